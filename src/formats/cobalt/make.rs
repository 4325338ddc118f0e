use super::blocks::Block;
use super::descriptors::Descriptor;
use super::fields::{NONE, attribute, boot, fscb, journal, jrnl, node, root, tag};
use super::pack;
use super::parts::{Extensions, Parts};
use super::record::{ROOT, TreeRecord};
use super::shape::{Layout, Shape, TOOL_LOG_BLOCK};
use crate::base::{Error, ErrorKind, Result, Runs};
use crate::formats::shared::header::{put_label, refuse_option, unfit_size};
use crate::image::Canvas;
use crate::model::Blueprint;

const SECTOR: u64 = 512;
const USUAL_CLUSTER: u64 = 4096;
const USUAL_LOG_BLOCK: u64 = 10;
const SMALLEST_VOLUME: u64 = 64 << 10;
/// A volume below this size gets small clusters, where the layout allows them.
const SMALL_VOLUME: u64 = 1 << 20;
const SMALL_CLUSTER: u64 = 1024;

pub fn make(blueprint: &Blueprint, canvas: &mut dyn Canvas) -> Result<()> {
    refuse_option("cobalt", "--inodes", blueprint.inodes.is_some())?;
    let layout = Layout::named(blueprint.layout);
    let shape = shape_for(blueprint, layout)?;
    let (degree, blocks) = (shape.largest_degree(), shape.whole_blocks());

    let headers = (0..blocks)
        .map(|block| shape.clusters_of(block).start)
        .map(|first| first..first + shape.header_clusters());
    let mut marked: Runs = headers.collect();
    let mut take_in = |block: u64| {
        let cluster = marked
            .run_containing(shape.clusters_of(block).start)
            .map_or(0, |run| run.end);
        marked.insert_one(cluster);
        cluster
    };
    // Spread out as the tool does it, so that one accident is unlikely to hit both tables.
    let [_table, top, journal_cluster, mirror] = [0, 0, blocks / 2, blocks - 1].map(&mut take_in);

    let mut record = TreeRecord::with_id(ROOT);
    record.put(node::PARENT, NONE);
    record.put(node::ATTRIBUTES, attribute::DIRECTORY);
    for field in [node::CREATED, node::ACCESSED, node::MODIFIED] {
        field.put_time(&mut record.raw, Some(blueprint.now));
    }
    put_label(node::NAME, &mut record.raw, &blueprint.label)?;
    Parts {
        name: blueprint.label.clone(),
        ..Parts::default()
    }
    .spread(&mut record, Extensions::default(), || Ok(NONE))?;
    pack::write_tree(shape, degree, &[record], &[top], canvas);

    let features = [
        journal_descriptor(layout, journal_cluster),
        root_descriptor(top, ROOT + 1, degree),
        no_boot_loader(),
    ];
    pack::write_tables(
        shape,
        shape.head(layout, degree, Some(mirror)),
        &features,
        &[],
        canvas,
    );
    let mut journal_header = [0; journal::MOUNT_STATE.end()];
    journal::LAST_MOUNT.put_time(&mut journal_header, Some(blueprint.now));
    canvas.write(shape.offset_of(journal_cluster), &journal_header);
    (0..blocks).for_each(|number| Block { shape, number }.make(layout, &marked, canvas));

    let mut header = [0; fscb::CHECKSUM.end()];
    shape.put_header(&mut header, layout);
    canvas.write(0, &header);
    Ok(())
}

/// Journaling is not specified, so only the tool's layout claims it.
pub fn journal_descriptor(layout: Layout, cluster: u64) -> Descriptor {
    let mut entry = Descriptor::new(tag::JOURNAL);
    jrnl::FLAGS.put(
        &mut entry.raw,
        if layout == Layout::Tool { 0b111 } else { 0b011 },
    );
    jrnl::JOURNAL_CLUSTER.put(&mut entry.raw, cluster);
    entry
}

pub fn root_descriptor(top: u64, next_id: u64, degree: usize) -> Descriptor {
    let mut entry = Descriptor::new(tag::ROOT);
    root::ROOT_CLUSTER.put(&mut entry.raw, top);
    root::NEXT_NODE_ID.put(&mut entry.raw, next_id);
    root::DEGREE.put(&mut entry.raw, degree as u64);
    entry
}

pub fn no_boot_loader() -> Descriptor {
    let mut entry = Descriptor::new(tag::BOOT);
    boot::CLUSTER.put(&mut entry.raw, NONE);
    entry
}

/// 1024 clusters a block from 16 MiB, and more from 4 GiB up to the specification's 2^18 for 512 GiB.
/// Below 16 MiB, whatever leaves the most clusters for files.
pub fn usual_log_block(clusters: u64, cluster_size: u64) -> u64 {
    if clusters >> USUAL_LOG_BLOCK >= 3 && (clusters + 1).saturating_mul(cluster_size) >= 16 << 20 {
        return u64::from((clusters + 1).ilog2())
            .saturating_sub(9)
            .clamp(USUAL_LOG_BLOCK, 18);
    }
    let usable = |log| {
        let shape = Shape::usual(SECTOR, cluster_size, log, clusters)?;
        Some(shape.whole_blocks() * (shape.per_block() - shape.header_clusters()))
    };
    (3..=USUAL_LOG_BLOCK)
        .max_by_key(|&log| usable(log))
        .unwrap_or(USUAL_LOG_BLOCK)
}

fn shape_for(blueprint: &Blueprint, layout: Layout) -> Result<Shape> {
    let is_small = layout == Layout::Spec && blueprint.size < SMALL_VOLUME;
    let cluster_size = blueprint.block_size.unwrap_or(if is_small {
        SMALL_CLUSTER
    } else {
        USUAL_CLUSTER
    });
    let (is_allowed, advice) = match layout {
        Layout::Spec => (
            cluster_size.is_power_of_two() && (SECTOR..=64 << 10).contains(&cluster_size),
            "--block-size takes a power of two from 512 to 65536.",
        ),
        Layout::Tool => (
            cluster_size == USUAL_CLUSTER,
            "The tool's layout has 4096. Use `--layout spec` for others.",
        ),
    };
    if !is_allowed {
        return Err(Error::new(
            ErrorKind::Invalid,
            format!("cobalt cannot have clusters of {cluster_size} bytes"),
        )
        .advise(advice));
    }
    let clusters = blueprint.size.saturating_sub(SECTOR) / cluster_size;
    let shape_with = |log_block| {
        let shape = Shape::usual(SECTOR, cluster_size, log_block, clusters)?;
        (blueprint.size >= SMALLEST_VOLUME && shape.whole_blocks() > 0).then_some(shape)
    };
    let log_block = usual_log_block(clusters, cluster_size);
    let shape = match layout {
        Layout::Spec => shape_with(log_block),
        // Where the size rules out the tool's own geometry, the bitmap at least fits in a block's first cluster.
        Layout::Tool => shape_with(TOOL_LOG_BLOCK).or_else(|| shape_with(log_block.min(14))),
    };
    shape.ok_or_else(|| {
        unfit_size(
            "cobalt",
            blueprint,
            "at least 64 KiB, and from 8 to 4294967295 clusters",
        )
    })
}
