//! Trees and devices as a mount shows them: numbered files with the names that `extract` would give
//! them.
//!
//! The volume's own inode numbers would not do, since a deleted or carved file has none to itself.
//! So files are numbered in the order in which the kernel hears of them.

use super::{Event, Served};
use crate::analysis::{EntryState, Handle, Integrity, Origin, Status, Tree, TreeEntry};
use crate::base::{Result, Span, text};
use crate::export::names::NameRules;
use crate::image::Image;
use crate::model::{Content, ContentReader, Loss, Node, NodeKind};
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::mpsc::Sender;

/// FUSE gives the root this number.
pub const ROOT_NUMBER: u64 = 1;
/// All listings are forgotten when they have this many entries together.
const MAX_CACHED_ENTRIES: usize = 1 << 20;

/// The files of a mount, by their numbers.
pub struct Files {
    /// Each with the name of its folder. That is empty for a volume that is the whole mount.
    volumes: Vec<(String, Tree)>,
    /// Each with the name of its file.
    devices: Vec<(String, Image)>,
    /// Whether lost bytes read as zeros.
    zeros: bool,
    events: Sender<Event>,
    /// Each file that the kernel has heard of, in the order of their numbers.
    known: Vec<KnownFile>,
    numbers: HashMap<Item, u64>,
    /// The directories that have been listed lately, by their numbers.
    listings: HashMap<u64, Arc<[MountedEntry]>>,
    cached_entries: usize,
    /// The files that the user has been told about.
    reported: HashSet<Item>,
}

/// What a file of the mount stands for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Item {
    /// The folder that holds the volumes and the devices.
    Top,
    /// A file of the volume with this index.
    File(usize, Handle),
    /// The bytes of the device with this index.
    Device(usize),
}

#[derive(Clone, Copy)]
struct KnownFile {
    item: Item,
    /// The number of the directory where it was first seen.
    parent: u64,
}

/// What [`Files::read`] got.
pub enum ReadResult {
    /// All that was asked for, up to the end of the file.
    Whole(Vec<u8>),
    /// Only the bytes before the first lost one.
    BeforeLoss(Vec<u8>),
}

/// A name in a directory of the mount.
pub struct MountedEntry {
    pub name: Vec<u8>,
    pub number: u64,
    pub kind: NodeKind,
}

/// A file, and where its bytes are.
pub struct MountedFile {
    item: Item,
    pub node: Node,
    pub content: Content,
    /// A file that has lost its end keeps its length, so that reading fails and does not just stop.
    pub len: u64,
}

impl Files {
    pub fn new(served: Served, zeros: bool, events: Sender<Event>) -> Result<Self> {
        let (root, volumes, devices) = match served {
            Served::Volume(tree) => {
                let root = Item::File(0, tree.root()?);
                (root, vec![(String::new(), tree)], Vec::new())
            }
            Served::Disk { volumes, devices } => (Item::Top, volumes, devices),
        };
        let known = vec![KnownFile {
            item: root,
            parent: ROOT_NUMBER,
        }];
        let numbers = HashMap::from([(root, ROOT_NUMBER)]);
        Ok(Self {
            volumes,
            devices,
            zeros,
            events,
            known,
            numbers,
            listings: HashMap::new(),
            cached_entries: 0,
            reported: HashSet::new(),
        })
    }

    fn known(&self, number: u64) -> Option<KnownFile> {
        let index = usize::try_from(number.checked_sub(ROOT_NUMBER)?).ok()?;
        self.known.get(index).copied()
    }

    pub fn parent(&self, number: u64) -> Option<u64> {
        Some(self.known(number)?.parent)
    }

    /// The volume that holds a file. `None` for the top folder and for a device.
    pub fn tree_of(&self, number: u64) -> Option<&Tree> {
        match self.known(number)?.item {
            Item::File(volume, _) => Some(&self.volumes[volume].1),
            Item::Top | Item::Device(_) => None,
        }
    }

    pub fn file(&self, number: u64) -> Option<MountedFile> {
        let item = self.known(number)?.item;
        let made_up = |kind, permissions| Node {
            kind,
            permissions: Some(permissions),
            ..Node::default()
        };
        let (mut node, content) = match item {
            Item::Top => (made_up(NodeKind::Directory, 0o555), Content::default()),
            Item::Device(index) => {
                let whole = Span::new(0, self.devices[index].1.len());
                (made_up(NodeKind::File, 0o444), Content::of_spans([whole]))
            }
            Item::File(volume, handle) => {
                let tree = &self.volumes[volume].1;
                let node = tree.node(handle)?;
                let content = tree.content(handle, &node);
                (node, content)
            }
        };
        // The root of a damaged volume is shown as a directory, whatever its inode says.
        if let Item::File(volume, handle) = item
            && self.volumes[volume]
                .1
                .root()
                .is_ok_and(|root| root == handle)
        {
            node.kind = NodeKind::Directory;
        }
        let tail = if self.zeros || !node.kind.has_data() {
            0
        } else {
            content.missing_tail
        };
        let len = content.len().saturating_add(tail).min(i64::MAX as u64);
        Some(MountedFile {
            item,
            node,
            content,
            len,
        })
    }

