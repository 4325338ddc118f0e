//! Names that the host can take, and that cannot leave their folder.

use crate::base::temporary::is_temporary_name;
use std::collections::{HashMap, HashSet};

const LONGEST: usize = 255;
/// Room for `~` and a number.
const SUFFIX_ROOM: usize = 12;

/// A distinct, safe name for each of a directory's names, in order. A name that is fine keeps its first holder.
pub fn safe_names<'a>(names: impl Iterator<Item = &'a [u8]> + Clone) -> Vec<Vec<u8>> {
    let mut taken = HashSet::new();
    let is_kept: Vec<bool> = names
        .clone()
        .map(|name| is_safe(name) && taken.insert(name))
        .collect();
    let (mut made, mut counters) = (HashSet::new(), HashMap::new());
    let mut choose = |name: &[u8]| {
        let stem = cleaned(name);
        let counter = counters.entry(stem.clone()).or_insert(0u64);
        loop {
            *counter += 1;
            let candidate = if *counter == 1 {
                stem.clone()
            } else {
                [&stem, format!("~{counter}").as_bytes()].concat()
            };
            if !taken.contains(candidate.as_slice()) && made.insert(candidate.clone()) {
                return candidate;
            }
        }
    };
    names
        .zip(is_kept)
        .map(|(name, is_kept)| if is_kept { name.to_vec() } else { choose(name) })
        .collect()
}

fn is_safe(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..")
        && name.len() <= LONGEST
        && !name.iter().any(|&byte| is_forbidden(byte))
        && !is_reserved(name)
        && !is_temporary_name(name)
}

fn is_forbidden(byte: u8) -> bool {
    matches!(byte, b'/' | 0) || cfg!(windows) && (byte < b' ' || br#"\:*?"<>|"#.contains(&byte))
}

/// Windows takes these for devices, drops dots and spaces at the end, and needs Unicode.
fn is_reserved(name: &[u8]) -> bool {
    let is_device = || {
        let stem = name
            .split(|&byte| byte == b'.')
            .next()
            .unwrap_or_default()
            .to_ascii_uppercase();
        matches!(
            &stem[..],
            b"CON"
                | b"PRN"
                | b"AUX"
                | b"NUL"
                | [b'C', b'O', b'M', b'0'..=b'9']
                | [b'L', b'P', b'T', b'0'..=b'9']
        )
    };
    cfg!(windows)
        && (is_device()
            || matches!(name.last(), Some(b'.' | b' '))
            || std::str::from_utf8(name).is_err())
}

fn cleaned(name: &[u8]) -> Vec<u8> {
    let mut stem: Vec<u8> = name
        .iter()
        .map(|&byte| if is_forbidden(byte) { b'_' } else { byte })
        .collect();
    if cfg!(windows) {
        stem = String::from_utf8_lossy(&stem).into_owned().into_bytes();
    }
    if stem.len() > LONGEST - SUFFIX_ROOM {
        let is_character_start = |&end: &usize| stem[end] & 0xc0 != 0x80;
        stem.truncate(
            (LONGEST - SUFFIX_ROOM - 4..LONGEST - SUFFIX_ROOM)
                .rfind(is_character_start)
                .unwrap_or(LONGEST - SUFFIX_ROOM),
        );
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
