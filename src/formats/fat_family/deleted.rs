//! Finds deleted files and directories, with their names and paths.
//!
//! They are in three places. Deleting only marks a file's slots, which stay in the directory until
//! they are needed; slots past a directory's end marker count the same. A deleted directory's slots
//! lie in free clusters, which its own entry still leads to. And after a quick format, or where
//! that entry is gone, such clusters are found by their looks. `placement` then works out each
//! file's clusters.

use super::directory::{Directory, SlotMap};
use super::fragments::{self, Fragments};
use super::placement::{self, Placer};
use super::{FileFields, FileTree, Item, Look, ROOT, Root, SLOT_LEN, StoredFile, lost};
use crate::base::{Progress, Result, Runs, Span, Time};
use crate::model::{
    Content, History, NameOwner, Node, NodeId, NodeKind, NodeState, OldName, OldNode, Role, Stored,
    Times,
};
use std::collections::{BTreeMap, HashMap, HashSet};

/// A deleted file or directory, before its clusters are known.
pub struct Candidate {
    pub node: Node,
    pub fields: FileFields,
    /// The deleted directory that it was in, as an index among the candidates.
    deleted_parent: Option<usize>,
    /// What its `..` must name, if it is a directory and that is known.
    parent_cluster: Option<u64>,
    /// The cluster that holds its slots. Files tend to lie near their directory.
    pub near: u64,
    /// For a directory, the clusters in which its slots were found.
    clusters: Vec<u64>,
    /// Whether its slots fail their checksum.
    is_damaged: bool,
    source: &'static str,
}

/// The directory in which slots are being read.
#[derive(Clone, Copy)]
struct Parent {
    id: NodeId,
    /// What the `..` of a directory in it must name, if that is known.
    cluster: Option<u64>,
    /// Its index among the candidates, if it is deleted.
    candidate: Option<usize>,
    /// How many of its slots come before the end marker. A deleted directory has none in use.
    slots_in_use: usize,
}

/// What tells a file from others through a rename, which copies these fields to new slots.
#[derive(PartialEq, Eq, Hash)]
struct Identity {
    first_cluster: u64,
    is_directory: bool,
    created: Option<Time>,
    /// `None` for a directory, whose size and time change.
    size_and_time: Option<(Option<u64>, Option<Time>)>,
}

struct Search<'a> {
    tree: &'a FileTree,
    looks: &'a BTreeMap<u64, Look>,
    fragments: Fragments<'a>,
    /// The free clusters that have been read as a deleted directory's.
    read: HashSet<u64>,
    /// The files in use. A deleted entry with the identity of one is only its former name.
    in_use: HashMap<Identity, NodeId>,
    /// The identities of the candidates so far.
    seen: HashSet<Identity>,
    candidates: Vec<Candidate>,
    former_names: Vec<OldName>,
}

pub fn find(tree: &FileTree, progress: &Progress) -> Result<History> {
    let index = tree.index();
    let held = index.held.runs();
    // No driver hands out a cluster that is marked bad.
    let tables = tree.heap.tables.iter();
    let unusable = tables.fold(held, |all, table| all.union(&table.in_use_and_bad().1));
    let free = Runs::of(tree.heap.geometry.blocks.clone()).without(&unusable);
    let looks = fragments::scan(&tree.heap, &*tree.dialect, &free, progress)?;
    let mut search = Search {
        tree,
        looks: &looks,
        fragments: Fragments::new(&tree.heap, &*tree.dialect, &looks),
        read: HashSet::new(),
        in_use: HashMap::new(),
        seen: HashSet::new(),
        candidates: Vec::new(),
        former_names: Vec::new(),
    };

    progress.begin("reading deleted entries", index.directories.len() as u64);
    for directory in &index.directories {
        for file in &directory.files {
            let fields = tree.dialect.fields(&file.raw);
            let times = tree.dialect.times(&file.raw);
            if let Some(identity) = Identity::of(&fields, times) {
                search.in_use.insert(identity, directory.slots.id_of(file));
            }
        }
    }
    for directory in &index.directories {
        progress.advance(1)?;
        search.read_directory_in_use(directory);
    }
    search.enter_directories(0, progress)?;
    for cluster in lost::tops_first(tree, &looks) {
        let first_new = search.candidates.len();
        search.add_nameless_directory(cluster);
        search.enter_directories(first_new, progress)?;
    }

    let directory_clusters: Runs = search.read.iter().copied().collect();
    let placer = Placer::new(tree, &free, &directory_clusters, &search.candidates);
    progress.begin("placing deleted files", search.candidates.len() as u64);
    let mut nodes = Vec::with_capacity(search.candidates.len());
    for candidate in search.candidates {
        progress.advance(1)?;
        nodes.push(candidate.into_old_node(tree, &placer)?);
    }
    Ok(History {
        nodes,
        names: search.former_names,
        ..History::default()
    })
}

