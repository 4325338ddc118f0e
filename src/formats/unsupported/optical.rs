//! Recognises ISO 9660 and UDF, the filesystems of discs and installer images.
//!
//! Both start with a list of descriptors at 32 KiB. See ECMA-119 section 8, and ECMA-167 parts 2
//! and 3.

use super::utf16_label;
use crate::field::fields;
use crate::image::Image;
use crate::model::Unsupported;

const LIST_START: u64 = 32 << 10;
/// On a medium with larger sectors, each descriptor takes a sector.
const LIST_STEP: u64 = 2048;
const MOST_DESCRIPTORS: u64 = 32;
const ISO_PRIMARY: u64 = 1;

const UDF_BLOCK_SIZES: [u64; 4] = [512, 1024, 2048, 4096];
const ANCHOR_BLOCK: u64 = 256;
const PRIMARY_VOLUME_TAG: u64 = 1;
const ANCHOR_TAG: u64 = 2;
const LOGICAL_VOLUME_TAG: u64 = 6;
/// A volume set's name starts with this many hex digits that make it unique.
const UNIQUE_DIGITS: usize = 16;

fields! {
    mod listed {
        TYPE: 0, 1, Uint;
        STANDARD: 1, 5, Text;
        /// This and the rest are in ISO 9660's primary descriptor only
        LABEL: 40, 32, Text;
        BLOCKS: 80, 4, Uint;
        BLOCK_SIZE: 128, 2, Size;
        /// The digits of a date and a time, to the hundredth of a second
        MODIFIED: 830, 16, Text;
    }
}

fields! {
    mod tagged {
        TAG: 0, 2, Uint;
        OWN_BLOCK: 12, 4, Uint;
        /// In the anchor
        SEQUENCE_START: 20, 4, Uint;
        /// In the primary volume descriptor
        SET_NAME: 72, 128, Bytes;
        /// In the logical volume descriptor
        LABEL: 84, 128, Bytes;
    }
}

/// The descriptors of the list, which ends with the first that belongs to no known standard.
fn descriptors(image: &Image, step: u64) -> impl Iterator<Item = Vec<u8>> {
    (0..MOST_DESCRIPTORS)
        .map_while(move |index| image.read(LIST_START + index * step, listed::MODIFIED.end()))
        .take_while(|bytes| {
            matches!(
                listed::STANDARD.bytes(bytes),
                b"CD001" | b"CDW02" | b"BEA01" | b"BOOT2" | b"NSR02" | b"NSR03" | b"TEA01"
            )
        })
}

pub fn iso9660(image: &Image) -> Option<Unsupported> {
    use listed::*;
    let primary = descriptors(image, LIST_STEP)
        .find(|bytes| STANDARD.bytes(bytes) == b"CD001" && TYPE.get(bytes) == ISO_PRIMARY)?;
    let advice = "`bsdtar -xf` and 7-Zip copy its files out.";
    Some(Unsupported {
        label: LABEL.text(&primary).trim_ascii_end().into(),
        uuid: date_as_uuid(MODIFIED.bytes(&primary)),
        size: Some(BLOCKS.get(&primary) * BLOCK_SIZE.get(&primary)),
        ..Unsupported::new("iso9660", "an ISO 9660 filesystem", advice)
    })
}

/// ISO 9660 has no UUID, so boot loaders use a time, as in `2024-05-17-09-30-00-00`.
fn date_as_uuid(digits: &[u8]) -> Option<String> {
    if !digits.iter().all(u8::is_ascii_digit) || digits.iter().all(|&digit| digit == b'0') {
        return None;
    }
    let mut uuid = String::new();
    for (index, &digit) in digits.iter().enumerate() {
        if index >= 4 && index % 2 == 0 {
            uuid.push('-');
        }
        uuid.push(digit.into());
    }
    Some(uuid)
}

pub fn udf(image: &Image) -> Option<Unsupported> {
    let announces_udf = |bytes: Vec<u8>| listed::STANDARD.bytes(&bytes).starts_with(b"NSR");
    let steps = [LIST_STEP, 2 * LIST_STEP];
    if !steps
        .into_iter()
        .any(|step| descriptors(image, step).any(announces_udf))
    {
        return None;
    }
    let advice = "7-Zip and most operating systems read it.";
    let mut found = Unsupported::new("udf", "a UDF filesystem", advice);
    for descriptor in volume_descriptors(image).unwrap_or_default() {
        match tagged::TAG.get(&descriptor) {
            LOGICAL_VOLUME_TAG => found.label = udf_text(tagged::LABEL.bytes(&descriptor)),
            PRIMARY_VOLUME_TAG => found.uuid = unique_part(tagged::SET_NAME.bytes(&descriptor)),
            _ => {}
        }
    }
    Some(found)
}

/// The main sequence of volume descriptors. Only the anchor's place tells the block size.
fn volume_descriptors(image: &Image) -> Option<Vec<Vec<u8>>> {
    use tagged::*;
    UDF_BLOCK_SIZES.into_iter().find_map(|block_size| {
        let read = |block: u64| {
            let bytes = image.read(block * block_size, LABEL.end())?;
            (OWN_BLOCK.get(&bytes) == block).then_some(bytes)
        };
        let anchor = read(ANCHOR_BLOCK).filter(|bytes| TAG.get(bytes) == ANCHOR_TAG)?;
        let start = SEQUENCE_START.get(&anchor);
        Some((start..start + MOST_DESCRIPTORS).map_while(read).collect())
    })
}

/// A string's first byte is the number of bits in a character, and its last byte is its length.
fn udf_text(field: &[u8]) -> Vec<u8> {
    let len = field.last().map_or(0, |&len| usize::from(len));
    match field.get(..len) {
        Some([8, latin1 @ ..]) => {
            String::from_iter(latin1.iter().map(|&byte| char::from(byte))).into_bytes()
        }
        Some([16, units @ ..]) => utf16_label(units, u16::from_be_bytes),
        _ => Vec::new(),
    }
}

fn unique_part(set_name: &[u8]) -> Option<String> {
    let name = udf_text(set_name);
    let digits = name.get(..UNIQUE_DIGITS)?;
    let is_hex = digits.iter().all(u8::is_ascii_hexdigit);
    is_hex.then(|| String::from_utf8_lossy(digits).to_lowercase())
}
