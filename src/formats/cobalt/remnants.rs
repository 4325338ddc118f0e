//! Gathers the extension records that no node leads to, so that a repair can save what they hold.
//!
//! They still have the end of a name, and the later slots of a file.

use super::btree::ALL_IDS;
use super::fields::{node, region_type};
use super::index::RecordIndex;
use super::record::TreeRecord;
use crate::model::{NodeId, Remnant};
use std::collections::{BTreeMap, HashSet};

/// One remnant for each node that such records name, by its id.
pub fn find(index: &RecordIndex) -> Vec<Remnant> {
    if index.ownerless.is_empty() {
        return Vec::new();
    }
    let parents: HashSet<u64> = index.nodes_in(ALL_IDS).map(TreeRecord::parent).collect();
    let mut remnants = Vec::new();
    for (owner, records) in chains_by_owner(index) {
        let own_record = index.node(owner);
        let is_directory = own_record.map_or(parents.contains(&owner), TreeRecord::is_directory);
        let mut remnant = Remnant {
            node: NodeId(owner),
            name: Vec::new(),
            blocks: Vec::new(),
            blocks_before: if own_record.is_none() {
                node::SLOT.count
            } else {
                0
            },
            records: records.iter().map(TreeRecord::span).collect(),
        };
        for record in &records {
            for region in record.regions().valid {
                if region.kind == region_type::NAME {
                    remnant.name.extend(&record.raw[region.data]);
                }
            }
            // A directory's slots are its children, which are found by their parent field.
            if !is_directory {
                remnant.blocks.extend(record.filled_slots());
            }
        }
        remnants.push(remnant);
    }
    remnants
}

/// Each owner's records in the order of their links. The pieces of a broken chain follow each other
/// by id.
fn chains_by_owner(index: &RecordIndex) -> BTreeMap<u64, Vec<TreeRecord>> {
    let ownerless = index
        .records()
        .iter()
        .filter(|record| index.ownerless.contains(&record.id()));
    let mut unvisited: BTreeMap<u64, TreeRecord> =
        ownerless.map(|record| (record.id(), *record)).collect();
    let linked: HashSet<u64> = unvisited.values().filter_map(TreeRecord::next).collect();
    let (heads, others): (Vec<u64>, Vec<u64>) =
        unvisited.keys().partition(|id| !linked.contains(id));

    let mut chains = BTreeMap::<u64, Vec<TreeRecord>>::new();
    // A record that no head leads to lies on a loop, which is entered at its lowest id.
    for head in heads.into_iter().chain(others) {
        let Some(owner) = unvisited.get(&head).map(TreeRecord::parent) else {
            continue;
        };
        let mut next = Some(head);
        while let Some(record) = next.and_then(|id| unvisited.remove(&id)) {
            chains.entry(owner).or_default().push(record);
            next = record.next();
        }
    }
    chains
}
