//! A file's block ids: direct, indirect and doubly indirect.
//!
//! Each id in the inode is the top of a tree. Its level is how many blocks of ids lie between it
//! and the data: at level 0 it names a data block. An id of 0 is a hole, as large as all that it
//! would have covered.

use super::fields::{ID, inode};
use super::geometry::CfsDriveGeometry;
use crate::base::{Result, Span};
use crate::formats::shared::table::is_zeros;
use crate::image::{Canvas, Image};
use crate::model::{BlockId, Mapper, Node, NodePlan, Problem, Role, Space};
use crate::record::Field;
use std::collections::HashSet;

/// The inode's arrays of ids in file order, each with its level.
const LEVELS: [(Field, u32); 3] = [(inode::DIRECT, 0), (inode::INDIRECT, 1), (inode::DOUBLE, 2)];

/// Maps every id, those past the size too.
pub fn map(image: &Image, geometry: CfsDriveGeometry, node: &Node, mapper: &mut Mapper) {
    for (array, level) in LEVELS {
        for field in (0..array.count).map(|index| array.nth(index)) {
            let id = field.get(&node.raw);
            let pointer = field.span(node.span.start);
            map_id(image, geometry, id, pointer, level, mapper);
        }
    }
}

/// Maps all that one id covers. `pointer` is where the id is stored.
fn map_id(
    image: &Image,
    geometry: CfsDriveGeometry,
    id: u64,
    pointer: Span,
    level: u32,
    mapper: &mut Mapper,
) {
    let covered = (geometry.ids_per_block() as u64).pow(level);
    if id == 0 {
        return mapper.hole(covered);
    }
    if level == 0 {
        return mapper.data(id, 1, pointer);
    }
    let Some(start) = mapper.structure(id, Role::Pointers, pointer) else {
        return mapper.lost(covered, "the block of their ids is out of reach");
    };
    let Some(block) = image.read(start, geometry.block_size as usize) else {
        mapper.unreadable(id);
        return mapper.lost(covered, "the block of their ids cannot be read");
    };
    // A hole needs no block of ids, so an empty one has been wiped.
    if is_zeros(&block) && mapper.remaining() > 0 {
        let span = Span::new(start, geometry.block_size);
        mapper.flag(Problem::PointersInvalid, span, || {
            format!("block {id} holds no ids")
        });
        return mapper.lost(covered, "the block of their ids is wiped");
    }
    for field in (0..geometry.ids_per_block()).map(|index| ID.nth(index)) {
        let id = field.get(&block);
        map_id(image, geometry, id, field.span(start), level - 1, mapper);
    }
}

/// Puts the ids of `blocks` into the inode `raw`, and into as many blocks of ids as they need.
pub fn write(
    geometry: CfsDriveGeometry,
    plan: &NodePlan,
    blocks: &[Option<BlockId>],
    raw: &mut [u8],
    space: &mut dyn Space,
    canvas: &mut dyn Canvas,
) -> Result<()> {
    let per_block = geometry.ids_per_block();
    // Each id in the inode covers its share of the file's blocks.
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
    let mut id_blocks = plan.structure(needed, space)?.into_iter();
    for (field, level, share) in shares {
        let id = write_id(geometry, share, level, &mut id_blocks, canvas);
        field.put(raw, id);
    }
    Ok(())
}

/// How many blocks of ids an id of this level needs for its `share` of a file. Holes need none.
fn blocks_of_ids(share: &[Option<BlockId>], level: u32, per_block: usize) -> usize {
    if level == 0 || share.iter().all(Option::is_none) {
        return 0;
    }
    let parts = share.chunks(per_block.pow(level - 1));
    let below: usize = parts
        .map(|part| blocks_of_ids(part, level - 1, per_block))
        .sum();
    1 + below
}

/// Writes the tree of ids for a `share` of a file into blocks from `id_blocks`, and gives its top.
fn write_id(
    geometry: CfsDriveGeometry,
    share: &[Option<BlockId>],
    level: u32,
    id_blocks: &mut impl Iterator<Item = BlockId>,
    canvas: &mut dyn Canvas,
) -> u64 {
    let Some(first) = share.iter().flatten().next() else {
        return 0;
    };
    if level == 0 {
        return first.0;
    }
    // `blocks_of_ids` counted them, so they do not run out.
    let Some(id_block) = id_blocks.next() else {
        return first.0;
    };
    let mut block = vec![0; geometry.block_size as usize];
    let parts = share.chunks(geometry.ids_per_block().pow(level - 1));
    for (index, part) in parts.enumerate() {
        let id = write_id(geometry, part, level - 1, id_blocks, canvas);
        ID.nth(index).put(&mut block, id);
    }
    canvas.write(geometry.block_geometry().offset_of(id_block.0), &block);
    id_block.0
}

/// Reads block `own` as data ids if it is nothing else: two or more other blocks of this volume,
/// each once, and then zeros.
pub fn stray(geometry: CfsDriveGeometry, own: BlockId, block: &[u8]) -> Option<Vec<BlockId>> {
    let listed: Vec<_> = ID
        .times(geometry.ids_per_block())
        .each(block)
        .take_while(|&id| id != 0)
        .collect();
    let distinct: HashSet<_> = listed
        .iter()
        .filter(|&&id| id <= geometry.blocks && id != own.0)
        .collect();
    let is_list = listed.len() >= 2
        && distinct.len() == listed.len()
        && is_zeros(&block[listed.len() * ID.width..]);
    is_list.then(|| listed.iter().copied().map(BlockId).collect())
}
