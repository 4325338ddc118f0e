//! Judges the bytes of an earlier volume's file: which are overwritten, and which may be.
//!
//! What the present volume holds is lost. But formatting also writes where it keeps no claim: it
//! wipes old signatures at the end of the disk, and may discard. A formatting in between has left
//! no claims at all. Such writes are zeros, or structures that are padded with zeros, so the
//! file's own bytes are searched for those.

use super::disk::Disk;
use crate::base::{Runs, Span};
use crate::formats::shared::table::is_zeros;
use crate::image::Image;
use crate::model::{Content, Geometry, Role, Stored};

const SECTOR: usize = 512;
/// A multiple of every block size.
const BYTES_PER_READ: u64 = 256 << 10;

/// The bytes of the blocks that a file holds, apart from a block of attributes, which files share.
pub fn held_bytes(content: &Content, block_size: u64) -> impl Iterator<Item = Span> {
    let runs = content.block_runs.iter();
    runs.filter(|run| run.role != Role::Attributes)
        .map(move |run| Span::between(run.blocks.start * block_size, run.blocks.end * block_size))
}

pub fn overlaps(bytes: &Runs, span: Span) -> bool {
    bytes.within(span.start..span.end()).next().is_some()
}

/// Loses the bytes that the present volume has written over, and doubts those that it may have.
/// Returns how many places were looked at.
pub fn lose_overwritten(disk: &Disk, content: &mut Content) -> u64 {
    let present = disk.present;
    let mut lost = Vec::new();
    let mut places = 0;
    let mut is_doubtful = false;
    for placed in content.placements() {
        let source = placed.source;
        let overwritten = Runs::of(source.start..source.end()).without(&disk.surviving);
        let spans = overwritten
            .iter()
            .map(|run| Span::between(run.start, run.end));
        lost.extend(spans.filter_map(|span| placed.span_under(span)));
        places += 1 + overwritten.iter().count() as u64;
    }
    content.lose(&lost, "the present volume has written over them");
    for extent in &content.extents {
        if let Stored::Data(start) = extent.stored {
            let source = Span::new(start, extent.span.len);
            is_doubtful |= overlaps(&present.doubtful, source);
            is_doubtful |= overlaps(&present.uncleared, source);
        }
    }
    if is_doubtful {
        content.cast_doubt("the present volume has set aside or used some of its blocks");
    }
    places
}

/// Says why a file's bytes look written over, if they do.
pub fn sign_of_overwriting(
    image: &Image,
    content: &Content,
    block_size: u64,
) -> Option<&'static str> {
    for extent in &content.extents {
        let Stored::Data(start) = extent.stored else {
            continue;
        };
        let end = start + extent.span.len;
        for offset in (start..end).step_by(BYTES_PER_READ as usize) {
            let bytes = image.read_or_zeros(offset, BYTES_PER_READ.min(end - offset) as usize);
            if bytes.chunks(block_size as usize).any(has_blank_edge) {
                return Some("a block of it starts or ends with zeros, as formatting leaves them");
            }
        }
        let slack = end.next_multiple_of(block_size) - end;
        if !is_zeros(&image.read_or_zeros(end, slack as usize)) {
            return Some("its last block holds data past its end, so it may be overwritten");
        }
    }
    None
}

fn has_blank_edge(block: &[u8]) -> bool {
    let len = SECTOR.min(block.len());
    is_zeros(&block[..len]) || is_zeros(&block[block.len() - len..])
}

/// Makes a file hold the blocks of the present volume that lie under its own.
pub fn hold_present_blocks(content: &mut Content, block_size: u64, present: &Geometry) {
    for run in std::mem::take(&mut content.block_runs) {
        let span = Span::between(run.blocks.start * block_size, run.blocks.end * block_size);
        content.hold(present.blocks_under(span), run.role);
    }
}
