//! Applies fast commits. See "Fast commits" in `journal.rst`.
//!
//! A fast commit says what became of a file, and not which blocks changed. So replay has to do the
//! filesystem's own work: build extent trees, change directories, and count what is free. The
//! changes are first applied to a model of each file that they name, and each is then written once.

use super::ExtWriter;
use super::bitmap_space::{BitmapSpace, whole_clusters};
use super::pointers::Piece;
use crate::base::{Error, ErrorKind, Result, Runs};
use crate::formats::ext::attributes::AttributeArea;
use crate::formats::ext::fields::{LOGICAL_BLOCKS, inode, inode_flag, special_inode, xattr_header};
use crate::formats::ext::inode::{attribute_block, has_flag};
use crate::formats::ext::journal::Change;
use crate::formats::ext::mapping::{Storage, map_pointers_only};
use crate::formats::ext::volume::Ext;
use crate::image::Canvas;
use crate::model::{
    BlockId, Body, Child, Closing, EntryRole, Node, NodeId, NodeKind, NodePlan, NodeState, Report,
    Role, Stored, Writer,
};
use std::collections::BTreeMap;

/// Bounds memory and time: how many pieces and entries the files may have had before.
const MAX_LOADED: usize = 1 << 21;

/// A file as the changes so far leave it.
#[derive(Default)]
struct File {
    node: Node,
    links: u32,
    /// By their first logical block.
    pieces: BTreeMap<u64, Piece>,
    /// For a directory.
    children: BTreeMap<Vec<u8>, NodeId>,
    /// Its blocks of pointers, and a directory's blocks of entries.
    structure: Vec<BlockId>,
}

/// The files that have been named so far, and what is allocated.
struct Replayer<'a> {
    ext: &'a Ext,
    files: BTreeMap<NodeId, File>,
    /// The blocks that those files hold are not among its allocated ones, until they are written.
    space: BitmapSpace,
    loaded: usize,
}

/// Writes `changes` to `canvas`, which lies over the volume. The error is a clause. The canvas is
/// of no use after one.
pub fn apply(ext: &Ext, changes: &[Change], canvas: &mut dyn Canvas) -> Result<()> {
    if let Some(why) = super::obstacle(ext) {
        return Err(failure(&why));
    }
    let mut report = Report::default();
    let space = BitmapSpace {
        nodes: ext.bitmaps().allocated_inodes(&mut report),
        blocks: ext.bitmaps().allocated_blocks(&mut report),
        volume_blocks: ext.geometry.blocks,
    };
    if report.problems() > 0 || ext.groups().all().any(|group| !group.is_sound()) {
        return Err(failure("a bitmap or a group descriptor is damaged"));
    }
    let blocks_before = space.blocks.clone();
    let mut replayer = Replayer {
        ext,
        files: BTreeMap::new(),
        space,
        loaded: 0,
    };
    for change in changes {
        replayer.apply(change)?;
    }
    replayer.write(&blocks_before, canvas)
}

fn failure(why: &str) -> Error {
    Error::new(ErrorKind::Damaged, why.to_owned())
}

