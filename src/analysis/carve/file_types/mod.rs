//! The types of file that carving knows.
//!
//! Each type has a signature and a `walk` function, which reads the file's structure from its first
//! byte and leaves the cursor just after its last. A walk decodes only as much as it takes to check
//! the file and to find its end. It reports in four ways:
//!
//! - It fails when it can no longer tell where the file goes on.
//! - It notes damage when bytes are wrong and the end can still be found.
//! - It notes doubt when nothing checks some of the bytes.
//! - It sets `is_genuine` once so much is right that the signature is no accident. Only then is a
//!   file kept whose walk fails later.
//!
//! To add a type, write its module, add it to `FILE_TYPES`, and add a file that another program
//! wrote to `FILES` in the tests.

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

/// A type of file, and how to check one.
pub struct FileType {
    pub name: &'static str,
    pub extension: &'static str,
    /// The bytes that every such file starts with.
    signature: &'static [u8],
    /// Whether a walk without doubts has checked every block against a checksum, and so confirms a
    /// guessed order of blocks.
    pub has_checksums: bool,
    pub walk: fn(&mut Cursor) -> Walk<()>,
}

static FILE_TYPES: [FileType; 8] = [
    FileType {
        name: "PNG",
        extension: "png",
        signature: png::SIGNATURE,
        has_checksums: true,
        walk: png::walk,
    },
    FileType {
        name: "ZIP",
        extension: "zip",
        signature: zip::LOCAL_HEADER,
        has_checksums: true,
        walk: zip::walk,
    },
    FileType {
        name: "gzip",
        extension: "gz",
        signature: gzip::SIGNATURE,
        has_checksums: true,
        walk: gzip::walk,
    },
    FileType {
        name: "JPEG",
        extension: "jpg",
        signature: b"\xff\xd8\xff",
        has_checksums: false,
        walk: jpeg::walk,
    },
    FileType {
        name: "GIF",
        extension: "gif",
        signature: b"GIF8",
        has_checksums: false,
        walk: gif::walk,
    },
    FileType {
        name: "PDF",
        extension: "pdf",
        signature: pdf::SIGNATURE,
        has_checksums: false,
        walk: pdf::walk,
    },
    FileType {
        name: "ELF",
        extension: "elf",
        signature: b"\x7fELF",
        has_checksums: false,
        walk: elf::walk,
    },
    FileType {
        name: "SQLite",
        extension: "sqlite",
        signature: b"SQLite format 3\0",
        has_checksums: false,
        walk: sqlite::walk,
    },
];

/// The type whose signature `bytes` starts with.
#[inline]
pub fn recognise(bytes: &[u8]) -> Option<&'static FileType> {
    // This runs for every free block, and testing the first byte alone rules most of them out.
    FILE_TYPES.iter().find(|known| {
        bytes.first() == known.signature.first() && bytes.starts_with(known.signature)
    })
}

/// A little-endian number of up to 8 bytes.
fn little_endian(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .rfold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// A big-endian number of up to 8 bytes.
fn big_endian(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0, |number, &byte| number << 8 | u64::from(byte))
}
