//! A disk whose blocks lie in a file wherever a table says: what E01 files and all VM disks share.
//!
//! A container implements [`BlockMap`], which turns a span of the disk into runs and says where the
//! bytes of each are. [`MappedDisk`] does the rest: it reads, unpacks and caches blocks, falls back
//! on the backing file, and works out gaps and holes. Tables are read as they are needed, so
//! opening takes bounded time, and every walk over a whole disk has a limit.

mod audit;
mod cache;
mod list;
mod sectors;
mod table;

pub use list::RunList;
pub use sectors::PartialBlock;
pub use table::{BlockTable, Framing, TableEntry, inflate};

use super::{Gap, GapCause, Image, Source};
use crate::base::Span;
use cache::{BlockCache, Unpacked};
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// The largest disk that a container may claim to hold: 1 PiB.
pub const LARGEST_DISK: u64 = 1 << 50;
/// The largest block that is unpacked at once.
pub const LARGEST_PACKED_BLOCK: u64 = 128 << 20;
/// How many runs are passed in one search for data.
const RUNS_SKIPPED: usize = 1 << 20;
/// How many runs are searched for gaps in advance, and how many gaps are listed. Reading finds the
/// rest.
const RUNS_LISTED: usize = 1 << 26;
const GAPS_LISTED: usize = 1 << 20;

/// A container's tables, which are read as they are needed.
pub trait BlockMap: Send + Sync {
    /// Consecutive runs, the first of which holds `wanted.start`. They may end before `wanted`
    /// does, or after it.
    fn runs(&self, wanted: Span) -> Vec<MappedRun>;

    /// The block of the disk at `block`, from its [`Place::Packed`] bytes. `None` if they are
    /// damaged.
    fn unpack(&self, _block: Span, _packed: &[u8], _is_compressed: bool) -> Option<Vec<u8>> {
        None
    }

    /// Whether packed bytes say which block they are, so that they are right for no other.
    fn checks_places(&self) -> bool {
        false
    }
}

/// A stretch of the disk, and where its bytes are.
#[derive(Clone, Copy, Debug)]
pub struct MappedRun {
    pub span: Span,
    pub place: Place,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// The table says that they are zeros, whatever a backing file holds.
    Zeros,
    /// As in the backing file, or zeros if there is none.
    Unallocated,
    /// These bytes over and over, from the start of the run.
    Filled([u8; 4]),
    /// In the file, from this offset.
    Stored(u64),
    /// One whole block, which [`BlockMap::unpack`] makes from some or all of `span` in the file.
    ///
    /// A table may give only an upper bound for its length. At least `certain` bytes of the span
    /// are its own, so a gap in those is known to lose the block.
    Packed {
        span: Span,
        certain: u64,
        is_compressed: bool,
    },
    Lost(GapCause),
}

/// The place of a block whose table entry is lost, or makes no sense.
pub const DAMAGED: Place = Place::Lost(GapCause::BadContainer);

/// The disk that a [`BlockMap`] describes.
pub struct MappedDisk {
    map: Box<dyn BlockMap>,
    file: Image,
    len: u64,
    /// As long as the disk.
    backing: Option<Image>,
    cache: BlockCache,
    /// The answer to [`Source::known_gaps`].
    gaps: OnceLock<Vec<Gap>>,
    /// The longest stretch that a search for data has passed, so that the next search need not walk
    /// it again.
    blank: Mutex<Span>,
}

/// Appends a gap, or lengthens the last one if it is adjacent and has the same cause.
fn add_gap(gaps: &mut Vec<Gap>, span: Span, cause: GapCause) {
    match gaps.last_mut() {
        Some(last) if last.cause == cause && last.span.end() == span.start => {
            last.span.len += span.len
        }
        _ => gaps.push(Gap { span, cause }),
    }
}

/// Adds the gaps that were met in `source`, a span of the file, as gaps of the disk from `start`.
fn add_translated(
    gaps: &mut Vec<Gap>,
    of_file: impl IntoIterator<Item = Gap>,
    source: Span,
    start: u64,
) {
    for gap in of_file {
        let on_disk = Span::new(start + (gap.span.start - source.start), gap.span.len);
        add_gap(gaps, on_disk, gap.cause);
    }
}

