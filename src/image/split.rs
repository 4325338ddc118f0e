//! A file that was cut into `NAME.001`, `NAME.002` and so on. Only the names tell of it.

use super::container::{Opening, Unwrapped};
use super::joined::Joined;
use super::{GapCause, Image};
use crate::base::{Result, text};
use std::collections::BTreeMap;

fn number_in(ending: &str) -> Option<u32> {
    ending.parse().ok().filter(|_| ending.len() >= 3 && ending.bytes().all(|byte| byte.is_ascii_digit()))
}

pub fn open(named: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let ending = opening.path.extension().and_then(|ending| ending.to_str()).unwrap_or_default().to_owned();
    let Some(own) = number_in(&ending) else { return Ok(None) };
    let mut paths: Vec<_> = opening
        .siblings()?
        .into_iter()
        .filter_map(|(other, path)| Some((number_in(&other)?, other.len() == ending.len(), path)))
        .collect();
    paths.sort();
    if own > 1 {
        let first = paths.first().filter(|(number, ..)| *number <= 1).map(|(.., path)| text::escape_path(path));
        opening.notes.extend(first.map(|first| format!("this looks like one segment of a set, which {first} opens")));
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
    let cut = cut_segment(&lens, usual);
    let name = |number: u32| text::escape_path(&opening.path.with_extension(format!("{number:0digits$}")));
    let (mut joined, mut expected, mut problems) = (Joined::default(), None::<u32>, Vec::new());
    for (index, (&number, image)) in segments.iter().enumerate() {
        if let Some(first) = expected.filter(|&first| first < number) {
            joined.push_missing(usual.saturating_mul(u64::from(number - first)), GapCause::MissingSegment);
            let which = match number - first {
                1 => format!("segment {} is", name(first)),
                _ => format!("segments {} to {} are", name(first), name(number - 1)),
            };
            problems.push(format!("{which} missing; a segment is taken to hold {usual} bytes"));
        }
        if cut == Some(index) {
            problems.push(format!(
                "segment {} is taken to be cut short, since it has {} bytes and not {usual}; \
                 if it is whole, join the set with cat",
                name(number),
                image.len()
            ));
        }
        joined.push(image, if cut == Some(index) { usual } else { image.len() });
        expected = number.checked_add(1);
    }
    opening.problems.extend(problems);
    Unwrapped { kind: "split", image: Image::new(joined), facts: vec![("segments", lens.len().to_string())] }
}

/// The one segment that is shorter than its like, in a set that was otherwise cut evenly. Joining it as it is would
/// shift every byte after it.
fn cut_segment(lens: &[u64], usual: u64) -> Option<usize> {
    let (&last, inner) = lens.split_last()?;
    // `split -n` spreads the remainder over the segments, or adds it to the last.
    let short: Vec<_> = (0..inner.len()).filter(|&index| inner[index] + 1 < usual).collect();
    let [only] = short[..] else { return None };
    (last <= usual + lens.len() as u64 && (only > 0 || inner.len() > 2)).then_some(only)
}
