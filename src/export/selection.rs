//! Which files go out, and where each goes.
//!
//! A selection is visited depth first and in a fixed order, so the same volume always gives the
//! same output.

use super::names::{NameRules, joined, last_name};
use super::narrowed::{self, Paths};
use super::scattered;
use crate::analysis::{EntryState, Filter, Handle, Step, Tree, TreeEntry};
use crate::base::Result;

/// The files that are to go out.
pub enum Selection {
    /// A file or a directory, with its path. It goes out under its own name, except that the root
    /// goes out as its children, without the format's own files.
    Branch(TreeEntry, Vec<u8>),
    /// Files and directories from anywhere. Each goes out at its whole path.
    Scattered(Vec<Handle>),
    /// What lies at these paths or below them. Each goes out at its whole path.
    Paths(Paths),
    /// The part of another selection that matches a filter, with the folders that lead to it.
    Matching(Box<Selection>, Box<Filter>),
}

/// Something that goes out.
pub struct Item {
    /// `None` for a folder that only leads to scattered files.
    pub entry: Option<TreeEntry>,
    /// In the volume.
    pub path: Vec<u8>,
    /// Below the destination: safe names, with `/` between them.
    pub output: Vec<u8>,
    /// Whether the last name of `output` differs from the name in the volume.
    pub is_renamed: bool,
    /// Why it cannot go out.
    pub obstacle: Option<String>,
}

/// One step through a selection.
pub enum Visit {
    /// A directory. Its contents follow, and then a `Leave`.
    Enter(Item),
    /// Anything else, including a directory that cannot be entered.
    Leaf(Item),
    Leave,
}

/// Takes each step in turn. An error ends the walk.
pub type Visitor<'a> = &'a mut dyn FnMut(Visit) -> Result<()>;

impl Item {
    /// The last name of `output`.
    pub fn name(&self) -> &[u8] {
        last_name(&self.output)
    }

    /// Whether it is a directory of which entries may be missing from the walk, through damage or
    /// the limit on nesting. Whoever looks for files must be told of it.
    pub(super) fn may_hide_files(&self, tree: &Tree) -> bool {
        let Some(entry) = self.entry.as_ref().filter(|entry| entry.can_be_entered()) else {
            return false;
        };
        self.obstacle.is_some()
            || matches!(entry.handle, Handle::Node(id) if tree.directory_damage(id).is_some())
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

    /// Whether it is the root of a volume that lists its own files there, which then stay behind.
    pub fn leaves_out_system_files(&self, tree: &Tree) -> bool {
        self.starts_at_root() && !tree.volume().summary().system_nodes.is_empty()
    }

    fn starts_at_root(&self) -> bool {
        match self {
            Self::Branch(_, path) => path == b"/",
            Self::Scattered(_) => false,
            Self::Paths(paths) => paths.has_root(),
            Self::Matching(whole, _) => whole.starts_at_root(),
        }
    }

    /// How many streams of the root stay behind. It is no file of the output, so no outcome counts
    /// them.
    pub fn root_streams_left_out(&self, tree: &Tree) -> u64 {
        match self {
            Self::Branch(root, path) if path == b"/" && !tree.lists_streams() => {
                tree.streams_of(root.handle).len() as u64
            }
            _ => 0,
        }
    }

    /// Visits everything in a fixed order. The tree needs a survey.
    pub fn for_each(&self, tree: &Tree, rules: NameRules, visit: Visitor) -> Result<()> {
        match self {
            Self::Branch(root, path) if path == b"/" => {
                let mut entries = tree.list(root.handle);
                entries.retain(|entry| !tree.is_system_file(entry.handle));
                walk(tree, entries, path, |_, _| true, rules, visit)
            }
            Self::Branch(entry, path) => {
                // Without its name and the slash before it, unless that slash is the root.
                let parent_len = path.len().saturating_sub(entry.name.len() + 1).max(1);
                let mut entries = vec![entry.clone()];
                if tree.lists_streams() {
                    entries.extend(tree.stream_rows(entry));
                }
                walk(
                    tree,
                    entries,
                    &path[..parent_len],
                    |_, _| true,
                    rules,
                    visit,
                )
            }
            Self::Scattered(handles) => scattered::for_each(tree, handles, rules, visit),
            Self::Paths(paths) => paths.for_each(tree, rules, visit),
            Self::Matching(whole, filter) => {
                narrowed::for_each_match(tree, whole, filter, rules, visit)
            }
        }
    }
}

/// Whether this is the old name of a renamed file, which goes out under its latest name alone.
pub(super) fn is_former_name(tree: &Tree, handle: Handle) -> bool {
    tree.deleted()
        .is_some_and(|deleted| deleted.is_former_name(handle))
}

/// Why an entry cannot go out, if its state says so.
pub(super) fn obstacle_to(entry: &TreeEntry) -> Option<String> {
    match entry.state {
        EntryState::Dangling => Some("its entry names an inode that is gone".into()),
        EntryState::Repeated => Some("it is listed twice, and goes out at its other place".into()),
        _ => None,
    }
}

/// A directory that the walk is in.
struct Level {
    output: Vec<u8>,
    /// One for each of its entries.
    safe_names: Vec<Vec<u8>>,
}

/// Visits `entries`, which are in the directory at `path`, and everything under them that `keeps`
/// lets through. A file gets the same name whichever of its neighbours go out.
pub(super) fn walk(
    tree: &Tree,
    entries: Vec<TreeEntry>,
    path: &[u8],
    keeps: impl Fn(&TreeEntry, &[u8]) -> bool,
    rules: NameRules,
    visit: Visitor,
) -> Result<()> {
    let mut levels: Vec<Level> = Vec::new();
    // The output of the directory that the walk enters next.
    let mut next_output = Vec::new();
    tree.walk_where(entries, path, keeps, |step| match step {
        Step::Enter(entries) => {
            levels.push(Level {
                output: std::mem::take(&mut next_output),
                safe_names: rules.safe_names(entries.iter().map(|entry| entry.name.as_slice())),
            });
            Ok(())
        }
        Step::Row(at) if is_former_name(tree, at.row.handle) => Ok(()),
        Step::Row(at) => {
            let level = &levels[levels.len() - 1];
            let safe_name = &level.safe_names[at.index];
            let obstacle = if at.is_too_deep {
                Some(at.depth_advice())
            } else {
                obstacle_to(at.row)
            };
            let item = Item {
                entry: Some(at.row.clone()),
                path: at.path.to_vec(),
                output: joined(&level.output, safe_name),
                is_renamed: *safe_name != at.row.name,
                obstacle,
            };
            if !at.row.can_be_entered() || at.is_too_deep {
                return visit(Visit::Leaf(item));
            }
            next_output.clone_from(&item.output);
            visit(Visit::Enter(item))
        }
        Step::Leave => {
            levels.pop();
            // The outermost level is the destination, which the visitor never entered.
            if levels.is_empty() {
                return Ok(());
            }
            visit(Visit::Leave)
        }
    })
}
