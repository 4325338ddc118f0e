//! Every checksum outside the journal.
//!
//! Each function takes a structure's bytes and returns the [`Checksum`] that they should have, or
//! `None` if the volume or the structure has none. Checking compares it with what is stored, and
//! editing stores it. See "Checksums" in `checksums.rst`.

use super::directory::{DxNode, dir_entry_tail_start};
use super::fields::*;
use super::geometry::ExtGeometry;
use super::inode::has_field;
use crate::model::Node;
use crate::record::Field;

/// CRC-16/ARC's polynomial, with its bits reversed.
const CRC16_POLYNOMIAL: u16 = 0xa001;

/// The checksum that a record should have, and where in the record it goes.
#[derive(Clone, Copy)]
pub struct Checksum {
    /// Holds the low bits.
    pub field: Field,
    /// Holds the bits above those, in a record that is long enough.
    high_field: Option<Field>,
    value: u64,
}

impl Checksum {
    /// Only as many low bits of `value` count as `field` has room for.
    pub fn new(field: Field, value: u32) -> Self {
        Self {
            field,
            high_field: None,
            value: value.into(),
        }
    }

    pub fn value(self) -> u64 {
        self.value
    }

    /// Each field, with the bits of the value that go in it.
    fn parts(self) -> impl Iterator<Item = (Field, u64)> {
        let low = (self.field, self.value & self.field.max());
        let high = self
            .high_field
            .map(|field| (field, self.value >> (8 * self.field.width)));
        std::iter::once(low).chain(high)
    }

    /// Whether `record` stores this checksum.
    #[inline]
    pub fn holds(self, record: &[u8]) -> bool {
        self.parts().all(|(field, bits)| field.get(record) == bits)
    }

    /// Stores this checksum in `record`.
    pub fn apply(self, record: &mut [u8]) {
        for (field, bits) in self.parts() {
            field.put(record, bits);
        }
    }
}

/// Whether `record` should store a checksum, and stores another.
#[inline]
pub fn fails(expected: Option<Checksum>, record: &[u8]) -> bool {
    expected.is_some_and(|checksum| !checksum.holds(record))
}

/// CRC-32C as the kernel chains it: nothing is inverted on the way in or out.
#[inline]
pub fn crc(seed: u32, bytes: &[u8]) -> u32 {
    !crc32c::crc32c_append(!seed, bytes)
}

fn crc16(seed: u16, bytes: &[u8]) -> u16 {
    let mut sum = seed;
    for &byte in bytes {
        sum ^= u16::from(byte);
        for _ in 0..8 {
            let feedback = if sum & 1 == 0 { 0 } else { CRC16_POLYNOMIAL };
            sum = (sum >> 1) ^ feedback;
        }
    }
    sum
}

/// The checksum of all of a record, with zeros in place of the checksum's own `field`.
pub fn over_whole_record(seed: u32, record: &[u8], field: Field) -> Checksum {
    let before = &record[..field.offset.min(record.len())];
    let zeros = &[0; 4][..field.width];
    let after = record.get(field.end()..).unwrap_or_default();
    let sum = crc(seed, before);
    let sum = crc(sum, zeros);
    Checksum::new(field, crc(sum, after))
}

/// The checksum of the first `len` bytes of a record. `None` if `field` lies outside the record.
fn over_prefix(seed: u32, record: &[u8], len: usize, field: Field) -> Option<Checksum> {
    (field.end() <= record.len()).then(|| Checksum::new(field, crc(seed, &record[..len])))
}

/// The seed that a superblock gives, even without metadata_csum: attribute values in inodes of
/// their own always have a checksum.
pub fn base_seed(raw: &[u8]) -> u32 {
    if superblock::FEATURE_INCOMPAT.get(raw) & incompat::CSUM_SEED == 0 {
        crc(!0, superblock::UUID.bytes(raw))
    } else {
        superblock::CHECKSUM_SEED.get(raw) as u32
    }
}

/// What the volume's checksums start from, if the superblock `raw` has metadata_csum.
pub fn volume_seed(raw: &[u8]) -> Option<u32> {
    let has_checksums = superblock::FEATURE_RO_COMPAT.get(raw) & ro_compat::METADATA_CSUM != 0;
    has_checksums.then(|| base_seed(raw))
}

/// What the checksums of an inode and of its blocks start from, if the volume has checksums.
#[inline]
pub fn inode_seed(geometry: &ExtGeometry, node: &Node) -> Option<u32> {
    let volume_seed = geometry.checksum_seed?;
    // Two 32-bit numbers, joined so that one pass covers both.
    let number_and_generation = node.id.0 | (inode::GENERATION.get(&node.raw) << 32);
    Some(crc(volume_seed, &number_and_generation.to_le_bytes()))
}

/// The superblock holds the seed, so its own checksum does not start from that.
pub fn superblock(raw: &[u8]) -> Option<Checksum> {
    volume_seed(raw)?;
    over_prefix(!0, raw, superblock::CHECKSUM.offset, superblock::CHECKSUM)
}

