//! Time zones: reading one as it is typed, and showing and reading times in it.
//!
//! The program has one display zone, as a C program has `TZ`. The command line sets it before it
//! opens anything, and all text for a person uses it through [`Time::shown`]. A caller of the
//! library cannot set it, and so always gets UTC. `Display` for [`Time`], which JSON uses, is in
//! UTC whatever the display zone is.

use super::{Error, ErrorKind, Result, Time, text};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};
use std::fmt;
use std::sync::OnceLock;

const NANOS_PER_SECOND: i128 = 1_000_000_000;

static DISPLAY_ZONE: OnceLock<Zone> = OnceLock::new();

/// A time zone, with its rules for summer time. The default is UTC.
///
/// ```
/// let zone: inodium::Zone = "+02:00".parse()?;
/// let time = zone.parse_time("2024-05-17 09:30")?;
/// assert_eq!(time.to_string(), "2024-05-17T07:30:00Z");
/// assert_eq!(zone.show(time), "2024-05-17T09:30:00+02:00");
/// # Ok::<(), inodium::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Zone {
    pub(crate) rules: TimeZone,
    name: String,
}

impl Default for Zone {
    fn default() -> Self {
        Self {
            rules: TimeZone::UTC,
            name: "UTC".into(),
        }
    }
}

/// Reads a name such as `Europe/Berlin`, an offset such as `+02:00`, a POSIX TZ string, or `local`
/// for the zone of this machine.
impl std::str::FromStr for Zone {
    type Err = Error;

    fn from_str(typed: &str) -> Result<Self> {
        let rules = match typed {
            "UTC" | "utc" | "Z" => Some(TimeZone::UTC),
            "local" => TimeZone::try_system().ok(),
            _ if typed.starts_with(['+', '-']) => parse_offset(typed).map(TimeZone::fixed),
            // POSIX would read UTC+2 as two hours west, which is hardly ever what is meant.
            _ if typed.starts_with("UTC") => parse_offset(&typed[3..]).map(TimeZone::fixed),
            _ => TimeZone::get(typed)
                .or_else(|_| TimeZone::posix(typed))
                .ok(),
        };
        let typed = text::escape(typed.as_bytes());
        let Some(rules) = rules else {
            let message = format!("there is no time zone `{typed}`");
            return Err(Error::new(ErrorKind::Invalid, message)
                .advise("Give a name such as Europe/Berlin, or an offset such as +02:00."));
        };
        let name = rules.iana_name().unwrap_or(&typed).to_owned();
        Ok(Self { rules, name })
    }
}

/// Its name, such as `Europe/Berlin`.
impl fmt::Display for Zone {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.name)
    }
}

impl Zone {
    /// The zone that times are shown and typed in.
    pub(crate) fn for_display() -> &'static Self {
        DISPLAY_ZONE.get_or_init(Self::default)
    }

    /// Makes it the display zone. It has no effect once a time has been shown or typed.
    pub(crate) fn use_for_display(self) {
        DISPLAY_ZONE.get_or_init(|| self);
    }

    /// The date and time of day here, for the years -9999 to 9999.
    pub(crate) fn civil(&self, time: Time) -> Option<DateTime> {
        Some(self.local(time)?.0)
    }

    fn local(&self, time: Time) -> Option<(DateTime, Offset)> {
        let timestamp = Timestamp::from_second(time.seconds).ok()?;
        let offset = self.rules.to_offset(timestamp);
        let nanos = i32::try_from(time.nanos).ok()?;
        let whole_second = offset.to_datetime(timestamp);
        let civil = whole_second.with().subsec_nanosecond(nanos).build().ok()?;
        Some((civil, offset))
    }

    /// A time as RFC 3339 has it, with this zone's offset. One outside the calendar is `@` and its
    /// seconds.
    pub fn show(&self, time: Time) -> String {
        self.show_with(time, |civil| civil.to_string())
    }

    /// As [`Zone::show`], with exactly `digits` after the seconds, so that columns line up.
    pub(crate) fn show_to_digits(&self, time: Time, digits: usize) -> String {
        self.show_with(time, |civil| format!("{civil:.digits$}"))
    }

    fn show_with(&self, time: Time, show: impl Fn(DateTime) -> String) -> String {
        match self.local(time) {
            None => format!("@{}", time.seconds),
            Some((civil, _)) if self.rules == TimeZone::UTC => show(civil) + "Z",
            Some((civil, offset)) => show(civil) + &offset_text(offset),
        }
    }

    /// Reads `now`, `@SECONDS`, or an ISO 8601 date with or without a time of day. It is in this
    /// zone unless it gives an offset.
    ///
    /// A time of day that the change to summer time skips or repeats names no single moment, and
    /// is refused. A bare date is the first moment of its day.
    pub fn parse_time(&self, typed: &str) -> Result<Time> {
        let typed = typed.trim();
        let refusal = |why: &str, advice: &str| {
            let message = format!("`{}` {why}", text::escape(typed.as_bytes()));
            Error::new(ErrorKind::Invalid, message).advise(advice)
        };
        let no_date = || {
            let advice = "Give one such as 2024-05-17 or '2024-05-17 09:30', the year first.";
            refusal("is not a date", advice)
        };
        if typed.eq_ignore_ascii_case("now") {
            return Ok(Time::now());
        }
        if let Some(seconds) = typed.strip_prefix('@') {
            let seconds = seconds.parse().map_err(|_| no_date())?;
            return Ok(Time::from_seconds(seconds));
        }
        if let Ok(with_offset) = typed.parse() {
            return Ok(time_of(with_offset));
        }
        let civil: DateTime = typed.parse().map_err(|_| no_date())?;
        let candidates = self.rules.to_ambiguous_timestamp(civil);
        if candidates.is_ambiguous() && typed.contains([':', 'T', 't', ' ']) {
            let why = format!("is skipped or repeated in {self}, where the clocks change then");
            return Err(refusal(
                &why,
                "Add the offset that you mean, such as +01:00.",
            ));
        }
        candidates.compatible().map(time_of).map_err(|_| no_date())
    }
}

