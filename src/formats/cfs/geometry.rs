//! Where the parts of a CFS volume are in each layout, and how an inode reads as a node.

use super::fields::{BLOCK_SIZE, HEADER, LARGEST_COUNT, device, inode};
use crate::base::Span;
use crate::formats::shared::bitmap::{BITS_PER_SECTOR, Bitmap, SECTOR};
use crate::formats::shared::evidence::has_likely_times;
use crate::formats::shared::table::{is_zeros, state_by_links};
use crate::image::Image;
use crate::model::{BlockId, Geometry, Node, NodeId, NodeKind, Times};
use crate::record::Field;

pub const ROOT: NodeId = NodeId(1);
pub const SPEC_INODE_LEN: u64 = 256;
/// The driver's inode has a shorter `extended_data`.
const DRIVER_INODE_LEN: u64 = 168;
/// The driver keeps the last 4 bytes of a data block for a link.
const DRIVER_PAYLOAD: u64 = 1020;
/// The driver's type for a directory, which the specification gives to character devices.
const DRIVER_DIRECTORY: u64 = 0x2000;

/// The driver's inode table starts in this sector, since each of its bitmaps has one.
pub const DRIVER_TABLE_SECTOR: u64 = 4;

/// Whose idea of CFS a volume follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// As the specification says. Where it is silent, we have chosen.
    Spec,
    /// As the reference driver writes it.
    Driver,
}

impl Layout {
    /// What `--layout` calls it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Spec => "spec",
            Self::Driver => "driver",
        }
    }

    /// The inverse of [`Self::name`], for a name that is known to be one of the two.
    pub fn named(name: &str) -> Self {
        if name == Self::Driver.name() {
            Self::Driver
        } else {
            Self::Spec
        }
    }
}

/// The numbers from which the place of everything else follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CfsGeometry {
    pub layout: Layout,
    /// How many inodes there are. They count from 1.
    pub inodes: u64,
    /// How many blocks there are.
    pub blocks: u64,
    /// The number of the first block, which is the root's pointer block. It is 0, unless the
    /// volume's writer took the specification to count blocks from 1.
    pub first_block: u64,
}

impl CfsGeometry {
    /// The inode bitmap. The driver's is one sector, and inode n has bit n, but the root has bit 0.
    pub fn inode_bitmap(&self) -> Bitmap {
        match self.layout {
            Layout::Spec => Bitmap::in_sectors(HEADER.end(), 1..self.inodes + 1),
            Layout::Driver => {
                Bitmap::in_sectors(HEADER.end(), 0..(self.inodes + 1).min(BITS_PER_SECTOR))
            }
        }
    }

    /// The block bitmap. The driver's is one sector, however many blocks there are.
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

    /// Where the first block starts: after the inode table, or a sector early for the driver.
    pub fn origin(&self) -> u64 {
        let table_end = self.table_start() + self.inodes.div_ceil(2) * SECTOR;
        if self.layout == Layout::Driver {
            table_end - SECTOR
        } else {
            table_end
        }
    }

    /// The blocks as the format-independent code sees them.
    pub fn block_geometry(&self) -> Geometry {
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

    /// The bytes of an inode, if the volume has it.
    ///
    /// The driver gives each inode a sector of its own, and puts the even ones half way into it.
    /// But it leaves room for two to a sector, so the later half lie on top of data blocks.
    pub fn inode_span(&self, id: NodeId) -> Option<Span> {
        if !(1..=self.inodes).contains(&id.0) {
            return None;
        }
        let index = id.0 - 1;
        match self.layout {
            Layout::Spec => {
                let start = self.table_start() + index * SPEC_INODE_LEN;
                Some(Span::new(start, SPEC_INODE_LEN))
            }
            Layout::Driver => {
                let start = (DRIVER_TABLE_SECTOR + index) * SECTOR + index % 2 * SPEC_INODE_LEN;
                Some(Span::new(start, DRIVER_INODE_LEN))
            }
        }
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

    /// The inode's last field, as long as it is in this layout.
    pub fn extended_data(&self) -> Field {
        match self.layout {
            Layout::Spec => inode::EXTENDED_DATA,
            Layout::Driver => {
                inode::EXTENDED_DATA.sized(DRIVER_INODE_LEN as usize - inode::EXTENDED_DATA.offset)
            }
        }
    }

    /// Reads an inode in any state. `None` if the volume lacks it, or it cannot be read.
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
                let major = device::MAJOR.get(&raw) as u32;
                let minor = device::MINOR.get(&raw) as u32;
                node.device = Some((major, minor));
            }
            _ => {}
        }
        Some(Node { raw, ..node })
    }

    /// The node's mode as this layout writes it.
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

    /// The bytes of the node's first block, if it has one that is in range.
    pub fn datablock_span(&self, node: &Node) -> Option<Span> {
        let block = BlockId(self.datablock(node)?);
        self.block_geometry().block_span(block)
    }
}

/// Whether these bytes are likely an inode, and not a bitmap or a file's data.
pub fn is_likely_inode(node: &Node) -> bool {
    let name = inode::FILENAME.text(&node.raw);
    let after_name = &inode::FILENAME.bytes(&node.raw)[name.len()..];
    // Only the root may have no name.
    let could_be_root = node.id == ROOT && node.is_directory() && node.links == Some(1);
    node.kind != NodeKind::Unknown
        && has_likely_times(node)
        && inode::DATABLOCK.get(&node.raw) <= LARGEST_COUNT
        && is_zeros(after_name)
        && (!name.is_empty() || could_be_root)
}

fn without_trailing_zeros(bytes: &[u8]) -> &[u8] {
    match bytes.iter().rposition(|&byte| byte != 0) {
        Some(last) => &bytes[..=last],
        None => &[],
    }
}
