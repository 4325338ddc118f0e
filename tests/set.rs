//! `inodium set`, and the preview and the copy that every changing command shares.

mod common;

use common::{Scratch, image_bytes, in_repository};
use serde_json::{Value, json};

fn field(scratch: &Scratch, image: &str, file: &str, name: &str) -> Value {
    let stat = scratch
        .run(&format!("stat {image} {file} --json"))
        .rows()
        .remove(0);
    stat["records"][0]["fields"]
        .as_array()
        .unwrap()
        .iter()
        .find(|field| field["name"] == name)
        .unwrap()
        .clone()
}

fn names(scratch: &Scratch) -> Vec<String> {
    scratch.files_under(".").into_keys().collect()
}

#[test]
fn a_preview_shows_old_new_and_findings_and_writes_nothing() {
    let scratch = Scratch::with_image("cfs-spec");
    let run = scratch
        .run("set disk.img /init.lua size=99999 mode=0600")
        .exits(1);
    run.says("inode 11 (/init.lua) › size: 3498 (3.42 KiB) → 99999 (97.66 KiB)")
        .says("0x81ed (file rwxr-xr-x) → 0x8180 (file rw-------)")
        .says("size-mismatch")
        .says("warning: this change adds 1 problem")
        .says("This is a preview");
    assert!(scratch.read("disk.img") == image_bytes("cfs-spec"));
    assert_eq!(names(&scratch), ["/disk.img"]);
}

#[test]
fn a_wrong_size_is_corrected_saved_and_undone() {
    let scratch = Scratch::with_image("cfs-spec");
    let offset = field(&scratch, "disk.img", "/init.lua", "size")["offset"]
        .as_u64()
        .unwrap();
    scratch.damage(offset, &99_999u32.to_le_bytes());
    let damaged = scratch.read("disk.img");

    let rows = scratch
        .run("set disk.img /init.lua size=3498 --write --json")
        .exits(0)
        .rows();
    let types: Vec<_> = rows
        .iter()
        .map(|row| row["type"].as_str().unwrap())
        .collect();
    assert_eq!(types, ["change", "finding-removed", "result"]);
    assert_eq!(
        (&rows[0]["offset"], &rows[0]["field"], &rows[0]["reason"]),
        (&json!(offset), &json!("size"), &json!("set size"))
    );
    assert_eq!(
        (&rows[2]["problems_before"], &rows[2]["problems_after"]),
        (&json!(1), &json!(0))
    );
    assert!(scratch.read("disk.img") == image_bytes("cfs-spec"));
    scratch.run("undo disk.img").exits(0);
    assert!(scratch.read("disk.img") == damaged);
}

#[test]
fn each_kind_of_target_reaches_its_bytes() {
    let scratch = Scratch::with_image("cfs-spec");
    let uid = field(&scratch, "disk.img", "/init.lua", "uid")["offset"]
        .as_u64()
        .unwrap() as usize;
    let block = field(&scratch, "disk.img", "/init.lua", "datablock")["value"]
        .as_u64()
        .unwrap();
    let start = scratch
        .run(&format!("owner disk.img --block {block} --json"))
        .rows()[0]["offset"]
        .as_u64()
        .unwrap() as usize;
    for (words, offset, bytes) in [
        (
            r"header volumeName=a\x01".into(),
            552,
            &b"a\x01\0\0\0\0\0\0"[..],
        ),
        ("/init.lua uid=0x1234".into(), uid, &[0x34, 0x12]),
        ("init.lua uid=7".into(), uid, &[7, 0]),
        ("inode:11 uid=1 gid=2".into(), uid, &[1, 0, 2, 0]),
        (format!("@{} uid=9", uid + 20), uid, &[9, 0]),
        (format!("block:{block} pointer[1]=none"), start + 2, &[0, 0]),
        ("@0x1fe bytes=55aa".into(), 510, &[0x55, 0xaa]),
        ("boot-sector text=hello".into(), 0, b"hello"),
        ("inode:11 marked=no".into(), 1025, &[0xfb]),
    ] {
        let mut expected = image_bytes("cfs-spec");
        expected[offset..][..bytes.len()].copy_from_slice(bytes);
        let run = scratch.run(&format!("set disk.img {words} -o copy.img --force"));
        assert!(
            run.code < 2 && scratch.read("copy.img") == expected,
            "{words}: {}{}",
            run.stdout,
            run.stderr
        );
    }
}

