//! One field of an on-disk record: where it is, what it means, and how to read and write it.

use super::{dos_date_time, dos_stamp};
use crate::base::{Span, Time, text};

/// One field of an on-disk record. Accessors take the record's bytes, and never panic: a short
/// record reads as zeros.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Field {
    /// In upper case, as declared. Users see it in lower case.
    pub name: &'static str,
    /// The help that users see.
    pub about: &'static str,
    /// Where it starts, in bytes from the start of the record.
    pub offset: usize,
    /// The bytes in one element. Numbers are 1 to 8 bytes wide.
    pub width: usize,
    /// 1, unless the field is an array.
    pub count: usize,
    /// What its bytes mean.
    pub kind: Kind,
    /// The byte order, if it is a number.
    pub order: Order,
    /// For a number that shares its bytes with others: its lowest bit, and how many bits it has.
    pub bits: Option<(u8, u8)>,
}

/// What a field's bytes mean. It decides how they are shown, and what a user may type for them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// A number, shown in decimal.
    Uint,
    /// A number with a sign, in two's complement.
    Int,
    /// A number, shown in hex, such as a magic number.
    Hex,
    /// A number of bytes.
    Size,
    /// One of several values, each with its name.
    Enum(&'static [(u64, &'static str)]),
    /// Masks, and their names.
    Flags(&'static [(u64, &'static str)]),
    /// A POSIX type and permissions.
    Mode,
    /// A time, counted by this clock.
    Time(Clock),
    /// An inode's number, which the browser can follow.
    Node(Null),
    /// A block's number, which the browser can follow.
    Block(Null),
    /// A checksum, shown in hex.
    Checksum,
    /// Text that ends at a zero byte or at the end of the field.
    Text,
    /// Little-endian UTF-16 that ends at a zero or at the end of the field.
    Utf16,
    /// The 16 bytes of a UUID, in the order in which it is written.
    Uuid,
    /// Bytes that are not interpreted, such as padding.
    Bytes,
    /// A bit for each inode or block, lowest first. Bit 0 stands for this number.
    Bitmap(u64),
}

/// The byte order of a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// The lowest byte comes first.
    Little,
    /// The highest byte comes first.
    Big,
}

/// The value with which a pointer points at nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Null {
    /// 0 points at nothing.
    Zero,
    /// The largest number that the field can hold points at nothing.
    AllOnes,
    /// Every value points at something.
    Never,
}

/// How a number counts time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    /// Seconds since 1970, without a sign.
    Unix,
    /// Seconds since 1970, with a sign.
    UnixSigned,
    /// Milliseconds since 1970, without a sign.
    UnixMillis,
    /// Seconds since 2000, with a sign.
    Since2000,
    /// Nanoseconds since the earliest time that [`Clock::UnixSigned`] has in 32 bits.
    NanosSince1901,
    /// Steps of 100 nanoseconds since 1601, as in Windows' `FILETIME`.
    Windows,
    /// A date and a time of day, packed as DOS did. They are local, and are taken for UTC.
    Dos,
    /// The date alone, which is the upper half of [`Clock::Dos`].
    DosDate,
}

/// 2000-01-01T00:00:00Z, in seconds since 1970.
const YEAR_2000: i64 = 946_684_800;
/// 1901-12-13T20:45:52Z, in seconds since 1970.
const YEAR_1901: i64 = -(1 << 31);
/// 1601-01-01T00:00:00Z, in seconds since 1970.
const YEAR_1601: i64 = -11_644_473_600;
const WINDOWS_STEPS_PER_SECOND: u64 = 10_000_000;
const NANOS_PER_WINDOWS_STEP: u32 = 100;

impl Field {
    /// A single little-endian value with no help. Most fields come from the `fields!` macro
    /// instead.
    pub const fn new(name: &'static str, offset: usize, width: usize, kind: Kind) -> Self {
        Self {
            name,
            about: "",
            offset,
            width,
            count: 1,
            kind,
            order: Order::Little,
            bits: None,
        }
    }

    /// The same field with this help.
    pub const fn about(self, about: &'static str) -> Self {
        Self {
            about: about.trim_ascii(),
            ..self
        }
    }

