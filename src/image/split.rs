//! A file that was cut into `NAME.001`, `NAME.002` and so on, as `split` and imaging tools do.
//!
//! There is no specification and no header. Only the names tell of a set, so files whose content
//! shows them to be whole containers are not joined. A segment that is missing or short would shift
//! every byte after it, so it is padded with a gap to the length of the others.

use super::container::Suspicion;
use super::file::FileSource;
use super::joined::Joined;
use super::opening::{Opening, Unwrapped};
use super::{GapCause, Image, vm};
use crate::base::{Result, text};
use std::collections::BTreeMap;
use std::path::PathBuf;

pub const KIND: &str = "split";
/// How the files start that are a disk, or an E01 segment, in themselves: qcow2, VMDK, VHDX,
/// VHD, E01 and Android's sparse images.
const SIGNATURES: [&[u8]; 6] = [
    b"QFI\xfb",
    b"KDMV",
    b"vhdxfile",
    b"conectix",
    b"EVF\t\r\n\xff\0",
    super::android::SIGNATURE,
];

fn has_own_header(file: &Image) -> bool {
    let start = file.read_or_zeros(0, 8);
    SIGNATURES
        .iter()
        .any(|signature| start.starts_with(signature))
        || vm::vdi::is_vdi(file)
}

/// A file whose name ends in a number, and is otherwise that of the file being opened.
struct NumberedFile {
    number: u32,
    /// Whether the number has as many digits as that of the file being opened.
    is_as_wide: bool,
    path: PathBuf,
}

/// The number in an ending of three digits or more.
fn number_in(ending: &str) -> Option<u32> {
    if ending.len() < 3 || !ending.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    ending.parse().ok()
}

/// In ascending order. The file being opened is among them.
fn numbered_files(digits: usize, opening: &Opening) -> Result<Vec<NumberedFile>> {
    let mut files = Vec::new();
    for (ending, path) in opening.siblings()? {
        if let Some(number) = number_in(&ending) {
            files.push(NumberedFile {
                number,
                is_as_wide: ending.len() == digits,
                path,
            });
        }
    }
    // The siblings come sorted by name, which decides between equals.
    files.sort_by_key(|file| (file.number, file.is_as_wide));
    Ok(files)
}

/// Whether a container with the number `own` was cut up: it comes first, and the next file has no
/// header of its own.
fn is_continued(own: u32, files: &[NumberedFile]) -> bool {
    let first_other = files
        .iter()
        .find(|file| file.number != own && file.is_as_wide);
    let Some(next) = first_other.filter(|file| file.number > own) else {
        return false;
    };
    FileSource::open(&next.path).is_ok_and(|source| !has_own_header(&Image::new(source)))
}

/// Joins the set that `named` starts. Sets are numbered from 0 or from 1.
pub fn open(named: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let ending = opening
        .path
        .extension()
        .and_then(|ending| ending.to_str())
        .unwrap_or_default();
    let digits = ending.len();
    let Some(own) = number_in(ending) else {
        return Ok(None);
    };
    if vm::vmdk::is_descriptor(named) {
        return Ok(None);
    }
    let files = numbered_files(digits, opening)?;
    if has_own_header(named) && !is_continued(own, &files) {
        return Ok(None);
    }
    if own > 1 {
        if let Some(first) = files.first().filter(|file| file.number <= 1) {
            let first = text::escape_path(&first.path);
            let note = format!("this looks like one segment of a set, which {first} opens");
            opening.notes.push(note);
        }
        return Ok(None);
    }
    let mut segments = BTreeMap::from([(own, named.clone())]);
    for file in files {
        // After .999 comes .1000, but NAME.2024 is something else.
        let follows = file.number >= 1000 && segments.contains_key(&(file.number - 1));
        if file.number != own && (file.is_as_wide || follows) {
            segments.insert(file.number, opening.open_file(&file.path)?);
        }
    }
    Ok((segments.len() > 1).then(|| join(&segments, digits, opening)))
}

/// Joins two or more segments, with gaps for those that are missing or cut short.
fn join(segments: &BTreeMap<u32, Image>, digits: usize, opening: &mut Opening) -> Unwrapped {
    let lens: Vec<_> = segments.values().map(Image::len).collect();
    let usual = lens[..lens.len() - 1].iter().copied().max().unwrap_or(0);
    let cut = cut_segments(&lens, usual);
    let is_even = cut.is_some();
    let cut = cut.unwrap_or_default();
    let name = |number: u32| {
        let path = opening.path.with_extension(format!("{number:0digits$}"));
        text::escape_path(&path)
    };
    let mut joined = Joined::default();
    let mut expected: Option<u32> = None;
    let mut problems = Vec::new();
    for (index, (&number, image)) in segments.iter().enumerate() {
        if let Some(first) = expected.filter(|&first| first < number) {
            joined.push_missing(
                usual.saturating_mul(u64::from(number - first)),
                GapCause::MissingSegment,
            );
            let which = match number - first {
                1 => format!("segment {} is", name(first)),
                _ => format!("segments {} to {} are", name(first), name(number - 1)),
            };
            problems.push(format!(
                "{which} missing; a segment is taken to hold {usual} bytes"
            ));
        }
        if cut.contains(&index) {
            problems.push(format!(
                "segment {} is taken to be cut short, since it has {} bytes and not {usual}; \
                 if it is whole, join the set with cat",
                name(number),
                image.len()
            ));
            joined.push(image, usual);
        } else {
            joined.push(image, image.len());
        }
        expected = number.checked_add(1);
    }
    let mut image = Image::new(joined);
    let lacks_some = !problems.is_empty();
    opening.problems.extend(problems);
    if lacks_some && !is_even {
        let problem = "the segments differ in length, so nothing tells how long a missing one is";
        image = opening.distrust(
            &image,
            problem,
            "the segments after a missing one may be out of place",
        );
    }
    let suspicion = (!is_even).then_some(Suspicion::UnevenSegments);
    Unwrapped {
        suspicion,
        ..Unwrapped::new(KIND, image, vec![("segments", lens.len().to_string())])
    }
}

/// The indexes of the segments that have lost their ends, given the `usual` length.
///
/// In an even set only the last segment is shorter than usual, so a few other short ones are taken
/// to be cut. `None` if the set does not seem to have been split evenly.
fn cut_segments(lens: &[u64], usual: u64) -> Option<Vec<usize>> {
    let (&last, inner) = lens.split_last()?;
    // `split -n` spreads the remainder over the segments, or adds it to the last.
    let short: Vec<_> = (0..inner.len())
        .filter(|&index| inner[index] + 1 < usual)
        .collect();
    let are_exceptions = match short[..] {
        [] => true,
        [only] => only > 0 || inner.len() > 2,
        _ => short.len() * 2 < inner.len(),
    };
    (are_exceptions && last <= usual + lens.len() as u64).then_some(short)
}
