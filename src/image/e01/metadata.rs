//! The small sections that describe an acquisition: the disk's geometry, its hashes, and what the
//! examiner entered.
//!
//! The EWF specification describes each under the name of its kind.

use super::section::{Segment, verified};
use crate::base::{Time, text};
use crate::field::fields;
use crate::image::digest::{Algorithm, Digest};
use crate::image::mapped::{Framing, inflate};

/// The most that is read of one of these sections, and of how many of each kind.
const LONGEST_SECTION: u64 = 1 << 20;
const COPIES_READ: usize = 4;
/// A `volume` section that is shorter than this is of the oldest form.
const SHORTEST_NEW_VOLUME: usize = 1024;
/// How many bytes of a case detail are shown.
const LONGEST_DETAIL: usize = 200;

/// The key of the time of acquisition.
const ACQUIRED: &str = "m";
/// The keys of the case details that are shown, and our names for them.
const DETAILS: [(&str, &str); 10] = [
    ("c", "case number"),
    ("n", "evidence number"),
    ("a", "description"),
    ("e", "examiner"),
    ("t", "notes"),
    ("md", "model"),
    ("sn", "serial number"),
    (ACQUIRED, "acquired"),
    ("av", "acquired with"),
    ("ov", "acquired on"),
];

fields! {
    /// The body of a `volume` or `disk` section. In later segments, `data` repeats it.
    mod volume {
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

/// The disk that was acquired, which the specification calls the media.
pub struct Media {
    pub sector_len: u64,
    pub chunk_len: u64,
    /// 0 until an acquisition from a stream has ended.
    pub len: u64,
    /// The same in all segments of a set. Empty in the oldest form.
    pub set_id: Vec<u8>,
    /// Further choices that were made for the acquisition. A writer may leave any of them 0 in a
    /// copy.
    settings: [u64; 4],
}

impl Media {
    fn parse(body: &[u8]) -> Option<Self> {
        let bytes = verified(body)?;
        let sector_len = volume::SECTOR_SIZE.get(bytes);
        let chunk_len = sector_len * volume::CHUNK_SECTORS.get(bytes);
        if bytes.len() < SHORTEST_NEW_VOLUME {
            // It counts sectors in 32 bits, and has none of the other fields.
            let len = sector_len.saturating_mul(volume::SECTORS.sized(4).get(bytes));
            return Some(Self {
                sector_len,
                chunk_len,
                len,
                set_id: Vec::new(),
                settings: [0; 4],
            });
        }
        let settings = [
            volume::TYPE,
            volume::FLAGS,
            volume::COMPRESSION_LEVEL,
            volume::ERROR_GRANULARITY,
        ];
        Some(Self {
            sector_len,
            chunk_len,
            len: sector_len.saturating_mul(volume::SECTORS.get(bytes)),
            set_id: volume::SET_ID.bytes(bytes).to_vec(),
            settings: settings.map(|field| field.get(bytes)),
        })
    }

    /// The first of the copies that states the disk's size, or else the first of all.
    pub fn best_of(copies: impl Iterator<Item = Self>) -> Option<Self> {
        copies.min_by_key(|media| media.len == 0)
    }

    /// Whether two segments can be of one acquisition.
    pub fn agrees_with(&self, other: &Media) -> bool {
        let are_alike = |(one, other): (u64, u64)| one == other || one == 0 || other == 0;
        self.sector_len == other.sector_len
            && self.chunk_len == other.chunk_len
            && self.set_id == other.set_id
            && are_alike((self.len, other.len))
            && self.settings.into_iter().zip(other.settings).all(are_alike)
    }
}

impl Segment {
    /// The bodies of the first few sections of a kind.
    fn bodies(&self, kind: &[u8]) -> impl Iterator<Item = Vec<u8>> {
        self.sections
            .iter()
            .filter(move |section| section.kind == kind)
            .take(COPIES_READ)
            .filter_map(|section| {
                let len = section.body.len.min(LONGEST_SECTION);
                self.file.read(section.body.start, len as usize)
            })
    }

    /// What this segment says of the disk, if it has a sound section for that.
    pub fn media(&self) -> Option<Media> {
        let kinds: [&[u8]; 3] = [b"volume", b"disk", b"data"];
        let bodies = kinds.into_iter().flat_map(|kind| self.bodies(kind));
        Media::best_of(bodies.filter_map(|body| Media::parse(&body)))
    }

    /// The stored hashes, and whether a section that should hold some is damaged.
    pub fn digests(&self) -> (Vec<Digest>, bool) {
        let places = [
            (&b"digest"[..], Algorithm::Md5, 0..16),
            (b"hash", Algorithm::Md5, 0..16),
            (b"digest", Algorithm::Sha1, 16..36),
        ];
        let mut digests = Vec::new();
        let mut is_damaged = false;
        for (kind, algorithm, range) in places {
            let Some(body) = self.bodies(kind).next() else {
                continue;
            };
            let Some(bytes) = verified(&body) else {
                is_damaged = true;
                continue;
            };
            // A hash that was not computed is left as zeros.
            let hash = bytes.get(range).unwrap_or_default();
            let is_computed = hash.iter().any(|&byte| byte != 0);
            let digest = Digest {
                algorithm,
                hex: text::hex(hash),
            };
            if is_computed && !digests.contains(&digest) {
                digests.push(digest);
            }
        }
        (digests, is_damaged)
    }

    /// What the examiner entered, escaped.
    ///
    /// In the header's text, the third line has keys and the fourth their values, with tabs between
    /// them.
    pub fn case_details(&self) -> Vec<(&'static str, String)> {
        let header = self.header_text().unwrap_or_default();
        let mut lines = header.split(|&byte| byte == b'\n').skip(2);
        let keys = lines.next().unwrap_or_default();
        let values = lines.next().unwrap_or_default();
        let is_tab = |&byte: &u8| byte == b'\t';
        let mut details = Vec::new();
        for (key, name) in DETAILS {
            let mut pairs = keys.split(is_tab).zip(values.split(is_tab));
            let Some((_, value)) = pairs.find(|(known, _)| known.trim_ascii() == key.as_bytes())
            else {
                continue;
            };
            let value = value.trim_ascii();
            let value = text::escape(&value[..value.len().min(LONGEST_DETAIL)]);
            if value.is_empty() {
                continue;
            }
            let shown = if key == ACQUIRED {
                date(&value)
            } else {
                value.into()
            };
            details.push((name, shown));
        }
        details
    }

    /// The text of `header2`, which is UTF-16, or else that of `header`. Both are compressed.
    fn header_text(&self) -> Option<Vec<u8>> {
        let Some(utf16) = self.inflated(b"header2") else {
            return self.inflated(b"header");
        };
        let (pairs, _) = utf16.as_chunks();
        let units: Vec<u16> = pairs.iter().copied().map(u16::from_le_bytes).collect();
        Some(String::from_utf16_lossy(&units).into_bytes())
    }

    fn inflated(&self, kind: &[u8]) -> Option<Vec<u8>> {
        let mut bodies = self.bodies(kind);
        let (bytes, _) = bodies.find_map(|body| inflate(&body, LONGEST_SECTION, Framing::Zlib))?;
        Some(bytes)
    }
}

/// A date is stored as seconds since 1970, or as six numbers in the examiner's local time.
fn date(stored: &str) -> String {
    let numbers: Result<Vec<i64>, _> = stored.split(' ').map(str::parse).collect();
    match numbers.as_deref() {
        Ok(&[seconds]) => Time::from_seconds(seconds).to_string(),
        Ok([year, month, day, hour, minute, second]) => {
            format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}, local time")
        }
        _ => stored.into(),
    }
}
