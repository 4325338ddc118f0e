//! Chooses among records that have the same id.
//!
//! A sound B-tree has one record for each id. A damaged one can give several, for two reasons:
//! salvage finds old copies in clusters that the tree has given up, and a record whose id is
//! corrupt collides with another file's. No record has a checksum or a version, so the choice rests
//! on where each copy lies and how well it fits there. [`Rank`] lists the criteria, strongest
//! first, and the copy with the highest rank keeps the id.
//!
//! A copy that loses is not always dropped. If it describes a different file, it gets a free id, so
//! that no file vanishes. If it is another version of the same node, from a cluster that is just as
//! credible, the winner carries a doubt.

use super::btree::BTreeCluster;
use super::fields::{NONE, node};
use super::index::free_ids;
use super::record::{ROOT_ID, TreeRecord};
use crate::base::Time;
use crate::record::Field;
use std::collections::{HashMap, HashSet};
use std::ops::Range;

/// What says that a cluster is a current part of the B-tree, from the weakest to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ClusterEvidence {
    /// It holds records, but does not start with pointers as a B-tree cluster does.
    RecordsOnly,
    /// A bitmap that looks sound says that it is free, or a file claims it as data.
    Contradicted,
    /// It looks right, and no bitmap tells.
    Unconfirmed,
    /// No bitmap tells, but another lost cluster points at it.
    Linked,
    /// A bitmap says that it is allocated.
    Allocated,
    /// The walk from the top of the tree reached it.
    Reached,
}

impl ClusterEvidence {
    /// Whether the cluster's records are used without a doubt.
    pub fn is_credible(self) -> bool {
        self > Self::Contradicted
    }
}

/// A record as it was found, with what speaks for it should another have its id.
pub struct RecordCopy {
    pub record: TreeRecord,
    pub evidence: ClusterEvidence,
    /// Whether its cluster's ids are in order, and its own needed no correction.
    is_in_order: bool,
    /// How many of the two records beside it have the ids beside its own.
    consecutive_neighbours: u8,
}

/// How likely a copy is to be the current one. A field counts only where all before it are equal.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    is_in_credible_cluster: bool,
    is_plausible: bool,
    /// Whether it is an extension record, and another record of its node points at it.
    is_chained: bool,
    evidence: ClusterEvidence,
    is_in_order: bool,
    consecutive_neighbours: u8,
    // The rest guess at the later version: deleting comes last, and files mostly grow.
    is_deleted: bool,
    modified: Time,
    size: u64,
}

/// The links of all chains, each as the id of the node and the id that is pointed at.
type ChainLinks = HashSet<(u64, u64)>;

/// A file that lost its id to another.
struct DisplacedFile {
    record: TreeRecord,
    /// Whether its extension records are not the winner's, and so move with it.
    has_own_chain: bool,
}

impl RecordCopy {
    /// The records worth keeping from a cluster that should hold `ids`.
    ///
    /// Those are the plausible ones, and damaged ones whose id fits their place.
    pub fn all_in(
        cluster: &BTreeCluster,
        ids: &Range<u64>,
        evidence: ClusterEvidence,
    ) -> Vec<Self> {
        let used: Vec<_> = cluster.used().collect();
        let is_cluster_ordered = cluster.is_ordered(ids);
        let is_ordered_in_tree = is_cluster_ordered && evidence == ClusterEvidence::Reached;
        let mut copies = Vec::new();
        for (position, &stored) in used.iter().enumerate() {
            let id_before = position.checked_sub(1).map(|before| used[before].id());
            let id_after = used.get(position + 1).map(|after| after.id());
            let mut record = *stored;
            if let Some(id) = id_from_position(stored, id_before, id_after, ids) {
                record.put(node::ID, id);
            }
            let id = record.id();
            let follows = id_before.is_some_and(|before| before + 1 == id);
            let precedes = id_after == Some(id + 1);
            let has_stored_id = id == stored.id();
            let fits_its_place = has_stored_id && (follows || precedes || is_ordered_in_tree);
            if fits_its_place || record.is_plausible() {
                copies.push(Self {
                    record,
                    evidence,
                    is_in_order: is_cluster_ordered && has_stored_id,
                    consecutive_neighbours: u8::from(follows) + u8::from(precedes),
                });
            }
        }
        copies
    }

    pub fn id(&self) -> u64 {
        self.record.id()
    }

    /// The record, with a doubt if its cluster is not credible.
    fn to_record(&self) -> TreeRecord {
        let why = "its record is from a cluster that may be an old or a foreign part of a B-tree";
        TreeRecord {
            doubt: (!self.evidence.is_credible()).then_some(why),
            ..self.record
        }
    }

    fn rank(&self, links: &ChainLinks) -> Rank {
        let record = &self.record;
        Rank {
            is_in_credible_cluster: self.evidence.is_credible(),
            is_plausible: record.is_plausible(),
            is_chained: record.looks_like_extension()
                && links.contains(&(record.parent(), record.id())),
            evidence: self.evidence,
            is_in_order: self.is_in_order,
            consecutive_neighbours: self.consecutive_neighbours,
            is_deleted: record.is_deleted(),
            modified: node::MODIFIED.time(&record.raw),
            size: record.get(node::DATA_SIZE),
        }
    }
}

