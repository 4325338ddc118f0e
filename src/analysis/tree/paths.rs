//! Finds the path of a file.
//!
//! Paths are bytes, since a name on disk need not be valid text. They start with `/`.

use super::streams::with_stream_name;
use super::walk::{DEEPEST, LONGEST_PATH};
use super::{EntryState, Handle, Tree, TreeEntry};
use crate::analysis::{LOST_AND_FOUND, LOST_AND_FOUND_NAME, numbered_name};
use crate::model::Node;

/// A deleted file's path is given from this many deleted directories above it at most.
const DELETED_LEVELS: usize = 256;

impl Tree {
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
