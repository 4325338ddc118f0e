//! Turns an inode into a [`Content`], and checks the inode on the way.

use super::directory;
use super::disk::Disk;
use super::extents::{Extents, Mapping};
use super::fields::*;
use super::geometry::XfsGeometry;
use super::inode::{Fork, has_valid_version};
use super::structure::{Flaw, Structure};
use crate::base::Span;
use crate::model::{Content, Mapper, Node, NodeKind, NodeState, Problem, Report, Role, Scope};
use crate::record::Field;

const LARGEST_FILE: u64 = i64::MAX.cast_unsigned();
const LONGEST_TARGET: u64 = 1024;
const EXTENTS_LOST: &str = "the extents that led to them are lost";
const OUT_OF_RANGE: &str = "its pointer is out of range";

/// Maps a node by the bytes that it carries, which need not be those that are stored now.
pub fn map(disk: &Disk, node: &Node, content: &mut Content, report: &mut Report) {
    let geometry = &disk.geometry;
    if node.state == NodeState::Blank {
        return content.clear();
    }
    if !report.is_muted() && node.state != NodeState::Deleted {
        check_core(geometry, node, report);
    }
    let fork = Fork::data(geometry, &node.raw);
    let mut extents = Extents::read(disk, node, &fork);
    if !is_realtime(node) {
        extents.check_pointers();
    }
    for fault in &extents.faults {
        report.about(node.id, fault.problem, fault.span, || fault.detail.clone());
    }
    map_data(disk, node, &fork, &extents, content, report);

    // Recovery takes what follows a reused block of pointers for lost, so the tree goes first.
    let data_runs = (!extents.tree_blocks.is_empty()).then(|| content.block_runs.split_off(0));
    hold_tree(&extents, content);
    content.block_runs.extend(data_runs.into_iter().flatten());

    let attribute_blocks = hold_attributes(disk, node, content, report);
    if let Some(attribute_blocks) = attribute_blocks
        && extents.faults.is_empty()
        && is_known(fork.format)
    {
        let held = extents.block_count() + attribute_blocks;
        let stated = inode::NBLOCKS.get(&node.raw);
        if held != stated {
            let span = inode::NBLOCKS.span(node.span.start);
            let detail = || format!("it counts {stated} blocks, and holds {held}");
            report.about(node.id, Problem::CountWrong, span, detail);
        }
    }
}

fn is_known(format: u64) -> bool {
    format <= fork_format::BTREE
}

fn is_realtime(node: &Node) -> bool {
    inode::FLAGS.get(&node.raw) & inode_flag::REALTIME != 0
}

fn check_core(geometry: &XfsGeometry, node: &Node, report: &mut Report) {
    let raw = &node.raw;
    if let Some(flaw) = Structure::Inode.flaw(geometry, raw, node.span.start, node.id.0) {
        let problem = flaw.problem(Problem::NodeInvalid);
        let detail = || format!("the inode {}", flaw.describe());
        report.about(node.id, problem, node.span, detail);
        // A small directory keeps its entries here.
        report.widen(problem, Scope::Bytes(node.span));
    }
    let mut refuse = |field: Field| {
        report.about(
            node.id,
            Problem::NodeInvalid,
            field.span(node.span.start),
            || {
                let name = field.name.to_ascii_lowercase();
                format!("its {name} cannot be {}", field.get(raw))
            },
        );
    };
    if !has_valid_version(geometry, raw) {
        refuse(inode::VERSION);
    }
    if node.state == NodeState::Live && !format_suits(node.kind, inode::FORMAT.get(raw)) {
        refuse(inode::FORMAT);
    }
    match Fork::attributes(geometry, raw) {
        None if inode::FORKOFF.get(raw) != 0 => refuse(inode::FORKOFF),
        None if ![0, fork_format::EXTENTS].contains(&inode::AFORMAT.get(raw)) => {
            refuse(inode::AFORMAT)
        }
        Some(fork) if fork.format == fork_format::DEVICE || !is_known(fork.format) => {
            refuse(inode::AFORMAT)
        }
        _ => {}
    }
    if is_realtime(node) && geometry.get(superblock::RBLOCKS) == 0 {
        refuse(inode::FLAGS);
    }
    let is_size_valid = match node.kind {
        NodeKind::Symlink => (1..=LONGEST_TARGET).contains(&node.size),
        NodeKind::Directory => (1..=directory::INDEX_START).contains(&node.size),
        NodeKind::File | NodeKind::Unknown => true,
        _ => node.size == 0,
    };
    // A link that waits to be freed has been emptied.
    if !is_size_valid && node.state == NodeState::Live {
        refuse(inode::SIZE);
    }
}

fn format_suits(kind: NodeKind, format: u64) -> bool {
    use fork_format::*;
    match kind {
        NodeKind::File => matches!(format, EXTENTS | BTREE),
        NodeKind::Directory | NodeKind::Symlink => matches!(format, LOCAL | EXTENTS | BTREE),
        NodeKind::Unknown => true,
        _ => format == DEVICE,
    }
}

