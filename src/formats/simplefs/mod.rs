//! SimpleFS, from the Cynosure 2 kernel: entries that link to their siblings, and chained blocks.

mod fields;
mod make;
mod probe;
mod shape;
mod volume;
mod write;

use super::Format;

pub const FORMAT: Format = Format {
    id: "simplefs",
    name: "SimpleFS, from the Cynosure 2 kernel",
    layouts: &[shape::WIDE, shape::NARROW],
    probe: probe::probe,
    make: make::make,
};
