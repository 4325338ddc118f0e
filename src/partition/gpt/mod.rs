//! The GUID partition table, which is stored twice: after sector 0, and at the end of the disk.

mod fields;
mod records;

use super::mbr;
use super::table::{PartitionEntry, Table};
use crate::base::Span;
use crate::image::Image;
use crate::model::{Region, RegionKind};
use fields::{ENTRY_LEN, SIGNATURE, entry, header};

/// The most bytes of entries that are read. The usual number is 16 KiB.
const LONGEST_ENTRIES: u64 = 1 << 20;

/// One of the two headers, with its entries.
#[derive(Clone)]
struct Half {
    is_backup: bool,
    sector: Span,
    header: Vec<u8>,
    /// `None` if the header puts them where they cannot be.
    entries_span: Option<Span>,
    entries: Vec<u8>,
    is_header_sound: bool,
    are_entries_sound: bool,
}

/// Where a header says that its entries are, if that is possible.
fn entries_span(header: &[u8], sector: u64, disk_len: u64) -> Option<Span> {
    let size = Some(header::ENTRY_SIZE.get(header))
        .filter(|&size| size >= ENTRY_LEN && size.is_power_of_two())?;
    let start = header::ENTRIES_SECTOR.get(header).checked_mul(sector)?;
    let span = Span::new(start, size * header::ENTRY_COUNT.get(header));
    (span.len <= LONGEST_ENTRIES && span.start > sector && span.end() <= disk_len).then_some(span)
}

impl Half {
    fn read(disk: &Image, sector_size: u64, number: u64) -> Option<Self> {
        let sector = Span::new(number.checked_mul(sector_size)?, sector_size);
        let header = disk
            .read(sector.start, sector_size as usize)
            .filter(|bytes| bytes.starts_with(SIGNATURE))?;
        let is_header_sound = fields::header_crc(&header) == header::HEADER_CRC.get(&header);
        // A sound header that belongs elsewhere is of a disk image that is stored on this disk.
        if is_header_sound && header::THIS_SECTOR.get(&header) != number {
            return None;
        }
        let entries_span = entries_span(&header, sector_size, disk.len());
        let entries = entries_span.map_or(Vec::new(), |span| {
            disk.read_or_zeros(span.start, span.len as usize)
        });
        let are_entries_sound = entries_span.is_some()
            && u64::from(crc32fast::hash(&entries)) == header::ENTRIES_CRC.get(&header);
        Some(Self {
            is_backup: number != 1,
            sector,
            header,
            entries_span,
            entries,
            is_header_sound,
            are_entries_sound,
        })
    }

    /// What its header and its entries are called.
    fn names(&self) -> (&'static str, &'static str) {
        if self.is_backup {
            ("backup GPT header", "backup GPT entries")
        } else {
            ("GPT header", "GPT entries")
        }
    }

    fn is_sound(&self) -> bool {
        self.is_header_sound && self.are_entries_sound
    }

    fn entry_size(&self) -> u64 {
        header::ENTRY_SIZE.get(&self.header).max(ENTRY_LEN)
    }

    /// Each entry in use: its number, its place and its bytes.
    fn used(&self) -> impl Iterator<Item = (u32, Span, &[u8])> {
        let (start, size) = (
            self.entries_span.unwrap_or_default().start,
            self.entry_size(),
        );
        let all = (0..).zip(self.entries.chunks(size as usize));
        all.map(move |(index, bytes)| {
            (
                index + 1,
                Span::new(start + u64::from(index) * size, size),
                bytes,
            )
        })
        .filter(|(_, _, bytes)| fields::is_used(bytes))
    }

    fn agrees_with(&self, other: &Half) -> bool {
        let is_same =
            |field: &crate::record::Field| field.bytes(&self.header) == field.bytes(&other.header);
        self.entries == other.entries && SHARED_FIELDS.iter().all(is_same)
    }
}

/// What both headers must say alike, apart from the shape of their entries.
const SHARED_FIELDS: [crate::record::Field; 3] =
    [header::FIRST_USABLE, header::LAST_USABLE, header::DISK_GUID];

