//! Follows inodes and directories through the journal, step by step.
//!
//! Inode numbers are used again, so one number may have stood for several files. A file's *life*
//! starts when its inode is first seen in use, and ends when that is seen free or with another
//! generation number. Files are told apart by a [`FileId`], which counts those lives.
//!
//! A directory's block does not say whose it is. So at each step the inodes are read first, and
//! each directory among them is mapped to learn its blocks. Copies of those blocks then give names
//! to whichever files have the entries' inode numbers at that step.

use super::budget::WorkBudget;
use super::copies::CopyIndex;
use crate::base::Result;
use crate::formats::ext::directory::{DirectoryBlock, inline_parts};
use crate::formats::ext::fields::{inode, inode_flag};
use crate::formats::ext::inode::has_flag;
use crate::formats::ext::journal::inode_tables::InodeTables;
use crate::formats::ext::volume::Ext;
use crate::model::{EntryRole, NameOwner, Node, NodeId, NodeState, OldName, Report, StoredEntry};
use std::cmp::Ordering;
use std::collections::{BTreeMap, HashMap};

/// One of the files that have had an inode number.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileId {
    pub inode: NodeId,
    /// How many files were seen with that number before this one.
    pub life: usize,
}

/// What the journal shows of one file. Its inode is not kept but read again if needed, since most
/// files still exist.
pub struct Life {
    pub generation: u64,
    is_directory: bool,
    /// The step at which it is first seen.
    pub first_step: usize,
    /// The first step at which it is gone.
    pub end_step: Option<usize>,
    /// Its last state that has content, or else its last state.
    pub best: Snapshot,
    /// The step at which it was cut to nothing after its best state, if it stayed that way.
    pub emptied_step: Option<usize>,
}

/// One copy of an inode in the journal.
#[derive(Clone, Copy)]
pub struct Snapshot {
    pub step: usize,
    /// Where the copy is in the volume.
    pub offset: u64,
    pub has_content: bool,
}

/// A directory entry that was seen in the journal. They sort by file.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SeenName {
    file: FileId,
    directory: FileId,
    name: Vec<u8>,
}

/// The files and the names that the journal shows.
#[derive(Default)]
pub struct Trace {
    /// For each inode number, the files that had it, oldest first.
    pub lives: BTreeMap<NodeId, Vec<Life>>,
    /// Each with the last step that shows it.
    names: BTreeMap<SeenName, usize>,
}

impl Trace {
    /// The file that has a number at the latest step so far, or that will next be seen with it.
    fn current_file(&self, inode: NodeId) -> FileId {
        let lives = self.lives_of(inode);
        let life = match lives.last() {
            Some(last) if last.end_step.is_none() => lives.len() - 1,
            _ => lives.len(),
        };
        FileId { inode, life }
    }

    fn lives_of(&self, inode: NodeId) -> &[Life] {
        self.lives.get(&inode).map_or(&[], Vec::as_slice)
    }

    /// Notes that at `step` the inode holds no file.
    fn note_free(&mut self, step: usize, inode: NodeId) {
        if let Some(lives) = self.lives.get_mut(&inode)
            && let Some(last) = lives.last_mut()
        {
            last.end_step.get_or_insert(step);
        }
    }

    /// Notes that at `step` the inode holds a file, and returns which.
    fn note_in_use(&mut self, step: usize, node: &Node) -> FileId {
        let generation = inode::GENERATION.get(&node.raw);
        let snapshot = Snapshot {
            step,
            offset: node.span.start,
            has_content: node.size > 0,
        };
        let lives = self.lives.entry(node.id).or_default();
        if let Some(last) = lives.last_mut()
            && last.generation != generation
        {
            last.end_step.get_or_insert(step);
        }
        match lives.last_mut() {
            Some(life) if life.end_step.is_none() => life.update(snapshot),
            _ => lives.push(Life {
                generation,
                is_directory: node.is_directory(),
                first_step: step,
                end_step: None,
                best: snapshot,
                emptied_step: None,
            }),
        }
        FileId {
            inode: node.id,
            life: lives.len() - 1,
        }
    }

