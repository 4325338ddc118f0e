//! Writes the extent tree or the block map that leads to a file's blocks.
//!
//! See "The Contents of inode.i_block" in `ifork.rst`.

use super::ExtWriter;
use crate::base::{Error, ErrorKind, Result, Runs};
use crate::formats::ext::bitmaps::clusters_under;
use crate::formats::ext::checksum;
use crate::formats::ext::fields::{
    DIRECT_POINTERS, EXTENT_CHILD, EXTENT_LEN, EXTENT_MAGIC, EXTENT_START, LOGICAL_BLOCKS,
    LONGEST_EXTENT, block_map, extent, extent_header, incompat, indirect, inode, inode_flag,
};
use crate::formats::ext::geometry::ExtGeometry;
use crate::image::Canvas;
use crate::model::{Node, Space};
use std::collections::BTreeSet;

/// Consecutive blocks of a file that are consecutive in the volume too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Piece {
    /// Its first block in the file.
    pub logical: u64,
    /// Its first block in the volume.
    pub start: u64,
    pub len: u64,
    pub is_unwritten: bool,
}

impl Piece {
    /// One written block.
    pub fn block(logical: u64, start: u64) -> Self {
        Self {
            logical,
            start,
            len: 1,
            is_unwritten: false,
        }
    }

    /// Adds this to the end of `pieces`, as a part of the last one if it continues that.
    pub fn append_to(self, pieces: &mut Vec<Piece>) {
        match pieces.last_mut() {
            Some(last)
                if last.logical + last.len == self.logical
                    && last.start + last.len == self.start
                    && last.is_unwritten == self.is_unwritten =>
            {
                last.len += self.len;
            }
            _ => pieces.push(self),
        }
    }
}

type Entry = [u8; EXTENT_LEN];

/// How many blocks a file with a block map can have.
pub fn block_map_capacity(geometry: &ExtGeometry) -> u64 {
    let fanout = geometry.block_size / indirect::POINTER.width as u64;
    let capacity = DIRECT_POINTERS as u64 + fanout + fanout.pow(2) + fanout.pow(3);
    capacity.min(LOGICAL_BLOCKS - 1)
}

