//! Where each chunk of an array lies on its members.
//!
//! The manual page md(4) describes the levels, and draws the layouts of RAID 10. The numbers of the
//! parity layouts are the `ALGORITHM_` constants in Linux's `drivers/md/raid5.h`.

use super::{Geometry, MOST_MEMBERS};

/// How chunks are spread over the members.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::stack) enum Layout {
    /// RAID 0.
    Striped,
    /// RAID 1.
    Mirror,
    /// RAID 4, 5 and 6, with `count` chunks of parity in each stripe.
    Parity { count: u64, rotation: Rotation },
    /// RAID 10. Each chunk is on `near` neighbouring members, and all that is repeated `far` times:
    /// in the next row if `is_offset`, or else in the next section of the members.
    Copies {
        near: u64,
        far: u64,
        is_offset: bool,
    },
}

/// How parity moves from stripe to stripe. "Left" starts on the last member and moves down. In a
/// symmetric layout the data starts after the parity; in an asymmetric one, on the first member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::stack) enum Rotation {
    LeftAsymmetric,
    RightAsymmetric,
    LeftSymmetric,
    RightSymmetric,
    ParityFirst,
    ParityLast,
    /// As `RightAsymmetric`, but Q weighs each chunk by its member's number. LVM's RAID 6 is so.
    ZeroRestart,
}

/// A place on a member.
#[derive(Clone, Copy)]
pub(super) struct Spot {
    pub member: usize,
    pub offset: u64,
}

/// The roles of the members in one stripe with parity.
pub(super) struct Stripe {
    /// The member with the XOR of the data.
    pub p: usize,
    /// In RAID 6, the member with the Reed-Solomon syndrome.
    pub q: Option<usize>,
    width: usize,
    rotation: Rotation,
}

impl Layout {
    /// The layout that md's numbers stand for. The error is a clause.
    pub fn of(level: i64, layout: u64) -> Result<Self, String> {
        let rotation = match (level, layout) {
            (0, _) => return Ok(Self::Striped),
            (1, _) => return Ok(Self::Mirror),
            (10, ..0x2_0000) => {
                return Ok(Self::Copies {
                    near: layout & 0xff,
                    far: layout >> 8 & 0xff,
                    is_offset: layout >> 16 == 1,
                });
            }
            (4, _) | (5 | 6, 5) => Rotation::ParityLast,
            (5 | 6, 0) => Rotation::LeftAsymmetric,
            (5 | 6, 1) => Rotation::RightAsymmetric,
            (5 | 6, 2) => Rotation::LeftSymmetric,
            (5 | 6, 3) => Rotation::RightSymmetric,
            (5 | 6, 4) => Rotation::ParityFirst,
            (6, 8) => Rotation::ZeroRestart,
            (5 | 6 | 10, _) => {
                return Err(format!(
                    "inodium does not read layout {layout} of RAID {level}"
                ));
            }
            _ => return Err(format!("inodium does not read RAID level {level}")),
        };
        let count = if level == 6 { 2 } else { 1 };
        Ok(Self::Parity { count, rotation })
    }
}

impl Geometry {
    /// Fails, with a clause, for numbers that no array can have.
    pub fn new(
        layout: Layout,
        width: u64,
        chunk_len: u64,
        member_len: u64,
    ) -> Result<Self, String> {
        let fits = match layout {
            Layout::Striped | Layout::Mirror => width >= 1,
            // GF(256) has 255 different weights.
            Layout::Parity { count, .. } => width > count && (count == 1 || width <= 255),
            Layout::Copies { near, far, .. } => (1..=width).contains(&(near * far)),
        };
        if !fits || width > MOST_MEMBERS {
            return Err(format!("its layout cannot have {width} members"));
        }
        // A mirror is one chunk.
        let chunk_len = if layout == Layout::Mirror {
            member_len
        } else {
            chunk_len
        };
        let is_too_long = member_len.checked_mul(4 * width).is_none();
        if chunk_len == 0 || chunk_len > member_len || is_too_long {
            return Err(format!(
                "members of {member_len} bytes with chunks of {chunk_len} make no array"
            ));
        }
        Ok(Self {
            layout,
            width,
            chunk_len,
            member_len,
        })
    }

    pub(super) fn len(&self) -> u64 {
        let rows = self.member_len / self.chunk_len;
        let chunks = match self.layout {
            Layout::Copies { near, far, .. } => rows / far * self.width / near,
            _ => rows.saturating_mul(self.data_width()),
        };
        chunks.saturating_mul(self.chunk_len)
    }

    /// How many members it can lose, whichever they are.
    pub(super) fn redundancy(&self) -> u64 {
        match self.layout {
            Layout::Copies { near, far, .. } => near * far - 1,
            _ => self.width - self.data_width(),
        }
    }

    /// How many different chunks of data a row holds. Not for RAID 10.
    fn data_width(&self) -> u64 {
        match self.layout {
            Layout::Mirror => 1,
            Layout::Parity { count, .. } => self.width - count,
            Layout::Striped | Layout::Copies { .. } => self.width,
        }
    }

    /// Whether all data can be had from the members for which `is_present` holds.
    pub(super) fn survives_with(&self, is_present: impl Fn(usize) -> bool) -> bool {
        if let Layout::Copies { .. } = self.layout {
            // The pattern repeats after as many chunks as there are members.
            return (0..self.width).all(|chunk| {
                let copies = self.copies(chunk * self.chunk_len);
                copies.iter().any(|copy| is_present(copy.member))
            });
        }
        let missing = (0..self.width as usize).filter(|&member| !is_present(member));
        missing.count() as u64 <= self.redundancy()
    }

