//! Names that the host can take, and that cannot leave their folder.
//!
//! A name on a damaged or hostile volume can be anything: empty, `..`, full of slashes, or the same
//! as its neighbour's. Such a file still goes out, under a name that is as near as can be.

use crate::base::temporary::is_temporary_name;
use std::collections::{HashMap, HashSet};

/// The longest name, in bytes, that the usual filesystems of a host take.
const MAX_NAME_LEN: usize = 255;
/// A name that has to change leaves 12 bytes of room for `~` and a number.
const MAX_STEM_LEN: usize = MAX_NAME_LEN - 12;
/// The most bytes that one character has in UTF-8.
const MAX_CHAR_LEN: usize = 4;

/// `folder/name`, or `name` alone if `folder` is empty.
pub fn joined(folder: &[u8], name: &[u8]) -> Vec<u8> {
    if folder.is_empty() {
        name.to_vec()
    } else {
        [folder, b"/", name].concat()
    }
}

/// What follows the last slash.
pub fn last_name(path: &[u8]) -> &[u8] {
    path.rsplit(|&byte| byte == b'/').next().unwrap_or_default()
}

/// A distinct, safe name for each of a directory's names, in order.
///
/// The first file to have a safe name keeps it. Those are set aside first, so that no made-up name
/// displaces a real one. Every other file gets its cleaned name, with `~2`, `~3`… if that is taken.
pub fn safe_names<'a>(names: impl Iterator<Item = &'a [u8]> + Clone) -> Vec<Vec<u8>> {
    let mut namer = Namer::default();
    let is_kept: Vec<bool> = names
        .clone()
        .map(|name| is_safe(name) && namer.kept.insert(name))
        .collect();
    let mut safe = Vec::with_capacity(is_kept.len());
    for (name, is_kept) in names.zip(is_kept) {
        safe.push(if is_kept {
            name.to_vec()
        } else {
            namer.make_up(name)
        });
    }
    safe
}

/// The names that are taken in one folder.
#[derive(Default)]
struct Namer<'a> {
    kept: HashSet<&'a [u8]>,
    made_up: HashSet<Vec<u8>>,
    /// The last number tried for each stem, so that many equal names do not take quadratic time.
    counters: HashMap<Vec<u8>, u64>,
}

impl Namer<'_> {
    fn make_up(&mut self, name: &[u8]) -> Vec<u8> {
        let stem = cleaned(name);
        let counter = self.counters.entry(stem.clone()).or_insert(0);
        loop {
            *counter += 1;
            let mut candidate = stem.clone();
            if *counter > 1 {
                candidate.extend(format!("~{counter}").bytes());
            }
            if !self.kept.contains(candidate.as_slice()) && self.made_up.insert(candidate.clone()) {
                return candidate;
            }
        }
    }
}

/// A name like our own temporary ones is not safe: a later run would remove it as a leftover.
fn is_safe(name: &[u8]) -> bool {
    if cfg!(windows) && is_reserved_on_windows(name) {
        return false;
    }
    !matches!(name, b"" | b"." | b"..")
        && name.len() <= MAX_NAME_LEN
        && !name.iter().any(|&byte| is_forbidden(byte))
        && !is_temporary_name(name)
}

fn is_forbidden(byte: u8) -> bool {
    matches!(byte, b'/' | 0) || (cfg!(windows) && is_forbidden_on_windows(byte))
}

fn is_forbidden_on_windows(byte: u8) -> bool {
    byte < b' ' || br#"\:*?"<>|"#.contains(&byte)
}

/// Windows takes some names for devices, drops dots and spaces at the end, and needs Unicode.
fn is_reserved_on_windows(name: &[u8]) -> bool {
    let stem = name.split(|&byte| byte == b'.').next().unwrap_or_default();
    let is_device = match stem.to_ascii_uppercase().as_slice() {
        b"CON" | b"PRN" | b"AUX" | b"NUL" => true,
        [b'C', b'O', b'M', digit] | [b'L', b'P', b'T', digit] => digit.is_ascii_digit(),
        _ => false,
    };
    is_device || matches!(name.last(), Some(b'.' | b' ')) || str::from_utf8(name).is_err()
}

/// A safe name that is like `name`, and has room for a suffix.
fn cleaned(name: &[u8]) -> Vec<u8> {
    let mut stem: Vec<u8> = name
        .iter()
        .map(|&byte| if is_forbidden(byte) { b'_' } else { byte })
        .collect();
    if cfg!(windows) {
        stem = String::from_utf8_lossy(&stem).into_owned().into_bytes();
    }
    if stem.len() > MAX_STEM_LEN {
        // It is cut between characters. In UTF-8, a byte 10xxxxxx continues a character.
        let is_char_start = |&index: &usize| stem[index] & 0xc0 != 0x80;
        let cut = (MAX_STEM_LEN - MAX_CHAR_LEN..MAX_STEM_LEN).rfind(is_char_start);
        stem.truncate(cut.unwrap_or(MAX_STEM_LEN));
    }
    if is_safe(&stem) {
        stem
    } else {
        [b"_", stem.as_slice(), b"_"].concat()
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn real_names_win_and_the_rest_become_safe_and_distinct() {
        let long = "é".repeat(200);
        let names = ["a/b", "a_b", "..", "", "x", "x", "x~2", long.as_str()];
        let safe = safe_names(names.iter().map(|name| name.as_bytes()));
        let safe: Vec<_> = safe
            .iter()
            .map(|name| std::str::from_utf8(name).unwrap())
            .collect();
        assert_eq!(
            safe,
            [
                "a_b~2",
                "a_b",
                "_.._",
                "__",
                "x",
                "x~3",
                "x~2",
                &long[..242]
            ]
        );
    }
}
