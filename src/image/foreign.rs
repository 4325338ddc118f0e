//! Containers that inodium knows only by name.

use super::Image;
use super::container::{Opening, Unwrapped};
use crate::base::Result;

enum Remedy {
    QemuImg,
    /// A command that takes the file's name and prints the disk.
    Unpack(&'static str),
    Advice(&'static str),
    /// It may as well be the first file on a disk, so its bytes are shown as they are.
    Archive,
}

const KNOWN: &[(u64, &[u8], &str, Remedy)] = &[
    (64, b"\x7f\x10\xda\xbe", "a VirtualBox VDI disk", Remedy::QemuImg),
    (0, b"QED\0", "a QED disk", Remedy::QemuImg),
    (0, b"COWD", "an ESX sparse VMDK disk", Remedy::QemuImg),
    (0, b"WithoutFreeSpace", "a Parallels disk", Remedy::QemuImg),
    (0, b"WithouFreSpacExt", "a Parallels disk", Remedy::QemuImg),
    (0, b"Bochs Virtual HD", "a Bochs disk", Remedy::QemuImg),
    (0, b"EVF2\r\n\x81\0", "an Ex01 evidence file", Remedy::Advice("Export it as a raw image with ewfexport.")),
    (0, b"LVF\t\r\n\xff\0", "an L01 file", Remedy::Advice("It holds files and no disk; ewfmount shows them.")),
    (0, b"AFF10\r\n\0", "an AFF evidence file", Remedy::Advice("Export it as a raw image with affconvert -r.")),
    (0, b"\x3a\xff\x26\xed", "an Android sparse image", Remedy::Advice("Expand it with simg2img.")),
    (4, b"1AY&SY", "compressed with bzip2", Remedy::Unpack("bzip2 -dc")),
    (0, b"\x04\x22\x4d\x18", "compressed with lz4", Remedy::Unpack("lz4 -dc")),
    (0, b"PK\x03\x04", "a zip archive", Remedy::Archive),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7z archive", Remedy::Archive),
    (257, b"ustar", "a tar archive", Remedy::Archive),
];

/// Never unwraps anything: it refuses, remarks or passes.
pub fn recognise(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let has =
        |offset: u64, signature: &[u8]| file.read(offset, signature.len()).is_some_and(|bytes| bytes == signature);
    let Some((.., what, remedy)) = KNOWN.iter().find(|(offset, signature, ..)| has(*offset, signature)) else {
        return Ok(None);
    };
    Err(match remedy {
        Remedy::QemuImg => opening.needs_converting(what),
        Remedy::Unpack(command) => {
            opening.unsupported(what).advise(format!("Unpack it: {command} {} > disk.img", opening.quoted_name()))
        }
        Remedy::Advice(advice) => opening.unsupported(what).advise(*advice),
        Remedy::Archive => {
            opening.notes.push(format!("the image starts like {what}; if a disk image is in it, take that out first"));
            return Ok(None);
        }
    })
}
