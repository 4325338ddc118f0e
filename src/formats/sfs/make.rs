//! Formats an empty sfs volume, in either layout.

use super::fields::{HEADER, PAGE_SIZE};
use super::geometry::{FEWEST_PAGES, Layout, MOST_PAGES, ROOT, SfsGeometry, page_start};
use super::write::{FreeListUpdate, record_of, store_header};
use crate::base::{Result, Runs};
use crate::formats::shared::header::{refuse_option, refuse_other_block_size, unfit_size};
use crate::image::Canvas;
use crate::model::Blueprint;

/// Implements [`crate::formats::Format::make`].
pub fn make(blueprint: &Blueprint, canvas: &mut dyn Canvas) -> Result<()> {
    refuse_option("sfs", "--label", !blueprint.label.is_empty())?;
    refuse_option("sfs", "--inodes", blueprint.inodes.is_some())?;
    refuse_other_block_size("sfs", blueprint, PAGE_SIZE)?;
    let geometry = SfsGeometry {
        layout: Layout::named(blueprint.layout),
        pages: blueprint.size.saturating_sub(HEADER.end()) / PAGE_SIZE,
    };
    if !(FEWEST_PAGES..=MOST_PAGES).contains(&geometry.pages) {
        return Err(unfit_size("sfs", blueprint, "3 KiB or more"));
    }
    // The root is generation 0, so the next is 1.
    let root = record_of(geometry.layout, &blueprint.root(ROOT), || 0);
    canvas.write(page_start(ROOT.0), &root);
    let all_free = FreeListUpdate {
        allocated: &Runs::default(),
        old_list: &[],
    };
    store_header(geometry, 1, Some(all_free), canvas);
    Ok(())
}
