//! Changes a CFS volume. In the driver's layout it writes as the reference driver does, so that the
//! driver can go on using the volume.

use super::fields::{CLEARED_START, HEADER, SIGNATURE, device, fis, inode};
use super::geometry::{CfsGeometry, Layout, ROOT};
use super::pointers;
use crate::base::{Error, ErrorKind, Result, Runs};
use crate::formats::shared::table::record_to_update;
use crate::image::Canvas;
use crate::model::{
    BlockId, Body, Closing, Geometry, Node, NodeKind, NodePlan, Rules, Space, Writer,
};

/// Writes the structures of a volume, whether it exists already or is being made.
pub struct CfsWriter {
    geometry: CfsGeometry,
    block_geometry: Geometry,
}

impl CfsWriter {
    pub fn new(geometry: CfsGeometry) -> Self {
        Self {
            geometry,
            block_geometry: geometry.block_geometry(),
        }
    }

    fn is_driver(&self) -> bool {
        self.geometry.layout == Layout::Driver
    }

    /// Writes what the inode points at, and gives the value for its `datablock`.
    fn store_body(
        &self,
        plan: &NodePlan,
        raw: &mut [u8],
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<u64> {
        let pointers: Vec<u64> = match &plan.body {
            Body::Unchanged => return Ok(inode::DATABLOCK.get(raw)),
            Body::Inline(target) => {
                self.geometry.extended_data().put_bytes(raw, target);
                // Asking for no pointer blocks frees any old ones.
                plan.structure(0, space)?;
                return Ok(0);
            }
            Body::Blocks(blocks) if plan.node.kind != NodeKind::File => {
                return self.store_link(plan, blocks, space);
            }
            Body::Blocks(blocks) => blocks.iter().flatten().map(|block| block.0).collect(),
            Body::Children(children) => children.iter().map(|child| child.node.0).collect(),
        };
        let plan = if plan.node.id == ROOT {
            &plan.starting_at(BlockId(self.geometry.first_block), space)
        } else {
            plan
        };
        let first = pointers::write(&self.block_geometry, plan, &pointers, space, canvas)?;
        Ok(first.0)
    }

    /// Gives the `datablock` of a link with a long target, which names its one block directly.
    fn store_link(
        &self,
        plan: &NodePlan,
        blocks: &[Option<BlockId>],
        space: &mut dyn Space,
    ) -> Result<u64> {
        if blocks.len() > 1 {
            let longest = self.block_geometry.payload;
            let message = format!("a CFS link's target holds at most {longest} bytes");
            return Err(Error::new(ErrorKind::Invalid, message).advise("Use a shorter target."));
        }
        plan.structure(0, space)?;
        Ok(blocks.iter().flatten().next().map_or(0, |block| block.0))
    }

    /// Puts the node's metadata into `raw`, and writes that as its inode.
    pub fn store_record(&self, node: &Node, raw: &mut [u8], canvas: &mut dyn Canvas) {
        let (uid, gid) = node.owner.unwrap_or_default();
        inode::MODE.put(raw, self.geometry.stored_mode(node));
        inode::UID.put(raw, uid.into());
        inode::GID.put(raw, gid.into());
        inode::ACCESS.put_time(raw, node.times.accessed);
        inode::CREATE.put_time(raw, node.times.created);
        inode::MODIFY.put_time(raw, node.times.modified);
        let references = if node.is_directory() {
            1
        } else {
            node.links.unwrap_or(1)
        };
        inode::REFERENCES.put(raw, references.into());
        if node.id != ROOT {
            inode::FILENAME.put_bytes(raw, node.name.as_deref().unwrap_or_default());
        } else if self.is_driver() {
            inode::FILENAME.put_bytes(raw, b"/");
            inode::SIZE.put(raw, self.block_geometry.block_size);
        }
        if let Some((major, minor)) = node.device {
            device::MAJOR.put(raw, major.into());
            device::MINOR.put(raw, minor.into());
        }
        if let Some(span) = self.geometry.inode_span(node.id) {
            canvas.write(span.start, &raw[..span.len as usize]);
        }
    }

    /// Writes the parts of the header and the bitmaps that `closing` asks for.
    pub fn store_allocation(
        &self,
        closing: Closing,
        nodes: &Runs,
        blocks: &Runs,
        canvas: &mut dyn Canvas,
    ) {
        let mut header = canvas.read(HEADER.start, HEADER.len as usize);
        if closing.header {
            // Keep the label and the UUID unless nothing suggests that this is still a header.
            let has_signature = fis::SIGNATURE.bytes(&header) == SIGNATURE;
            if !has_signature && fis::INODES.get(&header) != self.geometry.inodes {
                header.fill(0);
            }
            fis::SIGNATURE.put_bytes(&mut header, SIGNATURE);
            fis::INODES.put(&mut header, self.geometry.inodes);
            fis::BLOCKS.put(&mut header, self.geometry.blocks);
        }
        if closing.header || closing.counts {
            fis::USED_INODES.put(&mut header, nodes.count());
            // The driver does not count the root's block.
            let uncounted = u64::from(self.is_driver());
            fis::USED_BLOCKS.put(&mut header, blocks.count().saturating_sub(uncounted));
        }
        canvas.write(HEADER.start, &header);
        if closing.marks {
            let mut inode_bits = nodes.clone();
            if self.is_driver() && nodes.contains(ROOT.0) {
                // The driver keeps the root's bit at 0.
                inode_bits = nodes.without(&Runs::of(1..2)).union(&Runs::of(0..1));
            }
            self.geometry.inode_bitmap().write(&inode_bits, canvas);
            self.geometry.block_bitmap().write(blocks, canvas);
        }
    }
}

impl Writer for CfsWriter {
    fn rules(&self) -> Rules {
        use NodeKind::{BlockDevice, CharDevice, Directory, Fifo, File, Socket, Symlink};
        let driver = self.is_driver();
        let kinds: &[NodeKind] = if driver {
            // The driver gives directories the type that character devices should have.
            &[File, Directory, Symlink, BlockDevice, Fifo, Socket]
        } else {
            &[
                File,
                Directory,
                Symlink,
                CharDevice,
                BlockDevice,
                Fifo,
                Socket,
            ]
        };
        let nodes_end = if driver {
            // The driver's later inodes would lie on top of blocks.
            self.geometry.inodes.div_ceil(2)
        } else {
            self.geometry.inodes + 1
        };
        Rules {
            kinds,
            longest_name: inode::FILENAME.width,
            largest_file: inode::SIZE.max(),
            largest_id: inode::UID.max() as u32,
            hard_links: true,
            name_in_node: true,
            holes: false,
            inline_target: self.geometry.extended_data().width,
            spare_block: driver,
            dense: driver,
            cleared_start: if driver { CLEARED_START } else { 0 },
            highest_first: false,
            usable_nodes: 2..nodes_end,
            usable_blocks: self.geometry.first_block + 1..self.geometry.block_bitmap().numbers.end,
            bad_blocks: Default::default(),
            names_doubted_files: false,
        }
    }

