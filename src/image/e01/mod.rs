//! Expert Witness (E01) evidence files: a disk in checksummed chunks, over one or more segment files.

mod chunks;
mod section;

use super::container::{Opening, Unwrapped};
use super::joined::Joined;
use super::mapped::{LARGEST_DISK, LARGEST_PACKED_BLOCK, Mapped};
use super::marked::Marked;
use super::{GapCause, Image, Source};
use crate::base::{Result, Runs, Span, text};
use chunks::{Chunks, Group, Placed};
use section::{Media, Segment, segment_number};
use std::collections::BTreeMap;

pub const KIND: &str = "e01";

pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let Some(own) = segment_number(file) else { return Ok(None) };
    let segments = gather(own, Segment::read(file), opening)?;
    let media = segments.values().find_map(Segment::media);
    let media = media.ok_or_else(|| opening.damaged(KIND, "no section says how large the disk is"))?;
    if !(512..=LARGEST_PACKED_BLOCK).contains(&media.chunk) || !(1..=LARGEST_DISK).contains(&media.len) {
        return Err(opening.damaged(KIND, &format!("it claims {} bytes in chunks of {}", media.len, media.chunk)));
    }
    let (chunks, adds_up) = index(&segments, &media, opening)?;
    let files = chunks.files.clone();
    let mut image = Mapped::new(chunks, &files, media.len, None).audited(KIND, opening)?;
    if !adds_up {
        opening.problems.push("the e01 file does not have as many chunks as its disk needs".into());
        image = Marked::doubting(&image, "the e01 file's chunks may be out of place");
    }

    let mut facts = segments.values().next().map_or(Vec::new(), Segment::case_details);
    facts.extend((segments.len() > 1).then(|| ("segments", segments.len().to_string())));
    if let Some(last) = segments.values().next_back() {
        let (digests, is_damaged) = last.digests();
        opening.problems.extend(is_damaged.then(|| "the hash that the e01 file stores is damaged".into()));
        facts.extend(digests.iter().map(|digest| (digest.algorithm.stored_name(), digest.hex.clone())));
        let sectors = last.unread_sectors();
        let unread: Runs = sectors.iter().map(|run| run.start * media.sector..run.end * media.sector).collect();
        opening.sealed.get_or_insert((image.clone(), digests));
        if !unread.is_empty() {
            let count = text::counted(sectors.count(), "sector");
            opening.problems.push(format!("{count} could not be read when the disk was acquired"));
            image = Marked::losing(&image, &unread, GapCause::ReadError);
        }
    }
    Ok(Some(Unwrapped { kind: KIND, image, facts }))
}

/// The segments of the set by number, which each states itself. Their names differ only after the last dot.
fn gather(own: u64, named: Segment, opening: &mut Opening) -> Result<BTreeMap<u64, Segment>> {
    let (is_alone, set_id) = (named.ends_with(b"done") && own <= 1, named.media().map(|media| media.set_id));
    let mut segments = BTreeMap::from([(own, named)]);
    for (ending, path) in if is_alone { Vec::new() } else { opening.siblings()? } {
        let is_segment_name = ending.len() == 3 && ending.starts_with(|c| matches!(c, 'e'..='z' | 'E'..='Z'));
        if !is_segment_name || path == opening.path {
            continue;
        }
        let file = opening.open_file(&path)?;
        let Some(number) = segment_number(&file).filter(|number| !segments.contains_key(number)) else { continue };
        let segment = Segment::read(&file);
        if segment.media().zip(set_id.as_ref()).is_some_and(|(media, id)| media.set_id != *id) {
            opening.problems.push(format!("{} belongs to another acquisition", text::escape_path(&path)));
        } else {
            segments.insert(number, segment);
        }
    }
    Ok(segments)
}

/// The chunks, and whether their number and the known losses account for the disk.
fn index(segments: &BTreeMap<u64, Segment>, media: &Media, opening: &mut Opening) -> Result<(Chunks, bool)> {
    let (mut files, mut found, mut expected) = (Joined::default(), Vec::new(), 1);
    let mut absence = GapCause::BadContainer;
    for (&number, segment) in segments {
        if number > expected {
            opening.problems.push(format!("the e01 set lacks {}", text::numbered("segment", &(expected..number))));
            absence = GapCause::MissingSegment;
            found.push(None);
        }
        let place = Span::new(files.len(), segment.file.len());
        files.push(&segment.file, place.len);
        found.extend(chunks::groups(segment, media, opening)?.into_iter().map(|group| Some((group?, place))));
        if segment.sections.iter().any(|section| section.kind.is_empty()) {
            opening.problems.push(format!("segment {number} of the e01 file has a damaged section"));
        }
        if !segment.ends_with(b"next") && !segment.ends_with(b"done") {
            opening.problems.push(format!("segment {number} of the e01 file is cut short"));
            found.push(None);
        }
        expected = number + 1;
    }
    if segments.values().next_back().is_some_and(|last| last.ends_with(b"next")) {
        opening.problems.push(format!("the e01 set lacks segment {expected}, and any after it"));
        absence = GapCause::MissingSegment;
        found.push(None);
    }
    let total = media.len.div_ceil(media.chunk);
    let count: u64 = found.iter().flatten().map(|(group, _)| group.count).sum();
    if count == total {
        found.retain(Option::is_some);
    }
    let adds_up = count == total || count < total && found.iter().any(Option::is_none);
    let groups = place(found, total);
    Ok((Chunks { files: Image::new(files), groups, chunk: media.chunk, len: media.len, absence }, adds_up))
}

/// Chunks do not know their numbers. Those before the first loss count from the start of the disk, those after the
/// last loss from its end, and those between two losses have no known place.
fn place(found: Vec<Option<(Group, Span)>>, total: u64) -> Vec<Placed> {
    let mut stretches = vec![Vec::new()];
    for item in found {
        match (item, stretches.last_mut()) {
            (Some(item), Some(stretch)) => stretch.push(item),
            _ => stretches.push(Vec::new()),
        }
    }
    let count = |stretch: &[(Group, Span)]| stretch.iter().map(|(group, _)| group.count).sum::<u64>();
    let head = stretches.remove(0);
    let tail = stretches.pop().unwrap_or_default();
    let tail_start = total.checked_sub(count(&tail)).filter(|&start| start >= count(&head));
    let mut placed = Vec::new();
    for (mut first_chunk, stretch) in [(0, head)].into_iter().chain(tail_start.map(|start| (start, tail))) {
        for (group, segment) in stretch.into_iter().filter(|(group, _)| group.count > 0) {
            let count = group.count;
            placed.push(Placed { group, first_chunk, segment });
            first_chunk += count;
        }
    }
    placed
}
