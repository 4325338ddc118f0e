//! Volumes that the partition table does not lead to: finding them, reading them, and putting them
//! back.

#[path = "../common/mod.rs"]
mod common;
#[path = "../disks/mod.rs"]
mod disks;
mod finding;
mod restoring;

use common::{Scratch, expected, image_bytes, in_repository, short_hash};
use disks::{extracts_whole, fixture, volume};
use serde_json::Value;
use std::collections::HashSet;

const MIB: u64 = 1 << 20;
/// A start that no tool would choose, so that only reading every sector finds it.
const ODD: u64 = 5 * MIB + 77 * 512;

/// A blank disk whose MBR lists these starts and lengths.
fn disk(len: u64, partitions: &[(u64, u64)]) -> Scratch {
    let mut record = vec![0; 512];
    for (slot, (start, len)) in record[446..510].chunks_mut(16).zip(partitions) {
        slot[4] = 0x83;
        slot[8..12].copy_from_slice(&((start / 512) as u32).to_le_bytes());
        slot[12..].copy_from_slice(&((len / 512) as u32).to_le_bytes());
    }
    record[510..].copy_from_slice(&[0x55, 0xaa]);
    let scratch = Scratch::with_bytes(&record);
    let file = std::fs::File::options()
        .write(true)
        .open(scratch.path("disk.img"));
    file.unwrap().set_len(len).unwrap();
    scratch
}

/// A disk with a sound partition, and then `lost` at `start`.
fn disk_with(lost: &[u8], start: u64) -> Scratch {
    let scratch = disk(start + lost.len() as u64 + 3 * MIB, &[(MIB, 2 * MIB)]);
    scratch.damage(MIB, &volume());
    scratch.damage(start, lost);
    scratch
}

fn noise(len: u64) -> Vec<u8> {
    let mut bytes = vec![0; len as usize];
    fastrand::Rng::with_seed(len).fill(&mut bytes);
    bytes
}

fn lost_in(scratch: &Scratch) -> Vec<Value> {
    let rows = scratch.run("scan disk.img --json").exits(0).rows();
    rows.into_iter()
        .filter(|row| row["kind"] == "lost")
        .collect()
}

#[track_caller]
fn only_lost_in(scratch: &Scratch) -> (String, Value) {
    let mut lost = lost_in(scratch);
    assert_eq!(lost.len(), 1, "{lost:#?}");
    let device = lost.remove(0);
    (device["selector"].as_str().unwrap().into(), device)
}

/// Extracts with `words`, and gives how many files are complete and how many are not. Each complete
/// one must have the bytes of a file of the test image `name`.
fn count_true_files(scratch: &Scratch, words: &str, name: &str) -> (usize, usize) {
    let originals: HashSet<_> = expected(name).into_iter().map(|it| it.content).collect();
    let rows = scratch
        .run(&format!("extract disk.img {words} -o out --json"))
        .rows();
    let files = rows.iter().filter(|row| row["kind"] == "file");
    let (complete, others): (Vec<_>, Vec<_>) = files.partition(|row| row["status"] == "complete");
    for row in &complete {
        let hash = &row["sha256"].as_str().unwrap()[..12];
        assert!(originals.contains(hash), "{name}: {row}");
    }
    std::fs::remove_dir_all(scratch.path("out")).unwrap();
    (complete.len(), others.len())
}
