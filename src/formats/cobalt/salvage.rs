//! Finds the B-tree's clusters when its pointers do not lead to them.
//!
//! One broken pointer hides every record below it, though the records are intact. A B-tree cluster
//! has no signature, but records are regular enough to be recognised, and each holds its own id and
//! its parent's. So we read the clusters that nothing accounts for, keep those that hold a
//! plausible record, and need not know where in the tree they hung.
//!
//! The hard part is to leave out what only looks like the tree: old clusters that it has given up,
//! and files that hold an image of another volume. Four rules do that.
//!
//! 1. A sound tree is never added to. The search runs only if the walk met damage, or if a record
//!    names an id that is missing. In the second case, it must turn up such an id to count.
//! 2. Each cluster gets a [`ClusterEvidence`] from the bitmaps. One that is not credible is taken
//!    only if it has an id that no better one has, and its records carry a doubt.
//! 3. A cluster that a file's slots point to is that file's data. See [`separate_file_data`].
//! 4. The slot may be what is wrong, though. If ids are still missing at the end, a file's cluster
//!    is taken after all, with a doubt, provided that it supplies one and repeats no known id.

use super::blocks::Block;
use super::btree::{ALL_IDS, BTree, BTreeCluster, children_len, used_len};
use super::copies::{ClusterEvidence, RecordCopy};
use super::fields::{RECORD_LEN, node};
use super::index::{IndexedCluster, RecordIndex};
use super::record::{ROOT_ID, TreeRecord};
use crate::base::{Runs, Span, text};
use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

/// How much one search reads before it gives up and says so. Holes do not count.
///
/// There are up to three: of the allocated clusters, of the rest, and of those of files. The tree
/// is most likely in the first, so a large volume's free space cannot use up their budget.
const MAX_BYTES_SEARCHED: u64 = 1 << 30;
/// The most that is read at once. No cluster is larger.
const MAX_READ_LEN: u64 = 1 << 20;

/// A cluster that the search found, and its records.
struct LostCluster {
    cluster: IndexedCluster,
    copies: Vec<RecordCopy>,
}

impl LostCluster {
    fn is_credible(&self) -> bool {
        self.cluster.evidence.is_credible()
    }

    fn ids(&self) -> impl Iterator<Item = u64> {
        self.copies.iter().map(RecordCopy::id)
    }

    /// Whether it is credible, and has one of the missing ids.
    fn supplies(&self, missing: &HashSet<u64>) -> bool {
        self.is_credible() && self.ids().any(|id| missing.contains(&id))
    }

    fn contradict(&mut self) {
        self.cluster.evidence = ClusterEvidence::Contradicted;
        for copy in &mut self.copies {
            copy.evidence = ClusterEvidence::Contradicted;
        }
    }
}

/// Adds to `found` the records that the walk missed, and to `index` their clusters and findings.
pub fn add_lost_clusters(
    tree: &BTree,
    next_id: Option<u64>,
    found: &mut Vec<RecordCopy>,
    index: &mut RecordIndex,
) {
    let missing = missing_ids(found);
    let is_broken = index.findings.problems() > 0 || missing.contains(&ROOT_ID);
    if !is_broken && missing.is_empty() {
        return;
    }
    let bitmaps = Bitmaps::read(tree);
    let unreached = unreached_clusters(tree, index);
    let file_data = clusters_of_files(found.iter(), FileState::Live);
    let unexplained = unreached.without(&file_data);
    let mut not_allocated = unexplained.without(&bitmaps.allocated);
    if !is_broken {
        not_allocated = not_allocated.without(&bitmaps.free);
    }
    let mut clusters = search(tree, &unexplained.intersection(&bitmaps.allocated), index);
    clusters.extend(search(tree, &not_allocated, index));

    let candidates = weigh(tree, &clusters, &bitmaps);
    let (mut lost, mut in_files) = separate_file_data(candidates, found);
    if let Some(next_id) = next_id {
        // An id that this volume never gave out is from an earlier or a foreign one.
        for doubtful in lost.iter_mut().filter(|lost| !lost.is_credible()) {
            doubtful.copies.retain(|copy| copy.id() < next_id);
        }
    }
    if !is_broken && !lost.iter().any(|lost| lost.supplies(&missing)) {
        return;
    }
    // An outdated pointer may have led the walk to clusters that the tree has given up.
    for copy in found.iter_mut() {
        let cluster = tree.geometry.clusters_before(copy.record.offset);
        if bitmaps.free.contains(cluster) {
            copy.evidence = ClusterEvidence::Unconfirmed;
        }
    }
    lost.sort_by_key(|lost| Reverse(lost.cluster.evidence));
    accept(tree, lost, found, index);

    // Rule 4: the last resort is the clusters that files claim.
    let still_missing = missing_ids(found);
    if still_missing.is_empty() {
        return;
    }
    let known = ids_of(found);
    let clusters = search(tree, &unreached.intersection(&file_data), index);
    in_files.extend(weigh(tree, &clusters, &bitmaps));
    in_files
        .retain(|lost| lost.supplies(&still_missing) && !lost.ids().any(|id| known.contains(id)));
    for lost in &mut in_files {
        lost.contradict();
    }
    accept(tree, in_files, found, index);
}

