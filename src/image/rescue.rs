//! The map file of GNU ddrescue, which says what parts of a copy were really read.

use super::container::{Opening, Unwrapped};
use super::marked::Marked;
use super::{GapCause, Image};
use crate::base::{Error, ErrorKind, Result, Runs, text};
use std::io::Read;
use std::path::Path;

pub const KIND: &str = "ddrescue";
const LONGEST_MAP: u64 = 64 << 20;
const QUOTED_CHARACTERS: usize = 40;

pub fn apply(map: &Path, image: &Image, opening: &mut Opening) -> Result<Unwrapped> {
    let (mut bytes, name) = (Vec::new(), text::escape_path(map));
    std::fs::File::open(map)
        .and_then(|file| file.take(LONGEST_MAP + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::io("read the map", map, cause).advise("Give --map the file that ddrescue wrote."))?;
    let parsed = match bytes.len() as u64 {
        ..=LONGEST_MAP => rescued(&decode(&bytes)),
        _ => Err(format!("it has over {}", text::size(LONGEST_MAP))),
    };
    let rescued = parsed.map_err(|why| {
        Error::new(ErrorKind::Invalid, format!("{name} is not a ddrescue map: {why}"))
            .advise("A line of one has a position, a size and one of + - / * ?, as in `0x00000000 0x00010000 +`.")
    })?;
    if let Some(last) = rescued.last().filter(|&last| last >= image.len()) {
        let len = image.len();
        opening.problems.push(format!("the map has bytes up to {last:#x} as rescued, and the image ends at {len:#x}"));
    }
    let lost = Runs::of(0..image.len()).without(&rescued);
    let amount = format!("{} in {}", text::size(lost.count()), text::counted(lost.iter().count() as u64, "range"));
    if !lost.is_empty() {
        opening.problems.push(format!("ddrescue did not rescue {amount}"));
    }
    let facts = vec![("map", name), ("not rescued", amount)];
    Ok(Unwrapped { kind: KIND, image: Marked::losing(image, &lost, GapCause::NotRescued), facts })
}

/// A map that went through a Windows editor or shell may have a byte-order mark, or be UTF-16.
fn decode(bytes: &[u8]) -> String {
    let wide = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect::<Vec<_>>())
    };
    match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => wide(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => wide(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    }
}

/// As in C, which is how ddrescue reads them.
fn number(word: &str) -> Option<u64> {
    match word.as_bytes() {
        [b'0', b'x' | b'X', ..] => u64::from_str_radix(&word[2..], 16).ok(),
        [b'0', _, ..] => u64::from_str_radix(word, 8).ok(),
        _ => word.parse().ok(),
    }
}

/// The bytes that were rescued, or a clause that says what is wrong. What the map leaves out was not rescued.
fn rescued(map: &str) -> std::result::Result<Runs, String> {
    let (mut rescued, mut end) = (Runs::default(), None);
    let lines = map.lines().flat_map(|line| line.split('\r')).map(|line| line.trim_matches(['\u{feff}', '\u{1a}']));
    for (line, line_number) in lines.zip(1..) {
        let wrong = |what: &str| {
            let start: String = line.trim().chars().take(QUOTED_CHARACTERS).collect();
            format!("line {line_number} (\"{}\") {what}", text::escape(start.as_bytes()))
        };
        let words: Vec<_> = line.split('#').next().unwrap_or_default().split_whitespace().take(4).collect();
        let (position, size, status) = match words[..] {
            [] => continue,
            // Before the ranges, one line says where ddrescue was and what it was doing.
            [_, "?" | "*" | "/" | "-" | "+" | "F" | "G", ..] if end.is_none() => continue,
            [position, size, status @ ("?" | "*" | "/" | "-" | "+")] => (position, size, status),
            _ => return Err(wrong("is not a position, a size and a status")),
        };
        let range = number(position).zip(number(size)).and_then(|(start, len)| Some(start..start.checked_add(len)?));
        let range = range.ok_or_else(|| wrong("has a number that cannot be read"))?;
        if end.replace(range.end).is_some_and(|end| range.start < end) {
            return Err(wrong("starts before the line above it ends"));
        }
        if status == "+" {
            rescued.insert(range);
        }
    }
    end.map(|_| rescued).ok_or_else(|| "it lists no ranges".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAP: &str = "# Mapfile\n0x400  +  1\n0x0 0x200 +\n512 512 - # bad\n02000 0X200 +\n0x800 0x10 +\n";

    #[test]
    fn reads_a_map_however_it_was_saved() {
        let windows = format!("\u{feff}{}", MAP.replace('\n', "\r\n"));
        let little: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = MAP.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for saved in [MAP.into(), windows.into_bytes(), MAP.replace('\n', "\r").into_bytes(), little, big] {
            assert_eq!(rescued(&decode(&saved)), Ok([0..512, 1024..1536, 2048..2064].into_iter().collect()));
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
            assert!(rescued(&format!("{MAP}{more}")).unwrap_err().contains(why), "{more}");
        }
        assert_eq!(rescued("# Mapfile\n0 ? 1\n"), Err("it lists no ranges".into()));
    }
}
