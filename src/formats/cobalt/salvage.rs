//! Finds the B-tree's clusters when its pointers do not.

use super::blocks::Block;
use super::fields::{RECORD_LEN, node};
use super::index::{Cluster, Index};
use super::page::{ALL_IDS, Page, Tree};
use super::record::{ROOT, TreeRecord};
use super::rivals::{Found, Trust};
use super::shape::branch_len;
use crate::base::{Runs, Span, text};
use crate::model::{Problem, Scope};
use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

/// How much is read in search of lost clusters: among those marked used, among the rest, and among those of files.
const BYTES_SEARCHED: u64 = 1 << 30;
const READ_LEN: u64 = 1 << 20;

/// A cluster that the search found, and its records.
type Lost = (Cluster, Vec<Found>);

/// Searches only if the walk met damage, or missed a record that others name.
pub fn add_lost_clusters(
    tree: &Tree,
    next_id: Option<u64>,
    found: &mut Vec<Found>,
    index: &mut Index,
) {
    let missing = missing_ids(found);
    let is_broken = index.findings.problems() > 0 || missing.contains(&ROOT);
    if !is_broken && missing.is_empty() {
        return;
    }
    let marks = Marks::read(tree);
    let reached: Runs = index
        .clusters
        .iter()
        .map(|cluster| cluster.number)
        .collect();
    let present = 0..tree
        .shape
        .clusters
        .min(tree.shape.clusters_in(tree.image.len()) + 1);
    let unreached = Runs::of(present).without(&reached);
    let claimed: Runs = claims(found.iter(), false)
        .flat_map(|(_, clusters)| clusters)
        .collect();
    let open = unreached.without(&claimed);
    let unmarked = if is_broken {
        open.without(&marks.used)
    } else {
        open.without(&marks.used).without(&marks.free)
    };
    let mut pages = search(tree, &open.intersection(&marks.used), index);
    pages.extend(search(tree, &unmarked, index));

    let (mut lost, mut in_files) = sift(rate(tree, &pages, &marks), found);
    for (cluster, records) in &mut lost {
        records.retain(|one| {
            cluster.trust > Trust::Stale || next_id.is_none_or(|next| one.record.id() < next)
        });
    }
    let mut supplied = lost
        .iter()
        .filter(|(cluster, _)| cluster.trust > Trust::Stale)
        .flat_map(|(_, records)| records);
    if !is_broken && !supplied.any(|one| missing.contains(&one.record.id())) {
        return;
    }
    // A pointer that was not brought up to date may have led the walk to clusters that were given up.
    for one in found
        .iter_mut()
        .filter(|one| marks.free.contains(tree.shape.clusters_in(one.record.at)))
    {
        one.trust = Trust::Unknown;
    }
    lost.sort_by_key(|(cluster, _)| Reverse(cluster.trust));
    take_in(tree, lost, found, index);

    // A file may claim a lost cluster only through a wrong pointer. The cluster then fills a gap, and fills no more.
    let (missing, known) = (missing_ids(found), ids_of(found));
    if !missing.is_empty() {
        in_files.extend(rate(
            tree,
            &search(tree, &unreached.intersection(&claimed), index),
            &marks,
        ));
        in_files.retain(|(cluster, records)| {
            let mut ids = records.iter().map(|one| one.record.id());
            cluster.trust > Trust::Stale
                && !ids.clone().any(|id| known.contains(id))
                && ids.any(|id| missing.contains(&id))
        });
        for (cluster, records) in &mut in_files {
            cluster.trust = Trust::Stale;
            records.iter_mut().for_each(|one| one.trust = Trust::Stale);
        }
        take_in(tree, in_files, found, index);
    }
}

/// Adds the clusters, but a doubtful one only if it has an id that none before it has.
fn take_in(tree: &Tree, lost: Vec<Lost>, found: &mut Vec<Found>, index: &mut Index) {
    let mut known: HashSet<_> = found.iter().map(|one| one.record.id()).collect();
    for (cluster, records) in lost {
        let new = records
            .iter()
            .filter(|one| known.insert(one.record.id()))
            .count();
        if new > 0 || cluster.trust > Trust::Stale {
            let (number, count) = (
                cluster.number,
                text::counted(records.len() as u64, "record"),
            );
            let detail = || format!("nothing leads to cluster {number} and its {count}");
            index.findings.add_scoped(
                Scope::NoFile,
                Problem::TreeBroken,
                tree.shape.span_of(number),
                detail,
            );
            index.clusters.push(cluster);
            found.extend(records);
        }
    }
}

fn ids_of(found: &[Found]) -> Runs {
    found.iter().map(|one| one.record.id()).collect()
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
        Self {
            free: known.without(&used),
            used,
        }
    }
}

/// The ids that live records name and no record has.
fn missing_ids(found: &[Found]) -> HashSet<u64> {
    let ids = ids_of(found);
    let is_live_node = |record: &TreeRecord| !record.looks_like_extension() && !record.is_deleted();
    let nodes = found
        .iter()
        .map(|one| &one.record)
        .filter(|record| is_live_node(record));
    let directories: Runs = nodes
        .filter(|record| record.is_directory())
        .map(TreeRecord::id)
        .collect();
    let mut named = vec![ROOT];
    for Found { record, .. } in found {
        let is_live = is_live_node(record);
        named.extend(record.next());
        named.extend((is_live && record.id() != ROOT).then(|| record.parent()));
        if directories.contains(if is_live {
            record.id()
        } else {
            record.parent()
        }) && (is_live || record.looks_like_extension())
        {
            named.extend(record.owner_and_slots().1);
        }
    }
    named.into_iter().filter(|&id| !ids.contains(id)).collect()
}

