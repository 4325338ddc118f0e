//! Finds a file by its path, and the path of a file.
//!
//! Paths are bytes, since a name on disk need not be valid text. They start with `/`.

use super::streams::{STREAM_SEPARATOR, with_stream_name};
use super::walk::{DEEPEST, LONGEST_PATH};
use super::{EntryState, Handle, Tree, TreeEntry};
use crate::analysis::{LOST_AND_FOUND, LOST_AND_FOUND_NAME, numbered_name};
use crate::base::{Error, ErrorKind, Result, text};
use crate::model::{Node, NodeKind, Report};

/// A deleted file's path is given from this many deleted directories above it at most.
const DELETED_LEVELS: usize = 256;

impl Tree {
    /// Finds a file, and returns its row and its path without `.`, `..` or escapes.
    ///
    /// Links are not followed, since their targets speak of another machine's tree.
    ///
    /// Each name is first read as listings write it, with `\\` and `\xNN`, so that a name copied
    /// from a listing always gives its own file. Only if there is no such file is it taken letter
    /// for letter. `NAME:STREAM` is a named stream, unless a file has that very name.
    pub fn resolve(&self, path: &[u8]) -> Result<(TreeEntry, Vec<u8>)> {
        self.resolve_reporting(path, &mut Report::muted())
    }

    /// As [`Tree::resolve`]. Without a survey, damage in the directories on the way goes into
    /// `report`.
    pub fn resolve_reporting(
        &self,
        path: &[u8],
        report: &mut Report,
    ) -> Result<(TreeEntry, Vec<u8>)> {
        let root = TreeEntry::unstored(
            Vec::new(),
            self.root()?,
            NodeKind::Directory,
            EntryState::Listed,
        );
        // The rows that lead from the root to where the path has got to.
        let mut trail: Vec<TreeEntry> = Vec::new();
        for name in path.split(|&byte| byte == b'/') {
            match name {
                b"" | b"." => {}
                b".." => {
                    trail.pop();
                }
                _ => {
                    let directory = trail.last().unwrap_or(&root);
                    let row = self.look_up(directory, &path_along(&trail), name, report)?;
                    trail.push(row);
                }
            }
        }
        let path = path_along(&trail);
        Ok((trail.pop().unwrap_or(root), path))
    }

    /// Finds one name in `directory`, whose `path` is only needed for errors.
    fn look_up(
        &self,
        directory: &TreeEntry,
        path: &[u8],
        name: &[u8],
        report: &mut Report,
    ) -> Result<TreeEntry> {
        let shown = text::escape(path);
        if directory.kind != NodeKind::Directory {
            let message = format!("{shown} is not a directory");
            let advice = match directory.kind {
                NodeKind::Symlink => "Links are not followed; `stat` shows its target.",
                _ => "End the path there.",
            };
            return Err(Error::new(ErrorKind::NotFound, message).advise(advice));
        }
        let files = self.listing_streams(false);
        let rows = files.list_reporting(directory.handle, report);
        let unescaped = text::unescape(name);
        let exact = |name: &[u8]| rows.iter().position(|row| row.name == name);
        exact(&unescaped)
            .or_else(|| exact(name))
            .or_else(|| self.position_of_equivalent(&rows, &unescaped))
            .map(|index| rows[index].clone())
            .or_else(|| self.look_up_stream(directory, &rows, &unescaped))
            .ok_or_else(|| {
                let message = format!("there is no \"{}\" in {shown}", text::escape(name));
                let advice = "`inodium ls` shows what is there, and `ls --deleted` what was.";
                Error::new(ErrorKind::NotFound, message).advise(advice)
            })
    }

    /// Reads `name` as `FILE:STREAM`, where `FILE` is among the `rows` of `directory`. The root's
    /// own streams have no `FILE`.
    fn look_up_stream(
        &self,
        directory: &TreeEntry,
        rows: &[TreeEntry],
        name: &[u8],
    ) -> Option<TreeEntry> {
        if !self.volume().summary().has_streams {
            return None;
        }
        // Linux can put a colon in either name, so each one is tried.
        memchr::memchr_iter(STREAM_SEPARATOR, name).find_map(|colon| {
            let file_name = &name[..colon];
            let file = match rows.iter().find(|row| row.name == file_name) {
                Some(file) => file,
                None if file_name == directory.name && file_name.is_empty() => directory,
                None => &rows[self.position_of_equivalent(rows, file_name)?],
            };
            let mut streams = self.stream_rows(file);
            let wanted = with_stream_name(&file.name, &name[colon + 1..]);
            let exact = streams.iter().position(|row| row.name == wanted);
            let index = exact.or_else(|| self.position_of_equivalent(&streams, &wanted))?;
            Some(streams.swap_remove(index))
        })
    }

    /// The row that the format would take `name` for: by its name in another case, or by its alias.
    fn position_of_equivalent(&self, rows: &[TreeEntry], name: &[u8]) -> Option<usize> {
        let names = self.volume().names();
        let wanted = names.fold(name)?;
        let is_wanted = |name: &[u8]| names.fold(name).is_some_and(|folded| folded == wanted);
        let has_alias = |row: &TreeEntry| {
            let alias = self.node(row.handle).and_then(|node| names.alias(&node));
            alias.is_some_and(|alias| is_wanted(&alias))
        };
        rows.iter()
            .position(|row| is_wanted(&row.name))
            .or_else(|| rows.iter().position(has_alias))
    }

