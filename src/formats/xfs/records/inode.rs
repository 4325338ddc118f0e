//! The record of an inode, with what its forks hold.

use super::{Builder, in_block};
use crate::formats::xfs::attributes;
use crate::formats::xfs::deleted::revive::revive;
use crate::formats::xfs::directory::short_form::ShortForm;
use crate::formats::xfs::disk::Disk;
use crate::formats::xfs::extents::{Branches, Extents};
use crate::formats::xfs::fields::*;
use crate::formats::xfs::inode::{self as inodes, Fork, core_fields};
use crate::model::{Link, Node, NodeId, NodeKind, NodeState, Role};
use crate::record::Record;

/// How many blocks of an attribute fork go with the inode's record.
const ATTRIBUTE_BLOCKS_SHOWN: usize = 4;

/// The inode, and its first blocks of attributes. They are as stored now, which for a file from
/// the log is not what `node` holds.
pub fn of_inode(disk: &Disk, node: &Node) -> Vec<Record> {
    let stored = inodes::read(disk, node.id);
    let node = stored.as_ref().unwrap_or(node);
    let mut records = vec![own_record(disk, node)];
    if let Some(fork) = Fork::attributes(&disk.geometry, &node.raw) {
        let extents = Extents::read(disk, node, &fork);
        for block in extents.blocks().take(ATTRIBUTE_BLOCKS_SHOWN) {
            records.extend(in_block(disk, node, block, Role::Attributes));
        }
    }
    records
}

pub fn own_record(disk: &Disk, stored: &Node) -> Record {
    let geometry = &disk.geometry;
    let record = Record::of_inode(&disk.image, stored.id, stored.span);
    let mut builder = Builder::new(geometry, record);
    builder.push_table("", &core_fields(geometry, &stored.raw), 0);
    if let Some(number) = inode::NEXT_UNLINKED.pointer(&stored.raw) {
        let first = geometry.inodes_of(geometry.group_of_inode(stored.id)).start;
        let next = Link::Node(NodeId(first + number));
        builder.record.point(inode::NEXT_UNLINKED, Some(next));
    }
    // A freed inode is shown with the fork that its core no longer counts.
    let mut node = stored.clone();
    if node.state == NodeState::Deleted {
        revive(disk, &mut node);
    } else if node.state == NodeState::Blank {
        return builder.record;
    }
    push_data_fork(&mut builder, &node);
    match Fork::attributes(geometry, &node.raw) {
        Some(fork) if fork.format == fork_format::LOCAL => {
            push_attributes(&mut builder, &node, &fork)
        }
        Some(fork) => push_mapping(&mut builder, "attribute_", &node, &fork),
        None => {}
    }
    builder.record
}

fn push_data_fork(builder: &mut Builder, node: &Node) {
    let fork = Fork::data(builder.geometry, &node.raw);
    let start = fork.range.start;
    match (fork.format, node.kind) {
        (fork_format::DEVICE, _) => {
            let field = device::RDEV.shifted(start);
            builder.push("", field);
            if let Some((major, minor)) = node.device {
                builder.record.explain(field, format!("{major}:{minor}"));
            }
        }
        (fork_format::LOCAL, NodeKind::Directory) => push_entries(builder, node, &fork),
        (fork_format::LOCAL, _) => {
            let len = node.size.min(fork.range.len() as u64) as usize;
            builder.push_at("", varying::TARGET, start..start + len);
        }
        _ => push_mapping(builder, "", node, &fork),
    }
}

/// Adds a fork's extents, or the root of their tree.
fn push_mapping(builder: &mut Builder, prefix: &str, node: &Node, fork: &Fork) {
    let start = fork.range.start;
    if fork.format == fork_format::EXTENTS {
        let name = format!("{prefix}extent");
        let count = fork.extent_count.get(&node.raw);
        builder.push_list(&name, extent::TABLE, EXTENT_LEN, fork.range.clone(), count);
    } else if fork.format == fork_format::BTREE {
        builder.push_table(prefix, tree_root::TABLE, start);
        let branches = Branches::of_root(fork.range.len());
        let count = (tree_root::NUMRECS.get(fork.bytes(&node.raw)) as usize).min(branches.capacity);
        builder.push(prefix, branches.key(0).shifted(start).times(count));
        builder.push(prefix, branches.pointer(0).shifted(start).times(count));
    }
}

fn push_entries(builder: &mut Builder, node: &Node, fork: &Fork) {
    let start = fork.range.start;
    let listing = ShortForm::new(builder.geometry, fork.bytes(&node.raw));
    let header = [
        short_directory::COUNT,
        short_directory::I8COUNT,
        listing.parent_field(),
    ];
    builder.push_table("", &header, start);
    for (index, found) in listing.entries().enumerate() {
        let prefix = format!("entry[{index}].");
        let name_start = start + found.range.start + short_entry::OFFSET.end();
        let name_end = name_start + found.name.len();
        let end = start + found.range.end;
        let number_start = end - listing.number_width;
        builder.push_table(&prefix, short_entry::TABLE, start + found.range.start);
        builder.push_at(&prefix, varying::NAME, name_start..name_end);
        builder.push_at(&prefix, varying::FILETYPE, name_end..number_start);
        builder.push_at(&prefix, entry::INUMBER, number_start..end);
    }
}

fn push_attributes(builder: &mut Builder, node: &Node, fork: &Fork) {
    let start = fork.range.start;
    builder.push_table("attribute_", short_attributes::TABLE, start);
    for (index, stored) in attributes::in_short_form(fork.bytes(&node.raw)).enumerate() {
        let prefix = format!("attribute[{index}].");
        builder.push_table(&prefix, short_attribute::TABLE, start + stored.start);
        let [name, value] = [stored.name, stored.value].map(|it| start + it.start..start + it.end);
        builder.push_attribute(&prefix, name, value);
    }
}
