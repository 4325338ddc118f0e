//! The tables that containers map their blocks with, read a batch at a time.
//!
//! A table is an array of numbers, each of which covers the same length of disk. In a directory,
//! the numbers lead to further tables. The container says what each number means.

use super::{DAMAGED, MappedRun, PartialBlock, Place};
use crate::base::Span;
use crate::field::{Field, Kind, Order};
use crate::image::Image;
use std::ops::ControlFlow;

/// How many entries are read at once.
const BATCH: u64 = 512;
/// In bytes. It is QEMU's limit for the L1 table of a qcow2 file.
const LONGEST_DIRECTORY: u64 = 32 << 20;

/// An array of numbers in a file, each of which says where `unit` bytes of the disk are.
#[derive(Clone, Copy)]
pub struct BlockTable {
    /// Where the table is in the file.
    pub offset: u64,
    pub count: u64,
    /// The length of one entry, which starts with its number.
    pub width: usize,
    pub order: Order,
    /// Where on the disk the first entry's bytes are.
    pub origin: u64,
    pub unit: u64,
}

/// An entry of [`BlockTable`].
pub struct TableEntry<'a> {
    /// The part of the disk that it covers.
    pub span: Span,
    pub number: u64,
    /// The whole entry, which may have more than its number.
    pub bytes: &'a [u8],
}

impl BlockTable {
    /// The runs that `add` makes of one batch of entries from `wanted.start`, until it breaks.
    /// Entries that the table or the file lacks are lost.
    fn batch(
        self,
        file: &Image,
        wanted: Span,
        mut add: impl FnMut(TableEntry, &mut Vec<MappedRun>) -> ControlFlow<()>,
    ) -> Vec<MappedRun> {
        let lost_up_to = |end| {
            let span = Span::between(wanted.start, end);
            vec![MappedRun {
                span,
                place: DAMAGED,
            }]
        };
        let first = (wanted.start - self.origin) / self.unit;
        let end = (wanted.end() - self.origin)
            .div_ceil(self.unit)
            .min(self.count);
        let count = end.saturating_sub(first).min(BATCH);
        if count == 0 {
            return lost_up_to(wanted.end());
        }
        let width = self.width as u64;
        let start = self.offset.saturating_add(first * width);
        if start >= file.len() {
            let covered = self.count.saturating_mul(self.unit);
            return lost_up_to(self.origin.saturating_add(covered));
        }

        let mut bytes = vec![0; count as usize * self.width];
        let gaps = file.read_at(start, &mut bytes);
        let number_field = self.number();
        let mut runs = Vec::new();
        for (index, bytes) in (0..).zip(bytes.chunks(self.width)) {
            let span = Span::new(self.origin + (first + index) * self.unit, self.unit);
            let in_file = Span::new(start + index * width, width);
            let is_lost = gaps
                .iter()
                .any(|gap| gap.span.intersection(in_file).is_some());
            if is_lost {
                runs.push(MappedRun {
                    span,
                    place: DAMAGED,
                });
                continue;
            }
            let number = number_field.get(bytes);
            if add(
                TableEntry {
                    span,
                    number,
                    bytes,
                },
                &mut runs,
            )
            .is_break()
            {
                break;
            }
        }
        runs
    }

    /// For a table whose entries each give one run.
    pub fn runs(
        self,
        file: &Image,
        wanted: Span,
        place: impl Fn(&TableEntry) -> Place,
    ) -> Vec<MappedRun> {
        self.split_runs(file, wanted, |entry| {
            [MappedRun {
                span: entry.span,
                place: place(&entry),
            }]
        })
    }

    /// For a table whose entries may each give several runs.
    pub fn split_runs<R>(
        self,
        file: &Image,
        wanted: Span,
        split: impl Fn(TableEntry) -> R,
    ) -> Vec<MappedRun>
    where
        R: IntoIterator<Item = MappedRun>,
    {
        self.batch(file, wanted, |entry, runs| {
            runs.extend(split(entry));
            ControlFlow::Continue(())
        })
    }

