//! Makes the files of each earlier volume from its inodes, and puts them in their directories.

use super::contents::{self, held_bytes, overlaps};
use super::disk::{Disk, Layout, UNNUMBERED};
use super::names::{Names, OldEntry};
use super::sightings::Sightings;
use super::tables::{OldInode, Volumes};
use crate::base::{Result, Runs, Time};
use crate::formats::earlier::{EarlierDirectory, EarlierFile};
use crate::formats::ext::fields::{JOURNAL_MAGIC, inode, inode_flag, log_header, special_inode};
use crate::formats::ext::inode::has_flag;
use crate::formats::shared::bitmap::SECTOR;
use crate::model::{Content, Node, NodeKind, NodeState, PERHAPS_OVERWRITTEN};
use rayon::prelude::*;
use std::collections::{BTreeMap, BTreeSet};

const ROOT: u64 = special_inode::ROOT.0;
/// mke2fs gives `lost+found` this number.
const LOST_AND_FOUND: u64 = special_inode::FIRST_ORDINARY;

/// An inode that was in use when its volume was given up.
struct OldFile {
    inode: OldInode,
    content: Content,
}

pub fn build(disk: &Disk, seen: &Sightings, volumes: Volumes) -> Result<Vec<EarlierFile>> {
    let mut volumes: Vec<_> = volumes
        .into_iter()
        .map(|(layout, inodes)| (layout, last_states(disk, inodes)))
        .filter(|(_, inodes)| !inodes.is_empty())
        .collect();
    let mut files = Vec::new();
    if volumes.is_empty() {
        let names = Names::without_inodes(disk, seen)?;
        OldTree::new(&names, &mut files).add_all(disk, Vec::new())?;
    }
    volumes.sort_by_cached_key(|(_, inodes)| last_use(inodes));
    let mut is_last = true;
    while let Some((layout, inodes)) = volumes.pop() {
        let used = last_use(&inodes);
        let has_rival = volumes.last().is_some_and(|(_, it)| last_use(it) == used);

        let (mut old_files, mut names) = read_volume(disk, layout, inodes)?;
        if is_last {
            add_loose_names(disk, seen, layout, &old_files, &mut names)?;
        }
        judge(disk, layout, &mut old_files, is_last && !has_rival)?;
        OldTree::new(&names, &mut files).add_all(disk, old_files)?;
        is_last = false;
    }
    Ok(files)
}

fn last_use(inodes: &[OldInode]) -> Option<Time> {
    let times = inodes.iter().map(|old| old.node.times);
    times.map(|times| times.changed.max(times.created)).max()?
}

/// Keeps the last state of each inode, if it was in use then, and the present volume lacks it.
fn last_states(disk: &Disk, mut inodes: Vec<OldInode>) -> Vec<OldInode> {
    // The table has the last word on a time that the journal has too.
    let age = |old: &OldInode| {
        let transaction = old.slot.transaction.unwrap_or(u64::MAX);
        (old.node.times.changed, transaction)
    };
    inodes.sort_by_key(|old| (old.identity(), std::cmp::Reverse(age(old))));
    inodes.dedup_by_key(|old| old.identity());
    inodes.retain(|old| {
        let holds_attribute = has_flag(&old.node, inode_flag::EA_INODE);
        old.node.state == NodeState::Live && !holds_attribute
    });
    let count = inodes.len();
    inodes.retain(|old| !is_present_file(disk, &old.node));
    // Resizing a volume, or removing its journal, leaves copies of its own inodes behind.
    if 2 * inodes.len() < count {
        inodes.clear();
    }
    inodes
}

fn is_present_file(disk: &Disk, old: &Node) -> bool {
    let Some(present) = (disk.present.node)(old.id) else {
        return false;
    };
    // Only the kernel sets a generation.
    let generation = inode::GENERATION.get(&old.raw);
    let is_alike = old.kind == NodeKind::File
        && present.times.modified == old.times.modified
        && inode::BLOCK.bytes(&present.raw) == inode::BLOCK.bytes(&old.raw);
    generation == inode::GENERATION.get(&present.raw) && (generation != 0 || is_alike)
}

/// How many blocks were allocated at a time: as many as a directory of one block counts.
fn cluster_blocks(inodes: &[OldInode], block_size: u64) -> u64 {
    let nodes = inodes.iter().map(|old| &old.node);
    let counts = nodes
        .filter(|node| node.is_directory() && node.size == block_size)
        .map(|node| {
            let clusters = 1 + u64::from(inode::FILE_ACL.get(&node.raw) != 0);
            inode::BLOCKS.get(&node.raw) * SECTOR / block_size / clusters
        });
    let least = counts.min().filter(|count| count.is_power_of_two());
    least.unwrap_or(1)
}

