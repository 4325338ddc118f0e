//! FAT12, FAT16 and FAT32.
//!
//! They are specified in "Microsoft Extensible Firmware Initiative FAT32 File System
//! Specification", version 1.03, whose field names are used here. `fat_family` has all that they
//! share with exFAT.

mod aliases;
mod boot;
mod checks;
mod fields;
mod folders;
mod geometry;
mod infer;
mod make;
mod probe;
mod records;
mod signatures;
mod slots;
mod volume;
mod write;

use super::Format;

pub const FORMAT: Format = Format {
    id: "fat",
    name: "File Allocation Table",
    layouts: &["fat12", "fat16", "fat32"],
    probe: probe::probe,
    signatures: signatures::SIGNATURES,
    make: Some(make::make),
    is_often_secondary: true,
};
