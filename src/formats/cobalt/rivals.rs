//! Chooses between records that have the same id.

use super::fields::{NONE, node};
use super::index::free_ids;
use super::page::Page;
use super::record::{ROOT, TreeRecord};
use crate::record::Field;
use std::collections::{HashMap, HashSet};
use std::ops::Range;

/// How sure it is that a cluster is a current part of the tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trust {
    /// It has records, and does not start with children.
    Loose,
    /// A bitmap that looks sound marks it as free.
    Stale,
    /// No bitmap tells.
    Unknown,
    /// No bitmap tells, and another lost cluster points at it.
    Linked,
    Marked,
    Reached,
}

/// A record, with what speaks for it should another have its id.
pub struct Found {
    pub record: TreeRecord,
    pub trust: Trust,
    is_in_order: bool,
    /// How many of the records beside it have the ids beside its own.
    neighbours: u8,
}

impl Found {
    /// The records worth keeping: the plausible ones, and in a reached cluster those whose id is in its place.
    pub fn in_page(page: &Page, ids: &Range<u64>, trust: Trust) -> Vec<Self> {
        let (used, is_in_order): (Vec<_>, _) = (page.used().collect(), page.is_ordered(ids));
        let found = used
            .iter()
            .enumerate()
            .filter_map(|(position, &&(mut record))| {
                let before = position.checked_sub(1).map(|before| used[before].id());
                let after = used.get(position + 1).map(|after| after.id());
                if let Some(due) = true_id(&record, before, after, ids) {
                    record.put(node::ID, due);
                }
                let id = record.id();
                let neighbours = u8::from(before.is_some_and(|before| before + 1 == id))
                    + u8::from(after == Some(id + 1));
                let is_own_id = id == used[position].id();
                let is_in_place =
                    is_own_id && (neighbours > 0 || is_in_order && trust == Trust::Reached);
                let is_in_order = is_in_order && is_own_id;
                (is_in_place || record.is_plausible()).then_some(Self {
                    record,
                    trust,
                    is_in_order,
                    neighbours,
                })
            });
        found.collect()
    }

    fn doubted(&self) -> TreeRecord {
        let why = "its record is from a cluster that may be an old or a foreign part of a B-tree";
        TreeRecord {
            doubt: (self.trust <= Trust::Stale).then_some(why),
            ..self.record
        }
    }
}

/// The id that a record's place gives it: where its neighbours leave room for one only, or where its id is wiped.
fn true_id(
    record: &TreeRecord,
    before: Option<u64>,
    after: Option<u64>,
    ids: &Range<u64>,
) -> Option<u64> {
    let (from_left, from_right) = (
        before.map(|before| before + 1),
        after.and_then(|after| after.checked_sub(1)),
    );
    let is_wiped = record.id() == ROOT && record.parent() != NONE;
    let due = if is_wiped {
        from_left.or(from_right).or(Some(ids.start))
    } else {
        from_left.filter(|_| from_left == from_right)
    };
    due.filter(|&due| due < NONE)
}

/// One record for each id, in order. A different file that has another's id is given a free one.
pub fn settle(mut found: Vec<Found>, next_id: Option<u64>) -> Vec<TreeRecord> {
    found.sort_by_cached_key(|one| one.record.id());
    if found
        .windows(2)
        .all(|two| two[0].record.id() != two[1].record.id())
    {
        // This reuses the memory of `found`.
        return found.into_iter().map(|one| one.doubted()).collect();
    }
    let links = found.iter().filter_map(|Found { record, .. }| {
        Some((
            if record.looks_like_extension() {
                record.parent()
            } else {
                record.id()
            },
            record.next()?,
        ))
    });
    let links: HashSet<_> = links.collect();
    let rank = |Found {
                    record,
                    trust,
                    is_in_order,
                    neighbours,
                }: &Found| {
        let is_chained =
            record.looks_like_extension() && links.contains(&(record.parent(), record.id()));
        let lateness = (
            record.is_deleted(),
            node::MODIFIED.time(&record.raw),
            record.get(node::DATA_SIZE),
        );
        (
            *trust > Trust::Stale,
            record.is_plausible(),
            is_chained,
            *trust,
            *is_in_order,
            *neighbours,
            lateness,
        )
    };
    let (mut records, mut displaced) = (Vec::with_capacity(found.len()), Vec::new());
    for rivals in found.chunk_by(|one, next| one.record.id() == next.record.id()) {
        let best = if let [only] = rivals {
            only
        } else {
            rivals
                .iter()
                .max_by_key(|one| rank(one))
                .unwrap_or(&rivals[0])
        };
        let mut record = best.doubted();
        let is_rival = |other: &&Found| {
            (other.trust > Trust::Stale || !best.is_in_order) && other.record.raw != best.record.raw
        };
        for other in rivals.iter().filter(is_rival) {
            if is_another_file(&other.record, &best.record) {
                displaced.push((other.doubted(), other.record.next() != best.record.next()));
            } else if other.trust == best.trust && other.record.parent() == best.record.parent() {
                record
                    .doubt
                    .get_or_insert("the B-tree holds differing copies of its record");
            }
        }
        records.push(record);
    }
    renumber(&mut records, displaced, next_id);
    records
}

/// An older copy of a node shares its name or its slots with the newer.
fn is_another_file(one: &TreeRecord, other: &TreeRecord) -> bool {
    let differ = |field: Field| field.bytes(&one.raw) != field.bytes(&other.raw);
    let is_empty = one.get(node::SLOT) == 0;
    let is_distinct = differ(node::NAME) && (differ(node::SLOT.nth(0)) || is_empty)
        || differ(node::PARENT) && differ(node::SLOT);
    one.is_plausible() && !one.looks_like_extension() && one.parent() != NONE && is_distinct
}

/// Each displaced record comes with whether its chain is its own, and so moves with it.
fn renumber(
    records: &mut Vec<TreeRecord>,
    displaced: Vec<(TreeRecord, bool)>,
    next_id: Option<u64>,
) {
    if displaced.is_empty() {
        return;
    }
    let positions: HashMap<_, _> = records
        .iter()
        .enumerate()
        .map(|(position, record)| (record.id(), position))
        .collect();
    let first = records
        .last()
        .map_or(ROOT, TreeRecord::id)
        .saturating_add(1)
        .max(next_id.unwrap_or(0));
    for ((mut record, owns_chain), id) in displaced
        .into_iter()
        .zip(free_ids(first, |id| positions.contains_key(&id)))
    {
        let mut next = record.next().filter(|_| owns_chain);
        while let Some(link) = next
            .and_then(|next| positions.get(&next))
            .map(|&position| &mut records[position])
            && link.looks_like_extension()
            && link.parent() == record.id()
        {
            link.put(node::PARENT, id);
            next = link.next();
        }
        record.put(node::ID, id);
        records.push(record);
    }
    records.sort_by_cached_key(TreeRecord::id);
}
