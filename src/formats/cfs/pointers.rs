//! Chains of pointer blocks, which list a file's data or a directory's children.

use super::fields::{BLOCK_SIZE, CLEARED_START, POINTERS_PER_BLOCK, inode, pointer_block};
use super::shape::{Layout, Shape};
use crate::base::{Result, Span};
use crate::image::{Canvas, Image};
use crate::model::{
    BlockId, Content, Geometry, Mapper, Node, NodeKind, NodePlan, NodeState, Problem, Role, Space,
    Stored,
};

pub type Block = [u8; BLOCK_SIZE as usize];

/// Follows the node's chain. For a file it maps the data blocks too.
pub fn map(image: &Image, shape: Shape, node: &Node, mapper: &mut Mapper) {
    let (mut next, mut link) = (
        shape.datablock(node),
        inode::DATABLOCK.span(node.span.start),
    );
    // A file cannot need more pointers than there are blocks, whatever its chain says.
    let mut blocks_left = shape
        .blocks
        .max(shape.inodes)
        .div_ceil(POINTERS_PER_BLOCK as u64)
        + 1;
    while let Some(number) = next
        && let Some(start) = mapper.structure(number, Role::Pointers, link)
    {
        let Some(block) = image.read_array(start) else {
            return mapper.unreadable(number);
        };
        if !node.is_directory() {
            let is_shifted = is_deleted_in_driver_layout(shape, node)
                && is_shifted(&block, shape, mapper.remaining());
            map_data(&block, start, usize::from(is_shifted), mapper);
        }
        (next, link) = (
            pointer_block::NEXT.pointer(&block),
            pointer_block::NEXT.span(start),
        );
        blocks_left -= 1;
        if blocks_left == 0 && next.is_some() {
            return mapper.break_off(Problem::StructureInvalid, link, || {
                "the chain is longer than any can be".into()
            });
        }
    }
}

fn is_deleted_in_driver_layout(shape: Shape, node: &Node) -> bool {
    shape.layout == Layout::Driver && node.state == NodeState::Deleted
}

/// Moves a list one slot along, so that its first slot can be cleared at no loss. A full list stays as it is.
pub fn shift_along(block: &mut [u8]) {
    let count = pointer_block::POINTER
        .each(block)
        .take_while(|&number| number != 0)
        .count();
    if count < POINTERS_PER_BLOCK {
        // The zero that ends the list moves with it, if there is room.
        let moved = (count + 1).min(POINTERS_PER_BLOCK - 1);
        let width = pointer_block::POINTER.width;
        block.copy_within(..moved * width, width);
    }
}

/// Whether [`shift_along`] moved this list: after an empty first slot come all the pointers that `len` bytes need.
/// The driver gives a file that fills its last block one more.
fn is_shifted(block: &Block, shape: Shape, len: u64) -> bool {
    let needed = len / shape.geometry().payload + 1;
    let following = pointer_block::POINTER
        .each(block)
        .skip(1)
        .take_while(|&number| number != 0)
        .count();
    pointer_block::POINTER.nth(0).get(block) == 0 && following as u64 == needed
}

/// Marks as lost the bytes of a node that were cleared for the driver's sake.
///
/// All free blocks are cleared at once. So where the node's first block starts with zeros, which neither a list of
/// pointers nor a link's target does, each of its blocks has lost its start.
pub fn lose_cleared_starts(image: &Image, shape: Shape, node: &Node, content: &mut Content) {
    let is_link = shape.layout == Layout::Driver && node.kind == NodeKind::Symlink;
    if !is_link && !is_deleted_in_driver_layout(shape, node) {
        return;
    }
    let first_block = shape
        .datablock(node)
        .and_then(|block| shape.geometry().block_span(BlockId(block)));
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

/// Maps the list from slot `first`. A zero ends it, unless the size needs more and more follows: then it is a pointer
/// that was wiped.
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
                if !std::mem::replace(&mut flagged, true) {
                    mapper.flag(Problem::StructureInvalid, field.span(start), || {
                        "a pointer is 0 in mid-list".into()
                    });
                }
                mapper.lost(1, "its pointer is wiped");
            }
            None => return,
        }
    }
}

/// Visits each pointer of a directory, with its bytes and whether a zero has ended its block's list before it.
pub fn children(
    image: &Image,
    geometry: &Geometry,
    content: &Content,
    mut visit: impl FnMut(u64, Span, bool),
) {
    for start in content
        .blocks_as(&[Role::Pointers])
        .map(|block| geometry.offset_of(block))
    {
        let Some::<Block>(block) = image.read_array(start) else {
            return;
        };
        let mut ended = false;
        for field in (0..POINTERS_PER_BLOCK).map(|index| pointer_block::POINTER.nth(index)) {
            match field.pointer(&block) {
                Some(child) => visit(child, field.span(start), ended),
                None => ended = true,
            }
        }
    }
}

/// Writes `pointers` as a chain of at least one block, and gives the first.
pub fn write(
    geometry: &Geometry,
    plan: &NodePlan,
    pointers: &[u64],
    space: &mut dyn Space,
    canvas: &mut dyn Canvas,
) -> Result<BlockId> {
    let chain = plan.structure(pointers.len().div_ceil(POINTERS_PER_BLOCK).max(1), space)?;
    let mut lists = pointers.chunks(POINTERS_PER_BLOCK);
    for (position, number) in chain.iter().enumerate() {
        let mut block: Block = [0; _];
        for (index, &pointer) in lists.next().unwrap_or_default().iter().enumerate() {
            pointer_block::POINTER.nth(index).put(&mut block, pointer);
        }
        pointer_block::NEXT.put_pointer(&mut block, chain.get(position + 1).map(|next| next.0));
        canvas.write(geometry.offset_of(number.0), &block);
    }
    Ok(chain[0])
}

/// Reads a block as pointers if it is nothing else: distinct blocks of this volume, and then zeros.
pub fn stray(geometry: &Geometry, own: BlockId, block: &[u8]) -> Option<Vec<BlockId>> {
    let listed: Vec<_> = pointer_block::POINTER
        .each(block)
        .take_while(|&number| number != 0)
        .collect();
    let distinct: std::collections::HashSet<_> = listed.iter().collect();
    let ends_well = match pointer_block::NEXT.pointer(block) {
        Some(next) => listed.len() == POINTERS_PER_BLOCK && geometry.blocks.contains(&next),
        None => pointer_block::POINTER
            .each(block)
            .skip(listed.len())
            .all(|number| number == 0),
    };
    let in_range = listed
        .iter()
        .all(|number| geometry.blocks.contains(number) && *number != own.0);
    (!listed.is_empty() && ends_well && in_range && distinct.len() == listed.len())
        .then(|| listed.iter().copied().map(BlockId).collect())
}