pub fn read(disk: &Image, sector_sizes: &[u64]) -> Option<Table> {
    sector_sizes.iter().find_map(|&sector| {
        let primary = Half::read(disk, sector, 1);
        // A disk that was copied to a larger one has its backup before the end.
        let stated = primary
            .as_ref()
            .map(|primary| header::OTHER_SECTOR.get(&primary.header));
        let places = stated
            .into_iter()
            .chain(mbr::protected_end(disk))
            .chain((disk.len() / sector).checked_sub(1));
        let backup = places
            .filter(|&number| number > 1)
            .find_map(|number| Half::read(disk, sector, number));
        tabulate(disk, sector, primary.into_iter().chain(backup).collect())
    })
}

fn tabulate(disk: &Image, sector: u64, halves: Vec<Half>) -> Option<Table> {
    let damage = |half: &&Half| {
        (
            !half.are_entries_sound,
            !half.is_header_sound,
            half.entries_span.is_none(),
        )
    };
    let best = halves.iter().min_by_key(damage)?.clone();
    let mut table = Table::new(
        "gpt",
        disk,
        sector,
        records::Halves {
            halves: halves.clone(),
            disk_len: disk.len(),
        },
    );
    table.structures.push(Region::new(
        records::PROTECTIVE_MBR,
        RegionKind::Boot,
        Span::new(0, sector),
    ));
    table
        .summary
        .evidence
        .push(format!("\"EFI PART\" at {}", best.sector.start));
    halves.iter().for_each(|half| add_half(&mut table, half));
    match &halves[..] {
        [primary, backup]
            if primary.is_sound() && backup.is_sound() && !primary.agrees_with(backup) =>
        {
            table.flag(backup.sector, "the GPT and its backup differ");
        }
        [primary, backup] if primary.is_sound() && backup.is_sound() => {
            table
                .summary
                .evidence
                .push("its checksums match, and its backup agrees".into());
        }
        [only] if only.is_backup => table.flag(Span::new(sector, sector), "the GPT header is gone"),
        [only] => table.flag(
            header::OTHER_SECTOR.span(only.sector.start),
            "the backup GPT header is gone",
        ),
        _ => {}
    }
    if !mbr::is_protective(disk) {
        table.flag(Span::new(0, 512), "sector 0 does not announce the GPT");
    }
    if best.is_backup {
        table
            .summary
            .assumptions
            .push("the partitions are those of the backup GPT".into());
    }
    for (number, declared_at, bytes) in best.used() {
        let (first, last) = (
            entry::FIRST_SECTOR.get(bytes),
            entry::LAST_SECTOR.get(bytes),
        );
        if last < first {
            table.flag(
                declared_at,
                format!("partition {number} ends before it starts"),
            );
            continue;
        }
        let description = format!("{} {}", fields::type_name(bytes), fields::name(bytes))
            .trim_end()
            .into();
        let span = table.sectors(first, (last - first).saturating_add(1));
        let aliases = vec![
            fields::bare_name(bytes),
            fields::guid(entry::GUID.bytes(bytes)),
        ];
        table.entries.push(PartitionEntry {
            number,
            span,
            description,
            aliases,
            declared_at,
        });
    }
    Some(table.checked())
}

fn add_half(table: &mut Table, half: &Half) {
    let (header_name, entries_name) = half.names();
    table
        .structures
        .push(Region::new(header_name, RegionKind::Header, half.sector));
    table.structures.extend(
        half.entries_span
            .map(|span| Region::new(entries_name, RegionKind::Index, span)),
    );
    if !half.is_header_sound {
        table.flag(
            header::HEADER_CRC.span(half.sector.start),
            format!("the {header_name} fails its checksum"),
        );
    }
    match half.entries_span {
        None => table.flag(
            half.sector,
            format!("the {header_name} puts its entries where they cannot be"),
        ),
        Some(span) if !half.are_entries_sound => {
            table.flag(span, format!("the {entries_name} fail their checksum"))
        }
        Some(_) => {}
    }
}
