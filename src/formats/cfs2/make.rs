use super::directory;
use super::fields::{BLOCK_SIZE, INODE_LEN, superblock};
use super::shape::{LARGEST_COUNT, ROOT, Shape, order_of};
use super::write::{store_allocation, store_record, with_dots};
use crate::base::{Result, Runs};
use crate::formats::shared::bitmap::SECTOR;
use crate::formats::shared::header::{put_label, recommended_inodes, refuse_option, unfit_size};
use crate::formats::shared::sections::{HEADER, blocks_that_fit};
use crate::image::Canvas;
use crate::model::{Blueprint, Closing};

const FLOPPY: u64 = 1440 << 10;
/// The specification's inode counts. Its block counts are what then fits. The 8 MiB row is left to
/// [`SMALL_DRIVE`], since it has more inodes than the next larger one.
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
const SMALL_DRIVE: (u64, u64) = (8 << 20, 5120);

pub fn make(blueprint: &Blueprint, canvas: &mut dyn Canvas) -> Result<()> {
    refuse_option(
        "cfs2",
        "--block-size",
        blueprint.block_size.is_some_and(|size| size != BLOCK_SIZE),
    )?;
    let shape = shape_for(blueprint)?;
    store_allocation(
        shape,
        Closing::ALL,
        &Runs::of(0..1),
        &Runs::of(0..1),
        canvas,
    );

    let mut header = canvas.read(HEADER.start, HEADER.len as usize);
    put_label(superblock::LABEL, &mut header, &blueprint.label)?;
    superblock::UUID.put_bytes(&mut header, &blueprint.uuid);
    shape
        .field(superblock::CTIME)
        .put_time(&mut header, Some(blueprint.now));
    canvas.write(HEADER.start, &header);

    let root = blueprint.root(ROOT);
    let stream = directory::build(shape, &with_dots(&root, &[]));
    canvas.write(shape.geometry().origin, &stream);
    store_record(shape, &root, 0, stream.len() as u64, canvas);
    Ok(())
}

fn shape_for(blueprint: &Blueprint) -> Result<Shape> {
    // "1.44 MB" means a floppy disk, whichever way it is multiplied out.
    let size = if blueprint.size == (144 << 20) / 100 {
        FLOPPY
    } else {
        blueprint.size
    };
    let recommended = if size == SMALL_DRIVE.0 {
        SMALL_DRIVE.1
    } else {
        recommended_inodes(&RECOMMENDED, size)
    };
    let inodes = blueprint.inodes.unwrap_or(recommended.max(8));
    let table_len = inodes
        .min(LARGEST_COUNT)
        .saturating_mul(INODE_LEN)
        .next_multiple_of(SECTOR);
    let blocks = blocks_that_fit(size, inodes, table_len, BLOCK_SIZE);
    if [inodes, blocks]
        .iter()
        .any(|count| !(1..=LARGEST_COUNT).contains(count))
    {
        return Err(unfit_size(
            "cfs2",
            blueprint,
            "4 KiB or more, with 64 bytes for each inode",
        ));
    }
    Ok(Shape {
        order: order_of(blueprint.layout),
        inodes,
        blocks,
    })
}
