//! Reads the directories of an earlier volume.
//!
//! A directory whose inode is left is read through it. The other blocks of entries are *loose*.
//! The first block of a directory still says which it is, in `.` and `..`. A later one gives only
//! names. Loose blocks may be out of date, so they name only what no inode's directory does.

use super::disk::{Disk, Layout, block_sizes};
use super::sightings::Sightings;
use crate::base::{Result, Runs, Span};
use crate::formats::ext::checksum;
use crate::formats::ext::directory::{DirectoryBlock, RawEntry, inline_blocks};
use crate::formats::ext::fields::{inline_directory, special_inode};
use crate::formats::ext::mapping::Storage;
use crate::formats::ext::volume::Ext;
use crate::model::{Content, Node, NodeId, NodeKind, Role};
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashMap};

pub struct OldEntry {
    /// `None` in a loose block that is not the first of its directory.
    pub directory: Option<u64>,
    pub name: Vec<u8>,
    pub kind: Option<NodeKind>,
    pub is_loose: bool,
}

/// What the directories of one volume say.
#[derive(Default)]
pub struct Names {
    /// The entries that name each inode.
    pub entries: BTreeMap<u64, Vec<OldEntry>>,
    /// What `..` says in each directory.
    pub parents: BTreeMap<u64, u64>,
}

/// The entries in use, if `bytes` is a sound block of a directory.
fn entries_of(bytes: &[u8]) -> Option<Vec<RawEntry<'_>>> {
    let block = DirectoryBlock {
        bytes,
        start: 0,
        index: None,
    };
    let is_sound = block.entries().all(|entry| entry.is_ok());
    is_sound.then(|| block.used_entries().collect())
}

/// The numbers of a directory and of its parent, if this is its first block.
pub fn dots_of(block: &[u8]) -> Option<(u64, u64)> {
    match entries_of(block)?[..] {
        [own, parent, ..] if own.name == b"." && parent.name == b".." => {
            Some((own.inode, parent.inode))
        }
        _ => None,
    }
}

fn is_child(entry: &RawEntry) -> bool {
    entry.inode >= special_inode::FIRST_ORDINARY && !matches!(entry.name, b"" | b"." | b"..")
}

impl Names {
    pub fn add_directory(
        &mut self,
        disk: &Disk,
        volume: &Ext,
        node: &Node,
        content: &Content,
    ) -> Result<()> {
        let own = node.id.0;
        if Storage::of(node) == Storage::Inline {
            let parent = inline_directory::PARENT.get(&node.raw);
            self.parents.insert(own, parent);
            for part in inline_blocks(node) {
                self.add_block(disk, part.bytes, Some(own), false)?;
            }
        }
        let seed = checksum::inode_seed(&volume.geometry, node);
        for block in content.blocks_as(&[Role::Data]) {
            disk.spend_bytes(volume.geometry.block_size)?;
            let Some(bytes) = disk.read_metadata(volume.geometry.block_span(block)) else {
                continue;
            };
            let is_own = seed.is_none_or(|seed| {
                checksum::directory_block(seed, &bytes).is_some_and(|sum| sum.holds(&bytes))
            });
            if is_own && dots_of(&bytes).is_none_or(|(number, _)| number == own) {
                self.add_block(disk, &bytes, Some(own), false)?;
            }
        }
        Ok(())
    }

    /// Adds the blocks that lie outside the `held` bytes, and agree with `kind_of` each inode.
    pub fn add_loose_blocks(
        &mut self,
        disk: &Disk,
        seen: &Sightings,
        layout: Layout,
        held: &Runs,
        kind_of: &dyn Fn(u64) -> Option<NodeKind>,
    ) -> Result<()> {
        let agrees = |entry: &RawEntry| {
            let both = entry.kind().zip(kind_of(entry.inode));
            both.is_none_or(|(stated, real)| stated == real)
        };
        for offset in loose_blocks(disk, seen, held) {
            disk.spend(1)?;
            let Some(bytes) = read_block(disk, offset, layout.block_size) else {
                continue;
            };
            let has_checksum = checksum::directory_block(0, &bytes).is_some();
            let own = dots_of(&bytes).map(|(own, _)| own);
            if (has_checksum || layout.seed.is_none())
                && own.is_none_or(|own| !self.parents.contains_key(&own))
                && entries_of(&bytes).is_some_and(|entries| entries.iter().all(agrees))
            {
                self.add_block(disk, &bytes, own, true)?;
            }
        }
        Ok(())
    }

