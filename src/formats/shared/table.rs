//! An array of inodes.

use crate::base::{Runs, Span};
use crate::image::Image;
use crate::model::{Node, NodeId, NodeState};
use std::ops::Range;

#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    pub start: u64,
    pub record_len: u64,
    pub ids: Range<u64>,
}

impl Table {
    pub fn span(&self) -> Span {
        Span::new(
            self.start,
            (self.ids.end - self.ids.start).saturating_mul(self.record_len),
        )
    }

    pub fn span_of(&self, id: NodeId) -> Option<Span> {
        let skipped =
            id.0.checked_sub(self.ids.start)?
                .checked_mul(self.record_len)?;
        self.ids
            .contains(&id.0)
            .then(|| Span::new(self.start.saturating_add(skipped), self.record_len))
    }

    pub fn id_at(&self, offset: u64) -> Option<NodeId> {
        let id = self
            .ids
            .start
            .checked_add(offset.checked_sub(self.start)? / self.record_len)?;
        self.ids.contains(&id).then_some(NodeId(id))
    }

    /// The numbers whose records the image holds whole, leaving out where it is sparse.
    pub fn present(&self, image: &Image) -> Runs {
        let room = image.len().saturating_sub(self.start) / self.record_len;
        Self {
            ids: self.ids.start..self.ids.end.min(self.ids.start + room),
            ..*self
        }
        .written(image)
    }

    /// The numbers whose records may be other than zeros.
    pub fn written(&self, image: &Image) -> Runs {
        const STRIDE: u64 = 1 << 20;
        let (mut written, mut next) = (Runs::default(), self.ids.start);
        while let Some(span) = self.span_of(NodeId(next))
            && let data = image.next_data(span.start)
            && let Some(NodeId(first)) = self.id_at(data).filter(|_| data < image.len())
        {
            next = first
                .saturating_add(STRIDE.div_ceil(self.record_len))
                .min(self.ids.end);
            written.insert(first..next);
        }
        written
    }

    pub fn read(&self, image: &Image, id: NodeId) -> Option<(Span, Vec<u8>)> {
        let span = self.span_of(id)?;
        Some((span, image.read(span.start, span.len as usize)?))
    }

    /// [`crate::model::Volume::scan_nodes`], with one read.
    pub fn scan(
        &self,
        image: &Image,
        ids: Range<u64>,
        parse: impl Fn(NodeId, Span, Vec<u8>) -> Node,
        visit: &mut dyn FnMut(&Node),
    ) {
        let Some(first) = self.span_of(NodeId(ids.start)) else {
            return;
        };
        let mut bytes = vec![0; ((ids.end - ids.start) * self.record_len) as usize];
        let gaps = image.read_at(first.start, &mut bytes);
        for (index, raw) in (0..).zip(bytes.chunks_exact(self.record_len as usize)) {
            let span = Span::new(first.start + index * self.record_len, self.record_len);
            if is_zeros(raw) || gaps.iter().any(|gap| gap.span.intersection(span).is_some()) {
                continue;
            }
            let node = parse(NodeId(ids.start + index), span, raw.to_vec());
            if node.state != NodeState::Blank {
                visit(&node);
            }
        }
    }
}

pub fn is_zeros(bytes: &[u8]) -> bool {
    bytes
        .chunks(64)
        .all(|chunk| chunk.iter().fold(0, |any, byte| any | byte) == 0)
}

/// The state of an inode that counts its links, by `raw`: the part of its record that a used one never leaves empty.
pub fn state_by_links(raw: &[u8], links: u64) -> NodeState {
    match links {
        0 if is_zeros(raw) => NodeState::Blank,
        0 => NodeState::Deleted,
        _ => NodeState::Live,
    }
}

/// The record that a writer starts from: the node's own bytes, or zeros for a new one.
pub fn record_to_update(node: &Node, len: usize) -> Vec<u8> {
    let mut raw = node.raw.clone();
    raw.resize(len, 0);
    raw
}