impl Replayer<'_> {
    fn apply(&mut self, change: &Change) -> Result<()> {
        match change {
            Change::Inode { id, raw } => self.replace_inode(*id, raw)?,
            Change::Map { id, piece } => {
                let is_inside = piece.start > 0
                    && piece.start + piece.len <= self.ext.geometry.blocks
                    && piece.logical + piece.len <= LOGICAL_BLOCKS;
                if !is_inside || piece.len == 0 {
                    return Err(failure("one has an impossible extent"));
                }
                if let Some(file) = self.live_file(*id)?.filter(|it| !it.node.is_directory()) {
                    file.unmap(piece.logical, piece.logical + piece.len);
                    file.pieces.insert(piece.logical, *piece);
                }
            }
            Change::Unmap { id, blocks } => {
                if let Some(file) = self.live_file(*id)? {
                    file.unmap(blocks.start, blocks.end);
                }
            }
            Change::Link { entry, is_new } => {
                let (directory, id) = (entry.directory, entry.node);
                if self.live_file(id)?.is_none() {
                    return Ok(());
                }
                let children = &mut self.directory(directory)?.children;
                let replaced = children.insert(entry.name.clone(), id);
                if replaced.is_some_and(|other| other != id) {
                    return Err(failure("one adds a name that is taken"));
                }
                let file = self.load(id)?;
                file.node.parent = Some(directory);
                if *is_new {
                    file.links = 1;
                } else if replaced.is_none() {
                    file.links += 1;
                }
            }
            Change::Unlink { entry } => {
                // A file that was made and removed between two fast commits has only this record.
                if self.live_file(entry.directory)?.is_none() {
                    return Ok(());
                }
                let children = &mut self.directory(entry.directory)?.children;
                if children.get(&entry.name) == Some(&entry.node) {
                    children.remove(&entry.name);
                    let file = self.load(entry.node)?;
                    file.links = if file.node.is_directory() {
                        0
                    } else {
                        file.links.saturating_sub(1)
                    };
                }
            }
        }
        Ok(())
    }

    /// A record has an inode's fields, and its attributes only if it has inline data. The pointers
    /// in it lead to blocks that may never have been written, so only the ranges count.
    fn replace_inode(&mut self, id: NodeId, recorded: &[u8]) -> Result<()> {
        let inodes = self.ext.inodes();
        let file = self.load(id)?;
        let mut raw = file.node.raw.clone();
        let mut parent = file.node.parent;
        if file.links == 0 || inode::GENERATION.get(&raw) != inode::GENERATION.get(recorded) {
            raw.fill(0);
            parent = None;
            file.pieces.clear();
            file.children.clear();
            file.structure.clear();
        }
        let fields = raw.get_mut(..recorded.len());
        fields
            .ok_or_else(|| failure("one has an inode that is too long"))?
            .copy_from_slice(recorded);
        file.node = inodes.parse(id, file.node.span.start, &raw);
        file.node.parent = parent;
        if has_flag(&file.node, inode_flag::INLINE_DATA) && recorded.len() < raw.len() {
            return Err(failure("one lacks a file's inline data"));
        }
        file.links = file.node.links.unwrap_or(0);
        Ok(())
    }

    fn directory(&mut self, id: NodeId) -> Result<&mut File> {
        let is_plain = |node: &Node| node.is_directory() && !has_flag(node, inode_flag::ENCRYPTED);
        let file = self.live_file(id)?.filter(|file| is_plain(&file.node));
        file.ok_or_else(|| failure("one names a directory that is gone or encrypted"))
    }

    /// Linux skips a record for an inode that is not in use.
    fn live_file(&mut self, id: NodeId) -> Result<Option<&mut File>> {
        let stored = || self.ext.inodes().read(id);
        if !self.files.contains_key(&id) && stored().is_none_or(|it| it.state != NodeState::Live) {
            return Ok(None);
        }
        Ok(Some(self.load(id)?).filter(|file| file.links > 0))
    }

    fn load(&mut self, id: NodeId) -> Result<&mut File> {
        if !self.files.contains_key(&id) {
            let file = self.read_file(id)?;
            self.loaded += file.pieces.len() + file.children.len() + file.structure.len();
            if self.loaded > MAX_LOADED {
                return Err(failure("their files have too many pieces"));
            }
            self.files.insert(id, file);
        }
        Ok(self.files.entry(id).or_default())
    }

    /// Reads a file as the last full transaction left it, and frees its blocks.
    fn read_file(&mut self, id: NodeId) -> Result<File> {
        let ext = self.ext;
        let geometry = &ext.geometry;
        let is_ordinary = id == special_inode::ROOT
            || (id.0 >= geometry.first_inode && !geometry.system_inodes.contains(&id.0));
        let node = ext.inodes().read(id).filter(|_| is_ordinary);
        let node = node.ok_or_else(|| failure("one names an inode that no file can have"))?;
        let mut file = File::default();
        if !self.space.nodes.contains(id.0) {
            file.node = node;
            return Ok(file);
        }

        let mut report = Report::default();
        let mut content = Default::default();
        ext.files().map(&node, &mut content, &mut report);
        let mut parent = None;
        if node.is_directory() {
            let directories = ext.directories();
            directories.read_entries(
                &node,
                &content,
                &mut report,
                &mut |entry| match entry.role {
                    EntryRole::Child => _ = file.children.insert(entry.name.to_vec(), entry.node),
                    EntryRole::Parent => parent = Some(entry.node),
                    EntryRole::Own => {}
                },
            );
        }
        if report.problems() > 0 {
            return Err(failure(&format!(
                "inode {id}, which they change, is damaged"
            )));
        }
        for run in content
            .block_runs
            .iter()
            .filter(|run| run.role != Role::Attributes)
        {
            self.space
                .free_clusters(&run.blocks, geometry.cluster_blocks);
            if run.role == Role::Pointers || node.is_directory() {
                file.structure.extend(run.blocks.clone().map(BlockId));
            }
        }
        if !node.is_directory() && Storage::of(&node) == Storage::Pointers {
            file.pieces = pieces_of(ext, &node);
        }
        file.links = node.links.unwrap_or(0);
        file.node = Node { parent, ..node };
        Ok(file)
    }

    fn write(mut self, blocks_before: &Runs, canvas: &mut dyn Canvas) -> Result<()> {
        let ext = self.ext;
        let geometry = &ext.geometry;
        let mut writer = ExtWriter::new(ext);
        // New blocks for pointers and entries must not be those that any file's data is in.
        for file in self.files.values().filter(|file| file.links > 0) {
            let data = file
                .pieces
                .values()
                .map(|piece| piece.start..piece.start + piece.len);
            for blocks in data.chain(file.structure.iter().map(|block| block.0..block.0 + 1)) {
                self.space
                    .blocks
                    .insert(whole_clusters(&blocks, geometry.cluster_blocks));
            }
            self.space.nodes.insert_one(file.node.id.0);
        }
        let mut groups = Runs::default();
        for (&id, file) in &self.files {
            groups.insert_one((id.0 - 1) / geometry.inodes_per_group);
            if file.links == 0 {
                self.space.nodes.remove(id.0..id.0 + 1);
                release_attributes(ext, &file.node, &mut self.space, canvas);
                writer.delete(&file.node, canvas)?;
                continue;
            }
            let plan = self.plan_of(file);
            if matches!(plan.body, Body::Unchanged) && Storage::of(&file.node) == Storage::Pointers
            {
                let mut pieces = Vec::new();
                file.pieces
                    .values()
                    .for_each(|piece| piece.append_to(&mut pieces));
                writer.store_pieces(&plan, &pieces, &mut self.space, canvas)?;
            } else {
                writer.store_plan(&plan, false, &mut self.space, canvas)?;
            }
        }
        let after = &self.space.blocks;
        for run in after
            .without(blocks_before)
            .union(&blocks_before.without(after))
            .iter()
        {
            let group_of =
                |block: u64| block.saturating_sub(geometry.first_block) / geometry.blocks_per_group;
            groups.insert(group_of(run.start)..group_of(run.end - 1) + 1);
        }
        // An inode on the orphan list that still has a name still waits to be truncated.
        writer.update_orphan_list(Closing::default(), canvas)?;
        writer.write_groups(&groups, Closing::default(), &self.space, canvas)?;
        writer.write_superblock(Closing::default(), canvas);
        Ok(())
    }

    /// The body is unchanged for all but a directory.
    fn plan_of(&self, file: &File) -> NodePlan {
        let mut node = file.node.clone();
        node.links = Some(file.links);
        let mut body = Body::Unchanged;
        if node.is_directory() {
            let kind_of = |id| match self.files.get(&id) {
                Some(child) => child.node.kind,
                None => self
                    .ext
                    .inodes()
                    .stored(id)
                    .map_or(NodeKind::Unknown, |it| it.kind),
            };
            let child = |(name, &node): (&Vec<u8>, &NodeId)| Child {
                name: name.clone(),
                node,
                kind: kind_of(node),
            };
            let children: Vec<_> = file.children.iter().map(child).collect();
            let subdirectories = children.iter().filter(|it| it.kind == NodeKind::Directory);
            node.links = Some(2 + subdirectories.count() as u32);
            body = Body::Children(children);
        }
        NodePlan {
            node,
            body,
            old_structure: file.structure.clone(),
        }
    }
}

