//! What `repair` makes of blocks that are allocated and have no owner.

mod common;

use common::{Scratch, in_repository, short_hash};
use std::collections::HashSet;

/// A volume that holds `bytes` as `/lost`, which is its first file, and some more.
fn volume_with(options: &str, bytes: &[u8]) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("in/lost", bytes);
    for number in 0..5 {
        scratch.write(
            &format!("in/other-{number}"),
            format!("other {number}").repeat(300),
        )
    }
    scratch
        .run(&format!("mkfs disk.img --size 1MiB --from in {options}"))
        .exits(0);
    scratch
}

fn wipe_the_inode_that_holds(scratch: &Scratch, bytes: &[u8]) {
    let rows = scratch.run("extract disk.img --tar out.tar --json").rows();
    let row = rows
        .iter()
        .find(|row| row["path"] == "/lost" || row["size"] == bytes.len())
        .unwrap();
    let stat = scratch
        .run_args(["stat", "disk.img", row["path"].as_str().unwrap(), "--json"])
        .rows()
        .remove(0);
    for field in stat["records"][0]["fields"].as_array().unwrap() {
        let [offset, length] = ["offset", "length"].map(|key| field[key].as_u64().unwrap());
        scratch.damage(offset, &vec![0; length as usize]);
    }
}

/// Repairs the volume and returns the bytes of each of its files. What the repair left in free
/// blocks does not count, since it may be overwritten.
fn repaired_files(scratch: &Scratch) -> Vec<Vec<u8>> {
    scratch
        .run("repair disk.img --write")
        .exits(0)
        .says("made of what nothing owned");
    assert!(
        !scratch
            .run("check disk.img")
            .exits(0)
            .stdout
            .contains("overwrite-ahead")
    );
    scratch.run("extract disk.img -o out").exits(0);
    scratch
        .files_under("out")
        .keys()
        .map(|path| scratch.read(&format!("out{path}")))
        .collect()
}

const FORMATS: [&str; 9] = [
    "--format cfs",
    "--format cfs --layout driver",
    "--format cfs2",
    "--format cfsdrive",
    "--format sfs",
    "--format sfs --layout early",
    "--format simplefs",
    "--format cobalt",
    "--format cobalt --layout tool",
];

/// Text in which no stretch of 64 bytes comes twice.
fn numbered_lines(len: usize) -> Vec<u8> {
    (0..)
        .flat_map(|number| format!("line {number}\n").into_bytes())
        .take(len)
        .collect()
}

/// Asserts that every line of `text` is in the files, apart from those that the end of a block has
/// cut.
#[track_caller]
fn assert_lines_kept(files: &[Vec<u8>], text: &[u8], options: &str) {
    let kept: HashSet<&[u8]> = files
        .iter()
        .flat_map(|file| file.split(|&byte| byte == b'\n'))
        .collect();
    let lost = text
        .split(|&byte| byte == b'\n')
        .filter(|line| !kept.contains(line))
        .count();
    assert!(
        lost <= text.len() / 1000 + 2,
        "{options}: {lost} lines are lost"
    );
}

#[test]
fn a_short_text_that_lost_its_inode_is_kept_from_its_first_byte() {
    let text = b"the only copy";
    for options in FORMATS {
        let scratch = volume_with(options, text);
        wipe_the_inode_that_holds(&scratch, text);
        let holds_it = |file: &Vec<u8>| file.windows(text.len()).any(|part| part == text);
        assert!(repaired_files(&scratch).iter().any(holds_it), "{options}");
    }
}

#[test]
fn a_picture_that_lost_its_inode_is_kept_exactly() {
    let picture = std::fs::read(in_repository("tests/images/files/picture.png")).unwrap();
    for options in &FORMATS[..4] {
        let scratch = volume_with(options, &picture);
        wipe_the_inode_that_holds(&scratch, &picture);
        assert!(repaired_files(&scratch).contains(&picture), "{options}");
    }
}

#[test]
fn a_new_free_list_costs_an_orphaned_page_nothing() {
    let text = b"the only copy";
    let scratch = volume_with("--format sfs", text);
    wipe_the_inode_that_holds(&scratch, text);
    scratch
        .run("set disk.img header first_free_page=1 --write")
        .exits(1)
        .says("free-list-broken");
    assert!(
        repaired_files(&scratch)
            .iter()
            .any(|file| file.windows(text.len()).any(|part| part == text))
    );
}

#[test]
fn free_pages_that_a_list_fails_to_reach_are_no_data() {
    let scratch = volume_with("--format sfs", b"text");
    scratch
        .run("set disk.img header first_free_page=none --write")
        .exits(1)
        .says("orphan-block");
    assert!(
        !scratch
            .run("repair disk.img --write")
            .exits(0)
            .stdout
            .contains("Note:")
    );
    scratch.run("extract disk.img -o out").exits(0);
    assert_eq!(scratch.files_under("out"), scratch.files_under("in"));
}

