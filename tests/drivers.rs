//! What inodium writes is safe for the original drivers to write to, or comes with a warning.

mod cfs_driver;
mod common;

use cfs_driver::Drive;
use common::{Run, Scratch, image_bytes, in_repository, short_hash};

fn text(word: &str, len: usize) -> Vec<u8> {
    word.bytes().cycle().take(len).collect()
}

/// A volume in the CFS driver's layout. Its first file is `/a`.
fn cfs_volume() -> Scratch {
    let scratch = Scratch::new();
    for (name, len) in [
        ("a", 3000),
        ("b", 2040),
        ("c", 40),
        ("dir/d", 5000),
        ("dir/e", 0),
        ("z", 1500),
    ] {
        scratch.write(&format!("in/{name}"), text(&format!("file {name} "), len));
    }
    scratch.write(
        "in/picture.png",
        std::fs::read(in_repository("tests/images/files/picture.png")).unwrap(),
    );
    scratch
        .run("mkfs disk.img --format cfs --layout driver --size 1MiB --from in")
        .exits(0);
    scratch
}

/// What a deleted file of the driver's layout reads as, once the free blocks are cleared.
fn without_block_starts(mut bytes: Vec<u8>) -> Vec<u8> {
    for block in bytes.chunks_mut(1020) {
        for byte in block.iter_mut().take(2) {
            *byte = 0;
        }
    }
    bytes
}

/// Lets the model of the driver add four files to a copy of `disk.img`. Says whether old and new
/// files are all exact.
fn survives_the_driver(scratch: &Scratch) -> bool {
    let copy = Scratch::with_bytes(&scratch.read("disk.img"));
    copy.run("extract disk.img -o before");
    let mut wanted = copy.files_under("before");
    let mut drive = Drive(copy.read("disk.img"));
    for (name, len) in [
        ("new-1", 2500),
        ("new-2", 10),
        ("new-3", 4000),
        ("new-4", 1100),
    ] {
        let bytes = text(name, len);
        if drive.create(name, &bytes).is_err() {
            return false;
        }
        wanted.insert(format!("/{name}"), short_hash(&bytes));
    }
    copy.write("disk.img", drive.0);
    copy.run("extract disk.img -o after").code == 0 && copy.files_under("after") == wanted
}

#[track_caller]
fn assert_safe(scratch: &Scratch, after: &str) {
    let drive = Drive(scratch.read("disk.img"));
    assert_eq!(drive.uncleared_blocks(), [0; 0], "after {after}");
    assert!(drive.has_no_gaps(), "after {after}");
    assert!(survives_the_driver(scratch), "after {after}");
    assert!(
        !scratch
            .run("check disk.img")
            .exits(0)
            .stdout
            .contains("overwrite-ahead"),
        "after {after}"
    );
}

#[test]
fn old_files_survive_the_cfs_driver_after_every_kind_of_write() {
    let scratch = cfs_volume();
    assert_safe(&scratch, "mkfs");
    for (line, code) in [
        ("rm disk.img /a", 0),
        ("put disk.img in/c /b --overwrite", 0),
        ("mkdir disk.img -p /x/y", 0),
        ("put disk.img in/dir /x", 0),
        ("rm disk.img -r /dir /picture.png", 0),
        ("undelete disk.img /lost+found/a --to /a", 1),
    ] {
        scratch.run(&format!("{line} --write")).exits(code);
        assert_safe(&scratch, line);
    }
    scratch
        .run("set disk.img /z datablock=9999 --write")
        .exits(1);
    scratch.run("repair disk.img --write").exits(0);
    assert_safe(&scratch, "repair");
}

#[test]
fn check_notes_old_data_ahead_and_repair_says_what_clearing_it_costs() {
    let scratch = Scratch::with_image("cfs-driver");
    assert!(
        !survives_the_driver(&scratch),
        "the model must be harmed by what harms the driver"
    );
    scratch
        .run("check disk.img")
        .exits(0)
        .says("overwrite-ahead")
        .says("would take old data for pointers");
    let carved = scratch.run("carve disk.img -o carved --json").rows();
    let preview = scratch
        .run("repair disk.img")
        .exits(0)
        .says("`inodium undo` brings the bytes back");
    for path in carved
        .iter()
        .filter(|row| row["size"].as_u64() > Some(0))
        .map(|row| row["path"].as_str().unwrap())
    {
        assert!(
            preview
                .stdout
                .contains(&format!("the deleted file {path} loses bytes")),
            "{path}"
        );
    }
    scratch
        .run("repair disk.img --only overwrite-ahead --write")
        .exits(0);
    assert_safe(&scratch, "repair");
    scratch
        .run("repair disk.img")
        .exits(0)
        .says("Nothing to change");
    scratch.run("undo disk.img").exits(0);
    assert!(scratch.read("disk.img") == image_bytes("cfs-driver"));
}

