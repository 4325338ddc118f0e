//! What a volume in the tool's layout may rightly hold, and the original tool still cannot handle.
//!
//! All of it is observed; see "The original tool" in `docs/formats/cobalt.md`.

use super::btree::ALL_IDS;
use super::fields::{fscb, node};
use super::geometry::TOOL_LOG_CLUSTERS_PER_BLOCK;
use super::record::{ROOT_ID, TreeRecord};
use super::volume::Cobalt;
use crate::base::{Span, text};
use crate::model::{NodeId, Problem, Report};
use std::collections::HashMap;

/// Adds a note for each of the tool's limits that the volume passes.
pub fn audit(volume: &Cobalt, report: &mut Report) {
    audit_block_size(volume, report);
    audit_record_count(volume, report);
    audit_names(volume, report);
}

fn audit_block_size(volume: &Cobalt, report: &mut Report) {
    let geometry = volume.geometry();
    if geometry.log_clusters_per_block == TOOL_LOG_CLUSTERS_PER_BLOCK {
        return;
    }
    let span = fscb::LOG_CLUSTERS_PER_BLOCK.span(0);
    report.add(Problem::DriverLimit, span, || {
        format!(
            "a block has {} clusters, and the original tool assumes 1024, so writing with it can \
             overwrite files; a volume needs more than 4 MiB for that",
            geometry.clusters_per_block()
        )
    });
}

/// The tool keeps all records in one cluster. Deleted nodes stay in the B-tree, so they count.
fn audit_record_count(volume: &Cobalt, report: &mut Report) {
    let records = volume.index().records();
    let capacity = volume.tree.capacity();
    let span = volume.tree.top.map_or(Span::default(), |top| top.span);
    if records.len() > capacity || records.iter().any(|record| record.next().is_some()) {
        report.add(Problem::DriverLimit, span, || {
            "it holds more than the original tool can, so do not change it with that".into()
        });
    } else if records.len() == capacity {
        let deleted = match records.iter().filter(|record| record.is_deleted()).count() {
            0 => String::new(),
            count => format!(", {count} of them deleted"),
        };
        report.add(Problem::DriverLimit, span, || {
            format!(
                "the B-tree has {capacity} nodes{deleted}, and the original tool wrecks it when \
                 it adds another"
            )
        });
    }
}

/// The tool ignores case, so it confuses two live names in a directory that differ only in that.
fn audit_names(volume: &Cobalt, report: &mut Report) {
    let mut first_spellings = HashMap::new();
    for record in volume.index().nodes_in(ALL_IDS) {
        let name = volume.name_of(record);
        audit_is_ascii(record, &name, report);
        if record.is_deleted() {
            continue;
        }
        let key = (record.parent(), name.to_ascii_lowercase());
        let first = first_spellings.entry(key).or_insert_with(|| name.clone());
        if *first != name {
            let span = node::NAME.span(record.offset);
            report.about(NodeId(record.id()), Problem::DriverLimit, span, || {
                let other = text::escape(first);
                format!("the original tool ignores case, and takes this name for \"{other}\"")
            });
        }
    }
}

/// Any name in the B-tree that is not ASCII stops the tool, even the label or a deleted node's.
fn audit_is_ascii(record: &TreeRecord, name: &[u8], report: &mut Report) {
    if name.is_ascii() {
        return;
    }
    let what = if record.id() == ROOT_ID {
        "label"
    } else if record.is_deleted() {
        "deleted name"
    } else {
        "name"
    };
    report.add(Problem::DriverLimit, node::NAME.span(record.offset), || {
        format!(
            "the {what} \"{}\" is not ASCII, so the original tool cannot write to this volume",
            text::escape(name)
        )
    });
}
