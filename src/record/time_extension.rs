//! Times that are stored in two fields, because their format outgrew 32 bits of seconds.

use super::Field;
use crate::base::{Span, Time};

const LAST_NANOSECOND: u64 = 999_999_999;

/// What a second field adds to a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Adds {
    /// The upper bits of the seconds.
    Seconds,
    /// Two upper bits of the seconds, and the nanoseconds above those.
    SecondsAndNanos,
}

/// The second field of a time. Setting the time sets it too.
#[derive(Clone, Debug, PartialEq)]
pub struct TimeExtension {
    pub adds: Adds,
    /// Its offset is 0.
    pub field: Field,
    pub spans: Vec<Span>,
    pub bytes: Vec<u8>,
}

impl TimeExtension {
    /// The whole time, where the first field alone says `base`.
    pub fn extend(&self, base: Time) -> Time {
        let number = self.field.get(&self.bytes);
        let upper = number & self.highest_upper_part();
        let nanos = if self.adds == Adds::SecondsAndNanos {
            (number >> 2).min(LAST_NANOSECOND)
        } else {
            0
        };
        Time {
            seconds: base.seconds.saturating_add((upper << 32).cast_signed()),
            nanos: nanos as u32,
        }
    }

    /// The numbers that stand for `time` in `base`, which has 32 bits, and in this field.
    /// The error gives the first and the last time that fit.
    pub fn encode(&self, base: Field, time: Time) -> Result<[u64; 2], [Time; 2]> {
        let base = Field { offset: 0, ..base };
        let mut bytes = [0; 8];
        base.put_time(&mut bytes, Some(Time::from_seconds(i64::MIN)));
        let first = base.time(&bytes).seconds;
        let last = first + ((self.highest_upper_part() + 1) << 32).cast_signed() - 1;
        if !(first..=last).contains(&time.seconds) {
            return Err([first, last].map(Time::from_seconds));
        }
        let upper = (time.seconds - first).cast_unsigned() >> 32;
        let nanos = if self.adds == Adds::SecondsAndNanos {
            u64::from(time.nanos) << 2
        } else {
            0
        };
        Ok([time.seconds.cast_unsigned() & base.max(), upper | nanos])
    }

    fn highest_upper_part(&self) -> u64 {
        match self.adds {
            Adds::Seconds => self.field.max(),
            Adds::SecondsAndNanos => 3,
        }
    }
}
