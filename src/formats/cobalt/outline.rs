//! The rows that `info --all` and the browser walk: the descriptor tables, the blocks and the
//! B-tree.

use super::blocks::Block;
use super::btree::{ALL_IDS, BTreeCluster};
use super::descriptors::DescriptorTable;
use super::fields::tag;
use super::record::TreeRecord;
use super::view::{
    BOOT_LOADER, JOURNAL, MIRROR_TABLE, PRIMARY_TABLE, descriptor_title, is_extension,
};
use super::volume::Cobalt;
use crate::base::text;
use crate::model::{BlockId, Outline, Volume};
use std::ops::Range;

// The keys of rows that have rows under them. A B-tree cluster's key is its number, which has 32
// bits, so the others start above that.
const PRIMARY_KEY: u64 = 1 << 32;
const MIRROR_KEY: u64 = PRIMARY_KEY + 1;
const SALVAGED_KEY: u64 = PRIMARY_KEY + 2;
const BLOCKS_KEY: u64 = PRIMARY_KEY + 3;
const FIRST_GROUP_KEY: u64 = PRIMARY_KEY + 4;

/// More blocks than this are listed in groups.
const BLOCKS_PER_GROUP: u64 = 256;

/// The rows under the row with this key, or the top rows.
pub fn rows(volume: &Cobalt, under: Option<u64>) -> Vec<Outline> {
    let tables = &volume.tables;
    match under {
        None => top_rows(volume),
        Some(PRIMARY_KEY) => descriptor_rows(&tables.primary),
        Some(MIRROR_KEY) => tables.mirror.as_ref().map_or(Vec::new(), descriptor_rows),
        Some(SALVAGED_KEY) => salvaged_clusters(volume)
            .map(|number| cluster_row(volume, "", number))
            .collect(),
        Some(BLOCKS_KEY) if block_count(volume) <= BLOCKS_PER_GROUP => block_rows(volume, 0),
        Some(BLOCKS_KEY) => group_rows(volume),
        Some(key @ FIRST_GROUP_KEY..) => block_rows(volume, key - FIRST_GROUP_KEY),
        Some(number) => match volume.tree.read_cluster(number) {
            Some(cluster) => rows_in_cluster(volume, &cluster),
            None => Vec::new(),
        },
    }
}

fn top_rows(volume: &Cobalt) -> Vec<Outline> {
    let geometry = volume.geometry();
    let mut rows = Vec::new();
    let table_labels = [(PRIMARY_TABLE, PRIMARY_KEY), (MIRROR_TABLE, MIRROR_KEY)];
    for (table, (name, key)) in volume.tables.both().zip(table_labels) {
        let entries = text::counted(table.entries.len() as u64, "entry");
        rows.push(Outline {
            title: format!("{name}: {entries}"),
            span: geometry.span_of(table.clusters[0]),
            key: Some(key),
        });
    }
    for (tag, name) in [(tag::JRNL, JOURNAL), (tag::BOOT, BOOT_LOADER)] {
        if let Some(clusters) = volume.tables.clusters_of(tag) {
            rows.push(Outline {
                title: format!("{name}: {}", text::numbered("cluster", &clusters)),
                span: volume.summary().geometry.run_span(clusters),
                key: None,
            });
        }
    }
    if block_count(volume) > 0 {
        rows.push(block_range_row(volume, 0..block_count(volume), BLOCKS_KEY));
    }
    if let Some(top) = volume.tree.top {
        rows.push(cluster_row(volume, "B-tree: ", top.cluster));
    }
    if let Some(first) = salvaged_clusters(volume).next() {
        let clusters = text::counted(salvaged_clusters(volume).count() as u64, "cluster");
        rows.push(Outline {
            title: format!("B-tree: {clusters} out of reach"),
            span: geometry.span_of(first),
            key: Some(SALVAGED_KEY),
        });
    }
    rows
}

fn salvaged_clusters(volume: &Cobalt) -> impl Iterator<Item = u64> {
    let clusters = volume.index().clusters.iter();
    clusters
        .filter(|cluster| cluster.is_salvaged())
        .map(|cluster| cluster.number)
}

