//! Chains of pointer blocks, which list a file's data blocks or a directory's children.
//!
//! One thing here is our own. The reference driver is only safe while every free block starts with
//! a zero pointer ([`CLEARED_START`]), so our writer clears those bytes. That would cost a deleted
//! file its first pointer. So the writer first moves the list one slot along, and the reader knows
//! such a list by its empty first slot.

use super::fields::{BLOCK_SIZE, CLEARED_START, POINTERS_PER_BLOCK, inode, pointer_block};
use super::geometry::{CfsGeometry, Layout};
use crate::base::{Result, Span};
use crate::image::{Canvas, Image};
use crate::model::{
    BlockId, Content, Geometry, Mapper, Node, NodeId, NodeKind, NodePlan, NodeState, Problem, Role,
    Space, Stored,
};
use std::collections::HashSet;

type Block = [u8; BLOCK_SIZE as usize];

/// The pointers in a block, up to the zero that ends them.
pub fn listed(block: &[u8]) -> impl Iterator<Item = u64> {
    pointer_block::POINTER
        .each(block)
        .take_while(|&number| number != 0)
}

/// Follows the node's chain. For a file it maps the data blocks too.
pub fn map(image: &Image, geometry: CfsGeometry, node: &Node, mapper: &mut Mapper) {
    let mut next = geometry.datablock(node);
    let mut link = inode::DATABLOCK.span(node.span.start);
    // No list is longer than the volume has blocks or inodes, whatever its chain says.
    let most_pointers = geometry.blocks.max(geometry.inodes);
    let mut blocks_left = most_pointers.div_ceil(POINTERS_PER_BLOCK as u64) + 1;
    while let Some(number) = next
        && let Some(start) = mapper.structure(number, Role::Pointers, link)
    {
        let Some(block) = image.read_array(start) else {
            return mapper.unreadable(number);
        };
        if !node.is_directory() {
            let was_shifted = is_deleted_in_driver_layout(geometry, node)
                && is_shifted(&block, geometry, mapper.remaining());
            let first_slot = usize::from(was_shifted);
            map_data(&block, start, first_slot, mapper);
        }
        next = pointer_block::NEXT.pointer(&block);
        link = pointer_block::NEXT.span(start);
        blocks_left -= 1;
        if blocks_left == 0 && next.is_some() {
            return mapper.break_off(Problem::PointersInvalid, link, || {
                "the chain is longer than any can be".into()
            });
        }
    }
}

fn is_deleted_in_driver_layout(geometry: CfsGeometry, node: &Node) -> bool {
    geometry.layout == Layout::Driver && node.state == NodeState::Deleted
}

/// Moves a list one slot along, so that its first slot can be cleared at no loss. A full list stays
/// as it is.
pub fn shift_along(block: &mut [u8]) {
    let count = listed(block).count();
    if count < POINTERS_PER_BLOCK {
        // The zero that ends the list moves with it, if there is room.
        let moved = (count + 1).min(POINTERS_PER_BLOCK - 1);
        let width = pointer_block::POINTER.width;
        block.copy_within(..moved * width, width);
    }
}

/// Whether [`shift_along`] moved this list: its first slot is empty, and then come exactly the
/// pointers that the driver gives to `len` bytes.
fn is_shifted(block: &Block, geometry: CfsGeometry, len: u64) -> bool {
    let needed = len / geometry.block_geometry().payload + 1;
    let following = pointer_block::POINTER
        .each(block)
        .skip(1)
        .take_while(|&number| number != 0)
        .count();
    pointer_block::POINTER.nth(0).get(block) == 0 && following as u64 == needed
}

/// Marks as lost the bytes of a node that were cleared for the driver's sake.
///
/// All free blocks are cleared at once. Neither a list of pointers nor a link's target starts with
/// zeros, so if the node's first block does, each of its blocks has lost its start.
pub fn lose_cleared_starts(
    image: &Image,
    geometry: CfsGeometry,
    node: &Node,
    content: &mut Content,
) {
    let is_link = geometry.layout == Layout::Driver && node.kind == NodeKind::Symlink;
    if !is_link && !is_deleted_in_driver_layout(geometry, node) {
        return;
    }
    let first_block = geometry.datablock_span(node);
    if first_block.and_then(|span| image.read_array(span.start)) != Some([0; CLEARED_START]) {
        return;
    }
    if is_link && content.len() == 0 {
        content.cast_doubt("the start of its target is cleared, and its length is not recorded");
    }
    // Blocks end in a link here, so each one is an extent of its own.
    let blocks = content
        .extents
        .iter()
        .filter(|extent| matches!(extent.stored, Stored::Data(_)));
    let starts: Vec<_> = blocks
        .map(|extent| Span::new(extent.span.start, CLEARED_START as u64))
        .collect();
    content.lose(
        &starts,
        "the start of each free block was cleared for the original driver",
    );
}

