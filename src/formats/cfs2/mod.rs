//! The later standard for the Cynosure File System, which has directory entries and chained blocks.
//!
//! A header and two bitmaps are followed by a table of 64-byte inodes, and by 1 KiB blocks that
//! each end in the number of the next. A directory's blocks hold one stream of entries.
//!
//! The author's specification has no title, and opens "This document describes the Cynosure File
//! System". No implementation is known, so where it is silent we have chosen. docs/formats/cfs2.md
//! lists those choices.

mod directory;
mod fields;
mod geometry;
mod make;
mod probe;
mod signatures;
mod stream;
mod volume;
mod write;

use super::Format;

pub const FORMAT: Format = Format {
    id: "cfs2",
    name: "Cynosure File System, later standard",
    layouts: &[geometry::LITTLE_ENDIAN, geometry::BIG_ENDIAN],
    probe: probe::probe,
    signatures: signatures::SIGNATURES,
    make: Some(make::make),
    is_often_secondary: false,
};
