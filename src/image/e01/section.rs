//! The chain of sections in one segment file, and the small ones among them.

use super::chunks::is_bare_table;
use crate::base::{Span, Time, text};
use crate::field::{Field, Kind, fields};
use crate::image::digest::Algorithm;
use crate::image::mapped::inflate;
use crate::image::{Digest, Image};

const SIGNATURE: &[u8] = b"EVF\t\r\n\xff\0";
const FILE_HEADER_LEN: u64 = 13;
const SEGMENT_NUMBER: Field = Field::new("", 9, 2, Kind::Uint);
pub const DESCRIPTOR_LEN: u64 = 76;
const MOST_SECTIONS: usize = 1 << 16;
/// The most that is read of a section that is no table and holds no chunks.
const LONGEST_SMALL_SECTION: u64 = 1 << 20;
/// The sections that follow a segment's last chunks, and how far from its end they are looked for.
const CLOSING_KINDS: [&[u8]; 5] = [b"error2\0", b"digest\0", b"hash\0", b"next\0", b"done\0"];
const TAIL_SEARCHED: u64 = 4 << 20;
const LONGEST_DETAIL: usize = 200;

fields! {
    mod descriptor {
        TYPE: 0, 16, Text;
        NEXT: 16, 8, Uint;
        SIZE: 24, 8, Size;
    }
}

fields! {
    mod media {
        TYPE: 0, 1, Uint;
        CHUNK_SECTORS: 8, 4, Uint;
        SECTOR_SIZE: 12, 4, Size;
        SECTORS: 16, 8, Uint;
        FLAGS: 36, 1, Hex;
        COMPRESSION_LEVEL: 52, 1, Uint;
        ERROR_GRANULARITY: 56, 4, Uint;
        SET_ID: 64, 16, Uuid;
    }
}

pub struct Section {
    /// Empty if its descriptor is damaged.
    pub kind: Vec<u8>,
    /// What follows the descriptor, as far as the file has it.
    pub body: Span,
}

pub struct Segment {
    pub file: Image,
    pub sections: Vec<Section>,
    /// Whether its writer stopped among the chunks.
    pub is_interrupted: bool,
}

/// The disk that was acquired.
pub struct Media {
    pub sector: u64,
    pub chunk: u64,
    /// 0 until an acquisition from a stream has ended.
    pub len: u64,
    pub set_id: Vec<u8>,
    /// Further choices that were made for the acquisition. A writer may leave any of them 0 in a copy.
    settings: [u64; 4],
}

/// The bytes before a final Adler-32, if they match it.
pub fn checked(bytes: &[u8]) -> Option<&[u8]> {
    let (data, sum) = bytes.split_last_chunk()?;
    (adler2::adler32_slice(data) == u32::from_le_bytes(*sum)).then_some(data)
}

pub fn segment_number(file: &Image) -> Option<u64> {
    let start = file
        .read(0, FILE_HEADER_LEN as usize)
        .filter(|bytes| bytes.starts_with(SIGNATURE))?;
    Some(SEGMENT_NUMBER.get(&start))
}

/// The descriptor at `offset`, if it passes its checksum.
fn sound_descriptor(file: &Image, offset: u64) -> Option<Vec<u8>> {
    file.read(offset, DESCRIPTOR_LEN as usize)
        .filter(|bytes| checked(bytes).is_some())
}

/// Zeros for a descriptor that lies in the file and cannot be read, so that it counts as a damaged one.
fn lost_descriptor(file: &Image, offset: u64) -> Option<Vec<u8>> {
    (offset.saturating_add(DESCRIPTOR_LEN) <= file.len()).then(|| vec![0; DESCRIPTOR_LEN as usize])
}

/// Where the sections that close a segment start, for a chain that breaks at `from`.
fn closing_sections(file: &Image, from: u64) -> Option<u64> {
    let start = from.max(file.len().saturating_sub(TAIL_SEARCHED));
    let tail = file.read_or_zeros(start, file.len().saturating_sub(start) as usize);
    // The disk may hold evidence files itself. Their descriptors do not agree with where they lie.
    let is_in_place = |&offset: &u64| {
        sound_descriptor(file, offset).is_some_and(|bytes| {
            let next = descriptor::NEXT.get(&bytes);
            next == offset || next.checked_sub(offset) == Some(descriptor::SIZE.get(&bytes))
        })
    };
    let first_of = |kind: &&[u8]| {
        memchr::memmem::find_iter(&tail, kind)
            .map(|at| start + at as u64)
            .find(is_in_place)
    };
    CLOSING_KINDS.iter().filter_map(first_of).min()
}

