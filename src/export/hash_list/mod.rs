//! A set of known hashes, read from a list in any of the forms that people keep.
//!
//! Each line is read by the first of these that fits:
//!
//! 1. The columns that a header has named, as in hashdeep's output, the NSRL and any CSV.
//! 2. A hash at the start, as `md5sum` writes, or at the end after `=`, as `md5sum --tag` does.
//! 3. A line of JSON, with the fields that `hash --json` writes.
//! 4. The first word of each algorithm's length, wherever it is.
//!
//! The order matters, since caches and stores name their files by hashes of something else.

#[cfg(test)]
mod tests;

use crate::base::lines::{for_each_line, invalid};
use crate::base::{Algorithm, Error, Hashes, Result, text};
use std::io::{self, Read};
use std::path::Path;

const SEPARATORS: [char; 4] = ['\t', ',', ';', '|'];
/// A word of at least so many hex digits is meant to be a hash.
const FEWEST_SUSPECT_DIGITS: usize = 24;

/// A set of MD5, SHA-1 and SHA-256 hashes.
///
/// ```
/// use inodium::{Algorithm, HashList};
///
/// let mut list = HashList::default();
/// list.read("D41D8CD98F00B204E9800998ECF8427E *empty.txt\r\n".as_bytes(), "known.md5")?;
/// assert_eq!(list.algorithms(), [Algorithm::Md5]);
/// # Ok::<(), inodium::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct HashList {
    /// Each is sorted between calls.
    md5: Vec<[u8; 16]>,
    sha1: Vec<[u8; 20]>,
    sha256: Vec<[u8; 32]>,
}

/// What a header line has said of the lines after it.
struct Columns {
    separator: char,
    count: usize,
    with_hashes: Vec<usize>,
}

impl HashList {
    /// Adds the hashes of a list: the output of `md5sum` and its kin, of hashdeep or of
    /// `inodium hash`, one hash a line, or CSV. `name` is what errors call it.
    ///
    /// Returns the numbers of the lines that had no hash, and were neither blank, a comment nor a
    /// header. It fails on a hash that is cut short or of another algorithm, and on a list without
    /// any. The set is then as it was.
    pub fn read(&mut self, list: impl Read, name: impl AsRef<Path>) -> Result<Vec<u64>> {
        let mut new = Self::default();
        let mut columns = None;
        let mut skipped = Vec::new();
        let read = for_each_line(list, |number, line| {
            let line = String::from_utf8_lossy(line);
            let is_understood = new
                .read_line(&line, &mut columns)
                .map_err(|why| invalid(format!("line {number} {why}")))?;
            if !is_understood {
                skipped.push(number);
            }
            Ok(())
        });
        read.and_then(|()| new.check_not_empty()).map_err(|cause| {
            Error::io("read the hash list", name.as_ref(), cause).advise(
                "It takes MD5, SHA-1 and SHA-256 in hex: one a line, as CSV, \
                 or as md5sum or hashdeep writes them.",
            )
        })?;
        merge(&mut self.md5, new.md5);
        merge(&mut self.sha1, new.sha1);
        merge(&mut self.sha256, new.sha256);
        Ok(skipped)
    }

    /// The algorithms of which it has hashes. A file must be hashed with all of them.
    pub fn algorithms(&self) -> Vec<Algorithm> {
        let counts = [self.md5.len(), self.sha1.len(), self.sha256.len()];
        let used = Algorithm::ALL
            .iter()
            .zip(counts)
            .filter(|(_, count)| *count > 0);
        used.map(|(&algorithm, _)| algorithm).collect()
    }

    /// Whether it has any of a file's hashes.
    pub fn contains(&self, hashes: &Hashes) -> bool {
        fn has<T: Ord>(sorted: &[T], hash: Option<T>) -> bool {
            hash.is_some_and(|hash| sorted.binary_search(&hash).is_ok())
        }
        has(&self.md5, hashes.md5)
            || has(&self.sha1, hashes.sha1)
            || has(&self.sha256, hashes.sha256)
    }

