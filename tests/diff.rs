//! `inodium diff`: what it reports of two images that differ in files, in fields or in single
//! bytes.

mod common;

use common::{Scratch, image_bytes};
use serde_json::Value;

/// `old.img` is the test image, and `disk.img` is a copy for the test to change.
fn pair(name: &str) -> Scratch {
    let scratch = Scratch::with_image(name);
    scratch.write("old.img", image_bytes(name));
    scratch
}

fn differences(scratch: &Scratch) -> Vec<Value> {
    scratch.run("diff old.img disk.img --json").exits(1).rows()
}

/// The descriptions of the rows of these kinds.
fn described(rows: &[Value], kinds: &[&str]) -> Vec<String> {
    let wanted = rows
        .iter()
        .filter(|row| kinds.contains(&row["kind"].as_str().unwrap()));
    wanted
        .map(|row| row["description"].as_str().unwrap().into())
        .collect()
}

/// The descriptions of the changes to files, without the details in brackets.
fn files(rows: &[Value]) -> Vec<String> {
    let lines = described(rows, &["added", "removed", "moved", "changed"]);
    lines
        .iter()
        .map(|line| line.split(" (").next().unwrap().into())
        .collect()
}

#[test]
fn the_same_volume_in_another_container_is_the_same() {
    let scratch = pair("cfs-spec");
    scratch.write(
        "packed",
        std::fs::read(common::in_repository("tests/images/cfs-spec.img.gz")).unwrap(),
    );
    scratch.run("diff old.img packed").exits(0).says("the same");
    assert_eq!(
        scratch.run("diff old.img disk.img --json").exits(0).stdout,
        ""
    );
    scratch
        .run("diff old.img missing.img")
        .exits(2)
        .says("missing.img");
}

/// Both images were written by the original driver, so their lists tell what it did in between.
#[test]
fn it_agrees_with_the_lists_of_two_images_from_the_driver() {
    let scratch = pair("cfs-driver");
    scratch.write("disk.img", image_bytes("cfs-driver--reused"));
    let live = |name| -> Vec<_> {
        common::expected(name)
            .into_iter()
            .filter(|entry| entry.fate == "live")
            .map(|entry| entry.path)
            .collect()
    };
    let old = live("cfs-driver");
    let new = live("cfs-driver--reused");
    let rows = differences(&scratch);
    let added: Vec<_> = new.iter().filter(|path| !old.contains(path)).collect();
    assert!(!added.is_empty());
    for path in added {
        assert!(
            rows.iter()
                .any(|row| row["path"] == **path
                    && (row["kind"] == "added" || row["kind"] == "moved")),
            "{path}"
        );
    }
}

#[test]
fn a_new_file_shows_in_every_format_with_names() {
    for name in ["cfs-spec", "cfs2", "sfs", "cobalt", "simplefs"] {
        let scratch = pair(name);
        scratch.write("new.bin", [7; 5000]);
        scratch
            .run("put disk.img new.bin /new.bin --write")
            .exits(0);
        let rows = differences(&scratch);
        assert_eq!(files(&rows), ["added /new.bin"], "{name}");
        assert!(
            described(&rows, &["owner"])
                .iter()
                .any(|line| line.contains("(/new.bin) took")),
            "{name}: {rows:?}"
        );
        let back = scratch.run("diff disk.img old.img --json").exits(1).rows();
        assert_eq!(files(&back), ["removed /new.bin"], "{name}");
    }
}

#[test]
fn a_renamed_directory_is_one_move() {
    let scratch = pair("cfs-spec");
    scratch
        .run("set disk.img /home filename=users --write")
        .exits(0);
    scratch
        .run(r"set disk.img /init.lua filename=\x1b[2J --write")
        .exits(0);
    let rows = differences(&scratch);
    assert_eq!(
        files(&rows),
        [r"moved /init.lua → /\x1b[2J", "moved /home → /users"]
    );
    assert_eq!(
        (&rows[1]["old_path"], &rows[1]["path"]),
        (&"/home".into(), &"/users".into())
    );
    assert_eq!(
        described(&rows, &["field"])[0],
        r#"inode 4 (/users) › filename: "home" → "users""#
    );
}

#[test]
fn changed_content_is_placed_in_the_file_and_in_the_image() {
    let scratch = pair("cfs-driver");
    let extents = scratch.run("stat disk.img /init.lua --json").rows()[0]["extents"].clone();
    let offset = extents[1]["offset"].as_u64().unwrap() + 5;
    let position = extents[1]["position"].as_u64().unwrap() + 5;
    scratch.damage(offset, &[0xff; 3]);
    let rows = differences(&scratch);
    assert_eq!(
        files(&rows),
        [format!(
            "changed /init.lua: content at bytes {position}-{}",
            position + 2
        )]
    );
    assert_eq!(
        (
            rows.len(),
            rows[0]["offset"].as_u64(),
            rows[1]["new"].as_str()
        ),
        (2, Some(offset), Some("ffffff"))
    );
}

