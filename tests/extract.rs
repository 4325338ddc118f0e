//! What `extract` keeps, and what it refuses to do to the host.
#![cfg(unix)]

mod common;

use common::Scratch;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};

/// A CFS volume that holds the given files, each with its own name as its contents.
fn volume_with(names: &[&str]) -> Scratch {
    let scratch = Scratch::new();
    for name in names {
        scratch.write(&format!("tree/{name}"), name);
    }
    scratch
        .run("mkfs disk.img --format cfs --size 512KiB --from tree --owner 1234:56")
        .exits(0);
    scratch
}

fn set(scratch: &Scratch, words: &str) {
    assert_ne!(
        scratch.run(&format!("set disk.img {words} --write")).code,
        2,
        "{words}"
    );
}

#[test]
fn names_that_the_host_cannot_take_get_safe_ones() {
    let scratch = volume_with(&["a", "b", "c", "d", "e"]);
    for words in [
        "/a filename=..",
        "/b filename=../../escape",
        "/c filename=d",
        r"/e filename=caf\xe9",
    ]
    .iter()
    {
        set(&scratch, words);
    }
    let run = scratch.run("extract disk.img -o deep/out --json").exits(1);
    assert_eq!(run.row("/..")["output"], "deep/out/_.._");
    assert_eq!(run.row("/../../escape")["output"], "deep/out/.._.._escape");
    assert_eq!(run.row(r"/caf\xe9")["path_hex"], "2f636166e9");
    assert_eq!(
        (scratch.read("deep/out/d"), scratch.read("deep/out/d~2")),
        (b"c".to_vec(), b"d".to_vec())
    );
    assert!(
        scratch
            .path("deep/out")
            .join(std::ffi::OsStr::from_bytes(b"caf\xe9"))
            .is_file()
    );
    assert_eq!(scratch.files_under("deep").len(), 5);
    assert_eq!(scratch.run(r"cat disk.img /caf\xe9").stdout, "e");
}

#[test]
fn nothing_is_written_through_a_link() {
    let scratch = volume_with(&["dir/file", "plain"]);
    scratch.write("outside/plain", "mine");
    std::fs::create_dir(scratch.path("out")).unwrap();
    std::os::unix::fs::symlink("../outside", scratch.path("out/dir")).unwrap();
    std::os::unix::fs::symlink("../outside/plain", scratch.path("out/plain")).unwrap();
    scratch
        .run("extract disk.img -o out")
        .exits(1)
        .says("--overwrite");
    scratch.run("extract disk.img -o out --overwrite").exits(0);
    assert_eq!(scratch.read("out/dir/file"), b"dir/file");
    assert_eq!(
        (
            scratch.files_under("outside").len(),
            scratch.read("outside/plain")
        ),
        (1, b"mine".to_vec())
    );
}

#[test]
fn the_image_is_never_overwritten_by_one_of_its_files() {
    let scratch = volume_with(&["disk.img"]);
    let before = scratch.read("disk.img");
    scratch
        .run("extract disk.img -o . --overwrite")
        .exits(1)
        .says("the image itself");
    scratch
        .run("extract disk.img --tar disk.img --overwrite")
        .exits(2)
        .says("the image itself");
    scratch
        .run("extract disk.img --tar tree --overwrite")
        .exits(2)
        .says("Only a file can be replaced");
    assert_eq!(scratch.read("disk.img"), before);
}

#[test]
fn setuid_bits_and_devices_wait_to_be_asked_for() {
    let scratch = volume_with(&["tool", "pipe", "tty"]);
    for words in ["/tool mode=0x8ded", "/pipe mode=0x11a4", "/tty mode=0x2190"] {
        set(&scratch, words);
    }
    set(&scratch, "/tty major=4 minor=1");
    scratch
        .run("extract disk.img -o out")
        .says("--devices makes device nodes");
    assert_eq!(
        scratch
            .path("out/tool")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o7777,
        0o755
    );
    assert!(
        scratch
            .path("out/pipe")
            .metadata()
            .unwrap()
            .file_type()
            .is_fifo()
            && !scratch.path("out/tty").exists()
    );
    scratch
        .run("extract disk.img /tool -o asked --setuid")
        .exits(0);
    assert_eq!(
        scratch
            .path("asked/tool")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o7777,
        0o6755
    );

    let tar = scratch.run("extract disk.img --tar -").bytes;
    let headers: Vec<_> = tar::Archive::new(&tar[..])
        .entries()
        .unwrap()
        .map(|entry| entry.unwrap().header().clone())
        .collect();
    let [pipe, tool, tty] = &headers[..] else {
        panic!("{headers:?}")
    };
    assert_eq!(
        (pipe.entry_type(), tool.mode().unwrap(), tool.uid().unwrap()),
        (tar::EntryType::Fifo, 0o6755, 1234)
    );
    assert_eq!(
        (tty.entry_type(), tty.device_major().unwrap()),
        (tar::EntryType::Char, Some(4))
    );
}

