//! Recognises APFS and HFS+.
//!
//! See `nx_superblock_t` in the Apple File System Reference, and Apple's Technical Note TN1150.

use super::utf16_label;
use crate::base::text;
use crate::field::fields;
use crate::image::Image;
use crate::model::Unsupported;
use md5::{Digest, Md5};

const HFS_HEADER_START: u64 = 1024;
const SECTOR: u64 = 512;
/// The parent of the root folder. The catalog's first key has it, with the volume's name.
const ROOT_PARENT: u64 = 1;
/// macOS makes a UUID of a volume's 64-bit id by hashing it in this name space.
const HFS_NAME_SPACE: uuid::Uuid = uuid::uuid!("b3e20f39-f292-11d6-97a4-00306543ecac");

fields! {
    mod container {
        MAGIC: 32, 4, Text;
        BLOCK_SIZE: 36, 4, Size;
        BLOCKS: 40, 8, Uint;
        UUID: 72, 16, Uuid;
    }
}

fields! {
    mod header(Big) {
        /// With the version
        SIGNATURE: 0, 4, Bytes;
        BLOCK_SIZE: 40, 4, Size;
        BLOCKS: 44, 4, Uint;
        VOLUME_ID: 104, 8, Bytes;
        /// The first extent of the catalog file
        CATALOG_START: 288, 4, Uint;
        CATALOG_BLOCKS: 292, 4, Uint;
    }
}

fields! {
    /// The header of an older HFS volume, which may be only a wrapper around an HFS+ one.
    mod wrapper(Big) {
        SIGNATURE: 0, 2, Text;
        BLOCK_SIZE: 20, 4, Size;
        FIRST_BLOCK_SECTOR: 28, 2, Uint;
        INNER_SIGNATURE: 124, 2, Text;
        INNER_START: 126, 2, Uint;
    }
}

fields! {
    mod catalog(Big) {
        /// In the header node
        FIRST_LEAF: 24, 4, Uint;
        NODE_SIZE: 32, 2, Size;
    }
}

fields! {
    /// The key of a leaf's first record.
    mod leaf(Big) {
        PARENT: 16, 4, Uint;
        NAME_LEN: 20, 2, Uint;
        NAME: 22, 510, Bytes;
    }
}

pub fn apfs(image: &Image) -> Option<Unsupported> {
    use container::*;
    let bytes = image.read(0, UUID.end())?;
    let block_size = BLOCK_SIZE.get(&bytes);
    if MAGIC.bytes(&bytes) != b"NXSB" || !block_size.is_power_of_two() {
        return None;
    }
    let advice = "macOS, `fsapfsmount` and The Sleuth Kit read it.";
    Some(Unsupported {
        uuid: text::uuid(UUID.bytes(&bytes)),
        size: BLOCKS.get(&bytes).checked_mul(block_size),
        ..Unsupported::new("apfs", "an APFS container", advice)
    })
}

pub fn hfs_plus(image: &Image) -> Option<Unsupported> {
    use header::*;
    let start = wrapped_start(image).unwrap_or(0);
    let bytes = image.read(start + HFS_HEADER_START, CATALOG_BLOCKS.end())?;
    let block_size = BLOCK_SIZE.get(&bytes);
    let is_signed = matches!(SIGNATURE.bytes(&bytes), b"H+\0\x04" | b"HX\0\x05");
    if !is_signed || !block_size.is_power_of_two() || block_size < SECTOR {
        return None;
    }
    let catalog_start = start + CATALOG_START.get(&bytes) * block_size;
    let catalog_len = CATALOG_BLOCKS.get(&bytes) * block_size;
    let advice = "macOS, Linux, 7-Zip and The Sleuth Kit read it.";
    Some(Unsupported {
        label: root_name(image, catalog_start, catalog_len).unwrap_or_default(),
        uuid: hfs_uuid(VOLUME_ID.bytes(&bytes)),
        size: Some(start + BLOCKS.get(&bytes) * block_size),
        ..Unsupported::new("hfsplus", "an HFS+ filesystem", advice)
    })
}

/// Where the HFS+ volume starts, if it is inside a wrapper.
fn wrapped_start(image: &Image) -> Option<u64> {
    use wrapper::*;
    let bytes = image.read(HFS_HEADER_START, INNER_START.end())?;
    let is_wrapper = SIGNATURE.bytes(&bytes) == b"BD" && INNER_SIGNATURE.bytes(&bytes) == b"H+";
    let first_block = FIRST_BLOCK_SECTOR.get(&bytes) * SECTOR;
    is_wrapper.then(|| first_block + INNER_START.get(&bytes) * BLOCK_SIZE.get(&bytes))
}

/// The volume's name, if the catalog's first leaf lies in its first extent.
fn root_name(image: &Image, catalog_start: u64, catalog_len: u64) -> Option<Vec<u8>> {
    let head = image.read(catalog_start, catalog::NODE_SIZE.end())?;
    let leaf_offset = catalog::FIRST_LEAF.get(&head) * catalog::NODE_SIZE.get(&head);
    if leaf_offset >= catalog_len {
        return None;
    }
    let node = image.read(catalog_start.checked_add(leaf_offset)?, leaf::NAME.end())?;
    let name_len = 2 * leaf::NAME_LEN.get(&node) as usize;
    let name = leaf::NAME.bytes(&node).get(..name_len)?;
    (leaf::PARENT.get(&node) == ROOT_PARENT).then(|| utf16_label(name, u16::from_be_bytes))
}

fn hfs_uuid(volume_id: &[u8]) -> Option<String> {
    if volume_id.iter().all(|&byte| byte == 0) {
        return None;
    }
    let hash = Md5::digest([HFS_NAME_SPACE.as_bytes(), volume_id].concat());
    let uuid = uuid::Builder::from_md5_bytes(hash.into()).into_uuid();
    Some(uuid.to_string())
}
