//! Which files go out, and where each goes.

use super::names::safe_names;
use crate::analysis::{EntryState, Handle, Step, Tree, TreeEntry};
use crate::base::{Error, ErrorKind, Result, text};
use crate::model::NodeKind;
use std::collections::BTreeMap;

/// A scattered file is put at most this many folders deep.
const SCATTERED_LEVELS: usize = 64;
/// The paths of scattered files are all in memory at once. What they have beyond a usual length may add up to this.
const USUAL_PATH: usize = 256;
const LONG_PATHS: usize = 64 << 20;

pub enum Selection {
    /// A file or a directory, with its path. It goes out under its own name; the root goes out as its children.
    Branch(TreeEntry, Vec<u8>),
    /// Files and directories from anywhere. Each goes out at its whole path.
    Scattered(Vec<Handle>),
}

/// Something that goes out.
pub struct Item {
    /// `None` for a folder that only leads to scattered files.
    pub row: Option<TreeEntry>,
    /// In the volume.
    pub path: Vec<u8>,
    /// Below the destination: safe names, with `/` between them.
    pub output: Vec<u8>,
    pub is_renamed: bool,
    /// Why it cannot go out.
    pub obstacle: Option<String>,
}

pub enum Stop {
    /// A directory. Its contents follow, and then a `Close`.
    Open(Item),
    Leaf(Item),
    Close,
}

impl Item {
    /// The last name of `output`.
    pub fn name(&self) -> &[u8] {
        self.output
            .rsplit(|&byte| byte == b'/')
            .next()
            .unwrap_or_default()
    }
}

impl Selection {
    /// About how many bytes will be read, for showing progress. 0 if there is no telling.
    pub fn estimated_bytes(&self, tree: &Tree) -> u64 {
        match (self, tree.survey()) {
            (Self::Branch(_, path), Some(survey)) if path == b"/" => {
                let blocks = survey.owners.held().count() - survey.owners.reserved().count();
                blocks.saturating_mul(tree.volume().summary().geometry.payload)
            }
            _ => 0,
        }
    }

    /// Visits everything in a fixed order. The tree needs a survey.
    pub fn for_each(&self, tree: &Tree, visit: &mut dyn FnMut(Stop) -> Result<()>) -> Result<()> {
        match self {
            Self::Branch(row, path) if path == b"/" => {
                branch(tree, tree.list(row.handle), path, visit)
            }
            Self::Branch(row, path) => {
                let directory = &path[..path.len().saturating_sub(row.name.len() + 1).max(1)];
                branch(tree, vec![row.clone()], directory, visit)
            }
            Self::Scattered(handles) => Folder::holding(tree, handles)?.visit(b"", visit),
        }
    }
}

fn joined(folder: &[u8], name: &[u8]) -> Vec<u8> {
    if folder.is_empty() {
        name.to_vec()
    } else {
        [folder, b"/", name].concat()
    }
}

/// A renamed file goes out under its last name alone.
fn is_former_name(tree: &Tree, handle: Handle) -> bool {
    tree.deleted()
        .is_some_and(|deleted| deleted.is_former_name(handle))
}

fn obstacle_to(row: &TreeEntry) -> Option<String> {
    match row.state {
        EntryState::Dangling => Some("its entry names an inode that is gone".into()),
        EntryState::Repeated => Some("it is listed twice, and goes out at its other place".into()),
        _ => None,
    }
}

