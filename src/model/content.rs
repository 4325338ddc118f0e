//! Where a file's bytes are, in a form that is the same for every format.
//!
//! Once a format has mapped a node to a [`Content`], reading, checking and recovery need not know
//! how it stores pointers.

use super::{Encoding, Geometry};
use crate::base::{Runs, Span, text};
use std::borrow::Cow;
use std::ops::Range;

/// Reading this many bytes of pointers counts as one unit of [`Content::cost`]. It is our choice:
/// one sector.
const POINTER_BYTES_PER_UNIT: u64 = 512;

/// Where a node's bytes are, and which blocks it holds. Formats build it with a [`super::Mapper`].
///
/// It gives two views of one file. The extents, in bytes, are for reading it. The block runs are
/// for telling who owns a block. With blocks of 1024 bytes, a file of 2500 bytes whose pointers are
/// in block 9, and say "10, a hole, 12", has these:
///
/// ```text
/// extents:     0..1024 Data(10240)    1024..2048 Hole    2048..2500 Data(12288)
/// block_runs:  9..10 Pointers         10..11 Data        12..13 Data
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Content {
    /// The file's bytes from byte 0, in order and without gaps. Holes and lost bytes have extents
    /// too.
    pub extents: Vec<Extent>,
    /// Every block that the node holds: data in file order, and the blocks that lead to it in the
    /// order of walking.
    pub block_runs: Vec<BlockRun>,
    /// How many more bytes the node claims than [`Content::len`], where its size is absurd.
    pub missing_tail: u64,
    /// Whether the file went on past [`Content::len`] in bytes that were not found, so that it is
    /// `partial`. [`Content::doubt`] then says how that shows.
    pub breaks_off: bool,
    /// Why the bytes may not be the file's own, as a clause. Such a file is never `complete`.
    pub doubt: Option<Cow<'static, str>>,
    /// How to read the extents that are [`Stored::Encoded`].
    pub encoding: Option<Box<Encoding>>,
}

/// Bytes of the volume, and the bytes of a file that are read from them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Placement {
    /// In the file.
    pub span: Span,
    /// In the volume.
    pub source: Span,
    /// Whether every byte of `span` depends on all of `source`. If not, they match byte for byte.
    pub is_encoded: bool,
}

impl Placement {
    /// The bytes of the file that depend on `bytes` of the volume, if any do.
    pub fn span_under(self, bytes: Span) -> Option<Span> {
        let overlap = self.source.intersection(bytes)?;
        if self.is_encoded {
            return Some(self.span);
        }
        let start = self.span.start + (overlap.start - self.source.start);
        Some(Span::new(start, overlap.len))
    }
}

/// A run of a file's bytes that are all stored in the same way, one after another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    /// Which bytes of the file these are.
    pub span: Span,
    /// Where the first of them is.
    pub stored: Stored,
}

/// How an extent's bytes are kept. The numbers are offsets in the volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stored {
    /// In data blocks, from this offset on.
    Data(u64),
    /// Inside a record, such as the inode, from this offset on.
    Inline(u64),
    /// Compressed or otherwise changed. [`Content::encoding`] says where, and how.
    Encoded,
    /// Allocated and never written. It reads as zeros, whatever lies there.
    Unwritten(u64),
    /// Not stored, by design. It reads as zeros.
    Hole,
    /// Out of reach through damage. It reads as zeros, and is reported. The clause says why, as in
    /// "its pointer is out of range".
    Lost(&'static str),
}

/// Consecutive blocks that a node holds for one purpose.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BlockRun {
    /// Their numbers.
    pub blocks: Range<u64>,
    /// What the node uses them for.
    pub role: Role,
}

/// What a node uses a block for. It decides what damage to the block costs the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Role {
    /// The file's bytes, or a directory's entries.
    Data,
    /// Allocated to the file and holding none of its bytes: past its end, or unwritten.
    Spare,
    /// Pointers: to data, to other pointers, or to a directory's children.
    Pointers,
    /// The node's own record, in formats that keep records in blocks.
    Record,
    /// Extended attributes. Several nodes may rightly hold the same block.
    Attributes,
    /// One of its named streams, or another value that is no part of its contents.
    Stream,
}

