//! SimpleFS, the filesystem of the Cynosure 2 kernel, and the example to follow for a new format.
//!
//! Block 0 is the header, and block 1 the block bitmap. Then come the entries, which are this
//! format's inodes, and then the data blocks. A file's entry names the first block of a chain. A
//! directory's entry names its first child, and each child names the next.
//!
//! There is no specification: everything here was observed in the kernel's driver and formatter,
//! and in images that they wrote. See docs/formats/simplefs.md.
//!
//! Read the files in this order:
//!
//! 1. `fields` declares the on-disk records.
//! 2. `geometry` works out where they are, and turns an entry into a node.
//! 3. `probe` recognises a volume, and opens it.
//! 4. `volume` lists directories and maps files. That completes a read-only format.
//! 5. `records` shows the structures field by field, and `check` tests them. Both are optional.
//! 6. `write` changes a volume, and `make` formats a new one.

mod check;
mod fields;
mod geometry;
mod make;
mod probe;
mod records;
mod volume;
mod write;

use super::Format;
use crate::image::Signature;

/// The entry for [`super::FORMATS`].
pub const FORMAT: Format = Format {
    id: "simplefs",
    name: "SimpleFS, from the Cynosure 2 kernel",
    layouts: &[geometry::WIDE, geometry::NARROW],
    probe: probe::probe,
    signatures: &[Signature {
        offset: 0,
        bytes: fields::MAGIC,
        read_clues: |sighting| sighting.header_at(0),
    }],
    make: Some(make::make),
    is_often_secondary: false,
};
