//! ext2, ext3 and ext4, on images that mke2fs and the Linux kernel wrote.

mod common;

use common::{Scratch, expected, short_hash};
use serde_json::Value;

const CLEAN: [&str; 7] = [
    "ext2",
    "ext3",
    "ext4",
    "ext4-bigalloc",
    "ext4-inline",
    "ext4-edges",
    "ext4-small-groups",
];
const CRASHED: [&str; 3] = ["ext4-crashed", "ext4-crashed-indirect", "ext4-data-journal"];

fn stat(scratch: &Scratch, file: &str) -> Value {
    scratch
        .run(&format!("stat disk.img {file} --json"))
        .rows()
        .remove(0)
}

/// The offset of the field `name` in the output of `stat --json`.
fn offset_of(stat: &Value, name: &str) -> u64 {
    let mut fields = stat["records"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|record| record["fields"].as_array().unwrap());
    fields.find(|field| field["name"] == name).expect(name)["offset"]
        .as_u64()
        .unwrap()
}

/// The file's first block that has this role.
fn block_in_role(stat: &Value, role: &str) -> u64 {
    let runs = stat["blocks"].as_array().unwrap();
    let run = runs.iter().find(|run| run["role"] == role).expect(role);
    run["first"].as_u64().unwrap()
}

/// Asserts that `carve` recovers, whole, each file that the list of the image `name` expects.
fn assert_recovers(scratch: &Scratch, name: &str) {
    let run = scratch.run("carve disk.img -o found --json");
    let deleted: Vec<_> = expected(name)
        .into_iter()
        .filter(|entry| entry.fate == "recovered")
        .collect();
    assert!(deleted.len() >= 5, "{name}");
    for file in deleted {
        assert_eq!(
            run.row(&file.path)["status"],
            "complete",
            "{name}: {file:?}"
        );
        assert_eq!(
            short_hash(&scratch.read(&format!("found{}", file.path))),
            file.content,
            "{name}: {file:?}"
        );
    }
}

#[test]
fn sound_volumes_give_every_file_and_are_clean() {
    for name in CLEAN {
        let scratch = Scratch::with_image(name);
        scratch.run("extract disk.img -o out").exits(0);
        scratch.assert_holds("out", name);
        scratch.run("check disk.img").exits(0).says("No problems");
    }
}

#[test]
fn a_pending_journal_is_replayed_in_memory_and_announced() {
    for name in CRASHED {
        let scratch = Scratch::with_image(name);
        scratch
            .run("extract disk.img -o out")
            .exits(0)
            .says("replayed in memory");
        scratch.assert_holds("out", name);
        scratch
            .run("check disk.img")
            .exits(0)
            .says("journal-pending")
            .says("the next mount will delete it");
        scratch
            .run("ls disk.img --no-replay")
            .says("left unreplayed");
        assert_ne!(
            scratch.run("ls -R disk.img --no-replay").stdout,
            scratch.run("ls -R disk.img").stdout,
            "{name}"
        );
        assert!(scratch.read("disk.img") == common::image_bytes(name));
    }
}

#[test]
fn holes_and_unwritten_extents_read_as_zeros() {
    let scratch = Scratch::with_image("ext4-edges");
    assert_eq!(
        scratch
            .run("cat disk.img /ends-in-a-hole")
            .exits(0)
            .bytes
            .len(),
        1 << 20
    );
    let extents = stat(&scratch, "/unwritten")["extents"].clone();
    let unwritten = extents
        .as_array()
        .unwrap()
        .iter()
        .find(|extent| extent["kind"] == "unwritten")
        .unwrap();
    let [position, offset, len] =
        ["position", "offset", "length"].map(|key| unwritten[key].as_u64().unwrap() as usize);
    assert!(
        scratch.read("disk.img")[offset..][..len]
            .iter()
            .any(|&stale| stale != 0)
    );
    assert!(
        scratch.run("cat disk.img /unwritten").exits(0).bytes[position..][..len]
            .iter()
            .all(|&byte| byte == 0)
    );
}

