//! Reads a volume's blocks by number.

use super::geometry::ExtGeometry;
use crate::image::Image;

/// The volume's bytes, and the geometry that divides them into blocks.
#[derive(Clone, Copy)]
pub struct Blocks<'a> {
    pub image: &'a Image,
    pub geometry: &'a ExtGeometry,
}

impl Blocks<'_> {
    /// Returns `None` if the block is outside the volume or cannot be read. So it does for block
    /// 0, since a pointer of 0 means that there is no block.
    pub fn read(self, block: u64) -> Option<Vec<u8>> {
        if !(1..self.geometry.blocks).contains(&block) {
            return None;
        }
        let span = self.geometry.block_span(block);
        self.image.read(span.start, span.len as usize)
    }

    /// How many whole blocks the image has room for. A damaged superblock may claim far more.
    #[inline]
    pub fn in_image(self) -> u64 {
        self.image.len() / self.geometry.block_size
    }
}