/// The id that a record's place gives it, if its neighbours leave room for only one, or if its own
/// is wiped.
fn id_from_position(
    record: &TreeRecord,
    id_before: Option<u64>,
    id_after: Option<u64>,
    ids: &Range<u64>,
) -> Option<u64> {
    let from_left = id_before.map(|before| before + 1);
    let from_right = id_after.and_then(|after| after.checked_sub(1));
    // Only the root has the id 0, and the root has no parent.
    let is_wiped = record.id() == ROOT_ID && record.parent() != NONE;
    let id = if is_wiped {
        from_left.or(from_right).unwrap_or(ids.start)
    } else if from_left == from_right {
        from_left?
    } else {
        return None;
    };
    (id < NONE).then_some(id)
}

/// Returns one record for each id, in order. A file that loses its id gets one from `next_id` up.
pub fn choose(mut found: Vec<RecordCopy>, next_id: Option<u64>) -> Vec<TreeRecord> {
    found.sort_by_cached_key(RecordCopy::id);
    let are_ids_unique = found.windows(2).all(|pair| pair[0].id() != pair[1].id());
    if are_ids_unique {
        // This reuses the memory of `found`.
        return found.into_iter().map(|copy| copy.to_record()).collect();
    }
    let links: ChainLinks = found
        .iter()
        .filter_map(|copy| Some((copy.record.owner(), copy.record.next()?)))
        .collect();
    let mut records = Vec::with_capacity(found.len());
    let mut displaced = Vec::new();
    for copies in found.chunk_by(|one, next| one.id() == next.id()) {
        records.push(choose_one(copies, &links, &mut displaced));
    }
    renumber(&mut records, displaced, next_id);
    records
}

/// Picks among one or more copies with the same id, and adds the other files to `displaced`.
fn choose_one(
    copies: &[RecordCopy],
    links: &ChainLinks,
    displaced: &mut Vec<DisplacedFile>,
) -> TreeRecord {
    if let [only] = copies {
        return only.to_record();
    }
    let best = copies
        .iter()
        .max_by_key(|copy| copy.rank(links))
        .unwrap_or(&copies[0]);
    let mut chosen = best.to_record();
    for other in copies {
        let is_outdated = !other.evidence.is_credible() && best.is_in_order;
        if is_outdated || other.record.raw == best.record.raw {
            continue;
        }
        if is_another_file(&other.record, &best.record) {
            displaced.push(DisplacedFile {
                record: other.to_record(),
                has_own_chain: other.record.next() != best.record.next(),
            });
        } else if other.evidence == best.evidence && other.record.parent() == best.record.parent() {
            chosen
                .doubt
                .get_or_insert("the B-tree holds differing copies of its record");
        }
    }
    chosen
}

/// Whether `loser` is a sound node, and no mere older version of `winner`.
///
/// Renaming or moving a node keeps its slots, and rewriting it keeps its name and its parent. So it
/// takes a difference of both sorts to make another file.
fn is_another_file(loser: &TreeRecord, winner: &TreeRecord) -> bool {
    if !loser.is_plausible() || loser.looks_like_extension() || loser.parent() == NONE {
        return false;
    }
    let differ = |field: Field| field.bytes(&loser.raw) != field.bytes(&winner.raw);
    let is_empty = loser.get(node::SLOT) == 0;
    let shares_first_slot = !is_empty && !differ(node::SLOT.nth(0));
    (differ(node::NAME) && !shares_first_slot) || (differ(node::PARENT) && differ(node::SLOT))
}

/// Adds each displaced file to `records` under a free id, and keeps them in order.
fn renumber(records: &mut Vec<TreeRecord>, displaced: Vec<DisplacedFile>, next_id: Option<u64>) {
    if displaced.is_empty() {
        return;
    }
    let positions: HashMap<u64, usize> = records.iter().map(TreeRecord::id).zip(0..).collect();
    let highest_id = records.last().map_or(ROOT_ID, TreeRecord::id);
    let first_free = highest_id.saturating_add(1).max(next_id.unwrap_or(0));
    let new_ids = free_ids(first_free, |id| positions.contains_key(&id));
    for (mut file, new_id) in displaced.into_iter().zip(new_ids) {
        if file.has_own_chain {
            move_chain(&file.record, new_id, records, &positions);
        }
        file.record.put(node::ID, new_id);
        records.push(file.record);
    }
    records.sort_by_cached_key(TreeRecord::id);
}

/// Makes the extension records of `owner` name `new_id` as their node.
fn move_chain(
    owner: &TreeRecord,
    new_id: u64,
    records: &mut [TreeRecord],
    positions: &HashMap<u64, usize>,
) {
    let mut next = owner.next();
    while let Some(&position) = next.and_then(|id| positions.get(&id)) {
        let link = &mut records[position];
        // This also ends a loop, since a record that was moved names the new id.
        if !link.looks_like_extension() || link.parent() != owner.id() {
            break;
        }
        link.put(node::PARENT, new_id);
        next = link.next();
    }
}
