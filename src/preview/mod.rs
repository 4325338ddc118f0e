//! Shows what is inside a file: a picture, the listing of an archive, the start of a gzip stream.
//!
//! Every function takes the file as an [`Image`], which [`file_image`] makes. The file is untrusted
//! and often partial. So each gives as much as it can read, says what stopped it, and works under
//! caps on memory and time.
//!
//! - `picture` decodes and shrinks pictures, with `jpeg` and `raster`. `camera` reads their Exif.
//! - `archive` lists zip and tar files, and unpacks gzip.
//! - `guard` holds the cap on time, and contains a decoder that panics.

mod archive;
mod camera;
mod guard;
mod jpeg;
mod picture;
mod raster;
#[cfg(test)]
mod tests;

pub use archive::{Listing, is_archive, is_gzip, list_archive, unpack_gzip};
pub use guard::is_guarded_thread;
pub use picture::{PICTURE_START_LEN, Picture, is_picture};

use crate::image::{Gap, GapCause, Image, Source};
use crate::model::{Content, ContentReader, Loss};

/// A file's bytes as an image of their own, in which its lost bytes are gaps.
///
/// `volume` is the image of the volume that mapped `content`.
pub fn file_image(volume: &Image, content: &Content) -> Image {
    Image::new(FileSource {
        volume: volume.clone(),
        content: content.clone(),
    })
}

struct FileSource {
    volume: Image,
    content: Content,
}

impl Source for FileSource {
    fn len(&self) -> u64 {
        self.content.len()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        let mut reader = ContentReader::new(&self.volume, &self.content);
        reader.read_at(offset, buffer);
        // A preview only needs to know which bytes are lost. The file's status says why.
        let as_gap = |loss: &Loss| Gap {
            span: loss.span,
            cause: GapCause::ReadError,
        };
        reader.losses().iter().map(as_gap).collect()
    }
}
