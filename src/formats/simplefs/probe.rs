//! Recognises SimpleFS, tells its two layouts apart, and infers its geometry if the header is lost.
//!
//! The header does not say how long an entry is, so even a sound volume takes a guess. A guess is
//! tested on the links between entries: with the right length and block size, each live entry is
//! named by its previous sibling, or else by its directory. With the wrong ones the entries are
//! read from other bytes, and the links do not meet. Without a header, the guesses are what the
//! formatter would have made of this image at each common block size.
//! [`crate::formats::shared::evidence`] explains how the results are weighed.

use super::fields::{HEADER, MAGIC, MOUNTED, entry, superblock};
use super::geometry::{NARROW, ROOT, SimpleFsGeometry, USUAL_BLOCK_SIZE, WIDE};
use super::volume::SimpleFs;
use crate::formats::shared::evidence::{
    Chosen, SAMPLES, Tally, choose_geometry, most_agreed, note_inferred,
};
use crate::formats::shared::table::is_zeros;
use crate::formats::{Probe, Score, Verdict};
use crate::image::Image;
use crate::model::{Node, NodeId, NodeKind, NodeState, Problem, Summary};

/// The block sizes that inference tries, the likeliest first.
const BLOCK_SIZES: [u64; 4] = [USUAL_BLOCK_SIZE, 512, 2048, 4096];

/// How many entries are searched for live ones to test a guess on.
const ENTRIES_SEARCHED: u64 = 4 * SAMPLES as u64;

/// Implements [`crate::formats::Format::probe`].
pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let header = image.read_or_zeros(HEADER.start, HEADER.len as usize);
    let has_signature = superblock::MAGIC.bytes(&header) == MAGIC;
    if !has_signature && !probe.salvage {
        return Verdict::no("no signature at 0");
    }

    let layouts = match probe.layout {
        Some(layout) => vec![layout],
        None => vec![WIDE, NARROW],
    };
    // The counts may have outlived the signature, but then the entries must bear them out.
    let stated = from_header(image, &header, &layouts)
        .filter(|(_, tally)| has_signature || tally.is_convincing());
    let chosen = choose_geometry(
        stated,
        |geometry| corrected(image, geometry),
        || infer(image, &layouts),
    );
    let Some(chosen) = chosen else {
        return Verdict::no(if has_signature {
            "a signature, but no entries"
        } else {
            "no signature at 0, and no entries"
        });
    };

    // An empty volume has no entries to sample, so its root must do.
    let root = chosen.geometry.read_node(image, ROOT);
    let score = if has_signature && root.is_some_and(|root| root.is_directory()) {
        Score::Confirmed
    } else {
        chosen.tally.score(has_signature)
    };
    let volume = SimpleFs {
        image: image.clone(),
        geometry: chosen.geometry,
        summary: summarise(&header, has_signature, &chosen),
        header_is_sound: has_signature && !chosen.is_inferred,
    };
    Verdict::fits(score, volume)
}

/// What `info` shows: the volume's facts, the evidence for them, and what had to be assumed.
fn summarise(header: &[u8], has_signature: bool, chosen: &Chosen<SimpleFsGeometry>) -> Summary {
    let SimpleFsGeometry {
        layout,
        block_size,
        blocks,
        entry_blocks,
    } = chosen.geometry;
    let mut summary = Summary {
        layout,
        nodes: 0..chosen.geometry.entry_count(),
        root: Some(ROOT),
        remarks: vec!["There is no specification; all is observed. Times are game time."],
        ..Summary::new(super::FORMAT.id, chosen.geometry.block_geometry())
    };
    if has_signature {
        summary.label = superblock::LABEL.text(header).to_vec();
        summary.stated_use = (None, Some(superblock::USED.get(header)));
        summary.evidence.push("signature at 0".into());
        let share = format!("{entry_blocks} of {blocks} blocks hold entries");
        summary.evidence.push(share);
        if superblock::FLAGS.get(header) & MOUNTED != 0 {
            let flags = superblock::FLAGS.span(HEADER.start);
            let detail = || "it is flagged as mounted".into();
            summary.findings.add(Problem::NotClean, flags, detail);
        }
    }
    let fit = chosen.tally.describe("entries");
    summary
        .evidence
        .push(format!("{fit} as {layout} bytes long"));
    if !has_signature || chosen.is_inferred {
        let guess = format!("{layout}-byte entries and {blocks} blocks of {block_size} bytes");
        note_inferred(&mut summary, HEADER, has_signature, &guess);
    }
    summary
}

