//! Finds the B-tree's clusters when its pointers do not, and chooses between records that have the same id.

use super::blocks::Block;
use super::fields::{RECORD_LEN, node};
use super::index::{Cluster, Index, free_ids};
use super::page::{ALL_IDS, Page, Tree};
use super::record::{ROOT, TreeRecord};
use super::shape::branch_len;
use crate::base::{Runs, Span, text};
use std::collections::{HashMap, HashSet};
use std::ops::Range;

/// How much is read in search of lost clusters: this among those marked used, and as much again among the rest.
const BYTES_SEARCHED: u64 = 1 << 30;
const READ_LEN: u64 = 1 << 20;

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
    record: TreeRecord,
    trust: Trust,
    is_in_order: bool,
    /// How many of the records beside it have the ids beside its own.
    neighbours: u8,
}

impl Found {
    /// The records worth keeping: the plausible ones, and in a reached cluster those whose id is in its place.
    pub fn in_page(page: &Page, ids: &Range<u64>, trust: Trust) -> Vec<Self> {
        let (used, is_in_order): (Vec<_>, _) = (page.used().collect(), page.is_ordered(ids));
        let found = used.iter().enumerate().filter_map(|(position, &&record)| {
            let before = position.checked_sub(1).map(|before| used[before].id());
            let (id, after) = (record.id(), used.get(position + 1).map(|after| after.id()));
            let neighbours = u8::from(before.is_some_and(|before| before + 1 == id)) + u8::from(after == Some(id + 1));
            let is_in_place = neighbours > 0 || is_in_order && trust == Trust::Reached;
            (is_in_place || record.is_plausible()).then_some(Self { record, trust, is_in_order, neighbours })
        });
        found.collect()
    }
}

/// Searches only if the walk met damage, or missed a record that others name.
pub fn add_lost_clusters(tree: &Tree, next_id: Option<u64>, found: &mut Vec<Found>, index: &mut Index) {
    let (is_broken, missing) = (index.findings.problems() > 0, missing_ids(found));
    if !is_broken && missing.is_empty() {
        return;
    }
    let marks = Marks::read(tree);
    let reached: Runs = index.clusters.iter().map(|cluster| cluster.number).collect();
    let present = 0..tree.shape.clusters.min(tree.shape.clusters_in(tree.image.len()) + 1);
    let open = Runs::of(present).without(&reached).without(&file_clusters(found.iter(), false));
    let unmarked = if is_broken { open.without(&marks.used) } else { open.without(&marks.used).without(&marks.free) };
    let mut pages = search(tree, &open.intersection(&marks.used), index);
    pages.extend(search(tree, &unmarked, index));

    let mut lost = weigh(tree, pages, &marks, found);
    for (cluster, records) in &mut lost {
        records.retain(|one| cluster.trust > Trust::Stale || next_id.is_none_or(|next| one.record.id() < next));
    }
    let mut supplied = lost.iter().filter(|(cluster, _)| cluster.trust > Trust::Stale).flat_map(|(_, records)| records);
    if !is_broken && !supplied.any(|one| missing.contains(&one.record.id())) {
        return;
    }
    // A pointer that was not brought up to date may have led the walk to clusters that were given up.
    for one in found.iter_mut().filter(|one| marks.free.contains(tree.shape.clusters_in(one.record.at))) {
        one.trust = Trust::Unknown;
    }
    let mut known: HashSet<_> = found.iter().map(|one| one.record.id()).collect();
    lost.sort_by_key(|(cluster, _)| std::cmp::Reverse(cluster.trust));
    for (cluster, records) in lost {
        let new = records.iter().filter(|one| known.insert(one.record.id())).count();
        if new > 0 || cluster.trust > Trust::Stale {
            let (number, count) = (cluster.number, text::counted(records.len() as u64, "record"));
            index.flag_unreached(
                tree.shape.span_of(number),
                format!("nothing leads to cluster {number} and its {count}"),
            );
            index.clusters.push(cluster);
            found.extend(records);
        }
    }
}

/// What the bitmaps say. A block that does not mark its own header is in neither set.
struct Marks {
    used: Runs,
    free: Runs,
}

