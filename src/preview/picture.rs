//! A picture, decoded as far as it goes and shrunk to the size at which it is shown.

use super::camera::CameraData;
use super::guard::{Deadline, TIME_LIMIT, guarded, too_slow};
use super::{jpeg, raster};
use crate::base::{Error, ErrorKind, Progress, Result, text};
use crate::image::Image;
use image::codecs::jpeg::JpegEncoder;
use image::metadata::Orientation;
use image::{DynamicImage, ImageFormat, Rgb, RgbImage};

/// How many bytes [`is_picture`] needs.
pub const PICTURE_START_LEN: usize = 32;
/// Only this much of a file is read.
const LONGEST_FILE: u64 = 128 << 20;
/// The most memory that the pixels of one picture may take. A decoder may need as much again.
pub(super) const MAX_PIXEL_BYTES: u64 = 256 << 20;
/// The value of every sample that did not decode, and of what shows through a transparent pixel.
pub(super) const GREY: u8 = 0x80;
const JPEG_QUALITY: u8 = 80;
/// The most characters that are kept of a decoder's complaint.
const LONGEST_COMPLAINT: usize = 100;

/// A picture that is ready to be shown. All its text is escaped.
#[derive(Clone, Debug)]
pub struct Picture {
    /// Such as `JPEG`.
    pub format: &'static str,
    /// Of the whole picture when upright, in pixels.
    pub width: u32,
    pub height: u32,
    pub camera: Option<String>,
    /// When it was taken, by the camera's own clock: `2024-05-01 12:30`, and `+02:00` if known.
    pub taken: Option<String>,
    /// Why this is not all of the picture, as a clause. What is missing is grey.
    pub damage: Option<String>,
    /// Upright, opaque, and within the bounds that were asked for. It is never enlarged.
    pub pixels: RgbImage,
}

/// What a decoder gives.
pub(super) struct Decoded {
    /// The size that the file states. `pixels` may be smaller.
    pub size: (u32, u32),
    pub pixels: DynamicImage,
    pub damage: Option<String>,
}

/// Whether a file that starts with these bytes is a picture that can be decoded.
pub fn is_picture(start: &[u8]) -> bool {
    format_of(start).is_some()
}

fn format_of(start: &[u8]) -> Option<(ImageFormat, &'static str)> {
    let format = image::guess_format(start).ok()?;
    let name = match format {
        ImageFormat::Jpeg => "JPEG",
        ImageFormat::Png => "PNG",
        ImageFormat::Gif => "GIF",
        ImageFormat::WebP => "WebP",
        ImageFormat::Tiff => "TIFF",
        // Any text may start with "BM". In a picture, the length of a short header is at byte 14.
        ImageFormat::Bmp if start.get(15..18) == Some(&[0; 3]) => "BMP",
        _ => return None,
    };
    Some((format, name))
}

impl Picture {
    /// Decodes a picture to fit `bounds`, a width and a height in pixels. Of an animation it takes
    /// the first frame.
    ///
    /// It fails, with a clause that says why, only if nothing of the picture can be shown.
    pub fn decode(file: &Image, bounds: (u32, u32), progress: &Progress) -> Result<Self> {
        let file = file.clone();
        let bounds = (bounds.0.max(1), bounds.1.max(1));
        guarded(TIME_LIMIT, progress, move |deadline| {
            Self::decode_unguarded(&file, bounds, deadline)
        })
    }

    fn decode_unguarded(file: &Image, bounds: (u32, u32), deadline: &Deadline) -> Result<Self> {
        let Some((format, name)) = format_of(&file.read_or_zeros(0, PICTURE_START_LEN)) else {
            let why = "it is no JPEG, PNG, GIF, BMP, WebP or TIFF picture";
            return Err(Error::new(ErrorKind::Unsupported, why));
        };
        let (bytes, loss) = read_file(file);
        let exif = CameraData::read(&bytes);
        let orientation = exif.as_ref().and_then(CameraData::orientation);
        let orientation = orientation.unwrap_or(Orientation::NoTransforms);
        let bounds = turned(bounds, orientation);
        let decoded = match format {
            ImageFormat::Jpeg => jpeg::decode(&bytes, bounds, deadline),
            _ => raster::decode(&bytes, format, deadline),
        };
        let decoded = match decoded {
            Ok(decoded) => Decoded {
                damage: loss.or(decoded.damage),
                ..decoded
            },
            Err(_) if deadline.has_passed() => return Err(too_slow()),
            Err(error) => {
                let small = exif.as_ref().and_then(CameraData::thumbnail);
                let small = small.and_then(|small| jpeg::decode(small, bounds, deadline).ok());
                let damage = format!("only its thumbnail is shown: {}", error.message());
                Decoded {
                    damage: Some(damage),
                    ..small.ok_or(error)?
                }
            }
        };
        let mut pixels = shrunk(decoded.pixels, bounds);
        pixels.apply_orientation(orientation);
        let (width, height) = turned(decoded.size, orientation);
        Ok(Self {
            format: name,
            width,
            height,
            camera: exif.as_ref().and_then(CameraData::camera),
            taken: exif.as_ref().and_then(CameraData::taken),
            damage: decoded.damage,
            pixels: over_grey(pixels),
        })
    }

