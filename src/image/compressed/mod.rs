//! Compressed streams: gzip (RFC 1952), xz ("The .xz File Format") and zstd (RFC 8878).
//!
//! None allows reading at an offset, so the whole stream is unpacked into a sparse temporary file.
//! A stream that breaks still gives the bytes before the break. If it is only cut short, those are
//! right. If it is damaged, the decoder may have noticed late, so they are doubted.

mod unpacker;

use super::Image;
use super::annotated::Annotated;
use super::container::Suspicion;
use super::opening::{Opening, Unwrapped};
use crate::base::{Error, Result, text};
use unpacker::{StreamFault, Unpacked};

pub const GZIP: &str = "gzip";
const XZ: &str = "xz";
const ZSTD: &str = "zstd";

/// The most history that a stream may ask its decoder to keep, as a power of two: 256 MiB.
const WINDOW_LOG: u32 = 28;
/// Bytes that are damaged before they have given one sector only start like a stream by chance.
const MIN_UNPACKED: u64 = 512;

/// The kind of stream whose signature is at `offset`.
fn kind_at(file: &Image, offset: u64) -> Option<&'static str> {
    match file.read_or_zeros(offset, 6)[..] {
        [0x1f, 0x8b, 8, ..] => Some(GZIP),
        [0xfd, b'7', b'z', b'X', b'Z', 0] => Some(XZ),
        // An ordinary frame, or a skippable one.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(ZSTD),
        _ => None,
    }
}

/// Whether `file` starts with the signature of gzip, xz or zstd.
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
    } = unpacker::unpack(file, kind, opening)?;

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
