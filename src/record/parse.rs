//! Reads a field's value as people type it, for `inodium set` and the browser's prompts.
//!
//! Each kind of field takes the forms that are usual for it, such as `rw-r--r--` for a mode or a
//! date for a time. What does not fit is refused with a clause that says what would.

use super::{Field, Kind, TimeExtension, describe, permission_text};
use crate::base::{Time, Zone, text};

/// The bits of a POSIX mode that are not its type.
const PERMISSION_BITS: u64 = 0o7777;

/// The length of permissions as `ls -l` shows them, such as `rw-r--r--`.
const PERMISSION_LETTERS: usize = 9;

/// The error is a short clause that says what would fit.
type Parsed<T> = Result<T, String>;

/// The bytes that `field` holds once `typed` is put into it. `old` are the bytes that it holds now.
pub fn parse(field: Field, old: &[u8], typed: &str) -> Parsed<Vec<u8>> {
    let field = field.at(0);
    let mut bytes = old.to_vec();
    let check_fits = |new: &[u8]| {
        if new.len() <= old.len() {
            return Ok(());
        }
        Err(format!(
            "that is {} bytes, and the field holds {}",
            new.len(),
            old.len()
        ))
    };
    match field.kind {
        Kind::Text => {
            let new = text::unescape(typed.as_bytes());
            check_fits(&new)?;
            field.put_bytes(&mut bytes, &new);
        }
        // The typed form leaves out padding, which an untouched prompt must keep.
        Kind::Utf16 if typed == typed_form(field, old) => {}
        Kind::Utf16 => {
            let unescaped = text::unescape(typed.as_bytes());
            let text = String::from_utf8(unescaped).map_err(|_| "give valid text")?;
            let new: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            check_fits(&new)?;
            field.put_bytes(&mut bytes, &new);
        }
        Kind::Uuid if old.len() == 16 => {
            field.put_bytes(&mut bytes, uuid(typed.trim())?.as_bytes())
        }
        Kind::Uuid | Kind::Bytes | Kind::Bitmap(_) if typed.trim() == "zeros" => bytes.fill(0),
        Kind::Uuid | Kind::Bytes | Kind::Bitmap(_) => {
            let new = hex_bytes(typed)?;
            check_fits(&new)?;
            bytes[..new.len()].copy_from_slice(&new);
        }
        _ => field.put(&mut bytes, number(field, field.get(old), typed.trim())?),
    }
    Ok(bytes)
}

/// The bytes of a time's own field, followed by those of its extension.
///
/// A bare number is stored as it is, and clears the extension.
pub fn extended_time(base: Field, extension: &TimeExtension, typed: &str) -> Parsed<Vec<u8>> {
    let base = base.at(0);
    let typed = typed.trim();
    let is_bare_number = text::parse_number(typed).is_some();
    let [base_number, extension_number] = match date(base, typed) {
        Some(date) if !is_bare_number => extension
            .encode(base, date)
            .map_err(|[first, last]| format!("give a date from {first} to {last}"))?,
        _ => [time(base, typed)?, 0],
    };
    let second_field = extension.field.shifted(base.width);
    let mut bytes = vec![0; base.width + second_field.width];
    base.put(&mut bytes, base_number);
    second_field.put(&mut bytes, extension_number);
    Ok(bytes)
}

