//! The change journal, `$Extend/$UsnJrnl:$J`. See [MS-FSCC], section 2.3.62.
//!
//! A record has a file's name and the reference of its directory, but no path. The MFT has today's
//! paths, which are wrong for a directory that has since been renamed, moved or deleted. So the
//! journal is read backwards from today, and each record corrects the name and the place of its
//! file for all that came before it.

use super::directory::look_up;
use super::fields::kind;
use super::mft::Mft;
use super::record::{Reference, number};
use crate::base::{Progress, Result, Span};
use crate::field::Clock;
use crate::formats::shared::utf16;
use crate::model::{ContentReader, FileEvent, NodeId};
use crate::record::{Field, Kind};
use std::collections::HashMap;

/// No record crosses from one page to the next. The rest of a page is zeros.
const PAGE_LEN: u64 = 4096;
/// Of a longer path only the end is given, which also ends a ring of directories.
const LONGEST_PATH: usize = 1024;

const LENGTH: Field = Field::new("LENGTH", 0, 4, Kind::Uint);
const VERSION: Field = Field::new("VERSION", 4, 2, Kind::Uint);
const FILE: Field = Field::new("FILE", 8, 6, Kind::Uint);
/// These are where version 2 has them. Version 3 has references that are twice as long.
const PARENT: Field = Field::new("PARENT", 16, 6, Kind::Uint);
const TIME: Field = Field::new("TIME", 32, 8, Kind::Time(Clock::Windows));
const REASON: Field = Field::new("REASON", 40, 4, Kind::Hex);
const NAME_LENGTH: Field = Field::new("NAME_LENGTH", 56, 2, Kind::Uint);
const NAME_OFFSET: Field = Field::new("NAME_OFFSET", 58, 2, Kind::Uint);

const REASONS: [(u64, &str); 23] = [
    (0x100, "created"),
    (0x1, "overwritten"),
    (0x2, "extended"),
    (0x4, "truncated"),
    (0x10, "stream overwritten"),
    (0x20, "stream extended"),
    (0x40, "stream truncated"),
    (0x400, "extended attributes changed"),
    (0x800, "security changed"),
    (0x1000, "renamed from this"),
    (0x2000, "renamed to this"),
    (0x4000, "indexing changed"),
    (0x8000, "times or flags changed"),
    (0x1_0000, "hard link changed"),
    (0x2_0000, "compression changed"),
    (0x4_0000, "encryption changed"),
    (0x8_0000, "object id changed"),
    (0x10_0000, "reparse point changed"),
    (0x20_0000, "streams changed"),
    (0x40_0000, "changed in a transaction"),
    (0x80_0000, "integrity changed"),
    (0x200, "deleted"),
    (0x8000_0000, "closed"),
];

/// The paths of directories, as they were at the time that reading has gone back to.
pub struct Paths<'a> {
    mft: &'a Mft,
    /// The directory and the name of each that has been met. `None` if the MFT no longer has it.
    known: HashMap<Reference, Option<(Reference, Vec<u8>)>>,
}

impl<'a> Paths<'a> {
    pub fn new(mft: &'a Mft) -> Self {
        Self {
            mft,
            known: HashMap::new(),
        }
    }

    /// Empty for the root, so that a slash and a name can follow any.
    pub fn of(&mut self, mut directory: Reference) -> Vec<u8> {
        let mft = self.mft;
        let mut path = Vec::new();
        while directory.number != number::ROOT {
            if path.len() > LONGEST_PATH {
                return ["/…".as_bytes(), &path].concat();
            }
            let today = || {
                let file = mft
                    .file(directory.number)
                    .filter(|file| file.base.matches(directory))?;
                file.names().next().map(|name| (name.parent(), name.name()))
            };
            let Some((parent, name)) = self.known.entry(directory).or_insert_with(today) else {
                let unknown = format!("/lost+found/inode-{}", directory.number);
                return [unknown.as_bytes(), &path].concat();
            };
            path = [b"/", name.as_slice(), &path].concat();
            directory = *parent;
        }
        path
    }
}

/// The journal's records, oldest first.
pub fn events(mft: &Mft, progress: &Progress) -> Result<Vec<FileEvent>> {
    let Some(journal) = look_up(mft, number::EXTEND, b"$UsnJrnl") else {
        return Ok(Vec::new());
    };
    let content = journal.content_of(mft, kind::DATA, "$J");
    progress.begin("reading the change journal", content.stored_len());
    let mut reader = ContentReader::new(&mft.image, &content);
    let mut paths = Paths::new(mft);
    let mut events = Vec::new();
    // Windows frees the start of the stream as it grows, so most of it is a hole.
    let in_image = Span::new(0, mft.image.len());
    let stored: Vec<_> = content
        .placements()
        .filter_map(|placed| placed.span_under(in_image))
        .collect();
    for span in stored.into_iter().rev() {
        for page in (span.start.div_ceil(PAGE_LEN)..span.end().div_ceil(PAGE_LEN)).rev() {
            progress.advance(PAGE_LEN)?;
            let start = page * PAGE_LEN;
            let bytes = reader.read(start, PAGE_LEN as usize);
            for (position, record) in records_in(&bytes).into_iter().rev() {
                let offset = content.offset_at(start + position as u64).unwrap_or(0);
                events.extend(event_of(record, offset, &mut paths));
            }
        }
    }
    events.reverse();
    Ok(events)
}

/// The records of a page, each with its position.
fn records_in(page: &[u8]) -> Vec<(usize, &[u8])> {
    let record_at = |position: usize| {
        let rest = page.get(position..)?;
        let len = LENGTH.get(rest) as usize;
        let is_possible = len >= NAME_OFFSET.end() && len.is_multiple_of(8);
        Some((position, rest.get(..len).filter(|_| is_possible)?))
    };
    let next = |&(position, record): &(usize, &[u8])| record_at(position + record.len());
    std::iter::successors(record_at(0), next).collect()
}

/// `None` for a record of version 4, which only tells which bytes were written.
fn event_of(record: &[u8], offset: u64, paths: &mut Paths) -> Option<FileEvent> {
    let growth = match VERSION.get(record) {
        2 => 0,
        3 => 8,
        _ => return None,
    };
    let file = Reference::read(FILE, record);
    let parent = Reference::read(PARENT.shifted(growth), record);
    let rest = &record[2 * growth..];
    let name = Span::new(NAME_OFFSET.get(rest), NAME_LENGTH.get(rest));
    let name = utf16::decode(record.get(name.within(0))?);
    let path = match file.number {
        number::ROOT => b"/".to_vec(),
        _ => [paths.of(parent).as_slice(), b"/", &name].concat(),
    };
    paths.known.insert(file, Some((parent, name)));
    let reason = REASON.get(rest);
    let reasons = REASONS.iter().filter(|(bit, _)| reason & bit != 0);
    let words: Vec<_> = reasons.map(|(_, word)| *word).collect();
    Some(FileEvent {
        time: TIME.time(rest),
        source: "$UsnJrnl",
        what: words.join(", "),
        node: NodeId(file.number),
        path,
        span: Span::new(offset, record.len() as u64),
    })
}
