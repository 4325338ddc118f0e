//! XFS beside the kernel and `xfs_repair`. The variable `ROUNDS` makes the random tests longer.

mod common;

use common::{Scratch, image_bytes, short_hash};
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;

/// Options for mkfs.xfs and for mount.
const VARIANTS: [(&str, &str); 5] = [
    ("-m reflink=1", "loop"),
    (
        "-b size=1024 -n size=16384 -m rmapbt=1",
        "loop,logbsize=256k",
    ),
    ("-s size=4096 -i size=2048,nrext64=1", "loop,logbsize=64k"),
    (
        "-d su=64k,sw=4 -l size=16m -m bigtime=0,finobt=0,inobtcount=0",
        "loop",
    ),
    ("-b size=2048 -i sparse=0 -d agcount=7", "loop"),
];

fn rounds(usual: u64) -> u64 {
    std::env::var("ROUNDS").map_or(usual, |rounds| rounds.parse().unwrap())
}

/// A volume that is mounted at `mounted` until this is dropped.
struct Mount<'a>(&'a Scratch);

impl<'a> Mount<'a> {
    fn new(scratch: &'a Scratch, options: &str) -> Self {
        fs::create_dir_all(scratch.path("mounted")).unwrap();
        scratch.tool("mount", &["-o", options, "disk.img", "mounted"]);
        Self(scratch)
    }
}

impl Drop for Mount<'_> {
    fn drop(&mut self) {
        self.0.tool("umount", &["mounted"]);
    }
}

fn formatted(size: u64, options: &str) -> Scratch {
    let scratch = Scratch::new();
    let image = File::create(scratch.path("disk.img")).unwrap();
    image.set_len(size).unwrap();
    // The variables allow a small log, which the workloads then go round.
    let line = format!("TEST_DIR=1 TEST_DEV=1 QA_CHECK_FS=1 mkfs.xfs {options} disk.img");
    scratch.tool("env", &line.split(' ').collect::<Vec<_>>());
    scratch
}

/// Random changes to a mounted volume.
struct Workload<'a> {
    scratch: &'a Scratch,
    random: Rng,
    folders: Vec<PathBuf>,
    files: Vec<PathBuf>,
    names_made: u64,
    /// The hash of each content that a file has had.
    contents: BTreeSet<String>,
}

impl Workload<'_> {
    fn new_path(&mut self) -> PathBuf {
        self.names_made += 1;
        // Most files go into the first few folders, so that those outgrow each form.
        let among = self
            .random
            .usize(1..=self.folders.len())
            .min(self.random.usize(1..20));
        let padding = "n".repeat(self.random.usize(..60));
        self.folders[self.random.usize(..among)].join(format!("{}{padding}", self.names_made))
    }

    fn write_into(&mut self, path: &Path, offset: u64, most: usize) {
        let mut bytes = vec![0; self.random.usize(1..most)];
        self.random.fill(&mut bytes);
        let mut options = File::options();
        let file = options.write(true).create(true).open(path).unwrap();
        file.write_all_at(&bytes, offset).unwrap();
    }

    fn step(&mut self) {
        let new = self.new_path();
        let Some(old) = self.random.choice(&self.files).cloned() else {
            self.write_into(&new, 0, 100);
            self.contents.insert(short_hash(&fs::read(&new).unwrap()));
            return self.files.push(new);
        };
        let [old_text, new_text] = [&old, &new].map(|path| path.to_str().unwrap());
        let offset = self.random.u64(..100_000);
        match self.random.u32(..100) {
            0..40 => self.write_into(&new, 0, 20_000),
            40..50 => self.write_into(&old, offset, 9000),
            50 => (0..self.random.u64(..300)).for_each(|at| self.write_into(&new, at << 13, 9)),
            51..54 => {
                let file = File::options().write(true).open(&old).unwrap();
                file.set_len(offset).unwrap();
            }
            54..60 => fs::rename(&old, &new).unwrap(),
            60..66 => fs::hard_link(&old, &new).unwrap(),
            66..68 => symlink("t".repeat(self.random.usize(1..1024)), &new).unwrap(),
            68..71 => {
                fs::create_dir(&new).unwrap();
                self.folders.push(new.clone());
            }
            71..73 => drop(self.scratch.tool("cp", &["--reflink", old_text, new_text])),
            73..75 => {
                let value = "v".repeat(self.random.usize(1..5000));
                let name = format!("user.{offset}");
                self.scratch
                    .tool("setfattr", &["-n", &name, "-v", &value, old_text]);
            }
            75 if self.folders.len() > 5 => {
                let folder = &self.folders[self.random.usize(3..self.folders.len())];
                fs::remove_dir_all(folder).unwrap();
                self.folders.retain(|folder| folder.exists());
                self.files.retain(|file| file.exists());
            }
            76 => drop(self.scratch.tool("sync", &["-f", "mounted"])),
            77..82 => File::open(&old).unwrap().sync_all().unwrap(),
            _ => fs::remove_file(&old).unwrap(),
        }
        self.files.retain(|file| *file != old);
        for path in [old, new].into_iter().filter(|path| path.is_file()) {
            self.contents.insert(short_hash(&fs::read(&path).unwrap()));
            self.files.push(path);
        }
    }
}