/// Whether the last of `sections` only keeps a place. A writer puts such a section before its chunks, and fills in
/// their length once it has written them all.
fn ends_with_placeholder(file: &Image, sections: &[Section]) -> bool {
    let Some((last, earlier)) = sections.split_last() else {
        return false;
    };
    match &last.kind[..] {
        b"sectors" => last.body.is_empty(),
        // In the oldest form, a table's section goes on to hold its chunks.
        b"table" if !earlier.last().is_some_and(Section::may_hold_chunks) => {
            is_bare_table(file, last)
        }
        _ => false,
    }
}

impl Section {
    pub fn may_hold_chunks(&self) -> bool {
        matches!(&self.kind[..], b"sectors" | b"")
    }
}

impl Media {
    /// Whether two segments can be of one acquisition.
    pub fn agrees_with(&self, other: &Media) -> bool {
        let are_alike = |(one, other): (u64, u64)| one == other || one == 0 || other == 0;
        let has_same_settings = self.settings.into_iter().zip(other.settings).all(are_alike);
        let has_same_shape = self.sector == other.sector && self.chunk == other.chunk;
        has_same_shape
            && has_same_settings
            && are_alike((self.len, other.len))
            && self.set_id == other.set_id
    }
}

impl Segment {
    pub fn read(file: &Image) -> Self {
        let mut sections = Vec::new();
        let mut offset = FILE_HEADER_LEN;
        let mut has_searched = false;
        while let Some(bytes) = file
            .read(offset, DESCRIPTOR_LEN as usize)
            .or_else(|| lost_descriptor(file, offset))
            && sections.len() < MOST_SECTIONS
        {
            let is_sound = checked(&bytes).is_some();
            let start = offset + DESCRIPTOR_LEN;
            let kind = if is_sound {
                descriptor::TYPE.text(&bytes).to_vec()
            } else {
                Vec::new()
            };
            let leads_on =
                |&next: &u64| next >= start && (is_sound || sound_descriptor(file, next).is_some());
            let by_size = offset.saturating_add(descriptor::SIZE.get(&bytes));
            let mut next = [descriptor::NEXT.get(&bytes), by_size]
                .into_iter()
                .find(leads_on);
            if !is_sound && next.is_none() && ends_with_placeholder(file, &sections) {
                sections.pop();
                sections.push(Section {
                    kind: b"sectors".to_vec(),
                    body: Span::between(offset, file.len()),
                });
                return Self {
                    file: file.clone(),
                    sections,
                    is_interrupted: true,
                };
            }
            if matches!(&kind[..], b"next" | b"done") {
                next = None;
            } else if next.is_none() && !has_searched {
                has_searched = true;
                next = closing_sections(file, start);
            }
            offset = next.unwrap_or(file.len()).min(file.len());
            sections.push(Section {
                kind,
                body: Span::between(start, offset),
            });
        }
        Self {
            file: file.clone(),
            sections,
            is_interrupted: false,
        }
    }

    /// Whether it has any of the sections that end a set, and follow the list of unread sectors.
    pub fn closes_set(&self) -> bool {
        self.has(b"digest") || self.has(b"hash") || self.has(b"done")
    }

    pub fn has(&self, kind: &[u8]) -> bool {
        self.sections.iter().any(|section| section.kind == kind)
    }

    pub fn ends_with(&self, kind: &[u8]) -> bool {
        self.sections
            .last()
            .is_some_and(|section| section.kind == kind)
    }

    /// The bodies of the first few sections of a kind.
    fn bodies(&self, kind: &[u8]) -> impl Iterator<Item = Vec<u8>> {
        let of_kind = self
            .sections
            .iter()
            .filter(move |section| section.kind == kind)
            .take(4);
        of_kind.filter_map(|Section { body, .. }| {
            self.file
                .read(body.start, body.len.min(LONGEST_SMALL_SECTION) as usize)
        })
    }