impl Marks {
    fn read(tree: &Tree) -> Self {
        let (mut used, mut known) = (Runs::default(), Runs::default());
        for block in Block::all(&tree.image, tree.shape) {
            let marked = block.marked(&tree.image);
            if marked.contains(block.first_cluster()) {
                known.insert(tree.shape.clusters_of(block.number));
                marked.iter().for_each(|run| used.insert(run));
            }
        }
        Self { free: known.without(&used), used }
    }
}

/// The ids that live records name and no record has.
fn missing_ids(found: &[Found]) -> HashSet<u64> {
    let ids: Runs = found.iter().map(|one| one.record.id()).collect();
    let is_live_node = |record: &TreeRecord| !record.looks_like_extension() && !record.is_deleted();
    let nodes = found.iter().map(|one| &one.record).filter(|record| is_live_node(record));
    let directories: Runs = nodes.filter(|record| record.is_directory()).map(TreeRecord::id).collect();
    let mut named = vec![ROOT];
    for Found { record, .. } in found {
        let is_live = is_live_node(record);
        named.extend(record.next());
        named.extend((is_live && record.id() != ROOT).then(|| record.parent()));
        if directories.contains(if is_live { record.id() } else { record.parent() })
            && (is_live || record.looks_like_extension())
        {
            named.extend(record.owner_and_slots().1);
        }
    }
    named.into_iter().filter(|&id| !ids.contains(id)).collect()
}

/// The clusters that the live files among these records point at, or the deleted ones.
fn file_clusters<'a>(found: impl Iterator<Item = &'a Found> + Clone, deleted: bool) -> Runs {
    let records = found.map(|one| &one.record).filter(|record| record.is_plausible());
    let is_file = |record: &&TreeRecord| !record.looks_like_extension() && !record.is_directory();
    let files = records.clone().filter(is_file).filter(|file| file.is_deleted() == deleted);
    let files: Runs = files.map(TreeRecord::id).collect();
    let slots =
        records.filter(|record| is_file(record) || record.looks_like_extension()).map(TreeRecord::owner_and_slots);
    slots.filter(|(owner, _)| files.contains(*owner)).flat_map(|(_, slots)| slots).collect()
}

/// Those of `clusters` that hold a plausible record.
fn search(tree: &Tree, clusters: &Runs, index: &mut Index) -> Vec<Page> {
    let (shape, size) = (tree.shape, tree.shape.cluster_size());
    let (mut pages, mut bytes_read) = (Vec::new(), 0);
    for run in clusters.iter() {
        let mut first = run.start;
        loop {
            first = first.max(shape.clusters_in(tree.image.next_data(shape.offset_of(first))));
            if first >= run.end {
                break;
            }
            if bytes_read >= BYTES_SEARCHED {
                let detail = format!("the search for its lost clusters stopped at cluster {first}, after 1 GiB");
                index.flag_unreached(Span::default(), detail);
                return pages;
            }
            let count = (run.end - first).min(READ_LEN / size);
            let bytes = tree.image.read_or_zeros(shape.offset_of(first), (count * size) as usize);
            for (cluster, bytes) in (first..).zip(bytes.chunks_exact(size as usize)) {
                let mut records = bytes[branch_len(tree.degree)..tree.page_len()].chunks_exact(RECORD_LEN);
                // Only a record with zeros there and something in its extension field is worth a closer look.
                let is_promising = |raw: &[u8]| raw[node::RESERVED.offset] == 0 && raw[8..12] != [0; 4];
                if records.any(|raw| is_promising(raw) && TreeRecord::new(0, raw).is_plausible()) {
                    pages.extend(tree.page(cluster));
                }
            }
            (first, bytes_read) = (first + count, bytes_read + count * size);
        }
    }
    pages
}