#[test]
fn a_hand_edit_clears_nothing() {
    let scratch = Scratch::with_image("cfs-driver");
    scratch.run("set disk.img /etc/motd uid=7 --write").exits(0);
    let original = image_bytes("cfs-driver");
    assert_eq!(
        scratch
            .read("disk.img")
            .iter()
            .zip(&original)
            .filter(|(new, old)| new != old)
            .count(),
        1
    );
}

#[test]
fn a_cleared_file_is_partial_and_keeps_every_other_byte() {
    let scratch = cfs_volume();
    for name in ["a", "b", "c", "picture.png"] {
        let run = scratch
            .run(&format!("rm disk.img /{name} --write"))
            .exits(0);
        assert_eq!(
            run.stdout.matches("the deleted file").count(),
            1,
            "{}",
            run.stdout
        );
        run.says(&format!("the deleted file /lost+found/{name} loses bytes"));
    }
    scratch.run("put disk.img in/dir /more --write").exits(0);
    for (command, folder) in [("carve", "carved"), ("extract --deleted", "extracted")] {
        let run = scratch.run(&format!("{command} disk.img -o {folder} --json"));
        for name in ["a", "b", "c", "picture.png"] {
            assert_eq!(
                run.row(&format!("/lost+found/{name}"))["status"],
                "partial",
                "{command} {name}"
            );
            let wanted = without_block_starts(scratch.read(&format!("in/{name}")));
            assert!(
                scratch.read(&format!("{folder}/lost+found/{name}")) == wanted,
                "{command} {name}"
            );
        }
    }
    scratch
        .run("undelete disk.img /lost+found/c --to /c --write")
        .exits(1)
        .says("comes back partial");
}

#[test]
fn a_file_whose_first_pointer_was_simply_cleared_is_not_complete() {
    let scratch = Scratch::with_bytes(&Drive(image_bytes("cfs-driver")).cleared().0);
    let rows = scratch.run("carve disk.img -o out --json").rows();
    assert!(rows.len() >= 5);
    assert!(
        rows.iter()
            .all(|row| row["status"] != "complete" || row["type"] == "dir"),
        "{rows:?}"
    );
}

#[cfg(unix)]
#[test]
fn a_cleared_link_target_is_not_complete() {
    let scratch = cfs_volume();
    std::os::unix::fs::symlink("long/".repeat(30), scratch.path("link")).unwrap();
    scratch.run("put disk.img link --write").exits(0);
    scratch
        .run("rm disk.img /link --write")
        .exits(0)
        .says("/lost+found/link loses bytes");
    assert_eq!(
        scratch
            .run("extract disk.img --deleted -o out --json")
            .row("/lost+found/link")["status"],
        "partial"
    );
}

#[test]
fn a_removed_folder_still_knows_its_first_child() {
    let scratch = cfs_volume();
    scratch.run("rm disk.img /z --write").exits(0);
    scratch.run("mkdir disk.img /last --write").exits(0);
    scratch.run("put disk.img in/c /last --write").exits(0);
    scratch.run("rm disk.img -r /last --write").exits(0);
    scratch
        .run("ls disk.img -R --deleted --json")
        .row("/lost+found/last/c");
}

#[test]
fn a_damaged_volume_is_not_cleared_and_the_change_warns() {
    let scratch = cfs_volume();
    scratch
        .run("set disk.img /z datablock=9999 --write")
        .exits(1);
    let run = scratch
        .run("rm disk.img /a --write")
        .exits(0)
        .says("until a full `inodium repair`");
    assert!(run.stderr.contains("warning: "), "{}", run.stderr);
    scratch.run("repair disk.img --write").exits(0);
    assert_safe(&scratch, "repair");
}

