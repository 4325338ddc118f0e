//! Goes through an image sector by sector, for the searches that stand in for a lost boot sector.

use crate::image::Image;

const SECTOR: u64 = 512;
const READ_LEN: u64 = 1 << 20;

/// Visits the sectors from `start` to `end` that are not in a hole, until `visit` gives false.
pub fn for_each_sector(
    image: &Image,
    mut start: u64,
    end: u64,
    visit: &mut dyn FnMut(u64, &[u8]) -> bool,
) {
    let end = end.min(image.len());
    loop {
        start = start.max(image.next_data(start) / SECTOR * SECTOR);
        if start + SECTOR > end {
            return;
        }
        let bytes = image.read_or_zeros(start, READ_LEN.min(end - start) as usize);
        for (offset, sector) in (start..)
            .step_by(SECTOR as usize)
            .zip(bytes.chunks_exact(SECTOR as usize))
        {
            if !visit(offset, sector) {
                return;
            }
        }
        start += READ_LEN;
    }
}