    /// The same field in this byte order.
    pub const fn ordered(self, order: Order) -> Self {
        Self { order, ..self }
    }

    /// An array of `count` such elements.
    pub const fn times(self, count: usize) -> Self {
        Self { count, ..self }
    }

    /// The same field with another width, for one whose width the image decides.
    pub const fn sized(self, width: usize) -> Self {
        Self { width, ..self }
    }

    /// The same bytes, read as another kind.
    pub const fn meaning(self, kind: Kind) -> Self {
        Self { kind, ..self }
    }

    /// The `count` bits from bit `lowest` up. Storing it leaves the other bits as they are.
    pub const fn bits(self, lowest: u8, count: u8) -> Self {
        Self {
            bits: Some((lowest, count)),
            ..self
        }
    }

    /// The same field at another offset. At 0 it reads a copy of its own bytes.
    pub const fn at(self, offset: usize) -> Self {
        Self { offset, ..self }
    }

    /// The same field, `by` bytes further into the record.
    pub const fn shifted(self, by: usize) -> Self {
        Self {
            offset: self.offset.saturating_add(by),
            ..self
        }
    }

    /// One element of an array.
    pub const fn nth(self, index: usize) -> Self {
        self.shifted(index.saturating_mul(self.width)).times(1)
    }

    /// The offset in the record just past the field, or past the last element of an array.
    pub const fn end(self) -> usize {
        self.offset
            .saturating_add(self.width.saturating_mul(self.count))
    }

    /// Where the field is in the image, for a record that starts at `record`.
    pub const fn span(self, record: u64) -> Span {
        Span::new(
            record.saturating_add(self.offset as u64),
            (self.end() - self.offset) as u64,
        )
    }

    /// The largest number that the field can hold.
    pub const fn max(self) -> u64 {
        if let Some((_, count)) = self.bits {
            (1 << count) - 1
        } else if self.width >= 8 {
            u64::MAX
        } else {
            (1 << (8 * self.width)) - 1
        }
    }

    /// As many of the field's bytes as `record` has.
    #[inline]
    pub fn bytes(self, record: &[u8]) -> &[u8] {
        &record[self.offset.min(record.len())..self.end().min(record.len())]
    }

    /// The field's bytes up to the first zero.
    pub fn text(self, record: &[u8]) -> &[u8] {
        text::until_nul(self.bytes(record))
    }

    /// The field as a number, or the first element of an array. It is 0 if the record ends before
    /// that does.
    #[inline(always)]
    pub fn get(self, record: &[u8]) -> u64 {
        let whole = self.get_all_bits(record);
        match self.bits {
            Some((lowest, _)) => whole >> lowest & self.max(),
            None => whole,
        }
    }

    /// The number in the field's bytes, with the bits that other fields own.
    #[inline(always)]
    fn get_all_bits(self, record: &[u8]) -> u64 {
        let width = if self.width < 8 { self.width } else { 8 };
        let Some(bytes) = record.get(self.offset..self.offset.saturating_add(width)) else {
            return 0;
        };
        let mut padded = [0; 8];
        match self.order {
            Order::Little => {
                padded[..width].copy_from_slice(bytes);
                u64::from_le_bytes(padded)
            }
            Order::Big => {
                padded[8 - width..].copy_from_slice(bytes);
                u64::from_be_bytes(padded)
            }
        }
    }

    /// The field as a number with a sign.
    #[inline(always)]
    pub fn get_signed(self, record: &[u8]) -> i64 {
        // Shifting up and back down extends the sign of a narrow field.
        let unused_bits = 64 - 8 * self.width.clamp(1, 8);
        (self.get(record) << unused_bits).cast_signed() >> unused_bits
    }

