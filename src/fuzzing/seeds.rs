//! Turns a fuzzer's input into an image.
//!
//! An input is a list of edits to a *seed*, which is a small, sound image. Random bytes would
//! hardly ever get past the signatures, and nearly every edited seed does.
//!
//! The inputs that once failed are kept in this encoding, so its meaning must not change.

use crate::base::Span;
use crate::image::{Gap, GapCause, Source};
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Mutex;

pub const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/images/fuzz");
/// An input's first byte chooses among this many seeds, so adding one does not change what kept
/// inputs mean.
const SLOTS: u8 = 16;
/// Edits are aimed at lines of this many bytes.
const LINE: usize = 32;
const SECTOR: usize = 512;
const PAGE: usize = 4096;

struct Seed {
    /// Without the zeros at the end.
    bytes: Vec<u8>,
    len: u64,
    /// The starts of the lines that are worth editing: those that are not a run of one byte, and
    /// the next ones.
    lines: Vec<usize>,
}

/// A seed after its edits.
pub struct Edited {
    /// Zeros follow, up to `len`.
    pub bytes: Vec<u8>,
    pub original: &'static [u8],
    len: u64,
    /// The bytes that fail to read, as bad sectors do.
    pub unreadable: Span,
    /// Where the edits are.
    pub touched: Vec<u64>,
}

/// Returns seed number `slot` of `seeds/FOLDER` after `edits`, if there is such a seed. An edit has
/// 8 bytes: an operation, 3 bytes of place and 4 of argument.
pub fn edited(folder: &str, slot: u8, edits: &[u8]) -> Option<Edited> {
    static LOADED: Mutex<BTreeMap<String, &[Seed]>> = Mutex::new(BTreeMap::new());
    let seeds = *LOADED
        .lock()
        .unwrap()
        .entry(folder.into())
        .or_insert_with(|| load(folder).leak());
    let seed = seeds.get(usize::from(slot % SLOTS))?;
    let mut image = Edited {
        bytes: seed.bytes.clone(),
        original: &seed.bytes,
        len: seed.len,
        unreadable: Span::default(),
        touched: Vec::new(),
    };
    for &[operation, low, middle, high, a, b, c, d] in edits.as_chunks().0 {
        let at = seed.place(u32::from_le_bytes([low, middle, high, 0]));
        image.edit(seed, operation, at, [a, b, c, d]);
    }
    Some(image)
}

fn load(folder: &str) -> Vec<Seed> {
    let files = fs::read_dir(format!("{FOLDER}/seeds/{folder}")).expect(folder);
    let mut paths: Vec<_> = files.map(|file| file.unwrap().path()).collect();
    paths.sort();
    paths
        .iter()
        .map(|path| Seed::of(zstd::decode_all(File::open(path).unwrap()).unwrap()))
        .collect()
}

impl Seed {
    fn of(mut bytes: Vec<u8>) -> Self {
        let mut lines = Vec::new();
        for (index, line) in bytes.chunks(LINE).enumerate() {
            let is_varied = line[1..] != line[..line.len() - 1];
            if is_varied {
                lines.extend([index * LINE, (index + 1) * LINE]);
            }
        }
        lines.dedup();
        let len = bytes.len() as u64;
        let last_used = bytes
            .chunks(PAGE)
            .rposition(|page| page != &[0; PAGE][..page.len()]);
        // One page of zeros stays, since edits reach a little past the last data.
        bytes.truncate((last_used.unwrap_or(0) + 2) * PAGE);
        Self { bytes, len, lines }
    }

    /// Turns any number into an offset in one of the lines that are worth editing.
    fn place(&self, number: u32) -> usize {
        self.lines[number as usize / LINE % self.lines.len()] + number as usize % LINE
    }

    /// Up to `len` bytes from `start` on.
    fn part(&self, start: usize, len: usize) -> &[u8] {
        self.bytes
            .get(start..)
            .map_or(&[], |rest| &rest[..len.min(rest.len())])
    }
}

