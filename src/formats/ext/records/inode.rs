//! An inode's records.

use super::blocks::{attribute_records, entry_records, push_extent_node};
use super::point;
use crate::base::text;
use crate::formats::ext::attributes::Attributes;
use crate::formats::ext::directory::{DirectoryBlock, inline_parts};
use crate::formats::ext::fields::*;
use crate::formats::ext::inode::{TIMES, has_field, has_flag, time};
use crate::formats::ext::mapping::Storage;
use crate::formats::ext::volume::Ext;
use crate::model::{Link, Node, NodeId};
use crate::record::{Adds, Kind, Record};

impl Ext {
    /// The inode, what lies within it, and the attributes in its block.
    pub fn inode_records(&self, node: &Node) -> Vec<Record> {
        let mut records = self.records_within(node);
        let block = ATTRIBUTE_BLOCK.get_if(self.geometry.incompat(incompat::WIDE), &node.raw);
        if let Some(bytes) = self.read_block(block) {
            records.extend(attribute_records(
                &self.image,
                Attributes::in_block(&bytes, self.geometry.block_span(block).start),
            ));
        }
        records
    }

    /// The inode first, and then its attributes and inline entries.
    pub(super) fn records_within(&self, node: &Node) -> Vec<Record> {
        let mut records = vec![self.inode_record(node)];
        records.extend(attribute_records(&self.image, Attributes::in_inode(node)));
        if node.is_directory() && Storage::of(node) == Storage::Inline {
            for part in inline_parts(node) {
                let page = DirectoryBlock {
                    bytes: &node.raw[part.within(node.span.start)],
                    start: part.start,
                    index: None,
                };
                records.extend(entry_records(&self.image, page));
            }
        }
        records
    }

    fn inode_record(&self, node: &Node) -> Record {
        let (raw, mut record) = (&node.raw, Record::of_inode(&self.image, node.id, node.span));
        for &field in inode::TABLE
            .iter()
            .filter(|&&field| has_field(raw, field) || field == inode::EXTRA_ISIZE)
        {
            if field == inode::BLOCK {
                push_storage(&mut record, node)
            } else {
                record.push(field)
            }
        }
        for fields in TIMES {
            record.explain(
                fields.0,
                time(raw, fields).map_or(String::new(), |time| time.to_string()),
            );
            record.extend_time(fields.0, fields.1, Adds::SecondsAndNanos);
        }
        if inode::SIZE_HIGH.get(raw) != 0 {
            record.explain(
                inode::SIZE,
                format!("{}, with size_high", text::size(node.size)),
            );
        }
        match inode::DTIME.get(raw) {
            0 => record.explain(inode::DTIME, "never"),
            next if self.is_orphan(node.id) => {
                record.point(inode::DTIME, Some(Link::Node(NodeId(next))))
            }
            _ => {}
        }
        if self.geometry.incompat(incompat::WIDE) {
            point(&mut record, ATTRIBUTE_BLOCK, 0);
        }
        record
    }
}

fn push_storage(record: &mut Record, node: &Node) {
    match (Storage::of(node), node.device) {
        (_, Some((major, minor))) => {
            device::TABLE.iter().for_each(|&field| record.push(field));
            let used = if device::OLD_DEVICE.get(&node.raw) == 0 {
                device::NEW_DEVICE
            } else {
                device::OLD_DEVICE
            };
            record.explain(used, format!("{major}:{minor}"));
        }
        (Storage::Target, _) => record.push(inode::BLOCK.meaning(Kind::Text)),
        (Storage::Inline, _) if node.is_directory() => inline_directory::TABLE
            .iter()
            .for_each(|&field| record.push(field)),
        (Storage::Inline | Storage::Nothing, _) => record.push(inode::BLOCK),
        (Storage::Pointers, _) if has_flag(node, inode_flag::EXTENTS) => {
            push_extent_node(record, inode::BLOCK.offset..inode::BLOCK.end())
        }
        (Storage::Pointers, _) => block_map::TABLE
            .iter()
            .for_each(|&field| record.push(field)),
    }
}
