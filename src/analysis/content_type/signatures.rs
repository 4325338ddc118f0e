//! Names a file's type from its signature. Each name is that of a row of the table.
//!
//! A signature of two or three bytes starts many a file by chance, so those types are tested by
//! further fields. Families that share one signature are told apart by a few bounded reads.

use memchr::memmem;

/// Gives up to so many bytes of the file from a position.
pub type Read<'a> = &'a mut dyn FnMut(u64, usize) -> Vec<u8>;

/// The types that their first bytes prove.
const PREFIXES: &[(&[u8], &str)] = &[
    (b"\xff\xd8\xff", "jpeg"),
    (b"\x89PNG\r\n\x1a\n", "png"),
    (b"GIF87a", "gif"),
    (b"GIF89a", "gif"),
    (b"\0\0\0\x0cJXL \r\n\x87\n", "jxl"),
    (b"\0\0\0\x0cjP  \r\n\x87\n", "jp2"),
    (b"8BPS\0", "psd"),
    (b"II+\0\x08\0", "tiff"),
    (b"MM\0+\0\x08", "tiff"),
    (b"IIU\0", "rw2"),
    (b"FUJIFILMCCD-RAW", "raf"),
    (b"\0\0\x01\xba", "mpeg"),
    (b"\0\0\x01\xb3", "mpeg"),
    (b"\x30\x26\xb2\x75\x8e\x66\xcf\x11", "wmv"),
    (b"FLV\x01", "flv"),
    (b"ID3\x02", "mp3"),
    (b"ID3\x03", "mp3"),
    (b"ID3\x04", "mp3"),
    (b"fLaC", "flac"),
    (b"OggS\0", "ogg"),
    (b"#!AMR", "amr"),
    (b"MThd\0\0\0\x06", "midi"),
    (b"PK\x05\x06", "zip"),
    (b"PK\x07\x08", "zip"),
    (b"\x1f\x8b\x08", "gzip"),
    (b"\xfd7zXZ\0", "xz"),
    (b"\x28\xb5\x2f\xfd", "zstd"),
    (b"\x04\x22\x4d\x18", "lz4"),
    (b"\x02\x21\x4c\x18", "lz4"),
    (b"7z\xbc\xaf\x27\x1c", "7z"),
    (b"Rar!\x1a\x07", "rar"),
    (b"MSCF\0\0\0\0", "cab"),
    (b"%PDF-", "pdf"),
    (b"{\\rtf", "rtf"),
    (b"!BDN", "pst"),
    (b"SQLite format 3\0", "sqlite"),
    (b"\x7fELF", "elf"),
    (b"\xcf\xfa\xed\xfe", "macho"),
    (b"\xce\xfa\xed\xfe", "macho"),
    (b"\xca\xfe\xba\xbe\0\0\0\x02", "macho"),
];

/// How much of the end of a ZIP file is searched for the names in its central directory.
const ZIP_TAIL_LEN: usize = 64 << 10;
/// How much of an OLE file is searched for the names of its streams, from its directory on.
const OLE_DIRECTORY_LEN: usize = 16 << 10;
const OLE_ENTRY_LEN: usize = 128;
const TIFF_ENTRY_LEN: usize = 12;
const MOST_TIFF_ENTRIES: usize = 256;

