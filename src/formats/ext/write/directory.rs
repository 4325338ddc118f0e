//! Makes a directory's blocks list its planned children. See `directory.rst`.
//!
//! An entry that stays keeps its place, and so do the removed names in the slack around it. A hash
//! tree stays if it is sound and no name is added. Otherwise the directory becomes a linear one,
//! which Linux reads and writes as well, and `e2fsck -D` can index again.

use super::ExtWriter;
use super::pointers::Piece;
use crate::base::{Result, text};
use crate::formats::ext::checksum;
use crate::formats::ext::directory::{DirectoryBlock, DxNode, ENTRY_ALIGNMENT, file_type_of};
use crate::formats::ext::encryption::{SHORTEST_ENCRYPTED_NAME, spell_name};
use crate::formats::ext::fields::{
    DIR_ENTRY_HEADER_LEN, DIR_ENTRY_TAIL_LEN, DIR_ENTRY_TAIL_TYPE, FILE_SIZE, compat, dir_entry,
    dir_entry_tail, incompat, inode, inode_flag,
};
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::inode::has_flag;
use crate::image::Canvas;
use crate::model::{Child, Node, NodeId, NodeKind, NodePlan, Problem, Report, Space};
use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

/// The length of `.`, and of `..`.
const DOT_LEN: usize = 12;
/// An entry that is both encrypted and casefolded has two hashes after its name.
const HASHES_LEN: usize = 8;

/// A block of the directory, while it is being changed.
struct Block {
    /// Where it is. `None` for a new one.
    place: Option<u64>,
    bytes: Vec<u8>,
    /// The entries that it is to list, in order, without their slack.
    entries: Vec<Range<usize>>,
}

/// The blocks of a directory, and the children that are not in them yet.
struct Listing<'a> {
    geometry: &'a ExtGeometry,
    blocks: Vec<Block>,
    missing: HashMap<(Vec<u8>, NodeId), NodeKind>,
    /// In an encrypted directory, the stored form of each name that has been seen, with its hashes.
    ciphertexts: HashMap<Vec<u8>, Vec<u8>>,
    is_encrypted: bool,
    hashes_len: usize,
    /// Where the room for entries ends in a block.
    end: usize,
}

impl ExtWriter<'_> {
    /// Writes the entries and the pointers of `node`, which is the planned directory as it will be
    /// stored. Returns how many clusters it then holds.
    pub(super) fn write_directory(
        &mut self,
        plan: &NodePlan,
        children: &[Child],
        node: &mut Node,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<u64> {
        let geometry = self.geometry;
        let mut old_blocks: BTreeSet<u64> = plan.old_structure.iter().map(|it| it.0).collect();
        let is_ordinary = |child: &Child| child.node.0 >= geometry.first_inode;
        let (children, reserved): (Vec<_>, Vec<_>) =
            children.iter().cloned().partition(is_ordinary);
        for Child { name, node: id, .. } in reserved {
            let name = text::escape(&name);
            self.note(
                Some(node.id),
                format!("lost the entry \"{name}\", since inode {id} is reserved"),
            );
        }
        let mut listing = Listing::new(geometry, node, &children);
        let mut keeps_index = false;
        if !plan.node.raw.is_empty() {
            keeps_index = self.read_old_blocks(&plan.node, &mut listing, &mut old_blocks);
        }
        keeps_index &= listing.missing.is_empty() && geometry.compat(compat::DIR_INDEX);
        if !keeps_index {
            let flags = inode::FLAGS.get(&node.raw);
            inode::FLAGS.put(&mut node.raw, flags & !inode_flag::INDEXED);
        }
        for name in listing.add_missing(&children) {
            let name = text::escape(name);
            let note = format!("\"{name}\" could not be encrypted, so its key gives another name");
            self.note(Some(node.id), note);
        }
        listing.link(node.id, plan.node.parent.unwrap_or(node.id), keeps_index);

        let seed = checksum::inode_seed(geometry, node);
        let mut pieces = Vec::new();
        let mut logical = 0;
        for cluster in listing.blocks.chunks_mut(geometry.cluster_blocks as usize) {
            let places: Vec<_> = cluster.iter().map(|block| block.place).collect();
            let first = self.clusters.home_of(&places, space)?;
            for (place, Block { bytes, .. }) in (first..).zip(cluster) {
                if let Some(sum) = seed.and_then(|seed| checksum::directory_block(seed, bytes)) {
                    sum.apply(bytes);
                }
                canvas.write(geometry.block_span(place).start, bytes);
                Piece::block(logical, place).append_to(&mut pieces);
                logical += 1;
            }
        }
        FILE_SIZE.put(&mut node.raw, logical * geometry.block_size);
        self.write_pointers(node, &pieces, old_blocks, space, canvas)
    }

    /// Gives `listing` the directory's blocks that are among `usable`, and takes them out of that.
    /// Returns whether they make a sound hash tree.
    fn read_old_blocks(
        &self,
        directory: &Node,
        listing: &mut Listing,
        usable: &mut BTreeSet<u64>,
    ) -> bool {
        let directories = self.ext.directories();
        let content = self.ext.files().content_of(directory);
        let mut is_in_order = true;
        directories.each_block(directory, &content, &mut |block| {
            listing.learn_ciphertexts(block);
            let place = block.start / self.geometry.block_size;
            let is_usable = block.index.is_some() && usable.remove(&place);
            is_in_order &= is_usable && block.index == Some(listing.blocks.len() as u64);
            if is_usable {
                listing.add_old_block(block, place);
            }
        });
        if !is_in_order || !has_flag(directory, inode_flag::INDEXED) {
            return false;
        }
        let mut report = Report::default();
        directories.read_entries(directory, &content, &mut report, &mut |_| {});
        let mut problems = report.counts().map(|(problem, _)| problem);
        !listing.blocks.is_empty() && !problems.any(|problem| problem == Problem::TreeBroken)
    }
}