#[test]
fn the_cfs_driver_running_out_of_inode_slots_is_noted() {
    let scratch = Scratch::new();
    for number in 0..6 {
        scratch.write(&format!("in/{number}"), "x");
    }
    let made = scratch
        .run("mkfs disk.img --format cfs --layout driver --size 64KiB --inodes 16 --from in");
    assert_warns(&scratch, &made, "would write inode 8 over block 0");
}

/// The command succeeded with a warning, and `check` gives the same words in a note.
#[track_caller]
fn assert_warns(scratch: &Scratch, run: &Run, words: &str) {
    assert_eq!(run.code, 0, "{}", run.stderr);
    assert!(
        run.stderr.contains("warning: ") && run.stderr.contains(words),
        "{}",
        run.stderr
    );
    scratch
        .run("check disk.img --only driver-limit")
        .exits(0)
        .says(words);
}

#[test]
fn the_cobalt_tool_gets_1024_clusters_a_block_or_a_warning() {
    let scratch = Scratch::new();
    let make = |size: &str| {
        scratch.run(&format!(
            "mkfs disk.img --force --json --format cobalt --layout tool --size {size}"
        ))
    };
    for size in ["4097KiB", "5MiB", "8MiB", "13MiB", "16MiB"] {
        assert_eq!(make(size).exits(0).stderr, "", "{size}");
        assert_eq!(scratch.read("disk.img")[16], 10, "{size}");
        scratch.run("check disk.img").exits(0).says("No problems.");
    }
    for size in ["64KiB", "1MiB", "4MiB"] {
        let made = make(size);
        assert_warns(&scratch, &made, "assumes 1024");
        assert!(
            made.rows()[0]["warnings"][0]
                .as_str()
                .unwrap()
                .contains("assumes 1024")
        );
    }
    assert_eq!(
        scratch
            .run("mkfs spec.img --format cobalt --size 1MiB")
            .exits(0)
            .stderr,
        ""
    );
}

#[test]
fn names_that_a_driver_cannot_handle_are_written_with_a_warning() {
    for (options, name, words) in [
        ("cobalt --layout tool", "café", Some("is not ASCII")),
        ("cobalt --layout tool", "README", Some("ignores case")),
        ("cobalt --layout spec", "README", None),
        ("simplefs", "back\\slash", Some("holds a backslash")),
        (
            "simplefs --layout 64",
            "back\\slash",
            Some("holds a backslash"),
        ),
        ("simplefs", "café", None),
    ] {
        let scratch = Scratch::new();
        scratch.write("in/readme", "text");
        scratch.write("in/folder/ReadMe", "in another folder");
        assert_eq!(
            scratch
                .run(&format!(
                    "mkfs disk.img --size 5MiB --from in --format {options}"
                ))
                .exits(0)
                .stderr,
            ""
        );
        let put = scratch
            .run(&format!("put disk.img in/readme /{name} --write --json"))
            .exits(0);
        let is_noted = put
            .rows()
            .iter()
            .any(|row| row["type"] == "finding-added" && row["code"] == "driver-limit");
        assert_eq!(is_noted, words.is_some(), "{options} {name}");
        match words {
            Some(words) => assert_warns(&scratch, &put, words),
            None => assert_eq!(put.stderr, ""),
        }
        assert_eq!(
            scratch
                .run(&format!("cat disk.img /{name}"))
                .exits(0)
                .stdout,
            "text"
        );
    }
}

#[test]
fn the_cobalt_label_is_a_name_too() {
    let scratch = Scratch::new();
    let made = scratch.run("mkfs disk.img --format cobalt --layout tool --size 5MiB --label café");
    assert_warns(&scratch, &made, "the label \"café\" is not ASCII");
}

#[test]
fn deleted_records_count_toward_the_cobalt_tools_31() {
    let scratch = Scratch::new();
    for number in 0..27 {
        scratch.write(&format!("in/{}/{number}", number % 2), "x");
    }
    scratch
        .run("mkfs disk.img --format cobalt --layout tool --size 5MiB --from in")
        .exits(0);
    assert_eq!(
        scratch.run("rm disk.img /0/0 /0/2 --write").exits(0).stderr,
        ""
    );
    assert_warns(
        &scratch,
        &scratch.run("mkdir disk.img /31st --write"),
        "31 nodes, 2 of them deleted",
    );
    scratch
        .run("mkdir disk.img /more --write")
        .exits(0)
        .says("the deleted file /0/0 loses its inode");
    scratch
        .run("check disk.img")
        .exits(0)
        .says("31 nodes, 1 of them deleted");
}
