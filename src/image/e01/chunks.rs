//! Finds the chunks of a segment, and reads them.
//!
//! A chunk is either a zlib stream, or plain bytes followed by their Adler-32. A `sectors` section
//! holds chunks, the `table` after it has their offsets, and `table2` is a copy of that. The EWF
//! specification describes each under that name. Where both tables are gone, the chunks are found
//! one after another, since each tells its own length and is proved by its checksum.

use super::metadata::Media;
use super::section::{Section, Segment, verified};
use crate::base::{Result, Span};
use crate::field::fields;
use crate::image::mapped::{BlockMap, DAMAGED, Framing, MappedRun, Place, inflate};
use crate::image::opening::Opening;
use crate::image::{GapCause, Image};
use std::sync::OnceLock;

const TABLE_HEADER_LEN: u64 = 24;
const ENTRY_LEN: u64 = 4;
const CHECKSUM_LEN: u64 = 4;
/// The top bit of a table's entry. The rest is the chunk's offset from the table's base.
const COMPRESSED: u32 = 1 << 31;
/// Bounds the memory for checking a table. Writers stay far below it.
const MAX_ENTRIES: u64 = 1 << 22;
/// How many entries are read at once.
const BATCH: u64 = 512;

fields! {
    mod table {
        COUNT: 0, 4, Uint;
        BASE: 8, 8, Uint;
    }
}

/// Consecutive chunks, as one table lists them.
pub struct ChunkGroup {
    pub count: u64,
    index: ChunkIndex,
}

/// Where a group's chunks are. Offsets are in the segment.
enum ChunkIndex {
    Table(ChunkTable),
    /// They were found without a table.
    Walked(Vec<StoredChunk>),
}

/// A table whose entries are read as they are needed.
struct ChunkTable {
    /// Where the entries of each copy are.
    copies: Vec<u64>,
    /// The copy that passes its checksum, or else the first: each chunk has a checksum of its own.
    chosen: OnceLock<u64>,
    base: u64,
    /// Where the last chunk ends. Every other one ends where the next starts.
    end: u64,
}

#[derive(Clone, Copy)]
struct StoredChunk {
    span: Span,
    is_compressed: bool,
}

struct TableHeader {
    count: u64,
    base: u64,
}

/// A group, with its place on the disk.
pub struct PlacedGroup {
    pub group: ChunkGroup,
    pub first_chunk: u64,
    /// Where its segment is in [`Chunks::files`].
    pub segment: Span,
}

/// The block map of a whole set.
pub struct Chunks {
    /// All segments, one after another.
    pub files: Image,
    /// In ascending order.
    pub groups: Vec<PlacedGroup>,
    pub chunk_len: u64,
    /// The length of the disk.
    pub len: u64,
    /// Why the chunks between groups are lost.
    pub absence: GapCause,
}

impl TableHeader {
    /// The header that `section` starts with, if it is sound and its entries fit.
    fn read(file: &Image, section: &Section) -> Option<Self> {
        let bytes = file.read(section.body.start, TABLE_HEADER_LEN as usize)?;
        let bytes = verified(&bytes)?;
        let count = table::COUNT.get(bytes);
        let base = table::BASE.get(bytes);
        let fits = count <= MAX_ENTRIES && TABLE_HEADER_LEN + count * ENTRY_LEN <= section.body.len;
        fits.then_some(Self { count, base })
    }

    /// Whether its section has room for nothing but the table.
    fn fills(&self, section: &Section) -> bool {
        section.body.len <= TABLE_HEADER_LEN + self.count * ENTRY_LEN + CHECKSUM_LEN
    }
}

/// Whether a section is a table, and no longer than its entries need.
pub fn is_bare_table(file: &Image, section: &Section) -> bool {
    TableHeader::read(file, section).is_some_and(|header| header.fills(section))
}

/// Whether `next` is about the same chunks as the section before it.
fn is_same_group(section: &Section, next: &Section) -> bool {
    next.kind == b"table2" || (next.kind == b"table" && section.may_hold_chunks())
}

