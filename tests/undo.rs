//! `inodium undo`, and the guards around `--write`.

mod common;

use common::{Scratch, image_bytes, in_repository};
use std::fs;

#[test]
fn saves_are_listed_and_undone_one_at_a_time() {
    let scratch = Scratch::with_image("cfs-spec");
    scratch
        .run("undo disk.img --list")
        .exits(0)
        .says("no save to undo");
    scratch
        .run("set disk.img header volume_name=first --write")
        .exits(0);
    let first = scratch.read("disk.img");
    scratch.run("set disk.img /init.lua uid=7 --write").exits(0);

    let rows = scratch.run("undo disk.img --list --json").exits(0).rows();
    assert_eq!(
        [&rows[0]["title"], &rows[1]["title"]],
        ["set /init.lua uid=7", "set header volume_name=first"]
    );
    assert_eq!(rows[0]["reasons"][0], "set uid");
    scratch
        .run("undo disk.img --list")
        .says(rows[0]["time"].as_str().unwrap())
        .says("- set uid");

    scratch.run("undo disk.img").exits(0).says("Undid save 2");
    assert!(scratch.read("disk.img") == first);
    scratch.run("undo disk.img").exits(0);
    assert!(scratch.read("disk.img") == image_bytes("cfs-spec"));
    scratch
        .run("undo disk.img")
        .exits(2)
        .says("no save to undo");
    assert!(!scratch.path("disk.img.undo").exists());
}

#[test]
fn an_image_that_no_longer_opens_is_still_restored() {
    let scratch = Scratch::with_image("cfs-spec");
    scratch
        .run("set disk.img @0 bytes=1f8b0800ffff --write")
        .exits(0);
    scratch.run("undo disk.img").exits(0);
    assert!(scratch.read("disk.img") == image_bytes("cfs-spec"));
}

#[test]
fn undo_gives_back_the_length_of_a_short_image() {
    let cut = &image_bytes("cfs-spec")[..3 << 20];
    let scratch = Scratch::with_bytes(cut);
    let run = scratch
        .run("set disk.img @0x300400 text=end --write")
        .says("grows by 1.00 KiB");
    assert_eq!(
        scratch.read("disk.img").len(),
        cut.len() + 1027,
        "{}",
        run.stderr
    );
    scratch.run("undo disk.img").exits(0);
    assert!(scratch.read("disk.img") == cut);
}

#[test]
fn a_save_that_was_cut_off_is_announced_and_rolled_back() {
    let scratch = Scratch::with_image("cfs-spec");
    scratch
        .run("set disk.img header volume_name=abcdefgh --write")
        .exits(0);
    fs::rename(
        scratch.path("disk.img.undo/000001.undo"),
        scratch.path("disk.img.undo/000001.pending"),
    )
    .unwrap();
    scratch.damage(556, b"shop");

    for command in ["ls", "info", "check"] {
        scratch
            .run(&format!("{command} disk.img"))
            .exits(1)
            .says("`inodium undo disk.img` rolls it back");
    }
    scratch.run("undo disk.img --list").exits(1).says("CUT OFF");
    scratch
        .run("set disk.img header osid=1 --write")
        .exits(2)
        .says("Run `inodium undo` first");
    scratch.run("undo disk.img").exits(0).says("Rolled back");
    assert!(scratch.read("disk.img") == image_bytes("cfs-spec"));
    scratch.run("check disk.img").exits(0);
}

#[test]
#[cfg(unix)]
fn a_second_writer_is_kept_out_and_a_reader_is_not() {
    let scratch = Scratch::with_image("cfs-spec");
    let first = fs::File::open(scratch.path("disk.img")).unwrap();
    first.lock().unwrap();
    scratch
        .run("set disk.img header osid=9 --write")
        .exits(2)
        .says("locked by another writer");
    scratch
        .run("undo disk.img")
        .exits(2)
        .says("locked by another writer");
    scratch
        .run("set disk.img header osid=9 -o copy.img")
        .exits(0);
    assert!(scratch.read("disk.img") == image_bytes("cfs-spec"));
}

#[test]
#[cfg(unix)]
fn a_replaced_gzip_drive_keeps_its_link_and_its_privacy() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let scratch =
        Scratch::with_bytes(&fs::read(in_repository("tests/images/cfs-spec.img.gz")).unwrap());
    fs::set_permissions(scratch.path("disk.img"), PermissionsExt::from_mode(0o640)).unwrap();
    symlink("disk.img", scratch.path("link")).unwrap();
    scratch.run("set link header osid=9 --write").exits(0);
    let mode = |name| scratch.path(name).metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(
        (mode("disk.img"), mode("disk.img.undo/000001.undo") & 0o7),
        (0o640, 0)
    );
    assert!(scratch.path("link").is_symlink());
    scratch.run("undo disk.img").exits(0);
}

