use super::fields::{FIRST_PERMISSION, INODE_LEN, SIGNATURE, TYPES, inode, superblock};
use super::ids;
use super::shape::{Shape, mirrored, stated_kind};
use crate::base::{Result, Runs};
use crate::formats::shared::sections::HEADER;
use crate::formats::shared::table::record_to_update;
use crate::image::Canvas;
use crate::model::{
    Body, Closing, Content, Node, NodeKind, NodePlan, Report, Rules, Space, Volume, Writer,
};

pub struct CfsDriveWriter<'a> {
    /// `None` while the volume is being made.
    pub volume: Option<&'a dyn Volume>,
    pub shape: Shape,
}

impl CfsDriveWriter<'_> {
    fn is_sound(&self, node: &Node) -> bool {
        let mut report = Report::muted();
        self.volume
            .inspect(|volume| volume.map(node, &mut Content::default(), &mut report));
        report.problems() == 0
    }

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
        inode::MODE.put(
            &mut raw,
            type_bit | u64::from(mirrored(node.mode() as u16 & 0o777)) << FIRST_PERMISSION,
        );
        inode::UID.put(&mut raw, uid.into());
        inode::GID.put(&mut raw, gid.into());
        let references = inode::REFERENCES.get(&raw).max(1);
        inode::REFERENCES.put(&mut raw, references);
        inode::CREATED.put_time(&mut raw, node.times.created);
        inode::ACCESSED.put_time(&mut raw, node.times.accessed);
        inode::MODIFIED.put_time(&mut raw, node.times.modified);
        self.shape
            .table()
            .span_of(node.id)
            .inspect(|span| canvas.write(span.start, &raw));
    }

    pub fn store_allocation(
        &self,
        closing: Closing,
        nodes: &Runs,
        blocks: &Runs,
        canvas: &mut dyn Canvas,
    ) {
        let sections = self.shape.sections();
        if closing.header {
            let mut header = canvas.read(HEADER.start, HEADER.len as usize);
            if superblock::SIGNATURE.bytes(&header) != SIGNATURE {
                header.fill(0);
            }
            superblock::SIGNATURE.put_bytes(&mut header, SIGNATURE);
            superblock::BLOCK_SIZE.put(&mut header, self.shape.block_size);
            superblock::BLOCKS.put(&mut header, self.shape.blocks);
            superblock::INODES.put(&mut header, self.shape.inodes);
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
        Rules {
            largest_file: self
                .shape
                .largest_file()
                .min(self.shape.geometry().capacity()),
            largest_id: inode::UID.max() as u32,
            holes: true,
            usable_nodes: 2..self.shape.inodes + 1,
            ..Rules::new(
                &[NodeKind::File, NodeKind::CharDevice, NodeKind::Fifo],
                0,
                1..self.shape.blocks + 1,
            )
        }
    }

    fn store(
        &mut self,
        plan: &NodePlan,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let mut raw = record_to_update(&plan.node, INODE_LEN as usize);
        let blocks = match &plan.body {
            Body::Blocks(blocks) => Some((blocks.as_slice(), plan.node.size)),
            // A directory's children are not stored. Whatever data it has is kept, if it is sound.
            Body::Children(_) if !self.is_sound(&plan.node) => Some((&[][..], 0)),
            _ => None,
        };
        if let Some((blocks, size)) = blocks {
            ids::write(self.shape, plan, blocks, &mut raw, space, canvas)?;
            inode::SIZE.put(&mut raw, size);
        }
        self.store_record(&plan.node, raw, canvas);
        Ok(())
    }

    fn delete(&mut self, node: &Node, canvas: &mut dyn Canvas) -> Result<()> {
        canvas.write(
            inode::REFERENCES.span(node.span.start).start,
            &[0; inode::REFERENCES.width],
        );
        Ok(())
    }

    fn finish(
        &mut self,
        closing: Closing,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        self.store_allocation(
            closing,
            &space.allocated_nodes(),
            &space.allocated_blocks(),
            canvas,
        );
        Ok(())
    }
}
