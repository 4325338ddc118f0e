//! The fuzz targets of md, LVM and LUKS.
//!
//! `tests/stacks/seeds.py` makes their seeds. One with several members has them as partitions.

use super::exercise::{self, assert_inert, assert_inert_error};
use super::seeds::Edited;
use crate::analysis::Tree;
use crate::base::{Result, Span};
use crate::open::{Opened, Settings};
use crate::record::{Field, Kind};
use crate::stack::luks::Passphrase;
use sha2::{Digest, Sha256};

const SECTOR: usize = 512;
const BLOCK: usize = 4096;
/// The volume key of every seed of `luks`. Their key slots are blank.
const VOLUME_KEY: [u8; 32] = *b"0123456789abcdefghijklmnopqrstuv";

/// Opens the first few devices and headers, and reads, inspects and plans a write to each.
pub fn run(options: u8, image: Edited) -> Result<()> {
    let touched = image.touched.clone();
    let mut settings = Settings::default();
    if options % 2 == 1 {
        settings
            .passphrases
            .push(Passphrase::new("tried on each key slot"));
    }
    settings.passphrases.push(Passphrase::new(VOLUME_KEY));
    let disk = super::disk_of(image, &settings)?;
    for text in disk.lines().iter().chain(&disk.layer_problems()) {
        assert_inert(text);
    }
    for name in disk.exact_names().iter().take(12) {
        assert_inert(name);
        match disk.open_named(name) {
            Ok(opened) => exercise_device(&opened, &touched)?,
            Err(error) => assert_inert_error(error),
        }
    }
    exercise::describe(&disk.open_default()?);
    Ok(())
}

fn exercise_device(opened: &Opened, touched: &[u64]) -> Result<()> {
    exercise::describe(opened);
    if opened.volume().summary().why_no_files.is_some() {
        return exercise::inspect(&Tree::new(opened.volume().clone()), touched);
    }
    if opened.is_on_disk() {
        return Ok(());
    }
    let image = &opened.image;
    exercise::sample(image);
    // A gap that is announced must be met by a read, and what is skipped must be blank.
    if let Some(gap) = image.known_gaps().first() {
        assert!(image.read(gap.span.start, 1).is_none(), "{gap:?}");
    }
    let skipped = image.next_data(0).min(1 << 20) as usize;
    assert!(image.read_or_zeros(0, skipped) == vec![0; skipped]);
    // Writing back the bytes that were read must change nothing on the disk.
    if let Some(bytes) = image.read(0, 16 * BLOCK) {
        let writes = opened.placement.lower(0, bytes);
        for write in writes.unwrap_or_default() {
            let stored = (opened.disk.container.image).read(write.offset, write.bytes.len());
            assert!(stored == Some(write.bytes), "at {:#x}", write.offset);
        }
    }
    Ok(())
}

/// Updates the checksums of the structures that the edits have touched, but for one input in four.
pub fn update_checksums(image: &mut Edited) {
    if image.touched.first().is_none_or(|at| at % 4 == 3) {
        return;
    }
    for at in image.touched.clone().into_iter().map(|at| at as usize) {
        let sector = at / SECTOR * SECTOR;
        let block = at / BLOCK * BLOCK;
        let original = image.original;
        let from = |start: usize| original.get(start..).unwrap_or_default();
        // A partition, and so a physical volume, starts on a mebibyte.
        let area = (at >> 20 << 20) + BLOCK;
        if from(block).starts_with(&[0xfc, 0x4e, 0x2b, 0xa9]) {
            update_md(image, block);
        } else if from(sector).starts_with(b"LABELONE") {
            image.put(sector + 16, &lvm_crc(part(image, sector + 20, SECTOR - 20)));
        } else if from(area + 4).starts_with(b" LVM2 x[") {
            update_lvm_area(image, area);
        } else if original.starts_with(b"LUKS\xba\xbe\0\x02") {
            update_luks2(image, at >> 14 << 14);
        } else if let Some((stored, rest)) =
            from(block).get(..BLOCK).and_then(<[u8]>::split_first_chunk)
        {
            // A block of a thin pool has a CRC-32C, mixed with a number that says what it is.
            let salt = u32::from_le_bytes(*stored) ^ !crc32c::crc32c(rest);
            if salt < 1 << 18 {
                let checksum = !crc32c::crc32c(part(image, block + 4, BLOCK - 4)) ^ salt;
                image.put(block, &checksum.to_le_bytes());
            }
        }
    }
}

/// As much of the range as the image holds.
fn part(image: &Edited, start: usize, len: usize) -> &[u8] {
    let whole = Span::new(0, image.bytes.len() as u64);
    let present = whole.intersection(Span::new(start as u64, len as u64));
    present.map_or(&[], |span| &image.bytes[span.within(0)])
}

fn word_at(image: &Edited, offset: usize) -> usize {
    Field::new("", offset, 4, Kind::Uint).get(&image.bytes) as usize
}

fn update_md(image: &mut Edited, start: usize) {
    let (place, len) = match word_at(image, start + 4) {
        1 => (216, BLOCK.min(256 + 2 * word_at(image, start + 220))),
        _ => (152, BLOCK),
    };
    image.put(start + place, &[0; 4]);
    let words = (start..start + len).step_by(4);
    let sum: u64 = words.map(|at| word_at(image, at) as u64).sum();
    image.put(start + place, &((sum + (sum >> 32)) as u32).to_le_bytes());
}

fn lvm_crc(bytes: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new_with_initial(!0xf597_a6cf);
    hasher.update(bytes);
    (!hasher.finalize()).to_le_bytes()
}

fn update_lvm_area(image: &mut Edited, start: usize) {
    let text_start = start + word_at(image, start + 40);
    let text = part(image, text_start, word_at(image, start + 48));
    image.put(start + 56, &lvm_crc(text));
    image.put(start, &lvm_crc(part(image, start + 4, SECTOR - 4)));
}

/// The seeds' headers have 16 KiB. The edited one is made the newer, so that it is the one read.
fn update_luks2(image: &mut Edited, start: usize) {
    image.put(start + 16, &[1]);
    image.put(start + 448, &[0; 64]);
    image.put(start + 448, &Sha256::digest(part(image, start, 16 << 10)));
}
