use super::Geometry;
use crate::base::{Runs, Span, text};
use std::borrow::Cow;
use std::ops::Range;

/// Where a node's bytes are, and which blocks it holds. Formats build it with a [`super::Mapper`].
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Content {
    /// From byte 0 of the file, in order and without gaps.
    pub extents: Vec<Extent>,
    /// Every block that the node holds: data in file order, and the blocks that lead to it in the order of walking.
    pub block_runs: Vec<BlockRun>,
    /// How many more bytes the node claims than [`Content::len`], where its size is absurd.
    pub missing_tail: u64,
    /// Why the bytes may not be the file's own, as a clause. Such a file is never `complete`.
    pub doubt: Option<Cow<'static, str>>,
}

/// A run of a file's bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    /// In the file.
    pub span: Span,
    pub stored: Stored,
}

/// How an extent's bytes are kept. The numbers are offsets in the volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stored {
    Data(u64),
    /// Inside a record.
    Inline(u64),
    /// Allocated and never written. It reads as zeros, whatever lies there.
    Unwritten(u64),
    Hole,
    /// The clause says why, as in "its pointer is out of range".
    Lost(&'static str),
}

/// Blocks that a node holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BlockRun {
    pub blocks: Range<u64>,
    pub role: Role,
}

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
}

impl Role {
    /// Whether reading the file's contents depends on blocks that it holds in this role.
    pub fn leads_to_contents(self) -> bool {
        !matches!(self, Self::Spare | Self::Attributes)
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::Data => "data",
            Self::Spare => "spare",
            Self::Pointers => "pointers",
            Self::Record => "inode",
            Self::Attributes => "attributes",
        }
    }
}

impl Stored {
    pub fn word(self) -> &'static str {
        match self {
            Self::Data(_) => "data",
            Self::Inline(_) => "inline",
            Self::Unwritten(_) => "unwritten",
            Self::Hole => "hole",
            Self::Lost(_) => "lost",
        }
    }

    fn advanced(self, by: u64) -> Self {
        match self {
            Self::Data(at) => Self::Data(at.saturating_add(by)),
            Self::Inline(at) => Self::Inline(at.saturating_add(by)),
            Self::Unwritten(at) => Self::Unwritten(at.saturating_add(by)),
            Self::Hole | Self::Lost(_) => self,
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

    /// A row for a list of extents.
    pub fn describe(self, geometry: &Geometry) -> String {
        let place = match self.stored {
            Stored::Data(at) | Stored::Unwritten(at) => {
                match geometry.blocks_under(Span::new(at, self.span.len)) {
                    blocks if blocks.is_empty() => format!("at {at:#x}"),
                    blocks => format!(
                        "at {at:#x}, {}",
                        text::numbered(geometry.block_word, &blocks)
                    ),
                }
            }
            Stored::Inline(at) => format!("at {at:#x}"),
            Stored::Hole => String::new(),
            Stored::Lost(why) => why.into(),
        };
        let (start, len) = (self.span.start, format!("+{}", self.span.len));
        format!("{start:>7} {len:<8} {} {place}", self.stored.word())
            .trim_end()
            .into()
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
        self.missing_tail > 0
            || self
                .extents
                .iter()
                .any(|extent| matches!(extent.stored, Stored::Lost(_)))
    }

    /// How many of its bytes are read from the volume.
    pub fn stored_len(&self) -> u64 {
        self.extents
            .iter()
            .filter_map(|extent| extent.source())
            .map(|source| source.len)
            .sum()
    }

    /// A measure of the work that mapping it took. Neighbouring blocks of pointers make one holding, and so do those
    /// of a chain past the file's end, yet each is read.
    pub fn cost(&self, geometry: &Geometry) -> u64 {
        const BYTES_PER_UNIT: u64 = 512;
        let pointers = self
            .block_runs
            .iter()
            .filter(|held| held.role == Role::Pointers);
        let pointer_bytes: u64 = pointers
            .map(|held| geometry.run_span(held.blocks.clone()).len)
            .sum();
        let chained = self
            .block_runs
            .iter()
            .filter(|held| held.role == Role::Spare && geometry.link.is_some());
        let links: u64 = chained
            .map(|held| held.blocks.end - held.blocks.start)
            .sum();
        (self.block_runs.len() + self.extents.len()) as u64 + pointer_bytes / BYTES_PER_UNIT + links
    }

    /// Plain bytes of the volume, as a file.
    pub fn of_spans(spans: impl IntoIterator<Item = Span>) -> Self {
        let mut content = Self::default();
        spans
            .into_iter()
            .for_each(|span| content.append(span.len, Stored::Data(span.start)));
        content
    }

    /// The bytes that a file's blocks hold past its end, as a file. Doubt about the file is doubt about them too.
    pub fn slack(&self, geometry: &Geometry) -> Self {
        let last = self
            .extents
            .last()
            .filter(|extent| matches!(extent.stored, Stored::Data(_)));
        let tail = last.and_then(|extent| extent.source()).and_then(|source| {
            let block = geometry.block_at(source.end() - 1)?;
            Some(Span::between(
                source.end(),
                geometry.offset_of(block.0).saturating_add(geometry.payload),
            ))
        });
        let spare = self
            .block_runs
            .iter()
            .filter(|held| held.role == Role::Spare);
        let spans = tail
            .into_iter()
            .chain(spare.flat_map(|held| geometry.payload_spans(held.blocks.clone())));
        Self {
            doubt: self.doubt.clone(),
            ..Self::of_spans(spans)
        }
    }

    /// Empties it and keeps its memory.
    pub fn clear(&mut self) {
        self.extents.clear();
        self.block_runs.clear();
        self.missing_tail = 0;
        self.doubt = None;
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

    /// Adds held blocks, joining them to the last holding where they continue it.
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

    /// Keeps the first reason given.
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

    /// The position in the file of the volume's byte at `offset`.
    pub fn position_of(&self, offset: u64) -> Option<u64> {
        self.extents.iter().find_map(|extent| {
            let source = extent.source().filter(|source| source.contains(offset))?;
            Some(extent.span.start + (offset - source.start))
        })
    }

    /// The blocks that any of `contents` holds.
    pub fn held_by<'a>(contents: impl Iterator<Item = &'a Content>) -> Runs {
        contents
            .flat_map(|content| &content.block_runs)
            .map(|held| held.blocks.clone())
            .collect()
    }

    /// Each block held in one of `roles`, in order.
    pub fn blocks_as<'a>(&'a self, roles: &'a [Role]) -> impl Iterator<Item = u64> + 'a {
        self.block_runs
            .iter()
            .filter(|holding| roles.contains(&holding.role))
            .flat_map(|holding| holding.blocks.clone())
    }

    /// Turns the given ranges of the file, in ascending order, into lost bytes.
    pub fn lose(&mut self, spans: &[Span], why: &'static str) {
        let whole = Content {
            extents: std::mem::take(&mut self.extents),
            ..Content::default()
        };
        let end = whole.len();
        for span in spans.iter().chain([&Span::new(end, 0)]) {
            for kept in whole.extents_in(Span::between(self.len(), span.start)) {
                self.append(kept.span.len, kept.stored);
            }
            self.append(
                span.end().min(end).saturating_sub(self.len()),
                Stored::Lost(why),
            );
        }
    }
}
