//! The records in the blocks that an inode holds.

use super::point;
use crate::base::{Span, text};
use crate::formats::ext::attributes::Attributes;
use crate::formats::ext::directory::{DirectoryBlock, tail_of};
use crate::formats::ext::fields::*;
use crate::formats::ext::index::Level;
use crate::formats::ext::inode::has_flag;
use crate::formats::ext::volume::Ext;
use crate::image::Image;
use crate::model::{BlockId, Content, Link, Node, Role};
use crate::record::{Field, Kind, Record};
use std::ops::Range;

impl Ext {
    pub fn held_records(
        &self,
        node: &Node,
        content: &Content,
        block: u64,
        role: Role,
    ) -> Vec<Record> {
        let Some(bytes) = self.read_block(block) else {
            return Vec::new();
        };
        let span = self.geometry.block_span(block);
        let whole = |what: &str| Record::read(&self.image, format!("{what} {block}"), span);
        match role {
            Role::Pointers if has_flag(node, inode_flag::EXTENTS) => {
                let mut record = whole("extent node");
                push_extent_node(&mut record, 0..bytes.len());
                let tail = EXTENT_LEN * (1 + extent_header::MAX.get(&bytes) as usize);
                vec![if self.geometry.seed.is_some() {
                    with_at(record, extent_tail::TABLE, tail)
                } else {
                    record
                }]
            }
            Role::Pointers => {
                vec![whole("indirect block").with(&filling(indirect::TABLE, bytes.len()))]
            }
            Role::Attributes => {
                attribute_records(&self.image, Attributes::in_block(&bytes, span.start))
            }
            Role::Data if node.is_directory() => {
                let page = DirectoryBlock {
                    bytes: &bytes,
                    start: span.start,
                    index: Some(0),
                };
                let level = Level::of(&bytes).filter(|_| has_flag(node, inode_flag::INDEXED));
                let mut records =
                    Vec::from_iter(level.map(|level| self.index_record(page, level, content)));
                self.directories()
                    .removed_entries_in(node, page, &mut |old| {
                        let title = format!("removed entry \"{}\"", text::escape(old.name));
                        records.push(entry_record(Record::read(&self.image, title, old.span)));
                    });
                records.extend(entry_records(&self.image, page));
                records.sort_by_key(Record::start);
                records.dedup_by_key(|record| record.start());
                records
            }
            Role::Data if self.orphan_file() == Some(node.id) => {
                let tail = bytes.len() - ORPHAN_TAIL_LEN;
                vec![with_at(
                    whole("orphan block").with(&filling(orphan_slot::TABLE, tail)),
                    orphan_tail::TABLE,
                    tail,
                )]
            }
            _ => Vec::new(),
        }
    }

    fn index_record(&self, page: DirectoryBlock, level: Level, content: &Content) -> Record {
        let (title, start) = if level.is_root {
            ("index root", index_root::RESERVED_ZERO.offset)
        } else {
            ("index node", level.first)
        };
        let mut record = Record::read(&self.image, title, page.span_of(start..page.bytes.len()));
        if level.is_root {
            index_root::TABLE.iter().for_each(|&field| {
                record.push(Field {
                    offset: field.offset - start,
                    ..field
                })
            });
        }
        record = with_at(record, index_count::TABLE, level.first - start);
        for (index, at) in (level.first - start..level.end() - start)
            .step_by(INDEX_ENTRY_LEN)
            .enumerate()
        {
            for field in &index_entry::TABLE[usize::from(index == 0)..] {
                record.push_as(&format!("child[{index}]."), field.shifted(at));
            }
            let (child, size) = (index_entry::BLOCK.shifted(at), self.geometry.block_size);
            let source = content
                .sources_of(Span::new(child.get(record.bytes()) * size, 1))
                .pop();
            record.point(
                child,
                source.map(|source| Link::Block(BlockId(source.start / size))),
            );
        }
        with_at(record, index_tail::TABLE, level.tail() - start)
    }
}

fn with_at(mut record: Record, table: &[Field], at: usize) -> Record {
    table
        .iter()
        .for_each(|field| record.push(field.shifted(at)));
    record
}

