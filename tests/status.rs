//! Damage that is noticed reaches the status of the files that it can have touched, and of no
//! others.

mod common;

use common::{Scratch, expected};
use serde_json::Value;

fn stat(scratch: &Scratch, path: &str) -> Value {
    scratch
        .run(&format!("stat disk.img {path} --json"))
        .rows()
        .remove(0)
}

/// Changes fields in place. The exit code is 1, since the change adds a problem.
fn set(scratch: &Scratch, change: &str) {
    let run = scratch.run(&format!("set disk.img {change} --write"));
    assert!(run.code < 2, "{}", run.stderr);
}

/// Each path that `extract` does not call complete, after its status.
fn doubted(scratch: &Scratch) -> Vec<String> {
    let run = scratch
        .run("extract disk.img --tar out.tar --overwrite --json")
        .exits(1);
    let rows = run
        .rows()
        .into_iter()
        .filter(|row| row["status"] != "complete");
    rows.map(|row| {
        format!(
            "{} {}",
            row["status"].as_str().unwrap(),
            row["path"].as_str().unwrap()
        )
    })
    .collect()
}

/// Where the inode number of an ext directory entry is. The name follows a header of 8 bytes.
fn ext_entry(scratch: &Scratch, directory: &str, name: &str) -> u64 {
    let extent = &stat(scratch, directory)["extents"][0];
    let start = extent["offset"].as_u64().unwrap();
    let image = scratch.read("disk.img");
    let mut candidates = image[start as usize..].windows(name.len() + 2);
    let position = candidates
        .position(|bytes| usize::from(bytes[0]) == name.len() && &bytes[2..] == name.as_bytes());
    start + position.unwrap() as u64 - 6
}

fn point_entry_at(scratch: &Scratch, directory: &str, name: &str, target: &str) {
    let inode = u32::try_from(stat(scratch, target)["inode"].as_u64().unwrap()).unwrap();
    scratch.damage(ext_entry(scratch, directory, name), &inode.to_le_bytes());
}

#[test]
fn a_directory_block_that_fails_its_checksum_casts_doubt_on_the_files_in_it() {
    let scratch = Scratch::with_image("ext4");
    point_entry_at(&scratch, "/etc", "motd", "/etc/keys");
    let doubted = doubted(&scratch);
    assert!(
        doubted.contains(&"uncertain /etc/motd".into()),
        "{doubted:?}"
    );
    assert!(doubted.contains(&"uncertain /etc".into()), "{doubted:?}");
    assert!(
        doubted.iter().all(|row| row.starts_with("uncertain /etc")),
        "{doubted:?}"
    );
    scratch
        .run("cat disk.img /etc/motd")
        .exits(1)
        .says("(checksum)");
}

#[test]
fn without_checksums_a_name_too_many_casts_the_doubt() {
    let scratch = Scratch::with_image("ext2");
    point_entry_at(&scratch, "/etc", "motd", "/etc/keys");
    assert_eq!(
        doubted(&scratch),
        ["uncertain /etc/keys", "uncertain /etc/motd"]
    );
}

#[test]
fn a_name_too_few_leaves_the_file_complete() {
    let scratch = Scratch::with_image("ext2");
    set(&scratch, "/etc/motd links_count=5");
    assert_eq!(doubted(&scratch), [""; 0]);
}

#[test]
fn all_below_a_directory_with_two_plausible_names_is_in_doubt() {
    let scratch = Scratch::with_image("ext2");
    point_entry_at(&scratch, "/", "bin", "/etc");
    let doubted = doubted(&scratch);
    assert!(
        doubted
            .iter()
            .any(|row| row.starts_with("uncertain") && row.ends_with("/motd")),
        "{doubted:?}"
    );
    assert!(
        !doubted.iter().any(|row| row.contains("/home")),
        "{doubted:?}"
    );
}