#[test]
fn an_inline_file_has_its_own_length() {
    let scratch = Scratch::with_image("ext4-crashed");
    assert_eq!(scratch.run("cat disk.img /keep/three").stdout, "/ke");
    assert_eq!(
        stat(&scratch, "/keep/three")["extents"][0]["kind"],
        "inline"
    );
    assert_eq!(
        scratch.run("cat disk.img /keep/renamed").stdout,
        "/keep/hundred line 0\n".repeat(5)[..100]
    );
}

#[test]
fn times_reach_from_1960_to_2200() {
    let scratch = Scratch::with_image("ext4-edges");
    assert_eq!(
        stat(&scratch, "/from-1960")["modified"],
        "1960-01-01T00:00:00Z"
    );
    assert_eq!(
        stat(&scratch, "/from-2200")["modified"],
        "2200-01-01T00:00:00Z"
    );
}

#[test]
fn an_ext2_with_long_inodes_has_nanoseconds_and_birth_times() {
    const FEATURE_COMPAT: u64 = 1024 + 0x5c;
    let scratch = Scratch::with_image("ext3");
    scratch.damage(
        FEATURE_COMPAT,
        &[scratch.read("disk.img")[FEATURE_COMPAT as usize] & !4],
    );
    scratch.run("info disk.img").says("the features of ext2");
    scratch.damage(
        offset_of(&stat(&scratch, "/etc/motd"), "crtime"),
        &[0, 0, 0, 0, 7 << 2, 0, 0, 0],
    );
    assert_eq!(
        stat(&scratch, "/etc/motd")["created"],
        "1970-01-01T00:00:00.000000007Z"
    );
    assert!(stat(&Scratch::with_image("ext2"), "/etc/motd")["created"].is_null());
}

#[test]
fn stat_shows_attributes_and_device_numbers() {
    let scratch = Scratch::with_image("ext4-crashed");
    scratch
        .run("stat disk.img /keep/three")
        .says("attribute user.colour")
        .says("\"teal\"");
    scratch
        .run("stat disk.img /keep/scattered")
        .says("attribute user.essay");
    scratch.run("stat disk.img /keep/dev").says("300:70000");
}

#[test]
fn encrypted_files_are_named_as_such_and_the_rest_is_read() {
    let scratch = Scratch::with_image("ext4-encrypted");
    scratch.run("check disk.img").exits(0).says("encrypted");
    let run = scratch.run("extract disk.img -o out --json").exits(1);
    assert_eq!(run.row("/plain")["status"], "complete");
    let mut secrets = run.rows();
    secrets.retain(|row| row["path"].as_str().unwrap().starts_with("/vault/"));
    assert_eq!(secrets.len(), 9);
    for row in secrets {
        let name = &row["path"].as_str().unwrap()["/vault/".len()..];
        assert!(
            name.len() <= 255
                && name
                    .bytes()
                    .all(|c| c.is_ascii_alphanumeric() || b"-_".contains(&c)),
            "{row}"
        );
        assert!(
            row["status"] != "complete" && row["reasons"].to_string().contains("encrypted"),
            "{row}"
        );
    }
}

#[test]
fn an_unknown_feature_is_named_and_the_rest_is_read() {
    let scratch = Scratch::with_image("ext2");
    scratch.damage(1024 + 0x63, &[0x40]);
    scratch
        .run("extract disk.img -o out")
        .says("0x40000000 in feature_incompat is unknown");
    scratch.assert_holds("out", "ext2");
    assert_eq!(
        scratch.run("check disk.img --json").exits(1).codes(),
        ["unknown-feature"]
    );
}

#[test]
fn a_file_whose_checksum_fails_is_never_complete() {
    let scratch = Scratch::with_image("ext4");
    scratch.damage(offset_of(&stat(&scratch, "/etc/motd"), "size"), &[3]);
    assert_eq!(stat(&scratch, "/etc/motd")["status"], "uncertain");
    assert_eq!(
        scratch.run("check disk.img --json").exits(1).codes(),
        ["checksum"]
    );
}

