//! Names that are stored as UTF-16 that need not be valid.
//!
//! They are kept as WTF-8: UTF-8, except that a surrogate with no partner gets the three bytes that
//! its number would have. So any stored name can be told from any other, and be stored again.

/// Decodes a name.
pub fn from_utf16(units: impl IntoIterator<Item = u16>) -> Vec<u8> {
    let units = units.into_iter();
    let mut name = Vec::with_capacity(units.size_hint().0);
    for decoded in char::decode_utf16(units) {
        match decoded {
            Ok(letter) if letter.is_ascii() => name.push(letter as u8),
            Ok(letter) => name.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes()),
            Err(lone) => {
                let unit = lone.unpaired_surrogate();
                name.push(0xe0 | (unit >> 12) as u8);
                name.push(0x80 | (unit >> 6 & 0x3f) as u8);
                name.push(0x80 | (unit & 0x3f) as u8);
            }
        }
    }
    name
}

/// Encodes a name. `None` if it is not WTF-8.
pub fn to_utf16(mut name: &[u8]) -> Option<Vec<u16>> {
    let mut units = Vec::with_capacity(name.len());
    while let Some(chunk) = name.utf8_chunks().next() {
        units.extend(chunk.valid().encode_utf16());
        name = match &name[chunk.valid().len()..] {
            [] => break,
            [0xed, middle @ 0xa0..=0xbf, low @ 0x80..=0xbf, rest @ ..] => {
                units.push(0xd000 | u16::from(middle & 0x3f) << 6 | u16::from(low & 0x3f));
                rest
            }
            _ => return None,
        };
    }
    Some(units)
}

/// The little-endian units in `bytes`.
pub fn units_in(bytes: &[u8]) -> impl Iterator<Item = u16> + '_ {
    bytes
        .as_chunks()
        .0
        .iter()
        .map(|&pair| u16::from_le_bytes(pair))
}

/// Decodes a name that is stored little-endian.
pub fn decode(stored: &[u8]) -> Vec<u8> {
    from_utf16(units_in(stored))
}

/// Whether a name that is stored little-endian is this ASCII text.
pub fn is_ascii_text(stored: &[u8], text: &str) -> bool {
    stored.len() == 2 * text.len() && units_in(stored).eq(text.bytes().map(u16::from))
}
