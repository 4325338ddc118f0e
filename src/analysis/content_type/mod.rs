//! Tells what a file is by its bytes, and whether its name says otherwise.
//!
//! `table` lists the types with their extensions, and `signatures` picks one of them. Only
//! signatures are looked at, so a file of a type need not be sound. Carving is what validates.

mod signatures;
mod table;
#[cfg(test)]
mod tests;

use super::{Handle, Origin, Tree};
use crate::model::{ContentReader, Node, NodeKind};
use std::fmt;
use table::{Row, TYPES};

/// How many of a file's first bytes are looked at.
const HEAD_LEN: usize = 1024;

/// A broad class of content.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ContentKind {
    /// A picture, a camera's raw file included.
    Image,
    /// A film.
    Video,
    /// A sound recording.
    Audio,
    /// An archive, or a compressed file.
    Archive,
    /// A PDF, or a file of an office program.
    Document,
    /// A database.
    Database,
    /// A program or a library in machine code.
    Executable,
    /// Text in ASCII, UTF-8, an 8-bit code page or UTF-16.
    Text,
}

/// A format of file, such as JPEG.
///
/// ```
/// use inodium::{ContentKind, ContentType};
///
/// let found = ContentType::of(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR");
/// assert_eq!(found.map(ContentType::name), Some("png"));
/// assert_eq!(found.map(ContentType::kind), Some(ContentKind::Image));
/// assert!(ContentType::is_mismatch(found, b"notes.txt"));
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ContentType(&'static Row);

impl ContentKind {
    pub(crate) const ALL: [Self; 8] = [
        Self::Image,
        Self::Video,
        Self::Audio,
        Self::Archive,
        Self::Document,
        Self::Database,
        Self::Executable,
        Self::Text,
    ];

    /// The word that `--type` takes, and JSON uses.
    pub fn word(self) -> &'static str {
        match self {
            Self::Image => "image",
            Self::Video => "video",
            Self::Audio => "audio",
            Self::Archive => "archive",
            Self::Document => "document",
            Self::Database => "database",
            Self::Executable => "executable",
            Self::Text => "text",
        }
    }
}

impl ContentType {
    /// Every type that is known.
    pub fn all() -> impl Iterator<Item = Self> {
        TYPES.iter().map(Self)
    }

    /// The type with this name or, failing that, this extension. Case does not matter.
    pub fn named(word: &str) -> Option<Self> {
        let word = word.trim_start_matches('.').to_ascii_lowercase();
        let by_name = Self::all().find(|known| known.name() == word);
        by_name.or_else(|| Self::promised_by(&word))
    }

    /// The type of a file that starts with `bytes`. A kilobyte is enough, except to tell the
    /// formats apart that are built on ZIP, TIFF or OLE. For those, more bytes give a finer answer.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        let mut read = |position: u64, len: usize| {
            let start = usize::try_from(position).ok();
            let rest = start
                .and_then(|start| bytes.get(start..))
                .unwrap_or_default();
            rest[..len.min(rest.len())].to_vec()
        };
        let head = read(0, HEAD_LEN);
        Self::named(signatures::identify(&head, bytes.len() as u64, &mut read)?)
    }

    /// A short name in small letters, such as `jpeg`.
    pub fn name(self) -> &'static str {
        self.0.name
    }

    /// The class that it belongs to.
    pub fn kind(self) -> ContentKind {
        self.0.kind
    }

    /// Whether the extension of `name` is wrong for a file whose content is `found`.
    ///
    /// It is if it promises another type, as `.jpg` does, or if the content is a picture, a film, a
    /// recording, an archive or a document that is not known to go by it. A name without an
    /// extension says nothing, and so is never wrong.
    pub fn is_mismatch(found: Option<Self>, name: &[u8]) -> bool {
        let Some(extension) = extension_of(name) else {
            return false;
        };
        let promises_a_type = Self::promised_by(&extension).is_some();
        match found {
            Some(found) if found.0.goes_by(&extension) => false,
            Some(found) => promises_a_type || !found.0.goes_by_anything(),
            None => promises_a_type,
        }
    }

    fn promised_by(extension: &str) -> Option<Self> {
        Self::all().find(|known| known.0.is_promised_by(extension))
    }
}

impl fmt::Debug for ContentType {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

/// What follows the last dot, in small letters, if it looks like an extension. The start of a
/// hidden name does not, and nor does a number as in `syslog.2`.
fn extension_of(name: &[u8]) -> Option<String> {
    let dot = memchr::memrchr(b'.', name).filter(|&dot| dot > 0)?;
    let extension = str::from_utf8(&name[dot + 1..]).ok()?;
    let is_word = extension.chars().all(char::is_alphanumeric);
    let has_letter = extension.chars().any(char::is_alphabetic);
    (is_word && has_letter).then(|| extension.to_ascii_lowercase())
}

impl Tree {
    /// What a file is by its bytes. `node` is [`Tree::node`] of `handle`.
    pub fn content_type(&self, handle: Handle, node: &Node) -> Option<ContentType> {
        self.examine_content(handle, node)?
    }

    /// As [`Tree::content_type`], and `None` if there is nothing to go by: it is no regular file, is
    /// empty, or has lost its first byte.
    pub(super) fn examine_content(
        &self,
        handle: Handle,
        node: &Node,
    ) -> Option<Option<ContentType>> {
        if !matches!(node.kind, NodeKind::File | NodeKind::Unknown) {
            return None;
        }
        // Carving has walked the whole file, and has named it for what it found.
        if let Some(item) = self.recoverable(handle)
            && item.is_carved()
            && item.origin == Origin::Content
            && let Some(carved) = extension_of(&item.name)
                .as_deref()
                .and_then(ContentType::named)
        {
            return Some(Some(carved));
        }
        let content = self.content(handle, node);
        let mut reader = ContentReader::new(self.volume().image(), &content);
        let mut head = reader.read(0, HEAD_LEN);
        if let Some(loss) = reader.losses().first() {
            head.truncate(loss.span.start as usize);
        }
        if head.is_empty() {
            return None;
        }
        let mut read = |position, len| reader.read(position, len);
        let name = signatures::identify(&head, content.len(), &mut read);
        Some(name.and_then(ContentType::named))
    }
}
