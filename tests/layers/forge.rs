//! Writes the headers of md and LVM, and edits those of LUKS2, with their checksums right.
//!
//! The tests damage real images with this. The benchmarks make hostile images with it, and wrap a
//! large volume in layers.
#![allow(
    dead_code,
    reason = "the tests and the benchmarks each use a part of this"
)]

use sha2::{Digest, Sha256};

pub const MIB: u64 = 1 << 20;
/// Where the superblock of md 1.2 is, and the metadata area of LVM.
pub const HEADER_AT: usize = 4096;
const LUKS2_HEADER_LEN: usize = 16 << 10;

pub fn put(bytes: &mut [u8], at: usize, value: impl AsRef<[u8]>) {
    bytes[at..][..value.as_ref().len()].copy_from_slice(value.as_ref());
}

fn number_at(bytes: &[u8], at: usize) -> usize {
    u32::from_le_bytes(bytes[at..][..4].try_into().unwrap()) as usize
}

/// An md array with metadata 1.2, left-symmetric parity or two near copies, and chunks of 512 KiB.
pub struct Array {
    pub level: i32,
    pub width: u16,
    pub data_offset: u64,
    pub member_len: u64,
}

impl Array {
    pub const CHUNK_LEN: u64 = 512 << 10;

    /// The first 8 KiB of the member with this role.
    pub fn member_start(&self, role: u16) -> Vec<u8> {
        let mut start = vec![0; 2 * HEADER_AT];
        let superblock = &mut start[HEADER_AT..];
        let layout = if self.level == 10 { 0x102 } else { 2 };
        let words = [
            (0, 0xa92b_4efc),
            (4, 1),
            (16, 0x5eed),
            (72, self.level.cast_unsigned()),
            (76, layout),
            (88, (Self::CHUNK_LEN / 512) as u32),
            (92, self.width.into()),
            (160, role.into()),
            (220, self.width.into()),
        ];
        for (at, word) in words {
            put(superblock, at, word.to_le_bytes());
        }
        let sectors = self.member_len / 512;
        let data_sector = self.data_offset / 512;
        let longs = [
            (80, sectors),
            (128, data_sector),
            (136, sectors),
            (144, 8),
            (208, u64::MAX),
        ];
        for (at, long) in longs {
            put(superblock, at, long.to_le_bytes());
        }
        for role in 0..self.width {
            put(superblock, 256 + 2 * usize::from(role), role.to_le_bytes());
        }
        edit_md(&mut start, 32, "data");
        start
    }
}

/// Writes `value` at `at` in a member's superblock of metadata 1.2.
pub fn edit_md(member: &mut [u8], at: usize, value: impl AsRef<[u8]>) {
    let superblock = &mut member[HEADER_AT..];
    put(superblock, at, value);
    put(superblock, 216, [0; 4]);
    let len = 256 + 2 * number_at(superblock, 220);
    let words = (0..len).step_by(4).map(|at| number_at(superblock, at));
    let sum = words.map(|word| word as u64).sum::<u64>();
    put(superblock, 216, ((sum + (sum >> 32)) as u32).to_le_bytes());
}

fn lvm_crc(bytes: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new_with_initial(!0xf597_a6cf);
    hasher.update(bytes);
    (!hasher.finalize()).to_le_bytes()
}

/// The text of the group `vg0`, with extents of 1 MiB. Those of `pv0` start at `extents_at`, and
/// `pv1` is missing.
pub fn group_text(seqno: u64, extents_at: u64, volumes: &str) -> String {
    let physical = |name: &str| {
        let start = extents_at / 512;
        format!("{name} {{\nid = \"{name:0<32}\"\npe_start = {start}\n}}\n")
    };
    format!(
        "vg0 {{\nid = \"group\"\nseqno = {seqno}\nextent_size = 2048\n\
         physical_volumes {{\n{}{}}}\nlogical_volumes {{\n{volumes}}}\n}}\n\0",
        physical("pv0"),
        physical("pv1")
    )
}

/// The text of a visible logical volume. Each segment is its count of extents, and its other
/// settings.
pub fn volume_text(name: &str, segments: impl IntoIterator<Item = (u64, String)>) -> String {
    let mut text = format!("{name} {{\nid = \"{name}\"\nstatus = [\"VISIBLE\"]\n");
    let mut start = 0;
    for (number, (count, settings)) in (1..).zip(segments) {
        text += &format!("segment{number} {{\nstart_extent = {start}\nextent_count = {count}\n");
        text += &format!("{settings}\n}}\n");
        start += count;
    }
    text + "}\n"
}

/// The settings of a linear segment.
pub fn linear(target: &str, first_extent: u64) -> String {
    format!("type = \"striped\"\nstripes = [\"{target}\", {first_extent}]")
}

/// The first `len` bytes of `pv0`: its label, and a metadata area with `text`.
pub fn physical_volume(len: u64, text: &str) -> Vec<u8> {
    let mut bytes = vec![0; len as usize];
    let area_len = len - HEADER_AT as u64;
    let label = &mut bytes[512..1024];
    put(label, 0, "LABELONE\x01");
    put(label, 20, format!("\x20\0\0\0LVM2 001{:0<32}", "pv0"));
    for (at, long) in [(72, len), (104, HEADER_AT as u64), (112, area_len)] {
        put(label, at, long.to_le_bytes());
    }
    put(label, 16, lvm_crc(&label[20..]));
    let area = &mut bytes[HEADER_AT..];
    put(area, 4, " LVM2 x[5A%r0N*>\x01");
    for (at, long) in [(24, HEADER_AT as u64), (32, area_len)] {
        put(area, at, long.to_le_bytes());
    }
    set_lvm_text(&mut bytes, 512, text.as_bytes());
    bytes
}

/// Where the current text is on a physical volume.
pub fn lvm_text_place(physical: &[u8]) -> std::ops::Range<usize> {
    let start = HEADER_AT + number_at(physical, HEADER_AT + 40);
    start..start + number_at(physical, HEADER_AT + 48)
}

/// Makes `text` the current one, at `at` in the metadata area. It wraps round at the area's end.
pub fn set_lvm_text(physical: &mut [u8], at: usize, text: &[u8]) {
    let area = &mut physical[HEADER_AT..];
    let (first, rest) = text.split_at(text.len().min(number_at(area, 32) - at));
    put(area, at, first);
    put(area, 512, rest);
    put(area, 40, (at as u64).to_le_bytes());
    put(area, 48, (text.len() as u64).to_le_bytes());
    put(area, 56, lvm_crc(text));
    put(area, 0, lvm_crc(&area[4..512]));
}

/// Replaces `old` with `new` in the JSON of both headers.
pub fn edit_luks2(device: &mut [u8], old: &str, new: &str) {
    for header in device.chunks_mut(LUKS2_HEADER_LEN).take(2) {
        let json = String::from_utf8(header[4096..].to_vec()).unwrap();
        assert!(json.contains(old), "no {old} in {json}");
        header[4096..].fill(0);
        put(
            header,
            4096,
            json.trim_end_matches('\0').replacen(old, new, 1),
        );
        header[448..512].fill(0);
        put(header, 448, Sha256::digest(&*header));
    }
}

/// The bytes of member `number` of an image in `tests/stacks`, if it has so many.
pub fn member(name: &str, number: usize) -> Option<Vec<u8>> {
    let root = env!("CARGO_MANIFEST_DIR");
    let file = std::fs::File::open(format!("{root}/tests/stacks/{name}.{number}.img.zst")).ok()?;
    Some(zstd::decode_all(file).unwrap())
}
