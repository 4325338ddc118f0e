//! What a volume that stores local time and 8-bit names leaves to the reader to know.

use crate::base::{Error, ErrorKind, Result, Zone};
use jiff::tz::TimeZone;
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
        let zone: Option<Zone> = zone.map(str::parse).transpose()?;
        Ok(Self {
            zone: zone.map(|zone| zone.rules),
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
