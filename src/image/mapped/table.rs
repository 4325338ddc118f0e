//! Pieces that the containers' block maps are built from.

use super::{DAMAGED, Place, Run};
use crate::base::Span;
use crate::field::{Field, Kind, Order};
use crate::image::Image;

/// How many entries are read at once.
const BATCH: u64 = 512;
/// As in QEMU.
const LONGEST_DIRECTORY: u64 = 32 << 20;

/// An array of numbers in a file, each of which says where `unit` bytes of the disk are.
#[derive(Clone, Copy)]
pub struct Numbers {
    /// In the file.
    pub offset: u64,
    pub count: u64,
    /// The length of one entry, which starts with its number.
    pub width: usize,
    pub order: Order,
    /// Where on the disk the first entry's bytes are.
    pub origin: u64,
    pub unit: u64,
}

/// An entry of [`Numbers`].
pub struct Slot<'a> {
    /// On the disk.
    pub span: Span,
    pub number: u64,
    pub bytes: &'a [u8],
}

impl Numbers {
    /// A batch of runs from `wanted.start`, as `add` makes them of each entry until it gives `false`. Entries that the
    /// table or the file lacks are lost.
    fn batch(
        self,
        file: &Image,
        wanted: Span,
        mut add: impl FnMut(Slot, &mut Vec<Run>) -> bool,
    ) -> Vec<Run> {
        let first = (wanted.start - self.origin) / self.unit;
        let count = (wanted.end() - self.origin)
            .div_ceil(self.unit)
            .min(self.count)
            .saturating_sub(first)
            .min(BATCH);
        let start = self.offset.saturating_add(first * self.width as u64);
        if count == 0 || start >= file.len() {
            let end = if count == 0 {
                wanted.end()
            } else {
                self.origin
                    .saturating_add(self.count.saturating_mul(self.unit))
            };
            return vec![Run {
                span: Span::between(wanted.start, end),
                place: DAMAGED,
            }];
        }
        let mut bytes = vec![0; count as usize * self.width];
        let gaps = file.read_at(start, &mut bytes);
        let (number, mut runs) = (self.number(), Vec::new());
        for (index, bytes) in (0..).zip(bytes.chunks(self.width)) {
            let span = Span::new(self.origin + (first + index) * self.unit, self.unit);
            let stored = Span::new(start + index * self.width as u64, self.width as u64);
            if gaps
                .iter()
                .any(|gap| gap.span.intersection(stored).is_some())
            {
                runs.push(Run {
                    span,
                    place: DAMAGED,
                });
            } else if !add(
                Slot {
                    span,
                    number: number.get(bytes),
                    bytes,
                },
                &mut runs,
            ) {
                break;
            }
        }
        runs
    }

    /// For a table whose entries each give one run.
    pub fn runs(self, file: &Image, wanted: Span, place: impl Fn(&Slot) -> Place) -> Vec<Run> {
        self.split_runs(file, wanted, |slot| {
            [Run {
                span: slot.span,
                place: place(&slot),
            }]
        })
    }

    pub fn split_runs<R>(self, file: &Image, wanted: Span, split: impl Fn(Slot) -> R) -> Vec<Run>
    where
        R: IntoIterator<Item = Run>,
    {
        self.batch(file, wanted, |slot, runs| {
            runs.extend(split(slot));
            true
        })
    }

    /// Whether the tables of `table_len` bytes that a directory names, at the offsets that `table_at` makes of its
    /// entries, can all lie in the file. If not, they share their bytes, and a small file could take for ever to walk.
    pub fn tables_fit(self, file: &Image, table_len: u64, table_at: impl Fn(u64) -> u64) -> bool {
        let len = self.count * self.width as u64;
        let number = self.number();
        let is_in_file = |entry: &&[u8]| (1..file.len()).contains(&table_at(number.get(entry)));
        let tables = || {
            file.read_or_zeros(self.offset, len as usize)
                .chunks(self.width)
                .filter(is_in_file)
                .count()
        };
        len <= LONGEST_DIRECTORY && tables() as u64 <= file.len() / table_len + 1
    }

    fn number(self) -> Field {
        Field::new("", 0, self.width, Kind::Uint).ordered(self.order)
    }

    /// For a directory, whose entries each give a further table, or else one place for all that it would cover.
    pub fn nested_runs(
        self,
        file: &Image,
        wanted: Span,
        table: impl Fn(&Slot) -> Result<Numbers, Place>,
        runs_of: impl Fn(Numbers, Span) -> Vec<Run>,
    ) -> Vec<Run> {
        self.batch(file, wanted, |slot, runs| match table(&slot) {
            Ok(table) => {
                runs.extend(
                    slot.span
                        .intersection(wanted)
                        .into_iter()
                        .flat_map(|part| runs_of(table, part)),
                );
                false
            }
            Err(place) => {
                match runs.last_mut() {
                    Some(last) if last.place == place => last.span.len += slot.span.len,
                    _ => runs.push(Run {
                        span: slot.span,
                        place,
                    }),
                }
                true
            }
        })
    }
}

/// Up to `limit` bytes from the deflate stream that `packed` starts with, and how long that stream is.
/// A zlib stream must end within the limit, and pass its checksum.
pub fn inflate(packed: &[u8], limit: u64, is_zlib: bool) -> Option<(Vec<u8>, u64)> {
    let (mut decoder, mut bytes) = (
        flate2::Decompress::new(is_zlib),
        vec![0; limit as usize + 1],
    );
    let status = decoder
        .decompress(packed, &mut bytes, flate2::FlushDecompress::Finish)
        .ok()?;
    bytes.truncate(decoder.total_out() as usize);
    let is_whole = status == flate2::Status::StreamEnd || !is_zlib && decoder.total_out() == limit;
    (is_whole && decoder.total_out() <= limit).then_some((bytes, decoder.total_in()))
}