    pub fn media(&self) -> Option<Media> {
        let bodies = [&b"volume"[..], b"disk", b"data"]
            .into_iter()
            .flat_map(|kind| self.bodies(kind));
        let stated = bodies.filter_map(|body| {
            let bytes = checked(&body)?;
            // The oldest form is shorter, and counts sectors in 32 bits.
            let is_old = bytes.len() < 1024;
            let (sector, sectors) = (
                media::SECTOR_SIZE.get(bytes),
                media::SECTORS.sized(if is_old { 4 } else { 8 }),
            );
            let settings = [
                media::TYPE,
                media::FLAGS,
                media::COMPRESSION_LEVEL,
                media::ERROR_GRANULARITY,
            ];
            Some(Media {
                settings: settings.map(|field| if is_old { 0 } else { field.get(bytes) }),
                sector,
                chunk: sector * media::CHUNK_SECTORS.get(bytes),
                len: sector.saturating_mul(sectors.get(bytes)),
                set_id: if is_old {
                    Vec::new()
                } else {
                    media::SET_ID.bytes(bytes).to_vec()
                },
            })
        });
        stated.min_by_key(|media| media.len == 0)
    }

    /// The stored hashes, and whether a section that should hold some is damaged.
    pub fn digests(&self) -> (Vec<Digest>, bool) {
        let (mut digests, mut is_damaged) = (Vec::<Digest>::new(), false);
        let places = [
            (&b"digest"[..], Algorithm::Md5, 0..16),
            (b"hash", Algorithm::Md5, 0..16),
            (b"digest", Algorithm::Sha1, 16..36),
        ];
        for (kind, algorithm, range) in places {
            let Some(body) = self.bodies(kind).next() else {
                continue;
            };
            is_damaged |= checked(&body).is_none();
            let stored = checked(&body)
                .and_then(|bytes| bytes.get(range))
                .filter(|hash| hash.iter().any(|&byte| byte != 0));
            let digest = stored.map(|hash| Digest {
                algorithm,
                hex: text::hex(hash),
            });
            digests.extend(digest.filter(|digest| !digests.contains(digest)));
        }
        (digests, is_damaged)
    }

    /// What the examiner entered, escaped. It is a line of keys and a line of values, with tabs between them.
    pub fn case_details(&self) -> Vec<(&'static str, String)> {
        const KEYS: [(&str, &str); 10] = [
            ("c", "case number"),
            ("n", "evidence number"),
            ("a", "description"),
            ("e", "examiner"),
            ("t", "notes"),
            ("md", "model"),
            ("sn", "serial number"),
            ("m", "acquired"),
            ("av", "acquired with"),
            ("ov", "acquired on"),
        ];
        let unpacked = |kind| {
            self.bodies(kind)
                .find_map(|body| Some(inflate(&body, LONGEST_SMALL_SECTION, true)?.0))
        };
        let wide = unpacked(b"header2").map(|bytes| {
            let units: Vec<_> = bytes
                .as_chunks()
                .0
                .iter()
                .map(|&pair| u16::from_le_bytes(pair))
                .collect();
            String::from_utf16_lossy(&units).into_bytes()
        });
        let header = wide.or_else(|| unpacked(b"header")).unwrap_or_default();
        let mut rows = header
            .split(|&byte| byte == b'\n')
            .skip(2)
            .map(|line| line.split(|&byte| byte == b'\t'));
        let pairs: Vec<_> = rows
            .next()
            .zip(rows.next())
            .into_iter()
            .flat_map(|(keys, values)| keys.zip(values))
            .collect();
        let detail = |&(key, name): &(&str, &'static str)| {
            let value = pairs
                .iter()
                .find(|(known, _)| known.trim_ascii() == key.as_bytes())?
                .1
                .trim_ascii();
            let value = text::escape(&value[..value.len().min(LONGEST_DETAIL)]);
            (!value.is_empty()).then(|| {
                (
                    name,
                    if key == "m" {
                        date(&value)
                    } else {
                        value.into()
                    },
                )
            })
        };
        KEYS.iter().filter_map(detail).collect()
    }
}

/// A date is seconds since 1970, or six numbers in the examiner's local time.
fn date(stored: &str) -> String {
    match stored
        .split(' ')
        .map(str::parse)
        .collect::<Result<Vec<i64>, _>>()
        .as_deref()
    {
        Ok(&[seconds]) => Time::from_seconds(seconds).to_string(),
        Ok([year, month, day, hour, minute, second]) => {
            format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}, local time")
        }
        _ => stored.into(),
    }
}
