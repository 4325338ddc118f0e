//! Puts a file's bytes into blocks: new bytes, or those that survive of a damaged or deleted file.
//!
//! An existing file is taken one block's payload at a time. A block stays where it is if the
//! [`Placement`] allows, and is otherwise copied to a new one. Lost bytes become zeros.

use super::{Draft, storable_kind};
use crate::analysis::{Claim, Handle, Reachability};
use crate::base::{Error, ErrorKind, Result, Span, text};
use crate::image::Image;
use crate::model::{
    BlockId, Body, Content, ContentReader, Node, NodeId, NodeKind, NodePlan, Role, Space, Stored,
};
use std::collections::HashSet;

/// The most bytes of files that one repair copies.
///
/// The volume says what must be copied, and a hostile one can have thousands of files share the
/// same blocks. Each copied byte is staged in memory about three times over, so without a limit a
/// small image could use up all memory.
pub const MAX_COPIED_BYTES: u64 = 64 << 20;
/// How many holes count as one copied block. A hole stages no bytes, but takes time and a pointer.
const HOLES_PER_COPIED_BLOCK: u64 = 64;

/// Which of the blocks that a file has may stay where they are. The others are copied.
#[derive(Clone, Copy)]
pub enum Placement {
    /// The file is in use, and keeps the blocks that it shares with no other.
    Own,
    /// As `Own`, and the first owner to ask also keeps a shared block. The block stays shared
    /// unless all of its owners are placed so in the same draft.
    FirstOwnerKeeps,
    /// The file is not in use, and takes back the blocks that are still free.
    Reclaim,
    /// The file keeps the blocks that are below this number.
    Below(u64),
    /// The file keeps the blocks from this number up.
    From(u64),
}

