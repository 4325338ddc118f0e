//! Recognises cfsdrive, and infers its geometry if the header is no help.
//!
//! A guess is tested on files. Where it puts a small file's last block, the data must end just
//! where the size says, with zeros after it. Where it puts a large file's first indirect block,
//! there must be as many ids as the size needs.
//!
//! Without a header, the first sector that holds an inode shows roughly where the table starts. The
//! files' sizes and counts of ids suggest a few block sizes, and with each of those every length of
//! the table is tried. [`crate::formats::shared::evidence`] explains how the results are weighed.

use super::fields::{ID, INODE_LEN, SIGNATURE, SMALLEST_BLOCK, inode, superblock};
use super::geometry::{CfsDriveGeometry, LARGEST_COUNT, ROOT, parse_node, stated_kind};
use super::volume::CfsDrive;
use crate::base::Span;
use crate::formats::shared::bitmap::SECTOR;
use crate::formats::shared::evidence::{
    Chosen, SAMPLES, SLOTS_SEARCHED, Tally, best_guess, choose_geometry, ends_cleanly,
    has_likely_times, most_agreed, note_inferred,
};
use crate::formats::shared::sections::{self, HEADER};
use crate::formats::shared::table::{InodeTable, is_zeros};
use crate::formats::{Probe, Score, Verdict};
use crate::image::Image;
use crate::model::{BlockId, Node, NodeKind, Summary};
use std::cmp::Reverse;

/// The longest inode table that inference considers, in inodes.
const MOST_INODES: u64 = 1 << 16;
/// How many block sizes inference tries with every length of the table.
const BLOCK_SIZES_TRIED: usize = 4;

/// Implements [`crate::formats::Format::probe`].
pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let header = image.read_or_zeros(HEADER.start, HEADER.len as usize);
    let has_signature = superblock::SIGNATURE.bytes(&header) == SIGNATURE;
    if !has_signature && !probe.salvage {
        return Verdict::no("no signature at 512");
    }
    // The counts may have outlived the signature, but then the files must bear them out.
    let stated =
        from_header(image, &header).filter(|(_, tally)| has_signature || tally.is_convincing());
    let chosen = choose_geometry(
        stated,
        |geometry| corrected(image, geometry),
        || infer(image),
    );
    let Some(Chosen {
        geometry,
        tally,
        is_inferred,
    }) = chosen
    else {
        return Verdict::no(if has_signature {
            "a signature, but no inodes"
        } else {
            "no signature at 512, and no inode table"
        });
    };
    let mut summary = Summary {
        layout: super::FORMAT.layouts[0],
        nodes: 1..geometry.inodes + 1,
        root: Some(ROOT),
        remarks: vec![
            "This format has no names and no directories. \
             Every inode in use is shown in / as inode-N.",
            "It was never implemented. \
             Chosen: the sizes of the bitmaps and the table, and counting from 1.",
        ],
        ..Summary::new(super::FORMAT.id, geometry.block_geometry())
    };
    let has_root = geometry
        .table()
        .read(image, ROOT)
        .is_some_and(|(_, raw)| stated_kind(&raw) == NodeKind::Directory);
    if has_signature {
        summary.evidence.push("signature at 512".into());
    }
    if has_root {
        summary.evidence.push("inode 1 is a directory".into());
    }
    summary.evidence.push(tally.describe("files"));
    if is_inferred || !has_signature {
        let CfsDriveGeometry {
            inodes,
            blocks,
            block_size,
        } = geometry;
        let guess = format!("{inodes} inodes and {blocks} blocks of {block_size} bytes");
        note_inferred(&mut summary, HEADER, has_signature, &guess);
    }
    // An empty volume has no files to sample, so its root must do.
    let score = if has_signature && has_root {
        Score::Confirmed
    } else {
        tally.score(has_signature)
    };
    Verdict::fits(score, CfsDrive::new(image.clone(), geometry, summary))
}

/// The header's numbers, if they are possible, and how well they fit.
fn from_header(image: &Image, header: &[u8]) -> Option<(CfsDriveGeometry, Tally)> {
    let geometry = CfsDriveGeometry {
        block_size: superblock::BLOCK_SIZE.get(header),
        inodes: superblock::INODES.get(header),
        blocks: superblock::BLOCKS.get(header),
    };
    let counts = 1..=LARGEST_COUNT;
    if geometry.block_size < SMALLEST_BLOCK
        || !counts.contains(&geometry.inodes)
        || !counts.contains(&geometry.blocks)
    {
        return None;
    }
    let samples = samples(image, &geometry.table());
    let tally = Tally::of(samples.iter().map(|node| agrees(image, geometry, node)));
    Some((geometry, tally))
}

/// The geometry with more blocks, if damage has lowered their count.
fn corrected(image: &Image, geometry: CfsDriveGeometry) -> Option<CfsDriveGeometry> {
    let bitmap = geometry.sections().block_bitmap;
    let blocks = sections::true_block_count(image, &bitmap, &geometry.block_geometry())?;
    Some(CfsDriveGeometry { blocks, ..geometry })
}

/// Whether these bytes are likely an inode, and not a bitmap or a file's data.
fn is_likely_inode(node: &Node) -> bool {
    node.kind != NodeKind::Unknown
        && has_likely_times(node)
        && is_zeros(inode::RESERVED.bytes(&node.raw))
        && (node.links > Some(0) || node.size > 0)
        && node.size < LARGEST_COUNT
        && inode::DIRECT.each(&node.raw).all(|id| id < LARGEST_COUNT)
}

