//! The first draft of the Cynosure File System, named here for its signature.
//!
//! A header and two bitmaps are followed by a table of 512-byte inodes, and by blocks. As in ext2,
//! an inode has direct, indirect and doubly indirect block ids. The draft has no format for
//! directories, and we invent none: every inode in use is shown in the root as `inode-N`.
//!
//! The author's specification is titled "cfs: the Cynosure File System", revision 0. It was never
//! implemented, so where it is silent we have chosen. docs/formats/cfsdrive.md lists those choices.

mod fields;
mod geometry;
mod ids;
mod make;
mod probe;
mod volume;
mod write;

use super::Format;
use crate::image::Signature;

pub const FORMAT: Format = Format {
    id: "cfsdrive",
    name: "Cynosure File System, first draft",
    layouts: &["spec"],
    probe: probe::probe,
    signatures: &[Signature {
        offset: 0,
        bytes: fields::SIGNATURE,
        read_clues: |sighting| sighting.header_at(512),
    }],
    make: Some(make::make),
    is_often_secondary: false,
};