/// The parts of `gaps`, which are in ascending order, that lie in `span`.
fn gaps_in(gaps: &[Gap], span: Span) -> impl Iterator<Item = Gap> {
    let from = &gaps[gaps.partition_point(|gap| gap.span.end() <= span.start)..];
    from.iter().map_while(move |gap| {
        Some(Gap {
            span: gap.span.intersection(span)?,
            ..*gap
        })
    })
}

impl MappedDisk {
    /// A disk of `len` bytes. Call [`MappedDisk::audited`] to get its image.
    pub fn new(
        map: impl BlockMap + 'static,
        file: &Image,
        len: u64,
        backing: Option<Image>,
    ) -> Self {
        Self {
            map: Box::new(map),
            file: file.clone(),
            len,
            backing,
            cache: BlockCache::default(),
            gaps: OnceLock::new(),
            blank: Mutex::default(),
        }
    }

    /// Visits each run that meets `wanted`, with the part of it that does.
    fn walk<T>(
        &self,
        wanted: Span,
        mut visit: impl FnMut(MappedRun, Span) -> ControlFlow<T>,
    ) -> ControlFlow<T> {
        let mut left = wanted;
        while !left.is_empty() {
            let before = left;
            for run in self.map.runs(left) {
                if let Some(part) = run.span.intersection(left) {
                    visit(run, part)?;
                    left = Span::between(part.end(), left.end());
                }
            }
            // A map that makes no progress must not hang the reader.
            if left == before {
                let rest = MappedRun {
                    span: left,
                    place: DAMAGED,
                };
                return visit(rest, left);
            }
        }
        ControlFlow::Continue(())
    }

    /// The bytes of the disk's `block`, from the cache or from `packed` in the file.
    fn unpacked(&self, block: Span, packed: Span, is_compressed: bool) -> Unpacked {
        if let Some(known) = self.cache.get(block) {
            return known;
        }
        // The span may be a guess that runs on past the block, so only what precedes a gap is
        // offered.
        let mut bytes = vec![0; packed.len.min(2 * LARGEST_PACKED_BLOCK) as usize];
        if let Some(gap) = self.file.read_at(packed.start, &mut bytes).first() {
            bytes.truncate((gap.span.start - packed.start) as usize);
        }
        let needed = block.len.min(self.len - block.start);
        let unpack = || self.map.unpack(block, &bytes, is_compressed);
        let whole = match is_compressed && !self.map.checks_places() {
            true => self.cache.share(block.len, &bytes, unpack),
            false => unpack().map(Arc::new),
        };
        let whole = whole.filter(|bytes| bytes.len() as u64 >= needed);
        self.cache.insert(block, whole.clone());
        whole
    }

    /// Fills `piece` with `part` of a run.
    fn read_run(&self, run: MappedRun, part: Span, piece: &mut [u8], gaps: &mut Vec<Gap>) {
        match run.place {
            Place::Zeros => piece.fill(0),
            Place::Filled(mut pattern) => {
                pattern.rotate_left(((part.start - run.span.start) % 4) as usize);
                let (words, rest) = piece.as_chunks_mut();
                words.fill(pattern);
                rest.copy_from_slice(&pattern[..rest.len()]);
            }
            Place::Unallocated => match &self.backing {
                Some(backing) => {
                    let met = backing.read_at(part.start, piece);
                    add_translated(gaps, met, part, part.start);
                }
                None => piece.fill(0),
            },
            Place::Stored(offset) => {
                let source = Span::new(offset + (part.start - run.span.start), part.len);
                let met = self.file.read_at(source.start, piece);
                add_translated(gaps, met, source, part.start);
            }
            Place::Packed {
                span,
                is_compressed,
                ..
            } => match self.unpacked(run.span, span, is_compressed) {
                Some(block) => piece.copy_from_slice(&block[part.within(run.span.start)]),
                None => {
                    piece.fill(0);
                    add_gap(gaps, part, GapCause::BadContainer);
                }
            },
            Place::Lost(cause) => {
                piece.fill(0);
                add_gap(gaps, part, cause);
            }
        }
    }

