//! DOS timestamps, which count local time. See the exFAT specification, sections 7.4.8 to 7.4.10.

use crate::base::Time;
use crate::field::{dos_date_time, dos_stamp};
use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};

/// exFAT's UtcOffset: the top bit says that the rest is valid, and the rest counts quarter hours.
const OFFSET_IS_VALID: u8 = 0x80;
const SECONDS_PER_OFFSET_STEP: i32 = 15 * 60;
const MOST_OFFSET_STEPS: i32 = 63;

/// A time as it is stored.
#[derive(Clone, Copy)]
pub struct DosTime {
    /// The date in the high half, and the time in steps of two seconds in the low half.
    pub stamp: u32,
    /// Up to 199 hundredths of a second more.
    pub hundredths: u8,
    /// 0 in FAT, which has no such field.
    pub utc_offset: u8,
}

impl DosTime {
    /// A moment as the local time in `zone`, or in UTC without one. A moment that no stamp can
    /// hold, such as one before 1980, gets the nearest.
    pub fn local(time: Time, zone: Option<&TimeZone>) -> Self {
        Self::at_offset(time, offset_at(time, zone))
    }

    /// As [`DosTime::local`], with exFAT's UtcOffset. Where that cannot state the zone, it is UTC.
    pub fn with_offset(time: Time, zone: Option<&TimeZone>) -> Self {
        let mut offset = offset_at(time, zone);
        let is_whole_steps = offset.seconds() % SECONDS_PER_OFFSET_STEP == 0;
        if !is_whole_steps || offset.seconds().abs() / SECONDS_PER_OFFSET_STEP > MOST_OFFSET_STEPS {
            offset = Offset::UTC;
        }
        let steps = (offset.seconds() / SECONDS_PER_OFFSET_STEP) as i8;
        Self {
            utc_offset: steps.cast_unsigned() | OFFSET_IS_VALID,
            ..Self::at_offset(time, offset)
        }
    }

    fn at_offset(time: Time, offset: Offset) -> Self {
        let civil = offset.to_datetime(nearest_timestamp(time));
        let odd_second = civil.second().cast_unsigned() % 2;
        let (stamp, hundredths) = match dos_stamp(civil) {
            Ok(stamp) => (stamp, odd_second * 100 + (time.nanos / 10_000_000) as u8),
            Err(nearest) => (nearest, 0),
        };
        Self {
            stamp,
            hundredths,
            utc_offset: 0,
        }
    }

    /// The moment, or `None` if this is no date. Without an offset of its own it is taken to be in
    /// `zone`, and without that in UTC.
    pub fn to_time(self, zone: Option<&TimeZone>) -> Option<Time> {
        let civil = dos_date_time(self.stamp)?;
        let timestamp = if self.utc_offset & OFFSET_IS_VALID != 0 {
            let steps = (self.utc_offset << 1).cast_signed() >> 1;
            Offset::from_seconds(i32::from(steps) * SECONDS_PER_OFFSET_STEP)
                .ok()?
                .to_timestamp(civil)
        } else {
            zone.map_or_else(
                || Offset::UTC.to_timestamp(civil),
                |zone| zone.to_timestamp(civil),
            )
        };
        let hundredths = u32::from(self.hundredths.min(199));
        Some(Time {
            seconds: timestamp.ok()?.as_second() + i64::from(hundredths / 100),
            nanos: hundredths % 100 * 10_000_000,
        })
    }
}

fn nearest_timestamp(time: Time) -> Timestamp {
    let extreme = if time.seconds < 0 {
        Timestamp::MIN
    } else {
        Timestamp::MAX
    };
    Timestamp::from_second(time.seconds).unwrap_or(extreme)
}

fn offset_at(time: Time, zone: Option<&TimeZone>) -> Offset {
    zone.map_or(Offset::UTC, |zone| zone.to_offset(nearest_timestamp(time)))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 2024-07-01 12:30:58.
    const STAMP: u32 = (44 << 25) | (7 << 21) | (1 << 16) | (12 << 11) | (30 << 5) | 29;

    fn shown(hundredths: u8, utc_offset: u8, zone: Option<&TimeZone>) -> String {
        DosTime {
            stamp: STAMP,
            hundredths,
            utc_offset,
        }
        .to_time(zone)
        .unwrap()
        .to_string()
    }

    #[test]
    fn a_stored_offset_outranks_the_zone_of_the_volume() {
        let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        assert_eq!(shown(125, 0, None), "2024-07-01T12:30:59.25Z");
        assert_eq!(shown(0, 0, Some(&zone)), "2024-07-01T10:30:58Z");
        assert_eq!(shown(0, 0xec, Some(&zone)), "2024-07-01T17:30:58Z");
        assert_eq!(
            DosTime {
                stamp: 0,
                hundredths: 0,
                utc_offset: 0
            }
            .to_time(None),
            None
        );
    }
}
