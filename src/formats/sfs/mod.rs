//! sfs, a paged FUSE filesystem. An inode's number is its page's.

mod fields;
mod free_list;
mod make;
mod pointers;
mod probe;
mod shape;
mod volume;
mod write;

use super::Format;

pub const FORMAT: Format = Format {
    id: "sfs",
    name: "a paged FUSE filesystem",
    layouts: &[shape::Layout::Posix.name(), shape::Layout::Early.name()],
    probe: probe::probe,
    make: make::make,
};
