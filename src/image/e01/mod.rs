//! Expert Witness (E01) evidence files: a disk in checksummed chunks, over one or more segment files.

mod chunks;
mod section;
mod set;
mod unread;

use super::container::{Opening, Unwrapped};
use super::joined::Joined;
use super::mapped::{LARGEST_DISK, LARGEST_PACKED_BLOCK, Mapped};
use super::marked::Marked;
use super::{GapCause, Image, Source};
use crate::base::{Error, ErrorKind, Result, Runs, Span, text};
use chunks::{Chunks, Group, Placed};
use section::{Media, Segment, segment_number};
use std::collections::BTreeMap;
use unread::Unread;

pub const KIND: &str = "e01";

pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let Some(own) = segment_number(file) else {
        return Ok(None);
    };
    let set::Set {
        segments,
        contested,
    } = set::gather(own, Segment::read(file), opening)?;
    let media = media_of(&segments, opening)?;
    let (chunks, adds_up) = index(&segments, &media, opening)?;
    let files = chunks.files.clone();
    let len = chunks.len;
    let mut image = Mapped::new(chunks, &files, len, None).audited(KIND, opening)?;
    if !adds_up {
        let problem = "the e01 file does not have as many chunks as its disk needs";
        image = opening.distrust(&image, problem, "the e01 file's chunks may be out of place");
    }
    if let Some(number) = contested {
        let problem = format!("two different files claim to be segment {number} of the e01 set");
        image = opening.distrust(
            &image,
            problem,
            "a segment of the e01 set may be the wrong one",
        );
    }

    let mut facts = segments
        .values()
        .next()
        .map_or(Vec::new(), Segment::case_details);
    facts.extend((segments.len() > 1).then(|| ("segments", segments.len().to_string())));
    facts.extend((media.sector != 512).then(|| ("sector size", media.sector.to_string())));
    if let Some(last) = segments.values().next_back() {
        let (digests, is_damaged) = last.digests();
        // The hash is no part of the disk, and each chunk has a checksum of its own.
        opening
            .problems
            .extend(is_damaged.then(|| "the hash that the e01 file stores is damaged".into()));
        facts.extend(
            digests
                .iter()
                .map(|digest| (digest.algorithm.stored_name(), digest.hex.clone())),
        );
        opening.sealed.get_or_insert((image.clone(), digests));
    }
    let image = without_unread(image, &segments, &media, opening);
    Ok(Some(Unwrapped {
        sector_size: Some(media.sector),
        ..Unwrapped::new(KIND, image, facts)
    }))
}

fn media_of(segments: &BTreeMap<u64, Segment>, opening: &Opening) -> Result<Media> {
    let media = segments
        .values()
        .filter_map(Segment::media)
        .min_by_key(|media| media.len == 0);
    let media =
        media.ok_or_else(|| opening.damaged(KIND, "no section says how large the disk is"))?;
    if media.chunk < 512 || media.len > LARGEST_DISK {
        return Err(opening.damaged(
            KIND,
            &format!("it claims {} bytes in chunks of {}", media.len, media.chunk),
        ));
    }
    if media.chunk > LARGEST_PACKED_BLOCK {
        let chunk = text::size(media.chunk);
        let limit = text::size(LARGEST_PACKED_BLOCK);
        let message = format!(
            "{} has chunks of {chunk}, and the limit is {limit}",
            opening.name()
        );
        return Err(Error::new(ErrorKind::Limit, message)
            .advise("Export it as a raw image with ewfexport."));
    }
    Ok(media)
}

/// Makes gaps of the sectors that were filled in when the disk was acquired.
fn without_unread(
    mut image: Image,
    segments: &BTreeMap<u64, Segment>,
    media: &Media,
    opening: &mut Opening,
) -> Image {
    let mut unread = Unread::default();
    segments.values().for_each(|segment| unread.add(segment));
    // The list comes before the hashes. Where chunks are missing too, the writer may never have got to it.
    let has_end = |segment: &Segment| segment.closes_set() || segment.has(b"error2");
    if !segments.values().any(has_end) {
        if media.len > 0 && image.known_gaps().is_empty() {
            unread.flaw.get_or_insert("is cut off, if there was one");
        } else {
            opening.notes.push(
                "the e01 set lacks its end, where any sectors that could not be read are listed"
                    .into(),
            );
        }
    }
    if !unread.sectors.is_empty() {
        let count = text::counted(unread.sectors.count(), "sector");
        opening.problems.push(format!(
            "{count} could not be read when the disk was acquired"
        ));
        let bytes: Runs = unread
            .sectors
            .iter()
            .map(|run| run.start * media.sector..run.end * media.sector)
            .collect();
        image = Marked::losing(&image, &bytes, GapCause::ReadError);
        if image.len() / media.sector > 1 << 32 {
            unread
                .flaw
                .get_or_insert("has numbers too short for a disk of this size");
        }
    }
    if unread.has_damaged_header {
        opening
            .problems
            .push("the e01 file's list of unread sectors has a damaged header".into());
    }
    let Some(flaw) = unread.flaw else {
        return image;
    };
    let problem = format!("the e01 file's list of unread sectors {flaw}");
    opening.distrust(
        &image,
        problem,
        "the e01 file does not tell which sectors could not be acquired",
    )
}

