//! cfs2 has no signature. It is known by counts that lead to a root directory, and by structures that agree.

use super::directory::Stored;
use super::fields::{BLOCK_SIZE, INODE_LEN, STATUS_INVALID, STATUS_NOT_CLEAN, inode, superblock};
use super::shape::{LARGEST_COUNT, ROOT, Shape, order_of};
use super::volume::Cfs2;
use crate::formats::shared::bitmap::SECTOR;
use crate::formats::shared::evidence::{
    SAMPLES, SLOTS_SEARCHED, Settled, Tally, best_guess, is_likely_time, most_agreed,
    note_inferred, settle,
};
use crate::formats::shared::sections::{self, HEADER};
use crate::formats::shared::{chain, table::is_zeros};
use crate::formats::{Probe, Verdict};
use crate::image::Image;
use crate::model::{BlockId, EntryRole, Node, NodeId, NodeKind, Problem, Scope, Summary, Times};
use crate::record::Order;

/// The longest inode table that inference considers, in sectors.
const LONGEST_TABLE: u64 = 1 << 16;

pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let header = image.read_or_zeros(HEADER.start, HEADER.len as usize);
    let orders = probe
        .layout
        .map_or(vec![Order::Little, Order::Big], |layout| {
            vec![order_of(layout)]
        });
    let stated = most_agreed(
        orders
            .iter()
            .filter_map(|&order| from_header(image, &header, order)),
    );
    let inferred = || {
        most_agreed(
            orders
                .iter()
                .filter(|_| probe.salvage)
                .filter_map(|&order| infer(image, order)),
        )
    };
    let settled = settle(stated, |shape| widened(image, shape), inferred);
    let is_likely = |found: &Settled<Shape>| {
        found.tally.holds() || !found.is_inferred && fits_without_files(image, found.shape)
    };
    let Some(Settled {
        shape,
        tally,
        is_inferred,
    }) = settled.filter(is_likely)
    else {
        return Verdict::no("no counts at 512 that lead to a root directory");
    };

    let mut summary = Summary {
        layout: shape.layout(),
        nodes: 0..shape.inodes,
        root: Some(ROOT),
        remarks: vec![
            "No implementation is known. Chosen: 8-byte longs, `.` and `..` entries, and Unix link counts.",
        ],
        ..Summary::new(super::FORMAT.id, shape.geometry())
    };
    let order = if shape.order == Order::Big {
        "big-endian"
    } else {
        "little-endian"
    };
    if is_inferred {
        let guess = format!(
            "{order} numbers, {} inodes and {} blocks",
            shape.inodes, shape.blocks
        );
        note_inferred(&mut summary, HEADER, !is_zeros(&header), &guess);
    } else {
        summary
            .evidence
            .push(format!("{order} counts at 512 that lead to an inode table"));
        read_header(&header, shape, &mut summary);
    }
    summary.evidence.push(tally.describe("inodes"));
    Verdict::fits(
        tally.score(!is_inferred),
        Cfs2::new(image.clone(), shape, summary, !is_inferred),
    )
}

fn read_header(header: &[u8], shape: Shape, summary: &mut Summary) {
    let get = |field| shape.field(field).get(header);
    summary.label = superblock::LABEL.text(header).to_vec();
    summary.uuid = crate::base::text::uuid(superblock::UUID.bytes(header));
    summary.stated_use = (
        Some(get(superblock::USED_INODES)),
        Some(get(superblock::USED_BLOCKS)),
    );
    let problem = match get(superblock::STATUS) {
        STATUS_NOT_CLEAN => Problem::NotClean,
        status if status == STATUS_INVALID || status > STATUS_NOT_CLEAN => Problem::HeaderInvalid,
        _ => return,
    };
    summary.findings.add_scoped(
        Scope::NoFile,
        problem,
        superblock::STATUS.span(HEADER.start),
        || format!("status is {}", get(superblock::STATUS)),
    );
}

fn from_header(image: &Image, header: &[u8], order: Order) -> Option<(Shape, Tally)> {
    let count = |field: crate::record::Field| {
        Some(field.ordered(order).get(header)).filter(|n| (1..=LARGEST_COUNT).contains(n))
    };
    let shape = Shape {
        order,
        inodes: count(superblock::INODES)?,
        blocks: count(superblock::BLOCKS)?,
    };
    let samples = samples(image, shape);
    let mut tally = Tally::of(samples.iter().map(|node| agrees(image, shape, node)));
    // With no blocks to test, the root and the counts must carry the case alone.
    let is_rooted = shape
        .read_node(image, ROOT)
        .is_some_and(|root| is_likely_root(shape, &root));
    let counts_fit = shape.field(superblock::USED_INODES).get(header) <= shape.inodes
        && shape.field(superblock::USED_BLOCKS).get(header) <= shape.blocks;
    tally.agree += u32::from(is_rooted && counts_fit && tally == Tally::default());
    Some((shape, tally))
}

