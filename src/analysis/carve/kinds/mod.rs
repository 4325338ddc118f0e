//! The types of file that carving knows. Each walks its structure, and leaves the cursor at the file's end.

mod elf;
mod gif;
mod gzip;
mod inflate;
mod jpeg;
mod pdf;
mod png;
mod sqlite;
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

static KINDS: [Kind; 8] = [
    Kind {
        name: "PNG",
        extension: "png",
        signature: b"\x89PNG\r\n\x1a\n",
        has_checksums: true,
        walk: png::walk,
    },
    Kind {
        name: "ZIP",
        extension: "zip",
        signature: b"PK\x03\x04",
        has_checksums: true,
        walk: zip::walk,
    },
    Kind {
        name: "gzip",
        extension: "gz",
        signature: gzip::SIGNATURE,
        has_checksums: true,
        walk: gzip::walk,
    },
    Kind {
        name: "JPEG",
        extension: "jpg",
        signature: b"\xff\xd8\xff",
        has_checksums: false,
        walk: jpeg::walk,
    },
    Kind {
        name: "GIF",
        extension: "gif",
        signature: b"GIF8",
        has_checksums: false,
        walk: gif::walk,
    },
    Kind {
        name: "PDF",
        extension: "pdf",
        signature: pdf::SIGNATURE,
        has_checksums: false,
        walk: pdf::walk,
    },
    Kind {
        name: "ELF",
        extension: "elf",
        signature: b"\x7fELF",
        has_checksums: false,
        walk: elf::walk,
    },
    Kind {
        name: "SQLite",
        extension: "sqlite",
        signature: b"SQLite format 3\0",
        has_checksums: false,
        walk: sqlite::walk,
    },
];

/// The type whose signature `bytes` starts with.
#[inline]
pub fn recognise(bytes: &[u8]) -> Option<&'static Kind> {
    KINDS
        .iter()
        .find(|kind| bytes.first() == kind.signature.first() && bytes.starts_with(kind.signature))
}

/// A little-endian number of up to 8 bytes.
fn little(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .rfold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// A big-endian number of up to 8 bytes.
fn big(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0, |number, &byte| number << 8 | u64::from(byte))
}
