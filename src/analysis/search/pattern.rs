//! What is searched for. Text, hex and regular expressions are all compiled to a regex over bytes.

use crate::base::{Error, ErrorKind, Result, text};
use regex::bytes::{Regex, RegexBuilder};
use std::ops::Range;

/// The longest text or run of bytes that can be asked for. A regex that matches more may give its
/// hit in pieces.
pub const LONGEST_MATCH: usize = 4096;

/// How much memory a compiled pattern may take, and the cache of each thread that uses it. A long
/// list of keywords needs more than the crate allows by default.
const LARGEST_REGEX: usize = 128 << 20;
const LARGEST_CACHE: usize = 32 << 20;

/// Something to search for.
#[derive(Clone, Debug)]
pub struct Pattern {
    /// Matches the pattern in any of its encodings.
    any: Regex,
    /// For text: tells which encoding a match is in.
    utf16: Option<Utf16Forms>,
}

/// The letters of a text, each in every case that may stand for it.
type Word = Vec<Vec<String>>;

/// A text in each byte order of UTF-16.
#[derive(Clone, Debug)]
struct Utf16Forms {
    little: Regex,
    big: Regex,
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
        Self::any_text(&[typed], ignore_case)
    }

    /// Any of these texts, as for [`Pattern::text`]. Of several at one place, the longest matches.
    pub fn any_text(texts: &[&str], ignore_case: bool) -> Result<Self> {
        let mut words = Vec::new();
        for text in texts {
            require_len(text.len().max(text.encode_utf16().count() * 2))?;
            let letters = text.chars().map(|letter| cases_of(letter, ignore_case));
            words.push(letters.collect());
        }
        words.sort();
        let plain = Encoding::Bytes.regex_for_words(&words, 0);
        let little = Encoding::Utf16Le.regex_for_words(&words, 0);
        let big = Encoding::Utf16Be.regex_for_words(&words, 0);
        let utf16 = Some(Utf16Forms {
            little: compile(&little, false)?,
            big: compile(&big, false)?,
        });
        let any = compile(&format!("{little}|{big}|{plain}"), false)?;
        Ok(Self { any, utf16 })
    }

    /// Pairs of hex digits, with or without spaces between them. `??` stands for any byte.
    pub fn hex(typed: &str) -> Result<Self> {
        Self::any_hex(&[typed])
    }

    /// Any of these runs of bytes, as for [`Pattern::hex`].
    pub fn any_hex(runs: &[&str]) -> Result<Self> {
        let mut choices = Vec::new();
        for typed in runs {
            let mut bytes = Vec::new();
            for word in typed.split_whitespace() {
                let digits = word.strip_prefix("0x").unwrap_or(word);
                for pair in digits.as_bytes().chunks(2) {
                    bytes.push(regex_for_hex_pair(pair)?);
                }
            }
            require_len(bytes.len())?;
            choices.push(bytes.concat());
        }
        let any = compile(&choices.join("|"), false)?;
        Ok(Self { any, utf16: None })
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
        Ok(Self { any, utf16: None })
    }

    /// Any of these regular expressions. The flags of one do not reach the others.
    pub fn any_regex(expressions: &[&str], ignore_case: bool) -> Result<Self> {
        let groups: Vec<_> = expressions.iter().map(|it| format!("(?:{it})")).collect();
        Self::regex(&groups.join("|"), ignore_case)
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
        let Some(Utf16Forms { little, big }) = &self.utf16 else {
            return Some((found, Encoding::Bytes));
        };
        let match_at = |regex: &Regex, start: usize| {
            let near = bytes.get(start..(start + found.len()).min(bytes.len()))?;
            let first = regex.find(near)?;
            (first.start() == 0).then(|| start..start + first.end())
        };
        let encoding = if match_at(little, found.start).is_some() {
            Encoding::Utf16Le
        } else if match_at(big, found.start).is_some() {
            Encoding::Utf16Be
        } else {
            return Some((found, Encoding::Bytes));
        };
        // Latin text in one byte order is also text in the other, a byte further on. Real UTF-16 is
        // aligned, so of two such readings the one at the even position is taken.
        let is_aligned = origin.wrapping_add(found.start as u64).is_multiple_of(2);
        if !is_aligned {
            let (other_regex, other_encoding) = match encoding {
                Encoding::Utf16Le => (big, Encoding::Utf16Be),
                _ => (little, Encoding::Utf16Le),
            };
            if let Some(shifted) = match_at(other_regex, found.start + 1) {
                return Some((shifted, other_encoding));
            }
        }
        Some((found, encoding))
    }
}

