//! Names that the host can take, and that cannot leave their folder.
//!
//! A name on a damaged or hostile volume can be anything: empty, `..`, full of slashes, or the same
//! as its neighbour's. A sound name, too, may be one that the destination forbids, or cannot tell
//! from another. Such a file still goes out, under a name that is as near as can be.

use crate::base::temporary::is_temporary_name;
use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use unicode_normalization::UnicodeNormalization;

/// The longest name, in bytes, that the usual filesystems of a host take.
const MAX_NAME_LEN: usize = 255;
/// A name that has to change leaves 12 bytes of room for `~` and a number.
const MAX_STEM_LEN: usize = MAX_NAME_LEN - 12;
/// The most bytes that one character has in UTF-8.
const MAX_CHAR_LEN: usize = 4;

/// Which names a destination takes. Each is stricter than the one before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum NameRules {
    /// Any bytes but `/` and NUL.
    #[default]
    Posix,
    /// Only Unicode. Names that differ in case or in normal form are one name, as on a Mac.
    Folding,
    /// That, without what Windows reserves. See Microsoft's "Naming Files, Paths, and Namespaces".
    Windows,
}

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

impl NameRules {
    /// A distinct, safe name for each of a directory's names, in order.
    ///
    /// The first file to have a safe name keeps it. Those are set aside first, so that no made-up
    /// name displaces a real one. Every other file gets its cleaned name, with `~2`, `~3`… if that
    /// is taken.
    pub fn safe_names<'a>(self, names: impl Iterator<Item = &'a [u8]> + Clone) -> Vec<Vec<u8>> {
        let mut namer = Namer {
            rules: self,
            ..Namer::default()
        };
        let is_kept: Vec<bool> = names
            .clone()
            .map(|name| self.allow(name) && namer.taken.insert(self.identity(name)))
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

    /// What two names have in common if the destination may take them for one. Filesystems fold by
    /// different tables, so this folds at least as much as any.
    fn identity(self, name: &[u8]) -> Cow<'_, [u8]> {
        if self == Self::Posix {
            return Cow::Borrowed(name);
        }
        let text = String::from_utf8_lossy(name);
        let lower = text.nfd().flat_map(char::to_lowercase);
        let folded: String = lower.flat_map(char::to_uppercase).nfd().collect();
        Cow::Owned(folded.into_bytes())
    }

    /// A name like our own temporary ones is not safe: a later run would remove it as a leftover.
    fn allow(self, name: &[u8]) -> bool {
        !matches!(name, b"" | b"." | b"..")
            && name.len() <= MAX_NAME_LEN
            && !name.iter().any(|&byte| self.forbid(byte))
            && !is_temporary_name(name)
            && (self < Self::Folding || str::from_utf8(name).is_ok())
            && (self < Self::Windows || !is_reserved_on_windows(name))
    }

    fn forbid(self, byte: u8) -> bool {
        let is_special_on_windows = || byte < b' ' || br#"\:*?"<>|"#.contains(&byte);
        matches!(byte, b'/' | 0) || (self == Self::Windows && is_special_on_windows())
    }

    /// A safe name that is like `name`, and has room for a suffix.
    fn cleaned(self, name: &[u8]) -> Vec<u8> {
        let mut stem: Vec<u8> = name
            .iter()
            .map(|&byte| if self.forbid(byte) { b'_' } else { byte })
            .collect();
        if self >= Self::Folding {
            stem = String::from_utf8_lossy(&stem).into_owned().into_bytes();
        }
        if stem.len() > MAX_STEM_LEN {
            // It is cut between characters. In UTF-8, a byte 10xxxxxx continues a character.
            let is_char_start = |&index: &usize| stem[index] & 0xc0 != 0x80;
            let cut = (MAX_STEM_LEN - MAX_CHAR_LEN..MAX_STEM_LEN).rfind(is_char_start);
            stem.truncate(cut.unwrap_or(MAX_STEM_LEN));
        }
        if self.allow(&stem) {
            stem
        } else {
            [b"_", stem.as_slice(), b"_"].concat()
        }
    }
}