impl Parent {
    fn has_in_use(&self, file: &StoredFile) -> bool {
        (file.first_slot as usize) < self.slots_in_use
    }
}

impl Identity {
    fn of(file: &FileFields, times: Times) -> Option<Self> {
        (file.first_cluster != 0).then(|| Self {
            first_cluster: file.first_cluster,
            is_directory: file.is_directory,
            created: times.created,
            size_and_time: (!file.is_directory).then_some((file.size, times.modified)),
        })
    }
}

impl Search<'_> {
    fn read_directory_in_use(&mut self, directory: &Directory) {
        let slots = &directory.slots;
        let slots_in_use = directory.slot_count;
        let mut bytes = Vec::new();
        for &piece in &slots.pieces {
            let piece = self
                .tree
                .heap
                .image
                .read_or_zeros(piece, slots.piece_len as usize);
            // Whatever follows a blank piece past the end was never this directory's.
            if bytes.len() >= slots_in_use * SLOT_LEN && piece.iter().all(|&byte| byte == 0) {
                break;
            }
            bytes.extend(piece);
        }
        let parent = Parent {
            id: directory.id,
            cluster: self.tree.cluster_for_dots(directory.id),
            candidate: None,
            slots_in_use,
        };
        self.add_files(&bytes, slots, parent, &|file| {
            directory.file_at(file.main_slot).is_some()
        });
    }

    /// Adds the files in `bytes` that are not live.
    fn add_files(
        &mut self,
        bytes: &[u8],
        slots: &SlotMap,
        parent: Parent,
        is_live: &dyn Fn(&StoredFile) -> bool,
    ) {
        let mut files = Vec::new();
        self.tree.dialect.parse(bytes, &mut |item| {
            if let Item::File(file) = item
                && !is_live(&file)
            {
                files.push(file);
            }
        });
        // A renamed file has several entries, and the first that is added wins. The name that it
        // had last is likeliest to be unmarked, or else in the later slots.
        files.sort_by_key(|file| (file.is_deleted, std::cmp::Reverse(file.main_slot)));
        for file in files {
            self.add_file(&file, slots, parent);
        }
    }

    fn add_file(&mut self, file: &StoredFile, slots: &SlotMap, parent: Parent) {
        let tree = self.tree;
        let fields = tree.dialect.fields(&file.raw);
        let is_possible = fields.first_cluster == 0 || tree.heap.has(fields.first_cluster);
        let is_damaged = file.is_damaged();
        // Outside the slots in use, what is not a sound entry is likelier to be garbage.
        if (is_damaged || !is_possible) && !parent.has_in_use(file) {
            return;
        }
        let node = Node {
            state: NodeState::Deleted,
            ..tree.node_of(slots, file, parent.id)
        };
        if let Some(identity) = Identity::of(&fields, node.times) {
            if let Some(&live) = self.in_use.get(&identity) {
                return self.add_former_name(node, live, parent);
            }
            if !self.seen.insert(identity) {
                return;
            }
        }
        let source = match parent.candidate {
            Some(_) => "an entry in a deleted directory",
            None if file.is_deleted => "deleted entry",
            None => "an entry past the end of its directory",
        };
        let own_cluster = tree.heap.geometry.block_at(node.span.start);
        self.candidates.push(Candidate {
            node,
            fields,
            deleted_parent: parent.candidate,
            parent_cluster: parent.cluster,
            near: own_cluster.map_or(0, |cluster| cluster.0),
            clusters: Vec::new(),
            is_damaged,
            source,
        });
    }

    /// A former name is kept only in a directory that is in use.
    fn add_former_name(&mut self, old: Node, live: NodeId, parent: Parent) {
        if parent.candidate.is_none()
            && let Some(name) = old.name
        {
            self.former_names.push(OldName {
                directory: parent.id,
                name,
                node: live,
                kind: Some(old.kind),
                owner: NameOwner::Latest,
            });
        }
    }

    /// Reads each directory among the candidates from `first` on, those that this adds included.
    fn enter_directories(&mut self, first: usize, progress: &Progress) -> Result<()> {
        let mut index = first;
        while index < self.candidates.len() {
            progress.advance(0)?;
            if self.candidates[index].fields.is_directory {
                self.enter_directory(index);
            }
            index += 1;
        }
        Ok(())
    }

    fn enter_directory(&mut self, index: usize) {
        let heap = &self.tree.heap;
        let fields = self.candidates[index].fields;
        let Some(first) = self.first_cluster_of_directory(&self.candidates[index]) else {
            return;
        };

        // exFAT states a directory's clusters, and may keep its chain. They count while they still
        // look right.
        let stated = heap
            .clusters_of(&FileFields {
                first_cluster: first,
                ..fields
            })
            .chain
            .runs;
        let later = stated.into_iter().flatten().skip(1);
        let is_unread_fragment =
            |cluster: &u64| self.looks.contains_key(cluster) && !self.read.contains(cluster);
        let mut clusters = vec![first];
        clusters.extend(later.take_while(is_unread_fragment));
        let mut bytes: Vec<u8> = clusters
            .iter()
            .flat_map(|&cluster| heap.read_cluster(cluster))
            .collect();
        self.read.extend(&clusters);
        self.fragments
            .extend(&mut clusters, &mut bytes, &|cluster| {
                self.read.contains(&cluster)
            });
        self.read.extend(&clusters);

        let pieces = clusters
            .iter()
            .map(|&cluster| heap.geometry.offset_of(cluster))
            .collect();
        let slots = SlotMap {
            pieces,
            piece_len: heap.cluster_size(),
        };
        self.candidates[index].clusters = clusters;
        let is_its_first = matches!(self.looks.get(&first), Some(Look::First { .. }));
        let parent = Parent {
            id: self.candidates[index].node.id,
            cluster: is_its_first.then_some(first),
            candidate: Some(index),
            slots_in_use: 0,
        };
        self.add_files(&bytes, &slots, parent, &|_| false);
    }

    /// The free cluster that still starts a deleted directory, if there is one.
    ///
    /// One whose `..` names another parent has become another directory's since, and its files must
    /// not be given this one's path.
    fn first_cluster_of_directory(&self, directory: &Candidate) -> Option<u64> {
        let has_own_entry = !directory.node.span.is_empty();
        let may_start_at = |cluster: u64| match self.looks.get(&cluster) {
            Some(&Look::First { parent }) => match directory.parent_cluster {
                Some(expected) => self.as_in_dots(parent) == expected,
                None => cluster == directory.fields.first_cluster,
            },
            // A directory that was found by its looks may start in any of its clusters.
            Some(_) => !self.tree.dialect.has_dot_entries() || !has_own_entry,
            None => false,
        };
        placement::possible_first_clusters(self.tree, &directory.fields)
            .find(|&cluster| may_start_at(cluster) && !self.read.contains(&cluster))
    }

    /// A `..` names the root as 0. Some drivers write its cluster all the same.
    fn as_in_dots(&self, cluster: u64) -> u64 {
        match self.tree.root {
            Root::Chain(root) if root == cluster => 0,
            _ => cluster,
        }
    }

    /// Adds a directory that starts in `cluster`, unless an entry has led there already.
    fn add_nameless_directory(&mut self, cluster: u64) {
        if self.read.contains(&cluster) {
            return;
        }
        let parent = match self.looks[&cluster] {
            Look::First { parent: 0 } => Some(ROOT),
            _ => None,
        };
        let node = Node {
            id: self.tree.id_of_lost_directory(cluster),
            state: NodeState::Deleted,
            kind: NodeKind::Directory,
            name: Some(format!("folder-at-cluster-{cluster}").into_bytes()),
            parent,
            span: Span::default(),
            ..Node::default()
        };
        self.candidates.push(Candidate {
            node,
            fields: FileFields {
                is_directory: true,
                first_cluster: cluster,
                ..FileFields::default()
            },
            deleted_parent: None,
            parent_cluster: None,
            near: cluster,
            clusters: Vec::new(),
            is_damaged: false,
            source: "a directory in free clusters",
        });
    }
}

impl Candidate {
    fn into_old_node(self, tree: &FileTree, placer: &Placer) -> Result<OldNode> {
        let mut content = Content::default();
        if self.fields.is_directory {
            for &cluster in &self.clusters {
                content.append(
                    tree.heap.cluster_size(),
                    Stored::Data(tree.heap.geometry.offset_of(cluster)),
                );
                content.hold(cluster..cluster + 1, Role::Data);
            }
        } else {
            content = placer.content_of(&self)?;
        }
        if self.is_damaged {
            content.cast_doubt("its entry is damaged");
        }
        Ok(OldNode {
            place: self.node.parent.zip(self.node.name.clone()),
            node: self.node,
            content,
            old_directory: self.deleted_parent,
            reallocated: Runs::default(),
            source: self.source.into(),
        })
    }
}