/// The hash of each file that `extract` gives. It must call them all complete.
fn extracted(scratch: &Scratch) -> BTreeMap<String, String> {
    let _ = fs::remove_dir_all(scratch.path("out"));
    scratch.run("extract disk.img -o out").exits(0);
    scratch.files_under("out")
}

#[test]
#[ignore = "needs xfsprogs, setfattr, root, and a kernel that mounts XFS"]
fn a_crashed_volume_reads_as_the_kernel_replays_it() {
    let mut recovered = 0;
    for round in 0..rounds(VARIANTS.len() as u64) {
        let (mkfs_options, mount_options) = VARIANTS[round as usize % VARIANTS.len()];
        println!("round {round}: {mkfs_options}");
        let scratch = formatted(333 << 20, mkfs_options);
        let mut workload = Workload {
            scratch: &scratch,
            random: Rng::with_seed(round),
            folders: vec![scratch.path("mounted")],
            files: Vec::new(),
            names_made: 0,
            contents: BTreeSet::new(),
        };
        let mount = Mount::new(&scratch, mount_options);
        (0..1200).for_each(|_| workload.step());
        // Nothing is allocated after this file is deleted, so it can be complete.
        scratch.write("mounted/last", "the last file");
        workload.contents.insert(short_hash(b"the last file"));
        scratch.tool("sync", &["-f", "mounted"]);
        fs::remove_file(scratch.path("mounted/last")).unwrap();
        drop(mount);
        scratch.run("check disk.img").exits(0);
        for row in scratch.run("carve disk.img -o found --json").rows() {
            if row["status"] == "complete" && row["kind"] == "file" && !row["inode"].is_null() {
                let hash = &row["sha256"].as_str().unwrap()[..12];
                assert!(workload.contents.contains(hash), "{row}");
                recovered += 1;
            }
        }

        let mount = Mount::new(&scratch, mount_options);
        (0..800).for_each(|_| workload.step());
        // So many files are deleted while open that some share an unlinked list.
        let deleted_while_open = |_| tempfile::tempfile_in(scratch.path("mounted")).unwrap();
        let open: Vec<_> = (0..70).map(deleted_while_open).collect();
        let shutdown = if round % 2 == 0 {
            "shutdown -f"
        } else {
            "shutdown"
        };
        scratch.tool("xfs_io", &["-x", "-c", shutdown, "mounted"]);
        drop(open);
        drop(mount);
        // Freeing a reflinked file in the background may have been cut off half-way.
        let codes = scratch
            .run("check disk.img --json")
            .says("log is dirty")
            .codes();
        assert!(codes.iter().all(|code| code == "count-wrong"), "{codes:?}");
        let replayed = extracted(&scratch);
        let mount = Mount::new(&scratch, mount_options);
        assert!(replayed == scratch.files_under("mounted"));
        drop(mount);
        scratch.run("check disk.img").exits(0);
    }
    assert!(recovered > 0);
}