    /// Where the array's byte at `offset` is read from while nothing is missing.
    pub(super) fn first_copy(&self, offset: u64) -> Spot {
        let chunk = offset / self.chunk_len;
        let (member, row) = match self.layout {
            Layout::Striped | Layout::Mirror => {
                (chunk % self.data_width(), chunk / self.data_width())
            }
            Layout::Parity { .. } => {
                let member = self.stripe(offset).data_member(chunk % self.data_width());
                (member, chunk / self.data_width())
            }
            Layout::Copies { near, .. } => {
                let slot = chunk * near;
                (slot % self.width, slot / self.width * self.row_height())
            }
        };
        Spot {
            member: member as usize,
            offset: row * self.chunk_len + offset % self.chunk_len,
        }
    }

    /// Every place that holds the array's byte at `offset`, the first copy first.
    pub(super) fn copies(&self, offset: u64) -> Vec<Spot> {
        let first = self.first_copy(offset);
        let width = self.width as usize;
        match self.layout {
            Layout::Striped | Layout::Parity { .. } => vec![first],
            Layout::Mirror => (0..width).map(|member| Spot { member, ..first }).collect(),
            Layout::Copies { near, far, .. } => {
                let mut copies = Vec::new();
                for slot in first.member..first.member + near as usize {
                    let start = first.offset + (slot / width) as u64 * self.chunk_len;
                    copies.extend((0..far).map(|repeat| Spot {
                        member: (slot + (repeat * near) as usize) % width,
                        offset: start + repeat * self.stride(),
                    }));
                }
                copies
            }
        }
    }

    /// How many chunks of each member lie between one row of first copies and the next.
    fn row_height(&self) -> u64 {
        match self.layout {
            Layout::Copies { far, is_offset, .. } if is_offset => far,
            _ => 1,
        }
    }

    /// In RAID 10, the bytes on a member between one far or offset copy and the next.
    fn stride(&self) -> u64 {
        match self.layout {
            Layout::Copies {
                near,
                far,
                is_offset: false,
            } => {
                let stored_chunks = self.len() / self.chunk_len * near * far;
                stored_chunks.div_ceil(self.width) / far * self.chunk_len
            }
            _ => self.chunk_len,
        }
    }

    /// The offsets on each member at which the array starts. Only far copies make it several.
    pub(super) fn sections(&self) -> impl Iterator<Item = u64> {
        let count = match self.layout {
            Layout::Copies { far, is_offset, .. } if !is_offset => far,
            _ => 1,
        };
        (0..count).map(|section| section * self.stride())
    }

    /// The lowest offset on any member that bears on the array's bytes from `offset` on.
    pub(super) fn row_start(&self, offset: u64) -> u64 {
        match self.layout {
            Layout::Mirror => offset,
            _ => self.first_copy(offset).offset - offset % self.chunk_len,
        }
    }

    /// An offset in the array before which nothing is stored at or after `member_offset`.
    pub(super) fn first_offset_near(&self, member_offset: u64) -> u64 {
        let row = member_offset.min(self.member_len) / self.chunk_len;
        let chunk = match self.layout {
            Layout::Mirror => return member_offset,
            // A near copy can lie one row below the first.
            Layout::Copies { near, .. } => {
                row.saturating_sub(1) / self.row_height() * self.width / near
            }
            _ => row.saturating_mul(self.data_width()),
        };
        chunk.saturating_mul(self.chunk_len)
    }

    /// The stripe that holds the array's byte at `offset`. Only for layouts with parity.
    pub(super) fn stripe(&self, offset: u64) -> Stripe {
        let Layout::Parity { count, rotation } = self.layout else {
            unreachable!("only layouts with parity have stripes of it");
        };
        let turn = offset / self.chunk_len / self.data_width() % self.width;
        let p = match rotation {
            Rotation::LeftAsymmetric | Rotation::LeftSymmetric => self.width - 1 - turn,
            Rotation::RightAsymmetric | Rotation::RightSymmetric | Rotation::ZeroRestart => turn,
            Rotation::ParityFirst => 0,
            Rotation::ParityLast => self.data_width(),
        };
        Stripe {
            p: p as usize,
            q: (count == 2).then_some(((p + 1) % self.width) as usize),
            width: self.width as usize,
            rotation,
        }
    }
}

impl Stripe {
    /// The member that holds the stripe's chunk of data number `index`.
    fn data_member(&self, index: u64) -> u64 {
        let (p, width) = (self.p as u64, self.width as u64);
        let count = 1 + u64::from(self.q.is_some());
        match self.rotation {
            Rotation::LeftSymmetric | Rotation::RightSymmetric => (p + count + index) % width,
            // Q has wrapped round to the first member.
            _ if self.q == Some(0) => index + 1,
            _ if index >= p => index + count,
            _ => index,
        }
    }

    pub fn holds_data(&self, member: usize) -> bool {
        member != self.p && Some(member) != self.q
    }

    /// The power of 2 by which Q weighs a member's data. Members count from the one after Q.
    pub fn exponent(&self, member: usize) -> usize {
        match self.q {
            Some(q) if self.rotation != Rotation::ZeroRestart => {
                (member + self.width - q - 1) % self.width
            }
            _ => member,
        }
    }
}
