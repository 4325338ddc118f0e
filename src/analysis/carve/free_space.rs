//! The space being carved: the blocks that nothing in use holds, and what each of them looks like.
//!
//! All free blocks are read once, on all cores. The later steps work from what is noted here, and
//! read again only the blocks of likely files.

use super::SECTOR;
use super::file_types::{self, FileType};
use crate::analysis::{Deleted, Survey};
use crate::base::{Progress, Result, Runs, Span};
use crate::formats::earlier;
use crate::image::Image;
use crate::model::{BlockId, Content, Geometry, Role, Stored, Volume};
use rayon::prelude::*;
use std::collections::HashMap;
use std::ops::Range;

/// Small enough to stay in a core's cache between being read and being classified.
const READ_LEN: u64 = 256 << 10;
/// How many reads are handed to the cores at a time.
const READS_PER_ROUND: usize = 1024;

/// A sector that ends in this many zeros, after data, is likely the last of a file.
const PADDING_ZEROS: usize = 4;
/// Bounds the walks where very many deleted files seem to start in one block.
const MAX_ENTRIES_AT_A_BLOCK: usize = 4;

/// A block that starts with the signature of a file type. It may do so by chance.
#[derive(Clone, Copy)]
pub struct SignatureHit {
    pub block: u64,
    pub file_type: &'static FileType,
}

/// A block's link to the next, in a format that chains its blocks.
#[derive(Clone, Copy)]
pub struct BlockLink {
    pub from: u64,
    pub to: u64,
}

/// Where a deleted file's own metadata puts it.
pub struct DeletedLayout {
    /// Its index in [`Deleted::items`].
    pub item: usize,
    pub size: u64,
    /// Up to the first byte that is not in a data block.
    pub runs: Vec<Range<u64>>,
    pub is_doubted: bool,
}

/// What the free blocks hold. Every list is in ascending order of blocks.
pub struct FreeSpace<'a> {
    volume: &'a dyn Volume,
    pub image: &'a Image,
    pub geometry: &'a Geometry,
    /// The blocks that are in the image, and that nothing in use holds.
    pub free: Runs,
    /// The blocks that deleted files hold.
    pub of_deleted_files: Runs,
    /// The blocks of those that are in no doubt, and have lost nothing.
    pub of_sure_files: Runs,
    /// The deleted files that start with a signature, by their first block.
    pub deleted_layouts: HashMap<u64, Vec<DeletedLayout>>,
    /// The free blocks that hold something other than zeros.
    pub nonzero: Runs,
    /// The free blocks that the format reads as lists of pointers.
    pub pointer_blocks: Runs,
    /// The free blocks in which the format sees inodes.
    pub node_blocks: Runs,
    /// The free bytes that look like structures of an earlier volume.
    pub earlier_signs: Runs,
    pub signatures: Vec<SignatureHit>,
    /// The signatures at the other sectors of blocks. Here and below, sectors count from the start
    /// of the first block.
    inner_signatures: Vec<SignatureHit>,
    /// The sectors that end as the last of a file does.
    pub padded_sectors: Runs,
    pub links: Vec<BlockLink>,
    /// The pointer blocks that no deleted file holds, by the block that their first pointer names.
    pub pointer_block_starting_with: HashMap<u64, u64>,
}

/// What one read has shown.
#[derive(Default)]
struct Classified {
    nonzero: Runs,
    node_blocks: Runs,
    earlier_signs: Runs,
    /// Each pointer block, with the block that its first pointer names.
    pointer_blocks: Vec<(u64, u64)>,
    signatures: Vec<SignatureHit>,
    inner_signatures: Vec<SignatureHit>,
    padded_sectors: Runs,
    links: Vec<BlockLink>,
}

