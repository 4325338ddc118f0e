//! Reads a directory, which is one stream of entries that cross block borders.
//!
//! Each entry says how far on the next one starts. A position here is an offset in that stream, not
//! in the image. We remove an entry by growing the one before it, so its name stays in that entry's
//! slack.

use super::fields::{FILE_TYPE_SHIFT, entry};
use super::geometry::Cfs2Geometry;
use crate::base::{Span, text};
use crate::image::Image;
use crate::model::{Content, ContentReader, EntryRole, NodeId, NodeKind, StoredEntry};
use crate::record::Record;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

/// The length of an entry without its name.
pub const HEAD_LEN: usize = entry::NAME.offset;
/// How much of the stream is read at a time. Half of it holds the longest entry that `ent_len`
/// allows, so it is refilled when less than half is left.
const WINDOW: usize = 128 << 10;

/// An entry, somewhere in the stream.
#[derive(Clone, Copy)]
pub struct StreamEntry<'a> {
    /// Where it starts in the stream.
    pub position: u64,
    /// From its start to the next entry, or to the end of the stream.
    pub bytes: &'a [u8],
    pub node: NodeId,
    pub file_type: u64,
    pub name: &'a [u8],
}

/// A stretch of the stream.
pub enum Part<'a> {
    Entry(StreamEntry<'a>),
    /// Bytes of the stream that are no entry.
    Garbage(Span),
}

impl<'a> StreamEntry<'a> {
    /// Reads the entry at the start of `bytes`, unless its name overruns it or them.
    pub fn parse(geometry: Cfs2Geometry, position: u64, bytes: &'a [u8]) -> Option<Self> {
        let get = |field| geometry.field(field).get(bytes);
        let len = get(entry::ENT_LEN) as usize;
        let name_end = HEAD_LEN + get(entry::NAME_LEN) as usize;
        if len < name_end {
            return None;
        }
        Some(Self {
            position,
            bytes: &bytes[..len.min(bytes.len())],
            node: NodeId(get(entry::INODE)),
            file_type: get(entry::FILE_TYPE),
            name: bytes.get(HEAD_LEN..name_end)?,
        })
    }

    /// Its length without its slack.
    fn used_len(&self) -> usize {
        HEAD_LEN + self.name.len()
    }

    /// Whether to accept it where the entry before it led. That takes less than
    /// [`Self::is_likely`]: it may have no name, or be damaged if its length is about right.
    fn is_plausible(&self) -> bool {
        self.name.is_empty() || self.bytes.len() < 2 * self.used_len()
    }

    /// Whether it is convincing even where no entry is expected.
    pub fn is_likely(&self, geometry: Cfs2Geometry) -> bool {
        self.node.0 < geometry.inodes
            && self.kind().is_some()
            && !self.name.is_empty()
            && !self.name.iter().any(|&byte| byte == 0 || byte == b'/')
    }

    pub fn kind(&self) -> Option<NodeKind> {
        let kind = NodeKind::from_mode(self.file_type << FILE_TYPE_SHIFT);
        (kind != NodeKind::Unknown).then_some(kind)
    }

    pub fn role(&self) -> EntryRole {
        match self.name {
            b"." => EntryRole::Own,
            b".." => EntryRole::Parent,
            _ => EntryRole::Child,
        }
    }

