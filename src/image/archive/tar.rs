//! A file in a tar archive, read where it lies.
//!
//! See "Basic Tar Format" and "Storing Sparse Files" in the GNU tar manual, and pax in POSIX. The
//! tar crate parses the headers. It does not walk them, since it keeps a name of any length in
//! memory, and takes the map of a sparse pax file for its data.

use super::{Chooser, Member, Visitor};
use crate::base::{Progress, Result, Span};
use crate::image::Image;
use crate::image::mapped::{LARGEST_DISK, MappedDisk, Place, RunList};
use crate::image::opening::{Opening, Unwrapped};
use tar::{EntryType, GnuExtSparseHeader, GnuSparseHeader, Header, PaxExtensions};

pub const KIND: &str = "tar";
const BLOCK: u64 = 512;
const CHECKSUM: std::ops::Range<usize> = 148..156;
/// The most that is read of a long name, of a pax header or of a map.
const LONGEST_NAME: u64 = 4096;
const LONGEST_MAP: u64 = 16 << 20;

/// Where a file's bytes are.
struct Data {
    span: Span,
    layout: Layout,
}

#[derive(Default)]
enum Layout {
    #[default]
    Whole,
    /// The data has only some pieces of the file. These are the offset and the length of each.
    Sparse(Vec<u64>),
    /// The same, and the data starts with those numbers: format 1.0.
    MapInData,
}

/// What the headers before a file's own say of it.
#[derive(Default)]
struct Extensions {
    name: Option<Vec<u8>>,
    stored_len: Option<u64>,
    /// With its holes.
    len: Option<u64>,
    layout: Layout,
}

fn header_at(file: &Image, offset: u64) -> Option<Header> {
    let mut bytes: [u8; BLOCK as usize] = file.read_array(offset)?;
    let header = Header::from_byte_slice(&bytes).clone();
    bytes[CHECKSUM].fill(b' ');
    let sum: u32 = bytes.iter().map(|&byte| u32::from(byte)).sum();
    (header.cksum().ok()? == sum).then_some(header)
}

pub fn is_tar(file: &Image) -> bool {
    header_at(file, 0).is_some_and(|it| it.as_ustar().is_some() || it.as_gnu().is_some())
}

pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let mut chooser = Chooser::new(KIND, opening);
    let mut extensions = Extensions::default();
    let mut offset = 0;
    while offset < file.len() && file.read_array(offset) != Some([0; BLOCK as usize]) {
        opening.progress.advance(0)?;
        let offer = &mut |member| chooser.offer(member);
        let Some(next) = read_entry(file, offset, &mut extensions, offer) else {
            opening.problem(format!(
                "the tar archive is damaged at byte {offset}, and any files after that are lost"
            ));
            break;
        };
        offset = next;
    }
    if offset > file.len() {
        opening.problem("the tar archive is cut short");
    }
    chooser.open(file, opening, |member, opening| {
        let Data { span, layout } = &member.place;
        let (map, span) = match layout {
            Layout::Whole => return Ok(Ok(file.slice(*span))),
            Layout::Sparse(map) => (Some(map.clone()), *span),
            Layout::MapInData => match map_in_data(&file.slice(*span)) {
                Some((map, len)) => (Some(map), Span::between(span.start + len, span.end())),
                None => (None, *span),
            },
        };
        match map.filter(|map| fits(map, span.len, member.len)) {
            Some(map) => expand(file, span, &map, member.len, opening).map(Ok),
            None => Err(opening.damaged(KIND, "the map of a sparse file does not fit its data")),
        }
    })
}

/// See [`super::list_members`].
pub fn list(file: &Image, progress: &Progress, visit: &mut Visitor) -> Option<String> {
    let mut extensions = Extensions::default();
    let mut offset = 0;
    let mut is_wanted = true;
    while is_wanted && file.read_array(offset) != Some([0; BLOCK as usize]) {
        if offset >= file.len() || progress.is_cancelled() {
            return Some("it is cut short".into());
        }
        let offer = &mut |member: Member<Data>| {
            is_wanted = visit(member.name, member.len).is_continue();
        };
        let Some(next) = read_entry(file, offset, &mut extensions, offer) else {
            return Some(format!("it is damaged at byte {offset}"));
        };
        offset = next;
    }
    None
}

