use super::fields::{HEADER, superblock};
use super::shape::{ENTRIES_PER_BLOCK, ROOT, Shape, USUAL_BLOCK_SIZE};
use super::write::SimpleFsWriter;
use crate::base::{Result, Runs};
use crate::formats::shared::header::{put_label, refuse_option, unfit_size};
use crate::image::Canvas;
use crate::model::{Blueprint, Closing};

pub fn make(blueprint: &Blueprint, canvas: &mut dyn Canvas) -> Result<()> {
    refuse_option(
        "simplefs",
        "--block-size",
        blueprint
            .block_size
            .is_some_and(|size| size != USUAL_BLOCK_SIZE),
    )?;
    let mut shape = Shape::usual(
        blueprint.layout,
        USUAL_BLOCK_SIZE,
        blueprint.size / USUAL_BLOCK_SIZE,
    );
    if let Some(entries) = blueprint.inodes {
        shape.entry_blocks = entries
            .div_ceil(ENTRIES_PER_BLOCK)
            .min(superblock::ENTRY_BLOCKS.max());
    }
    if !shape.is_possible() || shape.blocks > shape.bitmap().numbers.end {
        return Err(unfit_size(
            "simplefs",
            blueprint,
            "16 KiB to 8 MiB, which is what its one block of bitmap covers",
        ));
    }
    let writer = SimpleFsWriter { shape };
    writer.store_allocation(
        Closing::ALL,
        &Runs::of(0..shape.reserved_block() + 1),
        canvas,
    );
    let mut header = canvas.read(HEADER.start, HEADER.len as usize);
    put_label(superblock::LABEL, &mut header, &blueprint.label)?;
    canvas.write(HEADER.start, &header);
    writer.store_record(&blueprint.root(ROOT), 0, canvas);
    Ok(())
}
