//! Formats an empty CFS volume, in either layout.

use super::fields::{BLOCK_SIZE, HEADER, LARGEST_COUNT, fis, inode};
use super::geometry::{CfsGeometry, Layout, ROOT, SPEC_INODE_LEN};
use super::write::CfsWriter;
use crate::base::{Result, Runs};
use crate::formats::shared::bitmap::{BITS_PER_SECTOR, SECTOR};
use crate::formats::shared::header::{
    put_label, recommended_inodes, refuse_other_block_size, unfit_size,
};
use crate::formats::shared::sections::blocks_that_fit;
use crate::image::Canvas;
use crate::model::{Blueprint, Closing};

/// Sizes and inode counts from "Recommended Filesystem Counts" in the specification. Its block
/// counts are what then fits.
const RECOMMENDED: [(u64, u64); 4] = [
    (512 << 10, 256),
    (1 << 20, 640),
    (2 << 20, 768),
    (4 << 20, 1536),
];

/// How many blocks a size may have room for beyond the most that can be counted. They go unused.
const MOST_UNUSED_BLOCKS: u64 = 16;

/// Implements [`crate::formats::Format::make`].
pub fn make(blueprint: &Blueprint, canvas: &mut dyn Canvas) -> Result<()> {
    refuse_other_block_size("cfs", blueprint, BLOCK_SIZE)?;
    let geometry = geometry_for(blueprint)?;
    let writer = CfsWriter::new(geometry);
    let root_inode = Runs::of(1..2);
    let root_block = Runs::of(0..1);
    writer.store_allocation(Closing::ALL, &root_inode, &root_block, canvas);

    let mut header = canvas.read(HEADER.start, HEADER.len as usize);
    put_label(fis::VOLUME_NAME, &mut header, &blueprint.label)?;
    fis::UUID.put_bytes(&mut header, &blueprint.uuid);
    canvas.write(HEADER.start, &header);

    let mut raw = [0; inode::EXTENDED_DATA.end()];
    writer.store_record(&blueprint.root(ROOT), &mut raw, canvas);
    Ok(())
}

/// The counts that fill the blueprint's size, or the reason why none do.
fn geometry_for(blueprint: &Blueprint) -> Result<CfsGeometry> {
    let layout = Layout::named(blueprint.layout);
    let largest = match layout {
        Layout::Spec => LARGEST_COUNT,
        Layout::Driver => BITS_PER_SECTOR - 1,
    };
    let limits = match layout {
        Layout::Spec => "4 KiB to 80 MiB, for at most 65535 inodes and 65535 blocks",
        Layout::Driver => {
            "4 KiB to 4.4 MiB in the driver's layout, for at most 4095 inodes and blocks"
        }
    };
    let recommended = recommended_inodes(&RECOMMENDED, blueprint.size).next_multiple_of(2);
    let inodes = blueprint.inodes.unwrap_or(recommended.clamp(4, largest));

    let table_len = inodes.div_ceil(2).saturating_mul(SECTOR);
    let blocks = blocks_that_fit(blueprint.size, inodes, table_len, BLOCK_SIZE);
    // Where the blocks would be too many, a longer inode table takes up the room.
    if blueprint.inodes.is_none() && blocks > largest && inodes < largest {
        let extra = (blocks - largest).saturating_mul(BLOCK_SIZE / SPEC_INODE_LEN);
        let with_longer_table = Blueprint {
            inodes: Some(inodes.saturating_add(extra).min(largest)),
            ..blueprint.clone()
        };
        return geometry_for(&with_longer_table).map_err(|_| unfit_size("cfs", blueprint, limits));
    }
    // The driver's blocks start a sector early, so a table of one sector would have no room at all.
    let fewest_inodes = if layout == Layout::Driver { 3 } else { 1 };
    if !(fewest_inodes..=largest).contains(&inodes)
        || !(1..=largest + MOST_UNUSED_BLOCKS).contains(&blocks)
    {
        return Err(unfit_size("cfs", blueprint, limits));
    }
    Ok(CfsGeometry {
        layout,
        inodes,
        blocks: blocks.min(largest),
        first_block: 0,
    })
}
