//! Walks a block map, which is how ext2 and ext3 map a file.
//!
//! The inode has twelve pointers to data, and then one each to an indirect, a double indirect and
//! a triple indirect block. A pointer of 0 is a hole. See "Direct/Indirect Block Addressing" in
//! `ifork.rst`.

use super::walk::PointerWalk;
use crate::formats::ext::fields::block_map::{DIRECT, DOUBLE_INDIRECT, INDIRECT, TRIPLE_INDIRECT};
use crate::formats::ext::fields::indirect::POINTER;
use crate::formats::ext::fields::{DIRECT_POINTERS, incompat};
use crate::formats::ext::geometry::ExtGeometry;
use crate::model::BlockId;
use std::collections::HashSet;

/// A logical block beyond the end of any file, to which more can be added without overflow.
const PAST_ANY_FILE: u64 = u64::MAX >> 1;

/// Maps the whole file, and returns how many blocks a block map can address.
pub fn map(walk: &mut PointerWalk) -> u64 {
    let raw = &walk.node.raw;
    let start = walk.node.span.start;
    map_array(walk, DIRECT.bytes(raw), DIRECT.span(start).start, 0, 1);
    let mut first = DIRECT_POINTERS as u64;
    let mut covered = 1;
    for field in [INDIRECT, DOUBLE_INDIRECT, TRIPLE_INDIRECT] {
        covered *= pointers_per_block(walk.geometry);
        map_array(
            walk,
            field.bytes(raw),
            field.span(start).start,
            first,
            covered,
        );
        first += covered;
    }
    first
}

fn pointers_per_block(geometry: &ExtGeometry) -> u64 {
    geometry.block_size / POINTER.width as u64
}

/// Maps the array of pointers at offset `start`. Each covers `covered` logical blocks, from
/// `first` on. Where that is 1, they point at data.
fn map_array(walk: &mut PointerWalk, pointers: &[u8], start: u64, first: u64, covered: u64) {
    let mut next = 0;
    while next < pointers.len() / POINTER.width {
        let index = next;
        next += 1;
        let block = POINTER.nth(index).get(pointers);
        if block == 0 {
            continue;
        }
        let span = POINTER.nth(index).span(start);
        let position = first + index as u64 * covered;
        walk.hole_until(position);
        if !walk.count_piece(span) {
            walk.lost_until(PAST_ANY_FILE);
            return;
        }
        if covered == 1 {
            let len = run_len(walk.geometry, pointers, index);
            walk.data(block, len as u64, span);
            next = index + len;
        } else if let Some((child, child_start)) = walk.enter(block, span) {
            let child_covered = covered / pointers_per_block(walk.geometry);
            map_array(walk, &child, child_start, position, child_covered);
        } else {
            walk.lost_until(position + covered);
        }
    }
}

/// How many pointers from `index` on name consecutive blocks of the volume. It is at least 1.
#[inline]
fn run_len(geometry: &ExtGeometry, pointers: &[u8], index: usize) -> usize {
    let first = POINTER.nth(index).get(pointers);
    let mut len = 1;
    loop {
        // A pointer past the end of the array reads as 0, which ends the run.
        let expected = first + len as u64;
        if POINTER.nth(index + len).get(pointers) != expected || expected >= geometry.blocks {
            return len;
        }
        len += 1;
    }
}

/// Reads a block that nothing owns as an indirect block, if it convincingly is one: distinct
/// other blocks of this volume, and then only zeros. A volume with extents has none to find.
pub fn parse_stray_indirect_block(
    geometry: &ExtGeometry,
    block: BlockId,
    bytes: &[u8],
) -> Option<Vec<BlockId>> {
    if geometry.incompat(incompat::EXTENTS) {
        return None;
    }
    let (words, _) = bytes.as_chunks();
    let listed: Vec<_> = words
        .iter()
        .map(|&word| BlockId(u32::from_le_bytes(word).into()))
        .take_while(|&other| other != block && (1..geometry.blocks).contains(&other.0))
        .collect();
    let rest = &words[listed.len()..];
    if listed.is_empty() || rest.iter().any(|&word| word != [0; 4]) {
        return None;
    }
    let distinct: HashSet<_> = listed.iter().collect();
    (distinct.len() == listed.len()).then_some(listed)
}
