//! exFAT.
//!
//! It is specified in Microsoft's "exFAT file system specification", whose section numbers and field
//! names are used here. `fat_family` has all that it shares with FAT.

mod fields;
mod geometry;
mod infer;
mod probe;
mod records;
mod slots;
mod structures;
mod volume;

use super::Format;

pub const FORMAT: Format = Format {
    id: "exfat",
    name: "Extensible File Allocation Table",
    layouts: &[],
    probe: probe::probe,
    make: None,
    is_often_secondary: true,
};