#[test]
fn a_bitmap_of_ones_over_old_noise_does_not_fill_the_volume() {
    let scratch = volume_with("--format cfs2", b"text");
    let start = scratch.run("owner disk.img --block 100 --json").rows()[0]["offset"]
        .as_u64()
        .unwrap();
    scratch.damage(start, &[b'n'; 800 << 10]);
    let regions = scratch.run("info disk.img --json").rows().remove(0)["regions"].take();
    let bitmap = regions
        .as_array()
        .unwrap()
        .iter()
        .find(|region| region["name"] == "block bitmap")
        .unwrap();
    scratch.damage(bitmap["offset"].as_u64().unwrap(), &[0xff; 115]);
    scratch
        .run("repair disk.img --write")
        .exits(0)
        .says("were freed and not kept")
        .says("carve --text");
    scratch.run("extract disk.img -o out").exits(0);
    assert_eq!(scratch.files_under("out")["/lost"], short_hash(b"text"));
    assert_eq!(scratch.files_under("out").len(), 6);
}

#[test]
fn a_lost_file_that_fills_most_of_the_volume_is_kept() {
    let text = numbered_lines(600_000);
    for options in &FORMATS[..8] {
        let scratch = volume_with(options, &text);
        wipe_the_inode_that_holds(&scratch, &text);
        assert_lines_kept(&repaired_files(&scratch), &text, options);
    }
}

/// Adds files until not even one byte fits.
fn fill(scratch: &Scratch) {
    let mut len = 32 << 10;
    for number in 0.. {
        scratch.write("filler", vec![b'f'; len]);
        if scratch
            .run(&format!("put disk.img filler /filler-{number} --write"))
            .code
            != 0
        {
            len /= 2;
        }
        if len < 256 {
            return;
        }
    }
}

#[test]
fn a_full_volume_loses_no_orphaned_data() {
    let text = numbered_lines(5000);
    for options in &FORMATS[..8] {
        let scratch = Scratch::new();
        scratch.write("in/lost", &text);
        scratch
            .run(&format!("mkfs disk.img --size 64KiB --from in {options}"))
            .exits(0);
        fill(&scratch);
        wipe_the_inode_that_holds(&scratch, &text);
        let repair = scratch.run("repair disk.img --write");
        if repair.code == 0 {
            scratch.run("extract disk.img -o out").exits(0);
        } else {
            repair.exits(1).says("hold data and stay marked as used");
            assert_eq!(
                scratch.run("check disk.img --json").codes(),
                ["orphan-block"],
                "{options}"
            );
            scratch.run("carve disk.img --text -o out");
        }
        let files: Vec<_> = scratch
            .files_under("out")
            .keys()
            .map(|path| scratch.read(&format!("out{path}")))
            .collect();
        assert_lines_kept(&files, &text, options);
    }
}

#[test]
fn a_file_named_lost_and_found_is_no_obstacle() {
    let text = b"the only copy";
    let scratch = volume_with("--format cfs2", text);
    scratch
        .run("put disk.img in/other-0 /lost+found --write")
        .exits(0);
    wipe_the_inode_that_holds(&scratch, text);
    assert!(
        repaired_files(&scratch)
            .iter()
            .any(|file| file.starts_with(text))
    );
}

#[test]
fn a_full_directory_of_the_cobalt_tool_is_no_obstacle() {
    let text = b"the only copy";
    let scratch = Scratch::new();
    scratch.write("in/folder/lost", text);
    for number in 0..15 {
        scratch.write(&format!("in/{number}"), "other");
    }
    scratch
        .run("mkfs disk.img --size 5MiB --from in --format cobalt --layout tool")
        .exits(0);
    wipe_the_inode_that_holds(&scratch, text);
    assert!(
        repaired_files(&scratch)
            .iter()
            .any(|file| file.starts_with(text))
    );
    scratch
        .run("check disk.img")
        .says("more than the original tool can");
}

#[test]
fn a_fix_of_something_else_leaves_orphaned_blocks_marked() {
    let text = b"the only copy";
    let scratch = volume_with("--format simplefs", text);
    wipe_the_inode_that_holds(&scratch, text);
    scratch.run("set disk.img header used=3 --write");
    scratch
        .run("repair disk.img --only count-wrong --write")
        .exits(1);
    assert!(
        repaired_files(&scratch)
            .iter()
            .any(|file| file.starts_with(text))
    );
}

#[test]
fn a_lost_cobalt_node_keeps_what_its_extension_records_say() {
    let name = "a name that is too long for 28 bytes.txt";
    let text = numbered_lines(300 << 10);
    for only in ["", "--only btree-broken,entry-dangling"] {
        let scratch = Scratch::new();
        scratch.write(&format!("in/{name}"), &text);
        scratch.write("in/other", "other");
        scratch
            .run("mkfs disk.img --format cobalt --size 2MiB --from in")
            .exits(0);
        wipe_the_inode_that_holds(&scratch, &text);
        scratch
            .run(&format!("repair disk.img --write {only}"))
            .says("that the records of inode 1 list");
        scratch.run("extract disk.img -o out");
        let kept = format!("out/lost+found/inode-1.{}", &name[28..]);
        let skipped = if only.is_empty() { 0 } else { 16 * 4096 };
        assert!(scratch.read(&kept) == text[skipped..], "{only}");
        let records = scratch.read(&format!("{kept}.records"));
        assert_eq!(records.len(), 3 * 128);
        assert_eq!(records[16..28], name.as_bytes()[28..]);
    }
}
