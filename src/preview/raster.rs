//! Decodes PNG, GIF, BMP, WebP and TIFF, and keeps the rows that were done when a decoder stops.

use super::guard::Deadline;
use super::picture::{Decoded, GREY, MAX_PIXEL_BYTES, cut_short, damaged, too_large};
use crate::base::{Error, ErrorKind, Result};
use image::{
    ColorType, DynamicImage, ImageBuffer, ImageDecoder, ImageError, ImageFormat, ImageReader,
    Limits,
};
use std::io::{self, BufReader, Cursor, Read, Seek, SeekFrom};

/// A file in memory whose reads fail once the time is up, which stops any decoder.
struct TimedReader<'a> {
    file: Cursor<&'a [u8]>,
    deadline: &'a Deadline,
}

impl Read for TimedReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.deadline.has_passed() {
            return Err(io::ErrorKind::TimedOut.into());
        }
        self.file.read(buffer)
    }
}

impl Seek for TimedReader<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

pub(super) fn decode(file: &[u8], format: ImageFormat, deadline: &Deadline) -> Result<Decoded> {
    let file = Cursor::new(file);
    let timed = BufReader::new(TimedReader { file, deadline });
    let mut limits = Limits::default();
    limits.max_alloc = Some(2 * MAX_PIXEL_BYTES);
    let mut reader = ImageReader::with_format(timed, format);
    reader.limits(limits);
    let decoder = reader.into_decoder().map_err(explained)?;
    let size = decoder.dimensions();
    let colour = decoder.color_type();
    if decoder.total_bytes() > MAX_PIXEL_BYTES {
        return Err(too_large(size));
    }
    let mut samples = vec![GREY; decoder.total_bytes() as usize];
    let error = decoder.read_image(&mut samples).err().map(explained);
    if samples.iter().all(|&sample| sample == GREY)
        && let Some(error) = error
    {
        return Err(error);
    }
    // PNG's decoder puts wide samples into the host's order only once it has them all.
    let is_big_endian =
        cfg!(target_endian = "big") || (format == ImageFormat::Png && error.is_some());
    let Some(pixels) = to_pixels(samples, size, colour, is_big_endian) else {
        let why = format!("its pixels are of a kind that is not shown ({colour:?})");
        return Err(Error::new(ErrorKind::Unsupported, why));
    };
    if pixels.width() == 0 || pixels.height() == 0 {
        return Err(damaged(&"it states no size"));
    }
    Ok(Decoded {
        size,
        pixels,
        damage: error.map(|error| error.message().into()),
    })
}

/// Of 16-bit samples only the high byte is kept. `None` for floating point.
fn to_pixels(
    mut samples: Vec<u8>,
    (width, height): (u32, u32),
    colour: ColorType,
    is_big_endian: bool,
) -> Option<DynamicImage> {
    match colour.bytes_per_pixel() / colour.channel_count() {
        1 => {}
        2 => {
            let high = usize::from(!is_big_endian);
            samples = samples.iter().skip(high).step_by(2).copied().collect();
        }
        _ => return None,
    }
    match colour.channel_count() {
        1 => ImageBuffer::from_raw(width, height, samples).map(DynamicImage::ImageLuma8),
        2 => ImageBuffer::from_raw(width, height, samples).map(DynamicImage::ImageLumaA8),
        3 => ImageBuffer::from_raw(width, height, samples).map(DynamicImage::ImageRgb8),
        _ => ImageBuffer::from_raw(width, height, samples).map(DynamicImage::ImageRgba8),
    }
}

fn explained(error: ImageError) -> Error {
    match error {
        ImageError::IoError(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => cut_short(),
        ImageError::IoError(cause) if cause.kind() == io::ErrorKind::TimedOut => {
            super::guard::too_slow()
        }
        ImageError::Limits(_) => Error::new(ErrorKind::Limit, "it needs too much memory to decode"),
        ImageError::Unsupported(_) => Error::new(
            ErrorKind::Unsupported,
            "it is a variant of its format that is not shown",
        ),
        error => damaged(&error),
    }
}
