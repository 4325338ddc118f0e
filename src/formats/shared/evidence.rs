//! Weighs a guess at a volume's geometry against the structures that are really there.

use crate::base::{Span, Time};
use crate::formats::Score;
use crate::image::Image;
use crate::model::{Problem, Scope, Summary};

/// How many inodes a guess is tested on, and how many slots are searched for them.
pub const SAMPLES: usize = 48;
pub const SLOTS_SEARCHED: u64 = 1024;

/// How many sampled structures are as a guess predicts, and how many are not. Those that cannot be read count for neither.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub agree: u32,
    pub disagree: u32,
}

impl Tally {
    pub fn of(results: impl IntoIterator<Item = Option<bool>>) -> Self {
        results
            .into_iter()
            .flatten()
            .fold(Self::default(), |tally, agrees| Self {
                agree: tally.agree + u32::from(agrees),
                disagree: tally.disagree + u32::from(!agrees),
            })
    }

    /// Whether the guess is borne out well enough not to look for another.
    pub fn holds(self) -> bool {
        self.agree > self.disagree
    }

    /// Whether the guess is better by enough to overrule a header that gave `stated`.
    fn overrules(self, stated: Tally) -> bool {
        self.agree >= 2 && self.agree > stated.agree.saturating_mul(2)
    }

    pub fn score(self, has_header: bool) -> Score {
        match has_header {
            true if self.agree > 0 => Score::Confirmed,
            false if self.agree >= 3 && self.holds() => Score::Inferred,
            _ => Score::Weak,
        }
    }

    pub fn describe(self, what: &str) -> String {
        format!(
            "{} of {} sampled {what} fit",
            self.agree,
            self.agree + self.disagree
        )
    }
}

/// The guess that the most samples agree with. A guess is dropped unless one of the first few samples agrees with it,
/// so the most telling samples come first. Among equals the earliest guess wins.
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

/// Whether a file's last block, at `start`, has a byte at the end of its `used` bytes and zeros after them.
/// Says nothing about a block that the file fills.
pub fn ends_cleanly(image: &Image, start: u64, used: u64, payload: u64) -> Option<bool> {
    const LOOKED_AT: u64 = 32;
    let after = payload
        .checked_sub(used)
        .filter(|&after| after > 0 && used > 0)?
        .min(LOOKED_AT);
    let before = used.min(LOOKED_AT);
    let bytes = image.read(start.checked_add(used - before)?, (before + after) as usize)?;
    let (end, slack) = bytes.split_at(before as usize);
    Some(super::table::is_zeros(slack) && end.iter().rev().take(4).any(|&byte| byte != 0))
}

/// Whether a time could have come from a clock, in seconds or in milliseconds.
pub fn is_likely_time(time: Option<Time>) -> bool {
    time.is_none_or(|time| time.seconds < 1 << 44)
}

/// A shape for a volume, and how well it fits.
pub struct Settled<Shape> {
    pub shape: Shape,
    pub tally: Tally,
    /// Whether it is not what the header states.
    pub is_inferred: bool,
}

/// Takes the header's shape where the structures bear it out, after `widen` has had its say on a count that damage
/// may have lowered. Otherwise takes what `infer` finds, if that fits much better.
pub fn settle<Shape: Copy + PartialEq>(
    stated: Option<(Shape, Tally)>,
    widen: impl FnOnce(Shape) -> Option<Shape>,
    infer: impl FnOnce() -> Option<(Shape, Tally)>,
) -> Option<Settled<Shape>> {
    let inferred = match stated {
        Some((shape, tally)) if tally.holds() => widen(shape).map(|wider| (wider, tally)),
        _ => infer().filter(|(_, tally)| {
            tally.overrules(stated.map_or(Tally::default(), |(_, stated)| stated))
        }),
    };
    // Inference looks at other samples, so it may come to the header's own shape.
    let is_inferred =
        inferred.is_some_and(|(shape, _)| stated.is_none_or(|(stated, _)| stated != shape));
    inferred.or(stated).map(|(shape, tally)| Settled {
        shape,
        tally,
        is_inferred,
    })
}

/// The first of the guesses with the fewest flaws. One that has none ends the search, which saves making the rest.
pub fn least_flawed<Guess, Flaws: Ord + Default>(
    guesses: impl Iterator<Item = Guess>,
    flaws_of: impl Fn(&Guess) -> Flaws,
) -> Option<Guess> {
    let mut flawed = Vec::new();
    for guess in guesses {
        match flaws_of(&guess) {
            flaws if flaws == Flaws::default() => return Some(guess),
            flaws => flawed.push((flaws, guess)),
        }
    }
    flawed
        .into_iter()
        .min_by(|one, other| one.0.cmp(&other.0))
        .map(|(_, guess)| guess)
}

/// The first of the shapes that most samples agree with.
pub fn most_agreed<Shape>(
    weighed: impl IntoIterator<Item = (Shape, Tally)>,
) -> Option<(Shape, Tally)> {
    weighed.into_iter().reduce(|best, next| {
        if next.1.agree > best.1.agree {
            next
        } else {
            best
        }
    })
}

/// Records that the geometry was inferred, because the header at `header` is gone or wrong.
///
/// That touches no file by itself. A geometry is only inferred from inodes whose pointers bear it out, and a file that
/// does not fit it gets findings of its own.
pub fn note_inferred(summary: &mut Summary, header: Span, header_is_there: bool, inferred: &str) {
    let (problem, state) = match header_is_there {
        true => (Problem::HeaderInvalid, "does not fit the volume"),
        false => (Problem::HeaderMissing, "is gone"),
    };
    summary.assumptions.push(format!(
        "the header {state}; inferred {} with {inferred}",
        summary.format
    ));
    summary
        .findings
        .add_scoped(Scope::NoFile, problem, header, || {
            format!("what remains gives {inferred}")
        });
}