fn time_of(timestamp: Timestamp) -> Time {
    let nanos = timestamp.as_nanosecond();
    Time {
        seconds: nanos.div_euclid(NANOS_PER_SECOND) as i64,
        nanos: nanos.rem_euclid(NANOS_PER_SECOND) as u32,
    }
}

/// Such as `+02:00`. Before standard time, offsets had seconds too.
fn offset_text(offset: Offset) -> String {
    let sign = if offset.is_negative() { '-' } else { '+' };
    let seconds = offset.seconds().unsigned_abs();
    let to_minute = format!("{sign}{:02}:{:02}", seconds / 3600, seconds / 60 % 60);
    match seconds % 60 {
        0 => to_minute,
        rest => format!("{to_minute}:{rest:02}"),
    }
}

/// `+2`, `-0530` or `+02:00`.
fn parse_offset(typed: &str) -> Option<Offset> {
    let (sign, digits) = typed.split_at_checked(1)?;
    let sign = match sign {
        "+" => 1,
        "-" => -1,
        _ => return None,
    };
    let (hours, minutes) = digits
        .split_once(':')
        .or(digits.split_at_checked(2).filter(|_| digits.len() == 4))
        .unwrap_or((digits, "0"));
    let minutes = minutes.parse::<u8>().ok().filter(|&minutes| minutes < 60)?;
    let hours = hours.parse::<u8>().ok()?;
    Offset::from_seconds(sign * (i32::from(hours) * 3600 + i32::from(minutes) * 60)).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Berlin's rules, in a form that needs no database of zones.
    const BERLIN: &str = "CET-1CEST,M3.5.0,M10.5.0/3";

    #[test]
    fn offsets_are_read_as_people_write_them() {
        for (typed, shown) in [
            ("+2", "1970-01-01T02:00:00+02:00"),
            ("-0530", "1969-12-31T18:30:00-05:30"),
            ("UTC+01:00", "1970-01-01T01:00:00+01:00"),
            ("UTC", "1970-01-01T00:00:00Z"),
        ] {
            let zone: Zone = typed.parse().unwrap();
            assert_eq!(zone.show(Time::default()), shown);
        }
        for typed in ["+", "+2:60", "Nowhere/Land", "UTC2"] {
            assert!(typed.parse::<Zone>().is_err(), "{typed}");
        }
    }

    #[test]
    fn dates_are_typed_in_the_zone_with_its_summer_time() {
        let zone: Zone = BERLIN.parse().unwrap();
        for (typed, in_utc) in [
            ("2024-01-15", "2024-01-14T23:00:00Z"),
            ("2024-07-15 12:00", "2024-07-15T10:00:00Z"),
            ("2024-07-15T12:00:00Z", "2024-07-15T12:00:00Z"),
            ("2024-10-27 02:30+01:00", "2024-10-27T01:30:00Z"),
            ("@-1", "1969-12-31T23:59:59Z"),
        ] {
            let time = zone.parse_time(typed).unwrap();
            assert_eq!(time.to_string(), in_utc);
            assert_eq!(zone.parse_time(&zone.show(time)).unwrap(), time);
        }
        for typed in ["2024-10-27 02:30", "2024-03-31 02:30", "01/02/2024", ""] {
            assert!(zone.parse_time(typed).is_err(), "{typed}");
        }
    }

    #[test]
    fn digits_are_cut_and_never_rounded() {
        let time = Time {
            seconds: 59,
            nanos: 999_999_999,
        };
        let zone = Zone::default();
        assert_eq!(zone.show_to_digits(time, 0), "1970-01-01T00:00:59Z");
        assert_eq!(zone.show_to_digits(time, 7), "1970-01-01T00:00:59.9999999Z");
    }
}