/// The clusters that the walk did not reach, and that the image holds at least a part of.
fn unreached_clusters(tree: &BTree, index: &RecordIndex) -> Runs {
    let reached: Runs = index
        .clusters
        .iter()
        .map(|cluster| cluster.number)
        .collect();
    let in_image = tree.geometry.clusters_before(tree.image.len()) + 1;
    Runs::of(0..tree.geometry.total_clusters.min(in_image)).without(&reached)
}

/// Takes the clusters in order, but a doubtful one only if it has an id that none before it has.
fn accept(
    tree: &BTree,
    lost: Vec<LostCluster>,
    found: &mut Vec<RecordCopy>,
    index: &mut RecordIndex,
) {
    let mut known: HashSet<u64> = found.iter().map(RecordCopy::id).collect();
    for LostCluster { cluster, copies } in lost {
        let mut has_new_id = false;
        for copy in &copies {
            has_new_id |= known.insert(copy.id());
        }
        if !has_new_id && !cluster.evidence.is_credible() {
            continue;
        }
        let number = cluster.number;
        let count = text::counted(copies.len() as u64, "record");
        let detail = || format!("nothing leads to cluster {number} and its {count}");
        index.report_break(tree.geometry.span_of(number), detail);
        index.clusters.push(cluster);
        found.extend(copies);
    }
}

fn ids_of(found: &[RecordCopy]) -> Runs {
    found.iter().map(RecordCopy::id).collect()
}

/// What the bitmaps say of each cluster.
///
/// A bitmap that calls its own cluster free is damaged, so its block is in neither set.
struct Bitmaps {
    allocated: Runs,
    free: Runs,
}

impl Bitmaps {
    fn read(tree: &BTree) -> Self {
        let mut allocated = Runs::default();
        let mut covered = Runs::default();
        for block in Block::all(&tree.image, tree.geometry) {
            let in_block = block.allocated(&tree.image);
            if !in_block.contains(block.clusters().start) {
                continue;
            }
            covered.insert(block.clusters());
            for run in in_block.iter() {
                allocated.insert(run);
            }
        }
        Self {
            free: covered.without(&allocated),
            allocated,
        }
    }
}

/// The ids that no record has, though they are needed: the root's, that of the next record on any
/// chain, and those of the parents and the children of live nodes.
fn missing_ids(found: &[RecordCopy]) -> HashSet<u64> {
    let records = found.iter().map(|copy| &copy.record);
    let is_live_node = |record: &TreeRecord| !record.looks_like_extension() && !record.is_deleted();
    let live_directories: Runs = records
        .clone()
        .filter(|record| is_live_node(record) && record.is_directory())
        .map(TreeRecord::id)
        .collect();
    let mut needed = vec![ROOT_ID];
    for record in records {
        needed.extend(record.next());
        let is_live = is_live_node(record);
        if is_live && record.id() != ROOT_ID {
            needed.push(record.parent());
        }
        if (is_live || record.looks_like_extension()) && live_directories.contains(record.owner()) {
            needed.extend(record.filled_slots());
        }
    }
    let present = ids_of(found);
    needed
        .into_iter()
        .filter(|&id| !present.contains(id))
        .collect()
}

/// Which files to ask about.
#[derive(Clone, Copy, PartialEq)]
enum FileState {
    Live,
    Deleted,
}

/// The plausible records of the files in this state, their extension records included.
fn records_of_files<'a>(
    copies: impl Iterator<Item = &'a RecordCopy> + Clone,
    state: FileState,
) -> impl Iterator<Item = &'a TreeRecord> {
    let plausible = copies
        .map(|copy| &copy.record)
        .filter(|record| record.is_plausible());
    let is_file = move |record: &TreeRecord| {
        !record.looks_like_extension()
            && !record.is_directory()
            && record.is_deleted() == (state == FileState::Deleted)
    };
    let files: Runs = plausible
        .clone()
        .filter(|record| is_file(record))
        .map(TreeRecord::id)
        .collect();
    plausible.filter(move |record| {
        is_file(record) || (record.looks_like_extension() && files.contains(record.parent()))
    })
}

/// The clusters that the files in this state point to.
fn clusters_of_files<'a>(
    copies: impl Iterator<Item = &'a RecordCopy> + Clone,
    state: FileState,
) -> Runs {
    records_of_files(copies, state)
        .flat_map(TreeRecord::filled_slots)
        .collect()
}

