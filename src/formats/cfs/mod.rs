//! CFS, the Cynosure File System: as its specification says, and as its reference driver writes it.

mod fields;
mod make;
mod pointers;
mod probe;
mod shape;
mod volume;
mod write;

use super::Format;

pub const FORMAT: Format = Format {
    id: "cfs",
    name: "Cynosure File System",
    layouts: &[shape::Layout::Spec.name(), shape::Layout::Driver.name()],
    probe: probe::probe,
    make: make::make,
};
