//! The checks that concern the whole volume, and that need to know what is in use.

use super::blocks::Block;
use super::fields::root;
use super::layout::Layout;
use super::tool_limits;
use super::volume::Cobalt;
use crate::base::{Runs, text};
use crate::model::{Content, Problem, RegionKind, Report, Scope, Usage, Volume};
use std::collections::BTreeSet;

/// Reports what is wrong with the B-tree, the block headers and the next id.
pub fn audit(volume: &Cobalt, usage: &Usage, report: &mut Report) {
    let image = volume.image();
    report.absorb(&volume.index().findings);
    let allocated = usage.allocated_blocks.as_ref().unwrap_or(&usage.blocks);
    for block in Block::all(image, volume.geometry()) {
        block.audit(image, volume.layout, &usage.blocks, allocated, report);
    }
    audit_next_id(volume, report);
    for run in usage.blocks.within(volume.geometry().tail()) {
        let span = volume.summary().geometry.run_span(run.clone());
        report.add(Problem::Quirk, span, || {
            let clusters = text::numbered("cluster", &run);
            format!("{clusters} in use past the last whole block, where no bitmap is")
        });
    }
    if volume.layout == Layout::Tool {
        tool_limits::audit(volume, report);
    }
}

fn audit_next_id(volume: &Cobalt, report: &mut Report) {
    let Some(entry) = volume.tables.current_root(volume.layout) else {
        return;
    };
    let next = root::NEXT_NODE_ID.get(&entry.raw);
    let highest = volume.index().end() - 1;
    if next <= highest {
        let span = root::NEXT_NODE_ID.span(entry.offset);
        let detail = || format!("next_node_id is {next}, and record {highest} exists");
        report.add_scoped(Scope::NoFile, Problem::CountWrong, span, detail);
    }
}

/// The clusters in use after the last whole block.
///
/// No bitmap covers them, so we count them as allocated. The shared checks would otherwise report
/// bits that cannot be set.
pub fn tail_in_use(volume: &Cobalt) -> Runs {
    let tail = volume.geometry().tail();
    let index = volume.index();
    let mut held = Vec::new();
    for region in volume.regions() {
        if region.kind != RegionKind::Data {
            held.push(volume.summary().geometry.blocks_under(region.span));
        }
    }
    // Only the few nodes with a slot in that range are worth mapping.
    let mut owners = BTreeSet::new();
    for record in index.records() {
        if record.filled_slots().iter().any(|slot| tail.contains(slot)) {
            owners.insert(record.owner());
        }
    }
    let mut content = Content::default();
    for record in owners.into_iter().filter_map(|id| index.node(id)) {
        if !record.is_deleted() {
            volume.map(&volume.to_node(record), &mut content, &mut Report::muted());
            held.extend(content.block_runs.iter().map(|run| run.blocks.clone()));
        }
    }
    Runs::from_iter(held).within(tail).collect()
}