fn map_data(
    disk: &Disk,
    node: &Node,
    fork: &Fork,
    extents: &Extents,
    content: &mut Content,
    report: &mut Report,
) {
    let geometry = &disk.geometry;
    let size_span = inode::SIZE.span(node.span.start);
    let mut mapper = Mapper::new(&geometry.model, node, content, report);
    if !matches!(fork.format, fork_format::EXTENTS | fork_format::BTREE) {
        if fork.format == fork_format::LOCAL {
            let len = node.size.min(fork.range.len() as u64);
            mapper.inline(Span::new(fork.start(node), len));
        }
        return mapper.finish(size_span, 0);
    }
    if node.kind == NodeKind::Symlink {
        map_target(disk, node, extents, &mut mapper);
        return mapper.finish(size_span, 0);
    }

    // A directory's index lies far past its size, and is held apart.
    let index_start = if node.is_directory() {
        directory::INDEX_START / geometry.block_size
    } else {
        u64::MAX
    };
    let data_count = (extents.mappings).partition_point(|it| it.logical.start < index_start);
    let (data, index) = extents.mappings.split_at(data_count);
    let mut mapped = 0;
    for mapping in data {
        let gap = mapping.logical.start - mapped;
        if mapping.follows_loss {
            mapper.lost(gap, EXTENTS_LOST);
        } else {
            mapper.hole(gap);
        }
        let count = mapping.logical.end - mapping.logical.start;
        match mapping.block {
            _ if is_realtime(node) => mapper.lost(count, "they lie on the realtime device"),
            None => mapper.lost(count, OUT_OF_RANGE),
            Some(block) if mapping.is_unwritten => mapper.unwritten(block, count, mapping.record),
            Some(block) => mapper.data(block, count, mapping.record),
        }
        mapped = mapping.logical.end;
    }
    let is_end_lost = (index.first()).map_or(extents.ends_in_loss, |it| it.follows_loss);
    if is_end_lost && node.size <= LARGEST_FILE {
        let rest = mapper.remaining().div_ceil(geometry.block_size);
        mapper.lost(rest, EXTENTS_LOST);
    }
    // A directory ends with its last block of entries, so it can have no hole there.
    if node.is_directory()
        && !is_end_lost
        && node.size != mapped.saturating_mul(geometry.block_size)
    {
        let size = node.size;
        let detail = || format!("the size is {size}, and its entries take {mapped} blocks");
        mapper.flag(Problem::SizeMismatch, size_span, detail);
    }
    mapper.finish_sparse(size_span, LARGEST_FILE);
    hold_all(index, Role::Pointers, content);
}

/// In version 5 each extent of a link's target starts with a header. See "Extent Symbolic Links".
fn map_target(disk: &Disk, node: &Node, extents: &Extents, mapper: &mut Mapper) {
    let geometry = &disk.geometry;
    let header_len = geometry.by_version(0, remote_stamp::LSN.end()) as u64;
    let most_blocks = (LONGEST_TARGET + header_len).div_ceil(geometry.block_size);
    let mut mapped = 0;
    for mapping in &extents.mappings {
        let Some(block) = mapping.block else { return };
        if mapping.logical.start != mapped || mapping.logical.end > most_blocks {
            let detail = || "its extents are not those of a link".into();
            return mapper.break_off(Problem::PointersInvalid, mapping.record, detail);
        }
        let blocks = block..block + (mapping.logical.end - mapped);
        mapped = mapping.logical.end;
        if !geometry.is_v5 {
            mapper.data(block, blocks.end - block, mapping.record);
            continue;
        }
        let span = geometry.model.run_span(blocks.clone());
        if let Err(flaw) = disk.read_sound(span, Structure::Target, node.id.0) {
            let detail = || format!("block {block} of its target {}", flaw.describe());
            mapper.break_off(flaw.problem(Problem::PointersInvalid), span, detail);
            if flaw != Flaw::Checksum {
                return;
            }
        }
        blocks.for_each(|block| mapper.hold(block, Role::Data));
        let len = mapper.remaining().min(span.len - header_len);
        mapper.inline(Span::new(span.start + header_len, len));
    }
}

/// Holds the blocks of the attribute fork, and gives their count unless some are out of reach.
///
/// Damage there does not touch the file's contents.
fn hold_attributes(
    disk: &Disk,
    node: &Node,
    content: &mut Content,
    report: &mut Report,
) -> Option<u64> {
    let Some(fork) = Fork::attributes(&disk.geometry, &node.raw) else {
        return Some(0);
    };
    let mut extents = Extents::read(disk, node, &fork);
    extents.check_pointers();
    hold_tree(&extents, content);
    hold_all(&extents.mappings, Role::Attributes, content);
    for fault in &extents.faults {
        let detail = || format!("the attributes of inode {}: {}", node.id, fault.detail);
        report.add_scoped(Scope::NoFile, fault.problem, fault.span, detail);
    }
    extents.faults.is_empty().then(|| extents.block_count())
}

fn hold_tree(extents: &Extents, content: &mut Content) {
    for &block in &extents.tree_blocks {
        content.hold(block..block + 1, Role::Pointers);
    }
}

fn hold_all(mappings: &[Mapping], role: Role, content: &mut Content) {
    for mapping in mappings {
        content.hold(mapping.blocks(), role);
    }
}
