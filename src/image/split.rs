//! A file that was cut into `NAME.001`, `NAME.002` and so on. Only the names tell of it, so
//! files whose content shows them to be whole containers are not joined.

use super::container::{Opening, Suspicion, Unwrapped};
use super::file::FileSource;
use super::joined::Joined;
use super::{GapCause, Image, vm};
use crate::base::{Result, text};
use std::collections::BTreeMap;

pub const KIND: &str = "split";
/// How the files start that are a disk, or an E01 segment, in themselves.
const SIGNATURES: [&[u8]; 5] = [
    b"QFI\xfb",
    b"KDMV",
    b"vhdxfile",
    b"conectix",
    b"EVF\t\r\n\xff\0",
];

fn has_own_header(file: &Image) -> bool {
    let start = file.read_or_zeros(0, 8);
    SIGNATURES
        .iter()
        .any(|signature| start.starts_with(signature))
}

fn number_in(ending: &str) -> Option<u32> {
    ending
        .parse()
        .ok()
        .filter(|_| ending.len() >= 3 && ending.bytes().all(|byte| byte.is_ascii_digit()))
}

pub fn open(named: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let ending = opening
        .path
        .extension()
        .and_then(|ending| ending.to_str())
        .unwrap_or_default()
        .to_owned();
    let Some(own) = number_in(&ending) else {
        return Ok(None);
    };
    if vm::vmdk::is_descriptor(named) {
        return Ok(None);
    }
    let mut paths: Vec<_> = opening
        .siblings()?
        .into_iter()
        .filter_map(|(other, path)| Some((number_in(&other)?, other.len() == ending.len(), path)))
        .collect();
    paths.sort();
    if has_own_header(named) {
        // It can only be the first segment of a container that was cut up, and the next has no header then.
        let first_other = paths
            .iter()
            .find(|(number, is_as_wide, _)| *number != own && *is_as_wide);
        let next = first_other
            .filter(|(number, ..)| *number > own)
            .and_then(|(.., path)| FileSource::open(path).ok());
        if next.is_none_or(|next| has_own_header(&Image::new(next))) {
            return Ok(None);
        }
    }
    if own > 1 {
        let first = paths
            .first()
            .filter(|(number, ..)| *number <= 1)
            .map(|(.., path)| text::escape_path(path));
        opening.notes.extend(
            first.map(|first| format!("this looks like one segment of a set, which {first} opens")),
        );
        return Ok(None);
    }
    let mut segments = BTreeMap::from([(own, named.clone())]);
    for (number, is_as_wide, path) in paths {
        // After .999 comes .1000, but NAME.2024 is something else.
        let follows = number >= 1000 && segments.contains_key(&(number - 1));
        if number != own && (is_as_wide || follows) {
            segments.insert(number, opening.open_file(&path)?);
        }
    }
    Ok((segments.len() > 1).then(|| join(&segments, ending.len(), opening)))
}

fn join(segments: &BTreeMap<u32, Image>, digits: usize, opening: &mut Opening) -> Unwrapped {
    let lens: Vec<_> = segments.values().map(Image::len).collect();
    let usual = lens[..lens.len() - 1].iter().copied().max().unwrap_or(0);
    let cut = cut_segments(&lens, usual);
    let is_even = cut.is_some();
    let cut = cut.unwrap_or_default();
    let name =
        |number: u32| text::escape_path(&opening.path.with_extension(format!("{number:0digits$}")));
    let (mut joined, mut expected, mut problems) = (Joined::default(), None::<u32>, Vec::new());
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
        }
        joined.push(
            image,
            if cut.contains(&index) {
                usual
            } else {
                image.len()
            },
        );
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

/// The segments that are shorter than their like. Joining one as it is would shift every byte after it.
/// `None` if the set does not seem to have been cut evenly.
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
