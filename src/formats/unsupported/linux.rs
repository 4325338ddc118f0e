//! Recognises btrfs, F2FS, EROFS, squashfs and swap space.
//!
//! The structures are in the Linux sources: `btrfs_super_block`, `f2fs_super_block`,
//! `erofs_super_block`, `squashfs_super_block` and `swap_header`.

use super::utf16_label;
use crate::base::text;
use crate::field::{Order, fields};
use crate::image::Image;
use crate::model::Unsupported;

const BTRFS_START: u64 = 0x1_0000;
/// F2FS, EROFS and swap space leave this much for boot code.
const AFTER_BOOT_CODE: u64 = 1024;
const F2FS_MAGIC: u64 = 0xf2f5_2010;
const EROFS_MAGIC: u64 = 0xe0f5_e1e2;
/// The base-2 logarithms of the block sizes that F2FS and EROFS can have.
const BLOCK_BITS: std::ops::RangeInclusive<u64> = 9..=16;
/// A swap signature ends the first page, whose size depends on the machine.
const PAGE_SIZES: [u64; 5] = [4 << 10, 8 << 10, 16 << 10, 32 << 10, 64 << 10];
const SWAP_SIGNATURE_LEN: usize = 10;

fields! {
    mod btrfs_header {
        UUID: 0x20, 16, Uuid;
        OWN_OFFSET: 0x30, 8, Hex;
        MAGIC: 0x40, 8, Text;
        DEVICE_SIZE: 0xd1, 8, Size;
        LABEL: 0x12b, 256, Text;
    }
}

fields! {
    mod f2fs_header {
        MAGIC: 0, 4, Hex;
        BLOCK_BITS: 16, 4, Uint;
        BLOCKS: 36, 8, Uint;
        UUID: 108, 16, Uuid;
        LABEL: 124, 1024, Utf16;
    }
}

fields! {
    mod erofs_header {
        MAGIC: 0, 4, Hex;
        BLOCK_BITS: 12, 1, Uint;
        BLOCKS: 36, 4, Uint;
        UUID: 48, 16, Uuid;
        LABEL: 64, 16, Text;
    }
}

fields! {
    mod squashfs_header {
        MAGIC: 0, 4, Text;
        VERSION: 28, 2, Uint;
        /// Only version 4 has it here
        SIZE: 40, 8, Size;
    }
}

fields! {
    mod swap_header {
        VERSION: 0, 4, Uint;
        LAST_PAGE: 4, 4, Uint;
        UUID: 12, 16, Uuid;
        LABEL: 28, 16, Text;
    }
}

pub fn btrfs(image: &Image) -> Option<Unsupported> {
    use btrfs_header::*;
    let header = image.read(BTRFS_START, LABEL.end())?;
    if MAGIC.bytes(&header) != b"_BHRfS_M" || OWN_OFFSET.get(&header) != BTRFS_START {
        return None;
    }
    let advice = "`btrfs restore` copies its files out without mounting it.";
    Some(Unsupported {
        label: LABEL.text(&header).into(),
        uuid: text::uuid(UUID.bytes(&header)),
        size: Some(DEVICE_SIZE.get(&header)),
        ..Unsupported::new("btrfs", "a btrfs filesystem", advice)
    })
}

pub fn f2fs(image: &Image) -> Option<Unsupported> {
    use f2fs_header::{BLOCKS, LABEL, MAGIC, UUID};
    let header = image.read(AFTER_BOOT_CODE, LABEL.end())?;
    let block_bits = f2fs_header::BLOCK_BITS.get(&header);
    if MAGIC.get(&header) != F2FS_MAGIC || !BLOCK_BITS.contains(&block_bits) {
        return None;
    }
    let advice = "Linux reads it with `mount -o ro,norecovery`.";
    Some(Unsupported {
        label: utf16_label(LABEL.bytes(&header), u16::from_le_bytes),
        uuid: text::uuid(UUID.bytes(&header)),
        size: BLOCKS.get(&header).checked_mul(1 << block_bits),
        ..Unsupported::new("f2fs", "an F2FS filesystem", advice)
    })
}

pub fn erofs(image: &Image) -> Option<Unsupported> {
    use erofs_header::{BLOCKS, LABEL, MAGIC, UUID};
    let header = image.read(AFTER_BOOT_CODE, LABEL.end())?;
    let block_bits = erofs_header::BLOCK_BITS.get(&header);
    if MAGIC.get(&header) != EROFS_MAGIC || !BLOCK_BITS.contains(&block_bits) {
        return None;
    }
    let advice = "`fsck.erofs --extract=FOLDER` copies its files out.";
    Some(Unsupported {
        label: LABEL.text(&header).into(),
        uuid: text::uuid(UUID.bytes(&header)),
        size: Some(BLOCKS.get(&header) << block_bits),
        ..Unsupported::new("erofs", "an EROFS filesystem", advice)
    })
}

pub fn squashfs(image: &Image) -> Option<Unsupported> {
    use squashfs_header::*;
    let header = image.read(0, SIZE.end())?;
    let version = match MAGIC.bytes(&header) {
        b"hsqs" => VERSION.get(&header),
        b"sqsh" => VERSION.ordered(Order::Big).get(&header),
        _ => return None,
    };
    let advice = "`unsquashfs` copies its files out.";
    (1..=4).contains(&version).then(|| Unsupported {
        size: (version == 4).then(|| SIZE.get(&header)),
        ..Unsupported::new("squashfs", "a squashfs filesystem", advice)
    })
}

/// Hibernation replaces the signature, and leaves the rest of the header.
pub fn swap(image: &Image) -> Option<Unsupported> {
    use swap_header::*;
    let header = image.read(AFTER_BOOT_CODE, LABEL.end())?;
    // The numbers are in the machine's byte order.
    let order = [Order::Little, Order::Big]
        .into_iter()
        .find(|&order| VERSION.ordered(order).get(&header) == 1)?;
    let (page_size, id, name) = PAGE_SIZES.into_iter().find_map(|page_size| {
        let signature = image.read_array(page_size - SWAP_SIGNATURE_LEN as u64)?;
        match &signature {
            b"SWAPSPACE2" => Some((page_size, "swap", "Linux swap space")),
            b"S1SUSPEND\0" | b"S2SUSPEND\0" | b"ULSUSPEND\0" | b"LINHIB0001" => {
                Some((page_size, "swsuspend", "the memory of a hibernated Linux"))
            }
            _ => None,
        }
    })?;
    Some(Unsupported {
        label: LABEL.text(&header).into(),
        uuid: text::uuid(UUID.bytes(&header)),
        size: Some((LAST_PAGE.ordered(order).get(&header) + 1) * page_size),
        ..Unsupported::new(id, name, "It holds pages of memory, and no files.")
    })
}