/// A segment's chunks in order. `None` stands where an unknown number of them is lost.
pub fn groups(
    segment: &Segment,
    media: &Media,
    opening: &mut Opening,
) -> Result<Vec<Option<ChunkGroup>>> {
    // No chunks come before the disk is described, and a damaged section there is not taken for
    // any.
    let describes_disk = |section: &Section| matches!(&section.kind[..], b"volume" | b"disk");
    let start = segment.sections.iter().position(describes_disk);
    let mut groups = Vec::new();
    for sections in segment.sections[start.unwrap_or(0)..].chunk_by(is_same_group) {
        let first = &sections[0];
        if let Some(group) = group_from_tables(&segment.file, sections) {
            // A damaged section before a `table2` is the `table`. Its chunks, then left without a
            // table, were walked just before.
            let is_walked = first.is_damaged() && sections[1].kind == b"table2";
            if !is_walked {
                groups.push(Some(group));
            }
        } else if first.may_hold_chunks() || first.kind == b"table" {
            let (chunks, end) = walk_chunks(&segment.file, first.body, media, opening)?;
            groups.push(Some(ChunkGroup {
                count: chunks.len() as u64,
                index: ChunkIndex::Walked(chunks),
            }));
            if end != first.body.end() {
                groups.push(None);
            }
        }
    }
    Ok(groups)
}

/// The group in these sections, if any table among them has a sound header.
fn group_from_tables(file: &Image, sections: &[Section]) -> Option<ChunkGroup> {
    let tables: Vec<(&Section, TableHeader)> = sections
        .iter()
        .filter(|section| matches!(&section.kind[..], b"table" | b"table2"))
        .filter_map(|section| Some((section, TableHeader::read(file, section)?)))
        .collect();
    let (table, header) = tables.first()?;
    // In the oldest form, the chunks lie in the table's own section.
    let holder = if header.fills(table) {
        &sections[0]
    } else {
        table
    };
    let copies = tables
        .iter()
        .map(|(section, _)| section.body.start + TABLE_HEADER_LEN)
        .collect();
    Some(ChunkGroup {
        count: header.count,
        index: ChunkIndex::Table(ChunkTable {
            copies,
            chosen: OnceLock::new(),
            base: header.base,
            end: holder.body.end(),
        }),
    })
}

/// The sound chunks that `area` starts with, and where they end.
fn walk_chunks(
    file: &Image,
    area: Span,
    media: &Media,
    opening: &mut Opening,
) -> Result<(Vec<StoredChunk>, u64)> {
    opening.progress.begin("finding chunks", area.len);
    let mut chunks = Vec::new();
    let mut offset = area.start;
    while offset < area.end() {
        opening.charge(media.chunk_len)?;
        let available = (area.end() - offset).min(longest_packed(media.chunk_len));
        let bytes = file.read_or_zeros(offset, available as usize);
        let Some(chunk) = chunk_at(offset, &bytes, media) else {
            break;
        };
        chunks.push(chunk);
        opening.progress.advance(chunk.span.len)?;
        offset = chunk.span.end();
    }
    Ok((chunks, offset))
}

/// The sound chunk, plain or compressed, that `bytes` start with. They lie at `offset`.
fn chunk_at(offset: u64, bytes: &[u8], media: &Media) -> Option<StoredChunk> {
    // Only the disk's last chunk is short.
    let has_chunk_len = |data: &[u8]| match data.len() as u64 {
        0 => false,
        len if media.len == 0 => len.is_multiple_of(media.sector_len),
        len => len == media.chunk_len || len == media.len % media.chunk_len,
    };
    if let Some(data) = plain_chunk(bytes, media.chunk_len)
        && has_chunk_len(data)
    {
        let span = Span::new(offset, data.len() as u64 + CHECKSUM_LEN);
        return Some(StoredChunk {
            span,
            is_compressed: false,
        });
    }
    let (data, packed_len) = inflate(bytes, media.chunk_len, Framing::Zlib)?;
    let span = Span::new(offset, packed_len);
    has_chunk_len(&data).then_some(StoredChunk {
        span,
        is_compressed: true,
    })
}

/// The data of the uncompressed chunk that `bytes` start with, if it passes its checksum.
fn plain_chunk(bytes: &[u8], chunk_len: u64) -> Option<&[u8]> {
    let stored_len = bytes.len().min((chunk_len + CHECKSUM_LEN) as usize);
    verified(&bytes[..stored_len])
}

/// A generous bound on a stored chunk, since compressing may make it longer.
fn longest_packed(chunk_len: u64) -> u64 {
    chunk_len + chunk_len / 4 + 512
}

