//! The two layouts, and how a page reads as an inode.

use super::fields::{
    EARLY_DIRECTORY, EARLY_FILE, FREE_PAGE, HEADER, PAGE_SIZE, POINTER, early, free, head, posix,
};
use crate::base::Span;
use crate::image::Image;
use crate::model::{Geometry, Node, NodeId, NodeKind, NodeState};
use crate::record::Field;

pub const ROOT: NodeId = NodeId(1);
/// Counts above this are taken for noise. It keeps every offset far from overflowing.
pub const MOST_PAGES: u64 = 1 << 40;
/// Freeing a page overwrites the top byte of `parent`.
const SURVIVING_PARENT: u64 = u64::MAX >> 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    Posix,
    Early,
}

impl Layout {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Posix => "posix",
            Self::Early => "early",
        }
    }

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

    pub fn pointers(self) -> Field {
        let start = self.record_len().next_multiple_of(POINTER.width);
        POINTER
            .shifted(start)
            .times((PAGE_SIZE as usize - start) / POINTER.width)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub layout: Layout,
    pub pages: u64,
}

pub fn page_start(page: u64) -> u64 {
    HEADER.end().saturating_add(page.saturating_mul(PAGE_SIZE))
}

/// How many pages the image reaches into.
pub fn pages_in(image: &Image) -> u64 {
    image.len().saturating_sub(HEADER.end()).div_ceil(PAGE_SIZE)
}

impl Shape {
    pub fn geometry(&self) -> Geometry {
        Geometry {
            block_word: "page",
            ..Geometry::plain(HEADER.end(), PAGE_SIZE, 0..self.pages)
        }
    }

    pub fn read_node(&self, image: &Image, id: NodeId) -> Option<Node> {
        let raw = image
            .read(page_start(id.0), self.layout.record_len())
            .filter(|_| (1..self.pages).contains(&id.0))?;
        Some(self.parse_node(id, raw))
    }

    /// A page that is no inode's first gives a blank node.
    pub fn parse_node(&self, id: NodeId, mut raw: Vec<u8>) -> Node {
        raw.truncate(self.layout.record_len());
        let blank = Node {
            id,
            span: Span::new(page_start(id.0), raw.len() as u64),
            ..Node::default()
        };
        let (parent, count) = (head::PARENT.get(&raw), head::POINTER_COUNT.get(&raw));
        if head::PREVIOUS_PAGE.pointer(&raw).is_some() {
            return blank;
        }
        let mut node = match self.layout {
            Layout::Posix => Node {
                size: posix::SIZE.get(&raw),
                owner: Some((posix::UID.get(&raw) as u32, posix::GID.get(&raw) as u32)),
                ..blank.clone().with_mode(posix::MODE.get(&raw))
            },
            Layout::Early => match early::TYPE.get(&raw) {
                EARLY_DIRECTORY => Node {
                    kind: NodeKind::Directory,
                    ..blank.clone()
                },
                EARLY_FILE => Node {
                    kind: NodeKind::File,
                    size: count.saturating_mul(PAGE_SIZE),
                    ..blank.clone()
                },
                _ => Node {
                    size: count.saturating_mul(PAGE_SIZE),
                    ..blank.clone()
                },
            },
        };
        let name = self.layout.name_field().text(&raw);
        let was_freed = free::PAGE_TYPE.get(&raw) == FREE_PAGE
            && node.kind != NodeKind::Unknown
            && !name.is_empty();
        (node.state, node.parent) = match head::PAGE.get(&raw) {
            page if page == id.0 => (NodeState::Live, (id != ROOT).then_some(NodeId(parent))),
            _ if was_freed && parent & SURVIVING_PARENT < self.pages => {
                (NodeState::Deleted, Some(NodeId(parent & SURVIVING_PARENT)))
            }
            _ => return blank,
        };
        Node {
            name: Some(name.to_vec()),
            raw,
            ..node
        }
    }
}
