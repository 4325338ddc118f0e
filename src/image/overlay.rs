//! Lays replacement bytes over an image, without touching it.

use super::{Gap, Image, Source};
use crate::base::Span;
use std::collections::BTreeMap;
use std::sync::Arc;

/// An image with some of its bytes replaced in memory. Replacements past its end make it longer.
#[derive(Clone)]
pub struct Overlay {
    base: Image,
    len: u64,
    /// Disjoint, by start offset. Clones share the bytes.
    pieces: BTreeMap<u64, Arc<[u8]>>,
}

impl Overlay {
    pub fn new(base: Image) -> Self {
        Self {
            len: base.len(),
            base,
            pieces: BTreeMap::new(),
        }
    }

    /// Puts `bytes` at `offset`. Of earlier pieces, only the parts outside them are kept.
    pub fn replace(&mut self, offset: u64, bytes: &[u8]) {
        let span = Span::new(offset, bytes.len() as u64);
        let covered: Vec<_> = self
            .pieces_in(span)
            .map(|(piece, old)| (piece, Arc::clone(old)))
            .collect();
        for (piece, old) in covered {
            self.pieces.remove(&piece.start);
            let before = Span::between(piece.start, span.start);
            let after = Span::between(span.end(), piece.end());
            for kept in [before, after] {
                if !kept.is_empty() {
                    let kept_bytes = &old[kept.within(piece.start)];
                    self.pieces.insert(kept.start, kept_bytes.into());
                }
            }
        }
        self.pieces.insert(offset, bytes.into());
        self.len = self.len.max(span.end());
    }

    /// The replaced pieces that meet `span`, whole and in ascending order.
    pub fn pieces_in(&self, span: Span) -> impl Iterator<Item = (Span, &Arc<[u8]>)> {
        // The piece that starts last before the span may reach into it.
        let preceding = self.pieces.range(..=span.start).next_back();
        let first = preceding.map_or(span.start, |(&start, _)| start);
        self.pieces
            .range(first..span.end())
            .map(|(&start, bytes)| (Span::new(start, bytes.len() as u64), bytes))
            .filter(move |(piece, _)| piece.end() > span.start)
    }

    /// What is left of the base's gaps: neither replaced, nor in the part by which the image has
    /// grown.
    fn uncovered(&self, gaps: Vec<Gap>) -> Vec<Gap> {
        let mut left = Vec::new();
        for gap in gaps {
            let mut next = gap.span.start;
            for (piece, _) in self.pieces_in(gap.span) {
                left.push(Gap {
                    span: Span::between(next, piece.start.min(self.base.len())),
                    ..gap
                });
                next = piece.end();
            }
            left.push(Gap {
                span: Span::between(next, gap.span.end().min(self.base.len())),
                ..gap
            });
        }
        left.retain(|gap| !gap.span.is_empty());
        left
    }
}

impl Source for Overlay {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        let gaps = self.base.read_at(offset, buffer);
        let wanted = Span::new(offset, buffer.len() as u64);
        for (piece, bytes) in self.pieces_in(wanted) {
            if let Some(shared) = piece.intersection(wanted) {
                buffer[shared.within(offset)].copy_from_slice(&bytes[shared.within(piece.start)]);
            }
        }
        self.uncovered(gaps)
    }

    fn known_gaps(&self) -> Vec<Gap> {
        self.uncovered(self.base.known_gaps())
    }

    fn doubt(&self) -> Option<&'static str> {
        self.base.doubt()
    }

    fn is_hole(&self, span: Span) -> bool {
        self.pieces_in(span).next().is_none() && self.base.is_hole(span)
    }

    fn next_data(&self, offset: u64) -> u64 {
        let replaced = self
            .pieces_in(Span::between(offset, self.len))
            .next()
            .map_or(self.len, |(piece, _)| piece.start);
        replaced.min(self.base.next_data(offset)).max(offset)
    }
}
