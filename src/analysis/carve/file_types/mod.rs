//! The types of file that carving knows.
//!
//! Each type has a signature and a `walk` function, which reads the file's structure from its first
//! byte and leaves the cursor just after its last. A walk decodes only as much as it takes to check
//! the file and to find its end. It reports in these ways:
//!
//! - It fails when it can no longer tell where the file goes on.
//! - It notes damage when bytes are wrong and the end can still be found.
//! - It notes doubt when nothing checks some of the bytes.
//! - It sets `is_genuine` once so much is right that the signature is no accident. Only then is a
//!   file kept whose walk fails later, as far as the walk has noted it valid.
//! - It notes its parts: where something lies in it that looks like a file, such as a thumbnail.
//!   Any other file that starts among its blocks shows that they are not all its own.
//!
//! To add a type, write its module with a `TYPE`, add that to [`FILE_TYPES`], and add a file that
//! another program wrote to `FILES` in the tests.

mod crc;
mod elf;
mod flac;
mod gif;
mod gzip;
mod ifd;
mod inflate;
pub mod iso;
pub mod jpeg;
mod matroska;
mod mp3;
mod ogg;
mod ole;
mod pdf;
mod png;
mod raf;
mod rar;
mod riff;
mod seven_zip;
mod sqlite;
mod tiff;
mod transport;
mod zip;

use super::cursor::{Cursor, Walk};
use std::sync::LazyLock;

/// Where two signatures fit, the earlier one wins.
pub static FILE_TYPES: &[&FileType] = &[
    &png::TYPE,
    &zip::TYPE,
    &gzip::TYPE,
    &jpeg::TYPE,
    &gif::TYPE,
    &pdf::TYPE,
    &elf::TYPE,
    &sqlite::TYPE,
    &tiff::TYPE,
    &raf::TYPE,
    &iso::TYPE,
    &riff::TYPE,
    &matroska::TYPE,
    &transport::TYPE,
    &flac::TYPE,
    &mp3::TYPE,
    &ogg::TYPE,
    &ole::TYPE,
    &seven_zip::TYPE,
    &rar::TYPE,
];

const NO_CHECKSUM: &str = "its structure is sound, but no checksum covers its data";

type Signatures = &'static [&'static [u8]];

/// A type of file, and how to check one.
pub struct FileType {
    pub name: &'static str,
    /// Every extension that a walk can give. The first is for a walk that gives none.
    pub extensions: &'static [&'static str],
    /// Every such file starts with one of these, or has one of `from_byte_4` after 4 bytes.
    signatures: Signatures,
    from_byte_4: Signatures,
    /// A further test of the first sector, where a signature is too short to be rare.
    confirm: fn(&[u8]) -> bool,
    /// Whether a walk without doubts has checked every block against a checksum, and so confirms a
    /// guessed order of blocks.
    pub has_checksums: bool,
    /// Whether other files may lie anywhere in it, and not only in the parts that its walk notes.
    pub holds_files: bool,
    pub reassembly: Reassembly,
    pub walk: fn(&mut Cursor) -> Walk<()>,
}

/// How the pieces of a file are searched for. See [`super::reassembly`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reassembly {
    /// They are not. The file is only tried around the files that have been recovered.
    Stepping,
    /// By trial, until a checksum or the next chunk's header is right.
    Checksums,
    Decoding,
    SampleTables,
}

impl FileType {
    const fn new(
        name: &'static str,
        signatures: Signatures,
        walk: fn(&mut Cursor) -> Walk<()>,
    ) -> Self {
        Self {
            name,
            extensions: &["bin"],
            signatures,
            from_byte_4: &[],
            confirm: |_| true,
            has_checksums: false,
            holds_files: false,
            reassembly: Reassembly::Stepping,
            walk,
        }
    }

    const fn named(self, extensions: &'static [&'static str]) -> Self {
        Self { extensions, ..self }
    }

    const fn or_from_byte_4(mut self, signatures: Signatures) -> Self {
        self.from_byte_4 = signatures;
        self
    }

    const fn confirmed_by(self, confirm: fn(&[u8]) -> bool) -> Self {
        Self { confirm, ..self }
    }

    const fn with_checksums(mut self) -> Self {
        self.has_checksums = true;
        self.reassembled(Reassembly::Checksums)
    }

    const fn holding_files(mut self) -> Self {
        self.holds_files = true;
        self
    }

    const fn reassembled(self, reassembly: Reassembly) -> Self {
        Self { reassembly, ..self }
    }

    fn starts(&self, bytes: &[u8]) -> bool {
        let fits = |signatures: Signatures, offset: usize| {
            let rest = bytes.get(offset..).unwrap_or_default();
            signatures.iter().any(|known| rest.starts_with(known))
        };
        (fits(self.signatures, 0) || fits(self.from_byte_4, 4)) && (self.confirm)(bytes)
    }
}

/// For byte 0 and for byte 4: by its value, a bit for each type that has a signature start so.
static TYPES_BY_BYTE: LazyLock<[[u64; 256]; 2]> = LazyLock::new(|| {
    let mut tables = [[0; 256]; 2];
    for (index, known) in FILE_TYPES.iter().enumerate() {
        for (table, signatures) in tables.iter_mut().zip([known.signatures, known.from_byte_4]) {
            for signature in signatures {
                table[usize::from(signature[0])] |= 1 << index;
            }
        }
    }
    tables
});

/// The type whose signature `bytes` starts with.
#[inline]
pub fn recognise(bytes: &[u8]) -> Option<&'static FileType> {
    // This runs for every free sector, and two lookups rule most of them out.
    let [first, .., fifth] = *bytes.first_chunk::<5>()?;
    let [by_first, by_fifth] = &*TYPES_BY_BYTE;
    let mut possible = by_first[usize::from(first)] | by_fifth[usize::from(fifth)];
    while possible != 0 {
        let known = FILE_TYPES[possible.trailing_zeros() as usize];
        if known.starts(bytes) {
            return Some(known);
        }
        possible &= possible - 1;
    }
    None
}

/// Whether these bytes are printable ASCII, as the four-character code of a chunk or a box is.
fn is_four_cc(code: &[u8]) -> bool {
    code.iter().all(|byte| (b' '..=b'~').contains(byte))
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
