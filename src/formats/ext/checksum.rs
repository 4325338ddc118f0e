//! Every checksum outside the journal. Checking and editing both ask here what a record's checksum should be.

use super::fields::*;
use super::geometry::ExtGeometry;
use super::index::Level;
use crate::model::Node;
use crate::record::Field;

/// The checksum that a record should have, and where in the record it goes.
#[derive(Clone, Copy)]
pub struct Checksum {
    pub field: Field,
    high: Option<Field>,
    value: u64,
}

impl Checksum {
    /// As many bits of `value` count as the fields have room for.
    pub fn new(field: Field, value: u32) -> Self {
        Self {
            field,
            high: None,
            value: value.into(),
        }
    }

    fn with_high(self, high: Field, is_there: bool) -> Self {
        Self {
            high: is_there.then_some(high),
            ..self
        }
    }

    fn parts(self) -> impl Iterator<Item = (Field, u64)> {
        let high = self
            .high
            .map(|high| (high, self.value >> (8 * self.field.width)));
        [(self.field, self.value & self.field.max())]
            .into_iter()
            .chain(high)
    }

    #[inline]
    pub fn holds(self, record: &[u8]) -> bool {
        self.parts().all(|(field, due)| field.get(record) == due)
    }

    pub fn apply(self, record: &mut [u8]) {
        self.parts().for_each(|(field, due)| field.put(record, due));
    }
}

/// CRC-32C as the kernel chains it: nothing is inverted on the way in or out.
#[inline]
pub fn crc(seed: u32, bytes: &[u8]) -> u32 {
    !crc32c::crc32c_append(!seed, bytes)
}

/// The seal of a record whose checksum covers all of it, with zeros in the checksum's own place.
pub fn over_whole_record(seed: u32, record: &[u8], field: Field) -> Checksum {
    let before = crc(seed, &record[..field.offset.min(record.len())]);
    Checksum::new(
        field,
        crc(
            crc(before, &[0; 4][..field.width]),
            record.get(field.end()..).unwrap_or_default(),
        ),
    )
}

/// The seal of a record whose checksum covers its first `len` bytes.
fn over_start(seed: u32, record: &[u8], len: usize, field: Field) -> Option<Checksum> {
    (field.end() <= record.len()).then(|| Checksum::new(field, crc(seed, &record[..len])))
}

fn crc16(seed: u16, bytes: &[u8]) -> u16 {
    let step = |sum: u16, _| (sum >> 1) ^ if sum & 1 == 0 { 0 } else { 0xa001 };
    bytes
        .iter()
        .fold(seed, |sum, &byte| (0..8).fold(sum ^ u16::from(byte), step))
}

/// What the volume's checksums start from. Attribute values in inodes use it even without metadata_csum.
pub fn base_seed(raw: &[u8]) -> u32 {
    match superblock::FEATURE_INCOMPAT.get(raw) & incompat::CSUM_SEED {
        0 => crc(!0, superblock::UUID.bytes(raw)),
        _ => superblock::CHECKSUM_SEED.get(raw) as u32,
    }
}

pub fn volume_seed(raw: &[u8]) -> Option<u32> {
    (superblock::FEATURE_RO_COMPAT.get(raw) & ro_compat::METADATA_CSUM != 0).then(|| base_seed(raw))
}

/// What the checksums of an inode and of its blocks start from, if the volume has checksums.
#[inline]
pub fn node_seed(geometry: &ExtGeometry, node: &Node) -> Option<u32> {
    Some(crc(
        geometry.seed?,
        &(node.id.0 | inode::GENERATION.get(&node.raw) << 32).to_le_bytes(),
    ))
}

pub fn superblock(raw: &[u8]) -> Option<Checksum> {
    volume_seed(raw)
        .and_then(|_| over_start(!0, raw, superblock::CHECKSUM.offset, superblock::CHECKSUM))
}

pub fn descriptor(geometry: &ExtGeometry, group: u64, raw: &[u8]) -> Option<Checksum> {
    let (number, field) = ((group as u32).to_le_bytes(), descriptor::CHECKSUM);
    match geometry.seed {
        Some(seed) => Some(over_whole_record(crc(seed, &number), raw, field)),
        None if geometry.seals_descriptors() => {
            let parts = [
                superblock::UUID.bytes(&geometry.raw),
                &number,
                raw.get(..field.offset)?,
                raw.get(field.end()..)?,
            ];
            Some(Checksum::new(
                field,
                parts.into_iter().fold(!0, crc16).into(),
            ))
        }
        None => None,
    }
}

/// A bitmap's seal goes in its group's descriptor. `bits` is how many a full group has.
pub fn bitmap(
    geometry: &ExtGeometry,
    bytes: &[u8],
    bits: u64,
    Split(low, high): Split,
) -> Option<Checksum> {
    let seal = Checksum::new(low, crc(geometry.seed?, bytes.get(..bits as usize / 8)?));
    Some(seal.with_high(high, high.end() as u64 <= geometry.descriptor_size))
}

#[inline]
pub fn inode(seed: u32, raw: &[u8]) -> Checksum {
    /// An inode of the usual length takes one pass, over a copy on the stack.
    const HEAD: usize = 256;
    let (head, rest) = raw.split_at(raw.len().min(HEAD));
    let has_high = super::inode::has_field(raw, inode::CHECKSUM_HI);
    let mut copy = [0; HEAD];
    copy[..head.len()].copy_from_slice(head);
    inode::CHECKSUM.put(&mut copy, 0);
    if has_high {
        inode::CHECKSUM_HI.put(&mut copy, 0);
    }
    let sum = crc(seed, &copy[..head.len()]);
    Checksum::new(
        inode::CHECKSUM,
        if rest.is_empty() { sum } else { crc(sum, rest) },
    )
    .with_high(inode::CHECKSUM_HI, has_high)
}

pub fn extent_node(seed: u32, block: &[u8]) -> Option<Checksum> {
    let len = EXTENT_LEN * (1 + extent_header::MAX.get(block) as usize);
    over_start(seed, block, len, extent_tail::CHECKSUM.shifted(len))
}

/// `None` if the block has no place for a checksum.
pub fn directory_block(seed: u32, block: &[u8]) -> Option<Checksum> {
    // The root of an index may still end in the tail that it had as a plain block.
    let Some(level) = Level::of(block) else {
        let start = super::directory::tail_of(block)?;
        return over_start(seed, block, start, entry_tail::CHECKSUM.shifted(start));
    };
    let tail = block.get(level.tail()..level.tail() + INDEX_ENTRY_LEN)?;
    let seal = over_whole_record(
        crc(seed, block.get(..level.end())?),
        tail,
        index_tail::CHECKSUM,
    );
    Some(Checksum {
        field: seal.field.shifted(level.tail()),
        ..seal
    })
}

pub fn attribute_block(geometry: &ExtGeometry, number: u64, block: &[u8]) -> Option<Checksum> {
    Some(over_whole_record(
        crc(geometry.seed?, &number.to_le_bytes()),
        block,
        attribute_header::CHECKSUM,
    ))
}

pub fn orphan_block(seed: u32, number: u64, block: &[u8]) -> Option<Checksum> {
    let len = block.len().checked_sub(ORPHAN_TAIL_LEN)?;
    over_start(
        crc(seed, &number.to_le_bytes()),
        block,
        len,
        orphan_tail::CHECKSUM.shifted(len),
    )
}

pub fn mount_guard(geometry: &ExtGeometry, block: &[u8]) -> Option<Checksum> {
    over_start(geometry.seed?, block, mmp::CHECKSUM.offset, mmp::CHECKSUM)
}
