//! Finds inodes in the part of a table that its group's descriptor calls unused.
//!
//! `itable_unused` and the `inode_uninit` flag can hide real inodes. e2fsck moves the limit down over deleted ones, and
//! without a journal a new file can reach the disk before its descriptor does. But mke2fs need not clear that part, so
//! it may as well hold the inodes of an earlier format, and on a large volume it is too long to read.
//! See "Lazy Block Group Initialization" in the kernel's `filesystems/ext4/blockgroup.rst`.

use super::bitmaps::BitmapKind;
use super::fields::{MKFS_TIME, compat, descriptor, group_flag, state, superblock};
use super::groups::{Group, Trust};
use super::journal::Replay;
use super::volume::Ext;
use crate::base::Runs;
use crate::model::{Content, Node, NodeState, Report, StoredEntry};
use std::collections::HashSet;
use std::ops::Range;

/// If the unused parts of all tables are no longer than this, they are read whole.
const READ_WHOLE_UP_TO: u64 = 16 << 20;
/// Otherwise each is read until this many inodes in a row are not this volume's, since the lowest free is used first.
const INODES_PER_STEP: u64 = 32;
/// Bounds the search through directories, which damage can make repeat the same blocks without end.
const MOST_DIRECTORY_BYTES: u64 = 1 << 30;
const BYTES_PER_UNIT_OF_COST: u64 = 64;
const MOST_NAMED_INODES: usize = 1 << 20;

impl Ext {
    /// The inodes outside [`Ext::written_ranges`] that hold a file of this volume, live or deleted.
    ///
    /// One counts if the bitmap marks it or a directory names it. Failing that, it must show that it is not from an
    /// earlier format, and a live one counts only if the volume was left in the middle of its work.
    pub fn hidden_inodes(&self) -> &Runs {
        self.hidden_inodes.get_or_init(|| {
            let mut found = Runs::default();
            if !self.geometry.seals_descriptors() {
                return found;
            }
            let unused: Runs = self
                .sound_groups()
                .map(|group| self.unused_part(group))
                .collect();
            let has_strays = self.probe_unused_parts(unused.count(), &mut found);
            for marked in self
                .read_marks(BitmapKind::Inodes, &mut Report::muted())
                .intersection(&unused)
                .iter()
            {
                self.inodes()
                    .scan(marked, &mut |node| found.insert_one(node.id.0));
            }
            if has_strays || self.was_interrupted() {
                self.add_named_inodes(&unused, &mut found);
            }
            found
        })
    }

    fn sound_groups(&self) -> impl Iterator<Item = &Group> {
        self.groups()
            .all()
            .filter(|group| group.trust == Trust::Sound)
    }

    pub fn unused_part(&self, group: &Group) -> Range<u64> {
        let all = self.geometry.inodes_of(group.number);
        all.start + group.written_inodes(&self.geometry)..all.end
    }

    /// Whether descriptors may lag behind the inodes and directories.
    fn was_interrupted(&self) -> bool {
        let left = self.geometry.get(superblock::STATE);
        let was_mounted = left & state::CLEAN == 0 && !self.geometry.compat(compat::HAS_JOURNAL);
        was_mounted || left & state::ERRORS != 0 || self.replay == Replay::Left
    }

    /// Adds the inodes that count by themselves. Says whether it met others, which need a name to count.
    fn probe_unused_parts(&self, unused_count: u64, found: &mut Runs) -> bool {
        let is_small = unused_count.saturating_mul(self.geometry.inode_size) <= READ_WHOLE_UP_TO;
        let step = if is_small {
            self.geometry.inodes_per_group
        } else {
            INODES_PER_STEP
        };
        let was_interrupted = self.was_interrupted();
        let mut room = self.image.len() / self.geometry.inode_size;
        let mut has_strays = false;
        for group in self.sound_groups() {
            let mut rest = self.unused_part(group);
            let mut goes_on = true;
            while goes_on && !rest.is_empty() && room > 0 {
                let ids = rest.start..rest.end.min(rest.start + step);
                rest.start = ids.end;
                room = room.saturating_sub(ids.end - ids.start);
                goes_on = false;
                self.inodes().scan(ids, &mut |node| {
                    let is_own = self.is_from_this_format(node, group);
                    let is_deleted = node.state == NodeState::Deleted;
                    goes_on |= is_own;

                    if is_own && (is_deleted || was_interrupted) {
                        found.insert_one(node.id.0);
                    } else {
                        has_strays = true;
                    }
                });
            }
        }
        has_strays
    }

    /// Whether a well-formed inode, whose checksum holds if it has one, was written since the volume was made.
    fn is_from_this_format(&self, node: &Node, group: &Group) -> bool {
        if descriptor::FLAGS.get(&group.raw) & group_flag::ITABLE_ZEROED != 0 {
            return true;
        }
        let times = [node.times.deleted, node.times.changed, node.times.created];
        let last_written = times
            .into_iter()
            .flatten()
            .map(|time| time.seconds)
            .max()
            .unwrap_or(i64::MIN);
        let made = MKFS_TIME.get(&self.geometry.raw).cast_signed();
        // A checksum rules out any earlier format but one with the same UUID.
        if self.geometry.seed.is_some() {
            last_written >= made
        } else {
            last_written > made
        }
    }

    /// Adds the inodes among `unused` that a live directory names: live ones by an entry, deleted ones by a removed entry.
    fn add_named_inodes(&self, unused: &Runs, found: &mut Runs) {
        let mut directories = Vec::new();
        for ids in self.inodes().written_ranges().union(found).iter() {
            self.inodes().scan(ids, &mut |node| {
                if node.state == NodeState::Live && node.is_directory() {
                    directories.push(node.id);
                }
            });
        }
        let mut bytes_left = self.image.len().min(MOST_DIRECTORY_BYTES);
        let mut tried = HashSet::new();
        let mut content = Content::default();
        while let Some(id) = directories.pop().filter(|_| bytes_left > 0) {
            let Some(directory) = self.inodes().read(id) else {
                continue;
            };
            self.files().map_with(
                &directory,
                &|block| self.read_block(block),
                &mut content,
                &mut Report::muted(),
            );
            let mapping_cost = content
                .cost(&self.summary.geometry)
                .saturating_mul(BYTES_PER_UNIT_OF_COST);
            bytes_left = bytes_left
                .saturating_sub(content.stored_len())
                .saturating_sub(mapping_cost);
            let mut follow = |entry: StoredEntry, state: NodeState| {
                let is_hidden = unused.contains(entry.node.0) && !found.contains(entry.node.0);
                if !is_hidden
                    || tried.len() == MOST_NAMED_INODES
                    || !tried.insert((entry.node, state == NodeState::Live))
                {
                    return;
                }
                if let Some(node) = self
                    .inodes()
                    .read(entry.node)
                    .filter(|node| node.state == state)
                {
                    found.insert_one(node.id.0);
                    directories.extend(
                        (node.is_directory() && state == NodeState::Live).then_some(node.id),
                    );
                }
            };
            self.directories()
                .each_block(&directory, &content, &mut |page| {
                    self.directories().entries_in(
                        &directory,
                        page,
                        &mut Report::muted(),
                        &mut |entry| follow(entry, NodeState::Live),
                    );
                    self.directories()
                        .removed_entries_in(&directory, page, &mut |entry| {
                            follow(entry, NodeState::Deleted)
                        });
                });
        }
    }
}
