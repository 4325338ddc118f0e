//! What happened to a file at one time, in the compact form in which a timeline is sorted.

use crate::analysis::TimeKind;
use crate::base::Time;
use crate::model::Times;

/// What may happen to a file, with its letter. The first four letters are the usual "MACB" of
/// forensic timelines, where `b` is for birth.
const ACTIONS: [(&str, char); 5] = [
    ("modified", 'm'),
    ("accessed", 'a'),
    ("changed", 'c'),
    ("created", 'b'),
    ("deleted", 'd'),
];

/// Where the parts of a [`Key`] start, after the actions in its lowest bits.
const SET_SHIFT: u32 = 5;
const INDEX_SHIFT: u32 = 6;
const NANOS_SHIFT: u32 = 34;
const SECONDS_SHIFT: u32 = 64;
/// Flipping this bit makes seconds before 1970 sort first.
const SIGN_BIT: u64 = 1 << 63;

/// Which of a file's sets of times a moment is from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeSet {
    /// Those of the inode.
    Own,
    /// Those that are kept with its name.
    OfName,
}

/// One line of a timeline, in 16 bytes. Keys sort by time, and then by what they are about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key(u128);

impl Key {
    /// `index` is that of the subject or the event, and is below [`super::listing::MOST_SUBJECTS`].
    pub fn new(time: Time, index: usize, set: TimeSet, actions: Actions) -> Self {
        let seconds = u128::from(time.seconds.cast_unsigned() ^ SIGN_BIT) << SECONDS_SHIFT;
        // A damaged inode may have more nanoseconds than there are in a second.
        let most_nanos = (1 << (SECONDS_SHIFT - NANOS_SHIFT)) - 1;
        let nanos = u128::from(time.nanos.min(most_nanos)) << NANOS_SHIFT;
        let index = (index as u128) << INDEX_SHIFT;
        let set = u128::from(set == TimeSet::OfName) << SET_SHIFT;
        Self(seconds | nanos | index | set | u128::from(actions.0))
    }

    /// One for each distinct time, with all that happened at it.
    pub fn each_of(mut times: Times, index: usize, set: TimeSet) -> impl Iterator<Item = Self> {
        let times = by_action(&mut times).map(|time| *time);
        (0..times.len()).filter_map(move |action| {
            let time = times[action]?;
            let is_first = !times[..action].contains(&Some(time));
            is_first.then(|| Self::new(time, index, set, Actions::at(time, &times)))
        })
    }

    /// The times that the keys of one subject were made from.
    pub fn times_in(keys: &[Self], set: TimeSet) -> Times {
        let mut times = Times::default();
        for key in keys.iter().filter(|key| key.set() == set) {
            for (time, action) in by_action(&mut times).into_iter().zip(key.actions().each()) {
                if action.is_some() {
                    *time = Some(key.time());
                }
            }
        }
        times
    }

    fn bits(self, from: u32, to: u32) -> u64 {
        (self.0 >> from & ((1 << (to - from)) - 1)) as u64
    }

    pub fn time(self) -> Time {
        Time {
            seconds: (self.bits(SECONDS_SHIFT, u128::BITS) ^ SIGN_BIT).cast_signed(),
            nanos: self.bits(NANOS_SHIFT, SECONDS_SHIFT) as u32,
        }
    }

    pub fn index(self) -> usize {
        self.bits(INDEX_SHIFT, NANOS_SHIFT) as usize
    }

    pub fn set(self) -> TimeSet {
        match self.bits(SET_SHIFT, INDEX_SHIFT) {
            0 => TimeSet::Own,
            _ => TimeSet::OfName,
        }
    }

    pub fn actions(self) -> Actions {
        Actions(self.bits(0, SET_SHIFT) as u8)
    }
}

/// In the order of [`ACTIONS`].
fn by_action(times: &mut Times) -> [&mut Option<Time>; ACTIONS.len()] {
    [
        &mut times.modified,
        &mut times.accessed,
        &mut times.changed,
        &mut times.created,
        &mut times.deleted,
    ]
}

/// All that happened to one file at one time: a bit for each of [`ACTIONS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Actions(u8);

impl Actions {
    pub(super) const NONE: Self = Self(0);

    fn at(time: Time, by_action: &[Option<Time>]) -> Self {
        let mut bits = 0;
        for (bit, &other) in by_action.iter().enumerate() {
            bits |= u8::from(other == Some(time)) << bit;
        }
        Self(bits)
    }

    pub fn include(self, kind: TimeKind) -> bool {
        self.words().any(|word| word == kind.word())
    }

    /// Such as `modified` and `changed`.
    pub fn words(self) -> impl Iterator<Item = &'static str> {
        self.each().flatten().map(|(word, _)| word)
    }

    /// Such as `m.c..`.
    pub fn letters(self) -> String {
        self.each()
            .map(|action| action.map_or('.', |(_, letter)| letter))
            .collect()
    }

    /// Each of [`ACTIONS`], or `None` in its place if it did not happen.
    fn each(self) -> impl Iterator<Item = Option<(&'static str, char)>> {
        let actions = ACTIONS.into_iter().enumerate();
        actions.map(move |(bit, action)| (self.0 & (1 << bit) != 0).then_some(action))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_give_back_their_times_and_sort_across_1970() {
        let early = Time {
            seconds: -5,
            nanos: 999_999_999,
        };
        let times = Times {
            created: Some(early),
            ..Times::all(Time::from_seconds(i64::MAX))
        };
        let mut keys: Vec<_> = Key::each_of(times, 77, TimeSet::OfName).collect();
        assert_eq!(Key::times_in(&keys, TimeSet::OfName), times);
        keys.sort();
        let letters: Vec<_> = keys.iter().map(|key| key.actions().letters()).collect();
        assert_eq!(letters, ["...b.", "mac.."]);
        assert_eq!(keys[0].index(), 77);
    }
}