fn descriptor_rows(table: &DescriptorTable) -> Vec<Outline> {
    let rows = table.entries.iter().map(|entry| Outline {
        title: descriptor_title(&entry.raw),
        span: entry.span(),
        key: None,
    });
    rows.collect()
}

fn block_count(volume: &Cobalt) -> u64 {
    volume.geometry().blocks_in(volume.image().len()).end
}

fn blocks_in_group(volume: &Cobalt, group: u64) -> Range<u64> {
    let first = group.saturating_mul(BLOCKS_PER_GROUP);
    first
        ..first
            .saturating_add(BLOCKS_PER_GROUP)
            .min(block_count(volume))
}

fn group_rows(volume: &Cobalt) -> Vec<Outline> {
    let groups = 0..block_count(volume).div_ceil(BLOCKS_PER_GROUP);
    let row = |group| {
        block_range_row(
            volume,
            blocks_in_group(volume, group),
            FIRST_GROUP_KEY + group,
        )
    };
    groups.map(row).collect()
}

fn block_range_row(volume: &Cobalt, blocks: Range<u64>, key: u64) -> Outline {
    let first = volume.geometry().clusters_of(blocks.start).start;
    let end = volume.geometry().clusters_of(blocks.end).start;
    Outline {
        title: text::numbered("block", &blocks),
        span: volume.summary().geometry.run_span(first..end),
        key: Some(key),
    }
}

fn block_rows(volume: &Cobalt, group: u64) -> Vec<Outline> {
    blocks_in_group(volume, group)
        .map(|number| block_row(volume, number))
        .collect()
}

fn block_row(volume: &Cobalt, number: u64) -> Outline {
    let geometry = volume.geometry();
    let block = Block { geometry, number };
    let state = if block.is_signed(volume.image()) == Some(true) {
        let used = block.allocated(volume.image()).count();
        format!("{used} of {} clusters used", geometry.clusters_per_block())
    } else {
        "no header".into()
    };
    Outline {
        title: format!("block {number}: {state}"),
        span: block.span(),
        key: None,
    }
}

/// The row for a cluster that something takes for a part of the B-tree, rightly or not.
fn cluster_row(volume: &Cobalt, prefix: &str, number: u64) -> Outline {
    let is_tree =
        |cluster: &BTreeCluster| cluster.has_plausible_record() || cluster.is_sound(&ALL_IDS);
    let Some(cluster) = volume.tree.read_cluster(number).filter(is_tree) else {
        let span = volume.summary().geometry.block_span(BlockId(number));
        return Outline {
            title: format!("{prefix}cluster {number}, which is no part of a B-tree"),
            span: span.unwrap_or_default(),
            key: None,
        };
    };
    let kind = if cluster.is_leaf() { "leaf" } else { "branch" };
    let records = text::counted(cluster.used().count() as u64, "record");
    let mut title = format!("{prefix}cluster {number}, a {kind} with {records}");
    if let Some(first) = cluster.used().next()
        && let Some(last) = cluster.used().last()
    {
        title.push_str(", ");
        title.push_str(&text::numbered("id", &(first.id()..last.id() + 1)));
    }
    Outline {
        title,
        span: volume.geometry().span_of(number),
        key: Some(number),
    }
}

/// Children and records by turns, so that ids ascend down the rows.
fn rows_in_cluster(volume: &Cobalt, cluster: &BTreeCluster) -> Vec<Outline> {
    let mut children = cluster
        .subtrees(&ALL_IDS)
        .map(|(child, _ids)| cluster_row(volume, "", child));
    let mut rows = Vec::new();
    for record in &cluster.records {
        rows.extend(children.next());
        if let Some(record) = record {
            rows.push(record_row(volume, record));
        }
    }
    rows.extend(children);
    rows
}

fn record_row(volume: &Cobalt, record: &TreeRecord) -> Outline {
    let id = record.id();
    let title = if is_extension(volume, record) {
        format!("extension record {id} of inode {}", record.parent())
    } else {
        let state = if record.is_deleted() { "deleted " } else { "" };
        let kind = if record.is_directory() {
            "directory"
        } else {
            "file"
        };
        let name = volume.name_of(record);
        format!("inode {id}: {state}{kind} \"{}\"", text::escape(&name))
    };
    Outline {
        title,
        span: record.span(),
        key: None,
    }
}
