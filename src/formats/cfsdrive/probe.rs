//! Recognises cfsdrive, and infers its shape when the header is no help.

use super::fields::{ID, INODE_LEN, SIGNATURE, SMALLEST_BLOCK, inode, superblock};
use super::shape::{LARGEST_COUNT, ROOT, Shape, parse_node, stated_kind};
use super::volume::CfsDrive;
use crate::formats::shared::bitmap::SECTOR;
use crate::formats::shared::evidence::{
    SAMPLES, SLOTS_SEARCHED, Settled, Tally, best_guess, ends_cleanly, is_likely_time, most_agreed,
    note_inferred, settle,
};
use crate::formats::shared::sections::{self, HEADER};
use crate::formats::shared::table::{Table, is_zeros};
use crate::formats::{Probe, Score, Verdict};
use crate::image::Image;
use crate::model::{BlockId, Node, NodeKind, Summary, Times};

/// The longest inode table that inference considers, in inodes.
const MOST_INODES: u64 = 1 << 16;
const BLOCK_SIZES_TRIED: usize = 4;

pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let header = image.read_or_zeros(HEADER.start, HEADER.len as usize);
    let signed = superblock::SIGNATURE.bytes(&header) == SIGNATURE;
    if !signed && !probe.salvage {
        return Verdict::no("no signature at 512");
    }
    let stated = from_header(image, &header).filter(|(_, tally)| signed || tally.holds());
    let Some(Settled {
        shape,
        tally,
        is_inferred,
    }) = settle(stated, |shape| widened(image, shape), || infer(image))
    else {
        return Verdict::no(if signed {
            "a signature, but no inodes"
        } else {
            "no signature at 512, and no inode table"
        });
    };
    let mut summary = Summary {
        layout: super::FORMAT.layouts[0],
        nodes: 1..shape.inodes + 1,
        root: Some(ROOT),
        remarks: vec![
            "This format has no names and no directories. Every inode in use is shown in / as inode-N.",
            "It was never implemented. Chosen: the sizes of the bitmaps and the table, and counting from 1.",
        ],
        ..Summary::new(super::FORMAT.id, shape.geometry())
    };
    let is_rooted = shape
        .table()
        .read(image, ROOT)
        .is_some_and(|(_, raw)| stated_kind(&raw) == NodeKind::Directory);
    summary
        .evidence
        .extend(signed.then(|| "signature at 512".into()));
    summary
        .evidence
        .extend(is_rooted.then(|| "inode 1 is a directory".into()));
    summary.evidence.push(tally.describe("files"));
    if is_inferred || !signed {
        let guess = format!(
            "{} inodes and {} blocks of {} bytes",
            shape.inodes, shape.blocks, shape.block_size
        );
        note_inferred(&mut summary, HEADER, signed, &guess);
    }
    let score = if signed && is_rooted {
        Score::Confirmed
    } else {
        tally.score(signed)
    };
    Verdict::fits(score, CfsDrive::new(image.clone(), shape, summary))
}

fn from_header(image: &Image, header: &[u8]) -> Option<(Shape, Tally)> {
    let count = |field: crate::record::Field| {
        Some(field.get(header)).filter(|count| (1..=LARGEST_COUNT).contains(count))
    };
    let block_size = count(superblock::BLOCK_SIZE).filter(|&size| size >= SMALLEST_BLOCK)?;
    let shape = Shape {
        block_size,
        inodes: count(superblock::INODES)?,
        blocks: count(superblock::BLOCKS)?,
    };
    Some((
        shape,
        Tally::of(
            samples(image, &shape.table())
                .iter()
                .map(|node| agrees(image, shape, node)),
        ),
    ))
}

fn widened(image: &Image, shape: Shape) -> Option<Shape> {
    Some(Shape {
        blocks: sections::true_block_count(
            image,
            &shape.sections().block_bitmap,
            &shape.geometry(),
        )?,
        ..shape
    })
}

fn is_likely_inode(node: &Node) -> bool {
    let Times {
        accessed,
        created,
        modified,
        ..
    } = node.times;
    node.kind != NodeKind::Unknown
        && [accessed, created, modified]
            .into_iter()
            .all(is_likely_time)
        && is_zeros(inode::RESERVED.bytes(&node.raw))
        && (node.links > Some(0) || node.size > 0)
        && node.size < LARGEST_COUNT
        && inode::DIRECT.each(&node.raw).all(|id| id < LARGEST_COUNT)
}

