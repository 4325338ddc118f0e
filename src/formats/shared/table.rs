//! An inode table: records of one length, side by side, numbered in order.

use crate::base::{Runs, Span};
use crate::image::Image;
use crate::model::{Node, NodeId, NodeState};
use std::ops::Range;

/// Where a table is. It knows nothing of what its records hold.
#[derive(Clone, Debug, PartialEq)]
pub struct InodeTable {
    /// The offset of the first record.
    pub start: u64,
    pub record_len: u64,
    /// The numbers of its inodes.
    pub ids: Range<u64>,
}

impl InodeTable {
    /// The bytes of the whole table.
    pub fn span(&self) -> Span {
        Span::new(
            self.start,
            (self.ids.end - self.ids.start).saturating_mul(self.record_len),
        )
    }

    /// The bytes of an inode's record, if the table has that inode.
    pub fn span_of(&self, id: NodeId) -> Option<Span> {
        if !self.ids.contains(&id.0) {
            return None;
        }
        let skipped = (id.0 - self.ids.start).checked_mul(self.record_len)?;
        Some(Span::new(
            self.start.saturating_add(skipped),
            self.record_len,
        ))
    }

    /// The inode whose record holds `offset`.
    pub fn id_at(&self, offset: u64) -> Option<NodeId> {
        let index = offset.checked_sub(self.start)? / self.record_len;
        let id = self.ids.start.checked_add(index)?;
        self.ids.contains(&id).then_some(NodeId(id))
    }

    /// The numbers whose records the image holds whole, leaving out where it is sparse.
    pub fn present(&self, image: &Image) -> Runs {
        let room = image.len().saturating_sub(self.start) / self.record_len;
        let ids = self.ids.start..self.ids.end.min(self.ids.start + room);
        Self { ids, ..*self }.written(image)
    }

    /// The numbers whose records may be other than zeros.
    ///
    /// A header can claim far more inodes than a sparse image stores. This jumps over the image's
    /// holes, and takes a stride of records wherever there is data.
    pub fn written(&self, image: &Image) -> Runs {
        const STRIDE: u64 = 1 << 20;
        let mut written = Runs::default();
        let mut next = self.ids.start;
        while let Some(span) = self.span_of(NodeId(next))
            && let data = image.next_data(span.start)
            && data < image.len()
            && let Some(NodeId(first)) = self.id_at(data)
        {
            next = first
                .saturating_add(STRIDE.div_ceil(self.record_len))
                .min(self.ids.end);
            written.insert(first..next);
        }
        written
    }

    /// An inode's place and bytes, if the table has it and it can be read.
    pub fn read(&self, image: &Image, id: NodeId) -> Option<(Span, Vec<u8>)> {
        let span = self.span_of(id)?;
        Some((span, image.read(span.start, span.len as usize)?))
    }

    /// Implements [`crate::model::Volume::scan_nodes`] with one read. Records that are all zeros or
    /// unreadable never reach `parse`.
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

/// Whether every byte is 0. It has no branch within a chunk, so the compiler can vectorise it.
pub fn is_zeros(bytes: &[u8]) -> bool {
    bytes
        .chunks(64)
        .all(|chunk| chunk.iter().fold(0, |any, byte| any | byte) == 0)
}

/// The state of an inode in a format where deleting sets the link count to 0.
///
/// `raw` is the part of its record that is all zeros only if the inode was never used.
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
