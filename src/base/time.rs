//! A moment in time, to which every format's timestamps are converted.

use super::Zone;
use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// A moment in UTC, counted from 1970.
///
/// It holds any value that an image can, including those that no calendar shows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Time {
    /// Whole seconds since the start of 1970. Negative before it.
    pub seconds: i64,
    /// Nanoseconds after that second.
    pub nanos: u32,
}

impl Time {
    pub(crate) const fn from_seconds(seconds: i64) -> Self {
        Self { seconds, nanos: 0 }
    }

    /// The present, or `SOURCE_DATE_EPOCH` if that is set, so that images can be reproduced.
    pub(crate) fn now() -> Self {
        if let Ok(fixed) = std::env::var("SOURCE_DATE_EPOCH")
            && let Ok(seconds) = fixed.parse()
        {
            return Self::from_seconds(seconds);
        }
        SystemTime::now().into()
    }

    /// The same moment, if the host can hold it.
    pub fn to_system(self) -> Option<SystemTime> {
        let whole = Duration::from_secs(self.seconds.unsigned_abs());
        let second = if self.seconds < 0 {
            UNIX_EPOCH.checked_sub(whole)
        } else {
            UNIX_EPOCH.checked_add(whole)
        };
        second?.checked_add(Duration::from_nanos(self.nanos.into()))
    }

    /// The date and time in UTC, for the years -9999 to 9999.
    pub(crate) fn civil(self) -> Option<jiff::civil::DateTime> {
        let timestamp = jiff::Timestamp::from_second(self.seconds).ok()?;
        let nanos = i32::try_from(self.nanos).ok()?;
        let whole_second = jiff::tz::Offset::UTC.to_datetime(timestamp);
        whole_second.with().subsec_nanosecond(nanos).build().ok()
    }

    /// The whole time for a person, in the display zone and with its offset.
    pub(crate) fn shown(self) -> String {
        Zone::for_display().show(self)
    }

    /// `2021-09-27 21:20`, for lists. It is in UTC, except under the program's `--timezone`.
    pub fn to_minute(self) -> String {
        match Zone::for_display().civil(self) {
            Some(civil) => format!("{} {:02}:{:02}", civil.date(), civil.hour(), civil.minute()),
            None => "(out of range)".into(),
        }
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        let nanos = match time.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        };
        Self {
            seconds: nanos.div_euclid(NANOS_PER_SECOND) as i64,
            nanos: nanos.rem_euclid(NANOS_PER_SECOND) as u32,
        }
    }
}

/// RFC 3339 in UTC, or `@` and the seconds for a time outside the calendar.
impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.civil() {
            Some(civil) => write!(f, "{civil}Z"),
            None => write!(f, "@{}", self.seconds),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shows_any_time() {
        assert_eq!(
            Time::from_seconds(-315_619_200).to_string(),
            "1960-01-01T00:00:00Z"
        );
        assert_eq!(
            Time {
                seconds: -1,
                nanos: 500_000_000
            }
            .to_string(),
            "1969-12-31T23:59:59.5Z"
        );
        assert_eq!(
            Time::from_seconds(7_258_118_400).to_minute(),
            "2200-01-01 00:00"
        );
        assert_eq!(
            Time::from_seconds(i64::MAX).to_string(),
            "@9223372036854775807"
        );
    }
}
