//! Puts checksums right after the edits, as someone who forges an image would. Otherwise edits stop at the checksum.

use super::seeds::Edited;
use crate::record::{Field, Kind};

const SECTOR: usize = 512;

/// One input in four is left with its checksums wrong.
pub fn update_checksums(image: &mut Edited) {
    if image.touched.first().is_none_or(|at| at % 4 == 3) {
        return;
    }
    let touched = image.touched.clone();
    if image.original.starts_with(b"EVF") {
        reseal_e01(image);
    }
    // Every such structure lies near an end of the file.
    let sectors = image.bytes.len() / SECTOR;
    for start in (0..sectors.min(SECTOR + 1))
        .chain(sectors.saturating_sub(1)..sectors)
        .map(|sector| sector * SECTOR)
    {
        let ones_complement =
            |bytes: &[u8]| (!bytes.iter().map(|&byte| u32::from(byte)).sum::<u32>()).to_be_bytes();
        let crc32c = |bytes: &[u8]| crc32c::crc32c(bytes).to_le_bytes();
        match &image.bytes[start..][..4] {
            b"cone" => seal(image, start, SECTOR, 64, ones_complement),
            b"cxsp" => seal(image, start, 1024, 36, ones_complement),
            b"head" => seal(image, start, 4 << 10, 4, crc32c),
            b"regi" => seal(image, start, 64 << 10, 4, crc32c),
            b"EFI " => reseal_gpt(image, start),
            _ => {}
        }
    }
    image.touched = touched;
}

/// For a record whose checksum, at `place` in it, is worked out with zeros there.
fn seal(
    image: &mut Edited,
    start: usize,
    len: usize,
    place: usize,
    checksum: impl Fn(&[u8]) -> [u8; 4],
) {
    image.put(start + place, &[0; 4]);
    let checksum = checksum(image.bytes.get(start..start + len).unwrap_or_default());
    image.put(start + place, &checksum);
}

fn number(bytes: &[u8], offset: usize) -> usize {
    Field::new("", offset, 4, Kind::Uint).get(bytes) as usize
}

fn reseal_gpt(image: &mut Edited, start: usize) {
    let crc32 = |bytes: &[u8]| crc32fast::hash(bytes).to_le_bytes();
    let [len, entries, count, size] =
        [12, 72, 80, 84].map(|offset| number(&image.bytes, start + offset));
    let entries = image
        .bytes
        .get(entries * SECTOR..)
        .and_then(|rest| rest.get(..count * size));
    image.put(start + 88, &crc32(entries.unwrap_or_default()));
    seal(image, start, len, 16, crc32);
}

/// A section starts with its type and the place of the next, and each of its records ends with an Adler-32.
fn reseal_e01(image: &mut Edited) {
    let (seed, mut section) = (image.original, 13);
    loop {
        let (next, mut start) = (number(seed, section + 16), section);
        let records = match &seed[section..][..4] {
            // In the oldest form the chunks follow a table's entries, which have no checksum.
            b"tabl" if next - section > 104 + number(seed, section + 76) * 4 => vec![72, 20],
            b"volu" | b"disk" | b"data" => vec![72, next - section - 80],
            b"tabl" => vec![72, 20, number(seed, section + 76) * 4],
            b"hash" => vec![72, 32],
            b"dige" => vec![72, 76],
            _ => vec![72],
        };
        for len in records {
            let checksum = adler2::adler32_slice(&image.bytes[start..][..len]);
            image.put(start + len, &checksum.to_le_bytes());
            start += len + 4;
        }
        if next <= section || next == seed.len() {
            return;
        }
        section = next;
    }
}