    fn check_not_empty(&self) -> io::Result<()> {
        if self.algorithms().is_empty() {
            return Err(invalid("it has no hash"));
        }
        Ok(())
    }

    /// Returns whether the line was understood. The error is a clause that follows "line 7".
    fn read_line(
        &mut self,
        line: &str,
        columns: &mut Option<Columns>,
    ) -> std::result::Result<bool, String> {
        let trimmed = line.trim();
        let is_blank = trimmed.chars().all(|letter| " \t,;|\"-=".contains(letter));
        let is_preamble = trimmed.starts_with("%%%% HASHDEEP") || trimmed.starts_with("sep=");
        if is_blank || is_preamble {
            return Ok(true);
        }
        if let Some(named) = Columns::of_header(line) {
            *columns = Some(named);
            return Ok(true);
        }
        let cells = columns
            .as_ref()
            .and_then(|columns| columns.hash_cells(line));
        if trimmed.starts_with('#') && cells.is_none() {
            return Ok(true);
        }
        let json = trimmed
            .starts_with('{')
            .then(|| json_hashes(trimmed))
            .flatten();
        let candidates = match &json {
            Some(fields) => fields.iter().map(String::as_str).collect(),
            None => cells.unwrap_or_else(|| free_form_hashes(trimmed)),
        };
        let mut has_hash = false;
        for candidate in &candidates {
            has_hash |= self.add(bare(candidate));
        }
        match candidates.iter().find_map(|word| complaint(bare(word))) {
            Some(why) if !has_hash => Err(why),
            _ => Ok(has_hash),
        }
    }

    /// Returns whether `digits` are a hash.
    fn add(&mut self, digits: &str) -> bool {
        match Algorithm::of_digits(digits) {
            Some(Algorithm::Md5) => self.md5.push(bytes_of(digits)),
            Some(Algorithm::Sha1) => self.sha1.push(bytes_of(digits)),
            Some(Algorithm::Sha256) => self.sha256.push(bytes_of(digits)),
            None => return false,
        }
        true
    }
}

impl Columns {
    /// A header has a cell that names a hash, and no cell that is one.
    fn of_header(line: &str) -> Option<Self> {
        if words(line).any(is_suspect) {
            return None;
        }
        let line = line.trim_start_matches(['%', '#']);
        SEPARATORS.into_iter().find_map(|separator| {
            let cells = cells(line, separator);
            let named = (0..cells.len()).filter(|&index| names_a_hash(cells[index]));
            let with_hashes: Vec<_> = named.collect();
            (!with_hashes.is_empty()).then_some(Self {
                separator,
                count: cells.len(),
                with_hashes,
            })
        })
    }

    /// `None` if the line does not fit the header, or that has only one column.
    fn hash_cells<'a>(&self, line: &'a str) -> Option<Vec<&'a str>> {
        let cells = cells(line, self.separator);
        let named = self
            .with_hashes
            .iter()
            .filter_map(|&index| cells.get(index).copied());
        let named: Vec<_> = named.collect();
        // A name that is not quoted, as hashdeep's are not, may hold the separator.
        let has_hash = || {
            named
                .iter()
                .any(|cell| Algorithm::of_digits(bare(cell)).is_some())
        };
        (self.count > 1 && (cells.len() == self.count || has_hash())).then_some(named)
    }
}

/// Such as `MD5`, `SHA-1`, `sha256sum` or `File hash`. It is not so for the hashes of files that are
/// not complete, which `inodium hash` puts in columns of their own.
fn names_a_hash(cell: &str) -> bool {
    let letters = cell.chars().filter(char::is_ascii_alphanumeric);
    let mut rest = letters.collect::<String>().to_ascii_lowercase();
    let mut is_named = false;
    for word in ["md5", "sha1", "sha256", "hash", "checksum", "digest"] {
        is_named |= rest.contains(word);
        rest = rest.replace(word, "");
    }
    for filler in ["file", "sum", "value", "hex", "code"] {
        rest = rest.replace(filler, "");
    }
    is_named && matches!(rest.as_str(), "" | "s" | "es")
}