#[test]
fn a_pointer_to_free_blocks_casts_doubt_on_its_file() {
    let scratch = Scratch::with_image("ext2");
    let last_block = scratch.read("disk.img").len() / 1024 - 1;
    set(&scratch, &format!("/etc/motd direct[0]={last_block}"));
    let doubted = doubted(&scratch);
    assert!(
        doubted.contains(&"uncertain /etc/motd".into()),
        "{doubted:?}"
    );
    assert!(
        !doubted.iter().any(|row| row.contains("/etc/keys")),
        "{doubted:?}"
    );
    scratch
        .run("cat disk.img /etc/motd")
        .exits(1)
        .says("(block-marked-free)");
    scratch
        .run("cat disk.img /etc/motd --slack")
        .exits(1)
        .says("is uncertain");
}

#[test]
fn a_wiped_bitmap_is_not_held_against_the_files() {
    let scratch = Scratch::with_image("cfs-spec");
    let run = scratch.run_args([
        "set",
        "disk.img",
        "block bitmap",
        &format!("bytes={}", "00".repeat(512)),
        "--write",
    ]);
    run.exits(1);
    scratch
        .run("check disk.img")
        .exits(1)
        .says("block-marked-free");
    assert_eq!(doubted(&scratch), [""; 0]);
}

#[test]
fn a_folder_with_a_dangling_entry_is_partial() {
    let scratch = Scratch::with_image("ext2");
    let inode = &stat(&scratch, "/etc/motd")["records"][0]["fields"][0]["offset"];
    scratch.damage(inode.as_u64().unwrap(), &[0; 128]);
    assert_eq!(stat(&scratch, "/etc")["status"], "partial");
    assert_eq!(stat(&scratch, "/etc/keys")["status"], "complete");
    scratch
        .run("ls disk.img /etc")
        .exits(1)
        .says("entries may be missing (entry-dangling)");
}

#[test]
fn a_folder_with_a_broken_sibling_link_is_partial() {
    let scratch = Scratch::with_image("simplefs");
    let inode = &stat(&scratch, "/etc/motd")["inode"];
    set(&scratch, &format!("/etc/motd next={inode}"));
    assert_eq!(stat(&scratch, "/etc")["status"], "partial");
    assert_eq!(stat(&scratch, "/bin")["status"], "complete");
}

#[test]
fn a_deleted_folder_is_never_complete() {
    let scratch = Scratch::new();
    scratch.write("tree/folder/file", "contents");
    scratch
        .run("mkfs disk.img --format cfs2 --size 1MiB --from tree")
        .exits(0);
    scratch.run("rm disk.img /folder -r --write").exits(0);
    let carved = scratch.run("carve disk.img -o out --json").exits(0);
    assert_eq!(carved.row("/folder")["status"], "uncertain");
    assert_eq!(carved.row("/folder/file")["status"], "complete");
    scratch
        .run("carve disk.img -o again")
        .says("all files complete; 1 deleted folder may have held more");
}

#[test]
fn a_file_whose_mode_now_says_link_is_in_doubt() {
    let scratch = Scratch::with_image("cfs-driver");
    set(&scratch, "/spool/job-135 mode=0xa1a4");
    assert_eq!(doubted(&scratch), ["uncertain /spool/job-135"]);
}

#[test]
fn doubt_about_the_root_alone_is_not_lost() {
    let scratch = Scratch::with_image("ext2");
    set(&scratch, "/ links_count=50");
    scratch
        .run("extract disk.img -o out")
        .exits(1)
        .says("/ is uncertain");
}

#[test]
fn an_unknown_incompatible_feature_casts_doubt_on_every_file() {
    let scratch = Scratch::with_image("ext2");
    const TOP_BYTE_OF_INCOMPATIBLE_FEATURES: u64 = 1024 + 0x63;
    scratch.damage(TOP_BYTE_OF_INCOMPATIBLE_FEATURES, &[0x40]);
    let doubted = doubted(&scratch);
    for entry in expected("ext2").iter().filter(|entry| entry.fate == "live") {
        assert!(
            doubted.contains(&format!("uncertain {}", entry.path)),
            "{entry:?}"
        );
    }
}

