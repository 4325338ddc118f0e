use super::fields::{INODE_LEN, SMALLEST_BLOCK, superblock};
use super::shape::{LARGEST_COUNT, ROOT, Shape};
use super::write::CfsDriveWriter;
use crate::base::{Result, Runs};
use crate::formats::shared::header::{refuse_option, unfit_size};
use crate::formats::shared::sections::blocks_that_fit;
use crate::image::Canvas;
use crate::model::{Blueprint, Closing};

/// The only size for which the specification's own arithmetic holds.
const USUAL_BLOCK_SIZE: u64 = 2048;
/// The specification recommends no counts.
const BYTES_PER_INODE: u64 = 16 << 10;
const FEWEST_INODES: u64 = 16;

pub fn make(blueprint: &Blueprint, canvas: &mut dyn Canvas) -> Result<()> {
    refuse_option("cfsdrive", "--label", !blueprint.label.is_empty())?;
    let unfit = || {
        unfit_size(
            "cfsdrive",
            blueprint,
            "blocks of 512 to 65535 bytes, 512 bytes for each inode, and one block or more",
        )
    };
    let block_size = blueprint.block_size.unwrap_or(USUAL_BLOCK_SIZE);
    let inodes = blueprint
        .inodes
        .unwrap_or((blueprint.size / BYTES_PER_INODE).max(FEWEST_INODES));
    if !(SMALLEST_BLOCK..=superblock::BLOCK_SIZE.max()).contains(&block_size)
        || !(1..=LARGEST_COUNT).contains(&inodes)
    {
        return Err(unfit());
    }
    let blocks = blocks_that_fit(
        blueprint.size,
        inodes,
        (inodes * INODE_LEN).next_multiple_of(block_size),
        block_size,
    );
    if !(1..=LARGEST_COUNT).contains(&blocks) {
        return Err(unfit());
    }
    let writer = CfsDriveWriter {
        volume: None,
        shape: Shape {
            block_size,
            inodes,
            blocks,
        },
    };
    writer.store_allocation(
        Closing::ALL,
        &Runs::of(ROOT.0..ROOT.0 + 1),
        &Runs::default(),
        canvas,
    );
    writer.store_record(&blueprint.root(ROOT), vec![0; INODE_LEN as usize], canvas);
    Ok(())
}