/// Reads `clusters`, and returns those that hold a plausible record.
fn search(tree: &BTree, clusters: &Runs, index: &mut RecordIndex) -> Vec<BTreeCluster> {
    let geometry = tree.geometry;
    let cluster_size = geometry.cluster_size();
    let mut hits = Vec::new();
    let mut bytes_read = 0;
    for run in clusters.iter() {
        let mut first = run.start;
        // How many clusters are read at once. It starts small after a hole, since another may
        // follow at once, and doubles for as long as there is data.
        let mut count = 0;
        loop {
            let next_data = tree.image.next_data(geometry.offset_of(first));
            let after_hole = geometry.clusters_before(next_data);
            if after_hole > first {
                first = after_hole;
                count = 1;
            } else {
                count = 2 * count + 1;
            }
            if first >= run.end {
                break;
            }
            if bytes_read >= MAX_BYTES_SEARCHED {
                let detail = format!(
                    "the search for its lost clusters stopped at cluster {first}, after 1 GiB"
                );
                index.report_break(Span::default(), || detail);
                return hits;
            }
            count = count.min(run.end - first).min(MAX_READ_LEN / cluster_size);
            let len = count * cluster_size;
            let bytes = tree
                .image
                .read_or_zeros(geometry.offset_of(first), len as usize);
            for (number, bytes) in (first..).zip(bytes.chunks_exact(cluster_size as usize)) {
                if holds_plausible_record(bytes, tree.degree) {
                    hits.extend(tree.read_cluster(number));
                }
            }
            first += count;
            bytes_read += len;
        }
    }
    hits
}

fn holds_plausible_record(cluster: &[u8], degree: usize) -> bool {
    let records = &cluster[children_len(degree)..used_len(degree)];
    records.chunks_exact(RECORD_LEN).any(|raw| {
        // Two cheap tests rule out most data, and zeros, before a record is copied.
        raw[node::RESERVED.offset] == 0
            && node::EXTENSION.bytes(raw) != [0; 4]
            && TreeRecord::new(0, raw).is_plausible()
    })
}

/// Works out the evidence for each cluster that a search found.
fn weigh(tree: &BTree, clusters: &[BTreeCluster], bitmaps: &Bitmaps) -> Vec<LostCluster> {
    let linked: HashSet<u64> = clusters
        .iter()
        .flat_map(|cluster| cluster.subtrees(&ALL_IDS))
        .map(|(child, _ids)| child)
        .collect();
    let mut lost = Vec::with_capacity(clusters.len());
    for cluster in clusters {
        let number = cluster.number;
        let evidence = if !cluster.has_plausible_children(tree.geometry) {
            ClusterEvidence::RecordsOnly
        } else if bitmaps.allocated.contains(number) {
            ClusterEvidence::Allocated
        } else if bitmaps.free.contains(number) {
            ClusterEvidence::Contradicted
        } else if linked.contains(&number) {
            ClusterEvidence::Linked
        } else {
            ClusterEvidence::Unconfirmed
        };
        lost.push(LostCluster {
            cluster: IndexedCluster {
                number,
                is_leaf: cluster.is_leaf(),
                evidence,
            },
            copies: RecordCopy::all_in(cluster, &ALL_IDS, evidence),
        });
    }
    lost
}

/// A record's claim that some of the clusters that were found are the data of its file.
struct DataClaim {
    /// The lost cluster that holds the record. `None` if the walk reached the record.
    source: Option<u64>,
    clusters: Vec<u64>,
}

/// Splits the candidates into those that belong to the B-tree, and those that are a file's data.
///
/// A file may hold another volume's B-tree, and the records in that claim clusters too, perhaps the
/// very ones that hold our own tree. So claims are heard in order: first those of records that the
/// walk reached, then those that explain the most candidates. A claim from a cluster that is known
/// by then to be data is ignored, and a cluster whose claim was upheld cannot become data.
///
/// A deleted file's claim is weaker. It holds only against a cluster that is not credible.
fn separate_file_data(
    candidates: Vec<LostCluster>,
    reached: &[RecordCopy],
) -> (Vec<LostCluster>, Vec<LostCluster>) {
    let numbers: Runs = candidates.iter().map(|lost| lost.cluster.number).collect();
    let credible = candidates.iter().filter(|lost| lost.is_credible());
    let mut source_by_offset = HashMap::new();
    for lost in credible.clone() {
        for copy in &lost.copies {
            source_by_offset.insert(copy.record.offset, lost.cluster.number);
        }
    }
    let copies = credible.flat_map(|lost| &lost.copies).chain(reached);

    let mut claims = Vec::new();
    for record in records_of_files(copies.clone(), FileState::Live) {
        let source = source_by_offset.get(&record.offset).copied();
        let mut clusters = record.filled_slots();
        clusters.retain(|&cluster| numbers.contains(cluster));
        claims.push(DataClaim { source, clusters });
    }
    claims.sort_by_key(|claim| (claim.source.is_some(), Reverse(claim.clusters.len())));

    let mut upheld_sources = HashSet::new();
    let mut data = HashSet::new();
    for claim in claims {
        if claim.source.is_some_and(|source| data.contains(&source)) {
            continue;
        }
        upheld_sources.extend(claim.source);
        let claimed = claim.clusters.into_iter();
        data.extend(claimed.filter(|cluster| !upheld_sources.contains(cluster)));
    }
    let deleted_data = clusters_of_files(copies, FileState::Deleted);
    candidates.into_iter().partition(|lost| {
        let number = lost.cluster.number;
        !data.contains(&number) && (lost.is_credible() || !deleted_data.contains(number))
    })
}