/// The chunks, and whether their number and the known losses account for the disk.
fn index(
    segments: &BTreeMap<u64, Segment>,
    media: &Media,
    opening: &mut Opening,
) -> Result<(Chunks, bool)> {
    let (mut files, mut found, mut expected) = (Joined::default(), Vec::new(), 1);
    let mut absence = GapCause::BadContainer;
    for (&number, segment) in segments {
        if number > expected {
            opening.problems.push(format!(
                "the e01 set lacks {}",
                text::numbered("segment", &(expected..number))
            ));
            absence = GapCause::MissingSegment;
            found.push(None);
        }
        let place = Span::new(files.len(), segment.file.len());
        files.push(&segment.file, place.len);
        found.extend(
            chunks::groups(segment, media, opening)?
                .into_iter()
                .map(|group| Some((group?, place))),
        );
        if segment
            .sections
            .iter()
            .any(|section| section.kind.is_empty())
        {
            opening.problems.push(format!(
                "segment {number} of the e01 file has a damaged section"
            ));
        }
        if !segment.ends_with(b"next") && !segment.ends_with(b"done") {
            let how = if segment.is_interrupted {
                ", where the acquisition was interrupted"
            } else {
                ""
            };
            opening.problems.push(format!(
                "segment {number} of the e01 file is cut short{how}"
            ));
            found.push(None);
        }
        expected = number + 1;
    }
    if segments
        .values()
        .next_back()
        .is_some_and(|last| last.ends_with(b"next"))
    {
        opening.problems.push(format!(
            "the e01 set lacks segment {expected}, and any after it"
        ));
        absence = GapCause::MissingSegment;
        found.push(None);
    }
    let files = Image::new(files);
    if media.len == 0 {
        return Ok((index_unsized(found, files, media, opening)?, true));
    }
    let total = media.len.div_ceil(media.chunk);
    let count: u64 = found.iter().flatten().map(|(group, _)| group.count).sum();
    if count == total {
        found.retain(Option::is_some);
    }
    let adds_up = count == total || count < total && found.iter().any(Option::is_none);
    let groups = place(found, total);
    report_unplaced(count, &groups, media, opening);
    Ok((
        Chunks {
            files,
            groups,
            chunk: media.chunk,
            len: media.len,
            absence,
        },
        adds_up,
    ))
}

/// An acquisition from a stream writes the disk's size last. Without it, the disk ends at the first loss.
fn index_unsized(
    mut found: Vec<Option<(Group, Span)>>,
    files: Image,
    media: &Media,
    opening: &mut Opening,
) -> Result<Chunks> {
    let count = found.iter().flatten().map(|(group, _)| group.count).sum();
    found.truncate(
        found
            .iter()
            .position(Option::is_none)
            .unwrap_or(found.len()),
    );
    let total: u64 = found.iter().flatten().map(|(group, _)| group.count).sum();
    let len = total.saturating_mul(media.chunk);
    if !(1..=LARGEST_DISK).contains(&len) {
        return Err(opening.damaged(
            KIND,
            "it does not state the disk's size, and the first chunks are not there",
        ));
    }
    let groups = place(found, total);
    report_unplaced(count, &groups, media, opening);
    let mut chunks = Chunks {
        files,
        groups,
        chunk: media.chunk,
        len,
        absence: GapCause::BadContainer,
    };
    let last = len - media.chunk;
    chunks.len = last + chunks.len_of_chunk(last).unwrap_or(media.chunk);
    let held = text::size(chunks.len);
    opening.problems.push(format!(
        "the acquisition ended before it wrote the disk's size; it holds the first {held}"
    ));
    Ok(chunks)
}

/// Says how much of the `count` chunks that were found is not among the `placed`.
fn report_unplaced(count: u64, placed: &[Placed], media: &Media, opening: &mut Opening) {
    let unplaced = count - placed.iter().map(|placed| placed.group.count).sum::<u64>();
    if unplaced > 0 {
        let amount = text::size(unplaced.saturating_mul(media.chunk));
        opening.problems.push(format!(
            "{amount} of the e01 file's chunks have no known place on the disk"
        ));
    }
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
    let count =
        |stretch: &[(Group, Span)]| stretch.iter().map(|(group, _)| group.count).sum::<u64>();
    let head = stretches.remove(0);
    let tail = stretches.pop().unwrap_or_default();
    let tail_start = total
        .checked_sub(count(&tail))
        .filter(|&start| start >= count(&head));
    let mut placed = Vec::new();
    for (mut first_chunk, stretch) in [(0, head)]
        .into_iter()
        .chain(tail_start.map(|start| (start, tail)))
    {
        for (group, segment) in stretch.into_iter().filter(|(group, _)| group.count > 0) {
            let count = group.count;
            placed.push(Placed {
                group,
                first_chunk,
                segment,
            });
            first_chunk += count;
        }
    }
    placed
}