/// The header's numbers, in whichever of `layouts` fits best.
fn from_header(
    image: &Image,
    header: &[u8],
    layouts: &[&'static str],
) -> Option<(SimpleFsGeometry, Tally)> {
    let mut guesses = Vec::new();
    for &layout in layouts {
        guesses.push(SimpleFsGeometry {
            layout,
            block_size: superblock::BLOCK_SIZE.get(header),
            blocks: superblock::BLOCKS.get(header),
            entry_blocks: superblock::ENTRY_BLOCKS.get(header),
        });
    }
    // An empty volume shows its layout only in the share of blocks that the formatter gave to
    // entries. The first guess wins a tie, so put one with the formatter's share first.
    guesses.sort_by_key(|guess| !guess.is_usual());
    best_of(image, guesses)
}

/// The formatter's geometry for this image, if damage has changed one of the header's two counts.
///
/// The formatter derives the count of blocks from the drive's size, and the count of entry blocks
/// from that. If just one of them has that value, the other is suspect. But `mkfs --inodes` gives
/// such a header too, so the bitmap decides: it shows where the entries ended at formatting.
fn corrected(image: &Image, stated: SimpleFsGeometry) -> Option<SimpleFsGeometry> {
    let blocks = image.len() / stated.block_size;
    let usual = SimpleFsGeometry::usual(stated.layout, stated.block_size, blocks);
    let is_one_right = stated.blocks == usual.blocks || stated.entry_blocks == usual.entry_blocks;
    if stated.is_usual() || !is_one_right || !usual.is_possible() {
        return None;
    }
    if !looks_formatted_as(image, usual, 0) {
        return None;
    }
    // A longer table also has allocated, empty blocks where the usual one would end.
    let is_really_longer =
        stated.entry_blocks > usual.entry_blocks && looks_formatted_as(image, stated, 1);
    (!is_really_longer).then_some(usual)
}

/// Whether all blocks up to the geometry's reserved one are allocated, and that one is empty, as
/// are the `empty_entry_blocks` before it.
fn looks_formatted_as(image: &Image, geometry: SimpleFsGeometry, empty_entry_blocks: u64) -> bool {
    let reserved = geometry.reserved_block();
    // Block 0 is never allocated, so the formatter's run starts at 1.
    let first_run = geometry.bitmap().read(image).run_containing(1);
    if first_run.is_none_or(|run| run.end <= reserved) {
        return false;
    }
    let start = (reserved - empty_entry_blocks) * geometry.block_size;
    let len = (empty_entry_blocks + 1) * geometry.block_size;
    is_zeros(&image.read_or_zeros(start, len as usize))
}

/// Guesses without the header, supposing that the original formatter filled the image.
fn infer(image: &Image, layouts: &[&'static str]) -> Option<(SimpleFsGeometry, Tally)> {
    let mut guesses = Vec::new();
    for block_size in BLOCK_SIZES {
        let bits_in_bitmap = block_size * 8;
        let blocks = (image.len() / block_size).min(bits_in_bitmap);
        for &layout in layouts {
            guesses.push(SimpleFsGeometry::usual(layout, block_size, blocks));
        }
    }
    best_of(image, guesses).filter(|(_, tally)| tally.is_convincing())
}

/// The first of the possible guesses that the most entries agree with.
fn best_of(image: &Image, guesses: Vec<SimpleFsGeometry>) -> Option<(SimpleFsGeometry, Tally)> {
    let possible = guesses.into_iter().filter(SimpleFsGeometry::is_possible);
    most_agreed(possible.map(|guess| (guess, weigh(image, guess))))
}

/// Tests a guess on the first live entries after the root.
fn weigh(image: &Image, geometry: SimpleFsGeometry) -> Tally {
    let samples = (1..=ENTRIES_SEARCHED)
        .map_while(|id| geometry.read_node(image, NodeId(id)))
        .filter(|node| node.state == NodeState::Live)
        .take(SAMPLES);
    Tally::of(samples.map(|node| Some(is_linked(image, geometry, &node))))
}

/// Whether the entry before this one, or else its directory, leads to it.
fn is_linked(image: &Image, geometry: SimpleFsGeometry, node: &Node) -> bool {
    let (neighbour, link) = match entry::PREVIOUS.pointer(&node.raw) {
        Some(previous) => (previous, entry::NEXT),
        None => (entry::PARENT.get(&node.raw), entry::DATABLOCK),
    };
    let has_name = node.name.as_ref().is_some_and(|name| !name.is_empty());
    if node.kind == NodeKind::Unknown || !has_name {
        return false;
    }
    let neighbour = geometry.read_node(image, NodeId(neighbour));
    neighbour.is_some_and(|neighbour| link.get(&neighbour.raw) == node.id.0)
}
