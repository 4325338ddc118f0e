//! The chain of sections in one segment file.
//!
//! After the file header, each section starts with a descriptor that gives its kind, its size and
//! the offset of the next. A segment ends with a section `next`, or `done` if it is the last. See
//! the EWF specification, "File header" and "Section descriptor".
//!
//! A damaged descriptor need not end the chain. Its offsets are still followed if they lead to a
//! sound descriptor. Failing that, the end of the file is searched for the sections that close a
//! segment.

use super::chunks::is_bare_table;
use crate::base::Span;
use crate::field::{Field, Kind, fields};
use crate::image::Image;

const SIGNATURE: &[u8] = b"EVF\t\r\n\xff\0";
const FILE_HEADER_LEN: u64 = 13;
const SEGMENT_NUMBER: Field = Field::new("", 9, 2, Kind::Uint);
const DESCRIPTOR_LEN: u64 = 76;
/// Bounds the memory for a hostile file.
const MAX_SECTIONS: usize = 1 << 16;
/// The sections that follow a segment's last chunks, and how far from its end they are looked for.
const CLOSING_KINDS: [&[u8]; 5] = [b"error2\0", b"digest\0", b"hash\0", b"next\0", b"done\0"];
const TAIL_SEARCHED: u64 = 4 << 20;

fields! {
    mod descriptor {
        TYPE: 0, 16, Text;
        NEXT: 16, 8, Uint;
        SIZE: 24, 8, Size;
    }
}

pub struct Section {
    /// Such as `volume` or `table`. Empty if its descriptor is damaged.
    pub kind: Vec<u8>,
    /// What follows the descriptor, as far as the file has it.
    pub body: Span,
}

/// One file of a set.
pub struct Segment {
    pub file: Image,
    pub sections: Vec<Section>,
    /// Whether its writer stopped among the chunks.
    pub is_interrupted: bool,
}

/// The bytes before a final Adler-32, if they match it. Nearly every structure ends with one.
pub fn verified(bytes: &[u8]) -> Option<&[u8]> {
    let (data, checksum) = bytes.split_last_chunk()?;
    (adler2::adler32_slice(data) == u32::from_le_bytes(*checksum)).then_some(data)
}

/// The number in the file header, or `None` if `file` is no segment.
pub fn segment_number(file: &Image) -> Option<u64> {
    let header = file.read(0, FILE_HEADER_LEN as usize)?;
    header
        .starts_with(SIGNATURE)
        .then(|| SEGMENT_NUMBER.get(&header))
}

/// The descriptor at `offset`, or `None` past the end of the file. One that cannot be read is
/// zeros, and so counts as damaged.
fn read_descriptor(file: &Image, offset: u64) -> Option<Vec<u8>> {
    if offset.saturating_add(DESCRIPTOR_LEN) > file.len() {
        return None;
    }
    let bytes = file.read(offset, DESCRIPTOR_LEN as usize);
    Some(bytes.unwrap_or_else(|| vec![0; DESCRIPTOR_LEN as usize]))
}

/// The descriptor at `offset`, if it passes its checksum.
fn sound_descriptor(file: &Image, offset: u64) -> Option<Vec<u8>> {
    file.read(offset, DESCRIPTOR_LEN as usize)
        .filter(|bytes| verified(bytes).is_some())
}

/// Where the descriptor at `offset` leads, by its offset or else by its size. It never leads back.
fn next_section(file: &Image, offset: u64, descriptor: &[u8], is_sound: bool) -> Option<u64> {
    let by_offset = descriptor::NEXT.get(descriptor);
    let by_size = offset.saturating_add(descriptor::SIZE.get(descriptor));
    [by_offset, by_size].into_iter().find(|&next| {
        next >= offset + DESCRIPTOR_LEN && (is_sound || sound_descriptor(file, next).is_some())
    })
}