impl Role {
    /// Whether reading the file's contents depends on blocks that it holds in this role.
    pub fn leads_to_contents(self) -> bool {
        !matches!(self, Self::Spare | Self::Attributes | Self::Stream)
    }

    /// The word that listings and JSON use.
    pub fn word(self) -> &'static str {
        match self {
            Self::Data => "data",
            Self::Spare => "spare",
            Self::Pointers => "pointers",
            Self::Record => "inode",
            Self::Attributes => "attributes",
            Self::Stream => "stream",
        }
    }
}

impl Stored {
    /// The word that listings and JSON use.
    pub fn word(self) -> &'static str {
        match self {
            Self::Data(_) => "data",
            Self::Inline(_) => "inline",
            Self::Encoded => "encoded",
            Self::Unwritten(_) => "unwritten",
            Self::Hole => "hole",
            Self::Lost(_) => "lost",
        }
    }

    /// How the byte that is `by` further into the same extent is stored.
    fn advanced(self, by: u64) -> Self {
        match self {
            Self::Data(at) => Self::Data(at.saturating_add(by)),
            Self::Inline(at) => Self::Inline(at.saturating_add(by)),
            Self::Unwritten(at) => Self::Unwritten(at.saturating_add(by)),
            Self::Encoded | Self::Hole | Self::Lost(_) => self,
        }
    }
}

impl Extent {
    /// The bytes of the volume that this extent reads as, if it reads from the volume.
    pub fn source(self) -> Option<Span> {
        match self.stored {
            Stored::Data(at) | Stored::Inline(at) => Some(Span::new(at, self.span.len)),
            _ => None,
        }
    }

    /// Whether its bytes come from the volume, as they are or decoded. Any other reads as zeros.
    pub fn is_stored(self) -> bool {
        matches!(
            self.stored,
            Stored::Data(_) | Stored::Inline(_) | Stored::Encoded
        )
    }

    /// A row for the list of `content`'s extents: position in the file, length, kind and place.
    pub fn describe(self, content: &Content, geometry: &Geometry) -> String {
        let place = match self.stored {
            Stored::Encoded => {
                let sources = content.placements_of(self).map(|placed| placed.source);
                let len: u64 = sources.map(|source| source.len).sum();
                let start = content.offset_at(self.span.start).unwrap_or(0);
                let codec = content.encoding.as_ref().map_or("", |how| how.codec.name);
                format!("at {start:#x}, {} of {codec}", text::size(len))
            }
            Stored::Data(at) | Stored::Unwritten(at) => {
                let blocks = geometry.blocks_under(Span::new(at, self.span.len));
                if blocks.is_empty() {
                    format!("at {at:#x}")
                } else {
                    let blocks = text::numbered(geometry.block_word, &blocks);
                    format!("at {at:#x}, {blocks}")
                }
            }
            Stored::Inline(at) => format!("at {at:#x}"),
            Stored::Hole => String::new(),
            Stored::Lost(why) => why.into(),
        };
        let start = self.span.start;
        let len = format!("+{}", self.span.len);
        let row = format!("{start:>7} {len:<8} {} {place}", self.stored.word());
        row.trim_end().into()
    }

    /// The part that lies within `span` of the file.
    pub fn clipped(self, span: Span) -> Option<Extent> {
        let part = self.span.intersection(span)?;
        Some(Extent {
            span: part,
            stored: self.stored.advanced(part.start - self.span.start),
        })
    }
}

impl Content {
    /// The length that reading gives, lost bytes included.
    pub fn len(&self) -> u64 {
        self.extents.last().map_or(0, |extent| extent.span.end())
    }

    /// Whether mapping already shows that some of the file's bytes cannot be had.
    pub fn has_lost_bytes(&self) -> bool {
        let is_lost = |extent: &Extent| matches!(extent.stored, Stored::Lost(_));
        self.missing_tail > 0 || self.breaks_off || self.extents.iter().any(is_lost)
    }

