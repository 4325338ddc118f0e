//! Finds cfs2 by its header. That has no signature, but its four counts are eight bytes long and
//! never use the high ones.

use super::fields::superblock;
use super::geometry::LARGEST_COUNT;
use crate::formats::shared::sections::HEADER;
use crate::formats::shared::table::is_zeros;
use crate::image::{Clue, Sighting, Signature};
use crate::record::{Field, Order};

/// Where the highest bytes of the first count are, in each byte order.
const HIGH_BYTES_LITTLE: usize = superblock::INODES.offset + 6;
const HIGH_BYTES_BIG: usize = superblock::INODES.offset;

pub const SIGNATURES: &[Signature] = &[
    Signature {
        offset: HIGH_BYTES_LITTLE,
        bytes: &[0, 0],
        read_clues: |sighting| of_header(sighting, Order::Little),
    },
    Signature {
        offset: HIGH_BYTES_BIG,
        bytes: &[0, 0],
        read_clues: |sighting| of_header(sighting, Order::Big),
    },
];

fn of_header(sighting: &Sighting, order: Order) -> Vec<Clue> {
    let get = |field: Field| field.ordered(order).get(sighting.sector);
    let is_use_of = |used, total| {
        let total = get(total);
        total <= LARGEST_COUNT && (1..=total).contains(&get(used))
    };
    let is_header = is_use_of(superblock::USED_INODES, superblock::INODES)
        && is_use_of(superblock::USED_BLOCKS, superblock::BLOCKS)
        && is_zeros(superblock::UNUSED.bytes(sighting.sector));
    if !is_header {
        return Vec::new();
    }
    sighting.header_at(HEADER.start)
}
