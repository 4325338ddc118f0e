//! CobaltFS, both as its specification describes it and as its original tool writes it.
//!
//! The specification is its author's text "CobaltFS", whose headings the modules cite. Our page
//! `docs/formats/cobalt.md` adds what was observed in the tool, and what we chose where both are
//! silent.
//!
//! Sector 0 holds the FileSystemConfigBlock (FSCB). It points to the MasterDescriptorTable (MDT),
//! whose `ROOT` descriptor points to one B-tree. The B-tree holds a 128-byte record for every file
//! and directory, keyed by id. A record's *slots* list a file's clusters or a directory's
//! children. What does not fit in it runs on in a chain of extension records.
//!
//! A CobaltFS *block* is a group of clusters that share a bitmap. What the rest of inodium calls a
//! block is a cluster here.
//!
//! | Job | Modules |
//! |---|---|
//! | On-disk structures | `fields`, `layout`, `geometry`, `blocks`, `descriptors`, `btree` |
//! | Nodes | `record`, `chain`, `node_extensions`, `assembled`, `contents` |
//! | Opening | `probe`, `traces`, `volume` |
//! | Reading the whole B-tree, sound or not | `index`, `salvage`, `copies`, `remnants` |
//! | Checking | `audit`, `descriptor_audit`, `tool_limits` |
//! | Showing | `view`, `outline` |
//! | Writing | `make`, `write`, `pack` |

mod assembled;
mod audit;
mod blocks;
mod btree;
mod chain;
mod contents;
mod copies;
mod descriptor_audit;
mod descriptors;
mod fields;
mod geometry;
mod index;
mod layout;
mod make;
mod node_extensions;
mod outline;
mod pack;
mod probe;
mod record;
mod remnants;
mod salvage;
#[cfg(test)]
mod tests;
mod tool_limits;
mod traces;
mod view;
mod volume;
mod write;

use super::Format;
use crate::image::Signature;
use layout::Layout;

pub const FORMAT: Format = Format {
    id: "cobalt",
    name: "CobaltFS",
    layouts: &[Layout::Spec.name(), Layout::Tool.name()],
    probe: probe::probe,
    signatures: &[Signature {
        offset: 8,
        bytes: fields::SIGNATURE,
        read_clues: |sighting| sighting.header_at(0),
    }],
    make: Some(make::make),
    is_often_secondary: false,
};