impl<'a> FreeSpace<'a> {
    /// Reads and classifies every free block of the volume.
    pub fn scan(
        volume: &'a dyn Volume,
        survey: &Survey,
        deleted: &Deleted,
        progress: &Progress,
    ) -> Result<Self> {
        let geometry = &volume.summary().geometry;
        let in_image = Runs::of(geometry.blocks_under(Span::new(0, volume.image().len())));
        let unowned = survey.unowned_blocks(volume).intersection(&in_image);
        let free = unowned.without(&blocks_of(survey.mended_contents()));
        let mut space = Self::unread(volume, geometry, free);
        space.note_deleted_files(deleted);
        progress.begin("scanning free blocks", space.free.count());
        let mut next = 0;
        loop {
            let reads = space.plan_reads(next);
            let Some(end) = reads.last().map(|blocks| blocks.end) else {
                return Ok(space);
            };
            let round: Vec<Classified> = reads
                .into_par_iter()
                .map_init(Vec::new, |buffer, blocks| {
                    progress.advance(0)?;
                    Ok(space.classify(blocks, buffer))
                })
                .collect::<Result<_>>()?;
            for classified in round {
                space.record(classified);
            }
            progress.advance(space.free.count_within(next..end))?;
            next = end;
        }
    }

    fn unread(volume: &'a dyn Volume, geometry: &'a Geometry, free: Runs) -> Self {
        Self {
            volume,
            image: volume.image(),
            geometry,
            free,
            of_deleted_files: Runs::default(),
            of_sure_files: Runs::default(),
            deleted_layouts: HashMap::new(),
            nonzero: Runs::default(),
            pointer_blocks: Runs::default(),
            node_blocks: Runs::default(),
            earlier_signs: Runs::default(),
            signatures: Vec::new(),
            inner_signatures: Vec::new(),
            padded_sectors: Runs::default(),
            links: Vec::new(),
            pointer_block_starting_with: HashMap::new(),
        }
    }

    /// The volume's own blocks, which are those of the space unless it is
    /// [`FreeSpace::in_sectors`].
    pub fn volume_geometry(&self) -> &Geometry {
        &self.volume.summary().geometry
    }

    /// The geometry to carve in, if the volume's own would miss many files.
    ///
    /// A card that was formatted with other clusters than it had has files that start within them.
    pub fn finer_geometry(&self) -> Option<Geometry> {
        let is_unexplained = |hit: &&SignatureHit| {
            let span = self.span_of_sectors(hit.block..hit.block + 1);
            !self
                .of_deleted_files
                .contains(self.geometry.blocks_under(span).start)
        };
        let inner = self.inner_signatures.iter().filter(is_unexplained).count();
        let span = self.geometry.run_span(self.geometry.blocks.clone());
        let sectors = Geometry {
            block_word: "sector",
            ..Geometry::plain(span.start, SECTOR, 0..span.len / SECTOR)
        };
        (inner * 3 > self.signatures.len() && self.pointer_blocks.is_empty()).then_some(sectors)
    }

    /// The same space, in the blocks of [`FreeSpace::finer_geometry`].
    pub fn in_sectors<'b>(&'b self, sectors: &'b Geometry, deleted: &Deleted) -> FreeSpace<'b> {
        let sectors_of = |run| sectors.blocks_under(self.geometry.run_span(run));
        let free = self.free.iter().map(sectors_of).collect();
        let mut finer = FreeSpace::unread(self.volume, sectors, free);
        finer.nonzero = self.nonzero.iter().map(sectors_of).collect();
        finer.padded_sectors = self.padded_sectors.clone();
        finer.signatures = self.inner_signatures.clone();
        finer
            .signatures
            .extend(self.signatures.iter().map(|hit| SignatureHit {
                block: sectors_of(hit.block..hit.block + 1).start,
                ..*hit
            }));
        finer.signatures.sort_by_key(|hit| hit.block);
        finer.note_deleted_files(deleted);
        finer
    }

    pub fn span_of_sectors(&self, sectors: Range<u64>) -> Span {
        let offset_of = |sector: u64| self.geometry.origin.saturating_add(sector * SECTOR);
        Span::between(offset_of(sectors.start), offset_of(sectors.end))
    }