#[test]
fn wiped_pointers_are_not_taken_for_a_hole() {
    let scratch = Scratch::with_image("ext2");
    scratch.damage(
        block_in_role(&stat(&scratch, "/home/big.log"), "pointers") * 1024,
        &[0; 1024],
    );
    assert_eq!(stat(&scratch, "/home/big.log")["status"], "uncertain");
    assert_eq!(
        scratch.run("check disk.img --json").exits(1).codes(),
        ["count-wrong", "orphan-block"]
    );
}

#[test]
fn backups_stand_in_for_the_superblock_and_descriptors() {
    for name in ["ext2", "ext4", "ext4-inline", "ext4-small-groups"] {
        let scratch = Scratch::with_image(name);
        scratch.damage(0, &vec![0; if name == "ext4" { 8192 } else { 3072 }]);
        scratch
            .run("extract disk.img -o out")
            .exits(1)
            .says("reading the backup in block");
        scratch.assert_holds("out", name);
        assert_eq!(
            scratch.run("check disk.img --json").exits(1).codes(),
            ["header-invalid", "header-missing"],
            "{name}"
        );
    }
}

#[test]
fn a_journal_is_replayed_under_a_backup_superblock() {
    let scratch = Scratch::with_image("ext4-crashed");
    scratch.damage(1024, &[0; 1024]);
    scratch
        .run("extract disk.img -o out")
        .exits(1)
        .says("replayed in memory");
    scratch.assert_holds("out", "ext4-crashed");
}

#[test]
fn one_wrong_field_is_inferred_where_there_is_no_backup() {
    for (offset, inferred) in [
        (0x38, "magic"),
        (0x29, "inodes_per_group 6144"),
        (0x58, "inode_size 256"),
        (0x18, "log_block_size 1"),
    ] {
        let scratch = Scratch::with_image("ext3");
        scratch.damage(1024 + offset, &[0x21]);
        scratch.run("cat disk.img /etc/motd").says(inferred);
        assert_eq!(
            scratch.run("check disk.img --json").exits(1).codes(),
            ["header-invalid"],
            "{inferred}"
        );
    }
}

#[test]
fn trees_under_a_wiped_root_keep_their_names() {
    for (name, block_size) in [("ext2", 1024), ("ext4", 4096)] {
        let scratch = Scratch::with_image(name);
        scratch.damage(
            block_in_role(&stat(&scratch, "/"), "data") * block_size,
            &vec![0; block_size as usize],
        );
        scratch.run("extract disk.img -o out").exits(1);
        let found = scratch.files_under("out");
        for file in expected(name)
            .iter()
            .filter(|entry| entry.fate == "live" && entry.kind == "file")
        {
            let below_top = file.path[1..]
                .find('/')
                .map_or("", |slash| &file.path[1 + slash..]);
            assert!(
                found
                    .iter()
                    .any(|(path, hash)| path.ends_with(below_top) && *hash == file.content),
                "{file:?}"
            );
        }
    }
}

#[test]
fn deleted_files_come_back_with_their_paths() {
    for name in ["ext2", "ext3", "ext4", "ext4-bigalloc"] {
        assert_recovers(&Scratch::with_image(name), name);
    }
}

/// These hold deleted files with blocks of pointers, one whose directory's number was reused, and
/// one still open.
#[test]
fn the_journal_gives_old_pointers_and_the_right_directory() {
    for name in CRASHED {
        assert_recovers(&Scratch::with_image(name), name);
    }
}

#[test]
fn an_inode_that_deleting_emptied_is_never_complete() {
    let mut rows = Scratch::with_image("ext4-inline")
        .run("carve disk.img -o found --json")
        .rows();
    rows.retain(|row| row["size"] == 0 && row["kind"] == "file");
    assert_eq!(rows.len(), 5);
    assert!(
        rows.iter().all(|row| row["status"] != "complete"),
        "{rows:?}"
    );
}

