//! What a volume in the tool's layout may rightly hold, and the original tool still cannot handle.
//!
//! All of it is observed; see "The original tool" in `docs/formats/cobalt.md`.

use super::fields::{fscb, node};
use super::page::ALL_IDS;
use super::record::ROOT;
use super::shape::TOOL_LOG_BLOCK;
use super::volume::Cobalt;
use crate::base::{Span, text};
use crate::model::{NodeId, Problem, Report};
use std::collections::HashMap;

impl Cobalt {
    pub fn audit_tool_limits(&self, report: &mut Report) {
        self.audit_block_size(report);
        self.audit_record_count(report);
        self.audit_names(report);
    }

    fn audit_block_size(&self, report: &mut Report) {
        let shape = self.shape();
        if shape.log_block == TOOL_LOG_BLOCK {
            return;
        }
        report.add(Problem::DriverLimit, fscb::LOG_CLUSTERS_PER_BLOCK.span(0), || {
            format!(
                "a block has {} clusters, and the original tool assumes 1024, so writing with it can overwrite files; \
                 a volume needs more than 4 MiB for that",
                shape.per_block()
            )
        });
    }

    /// Deleted nodes stay in the B-tree, so they count.
    fn audit_record_count(&self, report: &mut Report) {
        let records = self.index().records();
        let capacity = self.tree.capacity();
        let top = self
            .tree
            .top
            .map_or(Span::default(), |(_, pointer)| pointer);
        if records.len() > capacity || records.iter().any(|record| record.next().is_some()) {
            report.add(Problem::DriverLimit, top, || {
                "it holds more than the original tool can, so do not change it with that".into()
            });
        } else if records.len() == capacity {
            let deleted = match records.iter().filter(|record| record.is_deleted()).count() {
                0 => String::new(),
                count => format!(", {count} of them deleted"),
            };
            report.add(Problem::DriverLimit, top, || {
                format!(
                    "the B-tree has {capacity} nodes{deleted}, and the original tool wrecks it when it adds another"
                )
            });
        }
    }

    /// Any name that is not ASCII stops the tool. The label and the names of deleted nodes are in the B-tree too.
    fn audit_names(&self, report: &mut Report) {
        let mut siblings = HashMap::new();
        for record in self.index().nodes_in(ALL_IDS) {
            let name = self.name_of(record);
            let span = node::NAME.span(record.at);
            if !name.is_ascii() {
                let what = match (record.id(), record.is_deleted()) {
                    (ROOT, _) => "label",
                    (_, true) => "deleted name",
                    (_, false) => "name",
                };
                report.add(Problem::DriverLimit, span, || {
                    let shown = text::escape(&name);
                    format!("the {what} \"{shown}\" is not ASCII, so the original tool cannot write to this volume")
                });
            }
            if record.is_deleted() {
                continue;
            }
            let first = siblings
                .entry((record.parent(), name.to_ascii_lowercase()))
                .or_insert_with(|| name.clone());
            if *first != name {
                report.about(NodeId(record.id()), Problem::DriverLimit, span, || {
                    format!(
                        "the original tool ignores case, and takes this name for \"{}\"",
                        text::escape(first)
                    )
                });
            }
        }
    }
}