impl ExtWriter<'_> {
    /// Makes `node` lead to `pieces`, which are in order. Returns how many clusters it then holds.
    ///
    /// `old_blocks` are used for pointers before any other, and are freed if they are left over.
    pub(super) fn write_pointers(
        &mut self,
        node: &mut Node,
        pieces: &[Piece],
        old_blocks: impl IntoIterator<Item = u64>,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<u64> {
        let geometry = self.geometry;
        let uses_extents = geometry.incompat(incompat::EXTENTS);
        let capacity = if uses_extents {
            LOGICAL_BLOCKS
        } else {
            block_map_capacity(geometry)
        };
        if pieces
            .last()
            .is_some_and(|last| last.logical + last.len > capacity)
        {
            let message = format!(
                "inode {} is longer than this volume's files can be",
                node.id
            );
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let mut data = Runs::default();
        for piece in pieces {
            let blocks = piece.start..piece.start + piece.len;
            self.clusters.hold(blocks.clone());
            data.insert(clusters_under(geometry, blocks));
        }

        let mut tree = PointerWriter {
            seed: checksum::inode_seed(geometry, node),
            old_blocks: old_blocks.into_iter().collect(),
            used: 0,
            writer: self,
            space,
            canvas,
        };
        let mut flags = inode::FLAGS.get(&node.raw) & !inode_flag::EXTENTS;
        if uses_extents {
            flags |= inode_flag::EXTENTS;
            let root = tree.write_extent_tree(pieces)?;
            inode::BLOCK.put_bytes(&mut node.raw, &root);
        } else {
            tree.write_block_map(pieces, &mut node.raw)?;
        }
        inode::FLAGS.put(&mut node.raw, flags);
        for block in tree.old_blocks {
            tree.writer.clusters.release(block, tree.space);
        }
        Ok(data.count() + tree.used)
    }

    /// Makes each index entry under the extent node `bytes` agree with its child, and gives each
    /// child its checksum. Only the blocks in `unvisited` are followed, each of them once.
    pub(super) fn reseal_extent_node(
        &self,
        bytes: &mut [u8],
        seed: Option<u32>,
        unvisited: &mut BTreeSet<u64>,
        canvas: &mut dyn Canvas,
    ) {
        let depth = extent_header::DEPTH.get(bytes);
        if depth == 0 {
            return;
        }
        let count = extent_header::ENTRIES.get(bytes) as usize;
        for entry in bytes.chunks_exact_mut(EXTENT_LEN).skip(1).take(count) {
            let block = EXTENT_CHILD.get(entry);
            let Some(mut child) = self.ext.read_block(block) else {
                continue;
            };
            let is_child = extent_header::MAGIC.get(&child) == EXTENT_MAGIC
                && extent_header::DEPTH.get(&child) == depth - 1;
            if !is_child || !unvisited.remove(&block) {
                continue;
            }
            self.reseal_extent_node(&mut child, seed, unvisited, canvas);
            if extent_header::ENTRIES.get(&child) > 0 {
                extent::BLOCK.put(entry, extent::BLOCK.get(&child[EXTENT_LEN..]));
            }
            if let Some(checksum) = seed.and_then(|seed| checksum::extent_node(seed, &child)) {
                checksum.apply(&mut child);
            }
            canvas.write(self.geometry.block_span(block).start, &child);
        }
    }
}

/// Writes one file's blocks of pointers.
struct PointerWriter<'a, 'ext> {
    writer: &'a mut ExtWriter<'ext>,
    space: &'a mut dyn Space,
    canvas: &'a mut dyn Canvas,
    seed: Option<u32>,
    old_blocks: BTreeSet<u64>,
    /// How many blocks it has written.
    used: u64,
}

impl PointerWriter<'_, '_> {
    /// Stores a block of pointers, and returns its number.
    fn add_block(&mut self, bytes: &[u8]) -> Result<u64> {
        let clusters = &mut self.writer.clusters;
        let block = loop {
            match self.old_blocks.pop_first() {
                Some(old) if clusters.keep(old) => break old,
                Some(old) => clusters.release(old, self.space),
                None => break clusters.take(self.space)?,
            }
        };
        self.used += 1;
        let start = self.writer.geometry.block_span(block).start;
        self.canvas.write(start, bytes);
        Ok(block)
    }

    /// Builds the tree from its leaves up, and returns the root.
    fn write_extent_tree(&mut self, pieces: &[Piece]) -> Result<Vec<u8>> {
        let block_size = self.writer.geometry.block_size as usize;
        let mut entries: Vec<Entry> = pieces.iter().flat_map(extents_of).collect();
        let mut depth = 0;
        while entries.len() > entries_in(inode::BLOCK.width) {
            let mut parents = Vec::new();
            for siblings in entries.chunks(entries_in(block_size)) {
                let mut bytes = extent_node(block_size, depth, siblings);
                if let Some(checksum) = self.seed.and_then(|it| checksum::extent_node(it, &bytes)) {
                    checksum.apply(&mut bytes);
                }
                let mut parent = Entry::default();
                extent::BLOCK.put(&mut parent, extent::BLOCK.get(&siblings[0]));
                EXTENT_CHILD.put(&mut parent, self.add_block(&bytes)?);
                parents.push(parent);
            }
            entries = parents;
            depth += 1;
        }
        Ok(extent_node(inode::BLOCK.width, depth, &entries))
    }

    fn write_block_map(&mut self, pieces: &[Piece], raw: &mut [u8]) -> Result<()> {
        let written = pieces.iter().filter(|piece| !piece.is_unwritten);
        let blocks: Vec<(u64, u64)> = written
            .flat_map(|piece| (piece.logical..).zip(piece.start..piece.start + piece.len))
            .collect();
        let mut rest = blocks.as_slice();
        let mut first = 0;
        let mut covered = 1;
        let direct = (0..DIRECT_POINTERS).map(|index| block_map::DIRECT.nth(index));
        let indirect = [
            block_map::INDIRECT,
            block_map::DOUBLE_INDIRECT,
            block_map::TRIPLE_INDIRECT,
        ];
        for (index, field) in direct.chain(indirect).enumerate() {
            if index >= DIRECT_POINTERS {
                covered *= self.fanout();
            }
            let count = rest.partition_point(|&(logical, _)| logical < first + covered);
            field.put(raw, self.write_subtree(&rest[..count], first, covered)?);
            rest = &rest[count..];
            first += covered;
        }
        Ok(())
    }

    fn fanout(&self) -> u64 {
        self.writer.geometry.block_size / indirect::POINTER.width as u64
    }

    /// Returns the pointer that covers `covered` logical blocks from `first` on. `blocks` are those
    /// of them that are stored, each with its place in the volume.
    fn write_subtree(&mut self, blocks: &[(u64, u64)], first: u64, covered: u64) -> Result<u64> {
        let Some(&(_, place)) = blocks.first() else {
            return Ok(0);
        };
        if covered == 1 {
            return Ok(place);
        }
        let each = covered / self.fanout();
        let slot_of = |block: &(u64, u64)| (block.0 - first) / each;
        let mut bytes = vec![0; self.writer.geometry.block_size as usize];
        for part in blocks.chunk_by(|one, next| slot_of(one) == slot_of(next)) {
            let slot = slot_of(&part[0]);
            let child = self.write_subtree(part, first + slot * each, each)?;
            indirect::POINTER.nth(slot as usize).put(&mut bytes, child);
        }
        self.add_block(&bytes)
    }
}

/// How many entries an extent node of `len` bytes has room for. That leaves room for a checksum in
/// a block of any size.
fn entries_in(len: usize) -> usize {
    len / EXTENT_LEN - 1
}

fn extent_node(len: usize, depth: u64, entries: &[Entry]) -> Vec<u8> {
    let mut bytes = vec![0; EXTENT_LEN];
    extent_header::MAGIC.put(&mut bytes, EXTENT_MAGIC);
    extent_header::ENTRIES.put(&mut bytes, entries.len() as u64);
    extent_header::MAX.put(&mut bytes, entries_in(len) as u64);
    extent_header::DEPTH.put(&mut bytes, depth);
    bytes.extend(entries.as_flattened());
    bytes.resize(len, 0);
    bytes
}

/// Cuts a piece into extents. An unwritten one can have one block less than a written one.
fn extents_of(piece: &Piece) -> impl Iterator<Item = Entry> {
    let longest = LONGEST_EXTENT - u64::from(piece.is_unwritten);
    let mark = if piece.is_unwritten {
        LONGEST_EXTENT
    } else {
        0
    };
    (0..piece.len).step_by(longest as usize).map(move |done| {
        let mut entry = Entry::default();
        extent::BLOCK.put(&mut entry, piece.logical + done);
        extent::LEN.put(&mut entry, longest.min(piece.len - done) + mark);
        EXTENT_START.put(&mut entry, piece.start + done);
        entry
    })
}
