//! Recognises SimpleFS, tells its two sizes of entry apart, and infers its shape when the header is no help.

use super::fields::{HEADER, MAGIC, MOUNTED, entry, superblock};
use super::shape::{NARROW, ROOT, Shape, USUAL_BLOCK_SIZE, WIDE};
use super::volume::SimpleFs;
use crate::formats::shared::evidence::{
    SAMPLES, Settled, Tally, most_agreed, note_inferred, settle,
};
use crate::formats::shared::table::is_zeros;
use crate::formats::{Probe, Score, Verdict};
use crate::image::Image;
use crate::model::{Node, NodeId, NodeKind, NodeState, Problem, Summary};

const BLOCK_SIZES: [u64; 4] = [USUAL_BLOCK_SIZE, 512, 2048, 4096];

pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let header = image.read_or_zeros(HEADER.start, HEADER.len as usize);
    let signed = superblock::MAGIC.bytes(&header) == MAGIC;
    if !signed && !probe.salvage {
        return Verdict::no("no signature at 0");
    }
    let layouts = probe
        .layout
        .map_or(vec![WIDE, NARROW], |layout| vec![layout]);
    let stated = from_header(image, &header, &layouts).filter(|(_, tally)| signed || tally.holds());
    let settled = settle(
        stated,
        |shape| corrected(image, shape),
        || infer(image, &layouts),
    );
    let Some(Settled {
        shape,
        tally,
        is_inferred,
    }) = settled
    else {
        return Verdict::no(if signed {
            "a signature, but no entries"
        } else {
            "no signature at 0, and no entries"
        });
    };
    let mut summary = Summary {
        layout: shape.layout,
        nodes: 0..shape.entries(),
        root: Some(ROOT),
        remarks: vec!["There is no specification; all is observed. Times are game time."],
        ..Summary::new(super::FORMAT.id, shape.geometry())
    };
    if signed {
        summary.label = superblock::LABEL.text(&header).to_vec();
        summary.stated_use = (None, Some(superblock::USED.get(&header)));
        summary.evidence.push("signature at 0".into());
        summary.evidence.push(format!(
            "{} of {} blocks hold entries",
            shape.entry_blocks, shape.blocks
        ));
    }
    summary.evidence.push(format!(
        "{} as {} bytes long",
        tally.describe("entries"),
        shape.layout
    ));
    if signed && superblock::FLAGS.get(&header) & MOUNTED != 0 {
        summary.findings.add(
            Problem::NotClean,
            superblock::FLAGS.span(HEADER.start),
            || "it is flagged as mounted".into(),
        );
    }
    let header_is_sound = signed && !is_inferred;
    if !header_is_sound {
        let guess = format!(
            "{}-byte entries and {} blocks of {} bytes",
            shape.layout, shape.blocks, shape.block_size
        );
        note_inferred(&mut summary, HEADER, signed, &guess);
    }
    let is_rooted = shape
        .read_node(image, ROOT)
        .is_some_and(|root| root.is_directory());
    let score = if signed && is_rooted {
        Score::Confirmed
    } else {
        tally.score(signed)
    };
    Verdict::fits(
        score,
        SimpleFs::new(image.clone(), shape, summary, header_is_sound),
    )
}

fn from_header(image: &Image, header: &[u8], layouts: &[&'static str]) -> Option<(Shape, Tally)> {
    let (block_size, blocks) = (
        superblock::BLOCK_SIZE.get(header),
        superblock::BLOCKS.get(header),
    );
    let entry_blocks = superblock::ENTRY_BLOCKS.get(header);
    let mut shapes: Vec<_> = layouts
        .iter()
        .map(|&layout| Shape {
            layout,
            block_size,
            blocks,
            entry_blocks,
        })
        .collect();
    // An empty volume tells its layout only by the share of blocks that the formatter gave to entries.
    shapes.sort_by_key(|shape| *shape != Shape::usual(shape.layout, block_size, blocks));
    most_agreed(
        shapes
            .into_iter()
            .filter(Shape::is_possible)
            .map(|shape| (shape, weigh(image, shape))),
    )
}

/// The formatter ties the two counts to each other and to the image's length. Where just one of them breaks the tie,
/// and the bitmap has the formatter's marks, damage has changed it.
fn corrected(image: &Image, shape: Shape) -> Option<Shape> {
    let usual = Shape::usual(
        shape.layout,
        shape.block_size,
        image.len() / shape.block_size,
    );
    let is_tied = shape == Shape::usual(shape.layout, shape.block_size, shape.blocks);
    let is_one_right = shape.blocks == usual.blocks || shape.entry_blocks == usual.entry_blocks;
    let has_usual_marks = || {
        let is_marked = usual
            .bitmap()
            .read(image)
            .run_containing(1)
            .is_some_and(|run| run.end > usual.reserved_block());
        is_marked
            && is_zeros(&image.read_or_zeros(
                usual.reserved_block() * usual.block_size,
                usual.block_size as usize,
            ))
    };
    let has_stated_marks = || {
        let first_free = shape
            .bitmap()
            .read(image)
            .run_containing(1)
            .map_or(0, |run| run.end);
        let table = shape.table_span();
        let last_block = image.read_or_zeros(
            table.end() - shape.block_size,
            2 * shape.block_size as usize,
        );
        shape.entry_blocks > usual.entry_blocks
            && first_free > shape.reserved_block()
            && is_zeros(&last_block)
    };
    (!is_tied && is_one_right && usual.is_possible() && has_usual_marks() && !has_stated_marks())
        .then_some(usual)
}

fn infer(image: &Image, layouts: &[&'static str]) -> Option<(Shape, Tally)> {
    let blocks_of = |size: u64| (image.len() / size).min(size * 8);
    let shapes = BLOCK_SIZES.iter().flat_map(|&size| {
        layouts
            .iter()
            .map(move |&layout| Shape::usual(layout, size, blocks_of(size)))
    });
    most_agreed(
        shapes
            .filter(Shape::is_possible)
            .map(|shape| (shape, weigh(image, shape))),
    )
    .filter(|(_, tally)| tally.holds())
}

fn weigh(image: &Image, shape: Shape) -> Tally {
    let nodes = (1..=4 * SAMPLES as u64).map_while(|id| shape.read_node(image, NodeId(id)));
    Tally::of(
        nodes
            .filter(|node| node.state == NodeState::Live)
            .take(SAMPLES)
            .map(|node| Some(is_linked(image, shape, &node))),
    )
}

/// Whether the entry before this one, or else its directory, leads to it.
fn is_linked(image: &Image, shape: Shape, node: &Node) -> bool {
    let (neighbour, link) = match entry::PREVIOUS.pointer(&node.raw) {
        Some(previous) => (previous, entry::NEXT),
        None => (entry::PARENT.get(&node.raw), entry::DATABLOCK),
    };
    node.kind != NodeKind::Unknown
        && node.name.as_ref().is_some_and(|name| !name.is_empty())
        && shape
            .read_node(image, NodeId(neighbour))
            .is_some_and(|neighbour| link.get(&neighbour.raw) == node.id.0)
}
