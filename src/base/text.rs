//! The one place where bytes from an image become text for a person.

use std::borrow::Cow;
use std::fmt::Write;
use std::path::Path;

/// Makes any bytes safe to print. Backslashes double, and control characters, direction overrides and bytes that
/// are not UTF-8 become `\xNN`. No two inputs give the same text.
pub fn escape(bytes: &[u8]) -> Cow<'_, str> {
    escape_where(bytes, is_active)
}

/// For JSON strings: UTF-8 stays as it is. In anything else, backslashes double and stray bytes become `\xNN`.
pub fn escape_for_json(bytes: &[u8]) -> Cow<'_, str> {
    match std::str::from_utf8(bytes) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => escape_where(bytes, |_| false),
    }
}

/// For a file's contents: as [`escape`], but line ends, tabs and backslashes stay.
pub fn escape_lines(bytes: &[u8]) -> String {
    let pieces = bytes
        .split_inclusive(|byte| b"\n\t\\".contains(byte))
        .map(|piece| match piece {
            [line @ .., b'\r', b'\n'] => format!("{}\n", escape(line)),
            [before @ .., kept @ (b'\n' | b'\t' | b'\\')] => {
                format!("{}{}", escape(before), char::from(*kept))
            }
            last => escape(last).into_owned(),
        });
    pieces.collect()
}

pub fn escape_path(path: &Path) -> String {
    escape(path.as_os_str().as_encoded_bytes()).into_owned()
}

/// Whether a terminal might act on this character, or reorder the text around it, instead of showing it.
pub fn is_active(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn escape_where(bytes: &[u8], hidden: impl Fn(char) -> bool) -> Cow<'_, str> {
    if let Ok(text) = std::str::from_utf8(bytes)
        && (bytes
            .iter()
            .all(|&b| matches!(b, b' '..=b'[' | b']'..=b'~'))
            || !text.chars().any(|c| c == '\\' || hidden(c)))
    {
        return Cow::Borrowed(text);
    }
    let mut shown = String::with_capacity(bytes.len() + 8);
    let push_hex = |shown: &mut String, bytes: &[u8]| {
        bytes.iter().for_each(|b| _ = write!(shown, "\\x{b:02x}"))
    };
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            match c {
                '\\' => shown.push_str("\\\\"),
                c if hidden(c) => push_hex(&mut shown, c.encode_utf8(&mut [0; 4]).as_bytes()),
                c => shown.push(c),
            }
        }
        push_hex(&mut shown, chunk.invalid());
    }
    Cow::Owned(shown)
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
    let digit = |nibble: u8| char::from(b"0123456789abcdef"[usize::from(nibble)]);
    bytes
        .iter()
        .flat_map(|byte| [digit(byte >> 4), digit(byte & 15)])
        .collect()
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
    match noun.strip_suffix("ry") {
        _ if count == 1 => format!("1 {noun}"),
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

/// A whole number as people type it: decimal, `0x`, `0o` or `0b`, with `_` between digits and a unit such as `K`,
/// `KB` or `KiB` after a decimal. All units are powers of 1024, and may follow a fraction, as in `1.44M`.
pub fn parse_number(typed: &str) -> Option<u64> {
    let typed = typed.trim().replace('_', "").to_ascii_lowercase();
    for (prefix, radix) in [("0x", 16), ("0o", 8), ("0b", 2)] {
        if let Some(digits) = typed
            .strip_prefix(prefix)
            .filter(|digits| !digits.is_empty())
        {
            return u64::from_str_radix(digits, radix).ok();
        }
    }
    let (number, unit) = typed.split_at(
        typed
            .find(|c: char| !c.is_ascii_digit() && c != '.')
            .unwrap_or(typed.len()),
    );
    let unit = unit.trim_start();
    let letter = unit
        .strip_suffix("ib")
        .filter(|s| !s.is_empty())
        .or(unit.strip_suffix('b'))
        .unwrap_or(unit);
    let scale = 1u64
        << (10
            * ["", "k", "m", "g", "t", "p"]
                .iter()
                .position(|&known| known == letter)?);
    let Some((whole, fraction)) = number.split_once('.') else {
        return number.parse::<u64>().ok()?.checked_mul(scale);
    };
    let digits: u64 = format!("{whole}{fraction}")
        .parse()
        .ok()
        .filter(|_| scale > 1)?;
    let divisor = 10u128.checked_pow(u32::try_from(fraction.len()).ok()?)?;
    u64::try_from(u128::from(digits) * u128::from(scale) / divisor).ok()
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
