//! CFS, the Cynosure File System.
//!
//! A header and two bitmaps are followed by a table of inodes, which hold their own names, and by 1
//! KiB blocks. An inode names a chain of pointer blocks, which lists a file's data blocks or a
//! directory's children.
//!
//! The author's specification is titled "CFS". The reference driver departs from it in many ways,
//! and nothing in the header tells which was followed, so there are two layouts. What is said of
//! the driver's was observed. docs/formats/cfs.md compares them.

mod check;
mod fields;
mod geometry;
mod make;
mod pointers;
mod probe;
mod records;
mod volume;
mod write;

use super::Format;
use crate::image::Signature;

pub const FORMAT: Format = Format {
    id: "cfs",
    name: "Cynosure File System",
    layouts: &[
        geometry::Layout::Spec.name(),
        geometry::Layout::Driver.name(),
    ],
    probe: probe::probe,
    signatures: &[Signature {
        offset: 0,
        bytes: fields::SIGNATURE,
        read_clues: |sighting| sighting.header_at(fields::HEADER.start),
    }],
    make: Some(make::make),
    is_often_secondary: false,
};