/// Rates the clusters that the search found, and drops those that are some file's data.
fn weigh(tree: &Tree, pages: Vec<Page>, marks: &Marks, reached: &[Found]) -> Vec<(Cluster, Vec<Found>)> {
    let linked: HashSet<_> = pages.iter().flat_map(|page| page.subtrees(&ALL_IDS).map(|(child, _)| child)).collect();
    let rate = |page: &Page| {
        let trust = match page.cluster {
            _ if !page.has_plausible_children(tree.shape) => Trust::Loose,
            number if marks.used.contains(number) => Trust::Marked,
            number if marks.free.contains(number) => Trust::Stale,
            number if linked.contains(&number) => Trust::Linked,
            _ => Trust::Unknown,
        };
        let cluster = Cluster { number: page.cluster, is_leaf: page.is_leaf(), is_reached: false, trust };
        (cluster, Found::in_page(page, &ALL_IDS, trust))
    };
    let mut lost: Vec<_> = pages.into_iter().map(|page| rate(&page)).collect();
    let claimed_by = |lost: &[(Cluster, Vec<Found>)], except: &Runs, deleted: bool| {
        let credible =
            lost.iter().filter(|(cluster, _)| cluster.trust > Trust::Stale && !except.contains(cluster.number));
        file_clusters(credible.flat_map(|(_, records)| records).chain(reached), deleted)
    };
    // Records in a cluster that is itself claimed as data have no say on the others.
    let suspect = claimed_by(&lost, &Runs::default(), false);
    let (live, deleted) = (claimed_by(&lost, &suspect, false), claimed_by(&lost, &suspect, true));
    lost.retain(|(cluster, _)| {
        !live.contains(cluster.number) && (cluster.trust > Trust::Stale || !deleted.contains(cluster.number))
    });
    lost
}

/// One record for each id, in order. A different file that has another's id is given a free one.
pub fn settle(mut found: Vec<Found>, next_id: Option<u64>) -> Vec<TreeRecord> {
    found.sort_by_cached_key(|one| one.record.id());
    let has_rivals = found.windows(2).any(|two| two[0].record.id() == two[1].record.id());
    let links = found.iter().filter(|_| has_rivals).filter_map(|Found { record, .. }| {
        Some((if record.looks_like_extension() { record.parent() } else { record.id() }, record.next()?))
    });
    let links: HashSet<_> = links.collect();
    let rank = |Found { record, trust, is_in_order, neighbours }: &Found| {
        let is_chained = record.looks_like_extension() && links.contains(&(record.parent(), record.id()));
        let lateness = (record.is_deleted(), node::MODIFIED.time(&record.raw), record.get(node::DATA_SIZE));
        (*trust > Trust::Stale, record.is_plausible(), is_chained, *trust, *is_in_order, *neighbours, lateness)
    };
    let (mut records, mut displaced) = (Vec::with_capacity(found.len()), Vec::new());
    for rivals in found.chunk_by(|one, next| one.record.id() == next.record.id()) {
        let best =
            if let [only] = rivals { only } else { rivals.iter().max_by_key(|one| rank(one)).unwrap_or(&rivals[0]) };
        let mut record = best.record;
        for other in rivals.iter().filter(|other| other.trust > Trust::Stale && other.record.raw != best.record.raw) {
            if is_another_file(&other.record, &best.record) {
                displaced.push((other.record, other.record.next() != best.record.next()));
            } else if other.trust == best.trust && other.record.parent() == best.record.parent() {
                record.doubt = Some("the B-tree holds differing copies of its record");
            }
        }
        if best.trust <= Trust::Stale {
            record.doubt = Some("its record is from a cluster that may be an old or a foreign part of a B-tree");
        }
        records.push(record);
    }
    renumber(&mut records, displaced, next_id);
    records
}

/// An older copy of a node shares its name or its slots with the newer.
fn is_another_file(one: &TreeRecord, other: &TreeRecord) -> bool {
    let differ = |field: crate::record::Field| field.bytes(&one.raw) != field.bytes(&other.raw);
    let is_empty = one.get(node::SLOT) == 0;
    let is_distinct =
        differ(node::NAME) && (differ(node::SLOT.nth(0)) || is_empty) || differ(node::PARENT) && differ(node::SLOT);
    one.is_plausible() && !one.looks_like_extension() && one.parent() != super::fields::NONE && is_distinct
}

/// Each displaced record comes with whether its chain is its own, and so moves with it.
fn renumber(records: &mut Vec<TreeRecord>, displaced: Vec<(TreeRecord, bool)>, next_id: Option<u64>) {
    if displaced.is_empty() {
        return;
    }
    let positions: HashMap<_, _> =
        records.iter().enumerate().map(|(position, record)| (record.id(), position)).collect();
    let first = records.last().map_or(ROOT, TreeRecord::id).saturating_add(1).max(next_id.unwrap_or(0));
    for ((mut record, owns_chain), id) in displaced.into_iter().zip(free_ids(first, |id| positions.contains_key(&id))) {
        let mut next = record.next().filter(|_| owns_chain);
        while let Some(link) = next.and_then(|next| positions.get(&next)).map(|&position| &mut records[position])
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
