//! The structures that can be walked: the descriptor tables, the blocks and the B-tree.

use super::blocks::Block;
use super::descriptors::Table;
use super::fields::tag;
use super::page::{ALL_IDS, Page};
use super::record::TreeRecord;
use super::view::{BOOT_LOADER, descriptor_title, is_extension};
use super::volume::Cobalt;
use crate::base::text;
use crate::model::{BlockId, Outline, Volume};
use std::ops::Range;

/// A key below these is a cluster of the B-tree.
const PRIMARY: u64 = 1 << 32;
const MIRROR: u64 = PRIMARY + 1;
const UNREACHED: u64 = PRIMARY + 2;
const BLOCKS: u64 = PRIMARY + 3;
/// The first group of blocks. The others follow.
const GROUPS: u64 = PRIMARY + 4;
const BLOCKS_PER_GROUP: u64 = 256;

pub fn rows(volume: &Cobalt, under: Option<u64>) -> Vec<Outline> {
    let blocks = volume.shape().blocks_in(volume.image().len());
    let group = |number: u64| {
        let first = number.saturating_mul(BLOCKS_PER_GROUP);
        first..first.saturating_add(BLOCKS_PER_GROUP).min(blocks.end)
    };
    match under {
        None => top_rows(volume, blocks),
        Some(PRIMARY) => descriptor_rows(&volume.tables.primary),
        Some(MIRROR) => volume
            .tables
            .mirror
            .as_ref()
            .map(descriptor_rows)
            .unwrap_or_default(),
        Some(UNREACHED) => unreached(volume)
            .map(|cluster| page_row(volume, "", cluster))
            .collect(),
        Some(BLOCKS) if blocks.end <= BLOCKS_PER_GROUP => {
            blocks.map(|number| block_row(volume, number)).collect()
        }
        Some(BLOCKS) => (0..blocks.end.div_ceil(BLOCKS_PER_GROUP))
            .map(|at| blocks_row(volume, group(at), GROUPS + at))
            .collect(),
        Some(key @ GROUPS..) => group(key - GROUPS)
            .map(|number| block_row(volume, number))
            .collect(),
        Some(cluster) => volume
            .tree
            .page(cluster)
            .map(|page| page_rows(volume, &page))
            .unwrap_or_default(),
    }
}

fn top_rows(volume: &Cobalt, blocks: Range<u64>) -> Vec<Outline> {
    let (shape, tables) = (volume.shape(), &volume.tables);
    let mut rows = Vec::new();
    for (table, (title, key)) in tables
        .both()
        .zip([("descriptor table", PRIMARY), ("descriptor mirror", MIRROR)])
    {
        let title = format!(
            "{title}: {}",
            text::counted(table.entries.len() as u64, "entry")
        );
        rows.push(Outline {
            title,
            span: shape.span_of(table.clusters[0]),
            key: Some(key),
        });
    }
    for (tag, name) in [(tag::JOURNAL, "journal"), (tag::BOOT, BOOT_LOADER)] {
        rows.extend(tables.clusters_of(tag).map(|clusters| Outline {
            title: format!("{name}: {}", text::numbered("cluster", &clusters)),
            span: volume.summary().geometry.run_span(clusters),
            key: None,
        }));
    }
    rows.extend((!blocks.is_empty()).then(|| blocks_row(volume, blocks, BLOCKS)));
    rows.extend(
        volume
            .tree
            .top
            .map(|(cluster, _)| page_row(volume, "B-tree: ", cluster)),
    );
    if let Some(first) = unreached(volume).next() {
        let title = format!(
            "B-tree: {} out of reach",
            text::counted(unreached(volume).count() as u64, "cluster")
        );
        rows.push(Outline {
            title,
            span: shape.span_of(first),
            key: Some(UNREACHED),
        });
    }
    rows
}

fn unreached(volume: &Cobalt) -> impl Iterator<Item = u64> {
    volume
        .index()
        .clusters
        .iter()
        .filter(|cluster| !cluster.is_reached)
        .map(|cluster| cluster.number)
}

fn descriptor_rows(table: &Table) -> Vec<Outline> {
    table
        .entries
        .iter()
        .map(|entry| Outline {
            title: descriptor_title(&entry.raw),
            span: entry.span(),
            key: None,
        })
        .collect()
}

fn blocks_row(volume: &Cobalt, blocks: Range<u64>, key: u64) -> Outline {
    let shape = volume.shape();
    let span = volume
        .summary()
        .geometry
        .run_span(shape.clusters_of(blocks.start).start..shape.clusters_of(blocks.end).start);
    Outline {
        title: text::numbered("block", &blocks),
        span,
        key: Some(key),
    }
}

fn block_row(volume: &Cobalt, number: u64) -> Outline {
    let (shape, image) = (volume.shape(), volume.image());
    let block = Block { shape, number };
    let state = match block.is_signed(image) {
        Some(true) => format!(
            "{} of {} clusters used",
            block.marked(image).count(),
            shape.per_block()
        ),
        _ => "no header".into(),
    };
    Outline {
        title: format!("block {number}: {state}"),
        span: block.span(),
        key: None,
    }
}

fn page_row(volume: &Cobalt, prefix: &str, cluster: u64) -> Outline {
    let is_tree = |page: &Page| {
        page.has_plausible_record() || page.flaw().is_none() && page.is_ordered(&ALL_IDS)
    };
    let Some(page) = volume.tree.page(cluster).filter(is_tree) else {
        let span = volume
            .summary()
            .geometry
            .block_span(BlockId(cluster))
            .unwrap_or_default();
        return Outline {
            title: format!("{prefix}cluster {cluster}, which is no part of a B-tree"),
            span,
            key: None,
        };
    };
    let ids = page
        .used()
        .next()
        .zip(page.used().last())
        .map(|(first, last)| first.id()..last.id() + 1);
    let ids = ids.map_or(String::new(), |ids| {
        format!(", {}", text::numbered("id", &ids))
    });
    let (kind, count) = (
        if page.is_leaf() { "leaf" } else { "branch" },
        page.used().count() as u64,
    );
    let title = format!(
        "{prefix}cluster {cluster}, a {kind} with {}{ids}",
        text::counted(count, "record")
    );
    Outline {
        title,
        span: volume.shape().span_of(cluster),
        key: Some(cluster),
    }
}

/// Children and records by turns, so that ids ascend down the rows.
fn page_rows(volume: &Cobalt, page: &Page) -> Vec<Outline> {
    let mut children = page
        .subtrees(&ALL_IDS)
        .map(|(child, _)| page_row(volume, "", child));
    let mut rows = Vec::new();
    for record in &page.records {
        rows.extend(children.next());
        rows.extend(record.as_ref().map(|record| record_row(volume, record)));
    }
    rows.extend(children);
    rows
}

fn record_row(volume: &Cobalt, record: &TreeRecord) -> Outline {
    let title = if is_extension(volume, record) {
        format!(
            "extension record {} of inode {}",
            record.id(),
            record.parent()
        )
    } else {
        let (name, kind) = (
            volume.name_of(record),
            if record.is_directory() {
                "directory"
            } else {
                "file"
            },
        );
        let state = if record.is_deleted() { "deleted " } else { "" };
        format!(
            "inode {}: {state}{kind} \"{}\"",
            record.id(),
            text::escape(&name)
        )
    };
    Outline {
        title,
        span: record.span(),
        key: None,
    }
}