    /// Each element of an array.
    pub fn each(self, record: &[u8]) -> impl Iterator<Item = u64> + '_ {
        (0..self.count).map(move |index| self.nth(index).get(record))
    }

    /// The number that a pointer holds, unless it points at nothing.
    #[inline(always)]
    pub fn pointer(self, record: &[u8]) -> Option<u64> {
        Some(self.get(record)).filter(|&number| Some(number) != self.null())
    }

    /// The value with which this field points at nothing, if it is a pointer that can.
    pub const fn null(self) -> Option<u64> {
        match self.kind {
            Kind::Node(Null::Zero) | Kind::Block(Null::Zero) => Some(0),
            Kind::Node(Null::AllOnes) | Kind::Block(Null::AllOnes) => Some(self.max()),
            _ => None,
        }
    }

    /// The field as a time, by its own clock, or as Unix seconds if it has none.
    #[inline]
    pub fn time(self, record: &[u8]) -> Time {
        let number = self.get(record);
        let signed = self.get_signed(record);
        match self.kind {
            Kind::Time(Clock::Windows) => Time {
                seconds: (number / WINDOWS_STEPS_PER_SECOND).cast_signed() + YEAR_1601,
                nanos: (number % WINDOWS_STEPS_PER_SECOND) as u32 * NANOS_PER_WINDOWS_STEP,
            },
            Kind::Time(Clock::UnixSigned) => Time::from_seconds(signed),
            Kind::Time(Clock::Since2000) => Time::from_seconds(signed.saturating_add(YEAR_2000)),
            Kind::Time(Clock::NanosSince1901) => Time {
                seconds: (number / 1_000_000_000).cast_signed() + YEAR_1901,
                nanos: (number % 1_000_000_000) as u32,
            },
            Kind::Time(Clock::UnixMillis) => Time {
                seconds: (number / 1000).cast_signed(),
                nanos: (number % 1000) as u32 * 1_000_000,
            },
            Kind::Time(Clock::Dos | Clock::DosDate) => {
                let in_utc = |civil| jiff::tz::Offset::UTC.to_timestamp(civil).ok();
                let timestamp = self.local_time(record).and_then(in_utc);
                Time::from_seconds(timestamp.map_or(0, |timestamp| timestamp.as_second()))
            }
            _ => Time::from_seconds(i64::try_from(number).unwrap_or(i64::MAX)),
        }
    }

    /// Whether the field is a time with no zone.
    pub const fn is_local_time(self) -> bool {
        matches!(self.kind, Kind::Time(Clock::Dos | Clock::DosDate))
    }

    /// What a field of local time holds, unless that is no date.
    pub fn local_time(self, record: &[u8]) -> Option<jiff::civil::DateTime> {
        dos_date_time((self.get(record) << self.dos_shift()) as u32)
    }

    /// How many of a DOS stamp's low bits the field leaves out.
    fn dos_shift(self) -> u32 {
        if self.kind == Kind::Time(Clock::DosDate) {
            16
        } else {
            0
        }
    }

    /// The number that stands for `time` in this field: `Ok` if it fits, or `Err` with the nearest
    /// that does.
    pub fn encode_time(self, time: Time) -> Result<u64, u64> {
        if self.is_local_time() {
            let extreme = if time.seconds < 0 {
                jiff::civil::DateTime::MIN
            } else {
                jiff::civil::DateTime::MAX
            };
            let stored = |stamp: u32| u64::from(stamp >> self.dos_shift());
            return dos_stamp(time.civil().unwrap_or(extreme))
                .map(stored)
                .map_err(stored);
        }
        let seconds = i128::from(time.seconds);
        let max = i128::from(self.max());
        let (number, low, high) = match self.kind {
            Kind::Time(Clock::UnixSigned) => (seconds, -max / 2 - 1, max / 2),
            Kind::Time(Clock::Since2000) => {
                (seconds - i128::from(YEAR_2000), -max / 2 - 1, max / 2)
            }
            Kind::Time(Clock::NanosSince1901) => {
                let whole = (seconds - i128::from(YEAR_1901)) * 1_000_000_000;
                (whole + i128::from(time.nanos), 0, max)
            }
            Kind::Time(Clock::UnixMillis) => {
                (seconds * 1000 + i128::from(time.nanos / 1_000_000), 0, max)
            }
            Kind::Time(Clock::Windows) => {
                let whole =
                    (seconds - i128::from(YEAR_1601)) * i128::from(WINDOWS_STEPS_PER_SECOND);
                let steps = whole + i128::from(time.nanos / NANOS_PER_WINDOWS_STEP);
                (steps, 0, max)
            }
            _ => (seconds, 0, max),
        };
        let nearest = number.clamp(low, high);
        let stored = nearest as u64 & self.max();
        if nearest == number {
            Ok(stored)
        } else {
            Err(stored)
        }
    }

    /// Stores the low bytes of `number`. The caller has checked that it fits.
    pub fn put(self, record: &mut [u8], number: u64) {
        let number = match self.bits {
            Some((lowest, _)) => {
                let other_bits = self.get_all_bits(record) & !(self.max() << lowest);
                let own_bits = (number & self.max()) << lowest;
                other_bits | own_bits
            }
            None => number,
        };
        let width = self.width.min(8);
        let element = self.nth(0);
        match self.order {
            Order::Little => element.put_bytes(record, &number.to_le_bytes()[..width]),
            Order::Big => element.put_bytes(record, &number.to_be_bytes()[8 - width..]),
        }
    }

    /// Stores a pointer, or the value for none.
    pub fn put_pointer(self, record: &mut [u8], target: Option<u64>) {
        self.put(record, target.or(self.null()).unwrap_or(0));
    }

    /// Stores the nearest time that the field can hold. No time leaves the field as it is.
    pub fn put_time(self, record: &mut [u8], time: Option<Time>) {
        // A time that has not changed keeps its bytes, even if they are no valid date.
        if let Some(time) = time
            && time != self.time(record)
        {
            let (Ok(number) | Err(number)) = self.encode_time(time);
            self.put(record, number);
        }
    }

    /// Stores as much of `bytes` as fits, and zeros after it.
    pub fn put_bytes(self, record: &mut [u8], bytes: &[u8]) {
        let range = self.offset.min(record.len())..self.end().min(record.len());
        let field = &mut record[range];
        let len = bytes.len().min(field.len());
        field[..len].copy_from_slice(&bytes[..len]);
        field[len..].fill(0);
    }
}

