//! Makes a file of what stays in the data fork of a freed inode.
//!
//! The core no longer says how the fork is stored, so each form is tried in turn. The result is a
//! copy of the inode with its format, counts and size filled in again, which maps like any other.

use crate::base::Span;
use crate::formats::xfs::directory::INDEX_START;
use crate::formats::xfs::directory::short_form::ShortForm;
use crate::formats::xfs::disk::Disk;
use crate::formats::xfs::extents::{Branches, Extents};
use crate::formats::xfs::fields::*;
use crate::formats::xfs::inode::{self as inodes, FORK_UNIT, Fork};
use crate::formats::xfs::siblings::DEEPEST_TREE;
use crate::formats::xfs::structure::Structure;
use crate::model::{Content, Node, NodeId, NodeKind, NodeState, SIZE_GUESSED};

/// Fills in a freed inode's type and size, as far as its fork tells them.
pub fn revive(disk: &Disk, node: &mut Node) {
    inode::FORKOFF.put(&mut node.raw, 0);
    inode::FLAGS.put(&mut node.raw, 0);
    let fork = Fork::data(&disk.geometry, &node.raw);
    let bytes = fork.bytes(&node.raw).to_vec();
    if let Some((kind, len)) = local_content(disk, &bytes) {
        inode::FORMAT.put(&mut node.raw, fork_format::LOCAL);
        node.kind = kind;
        node.size = len as u64;
        return;
    }
    if let Some(fork_len) = find_root(disk, node.id, &bytes) {
        inode::FORMAT.put(&mut node.raw, fork_format::BTREE);
        if fork_len < bytes.len() {
            inode::FORKOFF.put(&mut node.raw, (fork_len / FORK_UNIT) as u64);
        }
    } else {
        inode::FORMAT.put(&mut node.raw, fork_format::EXTENTS);
        (fork.extent_count).put(&mut node.raw, count_extents(disk, &bytes));
    }
    // Whatever attributes it had are out of reach.
    inode::AFORMAT.put(&mut node.raw, fork_format::DEVICE);
    let extents = Extents::read(disk, node, &Fork::data(&disk.geometry, &node.raw));
    (fork.extent_count).put(&mut node.raw, extents.mappings.len() as u64);
    inode::NBLOCKS.put(&mut node.raw, extents.block_count());
    (node.kind, node.size) = kind_and_size(disk, node, &extents);
}

/// Says why a revived file cannot be relied on.
pub fn cast_doubt(node: &Node, content: &mut Content) {
    content.cast_doubt(match node.kind {
        NodeKind::Unknown => "deleting left nothing that leads to its data",
        NodeKind::File => SIZE_GUESSED,
        _ => "deleting wiped its type, which is guessed",
    });
}

/// The type and the length of a short form directory or a link's target.
fn local_content(disk: &Disk, fork: &[u8]) -> Option<(NodeKind, usize)> {
    let listing = ShortForm::new(&disk.geometry, fork);
    let may_be_directory =
        |parent: Node| parent.is_directory() || parent.state == NodeState::Deleted;
    if let Some(len) = listing.len()
        && inodes::read(disk, NodeId(listing.parent())).is_some_and(may_be_directory)
    {
        return Some((NodeKind::Directory, len));
    }
    // An extent starts with a zero byte, or with only its top bit set, and then another zero.
    let len = fork
        .iter()
        .position(u8::is_ascii_control)
        .unwrap_or(fork.len());
    (len > 0 && str::from_utf8(&fork[..len]).is_ok()).then_some((NodeKind::Symlink, len))
}

/// If the fork starts with the root of a tree, gives the length that the fork had. That decides
/// where the pointers are, so each is tried until one leads to a block of this inode's tree.
fn find_root(disk: &Disk, owner: NodeId, fork: &[u8]) -> Option<usize> {
    let level = tree_root::LEVEL.get(fork);
    let count = tree_root::NUMRECS.get(fork) as usize;
    if !(1..=DEEPEST_TREE).contains(&level) || count == 0 {
        return None;
    }
    let leads_to_child = |branches: Branches| {
        let block = disk.geometry.block_at(branches.pointer(0).get(fork))?;
        let span = disk.geometry.block_span(block);
        let child = disk.read_sound(span, Structure::ExtentTree, owner.0).ok()?;
        Some(count <= branches.capacity && long_block::LEVEL.get(&child) == level - 1)
    };
    let mut lengths = (FORK_UNIT..=fork.len()).rev().step_by(FORK_UNIT);
    let fork_len = lengths.find(|&len| leads_to_child(Branches::of_root(len)) == Some(true))?;
    // `forkoff` counts in units, which a whole fork of version 4 is not a multiple of.
    let rounded = fork_len.next_multiple_of(FORK_UNIT);
    Some(if fork_len == fork.len() {
        fork_len
    } else {
        rounded
    })
}

/// How many records from the start are possible extents, in order.
fn count_extents(disk: &Disk, fork: &[u8]) -> u64 {
    let mut mapped = 0;
    let follows = |record: &&[u8]| {
        let first = extent::STARTOFF.get(record);
        let count = extent::BLOCKCOUNT.get(record);
        let run = disk.geometry.run_at(extent::STARTBLOCK.get(record), count);
        let is_next = first >= mapped && run.is_some();
        mapped = first + count;
        is_next
    };
    fork.chunks_exact(EXTENT_LEN).take_while(follows).count() as u64
}

fn kind_and_size(disk: &Disk, node: &Node, extents: &Extents) -> (NodeKind, u64) {
    let geometry = &disk.geometry;
    let read_block = |logical: u64| {
        let spans = extents.spans_of(geometry, logical..logical + 1)?;
        disk.read(*spans.first()?)
    };
    let end_below = |limit: u64| {
        let mut mappings = extents.mappings.iter().rev();
        let last = mappings.find(|it| !it.is_unwritten && it.logical.start < limit);
        last.map_or(0, |last| last.logical.end)
    };
    let first_block = read_block(0).unwrap_or_default();
    match Structure::of(geometry, &first_block) {
        Some(Structure::WholeDirectory | Structure::Entries) => {
            let end = end_below(INDEX_START / geometry.block_size);
            return (NodeKind::Directory, end.saturating_mul(geometry.block_size));
        }
        Some(Structure::Target) if remote_stamp::OWNER.get(&first_block) == node.id.0 => {
            return (NodeKind::Symlink, remote_stamp::BYTES.get(&first_block));
        }
        _ => {}
    }
    let Some(last) = end_below(u64::MAX).checked_sub(1) else {
        return (NodeKind::Unknown, 0);
    };
    // The kernel fills the rest of a file's last block with zeros.
    let bytes = read_block(last).unwrap_or_default();
    let used = bytes.iter().rposition(|&byte| byte != 0);
    let used = used.map_or(geometry.block_size, |index| index as u64 + 1);
    let last_block = Span::new(last.saturating_mul(geometry.block_size), used);
    (NodeKind::File, last_block.end())
}