impl<'a> Listing<'a> {
    fn new(geometry: &'a ExtGeometry, directory: &Node, children: &[Child]) -> Self {
        let is_encrypted = has_flag(directory, inode_flag::ENCRYPTED);
        let has_hashes = is_encrypted && has_flag(directory, inode_flag::CASEFOLD);
        let tail_len = geometry.checksum_seed.map_or(0, |_| DIR_ENTRY_TAIL_LEN);
        let keyed = |child: &Child| ((child.name.clone(), child.node), child.kind);
        Self {
            geometry,
            blocks: Vec::new(),
            missing: children.iter().map(keyed).collect(),
            ciphertexts: HashMap::new(),
            is_encrypted,
            hashes_len: if has_hashes { HASHES_LEN } else { 0 },
            end: geometry.block_size as usize - tail_len,
        }
    }

    fn learn_ciphertexts(&mut self, block: DirectoryBlock) {
        for entry in block.entries().flatten().filter(|_| self.is_encrypted) {
            let len = entry.slack_start() - entry.offset + self.hashes_len;
            if let Some(raw) = entry.raw.get(..len) {
                self.ciphertexts
                    .insert(spell_name(entry.name), raw.to_vec());
            }
        }
    }

    /// Adds a block with those of its entries that are wanted, and are clear of `.`, `..` and the
    /// checksum.
    fn add_old_block(&mut self, old: DirectoryBlock, place: u64) {
        let mut block = self.empty_block();
        block.place = Some(place);
        block.bytes.copy_from_slice(old.bytes);
        let start = block.entries.last().map_or(0, |dots| dots.end);
        for entry in old.used_entries() {
            let range = entry.offset..entry.slack_start() + self.hashes_len;
            if range.start < start || range.end > self.end.min(entry.end()) {
                continue;
            }
            let spelled = self.is_encrypted.then(|| spell_name(entry.name));
            let name = spelled.as_deref().unwrap_or(entry.name);
            if let Some(kind) = self.take_missing(name, NodeId(entry.inode)) {
                dir_entry::FILE_TYPE.put(&mut block.bytes[range.clone()], self.file_type(kind));
                block.entries.push(range);
            }
        }
        self.blocks.push(block);
    }

    fn take_missing(&mut self, name: &[u8], node: NodeId) -> Option<NodeKind> {
        self.missing.remove(&(name.to_vec(), node))
    }

    /// The next block. The first has room kept for `.` and `..`.
    fn empty_block(&self) -> Block {
        let dots = [0..DOT_LEN, DOT_LEN..2 * DOT_LEN];
        Block {
            place: None,
            bytes: vec![0; self.geometry.block_size as usize],
            entries: dots
                .into_iter()
                .filter(|_| self.blocks.is_empty())
                .collect(),
        }
    }

    fn file_type(&self, kind: NodeKind) -> u64 {
        if self.geometry.incompat(incompat::FILETYPE) {
            file_type_of(kind)
        } else {
            0
        }
    }

