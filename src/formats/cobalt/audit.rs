//! The checks that concern the whole volume.

use super::blocks::Block;
use super::fields::root;
use super::record::TreeRecord;
use super::shape::Layout;
use super::volume::Cobalt;
use crate::base::{Runs, text};
use crate::model::{Content, Problem, RegionKind, Report, Scope, Usage, Volume};
use std::collections::BTreeSet;

impl Cobalt {
    pub fn audit_volume(&self, usage: &Usage, report: &mut Report) {
        let (index, marked) = (
            self.index(),
            usage.allocated_blocks.as_ref().unwrap_or(&usage.blocks),
        );
        report.absorb(&index.findings);
        for block in Block::all(self.image(), self.shape()) {
            block.audit(self.image(), self.layout, &usage.blocks, marked, report);
        }
        if let Some((entry, next)) = self.tables.current_root(self.layout).zip(self.next_id())
            && next < index.end()
        {
            report.add_scoped(
                Scope::NoFile,
                Problem::CountWrong,
                root::NEXT_NODE_ID.span(entry.at),
                || {
                    format!(
                        "next_node_id is {next}, and record {} exists",
                        index.end() - 1
                    )
                },
            );
        }
        for run in usage.blocks.within(self.shape().tail()) {
            report.add(
                Problem::Quirk,
                self.summary().geometry.run_span(run.clone()),
                || {
                    format!(
                        "{} in use past the last whole block, where no bitmap is",
                        text::numbered("cluster", &run)
                    )
                },
            );
        }
        if self.layout == Layout::Tool {
            self.audit_tool_limits(report);
        }
    }

    /// The clusters in use that no bitmap covers.
    pub fn tail_in_use(&self) -> Runs {
        let (tail, index, geometry) = (self.shape().tail(), self.index(), &self.summary().geometry);
        let slots = index.records().iter().map(TreeRecord::owner_and_slots);
        let owners = slots
            .filter(|(_, slots)| slots.iter().any(|slot| tail.contains(slot)))
            .map(|(owner, _)| owner);
        let regions = self
            .regions()
            .into_iter()
            .filter(|region| region.kind != RegionKind::Data);
        let mut held: Vec<_> = regions
            .map(|region| geometry.blocks_under(region.span))
            .collect();
        let mut content = Content::default();
        for file in owners
            .collect::<BTreeSet<_>>()
            .into_iter()
            .filter_map(|id| index.node(id))
        {
            if !file.is_deleted() {
                self.map(&self.to_node(file), &mut content, &mut Report::muted());
                held.extend(
                    content
                        .block_runs
                        .iter()
                        .map(|holding| holding.blocks.clone()),
                );
            }
        }
        held.into_iter().collect::<Runs>().within(tail).collect()
    }
}
