//! Makes an empty volume, and chooses its geometry.
//!
//! "Making and changing" in `docs/formats/cobalt.md` has a table of the geometries.

use super::assembled::AssembledNode;
use super::blocks::Block;
use super::descriptors::Descriptor;
use super::fields::{NONE, attribute, fscb, journal, node};
use super::geometry::{ClusterGeometry, TOOL_LOG_CLUSTERS_PER_BLOCK};
use super::layout::Layout;
use super::node_extensions::NodeExtensions;
use super::pack;
use super::record::{ROOT_ID, TreeRecord};
use crate::base::{Error, ErrorKind, Result, Runs};
use crate::formats::shared::header::{put_label, refuse_option, unfit_size};
use crate::image::Canvas;
use crate::model::Blueprint;

const SECTOR_SIZE: u64 = 512;
/// The smallest volume that the specification asks for, under "Requirements".
const MIN_VOLUME_SIZE: u64 = 64 << 10;
/// The largest cluster whose count of sectors, a power of two, fits the header's one byte.
const MAX_CLUSTER_SIZE: u64 = 128 * SECTOR_SIZE;

// The tool's usual volume (observed).
const USUAL_VOLUME_SIZE: u64 = 16 << 20;
const USUAL_CLUSTER_SIZE: u64 = 4096;
const USUAL_WHOLE_BLOCKS: u64 = 3;
const USUAL_LOG_CLUSTERS_PER_BLOCK: u64 = 10;

// The specification's example, "512GB Disk": 2^9 blocks of 2^18 clusters.
const EXAMPLE_LOG_BLOCKS: u64 = 9;
const EXAMPLE_LOG_CLUSTERS_PER_BLOCK: u64 = 18;

/// A volume below this size gets small clusters, where the layout allows them.
const SMALL_VOLUME_SIZE: u64 = 1 << 20;
const SMALL_CLUSTER_SIZE: u64 = 1024;
/// We make no block of fewer than 8 clusters.
const MIN_LOG_CLUSTERS_PER_BLOCK: u64 = 3;
/// The largest block whose header and bitmap fit in one cluster of the usual size.
const MAX_LOG_WITH_ONE_HEADER_CLUSTER: u64 = 14;

/// Writes a volume that holds only its root directory, on a canvas of zeros.
pub fn make(blueprint: &Blueprint, canvas: &mut dyn Canvas) -> Result<()> {
    refuse_option("cobalt", "--inodes", blueprint.inodes.is_some())?;
    let layout = Layout::named(blueprint.layout);
    let geometry = choose_geometry(blueprint, layout)?;
    let degree = geometry.largest_degree();
    let blocks = geometry.whole_blocks();

    let mut allocated = Runs::default();
    for block in 0..blocks {
        allocated.insert(geometry.clusters_of(block).start..geometry.first_usable_in(block));
    }
    allocated.insert_one(geometry.mdt_cluster);
    // Spread out as the tool does it, so that one accident is unlikely to hit both tables.
    let top = allocate_from(0, geometry, &mut allocated);
    let journal_cluster = allocate_from(blocks / 2, geometry, &mut allocated);
    let mirror = allocate_from(blocks - 1, geometry, &mut allocated);

    pack::write_tree(
        geometry,
        degree,
        &[root_directory(blueprint)?],
        &[top],
        canvas,
    );
    let first_entry = geometry.to_mdt_descriptor(layout, degree, Some(mirror));
    let features = [
        Descriptor::journal(layout, journal_cluster),
        Descriptor::root(top, ROOT_ID + 1, degree),
        Descriptor::no_boot_loader(),
    ];
    pack::write_tables(geometry, first_entry, &features, &[], canvas);

    let mut journal_header = [0; journal::MOUNT_STATE.end()];
    journal::LAST_MOUNT.put_time(&mut journal_header, Some(blueprint.now));
    canvas.write(geometry.offset_of(journal_cluster), &journal_header);
    for number in 0..blocks {
        Block { geometry, number }.make(layout, &allocated, canvas);
    }
    let mut header = [0; fscb::CHECKSUM.end()];
    geometry.put_header(&mut header, layout);
    canvas.write(0, &header);
    Ok(())
}

/// Allocates the first free cluster after the header of `block`.
fn allocate_from(block: u64, geometry: ClusterGeometry, allocated: &mut Runs) -> u64 {
    let header_run = allocated.run_containing(geometry.clusters_of(block).start);
    let cluster = header_run.map_or(0, |run| run.end);
    allocated.insert_one(cluster);
    cluster
}

