//! Works out where on the disk the chunks of a set belong.
//!
//! Chunks do not know their numbers: they simply follow each other through the segments. So after a
//! missing segment or a damaged stretch, counting from the start no longer works. But the disk's
//! size is known. The chunks before the first loss count from the start of the disk, and those
//! after the last loss count back from its end. Those between two losses have no known place, and
//! are left out.

use super::KIND;
use super::chunks::{self, ChunkGroup, Chunks, PlacedGroup};
use super::metadata::Media;
use super::set::Segments;
use crate::base::{Result, Span, text};
use crate::image::joined::Joined;
use crate::image::mapped::LARGEST_DISK;
use crate::image::opening::Opening;
use crate::image::{GapCause, Image, Source};

/// Groups that follow each other with no loss between them, each with its segment's place among the
/// joined files.
type Stretch = Vec<(ChunkGroup, Span)>;

/// All the chunks that a set still has.
struct FoundChunks {
    /// All segments, one after another.
    files: Image,
    /// Between any two of these, an unknown number of chunks is lost. There is at least one, and
    /// any may be empty.
    stretches: Vec<Stretch>,
    /// The cause to give for the chunks that are lost.
    absence: GapCause,
}

fn count_chunks(stretch: &Stretch) -> u64 {
    stretch.iter().map(|(group, _)| group.count).sum()
}

/// The chunks, and whether their number and the known losses account for the disk.
pub fn place_chunks(
    segments: &Segments,
    media: &Media,
    opening: &mut Opening,
) -> Result<(Chunks, bool)> {
    let found = find_chunks(segments, media, opening)?;
    if media.len == 0 {
        return Ok((place_without_size(found, media, opening)?, true));
    }
    let needed = media.len.div_ceil(media.chunk_len);
    let mut stretches = found.stretches;
    let count: u64 = stretches.iter().map(count_chunks).sum();
    if count == needed {
        // Whatever was lost held no chunks.
        stretches = vec![stretches.into_iter().flatten().collect()];
    }
    let adds_up = count == needed || (count < needed && stretches.len() > 1);

    let head = stretches.remove(0);
    let tail = stretches.pop().unwrap_or_default();
    let head_end = count_chunks(&head);
    let mut groups = Vec::new();
    place(head, 0, &mut groups);
    if let Some(tail_start) = needed.checked_sub(count_chunks(&tail))
        && tail_start >= head_end
    {
        place(tail, tail_start, &mut groups);
    }
    report_unplaced(count, &groups, media, opening);
    let chunks = Chunks {
        files: found.files,
        groups,
        chunk_len: media.chunk_len,
        len: media.len,
        absence: found.absence,
    };
    Ok((chunks, adds_up))
}

/// An acquisition from a stream writes the disk's size last. Without it, the disk ends at the first
/// loss.
fn place_without_size(
    mut found: FoundChunks,
    media: &Media,
    opening: &mut Opening,
) -> Result<Chunks> {
    let count = found.stretches.iter().map(count_chunks).sum();
    let head = found.stretches.remove(0);
    let len = count_chunks(&head).saturating_mul(media.chunk_len);
    if !(1..=LARGEST_DISK).contains(&len) {
        let why = "it does not state the disk's size, and the first chunks are not there";
        return Err(opening.damaged(KIND, why));
    }
    let mut groups = Vec::new();
    place(head, 0, &mut groups);
    report_unplaced(count, &groups, media, opening);
    let mut chunks = Chunks {
        files: found.files,
        groups,
        chunk_len: media.chunk_len,
        len,
        absence: GapCause::BadContainer,
    };
    // The last chunk may be short.
    let last = len - media.chunk_len;
    chunks.len = last + chunks.len_of_chunk(last).unwrap_or(media.chunk_len);
    let held = text::size(chunks.len);
    opening.problem(format!(
        "the acquisition ended before it wrote the disk's size; it holds the first {held}"
    ));
    Ok(chunks)
}

/// Goes through the segments in order, and reports each that is missing, damaged or cut short.
fn find_chunks(segments: &Segments, media: &Media, opening: &mut Opening) -> Result<FoundChunks> {
    let mut files = Joined::default();
    let mut stretches = Vec::new();
    let mut current = Stretch::new();
    let mut absence = GapCause::BadContainer;
    let mut expected = 1;
    for (&number, segment) in segments {
        if number > expected {
            let missing = text::numbered("segment", &(expected..number));
            opening.problem(format!("the e01 set lacks {missing}"));
            absence = GapCause::MissingSegment;
            stretches.push(std::mem::take(&mut current));
        }
        let in_files = Span::new(files.len(), segment.file.len());
        files.push(&segment.file, in_files.len);
        for group in chunks::groups(segment, media, opening)? {
            match group {
                Some(group) => current.push((group, in_files)),
                None => stretches.push(std::mem::take(&mut current)),
            }
        }
        if segment.sections.iter().any(|section| section.is_damaged()) {
            opening.problem(format!(
                "segment {number} of the e01 file has a damaged section"
            ));
        }
        if !segment.ends_with(b"next") && !segment.ends_with(b"done") {
            let how = if segment.is_interrupted {
                ", where the acquisition was interrupted"
            } else {
                ""
            };
            opening.problem(format!(
                "segment {number} of the e01 file is cut short{how}"
            ));
            stretches.push(std::mem::take(&mut current));
        }
        expected = number + 1;
    }
    let last = segments.values().next_back();
    if last.is_some_and(|last| last.ends_with(b"next")) {
        opening.problem(format!(
            "the e01 set lacks segment {expected}, and any after it"
        ));
        absence = GapCause::MissingSegment;
        stretches.push(std::mem::take(&mut current));
    }
    stretches.push(current);
    Ok(FoundChunks {
        files: Image::new(files),
        stretches,
        absence,
    })
}

/// Adds the groups of `stretch` to `placed`, numbering their chunks from `first_chunk`.
fn place(stretch: Stretch, mut first_chunk: u64, placed: &mut Vec<PlacedGroup>) {
    for (group, segment) in stretch {
        let count = group.count;
        if count > 0 {
            placed.push(PlacedGroup {
                group,
                first_chunk,
                segment,
            });
        }
        first_chunk += count;
    }
}

/// Says how much of the `count` chunks that were found is not among the `placed`.
fn report_unplaced(count: u64, placed: &[PlacedGroup], media: &Media, opening: &mut Opening) {
    let placed_count: u64 = placed.iter().map(|placed| placed.group.count).sum();
    let unplaced = count - placed_count;
    if unplaced > 0 {
        let amount = text::size(unplaced.saturating_mul(media.chunk_len));
        opening.problem(format!(
            "{amount} of the e01 file's chunks have no known place on the disk"
        ));
    }
}
