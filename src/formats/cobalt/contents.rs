//! Reads a node's slots as a file's clusters or a directory's children, and checks the node.

use super::assembled::AssembledNode;
use super::fields::node;
use super::layout::Layout;
use super::record::{TreeRecord, is_filled};
use super::volume::Cobalt;
use crate::model::{
    Content, EntryRole, Mapper, Node, NodeId, Problem, Report, StoredEntry, Volume,
};
use std::collections::BTreeSet;

/// Which of a directory's slots to visit. Its size is the number that are current.
#[derive(Clone, Copy, PartialEq)]
pub enum DirectorySlots {
    Current,
    /// Those past its size, which may be left over from removed children.
    Leftover,
}

/// See [`Volume::map`]. A directory holds no clusters, so it is only checked.
pub fn map(volume: &Cobalt, node: &Node, content: &mut Content, report: &mut Report) {
    let size = if node.is_directory() { 0 } else { node.size };
    let mut mapper = Mapper::new(&volume.summary().geometry, node, content, report).sized(size);
    let Some(record) = volume.record_of(node) else {
        return;
    };
    let assembled = volume.assemble(&record, volume);
    audit_record(volume, &record, &assembled, &mut mapper);
    if node.is_directory() {
        audit_child_count(volume, &record, &assembled, &mut mapper);
        return;
    }
    map_clusters(&assembled, &mut mapper);
    if let Some(why) = assembled.doubt {
        mapper.doubt(why);
    } else if volume.is_cluster_size_guessed {
        mapper.doubt("the cluster size is a guess");
    }
    mapper.finish(node::DATA_SIZE.span(record.offset), 0);
}

fn audit_record(
    volume: &Cobalt,
    record: &TreeRecord,
    assembled: &AssembledNode,
    mapper: &mut Mapper,
) {
    if let Some(defect) = record.node_defect() {
        mapper.flag(Problem::NodeInvalid, record.span(), || defect.into());
    } else if !volume.extensions.declares_all_in(record) {
        let detail = || "it has a node extension that no NDXT declares".into();
        mapper.flag(Problem::NodeInvalid, record.span(), detail);
    }
    let stated = record.get(node::NAME_SIZE);
    let stored = assembled.name.len() as u64;
    if let Some(broken) = &assembled.chain_break {
        mapper.break_off(broken.problem, broken.span, || broken.detail.clone());
    } else if stated != stored {
        let problem = match volume.layout {
            Layout::Spec => Problem::NodeInvalid,
            // The tool stores a longer name's whole length, and as much of it as fits.
            Layout::Tool => Problem::Quirk,
        };
        let detail = || format!("its name has {stated} bytes, and only {stored} are stored");
        mapper.flag(problem, node::NAME_SIZE.span(record.offset), detail);
    }
}

/// CobaltFS has no holes, so an empty slot before the last means lost bytes.
fn map_clusters(file: &AssembledNode, mapper: &mut Mapper) {
    let mut has_reported_empty_slot = false;
    for (position, slot) in file.slots.iter().enumerate() {
        if let Some(lost) = file.lost_slots
            && lost.before == position
        {
            mapper.lost(lost.count, "their extension record is lost");
        }
        if is_filled(slot.value) {
            mapper.data(slot.value, 1, slot.span());
            continue;
        }
        if !has_reported_empty_slot {
            has_reported_empty_slot = true;
            let detail = || "a slot is empty in mid-list".into();
            mapper.flag(Problem::PointersInvalid, slot.span(), detail);
        }
        mapper.lost(1, "its pointer is wiped");
    }
}

/// Compares a directory's size with its slots.
///
/// A slot past the size counts only if it holds a live child that no current slot lists.
fn audit_child_count(
    volume: &Cobalt,
    record: &TreeRecord,
    directory: &AssembledNode,
    mapper: &mut Mapper,
) {
    let count = record.get(node::DATA_SIZE);
    let (current, leftover) = directory
        .slots
        .split_at(count.min(directory.slots.len() as u64) as usize);
    let mut filled = current.iter().filter(|slot| is_filled(slot.value)).count() as u64;
    if !leftover.is_empty() {
        let listed: BTreeSet<u64> = current.iter().map(|slot| slot.value).collect();
        for slot in leftover {
            if !listed.contains(&slot.value)
                && let Some(child) = volume.node_record(slot.value)
                && child.parent() == record.id()
                && !child.is_deleted()
            {
                filled += 1;
            }
        }
    }
    if filled != count && directory.chain_break.is_none() {
        let span = node::DATA_SIZE.span(record.offset);
        let detail = || format!("it counts {count} children, and its slots hold {filled}");
        mapper.flag(Problem::SizeMismatch, span, detail);
    }
}

/// Visits filled slots as entries. A name is in the child's own record, and empty if that is lost.
pub fn visit_children(
    volume: &Cobalt,
    directory: &Node,
    wanted: DirectorySlots,
    visit: &mut dyn FnMut(StoredEntry),
) {
    let Some(record) = volume.record_of(directory) else {
        return;
    };
    for (position, slot) in (0..).zip(volume.assemble(&record, volume).slots) {
        let is_wanted = match wanted {
            DirectorySlots::Current => position < directory.size,
            DirectorySlots::Leftover => position >= directory.size,
        };
        if !is_wanted || !is_filled(slot.value) {
            continue;
        }
        let child = volume.node_record(slot.value);
        let name = child.map_or(Vec::new(), |child| volume.name_of(&child));
        visit(StoredEntry {
            name: &name,
            node: NodeId(slot.value),
            kind: None,
            span: slot.span(),
            role: EntryRole::Child,
        });
    }
}
