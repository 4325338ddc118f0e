use super::directory;
use super::fields::{INODE_LEN, STATUS_CLEAN, device, entry, inode, superblock};
use super::shape::{ROOT, Shape};
use super::volume::Cfs2;
use crate::base::{Result, Runs};
use crate::formats::shared::chain;
use crate::formats::shared::sections::HEADER;
use crate::formats::shared::table::record_to_update;
use crate::image::Canvas;
use crate::model::{
    BlockId, Body, Child, Closing, Content, Node, NodeKind, NodePlan, Report, Rules, Space, Volume,
    Writer,
};

pub struct Cfs2Writer<'a> {
    pub volume: &'a Cfs2,
    pub shape: Shape,
}

/// A directory's entries, with `.` and `..` first.
pub fn with_dots(directory: &Node, children: &[Child]) -> Vec<Child> {
    let dot = |name: &[u8], node| Child {
        name: name.to_vec(),
        node,
        kind: NodeKind::Directory,
    };
    [
        &[
            dot(b".", directory.id),
            dot(b"..", directory.parent.unwrap_or(directory.id)),
        ],
        children,
    ]
    .concat()
}

pub fn store_record(
    shape: Shape,
    node: &Node,
    first_block: u64,
    size: u64,
    canvas: &mut dyn Canvas,
) {
    let raw = &mut record_to_update(node, INODE_LEN as usize);
    let (uid, gid) = node.owner.unwrap_or_default();
    let links = u64::from(node.links.unwrap_or(1)).min(inode::NLINK.max());
    let numbers = [
        (inode::MODE, node.mode()),
        (inode::UID, uid.into()),
        (inode::GID, gid.into()),
    ];
    for (field, number) in numbers.into_iter().chain([
        (inode::SIZE, size),
        (inode::NLINK, links),
        (inode::DBLOCK, first_block),
    ]) {
        shape.field(field).put(raw, number);
    }
    for (field, time) in [
        (inode::CTIME, node.times.created),
        (inode::ATIME, node.times.accessed),
        (inode::MTIME, node.times.modified),
    ] {
        shape.field(field).put_time(raw, time);
    }
    if let Some((major, minor)) = node.device {
        shape.field(device::MAJOR).put(raw, major.into());
        shape.field(device::MINOR).put(raw, minor.into());
    }
    shape
        .table()
        .span_of(node.id)
        .inspect(|span| canvas.write(span.start, raw));
}

pub fn store_allocation(
    shape: Shape,
    closing: Closing,
    nodes: &Runs,
    blocks: &Runs,
    canvas: &mut dyn Canvas,
) {
    let mut header = canvas.read(HEADER.start, HEADER.len as usize);
    if closing.header {
        let kept = [
            (superblock::INODES, shape.inodes),
            (superblock::BLOCKS, shape.blocks),
        ];
        if kept
            .iter()
            .all(|&(field, count)| shape.field(field).get(&header) != count)
        {
            header.fill(0);
        }
        kept.iter()
            .for_each(|&(field, count)| shape.field(field).put(&mut header, count));
        superblock::STATUS.put(&mut header, STATUS_CLEAN);
    }
    if closing.header || closing.counts {
        shape
            .field(superblock::USED_INODES)
            .put(&mut header, nodes.count());
        shape
            .field(superblock::USED_BLOCKS)
            .put(&mut header, blocks.count());
    }
    canvas.write(HEADER.start, &header);
    if closing.marks {
        let sections = shape.sections();
        sections.inode_bitmap.write(nodes, canvas);
        sections.block_bitmap.write(blocks, canvas);
    }
}

impl Cfs2Writer<'_> {
    /// The old stream is kept, for the deleted names in it, until its gaps would waste a block.
    fn stream_for(&self, plan: &NodePlan, children: &[Child]) -> Vec<u8> {
        let entries = with_dots(&plan.node, children);
        let compact = directory::build(self.shape, &entries);
        let Some(old) = self
            .volume
            .node(plan.node.id)
            .filter(|old| old.is_directory() && old.raw == plan.node.raw)
        else {
            return compact;
        };
        let mut content = Content::default();
        self.volume.map(&old, &mut content, &mut Report::muted());
        let payload = self.shape.geometry().payload as usize;
        let updated = directory::update(self.volume.image(), self.shape, &content, &entries);
        updated
            .filter(|stream| stream.len() <= (compact.len() + payload).max(old.size as usize))
            .unwrap_or(compact)
    }

    fn store_directory(
        &self,
        plan: &NodePlan,
        stream: &[u8],
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<Vec<BlockId>> {
        let geometry = self.shape.geometry();
        let plan = if plan.node.id == ROOT {
            &plan.starting_at(BlockId(0), space)
        } else {
            plan
        };
        let blocks = plan.structure(
            stream.len().div_ceil(geometry.payload as usize).max(1),
            space,
        )?;
        for (block, part) in blocks.iter().zip(stream.chunks(geometry.payload as usize)) {
            let mut padded = part.to_vec();
            padded.resize(geometry.payload as usize, 0);
            canvas.write(geometry.offset_of(block.0), &padded);
        }
        Ok(blocks)
    }
}

impl Writer for Cfs2Writer<'_> {
    fn rules(&self) -> Rules {
        use NodeKind::{BlockDevice, CharDevice, Directory, Fifo, File, Socket, Symlink};
        Rules {
            largest_id: inode::UID.max() as u32,
            hard_links: true,
            name_in_node: false,
            usable_nodes: 1..self.shape.inodes,
            ..Rules::new(
                &[
                    File,
                    Directory,
                    Symlink,
                    CharDevice,
                    BlockDevice,
                    Fifo,
                    Socket,
                ],
                entry::NAME_LEN.max() as usize,
                1..self.shape.blocks,
            )
        }
    }

    fn store(
        &mut self,
        plan: &NodePlan,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let (blocks, size) = match &plan.body {
            Body::Children(children) => {
                let stream = self.stream_for(plan, children);
                (
                    self.store_directory(plan, &stream, space, canvas)?,
                    stream.len() as u64,
                )
            }
            Body::Blocks(blocks) => (blocks.iter().flatten().copied().collect(), plan.node.size),
            Body::Unchanged | Body::Inline(_) => {
                store_record(
                    self.shape,
                    &plan.node,
                    self.shape.first_block(&plan.node).unwrap_or(0),
                    plan.node.size,
                    canvas,
                );
                return Ok(());
            }
        };
        chain::link(&self.shape.geometry(), &blocks, canvas);
        store_record(
            self.shape,
            &plan.node,
            blocks.first().map_or(0, |block| block.0),
            size,
            canvas,
        );
        Ok(())
    }

    fn delete(&mut self, node: &Node, canvas: &mut dyn Canvas) -> Result<()> {
        canvas.write(
            inode::NLINK.span(node.span.start).start,
            &[0; inode::NLINK.width],
        );
        Ok(())
    }

    fn finish(
        &mut self,
        closing: Closing,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        store_allocation(
            self.shape,
            closing,
            &space.allocated_nodes(),
            &space.allocated_blocks(),
            canvas,
        );
        Ok(())
    }
}
