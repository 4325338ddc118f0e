//! The records of an inode, and of what lies within it.

use super::blocks::push_extent_node;
use super::{attributes, directory, link_split_pointer, push_table};
use crate::base::text;
use crate::formats::ext::attributes::AttributeArea;
use crate::formats::ext::directory::inline_blocks;
use crate::formats::ext::fields::{
    ATTRIBUTE_BLOCK, block_map, device, incompat, inline_directory, inode, inode_flag,
};
use crate::formats::ext::inode::{Inodes, Timestamp, attribute_block, has_field, has_flag};
use crate::formats::ext::mapping::Storage;
use crate::model::{Link, Node, NodeId};
use crate::record::{Adds, Kind, Record};

/// The records [`within_inode`], and then those of the inode's block of attributes.
pub fn of_inode(inodes: Inodes, node: &Node) -> Vec<Record> {
    let blocks = inodes.groups.blocks;
    let mut records = within_inode(inodes, node);
    let block = attribute_block(blocks.geometry, node);
    if let Some(bytes) = blocks.read(block)
        && let Some(area) = AttributeArea::in_block(&bytes, blocks.geometry.block_span(block).start)
    {
        records.extend(attributes::in_area(blocks.image, area));
    }
    records
}

/// The inode first, and then the attributes and the inline entries that it holds.
pub fn within_inode(inodes: Inodes, node: &Node) -> Vec<Record> {
    let image = inodes.groups.blocks.image;
    let mut records = vec![inode_record(inodes, node)];
    if let Some(area) = AttributeArea::in_inode(node) {
        records.extend(attributes::in_area(image, area));
    }
    if node.is_directory() && Storage::of(node) == Storage::Inline {
        for block in inline_blocks(node) {
            records.extend(directory::entries(image, block));
        }
    }
    records
}

fn inode_record(inodes: Inodes, node: &Node) -> Record {
    let raw = &node.raw;
    let mut record = Record::of_inode(inodes.groups.blocks.image, node.id, node.span);
    for &field in inode::TABLE {
        if field == inode::BLOCK {
            push_block_field(&mut record, node);
        } else if has_field(raw, field) || field == inode::EXTRA_ISIZE {
            record.push(field);
        }
    }
    for timestamp in Timestamp::ALL {
        let meaning = timestamp
            .read(raw)
            .map_or(String::new(), |time| time.shown());
        record.explain(timestamp.seconds, meaning);
        record.extend_time(timestamp.seconds, timestamp.extra, Adds::SecondsAndNanos);
    }
    if inode::SIZE_HIGH.get(raw) != 0 {
        record.explain(
            inode::SIZE,
            format!("{}, with size_high", text::size(node.size)),
        );
    }
    let dtime = inode::DTIME.get(raw);
    if dtime == 0 {
        record.explain(inode::DTIME, "never");
    } else if inodes.is_listed_orphan(node.id) {
        record.point(inode::DTIME, Some(Link::Node(NodeId(dtime))));
    }
    if inodes.geometry().incompat(incompat::IS_64BIT) {
        link_split_pointer(&mut record, ATTRIBUTE_BLOCK, 0);
    }
    record
}

/// Adds the inode's `block` field, as the fields of whatever it holds.
fn push_block_field(record: &mut Record, node: &Node) {
    if let Some((major, minor)) = node.device {
        push_table(record, device::TABLE, 0);
        let is_old = device::OLD_DEVICE.get(&node.raw) != 0;
        let field = if is_old {
            device::OLD_DEVICE
        } else {
            device::NEW_DEVICE
        };
        record.explain(field, format!("{major}:{minor}"));
        return;
    }
    match Storage::of(node) {
        Storage::Target => record.push(inode::BLOCK.meaning(Kind::Text)),
        Storage::Inline if node.is_directory() => push_table(record, inline_directory::TABLE, 0),
        Storage::Inline | Storage::Nothing => record.push(inode::BLOCK),
        Storage::Pointers if has_flag(node, inode_flag::EXTENTS) => {
            push_extent_node(record, inode::BLOCK.offset..inode::BLOCK.end());
        }
        Storage::Pointers => push_table(record, block_map::TABLE, 0),
    }
}