#[test]
fn bad_input_says_what_would_do() {
    let scratch = Scratch::with_image("cfs-spec");
    for (words, advice) in [
        ("/init.lua uid=65536", "from 0 to 65535"),
        ("/init.lua uid=1 colour=red", "It has: mode, uid, gid"),
        ("/init.lua uid", "such as size=4096"),
        ("/init.lua modify=yesterday", "such as 2024-05-17"),
        ("/init.lua marked=maybe", "yes or no"),
        ("heder uid=1", "header, boot-sector"),
        ("/nothing uid=1", "nothing"),
        ("inode:99999 uid=1", "The volume has inodes"),
        ("block:99999 bytes=00", "The volume has blocks"),
        ("inode:x uid=1", "whole number"),
        ("@1G bytes=00", "past the end"),
        ("@0xffffffffffffffff bytes=0000", "past the end"),
        ("@0 bytes=123", "pairs of hex digits"),
    ] {
        scratch
            .run(&format!("set disk.img {words} --write"))
            .exits(2)
            .says(advice);
    }
    assert!(scratch.read("disk.img") == image_bytes("cfs-spec"));
    assert_eq!(names(&scratch), ["/disk.img"]);
}

#[test]
fn checksums_follow_unless_told_not_to() {
    let scratch = Scratch::with_image("ext4");
    for words in [
        "header volume_name=other",
        "/init.lua uid=5 mode=0600",
        &format!("@{} text=INIT", name_offset(&scratch)),
    ] {
        scratch
            .run(&format!("set disk.img {words} -o copy.img --force"))
            .exits(0)
            .says("keep the checksums right");
        scratch.run("check copy.img").exits(0);
        scratch
            .run(&format!("set disk.img {words} --keep-checksums"))
            .exits(1)
            .says("checksum");
    }
    scratch
        .run("set disk.img /init.lua checksum=0x1234 uid=5 -o copy.img --force")
        .exits(1);
    assert_eq!(
        field(&scratch, "copy.img", "/init.lua", "checksum")["value"],
        0x1234
    );
}

/// Where the root directory of the ext4 image stores the name `init.lua`.
fn name_offset(scratch: &Scratch) -> usize {
    let start = scratch.run("stat disk.img / --json").rows()[0]["extents"][0]["offset"]
        .as_u64()
        .unwrap() as usize;
    let image = scratch.read("disk.img");
    start + memchr::memmem::find(&image[start..], b"init.lua").unwrap()
}

#[test]
#[ignore = "needs e2fsck"]
fn e2fsck_accepts_edited_volumes() {
    let scratch = Scratch::with_image("ext4");
    let entry = format!("@{} text=INIT", name_offset(&scratch));
    for words in [
        "header volume_name=other uuid=random",
        "/etc uid=5 mode=rwx------ mtime=2020-02-02",
        &entry,
    ] {
        scratch
            .run(&format!("set disk.img {words} --write"))
            .exits(0);
        scratch.tool("e2fsck", &["-fn", "disk.img"]);
    }
    assert!(
        scratch
            .tool("debugfs", &["-R", "ls -l /", "disk.img"])
            .contains("INIT.lua")
    );
}

