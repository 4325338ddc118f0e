//! The types of file that carving knows. Each walks its structure, and leaves the cursor at the file's end.

mod gzip;
mod inflate;
mod png;
mod zip;

use super::cursor::{Cursor, Walk};

pub struct Kind {
    pub name: &'static str,
    pub extension: &'static str,
    signature: &'static [u8],
    /// Whether a walk without doubts has checked every block against a checksum, and so confirms a guessed route.
    pub has_checksums: bool,
    pub walk: fn(&mut Cursor) -> Walk<()>,
}

static KINDS: [Kind; 3] = [
    Kind { name: "PNG", extension: "png", signature: b"\x89PNG\r\n\x1a\n", has_checksums: true, walk: png::walk },
    Kind { name: "ZIP", extension: "zip", signature: b"PK\x03\x04", has_checksums: true, walk: zip::walk },
    Kind { name: "gzip", extension: "gz", signature: gzip::SIGNATURE, has_checksums: true, walk: gzip::walk },
];

/// The type whose signature `bytes` starts with.
#[inline]
pub fn recognise(bytes: &[u8]) -> Option<&'static Kind> {
    KINDS.iter().find(|kind| bytes.first() == kind.signature.first() && bytes.starts_with(kind.signature))
}

/// A little-endian number of up to 8 bytes.
fn little(bytes: &[u8]) -> u64 {
    bytes.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// A big-endian number of up to 8 bytes.
fn big(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}