    /// For the table of a differencing disk. `block` gives the block that the file has in part, or
    /// else the one place of all of it. One call reads one bitmap at most.
    pub fn partial_runs(
        self,
        file: &Image,
        wanted: Span,
        block: impl Fn(&TableEntry) -> Result<PartialBlock, Place>,
    ) -> Vec<MappedRun> {
        self.batch(file, wanted, |entry, runs| match block(&entry) {
            Ok(block) => {
                if let Some(part) = entry.span.intersection(wanted) {
                    runs.extend(block.runs(file, entry.span, part));
                }
                ControlFlow::Break(())
            }
            Err(place) => {
                let span = entry.span;
                runs.push(MappedRun { span, place });
                ControlFlow::Continue(())
            }
        })
    }

    /// Whether the file has room for all the tables of `table_len` bytes that this directory names.
    /// `table_at` turns an entry's number into its table's offset.
    ///
    /// If not, the tables share their bytes, and a small file could take for ever to walk.
    pub fn tables_fit(self, file: &Image, table_len: u64, table_at: impl Fn(u64) -> u64) -> bool {
        let len = self.count * self.width as u64;
        if len > LONGEST_DIRECTORY {
            return false;
        }
        let number = self.number();
        let is_in_file = |entry: &&[u8]| (1..file.len()).contains(&table_at(number.get(entry)));
        let entries = file.read_or_zeros(self.offset, len as usize);
        let tables = entries.chunks(self.width).filter(is_in_file).count();
        tables as u64 <= file.len() / table_len + 1
    }

    fn number(self) -> Field {
        Field::new("", 0, self.width, Kind::Uint).ordered(self.order)
    }

    /// For a directory. `table` gives the table that an entry leads to, or else the one place of
    /// all that it would cover, and `runs_of` reads such a table. One call reads one table at most.
    pub fn nested_runs(
        self,
        file: &Image,
        wanted: Span,
        table: impl Fn(&TableEntry) -> Result<BlockTable, Place>,
        runs_of: impl Fn(BlockTable, Span) -> Vec<MappedRun>,
    ) -> Vec<MappedRun> {
        self.batch(file, wanted, |entry, runs| match table(&entry) {
            Ok(table) => {
                if let Some(part) = entry.span.intersection(wanted) {
                    runs.extend(runs_of(table, part));
                }
                ControlFlow::Break(())
            }
            Err(place) => {
                match runs.last_mut() {
                    Some(last) if last.place == place => last.span.len += entry.span.len,
                    _ => runs.push(MappedRun {
                        span: entry.span,
                        place,
                    }),
                }
                ControlFlow::Continue(())
            }
        })
    }
}

/// How a deflate stream is framed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Framing {
    /// With a header and a checksum (RFC 1950).
    Zlib,
    /// Bare (RFC 1951).
    Raw,
}

/// Up to `limit` bytes from the deflate stream that `packed` starts with, and how long that stream
/// is.
///
/// A zlib stream must end within the limit, and pass its checksum. A raw one may also just stop
/// once it has given `limit` bytes.
pub fn inflate(packed: &[u8], limit: u64, framing: Framing) -> Option<(Vec<u8>, u64)> {
    let mut decoder = flate2::Decompress::new(framing == Framing::Zlib);
    // The spare byte shows a stream that goes past the limit.
    let mut bytes = vec![0; limit as usize + 1];
    let status = decoder
        .decompress(packed, &mut bytes, flate2::FlushDecompress::Finish)
        .ok()?;
    let len = decoder.total_out();
    bytes.truncate(len as usize);
    let is_whole = status == flate2::Status::StreamEnd || (framing == Framing::Raw && len == limit);
    (is_whole && len <= limit).then_some((bytes, decoder.total_in()))
}