/// The whole value in a form that [`parse`] reads back, to start a prompt with.
pub fn typed_form(field: Field, bytes: &[u8]) -> String {
    let field = field.at(0);
    let number = field.get(bytes);
    match field.kind {
        Kind::Text => {
            // Only the zeros at the end are padding. Bytes after an earlier zero must survive.
            let last_used = bytes.iter().rposition(|&byte| byte != 0);
            let len = last_used.map_or(0, |last| last + 1);
            text::escape(&bytes[..len]).into()
        }
        Kind::Uuid => describe::uuid(bytes),
        Kind::Utf16 => text::escape(describe::utf16(bytes).as_bytes()).into(),
        Kind::Bytes | Kind::Bitmap(_) => text::hex(bytes),
        Kind::Time(_) if field.is_local_time() => field
            .local_time(bytes)
            .map_or(number.to_string(), |civil| civil.to_string()),
        Kind::Int => field.get_signed(bytes).to_string(),
        Kind::Mode => format!("{:04o}", number & PERMISSION_BITS),
        Kind::Time(_) if field.time(bytes).civil().is_some() => field.time(bytes).shown(),
        Kind::Hex | Kind::Checksum | Kind::Flags(_) => format!("{number:#x}"),
        _ => number.to_string(),
    }
}

/// Pairs of hex digits. Spaces, colons and commas may part them, and `0x` may come first.
pub fn hex_bytes(typed: &str) -> Parsed<Vec<u8>> {
    const ADVICE: &str = "give pairs of hex digits, such as 55aa";
    let mut bytes = Vec::new();
    for group in typed.split([' ', ':', ',']) {
        let digits = group.strip_prefix("0x").unwrap_or(group);
        for pair in digits.as_bytes().chunks(2) {
            bytes.push(hex_pair(pair).ok_or(ADVICE)?);
        }
    }
    if bytes.is_empty() {
        return Err(ADVICE.into());
    }
    Ok(bytes)
}

/// The byte that exactly two hex digits stand for.
fn hex_pair(pair: &[u8]) -> Option<u8> {
    let &[high, low] = pair else {
        return None;
    };
    let high = char::from(high).to_digit(16)?;
    let low = char::from(low).to_digit(16)?;
    Some((high * 16 + low) as u8)
}

fn uuid(typed: &str) -> Parsed<uuid::Uuid> {
    match typed {
        "random" => Ok(uuid::Uuid::new_v4()),
        _ => uuid::Uuid::try_parse(typed)
            .map_err(|_| "give a UUID of 32 hex digits, or `random`".into()),
    }
}

/// Reads any kind of field that is a number. `old` is what it holds now, which modes and flags may
/// keep a part of.
///
/// Digits with a 0 in front are octal for flags and hex fields. For a plain number they could be
/// meant either way, so they are refused unless both readings agree.
fn number(field: Field, old: u64, typed: &str) -> Parsed<u64> {
    let max = field.max();
    let range = match field.kind {
        Kind::Hex | Kind::Checksum | Kind::Flags(_) | Kind::Mode => {
            format!("a number from 0 to {max:#x}")
        }
        _ => format!("a number from 0 to {max}"),
    };
    let is_padded = typed.len() > 1
        && typed.starts_with('0')
        && typed.bytes().all(|byte| byte.is_ascii_digit());
    let (number, other_forms) = match field.kind {
        Kind::Mode => (mode(old, typed), "0644, rw-r--r-- or ".into()),
        Kind::Flags(_) | Kind::Hex if is_padded => {
            (u64::from_str_radix(typed, 8).ok(), String::new())
        }
        Kind::Flags(names) => (
            flags(names, old, typed),
            format!("{}, each with + or -, or ", listed(names)),
        ),
        Kind::Enum(names) => (named(names, typed), format!("{} or ", listed(names))),
        Kind::Time(_) => return time(field, typed),
        Kind::Int => return signed_number(field, typed),
        _ if is_padded && u64::from_str_radix(typed, 8).ok() != typed.parse().ok() => {
            return Err("leave out the first 0, or write 0o for octal".into());
        }
        _ if field.null().is_some() && typed.eq_ignore_ascii_case("none") => {
            (field.null(), String::new())
        }
        _ if field.null().is_some() => (text::parse_number(typed), "none or ".into()),
        _ => (text::parse_number(typed), String::new()),
    };
    number
        .filter(|&number| number <= max)
        .ok_or_else(|| format!("give {other_forms}{range}"))
}

