//! A file's block ids: direct, indirect and doubly indirect.

use super::fields::{ID, inode};
use super::shape::Shape;
use crate::base::{Result, Span};
use crate::formats::shared::table::is_zeros;
use crate::image::{Canvas, Image};
use crate::model::{BlockId, Mapper, Node, NodePlan, Problem, Role, Space};
use crate::record::Field;

/// The inode's arrays, each with the number of blocks of ids that lie between it and the data.
const LEVELS: [(Field, u32); 3] = [(inode::DIRECT, 0), (inode::INDIRECT, 1), (inode::DOUBLE, 2)];

/// Maps every id, those past the size too.
pub fn map(image: &Image, shape: Shape, node: &Node, mapper: &mut Mapper) {
    for (array, level) in LEVELS {
        for field in (0..array.count).map(|index| array.nth(index)) {
            map_id(
                image,
                shape,
                (field.get(&node.raw), field.span(node.span.start)),
                level,
                mapper,
            );
        }
    }
}

fn map_id(
    image: &Image,
    shape: Shape,
    (id, pointer): (u64, Span),
    level: u32,
    mapper: &mut Mapper,
) {
    let covered = (shape.ids_per_block() as u64).pow(level);
    match (id, level) {
        (0, _) => return mapper.hole(covered),
        (_, 0) => return mapper.data(id, 1, pointer),
        _ => {}
    }
    let Some(start) = mapper.structure(id, Role::Pointers, pointer) else {
        return mapper.lost(covered, "the block of their ids is out of reach");
    };
    let Some(block) = image.read(start, shape.block_size as usize) else {
        mapper.unreadable(id);
        return mapper.lost(covered, "the block of their ids cannot be read");
    };
    // A hole needs no block of ids, so an empty one has been wiped.
    if is_zeros(&block) && mapper.remaining() > 0 {
        mapper.flag(
            Problem::StructureInvalid,
            Span::new(start, shape.block_size),
            || format!("block {id} holds no ids"),
        );
        return mapper.lost(covered, "the block of their ids is wiped");
    }
    for field in (0..shape.ids_per_block()).map(|index| ID.nth(index)) {
        map_id(
            image,
            shape,
            (field.get(&block), field.span(start)),
            level - 1,
            mapper,
        );
    }
}

/// Puts the ids of `blocks` into the inode `raw`, and into as many blocks of ids as they need.
pub fn write(
    shape: Shape,
    plan: &NodePlan,
    blocks: &[Option<BlockId>],
    raw: &mut [u8],
    space: &mut dyn Space,
    canvas: &mut dyn Canvas,
) -> Result<()> {
    let per_block = shape.ids_per_block();
    let mut shares = Vec::new();
    let mut rest = blocks;
    for (array, level) in LEVELS {
        for index in 0..array.count {
            let (share, after) = rest.split_at(per_block.pow(level).min(rest.len()));
            shares.push((array.nth(index), level, share));
            rest = after;
        }
    }
    let needed = shares
        .iter()
        .map(|&(_, level, share)| blocks_of_ids(share, level, per_block))
        .sum();
    let mut homes = plan.structure(needed, space)?.into_iter();
    for (field, level, share) in shares {
        field.put(raw, write_id(shape, share, level, &mut homes, canvas));
    }
    Ok(())
}

fn blocks_of_ids(share: &[Option<BlockId>], level: u32, per_block: usize) -> usize {
    if level == 0 || share.iter().all(Option::is_none) {
        return 0;
    }
    1 + share
        .chunks(per_block.pow(level - 1))
        .map(|part| blocks_of_ids(part, level - 1, per_block))
        .sum::<usize>()
}

fn write_id(
    shape: Shape,
    share: &[Option<BlockId>],
    level: u32,
    homes: &mut impl Iterator<Item = BlockId>,
    canvas: &mut dyn Canvas,
) -> u64 {
    let Some(first) = share.iter().flatten().next() else {
        return 0;
    };
    let Some(home) = (level > 0).then(|| homes.next()).flatten() else {
        return first.0;
    };
    let mut block = vec![0; shape.block_size as usize];
    for (index, part) in share
        .chunks(shape.ids_per_block().pow(level - 1))
        .enumerate()
    {
        ID.nth(index)
            .put(&mut block, write_id(shape, part, level - 1, homes, canvas));
    }
    canvas.write(shape.geometry().offset_of(home.0), &block);
    home.0
}

/// Reads a block as data ids if it is nothing else: two or more distinct blocks of this volume, and then zeros.
pub fn stray(shape: Shape, own: BlockId, block: &[u8]) -> Option<Vec<BlockId>> {
    let listed: Vec<_> = ID
        .times(shape.ids_per_block())
        .each(block)
        .take_while(|&id| id != 0)
        .collect();
    let distinct: std::collections::HashSet<_> = listed
        .iter()
        .filter(|&&id| id <= shape.blocks && id != own.0)
        .collect();
    let is_list = listed.len() >= 2
        && distinct.len() == listed.len()
        && is_zeros(&block[listed.len() * ID.width..]);
    is_list.then(|| listed.iter().copied().map(BlockId).collect())
}