fn branch(
    tree: &Tree,
    rows: Vec<TreeEntry>,
    path: &[u8],
    visit: &mut dyn FnMut(Stop) -> Result<()>,
) -> Result<()> {
    let mut levels: Vec<(Vec<u8>, Vec<Vec<u8>>)> = Vec::new();
    let mut entered = Vec::new();
    tree.walk(rows, path, |step| match step {
        Step::Enter(rows) => {
            levels.push((
                std::mem::take(&mut entered),
                safe_names(rows.iter().map(|row| row.name.as_slice())),
            ));
            Ok(())
        }
        Step::Row(at) if is_former_name(tree, at.row.handle) => Ok(()),
        Step::Row(at) => {
            let (folder, names) = &levels[levels.len() - 1];
            let item = Item {
                row: Some(at.row.clone()),
                path: at.path.to_vec(),
                output: joined(folder, &names[at.index]),
                is_renamed: names[at.index] != at.row.name,
                obstacle: if at.is_too_deep {
                    Some(at.depth_advice())
                } else {
                    obstacle_to(at.row)
                },
            };
            if !at.row.can_be_entered() || at.is_too_deep {
                return visit(Stop::Leaf(item));
            }
            entered.clone_from(&item.output);
            visit(Stop::Open(item))
        }
        Step::Leave => {
            levels.pop();
            if levels.is_empty() {
                Ok(())
            } else {
                visit(Stop::Close)
            }
        }
    })
}

/// Scattered files, sorted into the folders that their paths name.
#[derive(Default)]
struct Folder {
    own: Option<(TreeEntry, Vec<u8>)>,
    folders: BTreeMap<Vec<u8>, Folder>,
    files: BTreeMap<(Vec<u8>, Handle), (TreeEntry, Vec<u8>)>,
}

impl Folder {
    fn holding(tree: &Tree, handles: &[Handle]) -> Result<Self> {
        let (mut top, mut walked, mut excess) =
            (Self::default(), std::collections::HashSet::new(), 0);
        let mut add = |row: TreeEntry, path: Vec<u8>| {
            if is_former_name(tree, row.handle) {
                return Ok(());
            }
            excess += path.len().saturating_sub(USUAL_PATH);
            if excess > LONG_PATHS {
                let limit = text::size(LONG_PATHS as u64);
                return Err(Error::new(
                    ErrorKind::Limit,
                    format!("the files' paths add up to more than the limit of {limit}"),
                )
                .advise("`inodium extract --deleted` gets them a folder at a time."));
            }
            top.add(row, path);
            Ok(())
        };
        for (row, path) in handles.iter().filter_map(|&handle| tree.row_of(handle)) {
            if row.can_be_entered() && walked.insert(row.handle) {
                tree.walk(tree.list(row.handle), &path, |step| {
                    let Step::Row(at) = step else { return Ok(()) };
                    walked.insert(at.row.handle);
                    add(at.row.clone(), at.path.to_vec())
                })?;
            }
            add(row, path)?;
        }
        Ok(top)
    }

    fn add(&mut self, row: TreeEntry, path: Vec<u8>) {
        let above = path[..path.len().saturating_sub(row.name.len())].split(|&byte| byte == b'/');
        let above = above.filter(|name| !name.is_empty()).take(SCATTERED_LEVELS);
        let folder = above.fold(self, |folder, name| {
            folder.folders.entry(name.to_vec()).or_default()
        });
        if row.kind == NodeKind::Directory && row.can_be_entered() {
            folder
                .folders
                .entry(row.name.clone())
                .or_default()
                .own
                .get_or_insert((row, path));
        } else {
            folder
                .files
                .insert((row.name.clone(), row.handle), (row, path));
        }
    }

    fn visit(self, output: &[u8], visit: &mut dyn FnMut(Stop) -> Result<()>) -> Result<()> {
        let names = self
            .folders
            .keys()
            .chain(self.files.keys().map(|(name, _)| name));
        let mut safe = safe_names(names.map(Vec::as_slice)).into_iter();
        let mut item = |name: &[u8], known: Option<(TreeEntry, Vec<u8>)>| {
            let safe = safe.next().unwrap_or_default();
            let (row, path) = known.unzip();
            let obstacle = row.as_ref().and_then(obstacle_to);
            Item {
                row,
                path: path.unwrap_or_default(),
                output: joined(output, &safe),
                is_renamed: safe != name,
                obstacle,
            }
        };
        for (name, mut folder) in self.folders {
            let opened = item(&name, folder.own.take());
            let output = opened.output.clone();
            visit(Stop::Open(opened))?;
            folder.visit(&output, visit)?;
            visit(Stop::Close)?;
        }
        self.files
            .into_iter()
            .try_for_each(|((name, _), known)| visit(Stop::Leaf(item(&name, Some(known)))))
    }
}
