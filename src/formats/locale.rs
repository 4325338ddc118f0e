//! What a volume that stores local time and 8-bit names leaves to the reader to know.

use crate::base::{Error, ErrorKind, Result, text};
use jiff::tz::{Offset, TimeZone};
use oem_cp::code_table::DECODING_TABLE_CP_MAP;
use oem_cp::code_table_type::TableType;

/// The code page of the IBM PC, which Linux also assumes.
const USUAL_CODE_PAGE: u16 = 437;

/// The time zone and the code page of the machine that wrote a volume.
#[derive(Clone, Debug)]
pub struct Locale {
    /// `None` if it is not known. Local times are then shown as if they were in UTC.
    pub zone: Option<TimeZone>,
    code_page: &'static TableType,
}

impl Default for Locale {
    fn default() -> Self {
        Self {
            zone: None,
            code_page: &DECODING_TABLE_CP_MAP[&USUAL_CODE_PAGE],
        }
    }
}

impl Locale {
    /// `zone` is a name such as `Europe/Berlin`, an offset such as `+02:00`, or a POSIX TZ string.
    pub fn new(zone: Option<&str>, code_page: Option<u16>) -> Result<Self> {
        let number = code_page.unwrap_or(USUAL_CODE_PAGE);
        let code_page = DECODING_TABLE_CP_MAP.get(&number).ok_or_else(|| {
            let mut known: Vec<_> = DECODING_TABLE_CP_MAP.keys().map(u16::to_string).collect();
            known.sort();
            Error::new(
                ErrorKind::Unsupported,
                format!("code page {number} is not known"),
            )
            .advise(format!("The code pages are {}.", known.join(", ")))
        })?;
        Ok(Self {
            zone: zone.map(parse_zone).transpose()?,
            code_page,
        })
    }

    /// The letter that a byte of a name stands for. A byte that the code page leaves out gets the
    /// control character of its own number, so that it shows escaped and no two names become one.
    #[inline]
    pub fn decode(&self, byte: u8) -> char {
        if byte.is_ascii() {
            return byte.into();
        }
        self.code_page
            .decode_char_checked(byte)
            .unwrap_or(byte.into())
    }
}

fn parse_zone(typed: &str) -> Result<TimeZone> {
    let zone = match typed {
        "UTC" | "utc" | "Z" => Some(TimeZone::UTC),
        _ if typed.starts_with(['+', '-']) => parse_offset(typed).map(TimeZone::fixed),
        // POSIX would read UTC+2 as two hours west, which is hardly ever what is meant.
        _ if typed.starts_with("UTC") => parse_offset(&typed[3..]).map(TimeZone::fixed),
        _ => TimeZone::get(typed)
            .or_else(|_| TimeZone::posix(typed))
            .ok(),
    };
    zone.ok_or_else(|| {
        let message = format!("there is no time zone `{}`", text::escape(typed.as_bytes()));
        Error::new(ErrorKind::Invalid, message)
            .advise("Give a name such as Europe/Berlin, or an offset such as +02:00.")
    })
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

    #[test]
    fn offsets_are_read_as_people_write_them() {
        for (typed, seconds) in [
            ("+2", 7200),
            ("-0530", -19_800),
            ("UTC+01:00", 3600),
            ("UTC", 0),
        ] {
            assert_eq!(
                parse_zone(typed)
                    .unwrap()
                    .to_fixed_offset()
                    .unwrap()
                    .seconds(),
                seconds,
                "{typed}"
            );
        }
        for typed in ["+", "+2:60", "Nowhere/Land", "UTC2"] {
            assert!(parse_zone(typed).is_err(), "{typed}");
        }
    }
}