/// Splits a line at each separator that is not between double quotes.
fn cells(line: &str, separator: char) -> Vec<&str> {
    let mut is_quoted = false;
    let cells = line.split(|letter| {
        is_quoted ^= letter == '"';
        letter == separator && !is_quoted
    });
    cells.collect()
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    let is_break = |letter: char| letter.is_whitespace() || ",;|\"'=:()[]<>".contains(letter);
    line.split(is_break)
        .filter(|word| !word.is_empty())
        .map(bare)
}

/// A hash without what tools put around one: quotes, a spreadsheet's `=`, the backslash of
/// `md5sum`, `0x`, or a label such as `sha256:`.
fn bare(word: &str) -> &str {
    let word =
        word.trim_matches(|letter: char| letter.is_whitespace() || "\"'=\\".contains(letter));
    let word = word.rsplit_once(':').map_or(word, |(_, digits)| digits);
    word.strip_prefix("0x").unwrap_or(word)
}

/// The words that may be hashes, in a line for which no header speaks.
fn free_form_hashes(line: &str) -> Vec<&str> {
    if let Some((_, last)) = line.rsplit_once(") = ").or(line.rsplit_once(")= "))
        && !words(line).next().is_some_and(is_suspect)
    {
        return vec![last];
    }
    if let Some((first, name)) = line.split_once(' ')
        && is_suspect(bare(first))
        && name.starts_with([' ', '*'])
    {
        return vec![first];
    }
    let mut found: Vec<&str> = Vec::new();
    for word in words(line).filter(|word| complaint(word).is_some()) {
        if found.iter().all(|earlier| earlier.len() != word.len()) {
            found.push(word);
        }
    }
    found
}

/// The fields of a JSON object that are named for an algorithm. `None` if the line is no object.
fn json_hashes(line: &str) -> Option<Vec<String>> {
    let object: serde_json::Value = serde_json::from_str(line).ok()?;
    let fields = object.as_object()?.iter();
    let named = fields.filter(|(name, _)| names_a_hash(name));
    Some(
        named
            .filter_map(|(_, value)| value.as_str().map(String::from))
            .collect(),
    )
}

/// Whether a word is meant to be a hash. One wrong letter in it is a slip, as `O` for `0`.
fn is_suspect(word: &str) -> bool {
    let digits = word.bytes().filter(u8::is_ascii_hexdigit).count();
    let is_one_word = word.bytes().all(|byte| byte.is_ascii_alphanumeric());
    is_one_word && digits >= FEWEST_SUSPECT_DIGITS && word.len() - digits <= 1
}

/// What to say of a word that is meant to be a hash, if its line turns out to have none.
fn complaint(word: &str) -> Option<String> {
    let shown = || text::escape(word.as_bytes());
    if word.contains("E+") && word.replace(',', ".").parse::<f64>().is_ok() {
        return Some(format!(
            "has `{}`, a hash that a spreadsheet took for a number",
            shown()
        ));
    }
    is_suspect(word).then(|| format!("has `{}`, which is not 32, 40 or 64 hex digits", shown()))
}

/// `digits` are twice `N` hex digits.
fn bytes_of<const N: usize>(digits: &str) -> [u8; N] {
    std::array::from_fn(|index| u8::from_str_radix(&digits[2 * index..][..2], 16).unwrap_or(0))
}

fn merge<T: Ord>(sorted: &mut Vec<T>, mut more: Vec<T>) {
    more.append(sorted);
    more.sort_unstable();
    more.dedup();
    *sorted = more;
}