#[test]
fn transactions_join_the_timeline() {
    Scratch::with_image("ext4")
        .run("timeline disk.img")
        .exits(0)
        .says("journal transaction 3: 13 blocks, 1 revoked")
        .says("volume made");
}

#[test]
fn an_edit_keeps_checksums_right_and_can_be_undone() {
    let scratch = Scratch::with_image("ext4-encrypted");
    scratch
        .run("set disk.img /plain size=3 --keep-checksums")
        .exits(1)
        .says("checksum");
    scratch.run("set disk.img /plain size=3 --write").exits(0);
    assert_eq!(scratch.run("cat disk.img /plain").exits(0).stdout, "not");
    scratch.run("check disk.img").exits(0);
    scratch.run("undo disk.img --write").exits(0);
    assert!(scratch.read("disk.img") == common::image_bytes("ext4-encrypted"));
}

#[test]
fn nothing_is_written_while_the_journal_needs_replay() {
    let scratch = Scratch::with_image("ext4-crashed");
    for flags in ["--write", "--write --no-replay", "-o copy.img"] {
        scratch
            .run(&format!("set disk.img header volume_name=x {flags}"))
            .exits(2)
            .says("inodium repair --only journal-pending");
    }
    assert!(
        scratch.read("disk.img") == common::image_bytes("ext4-crashed")
            && !scratch.path("copy.img").exists()
    );
}

#[test]
fn mkfs_and_file_operations_name_the_command_to_run() {
    let scratch = Scratch::with_image("ext4-encrypted");
    scratch
        .run("rm disk.img /plain --write")
        .exits(2)
        .says("debugfs -w COPY");
    scratch
        .run("mkfs new.img --format ext --size 4M")
        .exits(2)
        .says("mke2fs");
}

#[test]
fn setting_a_time_sets_its_epoch_and_nanoseconds_too() {
    let scratch = Scratch::with_image("ext4-edges");
    let cases = [
        ("mtime=2001-02-03", "modified", "2001-02-03T00:00:00Z"),
        (
            "mtime=2300-01-01T00:00:00.25Z",
            "modified",
            "2300-01-01T00:00:00.25Z",
        ),
        ("mtime=1000000000", "modified", "2001-09-09T01:46:40Z"),
        (
            "mtime_extra=4 mtime=1950-01-01",
            "modified",
            "1950-01-01T00:00:00.000000001Z",
        ),
        ("atime=2040-01-01", "accessed", "2040-01-01T00:00:00Z"),
        ("ctime=2446-05-10", "changed", "2446-05-10T00:00:00Z"),
        ("crtime=1901-12-14", "created", "1901-12-14T00:00:00Z"),
    ];
    for (assignments, key, time) in cases {
        scratch
            .run(&format!("set disk.img /from-2200 {assignments} --write"))
            .exits(0);
        assert_eq!(stat(&scratch, "/from-2200")[key], time);
    }
    scratch
        .run("set disk.img /from-2200 mtime=2447-01-01")
        .exits(2)
        .says("to 2446-05-10T22:38:55Z");
    scratch
        .run("set disk.img header wtime=2200-01-01 --write")
        .exits(0);
    scratch.run("timeline disk.img").says("2200-01-01");
    scratch.run("check disk.img").exits(0);
}

#[test]
fn a_link_whose_size_was_lowered_is_a_finding_about_that_link() {
    let scratch = Scratch::with_image("ext2");
    let links: Vec<_> = expected("ext2")
        .into_iter()
        .filter(|one| one.fate == "live" && one.kind == "symlink")
        .collect();
    assert!(!links.is_empty());
    for link in links {
        let size = link.content.len() as u32 - 1;
        scratch.damage(
            offset_of(&stat(&scratch, &link.path), "size"),
            &size.to_le_bytes(),
        );
        let findings = scratch.run("check disk.img --json").exits(1).rows();
        let finding = findings
            .iter()
            .find(|finding| finding["files"][0]["path"] == link.path)
            .expect(&link.path);
        assert_eq!(finding["code"], "inode-invalid");
        assert_eq!(stat(&scratch, &link.path)["status"], "uncertain");
    }
}
