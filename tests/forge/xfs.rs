//! Has mkfs.xfs fill a volume, and then does to it what `inodium::forge` does to the small formats.
//!
//! The volume is of version 4, where no checksum or owner stops a forged pointer.

use inodium::forge::{Harm, SHARED_LEN};
use std::fs::{self, File};
use std::ops::Range;
use std::path::Path;
use std::process::Command;

const INODE_LEN: usize = 256;
/// The parts of an inode that are changed.
const SIZE: Range<usize> = 56..64;
const FORMAT: usize = 5;
const COUNTS_AND_FORK: Range<usize> = 56..INODE_LEN;
const FORK: usize = 100;
/// The root is the first inode, and the two of the realtime device follow it.
const RESERVED_INODES: usize = 3;

pub fn supports(harm: Harm) -> bool {
    !matches!(harm, Harm::DeepAndDangling | Harm::OneOverAll)
}

/// Makes a volume of `size` bytes at `path`, in which `count` files have suffered `harm`.
pub fn forge(path: &Path, size: u64, harm: Harm, count: u64) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("shared"), [b'x'; SHARED_LEN as usize]).unwrap();
    fs::write(folder.path().join("small"), "text").unwrap();
    fs::write(folder.path().join("prototype"), prototype(harm, count)).unwrap();
    File::create(path).unwrap().set_len(size).unwrap();
    // mkfs.xfs goes into folders by recursion. The variables let it make a small volume.
    let script = "ulimit -s unlimited && mkfs.xfs -q -m crc=0 -d agcount=2 -p prototype \"$0\"";
    let mut command = Command::new("sh");
    command.args(["-c", script]).arg(path).current_dir(&folder);
    command.envs(["TEST_DIR", "TEST_DEV", "QA_CHECK_FS"].map(|name| (name, "1")));
    let output = command.output().unwrap();
    assert!(output.status.success(), "xfsprogs is needed: {output:?}");
    if !matches!(harm, Harm::Sound | Harm::Deep) {
        let mut volume = fs::read(path).unwrap();
        damage(&mut volume, harm, count as usize);
        fs::write(path, volume).unwrap();
    }
}

/// The tree, in the form that `mkfs.xfs -p` reads.
fn prototype(harm: Harm, count: u64) -> String {
    let files = |source: &str| -> String {
        let line = |number| format!("file-{number:07} ---644 0 0 {source}\n");
        (1..count).map(line).collect()
    };
    let nested = |entries: &str, depth| entries.repeat(depth) + &"$\n".repeat(depth);
    let tree = match harm {
        Harm::Deep => nested("d d--755 0 0\n", count as usize),
        Harm::Doubling => nested("e ---644 0 0 small\nd d--755 0 0\n", 64),
        Harm::DeletedOnSameBlocks => "first ---644 0 0 shared\n".into(),
        Harm::SameBlocks => "first ---644 0 0 shared\n".to_owned() + &files("/dev/null"),
        _ => "first ---644 0 0 small\n".to_owned() + &files("small"),
    };
    format!("none\n0 0\nd--755 0 0\n{tree}$\n")
}

fn damage(volume: &mut [u8], harm: Harm, count: usize) {
    if harm == Harm::OneName {
        let names: Vec<_> = memchr::memmem::find_iter(volume, b"file-").collect();
        return (names.iter()).for_each(|&at| volume[at..][..12].copy_from_slice(b"file-0000000"));
    }
    let (in_use, rest): (Vec<_>, Vec<_>) = (volume.chunks_exact_mut(INODE_LEN))
        .partition(|slot| slot.starts_with(b"IN") && slot[2] != 0);
    let (mut folders, mut files): (Vec<_>, Vec<_>) =
        in_use.into_iter().partition(|inode| inode[2] >> 4 == 4);
    let files = &mut files[RESERVED_INODES - 1..];
    let first = files[0].to_vec();
    match harm {
        Harm::SameBlocks => {
            for inode in files {
                inode[COUNTS_AND_FORK].copy_from_slice(&first[COUNTS_AND_FORK]);
            }
        }
        Harm::HugeSizes => files.iter_mut().for_each(|inode| inode[SIZE].fill(0xff)),
        // The end of the volume is free, so these are inodes in freed chunks.
        Harm::DeletedOnSameBlocks => {
            for slot in rest.into_iter().rev().take(count.next_multiple_of(64)) {
                slot.copy_from_slice(&first);
            }
        }
        // Each short form has a header of 6 bytes, and two entries of 9 that end with a type and
        // a number.
        Harm::Doubling => {
            for inode in folders.iter_mut().filter(|inode| inode[FORK] == 2) {
                inode.copy_within(FORK + 19..FORK + 24, FORK + 10);
            }
        }
        _ => {
            let root = &mut folders[0];
            root[FORMAT] = 1;
            root[SIZE.start..FORK - 4].fill(0);
            root[SIZE].copy_from_slice(&6_u64.to_be_bytes());
            root[FORK..FORK + 6].copy_from_slice(&[0, 0, 0, 0, 0, 128]);
        }
    }
}
