//! The later Cynosure standard, with directory entries and chained blocks.

mod directory;
mod fields;
mod make;
mod probe;
mod shape;
mod volume;
mod write;

use super::Format;

pub const FORMAT: Format = Format {
    id: "cfs2",
    name: "Cynosure File System, later standard",
    layouts: &[shape::LITTLE_ENDIAN, shape::BIG_ENDIAN],
    probe: probe::probe,
    make: make::make,
};