#[test]
#[ignore = "needs root"]
fn owners_and_devices_are_made_when_asked_for() {
    let scratch = volume_with(&["file", "tty"]);
    for words in ["/tty mode=0x2190", "/tty major=4 minor=1"] {
        set(&scratch, words);
    }
    scratch.run("extract disk.img -o out --owners --devices");
    let file = scratch.path("out/file").metadata().unwrap();
    let tty = scratch.path("out/tty").metadata().unwrap();
    assert_eq!(
        (file.uid(), file.gid(), tty.uid(), tty.rdev()),
        (1234, 56, 1234, 4 << 8 | 1)
    );
}

#[test]
fn hard_links_and_holes_stay_what_they_are() {
    let scratch = Scratch::with_image("ext4-edges");
    scratch.run("extract disk.img -o out").exits(0);
    let metadata = |name: &str| scratch.path("out").join(name).metadata().unwrap();
    assert_eq!(metadata("a|b").ino(), metadata("hard-link").ino());
    assert!(metadata("ends-in-a-hole").blocks() * 512 < metadata("ends-in-a-hole").len() / 2);
    std::fs::set_permissions(
        scratch.path("out/read-only"),
        PermissionsExt::from_mode(0o755),
    )
    .unwrap();
}

#[test]
#[ignore = "needs GNU tar"]
fn gnu_tar_unpacks_the_same_tree() {
    for name in ["ext4-edges", "cfs-spec", "cobalt-spec"] {
        let scratch = Scratch::with_image(name);
        scratch.run("extract disk.img --tar all.tar").exits(0);
        std::fs::create_dir(scratch.path("out")).unwrap();
        scratch.tool("tar", &["-xpf", "all.tar", "-C", "out"]);
        scratch.assert_holds("out", name);
    }
}

fn assert_overwrites_its_read_only_folders(scratch: &Scratch, run: impl Fn(&str) -> common::Run) {
    run("extract disk.img -o out").exits(0);
    std::fs::write(scratch.path("out/dir/inner/file"), "changed").unwrap();
    run("extract disk.img -o out").exits(1).says("--overwrite");
    run("extract disk.img -o out --overwrite").exits(0);
    assert_eq!(scratch.read("out/dir/inner/file"), b"dir/inner/file");
    for folder in ["out/dir", "out/dir/inner"] {
        assert_eq!(
            scratch.path(folder).metadata().unwrap().mode() & 0o777,
            0o555
        );
        std::fs::set_permissions(scratch.path(folder), PermissionsExt::from_mode(0o755)).unwrap();
    }
}

fn volume_with_read_only_folders() -> Scratch {
    let scratch = volume_with(&["dir/inner/file"]);
    set(&scratch, "/dir mode=0x416d");
    set(&scratch, "/dir/inner mode=0x416d");
    scratch
}

#[test]
fn read_only_folders_are_overwritten_and_stay_read_only() {
    let scratch = volume_with_read_only_folders();
    assert_overwrites_its_read_only_folders(&scratch, |line| scratch.run(line));
}

#[test]
#[ignore = "needs root and setpriv"]
fn read_only_folders_are_overwritten_without_root() {
    let scratch = volume_with_read_only_folders();
    scratch.tool("chown", &["-R", "1234", "."]);
    assert_overwrites_its_read_only_folders(&scratch, |line| scratch.run_as(1234, line));
}

#[test]
fn links_are_overwritten_without_leftovers() {
    let scratch = Scratch::with_image("ext4-edges");
    scratch.run("extract disk.img -o out").exits(0);
    scratch.run("extract disk.img -o out --overwrite").exits(0);
    scratch.assert_holds("out", "ext4-edges");
    let inode = |name: &str| scratch.path("out").join(name).metadata().unwrap().ino();
    assert_eq!(inode("a|b"), inode("hard-link"));
    std::fs::set_permissions(
        scratch.path("out/read-only"),
        PermissionsExt::from_mode(0o755),
    )
    .unwrap();
}
