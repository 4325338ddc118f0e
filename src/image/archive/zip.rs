//! A file in a zip archive, unpacked and compared with its checksum.
//!
//! The central directory at the end lists the files. An archive that is cut short has lost it, and
//! its files are then found by the local header before each. See PKWARE's APPNOTE.TXT, section 4.3.

use super::{Chooser, Member, Visitor};
use crate::base::{Progress, Result, Span, text};
use crate::field::fields;
use crate::image::Image;
use crate::image::compressed::{self, StreamFault};
use crate::image::opening::{Opening, Unwrapped};
use rawzip::{CompressionMethod, ReaderAt, ZipLocator};
use std::io;

pub const KIND: &str = "zip";
const LOCAL_SIGNATURE: &[u8] = b"PK\x03\x04";
const DESCRIPTOR_SIGNATURE: &[u8] = b"PK\x07\x08";
const IS_ENCRYPTED: u64 = 1;
/// The checksum and the lengths follow the data, since the writer could not go back.
const HAS_DESCRIPTOR: u64 = 8;
/// The id of the extra field that has the lengths which do not fit 32 bits.
const ZIP64: u64 = 1;
/// A central header has up to three texts of 64 KiB.
const BUFFER_LEN: usize = 256 << 10;

fields! {
    mod local {
        FLAGS: 6, 2, Hex;
        METHOD: 8, 2, Uint;
        CHECKSUM: 14, 4, Checksum;
        PACKED_LEN: 18, 4, Size;
        LEN: 22, 4, Size;
        NAME_LEN: 26, 2, Size;
        EXTRA_LEN: 28, 2, Size;
    }
}

fields! {
    mod extra {
        ID: 0, 2, Hex;
        BODY_LEN: 2, 2, Size;
        /// This and the next are Zip64's
        LEN: 4, 8, Size;
        PACKED_LEN: 12, 8, Size;
    }
}

fields! {
    mod descriptor {
        CHECKSUM: 4, 4, Checksum;
        /// In Zip64 this is the lower half
        PACKED_LEN: 8, 4, Size;
        LEN: 12, 4, Size;
        /// In Zip64
        WIDE_LEN: 16, 8, Size;
    }
}

struct Entry {
    /// Where its local header is.
    offset: u64,
    /// `None` if it is lost. The member's lengths are then only the rest of the archive.
    checksum: Option<u32>,
}

struct Archive<'a>(&'a Image);

impl ReaderAt for Archive<'_> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let len = self.0.len().saturating_sub(offset).min(buffer.len() as u64) as usize;
        // Zeros in place of a header make the directory fail, and the local headers are used.
        let _gaps = self.0.read_at(offset, &mut buffer[..len]);
        Ok(len)
    }
}

pub fn is_zip(file: &Image) -> bool {
    local_header(file, 0).is_some()
}

/// The fixed part of the local header at `offset`, and where the file's data starts.
fn local_header(file: &Image, offset: u64) -> Option<(Vec<u8>, u64)> {
    let header = file.read(offset, local::EXTRA_LEN.end())?;
    let len = header.len() as u64 + local::NAME_LEN.get(&header) + local::EXTRA_LEN.get(&header);
    header
        .starts_with(LOCAL_SIGNATURE)
        .then_some((header, offset + len))
}

pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let mut chooser = Chooser::new(KIND, opening);
    // The first pass only tries the directory, so that a broken one leaves no trace.
    if read_directory(file, &mut drop).is_some() {
        read_directory(file, &mut |member| chooser.offer(member));
    } else {
        opening.problem("the zip archive is cut short, or its directory is damaged");
        let mut offset = 0;
        while let Some((member, next)) = member_at(file, offset, opening.progress) {
            opening.progress.advance(0)?;
            if !member.name.ends_with(b"/") {
                chooser.offer(member);
            }
            offset = next;
        }
    }
    chooser.open(file, opening, |member, opening| read(file, member, opening))
}

