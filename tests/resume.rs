//! `extract --resume`: what is there counts only if it is the same.
#![cfg(unix)]

mod common;

use common::{EACH_FORMAT, Scratch, in_repository};
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt, symlink};

/// Changes one byte of a file, and keeps its size and its time.
fn tamper(scratch: &Scratch, path: &str, position: u64) {
    let file = File::options()
        .read(true)
        .write(true)
        .open(scratch.path(path))
        .unwrap();
    let modified = file.metadata().unwrap().modified().unwrap();
    let mut byte = [0];
    file.read_exact_at(&mut byte, position).unwrap();
    file.write_all_at(&[!byte[0]], position).unwrap();
    file.set_modified(modified).unwrap();
}

#[test]
fn a_run_that_wrote_a_part_is_finished_on_every_format() {
    for name in EACH_FORMAT {
        let scratch = Scratch::with_image(name);
        scratch
            .run("extract disk.img --max-size 2K -o out")
            .exits(0);
        let (first, _) = scratch.files_under("out").pop_first().unwrap();
        let identity = || {
            scratch
                .path(format!("out{first}"))
                .metadata()
                .unwrap()
                .ino()
        };
        let before = identity();
        let run = scratch
            .run("extract disk.img -o out --resume")
            .exits(0)
            .says("there already");
        assert!(!run.stdout.contains("failed"), "{name}: {}", run.stdout);
        scratch.assert_holds("out", name);
        assert_eq!(identity(), before, "{name}");
    }
}

#[test]
fn what_differs_fails_and_stays_until_it_is_overwritten() {
    let scratch = Scratch::with_image("ext4");
    scratch.run("extract disk.img -o out").exits(0);
    let last = scratch.read("out/home/big.log").len() as u64 - 1;
    tamper(&scratch, "out/home/big.log", last);
    let sparse = scratch.read("out/edge/sparse");
    let in_hole = sparse
        .chunks(4096)
        .position(|block| block == [0; 4096])
        .unwrap();
    tamper(&scratch, "out/edge/sparse", in_hole as u64 * 4096 + 100);
    scratch.write("out/edge/zero", "longer");
    fs::remove_file(scratch.path("out/etc/issue")).unwrap();
    symlink("keys", scratch.path("out/etc/issue")).unwrap();
    // A link to the right bytes is not the file.
    fs::rename(scratch.path("out/etc/motd"), scratch.path("out/motd")).unwrap();
    symlink("../motd", scratch.path("out/etc/motd")).unwrap();
    let before = scratch.files_under("out");

    let rows = scratch
        .run("extract disk.img -o out --resume --json")
        .exits(1)
        .rows();
    let failed = rows.iter().filter(|row| row["status"] != "complete");
    let failed: Vec<_> = failed.map(|row| row["path"].as_str().unwrap()).collect();
    assert_eq!(
        failed,
        [
            "/edge/sparse",
            "/edge/zero",
            "/etc/issue",
            "/etc/motd",
            "/home/big.log"
        ]
    );
    assert_eq!(scratch.files_under("out"), before);

    fs::remove_file(scratch.path("out/motd")).unwrap();
    let run = scratch
        .run("extract disk.img -o out --resume --overwrite --json")
        .exits(0);
    assert_eq!(run.row("/etc/keys")["was_there"], true);
    assert!(run.row("/home/big.log")["was_there"].is_null());
    scratch.assert_holds("out", "ext4");
}

#[test]
fn a_damaged_file_that_is_there_keeps_its_status_and_its_hash() {
    let scratch =
        Scratch::with_bytes(&fs::read(in_repository("samples/cfs-damaged.img.gz")).unwrap());
    let log = "/var/log/reactor.log";
    let mut first = scratch.run("extract disk.img -o out --json").row(log);
    let second = scratch
        .run("extract disk.img -o out --json --resume")
        .exits(1)
        .row(log);
    assert_eq!(second["status"], "partial");
    first["was_there"] = true.into();
    assert_eq!(second, first);
}

#[test]
fn hard_links_special_files_and_unfinished_folders_are_taken_over() {
    let scratch = Scratch::with_image("ext4-edges");
    let first = scratch.run("extract disk.img -o out").exits(0);
    let folders = fs::read_dir(scratch.path("out"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let folder = folders
        .into_iter()
        .find(|path| path.is_dir() && !path.is_symlink())
        .unwrap();
    let modified = || folder.metadata().unwrap().modified().unwrap();
    let before = modified();
    File::open(&folder)
        .unwrap()
        .set_modified(std::time::UNIX_EPOCH)
        .unwrap();

    let second = scratch.run("extract disk.img -o out --resume").exits(0);
    assert_eq!(second.stdout.lines().count(), first.stdout.lines().count());
    assert_eq!(modified(), before);
}
