//! Changes a SimpleFS volume.
//!
//! The format-independent code plans each operation, picks the blocks and writes file data. A
//! [`Writer`] states the format's limits, and stores its own structures: here the entries, the
//! links of each chain, the bitmap and the header. Everything goes to a [`Canvas`], not to the
//! image.

use super::fields::{HEADER, MAGIC, entry, superblock};
use super::geometry::{ROOT, SimpleFsGeometry};
use super::volume::SimpleFs;
use crate::base::{Result, Runs};
use crate::formats::shared::chain;
use crate::image::Canvas;
use crate::model::{
    BlockId, Body, Child, Closing, Editing, Node, NodeId, NodeKind, NodePlan, Rules, Space, Writer,
};

impl Editing for SimpleFs {
    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        let geometry = self.geometry;
        Ok(Box::new(SimpleFsWriter { geometry }))
    }
}

/// Writes the structures of a volume, whether it exists already or is being made.
pub struct SimpleFsWriter {
    pub geometry: SimpleFsGeometry,
}

impl SimpleFsWriter {
    /// Changes some fields of an entry, starting from the canvas's bytes.
    ///
    /// One operation may write an entry twice, in either order: its links when its directory is
    /// stored, and the rest when it is stored itself. Neither may undo the other.
    fn update(&self, id: NodeId, canvas: &mut dyn Canvas, change: impl FnOnce(&mut [u8])) {
        let Some(span) = self.geometry.entry_span(id) else {
            return;
        };
        let mut raw = canvas.read(span.start, span.len as usize);
        change(&mut raw);
        canvas.write(span.start, &raw);
    }

    /// Writes the fields of an entry that are the node's own: all but its links.
    pub fn store_record(&self, node: &Node, datablock: u64, canvas: &mut dyn Canvas) {
        let (uid, gid) = node.owner.unwrap_or_default();
        self.update(node.id, canvas, |raw| {
            // No directory will write a new root's links, so clear whatever was there.
            if node.id == ROOT && node.raw.is_empty() {
                raw.fill(0);
            }
            entry::MODE.put(raw, node.mode());
            entry::DATABLOCK.put(raw, datablock);
            entry::SIZE.put(raw, node.size);
            entry::CREATED.put_time(raw, node.times.created);
            entry::MODIFIED.put_time(raw, node.times.modified);
            entry::UID.put(raw, uid.into());
            entry::GID.put(raw, gid.into());
            if node.id != ROOT {
                let name = node.name.as_deref().unwrap_or_default();
                self.geometry.name_field().put_bytes(raw, name);
            }
        });
    }

    /// Makes `children` a list in this order, with `directory` as their parent.
    fn link_children(&self, directory: NodeId, children: &[Child], canvas: &mut dyn Canvas) {
        let mut previous = None;
        for (index, child) in children.iter().enumerate() {
            let next = children.get(index + 1).map(|next| next.node.0);
            self.update(child.node, canvas, |raw| {
                entry::NEXT.put_pointer(raw, next);
                entry::PREVIOUS.put_pointer(raw, previous);
                entry::PARENT.put(raw, directory.0);
            });
            previous = Some(child.node.0);
        }
    }

    /// Writes the parts of the header and the bitmap that `closing` asks for.
    ///
    /// It keeps the original tools' quirks: block 0's bit is clear, and the count is one too low.
    pub fn store_allocation(&self, closing: Closing, blocks: &Runs, canvas: &mut dyn Canvas) {
        let bitmap = self.geometry.bitmap();
        let allocated = blocks.without(&Runs::of(0..1));
        let mut header = canvas.read(HEADER.start, HEADER.len as usize);
        if closing.header {
            if superblock::MAGIC.bytes(&header) != MAGIC {
                header.fill(0);
            }
            superblock::MAGIC.put_bytes(&mut header, MAGIC);
            superblock::ENTRY_BLOCKS.put(&mut header, self.geometry.entry_blocks);
            superblock::BLOCK_SIZE.put(&mut header, self.geometry.block_size);
            superblock::BLOCKS.put(&mut header, self.geometry.blocks);
        }
        if closing.header || closing.counts {
            let bits_set = allocated.count_within(bitmap.numbers.clone());
            superblock::USED.put(&mut header, bits_set.saturating_sub(1));
        }
        canvas.write(HEADER.start, &header);
        if closing.marks || closing.counts {
            bitmap.write(&allocated, canvas);
        }
    }
}

impl Writer for SimpleFsWriter {
    fn rules(&self) -> Rules {
        let kinds = &[NodeKind::File, NodeKind::Directory];
        let longest_name = self.geometry.name_field().width;
        // A usable block has a bit in the bitmap, and a number that fits in an entry.
        let bitmap_end = self.geometry.bitmap().numbers.end;
        let blocks_end = bitmap_end.min(entry::DATABLOCK.max() + 1);
        let usable_blocks = self.geometry.reserved_block() + 1..blocks_end;
        Rules {
            largest_file: entry::SIZE.max(),
            largest_id: entry::UID.max() as u32,
            usable_nodes: 1..self.geometry.entry_count(),
            ..Rules::new(kinds, longest_name, usable_blocks)
        }
    }

    fn store(
        &mut self,
        plan: &NodePlan,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let datablock = match &plan.body {
            Body::Children(children) => {
                self.link_children(plan.node.id, children, canvas);
                children.first().map_or(0, |first| first.node.0)
            }
            Body::Blocks(blocks) => {
                // The driver expects even an empty file to have a block.
                let blocks: Vec<BlockId> = if blocks.is_empty() {
                    plan.structure(1, space)?
                } else {
                    blocks.iter().flatten().copied().collect()
                };
                chain::link(&self.geometry.block_geometry(), &blocks, canvas);
                blocks.first().map_or(0, |first| first.0)
            }
            Body::Unchanged | Body::Inline(_) => entry::DATABLOCK.get(&plan.node.raw),
        };
        self.store_record(&plan.node, datablock, canvas);
        Ok(())
    }

    /// Leaves the name, size and parent in place, as the driver does.
    fn delete(&mut self, node: &Node, canvas: &mut dyn Canvas) -> Result<()> {
        self.update(node.id, canvas, |raw| {
            entry::MODE.put(raw, 0);
            entry::DATABLOCK.put(raw, 0);
            entry::NEXT.put(raw, 0);
        });
        Ok(())
    }

    fn finish(
        &mut self,
        closing: Closing,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        self.store_allocation(closing, &space.allocated_blocks(), canvas);
        Ok(())
    }
}
