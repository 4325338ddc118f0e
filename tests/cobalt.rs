//! CobaltFS through the command line, on images that the original tool and an independent writer
//! made.

mod common;

use common::{Scratch, expected, short_hash};
use std::collections::BTreeMap;

/// Where a cluster of the usual geometry starts.
fn cluster(number: u64) -> u64 {
    512 + number * 4096
}

fn files_of(name: &str, fate: &str) -> BTreeMap<String, String> {
    let files = expected(name)
        .into_iter()
        .filter(|entry| entry.fate == fate && entry.kind == "file");
    files.map(|file| (file.path, file.content)).collect()
}

/// The files of the image `cobalt--split`. Its list leaves out the empty file, which no hash could
/// tell from another.
fn files_of_the_split() -> BTreeMap<String, String> {
    files_of("cobalt--split", "orphaned")
        .into_iter()
        .chain([("/edge/zero".into(), short_hash(b""))])
        .collect()
}

#[test]
fn reads_both_layouts_and_finds_them_sound() {
    for (name, layout) in [("cobalt", "tool"), ("cobalt-spec", "spec")] {
        let scratch = Scratch::with_image(name);
        let info = scratch
            .run("info disk.img --json")
            .exits(0)
            .rows()
            .remove(0);
        assert_eq!(
            (&info["format"], &info["layout"]),
            (&"cobalt".into(), &layout.into())
        );
        scratch.run("extract disk.img -o out").exits(0);
        scratch.assert_holds("out", name);
        scratch.run("check disk.img").exits(0);
    }
}

#[test]
fn the_tools_quirks_are_notes_only_in_its_own_layout() {
    let scratch = Scratch::with_image("cobalt");
    scratch
        .run("check disk.img")
        .exits(0)
        .says("the mirror keeps it");
    let codes = scratch
        .run("check disk.img --layout spec --json")
        .exits(1)
        .codes();
    assert!(
        ["header-checksum", "header-invalid"]
            .iter()
            .all(|code| codes.contains(&(*code).into())),
        "{codes:?}"
    );
}

#[test]
fn deleted_files_come_back_whole_in_their_folders() {
    let scratch = Scratch::with_image("cobalt-spec");
    let carved = scratch.run("carve disk.img -o out --json");
    let deleted = files_of("cobalt-spec", "recovered");
    assert_eq!(deleted.len(), 5);
    for (path, hash) in deleted {
        let row = carved.row(&path);
        assert_eq!(
            (&row["status"], &row["sha256"].as_str().unwrap()[..12]),
            (&"complete".into(), &*hash),
            "{path}"
        );
    }
}

#[test]
fn joins_the_halves_of_the_tree_that_the_tool_wrecked() {
    let scratch = Scratch::with_image("cobalt--split");
    scratch
        .run("extract disk.img -o out")
        .says("pieced it together from 2 clusters");
    assert_eq!(scratch.files_under("out"), files_of_the_split());
    scratch
        .run("check disk.img")
        .exits(1)
        .says("cluster 0 lies on top of the volume's own structures");
}

#[test]
fn a_bootable_volume_is_no_partition_table_and_gives_its_loader() {
    let scratch = Scratch::with_image("cobalt");
    let loader = b"stage two ".repeat(820)[..8192].to_vec();
    scratch.damage(0, b"\xeb\x1b\x90");
    scratch.damage(446, &[0x80, 0, 0, 0, 0x83, 0, 0, 0, 1, 0, 0, 0, 9, 0, 0, 0]);
    scratch.damage(510, &[0x55, 0xaa]);
    scratch.damage(cluster(1) + 0x64, &[48, 0, 0, 0, 2]);
    scratch.damage(cluster(0) + 512 + 6, &[0b11]);
    scratch.damage(cluster(48), &loader);
    scratch.run("check disk.img").exits(0);
    scratch
        .run("info disk.img")
        .exits(0)
        .says("boot loader: clusters 48-49");
    assert_eq!(
        scratch
            .run("cat disk.img --region boot-loader")
            .exits(0)
            .bytes,
        loader
    );
}

#[test]
fn names_the_field_that_holds_a_byte() {
    let scratch = Scratch::with_image("cobalt-spec");
    for (offset, trail) in [
        (cluster(1024) + 12, "block header 1 › first_free_half"),
        (cluster(0) + 512 + 128, "half-cluster bitmap of block 0"),
        (cluster(1) + 0x44, "ZZZZ descriptor › data"),
        (cluster(1025) + 8, "ROOT descriptor › next_node_id"),
        (cluster(2), "journal header › mounts_since_last_check"),
        (cluster(1417) + 4, "B-tree cluster 1417 › child[1]"),
        (cluster(1417) + 128 + 16, "inode 303 › data_size"),
        (
            cluster(392) + 128 + 20,
            "extension record 608 › region[0].slot[1]",
        ),
    ] {
        scratch
            .run(&format!("owner disk.img {offset}"))
            .exits(0)
            .says(trail);
    }
}

#[test]
fn a_repaired_split_is_sound_and_keeps_every_file() {
    let scratch = Scratch::with_image("cobalt--split");
    scratch.run("repair disk.img -o repaired.img").exits(0);
    scratch
        .run("check repaired.img")
        .exits(0)
        .says("wrecks it when it adds another");
    scratch.run("extract repaired.img -o out").exits(0);
    assert_eq!(scratch.files_under("out"), files_of_the_split());
    scratch
        .run("mkdir repaired.img /more --write")
        .exits(2)
        .says("--layout spec");
}

#[test]
fn a_volume_made_from_a_folder_gives_it_back() {
    for (name, layout) in [("cobalt", "tool"), ("cobalt-spec", "spec")] {
        let scratch = Scratch::with_image(name);
        scratch.run("extract disk.img -o tree").exits(0);
        scratch
            .run(&format!(
                "mkfs new.img --format cobalt --size 4MiB --layout {layout} --from tree"
            ))
            .exits(0);
        scratch.run("check new.img").exits(0);
        scratch.run("extract new.img -o out").exits(0);
        scratch.assert_holds("out", name);
    }
}

#[test]
fn the_checksum_follows_an_edit_of_the_header() {
    let scratch = Scratch::with_image("cobalt");
    scratch.run("set disk.img header total_clusters=4000 --write");
    assert_eq!(
        scratch.read("disk.img")[25..29],
        ((1 + 512 + 8 + 10 + 4000 + 1) ^ 0x5346_6f43u32).to_le_bytes()
    );
}
