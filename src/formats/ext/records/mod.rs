//! The on-disk structures as records for people, with pointers that can be followed.

mod blocks;
mod inode;

use super::bitmaps::BitmapKind;
use super::fields::*;
use super::regions::MOUNT_GUARD_NAME;
use super::volume::Ext;
use crate::base::{Span, Time, text};
use crate::model::{BlockId, Link, NodeId, Region, RegionKind};
use crate::record::{Adds, Record};

/// Makes the lower part of a split pointer lead where both parts do. The structure starts `at` bytes into the record.
fn point(record: &mut Record, pointer: Split, at: usize) {
    let block = pointer.get(record.bytes().get(at..).unwrap_or_default());
    record.point(
        pointer.0.shifted(at),
        (block != 0).then_some(Link::Block(BlockId(block))),
    );
}

impl Ext {
    pub fn header_records(&self) -> Vec<Record> {
        let journal = self.journal().map(|journal| journal.header_record());
        [self.superblock_record("superblock".into(), self.geometry.start)]
            .into_iter()
            .chain(journal)
            .collect()
    }

    pub fn region_record(&self, region: &Region, offset: u64) -> Option<Record> {
        let (geometry, skipped) = (&self.geometry, offset.checked_sub(region.span.start)?);
        let slot = |len: u64| (skipped / len, Span::new(offset - skipped % len, len));
        match (region.kind, region.number) {
            (RegionKind::Header, _) => {
                Some(self.superblock_record(region.to_string(), region.span.start))
            }
            (RegionKind::Index, Some(number)) => {
                let (index, span) = slot(geometry.descriptor_size);
                let group =
                    geometry.descriptors_in(number)?.1 * geometry.descriptors_per_block() + index;
                let mut record = Record::read(&self.image, format!("group {group}"), span)
                    .with(descriptor::TABLE);
                [BLOCK_BITMAP, INODE_BITMAP, INODE_TABLE]
                    .into_iter()
                    .for_each(|pointer| point(&mut record, pointer, 0));
                (group < geometry.groups).then_some(record)
            }
            (RegionKind::Bitmap, Some(number)) => BitmapKind::in_region(region)
                .bitmap(geometry, self.groups().get(number)?)
                .record_at(&self.image, &region.to_string(), offset),
            (RegionKind::NodeTable, Some(number)) => {
                let (index, span) = slot(geometry.inode_size);
                let id = Some(geometry.inodes_of(number).start + index)
                    .filter(|_| index < geometry.inodes_per_group)?;
                let node = self.inodes().parse(
                    NodeId(id),
                    span.start,
                    &self.image.read(span.start, span.len as usize)?,
                );
                let mut records = self.records_within(&node);
                let holding = records
                    .iter()
                    .rposition(|record| record.index_at(offset).is_some());
                Some(records.swap_remove(holding.unwrap_or(0)))
            }
            (RegionKind::Journal, _) => self
                .journal()?
                .record_at(offset)
                .or_else(|| self.copy_record(offset)),
            _ if region.name == MOUNT_GUARD_NAME => {
                Some(Record::read(&self.image, region.name, region.span).with(mmp::TABLE))
            }
            (RegionKind::Reserved, Some(0)) => {
                let record =
                    Record::read(&self.image, "list of backups", slot(geometry.block_size).1);
                Some(record.with(&blocks::filling(
                    indirect::TABLE,
                    geometry.block_size as usize,
                )))
            }
            _ => None,
        }
    }

    /// A copy in the journal has the fields of the block that it stands for, if that is one of the format's own.
    fn copy_record(&self, offset: u64) -> Option<Record> {
        let (block, sequence) = self.journal()?.copy_at(offset)?;
        let (original, copy) = (
            self.geometry.block_span(block),
            self.geometry.block_span(offset / self.geometry.block_size),
        );
        let wanted = original.start.saturating_add(offset - copy.start);
        let region = self
            .group_regions()
            .into_iter()
            .find(|region| region.span.contains(wanted));
        // Moving the region puts the copy where the original was in it. Bitmaps are placed by their descriptors.
        let moved = region
            .filter(|region| region.kind != RegionKind::Bitmap)
            .and_then(|region| {
                let start = offset.checked_sub(wanted - region.span.start)?;
                Some(Region {
                    span: Span::new(start, region.span.len),
                    ..region
                })
            });
        let mut record = moved
            .and_then(|region| self.region_record(&region, offset))
            .unwrap_or_else(|| Record::read(&self.image, format!("block {block}"), copy));
        record.title = format!("{}, as of transaction {sequence}", record.title);
        Some(record)
    }

    fn superblock_record(&self, title: String, start: u64) -> Record {
        use superblock::*;
        let mut record =
            Record::read(&self.image, title, Span::new(start, SUPERBLOCK.len)).with(TABLE);
        for field in [LOG_BLOCK_SIZE, LOG_CLUSTER_SIZE] {
            let log = field.get(record.bytes());
            record.explain(
                field,
                if log < 32 {
                    text::size(1024 << log)
                } else {
                    String::new()
                },
            );
        }
        for fields in VOLUME_TIMES {
            let meaning = match fields.get(record.bytes()) {
                0 => "never".into(),
                seconds => Time::from_seconds(seconds.cast_signed()).to_string(),
            };
            record.explain(fields.0, meaning);
            record.extend_time(fields.0, fields.1, Adds::Seconds);
        }
        record
    }
}
