//! Weighs the files that were found by their content against each other.
//!
//! A walk sees one file. Only the others can show that a file without checksums has run over
//! foreign blocks, or that a picture is just the thumbnail of a larger file.

use super::candidate::{Candidate, Grade, Slack};
use super::file_types::Reassembly;
use super::free_space::{FreeSpace, SignatureHit};
use super::{CarveOptions, Length, truncated};
use crate::base::RunTree;
use crate::model::Content;
use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BTreeSet;

/// The slack of a volume's files counts as evidence if at least this many have zeros there, and
/// this many times more than have not.
const PADDED_MAJORITY: usize = 4;

/// All that the walks have shown.
#[derive(Default)]
pub struct Findings {
    pub candidates: Vec<Candidate>,
    /// The signatures whose walk failed too early to tell a file in pieces from chance.
    pub false_starts: Vec<SignatureHit>,
    /// The deleted items whose blocks do not hold a sound file, with the reason.
    pub refuted: Vec<(usize, Cow<'static, str>)>,
}

impl Findings {
    /// Whether whoever wrote these files filled the rest of each one's last sector with zeros.
    pub fn are_padded(&self) -> bool {
        let count = |slack| {
            self.candidates
                .iter()
                .filter(|it| it.slack == slack)
                .count()
        };
        count(Slack::Zeros) >= PADDED_MAJORITY * count(Slack::Other).max(1)
    }

    /// Whether the files at these signatures must be known too: since a wanted file may be in
    /// pieces among them, or has one of them among its blocks.
    pub fn depend_on(&self, others: &[SignatureHit], options: &CarveOptions) -> bool {
        let starts: BTreeSet<u64> = others.iter().map(|hit| hit.block).collect();
        let has_one = |candidate: &Candidate| {
            let mut inside = candidate.file.blocks().flat_map(|run| starts.range(run));
            inside.any(|&block| !candidate.parts.contains(block))
        };
        let mut unsettled = self
            .candidates
            .iter()
            .filter(|it| !it.is_sound() || has_one(it));
        unsettled.any(|candidate| options.wants(candidate.hit.file_type))
            || self
                .false_starts
                .iter()
                .any(|hit| options.wants(hit.file_type))
    }

    /// Downgrades each file in which another starts that is none of its parts.
    pub fn notice_intruders(&mut self, space: &FreeSpace) {
        let starts: BTreeSet<u64> = self.candidates.iter().map(|it| it.hit.block).collect();
        for candidate in &mut self.candidates {
            if candidate.grade == Grade::Unproven && candidate.notice_intruder(space, &starts) {
                let why = candidate.file.content.doubt.clone();
                self.refuted.extend(candidate.entry.zip(why));
            }
        }
    }

    /// Drops each file whose blocks all belong to better ones. A sound file is better than one that
    /// is not, and otherwise the longer is. A part goes with its file, whatever their grades.
    pub fn drop_embedded(&mut self) {
        let mut parts = RunTree::default();
        for candidate in &self.candidates {
            for run in candidate.file.blocks() {
                let after_start = run.start + u64::from(run.start == candidate.hit.block);
                for part in candidate.parts.within(after_start..run.end) {
                    parts.insert(part);
                }
            }
        }
        let candidates = &mut self.candidates;
        candidates.sort_by_key(|one| (!one.is_sound(), Reverse(one.file.content.len())));
        let mut kept_blocks = RunTree::default();
        candidates.retain(|candidate| {
            let is_inside = candidate.file.blocks().all(|run| kept_blocks.covers(run));
            if is_inside || parts.contains(candidate.hit.block) {
                return false;
            }
            for run in candidate.file.blocks() {
                kept_blocks.insert(run);
            }
            true
        });
        self.false_starts.retain(|hit| !parts.contains(hit.block));
    }

    /// Doubts each whole file that lacks the zeros which follow the others. It is likely a picture
    /// from inside a file whose start is gone, or has something appended that we do not know.
    pub fn doubt_unpadded(&mut self) {
        if !self.are_padded() {
            return;
        }
        let unpadded = self.candidates.iter_mut();
        for candidate in unpadded.filter(|it| it.slack == Slack::Other && it.entry.is_none()) {
            candidate.file.content.cast_doubt(
                "other bytes follow its end, where most files here have zeros, \
                 so it may be a part of a larger file",
            );
        }
    }
}

impl Candidate {
    /// Returns whether one of `starts` intrudes.
    ///
    /// If the file is known to end where it seems to, the intruder has overwritten its middle.
    /// Otherwise the file is taken to break off there.
    fn notice_intruder(&mut self, space: &FreeSpace, starts: &BTreeSet<u64>) -> bool {
        let file_type = self.hit.file_type;
        if file_type.holds_files || file_type.reassembly == Reassembly::Decoding {
            return false;
        }
        let mut inside = self.file.blocks().flat_map(|run| starts.range(run));
        let is_foreign = |&&block: &&u64| block != self.hit.block && !self.parts.contains(block);
        let offset = inside
            .find(is_foreign)
            .map(|&it| space.geometry.offset_of(it));
        drop(inside);
        let content = &mut self.file.content;
        let Some(position) = offset.and_then(|offset| content.position_of(offset)) else {
            return false;
        };
        if self.valid_len > position || self.slack == Slack::Zeros {
            self.grade = Grade::Damaged;
            content.doubt = Some("another file starts among its blocks".into());
        } else {
            self.grade = Grade::Broken;
            self.slack = Slack::CannotTell;
            self.file.length = Length::Unknown;
            *content = Content {
                doubt: Some("its end is missing: another file starts where it goes on".into()),
                breaks_off: true,
                ..truncated(content, position, space.geometry)
            };
        }
        true
    }
}
