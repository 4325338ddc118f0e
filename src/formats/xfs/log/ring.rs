//! Finds and reads the records of the log, which is a ring of 512-byte sectors.
//!
//! Nothing points to the newest record. Instead each sector starts with its *cycle*, which counts
//! the passes through the ring, so the newest sector is the last with the cycle of sector 0. The
//! four bytes that a cycle replaces are kept in the record's header. See "Log Records".
//!
//! A *position* here counts sectors through all cycles, so that it never wraps.

use crate::base::Span;
use crate::formats::xfs::disk::Disk;
use crate::formats::xfs::fields::*;
use crate::formats::xfs::structure::checksum;
use crate::record::Order;

const SECTOR: usize = BASIC_BLOCK as usize;
const LONGEST_RECORD: u64 = 256 << 10;
/// How many sectors one header keeps the first bytes of.
const SECTORS_PER_HEADER: usize = 64;
/// The kernel has up to eight records on their way at once, and they may land in any order.
pub const SECTORS_IN_FLIGHT: u64 = 8 * LONGEST_RECORD / BASIC_BLOCK;
/// How much of the header its checksum covers. 64-bit kernels take in four bytes of padding.
const CHECKED_HEADER_LENS: [usize; 2] = [328, 324];
/// How often the search for the newest sector starts again behind damage.
const SEARCHES: usize = 64;

/// The log's place in a volume.
#[derive(Clone, Copy)]
pub struct Ring<'a> {
    disk: &'a Disk,
    pub span: Span,
    pub sectors: u64,
}

/// What a record's header says.
#[derive(Clone, Copy, Debug)]
pub struct RecordHeader {
    pub position: u64,
    /// Its position in the form that stamps have.
    pub lsn: u64,
    /// The position of the oldest record that replay would need.
    pub tail: u64,
    /// The position of the record before it.
    pub previous: Option<u64>,
    /// The position just past it.
    pub end: u64,
    pub header_sectors: u64,
    pub operations: u64,
    /// The byte order of its items.
    pub order: Order,
    len: usize,
}

/// A whole record.
pub struct LogRecord {
    pub header: RecordHeader,
    /// The operations, with the bytes under the cycles put back.
    pub payload: Vec<u8>,
}

/// One part of a transaction.
pub struct Operation<'a> {
    /// Where its header is in the payload.
    pub offset: usize,
    pub transaction: u64,
    pub flags: u64,
    pub bytes: &'a [u8],
}

impl<'a> Ring<'a> {
    /// `None` if the log is not inside the volume.
    pub fn of(disk: &'a Disk) -> Option<Self> {
        let span = disk.geometry.log_span()?;
        Some(Self {
            disk,
            span,
            sectors: span.len / BASIC_BLOCK,
        })
    }

    /// Where some sectors are in the volume. There are two spans if they pass the ring's end.
    pub fn spans(self, position: u64, count: u64) -> Vec<Span> {
        let first = position % self.sectors;
        let before_end = count.min(self.sectors - first);
        let parts = [(first, before_end), (0, count - before_end)];
        let span_of = |(first, count): (u64, u64)| {
            Span::new(self.span.start + first * BASIC_BLOCK, count * BASIC_BLOCK)
        };
        (parts
            .into_iter()
            .filter(|&(_, count)| count > 0)
            .map(span_of))
        .collect()
    }

    fn read(self, position: u64, count: u64) -> Option<Vec<u8>> {
        let parts = self.spans(position, count).into_iter();
        let parts: Option<Vec<_>> = parts.map(|span| self.disk.read(span)).collect();
        Some(parts?.concat())
    }

    /// The cycle of a sector, or 0 if it cannot be read.
    fn cycle_at(self, sector: u64) -> u64 {
        let start = self.span.start + sector * BASIC_BLOCK;
        cycle_of(&self.disk.image.read_array::<8>(start).unwrap_or_default())
    }

    /// The position just past the newest sector. `None` if sector 0 was never written.
    pub fn find_end(self) -> Option<u64> {
        let cycle = self.cycle_at(0);
        let is_new = |sector: u64| self.cycle_at(sector) == cycle;
        let mut last_new = 0;
        for _ in 0..SEARCHES {
            let mut first_old = self.sectors;
            while last_new + 1 < first_old {
                let middle = last_new.midpoint(first_old);
                if is_new(middle) {
                    last_new = middle;
                } else {
                    first_old = middle;
                }
            }
            // The search may have ended at damage, or at a write that was overtaken.
            let further = (1..u64::BITS - 1).map(|shift| last_new + (1 << shift));
            let mut further = further.take_while(|&sector| sector < self.sectors);
            match further.find(|&sector| is_new(sector)) {
                Some(sector) => last_new = sector,
                None => break,
            }
        }
        let position = cycle.checked_mul(self.sectors)?.checked_add(last_new + 1)?;
        (cycle != 0).then_some(position)
    }

    /// The newest whole record that starts shortly before `end`.
    pub fn last_record_before(self, end: u64) -> Option<LogRecord> {
        let earliest = end.saturating_sub(2 * SECTORS_IN_FLIGHT);
        (earliest..end).rev().find_map(|at| self.record_at(at))
    }

