//! What commands leave on the host when their reader goes away, their disk fills, or they are
//! killed.
#![cfg(unix)]

mod common;

use common::Scratch;
use std::fs::{self, File};
use std::process::{Command, Stdio};

/// A temporary name as every release makes it: 16 random digits, and their CRC-32.
const LEFTOVER: &str = ".inodium-0123456789abcdef-68c4f033.part";
const SMALL_FILES: usize = 600;

/// Each way to write `out/large`, without and with the option that replaces it.
const WRITERS: [(&str, &str); 4] = [
    ("extract disk.img /large -o out", "--overwrite"),
    ("extract disk.img --tar out/large", "--overwrite"),
    ("mkdir disk.img /new -o out/large", "--force"),
    (
        "mkfs out/large --format cfs2 --size 2MiB --from tree",
        "--force",
    ),
];

fn large() -> Vec<u8> {
    b"abcdefg\n".repeat(50_000)
}

fn volume() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("tree/large", large());
    scratch.write("tree/folder/small", "small");
    scratch
        .run("mkfs disk.img --format cfs2 --size 2MiB --from tree")
        .exits(0);
    fs::create_dir(scratch.path("out")).unwrap();
    scratch
}

fn names_in(scratch: &Scratch, folder: &str) -> Vec<String> {
    let entries = fs::read_dir(scratch.path(folder)).unwrap();
    let mut names: Vec<_> = entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

/// Runs with standard output on a pipe that nobody reads, and gives the exit code.
fn run_unread(scratch: &Scratch, line: &str) -> i32 {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = Command::new(env!("CARGO_BIN_EXE_inodium"));
    command
        .args(line.split(' '))
        .current_dir(scratch.path(""))
        .stdout(writer)
        .stderr(Stdio::null());
    command.status().unwrap().code().unwrap()
}

/// Runs with a limit on the size of files. Passing it kills the process, or else fails the write as
/// a full disk does.
fn run_cut_off(scratch: &Scratch, line: &str, is_killed: bool) {
    let trap = if is_killed { "" } else { "trap '' XFSZ;" };
    let script = format!("{trap} ulimit -c 0; ulimit -f 100; exec \"$0\" {line}");
    let mut command = Command::new("sh");
    command
        .args(["-c", &script, env!("CARGO_BIN_EXE_inodium")])
        .current_dir(scratch.path(""));
    let status = command.output().unwrap().status;
    assert!(!status.success(), "{line}");
    assert_eq!(status.code().is_none(), is_killed, "{line}");
}

#[test]
fn work_is_finished_when_nobody_reads_the_report() {
    let scratch = Scratch::new();
    for number in 0..SMALL_FILES {
        scratch.write(&format!("tree/{number}/file"), "content");
    }
    assert_eq!(
        run_unread(
            &scratch,
            "mkfs disk.img --format cfs2 --size 4MiB --inodes 1300 --from tree"
        ),
        0
    );
    assert_eq!(run_unread(&scratch, "extract disk.img -o out --json"), 0);
    assert_eq!(scratch.files_under("out").len(), SMALL_FILES);
    assert_eq!(
        run_unread(&scratch, "extract disk.img --tar all.tar --json"),
        0
    );
    assert_eq!(
        tar::Archive::new(&scratch.read("all.tar")[..])
            .entries()
            .unwrap()
            .count(),
        2 * SMALL_FILES
    );
    assert_eq!(
        run_unread(&scratch, "mkdir disk.img /new --write --json"),
        0
    );
    scratch.run("stat disk.img /new").exits(0);
}

#[test]
fn an_archive_that_nobody_reads_is_a_failure() {
    let scratch = volume();
    assert_eq!(run_unread(&scratch, "extract disk.img --tar -"), 2);
    assert_eq!(run_unread(&scratch, "extract disk.img /folder --tar -"), 2);
    assert_eq!(run_unread(&scratch, "carve disk.img --tar -"), 2);
}

#[test]
fn a_closed_pipe_changes_no_exit_code() {
    let scratch = volume();
    scratch
        .run("set disk.img /large size=900000 -o bad.img")
        .exits(1);
    assert_eq!(run_unread(&scratch, "search disk.img abcdefg"), 0);
    scratch.run("cat bad.img /large").exits(1);
    for line in [
        "check bad.img",
        "check bad.img --json",
        "diff disk.img bad.img",
        "stat bad.img /large",
        "cat bad.img /large",
        "extract bad.img -o out --json",
        "set disk.img /large size=900000 --write",
    ] {
        assert_eq!(run_unread(&scratch, line), 1, "{line}");
    }
}

#[test]
fn a_file_that_is_cut_off_never_has_its_name_and_the_old_one_survives() {
    for (line, replacing) in WRITERS {
        for is_killed in [true, false] {
            let scratch = volume();
            run_cut_off(&scratch, line, is_killed);
            assert!(!scratch.path("out/large").exists(), "{line}");
            assert!(is_killed || names_in(&scratch, "out").is_empty(), "{line}");

            scratch.write("out/large", "old");
            let line = format!("{line} {replacing}");
            run_cut_off(&scratch, &line, is_killed);
            assert_eq!(scratch.read("out/large"), b"old", "{line}");

            scratch.run(&line).exits(0);
            assert_eq!(names_in(&scratch, "out"), ["large"], "{line}");
            assert!(scratch.read("out/large").len() >= large().len(), "{line}");
        }
    }
}

#[test]
fn the_next_run_removes_a_leftover_and_nothing_else() {
    let users_file = ".inodium-0123456789abcdef-00000000.part";
    for (line, replacing) in WRITERS {
        let scratch = volume();
        scratch.write(&format!("out/{LEFTOVER}"), "half");
        scratch.write(&format!("out/{users_file}"), "mine");
        let writer = File::open(scratch.path("out").join(LEFTOVER)).unwrap();
        writer.lock_shared().unwrap();
        scratch.run(line).exits(0);
        assert_eq!(
            names_in(&scratch, "out"),
            [users_file, LEFTOVER, "large"],
            "{line}"
        );

        writer.unlock().unwrap();
        scratch.run(&format!("{line} {replacing}")).exits(0);
        assert_eq!(names_in(&scratch, "out"), [users_file, "large"], "{line}");
    }
}

#[test]
fn leftovers_go_from_inner_folders_and_from_beside_a_saved_image() {
    let scratch = volume();
    scratch.write(&format!("out/folder/{LEFTOVER}"), "");
    std::os::unix::fs::symlink(
        "target",
        scratch.path(format!("out/folder/{LEFTOVER}.entry")),
    )
    .unwrap();
    scratch.run("extract disk.img -o out").exits(0);
    assert_eq!(names_in(&scratch, "out/folder"), ["small"]);

    scratch.write(LEFTOVER, "half");
    scratch.write(&format!("disk.img.undo/{LEFTOVER}"), "half");
    scratch.run("mkdir disk.img /new --write").exits(0);
    assert!(!scratch.path(LEFTOVER).exists());
    assert_eq!(names_in(&scratch, "disk.img.undo"), ["000001.undo"]);
}

#[test]
fn neither_the_image_nor_one_of_its_files_is_taken_for_a_leftover() {
    let scratch = Scratch::new();
    scratch.write(&format!("tree/{LEFTOVER}"), "evidence");
    scratch
        .run("mkfs disk.img --format cfs2 --size 1MiB --from tree")
        .exits(0);
    fs::rename(scratch.path("disk.img"), scratch.path(LEFTOVER)).unwrap();
    scratch.run(&format!("extract {LEFTOVER} -o .")).exits(0);
    scratch
        .run(&format!("extract {LEFTOVER} --tar all.tar"))
        .exits(0);
    assert!(scratch.path(LEFTOVER).exists());
    assert_eq!(scratch.read(&format!("_{LEFTOVER}_")), b"evidence");
}

fn assert_never_replaced(scratch: &Scratch, why: &str) {
    let before = scratch.read("out/large");
    for (line, replacing) in WRITERS {
        let run = scratch.run(&format!("{line} {replacing}")).says(why);
        assert_ne!(run.code, 0, "{line}");
        assert!(scratch.read("out/large") == before, "{line}");
    }
}

#[test]
fn an_image_that_another_writer_has_locked_is_never_replaced() {
    let scratch = volume();
    scratch.write("out/large", "busy");
    let writer = File::open(scratch.path("out/large")).unwrap();
    writer.lock().unwrap();
    assert_never_replaced(&scratch, "locked by another writer");
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs root and losetup"]
fn an_image_on_a_loop_device_is_never_replaced() {
    let scratch = volume();
    scratch.write("out/large", [1; 4096]);
    let device = scratch.tool("losetup", &["--find", "--show", "out/large"]);
    // Detaching a device that is open takes effect when it is closed, however the test ends.
    let _attached = File::open(device.trim()).unwrap();
    scratch.tool("losetup", &["--detach", device.trim()]);
    assert_never_replaced(&scratch, device.trim());
}
