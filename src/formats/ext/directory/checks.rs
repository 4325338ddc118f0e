//! The rules that a directory's blocks and entries must follow.
//!
//! A finding here is about the directory. Its scope also takes in the entries that the damage may
//! have changed, so that the files which they name are doubted, and no others.

use super::block::{DirectoryBlock, LAST_FILE_TYPE, RawEntry};
use crate::base::Span;
use crate::formats::ext::checksum;
use crate::formats::ext::encryption::{Policy, SHORTEST_ENCRYPTED_NAME};
use crate::formats::ext::fields::{
    DIR_ENTRY_HEADER_LEN, STRICT_ENCODING, incompat, inode_flag, superblock,
};
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::inode::{Inodes, has_flag};
use crate::model::{
    Content, EntryRole, Node, NodeId, NodeKind, NodeState, Problem, Report, Scope, Stored,
};

/// Reports damage at `span`, which casts doubt on the files that the entries in `suspect` name.
pub fn report_entries(
    report: &mut Report,
    directory: &Node,
    problem: Problem,
    span: Span,
    suspect: Span,
    detail: impl FnOnce() -> String,
) {
    report.about(directory.id, problem, span, detail);
    report.widen(problem, Scope::Bytes(suspect));
}

/// A block with no place for a checksum fails too. Inline entries pass, since the inode's own
/// checksum covers them.
pub fn check_checksum(
    geometry: &ExtGeometry,
    directory: &Node,
    seed: u32,
    block: DirectoryBlock,
    report: &mut Report,
) {
    if block.index.is_none() {
        return;
    }
    let expected = checksum::directory_block(seed, block.bytes);
    if expected.is_some_and(|checksum| checksum.holds(block.bytes)) {
        return;
    }
    let number = block.start / geometry.block_size;
    let span = geometry.block_span(number);
    report_entries(report, directory, Problem::Checksum, span, span, || {
        format!("block {number}, of its entries")
    });
}

/// Calls `flag` with each fault of an entry. `ordinal` counts the entries before it in its block.
#[inline]
pub fn check_entry(
    geometry: &ExtGeometry,
    block: DirectoryBlock,
    ordinal: usize,
    entry: RawEntry,
    role: EntryRole,
    mut flag: impl FnMut(&str),
) {
    if block.index == Some(0) {
        let replaces_dots = ordinal < 2 && role == EntryRole::Child;
        let is_alone = entry.raw.len() == block.bytes.len();
        if replaces_dots || is_alone {
            flag("it does not start with `.` and `..`");
        }
    }
    // dirdata keeps flags in the upper bits of the type.
    if entry.inode != 0
        && entry.file_type() > LAST_FILE_TYPE
        && !geometry.incompat(incompat::DIRDATA)
    {
        flag("an entry states a type that does not exist");
    }
    if role != EntryRole::Child {
        let ends_with_zero = entry.raw.get(DIR_ENTRY_HEADER_LEN + entry.name.len()) == Some(&0);
        let may_be_directory = entry.kind().is_none_or(|kind| kind == NodeKind::Directory);
        if !ends_with_zero || !may_be_directory {
            flag("`.` or `..` is malformed");
        }
    }
}

/// Applies the rules that only encrypted and casefolded directories have.
pub fn check_names(inodes: Inodes, directory: &Node, block: DirectoryBlock, report: &mut Report) {
    let blocks = inodes.groups.blocks;
    let is_encrypted = has_flag(directory, inode_flag::ENCRYPTED);
    let is_strict = blocks.geometry.get(superblock::ENCODING_FLAGS) & STRICT_ENCODING != 0;
    let policy = if is_encrypted {
        Policy::of(blocks, directory).ok()
    } else {
        None
    };
    for entry in block.used_entries() {
        if matches!(entry.name, b"." | b"..") {
            continue;
        }
        let id = NodeId(entry.inode);
        let span = block.span_of_entry(entry);
        if let Some(fault) = name_fault(entry.name, is_encrypted, is_strict) {
            report_entries(report, directory, Problem::NameInvalid, span, span, || {
                format!("the name of inode {} is {fault}", entry.inode)
            });
        }
        if let Some(policy) = &policy
            && let Some(child) = inodes.read(id)
            && child.state == NodeState::Live
            && let Some(fault) = policy.inheritance_fault(blocks, &child)
        {
            report_entries(report, directory, Problem::EntryInvalid, span, span, || {
                format!("it is encrypted, and lists inode {id}, which {fault}")
            });
        }
    }
}

fn name_fault(name: &[u8], is_encrypted: bool, is_strict: bool) -> Option<&'static str> {
    if is_encrypted {
        (name.len() < SHORTEST_ENCRYPTED_NAME).then_some("too short to be encrypted")
    } else if is_strict && str::from_utf8(name).is_err() {
        Some("not UTF-8, as the volume requires")
    } else {
        None
    }
}

/// Only large_dir allows holes in a directory, and even then not in place of its first block.
pub fn check_holes(
    geometry: &ExtGeometry,
    directory: &Node,
    content: &Content,
    report: &mut Report,
) {
    let may_have_holes = geometry.incompat(incompat::LARGEDIR);
    let mut holes = content
        .extents
        .iter()
        .filter(|extent| extent.stored == Stored::Hole);
    if let Some(hole) = holes.find(|hole| hole.span.start == 0 || !may_have_holes) {
        report.about(
            directory.id,
            Problem::PointersInvalid,
            directory.span,
            || format!("it has a hole at byte {}", hole.span.start),
        );
    }
}