    /// The names of a volume that has no inodes left. Only first blocks are taken, and only those
    /// with numbers that the present volume has never used: the others may be its own.
    pub fn without_inodes(disk: &Disk, seen: &Sightings) -> Result<Self> {
        let mut names = Self::default();
        let is_unused = |entry: &RawEntry| (disk.present.node)(NodeId(entry.inode)).is_none();
        for offset in loose_blocks(disk, seen, &Runs::default()) {
            disk.spend(1)?;
            let first_block = block_sizes().find_map(|block_size| {
                let bytes = read_block(disk, offset, block_size)?;
                Some((dots_of(&bytes)?.0, bytes))
            });
            let Some((own, bytes)) = first_block else {
                continue;
            };
            let mut entries = entries_of(&bytes).unwrap_or_default();
            entries.retain(is_child);
            let unused = entries.iter().filter(|entry| is_unused(entry)).count();
            if 2 * unused > entries.len() && !names.parents.contains_key(&own) {
                names.add_block(disk, &bytes, Some(own), true)?;
            }
        }
        Ok(names)
    }

    fn add_block(
        &mut self,
        disk: &Disk,
        bytes: &[u8],
        directory: Option<u64>,
        is_loose: bool,
    ) -> Result<()> {
        self.parents.extend(dots_of(bytes));
        for entry in entries_of(bytes).into_iter().flatten().filter(is_child) {
            disk.spend(1)?;
            let known = self.entries.entry(entry.inode).or_default();
            if is_loose && known.first().is_some_and(|first| !first.is_loose) {
                continue;
            }
            known.push(OldEntry {
                directory,
                name: entry.name.to_vec(),
                kind: entry.kind(),
                is_loose,
            });
        }
        Ok(())
    }
}

fn read_block(disk: &Disk, offset: u64, block_size: u64) -> Option<Vec<u8>> {
    offset
        .is_multiple_of(block_size)
        .then(|| disk.read(Span::new(offset, block_size)))?
}

fn loose_blocks(disk: &Disk, seen: &Sightings, held: &Runs) -> Vec<u64> {
    let is_loose = |&offset: &u64| {
        !seen.other_volumes.contains(offset)
            && disk
                .home_of(offset)
                .is_some_and(|home| !held.contains(home))
    };
    seen.directories.iter().copied().filter(is_loose).collect()
}

/// The type that an entry states for each inode, if it states one.
type StatedKinds = HashMap<u64, Option<NodeKind>>;

/// The inodes that any block of entries names, for each block size that has been asked about.
#[derive(Default)]
pub struct NamedInodes(BTreeMap<u64, StatedKinds>);

impl NamedInodes {
    pub fn at(&mut self, disk: &Disk, seen: &Sightings, block_size: u64) -> Result<&StatedKinds> {
        let unread = match self.0.entry(block_size) {
            Entry::Occupied(known) => return Ok(known.into_mut()),
            Entry::Vacant(unread) => unread,
        };
        let mut kinds = StatedKinds::new();
        for offset in loose_blocks(disk, seen, &Runs::default()) {
            let bytes = read_block(disk, offset, block_size).unwrap_or_default();
            let entries = entries_of(&bytes).unwrap_or_default();
            disk.spend(entries.len() as u64)?;
            kinds.extend(entries.iter().map(|entry| (entry.inode, entry.kind())));
        }
        Ok(unread.insert(kinds))
    }
}