    /// How many of its bytes come from the volume, as they are or decoded.
    pub fn stored_len(&self) -> u64 {
        let stored = self.extents.iter().filter(|extent| extent.is_stored());
        stored.map(|extent| extent.span.len).sum()
    }

    /// How many of its bytes are decoded.
    pub fn decoded_len(&self) -> u64 {
        let extents = self.extents.iter();
        let encoded = extents.filter(|extent| extent.stored == Stored::Encoded);
        encoded.map(|extent| extent.span.len).sum()
    }

    /// The bytes of the volume that `extent` is read from, in order.
    pub fn placements_of(&self, extent: Extent) -> impl Iterator<Item = Placement> + '_ {
        let plain = extent.source().map(|source| Placement {
            span: extent.span,
            source,
            is_encoded: false,
        });
        let encoding = self.encoding.as_deref();
        let encoding = encoding.filter(|_| extent.stored == Stored::Encoded);
        let encoded = encoding.into_iter().flat_map(move |encoding| {
            encoding.units_in(extent.span).flat_map(move |unit| {
                let pieces = encoding.stored.extents_in(unit.stored);
                pieces.filter_map(move |piece| {
                    Some(Placement {
                        span: unit.decoded.intersection(extent.span)?,
                        source: piece.source()?,
                        is_encoded: true,
                    })
                })
            })
        });
        plain.into_iter().chain(encoded)
    }

    /// All the bytes of the volume that the file is read from, in file order.
    pub fn placements(&self) -> impl Iterator<Item = Placement> + '_ {
        let extents = self.extents.iter();
        extents.flat_map(|&extent| self.placements_of(extent))
    }

    /// Where the volume has the byte at `position`, or the start of the unit that it is decoded
    /// from.
    pub fn offset_at(&self, position: u64) -> Option<u64> {
        let extent = self.extents_in(Span::new(position, 1)).next()?;
        Some(self.placements_of(extent).next()?.source.start)
    }

    /// A measure of the work that mapping it took, to charge against a budget.
    ///
    /// Each extent and each block run is one unit. That alone would count too little, since
    /// neighbouring blocks merge into one run although each had to be read. So blocks of pointers
    /// also count by their size, and spare blocks one by one where they are links of a chain.
    pub fn cost(&self, geometry: &Geometry) -> u64 {
        let mut pointer_bytes = 0;
        let mut spare_links = 0;
        for run in &self.block_runs {
            if run.role == Role::Pointers {
                pointer_bytes += geometry.run_span(run.blocks.clone()).len;
            } else if run.role == Role::Spare && geometry.link.is_some() {
                spare_links += run.blocks.end - run.blocks.start;
            }
        }
        let units = self.encoding.as_ref().map_or(0, |how| how.units.len());
        let pieces = (self.block_runs.len() + self.extents.len() + units) as u64;
        pieces + pointer_bytes / POINTER_BYTES_PER_UNIT + spare_links
    }

    /// A file that is made of these bytes of the volume, in order. It holds no blocks.
    pub fn of_spans(spans: impl IntoIterator<Item = Span>) -> Self {
        let mut content = Self::default();
        for span in spans {
            content.append(span.len, Stored::Data(span.start));
        }
        content
    }

    /// The file's slack, as a file: the rest of its last block, and then its spare blocks. Doubt
    /// about the file is doubt about its slack too.
    pub fn slack(&self, geometry: &Geometry) -> Self {
        let mut slack = Self::of_spans(self.rest_of_last_block(geometry));
        for run in self.block_runs.iter().filter(|run| run.role == Role::Spare) {
            for span in geometry.payload_spans(run.blocks.clone()) {
                slack.append(span.len, Stored::Data(span.start));
            }
        }
        slack.doubt = self.doubt.clone();
        slack
    }

    /// The bytes from the file's end to the end of that block's payload, if it ends in a data
    /// block.
    fn rest_of_last_block(&self, geometry: &Geometry) -> Option<Span> {
        let last = self.extents.last()?;
        let Stored::Data(start) = last.stored else {
            return None;
        };
        let end = Span::new(start, last.span.len).end();
        let block = geometry.block_at(end - 1)?;
        let payload_end = geometry.offset_of(block.0).saturating_add(geometry.payload);
        Some(Span::between(end, payload_end))
    }

    /// Empties it and keeps its memory.
    pub fn clear(&mut self) {
        self.extents.clear();
        self.block_runs.clear();
        self.missing_tail = 0;
        self.breaks_off = false;
        self.doubt = None;
        self.encoding = None;
    }

    /// Moves the extents into a file of their own, so that new ones can be made from them. The
    /// blocks stay held.
    pub fn take_extents(&mut self) -> Content {
        Content {
            extents: std::mem::take(&mut self.extents),
            ..Content::default()
        }
    }

    /// Adds `len` bytes at the end, joining them to the last extent where they continue it.
    #[inline]
    pub fn append(&mut self, len: u64, stored: Stored) {
        let start = self.len();
        let len = len.min(u64::MAX - start);
        match self.extents.last_mut() {
            _ if len == 0 => {}
            Some(last) if last.stored.advanced(last.span.len) == stored => last.span.len += len,
            _ => self.extents.push(Extent {
                span: Span::new(start, len),
                stored,
            }),
        }
    }

    /// Adds held blocks, joining them to the last run where they continue it.
    #[inline]
    pub fn hold(&mut self, blocks: Range<u64>, role: Role) {
        match self.block_runs.last_mut() {
            _ if blocks.is_empty() => {}
            Some(last) if last.role == role && last.blocks.end == blocks.start => {
                last.blocks.end = blocks.end
            }
            _ => self.block_runs.push(BlockRun { blocks, role }),
        }
    }

    /// Sets [`Content::doubt`], unless an earlier reason has set it.
    pub fn cast_doubt(&mut self, why: impl Into<Cow<'static, str>>) {
        self.doubt.get_or_insert_with(|| why.into());
    }

    /// The extents that meet `span` of the file, cut to fit it.
    pub fn extents_in(&self, span: Span) -> impl Iterator<Item = Extent> + '_ {
        let first = self
            .extents
            .partition_point(|extent| extent.span.end() <= span.start);
        self.extents[first..]
            .iter()
            .map_while(move |extent| extent.clipped(span))
    }

    /// Where `span` of the file lies in the volume, in order, leaving out holes and lost bytes.
    pub fn sources_of(&self, span: Span) -> Vec<Span> {
        self.extents_in(span).filter_map(Extent::source).collect()
    }

    /// The position in the file of the volume's byte at `offset`, or of the unit that it is a part
    /// of.
    pub fn position_of(&self, offset: u64) -> Option<u64> {
        let byte = Span::new(offset, 1);
        self.placements()
            .find_map(|placed| Some(placed.span_under(byte)?.start))
    }

    /// The blocks that any of `contents` holds.
    pub fn held_by<'a>(contents: impl Iterator<Item = &'a Content>) -> Runs {
        contents
            .flat_map(|content| &content.block_runs)
            .map(|run| run.blocks.clone())
            .collect()
    }

    /// Each block held in one of `roles`, in order.
    pub fn blocks_as<'a>(&'a self, roles: &'a [Role]) -> impl Iterator<Item = u64> + 'a {
        self.block_runs
            .iter()
            .filter(|run| roles.contains(&run.role))
            .flat_map(|run| run.blocks.clone())
    }

    /// Turns the given ranges of the file, in ascending order, into lost bytes. They may overlap.
    pub fn lose(&mut self, spans: &[Span], why: &'static str) {
        let original = self.take_extents();
        let end = original.len();
        // An empty span at the end makes the loop copy what follows the last loss.
        for span in spans.iter().chain([&Span::new(end, 0)]) {
            for kept in original.extents_in(Span::between(self.len(), span.start)) {
                self.append(kept.span.len, kept.stored);
            }
            let lost_len = span.end().min(end).saturating_sub(self.len());
            self.append(lost_len, Stored::Lost(why));
        }
    }
}
