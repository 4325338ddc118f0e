//! Finds inodes in the part of a table that its group's descriptor calls unused.
//!
//! `itable_unused` and the `inode_uninit` flag can hide real inodes. e2fsck moves the limit down
//! over deleted ones, and without a journal a new file can reach the disk before its descriptor
//! does. But mke2fs need not clear that part, so it may as well hold the inodes of an earlier
//! format, and on a large volume it is too long to read. See "Lazy Block Group Initialization" in
//! `blockgroup.rst`.
//!
//! So a hidden inode needs evidence that it belongs to this volume, and there are three kinds:
//!
//! 1. It was written since the volume was made. That is enough for a deleted inode. A live one
//!    also needs the volume to have been interrupted, or its descriptor would have caught up.
//! 2. The inode bitmap says that it is allocated.
//! 3. A directory names it. This takes a walk over every directory, so it is tried only if the
//!    first step met inodes that it could not accept, or the volume was interrupted.

use super::Inodes;
use crate::base::Runs;
use crate::formats::ext::bitmaps::Bitmaps;
use crate::formats::ext::directory::Directories;
use crate::formats::ext::fields::{MKFS_TIME, compat, group_desc, group_flag, state, superblock};
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::groups::Group;
use crate::formats::ext::mapping::Files;
use crate::model::{Content, Node, NodeId, NodeState, Report};
use std::collections::HashSet;

/// If the unused parts of all tables take no more bytes than this, they are read whole.
const READ_WHOLE_UP_TO: u64 = 16 << 20;
/// Otherwise each is read this many inodes at a time, until a step finds none of this volume's.
/// The kernel takes the lowest free inode first, so few can lie beyond that.
const INODES_PER_STEP: u64 = 32;
/// Bounds the walk over directories, since damage can make them all repeat the same blocks.
const MAX_DIRECTORY_BYTES: u64 = 1 << 30;
/// What each unit of [`Content::cost`] for mapping a directory takes from that bound.
const BYTES_PER_UNIT_OF_COST: u64 = 64;
/// Bounds the memory for the inodes that directories name.
const MAX_NAMED_INODES: usize = 1 << 20;

/// Returns the inodes outside [`Inodes::written_ranges`] that hold a file of this volume, live or
/// deleted. `has_unreplayed_journal` says that the journal holds changes which the tables lack.
pub fn find_hidden_inodes(files: Files, has_unreplayed_journal: bool) -> Runs {
    let inodes = files.inodes;
    let geometry = inodes.geometry();
    if !geometry.has_descriptor_checksums() {
        return Runs::default();
    }
    let mut search = HiddenInodeSearch {
        inodes,
        was_interrupted: has_unreplayed_journal || was_left_unclean(geometry),
        unused: inodes
            .groups
            .sound()
            .map(|group| group.unused_inodes(geometry))
            .collect(),
        found: Runs::default(),
    };
    let met_others = search.add_recent();
    search.add_allocated();
    if met_others || search.was_interrupted {
        search.add_named(files);
    }
    search.found
}

/// Whether the volume had errors, or was still mounted with no journal to protect it.
fn was_left_unclean(geometry: &ExtGeometry) -> bool {
    let flags = geometry.get(superblock::STATE);
    let was_mounted = flags & state::CLEAN == 0;
    flags & state::ERRORS != 0 || (was_mounted && !geometry.compat(compat::HAS_JOURNAL))
}

/// Whether a convincing inode was written since the volume was made.
fn is_from_this_format(geometry: &ExtGeometry, group: &Group, node: &Node) -> bool {
    if group_desc::FLAGS.get(&group.raw) & group_flag::ITABLE_ZEROED != 0 {
        return true;
    }
    let times = [node.times.deleted, node.times.changed, node.times.created];
    let latest = times.into_iter().flatten().map(|time| time.seconds).max();
    let last_written = latest.unwrap_or(i64::MIN);
    let made = MKFS_TIME.get(&geometry.raw).cast_signed();
    // A checksum rules out any earlier format but one with the same UUID, so with checksums the
    // very second of formatting counts too.
    if geometry.checksum_seed.is_some() {
        last_written >= made
    } else {
        last_written > made
    }
}

struct HiddenInodeSearch<'a> {
    inodes: Inodes<'a>,
    /// Whether descriptors may lag behind the inodes and directories.
    was_interrupted: bool,
    /// The inodes that sound descriptors call unused.
    unused: Runs,
    found: Runs,
}