    /// The file's gaps, the last being all that lies past its end.
    fn file_gaps(&self) -> Vec<Gap> {
        let past_end = Gap {
            span: Span::between(self.file.len(), u64::MAX),
            cause: GapCause::PastEnd,
        };
        self.file
            .known_gaps()
            .into_iter()
            .chain([past_end])
            .collect()
    }

    /// Adds the gaps in `part` of a run that can be told without reading it. Those of the backing
    /// file are left out.
    fn add_predicted_gaps(run: MappedRun, part: Span, file_gaps: &[Gap], gaps: &mut Vec<Gap>) {
        match run.place {
            Place::Zeros | Place::Unallocated | Place::Filled(_) => {}
            Place::Stored(offset) => {
                let source = Span::new(offset + (part.start - run.span.start), part.len);
                add_translated(gaps, gaps_in(file_gaps, source), source, part.start);
            }
            Place::Packed { span, certain, .. } => {
                let own_bytes = Span::new(span.start, certain.max(1));
                if let Some(gap) = gaps_in(file_gaps, own_bytes).next() {
                    add_gap(gaps, part, gap.cause);
                }
            }
            Place::Lost(cause) => add_gap(gaps, part, cause),
        }
    }

    /// The first offset from `offset` that may hold data. After [`RUNS_SKIPPED`] runs it gives up,
    /// and returns where it has got to.
    fn search_data(&self, offset: u64) -> u64 {
        let mut passed = 0;
        // The backing file's next data, which is asked for again only once it is passed.
        let mut inherited = None;
        let mut visit = |run: MappedRun, part: Span| {
            passed += 1;
            let data = match (run.place, &self.backing) {
                _ if passed > RUNS_SKIPPED => part.start,
                (Place::Stored(_) | Place::Packed { .. } | Place::Filled(_), _) => part.start,
                (Place::Unallocated, Some(backing)) => {
                    inherited.take_if(|next| *next < part.start);
                    *inherited.get_or_insert_with(|| backing.next_data(part.start))
                }
                _ => part.end(),
            };
            if data < part.end() {
                ControlFlow::Break(data)
            } else {
                ControlFlow::Continue(())
            }
        };
        // Most calls are answered by the first byte, which costs one table entry and not a batch.
        if let ControlFlow::Break(data) = self.walk(Span::new(offset, 1), &mut visit) {
            return data;
        }
        let rest = Span::between(offset, self.len);
        self.walk(rest, visit).break_value().unwrap_or(self.len)
    }

    /// The gaps that the tables and the backing file show, up to the limits on runs and gaps.
    fn list_gaps(&self) -> Vec<Gap> {
        let file_gaps = self.file_gaps();
        let mut gaps = Vec::new();
        let inherited = self.backing.as_ref().map_or(Vec::new(), Image::known_gaps);
        let mut runs_left = RUNS_LISTED;
        let _ = self.walk(Span::new(0, self.len), |run, part| {
            match run.place {
                Place::Unallocated => {
                    add_translated(&mut gaps, gaps_in(&inherited, part), part, part.start)
                }
                _ => Self::add_predicted_gaps(run, part, &file_gaps, &mut gaps),
            }
            runs_left -= 1;
            if runs_left == 0 || gaps.len() >= GAPS_LISTED {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        gaps
    }
}

impl Source for MappedDisk {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        let mut gaps = Vec::new();
        let _ = self.walk::<()>(Span::new(offset, buffer.len() as u64), |run, part| {
            self.read_run(run, part, &mut buffer[part.within(offset)], &mut gaps);
            ControlFlow::Continue(())
        });
        gaps
    }

    fn known_gaps(&self) -> Vec<Gap> {
        self.gaps.get_or_init(|| self.list_gaps()).clone()
    }

    fn next_data(&self, offset: u64) -> u64 {
        let lock = || self.blank.lock().unwrap_or_else(PoisonError::into_inner);
        let known = *lock();
        if known.contains(offset) {
            return known.end();
        }
        let passed = Span::between(offset, self.search_data(offset));
        if passed.len > known.len {
            *lock() = passed;
        }
        passed.end()
    }

    fn doubt(&self) -> Option<&'static str> {
        self.file.doubt().or_else(|| self.backing.as_ref()?.doubt())
    }
}
