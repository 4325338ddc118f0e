//! exFAT.
//!
//! It is specified in Microsoft's "exFAT file system specification", whose section numbers and
//! field names are used here. `fat_family` has all that it shares with FAT.

mod boot;
mod fields;
mod geometry;
mod infer;
mod make;
mod probe;
mod records;
mod signatures;
mod slots;
mod structures;
mod up_case;
mod volume;
mod write;

use super::Format;

pub const FORMAT: Format = Format {
    id: "exfat",
    name: "Extensible File Allocation Table",
    layouts: &[],
    probe: probe::probe,
    signatures: signatures::SIGNATURES,
    make: Some(make::make),
    is_often_secondary: true,
};
