//! Recognises cfs2, which has no signature, and infers its geometry if the header is lost.
//!
//! Any bytes at 512 can be read as two counts, so the counts must prove themselves. They have to
//! lead to an inode table, and its inodes to blocks that fit: a directory's first block starts with
//! an entry, and a file's chain is as long as its size needs. Both byte orders are tried.
//!
//! Without a header, the first sector that holds an inode shows roughly where the table starts. The
//! table's length decides where the blocks start, so every length is tried.
//! [`crate::formats::shared::evidence`] explains how the results are weighed.

use super::directory::StreamEntry;
use super::fields::{BLOCK_SIZE, INODE_LEN, STATUS_CLEAN, STATUS_NOT_CLEAN, inode, superblock};
use super::geometry::{Cfs2Geometry, LARGEST_COUNT, ROOT, order_of};
use super::volume::Cfs2;
use crate::formats::shared::bitmap::SECTOR;
use crate::formats::shared::evidence::{
    Chosen, SAMPLES, SLOTS_SEARCHED, Tally, best_guess, choose_geometry, has_likely_times,
    most_agreed, note_inferred,
};
use crate::formats::shared::sections::{self, HEADER};
use crate::formats::shared::{chain, table::is_zeros};
use crate::formats::{Probe, Verdict};
use crate::image::Image;
use crate::model::{BlockId, EntryRole, Node, NodeId, NodeKind, Problem, Scope, Summary};
use crate::record::{Field, Order};

/// The longest inode table that inference considers, in sectors.
const LONGEST_TABLE: u64 = 1 << 16;

/// Sizes and block numbers from here up are taken for a sign that the bytes are no inode.
const UNLIKELY_NUMBER: u64 = 1 << 32;
/// How much of a first block is looked at. It holds an entry with the longest name.
const BLOCK_START_LEN: usize = 272;

/// Implements [`crate::formats::Format::probe`].
pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let header = image.read_or_zeros(HEADER.start, HEADER.len as usize);
    let orders = match probe.layout {
        Some(layout) => vec![order_of(layout)],
        None => vec![Order::Little, Order::Big],
    };
    let stated = orders
        .iter()
        .filter_map(|&order| from_header(image, &header, order));
    let inferred = orders.iter().filter_map(|&order| infer(image, order));
    let chosen = choose_geometry(
        most_agreed(stated),
        |geometry| corrected(image, geometry),
        || {
            if probe.salvage {
                most_agreed(inferred)
            } else {
                None
            }
        },
    );
    let Some(chosen) = chosen.filter(|chosen| is_likely_volume(image, chosen)) else {
        return Verdict::no("no counts at 512 that lead to a root directory");
    };
    let header_is_sound = !chosen.is_inferred;
    let summary = summarise(&header, &chosen);
    let volume = Cfs2::new(image.clone(), chosen.geometry, summary, header_is_sound);
    Verdict::fits(chosen.tally.score(header_is_sound), volume)
}

/// What `info` shows: the volume's facts, the evidence for them, and what had to be assumed.
fn summarise(header: &[u8], chosen: &Chosen<Cfs2Geometry>) -> Summary {
    let geometry = chosen.geometry;
    let mut summary = Summary {
        layout: geometry.layout(),
        nodes: 0..geometry.inodes,
        root: Some(ROOT),
        remarks: vec![
            "No implementation is known. \
             Chosen: 8-byte longs, `.` and `..` entries, and Unix link counts.",
        ],
        ..Summary::new(super::FORMAT.id, geometry.block_geometry())
    };
    let order = if geometry.order == Order::Big {
        "big-endian"
    } else {
        "little-endian"
    };
    if chosen.is_inferred {
        let Cfs2Geometry { inodes, blocks, .. } = geometry;
        let guess = format!("{order} numbers, {inodes} inodes and {blocks} blocks");
        note_inferred(&mut summary, HEADER, !is_zeros(header), &guess);
    } else {
        let evidence = format!("{order} counts at 512 that lead to an inode table");
        summary.evidence.push(evidence);
        read_header(header, geometry, &mut summary);
    }
    summary.evidence.push(chosen.tally.describe("inodes"));
    summary
}

