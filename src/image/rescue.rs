//! The map file of GNU ddrescue, which says what parts of a copy were really read.
//!
//! ddrescue leaves zeros or old bytes where it could not read, so only the map tells those from
//! data. After a status line, each line has a position, a size and a status, of which `+` means
//! rescued. See the GNU ddrescue manual, "Mapfile structure".

use super::annotated::Annotated;
use super::opening::Unwrapped;
use super::{GapCause, Image, Layer, saved_text, split};
use crate::base::{Error, ErrorKind, Result, Runs, text};
use std::io::Read;
use std::path::{Path, PathBuf};

pub const KIND: &str = "ddrescue";
/// In bytes. It bounds the memory, should the file be something else.
const LONGEST_MAP: u64 = 64 << 20;
/// How much of a wrong line an error shows.
const QUOTED_CHARACTERS: usize = 40;

/// A parsed map file.
///
/// It does not say what it is of: ddrescue may have copied the disk, or a container file that holds
/// the disk. Only its length tells.
pub struct Map {
    /// Already escaped.
    name: String,
    rescued: Runs,
    /// Where its last range ends, which is the length of what ddrescue read from.
    pub end: u64,
}

/// The layers that a map can be of, the disk last. The first segment of a split set is not one.
fn mappable_layers(layers: &[Layer]) -> &[Layer] {
    let joined = layers.iter().position(|layer| layer.kind == split::KIND);
    &layers[joined.unwrap_or(0)..]
}

impl Map {
    pub fn read(path: &Path) -> Result<Self> {
        let name = text::escape_path(path);
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(LONGEST_MAP + 1).read_to_end(&mut bytes))
            .map_err(|cause| {
                Error::io("read the map", path, cause)
                    .advise("Give --map the file that ddrescue wrote.")
            })?;
        let parsed = match bytes.len() as u64 {
            ..=LONGEST_MAP => parse(&bytes),
            _ => Err(format!("it has over {}", text::size(LONGEST_MAP))),
        };
        let (rescued, end) = parsed.map_err(|why| {
            let message = format!("{name} is not a ddrescue map: {why}");
            Error::new(ErrorKind::Invalid, message).advise(
                "A line of one has a position, a size and one of + - / * ?, \
                 as in `0x00000000 0x00010000 +`.",
            )
        })?;
        Ok(Self { name, rescued, end })
    }

    /// The offset after the last rescued byte.
    fn rescued_end(&self) -> u64 {
        self.rescued.last().map_or(0, |last| last + 1)
    }

    /// Whether ddrescue can have left a copy of this length. It writes nothing after the last byte
    /// that it rescues.
    fn fits(&self, len: u64) -> bool {
        (self.rescued_end()..=self.end).contains(&len)
    }

    /// The length of the layer that the map fits, if there is just one.
    pub fn only_fitting_len(&self, layers: &[Layer]) -> Option<u64> {
        let mut fitting = mappable_layers(layers)
            .iter()
            .filter(|layer| self.fits(layer.size));
        let first = fitting.next()?;
        fitting.next().is_none().then_some(first.size)
    }

    /// Whether the map may be of one of the `layers` around the disk or of their `files`, as well
    /// as of the disk.
    pub fn may_be_of_container(&self, layers: &[Layer], files: &[PathBuf]) -> bool {
        let Some((disk, outer @ [_, ..])) = mappable_layers(layers).split_last() else {
            return false;
        };
        if self.only_fitting_len(layers) == Some(disk.size) {
            return false;
        }
        let file_lens = files
            .iter()
            .filter_map(|path| path.metadata().ok())
            .map(|metadata| metadata.len());
        outer
            .iter()
            .map(|layer| layer.size)
            .chain(file_lens)
            .any(|len| len >= self.rescued_end())
    }

    /// Makes gaps of all that was not rescued, and adds it to `problems`.
    pub fn apply(&self, image: &Image, problems: &mut Vec<String>) -> Unwrapped {
        let len = image.len();
        let lost = Runs::of(0..len).without(&self.rescued);
        let mut mapped = Annotated::with_gaps(image, &lost, GapCause::NotRescued);
        if self.rescued_end() > len {
            let last = self.rescued_end() - 1;
            problems.push(format!(
                "the map has bytes up to {last:#x} as rescued, and the image ends at {len:#x}"
            ));
            // The image may be a part from anywhere in the copy, and then the map's losses are
            // somewhere else in it.
            if self.rescued.count() < self.rescued_end() {
                mapped = Annotated::with_doubt(&mapped, "the ddrescue map does not fit the image");
            }
        }
        if !lost.is_empty() {
            problems.push(format!("ddrescue did not rescue {}", amount(&lost)));
        }
        let beyond = Runs::of(len..self.end.max(len)).without(&self.rescued);
        if !beyond.is_empty() {
            problems.push(format!(
                "ddrescue did not rescue {} past the end of the image",
                amount(&beyond)
            ));
        }
        Unwrapped::new(
            KIND,
            mapped,
            vec![("map", self.name.clone()), ("not rescued", amount(&lost))],
        )
    }
}

