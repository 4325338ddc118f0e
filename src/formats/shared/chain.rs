//! Blocks that each end in the number of the next, or in 0.

use crate::base::Span;
use crate::image::{Canvas, Image};
use crate::model::{BlockId, Geometry, Mapper};
use crate::record::{Field, Kind, Record};

/// Maps the chain that starts at `first`, which the pointer at `pointer` names.
pub fn map(
    image: &Image,
    geometry: &Geometry,
    first: Option<u64>,
    mut pointer: Span,
    mapper: &mut Mapper,
) {
    let (Some(link), mut next) = (geometry.link, first) else {
        return;
    };
    while let Some(block) = next
        && let Some(start) = mapper.enter(block, pointer)
    {
        mapper.data(block, 1, pointer);
        pointer = link.span(start);
        next = match read_link(image, link, start) {
            Some(target) => Some(target).filter(|&target| target != 0),
            None if mapper.remaining() == 0 => None,
            None => return mapper.unreadable(block),
        };
    }
}

/// The link in the block that starts at `start`, if it can be read.
pub fn read_link(image: &Image, link: Field, start: u64) -> Option<u64> {
    let mut bytes = [0; 8];
    let gaps = image.read_at(link.span(start).start, &mut bytes[..link.width]);
    gaps.is_empty()
        .then(|| Field { offset: 0, ..link }.get(&bytes))
}

/// Whether the chain from `first` has exactly the blocks that `size` needs, as far as the first few links show.
pub fn fits(image: &Image, geometry: &Geometry, first: u64, size: u64) -> Option<bool> {
    const LINKS_TRIED: u64 = 8;
    let (link, needed, mut block) = (
        geometry.link?,
        size.div_ceil(geometry.payload).max(1),
        first,
    );
    for position in 1..=needed.min(LINKS_TRIED) {
        let Some(span) = geometry.block_span(BlockId(block)) else {
            return Some(false);
        };
        block = read_link(image, link, span.start)?;
        if (block == 0) != (position == needed) {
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
        Field { offset: 0, ..link }.put(&mut bytes, blocks.get(index + 1).map_or(0, |next| next.0));
        canvas.write(link.span(geometry.offset_of(block.0)).start, &bytes);
    }
}

/// A data block, as its payload and its link.
pub fn record(image: &Image, geometry: &Geometry, block: BlockId) -> Option<Record> {
    let data =
        Field::new("DATA", 0, geometry.payload as usize, Kind::Bytes).about("The file's bytes");
    Some(
        Record::read(image, format!("block {block}"), geometry.block_span(block)?)
            .with(&[data, geometry.link?]),
    )
}