/// See [`super::list_members`].
pub fn list(file: &Image, progress: &Progress, visit: &mut Visitor) -> Option<String> {
    if read_directory(file, &mut drop).is_some() {
        let mut is_wanted = true;
        read_directory(file, &mut |member| {
            is_wanted = is_wanted && visit(member.name, member.len).is_continue();
        });
        return None;
    }
    let mut offset = 0;
    while let Some((member, next)) = member_at(file, offset, progress) {
        let is_file = !member.name.ends_with(b"/");
        if progress.is_cancelled() || (is_file && visit(member.name, member.len).is_break()) {
            break;
        }
        offset = next;
    }
    Some("it is cut short, or its directory is damaged".into())
}

/// Visits the files of the central directory. `None` if it is damaged, or is that of another
/// archive which is stored in this one.
fn read_directory(file: &Image, visit: &mut dyn FnMut(Member<Entry>)) -> Option<()> {
    let mut buffer = vec![0; BUFFER_LEN];
    let archive = ZipLocator::new().locate_in_reader(Archive(file), &mut buffer, file.len());
    let archive = archive.ok()?;
    let mut entries = archive.entries(&mut buffer);
    let mut lists_first = false;
    while let Some(entry) = entries.next_entry().ok()? {
        lists_first |= entry.local_header_offset() == 0;
        if !entry.is_dir() {
            visit(Member {
                name: entry.file_path().as_ref().into(),
                len: entry.uncompressed_size_hint(),
                stored_len: entry.compressed_size_hint(),
                place: Entry {
                    offset: entry.local_header_offset(),
                    checksum: Some(entry.crc32()),
                },
            });
        }
    }
    lists_first.then_some(())
}

/// The file whose local header is at `offset`, and where the next header should be.
fn member_at(file: &Image, offset: u64, progress: &Progress) -> Option<(Member<Entry>, u64)> {
    let (header, data) = local_header(file, offset)?;
    let start = offset + header.len() as u64;
    let texts = file.read(start, (data - start) as usize)?;
    let (name, mut extras) = texts.split_at(local::NAME_LEN.get(&header) as usize);
    let mut len = local::LEN.get(&header);
    let mut stored_len = local::PACKED_LEN.get(&header);
    while !extras.is_empty() && extra::ID.get(extras) != ZIP64 {
        let next = extra::BODY_LEN.end() + extra::BODY_LEN.get(extras) as usize;
        extras = extras.get(next..).unwrap_or_default();
    }
    if !extras.is_empty() {
        len = extra::LEN.get(extras);
        stored_len = extra::PACKED_LEN.get(extras);
    }
    let mut checksum = Some(local::CHECKSUM.get(&header) as u32);
    let mut next = data.saturating_add(stored_len);
    if local::FLAGS.get(&header) & HAS_DESCRIPTOR != 0 {
        let rest = file.slice(Span::between(data, file.len()));
        len = rest.len();
        stored_len = len;
        checksum = None;
        next = file.len();
        if let Some(distance) = find_descriptor(&rest, progress) {
            let is_wide = !extras.is_empty() || distance > descriptor::PACKED_LEN.max();
            let len_field = if is_wide {
                descriptor::WIDE_LEN
            } else {
                descriptor::LEN
            };
            let bytes = rest.read_or_zeros(distance, len_field.end());
            len = len_field.get(&bytes);
            stored_len = distance;
            checksum = Some(descriptor::CHECKSUM.get(&bytes) as u32);
            next = data + distance + bytes.len() as u64;
        }
    }
    let member = Member {
        name: name.into(),
        len,
        stored_len,
        place: Entry { offset, checksum },
    };
    Some((member, next))
}

