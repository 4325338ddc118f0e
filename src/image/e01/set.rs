//! Finds the segments of a set.
//!
//! Each segment states its own number, and most describe the disk. So content decides what belongs
//! to the set, and a name only chooses between files that fit equally well. The usual names are in
//! the EWF specification, "Segment file extensions".

use super::metadata::Media;
use super::section::{Segment, segment_number};
use crate::base::{Result, text};
use crate::image::opening::Opening;
use crate::image::{FileSource, Image};
use std::collections::BTreeMap;
use std::path::PathBuf;

/// The first letters of the endings in the two series of names, `E01` and `s01`.
const SERIES: [u8; 2] = *b"es";
/// How much of two files that claim one number is compared.
const COMPARED: usize = 1 << 20;

/// Segments by their numbers, which start at 1.
pub type Segments = BTreeMap<u64, Segment>;

/// The segments that were found for a set. Some may be missing.
pub struct SegmentSet {
    pub segments: Segments,
    /// A number that two different files claim, where neither content nor name tells which is
    /// right.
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

/// An evidence file beside the one that the user named.
struct Candidate {
    path: PathBuf,
    number: u64,
    naming: Naming,
    segment: Segment,
}

/// The number that an ending stands for in a series. After `E99` come `EAA` to `EZZ`, then `FAA`,
/// and so on.
fn number_by_name(ending: &str, series: u8) -> Option<u64> {
    match *ending.to_ascii_lowercase().as_bytes() {
        [first, tens @ b'0'..=b'9', ones @ b'0'..=b'9'] if first == series => {
            Some(u64::from((tens - b'0') * 10 + (ones - b'0')))
        }
        [first, second @ b'a'..=b'z', third @ b'a'..=b'z'] if (series..=b'z').contains(&first) => {
            let high = u64::from(first - series);
            let middle = u64::from(second - b'a');
            let low = u64::from(third - b'a');
            Some(100 + (high * 26 + middle) * 26 + low)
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

    /// How well `ending` suits a segment with this number.
    fn judge(&self, ending: &str, number: u64) -> Naming {
        let is_in = |series: u8| number_by_name(ending, series) == Some(number);
        let has_same_case = ending.starts_with(char::is_uppercase) == self.is_upper_case;
        if is_in(self.series) && has_same_case {
            Naming::Usual
        } else if is_in(self.series) {
            Naming::OtherCase
        } else if SERIES.into_iter().any(is_in) {
            Naming::OtherSeries
        } else {
            Naming::Unusual
        }
    }
}

/// No checksum covers the number in a file's header, so it yields where both the name and the
/// sections say "first".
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

/// Whether two files seem to be copies of each other.
fn are_alike(one: &Image, other: &Image) -> bool {
    one.len() == other.len() && one.read_or_zeros(0, COMPARED) == other.read_or_zeros(0, COMPARED)
}

impl SegmentSet {
    /// Drops what follows the first segment from `own` that ends the set, since that is left from
    /// an earlier, longer one. Returns that segment's number, or `u64::MAX` if there is none.
    fn drop_after_end(&mut self, own: u64) -> u64 {
        let mut from_own = self.segments.range(own..);
        let Some((&last, _)) = from_own.find(|(_, segment)| segment.ends_with(b"done")) else {
            return u64::MAX;
        };
        self.segments.retain(|&number, _| number <= last);
        self.contested = self.contested.filter(|&number| number <= last);
        last
    }
}

impl Candidate {
    /// Whether it can be of the acquisition that `media` describes.
    fn fits(&self, media: Option<&Media>) -> bool {
        match (self.segment.media(), media) {
            (Some(own), Some(media)) => own.agrees_with(media),
            // Only the oldest form, which has no set id, describes the disk in its first segment
            // alone.
            (None, Some(media)) if self.naming == Naming::Unusual => media.set_id.is_empty(),
            _ => self.naming != Naming::OtherSeries,
        }
    }
}

/// The set that `named` belongs to. Its files differ in name only after the last dot.
pub fn gather(stated_number: u64, named: Segment, opening: &mut Opening) -> Result<SegmentSet> {
    let ending = opening
        .path
        .extension()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned();
    let own = likely_number(stated_number, &ending, &named);
    let is_alone = named.ends_with(b"done") && own <= 1;
    let mut media = named.media();
    let mut set = SegmentSet {
        segments: BTreeMap::from([(own, named)]),
        contested: None,
    };
    if is_alone {
        return Ok(set);
    }
    let names = Names::like(&ending, own);
    let mut namings = BTreeMap::from([(own, names.judge(&ending, own))]);
    // Why the file that is named like a segment is not used. It matters only if no other file has
    // that number.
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
            // A usual name, in either case, wins over a worse one. Two unusual names are a tie.
            let wins_by_name = namings[&number] < candidate.naming.min(Naming::Unusual);
            if !wins_by_name && !are_alike(&chosen.file, &candidate.segment.file) {
                set.contested = Some(number);
            }
        } else {
            media = Media::best_of(media.into_iter().chain(candidate.segment.media()));
            namings.insert(number, candidate.naming);
            paths.insert(number, candidate.path);
            set.segments.insert(number, candidate.segment);
        }
    }
    let last = set.drop_after_end(own);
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

/// The evidence files that are named like the one being opened, those with the most usual names
/// first.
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
                if let Some(number) = number_by_name(&ending, names.series) {
                    refusals.insert(number, error.to_string());
                }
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