/// Such as "12 KiB in 3 ranges".
fn amount(bytes: &Runs) -> String {
    format!(
        "{} in {}",
        text::size(bytes.count()),
        text::counted(bytes.iter().count() as u64, "range")
    )
}

/// Reads a number as C does, and so ddrescue: hexadecimal after `0x`, octal after `0`.
fn number(word: &str) -> Option<u64> {
    match word.as_bytes() {
        [b'0', b'x' | b'X', ..] => u64::from_str_radix(&word[2..], 16).ok(),
        [b'0', _, ..] => u64::from_str_radix(word, 8).ok(),
        _ => word.parse().ok(),
    }
}

/// The bytes that were rescued and the end of the last range, or a clause that says what is wrong.
/// What the map leaves out was not rescued.
fn parse(saved: &[u8]) -> std::result::Result<(Runs, u64), String> {
    let map = saved_text::without_utf16(saved);
    let mut rescued = Runs::default();
    let mut end = None;
    for (line, line_number) in saved_text::lines(&map).zip(1..) {
        let line = String::from_utf8_lossy(line);
        let wrong = |what: &str| {
            let start: String = line.trim().chars().take(QUOTED_CHARACTERS).collect();
            format!(
                "line {line_number} (\"{}\") {what}",
                text::escape(start.as_bytes())
            )
        };
        let before_comment = line.split('#').next().unwrap_or_default();
        // A fourth word is enough to tell that a line has too many.
        let words: Vec<_> = before_comment.split_whitespace().take(4).collect();
        let (position, size, status) = match words[..] {
            [] => continue,
            // Before the ranges, one line says where ddrescue was and what it was doing.
            [_, "?" | "*" | "/" | "-" | "+" | "F" | "G", ..] if end.is_none() => continue,
            [position, size, status @ ("?" | "*" | "/" | "-" | "+")] => (position, size, status),
            _ => return Err(wrong("is not a position, a size and a status")),
        };
        let range =
            range_of(position, size).ok_or_else(|| wrong("has a number that cannot be read"))?;
        if end.is_some_and(|end| range.start < end) {
            return Err(wrong("starts before the line above it ends"));
        }
        end = Some(range.end);
        if status == "+" {
            rescued.insert(range);
        }
    }
    let end = end.ok_or("it lists no ranges")?;
    Ok((rescued, end))
}

fn range_of(position: &str, size: &str) -> Option<std::ops::Range<u64>> {
    let start = number(position)?;
    Some(start..start.checked_add(number(size)?)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAP: &str =
        "# Mapfile\n0x400  +  1\n0x0 0x200 +\n512 512 - # bad\n02000 0X200 +\n0x800 0x10 +\n";

    #[test]
    fn reads_a_map_however_it_was_saved() {
        let windows = format!("\u{feff}{}", MAP.replace('\n', "\r\n"));
        let little: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = MAP.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for saved in [
            MAP.into(),
            windows.into_bytes(),
            MAP.replace('\n', "\r").into_bytes(),
            little,
            big,
        ] {
            assert_eq!(
                parse(&saved),
                Ok(([0..512, 1024..1536, 2048..2064].into_iter().collect(), 2064))
            );
        }
    }

    #[test]
    fn names_the_line_that_is_wrong() {
        for (more, why) in [
            ("0x810 0x10\n", "line 7 (\"0x810 0x10\") is not a position"),
            ("0x810 0x10 x\n", "line 7"),
            ("0x800 0x20 -\n", "starts before"),
            ("0x810 0xffffffffffffffff -\n", "has a number"),
            ("0x810 1,000 -\n", "has a number"),
        ] {
            assert!(
                parse(format!("{MAP}{more}").as_bytes())
                    .unwrap_err()
                    .contains(why),
                "{more}"
            );
        }
        assert_eq!(
            parse(b"# Mapfile\n0 ? 1\n"),
            Err("it lists no ranges".into())
        );
    }
}
