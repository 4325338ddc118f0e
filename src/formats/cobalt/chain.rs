//! Follows the chain of extension records that continues a node.
//!
//! Each record gives the id of the next, and the id of its node. See "ExtensionNode" in the
//! specification. Thanks to the second, the records beyond a break can still be found.

use super::fields::node;
use super::record::{REGION_HEADER_LEN, TreeRecord};
use crate::base::Span;
use crate::model::Problem;
use std::collections::{HashMap, HashSet};

/// Somewhere to look up records: the volume as it is, or as a writer has changed it.
pub trait RecordLookup {
    /// The record with this id, of either kind.
    fn record(&self, id: u64) -> Option<TreeRecord>;

    /// The extension records that name `owner`, and lie beyond a break in its chain.
    fn cut_off_from(&self, owner: u64) -> Vec<TreeRecord>;
}

/// Why a chain cannot be followed to its end.
pub struct ChainBreak {
    pub problem: Problem,
    pub span: Span,
    pub detail: String,
}

/// A node's extension records, as far as they lead.
#[derive(Default)]
pub struct ExtensionChain {
    pub records: Vec<TreeRecord>,
    pub broken: Option<ChainBreak>,
}

impl ExtensionChain {
    /// Follows the chain until its end, a loop, or a record that is missing or malformed.
    pub fn of(owner: &TreeRecord, lookup: &dyn RecordLookup) -> Self {
        let mut chain = Self::default();
        let mut visited = HashSet::new();
        let mut last = *owner;
        while let Some(id) = last.next() {
            let pointer = node::EXTENSION.span(last.offset);
            if !visited.insert(id) || id == owner.id() {
                let detail = format!("a link leads back to record {id}");
                return chain.broken_by(Problem::ChainLoop, pointer, detail);
            }
            let next = lookup.record(id);
            let Some(next) = next.filter(|next| next.can_extend(owner.id(), last.id())) else {
                let detail = format!("its extension record {id} is gone");
                return chain.broken_by(Problem::PointersInvalid, pointer, detail);
            };
            chain.records.push(next);
            if let Some(start) = next.regions().malformed_at {
                let span = Span::new(next.offset + start as u64, REGION_HEADER_LEN as u64);
                let detail = format!("its extension record {id} is malformed");
                return chain.broken_by(Problem::PointersInvalid, span, detail);
            }
            last = next;
        }
        chain
    }

    fn broken_by(mut self, problem: Problem, span: Span, detail: String) -> Self {
        self.broken = Some(ChainBreak {
            problem,
            span,
            detail,
        });
        self
    }
}

/// Puts the last piece of a broken chain in order, by working back from the record that ends it.
///
/// Unless exactly one of the records ends a chain, there is no telling, and the result is empty.
pub fn last_piece(cut_off: &[TreeRecord]) -> Vec<TreeRecord> {
    let ends = cut_off.iter().filter(|record| record.next().is_none());
    if ends.count() != 1 {
        return Vec::new();
    }
    let mut by_next: HashMap<_, _> = cut_off
        .iter()
        .map(|record| (record.next(), *record))
        .collect();
    let mut piece = Vec::new();
    let mut next = None;
    while let Some(record) = by_next.remove(&next)
        && record.regions().malformed_at.is_none()
    {
        next = Some(record.id());
        piece.push(record);
    }
    piece.reverse();
    piece
}