fn root_directory(blueprint: &Blueprint) -> Result<TreeRecord> {
    let mut record = TreeRecord::with_id(ROOT_ID);
    record.put(node::PARENT, NONE);
    record.put(node::ATTRIBUTES, attribute::DIRECTORY);
    for field in [node::CREATED, node::ACCESSED, node::MODIFIED] {
        field.put_time(&mut record.raw, Some(blueprint.now));
    }
    // This refuses a label that is too long for the record, so no extension record needs an id.
    put_label(node::NAME, &mut record.raw, &blueprint.label)?;
    let root = AssembledNode {
        name: blueprint.label.clone(),
        ..AssembledNode::default()
    };
    root.write_into(&mut record, NodeExtensions::default(), || Ok(NONE))?;
    Ok(record)
}

/// The size of block that we choose for a volume.
///
/// From the tool's usual size up, blocks are the tool's until there are as many of them as in the
/// specification's example. Then they grow, up to the size in that example. A smaller volume gets
/// whatever leaves the most clusters for files, since those after the last whole block are wasted.
pub fn usual_log_clusters_per_block(clusters: u64, cluster_size: u64) -> u64 {
    // The header's sector takes the room of one more cluster.
    let volume_size = (clusters + 1).saturating_mul(cluster_size);
    let usual_blocks = clusters >> USUAL_LOG_CLUSTERS_PER_BLOCK;
    if usual_blocks >= USUAL_WHOLE_BLOCKS && volume_size >= USUAL_VOLUME_SIZE {
        return u64::from((clusters + 1).ilog2())
            .saturating_sub(EXAMPLE_LOG_BLOCKS)
            .clamp(USUAL_LOG_CLUSTERS_PER_BLOCK, EXAMPLE_LOG_CLUSTERS_PER_BLOCK);
    }
    let usable_clusters = |log| {
        let geometry = ClusterGeometry::usual(SECTOR_SIZE, cluster_size, log, clusters)?;
        let in_each_block = geometry.clusters_per_block() - geometry.header_clusters();
        Some(geometry.whole_blocks() * in_each_block)
    };
    (MIN_LOG_CLUSTERS_PER_BLOCK..=USUAL_LOG_CLUSTERS_PER_BLOCK)
        .max_by_key(|&log| usable_clusters(log))
        .unwrap_or(USUAL_LOG_CLUSTERS_PER_BLOCK)
}

fn choose_cluster_size(blueprint: &Blueprint, layout: Layout) -> Result<u64> {
    let Some(size) = blueprint.block_size else {
        let is_small = layout == Layout::Spec && blueprint.size < SMALL_VOLUME_SIZE;
        return Ok(if is_small {
            SMALL_CLUSTER_SIZE
        } else {
            USUAL_CLUSTER_SIZE
        });
    };
    let is_allowed = match layout {
        Layout::Spec => size.is_power_of_two() && (SECTOR_SIZE..=MAX_CLUSTER_SIZE).contains(&size),
        Layout::Tool => size == USUAL_CLUSTER_SIZE,
    };
    if is_allowed {
        return Ok(size);
    }
    let message = format!("cobalt cannot have clusters of {size} bytes");
    let advice = match layout {
        Layout::Spec => "--block-size takes a power of two from 512 to 65536.",
        Layout::Tool => "The tool's layout has 4096. Use `--layout spec` for others.",
    };
    Err(Error::new(ErrorKind::Invalid, message).advise(advice))
}

fn choose_geometry(blueprint: &Blueprint, layout: Layout) -> Result<ClusterGeometry> {
    let cluster_size = choose_cluster_size(blueprint, layout)?;
    let clusters = blueprint.size.saturating_sub(SECTOR_SIZE) / cluster_size;
    let with_blocks_of = |log| {
        let geometry = ClusterGeometry::usual(SECTOR_SIZE, cluster_size, log, clusters)?;
        (blueprint.size >= MIN_VOLUME_SIZE && geometry.whole_blocks() > 0).then_some(geometry)
    };
    let usual_log = usual_log_clusters_per_block(clusters, cluster_size);
    let geometry = match layout {
        Layout::Spec => with_blocks_of(usual_log),
        Layout::Tool => with_blocks_of(TOOL_LOG_CLUSTERS_PER_BLOCK)
            .or_else(|| with_blocks_of(usual_log.min(MAX_LOG_WITH_ONE_HEADER_CLUSTER))),
    };
    let requirement = "at least 64 KiB, and from 8 to 4294967295 clusters";
    geometry.ok_or_else(|| unfit_size("cobalt", blueprint, requirement))
}
