//! Compressed streams: gzip (RFC 1952), xz ("The .xz File Format"), zstd (RFC 8878), bzip2 and lz4.
//!
//! None allows reading at an offset, so the whole stream is unpacked into a sparse temporary file.
//! A stream that breaks still gives the bytes before the break. If it is only cut short, those are
//! right. If it is damaged, the decoder may have noticed late, so they are doubted.

mod decoders;
mod lz4;
mod unpacker;

use super::Image;
use super::annotated::Annotated;
use super::container::Suspicion;
use super::opening::{Opening, Unwrapped};
use crate::base::{Error, Result, text};
use unpacker::Unpacked;

pub use unpacker::{StreamFault, unpack};

pub const GZIP: &str = "gzip";
pub const XZ: &str = "xz";
pub const ZSTD: &str = "zstd";
pub const BZIP2: &str = "bzip2";
const LZ4: &str = "lz4";
// These have no signature, and are met only in zip archives.
pub const DEFLATE: &str = "deflate";
pub const DEFLATE64: &str = "deflate64";

/// The most history that a stream may ask its decoder to keep, as a power of two: 256 MiB.
const WINDOW_LOG: u32 = 28;
/// Bytes that are damaged before they have given one sector only start like a stream by chance.
const MIN_UNPACKED: u64 = 512;

/// The kind of stream whose signature is at `offset`.
fn kind_at(file: &Image, offset: u64) -> Option<&'static str> {
    let is_lz4_at = |offset| {
        matches!(
            file.read_array(offset),
            Some(lz4::MAGIC | lz4::LEGACY_MAGIC)
        )
    };
    if let Some(end) = end_of_skippable(file, offset) {
        return Some(if is_lz4_at(end) { LZ4 } else { ZSTD });
    }
    match file.read_or_zeros(offset, 10)[..] {
        [0x1f, 0x8b, 8, ..] => Some(GZIP),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(XZ),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Some(ZSTD),
        // The signature of a block follows, or that of the end.
        [b'B', b'Z', b'h', b'1'..=b'9', ref next @ ..]
            if next == b"1AY&SY" || next == b"\x17rE8P\x90" =>
        {
            Some(BZIP2)
        }
        _ => is_lz4_at(offset).then_some(LZ4),
    }
}

/// Where the skippable frame at `offset` ends, if there is one. zstd and lz4 both have them.
fn end_of_skippable(file: &Image, offset: u64) -> Option<u64> {
    match file.read_array::<8>(offset)? {
        [0x50..=0x5f, 0x2a, 0x4d, 0x18, len @ ..] => {
            Some(offset + 8 + u64::from(u32::from_le_bytes(len)))
        }
        _ => None,
    }
}

/// Whether a further member of a file of this kind starts at `offset`.
fn is_member_at(file: &Image, offset: u64, kind: &str) -> bool {
    kind_at(file, offset) == Some(kind) || kind == LZ4 && end_of_skippable(file, offset).is_some()
}

/// Whether `file` starts with the signature of a compressed stream.
pub fn starts_like_stream(file: &Image) -> bool {
    kind_at(file, 0).is_some()
}

/// Unpacks `file`, if it is a compressed stream.
pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let Some(kind) = kind_at(file, 0) else {
        return Ok(None);
    };
    // Only xz states its whole size. That is not relied on: it only spares the wait for a refusal.
    if kind == XZ
        && let Some(stated) = unpacker::stated_xz_size(file)
    {
        opening.check_room(stated)?;
    }
    let Unpacked {
        mut image,
        members,
        stopped_at,
        fault,
    } = unpack(file, kind, &mut |_| {}, opening)?;

    let mut suspicion = None;
    if let Some(fault) = fault {
        let is_corrupt = matches!(fault, StreamFault::Corrupt(_));
        if is_corrupt && image.len() < MIN_UNPACKED {
            opening.notes.push(format!(
                "the image starts like {kind} but cannot be unpacked, so it is read as raw bytes"
            ));
            return Ok(None);
        }
        report_fault(&fault, kind, stopped_at, image.len(), opening)?;
        if is_corrupt {
            let why = "the compressed image is damaged at an unknown place";
            image = Annotated::with_doubt(&image, why);
        }
        suspicion = Some(match fault {
            StreamFault::TrailingBytes if stopped_at < file.len() / 2 => Suspicion::ShortStream,
            _ => Suspicion::DamagedStream,
        });
    }
    let mut facts = Vec::new();
    if members > 1 {
        facts.push(("members", members.to_string()));
    }
    Ok(Some(Unwrapped {
        suspicion,
        ..Unwrapped::new(kind, image, facts)
    }))
}

/// Records the fault of a stream that gave `len` bytes. Fails if there is nothing to go on with.
fn report_fault(
    fault: &StreamFault,
    kind: &str,
    stopped_at: u64,
    len: u64,
    opening: &mut Opening,
) -> Result<()> {
    let problem = match fault {
        StreamFault::NeedsTooMuchMemory => return Err(too_much_memory(kind, opening)),
        StreamFault::CutShort => format!("the {kind} stream is cut short after {stopped_at} bytes"),
        StreamFault::Corrupt(why) => {
            format!("the {kind} stream is damaged before byte {stopped_at} ({why})")
        }
        StreamFault::TrailingBytes => {
            format!("what follows the {kind} stream at byte {stopped_at} is no part of it")
        }
    };
    if len == 0 {
        return Err(opening.damaged(kind, &problem));
    }
    let hint = match fault {
        StreamFault::CutShort => String::new(),
        _ => format!("; {}", opening.raw_hint()),
    };
    opening.problem(format!("{problem}; it gave {}{hint}", text::size(len)));
    Ok(())
}

fn too_much_memory(kind: &str, opening: &Opening) -> Error {
    let limit = text::size(1 << WINDOW_LOG);
    let what = format!("a {kind} stream that needs over {limit} of memory");
    let option = if kind == ZSTD { " --long=31" } else { "" };
    let name = opening.quoted_name();
    let hint = opening.raw_hint();
    opening.unsupported(&what).advise(format!(
        "Unpack it: {kind} -dc{option} {name} > disk.img\nIf it only looks so, {hint}."
    ))
}
