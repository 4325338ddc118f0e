//! Lays out whole structures in clusters: the B-tree from its records, and the descriptor tables
//! from their entries.
//!
//! We never insert into the B-tree, but build it anew from the bottom. The sorted records are dealt
//! into leaves from the left, and after each leaf one record is held back as a *separator*. The
//! separators are dealt into the level above in the same way, until one cluster takes all that are
//! left. New ids come last, so most clusters get the bytes that they had, and the patch is small.

use super::btree::children_len;
use super::descriptors::Descriptor;
use super::fields::{DESCRIPTOR_LEN, NONE, RECORD_LEN, branch, mdt, node};
use super::geometry::ClusterGeometry;
use super::record::TreeRecord;
use crate::image::Canvas;
use std::iter;

/// How many clusters each level of a packed tree has, from the leaves up.
fn level_widths(records: usize, degree: usize) -> impl Iterator<Item = usize> {
    // A full leaf and its separator take 2 × degree records. The last leaf has no separator.
    let leaves = (records + 1).div_ceil(2 * degree);
    iter::successors(Some(leaves), move |&width| {
        (width > 1).then(|| width.div_ceil(2 * degree))
    })
}

/// How many clusters [`write_tree`] needs for this many records.
pub fn tree_clusters(records: usize, degree: usize) -> usize {
    level_widths(records, degree).sum()
}

/// Writes `records`, which are in order of id, as a B-tree.
///
/// The first of `clusters` becomes the top. The next become the leaves, and the rest lie between.
pub fn write_tree(
    geometry: ClusterGeometry,
    degree: usize,
    records: &[TreeRecord],
    clusters: &[u64],
    canvas: &mut dyn Canvas,
) {
    let mut top_last = clusters.iter().skip(1).chain(clusters.first()).copied();
    let mut level: Vec<&TreeRecord> = records.iter().collect();
    let mut level_below: Vec<u64> = Vec::new();
    for width in level_widths(records.len(), degree) {
        let mut separators = Vec::new();
        let mut written = Vec::new();
        let mut first = 0;
        for (position, cluster) in (0..width).zip(top_last.by_ref()) {
            let remaining = level.len() - first;
            let count = if position + 1 == width {
                remaining
            } else {
                // Leave a separator, and the degree − 1 records that the last cluster must have.
                (remaining - degree).min(2 * degree - 1)
            };
            let end = first + count;
            let children = level_below.get(first..=end).unwrap_or_default();
            let bytes = encode_cluster(geometry, degree, &level[first..end], children);
            canvas.write(geometry.offset_of(cluster), &bytes);
            separators.extend(level.get(end));
            written.push(cluster);
            first = end + 1;
        }
        level = separators;
        level_below = written;
    }
}

fn encode_cluster(
    geometry: ClusterGeometry,
    degree: usize,
    records: &[&TreeRecord],
    children: &[u64],
) -> Vec<u8> {
    let mut bytes = vec![0; geometry.cluster_size() as usize];
    for position in 0..2 * degree {
        let child = children.get(position).copied();
        branch::CHILD.nth(position).put_pointer(&mut bytes, child);
    }
    let places = bytes[children_len(degree)..].chunks_mut(RECORD_LEN);
    for (position, place) in places.take(2 * degree - 1).enumerate() {
        match records.get(position) {
            Some(record) => place.copy_from_slice(&record.raw),
            None => node::ID.put(place, NONE),
        }
    }
    bytes
}

/// How many features a cluster takes, leaving room for a first entry and for a link or an end.
fn features_per_cluster(geometry: ClusterGeometry) -> usize {
    geometry.cluster_size() as usize / DESCRIPTOR_LEN - 2
}

/// How many clusters a table needs after its first.
pub fn table_continuations(geometry: ClusterGeometry, features: usize) -> usize {
    features
        .div_ceil(features_per_cluster(geometry))
        .saturating_sub(1)
}

/// Writes the table, and its mirror if `first_entry` names one. The two share the continuations.
pub fn write_tables(
    geometry: ClusterGeometry,
    first_entry: [u8; DESCRIPTOR_LEN],
    features: &[Descriptor],
    continuations: &[u64],
    canvas: &mut dyn Canvas,
) {
    let clusters = iter::once(&geometry.mdt_cluster).chain(continuations);
    let shares = features.chunks(features_per_cluster(geometry));
    for (position, (&cluster, share)) in clusters.zip(shares).enumerate() {
        let is_first = position == 0;
        let mut bytes = Vec::new();
        if is_first {
            bytes.extend(first_entry);
        }
        bytes.extend(share.iter().flat_map(|entry| entry.raw));
        if let Some(&next) = continuations.get(position) {
            bytes.extend(Descriptor::continuation(next).raw);
        }
        bytes.resize(geometry.cluster_size() as usize, 0);
        canvas.write(geometry.offset_of(cluster), &bytes);
        if is_first && let Some(mirror) = mdt::MIRROR_CLUSTER.pointer(&first_entry) {
            mdt::COPY.put(&mut bytes, 1);
            canvas.write(geometry.offset_of(mirror), &bytes);
        }
    }
}
