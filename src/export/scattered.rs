//! Sorts files from anywhere in a volume into the folders that their paths name, so that they can
//! be visited as a branch would be.

use super::names::{NameRules, joined};
use super::selection::{Item, Visit, Visitor, is_former_name, obstacle_to};
use crate::analysis::{Handle, Step, Tree, TreeEntry};
use crate::base::{Error, ErrorKind, Result, text};
use crate::model::NodeKind;
use std::collections::{BTreeMap, HashSet};

/// A file is put at most this many folders deep, which bounds the recursion here.
const MAX_DEPTH: usize = 64;
/// All paths are in memory at once, and a hostile volume can make each one huge. So what they have
/// beyond a usual length is added up, and limited. Any number of usual paths is fine.
const USUAL_PATH_LEN: usize = 256;
const MAX_EXCESS_PATH_BYTES: usize = 64 << 20;

/// Visits the files, each at its whole path, and all that is in those that are directories.
pub fn for_each(tree: &Tree, handles: &[Handle], rules: NameRules, visit: Visitor) -> Result<()> {
    let mut sorter = Sorter {
        tree,
        top: Folder::default(),
        excess_path_bytes: 0,
    };
    let mut walked = HashSet::new();
    for (entry, path) in handles.iter().filter_map(|&handle| tree.row_of(handle)) {
        if entry.can_be_entered() && walked.insert(entry.handle) {
            tree.walk(tree.list(entry.handle), &path, |step| {
                let Step::Row(at) = step else { return Ok(()) };
                walked.insert(at.row.handle);
                sorter.add(at.row.clone(), at.path.to_vec())
            })?;
        }
        if tree.lists_streams() {
            for stream in tree.stream_rows(&entry) {
                let ending = &stream.name[entry.name.len()..];
                let stream_path = [path.as_slice(), ending].concat();
                sorter.add(stream, stream_path)?;
            }
        }
        sorter.add(entry, path)?;
    }
    sorter.top.visit(b"", rules, visit)
}

/// Fills a [`Folder`], within the limit on paths.
struct Sorter<'a> {
    tree: &'a Tree,
    top: Folder,
    excess_path_bytes: usize,
}

impl Sorter<'_> {
    fn add(&mut self, entry: TreeEntry, path: Vec<u8>) -> Result<()> {
        if is_former_name(self.tree, entry.handle) {
            return Ok(());
        }
        self.excess_path_bytes += path.len().saturating_sub(USUAL_PATH_LEN);
        if self.excess_path_bytes > MAX_EXCESS_PATH_BYTES {
            let limit = text::size(MAX_EXCESS_PATH_BYTES as u64);
            let message = format!("the files' paths add up to more than the limit of {limit}");
            let advice = "`inodium extract --deleted` gets them a folder at a time.";
            return Err(Error::new(ErrorKind::Limit, message).advise(advice));
        }
        self.top.add(Selected { entry, path });
        Ok(())
    }
}

/// A file or directory that goes out, with its path in the volume.
struct Selected {
    entry: TreeEntry,
    path: Vec<u8>,
}

/// A folder of the output.
#[derive(Default)]
struct Folder {
    /// The directory that it is a copy of. `None` if it only leads to other files.
    own: Option<Selected>,
    folders: BTreeMap<Vec<u8>, Folder>,
    /// By name and handle, since several deleted files may have had one name.
    files: BTreeMap<(Vec<u8>, Handle), Selected>,
}

impl Folder {
    fn add(&mut self, selected: Selected) {
        let Selected { entry, path } = &selected;
        let parent_path = &path[..path.len().saturating_sub(entry.name.len())];
        let names = parent_path.split(|&byte| byte == b'/');
        let mut parent = self;
        for name in names.filter(|name| !name.is_empty()).take(MAX_DEPTH) {
            parent = parent.folders.entry(name.to_vec()).or_default();
        }
        let name = entry.name.clone();
        if entry.kind == NodeKind::Directory && entry.can_be_entered() {
            let folder = parent.folders.entry(name).or_default();
            folder.own.get_or_insert(selected);
        } else {
            parent.files.insert((name, entry.handle), selected);
        }
    }

    /// Visits the folders, and then the files. `output` is this folder's own.
    fn visit(self, output: &[u8], rules: NameRules, visit: Visitor) -> Result<()> {
        let file_names = self.files.keys().map(|(name, _)| name);
        let names = self.folders.keys().chain(file_names);
        let mut safe = rules.safe_names(names.map(Vec::as_slice)).into_iter();
        for (name, mut folder) in self.folders {
            let safe_name = safe.next().unwrap_or_default();
            let item = item_for(folder.own.take(), output, &name, &safe_name);
            let inner_output = item.output.clone();
            visit(Visit::Enter(item))?;
            folder.visit(&inner_output, rules, visit)?;
            visit(Visit::Leave)?;
        }
        for (((name, _), file), safe_name) in self.files.into_iter().zip(safe) {
            visit(Visit::Leaf(item_for(Some(file), output, &name, &safe_name)))?;
        }
        Ok(())
    }
}

fn item_for(selected: Option<Selected>, folder: &[u8], name: &[u8], safe_name: &[u8]) -> Item {
    let mut item = Item {
        entry: None,
        path: Vec::new(),
        output: joined(folder, safe_name),
        is_renamed: safe_name != name,
        obstacle: None,
    };
    if let Some(Selected { entry, path }) = selected {
        item.obstacle = obstacle_to(&entry);
        item.entry = Some(entry);
        item.path = path;
    }
    item
}
