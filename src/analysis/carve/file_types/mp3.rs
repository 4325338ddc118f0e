//! MP3: frames of MPEG audio layer III, with ID3 and APE tags around them.
//!
//! Nothing marks the last frame. But most encoders make the first frame a "LAME tag", which counts
//! the frames and has a CRC of them. See ISO/IEC 11172-3, section 2.4.2.3, for a frame's header,
//! and "ID3 tag version 2.4.0, Main Structure", section 3.

use super::crc::FLAC_FRAME;
use super::{FileType, big_endian, flac, little_endian};
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};
use crate::base::Span;

pub static TYPE: FileType = FileType::new("MP3", &[b"ID3", b"\xff"], walk)
    .named(&["mp3", "flac"])
    .confirmed_by(is_start)
    .with_checksums();

/// In kbit/s, for MPEG-1 and for the later versions.
const BIT_RATES: [[u64; 15]; 2] = [
    [
        0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320,
    ],
    [0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160],
];
/// For MPEG-1. MPEG-2 halves them, and MPEG-2.5 halves them again.
const SAMPLE_RATES: [u64; 3] = [44_100, 48_000, 32_000];
/// The bits of a header that all frames of a file share: sync, version, layer and sample rate.
const SHARED_BITS: u64 = 0xfffe_0c00;
/// Fewer frames than this could be chance.
const CONVINCING_FRAMES: u64 = 4;
const ID3_V1_LEN: u64 = 128;
/// From the word `Xing` or `Info`, where all four optional fields are present.
const TAG_FLAGS: usize = 7;
const TAG_MUSIC_LEN: usize = 148;
const TAG_MUSIC_CRC: usize = 152;
const NO_FRAME: &str = "no frame starts where one should";

#[derive(Clone, Copy)]
struct Frame {
    shared_bits: u64,
    len: u64,
    /// Where the side information ends, in a frame without a CRC.
    data_start: usize,
}

impl Frame {
    fn of(bytes: &[u8]) -> Option<Self> {
        let header = big_endian(bytes.get(..4)?);
        let bits = |lowest: u32, count: u32| (header >> lowest & ((1 << count) - 1)) as usize;
        let halvings = [Some(2), None, Some(1), Some(0)][bits(19, 2)]?;
        let is_layer_3 = bits(21, 11) == 0x7ff && bits(17, 2) == 1;
        let bit_rate = *BIT_RATES[halvings.min(1)].get(bits(12, 4))?;
        let sample_rate = SAMPLE_RATES.get(bits(10, 2))? >> halvings;
        let is_mono = bits(6, 2) == 3;
        let (factor, side_len) = match halvings {
            0 => (144_000, if is_mono { 17 } else { 32 }),
            _ => (72_000, if is_mono { 9 } else { 17 }),
        };
        (is_layer_3 && bit_rate > 0).then(|| Self {
            shared_bits: header & SHARED_BITS,
            len: factor * bit_rate / sample_rate + bits(9, 1) as u64,
            data_start: 4 + side_len,
        })
    }
}

/// A frame may borrow bytes from those before it. The first cannot, and says so with a 0.
fn is_start(bytes: &[u8]) -> bool {
    match *bytes {
        [b'I', _, _, version, ..] => (2..=4).contains(&version),
        [_, flags, _, _, unprotected, _, protected, ..] => {
            let borrowed = [protected, unprotected][usize::from(flags & 1)];
            borrowed == 0 && Frame::of(bytes).is_some()
        }
        _ => false,
    }
}

fn walk(cursor: &mut Cursor) -> Walk<()> {
    skip_id3_v2(cursor)?;
    let head = cursor.look_ahead(256)?;
    if head.starts_with(flac::SIGNATURE) {
        cursor.notes.extension = Some("flac");
        return flac::walk(cursor);
    }
    let start = cursor.position();
    let first = Frame::of(&head).ok_or(Stop::Invalid(NO_FRAME))?;
    let stated = lame_tag(&head, first);
    cursor.skip(first.len)?;
    let end = stated.map_or(u64::MAX, |(len, _)| start + len);
    let mut crc = 0;
    let mut count = 1;
    while cursor.position() < end {
        let frame = Frame::of(&cursor.look_ahead(4)?);
        let Some(frame) = frame.filter(|frame| frame.shared_bits == first.shared_bits) else {
            break;
        };
        cursor.note_part_at(cursor.position());
        cursor.note_valid_so_far();
        cursor.stream(frame.len, |piece| {
            crc = FLAC_FRAME.update(crc, piece.iter().map(|byte| byte.reverse_bits()));
        })?;
        count += 1;
        cursor.notes.is_genuine |= count >= CONVINCING_FRAMES;
    }
    require(cursor.notes.is_genuine, NO_FRAME)?;
    match stated {
        Some((_, stated_crc)) => {
            require(cursor.position() == end, NO_FRAME)?;
            let is_right = (crc as u16).reverse_bits() == stated_crc;
            cursor.damage_unless(is_right, "the CRC in its LAME tag is wrong")?;
        }
        None => cursor.doubt("nothing marks its last frame, and no checksum covers its sound"),
    }
    skip_last_tags(cursor)
}

/// The length of all frames, and the CRC of those after the first, if that one states them.
fn lame_tag(frame: &[u8], header: Frame) -> Option<(u64, u16)> {
    let tag = frame.get(header.data_start..)?.get(..TAG_MUSIC_CRC + 2)?;
    let is_tag = (tag.starts_with(b"Xing") || tag.starts_with(b"Info")) && tag[TAG_FLAGS] == 15;
    let len = big_endian(&tag[TAG_MUSIC_LEN..TAG_MUSIC_CRC]);
    (is_tag && len > header.len).then(|| (len, big_endian(&tag[TAG_MUSIC_CRC..]) as u16))
}

fn skip_id3_v2(cursor: &mut Cursor) -> Walk<()> {
    const HAS_FOOTER: u8 = 0x10;
    while let [b'I', b'D', b'3', _, _, flags, ref size @ ..] = cursor.look_ahead(10)?[..] {
        // The size has 7 bits in each byte, and leaves out the header and the footer.
        let digits = size.iter().map(|&byte| u64::from(byte & 0x7f));
        let len = digits.fold(0, |len, digit| len << 7 | digit)
            + if flags & HAS_FOOTER == 0 { 10 } else { 20 };
        cursor.note_parts_in(Span::new(cursor.position(), len + 1));
        cursor.skip(len)?;
    }
    Ok(())
}

/// Passes an APE tag that has a header, and then an ID3v1 tag.
fn skip_last_tags(cursor: &mut Cursor) -> Walk<()> {
    const APE_HEADER_LEN: u64 = 32;
    let next = cursor.look_ahead(16)?;
    if let Some([_, _, _, _, len @ ..]) = next.strip_prefix(b"APETAGEX") {
        let len = APE_HEADER_LEN + little_endian(len);
        cursor.note_parts_in(Span::new(cursor.position(), len));
        cursor.unchecked_tail(len)?;
    }
    if cursor.look_ahead(3)? == b"TAG" {
        return cursor.unchecked_tail(ID3_V1_LEN);
    }
    if (0..3).any(|ahead| cursor.is_block_start(cursor.position() + ahead)) {
        cursor.doubt("it ends with its block, so a tag may have followed in another");
    }
    Ok(())
}
