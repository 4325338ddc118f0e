//! One of the two copies of a GPT: a header, and the array of entries that it names.

use super::fields::{self, ENTRY_LEN, SIGNATURE, header};
use crate::base::Span;
use crate::image::Image;
use crate::record::Field;

/// The sector of the primary header.
pub const PRIMARY_SECTOR: u64 = 1;
/// The most bytes of entries that are read. The usual number is 16 KiB.
const LONGEST_ENTRIES: u64 = 1 << 20;
/// What both headers must say alike, apart from the count and size of their entries.
pub const SHARED_FIELDS: [Field; 3] =
    [header::FIRST_USABLE, header::LAST_USABLE, header::DISK_GUID];

/// The primary GPT or its backup, sound or not.
#[derive(Clone)]
pub struct GptCopy {
    pub is_backup: bool,
    /// The sector that holds the header.
    pub sector: Span,
    /// The bytes of that sector.
    pub header: Vec<u8>,
    /// Where the entries are. `None` if the header puts them where they cannot be.
    pub entries_span: Option<Span>,
    pub entries: Vec<u8>,
    /// Whether the header passes its checksum.
    pub is_header_sound: bool,
    /// Whether the entries pass theirs.
    pub are_entries_sound: bool,
}

/// Where a header says that its entries are, if that is possible.
pub fn entries_span(header: &[u8], sector_size: u64, disk_len: u64) -> Option<Span> {
    let entry_size = header::ENTRY_SIZE.get(header);
    if entry_size < ENTRY_LEN || !entry_size.is_power_of_two() {
        return None;
    }
    let start = header::ENTRIES_SECTOR
        .get(header)
        .checked_mul(sector_size)?;
    let span = Span::new(start, entry_size * header::ENTRY_COUNT.get(header));
    let is_possible = span.len <= LONGEST_ENTRIES && start > sector_size && span.end() <= disk_len;
    is_possible.then_some(span)
}

impl GptCopy {
    /// The copy whose header is in sector `number`, if that has one.
    pub fn read(disk: &Image, sector_size: u64, number: u64) -> Option<Self> {
        let sector = Span::new(number.checked_mul(sector_size)?, sector_size);
        let header = disk.read(sector.start, sector_size as usize)?;
        if !header.starts_with(SIGNATURE) {
            return None;
        }
        let is_header_sound = fields::header_crc(&header) == header::HEADER_CRC.get(&header);
        // A sound header that belongs elsewhere is of a disk image that is stored on this disk.
        if is_header_sound && header::THIS_SECTOR.get(&header) != number {
            return None;
        }
        let entries_span = entries_span(&header, sector_size, disk.len());
        let entries = match entries_span {
            Some(span) => disk.read_or_zeros(span.start, span.len as usize),
            None => Vec::new(),
        };
        let are_entries_sound = entries_span.is_some()
            && u64::from(crc32fast::hash(&entries)) == header::ENTRIES_CRC.get(&header);
        Some(Self {
            is_backup: number != PRIMARY_SECTOR,
            sector,
            header,
            entries_span,
            entries,
            is_header_sound,
            are_entries_sound,
        })
    }

    pub fn header_name(&self) -> &'static str {
        if self.is_backup {
            "backup GPT header"
        } else {
            "GPT header"
        }
    }

    pub fn entries_name(&self) -> &'static str {
        if self.is_backup {
            "backup GPT entries"
        } else {
            "GPT entries"
        }
    }

    /// Whether both checksums match.
    pub fn is_sound(&self) -> bool {
        self.is_header_sound && self.are_entries_sound
    }

    pub fn entry_size(&self) -> u64 {
        header::ENTRY_SIZE.get(&self.header).max(ENTRY_LEN)
    }

    /// Each entry in use: its number, counted from 1, its place and its bytes.
    pub fn used_entries(&self) -> impl Iterator<Item = (u32, Span, &[u8])> {
        let start = self.entries_span.unwrap_or_default().start;
        let size = self.entry_size();
        let all = (0..).zip(self.entries.chunks(size as usize));
        let used = all.filter(|(_, bytes)| fields::is_used(bytes));
        used.map(move |(index, bytes)| {
            let span = Span::new(start + u64::from(index) * size, size);
            (index + 1, span, bytes)
        })
    }

    /// Whether the two describe the same disk and the same partitions.
    pub fn agrees_with(&self, other: &GptCopy) -> bool {
        let is_same = |field: &Field| field.bytes(&self.header) == field.bytes(&other.header);
        self.entries == other.entries && SHARED_FIELDS.iter().all(is_same)
    }
}
