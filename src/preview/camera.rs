//! What a camera says of a picture in its Exif data. See CIPA DC-008, "Exif Version 2.32", 4.6.

use crate::base::text;
use exif::{Exif, In, Tag, Value};
use image::metadata::Orientation;
use std::io::Cursor;

/// The most bytes that are kept of a maker's or a model's name.
const LONGEST_NAME: usize = 64;

/// The Exif data of one picture.
pub(super) struct CameraData(Exif);

impl CameraData {
    /// Takes whatever fields are sound. `None` if the file has no Exif data.
    pub fn read(file: &[u8]) -> Option<Self> {
        let mut reader = exif::Reader::new();
        reader.continue_on_error(true);
        let read = reader.read_from_container(&mut Cursor::new(file));
        let exif = read.or_else(|error| error.distill_partial_result(drop));
        exif.ok().map(Self)
    }

    /// The maker and the model, escaped. Many models start with their maker's name already.
    pub fn camera(&self) -> Option<String> {
        let name = |tag| Some(text::escape(self.text(tag)?).into_owned());
        match (name(Tag::Make), name(Tag::Model)) {
            (Some(maker), Some(model)) if model.split(' ').next() != maker.split(' ').next() => {
                Some(format!("{maker} {model}"))
            }
            (maker, model) => model.or(maker),
        }
    }

    /// When it was taken by the camera's clock, with that clock's offset from UTC if it is stated.
    pub fn taken(&self) -> Option<String> {
        self.time(Tag::DateTimeOriginal, Tag::OffsetTimeOriginal)
            .or_else(|| self.time(Tag::DateTime, Tag::OffsetTime))
    }

    fn time(&self, time: Tag, offset: Tag) -> Option<String> {
        let clock = std::str::from_utf8(self.text(time)?).ok()?;
        let clock = jiff::civil::DateTime::strptime("%Y:%m:%d %H:%M:%S", clock).ok()?;
        let mut shown = clock.strftime("%Y-%m-%d %H:%M").to_string();
        if let Some(offset @ [b'+' | b'-', _, _, b':', _, _]) = self.text(offset) {
            shown += &format!(" {}", text::escape(offset));
        }
        Some(shown)
    }

    /// How the stored pixels must be turned to stand upright.
    pub fn orientation(&self) -> Option<Orientation> {
        let number = self.number(Tag::Orientation, In::PRIMARY)?;
        Orientation::from_exif(u8::try_from(number).ok()?)
    }

    /// The small JPEG that a camera stores in front of the picture itself.
    pub fn thumbnail(&self) -> Option<&[u8]> {
        let start = self.number(Tag::JPEGInterchangeFormat, In::THUMBNAIL)?;
        let len = self.number(Tag::JPEGInterchangeFormatLength, In::THUMBNAIL)?;
        self.0.buf().get(start..start.checked_add(len)?)
    }

    fn number(&self, tag: Tag, directory: In) -> Option<usize> {
        let number = self.0.get_field(tag, directory)?.value.get_uint(0)?;
        usize::try_from(number).ok()
    }

    fn text(&self, tag: Tag) -> Option<&[u8]> {
        let Value::Ascii(texts) = &self.0.get_field(tag, In::PRIMARY)?.value else {
            return None;
        };
        let text = texts.first()?.trim_ascii();
        (!text.is_empty()).then(|| &text[..text.len().min(LONGEST_NAME)])
    }
}