impl Edited {
    /// Applies one edit. The low four bits of `operation` say what to do, the next two give a width
    /// of 1, 2, 4 or 8, and if the top two are both set a number is written big-endian.
    fn edit(&mut self, seed: &Seed, operation: u8, at: usize, argument: [u8; 4]) {
        let width: usize = 1 << (operation >> 4 & 3);
        let is_big_endian = operation >> 6 == 3;
        let number = u32::from_le_bytes(argument);
        let [first, second, ..] = argument;
        let aligned = at - at % width.min(4);
        let sector = at - at % SECTOR;
        let largest = u64::MAX >> (64 - 8 * width);
        let original = seed.part(at, 1).first().copied().unwrap_or(0);
        let elsewhere = seed.place(number >> 8);
        let mut put_number = |at, number: u64| {
            if is_big_endian {
                self.put(at, &number.to_be_bytes()[8 - width..]);
            } else {
                self.put(at, &number.to_le_bytes()[..width]);
            }
        };
        match operation % 16 {
            // Any number, a small one, one near the signed or unsigned limit, a power of two, or 0.
            0 | 1 => put_number(at, number.into()),
            2..=4 => put_number(aligned, first.into()),
            5 => put_number(aligned, (largest >> (second % 2)) - u64::from(first % 4)),
            6 => put_number(at, largest - u64::from(first % 4)),
            7 => put_number(aligned, 1 << (usize::from(first) % (8 * width))),
            8 => put_number(aligned, 0),
            // One byte with a bit flipped, or off by a little.
            9 => self.put(at, &[original ^ (1 << (first % 8))]),
            10 => self.put(at, &[original.wrapping_add(first % 8).wrapping_sub(4)]),
            // Bytes or whole sectors from another place.
            11 => self.put(at, seed.part(elsewhere, first.into())),
            12 => {
                let source = elsewhere - elsewhere % SECTOR;
                self.put(sector, seed.part(source, SECTOR * width));
            }
            // Wiped sectors, or a repeated pattern.
            13 => {
                let filler = if first < 192 { 0 } else { second };
                self.put(sector, &vec![filler; SECTOR * width]);
            }
            14 => self.put(at, &argument.repeat(width * width)),
            // A shorter or longer image, bad sectors, or a byte outside the chosen lines.
            _ => match first % 4 {
                0 => self.len = at as u64,
                1 => self.len = seed.len * width as u64,
                2 => self.unreadable = Span::new(sector as u64, (SECTOR * width) as u64),
                _ => self.put((number >> 8) as usize % seed.bytes.len(), &[at as u8]),
            },
        }
    }

    /// Overwrites bytes and notes the place. What does not fit is dropped.
    pub fn put(&mut self, at: usize, bytes: &[u8]) {
        let room = self.bytes.get_mut(at..).unwrap_or_default();
        let len = bytes.len().min(room.len());
        room[..len].copy_from_slice(&bytes[..len]);
        self.touched.push(at as u64);
    }

    /// Writes the image as a sparse file.
    pub fn save(&self, path: &Path) -> io::Result<()> {
        let mut file = File::create(path)?;
        for (index, page) in self.bytes.chunks(PAGE).enumerate() {
            if page == [0; PAGE] {
                continue;
            }
            file.seek(SeekFrom::Start((index * PAGE) as u64))?;
            file.write_all(page)?;
        }
        file.set_len(self.len)
    }
}

impl Source for Edited {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        let stored = self.bytes.get(offset as usize..).unwrap_or_default();
        let len = stored.len().min(buffer.len());
        buffer[..len].copy_from_slice(&stored[..len]);
        buffer[len..].fill(0);
        let asked = Span::new(offset, buffer.len() as u64);
        let Some(span) = self.unreadable.intersection(asked) else {
            return Vec::new();
        };
        buffer[span.within(offset)].fill(0);
        vec![Gap {
            span,
            cause: GapCause::ReadError,
        }]
    }

    fn next_data(&self, offset: u64) -> u64 {
        if offset < self.bytes.len() as u64 {
            offset
        } else {
            self.len
        }
    }
}
