//! sfs, a big-endian FUSE filesystem of 1 KiB pages.
//!
//! After a 256-byte header, any page may be an inode, file data or free. An inode's number is its
//! page's. It holds its name and parent, and pointers to data pages or children, which go on in
//! continuation pages. Free pages form a linked list.
//!
//! The author describes an early layout under "Design of the filesystem" in the project's notes.
//! The tools have since moved on to another, which was observed. See docs/formats/sfs.md.

mod fields;
mod free_list;
mod geometry;
mod make;
mod pointers;
mod probe;
mod volume;
mod write;

use super::Format;
use crate::image::Signature;

pub const FORMAT: Format = Format {
    id: "sfs",
    name: "a paged FUSE filesystem",
    layouts: &[
        geometry::Layout::Posix.name(),
        geometry::Layout::Early.name(),
    ],
    probe: probe::probe,
    signatures: &[Signature {
        offset: 0,
        bytes: &(fields::MAGIC as u32).to_be_bytes(),
        read_clues: |sighting| sighting.header_at(0),
    }],
    make: Some(make::make),
    is_often_secondary: false,
};
