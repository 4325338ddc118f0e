//! Changes a cfsdrive volume. It stores no names and no directories, since the format has none.

use super::fields::{FIRST_PERMISSION, INODE_LEN, SIGNATURE, TYPES, inode, superblock};
use super::geometry::{CfsDriveGeometry, reverse_permissions, stated_kind};
use super::ids;
use crate::base::{Result, Runs};
use crate::formats::shared::sections::HEADER;
use crate::formats::shared::table::record_to_update;
use crate::image::Canvas;
use crate::model::{
    Body, Closing, Content, Node, NodeKind, NodePlan, Report, Rules, Space, Volume, Writer,
};

/// Writes the structures of a volume, whether it exists already or is being made.
pub struct CfsDriveWriter<'a> {
    /// `None` while the volume is being made.
    pub volume: Option<&'a dyn Volume>,
    pub geometry: CfsDriveGeometry,
}

impl CfsDriveWriter<'_> {
    /// Whether the node's ids can be mapped without a problem.
    fn is_sound(&self, node: &Node) -> bool {
        let Some(volume) = self.volume else {
            return true;
        };
        let mut report = Report::muted();
        volume.map(node, &mut Content::default(), &mut report);
        report.problems() == 0
    }

    /// Puts the node's metadata into `raw`, and writes that as its inode.
    pub fn store_record(&self, node: &Node, mut raw: Vec<u8>, canvas: &mut dyn Canvas) {
        // A directory that holds data reads as a file, and stays a directory.
        let is_kept = node.kind == NodeKind::File
            && stated_kind(&raw) == NodeKind::Directory
            && node.size > 0;
        let kind = if is_kept {
            NodeKind::Directory
        } else {
            node.kind
        };
        let type_bit = TYPES
            .iter()
            .find(|(_, known)| *known == kind)
            .map_or(1, |(bit, _)| *bit);
        let (uid, gid) = node.owner.unwrap_or_default();
        let permissions = u64::from(reverse_permissions(node.mode() as u16 & 0o777));
        inode::MODE.put(&mut raw, type_bit | (permissions << FIRST_PERMISSION));
        inode::UID.put(&mut raw, uid.into());
        inode::GID.put(&mut raw, gid.into());
        let references = inode::REFERENCES.get(&raw).max(1);
        inode::REFERENCES.put(&mut raw, references);
        inode::CREATED.put_time(&mut raw, node.times.created);
        inode::ACCESSED.put_time(&mut raw, node.times.accessed);
        inode::MODIFIED.put_time(&mut raw, node.times.modified);
        if let Some(span) = self.geometry.table().span_of(node.id) {
            canvas.write(span.start, &raw);
        }
    }

    /// Writes the header and the bitmaps, if `closing` asks for them. There are no counts of use.
    pub fn store_allocation(
        &self,
        closing: Closing,
        nodes: &Runs,
        blocks: &Runs,
        canvas: &mut dyn Canvas,
    ) {
        let sections = self.geometry.sections();
        if closing.header {
            let mut header = canvas.read(HEADER.start, HEADER.len as usize);
            if superblock::SIGNATURE.bytes(&header) != SIGNATURE {
                header.fill(0);
            }
            superblock::SIGNATURE.put_bytes(&mut header, SIGNATURE);
            superblock::BLOCK_SIZE.put(&mut header, self.geometry.block_size);
            superblock::BLOCKS.put(&mut header, self.geometry.blocks);
            superblock::INODES.put(&mut header, self.geometry.inodes);
            superblock::SIZE_KB.put(&mut header, sections.blocks.end().div_ceil(1024));
            canvas.write(HEADER.start, &header);
        }
        if closing.marks {
            sections.inode_bitmap.write(nodes, canvas);
            sections.block_bitmap.write(blocks, canvas);
        }
    }
}

impl Writer for CfsDriveWriter<'_> {
    fn rules(&self) -> Rules {
        let kinds = &[NodeKind::File, NodeKind::CharDevice, NodeKind::Fifo];
        let longest_name = 0;
        let capacity = self.geometry.block_geometry().capacity();
        Rules {
            largest_file: self.geometry.largest_file().min(capacity),
            largest_id: inode::UID.max() as u32,
            holes: true,
            usable_nodes: 2..self.geometry.inodes + 1,
            ..Rules::new(kinds, longest_name, 1..self.geometry.blocks + 1)
        }
    }

    fn store(
        &mut self,
        plan: &NodePlan,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let mut raw = record_to_update(&plan.node, INODE_LEN as usize);
        match &plan.body {
            Body::Blocks(blocks) => {
                ids::write(self.geometry, plan, blocks, &mut raw, space, canvas)?;
                inode::SIZE.put(&mut raw, plan.node.size);
            }
            // A directory's children are not stored. Any data that it has is kept, unless damaged.
            Body::Children(_) if !self.is_sound(&plan.node) => {
                ids::write(self.geometry, plan, &[], &mut raw, space, canvas)?;
                inode::SIZE.put(&mut raw, 0);
            }
            _ => {}
        }
        self.store_record(&plan.node, raw, canvas);
        Ok(())
    }

    fn delete(&mut self, node: &Node, canvas: &mut dyn Canvas) -> Result<()> {
        let references = inode::REFERENCES.span(node.span.start);
        canvas.write(references.start, &[0; inode::REFERENCES.width]);
        Ok(())
    }

    fn finish(
        &mut self,
        closing: Closing,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let nodes = space.allocated_nodes();
        let blocks = space.allocated_blocks();
        self.store_allocation(closing, &nodes, &blocks, canvas);
        Ok(())
    }
}
