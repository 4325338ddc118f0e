//! The one place where bytes from an image become text for a person.
//!
//! A name on an image may hold terminal escapes, so it is always shown through [`escape`] or one
//! of its variants. The wording of counts and sizes, and the reading of typed numbers, are here
//! too.

use std::borrow::Cow;
use std::path::Path;

/// The letters of the units of size. Each is 1024 times the one before.
const UNIT_LETTERS: [&str; 6] = ["", "k", "m", "g", "t", "p"];

/// Makes any bytes safe to print. No two inputs give the same text.
///
/// Backslashes double. Control characters, direction overrides and bytes that are not UTF-8 become
/// `\xNN`.
pub fn escape(bytes: &[u8]) -> Cow<'_, str> {
    escape_where(bytes, is_active)
}

/// For JSON strings: UTF-8 stays as it is. In anything else, backslashes double and stray bytes
/// become `\xNN`.
pub fn escape_for_json(bytes: &[u8]) -> Cow<'_, str> {
    match std::str::from_utf8(bytes) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => escape_where(bytes, |_| false),
    }
}

/// For a file's contents: as [`escape`], but line ends, tabs and backslashes stay.
pub fn escape_lines(bytes: &[u8]) -> String {
    let mut shown = String::with_capacity(bytes.len());
    for piece in bytes.split_inclusive(|byte| b"\n\t\\".contains(byte)) {
        match piece {
            [before @ .., b'\r', kept @ b'\n'] | [before @ .., kept @ (b'\n' | b'\t' | b'\\')] => {
                shown.push_str(&escape(before));
                shown.push(char::from(*kept));
            }
            last => shown.push_str(&escape(last)),
        }
    }
    shown
}

/// As [`escape`], for a path on the host.
pub fn escape_path(path: &Path) -> String {
    escape(path.as_os_str().as_encoded_bytes()).into_owned()
}

/// Whether a terminal might act on this character, or reorder the text around it, instead of
/// showing it.
pub fn is_active(c: char) -> bool {
    let is_direction_mark = matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}');
    let is_line_separator = matches!(c, '\u{2028}' | '\u{2029}');
    let is_direction_override = matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    c.is_control() || is_direction_mark || is_line_separator || is_direction_override
}

/// Escapes backslashes, bytes that are not UTF-8, and the characters that `must_escape` picks.
fn escape_where(bytes: &[u8], must_escape: impl Fn(char) -> bool) -> Cow<'_, str> {
    if let Ok(text) = std::str::from_utf8(bytes) {
        // Most names are plain ASCII, which is quicker to test byte by byte.
        let is_plain = bytes
            .iter()
            .all(|byte| matches!(byte, b' '..=b'[' | b']'..=b'~'));
        if is_plain || !text.chars().any(|c| c == '\\' || must_escape(c)) {
            return Cow::Borrowed(text);
        }
    }
    let mut shown = String::with_capacity(bytes.len() + 8);
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            match c {
                '\\' => shown.push_str("\\\\"),
                c if must_escape(c) => {
                    push_escaped(&mut shown, c.encode_utf8(&mut [0; 4]).as_bytes())
                }
                c => shown.push(c),
            }
        }
        push_escaped(&mut shown, chunk.invalid());
    }
    Cow::Owned(shown)
}

/// Appends each byte as `\xNN`.
fn push_escaped(shown: &mut String, bytes: &[u8]) {
    for &byte in bytes {
        shown.push_str("\\x");
        shown.extend(hex_digits(byte));
    }
}

fn hex_digits(byte: u8) -> [char; 2] {
    let digit = |nibble: u8| char::from(b"0123456789abcdef"[usize::from(nibble)]);
    [digit(byte >> 4), digit(byte & 0x0f)]
}

/// Reads `\\` and `\xNN` as [`escape`] writes them. Any other backslash stands for itself.
pub fn unescape(mut typed: &[u8]) -> Vec<u8> {
    let digit = |b: &u8| char::from(*b).to_digit(16);
    let mut bytes = Vec::with_capacity(typed.len());
    loop {
        let (byte, rest) = match typed {
            [] => return bytes,
            [b'\\', b'\\', rest @ ..] => (b'\\', rest),
            [b'\\', b'x', high, low, rest @ ..] => match (digit(high), digit(low)) {
                (Some(high), Some(low)) => ((high * 16 + low) as u8, rest),
                _ => (b'\\', &typed[1..]),
            },
            [byte, rest @ ..] => (*byte, rest),
        };
        bytes.push(byte);
        typed = rest;
    }
}