/// A group descriptor has a CRC-32C under metadata_csum, and a CRC-16 under the older uninit_bg.
pub fn descriptor(geometry: &ExtGeometry, group: u64, raw: &[u8]) -> Option<Checksum> {
    let number = (group as u32).to_le_bytes();
    let field = group_desc::CHECKSUM;
    if let Some(seed) = geometry.checksum_seed {
        return Some(over_whole_record(crc(seed, &number), raw, field));
    }
    if !geometry.has_descriptor_checksums() {
        return None;
    }
    let parts = [
        geometry.uuid(),
        &number,
        raw.get(..field.offset)?,
        raw.get(field.end()..)?,
    ];
    let sum = parts.into_iter().fold(!0, crc16);
    Some(Checksum::new(field, sum.into()))
}

/// A bitmap's checksum goes in `fields` of its group's descriptor. `bits` is how many a full
/// group has.
pub fn bitmap(geometry: &ExtGeometry, bytes: &[u8], bits: u64, fields: Split) -> Option<Checksum> {
    let Split(low, high) = fields;
    let sum = crc(geometry.checksum_seed?, bytes.get(..bits as usize / 8)?);
    let has_high = high.end() as u64 <= geometry.descriptor_size;
    Some(Checksum {
        high_field: has_high.then_some(high),
        ..Checksum::new(low, sum)
    })
}

/// Covers the whole inode, with zeros in place of the checksum. `seed` is its [`inode_seed`].
#[inline]
pub fn inode(seed: u32, raw: &[u8]) -> Checksum {
    /// This much is copied to the stack, so that an inode of the usual length takes one pass.
    const HEAD_LEN: usize = 256;
    let (head, rest) = raw.split_at(raw.len().min(HEAD_LEN));
    let high_field = has_field(raw, inode::CHECKSUM_HI).then_some(inode::CHECKSUM_HI);
    let mut copy = [0; HEAD_LEN];
    copy[..head.len()].copy_from_slice(head);
    inode::CHECKSUM.put(&mut copy, 0);
    if high_field.is_some() {
        inode::CHECKSUM_HI.put(&mut copy, 0);
    }
    let mut sum = crc(seed, &copy[..head.len()]);
    if !rest.is_empty() {
        sum = crc(sum, rest);
    }
    Checksum {
        high_field,
        ..Checksum::new(inode::CHECKSUM, sum)
    }
}

/// The offset of the tail in a block of an extent tree: after the last entry that would fit.
pub fn extent_tail_start(block: &[u8]) -> usize {
    EXTENT_LEN * (1 + extent_header::MAX.get(block) as usize)
}

/// For a block of an extent tree. `seed` is the file's [`inode_seed`].
pub fn extent_node(seed: u32, block: &[u8]) -> Option<Checksum> {
    let tail = extent_tail_start(block);
    over_prefix(seed, block, tail, extent_tail::CHECKSUM.shifted(tail))
}

/// For a block of entries or a node of a hash tree. `None` if it has no place for a checksum.
pub fn directory_block(seed: u32, block: &[u8]) -> Option<Checksum> {
    // The root of a hash tree may still end in the tail that it had as a block of entries, so
    // the test for a node comes first.
    let Some(node) = DxNode::parse(block) else {
        let tail = dir_entry_tail_start(block)?;
        return over_prefix(seed, block, tail, dir_entry_tail::CHECKSUM.shifted(tail));
    };
    let tail = block.get(node.tail_start()..node.tail_start() + DX_ENTRY_LEN)?;
    let sum = crc(seed, block.get(..node.entries_end())?);
    Some(Checksum {
        field: dx_tail::CHECKSUM.shifted(node.tail_start()),
        ..over_whole_record(sum, tail, dx_tail::CHECKSUM)
    })
}

/// Inodes may share a block of attributes, so its checksum depends on its `number` instead.
pub fn attribute_block(geometry: &ExtGeometry, number: u64, block: &[u8]) -> Option<Checksum> {
    let seed = crc(geometry.checksum_seed?, &number.to_le_bytes());
    Some(over_whole_record(seed, block, xattr_header::CHECKSUM))
}

/// For the block of the orphan file that lies at block `number` of the volume.
pub fn orphan_block(seed: u32, number: u64, block: &[u8]) -> Option<Checksum> {
    let tail = block.len().checked_sub(ORPHAN_TAIL_LEN)?;
    let seed = crc(seed, &number.to_le_bytes());
    over_prefix(seed, block, tail, orphan_tail::CHECKSUM.shifted(tail))
}

/// For the block of multiple mount protection.
pub fn mmp_block(geometry: &ExtGeometry, block: &[u8]) -> Option<Checksum> {
    over_prefix(
        geometry.checksum_seed?,
        block,
        mmp::CHECKSUM.offset,
        mmp::CHECKSUM,
    )
}
