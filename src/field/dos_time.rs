//! The 32-bit timestamp of DOS, which FAT and exFAT use.
//!
//! From the top, it has 7 bits of years since 1980, 4 of the month, 5 of the day, 5 of the hour, 6
//! of the minute, and 5 that count steps of two seconds. See the exFAT specification, section
//! 7.4.8.

use jiff::civil::DateTime;

const FIRST_YEAR: i16 = 1980;
const LAST_YEAR: i16 = FIRST_YEAR + 127;

/// The date and time in a stamp, or `None` if it is no date. A stamp of 0 is none.
#[inline]
pub fn dos_date_time(stamp: u32) -> Option<DateTime> {
    let part = |shift: u32, bits: u32| (stamp >> shift & ((1 << bits) - 1)) as i8;
    DateTime::new(
        FIRST_YEAR + i16::from(part(25, 7)),
        part(21, 4),
        part(16, 5),
        part(11, 5),
        part(5, 6),
        part(0, 5) * 2,
        0,
    )
    .ok()
}

/// The stamp for a date and time, which loses an odd second. `Err` has the nearest that there is.
pub fn dos_stamp(civil: DateTime) -> Result<u32, u32> {
    let first = DateTime::constant(FIRST_YEAR, 1, 1, 0, 0, 0, 0);
    let last = DateTime::constant(LAST_YEAR, 12, 31, 23, 59, 59, 0);
    let nearest = civil.clamp(first, last);
    let parts = [
        (nearest.month(), 21),
        (nearest.day(), 16),
        (nearest.hour(), 11),
        (nearest.minute(), 5),
        (nearest.second() / 2, 0),
    ];
    let mut stamp = ((nearest.year() - FIRST_YEAR) as u32) << 25;
    for (value, shift) in parts {
        stamp |= (value as u32) << shift;
    }
    if nearest == civil {
        Ok(stamp)
    } else {
        Err(stamp)
    }
}
