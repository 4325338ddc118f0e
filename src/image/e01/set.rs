//! Finds the segments of a set. Each states its own number and most describe the disk, so content decides, and a
//! name only chooses between files that fit equally well.

use super::section::{Media, Segment, segment_number};
use crate::base::{Result, text};
use crate::image::container::Opening;
use crate::image::{FileSource, Image};
use std::collections::BTreeMap;
use std::path::PathBuf;

/// The first letters of the endings in the two series of names, `E01` and `s01`.
const SERIES: [u8; 2] = *b"es";
/// How much of two files that claim one number is compared.
const COMPARED: usize = 1 << 20;

pub struct Set {
    /// By number.
    pub segments: BTreeMap<u64, Segment>,
    /// A number that two different files claim, where neither content nor name tells which is right.
    pub contested: Option<u64>,
}

/// How well a file's name suits the number that it states, the best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Naming {
    Usual,
    OtherCase,
    Unusual,
    OtherSeries,
}

struct Candidate {
    path: PathBuf,
    number: u64,
    naming: Naming,
    segment: Segment,
}

/// The number that an ending stands for in a series. After `E99` come `EAA` to `EZZ`, then `FAA`, and so on.
fn number_by_name(ending: &str, series: u8) -> Option<u64> {
    match *ending.to_ascii_lowercase().as_bytes() {
        [first, tens @ b'0'..=b'9', ones @ b'0'..=b'9'] if first == series => {
            Some(u64::from((tens - b'0') * 10 + (ones - b'0')))
        }
        [first, second @ b'a'..=b'z', third @ b'a'..=b'z'] if (series..=b'z').contains(&first) => {
            let digits = [first - series, second - b'a', third - b'a'];
            Some(
                100 + digits
                    .iter()
                    .fold(0, |number, &digit| number * 26 + u64::from(digit)),
            )
        }
        _ => None,
    }
}

/// The names that go with the file that the user named.
struct Names {
    series: u8,
    is_upper_case: bool,
}

impl Names {
    fn like(ending: &str, number: u64) -> Self {
        let series = SERIES
            .into_iter()
            .find(|&series| number_by_name(ending, series) == Some(number));
        Self {
            series: series.unwrap_or(SERIES[0]),
            is_upper_case: ending.starts_with(char::is_uppercase),
        }
    }

    fn judge(&self, ending: &str, number: u64) -> Naming {
        let is_in = |series: u8| number_by_name(ending, series) == Some(number);
        match is_in(self.series) {
            true if ending.starts_with(char::is_uppercase) == self.is_upper_case => Naming::Usual,
            true => Naming::OtherCase,
            false if SERIES.into_iter().any(is_in) => Naming::OtherSeries,
            false => Naming::Unusual,
        }
    }
}

/// No checksum covers the number in a file's header, so it yields where both the name and the sections say "first".
fn likely_number(stated: u64, ending: &str, segment: &Segment) -> u64 {
    let is_named_first = SERIES
        .into_iter()
        .any(|series| number_by_name(ending, series) == Some(1));
    if is_named_first && (segment.has(b"volume") || segment.has(b"disk")) {
        1
    } else {
        stated
    }
}

fn are_alike(one: &Image, other: &Image) -> bool {
    one.len() == other.len() && one.read_or_zeros(0, COMPARED) == other.read_or_zeros(0, COMPARED)
}

impl Candidate {
    /// Whether it can be of the acquisition that `media` describes.
    fn fits(&self, media: Option<&Media>) -> bool {
        match (self.segment.media(), media) {
            (Some(own), Some(media)) => own.agrees_with(media),
            // Only the oldest form, which has no set id, describes the disk in its first segment alone.
            (None, Some(media)) if self.naming == Naming::Unusual => media.set_id.is_empty(),
            _ => self.naming != Naming::OtherSeries,
        }
    }
}

/// The set that `named` belongs to. Its files differ in name only after the last dot.
pub fn gather(stated_number: u64, named: Segment, opening: &mut Opening) -> Result<Set> {
    let ending = opening
        .path
        .extension()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned();
    let own = likely_number(stated_number, &ending, &named);
    let is_alone = named.ends_with(b"done") && own <= 1;
    let mut media = named.media();
    let mut set = Set {
        segments: BTreeMap::from([(own, named)]),
        contested: None,
    };
    if is_alone {
        return Ok(set);
    }
    let names = Names::like(&ending, own);
    let mut namings = BTreeMap::from([(own, names.judge(&ending, own))]);
    // Why the file that is named like a segment is not used. It matters only if no other file has that number.
    let mut refusals = BTreeMap::new();
    let mut paths = BTreeMap::new();
    for candidate in candidates(&names, &mut refusals, opening)? {
        let number = candidate.number;
        if !candidate.fits(media.as_ref()) {
            if candidate.naming == Naming::Usual {
                let shown = text::escape_path(&candidate.path);
                refusals.insert(number, format!("{shown} belongs to another acquisition"));
            }
        } else if let Some(chosen) = set.segments.get(&number) {
            if namings[&number] >= candidate.naming.min(Naming::Unusual)
                && !are_alike(&chosen.file, &candidate.segment.file)
            {
                set.contested = Some(number);
            }
        } else {
            media = media
                .into_iter()
                .chain(candidate.segment.media())
                .min_by_key(|media| media.len == 0);
            namings.insert(number, candidate.naming);
            paths.insert(number, candidate.path);
            set.segments.insert(number, candidate.segment);
        }
    }
    // What follows the segment that ends the set is left from an earlier, longer one.
    let ending_segment = set
        .segments
        .range(own..)
        .find(|(_, segment)| segment.ends_with(b"done"));
    let last = ending_segment.map_or(u64::MAX, |(&number, _)| number);
    set.segments.retain(|&number, _| number <= last);
    set.contested.take_if(|number| *number > last);
    for (number, path) in paths.range(..=last) {
        opening.count_file(path, &set.segments[number].file);
        if namings[number] >= Naming::Unusual {
            opening.notes.push(format!(
                "{} is taken as segment {number}, as it states",
                text::escape_path(path)
            ));
        }
    }
    let highest = set
        .segments
        .keys()
        .next_back()
        .map_or(own, |&number| number);
    refusals
        .retain(|number, _| *number <= last.min(highest + 1) && !set.segments.contains_key(number));
    opening.problems.extend(refusals.into_values());
    Ok(set)
}

/// The evidence files that are named like the one being opened, those with the most usual names first.
fn candidates(
    names: &Names,
    refusals: &mut BTreeMap<u64, String>,
    opening: &Opening,
) -> Result<Vec<Candidate>> {
    let mut candidates = Vec::new();
    for (ending, path) in opening.siblings()? {
        if path == opening.path {
            continue;
        }
        let file = match FileSource::open(&path) {
            Ok(source) => Image::new(source),
            Err(error) => {
                refusals.extend(
                    number_by_name(&ending, names.series).map(|number| (number, error.to_string())),
                );
                continue;
            }
        };
        let Some(stated) = segment_number(&file) else {
            continue;
        };
        let segment = Segment::read(&file);
        let number = likely_number(stated, &ending, &segment);
        candidates.push(Candidate {
            path,
            number,
            naming: names.judge(&ending, number),
            segment,
        });
    }
    candidates.sort_by_key(|candidate| (candidate.naming, candidate.number));
    Ok(candidates)
}
