//! Formats an empty cfs2 volume.

use super::fields::{BLOCK_SIZE, INODE_LEN, superblock};
use super::geometry::{Cfs2Geometry, LARGEST_COUNT, ROOT, order_of};
use super::stream;
use super::write::{store_allocation, store_record, with_dots};
use crate::base::{Result, Runs};
use crate::formats::shared::bitmap::SECTOR;
use crate::formats::shared::header::{
    put_label, recommended_inodes, refuse_other_block_size, unfit_size,
};
use crate::formats::shared::sections::{HEADER, blocks_that_fit};
use crate::image::Canvas;
use crate::model::{Blueprint, Closing};

/// The real size of a "1.44 MB" floppy disk.
const FLOPPY: u64 = 1440 << 10;
/// The specification's sizes and inode counts. Its block counts are what then fits.
const RECOMMENDED: [(u64, u64); 9] = [
    (512 << 10, 384),
    (1 << 20, 640),
    (FLOPPY, 768),
    (2 << 20, 1024),
    (4 << 20, 2048),
    (12 << 20, 4096),
    (100 << 20, 65535),
    (512 << 20, 131_072),
    (1 << 30, 204_800),
];
/// One more row of [`RECOMMENDED`]. It has more inodes than the next larger size, so it can't be
/// used to interpolate.
const IRREGULAR_ROW: (u64, u64) = (8 << 20, 5120);

/// Implements [`crate::formats::Format::make`].
pub fn make(blueprint: &Blueprint, canvas: &mut dyn Canvas) -> Result<()> {
    refuse_other_block_size("cfs2", blueprint, BLOCK_SIZE)?;
    let geometry = geometry_for(blueprint)?;
    // The root has inode 0 and block 0.
    let only_root = Runs::of(0..1);
    store_allocation(geometry, Closing::ALL, &only_root, &only_root, canvas);

    let mut header = canvas.read(HEADER.start, HEADER.len as usize);
    put_label(superblock::LABEL, &mut header, &blueprint.label)?;
    superblock::UUID.put_bytes(&mut header, &blueprint.uuid);
    geometry
        .field(superblock::CTIME)
        .put_time(&mut header, Some(blueprint.now));
    canvas.write(HEADER.start, &header);

    let root = blueprint.root(ROOT);
    let entries = stream::build(geometry, &with_dots(&root, &[]));
    canvas.write(geometry.block_geometry().origin, &entries);
    store_record(geometry, &root, 0, entries.len() as u64, canvas);
    Ok(())
}

/// The counts that fill the blueprint's size, or the reason why none do.
fn geometry_for(blueprint: &Blueprint) -> Result<Cfs2Geometry> {
    // "1.44 MB" means a floppy disk, whichever way it is multiplied out.
    let size = if blueprint.size == (144 << 20) / 100 {
        FLOPPY
    } else {
        blueprint.size
    };
    let (irregular_size, irregular_inodes) = IRREGULAR_ROW;
    let recommended = if size == irregular_size {
        irregular_inodes
    } else {
        recommended_inodes(&RECOMMENDED, size)
    };
    let inodes = blueprint.inodes.unwrap_or(recommended.max(8));
    let table_len = inodes
        .min(LARGEST_COUNT)
        .saturating_mul(INODE_LEN)
        .next_multiple_of(SECTOR);
    let blocks = blocks_that_fit(size, inodes, table_len, BLOCK_SIZE);
    let possible = 1..=LARGEST_COUNT;
    if !possible.contains(&inodes) || !possible.contains(&blocks) {
        let limits = "4 KiB or more, with 64 bytes for each inode";
        return Err(unfit_size("cfs2", blueprint, limits));
    }
    Ok(Cfs2Geometry {
        order: order_of(blueprint.layout),
        inodes,
        blocks,
    })
}