    /// A directory's entries, sorted by name.
    pub fn list(&mut self, directory: u64) -> Option<Arc<[MountedEntry]>> {
        if let Some(entries) = self.listings.get(&directory) {
            return Some(Arc::clone(entries));
        }
        let file = self.file(directory)?;
        self.check(&file);
        let named = match file.item {
            Item::Top => self.list_top(),
            Item::File(volume, handle) => self.list_directory(volume, handle),
            Item::Device(_) => Vec::new(),
        };
        let mut entries = Vec::new();
        for (name, item, kind) in named {
            let number = self.number(item, directory);
            entries.push(MountedEntry { name, number, kind });
        }
        entries.sort_by(|one, other| one.name.cmp(&other.name));

        if self.cached_entries > MAX_CACHED_ENTRIES {
            self.listings = HashMap::new();
            self.cached_entries = 0;
        }
        // An empty listing takes room too.
        self.cached_entries += entries.len() + 1;
        let entries: Arc<[MountedEntry]> = entries.into();
        self.listings.insert(directory, Arc::clone(&entries));
        Some(entries)
    }

    fn list_top(&self) -> Vec<(Vec<u8>, Item, NodeKind)> {
        let mut named = Vec::new();
        for (index, (name, tree)) in self.volumes.iter().enumerate() {
            if let Ok(root) = tree.root() {
                let item = Item::File(index, root);
                named.push((name.clone().into_bytes(), item, NodeKind::Directory));
            }
        }
        for (index, (name, _)) in self.devices.iter().enumerate() {
            named.push((
                name.clone().into_bytes(),
                Item::Device(index),
                NodeKind::File,
            ));
        }
        named
    }

    fn list_directory(&self, volume: usize, handle: Handle) -> Vec<(Vec<u8>, Item, NodeKind)> {
        let tree = &self.volumes[volume].1;
        let listed = tree.list(handle);
        let names = NameRules::Posix.safe_names(listed.iter().map(|entry| entry.name.as_slice()));
        (listed.iter().zip(names))
            .filter(|(entry, _)| has_file(tree, entry))
            .map(|(entry, name)| (name, Item::File(volume, entry.handle), entry.kind))
            .collect()
    }

    /// A file's number. It gets the next one if it has none yet.
    fn number(&mut self, item: Item, parent: u64) -> u64 {
        *self.numbers.entry(item).or_insert_with(|| {
            self.known.push(KnownFile { item, parent });
            self.known.len() as u64
        })
    }

    /// Reports what is known against the file. Returns whether some read of it is sure to fail.
    pub fn check(&mut self, file: &MountedFile) -> bool {
        let integrity = match file.item {
            Item::Top => return false,
            Item::File(volume, handle) => {
                (self.volumes[volume].1).integrity(handle, &file.node, &file.content)
            }
            Item::Device(index) => {
                let image = &self.devices[index].1;
                let mut content = file.content.clone();
                image
                    .doubt()
                    .into_iter()
                    .for_each(|why| content.cast_doubt(why));
                Integrity::after_reading(&content, &losses_of(image))
            }
        };
        self.report(file, &integrity);
        !self.zeros && matches!(integrity.status, Status::Partial | Status::Failed)
    }

    fn report(&mut self, file: &MountedFile, integrity: &Integrity) {
        if integrity.status != Status::Complete && self.reported.insert(file.item) {
            let clause = format!(
                "{} is {}: {}",
                self.path_of(file.item),
                integrity.status.word(),
                integrity.explanation()
            );
            // Nobody listens once the mount is ending.
            let _ = self.events.send(Event::Trouble(clause));
        }
    }

    /// Where an item is in the mount, already escaped.
    fn path_of(&self, item: Item) -> String {
        match item {
            Item::Top => "/".into(),
            Item::Device(index) => format!("/{}", self.devices[index].0),
            Item::File(volume, handle) => {
                let (folder, tree) = &self.volumes[volume];
                let path = tree.path_of(handle).unwrap_or_default();
                let slash = if folder.is_empty() { "" } else { "/" };
                format!("{slash}{folder}{}", text::escape(&path))
            }
        }
    }

    /// Reads up to `limit` bytes, and reports any loss among them.
    pub fn read(&mut self, file: &MountedFile, position: u64, limit: usize) -> ReadResult {
        let image = match file.item {
            Item::Top => return ReadResult::Whole(Vec::new()),
            Item::File(volume, _) => self.volumes[volume].1.volume().image(),
            Item::Device(index) => &self.devices[index].1,
        };
        let mut reader = ContentReader::new(image, &file.content);
        let mut bytes = reader.read(position, limit);
        let losses = reader.losses().to_vec();
        if let Some(first) = losses.first() {
            self.report(file, &Integrity::after_reading(&file.content, &losses));
            if !self.zeros {
                bytes.truncate((first.span.start - position) as usize);
            }
        }
        let wanted = file.len.saturating_sub(position).min(limit as u64);
        if bytes.len() as u64 == wanted {
            ReadResult::Whole(bytes)
        } else {
            ReadResult::BeforeLoss(bytes)
        }
    }
}

/// False for a name with nothing behind it, and for a directory that has its place elsewhere.
fn has_file(tree: &Tree, entry: &TreeEntry) -> bool {
    let recoverable = tree.recoverable(entry.handle);
    let is_only_a_name = recoverable.is_some_and(|item| item.origin == Origin::Name);
    entry.state <= EntryState::Deleted && !is_only_a_name
}

/// What a device is known to lack, as the losses of the file that shows it.
fn losses_of(device: &Image) -> Vec<Loss> {
    let gaps = device.known_gaps().into_iter();
    gaps.map(|gap| Loss {
        span: gap.span,
        why: gap.cause.describe(),
    })
    .collect()
}
