//! What the allocation groups say of their inodes and their space. See "Allocation Groups".
//!
//! Each group starts with four header sectors, which lead to its B+trees. `tree` walks one of
//! those. `inodes` and `space` each go through all groups, and keep what they found wrong for
//! `check`. Reading a file by its path needs neither.

mod inodes;
mod search;
mod space;
pub mod tree;

pub use inodes::{CHUNK_LEN, InodeIndex, unlinked_inodes};
pub use space::{STAGING_BIT, SpaceIndex, free_list_slots};

use super::disk::Disk;
use super::fields::agf;
use super::geometry::HeaderSector;
use super::structure::Structure;
use crate::base::Span;
use crate::model::{Problem, Report, Scope};
use crate::record::Field;
use std::ops::Range;

/// Groups after this many are not read. At the usual size they would start at 128 PiB.
pub const MOST_GROUPS: u64 = 1 << 17;

/// The groups that start inside the image.
pub fn present(disk: &Disk) -> Range<u64> {
    let in_image = disk.image.len().div_ceil(disk.geometry.group_size());
    0..disk.geometry.groups.min(in_image).min(MOST_GROUPS)
}

/// A group's header of free space or of inodes, which has passed its checks.
pub struct Header {
    pub group: u64,
    pub start: u64,
    pub bytes: Vec<u8>,
}

impl Header {
    /// Reports the header if it is not sound. No file depends on it.
    pub fn read(
        disk: &Disk,
        group: u64,
        sector: HeaderSector,
        report: &mut Report,
    ) -> Option<Self> {
        let (kind, name) = match sector {
            HeaderSector::Inodes => (Structure::InodeHeader, "AGI"),
            _ => (Structure::FreeSpaceHeader, "AGF"),
        };
        let span = disk.geometry.header_span(group, sector);
        let blocks = disk.geometry.blocks_of(group);
        // The two headers start with the same fields.
        let fits = |bytes: &[u8]| {
            [agf::VERSIONNUM, agf::SEQNO, agf::LENGTH].map(|field| field.get(bytes))
                == [1, group, blocks.end - blocks.start]
        };
        let (problem, fault) = match disk.read_sound(span, kind, group) {
            Ok(bytes) if fits(&bytes) => {
                return Some(Self {
                    group,
                    start: span.start,
                    bytes,
                });
            }
            Ok(_) => (
                Problem::HeaderInvalid,
                "has a wrong version, number or length",
            ),
            Err(flaw) => (flaw.problem(Problem::HeaderMissing), flaw.describe()),
        };
        let detail = || format!("the {name} of group {group} {fault}");
        report.add_scoped(Scope::NoFile, problem, span, detail);
        None
    }

    pub fn get(&self, field: Field) -> u64 {
        field.get(&self.bytes)
    }

    pub fn span_of(&self, field: Field) -> Span {
        field.span(self.start)
    }

    /// Whether a field holds the true count. It is reported if not.
    fn check_count(&self, field: Field, actual: u64, report: &mut Report) -> bool {
        let stated = self.get(field);
        if stated != actual {
            let name = field.name.to_ascii_lowercase();
            let group = self.group;
            let detail = || format!("{name} of group {group} is {stated}, and should be {actual}");
            report.add_scoped(
                Scope::NoFile,
                Problem::CountWrong,
                self.span_of(field),
                detail,
            );
        }
        stated == actual
    }
}
