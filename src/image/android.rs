//! Android's sparse images, as `img2simg` writes them and `fastboot` flashes them.
//!
//! A header is followed by chunks, each of which stands for the next blocks of the disk. A large
//! image may be split into numbered parts. Each is a sparse image of the whole disk that skips what
//! the others hold. See `sparse_format.h` in Android's libsparse.
//!
//! The format's optional checksums are not used: libsparse writes ones that its own reader rejects.

use super::mapped::{DAMAGED, MappedDisk, Place, RunList};
use super::opening::{Opening, Unwrapped};
use super::{GapCause, Image, joined::Joined, vm};
use crate::base::{Result, Span, text};
use crate::field::fields;
use std::path::PathBuf;

const KIND: &str = "android-sparse";
pub const SIGNATURE: &[u8] = b"\x3a\xff\x26\xed";

// The types of chunk.
const RAW: u64 = 0xcac1;
const FILL: u64 = 0xcac2;
const SKIP: u64 = 0xcac3;
const CHECKSUM: u64 = 0xcac4;
/// The length of a fill chunk's pattern, and of a checksum.
const WORD: u64 = 4;
/// Smaller blocks would make one read of the disk take very many of the file.
const SMALLEST_BLOCK: u64 = 512;
const MISSING: Place = Place::Lost(GapCause::MissingSegment);

fields! {
    mod header {
        VERSION: 4, 2, Uint;
        LEN: 8, 2, Size;
        CHUNK_HEADER_LEN: 10, 2, Size;
        BLOCK_SIZE: 12, 4, Size;
        BLOCKS: 16, 4, Uint;
        CHUNKS: 20, 4, Uint;
        CHECKSUM: 24, 4, Checksum;
    }
}

fields! {
    mod chunk {
        TYPE: 0, 2, Hex;
        BLOCKS: 4, 4, Uint;
        /// With this header
        LEN: 8, 4, Size;
    }
}

/// One sparse file.
struct Part {
    file: Image,
    header: Vec<u8>,
}

/// The disk, as far as the parts so far give it.
#[derive(Default)]
struct Disk {
    /// The parts' files, end to end.
    files: Joined,
    files_len: u64,
    /// They end with the last chunk that is no skip.
    runs: RunList,
    /// The place of what follows the runs, if the last part broke off.
    lost: Option<Place>,
    /// Whether a part's chunks stood for more or fewer blocks than the disk has.
    is_miscounted: bool,
}

/// The disk in `file`, if it is a sparse image.
pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let Some(own) = Part::of(file) else {
        return Ok(None);
    };
    let len = own.checked_len(opening)?;
    let block_size = header::BLOCK_SIZE.get(&own.header);
    let own_number = number_of(&opening.path).filter(|_| opening.is_outermost());
    let parts = match own_number {
        Some(number) => parts_of_set(own, number, opening)?,
        None => vec![(0, own)],
    };

    let mut disk = Disk::default();
    let mut next_number = 0;
    for (number, part) in &parts {
        // A part after a missing one skips more than the blocks that nothing was written to.
        let skipped = if *number == next_number {
            Place::Zeros
        } else {
            MISSING
        };
        disk.add(part, disk.lost.unwrap_or(skipped), opening)?;
        next_number = number + 1;
    }
    let rest = if own_number.is_some() {
        MISSING
    } else {
        Place::Zeros
    };
    disk.runs
        .extend_to(len, disk.lost.unwrap_or(rest), opening)?;
    if own_number.is_none() && parts[0].1.first_data().is_some_and(|start| start > 0) {
        let note = "the sparse image skips the start of the disk, so it may be one part of a set";
        opening.notes.push(note.into());
    }

    let files = Image::new(disk.files);
    let mut image = MappedDisk::new(disk.runs, &files, len, None).audited(KIND, opening)?;
    let gaps = image.known_gaps();
    if own_number.is_some() && gaps.iter().any(|gap| gap.cause == GapCause::MissingSegment) {
        opening.problem(
            "the sparse image is a numbered part of a set, and a part seems to be missing",
        );
    }
    if disk.is_miscounted {
        let why = "the sparse image's chunks do not add up to its size";
        image = opening.distrust(&image, why, why);
    }
    let mut facts = vec![("block size", text::size(block_size))];
    if parts.len() > 1 {
        facts.push(("parts", parts.len().to_string()));
    }
    Ok(Some(Unwrapped::new(KIND, image, facts)))
}

/// The number that a name such as `system.img_sparsechunk.3` ends with.
fn number_of(path: &std::path::Path) -> Option<u64> {
    let number: u32 = path.extension()?.to_str()?.parse().ok()?;
    Some(number.into())
}

/// The parts beside `own` with it, by their numbers. If the data of one does not start after that
/// of the one before, they are images of their own, and `own` stands alone.
fn parts_of_set(own: Part, own_number: u64, opening: &mut Opening) -> Result<Vec<(u64, Part)>> {
    let mut others: Vec<(u64, Part, PathBuf)> = Vec::new();
    for (_, path) in opening.siblings()? {
        let Some(number) = number_of(&path).filter(|&number| number != own_number) else {
            continue;
        };
        let file = super::FileSource::open(&path).map(Image::new);
        if let Some(part) = file.ok().as_ref().and_then(Part::of)
            && part.header[..header::BLOCKS.end()] == own.header[..header::BLOCKS.end()]
        {
            others.push((number, part, path));
        }
    }
    let mut starts = vec![(own_number, own.first_data())];
    starts.extend(
        others
            .iter()
            .map(|(number, part, _)| (*number, part.first_data())),
    );
    starts.sort();
    if !starts.is_sorted_by(|one, next| one.1 < next.1) {
        others.clear();
    }
    let mut parts = vec![(own_number, own)];
    for (number, part, path) in others {
        opening.count_file(&path, &part.file);
        parts.push((number, part));
    }
    parts.sort_by_key(|(number, _)| *number);
    Ok(parts)
}

