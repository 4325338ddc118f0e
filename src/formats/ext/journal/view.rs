//! The image as replay would leave it.
//!
//! Nothing is written, and no block is held in memory: a read of a replayed block is sent to its
//! copy in the journal.

use super::stale::BlockWrite;
use crate::base::Span;
use crate::formats::ext::fields::JOURNAL_MAGIC;
use crate::image::{Gap, Image, Source};
use std::collections::BTreeMap;

/// The stored image, with some blocks read from their copies in the journal.
pub struct ReplayedView {
    stored: Image,
    /// What holds the journal: `stored` too, or another device.
    pub log: Image,
    block_size: u64,
    /// By block of the volume.
    pub redirects: BTreeMap<u64, Redirect>,
}

/// Where a replayed block is read from.
#[derive(Clone, Copy)]
pub struct Redirect {
    /// The offset of its copy in [`ReplayedView::log`].
    pub offset: u64,
    /// Whether the journal's signature must be put back at its start.
    pub is_escaped: bool,
}

impl ReplayedView {
    /// A view in which nothing is replayed yet.
    pub fn new(stored: Image, log: Image, block_size: u64) -> Self {
        Self {
            stored,
            log,
            block_size,
            redirects: BTreeMap::new(),
        }
    }

    /// What a real replay would write.
    pub fn writes(&self) -> Vec<BlockWrite> {
        self.redirects
            .iter()
            .map(|(&block, redirect)| BlockWrite {
                block,
                source: (!redirect.is_escaped).then_some(redirect.offset),
            })
            .collect()
    }

    /// The replayed blocks that meet `span`, in order.
    fn redirects_in(&self, span: Span) -> impl Iterator<Item = (Span, Redirect)> {
        let size = self.block_size;
        let blocks = span.start / size..span.end().div_ceil(size);
        self.redirects
            .range(blocks)
            .map(move |(block, &redirect)| (Span::new(block * size, size), redirect))
    }

    /// Cuts the replayed blocks out of the stored image's gaps, since their copies stand in for
    /// them.
    fn without_replayed(&self, gaps: Vec<Gap>) -> Vec<Gap> {
        let mut left = Vec::new();
        for gap in gaps {
            let mut next = gap.span.start;
            for (block, _) in self.redirects_in(gap.span) {
                let span = Span::between(next, block.start);
                left.push(Gap { span, ..gap });
                next = block.end();
            }
            let span = Span::between(next, gap.span.end());
            left.push(Gap { span, ..gap });
        }
        left.retain(|gap| !gap.span.is_empty());
        left
    }
}

/// Puts the journal's signature back into `bytes`, which start `skipped` bytes into their block.
fn unescape(bytes: &mut [u8], skipped: usize) {
    let signature = (JOURNAL_MAGIC as u32).to_be_bytes();
    for (byte, restored) in bytes.iter_mut().zip(signature.into_iter().skip(skipped)) {
        *byte = restored;
    }
}

impl Source for ReplayedView {
    fn len(&self) -> u64 {
        self.stored.len()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        let wanted = Span::new(offset, buffer.len() as u64);
        let mut gaps = self.without_replayed(self.stored.read_at(offset, buffer));
        for (block, redirect) in self.redirects_in(wanted) {
            let Some(part) = block.intersection(wanted) else {
                continue;
            };
            let skipped = part.start - block.start;
            let bytes = &mut buffer[part.within(offset)];
            for gap in self.log.read_at(redirect.offset + skipped, bytes) {
                // To the reader, a gap in the copy is a gap in the block.
                let start = gap.span.start - redirect.offset + block.start;
                let span = Span::new(start, gap.span.len);
                gaps.push(Gap { span, ..gap });
            }
            if redirect.is_escaped {
                unescape(bytes, skipped as usize);
            }
        }
        gaps.sort_by_key(|gap| gap.span.start);
        gaps
    }

    fn known_gaps(&self) -> Vec<Gap> {
        self.without_replayed(self.stored.known_gaps())
    }

    fn doubt(&self) -> Option<&'static str> {
        self.stored.doubt().or(self.log.doubt())
    }

    fn next_data(&self, offset: u64) -> u64 {
        let mut replayed = self.redirects_in(Span::between(offset, self.len()));
        let next_replayed = replayed.next().map_or(u64::MAX, |(block, _)| block.start);
        next_replayed.min(self.stored.next_data(offset)).max(offset)
    }
}
