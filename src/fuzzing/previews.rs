//! The `preview` target: the input is a file, which is shown as a picture, an archive or gzip.

use super::exercise::assert_inert;
use crate::base::{Progress, Result};
use crate::image::Image;
use crate::preview::{Picture, is_archive, is_gzip, list_archive, unpack_gzip};

const SIDE: u32 = 24;
const MOST_UNPACKED: usize = 1 << 20;

pub fn run(input: &[u8]) -> Result<()> {
    let file = Image::new(input.to_vec());
    let progress = Progress::default();
    let damage = if is_archive(&file) {
        list_archive(&file, &progress)?.damage
    } else if is_gzip(input) {
        let unpacked = unpack_gzip(&file, MOST_UNPACKED, &progress)?;
        assert!(unpacked.bytes.len() <= MOST_UNPACKED);
        unpacked.damage
    } else {
        let picture = Picture::decode(&file, (SIDE, SIDE), &progress)?;
        assert!((1..=SIDE).contains(&picture.pixels.width()));
        assert!((1..=SIDE).contains(&picture.pixels.height()));
        picture.facts().iter().for_each(|fact| assert_inert(fact));
        picture.to_jpeg().unwrap();
        picture.damage
    };
    assert_inert(&damage.unwrap_or_default());
    Ok(())
}