impl Encoding {
    /// The word that listings and JSON use.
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

    /// A regex for `words` from the letter at `index` on. They are sorted, and agree before it.
    ///
    /// Words that start alike share their start, which keeps a list of thousands quick. Cases are
    /// spelled out for each letter, since a regex cannot fold the case of UTF-16.
    fn regex_for_words(self, words: &[Word], mut index: usize) -> String {
        let mut regex = String::new();
        let [first, ..] = words else {
            return regex;
        };
        let last = &words[words.len() - 1];
        while let Some(cases) = first.get(index).filter(|&it| last.get(index) == Some(it)) {
            let choices: Vec<_> = cases.iter().map(|it| self.regex_for_exactly(it)).collect();
            regex += &format!("(?:{})", choices.join("|"));
            index += 1;
        }
        if last.len() > index {
            let groups = words.chunk_by(|one, next| one.get(index) == next.get(index));
            // A word that ends here sorts first, and must be tried last.
            let choices: Vec<_> = groups
                .rev()
                .map(|it| self.regex_for_words(it, index))
                .collect();
            regex += &format!("(?:{})", choices.join("|"));
        }
        regex
    }

    fn regex_for_exactly(self, text: &str) -> String {
        let bytes: Vec<u8> = match self {
            Self::Bytes => text.bytes().collect(),
            Self::Utf16Le => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            Self::Utf16Be => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        };
        bytes.iter().map(|byte| format!(r"\x{byte:02x}")).collect()
    }
}

/// The character, and if case is ignored, those of its other cases that are one character too.
fn cases_of(character: char, ignore_case: bool) -> Vec<String> {
    let mut cases = vec![character.to_string()];
    if ignore_case {
        let lower = character.to_lowercase().to_string();
        let upper = character.to_uppercase().to_string();
        // Going up and down again leads from a variant, such as `ς`, to the usual `σ`.
        let others = [lower, upper.to_lowercase(), upper];
        cases.extend(others.into_iter().filter(|case| case.chars().count() == 1));
    }
    cases.sort();
    cases.dedup();
    cases
}

fn regex_for_hex_pair(pair: &[u8]) -> Result<String> {
    match *pair {
        [b'?', b'?'] => Ok("(?s:.)".to_owned()),
        [high, low] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
            Ok(format!(r"\x{}{}", char::from(high), char::from(low)))
        }
        _ => {
            let message = format!("\"{}\" is not a byte in hex", text::escape(pair));
            let advice = "Give pairs of digits, such as \"89 50 4e 47\", with ?? for any byte.";
            Err(Error::new(ErrorKind::Invalid, message).advise(advice))
        }
    }
}

/// Refuses a pattern of `len` bytes if it is empty or too long.
fn require_len(len: usize) -> Result<()> {
    if len == 0 {
        let error = Error::new(ErrorKind::Invalid, "the pattern is empty");
        return Err(error.advise("Give something to look for."));
    }
    if len > LONGEST_MATCH {
        let message = format!("the pattern takes {len} bytes, and the limit is {LONGEST_MATCH}");
        return Err(Error::new(ErrorKind::Invalid, message).advise("Look for a part of it."));
    }
    Ok(())
}

fn compile(expression: &str, ignore_case: bool) -> Result<Regex> {
    RegexBuilder::new(expression)
        .unicode(false)
        .case_insensitive(ignore_case)
        .size_limit(LARGEST_REGEX)
        .dfa_size_limit(LARGEST_CACHE)
        .build()
        .map_err(invalid_regex)
}

fn invalid_regex(error: regex::Error) -> Error {
    // The crate's message draws the regex over several lines, and gives the cause in the last.
    let drawn = error.to_string();
    let last_line = drawn.lines().last().unwrap_or_default();
    let cause = last_line
        .trim_start_matches("error: ")
        .trim_end_matches('.');
    let message = format!("the regex is not valid: {}", text::escape(cause.as_bytes()));
    let advice = "Put \\ before a character that should stand for itself, \
                  or (?u) first for Unicode classes.";
    Error::new(ErrorKind::Invalid, message).advise(advice)
}
