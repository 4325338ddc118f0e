//! Real mounts, compared with `extract`.
#![cfg(all(feature = "mount", target_os = "linux"))]

mod common;
mod disks;

use common::Scratch;
use disks::{large, map_with_a_bad_sector, with_fixtures};
use rustix::process::{Pid, Signal, kill_process};
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::process::{Child, ChildStderr, Command, Stdio};

/// `inodium mount` running on the folder `mnt`.
struct Mounted(Child, BufReader<ChildStderr>);

impl Mounted {
    fn new(scratch: &Scratch, words: &str) -> Self {
        std::fs::create_dir_all(scratch.path("mnt")).unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_inodium"));
        command
            .arg("mount")
            .args(words.split(' '))
            .arg("mnt")
            .current_dir(scratch.path(""))
            .stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let stderr = BufReader::new(child.stderr.take().unwrap());
        let mut mounted = Self(child, stderr);
        let mut said = String::new();
        while !said.contains("mounted on") {
            assert!(mounted.1.read_line(&mut said).unwrap() > 0, "{said}");
        }
        mounted
    }

    /// Presses Ctrl-C, and gives the exit code and what was said while mounted.
    fn interrupt(mut self) -> (i32, String) {
        kill_process(Pid::from_child(&self.0), Signal::INT).unwrap();
        let mut said = String::new();
        self.1.read_to_string(&mut said).unwrap();
        (self.0.wait().unwrap().code().unwrap(), said)
    }
}

impl Drop for Mounted {
    fn drop(&mut self) {
        if self.0.try_wait().unwrap().is_none() {
            kill_process(Pid::from_child(&self.0), Signal::TERM).unwrap();
            self.0.wait().unwrap();
        }
    }
}

#[test]
fn says_what_is_wrong_with_the_folder() {
    let scratch = with_fixtures(&["disk.raw"]);
    scratch.run("mount disk.raw nowhere").exits(2).says("mkdir");
    scratch
        .run("mount disk.raw .")
        .exits(2)
        .says("is not empty");
}

#[test]
#[ignore = "needs FUSE"]
fn a_mount_shows_what_extract_writes() {
    for name in [
        "ext4",
        "ext4-edges",
        "cfs-driver",
        "cfs2",
        "cfsdrive",
        "sfs",
        "cobalt",
        "simplefs",
    ] {
        let scratch = Scratch::with_image(name);
        scratch.run("extract disk.img -o out");
        let mounted = Mounted::new(&scratch, "disk.img");
        assert_eq!(
            scratch.files_under("mnt"),
            scratch.files_under("out"),
            "{name}"
        );
        scratch.assert_holds("mnt", name);
        assert_eq!(
            std::fs::write(scratch.path("mnt/new"), "")
                .unwrap_err()
                .kind(),
            std::io::ErrorKind::ReadOnlyFilesystem
        );
        if name == "ext4-edges" {
            let [one, other] =
                ["mnt/a|b", "mnt/hard-link"].map(|path| scratch.path(path).metadata().unwrap());
            assert_eq!((one.ino(), one.nlink()), (other.ino(), 2));
        }
        let _still_in_use = std::fs::File::open(scratch.path("mnt")).unwrap();
        assert_eq!(mounted.interrupt().0, 0, "{name}");
        assert_eq!(scratch.path("mnt").read_dir().unwrap().count(), 0);
    }
}

#[test]
#[ignore = "needs FUSE"]
fn damaged_volumes_and_deleted_files_mount_too() {
    let scratch = Scratch::with_image("cfs-spec");
    scratch.damage(512, &[0; 512]);
    scratch.run("extract disk.img -o live");
    scratch.run("extract disk.img --deleted -o all");
    assert!(scratch.files_under("all").len() > scratch.files_under("live").len());
    for (words, folder) in [("disk.img", "live"), ("disk.img --deleted --zeros", "all")] {
        let mounted = Mounted::new(&scratch, words);
        assert_eq!(scratch.files_under("mnt"), scratch.files_under(folder));
        assert_eq!(mounted.interrupt().0, 1);
    }
}

#[test]
#[ignore = "needs FUSE and Python"]
fn lost_bytes_are_an_error_unless_zeros_are_asked_for() {
    let scratch = with_fixtures(&["disk.raw", "parts.E01", "parts.E02", "parts.E03"]);
    let (map, position) = map_with_a_bad_sector();
    let io_error = Some(rustix::io::Errno::IO.raw_os_error());
    scratch.write("map", map);
    let mounted = Mounted::new(&scratch, "--map map disk.raw");
    let mut file = std::fs::File::open(scratch.path("mnt/large")).unwrap();
    let mut bytes = Vec::new();
    let mut after = [0; 512];
    assert_eq!(
        file.read_to_end(&mut bytes).unwrap_err().raw_os_error(),
        io_error
    );
    file.read_exact_at(&mut after, position as u64 + 512)
        .unwrap();
    assert!(bytes == large()[..position] && large()[position + 512..].starts_with(&after));
    drop(file);
    assert!(mounted.interrupt().1.contains("/large is partial"));

    let mounted = Mounted::new(&scratch, "--map map --zeros disk.raw");
    let mut expected = large();
    expected[position..][..512].fill(0);
    assert!(scratch.read("mnt/large") == expected);
    let copy_by_mapping = "import mmap; file = open('mnt/large'); \
                           mapping = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ); \
                           open('mapped', 'wb').write(mapping)";
    scratch.tool("python3", &["-c", copy_by_mapping]);
    assert!(scratch.read("mapped") == expected);
    drop(mounted);

    // Only reading finds a chunk that fails its checksum.
    let mut first = scratch.read("parts.E01");
    first[500_000] ^= 1;
    scratch.write("parts.E01", first);
    let mounted = Mounted::new(&scratch, "parts.E01");
    assert_eq!(
        std::fs::read(scratch.path("mnt/large"))
            .unwrap_err()
            .raw_os_error(),
        io_error
    );
    assert_eq!(mounted.interrupt().0, 1);
}

#[test]
#[ignore = "needs FUSE"]
fn every_volume_and_every_device_mounts_at_once() {
    let scratch = Scratch::new();
    let packed = std::fs::read(common::in_repository("tests/stacks/lvm-overflow.0.img.zst"));
    let disk = zstd::decode_all(&packed.unwrap()[..]).unwrap();
    scratch.write("disk.img", &disk);
    scratch.run("extract disk.img --all -o out");
    let raw = scratch.run("cat disk.img --volume vg0/data --at 0").bytes;

    let mounted = Mounted::new(&scratch, "disk.img --all");
    assert_eq!(scratch.files_under("mnt"), scratch.files_under("out"));
    let (code, said) = mounted.interrupt();
    assert_eq!(code, 1);
    assert!(
        said.contains("/vg0-monday/before.txt is uncertain"),
        "{said}"
    );

    let mounted = Mounted::new(&scratch, "disk.img --devices");
    let names: Vec<_> = scratch.files_under("mnt").into_keys().collect();
    assert_eq!(names, ["/disk.img", "/vg0-data.img", "/vg0-monday.img"]);
    assert!(scratch.read("mnt/disk.img") == disk);
    assert!(scratch.read("mnt/vg0-data.img") == raw);
    let (_, said) = mounted.interrupt();
    assert!(said.contains("/vg0-monday.img is uncertain"), "{said}");
}
