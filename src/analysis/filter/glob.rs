//! Turns a glob into a regular expression.
//!
//! It matches characters and not bytes, so that `?` is one letter in any script and case can be
//! ignored in all of them. The `globset` crate does both for ASCII only.

use crate::base::{Error, ErrorKind, Result, text};
use std::iter::Peekable;
use std::str::Chars;

/// The expression for a glob that must match a whole name.
pub fn for_name(glob: &str) -> Result<String> {
    if glob.contains('/') {
        let error = refusal(glob, "a name holds no slash");
        return Err(error.advise("--path matches whole paths."));
    }
    // On a damaged volume a name may hold a slash all the same, and a wildcard must match it.
    Ok(format!("^{}$", translate(glob, ".")?))
}

/// The expression for a glob that must match a path, or a directory on it. Unless the glob starts
/// with a slash, it may start at any depth.
pub fn for_path(glob: &str) -> Result<String> {
    let glob = glob
        .strip_prefix('.')
        .filter(|rest| rest.starts_with('/'))
        .unwrap_or(glob);
    let start = if glob.starts_with('/') {
        "^"
    } else {
        "(?:^|/)"
    };
    let middle = translate(glob.trim_end_matches('/'), "[^/]")?;
    Ok(format!("{start}{middle}(?:/|$)"))
}

/// `any` is the expression for one character of a name.
fn translate(glob: &str, any: &str) -> Result<String> {
    let mut pattern = String::new();
    let mut open_braces = 0;
    let mut letters = glob.chars().peekable();
    while let Some(letter) = letters.next() {
        match letter {
            '*' if letters.next_if_eq(&'*').is_none() => pattern += &format!("{any}*"),
            '*' if letters.next_if_eq(&'/').is_some() => pattern += "(?:.*/)?",
            '*' => pattern += ".*",
            '?' => pattern += any,
            '[' => {
                let class = class(&mut letters);
                pattern += &class.ok_or_else(|| unclosed(glob, '['))?;
            }
            '{' => {
                open_braces += 1;
                pattern += "(?:";
            }
            ',' if open_braces > 0 => pattern += "|",
            '}' if open_braces > 0 => {
                open_braces -= 1;
                pattern += ")";
            }
            '\\' => pattern += &regex::escape(&escaped(&mut letters)),
            _ => pattern += &literal(letter),
        }
    }
    if open_braces > 0 {
        return Err(unclosed(glob, '{'));
    }
    Ok(pattern)
}

/// Reads a class such as `[!a-z]`, from after its first bracket. `None` if it has no end.
fn class(letters: &mut Peekable<Chars>) -> Option<String> {
    let is_negated = letters.next_if(|letter| matches!(letter, '!' | '^'));
    let mut class = String::from(if is_negated.is_some() { "[^/" } else { "[" });
    // The first member may be the bracket itself.
    class += &literal(letters.next()?);
    loop {
        match letters.next()? {
            ']' => return Some(class + "]"),
            '-' if letters.peek() != Some(&']') => class.push('-'),
            letter => class += &literal(letter),
        }
    }
}

/// Reads what follows a backslash: bytes as listings write them, or else one letter as it is.
fn escaped(letters: &mut Peekable<Chars>) -> String {
    let mut bytes = Vec::new();
    let mut ahead = letters.clone();
    while let Some(byte) = hex_escape(&mut ahead) {
        bytes.push(byte);
        *letters = ahead.clone();
        if ahead.next() != Some('\\') {
            break;
        }
    }
    if bytes.is_empty() {
        return letters.next().unwrap_or('\\').into();
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

/// Reads `xNN`.
fn hex_escape(letters: &mut Peekable<Chars>) -> Option<u8> {
    letters.next_if_eq(&'x')?;
    let high = letters.next()?.to_digit(16)?;
    let low = letters.next()?.to_digit(16)?;
    u8::try_from(high * 16 + low).ok()
}

fn literal(letter: char) -> String {
    regex::escape(letter.encode_utf8(&mut [0; 4]))
}

fn unclosed(glob: &str, bracket: char) -> Error {
    refusal(glob, &format!("its `{bracket}` is not closed"))
        .advise(format!("Write `\\{bracket}` for the bracket itself."))
}

fn refusal(glob: &str, why: &str) -> Error {
    let message = format!("`{}` is no glob: {why}", text::escape(glob.as_bytes()));
    Error::new(ErrorKind::Invalid, message)
}
