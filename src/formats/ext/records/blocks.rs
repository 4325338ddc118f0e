//! The records in the blocks that an inode holds.

use super::{attributes, directory, link_split_pointer, push_array, push_table, push_table_as};
use crate::formats::ext::attributes::AttributeArea;
use crate::formats::ext::checksum::extent_tail_start;
use crate::formats::ext::directory::DirectoryBlock;
use crate::formats::ext::fields::{
    EXTENT_CHILD, EXTENT_LEN, EXTENT_START, LONGEST_EXTENT, ORPHAN_TAIL_LEN, extent, extent_header,
    extent_idx, extent_tail, indirect, inode_flag, orphan_slot, orphan_tail,
};
use crate::formats::ext::inode::{Inodes, has_flag, orphan_file};
use crate::model::{Content, Node, Role};
use crate::record::Record;
use std::ops::Range;

/// The records in a block that `node` holds in `role`. A block of ordinary data has none.
pub fn in_block(
    inodes: Inodes,
    node: &Node,
    content: &Content,
    block: u64,
    role: Role,
) -> Vec<Record> {
    let blocks = inodes.groups.blocks;
    let Some(bytes) = blocks.read(block) else {
        return Vec::new();
    };
    let span = blocks.geometry.block_span(block);
    let whole_block = |name: &str| Record::read(blocks.image, format!("{name} {block}"), span);
    match role {
        Role::Pointers if has_flag(node, inode_flag::EXTENTS) => {
            let mut record = whole_block("extent node");
            push_extent_node(&mut record, 0..bytes.len());
            if blocks.geometry.checksum_seed.is_some() {
                push_table(&mut record, extent_tail::TABLE, extent_tail_start(&bytes));
            }
            vec![record]
        }
        Role::Pointers => {
            let mut record = whole_block("indirect block");
            push_array(&mut record, indirect::POINTER, bytes.len());
            vec![record]
        }
        Role::Attributes => match AttributeArea::in_block(&bytes, span.start) {
            Some(area) => attributes::in_area(blocks.image, area),
            None => Vec::new(),
        },
        Role::Data if node.is_directory() => {
            // Records do not depend on which block it is, only on its not being inline.
            let block = DirectoryBlock {
                bytes: &bytes,
                start: span.start,
                index: Some(0),
            };
            directory::in_block(inodes, node, content, block)
        }
        Role::Data if orphan_file(blocks.geometry) == Some(node.id) => {
            let tail_start = bytes.len() - ORPHAN_TAIL_LEN;
            let mut record = whole_block("orphan block");
            push_array(&mut record, orphan_slot::INODE, tail_start);
            push_table(&mut record, orphan_tail::TABLE, tail_start);
            vec![record]
        }
        _ => Vec::new(),
    }
}

/// Adds the fields of the extent node that takes up `range` of the record.
pub fn push_extent_node(record: &mut Record, range: Range<usize>) {
    let node = record
        .bytes()
        .get(range.clone())
        .unwrap_or_default()
        .to_vec();
    push_table_as(record, "tree.", extent_header::TABLE, range.start);
    let is_leaf = extent_header::DEPTH.get(&node) == 0;
    let count = extent_header::ENTRIES.get(&node) as usize;
    // The header is as long as an entry.
    let entries = node.chunks_exact(EXTENT_LEN).skip(1).take(count);
    for (index, entry) in entries.enumerate() {
        let offset = range.start + EXTENT_LEN * (index + 1);
        if !is_leaf {
            push_table_as(
                record,
                &format!("child[{index}]."),
                extent_idx::TABLE,
                offset,
            );
            link_split_pointer(record, EXTENT_CHILD, offset);
            continue;
        }
        push_table_as(record, &format!("extent[{index}]."), extent::TABLE, offset);
        link_split_pointer(record, EXTENT_START, offset);
        let stored_len = extent::LEN.get(entry);
        if stored_len > LONGEST_EXTENT {
            let meaning = format!("{}, unwritten", stored_len - LONGEST_EXTENT);
            record.explain(extent::LEN.shifted(offset), meaning);
        }
    }
}
