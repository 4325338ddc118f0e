//! Where everything is in each layout, and how an inode reads there.

use super::fields::{BLOCK_SIZE, HEADER, device, inode};
use crate::base::Span;
use crate::formats::shared::bitmap::{BITS_PER_SECTOR, Bitmap, SECTOR};
use crate::formats::shared::evidence::is_likely_time;
use crate::formats::shared::table::{is_zeros, state_by_links};
use crate::image::Image;
use crate::model::{Geometry, Node, NodeId, NodeKind, Times};
use crate::record::Field;

pub const ROOT: NodeId = NodeId(1);
pub const SPEC_INODE_LEN: u64 = 256;
const DRIVER_INODE_LEN: u64 = 168;
const DRIVER_PAYLOAD: u64 = 1020;
const DRIVER_DIRECTORY: u64 = 0x2000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    Spec,
    Driver,
}

impl Layout {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Spec => "spec",
            Self::Driver => "driver",
        }
    }

    pub fn named(name: &str) -> Self {
        if name == Self::Driver.name() {
            Self::Driver
        } else {
            Self::Spec
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub layout: Layout,
    pub inodes: u64,
    pub blocks: u64,
    /// 0, or 1 from a writer that counts blocks from 1. It is the root's pointer block.
    pub first_block: u64,
}

impl Shape {
    /// In the driver's layout the bit of inode n is n, and the root's is 0.
    pub fn inode_bitmap(&self) -> Bitmap {
        match self.layout {
            Layout::Spec => Bitmap::in_sectors(HEADER.end(), 1..self.inodes + 1),
            Layout::Driver => {
                Bitmap::in_sectors(HEADER.end(), 0..(self.inodes + 1).min(BITS_PER_SECTOR))
            }
        }
    }

    pub fn block_bitmap(&self) -> Bitmap {
        let blocks = if self.layout == Layout::Driver {
            self.blocks.min(BITS_PER_SECTOR)
        } else {
            self.blocks
        };
        Bitmap::in_sectors(
            self.inode_bitmap().span.end(),
            self.first_block..self.first_block + blocks,
        )
    }

    pub fn table_start(&self) -> u64 {
        self.block_bitmap().span.end()
    }

    /// Where the first block starts.
    pub fn origin(&self) -> u64 {
        let table_end = self.table_start() + self.inodes.div_ceil(2) * SECTOR;
        if self.layout == Layout::Driver {
            table_end - SECTOR
        } else {
            table_end
        }
    }

    pub fn geometry(&self) -> Geometry {
        let plain = Geometry::plain(
            self.origin(),
            BLOCK_SIZE,
            self.first_block..self.first_block + self.blocks,
        );
        if self.layout == Layout::Driver {
            Geometry {
                payload: DRIVER_PAYLOAD,
                ..plain
            }
        } else {
            plain
        }
    }

    pub fn inode_span(&self, id: NodeId) -> Option<Span> {
        (1..=self.inodes)
            .contains(&id.0)
            .then(|| match self.layout {
                Layout::Spec => Span::new(
                    self.table_start() + (id.0 - 1) * SPEC_INODE_LEN,
                    SPEC_INODE_LEN,
                ),
                Layout::Driver => Span::new(
                    (3 + id.0) * SECTOR + (1 - id.0 % 2) * SPEC_INODE_LEN,
                    DRIVER_INODE_LEN,
                ),
            })
    }

    /// The inode whose slot holds `offset`.
    pub fn inode_at(&self, offset: u64) -> Option<NodeId> {
        let slot = if self.layout == Layout::Driver {
            SECTOR
        } else {
            SPEC_INODE_LEN
        };
        Some(NodeId(offset.checked_sub(self.table_start())? / slot + 1))
    }

    pub fn extended_data(&self) -> Field {
        match self.layout {
            Layout::Spec => inode::EXTENDED_DATA,
            Layout::Driver => {
                inode::EXTENDED_DATA.sized(DRIVER_INODE_LEN as usize - inode::EXTENDED_DATA.offset)
            }
        }
    }

    pub fn read_node(&self, image: &Image, id: NodeId) -> Option<Node> {
        let span = self.inode_span(id)?;
        let raw = image.read(span.start, span.len as usize)?;
        let mut node = Node {
            id,
            span,
            state: state_by_links(&raw[..inode::FILENAME.end()], inode::REFERENCES.get(&raw)),
            owner: Some((inode::UID.get(&raw) as u32, inode::GID.get(&raw) as u32)),
            size: inode::SIZE.get(&raw),
            links: Some(inode::REFERENCES.get(&raw) as u32),
            times: Times {
                accessed: Some(inode::ACCESS.time(&raw)),
                created: Some(inode::CREATE.time(&raw)),
                modified: Some(inode::MODIFY.time(&raw)),
                ..Times::default()
            },
            name: Some(without_trailing_zeros(inode::FILENAME.bytes(&raw)).to_vec()),
            ..Node::default().with_mode(inode::MODE.get(&raw))
        };
        match node.kind {
            NodeKind::CharDevice if self.layout == Layout::Driver => {
                node.kind = NodeKind::Directory
            }
            NodeKind::CharDevice | NodeKind::BlockDevice => {
                node.device = Some((
                    device::MAJOR.get(&raw) as u32,
                    device::MINOR.get(&raw) as u32,
                ));
            }
            _ => {}
        }
        Some(Node { raw, ..node })
    }

    pub fn stored_mode(&self, node: &Node) -> u64 {
        match self.layout {
            Layout::Driver if node.is_directory() => DRIVER_DIRECTORY | (node.mode() & 0o7777),
            _ => node.mode(),
        }
    }

    /// The node's first block. Only the root's can be block 0.
    pub fn datablock(&self, node: &Node) -> Option<u64> {
        if node.id == ROOT {
            Some(inode::DATABLOCK.get(&node.raw))
        } else {
            inode::DATABLOCK.pointer(&node.raw)
        }
    }
}

/// Whether these bytes are likely an inode, and not a bitmap or a file's data.
pub fn is_likely_inode(node: &Node) -> bool {
    let name = inode::FILENAME.bytes(&node.raw);
    let Times {
        accessed,
        created,
        modified,
        ..
    } = node.times;
    node.kind != NodeKind::Unknown
        && [accessed, created, modified]
            .into_iter()
            .all(is_likely_time)
        && inode::DATABLOCK.get(&node.raw) <= u64::from(u16::MAX)
        && is_zeros(&name[inode::FILENAME.text(&node.raw).len()..])
        && (name[0] != 0 || node.id == ROOT && node.is_directory() && node.links == Some(1))
}

fn without_trailing_zeros(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes
        .iter()
        .rposition(|&byte| byte != 0)
        .map_or(0, |last| last + 1)]
}