/// `head` is the start of a file of `len` bytes.
pub fn identify(head: &[u8], len: u64, read: Read) -> Option<&'static str> {
    let has = |offset: usize, bytes: &[u8]| has_at(head, offset, bytes);
    // A tar file starts with a name, which may look like anything.
    if has(257, b"ustar\0") || has(257, b"ustar  \0") {
        return Some("tar");
    }
    if let Some((_, name)) = PREFIXES.iter().find(|(prefix, _)| has(0, prefix)) {
        return Some(name);
    }
    let is_riff = has(0, b"RIFF") || has(0, b"RF64");
    Some(match head {
        [b'P', b'K', 3, 4, ..] => zip_family(head, len, read),
        [b'I', b'I', 42, 0, ..] | [b'M', b'M', 0, 42, ..] => {
            tiff_family(head, read).unwrap_or("tiff")
        }
        _ if has(0, b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1") => ole_family(head, read).unwrap_or("ole"),
        [0x1a, 0x45, 0xdf, 0xa3, ..] if holds(&head[..head.len().min(64)], b"webm") => "webm",
        [0x1a, 0x45, 0xdf, 0xa3, ..] => "mkv",
        [0, ..] if has(4, b"ftyp") => iso_family(head),
        _ if is_riff && has(8, b"WEBP") => "webp",
        _ if is_riff && has(8, b"WAVE") => "wav",
        _ if is_riff && has(8, b"AVI ") => "avi",
        _ if has(0, b"FORM") && has(8, b"AIF") => "aiff",
        _ if has(0, b"BZh") && (has(4, b"1AY&SY") || has(4, b"\x17rE8P\x90")) => "bzip2",
        _ if is_text(head) => "text",
        _ if has(0, b"IIRO") || has(0, b"IIRS") || has(0, b"MMOR") => "orf",
        _ if is_old_quicktime(head) => "mov",
        _ if is_bmp(head) => "bmp",
        _ if is_icon(head) => "ico",
        _ if is_windows_program(head, read) => "exe",
        _ if is_transport_stream(head) => "mts",
        _ if is_bare_mp3(head, read) => "mp3",
        _ => return None,
    })
}

fn has_at(bytes: &[u8], offset: usize, wanted: &[u8]) -> bool {
    let rest = bytes.get(offset..);
    rest.is_some_and(|rest| rest.starts_with(wanted))
}

fn holds(bytes: &[u8], wanted: &[u8]) -> bool {
    memmem::find(bytes, wanted).is_some()
}

fn number(bytes: &[u8], offset: usize, len: usize, is_big_endian: bool) -> Option<u64> {
    let digits = bytes.get(offset..offset + len)?.iter();
    let push = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
    Some(if is_big_endian {
        digits.fold(0, push)
    } else {
        digits.rfold(0, push)
    })
}

/// OpenDocument and EPUB start with a stored member `mimetype`. Office Open XML is known by the
/// folders of its members. See PKWARE's APPNOTE, sections 4.3.7 and 4.3.12, for the two headers.
fn zip_family(head: &[u8], len: u64, read: Read) -> &'static str {
    if has_at(head, 30, b"mimetype") {
        let media_types: [(&[u8], _); 4] = [
            (b"opendocument.text", "odt"),
            (b"opendocument.spreadsheet", "ods"),
            (b"opendocument.presentation", "odp"),
            (b"application/epub+zip", "epub"),
        ];
        let first_member = &head[..head.len().min(160)];
        if let Some((_, name)) = media_types.iter().find(|(id, _)| holds(first_member, id)) {
            return name;
        }
    }
    let tail = read(len.saturating_sub(ZIP_TAIL_LEN as u64), ZIP_TAIL_LEN);
    let has_member = |name: &[u8]| {
        memmem::find_iter(head, b"PK\x03\x04").any(|start| has_at(head, start + 30, name))
            || memmem::find_iter(&tail, b"PK\x01\x02").any(|start| has_at(&tail, start + 46, name))
    };
    if !has_member(b"[Content_Types].xml") {
        return "zip";
    }
    let folders: [(&[u8], _); 3] = [(b"word/", "docx"), (b"xl/", "xlsx"), (b"ppt/", "pptx")];
    let known = folders.iter().find(|(folder, _)| has_member(folder));
    known.map_or("zip", |(_, name)| name)
}

