//! A directory is one stream of entries, which cross block borders.

use super::fields::entry;
use super::shape::Shape;
use crate::base::Span;
use crate::image::Image;
use crate::model::{Child, Content, ContentReader, EntryRole, NodeId, NodeKind, StoredEntry};
use crate::record::Record;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

pub const HEAD_LEN: usize = entry::NAME.offset;
/// The stream is read this much at a time. It holds two of the longest entries.
const WINDOW: usize = 128 << 10;

/// An entry, somewhere in the stream.
#[derive(Clone, Copy)]
pub struct Stored<'a> {
    pub position: u64,
    /// From its start to the next entry, or to the end of the stream.
    pub bytes: &'a [u8],
    pub node: NodeId,
    pub file_type: u64,
    pub name: &'a [u8],
}

pub enum Part<'a> {
    StoredEntry(Stored<'a>),
    /// Bytes of the stream that are no entry.
    Garbage(Span),
}

impl<'a> Stored<'a> {
    pub fn parse(shape: Shape, position: u64, bytes: &'a [u8]) -> Option<Self> {
        let get = |field| shape.field(field).get(bytes);
        let (len, name_end) = (
            get(entry::ENT_LEN) as usize,
            HEAD_LEN + get(entry::NAME_LEN) as usize,
        );
        let name = bytes.get(HEAD_LEN..name_end).filter(|_| len >= name_end)?;
        let (node, file_type) = (NodeId(get(entry::INODE)), get(entry::FILE_TYPE));
        Some(Self {
            position,
            bytes: &bytes[..len.min(bytes.len())],
            node,
            file_type,
            name,
        })
    }

    /// Whether it is convincing even where no entry is expected.
    pub fn is_likely(&self, shape: Shape) -> bool {
        self.node.0 < shape.inodes
            && self.kind().is_some()
            && !self.name.is_empty()
            && !self.name.iter().any(|&byte| byte == 0 || byte == b'/')
    }

    pub fn kind(&self) -> Option<NodeKind> {
        Some(NodeKind::from_mode(self.file_type << 12)).filter(|&kind| kind != NodeKind::Unknown)
    }

    pub fn role(&self) -> EntryRole {
        match self.name {
            b"." => EntryRole::Own,
            b".." => EntryRole::Parent,
            _ => EntryRole::Child,
        }
    }

    pub fn to_entry(self, content: &Content) -> StoredEntry<'a> {
        let used = Span::new(self.position, (HEAD_LEN + self.name.len()) as u64);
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

    /// The entries of deleted files, which this one has grown over.
    pub fn swallowed(self, shape: Shape) -> impl Iterator<Item = Stored<'a>> {
        let mut next = HEAD_LEN + self.name.len();
        std::iter::from_fn(move || {
            let at_offset = |offset: usize| {
                Stored::parse(shape, self.position + offset as u64, &self.bytes[offset..])
            };
            let old = (next..self.bytes.len())
                .filter_map(at_offset)
                .find(|old| old.is_likely(shape))?;
            next = (old.position - self.position) as usize + HEAD_LEN + old.name.len();
            Some(old)
        })
    }

    pub fn record(&self, image: &Image, shape: Shape, content: &Content) -> Record {
        let spans = content.sources_of(Span::new(self.position, self.bytes.len() as u64));
        let gap = entry::GAP
            .shifted(self.name.len())
            .sized(self.bytes.len() - HEAD_LEN - self.name.len());
        let title = format!("entry \"{}\"", crate::base::text::escape(self.name));
        Record::gather(image, title, spans)
            .with_order(entry::TABLE, shape.order)
            .with(&[entry::NAME.sized(self.name.len()), gap])
    }
}

/// Visits the stream's parts in order. After garbage, it goes on at the next entry that is convincing.
pub fn read(image: &Image, shape: Shape, content: &Content, visit: impl FnMut(Part)) {
    read_within(image, shape, content, 0..u64::MAX, visit);
}

