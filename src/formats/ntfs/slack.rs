//! Reads old names from the slack of a directory's index: the "$I30 slack" of examiners.
//!
//! Removing an entry moves those after it down, and leaves the old bytes behind the new end. Blocks
//! that the tree no longer needs stay as they were. No length leads to what is left, and an entry's
//! header is often overwritten, so every aligned place is tried as the start of a key. A key is
//! recognised by naming this directory as its parent, with likely times and a valid name.

use super::attribute::{ALIGNMENT, FileName};
use super::fields::{file_name, index_block, index_entry, kind};
use super::file::File;
use super::index::{Allocation, DIRECTORY_INDEX, ENTRY_HEADER_LEN, IndexNode};
use super::mft::Mft;
use super::record::{MftRecord, Reference};
use crate::formats::shared::utf16;
use crate::model::{Content, EntryRole, NameOwner, NameTrace, NodeId, StoredEntry};
use std::ops::Range;

/// The years 1980 to 2100 in seconds since 1970. The system sets a file's change time, so that lies
/// in them whatever its other times are.
const LIKELY_SECONDS: Range<i64> = 315_532_800..4_102_444_800;
/// A bitmap of this many bytes covers any index that there is.
const LONGEST_BITMAP: usize = 1 << 20;
const HIGHEST_NAMESPACE: u64 = 3;

type Visitor<'a> = &'a mut dyn FnMut(StoredEntry, NameTrace);

/// Visits the old entries of a directory. In a deleted one, all entries are old.
pub fn old_entries(mft: &Mft, file: &File, blocks: &Content, visit: Visitor) {
    let root = file.find(kind::INDEX_ROOT, DIRECTORY_INDEX);
    let is_deleted = !file.base.is_in_use();
    // The root shrinks with its attribute, so its old entries lie after the record's end marker.
    if let Some(record) = mft.record(file.number) {
        let start = if is_deleted {
            root.map_or(0, |root| root.position)
        } else {
            record.used_bytes().len()
        };
        let node = IndexNode {
            bytes: &record.bytes,
            place: &record.place,
            range: start..record.bytes.len(),
        };
        search(mft, file, &node, start, visit);
    }

    let allocation = Allocation::new(mft, root, blocks);
    let bitmap = file.read(mft, kind::BITMAP, DIRECTORY_INDEX, LONGEST_BITMAP);
    let bitmap = bitmap.filter(|_| !is_deleted).unwrap_or_default();
    for block in allocation.all_blocks() {
        let position = allocation.position_of(index_block::VCN.get(&block.bytes));
        let bit = position / allocation.block_size;
        let byte = bitmap.get((bit / 8) as usize).copied().unwrap_or(0);
        let node = IndexNode::of_block(&block);
        let start = match byte >> (bit % 8) & 1 {
            1 => node.used_end(),
            _ => node.range.start,
        };
        search(mft, file, &node, start, visit);
    }
}

/// Visits the keys that start at `from` of the node, or later.
fn search(mft: &Mft, directory: &File, node: &IndexNode, from: usize, visit: Visitor) {
    let mut position = from.max(ENTRY_HEADER_LEN).next_multiple_of(ALIGNMENT);
    while let Some(rest) = node.bytes.get(position..) {
        let Some(key) = key_of(directory, rest) else {
            position += ALIGNMENT;
            continue;
        };
        let start = position - ENTRY_HEADER_LEN;
        position += key.bytes.len().next_multiple_of(ALIGNMENT);
        if key.is_alias() {
            continue;
        }
        let reference = reference_in(&node.bytes[start..], key);
        let Some(owner) = owner_of(mft, reference, key) else {
            continue;
        };
        let entry = StoredEntry {
            name: &key.name(),
            node: NodeId(reference.map_or(0, |reference| reference.number)),
            kind: None,
            span: node.span_at(start, position - start),
            role: EntryRole::Child,
        };
        let trace = NameTrace {
            owner,
            times: key.times(),
            size: file_name::FILE_SIZE.get(key.bytes),
        };
        visit(entry, trace);
    }
}

/// The key at the start of `bytes`, if it convincingly is one of this directory.
fn key_of<'a>(directory: &File, bytes: &'a [u8]) -> Option<FileName<'a>> {
    if file_name::PARENT.get(bytes) != directory.number {
        return None;
    }
    let key = FileName::parse(bytes)?;
    let is_allowed = |unit: u16| unit >= 0x20 && unit != u16::from(b'/');
    let is_likely = directory.base.matches(key.parent())
        && file_name::NAMESPACE.get(bytes) <= HIGHEST_NAMESPACE
        && LIKELY_SECONDS.contains(&key.times().changed?.seconds)
        && char::decode_utf16(utf16::units_in(key.stored_name())).all(|letter| letter.is_ok())
        && utf16::units_in(key.stored_name()).all(is_allowed);
    is_likely.then_some(key)
}

/// The record that the entry of `key` names, unless its header has been overwritten.
fn reference_in(entry: &[u8], key: FileName) -> Option<Reference> {
    let reference = Reference::read(index_entry::RECORD, entry);
    let is_whole = index_entry::KEY_LENGTH.get(entry) == key.bytes.len() as u64;
    (is_whole && reference.sequence != 0).then_some(reference)
}

/// Which file had the name. `None` if that file still has it, as after an entry has only moved.
fn owner_of(mft: &Mft, reference: Option<Reference>, key: FileName) -> Option<NameOwner> {
    let Some(reference) = reference else {
        return Some(NameOwner::Unnumbered);
    };
    let is_same_file = |record: &MftRecord| record.matches(reference) && record.base().is_none();
    let Some(record) = mft.record(reference.number).filter(is_same_file) else {
        return Some(NameOwner::Replaced);
    };
    let mut names = record.attributes().filter_map(FileName::of);
    let is_this =
        |own: FileName| own.stored_name() == key.stored_name() && own.parent() == key.parent();
    (!names.any(is_this)).then_some(NameOwner::Latest)
}