/// Reads a number with a sign, and gives the bits that stand for it.
fn signed_number(field: Field, typed: &str) -> Parsed<u64> {
    let highest = i128::from(field.max() / 2);
    let lowest = -highest - 1;
    let number = match typed.strip_prefix('-') {
        Some(digits) => text::parse_number(digits).map(|number| -i128::from(number)),
        None => text::parse_number(typed).map(i128::from),
    };
    number
        .filter(|number| (lowest..=highest).contains(number))
        .map(|number| number as u64 & field.max())
        .ok_or_else(|| format!("give a number from {lowest} to {highest}"))
}

/// The names as they can be typed, for a refusal.
fn listed(names: &[(u64, &str)]) -> String {
    names
        .iter()
        .map(|(_, name)| name.replace(' ', "_"))
        .collect::<Vec<_>>()
        .join(", ")
}

/// A number, or a name in any case and with any separators.
fn named(names: &[(u64, &str)], typed: &str) -> Option<u64> {
    let plain = |name: &str| name.replace(['_', '-', ' '], "").to_ascii_lowercase();
    if !typed.starts_with('-')
        && let Some(&(number, _)) = names.iter().find(|(_, name)| plain(name) == plain(typed))
    {
        return Some(number);
    }
    text::parse_number(typed)
}

/// A list replaces the flags, unless it starts with `+` or `-`, and so changes those that are set.
fn flags(names: &[(u64, &str)], old: u64, typed: &str) -> Option<u64> {
    let spaced = typed.replace('+', " +");
    let mut words = spaced
        .split([' ', ',', '|'])
        .filter(|word| !word.is_empty())
        .peekable();
    let is_relative = words.peek()?.starts_with(['+', '-']);
    let mut flags = if is_relative { old } else { 0 };
    for word in words {
        match word.strip_prefix('-') {
            // -1 is more likely meant as a number than as "clear bit 0".
            Some(digits) if digits.parse::<u64>().is_ok() => return None,
            Some(name) => flags &= !named(names, name)?,
            None if word == "none" => {}
            None => flags |= named(names, word.strip_prefix('+').unwrap_or(word))?,
        }
    }
    Some(flags)
}

/// Reads a POSIX mode in octal, in letters, or as a plain number. Permissions alone keep the type
/// that `old` has.
fn mode(old: u64, typed: &str) -> Option<u64> {
    let old_type = old & !PERMISSION_BITS;
    let Some(digits) = octal_mode_digits(typed) else {
        return mode_from_letters(old_type, typed).or_else(|| text::parse_number(typed));
    };
    let mode = u64::from_str_radix(digits, 8).ok()?;
    let has_type = mode > PERMISSION_BITS;
    Some(if has_type { mode } else { old_type | mode })
}

/// The digits of a mode, if it is typed in octal.
///
/// Digits are octal, as for `chmod`, with two exceptions. Five without a first 0 are a whole mode
/// in decimal, such as 33261, and a lone 0 clears the type too.
fn octal_mode_digits(typed: &str) -> Option<&str> {
    if let Some(digits) = typed.strip_prefix("0o") {
        return Some(digits);
    }
    let is_digits = typed.bytes().all(|byte| byte.is_ascii_digit());
    let is_decimal = typed == "0" || (typed.len() == 5 && !typed.starts_with('0'));
    (is_digits && !is_decimal).then_some(typed)
}

/// Reads a mode as `ls -l` shows it, with or without the letter for the type.
fn mode_from_letters(old_type: u64, typed: &str) -> Option<u64> {
    let type_len = typed.len().checked_sub(PERMISSION_LETTERS)?;
    let (type_letter, letters) = typed.split_at_checked(type_len)?;
    // The `S_IF*` values of `<sys/stat.h>`.
    let type_bits = match type_letter {
        "" => old_type,
        "p" => 0x1000,
        "c" => 0x2000,
        "d" => 0x4000,
        "b" => 0x6000,
        "-" => 0x8000,
        "l" => 0xa000,
        "s" => 0xc000,
        _ => return None,
    };
    // Trying all 4096 is quick, and accepts exactly what is shown.
    let permissions =
        (0..=PERMISSION_BITS).find(|&bits| permission_text(bits as u16) == letters)?;
    Some(type_bits | permissions)
}

