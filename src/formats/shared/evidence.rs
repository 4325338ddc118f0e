//! Chooses among guesses at a volume's geometry, by weighing each against what is really there.
//!
//! A geometry is the few numbers, such as the block size and the count of inodes, from which the
//! place of everything else follows. The header states them, but a header can be wiped or wrong,
//! and some formats have layouts that the header does not tell apart.
//!
//! Every geometry makes predictions. If an inode says that its file has 3 blocks and is listed in
//! block 9, then the place that the geometry gives for block 9 must hold 3 pointers. Under a wrong
//! geometry that place holds something else, which rarely looks right by chance. So a probe samples
//! some inodes, tests such a prediction for each, and counts the results in a [`Tally`].
//!
//! [`choose_geometry`] then trusts the header while most samples agree with it. Only otherwise does
//! the probe infer: it lists the geometries that the image could have, and [`best_guess`] finds the
//! one that most samples agree with. That overrules the header only by a wide margin, because a
//! volume with a sound header and many damaged files also gives a poor tally.
//!
//! The constants here bound the samples and the guesses, so the work is limited on any image.

use crate::base::Span;
use crate::formats::Score;
use crate::image::Image;
use crate::model::{Node, Problem, Scope, Summary};
use std::cmp::Reverse;

/// The most inodes that a guess is tested on.
pub const SAMPLES: usize = 48;
/// How many slots at the start of an inode table are searched for samples.
pub const SLOTS_SEARCHED: u64 = 1024;

/// How many sampled structures are as a guess predicts, and how many are not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub agree: u32,
    pub disagree: u32,
}

impl Tally {
    /// Counts the results of some tests. `None` is a test that could not tell, and is left out.
    pub fn of(results: impl IntoIterator<Item = Option<bool>>) -> Self {
        let mut tally = Self::default();
        for result in results {
            match result {
                Some(true) => tally.agree += 1,
                Some(false) => tally.disagree += 1,
                None => {}
            }
        }
        tally
    }

    /// Whether the guess is borne out well enough not to look for another.
    pub fn is_convincing(self) -> bool {
        self.agree > self.disagree
    }

    /// Whether the guess is so much better than a header's tally, `stated`, that the header must be
    /// wrong. One sample may agree by chance, so it takes two.
    fn overrules(self, stated: Tally) -> bool {
        self.agree >= 2 && self.agree > stated.agree.saturating_mul(2)
    }

    /// The score that this tally earns. One sample confirms a header; without one it takes three.
    pub fn score(self, has_header: bool) -> Score {
        if has_header && self.agree > 0 {
            Score::Confirmed
        } else if !has_header && self.agree >= 3 && self.is_convincing() {
            Score::Inferred
        } else {
            Score::Weak
        }
    }

    /// A clause for `info`, such as "7 of 8 sampled inodes fit".
    pub fn describe(self, what: &str) -> String {
        format!(
            "{} of {} sampled {what} fit",
            self.agree,
            self.agree + self.disagree
        )
    }
}

/// The guess that the most samples agree with. Among equals the earliest wins.
///
/// There may be tens of thousands of guesses, and each test is a read. So a guess is dropped unless
/// one of the first few samples agrees with it, and callers put the most telling samples first. A
/// guess that all samples agree with ends the search.
pub fn best_guess<Guess, Sample>(
    guesses: impl IntoIterator<Item = Guess>,
    samples: &[Sample],
    agrees: impl Fn(&Guess, &Sample) -> Option<bool>,
) -> Option<(Guess, Tally)> {
    const FIRST_TRIED: usize = 4;
    /// Bounds the work where an image makes every guess look promising.
    const GUESSES_WEIGHED: usize = 4096;
    let promising = |guess: &Guess| {
        samples
            .iter()
            .take(FIRST_TRIED)
            .any(|sample| agrees(guess, sample) == Some(true))
    };
    let mut best: Option<(Guess, Tally)> = None;
    for guess in guesses.into_iter().filter(promising).take(GUESSES_WEIGHED) {
        let tally = Tally::of(samples.iter().map(|sample| agrees(&guess, sample)));
        if best
            .as_ref()
            .is_none_or(|(_, most)| tally.agree > most.agree)
        {
            best = Some((guess, tally));
        }
        if tally.agree as usize == samples.len() {
            break;
        }
    }
    best
}

