use super::fields::{HEADER, MAGIC, entry, superblock};
use super::shape::{ROOT, Shape};
use crate::base::{Result, Runs};
use crate::formats::shared::chain;
use crate::image::Canvas;
use crate::model::{
    BlockId, Body, Child, Closing, Node, NodeId, NodeKind, NodePlan, Rules, Space, Writer,
};

pub struct SimpleFsWriter {
    pub shape: Shape,
}

impl SimpleFsWriter {
    /// An entry's links are its directory's to write, and the rest is its own. So each changes the bytes as they are.
    fn update(&self, id: NodeId, canvas: &mut dyn Canvas, change: impl FnOnce(&mut [u8])) {
        let Some(span) = self.shape.entry_span(id) else {
            return;
        };
        let mut raw = canvas.read(span.start, span.len as usize);
        change(&mut raw);
        canvas.write(span.start, &raw);
    }

    pub fn store_record(&self, node: &Node, datablock: u64, canvas: &mut dyn Canvas) {
        let (uid, gid) = node.owner.unwrap_or_default();
        self.update(node.id, canvas, |raw| {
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
                self.shape
                    .name_field()
                    .put_bytes(raw, node.name.as_deref().unwrap_or_default());
            }
        });
    }

    fn link_children(&self, directory: NodeId, children: &[Child], canvas: &mut dyn Canvas) {
        let number = |index: Option<usize>| Some(children.get(index?)?.node.0);
        for (index, child) in children.iter().enumerate() {
            self.update(child.node, canvas, |raw| {
                entry::NEXT.put_pointer(raw, number(Some(index + 1)));
                entry::PREVIOUS.put_pointer(raw, number(index.checked_sub(1)));
                entry::PARENT.put(raw, directory.0);
            });
        }
    }

    pub fn store_allocation(&self, closing: Closing, blocks: &Runs, canvas: &mut dyn Canvas) {
        let (marked, mut header) = (
            blocks.without(&Runs::of(0..1)),
            canvas.read(HEADER.start, HEADER.len as usize),
        );
        if closing.header {
            if superblock::MAGIC.bytes(&header) != MAGIC {
                header.fill(0);
            }
            superblock::MAGIC.put_bytes(&mut header, MAGIC);
            superblock::ENTRY_BLOCKS.put(&mut header, self.shape.entry_blocks);
            superblock::BLOCK_SIZE.put(&mut header, self.shape.block_size);
            superblock::BLOCKS.put(&mut header, self.shape.blocks);
        }
        if closing.header || closing.counts {
            superblock::USED.put(
                &mut header,
                marked
                    .count_within(self.shape.bitmap().numbers)
                    .saturating_sub(1),
            );
        }
        canvas.write(HEADER.start, &header);
        if closing.marks || closing.counts {
            self.shape.bitmap().write(&marked, canvas);
        }
    }
}

impl Writer for SimpleFsWriter {
    fn rules(&self) -> Rules {
        let reach = self
            .shape
            .bitmap()
            .numbers
            .end
            .min(entry::DATABLOCK.max() + 1);
        Rules {
            largest_file: entry::SIZE.max(),
            largest_id: entry::UID.max() as u32,
            usable_nodes: 1..self.shape.entries(),
            ..Rules::new(
                &[NodeKind::File, NodeKind::Directory],
                self.shape.name_field().width,
                self.shape.reserved_block() + 1..reach,
            )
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
                chain::link(&self.shape.geometry(), &blocks, canvas);
                blocks.first().map_or(0, |first| first.0)
            }
            Body::Unchanged | Body::Inline(_) => entry::DATABLOCK.get(&plan.node.raw),
        };
        self.store_record(&plan.node, datablock, canvas);
        Ok(())
    }

    fn delete(&mut self, node: &Node, canvas: &mut dyn Canvas) -> Result<()> {
        self.update(node.id, canvas, |raw| {
            [entry::MODE, entry::DATABLOCK, entry::NEXT]
                .iter()
                .for_each(|field| field.put(raw, 0))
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
