//! Turns the clusters of a file that is in use into its extents.

use super::table::Chain;
use super::{ChainEnd, FileFields, Heap};
use crate::base::Span;
use crate::model::{Content, Mapper, Node, Report, Stored};
use std::ops::Range;

/// Describes a file by its chain, or by a guess where that is wiped.
pub fn map_file(
    heap: &Heap,
    fields: &FileFields,
    node: &Node,
    content: &mut Content,
    report: &mut Report,
) {
    let clusters = heap.clusters_of(fields);
    let mut mapper = Mapper::new(&heap.geometry, node, content, report);
    for run in &clusters.chain.runs {
        mapper.data(run.start, run.end - run.start, node.span);
    }
    if let Some(fault) = heap.fault_in(&clusters, node.span) {
        mapper.break_off(fault.problem, fault.span, || fault.detail);
    }
    let missing = heap.clusters_for(mapper.remaining());
    if let Some(tail) = tail_of_wiped_chain(heap, &clusters.chain, missing) {
        let ends = heap
            .tables
            .iter()
            .map(|table| table.first_in_use(tail.clone()));
        let count = ends.min().unwrap_or(tail.start) - tail.start;
        if count > 0 {
            mapper.data(tail.start, count, node.span);
        }
        mapper.doubt("its chain is wiped, so the clusters that follow were taken for it");
    } else if clusters.chain.end != ChainEnd::Marked {
        mapper.doubt("its chain is damaged");
    }
    let is_short = mapper.remaining() > 0;
    let mapped = node.size - mapper.remaining();
    mapper.finish(node.span, 0);
    // Where the clusters end with the written bytes, it is the size that is wrong.
    if is_short && mapped / heap.cluster_size() == heap.clusters_for(fields.valid_size) {
        return lose_from(content, fields.valid_size);
    }
    zero_from(content, fields.valid_size);
}

/// The `missing` clusters that follow a chain which ends in a free one. They are the best guess at
/// the rest of the file, up to the first that is in use.
pub fn tail_of_wiped_chain(heap: &Heap, chain: &Chain, missing: u64) -> Option<Range<u64>> {
    if chain.end != ChainEnd::Free {
        return None;
    }
    let start = chain.last_cluster()? + 1;
    let end = start.saturating_add(missing);
    Some(start..end.min(heap.geometry.blocks.end))
}

fn lose_from(content: &mut Content, start: u64) {
    let len = content.len();
    let kept: Vec<_> = content.extents_in(Span::new(0, start)).collect();
    content.extents = kept;
    content.append(len - start, Stored::Lost("no pointer leads to them"));
}

/// Makes the bytes from `start` on read as zeros, whatever their clusters hold.
pub fn zero_from(content: &mut Content, start: u64) {
    let len = content.len();
    if start >= len {
        return;
    }
    let whole = Content {
        extents: std::mem::take(&mut content.extents),
        ..Content::default()
    };
    for extent in whole.extents_in(Span::new(0, start)) {
        content.append(extent.span.len, extent.stored);
    }
    for extent in whole.extents_in(Span::between(start, len)) {
        let stored = match extent.stored {
            Stored::Data(offset) => Stored::Unwritten(offset),
            other => other,
        };
        content.append(extent.span.len, stored);
    }
}
