//! Decodes a JPEG at no more than the size that is needed. See ITU-T T.81.
//!
//! The decoder is called directly and not through the `image` crate, since only then can it shrink
//! a photo as it goes, and be stopped.

use super::guard::Deadline;
use super::picture::{Decoded, GREY, MAX_PIXEL_BYTES, cut_short, damaged, too_large};
use crate::base::{Error, Result};
use image::RgbImage;
use zune_jpeg::errors::DecodeErrors;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;
use zune_jpeg::{JpegDecoder, JpegScale};

type Decoder<'a> = JpegDecoder<ZCursor<&'a [u8]>>;

const START_OF_SCAN: [u8; 2] = [0xff, 0xda];
const BYTES_PER_PIXEL: u64 = 3;
/// Each sample of a picture of several scans is held in this many bytes until the last scan.
const BYTES_PER_COEFFICIENT: u64 = 4;
/// A picture of one scan is shrunk as it is read, so only time limits it. This is 256 megapixels.
const MAX_SAMPLES: u64 = 3 << 28;
/// From the smallest, each with what it divides the sides by.
const SCALES: [(JpegScale, u32); 3] = [
    (JpegScale::Eighth, 8),
    (JpegScale::Quarter, 4),
    (JpegScale::Half, 2),
];

/// Gives pixels that fill `bounds` in at least one direction, if the picture is that large.
pub(super) fn decode(file: &[u8], bounds: (u32, u32), deadline: &Deadline) -> Result<Decoded> {
    // A sound file ends with a marker. Zeros at the end are erased bytes, which decode as noise.
    let last_nonzero = file.iter().rposition(|&byte| byte != 0);
    let file = &file[..last_nonzero.map_or(0, |last| last + 1)];
    let lenient = DecoderOptions::default()
        .set_strict_mode(false)
        .set_max_width(u16::MAX.into())
        .set_max_height(u16::MAX.into())
        .jpeg_set_out_colorspace(ColorSpace::RGB);
    let size = checked_size(file, lenient, deadline)?;
    let fills = |divisor: u32| size.0 / divisor >= bounds.0 || size.1 / divisor >= bounds.1;
    let scale = SCALES.into_iter().find(|&(_, divisor)| fills(divisor));
    let scaled = lenient.jpeg_set_scale(scale.map(|(scale, _)| scale));

    // Only a strict run tells of damage, and a lenient one goes on past it. That is best done at
    // full size, where the decoder leaves the rows that it had finished even if it must stop.
    let decoded = |pixels: RgbImage, damage| Decoded {
        size,
        pixels: pixels.into(),
        damage,
    };
    let error = match run(file, scaled.set_strict_mode(true), size, deadline) {
        (pixels, None) => return Ok(decoded(pixels, None)),
        (_, Some(error)) => error,
    };
    for options in [lenient, scaled] {
        let (pixels, _) = run(file, options, size, deadline);
        if pixels.iter().any(|&sample| sample != GREY) {
            return Ok(decoded(pixels, Some(error.message().into())));
        }
    }
    Err(error)
}

fn new_decoder<'a>(file: &'a [u8], options: DecoderOptions, deadline: &Deadline) -> Decoder<'a> {
    let mut decoder = JpegDecoder::new_with_options(ZCursor::new(file), options);
    let deadline = deadline.clone();
    decoder.set_cancel(move || deadline.has_passed());
    decoder
}

/// The picture's width and height. It fails if the decoder's own tables would be too large.
fn checked_size(file: &[u8], options: DecoderOptions, deadline: &Deadline) -> Result<(u32, u32)> {
    let mut decoder = new_decoder(file, options, deadline);
    decoder.decode_headers().map_err(explained)?;
    let info = decoder.info().ok_or_else(cut_short)?;
    let size = (info.width.into(), info.height.into());
    if info.height == 0 {
        return Err(damaged(&"it states no height"));
    }
    // The decoder has just read the first scan's header, whose length tells how many components
    // are in that scan (B.2.3). If all are, rows are finished one by one.
    let header_len = 8 + 2 * usize::from(info.components);
    let header_end = decoder.inner_reader().position().unwrap_or(0) as usize;
    let header = file.get(header_end.saturating_sub(header_len)..header_end);
    let has_all = header.is_some_and(|header| {
        header.starts_with(&START_OF_SCAN) && header.get(4) == Some(&info.components)
    });
    let is_one_scan = has_all && !info.sof.is_progressive() && !info.sof.is_lossless();
    let samples = u64::from(info.width) * u64::from(info.height) * u64::from(info.components);
    let is_too_large = if is_one_scan {
        samples > MAX_SAMPLES
    } else {
        samples * BYTES_PER_COEFFICIENT > 2 * MAX_PIXEL_BYTES
    };
    if is_too_large {
        return Err(too_large(size));
    }
    Ok(size)
}

/// The pixels after one run of the decoder, and why it stopped if it did.
fn run(
    file: &[u8],
    options: DecoderOptions,
    size: (u32, u32),
    deadline: &Deadline,
) -> (RgbImage, Option<Error>) {
    let mut decoder = new_decoder(file, options, deadline);
    if let Err(error) = decoder.decode_headers() {
        return (RgbImage::default(), Some(explained(error)));
    }
    let (width, height) = decoder.output_dimensions().unwrap_or_default();
    if width as u64 * height as u64 * BYTES_PER_PIXEL > MAX_PIXEL_BYTES {
        return (RgbImage::default(), Some(too_large(size)));
    }
    let mut samples = vec![GREY; width * height * BYTES_PER_PIXEL as usize];
    let error = decoder.decode_into(&mut samples).err().map(explained);
    let pixels = RgbImage::from_raw(width as u32, height as u32, samples);
    (pixels.unwrap_or_default(), error)
}

fn explained(error: DecodeErrors) -> Error {
    if error.is_recoverable_eof() {
        return cut_short();
    }
    damaged(&error)
}