    /// Takes a new list of deleted files in place of the one that the scan had.
    pub fn note_deleted_files(&mut self, deleted: &Deleted) {
        let contents = || deleted.items().iter().map(|item| &item.content);
        let is_sure = |content: &&Content| content.doubt.is_none() && !content.has_lost_bytes();
        let volume_geometry = self.volume_geometry();
        let in_own_blocks = |blocks: Runs| -> Runs {
            let spans = blocks.iter().map(|run| volume_geometry.run_span(run));
            spans.map(|span| self.geometry.blocks_under(span)).collect()
        };
        let all = in_own_blocks(blocks_of(contents()));
        self.of_sure_files = in_own_blocks(blocks_of(contents().filter(is_sure)));
        self.of_deleted_files = all;
        self.deleted_layouts.clear();
        for (item, file) in deleted.items().iter().enumerate() {
            self.note_layout(item, file.node.size, &file.content);
        }
    }

    fn note_layout(&mut self, item: usize, size: u64, content: &Content) {
        let geometry = self.geometry;
        let in_blocks = content
            .extents
            .iter()
            .map_while(|extent| match extent.stored {
                Stored::Data(start) => Some(Span::new(start, extent.span.len)),
                _ => None,
            });
        let mut runs = in_blocks.map(|span| geometry.blocks_under(span)).peekable();
        let Some(first) = runs.peek().map(|run| run.start) else {
            return;
        };
        if self.next_signature(first) != first {
            return;
        }
        let known = self.deleted_layouts.entry(first).or_default();
        if known.len() < MAX_ENTRIES_AT_A_BLOCK {
            known.push(DeletedLayout {
                item,
                size,
                runs: runs.collect(),
                is_doubted: content.doubt.is_some(),
            });
        }
    }

    /// The block that a free block links to.
    pub fn link_from(&self, block: u64) -> Option<u64> {
        let index = self
            .links
            .binary_search_by_key(&block, |link| link.from)
            .ok()?;
        Some(self.links[index].to)
    }

    /// The blocks that one of [`FreeSpace::pointer_blocks`] points to, in order.
    pub fn pointers_in(&self, block: u64) -> Vec<u64> {
        let offset = self.geometry.offset_of(block);
        let Some(bytes) = self.image.read(offset, self.geometry.block_size as usize) else {
            return Vec::new();
        };
        let pointers = self
            .volume
            .remnants()
            .stray_pointers(BlockId(block), &bytes)
            .unwrap_or_default();
        pointers.into_iter().map(|pointer| pointer.0).collect()
    }

    /// The first block from `from` that starts with a signature, or `u64::MAX` if none does.
    pub fn next_signature(&self, from: u64) -> u64 {
        let index = self.signatures.partition_point(|hit| hit.block < from);
        self.signatures.get(index).map_or(u64::MAX, |hit| hit.block)
    }

    /// Those of `blocks` that start with a signature.
    pub fn signatures_in(&self, blocks: Range<u64>) -> impl Iterator<Item = u64> {
        let first = self
            .signatures
            .partition_point(|hit| hit.block < blocks.start);
        let later = self.signatures[first..].iter().map(|hit| hit.block);
        later.take_while(move |&block| block < blocks.end)
    }

    /// The next runs of free blocks to read, from block `from`. Holes in the image are left out.
    fn plan_reads(&self, mut from: u64) -> Vec<Range<u64>> {
        let blocks_per_read = READ_LEN.div_ceil(self.geometry.block_size);
        let mut reads = Vec::new();
        while reads.len() < READS_PER_ROUND
            && let Some(run) = self.free.within(from..u64::MAX).next()
        {
            let data = self.image.next_data(self.geometry.offset_of(run.start));
            if data >= self.image.len() {
                break;
            }
            let Some(BlockId(first)) = self.geometry.block_at(data) else {
                break;
            };
            let end = first.saturating_add(blocks_per_read).min(run.end);
            if first < end {
                reads.push(first..end);
            }
            from = end.max(first);
        }
        reads
    }

