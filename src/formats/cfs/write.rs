use super::fields::{CLEARED_START, HEADER, SIGNATURE, device, fis, inode};
use super::pointers;
use super::shape::{Layout, ROOT, Shape};
use crate::base::{Error, ErrorKind, Result, Runs};
use crate::formats::shared::table::record_to_update;
use crate::image::Canvas;
use crate::model::{
    BlockId, Body, Closing, Geometry, Node, NodeKind, NodePlan, Rules, Space, Writer,
};

pub struct CfsWriter {
    shape: Shape,
    geometry: Geometry,
}

impl CfsWriter {
    pub fn new(shape: Shape) -> Self {
        Self {
            shape,
            geometry: shape.geometry(),
        }
    }

    fn is_driver(&self) -> bool {
        self.shape.layout == Layout::Driver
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
                self.shape.extended_data().put_bytes(raw, target);
                return plan.structure(0, space).map(|_| 0);
            }
            Body::Blocks(blocks) if plan.node.kind != NodeKind::File => {
                if blocks.len() > 1 {
                    let message = format!(
                        "a CFS link's target holds at most {} bytes",
                        self.geometry.payload
                    );
                    return Err(
                        Error::new(ErrorKind::Invalid, message).advise("Use a shorter target.")
                    );
                }
                return plan
                    .structure(0, space)
                    .map(|_| blocks.iter().flatten().next().map_or(0, |block| block.0));
            }
            Body::Blocks(blocks) => blocks.iter().flatten().map(|block| block.0).collect(),
            Body::Children(children) => children.iter().map(|child| child.node.0).collect(),
        };
        let plan = if plan.node.id == ROOT {
            &plan.starting_at(BlockId(self.shape.first_block), space)
        } else {
            plan
        };
        Ok(pointers::write(&self.geometry, plan, &pointers, space, canvas)?.0)
    }

    pub fn store_record(&self, node: &Node, raw: &mut [u8], canvas: &mut dyn Canvas) {
        let (uid, gid) = node.owner.unwrap_or_default();
        inode::MODE.put(raw, self.shape.stored_mode(node));
        inode::UID.put(raw, uid.into());
        inode::GID.put(raw, gid.into());
        inode::ACCESS.put_time(raw, node.times.accessed);
        inode::CREATE.put_time(raw, node.times.created);
        inode::MODIFY.put_time(raw, node.times.modified);
        inode::REFERENCES.put(
            raw,
            if node.is_directory() {
                1
            } else {
                node.links.unwrap_or(1).into()
            },
        );
        if node.id != ROOT {
            inode::FILENAME.put_bytes(raw, node.name.as_deref().unwrap_or_default());
        } else if self.is_driver() {
            inode::FILENAME.put_bytes(raw, b"/");
            inode::SIZE.put(raw, self.geometry.block_size);
        }
        if let Some((major, minor)) = node.device {
            device::MAJOR.put(raw, major.into());
            device::MINOR.put(raw, minor.into());
        }
        if let Some(span) = self.shape.inode_span(node.id) {
            canvas.write(span.start, &raw[..span.len as usize]);
        }
    }

    pub fn store_allocation(
        &self,
        closing: Closing,
        nodes: &Runs,
        blocks: &Runs,
        canvas: &mut dyn Canvas,
    ) {
        let mut header = canvas.read(HEADER.start, HEADER.len as usize);
        if closing.header {
            if fis::SIGNATURE.bytes(&header) != SIGNATURE
                && fis::INODES.get(&header) != self.shape.inodes
            {
                header.fill(0);
            }
            fis::SIGNATURE.put_bytes(&mut header, SIGNATURE);
            fis::INODES.put(&mut header, self.shape.inodes);
            fis::BLOCKS.put(&mut header, self.shape.blocks);
        }
        if closing.header || closing.counts {
            fis::USED_INODES.put(&mut header, nodes.count());
            fis::USED_BLOCKS.put(
                &mut header,
                blocks.count().saturating_sub(self.is_driver().into()),
            );
        }
        canvas.write(HEADER.start, &header);
        if closing.marks {
            let driver_bits = nodes
                .without(&Runs::of(1..2))
                .union(&Runs::of(0..nodes.contains(ROOT.0).into()));
            self.shape.inode_bitmap().write(
                if self.is_driver() {
                    &driver_bits
                } else {
                    nodes
                },
                canvas,
            );
            self.shape.block_bitmap().write(blocks, canvas);
        }
    }
}

impl Writer for CfsWriter {
    fn rules(&self) -> Rules {
        use NodeKind::{BlockDevice, CharDevice, Directory, Fifo, File, Socket, Symlink};
        let driver = self.is_driver();
        Rules {
            // The driver gives directories the type that character devices should have.
            kinds: match driver {
                true => &[File, Directory, Symlink, BlockDevice, Fifo, Socket],
                false => &[
                    File,
                    Directory,
                    Symlink,
                    CharDevice,
                    BlockDevice,
                    Fifo,
                    Socket,
                ],
            },
            longest_name: inode::FILENAME.width,
            largest_file: inode::SIZE.max(),
            largest_id: inode::UID.max() as u32,
            hard_links: true,
            name_in_node: true,
            holes: false,
            inline_target: self.shape.extended_data().width,
            spare_block: driver,
            dense: driver,
            cleared_start: if driver { CLEARED_START } else { 0 },
            highest_first: false,
            // The driver's later inodes would lie on top of blocks.
            usable_nodes: 2..if driver {
                self.shape.inodes.div_ceil(2)
            } else {
                self.shape.inodes + 1
            },
            usable_blocks: self.shape.first_block + 1..self.shape.block_bitmap().numbers.end,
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
        if !(self.is_driver() && node.is_directory()) {
            canvas.write(
                inode::REFERENCES.span(node.span.start).start,
                &[0; inode::REFERENCES.width],
            );
        }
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

    fn clear_start(
        &mut self,
        block: BlockId,
        holds_deleted_pointers: bool,
        canvas: &mut dyn Canvas,
    ) {
        let start = self.geometry.offset_of(block.0);
        let mut bytes = canvas.read(start, self.geometry.block_size as usize);
        if holds_deleted_pointers {
            pointers::shift_along(&mut bytes);
        }
        bytes[..CLEARED_START].fill(0);
        canvas.write(start, &bytes);
    }
}