/// Whether the block at `start` looks like a file's last: data up to `used` bytes, then zeros.
///
/// `None` if the file fills the block's `payload`, or the block cannot be read.
pub fn ends_cleanly(image: &Image, start: u64, used: u64, payload: u64) -> Option<bool> {
    const LOOKED_AT: u64 = 32;
    if used == 0 || used >= payload {
        return None;
    }
    let after = (payload - used).min(LOOKED_AT);
    let before = used.min(LOOKED_AT);
    let bytes = image.read(start.checked_add(used - before)?, (before + after) as usize)?;
    let (end, slack) = bytes.split_at(before as usize);
    // Text in UTF-16 or UTF-32 ends in up to three zeros of its own.
    let ends_in_data = end.iter().rev().take(4).any(|&byte| byte != 0);
    Some(ends_in_data && super::table::is_zeros(slack))
}

/// Whether a node's times could have come from a clock, counting in seconds or in milliseconds.
pub fn has_likely_times(node: &Node) -> bool {
    /// As milliseconds since 1970, this is in the 26th century.
    const LATEST: i64 = 1 << 44;
    let times = [node.times.accessed, node.times.created, node.times.modified];
    times
        .into_iter()
        .flatten()
        .all(|time| time.seconds < LATEST)
}

/// The geometry that a volume is read with, and how well it fits.
pub struct Chosen<G> {
    pub geometry: G,
    pub tally: Tally,
    /// Whether it is not what the header states.
    pub is_inferred: bool,
}

/// Chooses between the geometry that the header states, if it states one, and an inferred one.
///
/// A convincing header stands, though `correct` may replace a count that damage has changed
/// without moving anything. Otherwise `infer` is called, and wins if it fits much better.
pub fn choose_geometry<G: Copy + PartialEq>(
    stated: Option<(G, Tally)>,
    correct: impl FnOnce(G) -> Option<G>,
    infer: impl FnOnce() -> Option<(G, Tally)>,
) -> Option<Chosen<G>> {
    let stated_geometry = stated.map(|(geometry, _)| geometry);
    let stated_tally = stated.map(|(_, tally)| tally).unwrap_or_default();
    let replacement = match stated_geometry {
        Some(geometry) if stated_tally.is_convincing() => {
            correct(geometry).map(|corrected| (corrected, stated_tally))
        }
        _ => infer().filter(|(_, tally)| tally.overrules(stated_tally)),
    };
    let (geometry, tally) = replacement.or(stated)?;
    // Inference looks at other samples, so it may arrive at the header's own geometry.
    let is_inferred = Some(geometry) != stated_geometry;
    Some(Chosen {
        geometry,
        tally,
        is_inferred,
    })
}

/// The first of the guesses whose objections compare lowest.
///
/// Objections are a tuple of counts and flags, the gravest first. A guess with none (the default
/// value) ends the search, which saves making the remaining guesses.
pub fn fewest_objections<Guess, Objections: Ord + Default>(
    guesses: impl Iterator<Item = Guess>,
    objections_to: impl Fn(&Guess) -> Objections,
) -> Option<Guess> {
    let mut best: Option<(Guess, Objections)> = None;
    for guess in guesses {
        let objections = objections_to(&guess);
        if objections == Objections::default() {
            return Some(guess);
        }
        if best.as_ref().is_none_or(|(_, fewest)| objections < *fewest) {
            best = Some((guess, objections));
        }
    }
    best.map(|(guess, _)| guess)
}

/// The first of the geometries that the most samples agree with.
pub fn most_agreed<G>(weighed: impl IntoIterator<Item = (G, Tally)>) -> Option<(G, Tally)> {
    weighed
        .into_iter()
        .min_by_key(|(_, tally)| Reverse(tally.agree))
}

/// Records that the geometry was inferred, because the header at `header` is gone or wrong.
/// `inferred` describes it, as in "640 inodes and 860 blocks".
///
/// That casts no doubt on any file by itself. A geometry is only inferred from inodes whose
/// pointers bear it out, and a file that does not fit it gets findings of its own.
pub fn note_inferred(summary: &mut Summary, header: Span, header_is_there: bool, inferred: &str) {
    let (problem, state) = if header_is_there {
        (Problem::HeaderInvalid, "does not fit the volume")
    } else {
        (Problem::HeaderMissing, "is gone")
    };
    let format = summary.format;
    let assumption = format!("the header {state}; inferred {format} with {inferred}");
    summary.assumptions.push(assumption);
    let detail = || format!("what remains gives {inferred}");
    summary
        .findings
        .add_scoped(Scope::NoFile, problem, header, detail);
}
