//! One pass over the blocks that nothing in use holds, on all cores.

use super::kinds::{self, Kind};
use crate::analysis::{Deleted, Survey};
use crate::base::{Progress, Result, Runs, Span};
use crate::image::Image;
use crate::model::{BlockId, Content, Geometry, Role, Volume};
use rayon::prelude::*;
use std::collections::HashMap;
use std::ops::Range;

/// Small enough to stay in a core's cache between the read and the look.
const READ_LEN: u64 = 256 << 10;
/// How many reads are handed to the cores at a time.
const READS_PER_ROUND: usize = 1024;

/// A block that starts with a signature.
#[derive(Clone, Copy)]
pub struct Start {
    pub block: u64,
    pub kind: &'static Kind,
}

/// What the free blocks hold. Every list is in ascending order.
pub struct Ground<'a> {
    pub volume: &'a dyn Volume,
    pub image: &'a Image,
    pub geometry: &'a Geometry,
    /// In the image, and held by nothing in use.
    pub free: Runs,
    /// Held by deleted files.
    pub claimed: Runs,
    /// Free, with something other than zeros.
    pub filled: Runs,
    /// Free, and read by the format as lists of pointers.
    pub pointers: Runs,
    pub starts: Vec<Start>,
    /// Each free block that links to another, with that other's number.
    pub links: Vec<(u64, u64)>,
    /// For a block that is first in a list which no deleted file holds, the block of that list.
    pub list_of: HashMap<u64, u64>,
}

#[derive(Default)]
struct Seen {
    filled: Runs,
    lists: Vec<(u64, u64)>,
    starts: Vec<Start>,
    links: Vec<(u64, u64)>,
}

impl<'a> Ground<'a> {
    pub fn scan(
        volume: &'a dyn Volume,
        survey: &Survey,
        deleted: &Deleted,
        progress: &Progress,
    ) -> Result<Self> {
        let (image, geometry) = (volume.image(), &volume.summary().geometry);
        let mended = survey.mended_contents();
        let present = Runs::of(geometry.blocks_under(Span::new(0, image.len())));
        let mut ground = Self {
            volume,
            image,
            geometry,
            free: survey
                .unowned_blocks(volume)
                .intersection(&present)
                .without(&blocks_of(mended)),
            claimed: blocks_of(deleted.items().iter().map(|item| &item.content)),
            filled: Runs::default(),
            pointers: Runs::default(),
            starts: Vec::new(),
            links: Vec::new(),
            list_of: HashMap::new(),
        };
        progress.begin("scanning free blocks", ground.free.count());
        let mut next = 0;
        loop {
            let reads = ground.plan_reads(next);
            let Some(end) = reads.last().map(|blocks| blocks.end) else {
                return Ok(ground);
            };
            let seen: Vec<Seen> = reads
                .into_par_iter()
                .map_init(Vec::new, |buffer, blocks| {
                    progress.advance(0).map(|()| ground.look(blocks, buffer))
                })
                .collect::<Result<_>>()?;
            seen.into_iter().for_each(|seen| ground.absorb(seen));
            progress.advance(ground.free.count_within(next..end))?;
            next = end;
        }
    }

    /// The block that a free block links to.
    pub fn link_from(&self, block: u64) -> Option<u64> {
        self.links
            .binary_search_by_key(&block, |link| link.0)
            .ok()
            .map(|index| self.links[index].1)
    }

    /// The blocks that a block of [`Ground::pointers`] lists.
    pub fn listed_in(&self, block: u64) -> Vec<u64> {
        let bytes = self.image.read(
            self.geometry.offset_of(block),
            self.geometry.block_size as usize,
        );
        let listed = bytes.and_then(|bytes| {
            self.volume
                .remnants()
                .stray_pointers(BlockId(block), &bytes)
        });
        listed
            .unwrap_or_default()
            .into_iter()
            .map(|listed| listed.0)
            .collect()
    }

    /// The next runs of free blocks to read, from block `from`, leaving out where the image is sparse.
    fn plan_reads(&self, mut from: u64) -> Vec<Range<u64>> {
        let (geometry, mut reads) = (self.geometry, Vec::new());
        while reads.len() < READS_PER_ROUND
            && let Some(run) = self.free.within(from..u64::MAX).next()
        {
            let data = self.image.next_data(geometry.offset_of(run.start));
            let Some(BlockId(first)) = geometry.block_at(data).filter(|_| data < self.image.len())
            else {
                break;
            };
            from = first
                .saturating_add(READ_LEN.div_ceil(geometry.block_size))
                .min(run.end)
                .max(first);
            reads.extend(Some(first..from).filter(|blocks| !blocks.is_empty()));
        }
        reads
    }

    fn look(&self, blocks: Range<u64>, buffer: &mut Vec<u8>) -> Seen {
        let (geometry, span, mut seen) = (
            self.geometry,
            self.geometry.run_span(blocks.clone()),
            Seen::default(),
        );
        buffer.resize(buffer.len().max(span.len as usize), 0);
        let buffer = &mut buffer[..span.len as usize];
        // Zeros start nothing here, and whoever reads a find later learns of the gaps in it.
        let _gaps = self.image.read_at(span.start, buffer);
        for (block, bytes) in blocks.zip(buffer.chunks_exact(geometry.block_size as usize)) {
            if is_zeros(bytes) {
                continue;
            }
            seen.filled.insert_one(block);
            if let Some(kind) = kinds::recognise(bytes) {
                seen.starts.push(Start { block, kind });
            } else if let Some(listed) =
                self.volume.remnants().stray_pointers(BlockId(block), bytes)
            {
                seen.lists
                    .extend(listed.first().map(|first| (block, first.0)));
            }
            seen.links.extend(
                geometry
                    .link
                    .map(|link| (block, link.get(bytes)))
                    .filter(|&(_, next)| next != 0),
            );
        }
        seen
    }

    fn absorb(&mut self, seen: Seen) {
        seen.filled.iter().for_each(|run| self.filled.insert(run));
        self.starts.extend(seen.starts);
        self.links.extend(seen.links);
        for (block, first) in seen.lists {
            self.pointers.insert_one(block);
            if !self.claimed.contains(block) {
                // Formats put a list close to its data, so of two stale ones the nearer is the likelier.
                let known = self.list_of.entry(first).or_insert(block);
                *known = std::cmp::min_by_key(*known, block, |list| list.abs_diff(first));
            }
        }
    }
}

fn blocks_of<'a>(contents: impl Iterator<Item = &'a Content>) -> Runs {
    let block_runs = contents.flat_map(|content| &content.block_runs);
    block_runs
        .filter(|held| held.role != Role::Spare)
        .map(|held| held.blocks.clone())
        .collect()
}

fn is_zeros(bytes: &[u8]) -> bool {
    static ZEROS: [u8; 1024] = [0; _];
    bytes
        .chunks(ZEROS.len())
        .all(|chunk| chunk == &ZEROS[..chunk.len()])
}
