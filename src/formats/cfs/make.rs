use super::fields::{BLOCK_SIZE, HEADER, fis, inode};
use super::probe::LARGEST_COUNT;
use super::shape::{Layout, ROOT, Shape};
use super::write::CfsWriter;
use crate::base::{Result, Runs};
use crate::formats::shared::bitmap::{BITS_PER_SECTOR, SECTOR};
use crate::formats::shared::header::{put_label, recommended_inodes, refuse_option, unfit_size};
use crate::formats::shared::sections::blocks_that_fit;
use crate::image::Canvas;
use crate::model::{Blueprint, Closing};

/// The specification's inode counts. Its block counts are what then fits.
const RECOMMENDED: [(u64, u64); 4] = [
    (512 << 10, 256),
    (1 << 20, 640),
    (2 << 20, 768),
    (4 << 20, 1536),
];

pub fn make(blueprint: &Blueprint, canvas: &mut dyn Canvas) -> Result<()> {
    refuse_option(
        "cfs",
        "--block-size",
        blueprint.block_size.is_some_and(|size| size != BLOCK_SIZE),
    )?;
    let shape = shape_for(blueprint)?;
    let writer = CfsWriter::new(shape);
    writer.store_allocation(Closing::ALL, &Runs::of(1..2), &Runs::of(0..1), canvas);

    let mut header = canvas.read(HEADER.start, HEADER.len as usize);
    put_label(fis::VOLUME_NAME, &mut header, &blueprint.label)?;
    fis::UUID.put_bytes(&mut header, &blueprint.uuid);
    canvas.write(HEADER.start, &header);

    writer.store_record(
        &blueprint.root(ROOT),
        &mut [0; inode::EXTENDED_DATA.end()],
        canvas,
    );
    Ok(())
}

fn shape_for(blueprint: &Blueprint) -> Result<Shape> {
    let layout = Layout::named(blueprint.layout);
    let (largest, limits) = match layout {
        Layout::Spec => (
            LARGEST_COUNT,
            "4 KiB to 80 MiB, for at most 65535 inodes and 65535 blocks",
        ),
        Layout::Driver => (
            BITS_PER_SECTOR - 1,
            "4 KiB to 4.4 MiB in the driver's layout, for at most 4095 inodes and blocks",
        ),
    };
    let recommended = recommended_inodes(&RECOMMENDED, blueprint.size).next_multiple_of(2);
    let inodes = blueprint.inodes.unwrap_or(recommended.clamp(4, largest));

    let blocks = blocks_that_fit(
        blueprint.size,
        inodes,
        inodes.div_ceil(2).saturating_mul(SECTOR),
        BLOCK_SIZE,
    );
    // Where the blocks would be too many, a longer inode table takes up the room.
    if blueprint.inodes.is_none() && blocks > largest && inodes < largest {
        let more = inodes
            .saturating_add((blocks - largest).saturating_mul(4))
            .min(largest);
        return shape_for(&Blueprint {
            inodes: Some(more),
            ..blueprint.clone()
        })
        .map_err(|_| unfit_size("cfs", blueprint, limits));
    }
    let fewest_inodes = if layout == Layout::Driver { 3 } else { 1 };
    if !(fewest_inodes..=largest).contains(&inodes) || !(1..=largest + 16).contains(&blocks) {
        return Err(unfit_size("cfs", blueprint, limits));
    }
    Ok(Shape {
        layout,
        inodes,
        blocks: blocks.min(largest),
        first_block: 0,
    })
}