    /// Its format and size, then its camera and date where it has them.
    pub fn facts(&self) -> Vec<String> {
        let size = format!("{} {}×{}", self.format, self.width, self.height);
        let facts = [Some(size), self.camera.clone(), self.taken.clone()];
        facts.into_iter().flatten().collect()
    }

    /// The pixels as a new JPEG file, which holds none of the original's bytes.
    pub fn to_jpeg(&self) -> Result<Vec<u8>> {
        let mut file = Vec::new();
        let encoder = JpegEncoder::new_with_quality(&mut file, JPEG_QUALITY);
        let written = self.pixels.write_with_encoder(encoder);
        written.map(|()| file).map_err(|cause| damaged(&cause))
    }
}

/// The bytes to decode, and a clause if they are not the whole file.
///
/// Lost bytes in the middle are zeros, since a decoder often finds its way again after them. Those
/// at the end are left off, or they would be decoded as noise.
fn read_file(file: &Image) -> (Vec<u8>, Option<String>) {
    let mut bytes = vec![0; file.len().min(LONGEST_FILE) as usize];
    let gaps = file.read_at(0, &mut bytes);
    for gap in gaps.iter().rev() {
        if gap.span.end() >= bytes.len() as u64 {
            bytes.truncate(gap.span.start as usize);
        }
    }
    let loss = match gaps.first() {
        Some(gap) if gap.span.start < bytes.len() as u64 => Some(format!(
            "bytes are lost after {}, so the rest may look wrong",
            text::size(gap.span.start)
        )),
        Some(gap) => Some(format!("all after {} is lost", text::size(gap.span.start))),
        None if file.len() > LONGEST_FILE => {
            Some(format!("only {} of it is read", text::size(LONGEST_FILE)))
        }
        None => None,
    };
    (bytes, loss)
}

/// A width and a height, swapped if the picture is stored on its side.
fn turned((width, height): (u32, u32), orientation: Orientation) -> (u32, u32) {
    use Orientation::{Rotate90, Rotate90FlipH, Rotate270, Rotate270FlipH};
    match orientation {
        Rotate90 | Rotate270 | Rotate90FlipH | Rotate270FlipH => (height, width),
        _ => (width, height),
    }
}

fn shrunk(pixels: DynamicImage, (width, height): (u32, u32)) -> DynamicImage {
    if pixels.width() <= width && pixels.height() <= height {
        return pixels;
    }
    pixels.thumbnail(width, height)
}

/// Grey is the one background on which both black and white drawings can be seen.
fn over_grey(pixels: DynamicImage) -> RgbImage {
    if !pixels.color().has_alpha() {
        return pixels.into_rgb8();
    }
    let pixels = pixels.into_rgba8();
    RgbImage::from_fn(pixels.width(), pixels.height(), |x, y| {
        let [red, green, blue, alpha] = pixels[(x, y)].0.map(u32::from);
        let blend = |value: u32| ((value * alpha + u32::from(GREY) * (255 - alpha)) / 255) as u8;
        Rgb([red, green, blue].map(blend))
    })
}

pub(super) fn too_large((width, height): (u32, u32)) -> Error {
    let why = format!("it claims {width}×{height} pixels, which is past the limit on memory");
    Error::new(ErrorKind::Limit, why)
}

/// A decoder's complaint may quote the file, so it is escaped and kept short.
pub(super) fn damaged(complaint: &dyn std::fmt::Display) -> Error {
    let complaint = complaint.to_string();
    let complaint = complaint.trim_matches(['"', '.', ' ', '\n']);
    let complaint: String = complaint.chars().take(LONGEST_COMPLAINT).collect();
    let why = format!("it is damaged ({})", text::escape(complaint.as_bytes()));
    Error::new(ErrorKind::Damaged, why)
}

pub(super) fn cut_short() -> Error {
    Error::new(ErrorKind::Damaged, "it is cut short")
}
