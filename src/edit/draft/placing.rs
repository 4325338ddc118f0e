//! Puts a file's bytes into blocks: new bytes, or those that survive of a damaged or deleted file.

use super::Draft;
use crate::analysis::Handle;
use crate::base::{Error, ErrorKind, Result, Span, text};
use crate::image::Image;
use crate::model::{
    BlockId, Body, Content, ContentReader, Node, NodeId, NodeKind, NodePlan, Role, Space, Stored,
};
use std::collections::HashSet;

/// What a repair copies is staged in memory, three times over.
pub const MOST_COPIED: u64 = 64 << 20;
/// This many holes cost as much as one block that is copied.
const HOLES_PER_COPY: u64 = 64;

/// Which of the blocks that a file has may stay where they are. The others are copied.
#[derive(Clone, Copy)]
pub enum Placement {
    /// The file is in use, and keeps the blocks that are its alone.
    Own,
    /// As `Own`, and the first owner to ask also keeps a shared block. All owners must be placed so.
    FirstOwnerKeeps,
    /// The file is not in use, and takes back the blocks that are still free.
    Reclaim,
    /// It keeps the blocks that are below this number.
    Below(u64),
    /// It keeps the blocks that are not below this number.
    From(u64),
}

impl Draft<'_> {
    /// Writes `size` bytes from `read` into new blocks, or makes them an inline target.
    pub fn place_new(
        &mut self,
        kind: NodeKind,
        size: u64,
        read: &mut dyn FnMut(&mut [u8]) -> Result<()>,
    ) -> Result<Body> {
        let geometry = &self.tree.volume().summary().geometry;
        if size > self.rules.largest_file.min(geometry.capacity()) {
            let largest = text::size(self.rules.largest_file.min(geometry.capacity()));
            let advice = match size > self.rules.largest_file {
                true => "Split the file, or use another format or layout.",
                false => "Make a larger volume.",
            };
            return Err(Error::new(
                ErrorKind::NoRoom,
                format!(
                    "it has {}, and a file here can have {largest} at most",
                    text::size(size)
                ),
            )
            .advise(advice));
        }
        if kind == NodeKind::Symlink && size <= self.rules.inline_target as u64 && size > 0 {
            let mut target = vec![0; size as usize];
            return read(&mut target).map(|()| Body::Inline(target));
        }
        let (mut blocks, mut payload) = (Vec::new(), vec![0; geometry.payload as usize]);
        for position in (0..size).step_by(payload.len()) {
            let (used, slack) =
                payload.split_at_mut(geometry.payload.min(size - position) as usize);
            read(used)?;
            slack.fill(0);
            self.progress.advance(used.len() as u64)?;
            blocks.push(self.new_block(&payload)?);
        }
        if self.needs_spare_block(kind, size) {
            payload.fill(0);
            blocks.push(self.new_block(&payload)?);
        }
        Ok(Body::Blocks(blocks))
    }

    /// Plans a file in use anew around `content`, with zeros for lost bytes. Frees the blocks that it gives up.
    pub fn remap(
        &mut self,
        id: NodeId,
        content: &Content,
        placement: Placement,
        reason: &str,
    ) -> Result<()> {
        let node = self.plan(id, reason)?.node.clone();
        self.canvas.because(reason);
        let plan = self.plan_around(node, content, placement)?;
        let kept: HashSet<_> = match &plan.body {
            Body::Blocks(blocks) => blocks
                .iter()
                .flatten()
                .chain(&plan.old_structure)
                .map(|block| block.0)
                .collect(),
            _ => plan.old_structure.iter().map(|block| block.0).collect(),
        };
        let held = content.blocks_as(&[Role::Data, Role::Spare, Role::Pointers]);
        for block in held
            .filter(|block| !kept.contains(block) && !self.survey.owners.shared().contains(*block))
        {
            self.space.release_block(BlockId(block));
        }
        *self.plan(id, reason)? = plan;
        Ok(())
    }

    /// A plan for `node` to hold `content`.
    pub fn plan_around(
        &mut self,
        node: Node,
        content: &Content,
        placement: Placement,
    ) -> Result<NodePlan> {
        let volume = self.tree.volume();
        let (geometry, mut reader) = (
            &volume.summary().geometry,
            ContentReader::new(volume.image(), content),
        );
        let kind = if node.kind == NodeKind::Unknown {
            NodeKind::File
        } else {
            node.kind
        };
        let node = Node {
            kind,
            size: content.len(),
            ..node
        };
        let old_structure = content
            .blocks_as(&[Role::Pointers])
            .filter(|&block| self.may_keep(block, placement))
            .map(BlockId)
            .collect();
        if kind == NodeKind::Symlink && (1..=self.rules.inline_target as u64).contains(&node.size) {
            return Ok(NodePlan {
                body: Body::Inline(reader.read(0, node.size as usize)),
                node,
                old_structure,
            });
        }
        let (mut blocks, mut payload) = (Vec::new(), vec![0; geometry.payload as usize]);
        for position in (0..node.size).step_by(payload.len()) {
            self.progress.advance(0)?;
            let part = Span::new(position, geometry.payload);
            let stored = content
                .extents_in(part)
                .find(|extent| matches!(extent.stored, Stored::Data(_)));
            let home = stored.and_then(|extent| geometry.block_at(extent.source()?.start));
            let kept = home.filter(|block| self.may_keep(block.0, placement));
            if kept.is_none()
                || content
                    .extents_in(part)
                    .any(|extent| extent.source().is_none())
            {
                let len = reader.read_at(position, &mut payload);
                payload[len..].fill(0);
                kept.inspect(|block| {
                    self.canvas
                        .write(geometry.offset_of(block.0), &payload[..len])
                });
            }
            blocks.push(if kept.is_some() {
                kept
            } else {
                self.copy_block(&payload)?
            });
        }
        if self.needs_spare_block(kind, node.size) {
            let spare = content
                .blocks_as(&[Role::Spare])
                .next()
                .filter(|&block| self.may_keep(block, placement));
            blocks.push(spare.map_or_else(
                || self.new_block(&vec![0; payload.len()]),
                |block| Ok(Some(BlockId(block))),
            )?);
        }
        Ok(NodePlan {
            node,
            body: Body::Blocks(blocks),
            old_structure,
        })
    }

    /// A body for a new file with the `content` of `earlier`, which is this volume before some patches. Each block of it
    /// goes back where it was, if that place is free.
    pub fn reclaim(&mut self, earlier: &Image, content: &Content) -> Result<Body> {
        let geometry = &self.tree.volume().summary().geometry;
        let (mut reader, mut blocks) = (ContentReader::new(earlier, content), Vec::new());
        for position in (0..content.len()).step_by(geometry.payload as usize) {
            self.progress.advance(0)?;
            let bytes = reader.read(position, geometry.payload as usize);
            let source = content.sources_of(Span::new(position, 1));
            let home = source
                .first()
                .and_then(|source| geometry.block_at(source.start));
            let home = home.filter(|block| self.may_keep(block.0, Placement::Reclaim));
            home.inspect(|block| self.canvas.write(geometry.offset_of(block.0), &bytes));
            blocks.push(if home.is_some() {
                home
            } else {
                self.new_block(&bytes)?
            });
        }
        if self.needs_spare_block(NodeKind::File, content.len()) {
            blocks.push(self.new_block(&[])?);
        }
        Ok(Body::Blocks(blocks))
    }

    fn needs_spare_block(&self, kind: NodeKind, size: u64) -> bool {
        let payload = self.tree.volume().summary().geometry.payload;
        self.rules.spare_block && kind == NodeKind::File && size > 0 && size.is_multiple_of(payload)
    }

    /// The blocks of a directory in use that can serve it again.
    pub(super) fn keep_structure(&mut self, blocks: impl Iterator<Item = u64>) -> Vec<BlockId> {
        blocks
            .filter(|&block| self.may_keep(block, Placement::Own))
            .map(BlockId)
            .collect()
    }

    pub(super) fn free_blocks_of(&mut self, node: &Node) {
        let content = self.tree.content(Handle::Node(node.id), node);
        for block in content
            .block_runs
            .iter()
            .flat_map(|held| held.blocks.clone())
        {
            if !self.survey.owners.shared().contains(block) {
                self.space.release_block(BlockId(block));
            }
        }
    }

    fn may_keep(&mut self, block: u64, placement: Placement) -> bool {
        let owners = &self.survey.owners;
        match placement {
            Placement::Below(limit) => block < limit,
            Placement::From(limit) => block >= limit,
            Placement::Reclaim => {
                self.rules.usable_blocks.contains(&block) && self.space.claim_block(BlockId(block))
            }
            // A mended chain brings blocks that were not the file's before.
            _ if !owners.shared().contains(block) => {
                self.space.claim_block(BlockId(block));
                true
            }
            Placement::Own => false,
            Placement::FirstOwnerKeeps => {
                let is_pinned = |claim: &crate::analysis::Claim| claim.role == Role::Record;
                self.asked_for.insert(block)
                    && self.rules.usable_blocks.contains(&block)
                    && !owners.reserved().contains(block)
                    && !owners.claims_in(block..block + 1).any(is_pinned)
            }
        }
    }

    /// As [`Draft::new_block`], within [`Draft::copies_left`].
    fn copy_block(&mut self, payload: &[u8]) -> Result<Option<BlockId>> {
        let block = self.new_block(payload)?;
        let cost = payload.len() as u64 / if block.is_some() { 1 } else { HOLES_PER_COPY };
        let left = self.copies_left.map(|left| left.checked_sub(cost));
        self.copies_left = left.flatten();
        if left == Some(None) {
            let message = format!(
                "the repair would copy more than the limit of {}",
                text::size(MOST_COPIED)
            );
            return Err(Error::new(ErrorKind::Limit, message)
                .advise("`inodium extract` gets the files out, and `mkfs --from` makes a sound volume of them."));
        }
        Ok(block)
    }

    /// A block that holds `payload`, or `None` where that can be a hole.
    fn new_block(&mut self, payload: &[u8]) -> Result<Option<BlockId>> {
        if self.rules.holes && payload.iter().all(|&byte| byte == 0) {
            return Ok(None);
        }
        let (geometry, block) = (
            &self.tree.volume().summary().geometry,
            self.space.take_block()?,
        );
        let mut whole = payload.to_vec();
        whole.resize(geometry.block_size as usize, 0);
        self.canvas.write(geometry.offset_of(block.0), &whole);
        Ok(Some(block))
    }
}
