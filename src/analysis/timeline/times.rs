//! The times of one file in compact form, and what happened to it at each.

use crate::base::Time;
use crate::model::Times;

/// What may happen to a file, in the order of [`PackedTimes`], with its letter. The first four
/// letters are the usual "MACB" of forensic timelines, where `b` is for birth.
const ACTIONS: [(&str, char); 5] = [
    ("modified", 'm'),
    ("accessed", 'a'),
    ("changed", 'c'),
    ("created", 'b'),
    ("deleted", 'd'),
];

/// [`Times`] in half the room, since a timeline holds one for every file.
#[derive(Clone, Copy, Default)]
pub struct PackedTimes {
    seconds: [i64; ACTIONS.len()],
    /// One more than the nanoseconds, or 0 for no time.
    nanos: [u32; ACTIONS.len()],
}

impl PackedTimes {
    pub fn pack(times: Times) -> Self {
        let times = [
            times.modified,
            times.accessed,
            times.changed,
            times.created,
            times.deleted,
        ];
        Self {
            seconds: times.map(|time| time.map_or(0, |time| time.seconds)),
            nanos: times.map(|time| time.map_or(0, |time| time.nanos.saturating_add(1))),
        }
    }

    pub fn unpack(self) -> Times {
        let [modified, accessed, changed, created, deleted] = self.by_action();
        Times {
            modified,
            accessed,
            changed,
            created,
            deleted,
        }
    }

    /// Each distinct time, with all that happened at it.
    pub fn distinct(self) -> impl Iterator<Item = (Time, Actions)> + Clone {
        let times = self.by_action();
        (0..times.len()).filter_map(move |index| {
            let time = times[index]?;
            let is_first = !times[..index].contains(&Some(time));
            is_first.then(|| (time, Actions::at(time, &times)))
        })
    }

    fn by_action(self) -> [Option<Time>; ACTIONS.len()] {
        std::array::from_fn(|index| {
            let nanos = self.nanos[index].checked_sub(1)?;
            let seconds = self.seconds[index];
            Some(Time { seconds, nanos })
        })
    }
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