/// Each record of a live file, or of a deleted one, with the clusters that it points at.
fn claims<'a>(
    found: impl Iterator<Item = &'a Found> + Clone,
    deleted: bool,
) -> impl Iterator<Item = (&'a TreeRecord, Vec<u64>)> {
    let records = found
        .map(|one| &one.record)
        .filter(|record| record.is_plausible());
    let is_file = move |record: &TreeRecord| {
        !record.looks_like_extension() && !record.is_directory() && record.is_deleted() == deleted
    };
    let files: Runs = records
        .clone()
        .filter(|record| is_file(record))
        .map(TreeRecord::id)
        .collect();
    let of_files = records.filter(move |record| {
        is_file(record) || record.looks_like_extension() && files.contains(record.parent())
    });
    of_files.map(|record| (record, record.owner_and_slots().1))
}

/// Those of `clusters` that hold a plausible record.
fn search(tree: &Tree, clusters: &Runs, index: &mut Index) -> Vec<Page> {
    let (shape, size) = (tree.shape, tree.shape.cluster_size());
    let (mut pages, mut bytes_read) = (Vec::new(), 0);
    for run in clusters.iter() {
        let (mut first, mut count) = (run.start, 0);
        loop {
            let after_hole = shape.clusters_in(tree.image.next_data(shape.offset_of(first)));
            // Reads start small after a hole, since another may follow at once.
            (first, count) = if after_hole > first {
                (after_hole, 1)
            } else {
                (first, 2 * count + 1)
            };
            if first >= run.end {
                break;
            }
            if bytes_read >= BYTES_SEARCHED {
                let detail = format!(
                    "the search for its lost clusters stopped at cluster {first}, after 1 GiB"
                );
                index.findings.add_scoped(
                    Scope::NoFile,
                    Problem::TreeBroken,
                    Span::default(),
                    || detail,
                );
                return pages;
            }
            count = count.min(run.end - first).min(READ_LEN / size);
            let bytes = tree
                .image
                .read_or_zeros(shape.offset_of(first), (count * size) as usize);
            for (cluster, bytes) in (first..).zip(bytes.chunks_exact(size as usize)) {
                let mut records =
                    bytes[branch_len(tree.degree)..tree.page_len()].chunks_exact(RECORD_LEN);
                // Only a record with zeros there and something in its extension field is worth a closer look.
                let is_promising = |raw: &[u8]| {
                    raw[node::RESERVED.offset] == 0 && node::EXTENSION.bytes(raw) != [0; 4]
                };
                if records.any(|raw| is_promising(raw) && TreeRecord::new(0, raw).is_plausible()) {
                    pages.extend(tree.page(cluster));
                }
            }
            (first, bytes_read) = (first + count, bytes_read + count * size);
        }
    }
    pages
}

fn rate(tree: &Tree, pages: &[Page], marks: &Marks) -> Vec<Lost> {
    let linked: HashSet<_> = pages
        .iter()
        .flat_map(|page| page.subtrees(&ALL_IDS).map(|(child, _)| child))
        .collect();
    let rated = |page: &Page| {
        let trust = match page.cluster {
            _ if !page.has_plausible_children(tree.shape) => Trust::Loose,
            number if marks.used.contains(number) => Trust::Marked,
            number if marks.free.contains(number) => Trust::Stale,
            number if linked.contains(&number) => Trust::Linked,
            _ => Trust::Unknown,
        };
        let cluster = Cluster {
            number: page.cluster,
            is_leaf: page.is_leaf(),
            is_reached: false,
            trust,
        };
        (cluster, Found::in_page(page, &ALL_IDS, trust))
    };
    pages.iter().map(rated).collect()
}

/// Parts the clusters that are no file's data from those that are. A file may hold another volume's tree, whose records
/// claim clusters too, so the record that explains the most of them is believed first.
fn sift(lost: Vec<Lost>, reached: &[Found]) -> (Vec<Lost>, Vec<Lost>) {
    let credible = lost
        .iter()
        .filter(|(cluster, _)| cluster.trust > Trust::Stale);
    let homes: HashMap<_, _> = credible
        .clone()
        .flat_map(|(cluster, records)| records.iter().map(|one| (one.record.at, cluster.number)))
        .collect();
    let records = credible.flat_map(|(_, records)| records).chain(reached);
    let candidates: Runs = lost.iter().map(|(cluster, _)| cluster.number).collect();
    let mut disputes: Vec<_> = claims(records.clone(), false)
        .map(|(record, clusters)| (homes.get(&record.at), clusters))
        .collect();
    disputes
        .iter_mut()
        .for_each(|(_, clusters)| clusters.retain(|&cluster| candidates.contains(cluster)));
    disputes.sort_by_key(|(home, clusters)| (home.is_some(), Reverse(clusters.len())));
    let (mut believed, mut data) = (HashSet::new(), HashSet::new());
    for (home, clusters) in disputes {
        if home.is_none_or(|home| !data.contains(home)) {
            believed.extend(home.copied());
            data.extend(
                clusters
                    .into_iter()
                    .filter(|cluster| !believed.contains(cluster)),
            );
        }
    }
    let deleted: Runs = claims(records, true)
        .flat_map(|(_, clusters)| clusters)
        .collect();
    lost.into_iter().partition(|(cluster, _)| {
        !data.contains(&cluster.number)
            && (cluster.trust > Trust::Stale || !deleted.contains(cluster.number))
    })
}
