//! The chain of sections in one segment file, and the small ones among them.

use crate::base::{Runs, Span, Time, text};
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
const LONGEST_DETAIL: usize = 200;

fields! {
    mod descriptor {
        TYPE: 0, 16, Text;
        NEXT: 16, 8, Uint;
    }
}

fields! {
    mod media {
        CHUNK_SECTORS: 8, 4, Uint;
        SECTOR_SIZE: 12, 4, Size;
        SECTORS: 16, 8, Uint;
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
}

/// The disk that was acquired.
pub struct Media {
    pub sector: u64,
    pub chunk: u64,
    pub len: u64,
    pub set_id: Vec<u8>,
}

/// The bytes before a final Adler-32, if they match it.
pub fn checked(bytes: &[u8]) -> Option<&[u8]> {
    let (data, sum) = bytes.split_last_chunk()?;
    (adler2::adler32_slice(data) == u32::from_le_bytes(*sum)).then_some(data)
}

pub fn segment_number(file: &Image) -> Option<u64> {
    let start = file.read(0, FILE_HEADER_LEN as usize).filter(|bytes| bytes.starts_with(SIGNATURE))?;
    Some(SEGMENT_NUMBER.get(&start))
}

impl Segment {
    pub fn read(file: &Image) -> Self {
        let (mut sections, mut offset) = (Vec::new(), FILE_HEADER_LEN);
        let is_descriptor = |offset| file.read(offset, DESCRIPTOR_LEN as usize).is_some_and(|d| checked(&d).is_some());
        while let Some(bytes) = file.read(offset, DESCRIPTOR_LEN as usize).filter(|_| sections.len() < MOST_SECTIONS) {
            let (is_sound, start) = (checked(&bytes).is_some(), offset + DESCRIPTOR_LEN);
            let kind = if is_sound { descriptor::TYPE.text(&bytes).to_vec() } else { Vec::new() };
            let next =
                Some(descriptor::NEXT.get(&bytes)).filter(|&next| next >= start && (is_sound || is_descriptor(next)));
            let is_last = matches!(&kind[..], b"next" | b"done");
            offset = next.filter(|_| !is_last).unwrap_or(file.len()).min(file.len());
            sections.push(Section { kind, body: Span::between(start, offset) });
        }
        Self { file: file.clone(), sections }
    }

    pub fn ends_with(&self, kind: &[u8]) -> bool {
        self.sections.last().is_some_and(|section| section.kind == kind)
    }

    /// The bodies of the first few sections of a kind.
    fn bodies(&self, kind: &[u8]) -> impl Iterator<Item = Vec<u8>> {
        let of_kind = self.sections.iter().filter(move |section| section.kind == kind).take(4);
        of_kind
            .filter_map(|Section { body, .. }| self.file.read(body.start, body.len.min(LONGEST_SMALL_SECTION) as usize))
    }

    pub fn media(&self) -> Option<Media> {
        [&b"volume"[..], b"disk", b"data"].into_iter().flat_map(|kind| self.bodies(kind)).find_map(|body| {
            let bytes = checked(&body)?;
            // The oldest form is shorter, and counts sectors in 32 bits.
            let is_old = bytes.len() < 1024;
            let (sector, sectors) = (media::SECTOR_SIZE.get(bytes), media::SECTORS.sized(if is_old { 4 } else { 8 }));
            Some(Media {
                sector,
                chunk: sector * media::CHUNK_SECTORS.get(bytes),
                len: sector.saturating_mul(sectors.get(bytes)),
                set_id: if is_old { Vec::new() } else { media::SET_ID.bytes(bytes).to_vec() },
            })
        })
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
            let Some(body) = self.bodies(kind).next() else { continue };
            is_damaged |= checked(&body).is_none();
            let stored =
                checked(&body).and_then(|bytes| bytes.get(range)).filter(|hash| hash.iter().any(|&byte| byte != 0));
            let digest = stored.map(|hash| Digest { algorithm, hex: text::hex(hash) });
            digests.extend(digest.filter(|digest| !digests.contains(digest)));
        }
        (digests, is_damaged)
    }

    /// The sectors that the acquiring tool could not read, and filled in.
    pub fn unread_sectors(&self) -> Runs {
        const LIST_START: usize = 520;
        let lists = self.bodies(b"error2").filter_map(|body| Some(checked(body.get(LIST_START..)?)?.to_vec()));
        let number = |pair: &[u8], offset| Field::new("", offset, 4, Kind::Uint).get(pair);
        let runs = |list: Vec<u8>| -> Vec<_> {
            list.chunks_exact(8).map(|pair| number(pair, 0)..number(pair, 0) + number(pair, 4)).collect()
        };
        lists.flat_map(runs).collect()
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
        let unpacked = |kind| self.bodies(kind).find_map(|body| Some(inflate(&body, LONGEST_SMALL_SECTION, true)?.0));
        let wide = unpacked(b"header2").map(|bytes| {
            let units: Vec<_> = bytes.as_chunks().0.iter().map(|&pair| u16::from_le_bytes(pair)).collect();
            String::from_utf16_lossy(&units).into_bytes()
        });
        let header = wide.or_else(|| unpacked(b"header")).unwrap_or_default();
        let mut rows = header.split(|&byte| byte == b'\n').skip(2).map(|line| line.split(|&byte| byte == b'\t'));
        let pairs: Vec<_> =
            rows.next().zip(rows.next()).into_iter().flat_map(|(keys, values)| keys.zip(values)).collect();
        let detail = |&(key, name): &(&str, &'static str)| {
            let value = pairs.iter().find(|(known, _)| known.trim_ascii() == key.as_bytes())?.1.trim_ascii();
            let value = text::escape(&value[..value.len().min(LONGEST_DETAIL)]);
            (!value.is_empty()).then(|| (name, if key == "m" { date(&value) } else { value.into() }))
        };
        KEYS.iter().filter_map(detail).collect()
    }
}

/// A date is seconds since 1970, or six numbers in the examiner's local time.
fn date(stored: &str) -> String {
    match stored.split(' ').map(str::parse).collect::<Result<Vec<i64>, _>>().as_deref() {
        Ok(&[seconds]) => Time::from_seconds(seconds).to_string(),
        Ok([year, month, day, hour, minute, second]) => {
            format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}, local time")
        }
        _ => stored.into(),
    }
}
