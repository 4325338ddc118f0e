//! Shows the structures of a CFS volume field by field.

use super::fields::{BLOCK_SIZE, HEADER, data_block, device, fis, inode, pointer_block};
use super::volume::Cfs;
use crate::base::Span;
use crate::model::{BlockId, Content, Link, Node, NodeKind, Records, Region, Role};
use crate::record::{Kind, Null, Record, permission_text};

impl Records for Cfs {
    fn headers(&self) -> Vec<Record> {
        vec![Record::read(&self.image, "header", HEADER).with(fis::TABLE)]
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        self.sections()
            .record_in(self, region, offset, || self.geometry.inode_at(offset))
    }

    fn node_records(&self, node: &Node) -> Vec<Record> {
        // The last field's length depends on the layout, and its meaning on the kind of node.
        let fixed = &inode::TABLE[..inode::TABLE.len() - 1];
        let mut record = Record::of_inode(&self.image, node.id, node.span).with(fixed);
        let extended = self.geometry.extended_data();
        match node.kind {
            NodeKind::Symlink => record.push(extended.meaning(Kind::Text)),
            _ if node.device.is_some() => record = record.with(device::TABLE),
            _ => record.push(extended),
        }
        if node.is_directory() {
            // The driver's type for a directory would otherwise be shown as a character device.
            let permissions = permission_text(node.mode() as u16);
            record.explain(inode::MODE, format!("directory {permissions}"));
        }
        let datablock = self.geometry.datablock(node).map(BlockId);
        record.point(inode::DATABLOCK, datablock.map(Link::Block));
        vec![record]
    }

    fn block_records(
        &self,
        node: &Node,
        _content: &Content,
        block: BlockId,
        role: Role,
    ) -> Vec<Record> {
        let span = Span::new(self.summary.geometry.offset_of(block.0), BLOCK_SIZE);
        match role {
            Role::Pointers => {
                let target = if node.is_directory() {
                    Kind::Node(Null::Zero)
                } else {
                    Kind::Block(Null::Zero)
                };
                let table = [pointer_block::POINTER.meaning(target), pointer_block::NEXT];
                let title = format!("pointer block {block}");
                vec![Record::read(&self.image, title, span).with(&table)]
            }
            Role::Record => self.node_records(node),
            _ if self.is_driver() => {
                let title = format!("block {block}");
                vec![Record::read(&self.image, title, span).with(data_block::TABLE)]
            }
            _ => Vec::new(),
        }
    }
}
