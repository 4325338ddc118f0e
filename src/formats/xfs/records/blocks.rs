//! The records in the blocks that an inode holds.

use super::Builder;
use super::locate::{self, Located};
use crate::base::{Span, text};
use crate::formats::xfs::attributes;
use crate::formats::xfs::directory::block::{self, Slot};
use crate::formats::xfs::directory::index::bests_in_leaf;
use crate::formats::xfs::directory::{Entry, removed};
use crate::formats::xfs::disk::{Disk, Metadata};
use crate::formats::xfs::extents::{Branches, tree_header_len};
use crate::formats::xfs::fields::*;
use crate::formats::xfs::hash_tree::{HASH_ENTRY_LEN, counts_offset};
use crate::formats::xfs::structure::Structure;
use crate::model::{Content, Link, Node, NodeId, Role};
use crate::record::{Field, Record};
use std::ops::Range;

/// See [`crate::model::Records::block_records`].
pub fn in_block(disk: &Disk, node: &Node, block: u64, role: Role) -> Vec<Record> {
    let geometry = &disk.geometry;
    let span = geometry.block_span(block);
    if role != Role::Attributes && role != Role::Pointers && locate::holds_quotas(disk, node) {
        return quotas(disk, span);
    }
    let Some(Located {
        pieces,
        kind: Some(kind),
    }) = locate::in_file(disk, node, role, span.start)
    else {
        return Vec::new();
    };
    let first_block = pieces[0].start / geometry.block_size;
    let whole = Record::gather(&disk.image, "", pieces);
    let mut builder = Builder::new(geometry, whole);
    let name = match kind {
        Structure::WholeDirectory | Structure::Entries => {
            return directory_records(disk, node.id, builder.record, kind);
        }
        Structure::ExtentTree => push_extent_tree(&mut builder),
        Structure::OnlyLeaf | Structure::Leaf => push_leaf(&mut builder, kind),
        Structure::Branches => push_branches(&mut builder),
        Structure::FreeIndex => push_free_index(&mut builder),
        Structure::Attributes => push_attribute_leaf(&mut builder),
        Structure::AttributeValue | Structure::Target => push_remote(&mut builder, kind),
        _ => return Vec::new(),
    };
    builder.record.title = format!("{name} {first_block}");
    vec![builder.record]
}

fn quotas(disk: &Disk, block: Span) -> Vec<Record> {
    let record_at = |index: u64| {
        let span = Span::new(block.start + index * QUOTA_LEN as u64, QUOTA_LEN as u64);
        let mut builder = Builder::new(&disk.geometry, Record::read(&disk.image, "", span));
        builder.push_header(quota::TABLE, quota_stamp::TABLE);
        builder.record.title = format!("quota {}", builder.get(quota::ID));
        builder.record
    };
    (0..block.len / QUOTA_LEN as u64).map(record_at).collect()
}

fn push_extent_tree(builder: &mut Builder) -> &'static str {
    builder.push_header(long_block::TABLE, long_stamp::TABLE);
    let header_len = tree_header_len(builder.geometry);
    let count = builder.get(long_block::NUMRECS);
    if builder.get(long_block::LEVEL) == 0 {
        builder.push_extents(header_len..builder.len(), count);
    } else {
        let branches = Branches::new(header_len, builder.len());
        let count = branches.capacity.min(count as usize);
        builder.push("", branches.key(0).times(count));
        builder.push("", branches.pointer(0).times(count));
    }
    "extent tree block"
}

/// Adds the header of a block that is ordered by hash, and gives the count that follows it.
fn push_hashed_header(builder: &mut Builder, counts: &[Field]) -> u64 {
    let offset = counts_offset(builder.geometry);
    builder.push_header(hashed_block::TABLE, hashed_stamp::TABLE);
    builder.push_table("", counts, offset);
    builder.get(leaf_counts::COUNT.shifted(offset))
}

fn push_leaf(builder: &mut Builder, kind: Structure) -> &'static str {
    let count = push_hashed_header(builder, leaf_counts::TABLE);
    let room = block::header_len(builder.geometry)..builder.len();
    builder.push_list(
        "hash",
        hash_entry::TABLE,
        HASH_ENTRY_LEN,
        room.clone(),
        count,
    );
    if kind == Structure::OnlyLeaf {
        let tail = longest_gaps::BESTCOUNT.at(room.end - longest_gaps::BESTCOUNT.width);
        builder.push("", bests_in_leaf(builder.geometry, builder.record.bytes()));
        builder.push("", tail);
    }
    "directory leaf"
}

fn push_branches(builder: &mut Builder) -> &'static str {
    let count = push_hashed_header(builder, node_counts::TABLE);
    let room = block::header_len(builder.geometry)..builder.len();
    builder.push_list("branch", hash_branch::TABLE, HASH_ENTRY_LEN, room, count);
    "hash tree block"
}

fn push_free_index(builder: &mut Builder) -> &'static str {
    let offset = block::stamp_end(builder.geometry);
    builder.push_header(directory_block::TABLE, directory_stamp::TABLE);
    builder.push_table("", free_index::TABLE, offset);
    let count = builder.get(free_index::NVALID.shifted(offset)) as usize;
    let bests = longest_gaps::BESTS.at(block::header_len(builder.geometry));
    builder.push("", bests.times(count.min(builder.len())));
    "free index block"
}