/// Maps the data blocks that the pointer block at `start` lists, from slot `first`.
///
/// A zero ends the list. But if the size needs more blocks and more pointers follow, it is a
/// pointer that was wiped, and the blocks after it keep their places in the file.
fn map_data(block: &Block, start: u64, first: usize, mapper: &mut Mapper) {
    let continues = pointer_block::NEXT.pointer(block).is_some();
    let last_used =
        (0..POINTERS_PER_BLOCK).rfind(|&index| pointer_block::POINTER.nth(index).get(block) != 0);
    let mut flagged = false;
    for index in first..POINTERS_PER_BLOCK {
        let field = pointer_block::POINTER.nth(index);
        match field.pointer(block) {
            Some(data) => mapper.data(data, 1, field.span(start)),
            None if mapper.remaining() > 0 && (continues || Some(index) < last_used) => {
                if !flagged {
                    flagged = true;
                    mapper.flag(Problem::PointersInvalid, field.span(start), || {
                        "a pointer is 0 in mid-list".into()
                    });
                }
                mapper.lost(1, "its pointer is wiped");
            }
            None => return,
        }
    }
}

/// Visits each non-zero pointer of a directory, with its bytes and whether it was removed. A
/// removed one lies after the zero that ends its block's list.
pub fn children(
    image: &Image,
    block_geometry: &Geometry,
    content: &Content,
    mut visit: impl FnMut(NodeId, Span, bool),
) {
    for number in content.blocks_as(&[Role::Pointers]) {
        let start = block_geometry.offset_of(number);
        let Some(block) = image.read_array::<{ BLOCK_SIZE as usize }>(start) else {
            return;
        };
        let mut ended = false;
        for field in (0..POINTERS_PER_BLOCK).map(|index| pointer_block::POINTER.nth(index)) {
            match field.pointer(&block) {
                Some(child) => visit(NodeId(child), field.span(start), ended),
                None => ended = true,
            }
        }
    }
}

/// Writes `pointers` as a chain of at least one block, and gives the first.
pub fn write(
    block_geometry: &Geometry,
    plan: &NodePlan,
    pointers: &[u64],
    space: &mut dyn Space,
    canvas: &mut dyn Canvas,
) -> Result<BlockId> {
    let chain = plan.structure(pointers.len().div_ceil(POINTERS_PER_BLOCK).max(1), space)?;
    let mut lists = pointers.chunks(POINTERS_PER_BLOCK);
    for (position, number) in chain.iter().enumerate() {
        let mut block: Block = [0; _];
        let list = lists.next().unwrap_or_default();
        for (index, &pointer) in list.iter().enumerate() {
            pointer_block::POINTER.nth(index).put(&mut block, pointer);
        }
        let next = chain.get(position + 1).map(|next| next.0);
        pointer_block::NEXT.put_pointer(&mut block, next);
        canvas.write(block_geometry.offset_of(number.0), &block);
    }
    Ok(chain[0])
}

/// Reads block `own` as pointers if it is nothing else: other blocks of this volume, each once, and
/// then zeros or a link.
pub fn stray(block_geometry: &Geometry, own: BlockId, block: &[u8]) -> Option<Vec<BlockId>> {
    let numbers: Vec<_> = listed(block).collect();
    let is_block = |number: &u64| block_geometry.blocks.contains(number);
    let ends_well = match pointer_block::NEXT.pointer(block) {
        Some(next) => numbers.len() == POINTERS_PER_BLOCK && is_block(&next),
        None => {
            let mut rest = pointer_block::POINTER.each(block).skip(numbers.len());
            rest.all(|number| number == 0)
        }
    };
    let distinct: HashSet<_> = numbers.iter().collect();
    let is_list = !numbers.is_empty()
        && ends_well
        && numbers.iter().all(is_block)
        && !distinct.contains(&own.0)
        && distinct.len() == numbers.len();
    is_list.then(|| numbers.into_iter().map(BlockId).collect())
}
