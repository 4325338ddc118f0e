//! Turns a finished walk into a file: its grade, its length, and the reasons for both.

use super::cursor::{Cursor, Notes, Stop, Walk};
use super::file_types::Reassembly;
use super::free_space::{FreeSpace, SignatureHit};
use super::{CarvedFile, Length, SECTOR, truncated};
use crate::analysis::Origin;
use crate::base::{Runs, Span};
use crate::model::Content;
use std::borrow::Cow;

/// Fewer zeros than this after a file's end could be chance.
const TELLING_ZEROS: u64 = 3;
/// Some kinds of file end in a few zeros of their own, but fewer than this.
const OWN_ZEROS: u64 = 16;
/// How many pieces of a file are named.
const PIECES_LISTED: usize = 64;

/// How well a walk went, from worst to best. A file is sound if it is `Unproven` or `Proven`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grade {
    /// It did not reach the file's end.
    Broken,
    /// It reached the end, and some bytes are wrong.
    Damaged,
    /// It reached the end, and some bytes cannot be checked.
    Unproven,
    /// It reached the end, and every block took part in a check that passed.
    Proven,
}

/// What follows a file's last byte in its sector. Most drivers write zeros there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Slack {
    Zeros,
    Other,
    /// There is too little of it, or the file itself ends in zeros.
    CannotTell,
}

/// A file that was found by its content, before it is compared with the deleted files.
pub struct Candidate {
    pub hit: SignatureHit,
    pub grade: Grade,
    pub file: CarvedFile,
    /// The blocks at whose start a part of it may look like a file of its own.
    pub parts: Runs,
    /// How many of its bytes precede the last structure that its walk found in place.
    pub valid_len: u64,
    pub slack: Slack,
    pub ran_out_of_budget: bool,
    /// The deleted item whose blocks it was read along.
    pub entry: Option<usize>,
}

/// How the blocks of a walk were chosen.
pub struct Route {
    /// A phrase for the user, such as "in consecutive blocks".
    pub how: String,
    /// Whether it joins pieces without evidence that they belong together.
    pub is_guess: bool,
}

impl Candidate {
    /// The file that a walk has found, unless its signature seems to be there by chance.
    pub fn of(
        space: &FreeSpace,
        hit: SignatureHit,
        route: &Route,
        cursor: &mut Cursor,
        ended: Walk<()>,
    ) -> Option<Self> {
        let geometry = space.geometry;
        let mut len = cursor.position();
        let is_in_pieces = cursor.content.sources_of(Span::new(0, len)).len() > 1;
        if route.is_guess && is_in_pieces && !hit.file_type.has_checksums {
            let why = "its pieces were put together by a guess, which no checksum confirms";
            cursor.notes.doubt = Some(why);
        }
        let (grade, doubt) = judge(ended, &cursor.notes);
        if grade == Grade::Broken && !cursor.notes.is_genuine {
            return None;
        }
        let parts = blocks_of_parts(space, cursor, grade);
        let mut slack = Slack::CannotTell;
        if grade == Grade::Broken {
            len = len_of_broken_file(space, cursor, &parts, ended);
        } else {
            slack = slack_of(cursor);
        }
        let content = Content {
            doubt,
            breaks_off: grade == Grade::Broken,
            ..truncated(&cursor.content, len, geometry)
        };
        let mut source = format!("{} by its content, {}", hit.file_type.name, route.how);
        if route.is_guess && is_in_pieces {
            source += &list_of_pieces(space, &content);
        }
        let notes = &cursor.notes;
        let file = CarvedFile {
            origin: Origin::Content,
            extension: notes.extension.unwrap_or(hit.file_type.extensions[0]),
            label: notes.label.clone(),
            start: geometry.offset_of(hit.block),
            content,
            length: match grade {
                Grade::Broken => Length::Unknown,
                _ => Length::Exact,
            },
            source,
        };
        (len > 0).then_some(Self {
            hit,
            grade,
            file,
            parts,
            valid_len: notes.valid_len.unwrap_or(0),
            slack,
            ran_out_of_budget: ended == Err(Stop::OutOfBudget),
            entry: None,
        })
    }

    /// Whether its walk found some structure in place after its last join.
    pub fn is_last_piece_checked(&self) -> bool {
        let file_type = self.hit.file_type;
        let last_piece = self.file.content.extents.last();
        self.grade == Grade::Proven
            || file_type.holds_files
            || file_type.reassembly == Reassembly::Decoding
            || last_piece.is_some_and(|piece| self.valid_len > piece.span.start)
    }

    pub fn is_sound(&self) -> bool {
        self.grade >= Grade::Unproven
    }
}

