//! Expert Witness (E01) evidence files: a disk in checksummed chunks, over one or more segment
//! files.
//!
//! Each segment is a chain of sections ([`section`]). Some describe the acquisition ([`metadata`]),
//! some hold chunks and tables of them ([`chunks`]), and some list the sectors that could not be
//! acquired ([`unread`]). Opening finds the segments ([`set`]) and works out where on the disk
//! their chunks belong ([`placement`]).
//!
//! The format is specified in libewf's "Expert Witness Compression Format (EWF) specification".
//! "The oldest form" here is that of SMART (`.s01`) and EnCase 1, whose chunks lie in their table's
//! own section.

mod chunks;
mod metadata;
mod placement;
mod section;
mod set;
mod unread;

use super::Image;
use super::digest::StoredHashes;
use super::mapped::{LARGEST_DISK, LARGEST_PACKED_BLOCK, MappedDisk};
use super::opening::{Opening, Unwrapped};
use crate::base::{Error, ErrorKind, Result, text};
use metadata::Media;
use section::{Segment, segment_number};
use set::{SegmentSet, Segments};

pub const KIND: &str = "e01";
const USUAL_SECTOR_LEN: u64 = 512;

/// The disk in the set that `file` belongs to, if it is any segment of one.
pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let Some(own_number) = segment_number(file) else {
        return Ok(None);
    };
    let SegmentSet {
        segments,
        contested,
    } = set::gather(own_number, Segment::read(file), opening)?;
    let media = media_of(&segments, opening)?;
    let (chunks, adds_up) = placement::place_chunks(&segments, &media, opening)?;
    let files = chunks.files.clone();
    let len = chunks.len;
    let mut image = MappedDisk::new(chunks, &files, len, None).audited(KIND, opening)?;
    if !adds_up {
        let problem = "the e01 file does not have as many chunks as its disk needs";
        image = opening.distrust(&image, problem, "the e01 file's chunks may be out of place");
    }
    if let Some(number) = contested {
        let problem = format!("two different files claim to be segment {number} of the e01 set");
        let doubt = "a segment of the e01 set may be the wrong one";
        image = opening.distrust(&image, problem, doubt);
    }

    let mut facts = facts(&segments, &media);
    if let Some(last) = segments.values().next_back() {
        let (digests, is_damaged) = last.digests();
        // This casts no doubt: the hash is no part of the disk, and each chunk has a checksum.
        if is_damaged {
            opening.problem("the hash that the e01 file stores is damaged");
        }
        for digest in &digests {
            facts.push((digest.algorithm.stored_name(), digest.hex.clone()));
        }
        // The hashes cover the filling of unread sectors, so they take the image before it has gaps
        // there.
        opening.stored_hashes.get_or_insert(StoredHashes {
            image: image.clone(),
            digests,
        });
    }
    let image = unread::with_gaps_for_unread(image, &segments, &media, opening);
    Ok(Some(Unwrapped {
        sector_size: Some(media.sector_len),
        ..Unwrapped::new(KIND, image, facts)
    }))
}

fn facts(segments: &Segments, media: &Media) -> Vec<(&'static str, String)> {
    let first = segments.values().next();
    let mut facts = first.map_or(Vec::new(), Segment::case_details);
    if segments.len() > 1 {
        facts.push(("segments", segments.len().to_string()));
    }
    if media.sector_len != USUAL_SECTOR_LEN {
        facts.push(("sector size", media.sector_len.to_string()));
    }
    facts
}

/// The description of the disk. Fails if there is none, or its numbers are beyond reason.
fn media_of(segments: &Segments, opening: &Opening) -> Result<Media> {
    let Some(media) = Media::best_of(segments.values().filter_map(Segment::media)) else {
        return Err(opening.damaged(KIND, "no section says how large the disk is"));
    };
    if media.chunk_len < USUAL_SECTOR_LEN || media.len > LARGEST_DISK {
        let why = format!(
            "it claims {} bytes in chunks of {}",
            media.len, media.chunk_len
        );
        return Err(opening.damaged(KIND, &why));
    }
    if media.chunk_len > LARGEST_PACKED_BLOCK {
        let name = opening.name();
        let chunk = text::size(media.chunk_len);
        let limit = text::size(LARGEST_PACKED_BLOCK);
        let message = format!("{name} has chunks of {chunk}, and the limit is {limit}");
        return Err(Error::new(ErrorKind::Limit, message)
            .advise("Export it as a raw image with ewfexport."));
    }
    Ok(media)
}