fn read_volume(
    disk: &Disk,
    layout: Layout,
    inodes: Vec<OldInode>,
) -> Result<(Vec<OldFile>, Names)> {
    let mut files = Vec::new();
    let mut names = Names::default();
    let clustered = disk.volume(layout, cluster_blocks(&inodes, layout.block_size));
    let Some(volume) = clustered.or_else(|| disk.volume(layout, 1)) else {
        return Ok((files, names));
    };
    disk.spend(volume.geometry.groups)?;
    for inode in inodes {
        let node = &inode.node;
        let content = disk.map(&volume, node)?;
        let is_wanted = match node.id {
            UNNUMBERED => !node.is_directory() && !is_journal(disk, &content),
            _ => true,
        };
        if is_wanted && node.is_directory() {
            names.add_directory(disk, &volume, node, &content)?;
        }
        if is_wanted {
            files.push(OldFile { inode, content });
        }
    }
    Ok((files, names))
}

fn is_journal(disk: &Disk, content: &Content) -> bool {
    content.offset_at(0).is_some_and(|start| {
        let image = disk.present.image;
        let head = image.read_or_zeros(start, log_header::MAGIC.end());
        log_header::MAGIC.get(&head) == JOURNAL_MAGIC
    })
}

fn add_loose_names(
    disk: &Disk,
    seen: &Sightings,
    layout: Layout,
    files: &[OldFile],
    names: &mut Names,
) -> Result<()> {
    let held: Runs = files
        .iter()
        .flat_map(|file| held_bytes(&file.content, layout.block_size))
        .map(|span| span.start..span.end())
        .collect();
    let nodes = files.iter().map(|file| &file.inode.node);
    let kinds: BTreeMap<_, _> = nodes.map(|node| (node.id.0, node.kind)).collect();
    let kind_of = |number| kinds.get(&number).copied();
    names.add_loose_blocks(disk, seen, layout, &held, &kind_of)
}

/// The bytes that two inodes in the tables both claim. One of the two is out of date.
fn contested_bytes(files: &[OldFile], block_size: u64) -> Runs {
    let mut claims: Vec<_> = files
        .iter()
        .filter(|file| file.inode.slot.transaction.is_none())
        .flat_map(|file| held_bytes(&file.content, block_size))
        .collect();
    claims.sort();
    let mut contested = Runs::default();
    let mut claimed_up_to = 0;
    for claim in claims {
        contested.insert(claim.start..claim.end().min(claimed_up_to));
        claimed_up_to = claimed_up_to.max(claim.end());
    }
    contested
}

/// Takes from each file what is lost, and adds the doubts about the rest.
fn judge(disk: &Disk, layout: Layout, files: &mut [OldFile], is_last_volume: bool) -> Result<()> {
    let block_size = layout.block_size;
    let present = disk.present;
    let contested = contested_bytes(files, block_size);
    for OldFile { inode, content } in files.iter_mut() {
        disk.spend(contents::lose_overwritten(disk, content))?;
        if inode.is_guessed {
            content.cast_doubt("the block size of its volume is a guess");
        }
        if inode.slot.transaction.is_some() {
            content.cast_doubt("its inode is a copy in the old journal, and may be out of date");
        }
        if held_bytes(content, block_size).any(|span| overlaps(&contested, span)) {
            content.cast_doubt("another old inode claims some of the same blocks");
        }
    }

    // The files that are read share no blocks, so this reads no byte twice.
    let progress = disk.progress;
    progress.begin(
        "checking the files of an earlier volume",
        files.len() as u64,
    );
    files.par_iter_mut().try_for_each(|file| {
        let content = &mut file.content;
        let has_data_in_blocks = file.inode.node.kind.has_data() && !content.block_runs.is_empty();
        if has_data_in_blocks && content.doubt.is_none() {
            let doubt = if is_last_volume && !present.was_used {
                contents::sign_of_overwriting(present.image, content, block_size)
            } else {
                Some(PERHAPS_OVERWRITTEN)
            };
            content.doubt = doubt.map(Into::into);
        }
        contents::hold_present_blocks(content, block_size, present.geometry);
        progress.advance(1)
    })
}

/// Adds one volume's files to the list.
struct OldTree<'a> {
    names: &'a Names,
    files: &'a mut Vec<EarlierFile>,
    /// The index in `files` of each directory, by its number.
    directories: BTreeMap<u64, usize>,
    /// The files that are yet to be put in their directory, each with its number.
    unplaced: Vec<(usize, u64)>,
}

impl<'a> OldTree<'a> {
    fn new(names: &'a Names, files: &'a mut Vec<EarlierFile>) -> Self {
        Self {
            names,
            files,
            directories: BTreeMap::new(),
            unplaced: Vec::new(),
        }
    }