/// The grade of a walk that ended so, and the reason for any grade but the best.
fn judge(ended: Walk<()>, notes: &Notes) -> (Grade, Option<Cow<'static, str>>) {
    if let Err(stop) = ended {
        let why = match stop {
            Stop::OutOfBudget => "checking it was past the limit on work".into(),
            Stop::OutOfBytes => "it breaks off before its end".into(),
            Stop::Invalid(why) => format!("its end is missing: {why}").into(),
        };
        return (Grade::Broken, Some(why));
    }
    match (notes.damage, notes.doubt) {
        (Some(damage), _) => (Grade::Damaged, Some(damage.into())),
        (None, Some(doubt)) => (Grade::Unproven, Some(doubt.into())),
        (None, None) => (Grade::Proven, None),
    }
}

fn blocks_of_parts(space: &FreeSpace, cursor: &Cursor, grade: Grade) -> Runs {
    // In a file that is not sound, a long span may run over the start of the next file.
    let is_believed = |span: &&Span| {
        grade >= Grade::Unproven || span.len == 1 || Some(span.end()) <= cursor.notes.valid_len
    };
    let parts = cursor.notes.parts.iter().filter(is_believed);
    let payload = space.geometry.payload;
    let indices = |span: &Span| span.start.div_ceil(payload)..span.end().div_ceil(payload);
    let in_file: Runs = parts.map(indices).collect();
    let spans = in_file.iter().flat_map(|run| {
        let [start, end] = [run.start, run.end].map(|index| index.saturating_mul(payload));
        cursor.content.sources_of(Span::between(start, end))
    });
    spans
        .map(|span| space.geometry.blocks_under(span))
        .collect()
}

/// How many bytes of a broken file are its valid beginning.
///
/// If the walk ran into something that is plainly not the file's before it noticed anything wrong,
/// the file ends there: at another signature, a block in use, or blocks of zeros. Otherwise it ends
/// where the walk last found it valid.
fn len_of_broken_file(space: &FreeSpace, cursor: &Cursor, parts: &Runs, ended: Walk<()>) -> u64 {
    let geometry = space.geometry;
    let notes = &cursor.notes;
    let walked = notes.damaged_at.unwrap_or(cursor.position());
    let mut len = 0;
    let mut is_plain = ended == Err(Stop::OutOfBytes) && notes.damage.is_none();
    for extent in cursor.content.extents_in(Span::new(0, walked)) {
        let blocks = geometry.blocks_under(extent.source().unwrap_or_default());
        let first_other = blocks.start + u64::from(extent.span.start == 0);
        let mut signatures = space.signatures_in(first_other..blocks.end);
        let foreign = signatures.find(|&block| !parts.contains(block));
        let own = blocks.start..foreign.unwrap_or(blocks.end);
        if let Some(nonzero) = space.nonzero.within(own).last() {
            let end = extent.span.start + (nonzero.end - blocks.start) * geometry.payload;
            len = end.min(extent.span.end());
        }
        if foreign.is_some() {
            break;
        }
    }
    is_plain |= len < walked;
    match notes.valid_len {
        Some(valid_len) if !is_plain => valid_len.min(len),
        _ => len,
    }
}

/// Looks at the rest of the sector, from the end of a file.
fn slack_of(cursor: &mut Cursor) -> Slack {
    let end = cursor.position();
    let slack_len = end.next_multiple_of(SECTOR) - end;
    if slack_len < TELLING_ZEROS || !cursor.block_len().is_multiple_of(SECTOR) {
        return Slack::CannotTell;
    }
    let own_len = OWN_ZEROS.min(end);
    let Ok(bytes) = cursor.read(end - own_len, own_len + slack_len) else {
        return Slack::CannotTell;
    };
    match bytes.iter().rposition(|&byte| byte != 0) {
        None => Slack::CannotTell,
        Some(last) if (last as u64) < own_len => Slack::Zeros,
        Some(_) => Slack::Other,
    }
}

/// Such as ": clusters 10-14, 30, 8-9", as the volume numbers them.
fn list_of_pieces(space: &FreeSpace, content: &Content) -> String {
    let geometry = space.volume_geometry();
    let sources = content.sources_of(Span::new(0, content.len()));
    let describe = |&source: &Span| match geometry.blocks_under(source) {
        blocks if blocks.end - blocks.start > 1 => format!("{}-{}", blocks.start, blocks.end - 1),
        blocks => blocks.start.to_string(),
    };
    let mut pieces: Vec<String> = sources.iter().take(PIECES_LISTED).map(describe).collect();
    if let Some(more @ 1..) = sources.len().checked_sub(PIECES_LISTED) {
        pieces.push(format!("and {more} more pieces"));
    }
    format!(": {}s {}", geometry.block_word, pieces.join(", "))
}
