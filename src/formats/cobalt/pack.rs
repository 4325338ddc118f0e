//! Lays out whole structures in clusters: the B-tree from its records, and the descriptor tables from theirs.

use super::descriptors::Descriptor;
use super::fields::{DESCRIPTOR_LEN, NONE, RECORD_LEN, branch, head, mdxt, node, tag};
use super::record::TreeRecord;
use super::shape::{Shape, branch_len};
use crate::image::Canvas;

/// How many clusters each level of a packed tree has, from the leaves up.
fn levels(records: usize, degree: usize) -> impl Iterator<Item = usize> {
    // A cluster's records and the one that follows it in its parent make at most 2 × degree.
    let above = move |&count: &usize| (count > 1).then(|| count.div_ceil(2 * degree));
    std::iter::successors(Some((records + 1).div_ceil(2 * degree)), above)
}

pub fn tree_clusters(records: usize, degree: usize) -> usize {
    levels(records, degree).sum()
}

/// Writes `records`, which are in order, into [`tree_clusters`] clusters: the top, then the leaves, then the rest.
/// Clusters are filled from the left, so new ids at the end leave most of them as they were.
pub fn write_tree(
    shape: Shape,
    degree: usize,
    records: &[TreeRecord],
    clusters: &[u64],
    canvas: &mut dyn Canvas,
) {
    let mut places = clusters.iter().skip(1).chain(clusters.first()).copied();
    let (mut records, mut children): (Vec<&TreeRecord>, Vec<u64>) =
        (records.iter().collect(), Vec::new());
    for count in levels(records.len(), degree) {
        let (mut separators, mut written, mut first) = (Vec::new(), Vec::new(), 0);
        for (position, cluster) in (0..count).zip(places.by_ref()) {
            // The last cluster needs degree - 1 records, and a separator before them.
            let left = records.len() - first;
            let len = if position + 1 == count {
                left
            } else {
                (left - degree).min(2 * degree - 1)
            };
            let own_children = children.get(first..=first + len).unwrap_or_default();
            canvas.write(
                shape.offset_of(cluster),
                &page(shape, degree, &records[first..first + len], own_children),
            );
            separators.extend(records.get(first + len));
            written.push(cluster);
            first += len + 1;
        }
        (records, children) = (separators, written);
    }
}

fn page(shape: Shape, degree: usize, records: &[&TreeRecord], children: &[u64]) -> Vec<u8> {
    let mut bytes = vec![0; shape.cluster_size() as usize];
    for position in 0..2 * degree {
        branch::CHILD
            .nth(position)
            .put_pointer(&mut bytes, children.get(position).copied());
    }
    for (position, place) in bytes[branch_len(degree)..]
        .chunks_mut(RECORD_LEN)
        .take(2 * degree - 1)
        .enumerate()
    {
        match records.get(position) {
            Some(record) => place.copy_from_slice(&record.raw),
            None => node::ID.put(place, NONE),
        }
    }
    bytes
}

/// How many features a cluster takes, leaving room for a first entry and for a link or an end.
fn features_per_cluster(shape: Shape) -> usize {
    shape.cluster_size() as usize / DESCRIPTOR_LEN - 2
}

/// How many clusters a table needs after its first.
pub fn table_continuations(shape: Shape, features: usize) -> usize {
    features
        .div_ceil(features_per_cluster(shape))
        .saturating_sub(1)
}

/// Writes the table, and its mirror where `first` names one. The two share the continuations.
pub fn write_tables(
    shape: Shape,
    first: [u8; DESCRIPTOR_LEN],
    features: &[Descriptor],
    more: &[u64],
    canvas: &mut dyn Canvas,
) {
    let clusters = [shape.table_cluster]
        .into_iter()
        .chain(more.iter().copied());
    for (position, (cluster, features)) in clusters
        .zip(features.chunks(features_per_cluster(shape)))
        .enumerate()
    {
        let link = more.get(position).map(|&next| {
            let mut link = Descriptor::new(tag::CONTINUATION);
            mdxt::NEXT_CLUSTER.put(&mut link.raw, next);
            link
        });
        let entries = features.iter().chain(&link).map(|entry| entry.raw);
        let mut bytes: Vec<u8> = (position == 0)
            .then_some(first)
            .into_iter()
            .chain(entries)
            .flatten()
            .collect();
        bytes.resize(shape.cluster_size() as usize, 0);
        canvas.write(shape.offset_of(cluster), &bytes);
        if let Some(mirror) = head::MIRROR_CLUSTER
            .pointer(&first)
            .filter(|_| position == 0)
        {
            head::COPY.put(&mut bytes, 1);
            canvas.write(shape.offset_of(mirror), &bytes);
        }
    }
}
