use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// A moment in UTC, counted from 1970. It holds any value that an image can, including those that no calendar shows.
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

    /// The present, or `SOURCE_DATE_EPOCH` where that is set, so that images can be built reproducibly.
    pub(crate) fn now() -> Self {
        let fixed = std::env::var("SOURCE_DATE_EPOCH")
            .ok()
            .and_then(|seconds| seconds.parse().ok());
        fixed.map_or_else(|| SystemTime::now().into(), Self::from_seconds)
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
        let second =
            jiff::tz::Offset::UTC.to_datetime(jiff::Timestamp::from_second(self.seconds).ok()?);
        second
            .with()
            .subsec_nanosecond(i32::try_from(self.nanos).ok()?)
            .build()
            .ok()
    }

    /// `2021-09-27 21:20`, for lists.
    pub fn to_minute(self) -> String {
        self.civil().map_or_else(
            || "(out of range)".into(),
            |t| format!("{} {:02}:{:02}", t.date(), t.hour(), t.minute()),
        )
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        let nanos = match time.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        };
        Self {
            seconds: nanos.div_euclid(1_000_000_000) as i64,
            nanos: nanos.rem_euclid(1_000_000_000) as u32,
        }
    }
}

/// RFC 3339, or `@` and the seconds for a time outside the calendar.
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
