//! Shows the structures of a SimpleFS volume field by field, for `stat`, `hex`, `set` and the
//! browser. A record is some bytes with fields of [`super::fields`] laid over them.

use super::fields::{HEADER, entry, superblock};
use super::volume::SimpleFs;
use crate::formats::shared::chain;
use crate::model::{
    BlockId, Content, Link, Node, NodeId, Records, Region, RegionKind, Role, Volume,
};
use crate::record::Record;

impl Records for SimpleFs {
    fn headers(&self) -> Vec<Record> {
        vec![Record::read(&self.image, "header", HEADER).with(superblock::TABLE)]
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        match region.kind {
            RegionKind::Header => self.headers().pop(),
            RegionKind::Bitmap => {
                let bitmap = self.geometry.bitmap();
                bitmap.record_at(&self.image, region.name, offset)
            }
            RegionKind::NodeTable => {
                let node = self.node(self.geometry.entry_at(offset)?)?;
                self.node_records(&node).pop()
            }
            _ => None,
        }
    }

    fn node_records(&self, node: &Node) -> Vec<Record> {
        // The name is the last field, and its length depends on the layout.
        let before_name = &entry::TABLE[..entry::TABLE.len() - 1];
        let mut record = Record::of_inode(&self.image, node.id, node.span)
            .with(before_name)
            .with(&[self.geometry.name_field()]);
        if node.is_directory() {
            // The field is declared as a block number, but here it leads to an entry.
            let first_child = entry::DATABLOCK.pointer(&node.raw).map(NodeId);
            record.point(entry::DATABLOCK, first_child.map(Link::Node));
        }
        vec![record]
    }

    fn block_records(
        &self,
        _node: &Node,
        _content: &Content,
        block: BlockId,
        _role: Role,
    ) -> Vec<Record> {
        Vec::from_iter(chain::record(&self.image, &self.summary.geometry, block))
    }
}
