//! Makes files of the leaves of extent trees whose inode is gone.
//!
//! A file in more than four pieces keeps its extents in blocks of their own, which lie among the
//! data and so outlast the inode tables. A leaf gives the order of the pieces, but neither a name
//! nor a size. How many entries it has room for gives the block size. See "Extent Tree" in
//! `ifork.rst`.

use super::contents;
use super::disk::{Disk, block_sizes};
use super::seeds;
use super::sightings::Sightings;
use crate::base::{Result, Span};
use crate::formats::earlier::NamelessFile;
use crate::formats::ext::fields::{
    EXTENT_LEN, EXTENT_START, LONGEST_EXTENT, extent, extent_header,
};
use crate::model::{Content, Role, Stored};
use std::collections::BTreeMap;

const USUAL_REPEATS: u64 = 4;

struct Leaf {
    /// Where its block was.
    home: Span,
    /// The seed of its checksum, which is the same for all leaves of one file.
    owner: Option<u32>,
    /// At least one, in the order of the file.
    extents: Vec<OldExtent>,
}

struct OldExtent {
    /// In the file.
    span: Span,
    /// In the volume.
    start: u64,
    is_written: bool,
}

pub fn files(disk: &Disk, seen: &Sightings) -> Result<Vec<NamelessFile>> {
    let mut leaves = Vec::new();
    for &offset in &seen.leaves {
        let leaf = Leaf::read(disk, offset).filter(|_| !seen.other_volumes.contains(offset));
        if let Some(leaf) = leaf {
            disk.spend(leaf.extents.len() as u64)?;
            leaves.extend(leaf.is_mostly_free(disk).then_some(leaf));
        }
    }
    leaves.sort_by_key(|leaf| (leaf.owner, leaf.start()));
    let unowned = leaves.partition_point(|leaf| leaf.owner.is_none());
    let owned = leaves.split_off(unowned);
    let by_owner = owned.chunk_by(|one, next| one.owner == next.owner && one.end() <= next.start());
    let by_place = chains(leaves);
    let all = by_owner.chain(by_place.iter().map(Vec::as_slice));
    all.map(|leaves| file_of(disk, leaves)).collect()
}

/// Joins leaves without checksums. One continues another if it starts where that ends, and neither
/// has a rival.
fn chains(leaves: Vec<Leaf>) -> Vec<Vec<Leaf>> {
    let mut by_start: BTreeMap<u64, Vec<Leaf>> = BTreeMap::new();
    let mut ending_at: BTreeMap<u64, usize> = BTreeMap::new();
    for leaf in leaves {
        *ending_at.entry(leaf.end()).or_default() += 1;
        by_start.entry(leaf.start()).or_default().push(leaf);
    }
    let mut chains = Vec::new();
    while let Some((_, firsts)) = by_start.pop_first() {
        for first in firsts {
            let mut end = first.end();
            let mut chain = vec![first];
            while ending_at[&end] == 1 && by_start.get(&end).is_some_and(|next| next.len() == 1) {
                chain.extend(by_start.remove(&end).into_iter().flatten());
                end = chain[chain.len() - 1].end();
            }
            chains.push(chain);
        }
    }
    chains
}

impl Leaf {
    /// Returns `None` unless all its extents are in order and within the image.
    fn read(disk: &Disk, offset: u64) -> Option<Self> {
        let header = disk.read(Span::new(offset, EXTENT_LEN as u64))?;
        let room = extent_header::MAX.get(&header);
        let block_size = block_sizes().find(|size| size / EXTENT_LEN as u64 - 1 == room)?;
        let count = extent_header::ENTRIES.get(&header);
        if count > room || !offset.is_multiple_of(block_size) {
            return None;
        }
        let bytes = disk.read(Span::new(offset, block_size))?;
        let mut extents: Vec<OldExtent> = Vec::new();
        for entry in bytes.chunks(EXTENT_LEN).skip(1).take(count as usize) {
            let stored_len = extent::LEN.get(entry);
            let is_written = stored_len <= LONGEST_EXTENT;
            let blocks = stored_len - if is_written { 0 } else { LONGEST_EXTENT };
            let span = Span::new(extent::BLOCK.get(entry) * block_size, blocks * block_size);
            let start = EXTENT_START.get(entry).checked_mul(block_size)?;
            let is_in_order = extents.last().is_none_or(|it| it.span.end() <= span.start);
            let is_in_image = start.checked_add(span.len)? <= disk.present.image.len();
            if blocks == 0 || start == 0 || !is_in_order || !is_in_image {
                return None;
            }
            extents.push(OldExtent {
                span,
                start,
                is_written,
            });
        }
        let home = Span::new(disk.home_of(offset)?, block_size);
        (!extents.is_empty()).then(|| Self {
            home,
            owner: seeds::of_extent_block(&bytes),
            extents,
        })
    }

    fn start(&self) -> u64 {
        self.extents[0].span.start
    }

    fn end(&self) -> u64 {
        self.extents.last().map_or(0, |last| last.span.end())
    }

    /// If not, it is an old state of a file that is known, or little is left of its data.
    fn is_mostly_free(&self, disk: &Disk) -> bool {
        let mut all = 0;
        let mut free = 0;
        for extent in self.extents.iter().filter(|extent| extent.is_written) {
            let bytes = extent.start..extent.start + extent.span.len;
            all += extent.span.len;
            free += disk.present.free.count_within(bytes);
        }
        2 * free > all
    }
}

/// The file starts with its first extent, since what comes before may be in a leaf that is gone.
fn file_of(disk: &Disk, leaves: &[Leaf]) -> Result<NamelessFile> {
    let geometry = disk.present.geometry;
    let pointers = leaves[0].home;
    let skipped = leaves[0].start();
    let mut content = Content::default();
    for leaf in leaves {
        content.hold(geometry.blocks_under(leaf.home), Role::Pointers);
        for extent in leaf.extents.iter().filter(|extent| extent.is_written) {
            let source = Span::new(extent.start, extent.span.len);
            content.append(extent.span.start - skipped - content.len(), Stored::Hole);
            content.append(source.len, Stored::Data(source.start));
            content.hold(geometry.blocks_under(source), Role::Data);
        }
    }
    content.cast_doubt("its inode is gone, so its size is unknown, and it may be only a part");
    disk.spend(contents::lose_overwritten(disk, &mut content))?;
    // Carving may read all of it, and stale leaves of one file repeat each other a few times.
    disk.spend_bytes(content.stored_len() / USUAL_REPEATS)?;
    let mut source = format!("a block of ext4 extents at {:#x}", pointers.start);
    if skipped > 0 {
        source += &format!(", which start at byte {skipped} of their file");
    }
    Ok(NamelessFile {
        content,
        block_size: pointers.len,
        source,
    })
}