impl Kind {
    /// Whether [`Field::get`] and [`Field::put`] make sense for this kind.
    pub fn is_number(self) -> bool {
        !matches!(
            self,
            Kind::Text | Kind::Utf16 | Kind::Uuid | Kind::Bytes | Kind::Bitmap(_)
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_and_writes_odd_widths_in_both_orders() {
        let little = Field::new("N", 1, 3, Kind::Uint);
        let mut record = [0xff; 5];
        little.put(&mut record, 0x01_0203);
        assert_eq!(record, [0xff, 3, 2, 1, 0xff]);
        assert_eq!(little.ordered(Order::Big).get(&record), 0x03_0201);
        assert_eq!(little.get(&record[..3]), 0);
    }

    #[test]
    fn a_bit_field_leaves_its_neighbours_alone() {
        let field = Field::new("N", 0, 2, Kind::Uint).bits(4, 12);
        let mut record = [0x2a, 0x43];
        assert_eq!(field.get(&record), 0x432);
        field.put(&mut record, 0xfed);
        assert_eq!(record, [0xda, 0xfe]);
    }

    #[test]
    fn the_clock_of_windows_keeps_100_nanoseconds() {
        let field = Field::new("T", 0, 8, Kind::Time(Clock::Windows));
        let steps: u64 = 116_444_736_000_000_001;
        let time = field.time(&steps.to_le_bytes());
        assert_eq!(time.to_string(), "1970-01-01T00:00:00.0000001Z");
        assert_eq!(field.encode_time(time), Ok(steps));
    }

    #[test]
    fn signed_clocks_reach_before_their_epoch() {
        let field = Field::new("T", 0, 4, Kind::Time(Clock::Since2000));
        assert_eq!(field.time(&[0xff; 4]).to_string(), "1999-12-31T23:59:59Z");
        assert_eq!(
            field.encode_time(Time::from_seconds(YEAR_2000 - 1)),
            Ok(0xffff_ffff)
        );
        assert_eq!(
            field.encode_time(Time::from_seconds(i64::MAX)),
            Err(0x7fff_ffff)
        );
    }
}
