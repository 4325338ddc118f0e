//! Reads the blocks of an earlier volume from under the present one, and maps its inodes.

use super::journal::OldJournal;
use super::over_budget;
use super::sightings::Sightings;
use crate::base::{Progress, Result, Runs, Span};
use crate::formats::earlier::Present;
use crate::formats::ext::fields::*;
use crate::formats::ext::geometry::{ExtGeometry, LARGEST_LOG_BLOCK_SIZE, SMALLEST_BLOCK_SIZE};
use crate::formats::ext::volume::Ext;
use crate::model::{Content, Node, NodeId, NodeState, Report};
use std::cell::Cell;

/// The work that is always allowed, in the units of [`Content::cost`].
const BUDGET_FLOOR: u64 = 1 << 22;
/// One more unit is allowed for so many bytes of the image.
const BYTES_PER_UNIT: u64 = 512;
/// Stands for the number of an inode that has lost its own. No special inode has it.
pub const UNNUMBERED: NodeId = NodeId(u32::MAX as u64);

/// Every size that a block can have, in ascending order.
pub fn block_sizes() -> impl Iterator<Item = u64> {
    (0..=LARGEST_LOG_BLOCK_SIZE).map(|log| SMALLEST_BLOCK_SIZE << log)
}

/// What tells one earlier volume from another.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Layout {
    pub block_size: u64,
    pub inode_size: u64,
    /// What its checksums start from, if it is known to have them.
    pub seed: Option<u32>,
}

pub struct Disk<'a> {
    pub present: &'a Present<'a>,
    pub journal: OldJournal,
    pub progress: &'a Progress,
    /// The bytes in which old structures are believed.
    legible: Runs,
    /// The bytes that may still be an old file's.
    pub surviving: Runs,
    /// How much more may be mapped and read. Stale pointers can repeat each other without end.
    budget: Cell<u64>,
}

impl<'a> Disk<'a> {
    pub fn new(present: &'a Present<'a>, seen: &Sightings, progress: &'a Progress) -> Self {
        let legible = present.free.union(&present.uncleared);
        Self {
            present,
            journal: OldJournal::read(present.image, &seen.journal),
            progress,
            surviving: legible.union(&present.doubtful),
            legible,
            budget: Cell::new(BUDGET_FLOOR + present.image.len() / BYTES_PER_UNIT),
        }
    }

    /// Counts work, and fails if there has been too much, or the job is cancelled.
    pub fn spend(&self, units: u64) -> Result<()> {
        let left = self.budget.get().checked_sub(units);
        self.budget.set(left.ok_or_else(over_budget)?);
        self.progress.advance(0)
    }

    /// Counts the work of going through so many bytes.
    pub fn spend_bytes(&self, len: u64) -> Result<()> {
        self.spend(len / BYTES_PER_UNIT)
    }

    /// Returns `None` if any of the bytes are overwritten.
    pub fn read(&self, span: Span) -> Option<Vec<u8>> {
        let run = self.legible.run_containing(span.start)?;
        if run.end < span.end() {
            return None;
        }
        self.present.image.read(span.start, span.len as usize)
    }

    /// Reads a block of metadata, or its last copy in the journal if it is overwritten.
    pub fn read_metadata(&self, home: Span) -> Option<Vec<u8>> {
        self.read(home)
            .or_else(|| self.read(self.journal.last_copy_of(home)?.span))
    }

    /// The offset of the block that the one at `offset` stands for. `None` if it is a copy, and
    /// [`Disk::read_metadata`] would give something better.
    pub fn home_of(&self, offset: u64) -> Option<u64> {
        let Some(copy) = self.journal.copy_at(offset) else {
            return (!self.journal.area.contains(offset)).then_some(offset);
        };
        let home = Span::new(copy.home, copy.span.len);
        let is_last = self.journal.last_copy_of(home)?.span.start == offset;
        (is_last && self.read(home).is_none()).then_some(copy.home)
    }

    /// A volume with this layout that fills the image. It can decode and map inodes, and nothing
    /// else, since it has no groups. `None` if the image is too small for one.
    pub fn volume(&self, layout: Layout, cluster_blocks: u64) -> Option<Ext> {
        use superblock::*;
        let image = self.present.image;
        let log_block = u64::from((layout.block_size / SMALLEST_BLOCK_SIZE).ilog2());
        let log_cluster = log_block + u64::from(cluster_blocks.ilog2());
        let first_block = u64::from(log_cluster == 0);
        let blocks = (image.len() / layout.block_size).min(BLOCKS_COUNT.max());
        let blocks_per_group = 8 * layout.block_size * cluster_blocks;
        let groups = blocks.checked_sub(first_block)?.div_ceil(blocks_per_group);
        let checksums = layout.seed.map_or(0, |_| ro_compat::METADATA_CSUM);
        let values = [
            (REV_LEVEL, 1),
            (LOG_BLOCK_SIZE, log_block),
            (LOG_CLUSTER_SIZE, log_cluster),
            (FIRST_DATA_BLOCK, first_block),
            (BLOCKS_COUNT, blocks),
            (BLOCKS_PER_GROUP, blocks_per_group),
            (INODE_SIZE, layout.inode_size),
            (FIRST_INO, special_inode::FIRST_ORDINARY),
            (INODES_PER_GROUP, special_inode::FIRST_ORDINARY),
            (INODES_COUNT, special_inode::FIRST_ORDINARY * groups),
            (CHECKSUM_SEED, layout.seed.unwrap_or(0).into()),
            (FEATURE_INCOMPAT, incompat::CSUM_SEED),
            (
                FEATURE_RO_COMPAT,
                ro_compat::HUGE_FILE | ro_compat::BIGALLOC | checksums,
            ),
        ];
        let mut raw = vec![0; SUPERBLOCK.len as usize];
        for (field, value) in values {
            field.put(&mut raw, value);
        }
        let geometry = ExtGeometry::parse(raw, SUPERBLOCK.start).ok()?;
        Some(Ext::new(image.clone(), geometry))
    }

    /// Maps an inode of `volume`, and doubts it if anything is wrong with its pointers.
    pub fn map(&self, volume: &Ext, node: &Node) -> Result<Content> {
        // A live inode would be looked up in the list of orphans, which this volume lacks.
        let node = Node {
            state: NodeState::Deleted,
            ..node.clone()
        };
        let read = |block| self.read_metadata(volume.geometry.block_span(block));
        let mut content = Content::default();
        let mut report = Report::muted();
        let files = volume.files();
        files.map_with(&node, &read, &mut content, &mut report);
        if report.problems() > 0 {
            content.cast_doubt("its inode or its pointers are damaged");
        }
        self.spend(content.cost(&volume.geometry.model))?;
        Ok(content)
    }
}
