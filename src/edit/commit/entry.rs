//! One save as its undo file holds it.

use crate::base::{Span, Time, text};
use crate::image::{Canvas, Image, Staging};
use sha2::{Digest, Sha256};

const MAGIC: &[u8; 8] = b"INODUNDO";
const VERSION: u32 = 1;
const FLAG_GZIP: u32 = 1;
const SAMPLE_LEN: u64 = 256 << 10;
const SAMPLES: u64 = 256;
/// The fingerprint of a disk up to this long covers every byte.
pub const WHOLLY_FINGERPRINTED: u64 = SAMPLE_LEN * SAMPLES;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct UndoEntry {
    pub is_gzip: bool,
    pub time: Time,
    pub old_len: u64,
    pub new_len: u64,
    /// See [`UndoEntry::fingerprint_of`].
    pub fingerprint: [u8; 32],
    pub title: String,
    pub reasons: Vec<String>,
    /// The compressed file as it was, since packing the same disk again gives other bytes. May be empty.
    pub old_file: Vec<u8>,
    /// Disjoint and ascending.
    pub ranges: Vec<Replaced>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Replaced {
    /// On the disk, whatever the volume's place.
    pub offset: u64,
    /// Shorter than `new` where the disk grew.
    pub old: Vec<u8>,
    pub new: Vec<u8>,
}

impl Replaced {
    pub fn span(&self) -> Span {
        Span::new(self.offset, self.new.len() as u64)
    }
}

impl UndoEntry {
    /// Ties an entry to its disk: a hash of bytes that the save left alone, so it is the same before, during and after.
    pub fn fingerprint_of(&self, disk: &Image) -> [u8; 32] {
        let (mut hash, pieces) = (Sha256::new(), self.old_len.div_ceil(SAMPLE_LEN));
        let taken = pieces.min(SAMPLES);
        for start in (0..taken).map(|index| index * pieces / taken * SAMPLE_LEN) {
            let sample = Span::new(start, SAMPLE_LEN.min(self.old_len - start));
            let mut bytes = disk.read_or_zeros(start, sample.len as usize);
            let first = self
                .ranges
                .partition_point(|range| range.span().end() <= start);
            for changed in self.ranges[first..]
                .iter()
                .map_while(|range| range.span().intersection(sample))
            {
                bytes[changed.within(start)].fill(0);
            }
            hash.update(&bytes);
        }
        hash.finalize().into()
    }

    /// `disk` with the save made.
    pub fn applied_to(&self, disk: &Image) -> Image {
        let mut staging = Staging::new(disk.clone());
        self.ranges
            .iter()
            .for_each(|range| staging.write(range.offset, &range.new));
        staging.image()
    }

    /// `disk` with the save taken back.
    pub fn reverted_from(&self, disk: &Image) -> Image {
        let mut staging = Staging::new(disk.slice(Span::new(0, self.len_after_undo(disk))));
        self.ranges
            .iter()
            .for_each(|range| staging.write(range.offset, &range.old));
        staging.image()
    }

    pub fn len_after_undo(&self, disk: &Image) -> u64 {
        if self.new_len > self.old_len {
            self.old_len
        } else {
            disk.len()
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        let put_blob = |out: &mut Vec<u8>, blob: &[u8]| {
            out.extend((blob.len() as u64).to_le_bytes());
            out.extend_from_slice(blob);
        };
        let mut out = MAGIC.to_vec();
        out.extend(VERSION.to_le_bytes());
        out.extend(if self.is_gzip { FLAG_GZIP } else { 0 }.to_le_bytes());
        out.extend(
            [
                self.time.seconds.cast_unsigned(),
                self.old_len,
                self.new_len,
            ]
            .map(u64::to_le_bytes)
            .as_flattened(),
        );
        out.extend(self.fingerprint);
        for blob in [
            self.title.as_bytes(),
            self.reasons.join("\n").as_bytes(),
            &self.old_file,
        ] {
            put_blob(&mut out, blob);
        }
        out.extend((self.ranges.len() as u64).to_le_bytes());
        for range in &self.ranges {
            out.extend(range.offset.to_le_bytes());
            put_blob(&mut out, &range.old);
            put_blob(&mut out, &range.new);
        }
        let checksum = Sha256::digest(&out);
        out.extend(checksum);
        out
    }

    /// The error is a clause about the file, such as "is not an undo file".
    pub fn decode(bytes: &[u8]) -> Result<Self, String> {
        const DAMAGED: &str = "is damaged or cut short";
        let after_magic = bytes.strip_prefix(MAGIC).ok_or("is not an undo file")?;
        let version = u32::from_le_bytes(*after_magic.first_chunk().ok_or(DAMAGED)?);
        if version != VERSION {
            return Err(format!(
                "has version {version}, and this inodium reads version {VERSION}"
            ));
        }
        let (body, checksum) = bytes.split_last_chunk::<32>().ok_or(DAMAGED)?;
        let fields = body
            .get(MAGIC.len() + 4..)
            .filter(|_| Sha256::digest(body)[..] == checksum[..])
            .ok_or(DAMAGED)?;
        Ok(Cursor(fields)
            .entry()
            .filter(Self::is_consistent)
            .ok_or("contradicts itself")?)
    }

    fn is_consistent(&self) -> bool {
        let has_old_bytes = |range: &Replaced| {
            range.old.len() as u64
                == self
                    .old_len
                    .saturating_sub(range.offset)
                    .min(range.new.len() as u64)
        };
        let end = self.ranges.last().map_or(0, |last| last.span().end());
        self.ranges
            .iter()
            .all(|range| !range.new.is_empty() && has_old_bytes(range))
            && self
                .ranges
                .is_sorted_by(|one, next| one.span().end() <= next.offset)
            && self.new_len == self.old_len.max(end)
            && i64::try_from(self.new_len).is_ok()
    }
}

struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn entry(mut self) -> Option<UndoEntry> {
        let flags =
            Some(u32::from_le_bytes(self.array()?)).filter(|flags| flags & !FLAG_GZIP == 0)?;
        let mut entry = UndoEntry {
            is_gzip: flags == FLAG_GZIP,
            time: Time::from_seconds(self.number()?.cast_signed()),
            old_len: self.number()?,
            new_len: self.number()?,
            fingerprint: self.array()?,
            title: inert(self.blob()?),
            reasons: self
                .blob()?
                .split(|&byte| byte == b'\n')
                .filter(|line| !line.is_empty())
                .map(inert)
                .collect(),
            old_file: self.blob()?.to_vec(),
            ranges: Vec::new(),
        };
        for _ in 0..self.number()? {
            entry.ranges.push(Replaced {
                offset: self.number()?,
                old: self.blob()?.into(),
                new: self.blob()?.into(),
            });
        }
        self.0.is_empty().then_some(entry)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn number(&mut self) -> Option<u64> {
        self.array().map(u64::from_le_bytes)
    }

    fn blob(&mut self) -> Option<&'a [u8]> {
        let len = usize::try_from(self.number()?).ok()?;
        self.0.split_off(..len)
    }
}

/// Our own files hold text that is escaped already, and must not be escaped twice.
fn inert(bytes: &[u8]) -> String {
    match std::str::from_utf8(bytes) {
        Ok(line) if !line.chars().any(text::is_active) => line.into(),
        _ => text::escape(bytes).into(),
    }
}