impl Part {
    fn of(file: &Image) -> Option<Self> {
        let header = file.read(0, header::CHECKSUM.end())?;
        header.starts_with(SIGNATURE).then(|| Self {
            file: file.clone(),
            header,
        })
    }

    fn len(&self) -> u64 {
        header::BLOCKS.get(&self.header) * header::BLOCK_SIZE.get(&self.header)
    }

    /// The disk's length, if the header makes sense.
    fn checked_len(&self, opening: &Opening) -> Result<u64> {
        let version = header::VERSION.get(&self.header);
        if version != 1 {
            let what = format!("an Android sparse image of version {version}");
            return Err(opening
                .unsupported(&what)
                .advise("Expand it with simg2img."));
        }
        let is_sound = header::LEN.get(&self.header) >= header::CHECKSUM.end() as u64
            && header::CHUNK_HEADER_LEN.get(&self.header) >= chunk::LEN.end() as u64
            && header::BLOCK_SIZE.get(&self.header) >= SMALLEST_BLOCK;
        if !is_sound {
            return Err(opening.damaged(KIND, "its header states impossible sizes"));
        }
        vm::disk_len(self.len(), KIND, opening)
    }

    /// Where on the disk the first chunk ends if it is a skip, and otherwise 0.
    fn first_data(&self) -> Option<u64> {
        let first = self
            .file
            .read(header::LEN.get(&self.header), chunk::LEN.end())?;
        let skipped = if chunk::TYPE.get(&first) == SKIP {
            chunk::BLOCKS.get(&first)
        } else {
            0
        };
        Some(skipped * header::BLOCK_SIZE.get(&self.header))
    }

    /// The chunk at `offset` of the file: how many bytes of the disk it stands for, their place,
    /// and where the next chunk is. A skip is [`Place::Unallocated`].
    fn chunk_at(&self, offset: u64) -> std::result::Result<(u64, Place, u64), Place> {
        let header_len = header::CHUNK_HEADER_LEN.get(&self.header);
        let body = offset + header_len;
        let unreadable = if body + WORD > self.file.len() {
            Place::Lost(GapCause::PastEnd)
        } else {
            DAMAGED
        };
        let chunk: [u8; chunk::LEN.end()] = self.file.read_array(offset).ok_or(unreadable)?;
        let len = chunk::BLOCKS.get(&chunk) * header::BLOCK_SIZE.get(&self.header);
        let (len, place, body_len) = match chunk::TYPE.get(&chunk) {
            RAW => (len, Place::Stored(body), len),
            FILL => match self.file.read_array(body).ok_or(unreadable)? {
                [0, 0, 0, 0] => (len, Place::Zeros, WORD),
                pattern => (len, Place::Filled(pattern), WORD),
            },
            SKIP => (len, Place::Unallocated, 0),
            CHECKSUM => (0, Place::Unallocated, WORD),
            _ => return Err(DAMAGED),
        };
        if chunk::LEN.get(&chunk).checked_sub(header_len) != Some(body_len) {
            return Err(DAMAGED);
        }
        Ok((len, place, body + body_len))
    }
}

impl Disk {
    /// Adds a part's chunks. `skipped` is the place of what lies between the part before and this.
    fn add(&mut self, part: &Part, mut skipped: Place, opening: &mut Opening) -> Result<()> {
        let disk_len = part.len();
        let file_start = self.files_len;
        let mut offset = header::LEN.get(&part.header);
        let mut position: u64 = 0;
        let mut stop = None;
        for _ in 0..header::CHUNKS.get(&part.header) {
            opening.progress.advance(0)?;
            let (len, place, next) = match part.chunk_at(offset) {
                Ok(chunk) => chunk,
                Err(place) => {
                    stop = Some(place);
                    break;
                }
            };
            let span = Span::new(position, len);
            position = span.end();
            offset = next;
            let place = match place {
                Place::Unallocated => continue,
                Place::Stored(body) => Place::Stored(file_start + body),
                // A few bytes can stand for any amount of data, as in a compressed stream.
                Place::Filled(_) => opening.charge(len.min(disk_len)).map(|()| place)?,
                _ => place,
            };
            if span.start < self.runs.end() || span.end() > disk_len {
                self.is_miscounted = true;
                stop = Some(DAMAGED);
                break;
            }
            self.runs.extend_to(span.start, skipped, opening)?;
            self.runs.extend_to(span.end(), place, opening)?;
            skipped = Place::Zeros;
        }
        self.is_miscounted |= stop.is_none() && position != disk_len;
        self.lost = stop.or(self.is_miscounted.then_some(DAMAGED));

        // What a cut file lacks must not be taken from the next one.
        self.files.push(&part.file, part.file.len());
        let lacking = offset.saturating_sub(part.file.len());
        self.files.push_missing(lacking, GapCause::PastEnd);
        self.files_len += part.file.len() + lacking;
        Ok(())
    }
}
