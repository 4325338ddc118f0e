//! Changes a cfs2 volume. The free functions are shared with formatting.

use super::fields::{INODE_LEN, STATUS_CLEAN, device, entry, inode, superblock};
use super::geometry::{Cfs2Geometry, ROOT};
use super::stream;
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

/// Writes the structures of an open volume.
pub struct Cfs2Writer<'a> {
    /// The volume before the change, from which old directories are read.
    pub volume: &'a Cfs2,
    pub geometry: Cfs2Geometry,
}

/// A directory's entries, with `.` and `..` first.
pub fn with_dots(directory: &Node, children: &[Child]) -> Vec<Child> {
    let dot = |name: &[u8], node| Child {
        name: name.to_vec(),
        node,
        kind: NodeKind::Directory,
    };
    let parent = directory.parent.unwrap_or(directory.id);
    let mut entries = vec![dot(b".", directory.id), dot(b"..", parent)];
    entries.extend_from_slice(children);
    entries
}

/// Writes the node's inode, with this first block and size.
pub fn store_record(
    geometry: Cfs2Geometry,
    node: &Node,
    first_block: u64,
    size: u64,
    canvas: &mut dyn Canvas,
) {
    let raw = &mut record_to_update(node, INODE_LEN as usize);
    let (uid, gid) = node.owner.unwrap_or_default();
    let links = u64::from(node.links.unwrap_or(1)).min(inode::NLINK.max());
    let field = |field| geometry.field(field);
    field(inode::MODE).put(raw, node.mode());
    field(inode::UID).put(raw, uid.into());
    field(inode::GID).put(raw, gid.into());
    field(inode::SIZE).put(raw, size);
    field(inode::NLINK).put(raw, links);
    field(inode::DBLOCK).put(raw, first_block);
    field(inode::CTIME).put_time(raw, node.times.created);
    field(inode::ATIME).put_time(raw, node.times.accessed);
    field(inode::MTIME).put_time(raw, node.times.modified);
    if let Some((major, minor)) = node.device {
        field(device::MAJOR).put(raw, major.into());
        field(device::MINOR).put(raw, minor.into());
    }
    if let Some(span) = geometry.table().span_of(node.id) {
        canvas.write(span.start, raw);
    }
}

/// Writes the parts of the header and the bitmaps that `closing` asks for.
pub fn store_allocation(
    geometry: Cfs2Geometry,
    closing: Closing,
    nodes: &Runs,
    blocks: &Runs,
    canvas: &mut dyn Canvas,
) {
    let mut header = canvas.read(HEADER.start, HEADER.len as usize);
    let field = |field| geometry.field(field);
    if closing.header {
        // Keep the label and the UUID unless nothing suggests that this is still a header.
        let is_a_header = field(superblock::INODES).get(&header) == geometry.inodes
            || field(superblock::BLOCKS).get(&header) == geometry.blocks;
        if !is_a_header {
            header.fill(0);
        }
        field(superblock::INODES).put(&mut header, geometry.inodes);
        field(superblock::BLOCKS).put(&mut header, geometry.blocks);
        superblock::STATUS.put(&mut header, STATUS_CLEAN);
    }
    if closing.header || closing.counts {
        field(superblock::USED_INODES).put(&mut header, nodes.count());
        field(superblock::USED_BLOCKS).put(&mut header, blocks.count());
    }
    canvas.write(HEADER.start, &header);
    if closing.marks {
        let sections = geometry.sections();
        sections.inode_bitmap.write(nodes, canvas);
        sections.block_bitmap.write(blocks, canvas);
    }
}

impl Cfs2Writer<'_> {
    /// The directory's new stream. The old one is kept, for the removed names in it, until it would
    /// grow with more than a block of slack.
    fn stream_for(&self, plan: &NodePlan, children: &[Child]) -> Vec<u8> {
        let entries = with_dots(&plan.node, children);
        let compact = stream::build(self.geometry, &entries);
        let Some(old) = self.volume.node(plan.node.id) else {
            return compact;
        };
        // A new directory may have taken the inode of a deleted one.
        if !old.is_directory() || old.raw != plan.node.raw {
            return compact;
        }
        let mut content = Content::default();
        self.volume.map(&old, &mut content, &mut Report::muted());
        let payload = self.geometry.block_geometry().payload as usize;
        let updated = stream::update(self.volume.image(), self.geometry, &content, &entries);
        let longest = (compact.len() + payload).max(old.size as usize);
        updated
            .filter(|bytes| bytes.len() <= longest)
            .unwrap_or(compact)
    }

    /// Writes a stream into blocks, and gives them. They are not yet linked.
    fn store_directory(
        &self,
        plan: &NodePlan,
        stream: &[u8],
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<Vec<BlockId>> {
        let block_geometry = self.geometry.block_geometry();
        let plan = if plan.node.id == ROOT {
            &plan.starting_at(BlockId(0), space)
        } else {
            plan
        };
        let payload = block_geometry.payload as usize;
        let blocks = plan.structure(stream.len().div_ceil(payload).max(1), space)?;
        for (block, part) in blocks.iter().zip(stream.chunks(payload)) {
            let mut padded = part.to_vec();
            padded.resize(payload, 0);
            canvas.write(block_geometry.offset_of(block.0), &padded);
        }
        Ok(blocks)
    }
}

impl Writer for Cfs2Writer<'_> {
    fn rules(&self) -> Rules {
        use NodeKind::{BlockDevice, CharDevice, Directory, Fifo, File, Socket, Symlink};
        let kinds = &[
            File,
            Directory,
            Symlink,
            CharDevice,
            BlockDevice,
            Fifo,
            Socket,
        ];
        let longest_name = entry::NAME_LEN.max() as usize;
        Rules {
            largest_id: inode::UID.max() as u32,
            hard_links: true,
            name_in_node: false,
            usable_nodes: 1..self.geometry.inodes,
            ..Rules::new(kinds, longest_name, 1..self.geometry.blocks)
        }
    }

    fn store(
        &mut self,
        plan: &NodePlan,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let mut size = plan.node.size;
        let blocks = match &plan.body {
            Body::Children(children) => {
                let stream = self.stream_for(plan, children);
                size = stream.len() as u64;
                self.store_directory(plan, &stream, space, canvas)?
            }
            Body::Blocks(blocks) => blocks.iter().flatten().copied().collect(),
            Body::Unchanged | Body::Inline(_) => {
                let first = self.geometry.first_block(&plan.node).unwrap_or(0);
                store_record(self.geometry, &plan.node, first, size, canvas);
                return Ok(());
            }
        };
        chain::link(&self.geometry.block_geometry(), &blocks, canvas);
        let first = blocks.first().map_or(0, |block| block.0);
        store_record(self.geometry, &plan.node, first, size, canvas);
        Ok(())
    }

    fn delete(&mut self, node: &Node, canvas: &mut dyn Canvas) -> Result<()> {
        let links = inode::NLINK.span(node.span.start);
        canvas.write(links.start, &[0; inode::NLINK.width]);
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
        store_allocation(self.geometry, closing, &nodes, &blocks, canvas);
        Ok(())
    }
}