    /// Reads the header at a position, if the sector holds one that was written for it.
    pub fn header_at(self, position: u64) -> Option<RecordHeader> {
        use log_header::*;
        let sector = position % self.sectors;
        let bytes: [u8; SECTOR] =
            (self.disk.image).read_array(self.span.start + sector * BASIC_BLOCK)?;
        let position_of = |lsn: u64| (lsn >> 32) * self.sectors + (lsn & u64::from(u32::MAX));
        let len = LEN.get(&bytes);
        if MAGICNO.get(&bytes) != LOG_MAGIC
            || position_of(LSN.get(&bytes)) != position
            || !(1..=LONGEST_RECORD).contains(&len)
            || SIZE.get(&bytes) > LONGEST_RECORD
        {
            return None;
        }
        let header_sectors = match VERSION.get(&bytes) {
            1 => 1,
            _ => (SIZE
                .get(&bytes)
                .div_ceil((SECTORS_PER_HEADER * SECTOR) as u64))
            .max(1),
        };
        let sectors = header_sectors + len.div_ceil(BASIC_BLOCK);
        let previous = PREV_BLOCK.get(&bytes);
        let back = (sector + self.sectors).checked_sub(previous);
        let back = back
            .map(|back| back % self.sectors)
            .filter(|&back| back > 0);
        (sectors <= self.sectors).then(|| RecordHeader {
            position,
            lsn: LSN.get(&bytes),
            tail: position_of(TAIL_LSN.get(&bytes)),
            previous: back.and_then(|back| position.checked_sub(back)),
            end: position + sectors,
            header_sectors,
            operations: NUM_LOGOPS.get(&bytes),
            order: match FMT.get(&bytes) {
                LITTLE_ENDIAN_LINUX => Order::Little,
                _ => Order::Big,
            },
            len: len as usize,
        })
    }

    /// Reads the record at a position, if all of it was written and its checksum holds.
    pub fn record_at(self, position: u64) -> Option<LogRecord> {
        let header = self.header_at(position)?;
        let mut headers = self.read(position, header.end - position)?;
        let mut payload = headers.split_off(header.header_sectors as usize * SECTOR);
        if !checksum_holds(&headers, &payload[..header.len]) {
            return None;
        }
        let first = position + header.header_sectors;
        for (index, sector) in payload.chunks_mut(SECTOR).enumerate() {
            if cycle_of(sector) != (first + index as u64) / self.sectors {
                return None;
            }
            let saved = match index / SECTORS_PER_HEADER {
                0 => log_header::CYCLE_DATA,
                extra => log_extra_header::CYCLE_DATA.shifted(extra * SECTOR),
            };
            let saved = saved.sized(4).nth(index % SECTORS_PER_HEADER);
            // Some versions of mkfs state too small a size, for a record that is all padding there.
            log_extra_header::CYCLE.put_bytes(sector, saved.bytes(&headers));
        }
        payload.truncate(header.len);
        Some(LogRecord { header, payload })
    }

    /// The headers of the records that lead without a break up to `newest`, oldest first. They
    /// start no more than `most_sectors` before it.
    pub fn headers_up_to(self, newest: u64, most_sectors: u64) -> Vec<RecordHeader> {
        let earliest = newest.saturating_sub(most_sectors.min(self.sectors));
        let before = |later: &RecordHeader| {
            let header = self.header_at(later.previous.filter(|&it| it >= earliest)?)?;
            (header.end == later.position).then_some(header)
        };
        let mut headers: Vec<_> = std::iter::successors(self.header_at(newest), before).collect();
        headers.reverse();
        headers
    }
}

/// A header's sector has its magic number first, and then its cycle.
fn cycle_of(sector: &[u8]) -> u64 {
    match log_header::MAGICNO.get(sector) {
        LOG_MAGIC => log_header::CYCLE.get(sector),
        cycle => cycle,
    }
}

/// xfsprogs and old kernels write no checksum.
fn checksum_holds(headers: &[u8], payload: &[u8]) -> bool {
    let field = log_header::CRC;
    let extra_count = payload.len().div_ceil(SECTORS_PER_HEADER * SECTOR) - 1;
    let holds_with = |header_len: usize| {
        let mut sum = checksum(&headers[..header_len], field);
        for extra in headers.chunks(SECTOR).skip(1).take(extra_count) {
            sum = crc32c::crc32c_append(sum, &extra[..log_extra_header::CYCLE_DATA.end()]);
        }
        field.bytes(headers) == crc32c::crc32c_append(sum, payload).to_le_bytes()
    };
    field.get(headers) == 0 || CHECKED_HEADER_LENS.into_iter().any(holds_with)
}

impl LogRecord {
    /// Its operations, as far as they fit.
    pub fn operations(&self) -> impl Iterator<Item = Operation<'_>> {
        let mut offset = 0;
        (0..self.header.operations).map_while(move |_| {
            let (header, rest) = self.payload[offset..].split_at_checked(operation::RES2.end())?;
            let found = Operation {
                offset,
                transaction: operation::TID.get(header),
                flags: operation::FLAGS.get(header),
                bytes: rest.get(..operation::LEN.get(header) as usize)?,
            };
            offset += header.len() + found.bytes.len();
            Some(found)
        })
    }

    /// Whether it says that the volume was unmounted, with every change in its place.
    pub fn is_unmount(&self) -> bool {
        let mut flags = self.operations().map(|it| it.flags);
        self.header.operations == 1 && flags.any(|it| it & operation_flag::UNMOUNT != 0)
    }
}
