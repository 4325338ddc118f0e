use super::fields::{HEADER, PAGE_SIZE};
use super::shape::{Layout, MOST_PAGES, ROOT, Shape, page_start};
use super::write::{record_of, store_header};
use crate::base::{Result, Runs};
use crate::formats::shared::header::{refuse_option, unfit_size};
use crate::image::Canvas;
use crate::model::Blueprint;

pub fn make(blueprint: &Blueprint, canvas: &mut dyn Canvas) -> Result<()> {
    refuse_option("sfs", "--label", !blueprint.label.is_empty())?;
    refuse_option("sfs", "--inodes", blueprint.inodes.is_some())?;
    refuse_option(
        "sfs",
        "--block-size",
        blueprint.block_size.is_some_and(|size| size != PAGE_SIZE),
    )?;
    let shape = Shape {
        layout: Layout::named(blueprint.layout),
        pages: blueprint.size.saturating_sub(HEADER.end()) / PAGE_SIZE,
    };
    if !(2..=MOST_PAGES).contains(&shape.pages) {
        return Err(unfit_size("sfs", blueprint, "3 KiB or more"));
    }
    canvas.write(
        page_start(ROOT.0),
        &record_of(shape.layout, &blueprint.root(ROOT), || 0),
    );
    store_header(shape, 1, Some((&Runs::default(), &[])), canvas);
    Ok(())
}
