//! Chains of pointer blocks, which list a file's data or a directory's children.

use super::fields::{BLOCK_SIZE, POINTERS_PER_BLOCK, inode, pointer_block};
use super::shape::Shape;
use crate::base::{Result, Span};
use crate::image::{Canvas, Image};
use crate::model::{BlockId, Content, Geometry, Mapper, Node, NodePlan, Problem, Role, Space};

pub type Block = [u8; BLOCK_SIZE as usize];

/// Follows the node's chain. For a file it maps the data blocks too.
pub fn map(image: &Image, shape: Shape, node: &Node, mapper: &mut Mapper) {
    let (mut next, mut link) = (shape.datablock(node), inode::DATABLOCK.span(node.span.start));
    // A file cannot need more pointers than there are blocks, whatever its chain says.
    let mut blocks_left = shape.blocks.max(shape.inodes).div_ceil(POINTERS_PER_BLOCK as u64) + 1;
    while let Some(number) = next
        && let Some(start) = mapper.structure(number, Role::Pointers, link)
    {
        let Some(block) = image.read_array(start) else { return mapper.unreadable(number) };
        if !node.is_directory() {
            map_data(&block, start, mapper);
        }
        (next, link) = (pointer_block::NEXT.pointer(&block), pointer_block::NEXT.span(start));
        blocks_left -= 1;
        if blocks_left == 0 && next.is_some() {
            return mapper.break_off(Problem::StructureInvalid, link, || "the chain is longer than any can be".into());
        }
    }
}

/// A zero ends the list, unless the size needs more and more follows: then it is a pointer that was wiped.
fn map_data(block: &Block, start: u64, mapper: &mut Mapper) {
    let continues = pointer_block::NEXT.pointer(block).is_some();
    let last_used = (0..POINTERS_PER_BLOCK).rfind(|&index| pointer_block::POINTER.nth(index).get(block) != 0);
    let mut flagged = false;
    for index in 0..POINTERS_PER_BLOCK {
        let field = pointer_block::POINTER.nth(index);
        match field.pointer(block) {
            Some(data) => mapper.data(data, 1, field.span(start)),
            None if mapper.remaining() > 0 && (continues || Some(index) < last_used) => {
                if !std::mem::replace(&mut flagged, true) {
                    mapper.flag(Problem::StructureInvalid, field.span(start), || "a pointer is 0 in mid-list".into());
                }
                mapper.lost(1, "its pointer is wiped");
            }
            None => return,
        }
    }
}

/// Visits each pointer of a directory, with its bytes and whether a zero has ended its block's list before it.
pub fn children(image: &Image, geometry: &Geometry, content: &Content, mut visit: impl FnMut(u64, Span, bool)) {
    for start in content.blocks_as(&[Role::Pointers]).map(|block| geometry.offset_of(block)) {
        let Some::<Block>(block) = image.read_array(start) else { return };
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
    let listed: Vec<_> = pointer_block::POINTER.each(block).take_while(|&number| number != 0).collect();
    let distinct: std::collections::HashSet<_> = listed.iter().collect();
    let ends_well = match pointer_block::NEXT.pointer(block) {
        Some(next) => listed.len() == POINTERS_PER_BLOCK && geometry.blocks.contains(&next),
        None => pointer_block::POINTER.each(block).skip(listed.len()).all(|number| number == 0),
    };
    let in_range = listed.iter().all(|number| geometry.blocks.contains(number) && *number != own.0);
    (!listed.is_empty() && ends_well && in_range && distinct.len() == listed.len())
        .then(|| listed.iter().copied().map(BlockId).collect())
}