#[test]
#[ignore = "needs xfsprogs, root, and a kernel that mounts XFS"]
fn reflinked_copies_may_outweigh_their_volume() {
    let scratch = formatted(300 << 20, "-m reflink=1");
    let mount = Mount::new(&scratch, "loop");
    scratch.write("mounted/0", vec![b'x'; 100 << 20]);
    for copy in 1..16 {
        scratch.tool(
            "cp",
            &["--reflink", "mounted/0", &format!("mounted/{copy}")],
        );
    }
    drop(mount);
    let run = scratch.run("extract disk.img -o out");
    run.exits(0).says("16 files").says("all complete");
}

#[test]
#[ignore = "needs xfsprogs, root, and a kernel that mounts XFS"]
fn inode_numbers_may_pass_32_bits() {
    let scratch = formatted(5 << 40, "-l size=64m");
    let mount = Mount::new(&scratch, "loop");
    for folder in 0..5 {
        for file in 0..30 {
            let path = format!("mounted/{folder}/a-file-with-the-number-{file}");
            scratch.write(&path, &path);
        }
    }
    let files = scratch.files_under("mounted");
    drop(mount);
    assert_eq!(extracted(&scratch), files);
    let listing = scratch.run("ls disk.img --json").rows();
    let is_large = |row: &&serde_json::Value| row["inode"].as_u64() > Some(u32::MAX.into());
    let folder = listing.iter().find(is_large).unwrap()["path"]
        .as_str()
        .unwrap();

    let path = format!("{folder}/a-file-with-the-number-7");
    let mount = Mount::new(&scratch, "loop");
    fs::remove_file(scratch.path(format!("mounted{path}"))).unwrap();
    drop(mount);
    scratch.run("check disk.img").exits(0);
    scratch.run("extract disk.img --deleted -o found");
    assert!(
        scratch
            .files_under("found")
            .values()
            .any(|hash| *hash == files[&path])
    );
}

fn xfs_repair_accepts(scratch: &Scratch) -> bool {
    let mut command = Command::new("xfs_repair");
    command.args(["-n", "-o", "force_geometry", "-f"]);
    let output = command.arg(scratch.path("disk.img")).output();
    output.expect("xfsprogs is needed").status.success()
}

#[test]
#[ignore = "needs xfsprogs"]
fn edits_leave_checksums_that_xfs_repair_accepts() {
    let scratch = Scratch::with_image("xfs-1k");
    for edit in [
        "/etc/motd mode=0600 uid=7",
        "/home/big.log mtime=2001-02-03",
    ] {
        scratch
            .run(&format!("set disk.img {edit} --write"))
            .exits(0);
    }
    assert!(xfs_repair_accepts(&scratch));
    scratch.run("set disk.img /etc/motd uid=8 --keep-checksums --write");
    assert!(!xfs_repair_accepts(&scratch));
}

#[test]
#[ignore = "needs xfsprogs"]
fn check_finds_the_flipped_bits_that_xfs_repair_finds() {
    let mut missed = Vec::new();
    let mut found = 0;
    for name in ["xfs", "xfs-1k", "xfs-v4"] {
        let bytes = image_bytes(name);
        let scratch = Scratch::with_bytes(&bytes);
        assert!(xfs_repair_accepts(&scratch));
        let written: Vec<_> = (0..bytes.len())
            .filter(|&offset| !matches!(bytes[offset], 0 | b'.' | 0xff))
            .collect();
        let mut random = Rng::with_seed(1);
        for _ in 0..rounds(40) {
            let offset = *random.choice(&written).unwrap();
            scratch.damage(offset as u64, &[bytes[offset] ^ 1 << random.u8(..8)]);
            if !xfs_repair_accepts(&scratch) {
                if scratch.run("check disk.img").code == 0 {
                    missed.push(scratch.run(&format!("owner disk.img {offset}")).stdout);
                }
                found += 1;
            }
            scratch.damage(offset as u64, &bytes[offset..=offset]);
        }
    }
    assert!(
        found > 0 && missed.is_empty(),
        "of {found}:\n{}",
        missed.concat()
    );
}