impl Draft<'_> {
    /// Writes `size` bytes into new blocks, or returns them as the inline target of a link.
    ///
    /// `read` must fill each buffer that it is given with the next bytes.
    pub fn place_new(
        &mut self,
        kind: NodeKind,
        size: u64,
        read: &mut dyn FnMut(&mut [u8]) -> Result<()>,
    ) -> Result<Body> {
        self.check_file_size(size)?;
        if self.is_inline_target(kind, size) {
            let mut target = vec![0; size as usize];
            read(&mut target)?;
            return Ok(Body::Inline(target));
        }
        let payload_len = self.geometry().payload;
        let mut payload = vec![0; payload_len as usize];
        let mut blocks = Vec::new();
        for position in (0..size).step_by(payload.len()) {
            let (used, slack) = payload.split_at_mut(payload_len.min(size - position) as usize);
            read(used)?;
            slack.fill(0);
            self.progress.advance(used.len() as u64)?;
            blocks.push(self.new_block(&payload)?);
        }
        if self.needs_spare_block(kind, size) {
            blocks.push(self.new_block(&[])?);
        }
        Ok(Body::Blocks(blocks))
    }

    fn check_file_size(&self, size: u64) -> Result<()> {
        let largest = self.rules.largest_file.min(self.geometry().capacity());
        if size <= largest {
            return Ok(());
        }
        let advice = if size > self.rules.largest_file {
            "Split the file, or use another format or layout."
        } else {
            "Make a larger volume."
        };
        let size = text::size(size);
        let largest = text::size(largest);
        let message = format!("it has {size}, and a file here can have {largest} at most");
        Err(Error::new(ErrorKind::NoRoom, message).advise(advice))
    }

    /// Plans a file in use anew, to hold `content`. Frees the blocks that it gives up.
    pub fn remap(
        &mut self,
        id: NodeId,
        content: &Content,
        placement: Placement,
        reason: &str,
    ) -> Result<()> {
        let node = self.plan(id, reason)?.node.clone();
        self.canvas.because(reason);
        let plan = self.place_existing(node, content, placement)?;

        let mut kept: HashSet<_> = plan.old_structure.iter().map(|block| block.0).collect();
        if let Body::Blocks(blocks) = &plan.body {
            kept.extend(blocks.iter().flatten().map(|block| block.0));
        }
        for block in content.blocks_as(&[Role::Data, Role::Spare, Role::Pointers]) {
            if !kept.contains(&block) {
                self.release_unless_shared(block);
            }
        }
        *self.plan(id, reason)? = plan;
        Ok(())
    }

    /// Places the bytes of `content`, and returns a plan for `node` to hold them.
    ///
    /// The plan is not added to the draft.
    pub fn place_existing(
        &mut self,
        mut node: Node,
        content: &Content,
        placement: Placement,
    ) -> Result<NodePlan> {
        node.kind = storable_kind(node.kind);
        node.size = content.len();
        let old_structure = content
            .blocks_as(&[Role::Pointers])
            .filter(|&block| self.try_keep(block, placement))
            .map(BlockId)
            .collect();

        let body = if self.is_inline_target(node.kind, node.size) {
            let mut reader = ContentReader::new(self.tree.volume().image(), content);
            Body::Inline(reader.read(0, node.size as usize))
        } else {
            let mut blocks = self.keep_or_copy_data(content, placement)?;
            if self.needs_spare_block(node.kind, node.size) {
                blocks.push(self.keep_or_add_spare(content, placement)?);
            }
            Body::Blocks(blocks)
        };
        Ok(NodePlan {
            node,
            body,
            old_structure,
        })
    }

    fn keep_or_copy_data(
        &mut self,
        content: &Content,
        placement: Placement,
    ) -> Result<Vec<Option<BlockId>>> {
        let geometry = self.geometry();
        let mut reader = ContentReader::new(self.tree.volume().image(), content);
        let mut payload = vec![0; geometry.payload as usize];
        let mut blocks = Vec::new();
        for position in (0..content.len()).step_by(payload.len()) {
            self.progress.advance(0)?;
            let part = Span::new(position, geometry.payload);
            let old_block = content
                .extents_in(part)
                .find(|extent| matches!(extent.stored, Stored::Data(_)))
                .and_then(|extent| geometry.block_at(extent.source()?.start))
                .filter(|block| lies_in(content, part, geometry.offset_of(block.0)));

            let Some(kept) = old_block.filter(|block| self.try_keep(block.0, placement)) else {
                let len = reader.read_at(position, &mut payload);
                payload[len..].fill(0);
                blocks.push(self.copy_block(&payload)?);
                continue;
            };
            // Where part of the block is lost, it holds bytes that are not the file's.
            if content
                .extents_in(part)
                .any(|extent| extent.source().is_none())
            {
                let len = reader.read_at(position, &mut payload);
                self.canvas
                    .write(geometry.offset_of(kept.0), &payload[..len]);
            }
            blocks.push(Some(kept));
        }
        Ok(blocks)
    }

    fn keep_or_add_spare(
        &mut self,
        content: &Content,
        placement: Placement,
    ) -> Result<Option<BlockId>> {
        match content.blocks_as(&[Role::Spare]).next() {
            Some(spare) if self.try_keep(spare, placement) => Ok(Some(BlockId(spare))),
            _ => self.new_block(&[]),
        }
    }

    /// The body for a new file that holds `content` as it was in `earlier`, which is this volume
    /// before some patches. Each block goes back where it was, if that place is free.
    pub fn reclaim(&mut self, earlier: &Image, content: &Content) -> Result<Body> {
        let geometry = self.geometry();
        let mut reader = ContentReader::new(earlier, content);
        let mut blocks = Vec::new();
        for position in (0..content.len()).step_by(geometry.payload as usize) {
            self.progress.advance(0)?;
            let bytes = reader.read(position, geometry.payload as usize);
            let sources = content.sources_of(Span::new(position, 1));
            let old_block = sources
                .first()
                .and_then(|source| geometry.block_at(source.start));
            match old_block {
                Some(block) if self.try_keep(block.0, Placement::Reclaim) => {
                    self.canvas.write(geometry.offset_of(block.0), &bytes);
                    blocks.push(Some(block));
                }
                _ => blocks.push(self.new_block(&bytes)?),
            }
        }
        if self.needs_spare_block(NodeKind::File, content.len()) {
            blocks.push(self.new_block(&[])?);
        }
        Ok(Body::Blocks(blocks))
    }

    /// Whether this is a link whose target goes into the inode.
    fn is_inline_target(&self, kind: NodeKind, size: u64) -> bool {
        kind == NodeKind::Symlink && (1..=self.rules.inline_target as u64).contains(&size)
    }

    /// See [`Rules::spare_block`](crate::model::Rules::spare_block).
    fn needs_spare_block(&self, kind: NodeKind, size: u64) -> bool {
        let fills_last_block = size > 0 && size.is_multiple_of(self.geometry().payload);
        self.rules.spare_block && kind == NodeKind::File && fills_last_block
    }

    /// Those of a directory's `blocks` that can serve it again.
    pub(super) fn keep_directory_blocks(
        &mut self,
        blocks: impl Iterator<Item = u64>,
    ) -> Vec<BlockId> {
        blocks
            .filter(|&block| self.try_keep(block, Placement::Own))
            .map(BlockId)
            .collect()
    }

    /// Frees the blocks that only this node holds.
    pub(super) fn free_blocks_of(&mut self, node: &Node) {
        let content = self.tree.content(Handle::Node(node.id), node);
        for run in &content.block_runs {
            for block in run.blocks.clone() {
                self.release_unless_shared(block);
            }
        }
    }

    fn release_unless_shared(&mut self, block: u64) {
        if !self.survey.owners.shared().contains(block) {
            self.space.release_block(BlockId(block));
        }
    }

    /// Returns whether a file may keep this block, and allocates it if the placement calls for it.
    fn try_keep(&mut self, block: u64, placement: Placement) -> bool {
        let owners = &self.survey.owners;
        match placement {
            _ if self.rules.bad_blocks.contains(block) => false,
            Placement::Below(limit) => block < limit,
            Placement::From(limit) => block >= limit,
            Placement::Reclaim => {
                self.rules.usable_blocks.contains(&block) && self.space.claim_block(BlockId(block))
            }
            Placement::Own | Placement::FirstOwnerKeeps if !owners.shared().contains(block) => {
                // A repaired chain can lead to blocks that were not allocated before.
                self.space.claim_block(BlockId(block));
                true
            }
            Placement::Own => false,
            Placement::FirstOwnerKeeps => {
                let is_first = self.requested_shared_blocks.insert(block);
                is_first && self.can_go_to_a_file(block)
            }
        }
    }

    /// Whether a shared block is free of owners that cannot move: the format itself, an inode,
    /// or attributes.
    fn can_go_to_a_file(&self, block: u64) -> bool {
        let owners = &self.survey.owners;
        let is_fixed = |claim: &&Claim| {
            matches!(claim.role, Role::Record | Role::Attributes)
                || self.tree.reachability(claim.node) == Some(Reachability::Reserved)
        };
        let fixed_blocks = self.fixed_blocks.get_or_init(|| {
            let fixed = owners.claims_in(0..u64::MAX).filter(is_fixed);
            fixed.map(|claim| claim.blocks.clone()).collect()
        });
        self.rules.usable_blocks.contains(&block)
            && !owners.reserved().contains(block)
            && !fixed_blocks.contains(block)
    }

    /// As [`Draft::new_block`], and paid for from [`Draft::copy_budget`].
    fn copy_block(&mut self, payload: &[u8]) -> Result<Option<BlockId>> {
        let block = self.new_block(payload)?;
        let Some(budget) = &mut self.copy_budget else {
            return Ok(block);
        };
        let cost = match block {
            Some(_) => payload.len() as u64,
            None => payload.len() as u64 / HOLES_PER_COPIED_BLOCK,
        };
        if cost > *budget {
            let limit = text::size(MAX_COPIED_BYTES);
            let message = format!("the repair would copy more than the limit of {limit}");
            let advice = "`inodium extract` gets the files out, \
                          and `mkfs --from` makes a sound volume of them.";
            return Err(Error::new(ErrorKind::Limit, message).advise(advice));
        }
        *budget -= cost;
        Ok(block)
    }

    /// Writes `payload`, padded with zeros, to a new block. Returns `None` if it can be a hole.
    fn new_block(&mut self, payload: &[u8]) -> Result<Option<BlockId>> {
        if self.rules.holes && payload.iter().all(|&byte| byte == 0) {
            return Ok(None);
        }
        let geometry = self.geometry();
        let block = self.space.take_block()?;
        let mut bytes = payload.to_vec();
        bytes.resize(geometry.block_size as usize, 0);
        self.canvas.write(geometry.offset_of(block.0), &bytes);
        Ok(Some(block))
    }
}

/// Whether the stored bytes of `part` of a file are each in their place in the block at `offset`.
/// Those of an earlier volume's file need not be, since its blocks had other bounds.
fn lies_in(content: &Content, part: Span, offset: u64) -> bool {
    content.extents_in(part).all(|extent| {
        let place = offset + (extent.span.start - part.start);
        extent.source().is_none_or(|source| source.start == place)
    })
}
