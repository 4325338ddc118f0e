//! What is searched for.

use crate::base::{Error, ErrorKind, Result, text};
use regex::bytes::{Regex, RegexBuilder};
use std::ops::Range;

/// The longest text or run of bytes that can be asked for. A regex that matches more may give its
/// hit in pieces.
pub const LONGEST_MATCH: usize = 4096;

#[derive(Clone, Debug)]
pub struct Pattern {
    any: Regex,
    /// For text, its little-endian and its big-endian UTF-16 alone.
    wide: Option<[Regex; 2]>,
}

/// How the bytes of a hit stand for the pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// As they are: UTF-8, or plain bytes.
    Bytes,
    Utf16Le,
    Utf16Be,
}

impl Pattern {
    /// Text, in UTF-8 and in UTF-16 of either byte order.
    pub fn text(typed: &str, ignore_case: bool) -> Result<Self> {
        require_len(typed.len().max(typed.encode_utf16().count() * 2))?;
        let [plain, little, big] =
            [Encoding::Bytes, Encoding::Utf16Le, Encoding::Utf16Be].map(|encoding| {
                typed
                    .chars()
                    .map(|c| encoding.expression(c, ignore_case))
                    .collect::<String>()
            });
        let wide = Some([compile(&little, false)?, compile(&big, false)?]);
        Ok(Self {
            any: compile(&format!("{little}|{big}|{plain}"), false)?,
            wide,
        })
    }

    /// Pairs of hex digits, which spaces may part. `??` stands for any byte.
    pub fn hex(typed: &str) -> Result<Self> {
        let words = typed
            .split_whitespace()
            .map(|word| word.strip_prefix("0x").unwrap_or(word));
        let pairs = words
            .flat_map(|word| word.as_bytes().chunks(2))
            .map(|pair| match *pair {
                [b'?', b'?'] => Ok("(?s:.)".to_owned()),
                [high, low] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                    Ok(format!(r"\x{}{}", char::from(high), char::from(low)))
                }
                _ => Err(Error::new(
                    ErrorKind::Invalid,
                    format!("\"{}\" is not a byte in hex", text::escape(pair)),
                )
                .advise("Give pairs of digits, such as \"89 50 4e 47\", with ?? for any byte.")),
            });
        let pairs = pairs.collect::<Result<Vec<_>>>()?;
        require_len(pairs.len())?;
        Ok(Self {
            any: compile(&pairs.concat(), false)?,
            wide: None,
        })
    }

    /// A regular expression over bytes: `\xff` is that byte, and `(?u)` turns Unicode on.
    pub fn regex(typed: &str, ignore_case: bool) -> Result<Self> {
        let any = compile(typed, ignore_case)?;
        if any.is_match(b"") {
            return Err(Error::new(
                ErrorKind::Invalid,
                "the regex matches where there is nothing",
            )
            .advise("Make it need a byte at least, as with + in place of *."));
        }
        Ok(Self { any, wide: None })
    }

    /// Whether a search may skip what is known to be zeros.
    pub(super) fn ignores_zeros(&self) -> bool {
        !self.any.is_match(&[0; LONGEST_MATCH])
    }

    /// The first match from index `from`. `origin` is the position of `bytes` in whatever they are
    /// a part of.
    pub(super) fn find(
        &self,
        bytes: &[u8],
        from: usize,
        origin: u64,
    ) -> Option<(Range<usize>, Encoding)> {
        let found = self.any.find_at(bytes, from)?.range();
        let Some([little, big]) = &self.wide else {
            return Some((found, Encoding::Bytes));
        };
        let at = |regex: &Regex, start: usize| {
            let near = bytes.get(start..(start + found.len()).min(bytes.len()))?;
            regex
                .find(near)
                .filter(|wide| wide.start() == 0)
                .map(|wide| start..start + wide.end())
        };
        // Latin text in one byte order is also text in the other, a byte further on. The even
        // position decides.
        let is_odd = !origin.wrapping_add(found.start as u64).is_multiple_of(2);
        let (own, other) = match (at(little, found.start), at(big, found.start)) {
            (Some(_), _) => (Encoding::Utf16Le, (big, Encoding::Utf16Be)),
            (_, Some(_)) => (Encoding::Utf16Be, (little, Encoding::Utf16Le)),
            _ => return Some((found, Encoding::Bytes)),
        };
        let shifted = at(other.0, found.start + 1).filter(|_| is_odd);
        Some(shifted.map_or((found, own), |shifted| (shifted, other.1)))
    }
}

impl Encoding {
    pub fn word(self) -> &'static str {
        match self {
            Self::Bytes => "bytes",
            Self::Utf16Le => "utf-16le",
            Self::Utf16Be => "utf-16be",
        }
    }

    /// `bytes` as escaped text. UTF-16 must start at a character.
    pub(super) fn show(self, bytes: &[u8]) -> String {
        let unit = match self {
            Self::Bytes => return text::escape(bytes).into_owned(),
            Self::Utf16Le => u16::from_le_bytes,
            Self::Utf16Be => u16::from_be_bytes,
        };
        let units: Vec<_> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        text::escape(String::from_utf16_lossy(&units).as_bytes()).into_owned()
    }

    /// A regex for the bytes of one character.
    fn expression(self, c: char, ignore_case: bool) -> String {
        let mut forms = vec![c.to_string()];
        if ignore_case {
            let upper = c.to_uppercase().to_string();
            let cases = [c.to_lowercase().to_string(), upper.to_lowercase(), upper];
            forms.extend(cases.into_iter().filter(|form| form.chars().count() == 1));
        }
        forms.sort();
        forms.dedup();
        let escaped = forms.iter().map(|form| {
            let bytes: Vec<u8> = match self {
                Self::Bytes => form.bytes().collect(),
                Self::Utf16Le => form.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                Self::Utf16Be => form.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            };
            bytes
                .iter()
                .map(|byte| format!(r"\x{byte:02x}"))
                .collect::<String>()
        });
        format!("(?:{})", escaped.collect::<Vec<_>>().join("|"))
    }
}

fn require_len(len: usize) -> Result<()> {
    let (message, advice) = match len {
        0 => ("the pattern is empty".into(), "Give something to look for."),
        1..=LONGEST_MATCH => return Ok(()),
        _ => (
            format!("the pattern takes {len} bytes, and the limit is {LONGEST_MATCH}"),
            "Look for a part of it.",
        ),
    };
    Err(Error::new(ErrorKind::Invalid, message).advise(advice))
}

fn compile(expression: &str, ignore_case: bool) -> Result<Regex> {
    RegexBuilder::new(expression).unicode(false).case_insensitive(ignore_case).build().map_err(|cause| {
        let cause = cause.to_string();
        let last_line = cause.lines().last().unwrap_or_default().trim_start_matches("error: ").trim_end_matches('.');
        Error::new(ErrorKind::Invalid, format!("the regex is not valid: {}", text::escape(last_line.as_bytes())))
            .advise("Put \\ before a character that should stand for itself, or (?u) first for Unicode classes.")
    })
}
