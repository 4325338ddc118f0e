//! The rules for names that both formats share.

pub use crate::formats::shared::utf16::{from_utf16, to_utf16, units_in};

/// The most UTF-16 units in a name.
pub const MOST_UNITS: usize = 255;

/// Whether a long name may hold this unit. See the exFAT specification, section 7.7.3; FAT's rule
/// is the same.
pub fn is_allowed(unit: u16) -> bool {
    const FORBIDDEN: &[u8] = br#""*/:<>?\|"#;
    u8::try_from(unit)
        .ok()
        .is_none_or(|byte| byte >= 0x20 && !FORBIDDEN.contains(&byte))
}

/// The unit itself if a name may hold it, and otherwise `_`.
pub fn mended(unit: u16) -> u16 {
    if is_allowed(unit) { unit } else { b'_'.into() }
}

/// Units as they are stored.
pub fn bytes_of(units: &[u16]) -> Vec<u8> {
    units.iter().flat_map(|unit| unit.to_le_bytes()).collect()
}

/// Why a new file cannot have this name, as a clause. `None` if it can.
pub fn objection_to(name: &[u8]) -> Option<String> {
    let Some(units) = to_utf16(name) else {
        return Some("is not UTF-8, and this format stores names as Unicode".into());
    };
    if units.len() > MOST_UNITS {
        let len = units.len();
        return Some(format!(
            "has {len} UTF-16 units, and this format holds {MOST_UNITS}"
        ));
    }
    let is_forbidden = !units.into_iter().all(is_allowed);
    is_forbidden
        .then(|| r#"has a control character or one of "*/:<>?\|, which this format forbids"#.into())
}

/// The units of a name, cut to the most that there may be. Bytes that are not text become U+FFFD.
pub fn units_to_store(name: &[u8]) -> Vec<u16> {
    let lossy = || String::from_utf8_lossy(name).encode_utf16().collect();
    let mut units = to_utf16(name).unwrap_or_else(lossy);
    units.truncate(MOST_UNITS);
    units
}

/// A name that may be stored: as much of `stem` as fits, and then `suffix`, which is ASCII.
pub fn nearest_allowed(stem: &[u8], suffix: &str) -> Vec<u8> {
    let units = units_to_store(stem).into_iter().map(mended);
    let room = MOST_UNITS.saturating_sub(suffix.len());
    from_utf16(units.take(room).chain(suffix.encode_utf16()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lone_surrogate_survives_both_ways() {
        let units = [0x61, 0xd83d, 0xde00, 0xdc01, 0xe9];
        let name = from_utf16(units);
        assert_eq!(name, b"a\xf0\x9f\x98\x80\xed\xb0\x81\xc3\xa9");
        assert_eq!(to_utf16(&name).unwrap(), units);
        assert_eq!(to_utf16(b"a\xff"), None);
    }
}