/// The first files that have data, the most telling first: those that end inside a block, and of
/// those the largest.
fn samples(image: &Image, table: &InodeTable) -> Vec<Node> {
    let mut samples = Vec::new();
    let ids = 1..table.ids.end.min(SLOTS_SEARCHED);
    table.scan(image, ids, parse_node, &mut |node| {
        let has_data = node.size > 0 && node.links > Some(0);
        if has_data && samples.len() < SAMPLES && is_likely_inode(node) {
            samples.push(node.clone());
        }
    });
    samples.sort_by_key(|node| (node.size.is_multiple_of(SMALLEST_BLOCK), Reverse(node.size)));
    samples
}

/// Whether a file has the ids that its size needs, if blocks are of `block_size` bytes.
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

/// Whether the file's first indirect block, or else the end of its data, is where `geometry` puts
/// it. `None` if it can't tell. The file must not be empty.
fn agrees(image: &Image, geometry: CfsDriveGeometry, node: &Node) -> Option<bool> {
    let block_size = geometry.block_size;
    let needed = node.size.div_ceil(block_size) as usize;
    let is_all_direct = needed <= inode::DIRECT.count;
    let id = if is_all_direct {
        inode::DIRECT.nth(needed - 1).get(&node.raw)
    } else {
        inode::INDIRECT.nth(0).pointer(&node.raw)?
    };
    let Some(block) = geometry.block_geometry().block_span(BlockId(id)) else {
        return Some(false);
    };
    if is_all_direct {
        return ends_cleanly(image, block.start, node.size % block_size, block_size);
    }
    let ids = image.read(block.start, block.len as usize)?;
    let id_count = (needed - inode::DIRECT.count).min(geometry.ids_per_block());
    let (used, unused) = ids.split_at(id_count * ID.width);
    let are_in_range = used
        .chunks(ID.width)
        .all(|id| ID.get(id) <= geometry.blocks);
    Some(are_in_range && !is_zeros(used) && is_zeros(unused))
}

/// Finds the geometry without the header.
fn infer(image: &Image) -> Option<(CfsDriveGeometry, Tally)> {
    let (sector, first) = first_inode(image)?;
    // A directory there is the root, and starts the table. Anything else comes after a wiped root.
    sections::likely_table_sectors(image, sector, SMALLEST_BLOCK)
        .into_iter()
        .filter(|&start| (start == sector) == first.is_directory())
        .filter_map(|start| infer_from_table(image, start))
        .min_by_key(|(geometry, tally)| sections::rank(image, &geometry.block_geometry(), *tally))
}

/// The first sector that looks like an inode, with that inode read as if it were the root.
fn first_inode(image: &Image) -> Option<(u64, Node)> {
    sections::possible_table_sectors(image).find_map(|sector| {
        let span = Span::new(sector * SECTOR, INODE_LEN);
        let node = parse_node(ROOT, span, image.read(span.start, span.len as usize)?);
        is_likely_inode(&node).then_some((sector, node))
    })
}

/// Tries the likeliest block sizes with every length of a table that starts in `table_sector`.
fn infer_from_table(image: &Image, table_sector: u64) -> Option<(CfsDriveGeometry, Tally)> {
    let table = InodeTable {
        start: table_sector * SECTOR,
        record_len: INODE_LEN,
        ids: 1..SLOTS_SEARCHED,
    };
    let samples = samples(image, &table);
    let mut found = Vec::new();
    for block_size in likely_block_sizes(&samples) {
        let guesses = (1..)
            .map(|table_blocks| table_blocks * block_size / INODE_LEN)
            .take_while(|&inodes| inodes <= MOST_INODES)
            .map_while(|inodes| filling_image(image, block_size, table_sector, inodes));
        found.extend(best_guess(guesses, &samples, |guess, node| {
            agrees(image, *guess, node)
        }));
    }
    most_agreed(found)
}

/// The few block sizes that fit the most samples, and of those the roundest.
///
/// The format allows any size, but only those that a person might choose are considered.
fn likely_block_sizes(samples: &[Node]) -> Vec<u64> {
    let mut sizes: Vec<u64> = (SMALLEST_BLOCK..=superblock::BLOCK_SIZE.max())
        .filter(|size| size.is_multiple_of(SECTOR) || size.is_multiple_of(100))
        .collect();
    sizes.sort_by_cached_key(|&size| {
        let misfits = samples.iter().filter(|node| !fits_block_size(node, size));
        (
            misfits.count(),
            !size.is_power_of_two(),
            !size.is_multiple_of(SECTOR),
        )
    });
    sizes.truncate(BLOCK_SIZES_TRIED);
    sizes
}

/// The geometry with a table of `inodes` from `table_sector`, whose blocks take the rest of the
/// image. `None` if the bitmaps or the table do not fit.
fn filling_image(
    image: &Image,
    block_size: u64,
    table_sector: u64,
    inodes: u64,
) -> Option<CfsDriveGeometry> {
    let counts = sections::possible_block_counts(table_sector, inodes)?;
    let smallest = CfsDriveGeometry {
        block_size,
        inodes,
        blocks: *counts.start(),
    };
    let blocks = sections::count_filling_image(image, &smallest.block_geometry(), counts)?;
    Some(CfsDriveGeometry { blocks, ..smallest })
}
