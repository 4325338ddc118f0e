//! Walks an extent tree, which is how ext4 maps a file. See "Extent Tree" in `ifork.rst`.
//!
//! Each node is a header and a sorted array of entries. The root lies in the inode. At depth 0
//! the entries are extents, and above that each leads to a child. A child answers for the logical
//! blocks up to its next sibling's first, so a damaged node loses only that part of the file.

use super::walk::PointerWalk;
use crate::base::Span;
use crate::formats::ext::checksum;
use crate::formats::ext::fields::{
    EXTENT_CHILD, EXTENT_LEN, EXTENT_MAGIC, EXTENT_START, LOGICAL_BLOCKS, LONGEST_EXTENT, extent,
    extent_header, extent_idx, inode,
};
use crate::model::Problem;
use std::ops::Range;

/// No file needs a deeper tree, but splitting and removing extents can leave one.
const MAX_NEEDED_DEPTH: u64 = 5;
/// The kernel reads no deeper tree. This also bounds the recursion here.
const MAX_DEPTH: u64 = 32;

/// Maps the whole file, and returns how many blocks an extent tree can address.
pub fn map(walk: &mut PointerWalk) -> u64 {
    let root = inode::BLOCK.bytes(&walk.node.raw);
    let start = inode::BLOCK.span(walk.node.span.start).start;
    map_node(walk, root, start, None, LOGICAL_BLOCKS);
    LOGICAL_BLOCKS
}

/// Why a node's header is impossible, if it is.
fn header_fault(node: &[u8]) -> Option<&'static str> {
    let entries = extent_header::ENTRIES.get(node);
    let max = extent_header::MAX.get(node);
    if extent_header::MAGIC.get(node) != EXTENT_MAGIC {
        Some("an extent node lacks its signature")
    } else if entries > max || max == 0 || max as usize >= node.len() / EXTENT_LEN {
        Some("an extent node counts more entries than fit")
    } else if extent_header::DEPTH.get(node) > MAX_DEPTH {
        Some("the extent tree is too deep")
    } else {
        None
    }
}

/// Why a node cannot be followed, if it cannot.
fn node_fault(node: &[u8], expected_depth: Option<u64>) -> Option<&'static str> {
    let depth = extent_header::DEPTH.get(node);
    if let Some(fault) = header_fault(node) {
        Some(fault)
    } else if expected_depth.is_some_and(|expected| expected != depth) {
        Some("an extent node is at the wrong depth")
    } else if depth > 0 && extent_header::ENTRIES.get(node) == 0 {
        Some("an extent node has no children")
    } else {
        None
    }
}

/// Maps the logical blocks before `end` from the node at offset `start`. Only the root has no
/// `expected_depth`.
fn map_node(
    walk: &mut PointerWalk,
    node: &[u8],
    start: u64,
    expected_depth: Option<u64>,
    end: u64,
) {
    if let Some(fault) = node_fault(node, expected_depth) {
        walk.report_damage(Span::new(start, EXTENT_LEN as u64), fault);
        walk.lost_until(end);
        return;
    }
    let depth = extent_header::DEPTH.get(node);
    if expected_depth.is_none() && depth > MAX_NEEDED_DEPTH {
        walk.mapper
            .flag(Problem::Quirk, extent_header::DEPTH.span(start), || {
                format!("its extent tree has depth {depth}, which is more than any file needs")
            });
    }

    // The header is as long as an entry, so entries are counted from 1.
    let count = extent_header::ENTRIES.get(node) as usize;
    let entry_at = |index: usize| &node[EXTENT_LEN * index..][..EXTENT_LEN];
    // The gap after a damaged entry is what that entry should have mapped. It is no hole.
    let mut follows_damage = false;
    for index in 1..=count {
        let entry = entry_at(index);
        let span = Span::new(start + (EXTENT_LEN * index) as u64, EXTENT_LEN as u64);
        if !walk.count_piece(span) {
            walk.lost_until(end);
            return;
        }
        // Both kinds of entry start with their first logical block. A child maps at least that.
        let first = extent::BLOCK.get(entry);
        let len = if depth == 0 { extent_len(entry) } else { 1 };
        if first < walk.position || len == 0 || first + len > end {
            walk.report_damage(span, "an extent is empty or out of order");
            follows_damage = true;
            continue;
        }
        if follows_damage {
            walk.lost_until(first);
            follows_damage = false;
        }

        if depth == 0 {
            walk.hole_until(first);
            if is_unwritten(entry) {
                walk.unwritten(EXTENT_START.get(entry), len, span);
            } else {
                walk.data(EXTENT_START.get(entry), len, span);
            }
        } else {
            let sibling = (index < count).then(|| extent_idx::BLOCK.get(entry_at(index + 1)));
            let child_end = match sibling {
                Some(next) if next > first => next.min(end),
                _ => end,
            };
            map_child(
                walk,
                EXTENT_CHILD.get(entry),
                span,
                depth - 1,
                first..child_end,
            );
        }
    }
    if follows_damage {
        walk.lost_until(end);
    }
}

#[inline]
fn is_unwritten(entry: &[u8]) -> bool {
    extent::LEN.get(entry) > LONGEST_EXTENT
}

/// How many blocks an extent covers, written or not.
#[inline]
fn extent_len(entry: &[u8]) -> u64 {
    let stored = extent::LEN.get(entry);
    if is_unwritten(entry) {
        stored - LONGEST_EXTENT
    } else {
        stored
    }
}

/// Maps the node in `block`, to which its parent assigns the logical blocks in `range`.
fn map_child(walk: &mut PointerWalk, block: u64, pointer: Span, depth: u64, range: Range<u64>) {
    let Some((node, start)) = walk.enter(block, pointer) else {
        walk.hole_until(range.start);
        walk.lost_until(range.end);
        return;
    };
    if let Some(seed) = checksum::inode_seed(walk.geometry, walk.node)
        && let Some(expected) = checksum::extent_node(seed, &node)
        && !expected.holds(&node)
    {
        walk.mapper
            .flag(Problem::Checksum, expected.field.span(start), || {
                format!("block {block}, of its extent tree")
            });
        walk.mapper.doubt("the checksum of its extent tree fails");
    }

    // The parent repeats where its child starts. If they differ the child is followed, as e2fsck
    // follows it.
    let stated = range.start;
    let has_entries = header_fault(&node).is_none() && extent_header::ENTRIES.get(&node) > 0;
    let actual = if has_entries {
        extent::BLOCK.shifted(EXTENT_LEN).get(&node)
    } else {
        stated
    };
    if actual != stated {
        walk.mapper.flag(Problem::NodeInvalid, pointer, || {
            format!(
                "its extent index says that a node starts at block {stated}, \
                 and it starts at {actual}"
            )
        });
        walk.mapper.doubt("its extent tree contradicts itself");
    }
    walk.hole_until(stated.min(actual));
    map_node(walk, &node, start, Some(depth), range.end);
}