/// The offset of the descriptor that ends the file at the start of `data`. It states that offset.
fn find_descriptor(data: &Image, progress: &Progress) -> Option<u64> {
    const STEP: usize = 16 << 10;
    let finder = memchr::memmem::Finder::new(DESCRIPTOR_SIGNATURE);
    let starts = (0..data.len()).step_by(STEP);
    starts
        .take_while(|_| !progress.is_cancelled())
        .find_map(|start| {
            let bytes = data.read_or_zeros(start, STEP + descriptor::PACKED_LEN.end());
            let states_its_offset = |&index: &usize| {
                let offset = (start + index as u64) & descriptor::PACKED_LEN.max();
                index < STEP && descriptor::PACKED_LEN.get(&bytes[index..]) == offset
            };
            let index = finder.find_iter(&bytes).find(states_its_offset)?;
            Some(start + index as u64)
        })
}

/// A member's bytes, or a clause that says why it cannot be read.
fn read(
    file: &Image,
    member: &Member<Entry>,
    opening: &mut Opening,
) -> Result<std::result::Result<Image, String>> {
    let Some((header, start)) = local_header(file, member.place.offset) else {
        return Ok(Err("has lost its header".into()));
    };
    if local::FLAGS.get(&header) & IS_ENCRYPTED != 0 {
        return Ok(Err("is encrypted".into()));
    }
    let data = file.slice(Span::new(start, member.stored_len));
    let kind = match CompressionMethod::new(local::METHOD.get(&header) as u16) {
        CompressionMethod::STORE => return read_stored(data, member, opening).map(Ok),
        CompressionMethod::DEFLATE => compressed::DEFLATE,
        CompressionMethod::DEFLATE64 => compressed::DEFLATE64,
        CompressionMethod::BZIP2 => compressed::BZIP2,
        CompressionMethod::XZ => compressed::XZ,
        CompressionMethod::ZSTD => compressed::ZSTD,
        other => return Ok(Err(format!("is packed by method {other}"))),
    };
    if member.place.checksum.is_some() {
        opening.check_room(member.len)?;
    }
    let mut checksum = crc32fast::Hasher::new();
    let unpacked = compressed::unpack(&data, kind, &mut |bytes| checksum.update(bytes), opening)?;
    if member.place.checksum == Some(checksum.finalize()) {
        return Ok(Ok(unpacked.image));
    }
    // A stream that runs past its data although the archive has all of that is damaged.
    let is_all_there = member.place.checksum.is_some()
        && data.len() == member.stored_len
        && unpacked.stopped_at == data.len();
    Ok(match unpacked.fault {
        Some(StreamFault::NeedsTooMuchMemory) => Err("needs too much memory".into()),
        Some(StreamFault::CutShort) if !is_all_there => {
            let name = text::escape(&member.name);
            let len = text::size(unpacked.image.len());
            opening.problem(format!(
                "{name} is cut short in the zip archive; it gave {len}"
            ));
            Ok(unpacked.image)
        }
        _ => Ok(distrusted(&unpacked.image, member, opening)),
    })
}

/// A file that lacks bytes cannot be compared with its checksum. Its gaps show when it is read.
fn read_stored(data: Image, member: &Member<Entry>, opening: &mut Opening) -> Result<Image> {
    let Some(stated) = member
        .place
        .checksum
        .filter(|_| data.len() == member.stored_len)
    else {
        return Ok(data);
    };
    opening.progress.begin("checking the archive", data.len());
    let mut checksum = crc32fast::Hasher::new();
    let mut buffer = vec![0; BUFFER_LEN];
    for offset in (0..data.len()).step_by(BUFFER_LEN) {
        let piece = &mut buffer[..(data.len() - offset).min(BUFFER_LEN as u64) as usize];
        if !data.read_at(offset, piece).is_empty() {
            return Ok(data);
        }
        checksum.update(piece);
        opening.progress.advance(piece.len() as u64)?;
    }
    if checksum.finalize() == stated {
        return Ok(data);
    }
    Ok(distrusted(&data, member, opening))
}

fn distrusted(image: &Image, member: &Member<Entry>, opening: &mut Opening) -> Image {
    let name = text::escape(&member.name);
    let problem = format!("{name} fails its checksum in the zip archive");
    opening.distrust(
        image,
        problem,
        "the archived image is damaged at an unknown place",
    )
}