    /// Adds each missing child after the last entry of a block with room. Returns the names that
    /// should be encrypted, and whose stored form is unknown.
    fn add_missing<'c>(&mut self, children: &'c [Child]) -> Vec<&'c [u8]> {
        let mut unencrypted = Vec::new();
        let mut index = 0;
        if self.blocks.is_empty() {
            self.blocks.push(self.empty_block());
        }
        for child in children {
            if self.take_missing(&child.name, child.node).is_none() {
                continue;
            }
            let mut entry = self
                .ciphertexts
                .get(&child.name)
                .cloned()
                .unwrap_or_else(|| {
                    let mut name = child.name.clone();
                    if self.is_encrypted {
                        unencrypted.push(child.name.as_slice());
                        name.resize(name.len().max(SHORTEST_ENCRYPTED_NAME), b'_');
                    }
                    new_entry(&name, self.hashes_len)
                });
            dir_entry::INODE.put(&mut entry, child.node.0);
            dir_entry::FILE_TYPE.put(&mut entry, self.file_type(child.kind));
            while !self.blocks[index].append(&entry, self.end) {
                index += 1;
                if index == self.blocks.len() {
                    self.blocks.push(self.empty_block());
                }
            }
        }
        unencrypted
    }

    /// Writes `.` and `..`, and chains each block's entries.
    fn link(&mut self, own: NodeId, parent: NodeId, keeps_index: bool) {
        let file_type = self.file_type(NodeKind::Directory);
        for (index, block) in self.blocks.iter_mut().enumerate() {
            let node = DxNode::parse(&block.bytes).filter(|node| node.is_root == (index == 0));
            let is_tree_node = keeps_index && node.is_some();
            if index == 0 {
                for (name, id, start) in [(".", own, 0), ("..", parent, DOT_LEN)] {
                    let mut entry = new_entry(name.as_bytes(), 0);
                    dir_entry::INODE.put(&mut entry, id.0);
                    dir_entry::FILE_TYPE.put(&mut entry, file_type);
                    block.bytes[start..start + DOT_LEN].copy_from_slice(&entry);
                }
            }
            // A node of the hash tree lies in the slack of the last entry, and has its own tail.
            block.chain(if is_tree_node {
                block.bytes.len()
            } else {
                self.end
            });
        }
    }
}

impl Block {
    /// Puts `entry` after the last one, if it fits before `end`.
    fn append(&mut self, entry: &[u8], end: usize) -> bool {
        let start = self.entries.last().map_or(0, |last| last.end);
        let range = start..start + entry.len();
        if range.end > end {
            return false;
        }
        self.bytes[range.clone()].copy_from_slice(entry);
        self.entries.push(range);
        true
    }

    /// Makes each entry lead to the next, and the last to `end`. If that leaves room, the tail for
    /// the checksum follows.
    fn chain(&mut self, end: usize) {
        let mut starts: Vec<_> = self.entries.iter().map(|entry| entry.start).collect();
        starts.push(end);
        if starts[0] != 0 {
            // A block starts with an entry, even an unused one. That keeps its name if it can.
            let name_len = dir_entry::NAME_LEN.get(&self.bytes) as usize;
            dir_entry::INODE.put(&mut self.bytes, 0);
            if DIR_ENTRY_HEADER_LEN + name_len > starts[0] {
                dir_entry::NAME_LEN.put(&mut self.bytes, 0);
            }
            starts.insert(0, 0);
        }
        for pair in starts.windows(2) {
            let len = ((pair[1] - pair[0]) as u64).min(dir_entry::REC_LEN.max());
            dir_entry::REC_LEN.put(&mut self.bytes[pair[0]..], len);
        }
        let tail = &mut self.bytes[end..];
        if !tail.is_empty() {
            tail.fill(0);
            dir_entry_tail::REC_LEN.put(tail, DIR_ENTRY_TAIL_LEN as u64);
            dir_entry_tail::FILE_TYPE.put(tail, DIR_ENTRY_TAIL_TYPE);
        }
    }
}

/// An entry with only its name filled in, and room for `hashes_len` bytes after that.
fn new_entry(name: &[u8], hashes_len: usize) -> Vec<u8> {
    let mut entry = vec![0; DIR_ENTRY_HEADER_LEN];
    dir_entry::NAME_LEN.put(&mut entry, name.len() as u64);
    entry.extend(name);
    entry.resize(
        entry.len().next_multiple_of(ENTRY_ALIGNMENT) + hashes_len,
        0,
    );
    entry
}
