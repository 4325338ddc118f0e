//! Makes the 8.3 names of one directory. See "The Basis-Name Generation Algorithm" and "The
//! Numeric-Tail Generation Algorithm".
//!
//! They are kept to ASCII, so that they mean the same in every code page.

use super::slots::SHORT_NAME_LEN;
use std::collections::{HashMap, HashSet};

const BASE_LEN: usize = 8;
const EXTENSION_LEN: usize = 3;
/// A directory has fewer files than this many digits can number.
const MOST_DIGITS: u32 = 6;

/// As it is stored: padded with spaces, and without its dot.
pub type ShortName = [u8; SHORT_NAME_LEN];

#[derive(Default)]
pub struct Aliases {
    taken: HashSet<ShortName>,
    /// The next tail to try, by the first name with as many digits. So none is tried twice.
    next_tails: HashMap<ShortName, u32>,
}

/// Whether a new 8.3 name may hold this byte.
pub fn is_allowed(byte: u8) -> bool {
    byte.is_ascii_uppercase() || byte.is_ascii_digit() || b"$%'-_@~`!(){}^#&".contains(&byte)
}

/// The 8.3 name that differs from `name` in case at most, if there is one.
pub fn exact(name: &[u8]) -> Option<ShortName> {
    let name = name.to_ascii_uppercase();
    let (base, extension) = split(&name);
    let fits = (1..=BASE_LEN).contains(&base.len())
        && extension.len() <= EXTENSION_LEN
        && !name.ends_with(b".")
        && base.iter().chain(extension).all(|&byte| is_allowed(byte));
    fits.then(|| padded(base, extension))
}

impl Aliases {
    /// Takes a name. Returns whether it was free.
    pub fn claim(&mut self, name: ShortName) -> bool {
        self.taken.insert(name)
    }

    /// Takes a free name such as `LONGFI~1.TXT`.
    pub fn numbered(&mut self, name: &[u8]) -> ShortName {
        let leading = name.iter().take_while(|byte| b". ".contains(byte)).count();
        let (base, extension) = split(&name[leading..]);
        let base = simplified(base, BASE_LEN);
        let extension = simplified(extension, EXTENSION_LEN);
        let with_tail = |number: u32| {
            let tail = format!("~{number}");
            let stem = &base[..base.len().min(BASE_LEN - tail.len())];
            padded(&[stem, tail.as_bytes()].concat(), &extension)
        };
        for lowest in (0..MOST_DIGITS).map(|power| 10u32.pow(power)) {
            let next = self.next_tails.entry(with_tail(lowest)).or_insert(lowest);
            while *next < 10 * lowest {
                let alias = with_tail(*next);
                *next += 1;
                if self.taken.insert(alias) {
                    return alias;
                }
            }
        }
        // So many files do not fit a directory, and the change is refused for that.
        with_tail(0)
    }
}

/// The parts before and after the last dot.
fn split(name: &[u8]) -> (&[u8], &[u8]) {
    match name.iter().rposition(|&byte| byte == b'.') {
        Some(dot) => (&name[..dot], &name[dot + 1..]),
        None => (name, &[]),
    }
}

/// The first letters in capitals, without spaces and dots, and with `_` for any that is forbidden.
fn simplified(part: &[u8], most: usize) -> Vec<u8> {
    let text = String::from_utf8_lossy(part);
    let letters = text.chars().filter(|letter| !matches!(letter, ' ' | '.'));
    let bytes = letters.map(|letter| {
        let capital = u8::try_from(letter.to_ascii_uppercase()).ok();
        capital.filter(|&byte| is_allowed(byte)).unwrap_or(b'_')
    });
    bytes.take(most).collect()
}

fn padded(base: &[u8], extension: &[u8]) -> ShortName {
    let mut name = [b' '; SHORT_NAME_LEN];
    name[..base.len()].copy_from_slice(base);
    name[BASE_LEN..][..extension.len()].copy_from_slice(extension);
    name
}
