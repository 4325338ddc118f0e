//! Extracting to a destination that takes fewer names than the volume has, and no links.

mod common;

use common::Scratch;
use std::collections::BTreeSet;

const NAMES: [&str; 9] = [
    "Makefile",
    "makefile",
    "caf\u{e9}",
    "cafe\u{301}",
    "aux.c",
    "end.",
    "end",
    "what?",
    "12:30",
];

/// A volume with a file of each name, which holds that name, and a link to the first.
#[cfg(unix)]
fn volume() -> Scratch {
    let scratch = Scratch::new();
    std::fs::create_dir_all(scratch.path("tree/Docs")).unwrap();
    std::fs::create_dir_all(scratch.path("tree/docs")).unwrap();
    for name in NAMES {
        scratch.write(&format!("tree/{name}"), name);
    }
    scratch.write("tree/Docs/one", "upper");
    scratch.write("tree/docs/one", "lower");
    std::os::unix::fs::symlink("docs/one", scratch.path("tree/link")).unwrap();
    let mkfs = "mkfs disk.img --format cfs2 --size 1M --from tree";
    scratch.run(mkfs).exits(0);
    scratch
}

/// Every file is there, under a name that Windows takes and can tell from the others.
fn assert_all_files_are_in(scratch: &Scratch, folder: &str) {
    let files = scratch.files_under(folder);
    let paths = files.keys().map(|path| format!("{folder}{path}"));
    let plain: Vec<_> = paths.filter(|it| !scratch.path(it).is_dir()).collect();
    let contents: BTreeSet<_> = plain.iter().map(|path| scratch.read(path)).collect();
    let expected = NAMES.into_iter().chain(["upper", "lower", "docs/one"]);
    assert_eq!(contents, expected.map(Vec::from).collect());
    let folded = plain
        .iter()
        .map(|it| it.to_lowercase().replace("e\u{301}", "\u{e9}"));
    assert_eq!(folded.collect::<BTreeSet<_>>().len(), contents.len());
    for path in plain {
        assert!(!scratch.path(&path).is_symlink(), "{path}");
        let is_reserved = path.ends_with("/aux.c") || path.ends_with('.');
        assert!(!is_reserved && !path.contains([':', '?']), "{path}");
    }
}

#[test]
#[cfg(unix)]
fn portable_output_keeps_every_file_and_can_be_resumed() {
    let scratch = volume();
    let extract = "extract disk.img --portable -o out";
    let run = scratch.run(extract).exits(0);
    run.says("makefile~2").says("a symbolic link, written as");
    assert_all_files_are_in(&scratch, "out");
    scratch.run(&format!("{extract} --resume")).exits(0);

    scratch.run("extract disk.img -o plain").exits(0);
    assert_eq!(scratch.read("plain/end."), b"end.");
    assert!(scratch.path("plain/link").is_symlink());
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs root, exfatprogs and exfat-fuse"]
fn an_exfat_drive_gets_portable_output_unasked() {
    let scratch = volume();
    let mount = "truncate -s 8M drive && mkfs.exfat drive && mkdir usb && \
                 device=$(losetup --find --show drive) && mount.exfat-fuse $device usb && \
                 losetup --detach $device";
    scratch.tool("sh", &["-c", mount]);
    let run = scratch.run("extract disk.img -o usb/out");
    let resumed = scratch.run("extract disk.img -o usb/out --resume");
    scratch.tool("sh", &["-c", "cp -r usb/out copy; umount usb"]);
    run.exits(0);
    resumed.exits(0);
    assert_all_files_are_in(&scratch, "copy");
}