/// The names that are taken in one folder.
#[derive(Default)]
struct Namer<'a> {
    rules: NameRules,
    /// Each by its [`NameRules::identity`].
    taken: HashSet<Cow<'a, [u8]>>,
    /// The last number tried for each stem, so that many equal names do not take quadratic time.
    counters: HashMap<Vec<u8>, u64>,
}

impl Namer<'_> {
    fn make_up(&mut self, name: &[u8]) -> Vec<u8> {
        let stem = self.rules.cleaned(name);
        let key = self.rules.identity(&stem).into_owned();
        let counter = self.counters.entry(key).or_insert(0);
        loop {
            *counter += 1;
            let mut candidate = stem.clone();
            if *counter > 1 {
                candidate.extend(format!("~{counter}").bytes());
            }
            let identity = self.rules.identity(&candidate).into_owned();
            if self.taken.insert(Cow::Owned(identity)) {
                return candidate;
            }
        }
    }
}

/// Windows takes some names for devices, with any extension, and drops dots and spaces at the end.
fn is_reserved_on_windows(name: &[u8]) -> bool {
    let stem = name.split(|&byte| byte == b'.').next().unwrap_or_default();
    let is_device = match stem.trim_ascii_end().to_ascii_uppercase().as_slice() {
        b"CON" | b"PRN" | b"AUX" | b"NUL" | b"CONIN$" | b"CONOUT$" => true,
        [b'C', b'O', b'M', number @ ..] | [b'L', b'P', b'T', number @ ..] => {
            matches!(number, [b'0'..=b'9']) || matches!(str::from_utf8(number), Ok("¹" | "²" | "³"))
        }
        _ => false,
    };
    is_device || matches!(name.last(), Some(b'.' | b' '))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn assert_names(rules: NameRules, cases: &[(&str, &str)]) {
        let safe = rules.safe_names(cases.iter().map(|(name, _)| name.as_bytes()));
        let safe: Vec<_> = safe.iter().map(|it| str::from_utf8(it).unwrap()).collect();
        assert_eq!(safe, Vec::from_iter(cases.iter().map(|case| case.1)));
    }

    #[test]
    fn real_names_win_and_the_rest_become_safe_and_distinct() {
        let long = "é".repeat(200);
        let cases = [
            ("a/b", "a_b~2"),
            ("a_b", "a_b"),
            ("..", "_.._"),
            ("", "__"),
            ("x", "x"),
            ("x", "x~3"),
            ("X", "X"),
            ("x~2", "x~2"),
            ("nul.", "nul."),
            (&long, &long[..242]),
        ];
        assert_names(NameRules::Posix, &cases);
    }

    #[test]
    fn names_that_differ_in_case_or_normal_form_stay_apart() {
        let cases = [
            ("Makefile", "Makefile"),
            ("makefile", "makefile~3"),
            ("MAKEFILE~2", "MAKEFILE~2"),
            ("caf\u{e9}", "caf\u{e9}"),
            ("cafe\u{301}", "cafe\u{301}~2"),
            ("ΟΔΟΣ", "ΟΔΟΣ"),
            ("οδος", "οδος~2"),
            ("a:b.", "a:b."),
        ];
        assert_names(NameRules::Folding, &cases);
        let safe = NameRules::Folding.safe_names([&b"\xff"[..], b"\xfe"].into_iter());
        assert_eq!(safe, ["\u{fffd}".as_bytes(), "\u{fffd}~2".as_bytes()]);
    }

    #[test]
    fn nothing_that_windows_reserves_is_used() {
        let cases = [
            ("con", "_con_"),
            ("Aux .tar.gz", "_Aux .tar.gz_"),
            ("COM¹", "_COM¹_"),
            ("com10", "com10"),
            ("console", "console"),
            ("end.", "_end._"),
            ("end ", "_end _"),
            ("a:b\\c?\n", "a_b_c__"),
            ("..\\up", ".._up"),
        ];
        assert_names(NameRules::Windows, &cases);
    }
}