#[test]
#[cfg(unix)]
#[ignore = "needs root and setpriv"]
fn the_owner_undoes_a_save_by_root() {
    use std::os::unix::fs::MetadataExt;
    let gzip = fs::read(in_repository("tests/images/cfs-spec.img.gz")).unwrap();
    for original in [image_bytes("cfs-spec"), gzip] {
        let scratch = Scratch::with_bytes(&original);
        scratch.tool("chown", &["-R", "1234:1234", "."]);
        scratch.tool("chmod", &["640", "disk.img"]);
        scratch.run("set disk.img header osid=9 --write").exits(0);
        for name in ["disk.img", "disk.img.undo/000001.undo"] {
            let file = scratch.path(name).metadata().unwrap();
            assert_eq!(
                (file.uid(), file.gid(), file.mode() & 0o7777),
                (1234, 1234, 0o640),
                "{name}"
            );
        }
        scratch
            .run_as(1234, "set disk.img header osid=8 --write")
            .exits(0);
        scratch.run_as(1234, "undo disk.img").exits(0);
        scratch.run_as(1234, "undo disk.img").exits(0);
        assert!(scratch.read("disk.img") == original);
        assert!(!scratch.path("disk.img.undo").exists());
    }
}

#[test]
#[cfg(unix)]
#[ignore = "needs root"]
fn root_follows_no_link_of_another_user_and_gives_no_other_folder_away() {
    use std::os::unix::fs::{MetadataExt, symlink};
    let scratch = Scratch::with_image("cfs-spec");
    scratch.write("roots/file", "root's own");
    symlink("roots", scratch.path("disk.img.undo")).unwrap();
    scratch.tool(
        "chown",
        &["--no-dereference", "1234", "disk.img", "disk.img.undo"],
    );
    scratch
        .run("set disk.img header osid=9 --write")
        .exits(2)
        .says("a symbolic link that another user made");
    assert_eq!(scratch.files_under("roots").len(), 1);
    assert!(scratch.read("disk.img") == image_bytes("cfs-spec"));

    fs::remove_file(scratch.path("disk.img.undo")).unwrap();
    fs::rename(scratch.path("roots"), scratch.path("disk.img.undo")).unwrap();
    scratch.run("set disk.img header osid=9 --write").exits(0);
    assert_eq!(scratch.path("disk.img.undo").metadata().unwrap().uid(), 0);
}

/// Never make this fixture again: it stands for the undo files that users have.
#[test]
fn a_version_1_undo_file_always_opens() {
    let mut changed = image_bytes("cfs-spec");
    changed[552..560].copy_from_slice(b"fixture\0");
    let scratch = Scratch::with_bytes(&changed);
    scratch.write(
        "disk.img.undo/000001.undo",
        fs::read(in_repository("tests/undo/version-1.undo")).unwrap(),
    );
    scratch
        .run("undo disk.img --list")
        .exits(0)
        .says("2024-05-17T09:30:00Z  set header volume_name=fixture");
    scratch.run("undo disk.img").exits(0);
    assert!(scratch.read("disk.img") == image_bytes("cfs-spec"));
}

#[cfg(target_os = "linux")]
mod devices {
    use super::*;
    use std::process::{Command, Output};

    /// A loop device over `disk.img`, which is unmounted and detached when the test ends.
    struct Loop<'a>(&'a Scratch, String);

    impl Drop for Loop<'_> {
        fn drop(&mut self) {
            let _ = Command::new("umount").arg(self.0.path("mounted")).output();
            let _ = Command::new("losetup").args(["-d", &self.1]).output();
        }
    }

    #[test]
    #[ignore = "needs root, losetup and mount"]
    fn a_device_is_written_only_while_it_is_not_mounted() {
        let scratch = Scratch::with_image("ext4");
        let device = Loop(
            &scratch,
            scratch
                .tool("losetup", &["--find", "--show", "disk.img"])
                .trim()
                .into(),
        );
        let run = |line: &str| -> Output {
            let mut command = Command::new(env!("CARGO_BIN_EXE_inodium"));
            command
                .args(line.replace("DEVICE", &device.1).split(' '))
                .env("XDG_STATE_HOME", scratch.path("state"));
            command.output().unwrap()
        };
        fs::create_dir(scratch.path("mounted")).unwrap();
        scratch.tool("mount", &["-o", "ro", &device.1, "mounted"]);
        let refused = run("set DEVICE header volume_name=other --write");
        assert!(
            String::from_utf8_lossy(&refused.stderr).contains("is mounted"),
            "{refused:?}"
        );
        scratch
            .run("set disk.img header volume_name=other --write")
            .exits(2)
            .says(&device.1);
        scratch.tool("umount", &["mounted"]);
        assert!(scratch.read("disk.img") == image_bytes("ext4"));

        assert!(
            run("set DEVICE header volume_name=other --write")
                .status
                .success()
        );
        assert_eq!(
            (
                &scratch.read("disk.img")[0x478..0x47e],
                scratch.files_under("state").len()
            ),
            (&b"other\0"[..], 1)
        );
        assert!(run("undo DEVICE").status.success());
        assert!(scratch.read("disk.img") == image_bytes("ext4"));
    }
}