/// Takes in the header at `offset`, and gives the offset of the next. `None` if it is damaged.
fn read_entry(
    file: &Image,
    offset: u64,
    extensions: &mut Extensions,
    offer: &mut dyn FnMut(Member<Data>),
) -> Option<u64> {
    let header = header_at(file, offset)?;
    let mut span = Span::new(offset + BLOCK, header.entry_size().ok()?);
    let read = |most: u64| file.read(span.start, (span.len <= most).then_some(span.len as usize)?);
    match header.entry_type() {
        EntryType::GNULongName => {
            extensions.name = Some(crate::base::text::until_nul(&read(LONGEST_NAME)?).into());
        }
        EntryType::XHeader => extensions.add_pax(&read(LONGEST_MAP)?)?,
        EntryType::GNULongLink | EntryType::XGlobalHeader => {}
        kind => {
            let mut own = std::mem::take(extensions);
            if kind == EntryType::GNUSparse {
                own.add_old_map(file, &header, &mut span.start)?;
            }
            span.len = own.stored_len.unwrap_or(span.len);
            if matches!(
                kind,
                EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse
            ) {
                let mut name = own.name.unwrap_or_else(|| header.path_bytes().into());
                name.truncate(LONGEST_NAME as usize);
                offer(Member {
                    name,
                    len: own.len.unwrap_or(span.len),
                    stored_len: span.len,
                    place: Data {
                        span,
                        layout: own.layout,
                    },
                });
            }
        }
    }
    span.end().checked_next_multiple_of(BLOCK)
}

fn number(digits: &[u8]) -> Option<u64> {
    std::str::from_utf8(digits).ok()?.parse().ok()
}

impl Extensions {
    fn add_pax(&mut self, records: &[u8]) -> Option<()> {
        let mut map = Vec::new();
        let mut true_name = None;
        // The crate cannot parse a value with a line break, as an attribute may have.
        for record in PaxExtensions::new(records).flatten() {
            let value = record.value_bytes();
            match record.key_bytes() {
                b"path" => self.name = Some(value.into()),
                b"size" => self.stored_len = Some(number(value)?),
                b"GNU.sparse.name" => true_name = Some(value.into()),
                b"GNU.sparse.size" | b"GNU.sparse.realsize" => self.len = Some(number(value)?),
                b"GNU.sparse.major" if value != b"0" => self.layout = Layout::MapInData,
                b"GNU.sparse.map" | b"GNU.sparse.offset" | b"GNU.sparse.numbytes" => {
                    for digits in value.split(|&byte| byte == b',') {
                        map.push(number(digits)?);
                    }
                }
                _ => {}
            }
        }
        self.name = true_name.or(self.name.take());
        if self.len.is_some() && matches!(self.layout, Layout::Whole) {
            self.layout = Layout::Sparse(map);
        }
        Some(())
    }

    /// Reads the map of GNU's own format, which may go on in blocks at `next`, and passes those.
    fn add_old_map(&mut self, file: &Image, header: &Header, next: &mut u64) -> Option<()> {
        let header = header.as_gnu()?;
        let mut map = Vec::new();
        let mut add = |pieces: &[GnuSparseHeader]| {
            for piece in pieces.iter().filter(|piece| !piece.is_empty()) {
                map.extend([piece.offset().ok()?, piece.length().ok()?]);
            }
            Some(())
        };
        add(&header.sparse)?;
        let limit = *next + LONGEST_MAP;
        let mut is_extended = header.is_extended();
        while is_extended {
            let mut block = GnuExtSparseHeader::new();
            *block.as_mut_bytes() = file.read_array(*next).filter(|_| *next < limit)?;
            add(block.sparse())?;
            is_extended = block.is_extended();
            *next += BLOCK;
        }
        self.len = Some(header.real_size().ok()?);
        self.layout = Layout::Sparse(map);
        Some(())
    }
}

/// The map that `data` starts with, and how many bytes it takes. It is a number a line: the count
/// of pieces, and then two for each.
fn map_in_data(data: &Image) -> Option<(Vec<u64>, u64)> {
    let text = data.read_or_zeros(0, data.len().min(LONGEST_MAP) as usize);
    let mut lines = text.split(|&byte| byte == b'\n');
    let mut len = 0;
    let mut next = || {
        let line = lines.next()?;
        len += line.len() as u64 + 1;
        number(line)
    };
    let count = next()?.checked_mul(2)?;
    let map = (0..count).map(|_| next()).collect::<Option<_>>()?;
    Some((map, len.next_multiple_of(BLOCK)))
}

/// Whether a map's pieces ascend within a file of `len` bytes, and have `stored_len` in all.
fn fits(map: &[u64], stored_len: u64, len: u64) -> bool {
    let (pieces, odd) = map.as_chunks::<2>();
    let mut end = 0;
    let mut total = 0;
    for &[offset, piece_len] in pieces {
        if offset < end || offset > len || piece_len > len - offset {
            return false;
        }
        end = offset + piece_len;
        total += piece_len;
    }
    odd.is_empty() && total == stored_len && len <= LARGEST_DISK
}

/// The file of `len` bytes whose pieces lie end to end in `data`.
fn expand(file: &Image, data: Span, map: &[u64], len: u64, opening: &mut Opening) -> Result<Image> {
    let mut runs = RunList::default();
    let mut stored = 0;
    for &[offset, piece_len] in map.as_chunks().0 {
        runs.extend_to(offset, Place::Zeros, opening)?;
        runs.extend_to(offset + piece_len, Place::Stored(stored), opening)?;
        stored += piece_len;
    }
    runs.extend_to(len, Place::Zeros, opening)?;
    MappedDisk::new(runs, &file.slice(data), len, None).audited(KIND, opening)
}
