//! Recognises CFS, tells its layouts apart, and infers its shape when the header is no help.

use super::fields::{BLOCK_SIZE, HEADER, POINTERS_PER_BLOCK, SIGNATURE, fis, inode, pointer_block};
use super::shape::{Layout, ROOT, Shape, is_likely_inode};
use super::volume::Cfs;
use crate::formats::shared::bitmap::{BITS_PER_SECTOR, SECTOR};
use crate::formats::shared::evidence::{
    SAMPLES, SLOTS_SEARCHED, Settled, Tally, best_guess, least_flawed, most_agreed, note_inferred,
    settle,
};
use crate::formats::shared::sections;
use crate::formats::{Probe, Verdict};
use crate::image::Image;
use crate::model::{BlockId, Node, NodeId, NodeKind, Summary};

pub const LARGEST_COUNT: u64 = u16::MAX as u64;

pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let header = image.read_or_zeros(HEADER.start, HEADER.len as usize);
    let signed = fis::SIGNATURE.bytes(&header) == SIGNATURE;
    if !signed && !probe.salvage {
        return Verdict::no("no signature at 512");
    }
    let forced = probe.layout.map(Layout::named);
    let stated = from_header(image, &header, forced).filter(|(_, tally)| signed || tally.holds());
    // Where no block is in the image, the count of inodes may be what put them out of it. Only inference can tell.
    let stated = stated.map(
        |(shape, tally)| match shape.geometry().origin < image.len() {
            true => (shape, tally),
            false => (
                shape,
                Tally {
                    disagree: tally.disagree.max(tally.agree),
                    ..tally
                },
            ),
        },
    );
    let may_infer = forced.is_none() || stated.is_none();
    let settled = settle(
        stated,
        |shape| widened(image, shape),
        || may_infer.then(|| infer(image, forced))?,
    );
    let Some(Settled {
        shape,
        tally,
        is_inferred,
    }) = settled
    else {
        return Verdict::no(if signed {
            "a signature, but no inodes"
        } else {
            "no signature at 512, and no inode table"
        });
    };
    let header_is_sound = signed && !is_inferred;
    let mut summary = summarise(image, &header, shape, tally, signed);
    if !header_is_sound {
        let guess = format!(
            "the {} layout, {} inodes and {} blocks",
            shape.layout.name(),
            shape.inodes,
            shape.blocks
        );
        note_inferred(&mut summary, HEADER, signed, &guess);
    }
    Verdict::fits(
        tally.score(signed),
        Cfs::new(image.clone(), shape, summary, header_is_sound),
    )
}

fn summarise(image: &Image, header: &[u8], shape: Shape, tally: Tally, signed: bool) -> Summary {
    let mut summary = Summary {
        layout: shape.layout.name(),
        nodes: 1..shape.inodes + 1,
        root: Some(ROOT),
        ..Summary::new(super::FORMAT.id, shape.geometry())
    };
    if signed {
        summary.label = fis::VOLUME_NAME.text(header).to_vec();
        summary.uuid = crate::base::text::uuid(fis::UUID.bytes(header));
        summary.stated_use = (
            Some(fis::USED_INODES.get(header)),
            Some(fis::USED_BLOCKS.get(header)),
        );
        summary.evidence.push("signature at 512".into());
    }
    if let Some(root) = shape.read_node(image, ROOT).filter(Node::is_directory) {
        summary.evidence.push(format!(
            "the root's type is {:#x}",
            inode::MODE.get(&root.raw) & 0xf000
        ));
    }
    summary.evidence.push(format!(
        "{} the {} layout",
        tally.describe("inodes"),
        summary.layout
    ));
    if shape.first_block == 1 {
        summary.evidence.push("blocks count from 1".into());
    }
    summary.remarks = vec![match shape.layout {
        Layout::Spec => {
            "Chosen: blocks start in the sector after the inode table, and used_blocks counts the root's."
        }
        Layout::Driver => {
            "Observed: the driver keeps one inode in a sector, and 1020 bytes of a file in a block."
        }
    }];
    summary
}

fn variants(forced: Option<Layout>) -> impl Iterator<Item = (Layout, u64)> {
    [(Layout::Spec, 0), (Layout::Driver, 0), (Layout::Spec, 1)]
        .into_iter()
        .filter(move |(layout, _)| forced.is_none_or(|forced| forced == *layout))
}

fn from_header(image: &Image, header: &[u8], forced: Option<Layout>) -> Option<(Shape, Tally)> {
    let (inodes, blocks) = (fis::INODES.get(header), fis::BLOCKS.get(header));
    let shapes = variants(forced).map(|(layout, first_block)| Shape {
        layout,
        inodes,
        blocks,
        first_block,
    });
    most_agreed(
        shapes
            .filter(|_| inodes > 0 && blocks > 0)
            .map(|shape| (shape, weigh(image, shape))),
    )
}

fn weigh(image: &Image, shape: Shape) -> Tally {
    Tally::of(
        samples(image, shape)
            .iter()
            .map(|node| agrees(image, shape, node)),
    )
}

fn widened(image: &Image, shape: Shape) -> Option<Shape> {
    let blocks = sections::true_block_count(image, &shape.block_bitmap(), &shape.geometry())?;
    Some(Shape {
        blocks: blocks.min(LARGEST_COUNT),
        ..shape
    })
}