#[test]
fn a_copy_never_replaces_the_image_or_a_file_unasked() {
    let scratch = Scratch::with_image("cfs-spec");
    scratch.write("taken.img", "mine");
    scratch.write("folder/file", "");
    std::fs::hard_link(scratch.path("disk.img"), scratch.path("link.img")).unwrap();
    for (options, words) in [
        ("-o taken.img", "--force"),
        ("-o ./disk.img --force", "the image itself"),
        ("-o link.img --force", "the image itself"),
        ("-o folder --force", "not a plain file"),
        ("-o missing/copy.img", "missing"),
        ("-o copy.img --write", "cannot be used with"),
    ] {
        scratch
            .run(&format!("set disk.img header osid=9 {options}"))
            .exits(2)
            .says(words);
    }
    assert_eq!(scratch.read("taken.img"), b"mine");
    assert!(scratch.read("disk.img") == image_bytes("cfs-spec"));

    let whole = image_bytes("cfs-spec");
    scratch.write("split.001", &whole[..1 << 20]);
    scratch.write("split.002", &whole[1 << 20..]);
    scratch
        .run("set split.001 header osid=9 --write")
        .exits(2)
        .says("Write a copy with -o");
    scratch
        .run("set split.001 header osid=9 -o split.002 --force")
        .exits(2)
        .says("a part of the image");
}

#[test]
fn a_copy_is_written_even_without_a_change() {
    let scratch = Scratch::with_image("cfs-spec");
    scratch
        .run("set disk.img header volume_name=workshop -o copy.img")
        .exits(0)
        .says("Nothing to change");
    assert!(scratch.read("copy.img") == image_bytes("cfs-spec"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_copy_of_a_sparse_disk_is_sparse() {
    use std::os::unix::fs::MetadataExt;
    let scratch = Scratch::with_image("cfs-spec");
    std::fs::File::options()
        .write(true)
        .open(scratch.path("disk.img"))
        .unwrap()
        .set_len(64 << 30)
        .unwrap();
    scratch
        .run("set disk.img header osid=9 -o copy.img")
        .exits(0);
    let copy = scratch.path("copy.img").metadata().unwrap();
    assert!(
        copy.len() == 64 << 30 && copy.blocks() * 512 < 4 << 20,
        "{copy:?}"
    );
    scratch
        .run("diff disk.img copy.img")
        .exits(1)
        .says("1 difference.");
}

#[test]
fn a_gzip_drive_stays_gzip() {
    let packed = std::fs::read(in_repository("tests/images/cfs-spec.img.gz")).unwrap();
    let scratch = Scratch::with_bytes(&packed);
    scratch
        .run("set disk.img header osid=0x41414141 -o copy.img")
        .exits(0);
    scratch
        .run("set disk.img header osid=0x41414141 --write")
        .exits(0);
    let mut expected = image_bytes("cfs-spec");
    expected[524..528].copy_from_slice(b"AAAA");
    for name in ["copy.img", "disk.img"] {
        let mut disk = Vec::new();
        std::io::Read::read_to_end(
            &mut flate2::read::GzDecoder::new(&scratch.read(name)[..]),
            &mut disk,
        )
        .unwrap();
        assert!(disk == expected, "{name}");
    }
    scratch.run("undo disk.img").exits(0);
    assert!(scratch.read("disk.img") == packed);
}

#[test]
fn a_volume_at_an_offset_is_changed_there() {
    let disk = [vec![7; 4096], image_bytes("cfs-spec")].concat();
    let scratch = Scratch::with_bytes(&disk);
    scratch
        .run("set disk.img --offset 4096 header osid=0x41414141 -o copy.img")
        .exits(0);
    scratch
        .run("set disk.img --offset 4096 header osid=0x41414141 --write")
        .exits(0);
    let mut expected = disk;
    expected[4096 + 524..][..4].copy_from_slice(b"AAAA");
    assert!(scratch.read("disk.img") == expected && scratch.read("copy.img") == expected);
}

#[test]
fn a_long_preview_is_abridged_and_inert() {
    let scratch = Scratch::with_image("cfs-spec");
    let start = field(&scratch, "disk.img", "/bin", "mode")["offset"].clone();
    let line = format!("set disk.img @{start} bytes={}", "1b".repeat(8000));
    let short = scratch.run(&line).exits(1).says("--verbose");
    let long = scratch.run(&format!("{line} --verbose"));
    assert!(
        short.stdout.lines().count() < 120 && long.stdout.lines().count() > 300,
        "{}",
        short.stdout
    );
    assert!(!long.stdout.contains('\x1b'));
}
