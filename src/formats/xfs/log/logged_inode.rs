//! Turns the log's copy of an inode into the form that it has on disk. See "Inode Updates".
//!
//! An item has the whole core, in the byte order of the machine, and each fork that changed.

use super::transaction::{Item, sectors};
use crate::base::Span;
use crate::formats::xfs::extents::{Branches, tree_header_len};
use crate::formats::xfs::fields::*;
use crate::formats::xfs::geometry::XfsGeometry;
use crate::formats::xfs::inode::{Fork, core_fields, core_len};
use crate::model::NodeId;
use crate::record::Field;

/// An item of the type [`item_type::INODE`].
pub struct LoggedInode<'a> {
    item: &'a Item<'a>,
    pub id: NodeId,
    /// Where the inode is.
    pub span: Span,
    /// The buffer that holds it, which may have been cancelled.
    pub buffer: Span,
}

impl<'a> LoggedInode<'a> {
    /// `None` if the item's number and its address disagree.
    pub fn new(geometry: &XfsGeometry, item: &'a Item<'a>) -> Option<Self> {
        let get = |field| item.get(placed(item, field));
        let id = NodeId(get(inode_item::INO));
        let buffer = sectors(get(inode_item::BLKNO), get(inode_item::LEN));
        let span = geometry.inode_span(id)?;
        let agrees = buffer.start.checked_add(get(inode_item::BOFFSET)) == Some(span.start);
        agrees.then_some(Self {
            item,
            id,
            span,
            buffer,
        })
    }

    fn has(&self, parts: u64) -> bool {
        self.item.get(inode_item::FIELDS) & parts != 0
    }

    pub fn has_data_fork(&self) -> bool {
        self.has(logged::DATA | logged::DATA_ROOT)
    }

    /// Lays the item over an inode's bytes. `None` if it is malformed.
    pub fn apply(&self, geometry: &XfsGeometry, raw: &mut [u8]) -> Option<()> {
        let mut regions = self.item.regions[1..].iter();
        self.apply_core(geometry, regions.next()?, raw)?;
        if self.has(logged::DEVICE) {
            let number = self.item.get(placed(self.item, inode_item::RDEV));
            device::RDEV.shifted(core_len(geometry)).put(raw, number);
        }
        let forks = [
            (
                logged::DATA,
                logged::DATA_ROOT,
                Some(Fork::data(geometry, raw)),
            ),
            (
                logged::ATTRIBUTES,
                logged::ATTRIBUTE_ROOT,
                Fork::attributes(geometry, raw),
            ),
        ];
        for (plain, root, fork) in forks {
            if self.has(plain | root) {
                let room = &mut raw[fork?.range];
                let region = regions.next()?;
                if self.has(root) {
                    store_root(geometry, region, room)?;
                } else {
                    // A region is padded to a multiple of four bytes.
                    let len = region.len().min(room.len());
                    room[..len].copy_from_slice(&region[..len]);
                }
            }
        }
        Some(())
    }

    fn apply_core(&self, geometry: &XfsGeometry, core: &[u8], raw: &mut [u8]) -> Option<()> {
        let copy = |field: Field, raw: &mut [u8]| {
            if field.kind.is_number() {
                field.put(raw, field.ordered(self.item.order).get(core));
            } else {
                field.put_bytes(raw, field.bytes(core));
            }
        };
        if core.len() < geometry.by_version(inode::GEN.end(), core_len(geometry)) {
            return None;
        }
        // These flags decide what the other fields are.
        if geometry.is_v5 {
            copy(inode_stamp::FLAGS2, raw);
            large_counts::NEXTENTS.put(raw, 0);
            inode::ANEXTENTS.put(raw, 0);
        }
        let kept = [inode::NEXT_UNLINKED, inode_stamp::CRC, inode_stamp::LSN];
        for field in core_fields(geometry, raw) {
            if !kept.contains(&field) {
                copy(field, raw);
            }
        }
        raw.starts_with(INODE_MAGIC).then_some(())
    }
}

/// Where a field from `ino` on is in this item.
fn placed(item: &Item, field: Field) -> Field {
    if item.regions[0].len() < inode_item::BOFFSET.end() {
        field.at(field.offset - 4)
    } else {
        field
    }
}

/// The log has the root of an extent tree as a block that is just long enough for its keys.
fn store_root(geometry: &XfsGeometry, block: &[u8], fork: &mut [u8]) -> Option<()> {
    let from = Branches::new(tree_header_len(geometry), block.len());
    let to = Branches::of_root(fork.len());
    let count = long_block::NUMRECS.get(block);
    if count as usize > from.capacity.min(to.capacity) {
        return None;
    }
    tree_root::LEVEL.put(fork, long_block::LEVEL.get(block));
    tree_root::NUMRECS.put(fork, count);
    for index in 0..count as usize {
        to.key(index).put(fork, from.key(index).get(block));
        to.pointer(index).put(fork, from.pointer(index).get(block));
    }
    Some(())
}