    /// The directory and the name that a file was last seen with.
    pub fn last_name_of(&self, file: FileId) -> Option<(FileId, &[u8])> {
        let lowest = SeenName {
            file,
            directory: FileId {
                inode: NodeId(0),
                life: 0,
            },
            name: Vec::new(),
        };
        let names = self
            .names
            .range(lowest..)
            .take_while(|(seen, _)| seen.file == file);
        let (last, _) = names.max_by_key(|&(_, step)| step)?;
        Some((last.directory, &last.name))
    }

    /// The names that were seen, oldest first. Names in a directory whose number has gone to a
    /// later directory are left out, since they would appear to be in that one.
    pub fn old_names(&self) -> Vec<OldName> {
        let mut names: Vec<_> = self
            .names
            .iter()
            .filter(|(seen, _)| !self.has_later_directory(seen.directory))
            .collect();
        names.sort_by_key(|&(_, step)| step);
        names
            .into_iter()
            .map(|(seen, _)| OldName {
                directory: seen.directory.inode,
                name: seen.name.clone(),
                node: seen.file.inode,
                kind: None,
                owner: self.owner(seen.file),
            })
            .collect()
    }

    /// Where a file comes among those that were seen with its number.
    fn owner(&self, file: FileId) -> NameOwner {
        let count = self.lives_of(file.inode).len();
        match (file.life + 1).cmp(&count) {
            Ordering::Less => NameOwner::Earlier,
            Ordering::Equal => NameOwner::Latest,
            // Only its name was seen, and never its inode.
            Ordering::Greater => NameOwner::Unknown,
        }
    }

    fn has_later_directory(&self, file: FileId) -> bool {
        let mut later = self.lives_of(file.inode).iter().skip(file.life + 1);
        later.any(|life| life.is_directory)
    }
}

impl Life {
    /// Takes in a later state of the same file. An empty state never replaces one with content.
    fn update(&mut self, snapshot: Snapshot) {
        if self.best.has_content && !snapshot.has_content {
            self.emptied_step.get_or_insert(snapshot.step);
        } else {
            self.best = snapshot;
            self.emptied_step = None;
        }
    }
}

/// Builds a [`Trace`]. It must be given the steps in order.
pub struct Tracer<'a> {
    ext: &'a Ext,
    copies: &'a CopyIndex<'a>,
    tables: InodeTables,
    /// Each directory's inode, as it was when the directory was last mapped.
    directories: HashMap<FileId, Node>,
    /// For a block of the volume, the directory that last had it and its index in that directory.
    directory_blocks: HashMap<u64, (FileId, u64)>,
    pub trace: Trace,
}

impl<'a> Tracer<'a> {
    pub fn new(ext: &'a Ext, copies: &'a CopyIndex<'a>) -> Self {
        Self {
            ext,
            copies,
            tables: InodeTables::new(ext),
            directories: HashMap::new(),
            directory_blocks: HashMap::new(),
            trace: Trace::default(),
        }
    }

    /// Reads one transaction. All its inodes come before any names, so that a name is given to the
    /// file that has the number once the transaction is done.
    pub fn read_step(&mut self, step: usize, budget: &mut WorkBudget) -> Result<()> {
        let inline_directories = self.read_inodes(step, budget)?;
        for (id, directory) in inline_directories {
            for part in inline_parts(&directory) {
                let bytes = &directory.raw[part.within(directory.span.start)];
                let block = DirectoryBlock {
                    bytes,
                    start: part.start,
                    index: None,
                };
                self.read_names(step, id, &directory, block);
            }
        }
        self.read_directory_blocks(step);
        Ok(())
    }

