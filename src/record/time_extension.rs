//! Times that are stored in two fields, because their format outgrew 32 bits of seconds.
//!
//! The first field, the base, has the low 32 bits. The second counts how many times 2^32 seconds to
//! add. ext4 stores the times of its inodes and of its superblock so.

use super::Field;
use crate::base::{Span, Time};

const LAST_NANOSECOND: u64 = 999_999_999;

/// How many low bits of an [`Adds::SecondsAndNanos`] field extend the seconds.
const EPOCH_BITS: u32 = 2;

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
    /// What it adds.
    pub adds: Adds,
    /// The field, at offset 0 so that it reads `bytes`.
    pub field: Field,
    /// Where it is in the volume.
    pub spans: Vec<Span>,
    /// What it holds.
    pub bytes: Vec<u8>,
}

impl TimeExtension {
    /// The whole time, where the first field alone says `base`.
    pub fn extend(&self, base: Time) -> Time {
        let number = self.field.get(&self.bytes);
        let upper = number & self.highest_upper_part();
        let nanos = if self.adds == Adds::SecondsAndNanos {
            (number >> EPOCH_BITS).min(LAST_NANOSECOND)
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
        let base = base.at(0);
        // Storing a time that is too early gives the earliest that the base can hold.
        let mut bytes = [0; 8];
        base.put_time(&mut bytes, Some(Time::from_seconds(i64::MIN)));
        let first = base.time(&bytes).seconds;
        let last = first + ((self.highest_upper_part() + 1) << 32).cast_signed() - 1;
        if !(first..=last).contains(&time.seconds) {
            return Err([first, last].map(Time::from_seconds));
        }
        let upper = (time.seconds - first).cast_unsigned() >> 32;
        let nanos = if self.adds == Adds::SecondsAndNanos {
            u64::from(time.nanos) << EPOCH_BITS
        } else {
            0
        };
        Ok([time.seconds.cast_unsigned() & base.max(), upper | nanos])
    }

    /// The largest value of the bits that extend the seconds, which is also their mask.
    fn highest_upper_part(&self) -> u64 {
        match self.adds {
            Adds::Seconds => self.field.max(),
            Adds::SecondsAndNanos => (1 << EPOCH_BITS) - 1,
        }
    }
}
