//! What one node gives: a file's clusters or a directory's children, and what is wrong with them.

use super::fields::node;
use super::parts::Parts;
use super::record::{TreeRecord, is_filled};
use super::shape::Layout;
use super::volume::Cobalt;
use crate::model::{
    Content, EntryRole, Mapper, Node, NodeId, Problem, Report, StoredEntry, Volume,
};
use std::collections::BTreeSet;

impl Cobalt {
    pub fn map_node(&self, node: &Node, content: &mut Content, report: &mut Report) {
        let size = if node.is_directory() { 0 } else { node.size };
        let mut mapper = Mapper::new(&self.summary().geometry, node, content, report).sized(size);
        let Some(record) = self.record_of(node) else {
            return;
        };
        let parts = self.parts_of(&record, self);
        self.audit_record(&record, &parts, &mut mapper);
        if node.is_directory() {
            return self.audit_children(&record, &parts, &mut mapper);
        }
        self.map_file(&parts, &mut mapper);
        mapper.finish(node::DATA_SIZE.span(record.at), 0);
    }

    fn audit_record(&self, record: &TreeRecord, parts: &Parts, mapper: &mut Mapper) {
        let undeclared = (!self.extensions.declares(record))
            .then_some("it has a node extension that no NDXT declares");
        if let Some(flaw) = record.flaw().or(undeclared) {
            mapper.flag(Problem::NodeInvalid, record.span(), || flaw.into());
        }
        let (stated, stored) = (record.get(node::NAME_SIZE), parts.name.len());
        if let Some(fault) = &parts.fault {
            mapper.break_off(fault.problem, fault.span, || fault.detail.clone());
        } else if stated != stored as u64 {
            // The tool stores a longer name's whole length, and as much of it as fits.
            let problem = if self.layout == Layout::Tool {
                Problem::Quirk
            } else {
                Problem::NodeInvalid
            };
            let detail = || format!("its name has {stated} bytes, and only {stored} are stored");
            mapper.flag(problem, node::NAME_SIZE.span(record.at), detail);
        }
    }

    fn map_file(&self, parts: &Parts, mapper: &mut Mapper) {
        let mut is_flagged = false;
        for (position, slot) in parts.slots.iter().enumerate() {
            if let Some((_, count)) = parts.gap.filter(|&(before, _)| before == position) {
                mapper.lost(count, "their extension record is lost");
            }
            if is_filled(slot.value) {
                mapper.data(slot.value, 1, slot.span());
                continue;
            }
            if !std::mem::replace(&mut is_flagged, true) {
                mapper.flag(Problem::StructureInvalid, slot.span(), || {
                    "a slot is empty in mid-list".into()
                });
            }
            mapper.lost(1, "its pointer is wiped");
        }
        if let Some(why) = parts
            .doubt
            .or(self.is_guessed.then_some("the cluster size is a guess"))
        {
            mapper.doubt(why);
        }
    }

    /// Slots past the count may be left over from removed children, so only one that a live child needs is wrong.
    fn audit_children(&self, record: &TreeRecord, parts: &Parts, mapper: &mut Mapper) {
        let count = record.get(node::DATA_SIZE);
        let (counted, past) = parts
            .slots
            .split_at(count.min(parts.slots.len() as u64) as usize);
        let listed: BTreeSet<_> = counted
            .iter()
            .filter(|_| !past.is_empty())
            .map(|slot| slot.value)
            .collect();
        let is_child = |id| {
            self.node_record(id)
                .is_some_and(|child| child.parent() == record.id() && !child.is_deleted())
        };
        let uncounted = past
            .iter()
            .filter(|slot| !listed.contains(&slot.value) && is_child(slot.value))
            .count();
        let filled =
            (counted.iter().filter(|slot| is_filled(slot.value)).count() + uncounted) as u64;
        if filled != count && parts.fault.is_none() {
            let detail = || format!("it counts {count} children, and its slots hold {filled}");
            mapper.flag(
                Problem::SizeMismatch,
                node::DATA_SIZE.span(record.at),
                detail,
            );
        }
    }

    pub fn visit_children(
        &self,
        directory: &Node,
        past_the_count: bool,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        let Some(record) = self.record_of(directory) else {
            return;
        };
        for (position, slot) in (0..).zip(self.parts_of(&record, self).slots) {
            if is_filled(slot.value) && (position >= directory.size) == past_the_count {
                let name = self
                    .node_record(slot.value)
                    .map(|child| self.name_of(&child))
                    .unwrap_or_default();
                let node = NodeId(slot.value);
                visit(StoredEntry {
                    name: &name,
                    node,
                    kind: None,
                    span: slot.span(),
                    role: EntryRole::Child,
                });
            }
        }
    }
}
