//! Recognises BitLocker volumes, and the dynamic disks of the Logical Disk Manager (LDM).
//!
//! Microsoft specifies neither. See libbde's description of BitLocker, and `block/partitions/ldm.c`
//! in the Linux sources.

use crate::base::Span;
use crate::field::fields;
use crate::image::Image;
use crate::model::Unsupported;
use uuid::Uuid;

pub const BITLOCKER: &str = "bitlocker";
pub const LDM: &str = "ldm";

const FVE_SIGNATURE: &[u8] = b"-FVE-FS-";
/// Marks a boot sector as BitLocker's.
const FVE_GUID: Uuid = uuid::uuid!("4967d63b-2e29-4ad8-8399-f6a339e3d001");

const SECTOR: u64 = 512;
/// A disk with an MBR has its private header here. With a GPT it ends the metadata partition.
const PRIVATE_HEADER_SECTOR: u64 = 6;

fields! {
    mod boot {
        OEM_NAME: 3, 8, Text;
        METADATA: 176, 8, Hex;
        TO_GO_GUID: 424, 16, Uuid;
        TO_GO_METADATA: 440, 8, Hex;
    }
}

fields! {
    mod metadata {
        SIGNATURE: 0, 8, Text;
        VOLUME_GUID: 80, 16, Uuid;
    }
}

fields! {
    mod private_header(Big) {
        MAGIC: 0, 8, Text;
        DISK_GUID: 0x30, 64, Text;
        GROUP_NAME: 0xf0, 31, Text;
        DATA_START: 0x11b, 8, Uint;
        DATA_SECTORS: 0x123, 8, Uint;
    }
}

/// BitLocker To Go starts with a true FAT volume. That holds only a program to read the rest with,
/// so it must not pass for the drive's contents.
pub fn bitlocker(image: &Image) -> Option<Unsupported> {
    let sector = image.read(0, SECTOR as usize)?;
    let is_fixed = boot::OEM_NAME.bytes(&sector) == FVE_SIGNATURE;
    let (pointer, name) = if is_fixed {
        (boot::METADATA, "a volume encrypted with BitLocker")
    } else {
        (
            boot::TO_GO_METADATA,
            "a volume encrypted with BitLocker To Go",
        )
    };
    let header = image
        .read(pointer.get(&sector), metadata::VOLUME_GUID.end())
        .filter(|header| metadata::SIGNATURE.bytes(header) == FVE_SIGNATURE);
    let is_marked = boot::TO_GO_GUID.bytes(&sector) == FVE_GUID.to_bytes_le();
    if !is_fixed && !is_marked && header.is_none() {
        return None;
    }
    let guid = header.and_then(|it| Uuid::from_slice_le(metadata::VOLUME_GUID.bytes(&it)).ok());
    let advice = "With its key, `dislocker` or `cryptsetup open --type bitlk` decrypts it.";
    Some(Unsupported {
        uuid: guid.filter(|it| !it.is_nil()).map(|it| it.to_string()),
        ..Unsupported::new(BITLOCKER, name, advice)
    })
}

pub fn ldm(image: &Image) -> Option<Unsupported> {
    let header = read_private_header(image)?;
    let guid = Uuid::try_parse_ascii(private_header::DISK_GUID.text(&header));
    let advice = "`ldmtool` assembles its volumes, and --offset opens one that is in one piece.";
    Some(Unsupported {
        label: private_header::GROUP_NAME.text(&header).into(),
        uuid: guid.ok().map(|guid| guid.to_string()),
        ..Unsupported::new(LDM, "a part of a Windows dynamic disk (LDM)", advice)
    })
}

/// The part of the disk that LDM divides into volumes, if `image` is a dynamic disk with an MBR, or
/// the metadata partition of one with a GPT.
pub fn dynamic_disk_data(image: &Image) -> Option<(Span, Unsupported)> {
    let header = read_private_header(image)?;
    let start = private_header::DATA_START.get(&header);
    let sectors = private_header::DATA_SECTORS.get(&header);
    let data = Span::new(start.saturating_mul(SECTOR), sectors.saturating_mul(SECTOR));
    Some((data, ldm(image)?))
}

fn read_private_header(image: &Image) -> Option<Vec<u8>> {
    let last_sector = (image.len() / SECTOR).checked_sub(1)?;
    [PRIVATE_HEADER_SECTOR, last_sector]
        .into_iter()
        .filter_map(|sector| image.read(sector * SECTOR, SECTOR as usize))
        .find(|header| private_header::MAGIC.bytes(header) == b"PRIVHEAD")
}