/// The first inodes that have pointer blocks, files before directories. A size that no volume can hold tells nothing.
fn samples(image: &Image, shape: Shape) -> Vec<Node> {
    let nodes =
        (1..=shape.inodes.min(SLOTS_SEARCHED)).map_while(|id| shape.read_node(image, NodeId(id)));
    let telling = |node: &Node| {
        is_likely_inode(node)
            && shape.datablock(node).is_some()
            && (node.is_directory()
                || node.kind == NodeKind::File
                    && (1..=LARGEST_COUNT * BLOCK_SIZE).contains(&node.size))
    };
    let mut samples: Vec<_> = nodes.filter(telling).take(SAMPLES).collect();
    samples.sort_by_key(Node::is_directory);
    samples
}

/// Whether the node's first pointer block is where `shape` puts it.
fn agrees(image: &Image, shape: Shape, node: &Node) -> Option<bool> {
    let is_stored_so = inode::MODE.get(&node.raw) == shape.stored_mode(node);
    if node.id == ROOT && !(is_stored_so && shape.datablock(node) == Some(shape.first_block)) {
        return Some(false);
    }
    let geometry = shape.geometry();
    let Some(span) = geometry.block_span(BlockId(shape.datablock(node)?)) else {
        return Some(false);
    };
    let Some(block) = image.read_array::<{ BLOCK_SIZE as usize }>(span.start) else {
        return (node.id == ROOT).then_some(true);
    };
    let pointers = || {
        pointer_block::POINTER
            .each(&block)
            .take_while(|&pointer| pointer != 0)
    };
    let count = pointers().count() as u64;
    if node.is_directory() {
        return (count > 0 || node.id == ROOT)
            .then(|| is_stored_so && pointers().all(|child| child <= shape.inodes));
    }
    let needed = node
        .size
        .div_ceil(geometry.payload)
        .min(POINTERS_PER_BLOCK as u64);
    let spare =
        u64::from(shape.layout == Layout::Driver && node.size.is_multiple_of(geometry.payload));
    Some(
        (needed..=needed + spare).contains(&count)
            && pointers().all(|block| geometry.blocks.contains(&block)),
    )
}

fn infer(image: &Image, forced: Option<Layout>) -> Option<(Shape, Tally)> {
    let table_sector =
        sections::possible_table_sectors(image).find(|&sector| holds_inodes(image, sector));
    let found = variants(forced).filter_map(|(layout, first_block)| {
        // The table's first sectors may be wiped too. Files fit any start, but directories fit only the true one.
        let starts = if layout == Layout::Driver {
            vec![4]
        } else {
            sections::likely_table_sectors(image, table_sector?, BLOCK_SIZE)
        };
        let found = starts
            .into_iter()
            .filter_map(|sector| infer_from_table(image, layout, first_block, sector));
        least_flawed(found, |&(shape, tally)| {
            (
                !tally.holds(),
                misnumbered(image, shape),
                !sections::is_whole(image, &shape.geometry()),
            )
        })
    });
    least_flawed(found, |(_, tally)| (!tally.holds(), tally.disagree))
}

fn holds_inodes(image: &Image, sector: u64) -> bool {
    let shape = Shape {
        layout: Layout::Spec,
        inodes: BITS_PER_SECTOR,
        blocks: 1,
        first_block: 0,
    };
    let first = (sector - 4) * 2 + 1;
    (first..first + 2)
        .filter_map(|id| shape.read_node(image, NodeId(id)))
        .any(|node| is_likely_inode(&Node { id: ROOT, ..node }))
}

/// Counts the signs that inode numbers are shifted: a first inode that is no root, and lists that name no inode.
fn misnumbered(image: &Image, shape: Shape) -> usize {
    let samples = samples(image, shape);
    let is_false_root =
        |node: &&Node| node.id == ROOT && shape.datablock(node) != Some(shape.first_block);
    let lists_wrongly = |directory: &&Node| {
        let span = shape
            .datablock(directory)
            .and_then(|block| shape.geometry().block_span(BlockId(block)));
        let block = span.map_or(Vec::new(), |span| {
            image.read_or_zeros(span.start, span.len as usize)
        });
        let mut children = pointer_block::POINTER
            .each(&block)
            .take_while(|&child| child != 0)
            .map(NodeId);
        children.any(|child| {
            child == directory.id
                || !shape
                    .read_node(image, child)
                    .is_some_and(|node| is_likely_inode(&node))
        })
    };
    samples.iter().filter(is_false_root).count()
        + samples
            .iter()
            .filter(|node| node.is_directory())
            .filter(lists_wrongly)
            .count()
}

/// Tries every length of a table that starts at `table_sector`. The blocks take the rest of the image.
fn infer_from_table(
    image: &Image,
    layout: Layout,
    first_block: u64,
    table_sector: u64,
) -> Option<(Shape, Tally)> {
    let shape_with = |inodes: u64| {
        let counts = match layout {
            Layout::Spec => sections::possible_block_counts(table_sector, inodes)?,
            Layout::Driver => 1..=BITS_PER_SECTOR,
        };
        let least = Shape {
            layout,
            inodes,
            blocks: *counts.start(),
            first_block,
        };
        Some(Shape {
            blocks: sections::fitted(image, &least.geometry(), counts)?.min(LARGEST_COUNT),
            ..least
        })
    };
    let samples = samples(
        image,
        shape_with(SLOTS_SEARCHED.min(image.len() / SECTOR / 2).max(1))?,
    );
    let counts = (1..=LARGEST_COUNT.div_ceil(2)).map(|sectors| (sectors * 2).min(LARGEST_COUNT));
    let (shape, _) = best_guess(counts.map_while(shape_with), &samples, |shape, node| {
        if node.id.0 > shape.inodes {
            Some(false)
        } else {
            agrees(image, *shape, node)
        }
    })?;
    Some((shape, weigh(image, shape)))
}