    /// The row and path of a file that was found by other means than its path.
    pub fn row_of(&self, handle: Handle) -> Option<(TreeEntry, Vec<u8>)> {
        let node = self.node(handle)?;
        let name = self.name_of(handle, &node);
        let path = self
            .path_of(handle)
            .unwrap_or_else(|| [b"/", LOST_AND_FOUND_NAME, b"/", &name].concat());
        let state = if handle.is_deleted() {
            EntryState::Deleted
        } else {
            EntryState::Listed
        };
        Some((TreeEntry::unstored(name, handle, node.kind, state), path))
    }

    /// The path from `/`, as far as it is known. Needs a survey. A carved file has none, and is
    /// given one in `/carved`.
    pub fn path_of(&self, handle: Handle) -> Option<Vec<u8>> {
        self.path_within(handle, LONGEST_PATH)
    }

    /// As [`Tree::path_of`], with about `longest` bytes at most for the directories in use.
    pub(in crate::analysis) fn path_within(
        &self,
        mut handle: Handle,
        longest: usize,
    ) -> Option<Vec<u8>> {
        if let Some(stream) = self.stream(handle) {
            let file = self.path_within(handle.file(), longest)?;
            return Some(with_stream_name(&file, &stream.name));
        }
        if let Some(item) = self.recoverable(handle)
            && item.is_carved()
        {
            return Some([b"/carved/", item.name.as_slice()].concat());
        }
        // The survey knows only what is in use, so first climb out of what is deleted.
        let mut deleted_names = Vec::new();
        while let Some(item) = self.recoverable(handle)
            && deleted_names.len() < DELETED_LEVELS
        {
            deleted_names.push(item.name.as_slice());
            handle = item.directory.unwrap_or(Handle::Node(LOST_AND_FOUND));
        }
        let mut path = match handle {
            Handle::Node(id) if id != LOST_AND_FOUND => {
                self.survey()?.graph.path_of(id, longest)?
            }
            _ => [b"/", LOST_AND_FOUND_NAME].concat(),
        };
        for name in deleted_names.into_iter().rev() {
            push_name(&mut path, name);
        }
        Some(path)
    }

    /// The name that a file goes by, which is made up if it has none.
    pub fn name_of(&self, handle: Handle, node: &Node) -> Vec<u8> {
        if let Some(stream) = self.stream(handle) {
            if self.root().is_ok_and(|root| root == handle.file()) {
                return with_stream_name(b"", &stream.name);
            }
            return with_stream_name(&self.name_of(handle.file(), node), &stream.name);
        }
        let name = if let Some(item) = self.recoverable(handle) {
            item.name.as_slice()
        } else if let Some(survey) = self.survey()
            && let Some(edge) = survey.graph.path_edge(node.id)
        {
            survey.graph.name_of(edge)
        } else {
            node.name.as_deref().unwrap_or_default()
        };
        if name.is_empty() {
            numbered_name(node.id)
        } else {
            name.to_vec()
        }
    }

    /// The directories from the root down to the one that lists a file, each with its name. The
    /// root's is empty.
    ///
    /// `None` if the file has no place, or there is no survey to tell.
    pub fn folders_above(&self, mut handle: Handle) -> Option<Vec<(Handle, Vec<u8>)>> {
        let root = self.root().ok()?;
        let mut folders = Vec::new();
        while handle != root {
            if folders.len() > DEEPEST {
                return None;
            }
            handle = self.directory_of(handle)?;
            let name = if handle == Handle::Node(LOST_AND_FOUND) {
                LOST_AND_FOUND_NAME.to_vec()
            } else {
                self.name_of(handle, &self.node(handle)?)
            };
            folders.push((handle, name));
        }
        // The last is the root, which may have been given a made-up name.
        folders.pop();
        folders.push((root, Vec::new()));
        folders.reverse();
        Some(folders)
    }

    /// The directory whose listing has this file. A carved file is in none.
    fn directory_of(&self, handle: Handle) -> Option<Handle> {
        match handle {
            Handle::Node(LOST_AND_FOUND) => self.root().ok(),
            Handle::Node(id) => {
                let edge = self.survey()?.graph.path_edge(id)?;
                Some(Handle::Node(edge.directory))
            }
            Handle::Stream(..) | Handle::DeletedStream(..) => {
                let root = self.root().ok().filter(|&root| root == handle.file());
                root.or_else(|| self.directory_of(handle.file()))
            }
            Handle::Deleted(_) => {
                let item = self.recoverable(handle).filter(|item| !item.is_carved())?;
                if item.directory.is_some() {
                    return item.directory;
                }
                let (lost_and_found, _) = self.resolve(LOST_AND_FOUND_NAME).ok()?;
                Some(lost_and_found.handle)
            }
        }
    }
}

/// Adds a name to a path that starts with `/`.
pub fn push_name(path: &mut Vec<u8>, name: &[u8]) {
    if path != b"/" {
        path.push(b'/');
    }
    path.extend_from_slice(name);
}

fn path_along(trail: &[TreeEntry]) -> Vec<u8> {
    let mut path = b"/".to_vec();
    for row in trail {
        push_name(&mut path, &row.name);
    }
    path
}
