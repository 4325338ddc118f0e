//! The volume's regions, and the records of a group's headers and trees.

use super::locate::{self, Located};
use super::{Builder, inode, log};
use crate::base::Span;
use crate::formats::xfs::disk::Disk;
use crate::formats::xfs::fields::*;
use crate::formats::xfs::geometry::HeaderSector;
use crate::formats::xfs::groups::tree::{self, Tree};
use crate::formats::xfs::groups::{self, STAGING_BIT, free_list_slots};
use crate::formats::xfs::inode::read as read_inode;
use crate::formats::xfs::structure::Structure;
use crate::formats::xfs::volume::Xfs;
use crate::model::{BlockId, Link, Region, RegionKind};
use crate::record::Record;

const HEADERS: [(HeaderSector, &str); 4] = [
    (HeaderSector::Superblock, "superblock"),
    (HeaderSector::FreeSpace, "AGF"),
    (HeaderSector::Inodes, "AGI"),
    (HeaderSector::FreeList, "AGFL"),
];

/// See [`crate::model::Volume::regions`].
pub fn regions(xfs: &Xfs) -> Vec<Region> {
    let geometry = &xfs.disk.geometry;
    let mut regions = Vec::new();
    for group in groups::present(&xfs.disk) {
        for (sector, name) in HEADERS {
            let span = geometry.header_span(group, sector);
            regions.push(Region::new(name, RegionKind::Header, span).numbered(group));
        }
        let span = geometry.model.run_span(geometry.blocks_of(group));
        regions.push(Region::new("allocation group", RegionKind::Data, span).numbered(group));
    }
    let log = geometry.log_span();
    regions.extend(log.map(|span| Region::new("log", RegionKind::Journal, span)));
    regions.extend(&xfs.inode_index().regions);
    regions.extend(&xfs.space_index().regions);
    regions.sort_by_key(|region| region.span.start);
    regions
}

/// See [`crate::model::Records::record_in`].
pub fn in_region(xfs: &Xfs, region: &Region, offset: u64) -> Option<Record> {
    let disk = &xfs.disk;
    let geometry = &disk.geometry;
    match region.kind {
        RegionKind::Journal => return log::record_at(xfs, offset),
        RegionKind::NodeTable => {
            let node = read_inode(disk, geometry.inode_at(offset))?;
            return Some(inode::own_record(disk, &node));
        }
        RegionKind::Header | RegionKind::Index => {}
        _ => return None,
    }
    let Located { pieces, kind } = locate::in_volume(xfs, offset)?;
    let span = pieces[0];
    let group = offset / geometry.group_size();
    if kind == Some(Structure::Superblock) {
        return Some(superblock_record(disk, span.start));
    }
    let record = Record::read(&disk.image, region.to_string(), span);
    let mut builder = Builder::new(geometry, record).in_group(group);
    match kind? {
        Structure::FreeSpaceHeader => builder.push_header(agf::TABLE, agf_stamp::TABLE),
        Structure::InodeHeader => builder.push_header(agi::TABLE, agi_stamp::TABLE),
        Structure::FreeList => {
            builder.push_header(&[], agfl_stamp::TABLE);
            builder.push("", free_list_slots(geometry));
        }
        kind => {
            let tree = tree::ALL.into_iter().find(|tree| tree.kind == kind)?;
            builder.record.title = format!("tree block {}", offset / geometry.block_size);
            push_tree_block(&mut builder, tree, group);
        }
    }
    Some(builder.record)
}

pub fn superblock_record(disk: &Disk, start: u64) -> Record {
    let geometry = &disk.geometry;
    let title = match start / geometry.group_size() {
        0 => "superblock".into(),
        group => format!("superblock {group}"),
    };
    let record = Record::read(&disk.image, title, Span::new(start, geometry.sector_size));
    let mut builder = Builder::new(geometry, record);
    builder.push_header(superblock::TABLE, superblock_stamp::TABLE);
    let bits = builder.get(superblock::VERSIONNUM);
    let features = version::NAMES.iter().filter(|(bit, _)| bits & bit != 0);
    let names: Vec<_> = features.map(|(_, name)| *name).collect();
    let meaning = format!("version {}: {}", bits & version::NUMBER, names.join(" "));
    builder.record.explain(superblock::VERSIONNUM, meaning);
    for field in [
        superblock::UQUOTINO,
        superblock::GQUOTINO,
        superblock_stamp::PQUOTINO,
    ] {
        if builder.get(field) == 0 {
            builder.record.point(field, None);
        }
    }
    builder.record
}

fn push_tree_block(builder: &mut Builder, tree: &Tree, group: u64) {
    let geometry = builder.geometry;
    builder.push_header(short_block::TABLE, short_stamp::TABLE);
    let level = builder.get(short_block::LEVEL);
    let count = (builder.get(short_block::NUMRECS)).min(tree.capacity(geometry, level) as u64);
    let room = tree::header_len(geometry)..builder.len();
    if level > 0 {
        builder.push_list("key", tree.key, tree.key_len, room, count);
        return builder.push("", tree.pointer(geometry, 0).times(count as usize));
    }
    builder.push_list(
        "record",
        tree.record,
        tree.record_len(),
        room.clone(),
        count,
    );
    if tree.kind != Structure::ReferenceCounts {
        return;
    }
    for start in room.step_by(tree.record_len()).take(count as usize) {
        let field = refcount::STARTBLOCK.shifted(start);
        let number = builder.get(field) & !STAGING_BIT;
        let run = geometry.run_in_group(group, number, 1);
        let link = run.map(|run| Link::Block(BlockId(run.start)));
        builder.record.point(field, link);
    }
}
