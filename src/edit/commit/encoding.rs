//! The bytes of an undo file.
//!
//! The format is our own, and is specified in docs/undo.md, "The undo file, version 1". Released
//! versions have written such files, so it must not change. Numbers are little-endian, and a blob
//! is an 8-byte length and that many bytes.
//!
//! An undo file is as untrusted as the image that it came with. Its checksum shows that it is
//! whole, and not that it is honest, so its contents are checked too.

use super::entry::{ReplacedRange, UndoEntry};
use crate::base::{Time, text};
use sha2::{Digest, Sha256};

const MAGIC: &[u8; 8] = b"INODUNDO";
const VERSION: u32 = 1;
/// The only flag: the image is a gzip file.
const FLAG_GZIP: u32 = 1;
/// The file ends with the SHA-256 of everything before.
const CHECKSUM_LEN: usize = 32;

impl UndoEntry {
    /// The whole undo file.
    pub fn encode(&self) -> Vec<u8> {
        let flags = if self.is_gzip { FLAG_GZIP } else { 0 };
        let mut out = MAGIC.to_vec();
        out.extend(VERSION.to_le_bytes());
        out.extend(flags.to_le_bytes());
        put_number(&mut out, self.time.seconds.cast_unsigned());
        put_number(&mut out, self.old_len);
        put_number(&mut out, self.new_len);
        out.extend(self.fingerprint);
        put_blob(&mut out, self.title.as_bytes());
        put_blob(&mut out, self.reasons.join("\n").as_bytes());
        put_blob(&mut out, &self.old_file);
        put_number(&mut out, self.ranges.len() as u64);
        for range in &self.ranges {
            put_number(&mut out, range.offset);
            put_blob(&mut out, &range.old);
            put_blob(&mut out, &range.new);
        }
        let checksum = Sha256::digest(&out);
        out.extend(checksum);
        out
    }

    /// Reads an undo file. The error is a clause about the file, such as "is not an undo file".
    pub fn decode(bytes: &[u8]) -> Result<Self, String> {
        const DAMAGED: &str = "is damaged or cut short";
        let after_magic = bytes.strip_prefix(MAGIC).ok_or("is not an undo file")?;
        let version = u32::from_le_bytes(*after_magic.first_chunk().ok_or(DAMAGED)?);
        if version != VERSION {
            return Err(format!(
                "has version {version}, and this inodium reads version {VERSION}"
            ));
        }
        let (body, checksum) = bytes.split_last_chunk::<CHECKSUM_LEN>().ok_or(DAMAGED)?;
        if Sha256::digest(body)[..] != checksum[..] {
            return Err(DAMAGED.into());
        }
        let fields = body.get(MAGIC.len() + size_of::<u32>()..).ok_or(DAMAGED)?;
        match decode_fields(FieldReader(fields)) {
            Some(entry) if is_consistent(&entry) => Ok(entry),
            _ => Err("contradicts itself".into()),
        }
    }
}

fn put_number(out: &mut Vec<u8>, number: u64) {
    out.extend(number.to_le_bytes());
}

fn put_blob(out: &mut Vec<u8>, blob: &[u8]) {
    put_number(out, blob.len() as u64);
    out.extend_from_slice(blob);
}

/// Reads what lies between the version and the checksum. No byte may be left over.
fn decode_fields(mut reader: FieldReader) -> Option<UndoEntry> {
    let flags = u32::from_le_bytes(reader.array()?);
    if flags & !FLAG_GZIP != 0 {
        return None;
    }
    let mut entry = UndoEntry {
        is_gzip: flags == FLAG_GZIP,
        time: Time::from_seconds(reader.number()?.cast_signed()),
        old_len: reader.number()?,
        new_len: reader.number()?,
        fingerprint: reader.array()?,
        title: safe_text(reader.blob()?),
        reasons: safe_lines(reader.blob()?),
        old_file: reader.blob()?.to_vec(),
        ranges: Vec::new(),
    };
    let range_count = reader.number()?;
    for _ in 0..range_count {
        entry.ranges.push(ReplacedRange {
            offset: reader.number()?,
            old: reader.blob()?.into(),
            new: reader.blob()?.into(),
        });
    }
    reader.0.is_empty().then_some(entry)
}

/// Whether the ranges and lengths are such as a real save gives. Undoing relies on that.
fn is_consistent(entry: &UndoEntry) -> bool {
    let mut end = 0;
    for range in &entry.ranges {
        let span = range.span();
        let len_on_old_disk = entry.old_len.saturating_sub(span.start).min(span.len);
        if range.new.is_empty() || span.start < end || range.old.len() as u64 != len_on_old_disk {
            return false;
        }
        end = span.end();
    }
    // The host's file offsets are signed.
    entry.new_len == entry.old_len.max(end) && i64::try_from(entry.new_len).is_ok()
}

/// The bytes that are still to be read. Each method returns `None` if too few are left.
struct FieldReader<'a>(&'a [u8]);

impl<'a> FieldReader<'a> {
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

fn safe_lines(bytes: &[u8]) -> Vec<String> {
    let lines = bytes.split(|&byte| byte == b'\n');
    lines
        .filter(|line| !line.is_empty())
        .map(safe_text)
        .collect()
}

/// Escapes text only if it is unsafe to show. What we wrote is escaped already, and must not be
/// escaped twice.
fn safe_text(bytes: &[u8]) -> String {
    match std::str::from_utf8(bytes) {
        Ok(line) if !line.chars().any(text::is_active) => line.into(),
        _ => text::escape(bytes).into(),
    }
}
