//! Chains of data blocks, in which each block holds the number of the next. 0 ends a chain.
//!
//! [`Geometry::link`] says where in a block that number is. Without it, nothing here has any
//! effect.

use crate::base::Span;
use crate::image::{Canvas, Image};
use crate::model::{BlockId, Geometry, Mapper};
use crate::record::{Field, Kind, Record};

/// Maps the chain that starts at block `first`. `pointer` is the field that names that block.
///
/// The mapper stops the walk at a block that is out of range or was entered before.
pub fn map(
    image: &Image,
    geometry: &Geometry,
    first: Option<u64>,
    mut pointer: Span,
    mapper: &mut Mapper,
) {
    let Some(link) = geometry.link else {
        return;
    };
    let mut next = first;
    while let Some(block) = next
        && let Some(start) = mapper.enter(block, pointer)
    {
        mapper.data(block, 1, pointer);
        pointer = link.span(start);
        next = match read_link(image, link, start) {
            Some(0) => None,
            Some(target) => Some(target),
            // A cut image may hold all of the file's bytes, and lack only the link after them.
            None if mapper.remaining() == 0 => None,
            None => return mapper.unreadable(block),
        };
    }
}

/// The link in the block that starts at `start`, if it can be read.
pub fn read_link(image: &Image, link: Field, start: u64) -> Option<u64> {
    let mut bytes = [0; 8];
    let gaps = image.read_at(link.span(start).start, &mut bytes[..link.width]);
    if !gaps.is_empty() {
        return None;
    }
    Some(link.at(0).get(&bytes))
}

/// Whether the chain from `first` has exactly the blocks that `size` needs, as far as the first few
/// links show. `None` if a link cannot be read.
pub fn fits(image: &Image, geometry: &Geometry, first: u64, size: u64) -> Option<bool> {
    const LINKS_TRIED: u64 = 8;
    let link = geometry.link?;
    let needed = size.div_ceil(geometry.payload).max(1);
    let mut block = first;
    for position in 1..=needed.min(LINKS_TRIED) {
        let Some(span) = geometry.block_span(BlockId(block)) else {
            return Some(false);
        };
        block = read_link(image, link, span.start)?;
        let should_end = position == needed;
        if (block == 0) != should_end {
            return Some(false);
        }
    }
    Some(true)
}

/// Links `blocks` in order, and ends the chain.
pub fn link(geometry: &Geometry, blocks: &[BlockId], canvas: &mut dyn Canvas) {
    let Some(link) = geometry.link else { return };
    let mut bytes = vec![0; link.width];
    for (index, block) in blocks.iter().enumerate() {
        let next = blocks.get(index + 1).map_or(0, |next| next.0);
        link.at(0).put(&mut bytes, next);
        canvas.write(link.span(geometry.offset_of(block.0)).start, &bytes);
    }
}

/// A data block, as its payload and its link.
pub fn record(image: &Image, geometry: &Geometry, block: BlockId) -> Option<Record> {
    let data =
        Field::new("DATA", 0, geometry.payload as usize, Kind::Bytes).about("The file's bytes");
    let span = geometry.block_span(block)?;
    let link = geometry.link?;
    Some(Record::read(image, format!("block {block}"), span).with(&[data, link]))
}
