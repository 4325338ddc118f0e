//! The two layouts of sfs, where its pages are, and how a page reads as a node.

use super::fields::{
    EARLY_DIRECTORY, EARLY_FILE, FREE_PAGE, HEADER, PAGE_SIZE, POINTER, early, free, head, posix,
};
use crate::base::Span;
use crate::image::Image;
use crate::model::{Geometry, Node, NodeId, NodeKind, NodeState};
use crate::record::Field;

/// The root is page 1. Page 0 is never used.
pub const ROOT: NodeId = NodeId(1);
/// A volume has at least page 0 and the root.
pub const FEWEST_PAGES: u64 = 2;
/// Counts above this are taken for noise. It keeps every offset far from overflowing.
pub const MOST_PAGES: u64 = 1 << 40;
/// The bits of `parent` that a deleted inode keeps. Freeing a page overwrites the top byte.
const SURVIVING_PARENT: u64 = u64::MAX >> 8;

/// What an inode holds between its head and its pointers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// As the tools write it today: a size, a mode, an owner and a name.
    Posix,
    /// As the author first described it: only a type and a name.
    Early,
}

impl Layout {
    /// What `--layout` calls it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Posix => "posix",
            Self::Early => "early",
        }
    }

    /// The inverse of [`Self::name`], for a name that is known to be one of the two.
    pub fn named(name: &str) -> Self {
        if name == Self::Early.name() {
            Self::Early
        } else {
            Self::Posix
        }
    }

    /// The fields between the head and the pointers.
    pub fn table(self) -> &'static [Field] {
        if self == Self::Early {
            early::TABLE
        } else {
            posix::TABLE
        }
    }

    pub fn name_field(self) -> Field {
        if self == Self::Early {
            early::NAME
        } else {
            posix::NAME
        }
    }

    /// The length of an inode without its pointers. A sound image may end there.
    pub fn record_len(self) -> usize {
        self.name_field().end()
    }

    /// A node that has only the kind, size, permissions and owner of the inode `raw`.
    fn metadata(self, raw: &[u8]) -> Node {
        if self == Self::Posix {
            return Node {
                size: posix::SIZE.get(raw),
                owner: Some((posix::UID.get(raw) as u32, posix::GID.get(raw) as u32)),
                ..Node::default().with_mode(posix::MODE.get(raw))
            };
        }
        let kind = match early::TYPE.get(raw) {
            EARLY_DIRECTORY => NodeKind::Directory,
            EARLY_FILE => NodeKind::File,
            _ => NodeKind::Unknown,
        };
        // No size is stored, so a file is as long as its pages.
        let size = match kind {
            NodeKind::Directory => 0,
            _ => head::POINTER_COUNT.get(raw).saturating_mul(PAGE_SIZE),
        };
        Node {
            kind,
            size,
            ..Node::default()
        }
    }

    /// The array of pointers that fills the rest of an inode page.
    pub fn pointers(self) -> Field {
        let start = self.record_len().next_multiple_of(POINTER.width);
        POINTER
            .shifted(start)
            .times((PAGE_SIZE as usize - start) / POINTER.width)
    }
}

/// All that must be known to read a volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SfsGeometry {
    pub layout: Layout,
    /// How many pages there are, page 0 included.
    pub pages: u64,
}

/// The offset of a page. It saturates, so any number from an image is safe.
pub fn page_start(page: u64) -> u64 {
    HEADER.end().saturating_add(page.saturating_mul(PAGE_SIZE))
}

/// How many pages the image reaches into.
pub fn pages_in(image: &Image) -> u64 {
    image.len().saturating_sub(HEADER.end()).div_ceil(PAGE_SIZE)
}

impl SfsGeometry {
    /// The pages as the format-independent code sees them.
    pub fn block_geometry(&self) -> Geometry {
        Geometry {
            block_word: "page",
            ..Geometry::plain(HEADER.end(), PAGE_SIZE, 0..self.pages)
        }
    }

    /// Reads a page as an inode. `None` if the volume lacks it, or it cannot be read.
    pub fn read_node(&self, image: &Image, id: NodeId) -> Option<Node> {
        if !(1..self.pages).contains(&id.0) {
            return None;
        }
        let raw = image.read(page_start(id.0), self.layout.record_len())?;
        Some(self.parse_node(id, raw))
    }

    /// The node in page `id`, which starts with `raw`. It is blank unless the page is an inode's
    /// first.
    ///
    /// A live inode starts with its own number. Freeing overwrites that, so a deleted one is known
    /// by what is left: a type, a name, and a parent that is in range.
    pub fn parse_node(&self, id: NodeId, mut raw: Vec<u8>) -> Node {
        raw.truncate(self.layout.record_len());
        let span = Span::new(page_start(id.0), raw.len() as u64);
        let blank = Node {
            id,
            span,
            ..Node::default()
        };
        let is_continuation = head::PREVIOUS_PAGE.pointer(&raw).is_some();
        if is_continuation {
            return blank;
        }
        let mut node = self.layout.metadata(&raw);
        let name = self.layout.name_field().text(&raw);
        let parent = head::PARENT.get(&raw);
        let was_freed = free::PAGE_TYPE.get(&raw) == FREE_PAGE
            && node.kind != NodeKind::Unknown
            && !name.is_empty();
        if head::PAGE.get(&raw) == id.0 {
            node.state = NodeState::Live;
            node.parent = (id != ROOT).then_some(NodeId(parent));
        } else if was_freed && parent & SURVIVING_PARENT < self.pages {
            node.state = NodeState::Deleted;
            node.parent = Some(NodeId(parent & SURVIVING_PARENT));
        } else {
            return blank;
        }
        Node {
            id,
            span,
            name: Some(name.to_vec()),
            raw,
            ..node
        }
    }
}
