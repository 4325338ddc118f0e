//! CobaltFS: as its specification says, and as its original tool writes it.
//!
//! The format's *blocks* are groups of clusters that share a bitmap. The model's blocks are its clusters.

mod audit;
mod blocks;
mod contents;
mod descriptors;
mod fields;
mod index;
mod make;
mod outline;
mod pack;
mod page;
mod parts;
mod probe;
mod record;
mod remnants;
mod rivals;
mod salvage;
mod search;
mod shape;
#[cfg(test)]
mod tests;
mod tool_limits;
mod view;
mod volume;
mod write;

use super::Format;

pub const FORMAT: Format = Format {
    id: "cobalt",
    name: "CobaltFS",
    layouts: &[shape::Layout::Spec.name(), shape::Layout::Tool.name()],
    probe: probe::probe,
    make: make::make,
};