/// A date is in the display zone unless it gives an offset. A bare number is stored as it is, and
/// `@N` counts seconds from 1970.
fn time(field: Field, typed: &str) -> Parsed<u64> {
    if let Some(number) = text::parse_number(typed) {
        if number > field.max() {
            return Err(format!("give a date, or 0 to {}", field.max()));
        }
        return Ok(number);
    }
    let time = date(field, typed)
        .ok_or("give a date such as 2024-05-17 or 2024-05-17 09:30:00, now, or a number")?;
    field
        .encode_time(time)
        .map_err(|_| date_range_advice(field))
}

/// Says which dates a field at offset 0 can hold.
fn date_range_advice(field: Field) -> String {
    let nearest = |seconds| {
        let (Ok(number) | Err(number)) = field.encode_time(Time::from_seconds(seconds));
        let mut bytes = [0; 8];
        field.put(&mut bytes, number);
        field.time(&bytes).civil()
    };
    match (nearest(i64::MIN), nearest(i64::MAX)) {
        (Some(first), Some(last)) => format!("give a date from {first} to {last}"),
        (Some(first), None) => format!("give a date from {first} on"),
        _ => "that date does not fit".into(),
    }
}

/// Reads a date in the display zone. A field that holds local time takes it as it is typed.
fn date(field: Field, typed: &str) -> Option<Time> {
    if field.is_local_time() {
        return Zone::default().parse_time(typed).ok();
    }
    Zone::for_display().parse_time(typed).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::field::{Clock, Null, Order};
    use proptest::prelude::*;

    const NAMES: &[(u64, &str)] = &[(1, "read only"), (2, "no-dump"), (8, "HIDDEN")];

    fn typed(kind: Kind, width: usize, old: u64, typed: &str) -> Parsed<u64> {
        let field = Field::new("F", 0, width, kind);
        parse(field.shifted(40), &old.to_le_bytes()[..width], typed).map(|bytes| field.get(&bytes))
    }

    #[test]
    fn reads_each_kind_of_number() {
        for (kind, width, old, text, expected) in [
            (Kind::Uint, 2, 0, " 65535 ", 65535),
            (Kind::Size, 4, 0, "1.5K", 1536),
            (Kind::Hex, 4, 0, "0xdead_beef", 0xdead_beef),
            (Kind::Mode, 2, 0o040_700, "0644", 0o040_644),
            (Kind::Mode, 2, 0o100_600, "755", 0o100_755),
            (Kind::Mode, 2, 0o100_600, "rwsr-x--T", 0o105_750),
            (Kind::Mode, 2, 0o100_600, "drwxr-xr-x", 0o040_755),
            (Kind::Mode, 2, 0o040_700, "100644", 0o100_644),
            (Kind::Mode, 2, 0o040_700, "33261", 0o100_755),
            (Kind::Mode, 2, 0o040_700, "0x1a4", 0o644),
            (Kind::Mode, 2, 0o040_700, "0", 0),
            (Kind::Enum(NAMES), 1, 0, "Read-Only", 1),
            (Kind::Flags(NAMES), 1, 0x41, "hidden,no-dump", 10),
            (Kind::Flags(NAMES), 1, 0x41, "+hidden -read_only", 0x48),
            (Kind::Flags(NAMES), 1, 0x43, "-no-dump+0x10", 0x51),
            (Kind::Flags(NAMES), 1, 0x41, "none", 0),
            (Kind::Block(Null::AllOnes), 3, 7, "none", 0xff_ffff),
            (Kind::Time(Clock::Unix), 4, 0, "2001-09-09", 999_993_600),
            (
                Kind::Time(Clock::Unix),
                4,
                0,
                "2001-09-09 01:46:40",
                1_000_000_000,
            ),
            (
                Kind::Time(Clock::Unix),
                4,
                0,
                "2001-09-09T03:46:40+02:00",
                1_000_000_000,
            ),
            (
                Kind::Time(Clock::UnixMillis),
                8,
                0,
                "1970-01-01T00:00:01.25Z",
                1250,
            ),
            (
                Kind::Time(Clock::Since2000),
                4,
                0,
                "@946684799",
                0xffff_ffff,
            ),
        ] {
            assert_eq!(typed(kind, width, old, text), Ok(expected), "{text}");
        }
    }

    #[test]
    fn a_refusal_gives_the_range() {
        for (kind, width, text, expected) in [
            (Kind::Uint, 2, "65536", "give a number from 0 to 65535"),
            (Kind::Uint, 1, "-1", "give a number from 0 to 255"),
            (
                Kind::Uint,
                2,
                "0644",
                "leave out the first 0, or write 0o for octal",
            ),
            (
                Kind::Node(Null::Never),
                1,
                "none",
                "give a number from 0 to 255",
            ),
            (
                Kind::Mode,
                2,
                "0999",
                "give 0644, rw-r--r-- or a number from 0 to 0xffff",
            ),
            (
                Kind::Enum(NAMES),
                1,
                "other",
                "give read_only, no-dump, HIDDEN or a number from 0 to 255",
            ),
            (
                Kind::Time(Clock::Unix),
                4,
                "1969-12-31",
                "give a date from 1970-01-01T00:00:00 to 2106-02-07T06:28:15",
            ),
            (
                Kind::Text,
                4,
                "héllo",
                "that is 6 bytes, and the field holds 4",
            ),
            (
                Kind::Bytes,
                4,
                "abc",
                "give pairs of hex digits, such as 55aa",
            ),
        ] {
            assert_eq!(typed(kind, width, 0, text), Err(expected.into()), "{text}");
        }
    }

    #[test]
    fn text_is_padded_and_bytes_are_overtyped() {
        let field = |kind| Field::new("F", 0, 4, kind);
        assert_eq!(
            parse(field(Kind::Text), b"wxyz", r"a\x1b").unwrap(),
            b"a\x1b\0\0"
        );
        assert_eq!(
            parse(field(Kind::Bytes), b"wxyz", "0x41 42").unwrap(),
            b"AByz"
        );
        assert_eq!(
            parse(field(Kind::Uint).ordered(Order::Big), b"wxyz", "0x0102").unwrap(),
            [0, 0, 1, 2]
        );
    }

    fn any_field() -> impl Strategy<Value = Field> {
        let clocks = [
            Clock::Unix,
            Clock::UnixSigned,
            Clock::UnixMillis,
            Clock::Since2000,
        ]
        .map(Kind::Time);
        let others = [
            Kind::Uint,
            Kind::Hex,
            Kind::Mode,
            Kind::Text,
            Kind::Bytes,
            Kind::Enum(NAMES),
            Kind::Flags(NAMES),
        ];
        let kinds = prop::sample::select([&clocks[..], &others].concat());
        (kinds, 1..=8usize).prop_map(|(kind, width)| Field::new("F", 0, width, kind))
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]
        #[test]
        fn an_untouched_prompt_changes_nothing(field in any_field(), bytes: [u8; 8]) {
            let old = &bytes[..field.width];
            prop_assert_eq!(parse(field, old, &typed_form(field, old)), Ok(old.to_vec()));
        }

        #[test]
        fn whatever_is_typed_fits_or_is_refused(
            field in any_field(),
            text in "[-+0-9a-fxorwé@:. ]{0,12}",
        ) {
            match parse(field, &[0; 8][..field.width], &text) {
                Ok(bytes) => prop_assert_eq!(bytes.len(), field.width),
                Err(why) => prop_assert!(!why.is_empty()),
            }
        }
    }
}