/// Repeats the only field of `table` to fill `len` bytes.
pub fn filling(table: &[Field], len: usize) -> Vec<Field> {
    table
        .iter()
        .map(|field| field.times(len / field.width))
        .collect()
}

/// Adds the fields of the extent node that takes `room` in the record.
pub fn push_extent_node(record: &mut Record, room: Range<usize>) {
    let node = record
        .bytes()
        .get(room.clone())
        .unwrap_or_default()
        .to_vec();
    extent_header::TABLE
        .iter()
        .for_each(|field| record.push_as("tree.", field.shifted(room.start)));
    let is_leaf = extent_header::DEPTH.get(&node) == 0;
    let (name, table, pointer) = if is_leaf {
        ("extent", extent::TABLE, EXTENT_START)
    } else {
        ("child", extent_index::TABLE, EXTENT_CHILD)
    };
    let entries = node
        .chunks_exact(EXTENT_LEN)
        .skip(1)
        .take(extent_header::ENTRIES.get(&node) as usize);
    for (index, entry) in entries.enumerate() {
        let at = room.start + EXTENT_LEN * (index + 1);
        table
            .iter()
            .for_each(|field| record.push_as(&format!("{name}[{index}]."), field.shifted(at)));
        point(record, pointer, at);
        if is_leaf && extent::LEN.get(entry) > LONGEST_EXTENT {
            record.explain(
                extent::LEN.shifted(at),
                format!("{}, unwritten", extent::LEN.get(entry) - LONGEST_EXTENT),
            );
        }
    }
}

pub fn entry_records(image: &Image, page: DirectoryBlock) -> Vec<Record> {
    let tail = tail_of(page.bytes).filter(|_| page.index.is_some());
    let record_of = |slot| match slot {
        Err(at) => entry_record(Record::read(
            image,
            "malformed entry",
            page.span_of(at..page.bytes.len().min(at + ENTRY_HEADER_LEN)),
        )),
        Ok(crate::formats::ext::directory::Slot { at, raw, .. }) if Some(at) == tail => {
            Record::read(image, "directory tail", page.span_of(at..at + raw.len()))
                .with(entry_tail::TABLE)
        }
        Ok(slot) => {
            let title = if slot.node == 0 {
                "unused entry".into()
            } else {
                format!("entry \"{}\"", text::escape(slot.name))
            };
            entry_record(Record::read(
                image,
                title,
                page.span_of(slot.at..slot.at + slot.used_len()),
            ))
        }
    };
    page.slots().map(record_of).collect()
}

fn entry_record(mut record: Record) -> Record {
    let name = entry::NAME.sized(entry::NAME_LEN.get(record.bytes()) as usize);
    entry::TABLE
        .iter()
        .for_each(|&field| record.push(if field == entry::NAME { name } else { field }));
    record
}

/// The header, and a record for each attribute that has its entry and then its value.
pub fn attribute_records(image: &Image, attributes: Option<Attributes>) -> Vec<Record> {
    let Some(attributes) = attributes else {
        return Vec::new();
    };
    let header = Record::read(
        image,
        "attributes",
        attributes.span_of(attributes.header..attributes.first),
    );
    let mut records = vec![header.with(attribute_header::TABLE)];
    for one in attributes.iter() {
        let value = one.value.clone().unwrap_or_default();
        let spans = [one.at..one.at + one.raw.len(), value.clone()]
            .into_iter()
            .filter(|part| !part.is_empty());
        let mut record = Record::gather(
            image,
            format!("attribute {}", one.name()),
            spans.map(|part| attributes.span_of(part)).collect(),
        );
        let bytes = &attributes.bytes[value];
        let is_text = str::from_utf8(bytes.strip_suffix(&[0]).unwrap_or(bytes))
            .is_ok_and(|text| !text.contains(char::is_control));
        for &field in attribute::TABLE {
            record.push(match field {
                attribute::NAME => field.sized(one.stored_name().len()),
                attribute::VALUE => field
                    .shifted(one.raw.len())
                    .sized(bytes.len())
                    .meaning(if is_text { Kind::Text } else { Kind::Bytes }),
                _ => field,
            });
        }
        records.push(record);
    }
    records
}
