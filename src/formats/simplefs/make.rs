//! Formats an empty SimpleFS volume, as the original formatter would.

use super::fields::{HEADER, superblock};
use super::geometry::{ENTRIES_PER_BLOCK, ROOT, SimpleFsGeometry, USUAL_BLOCK_SIZE};
use super::write::SimpleFsWriter;
use crate::base::{Result, Runs};
use crate::formats::shared::header::{put_label, refuse_other_block_size, unfit_size};
use crate::image::Canvas;
use crate::model::{Blueprint, Closing};

/// Implements [`crate::formats::Format::make`].
pub fn make(blueprint: &Blueprint, canvas: &mut dyn Canvas) -> Result<()> {
    refuse_other_block_size("simplefs", blueprint, USUAL_BLOCK_SIZE)?;
    let blocks = blueprint.size / USUAL_BLOCK_SIZE;
    let mut geometry = SimpleFsGeometry::usual(blueprint.layout, USUAL_BLOCK_SIZE, blocks);
    if let Some(entries) = blueprint.inodes {
        geometry.entry_blocks = entries
            .div_ceil(ENTRIES_PER_BLOCK)
            .min(superblock::ENTRY_BLOCKS.max());
    }
    if !geometry.is_possible() || geometry.blocks > geometry.bitmap().numbers.end {
        let limits = "16 KiB to 8 MiB, which is what its one block of bitmap covers";
        return Err(unfit_size("simplefs", blueprint, limits));
    }

    let writer = SimpleFsWriter { geometry };
    let allocated = Runs::of(0..geometry.reserved_block() + 1);
    writer.store_allocation(Closing::ALL, &allocated, canvas);
    let mut header = canvas.read(HEADER.start, HEADER.len as usize);
    put_label(superblock::LABEL, &mut header, &blueprint.label)?;
    canvas.write(HEADER.start, &header);
    writer.store_record(&blueprint.root(ROOT), 0, canvas);
    Ok(())
}
