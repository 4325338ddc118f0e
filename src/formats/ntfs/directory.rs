//! Lists a directory, and checks each entry against the record that it names.
//!
//! NTFS states every name twice: in the directory's index, and in the file's record. An entry that
//! its record does not bear out is reported and left out, so that no name leads to another file's
//! bytes. The file itself is not lost by that, since salvage puts it where its record says.

use super::attribute::FileName;
use super::fields::{index_entry, kind};
use super::file::File;
use super::index::{Allocation, DIRECTORY_INDEX, IndexNode};
use super::mft::Mft;
use super::record::{MftRecord, Reference, number};
use crate::base::{Span, text};
use crate::formats::shared::utf16;
use crate::model::{Content, EntryRole, NodeId, Problem, Report, Scope, StoredEntry};
use std::collections::HashMap;
use std::ops::Range;

/// Opening a volume looks names up, and must not read an index that is larger than this.
const LARGEST_SEARCHED: u64 = 16 << 20;

/// The entries of one index, without 8.3 aliases.
#[derive(Default)]
struct Listing {
    entries: Vec<Listed>,
    /// Their names in UTF-16, end to end.
    names: Vec<u8>,
}

struct Listed {
    reference: Reference,
    name: Range<usize>,
    span: Span,
}

impl Listing {
    fn read(mft: &Mft, id: NodeId, file: &File, blocks: &Content, report: &mut Report) -> Self {
        let mut listing = Self::default();
        let root = file.find(kind::INDEX_ROOT, DIRECTORY_INDEX);
        let Some(top) = root.and_then(IndexNode::of_root) else {
            let detail = || "it has no index root".into();
            report.about(id, Problem::TreeBroken, file.base.place.first, detail);
            return listing;
        };
        let mut nameless = Vec::new();
        Allocation::new(mft, root, blocks).walk(id, &top, report, &mut |node, entry| {
            let span = node.span_at(entry.position, entry.bytes.len());
            match FileName::parse(entry.key()) {
                Some(key) if key.is_alias() => {}
                Some(key) => {
                    listing.push(Reference::read(index_entry::RECORD, entry.bytes), key, span)
                }
                None => nameless.push(span),
            }
        });
        for span in nameless {
            report.about(id, Problem::EntryInvalid, span, || {
                "an entry has no name".into()
            });
        }
        listing
    }

    fn push(&mut self, reference: Reference, key: FileName, span: Span) {
        let start = self.names.len();
        self.names.extend_from_slice(key.stored_name());
        self.entries.push(Listed {
            reference,
            name: start..self.names.len(),
            span,
        });
    }

    fn name_of(&self, entry: &Listed) -> &[u8] {
        &self.names[entry.name.clone()]
    }

    /// For each entry, how its record disagrees, if it does. The entries must be sorted by record.
    fn disagreements(&self, mft: &Mft, directory: u64) -> Vec<Option<&'static str>> {
        let mut numbers: Vec<_> = self
            .entries
            .iter()
            .map(|entry| entry.reference.number)
            .collect();
        numbers.dedup();
        let mut found = vec![None; self.entries.len()];
        let mut index = 0;
        mft.scan_some(&numbers, &mut |number, record| {
            while let Some(entry) = self.entries.get(index)
                && entry.reference.number <= number
            {
                if entry.reference.number == number {
                    found[index] = disagreement(&record, directory, entry, self.name_of(entry));
                }
                index += 1;
            }
        });
        found
    }
}

/// Says how a record contradicts an entry of `directory` that names it.
fn disagreement(
    record: &MftRecord,
    directory: u64,
    entry: &Listed,
    name: &[u8],
) -> Option<&'static str> {
    if record.base().is_some() {
        return Some("is part of another file");
    }
    if !record.matches(entry.reference) {
        return Some("has another sequence number");
    }
    let mut has_names = false;
    for attribute in record.attributes() {
        // Further names may be in other records. Not reading those bounds the work for each entry.
        if attribute.kind() == kind::ATTRIBUTE_LIST {
            return None;
        }
        if let Some(own) = FileName::of(attribute).filter(|own| !own.is_alias()) {
            if own.stored_name() == name && own.parent().number == directory {
                return None;
            }
            has_names = true;
        }
    }
    has_names.then_some("has no such name in this directory")
}

/// See [`crate::model::Volume::entries`]. They come in the order of their records.
pub fn entries(
    mft: &Mft,
    id: NodeId,
    file: &File,
    blocks: &Content,
    report: &mut Report,
    visit: &mut dyn FnMut(StoredEntry),
) {
    let mut listing = Listing::read(mft, id, file, blocks, report);
    listing.entries.sort_by_key(|entry| entry.reference);
    let disagreements = listing.disagreements(mft, file.number);
    for (entry, disagreement) in listing.entries.iter().zip(disagreements) {
        let name = utf16::decode(listing.name_of(entry));
        let child = entry.reference.number;
        if let Some(why) = disagreement {
            report.about(id, Problem::EntryMismatch, entry.span, || {
                format!(
                    "\"{}\" names inode {child}, which {why}",
                    text::escape(&name)
                )
            });
            report.widen(Problem::EntryMismatch, Scope::Nodes(child..child + 1));
            continue;
        }
        let role = if file.number == number::ROOT && name == b"." {
            EntryRole::Own
        } else {
            EntryRole::Child
        };
        visit(StoredEntry {
            name: &name,
            node: NodeId(child),
            kind: None,
            span: entry.span,
            role,
        });
    }
}

/// The names in one directory, for finding the files that the format itself gives a meaning.
#[derive(Default)]
pub struct NameTable(HashMap<Vec<u8>, Reference>);

impl NameTable {
    /// Empty if there is no such directory, or it is very large.
    pub fn read(mft: &Mft, directory: u64) -> Self {
        let Some(file) = mft.file(directory) else {
            return Self::default();
        };
        let blocks = file.content_of(mft, kind::INDEX_ALLOCATION, DIRECTORY_INDEX);
        if blocks.stored_len() > LARGEST_SEARCHED {
            return Self::default();
        }
        let listing = Listing::read(mft, NodeId(directory), &file, &blocks, &mut Report::muted());
        let named = |entry: &Listed| {
            let name = utf16::decode(listing.name_of(entry));
            (name.to_ascii_uppercase(), entry.reference)
        };
        Self(listing.entries.iter().map(named).collect())
    }

    /// The file in use that has this name. ASCII letters match in either case.
    pub fn file(&self, mft: &Mft, name: &[u8]) -> Option<File<'static>> {
        let reference = *self.0.get(&name.to_ascii_uppercase())?;
        let found = mft.file(reference.number)?;
        (found.base.is_in_use() && found.base.matches(reference)).then_some(found)
    }

    /// The records that the entries name, in no order.
    pub fn numbers(&self) -> impl Iterator<Item = u64> + '_ {
        self.0.values().map(|reference| reference.number)
    }
}

/// [`NameTable::file`], for a directory in which only one name is looked up.
pub fn look_up(mft: &Mft, directory: u64, name: &[u8]) -> Option<File<'static>> {
    NameTable::read(mft, directory).file(mft, name)
}