/// Most raw files are TIFF, and the tags of the first directory tell them from a picture that the
/// same camera saved. See TIFF 6.0, section 2, and for DNG its tag `DNGVersion`.
fn tiff_family(head: &[u8], read: Read) -> Option<&'static str> {
    const COMPRESSION: u64 = 259;
    const PHOTOMETRIC: u64 = 262;
    const MAKE: u64 = 271;
    const SUB_DIRECTORIES: u64 = 330;
    const DNG_VERSION: u64 = 50706;
    const PENTAX_COMPRESSION: u64 = 65535;
    const COLOUR_FILTER_ARRAY: u64 = 32803;

    if has_at(head, 8, b"CR\x02") {
        return Some("cr2");
    }
    let is_big = head[0] == b'M';
    let directory = read(
        number(head, 4, 4, is_big)?,
        2 + MOST_TIFF_ENTRIES * TIFF_ENTRY_LEN,
    );
    let count = number(&directory, 0, 2, is_big)? as usize;
    let entry = |tag| {
        let mut entries = directory[2..].chunks_exact(TIFF_ENTRY_LEN).take(count);
        entries.find(|entry| number(entry, 0, 2, is_big) == Some(tag))
    };
    if entry(DNG_VERSION).is_some() {
        return Some("dng");
    }
    let make = read(number(entry(MAKE)?, 8, 4, is_big)?, 8).to_ascii_uppercase();
    let is_one_of = |tag, values: &[u64]| {
        let value = entry(tag).and_then(|entry| number(entry, 8, 2, is_big));
        value.is_some_and(|value| values.contains(&value))
    };
    let has_sensor_data = entry(SUB_DIRECTORIES).is_some()
        || is_one_of(PHOTOMETRIC, &[COLOUR_FILTER_ARRAY])
        || is_one_of(COMPRESSION, &[PENTAX_COMPRESSION]);
    if !has_sensor_data {
        return None;
    }
    let makers: [(&[u8], _); 4] = [
        (b"NIKON", "nef"),
        (b"SONY", "arw"),
        (b"PENTAX", "pef"),
        (b"RICOH", "pef"),
    ];
    let known = makers.iter().find(|(maker, _)| make.starts_with(maker));
    known.map(|(_, name)| *name)
}

/// A compound file is known by the names of its streams. See MS-CFB, sections 2.2 and 2.6.
fn ole_family(head: &[u8], read: Read) -> Option<&'static str> {
    let sector_shift = number(head, 30, 2, false).filter(|shift| matches!(shift, 9 | 12))?;
    let first_sector = number(head, 48, 4, false)?;
    let directory = read((first_sector + 1) << sector_shift, OLE_DIRECTORY_LEN);
    let streams = [
        ("__substg1.0_", "msg"),
        ("__properties_version1.0", "msg"),
        ("__nameid_version1.0", "msg"),
        ("WordDocument\0", "doc"),
        ("Workbook\0", "xls"),
        ("Book\0", "xls"),
        ("PowerPoint Document\0", "ppt"),
    ];
    // Documents embed each other. The outer one's streams nearly always come first.
    directory.chunks_exact(OLE_ENTRY_LEN).find_map(|entry| {
        let is_named = |stream: &str| {
            let in_utf16 = stream.bytes().flat_map(|letter| [letter, 0]);
            in_utf16.eq(entry[..2 * stream.len()].iter().copied())
        };
        let known = streams.iter().find(|(stream, _)| is_named(stream));
        known.map(|(_, name)| *name)
    })
}

/// The `ftyp` box has a major brand, a version, and compatible brands. See ISO/IEC 14496-12, 4.3.
fn iso_family(head: &[u8]) -> &'static str {
    let box_len = number(head, 0, 4, true).unwrap_or(0) as usize;
    let brands = head.get(8..box_len.min(head.len())).unwrap_or_default();
    match brands.get(..4).unwrap_or_default() {
        b"crx " => "cr3",
        b"avif" | b"avis" => "avif",
        b"mif1" | b"msf1" if holds(brands, b"avif") => "avif",
        b"heic" | b"heix" | b"hevc" | b"heim" | b"heis" | b"mif1" | b"msf1" => "heic",
        b"qt  " => "mov",
        b"M4A " | b"M4B " | b"M4P " => "m4a",
        [b'3', b'g', ..] => "3gp",
        _ => "mp4",
    }
}

/// QuickTime files from before `ftyp` start with some other atom.
fn is_old_quicktime(head: &[u8]) -> bool {
    let atoms = [b"moov", b"mdat", b"wide", b"pnot"];
    atoms.iter().any(|atom| has_at(head, 4, *atom))
}

/// The second header's length tells its version, and there are few of those.
fn is_bmp(head: &[u8]) -> bool {
    let header_len = number(head, 14, 4, false);
    head.starts_with(b"BM") && matches!(header_len, Some(12 | 40 | 52 | 56 | 64 | 108 | 124))
}

