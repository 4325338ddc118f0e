//! Striping, mirroring and parity, which md arrays and LVM's volumes share.
//!
//! A chunk is read from its first place. Whatever is missing there, be it a whole member or one bad
//! sector, is rebuilt from another copy or from parity.

mod layout;
mod losses;
mod members;
mod parity;

pub(super) use layout::Layout;
pub(super) use members::{Candidate, are_enough, assemble};

use super::device::{BlockDevice, Refusal};
use super::gaps::{GapList, moved};
use super::mapping::{Mapping, Piece, Place};
use crate::base::Span;
use crate::image::{Gap, GapCause};
use layout::Spot;

/// md's own limit for the superblock of version 1.
pub(super) const MOST_MEMBERS: u64 = 384;

/// The sizes and the layout of an array.
#[derive(Clone, Copy)]
pub(super) struct Geometry {
    pub layout: Layout,
    /// How many members it has when it is whole. At least 1.
    pub width: u64,
    /// The bytes in a chunk. At least 1.
    pub chunk_len: u64,
    /// The bytes that it uses of each member.
    pub member_len: u64,
}

/// An array, ready to be read.
pub(super) struct Array {
    geometry: Geometry,
    /// The data area of each member, by its role.
    members: Vec<Option<BlockDevice>>,
    /// False where copies and parity may be out of date, and so must not stand in for data.
    may_rebuild: bool,
}

impl Array {
    /// An array without redundancy.
    pub fn striped(members: Vec<Option<BlockDevice>>, geometry: Geometry) -> Self {
        Self {
            geometry,
            members,
            may_rebuild: false,
        }
    }

    /// Reads from one member. The gaps are at the member's offsets.
    fn read_member(&self, member: usize, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        if let Some(device) = &self.members[member] {
            return device.image().read_at(offset, buffer);
        }
        buffer.fill(0);
        vec![Gap {
            span: Span::new(offset, buffer.len() as u64),
            cause: GapCause::MissingMember,
        }]
    }

    /// Tries each further copy on what the earlier ones lack.
    fn rebuild_from_copies(&self, gap: Gap, buffer: &mut [u8]) -> Vec<Gap> {
        let mut left = vec![gap];
        let others = self.geometry.copies(gap.span.start).into_iter().skip(1);
        for Spot { member, offset } in others.filter(|it| self.members[it.member].is_some()) {
            for wanted in std::mem::take(&mut left) {
                let at = offset + (wanted.span.start - gap.span.start);
                let part = &mut buffer[wanted.span.within(gap.span.start)];
                let unread = self.read_member(member, at, part).into_iter();
                left.extend(unread.map(|gap| moved(gap, at, wanted.span.start)));
            }
        }
        left
    }
}

impl Mapping for Array {
    fn len(&self) -> u64 {
        self.geometry.len()
    }

    fn members(&self) -> Vec<&BlockDevice> {
        self.members.iter().flatten().collect()
    }

    fn piece_at(&self, offset: u64) -> Piece<'_> {
        let spot = self.geometry.first_copy(offset);
        let place = match &self.members[spot.member] {
            Some(device) => Place::On(device, spot.offset),
            None => Place::Lost(GapCause::MissingMember),
        };
        Piece {
            len: self.geometry.chunk_len - offset % self.geometry.chunk_len,
            place,
        }
    }

    fn refusal(&self) -> Option<Refusal> {
        match self.geometry.layout {
            _ if self.geometry.redundancy() == 0 => None,
            Layout::Parity { .. } => Some("it lies on RAID with parity, which would not match it"),
            _ => Some("it lies on a mirror, whose copies would differ"),
        }
    }

    fn fan_out(&self) -> u64 {
        self.members().into_iter().map(BlockDevice::fan_out).sum()
    }

    fn rebuild(&self, gap: Gap, buffer: &mut [u8]) -> Vec<Gap> {
        match self.geometry.layout {
            _ if !self.may_rebuild => vec![gap],
            Layout::Parity { .. } => parity::rebuild(self, gap, buffer),
            _ => self.rebuild_from_copies(gap, buffer),
        }
    }

    fn find_gaps(&self, gaps: &mut GapList) {
        losses::find(self, gaps);
    }

    /// Where all members hold zeros, so does the array: zeros are their own parity.
    fn next_data(&self, offset: u64) -> u64 {
        let row_start = self.geometry.row_start(offset);
        let mut nearest = None;
        for device in self.members() {
            for section in self.geometry.sections() {
                let data = device.image().next_data(section + row_start);
                if data < device.len() {
                    let in_section = data.saturating_sub(section);
                    nearest = Some(in_section.min(nearest.unwrap_or(u64::MAX)));
                }
            }
            if nearest == Some(row_start) {
                return offset;
            }
        }
        nearest.map_or(self.len(), |data| self.geometry.first_offset_near(data))
    }
}