impl ChunkTable {
    /// Reads `count` entries from entry `first`, of the `total` that the table has.
    fn chunks(&self, file: &Image, total: u64, first: u64, count: u64) -> Vec<StoredChunk> {
        let table_start = *self.chosen.get_or_init(|| self.choose_copy(file, total));
        // One more entry tells where the last of these chunks ends.
        let entry_count = (count + 1).min(total - first);
        let bytes = file.read_or_zeros(
            table_start + first * ENTRY_LEN,
            (entry_count * ENTRY_LEN) as usize,
        );
        let (entries, _) = bytes.as_chunks();
        let entries: Vec<u32> = entries.iter().copied().map(u32::from_le_bytes).collect();
        let start_of = |entry: u32| self.base.saturating_add((entry & !COMPRESSED).into());
        let chunk = |index: usize| {
            let entry = entries[index];
            let end = entries
                .get(index + 1)
                .map_or(self.end, |&next| start_of(next));
            StoredChunk {
                span: Span::between(start_of(entry), end),
                is_compressed: entry & COMPRESSED != 0,
            }
        };
        (0..count as usize).map(chunk).collect()
    }

    fn choose_copy(&self, file: &Image, total: u64) -> u64 {
        let len = (total * ENTRY_LEN + CHECKSUM_LEN) as usize;
        let is_sound = |&offset: &u64| {
            file.read(offset, len)
                .is_some_and(|bytes| verified(&bytes).is_some())
        };
        self.copies
            .iter()
            .copied()
            .find(is_sound)
            .unwrap_or(self.copies[0])
    }
}

impl PlacedGroup {
    /// The number of the chunk after its last.
    fn end_chunk(&self) -> u64 {
        self.first_chunk + self.group.count
    }

    /// `count` of its chunks, from the one with the index `first` in the group.
    fn chunks(&self, files: &Image, first: u64, count: u64) -> Vec<StoredChunk> {
        match &self.group.index {
            ChunkIndex::Walked(chunks) => chunks[first as usize..][..count as usize].to_vec(),
            ChunkIndex::Table(table) => {
                table.chunks(&files.slice(self.segment), self.group.count, first, count)
            }
        }
    }
}

impl Chunks {
    /// How many bytes the chunk at `offset` of the disk holds, if it is sound.
    pub fn len_of_chunk(&self, offset: u64) -> Option<u64> {
        let run = *self.runs(Span::new(offset, 1)).first()?;
        let Place::Packed {
            span,
            is_compressed,
            ..
        } = run.place
        else {
            return None;
        };
        let packed = self.files.read(span.start, span.len as usize)?;
        let data = self.unpack(run.span, &packed, is_compressed)?;
        Some(data.len() as u64)
    }

    /// Where a chunk of `segment` is among the joined files.
    fn place_of(&self, chunk: StoredChunk, segment: Span) -> Place {
        let Some(present) = chunk.span.intersection(Span::new(0, segment.len)) else {
            return DAMAGED;
        };
        let len = present.len.min(longest_packed(self.chunk_len));
        Place::Packed {
            span: Span::new(segment.start + present.start, len),
            certain: len,
            is_compressed: chunk.is_compressed,
        }
    }
}

impl BlockMap for Chunks {
    fn runs(&self, wanted: Span) -> Vec<MappedRun> {
        let first = wanted.start / self.chunk_len;
        let index = self
            .groups
            .partition_point(|group| group.end_chunk() <= first);
        let next = self.groups.get(index);
        let Some(group) = next.filter(|group| group.first_chunk <= first) else {
            let end = next.map_or(self.len, |next| next.first_chunk * self.chunk_len);
            return vec![MappedRun {
                span: Span::between(wanted.start, end),
                place: Place::Lost(self.absence),
            }];
        };
        let wanted_end = wanted.end().div_ceil(self.chunk_len);
        let end = wanted_end.min(group.end_chunk()).min(first + BATCH);
        let chunks = group.chunks(&self.files, first - group.first_chunk, end - first);
        let run = |(number, chunk): (u64, StoredChunk)| MappedRun {
            span: Span::new(number * self.chunk_len, self.chunk_len),
            place: self.place_of(chunk, group.segment),
        };
        (first..).zip(chunks).map(run).collect()
    }

    fn unpack(&self, block: Span, packed: &[u8], is_compressed: bool) -> Option<Vec<u8>> {
        if is_compressed {
            inflate(packed, block.len, Framing::Zlib).map(|(bytes, _)| bytes)
        } else {
            plain_chunk(packed, block.len).map(<[u8]>::to_vec)
        }
    }
}