impl File {
    /// Makes a hole of the logical blocks from `start` to `end`.
    fn unmap(&mut self, start: u64, end: u64) {
        let before_end = self.pieces.range(..end).rev().map(|(_, &piece)| piece);
        let met: Vec<_> = before_end
            .take_while(|it| it.logical + it.len > start)
            .collect();
        for piece in met {
            self.pieces.remove(&piece.logical);
            let piece_end = piece.logical + piece.len;
            for (from, to) in [(piece.logical, start), (end, piece_end)] {
                if from < to {
                    let rest = Piece {
                        logical: from,
                        start: piece.start + (from - piece.logical),
                        len: to - from,
                        ..piece
                    };
                    self.pieces.insert(from, rest);
                }
            }
        }
    }
}

/// All that a file maps, past its size too.
fn pieces_of(ext: &Ext, node: &Node) -> BTreeMap<u64, Piece> {
    let block_size = ext.geometry.block_size;
    let endless = Node {
        size: LOGICAL_BLOCKS * block_size,
        ..node.clone()
    };
    let mut pieces = BTreeMap::new();
    for extent in map_pointers_only(ext.blocks(), &endless).extents {
        if let Stored::Data(offset) | Stored::Unwritten(offset) = extent.stored {
            let piece = Piece {
                logical: extent.span.start / block_size,
                start: offset / block_size,
                len: extent.span.len / block_size,
                is_unwritten: matches!(extent.stored, Stored::Unwritten(_)),
            };
            pieces.insert(piece.logical, piece);
        }
    }
    pieces
}

/// Takes a deleted file's share of its block of attributes away.
fn release_attributes(ext: &Ext, node: &Node, space: &mut BitmapSpace, canvas: &mut dyn Canvas) {
    let geometry = &ext.geometry;
    let block = attribute_block(geometry, node);
    let was_live = ext
        .inodes()
        .read(node.id)
        .is_some_and(|it| it.state == NodeState::Live);
    if !was_live || !(1..geometry.blocks).contains(&block) {
        return;
    }
    let span = geometry.block_span(block);
    let bytes = canvas.read(span.start, span.len as usize);
    if AttributeArea::in_block(&bytes, span.start).is_none() {
        return;
    }
    match xattr_header::REFCOUNT.get(&bytes) {
        0 | 1 => space.free_clusters(&(block..block + 1), geometry.cluster_blocks),
        count => super::accounts::write_refcount(geometry, block, count - 1, canvas),
    }
}
