//! Damages sample images at random, and keeps track of the files that must survive it.

use super::build::{DESCRIPTOR_LEN, Design, RECORD_LEN, TestImage};
use super::files;
use super::samples::{filled, sample, with_extensions};
use crate::analysis::Tree;
use proptest::prelude::*;
use std::ops::Range;
use std::sync::LazyLock;

static SAMPLES: LazyLock<[TestImage; 3]> = LazyLock::new(|| {
    [
        sample(),
        filled(TestImage::start(Design::small_tool()), 3),
        with_extensions(0b101, b"rwx!ab"),
    ]
});

/// One accident: what kind, to which of the volume's structures, where in it, and how long.
pub type Accident = (u8, usize, usize, usize);

/// A file's name and data.
pub type NamedData = (&'static str, &'static [u8]);

/// Which sample to damage, and how.
pub fn any_accidents() -> impl Strategy<Value = (usize, Vec<Accident>)> {
    let accident = (0..16u8, 0..1000usize, 0..4096usize, 1..2500usize);
    (0..SAMPLES.len(), prop::collection::vec(accident, 1..5))
}

/// The damaged image, and the files whose records and data were left alone.
pub fn damaged_sample(sample: usize, accidents: &[Accident]) -> (Vec<u8>, Vec<NamedData>) {
    let built = &SAMPLES[sample];
    let targets = structures_of(built);
    let mut bytes = built.bytes.clone();
    let mut len = bytes.len();
    for &(kind, target, place, amount) in accidents {
        let target = &targets[target % targets.len()];
        let start = target.start + place % target.len();
        let range = start..(start + amount).min(bytes.len());
        match kind {
            0..7 => bytes[start] ^= 1 << (amount % 8),
            7..10 => bytes[range].fill(0),
            10..12 => bytes[target.clone()].fill(0),
            12 => bytes[range].fill(0xff),
            13..15 => {
                for offset in range {
                    bytes[offset] = ((offset * offset * amount) >> 7) as u8;
                }
            }
            _ => len = len.min(start + amount),
        }
    }
    bytes.truncate(len);
    let untouched = untouched_files(built, &bytes);
    (bytes, untouched)
}

/// The places where damage matters most.
fn structures_of(built: &TestImage) -> Vec<Range<usize>> {
    let design = &built.design;
    let mut targets = Vec::new();
    for block in 0..design.total_clusters >> design.log_clusters_per_block {
        let header = design.block_start(block);
        let bitmap = header + design.bytes_per_sector;
        targets.extend([header..header + 16, bitmap..bitmap + 8]);
    }
    // The volume's header, with and without its jump.
    targets.extend([0..29, 8..29]);
    for table in built.tables {
        let start = design.offset_of(table);
        targets.push(start..start + 2 * DESCRIPTOR_LEN);
    }
    for &cluster in &built.tree {
        let children = design.offset_of(cluster);
        targets.extend([design.span(cluster), children..children + 16]);
    }
    let records = built.nodes.iter().flat_map(|node| &node.records);
    for &record in records.step_by(3) {
        targets.push(record..record + 16);
    }
    targets
}

fn untouched_files(built: &'static TestImage, damaged: &[u8]) -> Vec<NamedData> {
    let is_untouched = |range: Range<usize>| damaged.get(range.clone()) == built.bytes.get(range);
    let mut untouched = Vec::new();
    for node in &built.nodes {
        let Some(data) = &node.data else {
            continue;
        };
        let records = node.records.iter().map(|&start| start..start + RECORD_LEN);
        let clusters = node.slots.iter().map(|&cluster| built.design.span(cluster));
        if records.chain(clusters).all(is_untouched) {
            untouched.push((node.name.as_str(), data.as_slice()));
        }
    }
    untouched
}

/// The first of `expected` that the tree does not give. Only `name_len` bytes of a name must match.
pub fn first_missing(tree: &Tree, expected: &[NamedData], name_len: usize) -> Option<&'static str> {
    let files = files(tree);
    for &(name, data) in expected {
        let name_start = &name[..name.len().min(name_len)];
        let is_there = files
            .iter()
            .any(|(path, (bytes, _status))| path.contains(name_start) && bytes == data);
        if !is_there {
            return Some(name);
        }
    }
    None
}