#[test]
fn bitmap_bits_are_numbers_and_findings_are_compared() {
    let scratch = pair("cfs-spec");
    scratch.damage(1025, &[0xe3]);
    let rows = differences(&scratch);
    assert_eq!(
        described(&rows, &["mark"]),
        ["inode bitmap › inodes 11-13: used → free"]
    );
    assert!(!described(&rows, &["finding-added"]).is_empty());
    let back = scratch.run("diff disk.img old.img --json").rows();
    assert_eq!(
        described(&back, &["finding-removed"]),
        described(&rows, &["finding-added"])
    );
}

#[test]
fn no_changed_byte_is_hidden() {
    for name in [
        "cfs-driver",
        "cfs2",
        "cfsdrive",
        "sfs",
        "cobalt",
        "simplefs",
        "ext4",
    ] {
        let scratch = pair(name);
        let bytes = image_bytes(name);
        // Dense among the headers and tables at the start, and then spread out.
        let offsets: Vec<_> = (0..300u64)
            .map(|step| step * step * (bytes.len() as u64 / 90_000) + step * 37)
            .collect();
        let offsets = offsets
            .into_iter()
            .filter(|&offset| offset > 4096 && offset < bytes.len() as u64);
        for offset in offsets.clone() {
            scratch.damage(offset, &[!bytes[offset as usize]]);
        }
        let rows = differences(&scratch);
        let spans: Vec<_> = rows
            .iter()
            .filter_map(|row| Some((row["offset"].as_u64()?, row["length"].as_u64()?)))
            .collect();
        for offset in offsets {
            assert!(
                spans
                    .iter()
                    .any(|(start, len)| (*start..start + len).contains(&offset)),
                "{name}: {offset:#x}"
            );
        }
    }
}

#[test]
fn length_format_and_the_rest_of_the_disk_are_reported() {
    let scratch = pair("cfs-spec");
    scratch.write(
        "longer.img",
        [image_bytes("cfs-spec"), vec![0; 512]].concat(),
    );
    scratch
        .run("diff old.img longer.img")
        .exits(1)
        .says("length: ");
    scratch.write("other.img", image_bytes("cfs2"));
    scratch
        .run("diff old.img other.img")
        .exits(1)
        .says("only files and findings are compared");
    for (name, filler) in [("a.img", 1), ("b.img", 2)] {
        scratch.write(name, [vec![filler; 512], image_bytes("cfs-spec")].concat());
    }
    scratch
        .run("diff a.img b.img --offset 512")
        .exits(1)
        .says("512 bytes changed on the disk outside this volume");
}

#[test]
#[ignore = "needs debugfs"]
fn it_tells_what_debugfs_did() {
    let scratch = pair("ext4");
    scratch.write("new.bin", [7; 5000]);
    scratch.write(
        "script",
        "write new.bin new\nln /init.lua /etc/start.lua\nunlink /init.lua\nsif /bin mode 040700\n",
    );
    scratch.tool("debugfs", &["-w", "-f", "script", "disk.img"]);
    let expected = [
        "added /new",
        "moved /init.lua → /etc/start.lua",
        "changed /bin: mode drwxr-xr-x → drwx------",
    ];
    assert_eq!(files(&differences(&scratch)), expected);
}

#[test]
#[ignore = "needs debugfs"]
fn a_reused_block_is_named_by_its_new_owner() {
    let scratch = pair("ext4");
    scratch.write("new.bin", [7; 12_288]);
    scratch.tool("debugfs", &["-w", "-R", "write new.bin new", "old.img"]);
    let first = scratch.run("stat old.img /new --json").rows()[0]["blocks"][0]["first"]
        .as_u64()
        .unwrap();
    scratch.write(
        "script",
        format!("setb {first}\nmkdir fresh\nfreeb {first}\n"),
    );
    scratch.tool("debugfs", &["-w", "-f", "script", "disk.img"]);
    assert_eq!(
        scratch.run("stat disk.img /fresh --json").rows()[0]["blocks"][0]["first"],
        first + 1
    );
    let fields = described(&differences(&scratch), &["field"]);
    assert!(
        fields
            .iter()
            .any(|line| line.starts_with(r#"entry ".." (/fresh)"#)),
        "{fields:#?}"
    );
}