    /// Reads the step's copies of inode tables. Returns the directories among them that keep their
    /// entries in the inode itself.
    fn read_inodes(&mut self, step: usize, budget: &mut WorkBudget) -> Result<Vec<(FileId, Node)>> {
        let ext = self.ext;
        let copies = self.copies;
        let inode_size = ext.geometry.inode_size;
        let mut node = Node::default();
        let mut inline_directories = Vec::new();
        for copy in &copies.steps[step].copies {
            let Some(first) = self.tables.first_inode_in(copy.target) else {
                continue;
            };
            let Some((bytes, start)) = copies.read(step, copy) else {
                continue;
            };
            // A table's last block may have room for more inodes than its group has.
            let group = (first - 1) / ext.geometry.inodes_per_group;
            let numbers = first..ext.geometry.inodes_of(group).end;
            for (number, raw) in numbers.zip(bytes.chunks_exact(inode_size as usize)) {
                let offset = start + (number - first) * inode_size;
                ext.inodes()
                    .parse_into(&mut node, NodeId(number), offset, raw);
                if !self.holds_file(&node) {
                    self.trace.note_free(step, node.id);
                    continue;
                }
                let id = self.trace.note_in_use(step, &node);
                if !node.is_directory() {
                    continue;
                }
                if has_flag(&node, inode_flag::INLINE_DATA) {
                    inline_directories.push((id, node.clone()));
                } else {
                    self.map_directory(step, id, &node, budget)?;
                }
            }
        }
        Ok(inline_directories)
    }

    fn holds_file(&self, node: &Node) -> bool {
        // A file that is unlinked while open keeps its size. In place of a time of deletion, it has
        // the number of the next inode on the list of orphans.
        let is_held_open = node.state == NodeState::Deleted
            && node.size > 0
            && inode::DTIME.get(&node.raw) <= self.ext.geometry.inodes;
        (node.state == NodeState::Live || is_held_open) && self.ext.inodes().is_convincing(node)
    }

    /// Notes which blocks a directory has, unless its size and pointers are as they last were.
    ///
    /// Blocks of pointers below the inode are not compared. A directory that gains a block also
    /// grows, and mapping a large one at every step would use up the budget. If only such a block
    /// changes, names in the directory's new blocks are missed until its inode changes too.
    fn map_directory(
        &mut self,
        step: usize,
        id: FileId,
        node: &Node,
        budget: &mut WorkBudget,
    ) -> Result<()> {
        if let Some(known) = self.directories.get(&id)
            && known.size == node.size
            && inode::BLOCK.bytes(&known.raw) == inode::BLOCK.bytes(&node.raw)
        {
            return Ok(());
        }
        let block_size = self.ext.geometry.block_size;
        let content = self.copies.map(node, step, budget)?;
        for extent in &content.extents {
            let Some(source) = extent.source() else {
                continue;
            };
            let first_index = extent.span.start / block_size;
            let first_block = source.start / block_size;
            for block in self
                .copies
                .logged_in(first_block..source.end() / block_size)
            {
                let index = first_index + block - first_block;
                self.directory_blocks.insert(block, (id, index));
            }
        }
        self.directories.insert(id, node.clone());
        Ok(())
    }

    /// Reads the step's copies of blocks that belong to a directory which still exists then.
    fn read_directory_blocks(&mut self, step: usize) {
        let copies = self.copies;
        for copy in &copies.steps[step].copies {
            let Some(&(id, index)) = self.directory_blocks.get(&copy.target) else {
                continue;
            };
            if self.trace.current_file(id.inode) != id {
                continue;
            }
            let Some(directory) = self.directories.get(&id).cloned() else {
                continue;
            };
            let Some((bytes, start)) = copies.read(step, copy) else {
                continue;
            };
            let block = DirectoryBlock {
                bytes: &bytes,
                start,
                index: Some(index),
            };
            self.read_names(step, id, &directory, block);
        }
    }

    fn read_names(&mut self, step: usize, id: FileId, directory: &Node, block: DirectoryBlock) {
        let trace = &mut self.trace;
        let mut note_name = |entry: StoredEntry| {
            if entry.role == EntryRole::Child {
                let seen = SeenName {
                    file: trace.current_file(entry.node),
                    directory: id,
                    name: entry.name.to_vec(),
                };
                trace.names.insert(seen, step);
            }
        };
        self.ext
            .directories()
            .entries_in(directory, block, &mut Report::muted(), &mut note_name);
    }
}