    fn store(
        &mut self,
        plan: &NodePlan,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let mut raw = record_to_update(&plan.node, inode::EXTENDED_DATA.end());
        let datablock = self.store_body(plan, &mut raw, space, canvas)?;
        inode::DATABLOCK.put(&mut raw, datablock);
        if !plan.node.is_directory() {
            inode::SIZE.put(&mut raw, plan.node.size);
        }
        self.store_record(&plan.node, &mut raw, canvas);
        Ok(())
    }

    fn delete(&mut self, node: &Node, canvas: &mut dyn Canvas) -> Result<()> {
        // The driver leaves a deleted directory's count at 1, and only clears its bit.
        if !(self.is_driver() && node.is_directory()) {
            let references = inode::REFERENCES.span(node.span.start);
            canvas.write(references.start, &[0; inode::REFERENCES.width]);
        }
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

    fn clear_start(
        &mut self,
        block: BlockId,
        holds_deleted_pointers: bool,
        canvas: &mut dyn Canvas,
    ) {
        let start = self.block_geometry.offset_of(block.0);
        let mut bytes = canvas.read(start, self.block_geometry.block_size as usize);
        if holds_deleted_pointers {
            pointers::shift_along(&mut bytes);
        }
        bytes[..CLEARED_START].fill(0);
        canvas.write(start, &bytes);
    }
}