/// The first picture of an icon comes right after the directory.
fn is_icon(head: &[u8]) -> bool {
    let count = number(head, 4, 2, false).unwrap_or(0);
    head.starts_with(b"\0\0\x01\0")
        && count > 0
        && number(head, 18, 4, false) == Some(6 + 16 * count)
}

/// The DOS header points to a newer one. A program for DOS alone has a short last page there.
fn is_windows_program(head: &[u8], read: Read) -> bool {
    if !head.starts_with(b"MZ") {
        return false;
    }
    let last_page_len = number(head, 2, 2, false);
    last_page_len.is_some_and(|len| len < 512)
        || number(head, 0x3c, 4, false).is_some_and(|header| read(header, 4) == b"PE\0\0")
}

/// Every packet starts with 0x47. AVCHD puts a time of 4 bytes before each. See ISO/IEC 13818-1.
fn is_transport_stream(head: &[u8]) -> bool {
    [(0, 188), (4, 192)].into_iter().any(|(first, packet_len)| {
        (0..5).all(|packet| head.get(first + packet * packet_len) == Some(&0x47))
    })
}

/// Without a tag, only a second frame right after the first tells MPEG audio from chance.
fn is_bare_mp3(head: &[u8], read: Read) -> bool {
    mp3_frame_len(head).is_some_and(|len| mp3_frame_len(&read(len, 3)).is_some())
}

/// The length of a frame of layer III. See ISO/IEC 11172-3, section 2.4.2.3.
fn mp3_frame_len(header: &[u8]) -> Option<u64> {
    const MPEG_1_KILOBITS: [u64; 14] = [
        32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320,
    ];
    const MPEG_2_KILOBITS: [u64; 14] = [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160];
    const MPEG_1_RATES: [u64; 3] = [44_100, 48_000, 32_000];

    let &[0xff, version, rates, ..] = header else {
        return None;
    };
    // The lowest bit says whether there is a checksum.
    let (kilobits, samples, rate_divisor) = match version & !1 {
        0xfa => (MPEG_1_KILOBITS, 1152, 1),
        0xf2 => (MPEG_2_KILOBITS, 576, 2),
        0xe2 => (MPEG_2_KILOBITS, 576, 4),
        _ => return None,
    };
    let bits_per_second = kilobits.get(usize::from(rates >> 4).checked_sub(1)?)? * 1000;
    let rate = MPEG_1_RATES.get(usize::from(rates >> 2 & 3))? / rate_divisor;
    let padding = u64::from(rates >> 1 & 1);
    Some(samples / 8 * bits_per_second / rate + padding)
}

/// Text has no control characters but those of layout and escape sequences. UTF-16 is known by its
/// byte order mark or, without one, by being mostly Latin.
fn is_text(head: &[u8]) -> bool {
    let is_shown = |unit: u16| unit >= 0x20 || matches!(unit, 0x07..=0x0d | 0x1a | 0x1b);
    let is_utf16 = |unit_of: fn([u8; 2]) -> u16| {
        let units = || head.as_chunks().0.iter().map(|&pair| unit_of(pair));
        let has_mark = units().next() == Some(0xfeff);
        let latin = units().filter(|&unit| unit < 0x7f).count();
        units().all(is_shown) && (has_mark || (latin >= 4 && latin * 4 >= units().count() * 3))
    };
    let is_utf8 = str::from_utf8(head).map_or_else(|cut| cut.error_len().is_none(), |_| true);
    // An 8-bit code page is taken for text only where most of it is ASCII.
    let is_mostly_ascii = head.iter().filter(|byte| byte.is_ascii()).count() * 3 >= head.len() * 2;
    let is_8_bit = (is_utf8 || is_mostly_ascii) && head.iter().all(|&byte| is_shown(byte.into()));
    !head.is_empty() && (is_8_bit || is_utf16(u16::from_le_bytes) || is_utf16(u16::from_be_bytes))
}

#[cfg(test)]
mod tests {
    use super::super::ContentType;

    #[test]
    fn every_prefix_names_a_row_of_the_table() {
        for &(prefix, name) in super::PREFIXES {
            assert_eq!(ContentType::of(prefix).map(ContentType::name), Some(name));
        }
    }
}