/// The bytes before the first zero.
pub fn until_nul(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}

/// Lower-case hex digits with nothing between them.
pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().flat_map(|&byte| hex_digits(byte)).collect()
}

/// Sixteen bytes as a UUID is written. Zeros mean that none was set.
pub fn uuid(bytes: &[u8]) -> Option<String> {
    let uuid = uuid::Uuid::from_slice(bytes).ok()?;
    (!uuid.is_nil()).then(|| uuid.to_string())
}

/// A size such as `4.79 KiB`.
pub fn size(bytes: u64) -> String {
    humansize::format_size(bytes, humansize::BINARY)
}

/// A number with its noun: `1 block`, `2 entries`.
pub fn counted(count: u64, noun: &str) -> String {
    if count == 1 {
        return format!("1 {noun}");
    }
    match noun.strip_suffix("ry") {
        Some(stem) => format!("{count} {stem}ries"),
        None => format!("{count} {noun}s"),
    }
}

/// A run of numbers with its noun: `block 7`, `blocks 7-9`.
pub fn numbered(noun: &str, run: &std::ops::Range<u64>) -> String {
    match run.end.saturating_sub(run.start) {
        0 | 1 => format!("{noun} {}", run.start),
        _ => format!("{noun}s {}-{}", run.start, run.end - 1),
    }
}

/// A whole number as people type it: decimal, `0x`, `0o` or `0b`, with `_` between digits.
///
/// A decimal may have a unit such as `K`, `KB` or `KiB`. All units are powers of 1024, and may
/// follow a fraction, as in `1.44M`.
pub fn parse_number(typed: &str) -> Option<u64> {
    let typed = typed.trim().replace('_', "").to_ascii_lowercase();
    for (prefix, radix) in [("0x", 16), ("0o", 8), ("0b", 2)] {
        // A bare "0b" is no prefix: it means zero bytes.
        if let Some(digits) = typed.strip_prefix(prefix)
            && !digits.is_empty()
        {
            return u64::from_str_radix(digits, radix).ok();
        }
    }
    let unit_start = typed.find(|c: char| !c.is_ascii_digit() && c != '.');
    let (number, unit) = typed.split_at(unit_start.unwrap_or(typed.len()));
    let scale = unit_size(unit.trim_start())?;
    let Some((whole, fraction)) = number.split_once('.') else {
        return number.parse::<u64>().ok()?.checked_mul(scale);
    };
    if scale == 1 {
        return None;
    }
    // 1.44M is worked out as 144M / 100, which has none of the error of floating point.
    let digits: u64 = format!("{whole}{fraction}").parse().ok()?;
    let divisor = 10u128.checked_pow(u32::try_from(fraction.len()).ok()?)?;
    u64::try_from(u128::from(digits) * u128::from(scale) / divisor).ok()
}

/// The bytes in a lower-case unit such as `k`, `kb` or `kib`. No unit, or `b`, is one byte.
fn unit_size(unit: &str) -> Option<u64> {
    let letter = match unit.strip_suffix("ib") {
        Some(letter) if !letter.is_empty() => letter,
        _ => unit.strip_suffix('b').unwrap_or(unit),
    };
    let power = UNIT_LETTERS.iter().position(|&known| known == letter)?;
    Some(1 << (10 * power))
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn escapes_what_a_terminal_would_act_on() {
        assert_eq!(escape("résumé-日本".as_bytes()), "résumé-日本");
        assert_eq!(escape(b"\x1b[31m\n\xff\\"), r"\x1b[31m\x0a\xff\\");
        assert_eq!(
            escape("a\u{202e}\u{9b}".as_bytes()),
            r"a\xe2\x80\xae\xc2\x9b"
        );
    }

    #[test]
    fn reads_numbers_as_typed() {
        for (typed, value) in [
            ("0x10", 16),
            ("1_000", 1000),
            ("4MiB", 4 << 20),
            ("512 kb", 512 << 10),
            ("1.5K", 1536),
        ] {
            assert_eq!(parse_number(typed), Some(value), "{typed}");
        }
        for typed in ["", "-1", "1.5", "4 miles", "0x", "99999999999P"] {
            assert_eq!(parse_number(typed), None, "{typed}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]
        #[test]
        fn escaping_is_inert_and_reversible(bytes in prop::collection::vec(any::<u8>(), 0..24)) {
            let shown = escape(&bytes);
            prop_assert!(!shown.chars().any(is_active));
            prop_assert_eq!(unescape(shown.as_bytes()), bytes.clone());
        }
    }
}
