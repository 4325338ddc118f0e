//! The first Cynosure draft: inodes with direct and indirect block ids, and no directories.

mod fields;
mod ids;
mod make;
mod probe;
mod shape;
mod volume;
mod write;

use super::Format;

pub const FORMAT: Format = Format {
    id: "cfsdrive",
    name: "Cynosure File System, first draft",
    layouts: &["spec"],
    probe: probe::probe,
    make: make::make,
};