/// Adds to `summary` what a sound header says besides the geometry.
fn read_header(header: &[u8], geometry: Cfs2Geometry, summary: &mut Summary) {
    let get = |field| geometry.field(field).get(header);
    summary.label = superblock::LABEL.text(header).to_vec();
    summary.uuid = crate::base::text::uuid(superblock::UUID.bytes(header));
    summary.stated_use = (
        Some(get(superblock::USED_INODES)),
        Some(get(superblock::USED_BLOCKS)),
    );
    let status = get(superblock::STATUS);
    let problem = match status {
        STATUS_CLEAN => return,
        STATUS_NOT_CLEAN => Problem::NotClean,
        _ => Problem::HeaderInvalid,
    };
    let span = superblock::STATUS.span(HEADER.start);
    let detail = || format!("status is {status}");
    summary
        .findings
        .add_scoped(Scope::NoFile, problem, span, detail);
}

/// The header's counts in one byte order, if they are possible, and how well they fit.
fn from_header(image: &Image, header: &[u8], order: Order) -> Option<(Cfs2Geometry, Tally)> {
    let get = |field: Field| field.ordered(order).get(header);
    let inodes = get(superblock::INODES);
    let blocks = get(superblock::BLOCKS);
    let possible = 1..=LARGEST_COUNT;
    if !possible.contains(&inodes) || !possible.contains(&blocks) {
        return None;
    }
    let geometry = Cfs2Geometry {
        order,
        inodes,
        blocks,
    };
    let samples = samples(image, geometry);
    let mut tally = Tally::of(samples.iter().map(|node| agrees(image, geometry, node)));
    // With no blocks to test, as in a cut image, the root and the counts stand in for one sample.
    let use_fits = get(superblock::USED_INODES) <= inodes && get(superblock::USED_BLOCKS) <= blocks;
    if tally == Tally::default() && use_fits && likely_root(image, geometry).is_some() {
        tally.agree = 1;
    }
    Some((geometry, tally))
}

/// Whether there is enough evidence to say that this is cfs2 at all.
fn is_likely_volume(image: &Image, chosen: &Chosen<Cfs2Geometry>) -> bool {
    if chosen.tally.is_convincing() {
        return true;
    }
    // Stated counts that fit the image and lead to a root with entries are no accident, even if
    // most files are damaged.
    let geometry = chosen.geometry;
    if chosen.is_inferred || !sections::fits_in_image(image, &geometry.block_geometry()) {
        return false;
    }
    likely_root(image, geometry).is_some_and(|root| agrees(image, geometry, &root) == Some(true))
}

/// The geometry with more blocks, if damage has lowered their count.
fn corrected(image: &Image, geometry: Cfs2Geometry) -> Option<Cfs2Geometry> {
    let bitmap = geometry.sections().block_bitmap;
    let blocks = sections::true_block_count(image, &bitmap, &geometry.block_geometry())?;
    Some(Cfs2Geometry { blocks, ..geometry })
}

/// Whether these bytes are likely an inode, and not a bitmap or a file's data.
fn is_likely_inode(geometry: Cfs2Geometry, node: &Node) -> bool {
    node.kind != NodeKind::Unknown
        && has_likely_times(node)
        && node.size < UNLIKELY_NUMBER
        && geometry.field(inode::DBLOCK).get(&node.raw) < UNLIKELY_NUMBER
        && (node.size > 0 || node.links > Some(0))
}

/// Inode 0, if it is a directory that starts in block 0.
fn likely_root(image: &Image, geometry: Cfs2Geometry) -> Option<Node> {
    let root = geometry.read_node(image, ROOT)?;
    let is_likely = root.is_directory()
        && is_likely_inode(geometry, &root)
        && geometry.field(inode::DBLOCK).get(&root.raw) == 0;
    is_likely.then_some(root)
}