impl HiddenInodeSearch<'_> {
    /// Adds the inodes whose times speak for them. Returns whether it met any others.
    fn add_recent(&mut self) -> bool {
        let inodes = self.inodes;
        let geometry = inodes.geometry();
        let unused_bytes = self.unused.count().saturating_mul(geometry.inode_size);
        let step = if unused_bytes <= READ_WHOLE_UP_TO {
            geometry.inodes_per_group
        } else {
            INODES_PER_STEP
        };
        let mut inodes_left = inodes.groups.blocks.image.len() / geometry.inode_size;
        let mut met_others = false;
        for group in inodes.groups.sound() {
            let mut rest = group.unused_inodes(geometry);
            while !rest.is_empty() && inodes_left > 0 {
                let ids = rest.start..rest.end.min(rest.start + step);
                rest.start = ids.end;
                inodes_left = inodes_left.saturating_sub(ids.end - ids.start);
                let mut met_recent = false;
                inodes.scan(ids, &mut |node| {
                    let is_recent = is_from_this_format(geometry, group, node);
                    met_recent |= is_recent;
                    if is_recent && (node.state == NodeState::Deleted || self.was_interrupted) {
                        self.found.insert_one(node.id.0);
                    } else {
                        met_others = true;
                    }
                });
                if !met_recent {
                    break;
                }
            }
        }
        met_others
    }

    fn add_allocated(&mut self) {
        let bitmaps = Bitmaps {
            groups: self.inodes.groups,
        };
        let allocated = bitmaps.allocated_inodes(&mut Report::muted());
        for ids in allocated.intersection(&self.unused).iter() {
            self.inodes
                .scan(ids, &mut |node| self.found.insert_one(node.id.0));
        }
    }

    /// Adds the inodes that a live directory names: live ones by an entry, and deleted ones by a
    /// removed entry. A hidden directory that turns up is searched in its turn.
    fn add_named(&mut self, files: Files) {
        let inodes = self.inodes;
        let blocks = inodes.groups.blocks;
        let directories = Directories { inodes };
        let mut pending = self.live_directories();
        let mut bytes_left = blocks.image.len().min(MAX_DIRECTORY_BYTES);
        let mut tried = HashSet::new();
        let mut content = Content::default();
        while bytes_left > 0
            && let Some(id) = pending.pop()
        {
            let Some(directory) = inodes.read(id) else {
                continue;
            };
            files.map(&directory, &mut content, &mut Report::muted());
            let mapping_cost = content.cost(&blocks.geometry.model);
            bytes_left = bytes_left
                .saturating_sub(content.stored_len())
                .saturating_sub(mapping_cost.saturating_mul(BYTES_PER_UNIT_OF_COST));

            directories.each_block(&directory, &content, &mut |block| {
                directories.entries_in(&directory, block, &mut Report::muted(), &mut |entry| {
                    let added = self.add_if_hidden(entry.node, NodeState::Live, &mut tried);
                    if added.is_some_and(|node| node.is_directory()) {
                        pending.push(entry.node);
                    }
                });
                directories.removed_entries_in(&directory, block, &mut |entry| {
                    self.add_if_hidden(entry.node, NodeState::Deleted, &mut tried);
                });
            });
        }
    }

    /// The live directories that are known so far.
    fn live_directories(&self) -> Vec<NodeId> {
        let mut directories = Vec::new();
        for ids in self.inodes.written_ranges().union(&self.found).iter() {
            self.inodes.scan(ids, &mut |node| {
                if node.state == NodeState::Live && node.is_directory() {
                    directories.push(node.id);
                }
            });
        }
        directories
    }

    /// Adds and returns an inode that is still hidden, if it is in `state`. `tried` holds the
    /// inodes that have been read, each with whether it was expected to be live.
    fn add_if_hidden(
        &mut self,
        id: NodeId,
        state: NodeState,
        tried: &mut HashSet<(NodeId, bool)>,
    ) -> Option<Node> {
        let is_hidden = self.unused.contains(id.0) && !self.found.contains(id.0);
        if !is_hidden || tried.len() == MAX_NAMED_INODES {
            return None;
        }
        let is_first_try = tried.insert((id, state == NodeState::Live));
        if !is_first_try {
            return None;
        }
        let node = self.inodes.read(id).filter(|node| node.state == state)?;
        self.found.insert_one(id.0);
        Some(node)
    }
}