    fn add_all(mut self, disk: &Disk, old_files: Vec<OldFile>) -> Result<()> {
        let names = self.names;
        // These two are added only if something turns out to be in them.
        let mut done = BTreeSet::from([ROOT, LOST_AND_FOUND]);
        for file in old_files {
            let node = &file.inode.node;
            if done.insert(node.id.0) || !node.is_directory() {
                self.add_file(disk, file)?;
            }
        }
        for (&number, entries) in &names.entries {
            let Some(entry) = entries.first().filter(|_| !done.contains(&number)) else {
                continue;
            };
            if entry.kind == Some(NodeKind::Directory) || names.parents.contains_key(&number) {
                self.directory(number);
            } else {
                let file = EarlierFile {
                    node: Node::default(),
                    name: entry.name.clone(),
                    directory: EarlierDirectory::Unknown,
                    content: None,
                    source: format!(
                        "only the name is left; inode {number} of an earlier ext volume is gone"
                    ),
                };
                self.push(file, entry.directory);
            }
        }
        while let Some((index, directory)) = self.unplaced.pop() {
            self.files[index].directory = self.directory(directory);
        }
        Ok(())
    }

    /// The entries that are taken for an inode's names. If loose blocks give it more names than
    /// it has links, some are another file's, and nothing tells which.
    fn entries_for(&self, number: u64, kind: NodeKind, links: usize) -> Vec<&'a OldEntry> {
        let all = self.names.entries.get(&number).into_iter().flatten();
        let mut entries: Vec<_> = all
            .filter(|entry| entry.kind.is_none_or(|stated| stated == kind))
            .collect();
        if entries.len() > links && entries[0].is_loose {
            let name = &entries[0].name;
            let is_unanimous = entries.iter().all(|entry| entry.name == *name);
            entries.sort_by_key(|entry| entry.directory.is_none());
            entries.truncate(usize::from(is_unanimous));
        }
        entries.truncate(links);
        entries
    }

    fn add_file(&mut self, disk: &Disk, OldFile { inode, content }: OldFile) -> Result<()> {
        let old = inode.node;
        let number = old.id.0;
        let offset = inode.slot.offset;
        let (which, made_up_name) = match old.id {
            UNNUMBERED => ("an inode".into(), format!("inode-at-{offset}")),
            _ => (format!("inode {number}"), format!("inode-{number}")),
        };
        let mut source = format!("{which} of an earlier ext volume, at {offset:#x}");
        if let Some(transaction) = inode.slot.transaction {
            source += &format!(" in transaction {transaction} of its journal");
        }
        let node = Node {
            kind: old.kind,
            permissions: old.permissions,
            owner: old.owner,
            size: old.size,
            times: old.times,
            device: old.device,
            ..Node::default()
        };
        let file_named = |name: &[u8]| EarlierFile {
            node: node.clone(),
            name: name.to_vec(),
            directory: EarlierDirectory::Unknown,
            content: Some(content.clone()),
            source: source.clone(),
        };
        if node.is_directory() {
            self.push_directory(number, file_named(made_up_name.as_bytes()));
            return Ok(());
        }
        let entries = self.entries_for(number, old.kind, old.links.unwrap_or(1) as usize);
        if entries.is_empty() {
            self.push(file_named(made_up_name.as_bytes()), None);
        }
        for entry in entries {
            disk.spend((content.extents.len() + content.block_runs.len()) as u64)?;
            self.push(file_named(&entry.name), entry.directory);
        }
        Ok(())
    }

    /// A directory, which is made up if its inode is gone.
    fn directory(&mut self, number: u64) -> EarlierDirectory {
        if number == ROOT {
            return EarlierDirectory::Root;
        }
        if !self.directories.contains_key(&number) {
            let made_up = EarlierFile {
                node: Node {
                    kind: NodeKind::Directory,
                    ..Node::default()
                },
                name: format!("inode-{number}").into_bytes(),
                directory: EarlierDirectory::Unknown,
                content: Some(Content::default()),
                source: format!("the entries that tell of inode {number} of an earlier ext volume"),
            };
            self.push_directory(number, made_up);
        }
        EarlierDirectory::Listed(self.directories[&number])
    }

    fn push_directory(&mut self, number: u64, mut directory: EarlierFile) {
        let mut parent = self.names.parents.get(&number).copied();
        match self.entries_for(number, NodeKind::Directory, 1).first() {
            Some(entry) => {
                directory.name.clone_from(&entry.name);
                parent = parent.or(entry.directory);
            }
            // Made-up names stay out of the root.
            None => parent = parent.filter(|&parent| parent != ROOT),
        }
        self.directories.insert(number, self.files.len());
        self.push(directory, parent);
    }

    fn push(&mut self, file: EarlierFile, directory: Option<u64>) {
        let index = self.files.len();
        self.unplaced
            .extend(directory.map(|number| (index, number)));
        self.files.push(file);
    }
}