    /// The entry as the model has it. Its span is its first piece, if it crosses a block border.
    pub fn to_stored(self, content: &Content) -> StoredEntry<'a> {
        let used = Span::new(self.position, self.used_len() as u64);
        let span = content
            .extents_in(used)
            .find_map(|extent| extent.source())
            .unwrap_or_default();
        StoredEntry {
            name: self.name,
            node: self.node,
            kind: self.kind(),
            span,
            role: self.role(),
        }
    }

    /// The removed entries that are still legible in this one's slack.
    pub fn removed_in_slack(self, geometry: Cfs2Geometry) -> impl Iterator<Item = StreamEntry<'a>> {
        let mut offset = self.used_len();
        std::iter::from_fn(move || {
            while offset < self.bytes.len() {
                let position = self.position + offset as u64;
                if let Some(old) = Self::parse(geometry, position, &self.bytes[offset..])
                    && old.is_likely(geometry)
                {
                    offset += old.used_len();
                    return Some(old);
                }
                offset += 1;
            }
            None
        })
    }

    /// The entry field by field, gathered from however many blocks it lies in.
    pub fn record(&self, image: &Image, geometry: Cfs2Geometry, content: &Content) -> Record {
        let spans = content.sources_of(Span::new(self.position, self.bytes.len() as u64));
        let gap = entry::GAP
            .shifted(self.name.len())
            .sized(self.bytes.len() - self.used_len());
        let title = format!("entry \"{}\"", text::escape(self.name));
        Record::gather(image, title, spans)
            .with_order(entry::TABLE, geometry.order)
            .with(&[entry::NAME.sized(self.name.len()), gap])
    }
}

/// Visits the stream's parts in order.
///
/// Where an entry makes no sense, the search goes on byte by byte until one is convincing by
/// itself. The bytes that were passed over are given as garbage, so damage costs only the entries
/// that it touches.
pub fn read(image: &Image, geometry: Cfs2Geometry, content: &Content, visit: impl FnMut(Part)) {
    read_within(image, geometry, content, 0..u64::MAX, visit);
}

/// As [`read`], for the parts that start in `range`. It must start at 0 or at an entry.
fn read_within(
    image: &Image,
    geometry: Cfs2Geometry,
    content: &Content,
    range: Range<u64>,
    mut visit: impl FnMut(Part),
) {
    let mut reader = ContentReader::new(image, content);
    let mut window = Vec::new();
    let mut window_start = 0;
    let mut position = range.start;
    let mut garbage_start = None;
    // If the chain breaks off before the size, there is nothing to read after the break.
    let end = content
        .extents
        .iter()
        .rfind(|extent| extent.source().is_some())
        .map_or(0, |extent| extent.span.end());
    while position < end.min(range.end) {
        let window_end = window_start + window.len() as u64;
        if window_end < end && position + WINDOW as u64 / 2 > window_end {
            window = reader.read(position, WINDOW);
            window_start = position;
        }
        let bytes = &window[(position - window_start) as usize..];
        let is_expected_here = garbage_start.is_none();
        let accepted = StreamEntry::parse(geometry, position, bytes).filter(|entry| {
            (is_expected_here && entry.is_plausible()) || entry.is_likely(geometry)
        });
        let Some(entry) = accepted else {
            garbage_start.get_or_insert(position);
            position += 1;
            continue;
        };
        if let Some(start) = garbage_start.take() {
            visit(Part::Garbage(Span::between(start, position)));
        }
        position += entry.bytes.len() as u64;
        visit(Part::Entry(entry));
    }
    if let Some(start) = garbage_start {
        visit(Part::Garbage(Span::between(start, position)));
    }
}

/// Remembers where the entries start in the directory that was last asked about.
///
/// The entries in a block can only be found by reading from the start of the stream. Without this,
/// showing every block of a directory would take quadratic time.
#[derive(Default)]
pub struct EntryIndex(Mutex<(Content, Vec<u64>)>);

impl EntryIndex {
    /// The records of the entries that overlap `span` of the stream.
    pub fn records_in(
        &self,
        image: &Image,
        geometry: Cfs2Geometry,
        content: &Content,
        span: Span,
    ) -> Vec<Record> {
        let (known, starts) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if known != content {
            known.clone_from(content);
            starts.clear();
            read(image, geometry, content, |part| {
                if let Part::Entry(entry) = part {
                    starts.push(entry.position);
                }
            });
        }
        let started = starts.partition_point(|&start| start <= span.start);
        let first = starts[..started].last().copied().unwrap_or(0);
        let mut records = Vec::new();
        read_within(image, geometry, content, first..span.end(), |part| {
            if let Part::Entry(entry) = part
                && entry.position + entry.bytes.len() as u64 > span.start
            {
                records.push(entry.record(image, geometry, content));
            }
        });
        records
    }
}
