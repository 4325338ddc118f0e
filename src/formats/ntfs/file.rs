//! A file: its first record, and the extension records that its attribute list names.

use super::attribute::{ALIGNMENT, Attribute, FileName};
use super::fields::{kind, list_entry};
use super::mft::Mft;
use super::record::{MftRecord, Reference};
use super::value;
use crate::model::{Content, ContentReader, NodeId, Report};
use std::collections::BTreeSet;

/// The longest attribute list that Windows makes.
const LONGEST_LIST: u64 = 256 << 10;
/// A list is read in parts of this length, which no entry exceeds.
const LIST_WINDOW: usize = 4096;
/// A list that has named so many records of other files is given up. Many files may point to one
/// long list, and this keeps each of them cheap.
const MOST_WRONG_RECORDS: usize = 16;

/// Gives the record with a number, of the MFT that a file belongs to.
pub type RecordSource<'a> = &'a dyn Fn(u64) -> Option<MftRecord<'static>>;

pub struct File<'a> {
    /// Its number in the MFT that it belongs to.
    pub number: u64,
    pub base: MftRecord<'a>,
    pub extensions: Vec<MftRecord<'static>>,
    /// Why some of its attributes may be missing, as a clause.
    pub list_fault: Option<String>,
}

impl<'a> File<'a> {
    pub fn gather(mft: &Mft, number: u64, base: MftRecord<'a>, records: RecordSource) -> Self {
        let mut file = Self {
            number,
            base,
            extensions: Vec::new(),
            list_fault: None,
        };
        if file.has_list() {
            file.read_list(mft, records);
        }
        file
    }

    pub fn has_list(&self) -> bool {
        let mut attributes = self.base.attributes();
        attributes.any(|attribute| attribute.kind() == kind::ATTRIBUTE_LIST)
    }

    fn read_list(&mut self, mft: &Mft, records: RecordSource) {
        let list = self.content_of(mft, kind::ATTRIBUTE_LIST, "");
        let mut reader = ContentReader::new(&mft.image, &list);
        let mut seen = BTreeSet::from([self.number]);
        let mut position = 0;
        while position < list.len().min(LONGEST_LIST) {
            let window = reader.read(position, LIST_WINDOW);
            let window_start = position;
            for (_, entry) in list_entries(&window) {
                position += entry.len() as u64;
                let reference = Reference::read(list_entry::RECORD, entry);
                if seen.insert(reference.number) {
                    self.add_extension(reference, records);
                }
                if seen.len() - self.extensions.len() > MOST_WRONG_RECORDS {
                    return;
                }
            }
            if position == window_start {
                break;
            }
        }
        if position != list.len() || list.has_lost_bytes() || position == 0 {
            let fault = format!("its attribute list breaks off after {position} bytes");
            self.list_fault.get_or_insert(fault);
        }
    }

    fn add_extension(&mut self, reference: Reference, records: RecordSource) {
        let is_ours = |record: &MftRecord| {
            let leads_back = record
                .base()
                .is_some_and(|base| base.number == self.number && self.base.matches(base));
            leads_back && record.matches(reference) && record.is_in_use() == self.base.is_in_use()
        };
        match records(reference.number).filter(is_ours) {
            Some(record) => self.extensions.push(record),
            None => {
                let number = reference.number;
                let fault = format!("its attribute list names record {number}, which is not its");
                self.list_fault.get_or_insert(fault);
            }
        }
    }

    pub fn records(&self) -> impl Iterator<Item = &MftRecord<'_>> {
        std::iter::once(&self.base).chain(&self.extensions)
    }

    pub fn attributes(&self) -> impl Iterator<Item = Attribute<'_>> {
        self.records().flat_map(|record| record.attributes())
    }

    /// The attribute that starts the value of this type and ASCII name.
    pub fn find(&self, kind: u64, name: &str) -> Option<Attribute<'_>> {
        self.attributes()
            .find(|attribute| attribute.is(kind, name) && attribute.first_vcn() == 0)
    }

    /// All the attributes of that value, by their first cluster.
    pub fn pieces(&self, kind: u64, name: &str) -> Vec<Attribute<'_>> {
        self.pieces_where(|attribute| attribute.is(kind, name))
    }

    /// All the attributes of the value that `first` starts.
    pub fn pieces_from(&self, first: Attribute) -> Vec<Attribute<'_>> {
        self.pieces_where(|other| other.kind() == first.kind() && other.name() == first.name())
    }

    fn pieces_where(&self, is_piece: impl Fn(&Attribute) -> bool) -> Vec<Attribute<'_>> {
        let mut pieces: Vec<_> = self.attributes().filter(is_piece).collect();
        pieces.sort_by_key(|piece| piece.first_vcn());
        pieces
    }

    /// Where a value is, for reading it as a structure. Empty if there is none.
    pub fn content_of(&self, mft: &Mft, kind: u64, name: &str) -> Content {
        let mut content = Content::default();
        let pieces = self.pieces(kind, name);
        let id = NodeId(self.number);
        value::map(
            &mft.clusters,
            id,
            &pieces,
            &mut content,
            &mut Report::muted(),
        );
        value::lose_repeats(&mut content);
        content
    }

    /// Up to `limit` bytes of a value. `None` if there is none, or if any of them are lost.
    pub fn read(&self, mft: &Mft, kind: u64, name: &str, limit: usize) -> Option<Vec<u8>> {
        if let Some(value) = self.find(kind, name)?.value() {
            return Some(value[..value.len().min(limit)].to_vec());
        }
        let content = self.content_of(mft, kind, name);
        let mut reader = ContentReader::new(&mft.image, &content);
        let bytes = reader.read(0, limit);
        reader.losses().is_empty().then_some(bytes)
    }

    /// The value of `$STANDARD_INFORMATION`, or nothing.
    pub fn standard_information(&self) -> &[u8] {
        let attribute = self.find(kind::STANDARD_INFORMATION, "");
        attribute.and_then(Attribute::value).unwrap_or_default()
    }

    /// All its names, aliases included.
    pub fn all_names(&self) -> impl Iterator<Item = FileName<'_>> {
        self.attributes().filter_map(FileName::of)
    }

    /// Its names without the aliases, unless nothing else is left.
    pub fn names(&self) -> impl Iterator<Item = FileName<'_>> {
        let has_long_name = self.all_names().any(|name| !name.is_alias());
        self.all_names()
            .filter(move |name| !has_long_name || !name.is_alias())
    }
}

/// The whole entries at the start of an attribute list, each with its position.
pub fn list_entries(list: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let entry_at = |position: usize| {
        let rest = list.get(position..)?;
        let len = list_entry::LENGTH.get(rest) as usize;
        let is_possible = len >= list_entry::ID.end() && len.is_multiple_of(ALIGNMENT);
        Some((position, rest.get(..len).filter(|_| is_possible)?))
    };
    std::iter::successors(entry_at(0), move |(position, entry)| {
        entry_at(position + entry.len())
    })
}