/// As [`read`], for the parts that start in `range`. That starts with the stream or with an entry.
fn read_within(
    image: &Image,
    shape: Shape,
    content: &Content,
    range: Range<u64>,
    mut visit: impl FnMut(Part),
) {
    let mut reader = ContentReader::new(image, content);
    let (mut window, mut window_start) = (Vec::new(), 0);
    let (mut position, mut garbage_start) = (range.start, None);
    // A stream that the pointers do not reach to the end of has nothing more to read.
    let end = content
        .extents
        .iter()
        .rfind(|extent| extent.source().is_some())
        .map_or(0, |extent| extent.span.end());
    while position < end.min(range.end) {
        let window_end = window_start + window.len() as u64;
        if window_end < end && position + WINDOW as u64 / 2 > window_end {
            (window, window_start) = (reader.read(position, WINDOW), position);
        }
        let stored = Stored::parse(
            shape,
            position,
            &window[(position - window_start) as usize..],
        );
        let is_acceptable = |stored: &Stored| {
            garbage_start.is_none() && stored.name.is_empty() || stored.is_likely(shape)
        };
        let is_expected = |stored: &Stored| {
            garbage_start.is_none() && stored.bytes.len() < 2 * (HEAD_LEN + stored.name.len())
        };
        match stored.filter(|stored| is_acceptable(stored) || is_expected(stored)) {
            Some(stored) => {
                garbage_start
                    .take()
                    .inspect(|&start| visit(Part::Garbage(Span::between(start, position))));
                position += stored.bytes.len() as u64;
                visit(Part::StoredEntry(stored));
            }
            None => {
                garbage_start.get_or_insert(position);
                position += 1;
            }
        }
    }
    garbage_start.inspect(|&start| visit(Part::Garbage(Span::between(start, position))));
}

/// Where the entries of the last directory that was asked about start, so that it is not read anew for each block.
#[derive(Default)]
pub struct Starts(Mutex<(Content, Vec<u64>)>);

impl Starts {
    /// The entries that meet `span` of the stream.
    pub fn records_in(
        &self,
        image: &Image,
        shape: Shape,
        content: &Content,
        span: Span,
    ) -> Vec<Record> {
        let (known, starts) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if known != content {
            known.clone_from(content);
            starts.clear();
            read(image, shape, content, |part| {
                let Part::StoredEntry(stored) = part else {
                    return;
                };
                starts.push(stored.position);
            });
        }
        let first = starts[..starts.partition_point(|&start| start <= span.start)]
            .last()
            .copied()
            .unwrap_or(0);
        let mut records = Vec::new();
        read_within(
            image,
            shape,
            content,
            first..span.end(),
            |part| match part {
                Part::StoredEntry(stored)
                    if stored.position + stored.bytes.len() as u64 > span.start =>
                {
                    records.push(stored.record(image, shape, content));
                }
                _ => {}
            },
        );
        records
    }
}

fn append(stream: &mut Vec<u8>, shape: Shape, child: &Child) {
    let start = stream.len();
    stream.resize(start + HEAD_LEN, 0);
    stream.extend(&child.name);
    let head = &mut stream[start..];
    shape.field(entry::ENT_LEN).put(head, head.len() as u64);
    entry::NAME_LEN.put(head, child.name.len() as u64);
    put_target(head, shape, child);
}

fn put_target(head: &mut [u8], shape: Shape, child: &Child) {
    shape.field(entry::INODE).put(head, child.node.0);
    entry::FILE_TYPE.put(head, child.kind.mode_bits() >> 12);
}

/// A stream that holds `entries` and nothing else.
pub fn build(shape: Shape, entries: &[Child]) -> Vec<u8> {
    let mut stream = Vec::new();
    entries
        .iter()
        .for_each(|child| append(&mut stream, shape, child));
    stream
}

/// The old stream, changed as little as possible to hold `entries`: a removed entry is swallowed by the one before
/// it, which keeps its name for recovery. `None` if the old stream is damaged.
pub fn update(image: &Image, shape: Shape, old: &Content, entries: &[Child]) -> Option<Vec<u8>> {
    let mut wanted: HashMap<&[u8], &Child> = entries
        .iter()
        .map(|child| (child.name.as_slice(), child))
        .collect();
    let (mut stream, mut previous, mut is_sound) =
        (Vec::new(), None::<usize>, old.stored_len() == old.len());
    let length = shape.field(entry::ENT_LEN);
    read(image, shape, old, |part| {
        let Part::StoredEntry(stored) = part else {
            return is_sound = false;
        };
        let start = stream.len();
        stream.extend(stored.bytes);
        length.put(&mut stream[start..], stored.bytes.len() as u64);
        let swallower =
            previous.filter(|&previous| (stream.len() - previous) as u64 <= length.max());
        match (wanted.remove(stored.name), swallower) {
            (Some(child), _) => put_target(&mut stream[start..], shape, child),
            (None, Some(swallower)) => {
                let grown = (stream.len() - swallower) as u64;
                return length.put(&mut stream[swallower..], grown);
            }
            (None, None) => entry::NAME_LEN.put(&mut stream[start..], 0),
        }
        previous = Some(start);
    });
    // A directory that has done without `.` and `..` goes on without them.
    let is_new = |child: &&Child| {
        wanted.contains_key(child.name.as_slice()) && !matches!(&child.name[..], b"." | b"..")
    };
    entries
        .iter()
        .filter(is_new)
        .for_each(|child| append(&mut stream, shape, child));
    is_sound.then_some(stream)
}
