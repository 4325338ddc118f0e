//! Containers that inodium recognises and cannot read.
//!
//! Shown as raw bytes they would look like a disk without a filesystem. So they are refused by
//! name, with advice on how to get the disk out.

use super::Image;
use super::opening::{Opening, Unwrapped};
use crate::base::{Error, Result};
use crate::field::fields;

/// What the user can do about such a file.
enum Remedy {
    /// Convert it with qemu-img.
    QemuImg,
    /// A command that takes the file's name and prints the disk.
    Unpack(&'static str),
    Advice(&'static str),
    /// It may as well be the first file on a disk, so its bytes are shown as they are.
    Archive,
}

const SESPARSE_ADVICE: &str =
    "Convert it by its small descriptor file: qemu-img convert -O raw NAME.vmdk disk.img";
const HDIUTIL_ADVICE: &str = "Convert it on macOS: hdiutil convert -format UDTO";
/// The start of the last 512 bytes of a DMG file: a signature, the version 4, and that length.
const DMG_TRAILER: [u8; 12] = *b"koly\0\0\0\x04\0\0\x02\0";
const DMG_TRAILER_LEN: u64 = 512;
/// The coder's properties that nearly every `.lzma` file has.
const USUAL_LZMA_PROPERTIES: u64 = 0x5d;

fields! {
    /// The start of a `.lzma` file, as `lzma-file-format.txt` of XZ Utils gives it.
    mod lzma {
        PROPERTIES: 0, 1, Uint;
        DICTIONARY_SIZE: 1, 4, Size;
        UNPACKED_SIZE: 5, 8, Size;
        FIRST_CODED_BYTE: 13, 1, Uint;
    }
}

/// Each is the signature at the file's start, words that complete "FILE is …", and the remedy.
const KNOWN: &[(&[u8], &str, Remedy)] = &[
    (b"QED\0", "a QED disk", Remedy::QemuImg),
    (b"COWD", "an ESX sparse VMDK disk", Remedy::QemuImg),
    (
        b"\xbe\xba\xfe\xca\0\0\0\0",
        "an ESX SEsparse VMDK disk",
        Remedy::Advice(SESPARSE_ADVICE),
    ),
    (
        b"shdw",
        "an Apple ASIF disk",
        Remedy::Advice("Convert it on macOS: diskutil image create from --format RAW"),
    ),
    (
        b"sprs",
        "an Apple sparse image",
        Remedy::Advice(HDIUTIL_ADVICE),
    ),
    (
        b"encrcdsa",
        "an encrypted Apple DMG disk",
        Remedy::Advice(HDIUTIL_ADVICE),
    ),
    (
        b"#!/bin/sh\n#V2.0 Format\n",
        "a cloop disk",
        Remedy::QemuImg,
    ),
    (
        b"partclone-image",
        "a Partclone image",
        Remedy::Advice("Restore it to a file with partclone.restore."),
    ),
    (
        b"LEF2\r\n\x81\0",
        "an Lx01 file",
        Remedy::Advice("It holds files and no disk; ewfmount shows them."),
    ),
    (
        b"ADSEGMENTEDFILE",
        "an AD1 file",
        Remedy::Advice("It holds files and no disk; FTK Imager shows them."),
    ),
    (b"WithoutFreeSpace", "a Parallels disk", Remedy::QemuImg),
    (b"WithouFreSpacExt", "a Parallels disk", Remedy::QemuImg),
    (b"Bochs Virtual HD", "a Bochs disk", Remedy::QemuImg),
    (
        b"EVF2\r\n\x81\0",
        "an Ex01 evidence file",
        Remedy::Advice("Export it as a raw image with ewfexport."),
    ),
    (
        b"LVF\t\r\n\xff\0",
        "an L01 file",
        Remedy::Advice("It holds files and no disk; ewfmount shows them."),
    ),
    (
        b"AFF10\r\n\0",
        "an AFF evidence file",
        Remedy::Advice("Export it as a raw image with affconvert -r."),
    ),
    (
        b"LZIP\x01",
        "compressed with lzip",
        Remedy::Unpack("lzip -dc"),
    ),
    (
        b"\x89LZO\0\r\n\x1a\n",
        "compressed with lzop",
        Remedy::Unpack("lzop -dc"),
    ),
    (b"Rar!\x1a\x07", "a RAR archive", Remedy::Archive),
    (b"7z\xbc\xaf\x27\x1c", "a 7z archive", Remedy::Archive),
];

/// Never unwraps anything: it refuses, remarks or passes.
pub fn recognise(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let starts_with =
        |signature: &[u8]| file.read(0, signature.len()).as_deref() == Some(signature);
    let known = KNOWN.iter().find(|(signature, ..)| starts_with(signature));
    let (what, remedy) = match known {
        Some((.., what, remedy)) => (*what, remedy),
        None if is_lzma(file) => (
            "compressed with lzma",
            &Remedy::Unpack("xz --format=lzma -dc"),
        ),
        None => return Ok(None),
    };
    let advice = match remedy {
        Remedy::QemuImg => opening.conversion(),
        Remedy::Unpack(command) => {
            format!("Unpack it: {command} {} > disk.img", opening.quoted_name())
        }
        Remedy::Advice(advice) => (*advice).into(),
        Remedy::Archive => {
            opening.notes.push(format!(
                "the image starts like {what}; if a disk image is in it, take that out first"
            ));
            return Ok(None);
        }
    };
    Err(refusal(what, &advice, opening))
}

/// As [`recognise`], for the one container that is known by its end.
pub fn recognise_dmg(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let trailer = file
        .len()
        .checked_sub(DMG_TRAILER_LEN)
        .and_then(|offset| file.read_array(offset));
    if trailer != Some(DMG_TRAILER) {
        return Ok(None);
    }
    let advice = format!(
        "Convert it: qemu-img convert -f dmg -O raw {} disk.img",
        opening.quoted_name()
    );
    Err(refusal("an Apple DMG disk", &advice, opening))
}

fn refusal(what: &str, advice: &str, opening: &Opening) -> Error {
    opening.unsupported(what).advise(format!(
        "{advice}\nIf it only looks so, {}.",
        opening.raw_hint()
    ))
}

/// The format has no signature, so every field of its header must be as encoders write it.
fn is_lzma(file: &Image) -> bool {
    const MAX_PROPERTIES: u64 = 224;
    const UNKNOWN_SIZE: u64 = u64::MAX;
    let Some(header) = file.read(0, lzma::FIRST_CODED_BYTE.end()) else {
        return false;
    };
    // Encoders choose a dictionary of 2^n or 3 * 2^n bytes.
    let dictionary = lzma::DICTIONARY_SIZE.get(&header);
    let is_round = dictionary >= 4096 && matches!(dictionary >> dictionary.trailing_zeros(), 1 | 3);
    let properties = lzma::PROPERTIES.get(&header);
    let is_likely = match lzma::UNPACKED_SIZE.get(&header) {
        UNKNOWN_SIZE => properties <= MAX_PROPERTIES,
        1..=super::mapped::LARGEST_DISK => properties == USUAL_LZMA_PROPERTIES,
        _ => false,
    };
    is_round && is_likely && lzma::FIRST_CODED_BYTE.get(&header) == 0
}