/// Where the sections that close a segment start, for a chain that breaks at `from`.
fn find_closing_sections(file: &Image, from: u64) -> Option<u64> {
    let start = from.max(file.len().saturating_sub(TAIL_SEARCHED));
    let tail = file.read_or_zeros(start, file.len().saturating_sub(start) as usize);
    let first_of = |kind: &&[u8]| {
        memchr::memmem::find_iter(&tail, kind)
            .map(|index| start + index as u64)
            .find(|&offset| is_own_descriptor(file, offset))
    };
    CLOSING_KINDS.iter().filter_map(first_of).min()
}

/// Whether a sound descriptor is at `offset`, and agrees with lying there. The disk may hold
/// evidence files itself, whose descriptors do not.
fn is_own_descriptor(file: &Image, offset: u64) -> bool {
    let Some(bytes) = sound_descriptor(file, offset) else {
        return false;
    };
    // The last section of a segment points to itself.
    let next = descriptor::NEXT.get(&bytes);
    next == offset || next.checked_sub(offset) == Some(descriptor::SIZE.get(&bytes))
}

/// Whether the last of `sections` was never finished. A writer puts an empty section before its
/// chunks, and fills in their length once it has written them all.
fn ends_unfinished(file: &Image, sections: &[Section]) -> bool {
    let Some((last, earlier)) = sections.split_last() else {
        return false;
    };
    let follows_chunks = earlier.last().is_some_and(Section::may_hold_chunks);
    match &last.kind[..] {
        b"sectors" => last.body.is_empty(),
        // In the oldest form, a table's section goes on to hold its chunks.
        b"table" if !follows_chunks => is_bare_table(file, last),
        _ => false,
    }
}

impl Section {
    /// Whether its descriptor is damaged, so that its kind is unknown.
    pub fn is_damaged(&self) -> bool {
        self.kind.is_empty()
    }

    pub fn may_hold_chunks(&self) -> bool {
        self.kind == b"sectors" || self.is_damaged()
    }
}

impl Segment {
    /// Follows the chain of sections, as far as it can be followed.
    pub fn read(file: &Image) -> Self {
        let mut sections = Vec::new();
        let mut offset = FILE_HEADER_LEN;
        let mut has_searched = false;
        let mut is_interrupted = false;
        while let Some(bytes) = read_descriptor(file, offset)
            && sections.len() < MAX_SECTIONS
        {
            let is_sound = verified(&bytes).is_some();
            let mut next = next_section(file, offset, &bytes, is_sound);
            if !is_sound && next.is_none() && ends_unfinished(file, &sections) {
                // This is no descriptor, but the first of the chunks that fill the rest of the
                // file.
                sections.pop();
                sections.push(Section {
                    kind: b"sectors".to_vec(),
                    body: Span::between(offset, file.len()),
                });
                is_interrupted = true;
                break;
            }
            let kind = if is_sound {
                descriptor::TYPE.text(&bytes).to_vec()
            } else {
                Vec::new()
            };
            let body_start = offset + DESCRIPTOR_LEN;
            if matches!(&kind[..], b"next" | b"done") {
                next = None;
            } else if next.is_none() && !has_searched {
                has_searched = true;
                next = find_closing_sections(file, body_start);
            }
            offset = next.unwrap_or(file.len()).min(file.len());
            sections.push(Section {
                kind,
                body: Span::between(body_start, offset),
            });
        }
        Self {
            file: file.clone(),
            sections,
            is_interrupted,
        }
    }

    /// Whether it has any of the sections that end a set, and follow the list of unread sectors.
    pub fn closes_set(&self) -> bool {
        self.has(b"digest") || self.has(b"hash") || self.has(b"done")
    }

    /// Whether it has a section of this kind.
    pub fn has(&self, kind: &[u8]) -> bool {
        self.sections.iter().any(|section| section.kind == kind)
    }

    /// Whether its last section is of this kind.
    pub fn ends_with(&self, kind: &[u8]) -> bool {
        self.sections.last().is_some_and(|last| last.kind == kind)
    }
}