    fn classify(&self, blocks: Range<u64>, buffer: &mut Vec<u8>) -> Classified {
        let span = self.geometry.run_span(blocks.clone());
        buffer.resize(buffer.len().max(span.len as usize), 0);
        let buffer = &mut buffer[..span.len as usize];
        // A gap reads as zeros, which start no file. Whoever reads a carved file learns of its
        // gaps.
        let _gaps = self.image.read_at(span.start, buffer);

        let remnants = self.volume.remnants();
        let mut found = Classified::default();
        for (block, bytes) in blocks.zip(buffer.chunks_exact(self.geometry.block_size as usize)) {
            if is_zeros(bytes) {
                continue;
            }
            found.nonzero.insert_one(block);
            if remnants.holds_stray_nodes(bytes) {
                found.node_blocks.insert_one(block);
            }
            let offset = self.geometry.offset_of(block);
            earlier::note_signs(offset, bytes, &mut found.earlier_signs);
            if let Some(file_type) = file_types::recognise(bytes) {
                found.signatures.push(SignatureHit { block, file_type });
            } else if let Some(pointers) = remnants.stray_pointers(BlockId(block), bytes)
                && let Some(first) = pointers.first()
            {
                found.pointer_blocks.push((block, first.0));
            }
            self.classify_sectors(offset, bytes, &mut found);
            if let Some(link) = self.geometry.link
                && let to @ 1.. = link.get(bytes)
            {
                found.links.push(BlockLink { from: block, to });
            }
        }
        found
    }

    /// Looks at each sector of the block at `offset`, if blocks are made of whole sectors.
    #[inline]
    fn classify_sectors(&self, offset: u64, block: &[u8], found: &mut Classified) {
        if !self.geometry.payload.is_multiple_of(SECTOR) || self.geometry.link.is_some() {
            return;
        }
        let first = (offset - self.geometry.origin) / SECTOR;
        for (sector, bytes) in (first..).zip(block.as_chunks::<{ SECTOR as usize }>().0) {
            if bytes.ends_with(&[0; PADDING_ZEROS]) && !is_zeros(bytes) {
                found.padded_sectors.insert_one(sector);
            }
            if sector > first
                && let Some(file_type) = file_types::recognise(bytes)
            {
                found.inner_signatures.push(SignatureHit {
                    block: sector,
                    file_type,
                });
            }
        }
    }

    /// Must be called in ascending order of blocks.
    fn record(&mut self, found: Classified) {
        for run in found.nonzero.iter() {
            self.nonzero.insert(run);
        }
        for run in found.node_blocks.iter() {
            self.node_blocks.insert(run);
        }
        for run in found.earlier_signs.iter() {
            self.earlier_signs.insert(run);
        }
        self.signatures.extend(found.signatures);
        self.inner_signatures.extend(found.inner_signatures);
        for run in found.padded_sectors.iter() {
            self.padded_sectors.insert(run);
        }
        self.links.extend(found.links);
        for (block, first) in found.pointer_blocks {
            self.pointer_blocks.insert_one(block);
            if self.of_deleted_files.contains(block) {
                continue;
            }
            // Formats put pointers close to their data, so of two stale pointer blocks the nearer
            // is the likelier.
            let known = self
                .pointer_block_starting_with
                .entry(first)
                .or_insert(block);
            if block.abs_diff(first) < known.abs_diff(first) {
                *known = block;
            }
        }
    }
}

/// The blocks that these files hold, apart from spare ones.
fn blocks_of<'a>(contents: impl Iterator<Item = &'a Content>) -> Runs {
    contents
        .flat_map(|content| &content.block_runs)
        .filter(|run| run.role != Role::Spare)
        .map(|run| run.blocks.clone())
        .collect()
}

/// Compares slices, which is much faster than testing each byte.
fn is_zeros(bytes: &[u8]) -> bool {
    static ZEROS: [u8; 1024] = [0; _];
    bytes
        .chunks(ZEROS.len())
        .all(|chunk| chunk == &ZEROS[..chunk.len()])
}