/// The first inodes in use that have blocks. Files of one block tell least, and come last.
fn samples(image: &Image, geometry: Cfs2Geometry) -> Vec<Node> {
    let mut samples = Vec::new();
    let mut keep_if_telling = |node: &Node| {
        let has_blocks = node.size > 0 && geometry.first_block(node).is_some();
        if has_blocks && node.links > Some(0) && is_likely_inode(geometry, node) {
            samples.push(node.clone());
        }
    };
    let ids = 0..geometry.inodes.min(SLOTS_SEARCHED);
    let parse = |id, span, raw| geometry.parse_node(id, span, raw);
    geometry
        .table()
        .scan(image, ids, parse, &mut keep_if_telling);
    let payload = geometry.block_geometry().payload;
    samples.sort_by_key(|node| !node.is_directory() && node.size <= payload);
    samples.truncate(SAMPLES);
    samples
}

/// Whether the node's first blocks are where `geometry` puts them. `None` if it can't tell.
fn agrees(image: &Image, geometry: Cfs2Geometry, node: &Node) -> Option<bool> {
    let block_geometry = geometry.block_geometry();
    let first = geometry.first_block(node)?;
    let Some(block) = block_geometry.block_span(BlockId(first)) else {
        return Some(false);
    };
    let start = image.read_array::<BLOCK_START_LEN>(block.start)?;
    if node.is_directory() {
        let Some(entry) = StreamEntry::parse(geometry, 0, &start) else {
            return Some(false);
        };
        let is_another_directory = entry.role() == EntryRole::Own && entry.node != node.id;
        return Some(entry.is_likely(geometry) && !is_another_directory);
    }
    let fits = chain::fits(image, &block_geometry, first, node.size)?;
    // Zeros pass for a chain of one block wherever they lie, so they prove nothing.
    if fits && node.size <= block_geometry.payload && is_zeros(&start) {
        return None;
    }
    Some(fits)
}

/// Finds the geometry without the header, in one byte order.
fn infer(image: &Image, order: Order) -> Option<(Cfs2Geometry, Tally)> {
    let first_inodes = sections::possible_table_sectors(image)
        .find(|&sector| holds_inodes(image, order, sector))
        .unwrap_or(sections::FIRST_TABLE_SECTOR);
    sections::likely_table_sectors(image, first_inodes, BLOCK_SIZE)
        .into_iter()
        .filter_map(|sector| infer_from_table(image, order, sector))
        .min_by_key(|(geometry, tally)| sections::rank(image, &geometry.block_geometry(), *tally))
}

/// Whether any slot of a sector looks like an inode that has been written to.
fn holds_inodes(image: &Image, order: Order, sector: u64) -> bool {
    // Only the byte order matters here. The counts, the number and the span are stand-ins.
    let geometry = Cfs2Geometry {
        order,
        inodes: 1,
        blocks: 1,
    };
    let bytes = image.read_or_zeros(sector * SECTOR, SECTOR as usize);
    bytes.chunks(INODE_LEN as usize).any(|raw| {
        let node = geometry.parse_node(NodeId(1), HEADER, raw.to_vec());
        let has_time = node.times.modified.is_some_and(|time| time.seconds > 0);
        has_time && is_likely_inode(geometry, &node)
    })
}

/// Tries every length of a table that starts in `table_sector`.
fn infer_from_table(
    image: &Image,
    order: Order,
    table_sector: u64,
) -> Option<(Cfs2Geometry, Tally)> {
    let with_inodes = |inodes| filling_image(image, order, table_sector, inodes);
    // The inodes are in the same places whatever the table's length, so they are sampled once.
    let slots = SLOTS_SEARCHED.min(image.len() / SECTOR).max(1);
    let samples = samples(image, with_inodes(slots)?);
    let guesses = (1..=LONGEST_TABLE)
        .map(|sectors| sectors * (SECTOR / INODE_LEN))
        .map_while(with_inodes);
    best_guess(guesses, &samples, |guess, node| agrees(image, *guess, node))
}

/// The geometry with a table of `inodes` from `table_sector`, whose blocks take the rest of the
/// image. `None` if the bitmaps or the table do not fit.
fn filling_image(
    image: &Image,
    order: Order,
    table_sector: u64,
    inodes: u64,
) -> Option<Cfs2Geometry> {
    let counts = sections::possible_block_counts(table_sector, inodes)?;
    let smallest = Cfs2Geometry {
        order,
        inodes,
        blocks: *counts.start(),
    };
    let blocks = sections::count_filling_image(image, &smallest.block_geometry(), counts)?;
    Some(Cfs2Geometry { blocks, ..smallest })
}
