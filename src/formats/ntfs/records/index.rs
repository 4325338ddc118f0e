//! The fields of an index node, in an MFT record or in a block of its own.

use super::attributes::push_file_name;
use super::{gather, push_fixups, push_range, push_table};
use crate::base::Span;
use crate::formats::ntfs::fields::{index_block, index_entry, index_node, protected};
use crate::formats::ntfs::index::{Allocation, ENTRY_HEADER_LEN, IndexNode};
use crate::image::Image;
use crate::model::{Content, Link};
use crate::record::{Field, Kind, Record};

const KEY: Field = Field::new("KEY", 0, 0, Kind::Bytes).about("What the index is sorted by");
const SLACK: Field =
    Field::new("SLACK", 0, 0, Kind::Bytes).about("Not in use. It may hold removed entries");

/// Adds a node's header and entries. The keys of a directory are file names.
pub fn push_node(
    record: &mut Record,
    prefix: &str,
    node: &IndexNode,
    allocation: &Allocation,
    is_directory: bool,
) {
    push_table(record, prefix, index_node::TABLE, node.range.clone());
    for (index, entry) in node.entries().enumerate() {
        let prefix = format!("{prefix}entry[{index}].");
        let start = entry.position;
        // Only the entries of a directory start with a reference, and its last has none.
        let has_reference = is_directory && !entry.is_last();
        let header = &index_entry::TABLE[if has_reference { 0 } else { 2 }..];
        push_table(record, &prefix, header, start..start + ENTRY_HEADER_LEN);
        let key = start + ENTRY_HEADER_LEN..start + ENTRY_HEADER_LEN + entry.key().len();
        if has_reference {
            push_file_name(record, &format!("{prefix}key."), key);
        } else {
            push_range(record, &prefix, KEY, key);
        }
        if let Some(child) = entry.child_field() {
            let target = allocation.offset_of(child.get(entry.bytes));
            let child = child
                .shifted(start)
                .about("The index block with the lower keys");
            record.push_as(&prefix, child);
            record.point(child, target.map(Link::Offset));
        }
    }
}

/// The blocks of a directory's index that lie in `cluster`, in whole or in part.
pub fn blocks_in(
    image: &Image,
    allocation: &Allocation,
    content: &Content,
    cluster: Span,
) -> Vec<Record> {
    let Some(position) = content.position_of(cluster.start) else {
        return Vec::new();
    };
    let size = allocation.block_size;
    let indices = position / size..position.saturating_add(cluster.len).div_ceil(size);
    let blocks = indices.filter_map(|index| allocation.block_at(index * size).ok());
    blocks
        .map(|block| {
            let title = format!("index block {}", index_block::VCN.get(&block.bytes));
            let mut record = gather(image, title, &block.place)
                .with(protected::TABLE)
                .with(index_block::TABLE);
            let node = IndexNode::of_block(&block);
            push_node(&mut record, "", &node, allocation, true);
            push_range(&mut record, "", SLACK, node.used_end()..block.bytes.len());
            push_fixups(&mut record, block.bytes.len());
            record
        })
        .collect()
}
