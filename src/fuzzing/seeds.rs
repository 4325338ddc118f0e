//! An input is a list of edits to a small, sound image, so that nearly every input gets past the signatures.

use crate::base::Span;
use crate::image::{Gap, GapCause, Source};
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Mutex;

pub const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/images/fuzz");
/// An input's first byte chooses among this many seeds, so adding one does not change what kept inputs mean.
const SLOTS: u8 = 16;
const LINE: usize = 32;
const PAGE: usize = 4096;

struct Seed {
    /// Without the zeros at the end.
    bytes: Vec<u8>,
    len: u64,
    /// The starts of the lines that are worth editing: those that are not a run of one byte, and the next ones.
    lines: Vec<usize>,
}

pub struct Edited {
    /// Zeros follow, up to `len`.
    pub bytes: Vec<u8>,
    pub original: &'static [u8],
    len: u64,
    pub unreadable: Span,
    /// Where the edits are.
    pub touched: Vec<u64>,
}

/// Seed number `slot` of `seeds/FOLDER`, after `edits`. Each is an operation, 3 bytes of place and 4 of argument.
pub fn edited(folder: &str, slot: u8, edits: &[u8]) -> Option<Edited> {
    static LOADED: Mutex<BTreeMap<String, &[Seed]>> = Mutex::new(BTreeMap::new());
    let seeds = *LOADED
        .lock()
        .unwrap()
        .entry(folder.into())
        .or_insert_with(|| load(folder).leak());
    let seed = seeds.get(usize::from(slot % SLOTS))?;
    let (bytes, touched) = (seed.bytes.clone(), Vec::new());
    let mut image = Edited {
        bytes,
        original: &seed.bytes,
        len: seed.len,
        unreadable: Span::default(),
        touched,
    };
    for &[operation, low, middle, high, a, b, c, d] in edits.as_chunks().0 {
        image.edit(
            seed,
            operation,
            seed.place(u32::from_le_bytes([low, middle, high, 0])),
            [a, b, c, d],
        );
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
        let varied = bytes
            .chunks(LINE)
            .enumerate()
            .filter(|(_, line)| line[1..] != line[..line.len() - 1]);
        let mut lines: Vec<_> = varied
            .flat_map(|(index, _)| [index * LINE, (index + 1) * LINE])
            .collect();
        lines.dedup();
        let (len, used) = (
            bytes.len(),
            bytes
                .chunks(PAGE)
                .rposition(|page| page != &[0; PAGE][..page.len()]),
        );
        bytes.truncate((used.unwrap_or(0) + 2) * PAGE);
        Self {
            bytes,
            len: len as u64,
            lines,
        }
    }

    fn place(&self, number: u32) -> usize {
        self.lines[number as usize / LINE % self.lines.len()] + number as usize % LINE
    }

    /// Up to `len` bytes.
    fn part(&self, start: usize, len: usize) -> &[u8] {
        self.bytes
            .get(start..)
            .map_or(&[], |rest| &rest[..len.min(rest.len())])
    }
}

impl Edited {
    fn edit(&mut self, seed: &Seed, operation: u8, at: usize, argument: [u8; 4]) {
        let (width, number) = (1 << (operation >> 4 & 3), u32::from_le_bytes(argument));
        let (aligned, sector) = (at - at % width.min(4), at - at % 512);
        let mut put_number = |at, number: u64| match operation >> 6 {
            3 => self.put(at, &number.to_be_bytes()[8 - width..]),
            _ => self.put(at, &number.to_le_bytes()[..width]),
        };
        let largest = u64::MAX >> (64 - 8 * width);
        match operation % 16 {
            0 | 1 => put_number(at, number.into()),
            2..=4 => put_number(aligned, argument[0].into()),
            5 => put_number(
                aligned,
                (largest >> (argument[1] % 2)) - u64::from(argument[0] % 4),
            ),
            6 => put_number(at, largest - u64::from(argument[0] % 4)),
            7 => put_number(aligned, 1 << (usize::from(argument[0]) % (8 * width))),
            8 => put_number(aligned, 0),
            9 => self.put(
                at,
                &[seed.part(at, 1).first().unwrap_or(&0) ^ 1 << (argument[0] % 8)],
            ),
            10 => self.put(
                at,
                &[seed
                    .part(at, 1)
                    .first()
                    .unwrap_or(&0)
                    .wrapping_add(argument[0] % 8)
                    .wrapping_sub(4)],
            ),
            11 => self.put(at, seed.part(seed.place(number >> 8), argument[0].into())),
            12 => self.put(
                sector,
                seed.part(seed.place(number >> 8) / 512 * 512, 512 * width),
            ),
            13 => self.put(
                sector,
                &vec![if argument[0] < 192 { 0 } else { argument[1] }; 512 * width],
            ),
            14 => self.put(at, &argument.repeat(width * width)),
            _ => match argument[0] % 4 {
                0 => self.len = at as u64,
                1 => self.len = seed.len * width as u64,
                2 => self.unreadable = Span::new(sector as u64, 512 * width as u64),
                _ => self.put((number >> 8) as usize % seed.bytes.len(), &[at as u8]),
            },
        }
    }

    /// Drops what does not fit.
    pub fn put(&mut self, at: usize, bytes: &[u8]) {
        let room = self.bytes.get_mut(at..).unwrap_or_default();
        let len = bytes.len().min(room.len());
        room[..len].copy_from_slice(&bytes[..len]);
        self.touched.push(at as u64);
    }

    pub fn save(&self, path: &Path) -> io::Result<()> {
        let mut file = File::create(path)?;
        for (index, page) in self
            .bytes
            .chunks(PAGE)
            .enumerate()
            .filter(|(_, page)| *page != [0; PAGE])
        {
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
        let lost = self
            .unreadable
            .intersection(Span::new(offset, buffer.len() as u64));
        lost.inspect(|span| buffer[span.within(offset)].fill(0));
        Vec::from_iter(lost.map(|span| Gap {
            span,
            cause: GapCause::ReadError,
        }))
    }

    fn next_data(&self, offset: u64) -> u64 {
        if offset < self.bytes.len() as u64 {
            offset
        } else {
            self.len
        }
    }
}