/// A volume that states too many inodes in use to be surveyed for one file. `/a` and `/b` share a
/// block.
fn large_cross_linked_volume() -> Scratch {
    let scratch = Scratch::new();
    for name in ["a", "b", "c"] {
        scratch.write(&format!("tree/{name}"), name);
    }
    scratch
        .run("mkfs disk.img --format cfs2 --size 24MiB --inodes 262144 --from tree")
        .exits(0);
    let block = &stat(&scratch, "/b")["blocks"][0]["first"];
    set(&scratch, &format!("/a dblock={block}"));
    set(&scratch, "header used_inodes=260000");
    scratch
}

#[test]
fn on_a_large_volume_cat_and_stat_say_what_they_did_not_check() {
    let scratch = large_cross_linked_volume();
    scratch
        .run("cat disk.img /a")
        .says("not checked")
        .says("another file claims the same blocks")
        .says("--thorough");
    assert!(
        !scratch
            .run("stat disk.img /a")
            .says("Unchecked")
            .stdout
            .contains("complete")
    );
    assert_eq!(
        stat(&scratch, "/a")["unchecked"].as_array().unwrap().len(),
        3
    );

    scratch
        .run("cat disk.img /a --thorough")
        .exits(1)
        .says("(block-shared)");
    let thorough = stat(&scratch, "/a --thorough");
    assert_eq!(thorough["status"], "uncertain");
    assert_eq!(thorough["unchecked"], serde_json::json!([]));
}

#[test]
fn damage_in_the_file_itself_makes_even_a_large_volume_surveyed() {
    let scratch = large_cross_linked_volume();
    set(&scratch, "/c size=5000");
    let file = stat(&scratch, "/c");
    assert_eq!(file["status"], "partial");
    assert_eq!(file["unchecked"], serde_json::json!([]));
}

#[test]
fn raw_bytes_carry_the_doubts_of_the_container() {
    let scratch = Scratch::new();
    let mut packed = std::fs::read(common::in_repository("tests/images/cfs2.img.gz")).unwrap();
    let checksum = packed.len() - 8;
    packed[checksum] ^= 1;
    scratch.write("disk.img", packed);
    for what in ["--at 0 --length 16", "--region header", "/etc/motd --slack"] {
        scratch
            .run(&format!("cat disk.img {what}"))
            .exits(1)
            .says("is uncertain");
    }
}

#[test]
fn check_advises_no_repair_that_would_be_refused() {
    let scratch = Scratch::with_image("cfs2");
    set(&scratch, "/etc/motd nlink=5");
    scratch.run("check disk.img").says("inodium repair");
    let image = scratch.read("disk.img");
    scratch.write("disk.img", &image[..image.len() - 4096]);
    scratch.run("repair disk.img").exits(2);
    assert!(
        !scratch
            .run("check disk.img")
            .exits(1)
            .stdout
            .contains("inodium repair")
    );
}

#[cfg(target_os = "linux")]
#[test]
fn each_name_as_ls_shows_it_gives_its_own_file() {
    use std::os::unix::ffi::OsStrExt;
    let scratch = Scratch::new();
    scratch.write("tree/a\\xff", "literal");
    std::fs::write(
        scratch.path(std::ffi::OsStr::from_bytes(b"tree/a\xff")),
        "byte",
    )
    .unwrap();
    scratch
        .run("mkfs disk.img --format cfs2 --size 1MiB --from tree")
        .exits(0);
    let listing = scratch.run("ls disk.img").stdout;
    let contents: Vec<_> = listing
        .lines()
        .map(|name| scratch.run(&format!("cat disk.img /{name}")).stdout)
        .collect();
    assert_eq!(contents, ["literal", "byte"]);
}
