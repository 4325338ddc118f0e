//! Finds the chunks of a segment, through its tables or, where those are gone, one after another.

use super::section::{Media, Section, Segment, checked};
use crate::base::{Result, Span};
use crate::field::fields;
use crate::image::container::Opening;
use crate::image::mapped::{BlockMap, DAMAGED, Place, Run, inflate};
use crate::image::{GapCause, Image};
use std::sync::OnceLock;

const TABLE_HEADER_LEN: u64 = 24;
const CHECKSUM_LEN: u64 = 4;
const COMPRESSED: u32 = 1 << 31;
const MOST_ENTRIES: u64 = 1 << 22;
const BATCH: u64 = 512;

fields! {
    mod table {
        COUNT: 0, 4, Uint;
        BASE: 8, 8, Uint;
    }
}

/// Consecutive chunks. Offsets are in the segment.
pub struct Group {
    pub count: u64,
    index: Index,
}

enum Index {
    Table {
        /// Where the entries of each copy are.
        copies: Vec<u64>,
        /// The copy that passes its checksum, or else the first: each chunk has a checksum of its own.
        chosen: OnceLock<u64>,
        base: u64,
        /// Where the last chunk ends.
        end: u64,
    },
    Walked(Vec<(Span, bool)>),
}

/// A group, with its place on the disk and its segment's place among the joined files.
pub struct Placed {
    pub group: Group,
    pub first_chunk: u64,
    pub segment: Span,
}

pub struct Chunks {
    /// All segments, one after another.
    pub files: Image,
    /// In ascending order.
    pub groups: Vec<Placed>,
    pub chunk: u64,
    pub len: u64,
    /// Why the chunks between groups are lost.
    pub absence: GapCause,
}

/// The count and base of a table whose header is sound.
fn table_header(file: &Image, section: &Section) -> Option<(u64, u64)> {
    let bytes = file.read(section.body.start, TABLE_HEADER_LEN as usize)?;
    let count = table::COUNT.get(checked(&bytes)?);
    let fits = count <= MOST_ENTRIES && TABLE_HEADER_LEN + count * 4 <= section.body.len;
    fits.then_some((count, table::BASE.get(&bytes)))
}

/// A segment's chunks in order. `None` stands where an unknown number of them is lost.
pub fn groups(
    segment: &Segment,
    media: &Media,
    opening: &mut Opening,
) -> Result<Vec<Option<Group>>> {
    let (file, mut groups) = (&segment.file, Vec::new());
    let is_table = |section: &Section| matches!(&section.kind[..], b"table" | b"table2");
    // Chunks are followed by their table and its copy. In the oldest form they lie in the table's own section.
    let belongs = |one: &Section, next: &Section| {
        next.kind == b"table2" || next.kind == b"table" && one.may_hold_chunks()
    };
    let described = segment
        .sections
        .iter()
        .position(|section| matches!(&section.kind[..], b"volume" | b"disk"));
    for family in segment.sections[described.unwrap_or(0)..].chunk_by(belongs) {
        let tables = family.iter().filter(|section| is_table(section));
        let sound: Vec<_> = tables
            .filter_map(|section| Some((section, table_header(file, section)?)))
            .collect();
        let first = &family[0];
        if let Some(&(table, (count, base))) = sound.first() {
            // A table with a damaged descriptor is taken for chunks, so the true ones were walked just before it.
            if first.kind.is_empty() && family[1].kind == b"table2" {
                continue;
            }
            let copies = sound
                .iter()
                .map(|(section, _)| section.body.start + TABLE_HEADER_LEN)
                .collect();
            let holder = if table.body.len > TABLE_HEADER_LEN + count * 4 + CHECKSUM_LEN {
                table
            } else {
                first
            };
            let index = Index::Table {
                copies,
                chosen: OnceLock::new(),
                base,
                end: holder.body.end(),
            };
            groups.push(Some(Group { count, index }));
        } else if first.may_hold_chunks() || first.kind == b"table" {
            let (chunks, end) = walk(file, first.body, media, opening)?;
            let is_whole = end == first.body.end();
            groups.push(Some(Group {
                count: chunks.len() as u64,
                index: Index::Walked(chunks),
            }));
            groups.extend((!is_whole).then_some(None));
        }
    }
    Ok(groups)
}