fn push_best_gaps(builder: &mut Builder, name: &str, start: usize) {
    let room = start..builder.len();
    builder.push_list(
        name,
        best_free::TABLE,
        best_free::LENGTH.end(),
        room,
        block::BEST_GAPS as u64,
    );
}

fn push_attribute_leaf(builder: &mut Builder) -> &'static str {
    let geometry = builder.geometry;
    let count = push_hashed_header(builder, attribute_leaf::TABLE);
    let counts_end = counts_offset(geometry) + attribute_leaf::HOLES.end();
    push_best_gaps(builder, "freemap", counts_end.next_multiple_of(4));
    let room = attributes::leaf_header_len(geometry)..builder.len();
    builder.push_list("entry", attribute_entry::TABLE, HASH_ENTRY_LEN, room, count);
    let bytes = builder.record.bytes().to_vec();
    let mut shown = 0;
    for (index, (_, stored)) in attributes::in_leaf(geometry, &bytes).enumerate() {
        let Some(stored) = stored else { continue };
        // Attributes that overlap could each be as long as the block.
        shown += stored.value.end - stored.start;
        if shown > bytes.len() {
            break;
        }
        let prefix = format!("attribute[{index}].");
        let lengths = match stored.flags & attribute_flag::LOCAL {
            0 => remote_name::TABLE,
            _ => local_name::TABLE,
        };
        builder.push_table(&prefix, lengths, stored.start);
        builder.push_attribute(&prefix, stored.name, stored.value);
    }
    "attribute leaf"
}

fn push_remote(builder: &mut Builder, kind: Structure) -> &'static str {
    builder.push_table("", remote_stamp::TABLE, 0);
    let start = remote_stamp::LSN.end();
    let end = (start + builder.get(remote_stamp::BYTES) as usize).min(builder.len());
    if kind == Structure::Target {
        builder.push_at("", varying::TARGET, start..end);
        "link target block"
    } else {
        builder.push_at("", varying::VALUE, start..end);
        "attribute value block"
    }
}

/// The header, each entry, each gap with the removed entries in it, and the hashes.
fn directory_records(
    disk: &Disk,
    directory: NodeId,
    whole: Record,
    kind: Structure,
) -> Vec<Record> {
    let geometry = &disk.geometry;
    let found = Metadata {
        kind,
        bytes: whole.bytes().to_vec(),
        checksum_holds: true,
    };
    let part = |title: String, range: Range<usize>| {
        let file = Content::of_spans(whole.spans.iter().copied());
        let spans = file.sources_of(Span::new(range.start as u64, range.len() as u64));
        Builder::new(geometry, Record::gather(&disk.image, title, spans))
    };
    let entry_record = |word: &str, entry: &Entry| {
        let title = format!("{word} \"{}\"", text::escape(entry.name));
        let mut builder = part(title, entry.range.clone());
        push_entry(&mut builder, entry);
        builder.record
    };

    let title = format!("directory block {}", whole.start() / geometry.block_size);
    let mut header = part(title, 0..block::header_len(geometry));
    header.push_header(directory_block::TABLE, directory_stamp::TABLE);
    let gaps_start = block::stamp_end(geometry);
    push_best_gaps(&mut header, "bestfree", gaps_start);
    let mut records = vec![header.record];
    for slot in block::slots(geometry, &found) {
        match slot {
            Slot::Entry(entry) => records.push(entry_record("entry", &entry)),
            Slot::Gap(range) => {
                let mut builder = part("gap".into(), range.start..range.start + gap::LENGTH.end());
                builder.push_table("", gap::TABLE, 0);
                records.push(builder.record);
                let removed = removed::in_gap(geometry, directory, &found, range);
                records.extend(removed.iter().map(|it| entry_record("removed entry", it)));
            }
            Slot::Malformed(_) => {}
        }
    }
    let hashes = block::hashes_range(geometry, &found);
    if !hashes.is_empty() {
        let mut builder = part("directory hashes".into(), hashes.start..found.bytes.len());
        builder.push_list(
            "hash",
            hash_entry::TABLE,
            HASH_ENTRY_LEN,
            0..hashes.len(),
            u64::MAX,
        );
        builder.push_table("", block_tail::TABLE, hashes.len());
        records.push(builder.record);
    }
    records
}

fn push_entry(builder: &mut Builder, found: &Entry) {
    let name_end = entry::NAMELEN.end() + found.name.len();
    builder.push_table("", entry::TABLE, 0);
    // That of a removed entry has lost its upper half.
    (builder.record).point(entry::INUMBER, Some(Link::Node(NodeId(found.inode))));
    builder.push_at("", varying::NAME, entry::NAMELEN.end()..name_end);
    if builder.geometry.has_entry_types {
        builder.push("", varying::FILETYPE.at(name_end));
    }
    builder.push("", varying::TAG.at(builder.len() - varying::TAG.width));
}
