//! The records in a directory: its entries, removed ones too, and the nodes of its hash tree.

use super::{push_table, push_table_as};
use crate::base::{Span, text};
use crate::formats::ext::blocks::Blocks;
use crate::formats::ext::directory::{
    Directories, DirectoryBlock, DxNode, RawEntry, dir_entry_tail_start,
};
use crate::formats::ext::fields::{
    DIR_ENTRY_HEADER_LEN, DX_ENTRY_LEN, dir_entry, dir_entry_tail, dx_countlimit, dx_entry,
    dx_root, dx_tail, inode_flag,
};
use crate::formats::ext::inode::{Inodes, has_flag};
use crate::image::Image;
use crate::model::{BlockId, Content, Link, Node};
use crate::record::{Field, Record};

/// Every record in a block of `directory`, by offset.
pub fn in_block(
    inodes: Inodes,
    directory: &Node,
    content: &Content,
    block: DirectoryBlock,
) -> Vec<Record> {
    let blocks = inodes.groups.blocks;
    let mut records = Vec::new();
    if has_flag(directory, inode_flag::INDEXED)
        && let Some(node) = DxNode::parse(block.bytes)
    {
        records.push(htree_node(blocks, content, block, node));
    }
    Directories { inodes }.removed_entries_in(directory, block, &mut |removed| {
        let title = format!("removed entry \"{}\"", text::escape(removed.name));
        records.push(entry_at(blocks.image, title, removed.span));
    });
    records.extend(entries(blocks.image, block));
    // An unused entry may be a removed one too. The sort is stable, so that title is kept.
    records.sort_by_key(Record::start);
    records.dedup_by_key(|record| record.start());
    records
}

/// A record for each link in a block's chain of entries.
pub fn entries(image: &Image, block: DirectoryBlock) -> Vec<Record> {
    let is_inline = block.index.is_none();
    let tail_start = if is_inline {
        None
    } else {
        dir_entry_tail_start(block.bytes)
    };
    let mut records = Vec::new();
    for entry in block.entries() {
        let record = match entry {
            Ok(tail) if Some(tail.offset) == tail_start => {
                let span = block.span_of(tail.offset..tail.end());
                Record::read(image, "directory tail", span).with(dir_entry_tail::TABLE)
            }
            Ok(entry) => entry_at(image, title_of(entry), block.span_of_entry(entry)),
            Err(offset) => {
                let end = block.bytes.len().min(offset + DIR_ENTRY_HEADER_LEN);
                entry_at(image, "malformed entry".into(), block.span_of(offset..end))
            }
        };
        records.push(record);
    }
    records
}

fn title_of(entry: RawEntry) -> String {
    if entry.inode == 0 {
        "unused entry".into()
    } else {
        format!("entry \"{}\"", text::escape(entry.name))
    }
}

/// The entry at `span`, with a name field as long as its name.
fn entry_at(image: &Image, title: String, span: Span) -> Record {
    let mut record = Record::read(image, title, span);
    let name_len = dir_entry::NAME_LEN.get(record.bytes()) as usize;
    for &field in dir_entry::TABLE {
        let is_name = field == dir_entry::NAME;
        record.push(if is_name {
            field.sized(name_len)
        } else {
            field
        });
    }
    record
}

/// The record starts after the entries that hide the node, since those have records of their own.
fn htree_node(blocks: Blocks, content: &Content, block: DirectoryBlock, node: DxNode) -> Record {
    let title = if node.is_root {
        "index root"
    } else {
        "index node"
    };
    let start = if node.is_root {
        dx_root::RESERVED_ZERO.offset
    } else {
        node.entries_start
    };
    let mut record = Record::read(blocks.image, title, block.span_of(start..block.bytes.len()));
    if node.is_root {
        for &field in dx_root::TABLE {
            record.push(Field {
                offset: field.offset - start,
                ..field
            });
        }
    }
    let entries = node.entries_start - start..node.entries_end() - start;
    push_table(&mut record, dx_countlimit::TABLE, entries.start);
    for (index, offset) in entries.step_by(DX_ENTRY_LEN).enumerate() {
        // The first entry holds the count and the limit in place of a hash.
        let fields = if index == 0 {
            &[dx_entry::BLOCK]
        } else {
            dx_entry::TABLE
        };
        push_table_as(&mut record, &format!("child[{index}]."), fields, offset);
        let child = dx_entry::BLOCK.shifted(offset);
        let link = link_to_child(
            content,
            child.get(record.bytes()),
            blocks.geometry.block_size,
        );
        record.point(child, link);
    }
    push_table(&mut record, dx_tail::TABLE, node.tail_start() - start);
    record
}

/// The block of the volume that holds block `index` of the directory.
fn link_to_child(content: &Content, index: u64, block_size: u64) -> Option<Link> {
    let first_byte = Span::new(index * block_size, 1);
    let source = content.sources_of(first_byte).pop()?;
    Some(Link::Block(BlockId(source.start / block_size)))
}