/// The chunks that `area` starts with, and where they end. Each tells its own length, and is proved by its checksum.
fn walk(
    file: &Image,
    area: Span,
    media: &Media,
    opening: &mut Opening,
) -> Result<(Vec<(Span, bool)>, u64)> {
    opening.progress.begin("finding chunks", area.len);
    // Only the disk's last chunk is short.
    let is_chunk = |data: &[u8]| match data.len() as u64 {
        0 => false,
        len if media.len == 0 => len.is_multiple_of(media.sector),
        len => len == media.chunk || len == media.len % media.chunk,
    };
    let mut chunks = Vec::new();
    let mut offset = area.start;
    while offset < area.end() {
        opening.charge(media.chunk)?;
        let bytes = file.read_or_zeros(
            offset,
            (area.end() - offset).min(longest_packed(media.chunk)) as usize,
        );
        let plain = &bytes[..bytes.len().min((media.chunk + CHECKSUM_LEN) as usize)];
        let found = match checked(plain).filter(|data| is_chunk(data)) {
            Some(_) => Some((plain.len() as u64, false)),
            None => inflate(&bytes, media.chunk, true)
                .filter(|(data, _)| is_chunk(data))
                .map(|(_, len)| (len, true)),
        };
        let Some((len, is_compressed)) = found else {
            break;
        };
        chunks.push((Span::new(offset, len), is_compressed));
        opening.progress.advance(len)?;
        offset += len;
    }
    Ok((chunks, offset))
}

fn longest_packed(chunk: u64) -> u64 {
    chunk + chunk / 4 + 512
}

impl Placed {
    /// Where some chunks are in the segment, and whether they are compressed.
    fn places(&self, files: &Image, first: u64, count: u64) -> Vec<(Span, bool)> {
        let (copies, chosen, base, end) = match &self.group.index {
            Index::Walked(chunks) => return chunks[first as usize..][..count as usize].to_vec(),
            Index::Table {
                copies,
                chosen,
                base,
                end,
            } => (copies, chosen, *base, *end),
        };
        let file = files.slice(self.segment);
        let len = (self.group.count * 4 + CHECKSUM_LEN) as usize;
        let is_sound = |&offset: &u64| {
            file.read(offset, len)
                .is_some_and(|bytes| checked(&bytes).is_some())
        };
        let entries =
            *chosen.get_or_init(|| copies.iter().copied().find(is_sound).unwrap_or(copies[0]));
        let bytes = file.read_or_zeros(
            entries + first * 4,
            (count + 1).min(self.group.count - first) as usize * 4,
        );
        let entries: Vec<_> = bytes
            .as_chunks()
            .0
            .iter()
            .map(|&entry| u32::from_le_bytes(entry))
            .collect();
        let start = |entry: u32| base.saturating_add((entry & !COMPRESSED).into());
        let place = |index: usize| {
            let span = Span::between(
                start(entries[index]),
                entries.get(index + 1).map_or(end, |&next| start(next)),
            );
            (span, entries[index] & COMPRESSED != 0)
        };
        (0..count as usize).map(place).collect()
    }
}

/// Whether a section is a table, and no longer than its entries need.
pub fn is_bare_table(file: &Image, section: &Section) -> bool {
    table_header(file, section)
        .is_some_and(|(count, _)| section.body.len <= TABLE_HEADER_LEN + count * 4 + CHECKSUM_LEN)
}

impl Chunks {
    /// How many bytes the chunk at `offset` holds, if it is sound.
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
        self.unpack(run.span, &packed, is_compressed)
            .map(|bytes| bytes.len() as u64)
    }
}

impl BlockMap for Chunks {
    fn runs(&self, wanted: Span) -> Vec<Run> {
        let first = wanted.start / self.chunk;
        let next = self.groups.get(
            self.groups
                .partition_point(|at| at.first_chunk + at.group.count <= first),
        );
        let Some(placed) = next.filter(|placed| placed.first_chunk <= first) else {
            let end = next.map_or(self.len, |next| next.first_chunk * self.chunk);
            return vec![Run {
                span: Span::between(wanted.start, end),
                place: Place::Lost(self.absence),
            }];
        };
        let end = wanted
            .end()
            .div_ceil(self.chunk)
            .min(placed.first_chunk + placed.group.count)
            .min(first + BATCH);
        let places = placed.places(&self.files, first - placed.first_chunk, end - first);
        let run = |(number, (span, is_compressed)): (u64, (Span, bool))| {
            let place =
                span.intersection(Span::new(0, placed.segment.len))
                    .map_or(DAMAGED, |span| {
                        let span = Span::new(
                            placed.segment.start + span.start,
                            span.len.min(longest_packed(self.chunk)),
                        );
                        Place::Packed {
                            span,
                            certain: span.len,
                            is_compressed,
                        }
                    });
            Run {
                span: Span::new(number * self.chunk, self.chunk),
                place,
            }
        };
        (first..).zip(places).map(run).collect()
    }

    fn unpack(&self, block: Span, packed: &[u8], is_compressed: bool) -> Option<Vec<u8>> {
        match is_compressed {
            true => inflate(packed, block.len, true).map(|(bytes, _)| bytes),
            false => checked(&packed[..packed.len().min((block.len + CHECKSUM_LEN) as usize)])
                .map(<[u8]>::to_vec),
        }
    }
}
