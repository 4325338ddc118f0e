//! The on-disk structures as records for people: each field with its meaning, and pointers that
//! can be followed. `stat`, `hex`, `set` and the browser show these.

mod blocks;
mod groups;
mod inode;
pub mod locate;
mod log;

pub use blocks::in_block;
pub use groups::{in_region, regions, superblock_record};
pub use inode::of_inode;
pub use log::outline;

use super::fields::{EXTENT_LEN, extent, varying};
use super::geometry::XfsGeometry;
use crate::base::text;
use crate::model::{BlockId, Link, NodeId};
use crate::record::{Field, Kind, Record};
use std::ops::Range;

/// What the pointers in a structure count from.
#[derive(Clone, Copy)]
enum Base {
    Volume,
    Group(u64),
}

/// A record that is being given its fields. It turns XFS's pointers into plain block numbers.
struct Builder<'a> {
    geometry: &'a XfsGeometry,
    record: Record,
    base: Base,
}

impl<'a> Builder<'a> {
    fn new(geometry: &'a XfsGeometry, record: Record) -> Self {
        Self {
            geometry,
            record,
            base: Base::Volume,
        }
    }

    fn in_group(self, group: u64) -> Self {
        Self {
            base: Base::Group(group),
            ..self
        }
    }

    fn get(&self, field: Field) -> u64 {
        field.get(self.record.bytes())
    }

    fn len(&self) -> usize {
        self.record.bytes().len()
    }

    /// Adds a field or an array, with `prefix` before its name.
    fn push(&mut self, prefix: &str, field: Field) {
        let known = self.record.values.len();
        self.record.push_as(prefix, field);
        for index in known..self.record.values.len() {
            let value = &self.record.values[index];
            let link = match (value.link, self.base) {
                (Some(Link::Block(pointer)), Base::Volume) => self.geometry.block_at(pointer.0),
                (Some(Link::Block(number)), Base::Group(group)) => {
                    let blocks = self.geometry.blocks_of(group);
                    Some(blocks.start.saturating_add(number.0)).filter(|it| blocks.contains(it))
                }
                (Some(Link::Node(number)), Base::Group(group)) => {
                    let id = NodeId(self.geometry.inodes_of(group).start + number.0);
                    self.record.point(value.field, Some(Link::Node(id)));
                    continue;
                }
                _ => continue,
            };
            let field = value.field;
            self.record.point(field, link.map(BlockId).map(Link::Block));
            if link.is_none() {
                self.record.explain(field, "no such block");
            }
        }
    }

    /// Adds the fields of a structure that starts `offset` bytes into the record.
    fn push_table(&mut self, prefix: &str, table: &[Field], offset: usize) {
        for field in table {
            self.push(prefix, field.shifted(offset));
        }
    }

    /// Adds a header, and the rest of it that only version 5 has.
    fn push_header(&mut self, table: &[Field], stamp: &[Field]) {
        self.push_table("", table, 0);
        if self.geometry.is_v5 {
            self.push_table("", stamp, 0);
        }
    }

    /// Adds up to `count` structures of `len` bytes, as many as fit `room`.
    fn push_list(
        &mut self,
        name: &str,
        table: &[Field],
        len: usize,
        room: Range<usize>,
        count: u64,
    ) {
        let fitting = (room.len() / len).min(count as usize);
        for index in 0..fitting {
            self.push_table(
                &format!("{name}[{index}]."),
                table,
                room.start + index * len,
            );
        }
    }

    fn push_extents(&mut self, room: Range<usize>, count: u64) {
        self.push_list("extent", extent::TABLE, EXTENT_LEN, room, count);
    }

    /// Adds one of the [`varying`] fields.
    fn push_at(&mut self, prefix: &str, field: Field, range: Range<usize>) {
        self.push(prefix, field.at(range.start).sized(range.len()));
    }

    /// Adds an attribute's name and value. A value that is text is shown as text.
    fn push_attribute(&mut self, prefix: &str, name: Range<usize>, value: Range<usize>) {
        let bytes = self.record.bytes().get(value.clone()).unwrap_or_default();
        let shown = text::until_nul(bytes);
        let is_text = shown.len() + 1 >= bytes.len() && !shown.iter().any(u8::is_ascii_control);
        let kind = if is_text { Kind::Text } else { Kind::Bytes };
        self.push_at(prefix, varying::NAME, name);
        self.push_at(prefix, varying::VALUE.meaning(kind), value);
    }
}
