//! Puts the checksums of containers and partition tables right after the edits, as someone who
//! forges an image would. Otherwise most edits would get no further than the checksum.
//!
//! The readers of these structures say where each is specified.

use super::seeds::Edited;
use crate::record::{Field, Kind};

const SECTOR: usize = 512;
const ADLER_LEN: usize = 4;
/// Reaches the second region table of VHDX, which starts at 256 KiB.
const SECTORS_SEARCHED: usize = 513;
/// Where QEMU puts the log, whose first entry is the pending one in the seed.
const VHDX_LOG: usize = 1 << 20;

/// Updates every checksum that it knows. One input in four is left with its checksums wrong, so
/// that the code which deals with those is fuzzed too.
pub fn update_checksums(image: &mut Edited) {
    if image.touched.first().is_none_or(|at| at % 4 == 3) {
        return;
    }
    let touched = image.touched.clone();
    if image.original.starts_with(b"EVF") {
        update_e01(image);
    }
    if image.original.starts_with(b"vhdxfile") && image.original[VHDX_LOG..].starts_with(b"loge") {
        let len = u32_at(image.original, VHDX_LOG + 8);
        update_record(image, VHDX_LOG, len, 4, crc32c);
    }
    if image.original.starts_with(b"XFSB") {
        update_xfs(image, &touched);
    }
    // The other structures lie near the start of the file, or in its last sector.
    let sectors = image.bytes.len() / SECTOR;
    let first_sectors = 0..sectors.min(SECTORS_SEARCHED);
    let last_sector = sectors.checked_sub(1);
    for sector in first_sectors.chain(last_sector) {
        let start = sector * SECTOR;
        match &image.bytes[start..][..4] {
            // The footer and the dynamic header of VHD.
            b"cone" => update_record(image, start, SECTOR, 64, ones_complement),
            b"cxsp" => update_record(image, start, 1024, 36, ones_complement),
            // The header and the region table of VHDX.
            b"head" => update_record(image, start, 4 << 10, 4, crc32c),
            b"regi" => update_record(image, start, 64 << 10, 4, crc32c),
            b"EFI " => update_gpt(image, start),
            _ if image.bytes[start + 257..].starts_with(b"ustar") => update_tar(image, start),
            _ => {}
        }
    }
    image.touched = touched;
}

/// Updates the headers and the trees of XFS's groups, which are not read if their checksums fail.
/// The seeds of version 5 have blocks of 1 KiB.
fn update_xfs(image: &mut Edited, touched: &[u64]) {
    const VERSION: usize = 101;
    if image.original[VERSION] & 0xf != 5 {
        return;
    }
    for &offset in touched {
        for len in [SECTOR, 2 * SECTOR] {
            let start = offset as usize / len * len;
            let place = match (
                len,
                image.original.get(start..start + 4).unwrap_or_default(),
            ) {
                (SECTOR, b"XFSB") => 224,
                (SECTOR, b"XAGF") => 216,
                (SECTOR, b"XAGI") => 312,
                (SECTOR, b"XAFL") => 32,
                (SECTOR, _) => continue,
                (_, b"AB3B" | b"AB3C" | b"IAB3" | b"FIB3" | b"RMB3" | b"R3FC") => 52,
                _ => continue,
            };
            update_record(image, start, len, place, crc32c);
        }
    }
}

fn ones_complement(bytes: &[u8]) -> [u8; 4] {
    let sum: u32 = bytes.iter().map(|&byte| u32::from(byte)).sum();
    (!sum).to_be_bytes()
}

fn crc32c(bytes: &[u8]) -> [u8; 4] {
    crc32c::crc32c(bytes).to_le_bytes()
}

fn crc32(bytes: &[u8]) -> [u8; 4] {
    crc32fast::hash(bytes).to_le_bytes()
}

/// Updates a record whose checksum, at `place` in it, is computed with zeros there.
fn update_record(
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

fn u32_at(bytes: &[u8], offset: usize) -> usize {
    Field::new("", offset, 4, Kind::Uint).get(bytes) as usize
}

/// A tar header has the sum of its bytes in octal, counted with spaces in that place.
fn update_tar(image: &mut Edited, start: usize) {
    image.put(start + 148, &[b' '; 8]);
    let sum: u32 = image.bytes[start..][..SECTOR]
        .iter()
        .map(|&byte| u32::from(byte))
        .sum();
    image.put(start + 148, format!("{sum:06o}\0").as_bytes());
}

/// A GPT header holds a checksum of the partition entries, and one of itself.
fn update_gpt(image: &mut Edited, start: usize) {
    let header_len = u32_at(&image.bytes, start + 12);
    let entries_start = u32_at(&image.bytes, start + 72) * SECTOR;
    let entry_count = u32_at(&image.bytes, start + 80);
    let entry_len = u32_at(&image.bytes, start + 84);
    let entries = image
        .bytes
        .get(entries_start..)
        .and_then(|rest| rest.get(..entry_count * entry_len));
    image.put(start + 88, &crc32(entries.unwrap_or_default()));
    update_record(image, start, header_len, 16, crc32);
}

/// An E01 file is a chain of sections, each made of records that end with an Adler-32. The chain is
/// followed in the seed, since the edits may have broken it.
fn update_e01(image: &mut Edited) {
    const FILE_HEADER_LEN: usize = 13;
    let seed = image.original;
    let mut section = FILE_HEADER_LEN;
    loop {
        let next = u32_at(seed, section + 16);
        let mut start = section;
        for len in e01_record_lens(seed, section, next) {
            let checksum = adler2::adler32_slice(&image.bytes[start..][..len]);
            image.put(start + len, &checksum.to_le_bytes());
            start += len + ADLER_LEN;
        }
        if next <= section || next == seed.len() {
            return;
        }
        section = next;
    }
}

/// The lengths of a section's records, without their checksums.
fn e01_record_lens(seed: &[u8], section: usize, next: usize) -> Vec<usize> {
    const DESCRIPTOR_LEN: usize = 72;
    const TABLE_HEADER_LEN: usize = 20;
    let body = section + DESCRIPTOR_LEN + ADLER_LEN;
    match &seed[section..][..4] {
        b"tabl" => {
            let entries_len = u32_at(seed, body) * 4;
            let end = body + TABLE_HEADER_LEN + ADLER_LEN + entries_len + ADLER_LEN;
            if next > end {
                // In the oldest form the chunks follow the entries, which have no checksum.
                vec![DESCRIPTOR_LEN, TABLE_HEADER_LEN]
            } else {
                vec![DESCRIPTOR_LEN, TABLE_HEADER_LEN, entries_len]
            }
        }
        b"volu" | b"disk" | b"data" => vec![DESCRIPTOR_LEN, next - body - ADLER_LEN],
        b"hash" => vec![DESCRIPTOR_LEN, 32],
        b"dige" => vec![DESCRIPTOR_LEN, 76],
        _ => vec![DESCRIPTOR_LEN],
    }
}