/// The first files that have data, the largest first.
fn samples(image: &Image, table: &Table) -> Vec<Node> {
    let mut samples = Vec::new();
    table.scan(
        image,
        1..table.ids.end.min(SLOTS_SEARCHED),
        parse_node,
        &mut |node| {
            if is_likely_inode(node)
                && node.size > 0
                && node.links > Some(0)
                && samples.len() < SAMPLES
            {
                samples.push(node.clone());
            }
        },
    );
    samples.sort_by_key(|node| {
        (
            node.size.is_multiple_of(SMALLEST_BLOCK),
            std::cmp::Reverse(node.size),
        )
    });
    samples
}

/// Whether a file's last direct id is where a block size puts it.
fn fits_block_size(node: &Node, block_size: u64) -> bool {
    let used = (0..inode::DIRECT.count)
        .rfind(|&index| inode::DIRECT.nth(index).get(&node.raw) != 0)
        .map_or(0, |last| last + 1);
    let needed = node.size.div_ceil(block_size);
    let has_indirect = inode::INDIRECT.each(&node.raw).any(|id| id != 0);
    if has_indirect {
        needed > inode::DIRECT.count as u64
    } else {
        needed == used as u64
    }
}

/// Whether the file's first block of ids, or else the end of its data, is where `shape` puts it.
fn agrees(image: &Image, shape: Shape, node: &Node) -> Option<bool> {
    let geometry = shape.geometry();
    let needed = node.size.div_ceil(shape.block_size) as usize;
    let id = match needed.checked_sub(inode::DIRECT.count + 1) {
        Some(_) => inode::INDIRECT.nth(0).pointer(&node.raw)?,
        None => inode::DIRECT
            .nth(needed - 1)
            .pointer(&node.raw)
            .unwrap_or(0),
    };
    let Some(block) = geometry.block_span(BlockId(id)) else {
        return Some(false);
    };
    if needed <= inode::DIRECT.count {
        return ends_cleanly(
            image,
            block.start,
            node.size % shape.block_size,
            shape.block_size,
        );
    }
    let ids = image.read(block.start, block.len as usize)?;
    let (used, after) =
        ids.split_at((needed - inode::DIRECT.count).min(shape.ids_per_block()) * ID.width);
    Some(
        !is_zeros(used)
            && is_zeros(after)
            && used.chunks(ID.width).all(|id| ID.get(id) <= shape.blocks),
    )
}

fn infer(image: &Image) -> Option<(Shape, Tally)> {
    let node_in = |sector: u64| {
        Some(parse_node(
            ROOT,
            HEADER,
            image.read(sector * SECTOR, INODE_LEN as usize)?,
        ))
    };
    let (sector, first) = sections::possible_table_sectors(image)
        .find_map(|sector| Some((sector, node_in(sector).filter(is_likely_inode)?)))?;
    // The first inode that is left is the root, unless the root is wiped too.
    let starts = sections::likely_table_sectors(image, sector, SMALLEST_BLOCK)
        .into_iter()
        .filter(|&start| (start == sector) == first.is_directory());
    let found = starts.filter_map(|start| infer_from_table(image, start));
    found.min_by_key(|(shape, tally)| {
        (
            std::cmp::Reverse(tally.agree),
            !sections::is_whole(image, &shape.geometry()),
        )
    })
}

fn infer_from_table(image: &Image, table_sector: u64) -> Option<(Shape, Tally)> {
    let samples = samples(
        image,
        &Table {
            start: table_sector * SECTOR,
            record_len: INODE_LEN,
            ids: 1..SLOTS_SEARCHED,
        },
    );

    let mut block_sizes: Vec<u64> = (SMALLEST_BLOCK..=superblock::BLOCK_SIZE.max()).collect();
    let misfits = |size: u64| {
        samples
            .iter()
            .filter(|node| !fits_block_size(node, size))
            .count()
    };
    block_sizes.retain(|size| size.is_multiple_of(SMALLEST_BLOCK) || size.is_multiple_of(100));
    block_sizes.sort_by_cached_key(|&size| {
        (
            misfits(size),
            !size.is_power_of_two(),
            !size.is_multiple_of(SMALLEST_BLOCK),
        )
    });
    most_agreed(
        block_sizes
            .into_iter()
            .take(BLOCK_SIZES_TRIED)
            .filter_map(|block_size| {
                let shape_with = |table_blocks: u64| {
                    let inodes = Some(table_blocks * block_size / INODE_LEN)
                        .filter(|&inodes| inodes <= MOST_INODES)?;
                    let counts = sections::possible_block_counts(table_sector, inodes)?;
                    let least = Shape {
                        block_size,
                        inodes,
                        blocks: *counts.start(),
                    };
                    Some(Shape {
                        blocks: sections::fitted(image, &least.geometry(), counts)?,
                        ..least
                    })
                };
                best_guess((1..).map_while(shape_with), &samples, |shape, node| {
                    agrees(image, *shape, node)
                })
            }),
    )
}
