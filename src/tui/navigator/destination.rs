//! Where "go to" and a pointer lead.

use crate::analysis::{Handle, Tree, TreeEntry};
use crate::base::{Error, ErrorKind, Result, text};
use crate::model::{BlockId, Link, NodeId};
use crate::tui::document::Document;
use crate::tui::views::{Files, Folder};

/// A place in the volume.
pub enum Destination {
    /// A file, with the directories from the root down to the one that lists it.
    File(Handle, Vec<Folder>),
    Link(Link),
}

impl Destination {
    /// Reads a path, `inode 17`, `block 93` or an offset, and fails unless the volume has it.
    ///
    /// A relative path starts from the directory that `files` has open.
    pub fn parse(typed: &str, files: &Files, document: &Document) -> Result<Self> {
        let typed = typed.trim();
        if let Some(link) = parse_link(typed) {
            offset_of(link, document)?;
            return Ok(Self::Link(link));
        }
        let (entry, path) = document.tree.resolve(&files.path_from_here(typed))?;
        Ok(Self::File(entry.handle, folders_on(&path, &document.tree)?))
    }
}

/// The directories that a path leads through. Unlike [`Tree::folders_above`] it needs no survey.
fn folders_on(path: &[u8], tree: &Tree) -> Result<Vec<Folder>> {
    let folder_up_to = |slash| {
        let (TreeEntry { handle, name, .. }, _) =
            tree.resolve(text::escape(&path[..slash]).as_bytes())?;
        Ok(Folder { handle, name })
    };
    memchr::memchr_iter(b'/', path).map(folder_up_to).collect()
}

fn parse_link(typed: &str) -> Option<Link> {
    let word_len = typed
        .find(|c: char| !c.is_ascii_alphabetic())
        .unwrap_or(typed.len());
    let (word, rest) = typed.split_at(word_len);
    let number = text::parse_number(rest.trim_start_matches([' ', ':', '@', '#']))?;
    match word {
        "i" | "inode" => Some(Link::Node(NodeId(number))),
        "b" | "block" | "page" | "cluster" | "sector" => Some(Link::Block(BlockId(number))),
        "" | "offset" => Some(Link::Offset(number)),
        _ => None,
    }
}

/// The first byte of what `link` points to. It fails unless that is inside the image.
pub fn offset_of(link: Link, document: &Document) -> Result<u64> {
    let offset = match link {
        Link::Node(id) => {
            let Some(node) = document.tree.volume().node(id) else {
                let all = document.summary().describe_numbers();
                return Err(no_such(&format!("inode {id}"), &all));
            };
            node.span.start
        }
        Link::Block(block) => {
            let geometry = document.geometry();
            let Some(span) = geometry.block_span(block) else {
                let all = text::numbered(geometry.block_word, &geometry.blocks);
                return Err(no_such(&format!("{} {block}", geometry.block_word), &all));
            };
            span.start
        }
        Link::Offset(offset) => offset,
    };
    let len = document.image().len();
    if offset >= len {
        let why = format!("{offset:#x} is past the end of the image, at {len:#x}");
        return Err(Error::new(ErrorKind::NotFound, why));
    }
    Ok(offset)
}

fn no_such(what: &str, all: &str) -> Error {
    Error::new(
        ErrorKind::NotFound,
        format!("there is no {what}; the volume has {all}"),
    )
}
