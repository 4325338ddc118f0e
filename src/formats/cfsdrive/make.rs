//! Formats an empty cfsdrive volume.

use super::fields::{INODE_LEN, SMALLEST_BLOCK, superblock};
use super::geometry::{CfsDriveGeometry, LARGEST_COUNT, ROOT};
use super::write::CfsDriveWriter;
use crate::base::{Result, Runs};
use crate::formats::shared::header::{refuse_option, unfit_size};
use crate::formats::shared::sections::blocks_that_fit;
use crate::image::Canvas;
use crate::model::{Blueprint, Closing};

/// The only size for which the specification's own arithmetic holds.
const USUAL_BLOCK_SIZE: u64 = 2048;
/// How much of a volume gets one inode. It is our choice: the specification recommends no counts.
const BYTES_PER_INODE: u64 = 16 << 10;
const FEWEST_INODES: u64 = 16;

/// Implements [`crate::formats::Format::make`].
pub fn make(blueprint: &Blueprint, canvas: &mut dyn Canvas) -> Result<()> {
    refuse_option("cfsdrive", "--label", !blueprint.label.is_empty())?;
    let Some(geometry) = geometry_for(blueprint) else {
        let limits = "blocks of 512 to 65535 bytes, 512 bytes for each inode, \
                      and one block or more";
        return Err(unfit_size("cfsdrive", blueprint, limits));
    };
    let writer = CfsDriveWriter {
        volume: None,
        geometry,
    };
    let root_inode = Runs::of(ROOT.0..ROOT.0 + 1);
    writer.store_allocation(Closing::ALL, &root_inode, &Runs::default(), canvas);
    writer.store_record(&blueprint.root(ROOT), vec![0; INODE_LEN as usize], canvas);
    Ok(())
}

/// The counts that fill the blueprint's size, if any do.
fn geometry_for(blueprint: &Blueprint) -> Option<CfsDriveGeometry> {
    let block_size = blueprint.block_size.unwrap_or(USUAL_BLOCK_SIZE);
    let inodes = blueprint
        .inodes
        .unwrap_or((blueprint.size / BYTES_PER_INODE).max(FEWEST_INODES));
    if !(SMALLEST_BLOCK..=superblock::BLOCK_SIZE.max()).contains(&block_size)
        || !(1..=LARGEST_COUNT).contains(&inodes)
    {
        return None;
    }
    let table_len = (inodes * INODE_LEN).next_multiple_of(block_size);
    let blocks = blocks_that_fit(blueprint.size, inodes, table_len, block_size);
    if !(1..=LARGEST_COUNT).contains(&blocks) {
        return None;
    }
    Some(CfsDriveGeometry {
        block_size,
        inodes,
        blocks,
    })
}