/// Counts that fit the image and lead to a root with entries are no accident, even if most files are damaged.
fn fits_without_files(image: &Image, shape: Shape) -> bool {
    let root = shape
        .read_node(image, ROOT)
        .filter(|root| is_likely_root(shape, root));
    sections::is_whole(image, &shape.geometry())
        && root.is_some_and(|root| agrees(image, shape, &root) == Some(true))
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

fn is_likely_inode(shape: Shape, node: &Node) -> bool {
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
        && node.size < 1 << 32
        && shape.field(inode::DBLOCK).get(&node.raw) < 1 << 32
        && (node.size > 0 || node.links > Some(0))
}

fn is_likely_root(shape: Shape, node: &Node) -> bool {
    node.is_directory()
        && is_likely_inode(shape, node)
        && shape.field(inode::DBLOCK).get(&node.raw) == 0
}

/// The first inodes in use that have blocks. Files of one block tell least, and come last.
fn samples(image: &Image, shape: Shape) -> Vec<Node> {
    let mut samples = Vec::new();
    shape.table().scan(
        image,
        0..shape.inodes.min(SLOTS_SEARCHED),
        |id, span, raw| shape.parse_node(id, span, raw),
        &mut |node| {
            if is_likely_inode(shape, node)
                && node.links > Some(0)
                && node.size > 0
                && shape.first_block(node).is_some()
            {
                samples.push(node.clone());
            }
        },
    );
    let payload = shape.geometry().payload;
    samples.sort_by_key(|node| !node.is_directory() && node.size <= payload);
    samples.truncate(SAMPLES);
    samples
}

fn agrees(image: &Image, shape: Shape, node: &Node) -> Option<bool> {
    let (geometry, first) = (shape.geometry(), shape.first_block(node)?);
    let Some(block) = geometry.block_span(BlockId(first)) else {
        return Some(false);
    };
    let start = image.read_array::<272>(block.start)?;
    if node.is_directory() {
        let is_own = |entry: &Stored| entry.role() != EntryRole::Own || entry.node == node.id;
        return Some(
            Stored::parse(shape, 0, &start)
                .is_some_and(|entry| entry.is_likely(shape) && is_own(&entry)),
        );
    }
    let fits = chain::fits(image, &geometry, first, node.size)?;
    // Zeros are a chain of one block wherever they lie.
    (!fits || node.size > geometry.payload || !is_zeros(&start)).then_some(fits)
}

fn infer(image: &Image, order: Order) -> Option<(Shape, Tally)> {
    let any = Shape {
        order,
        inodes: 1,
        blocks: 1,
    };
    let holds_inodes = |&sector: &u64| {
        let bytes = image.read_or_zeros(sector * SECTOR, SECTOR as usize);
        let nodes = bytes
            .chunks(INODE_LEN as usize)
            .map(|raw| any.parse_node(NodeId(1), HEADER, raw.to_vec()));
        nodes
            .filter(|node| node.times.modified.is_some_and(|time| time.seconds > 0))
            .any(|node| is_likely_inode(any, &node))
    };
    let last_start = sections::possible_table_sectors(image)
        .find(holds_inodes)
        .unwrap_or(sections::FIRST_TABLE_SECTOR);
    let starts = sections::likely_table_sectors(image, last_start, BLOCK_SIZE).into_iter();
    let found = starts.filter_map(|sector| infer_from_table(image, order, sector));
    found.min_by_key(|(shape, tally)| {
        (
            std::cmp::Reverse(tally.agree),
            !sections::is_whole(image, &shape.geometry()),
        )
    })
}

/// Tries every length of a table that starts at `table_sector`. The blocks take the rest of the image.
fn infer_from_table(image: &Image, order: Order, table_sector: u64) -> Option<(Shape, Tally)> {
    let shape_with = |inodes: u64| {
        let counts = sections::possible_block_counts(table_sector, inodes)?;
        let least = Shape {
            order,
            inodes,
            blocks: *counts.start(),
        };
        Some(Shape {
            blocks: sections::fitted(image, &least.geometry(), counts)?,
            ..least
        })
    };
    let samples = samples(
        image,
        shape_with(SLOTS_SEARCHED.min(image.len() / SECTOR).max(1))?,
    );
    let counts = (1..=LONGEST_TABLE).map(|sectors| sectors * (SECTOR / INODE_LEN));
    best_guess(counts.map_while(shape_with), &samples, |shape, node| {
        agrees(image, *shape, node)
    })
}
