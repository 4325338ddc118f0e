//! What an archive or a gzip file holds, as bytes that can be paged and searched like a file.

use super::Encoding;
use crate::base::{Progress, Result, Span, text};
use crate::image::Image;
use crate::model::Content;
use crate::preview::{Listing, is_archive, list_archive, unpack_gzip};
use crate::tui::prose::sentence;

/// How much of a gzip file is shown.
const MOST_SHOWN: usize = 8 << 20;
/// How much of a gzipped tar file is unpacked to list it.
const MOST_LISTED: usize = 128 << 20;

pub struct Unpacked {
    pub image: Image,
    /// All of `image`.
    pub content: Content,
    /// `None` if it is no text.
    pub encoding: Option<Encoding>,
    /// Such as `zip · 3 files`.
    pub caption: String,
    /// Why this is not all, as a sentence.
    pub warning: Option<String>,
}

impl Unpacked {
    /// `file` is a zip or tar archive, or else gzip.
    pub fn of(file: &Image, progress: &Progress) -> Self {
        let unpacked = if is_archive(file) {
            list_archive(file, progress).map(|listing| Self::of_listing(listing, ""))
        } else {
            Self::of_gzip(file, progress)
        };
        unpacked.unwrap_or_else(|error| {
            let why = Some(error.message().into());
            Self::new(Vec::new(), "not unpacked".into(), why)
        })
    }

    fn new(bytes: Vec<u8>, caption: String, warning: Option<String>) -> Self {
        Self {
            encoding: Encoding::of_text(&bytes),
            content: Content::of_spans([Span::new(0, bytes.len() as u64)]),
            image: Image::new(bytes),
            caption,
            warning: warning.as_deref().map(sentence),
        }
    }

    fn of_gzip(file: &Image, progress: &Progress) -> Result<Self> {
        let only = |len: usize| format!("only its first {} are unpacked", text::size(len as u64));
        let start = unpack_gzip(file, MOST_SHOWN, progress)?;
        let inner = Image::new(start.bytes.clone());
        if !is_archive(&inner) {
            let warning = start.damage.or(start.has_more.then(|| only(MOST_SHOWN)));
            return Ok(Self::new(start.bytes, "gzip".into(), warning));
        }
        let more = if start.has_more {
            unpack_gzip(file, MOST_LISTED, progress)?
        } else {
            start
        };
        let mut listing = list_archive(&Image::new(more.bytes), progress)?;
        let limit = more.has_more.then(|| only(MOST_LISTED));
        listing.damage = more.damage.or(limit).or(listing.damage);
        Ok(Self::of_listing(listing, ".gz"))
    }

    fn of_listing(listing: Listing, wrapping: &str) -> Self {
        let mut lines = String::new();
        for (name, len) in &listing.members {
            lines += &format!("{:>10}  {}\n", text::size(*len), text::escape(name));
        }
        let files = text::counted(listing.members.len() as u64, "file");
        let caption = format!("{}{wrapping} · {files}", listing.format);
        Self {
            encoding: Some(Encoding::Utf8),
            ..Self::new(lines.into_bytes(), caption, listing.damage)
        }
    }
}
