//! The file operations `put`, `mkdir` and `rm`.
//!
//! Each resolves its path among the files in use, stages one draft, and leaves the volume safe for
//! its original driver.

use super::Workbench;
use super::draft::{Draft, listed_edges};
use super::import::{Import, Importer, contents_of};
use crate::analysis::{EntryState, Handle, Tree, TreeEntry};
use crate::base::{Error, ErrorKind, Result, Runs, Time, text};
use crate::model::{Child, NodeId, NodeKind};
use std::path::Path;

/// The options of [`Workbench::put`].
#[derive(Clone, Copy, Debug, Default)]
pub struct PutOptions {
    /// Whether a file that is there already is replaced.
    pub overwrite: bool,
    /// The user and group for the new files, in place of those that they have on the host.
    pub owner: Option<(u32, u32)>,
}

impl Workbench<'_> {
    /// Copies a host file or folder to `path`, or into it if that is a directory.
    pub fn put(&mut self, source: &Path, path: &[u8], options: PutOptions) -> Result<()> {
        let tree = self.tree_for_files()?;
        let (directory, name) = resolve_destination(&tree.without_deleted(), path)?;
        let own_name = source
            .file_name()
            .map(|name| name.as_encoded_bytes().to_vec());
        let imports = match name.or(own_name) {
            Some(name) => vec![Import {
                source: source.into(),
                directory,
                name,
            }],
            // A source such as `.` has no name of its own, and stands for what it holds.
            None => contents_of(source, directory)?,
        };
        self.apply(&tree, |draft| {
            for import in &imports {
                make_way_for(draft, import, options.overwrite)?;
            }
            Importer::new(draft, options.owner)?.import(imports)?;
            touch(draft, directory)
        })?;
        self.note_overwritten(&tree, &Runs::default())?;
        self.make_safe_for_driver()
    }

    /// Makes a directory. With `parents` it makes those above it too, and accepts one that exists.
    pub fn make_directory(&mut self, path: &[u8], parents: bool) -> Result<()> {
        let tree = self.tree_for_files()?;
        let names: Vec<&[u8]> = path
            .split(|&byte| byte == b'/')
            .filter(|name| !matches!(*name, b"" | b"."))
            .collect();
        let (depth, existing) = deepest_existing(&tree.without_deleted(), &names)?;
        let missing = &names[depth..];
        if missing.is_empty() {
            if parents && existing.kind == NodeKind::Directory {
                return Ok(());
            }
            return Err(name_taken(path).advise("Choose another name."));
        }
        if missing.len() > 1 && !parents {
            let first_missing = names[..=depth].join(&b'/');
            let message = format!("there is no directory /{}", text::escape(&first_missing));
            let advice = "Add --parents to make it too.";
            return Err(Error::new(ErrorKind::NotFound, message).advise(advice));
        }
        let top = directory_id(&existing)?;
        self.apply(&tree, |draft| {
            create_nested_directories(draft, top, missing)?;
            touch(draft, top)
        })?;
        self.note_overwritten(&tree, &Runs::default())?;
        self.make_safe_for_driver()
    }

    /// Removes a name, and the file with its last name. A directory must be empty unless
    /// `recursive`.
    pub fn remove(&mut self, path: &[u8], recursive: bool) -> Result<()> {
        let tree = self.tree_for_files()?;
        let live = tree.without_deleted();
        let (entry, whole_path) = live.resolve_without_links(path)?;
        let shown = text::escape(&whole_path);
        if whole_path == b"/" || entry.state != EntryState::Listed {
            let message = format!("{shown} is not an entry that can be removed");
            let advice = "Name a file or a directory in it, or `repair` the volume first.";
            return Err(Error::new(ErrorKind::Refused, message).advise(advice));
        }
        let directory = directory_id(&parent_of(&live, &entry, &whole_path)?)?;
        let reason = format!("remove {shown}");
        self.apply(&tree, |draft| {
            remove_entry(draft, directory, &entry.name, recursive, &reason)?;
            touch(draft, directory)
        })?;
        self.make_safe_for_driver()
    }
}

/// Reads `path` as `cp` reads its target. Returns the directory that a file goes into, and the name
/// that it gets there. That is `None` if `path` is itself a directory, where a file keeps its name.
pub(super) fn resolve_destination(tree: &Tree, path: &[u8]) -> Result<(NodeId, Option<Vec<u8>>)> {
    if let Ok((entry, _)) = tree.resolve_without_links(path)
        && entry.kind == NodeKind::Directory
    {
        return Ok((directory_id(&entry)?, None));
    }
    let last_slash = path.iter().rposition(|&byte| byte == b'/');
    let (parent_path, name) = path.split_at(last_slash.map_or(0, |slash| slash + 1));
    let (parent, _) = tree.resolve_without_links(parent_path)?;
    Ok((directory_id(&parent)?, Some(name.to_vec())))
}

/// The directory that has `entry` in it. `whole_path` is what [`Tree::resolve`] gave with it.
pub(super) fn parent_of(tree: &Tree, entry: &TreeEntry, whole_path: &[u8]) -> Result<TreeEntry> {
    let (parent, _) =
        tree.resolve_without_links(&whole_path[..whole_path.len() - entry.name.len()])?;
    Ok(parent)
}

/// The error for a name that is in use. The caller adds the advice.
pub(super) fn name_taken(name: &[u8]) -> Error {
    let message = format!("\"{}\" is there already", text::escape(name));
    Error::new(ErrorKind::Refused, message)
}

/// Fails unless the entry is a directory in use.
fn directory_id(entry: &TreeEntry) -> Result<NodeId> {
    match entry.handle {
        Handle::Node(id) if entry.can_be_entered() => Ok(id),
        _ => {
            let message = format!("\"{}\" is not a directory", text::escape(&entry.name));
            let advice = "`inodium ls` shows what is there.";
            Err(Error::new(ErrorKind::NotFound, message).advise(advice))
        }
    }
}

/// How many of a path's `names` exist, and the entry that those lead to.
fn deepest_existing(tree: &Tree, names: &[&[u8]]) -> Result<(usize, TreeEntry)> {
    for depth in (0..=names.len()).rev() {
        if let Ok((entry, _)) = tree.resolve_without_links(&names[..depth].join(&b'/')) {
            return Ok((depth, entry));
        }
    }
    Err(Error::new(ErrorKind::NotFound, "the volume has no root"))
}

/// Plans a directory for each name: the first in `parent`, and each other in the one before.
fn create_nested_directories(draft: &mut Draft, mut parent: NodeId, names: &[&[u8]]) -> Result<()> {
    if !draft.format_has_directories() {
        let message = "this format has no directories";
        return Err(Error::new(ErrorKind::Unsupported, message).advise("Put files in / instead."));
    }
    for name in names {
        let reason = format!("make the directory {}", text::escape(name));
        draft.check_name(name)?;
        let id = draft.create_directory(None, &reason)?;
        draft.link(parent, name, id, &reason)?;
        parent = id;
    }
    Ok(())
}

/// Removes the file that has the name which `import` needs, or refuses unless `overwrite`.
fn make_way_for(draft: &mut Draft, import: &Import, overwrite: bool) -> Result<()> {
    let name = &import.name;
    let shown = text::escape(name);
    if !draft.has_name(import.directory, name, &format!("add {shown}"))? {
        return Ok(());
    }
    if !overwrite {
        let advice = "Add --overwrite to replace it, or choose another name.";
        return Err(name_taken(name).advise(advice));
    }
    let reason = format!("replace {shown}");
    let stored = draft.stored_name(import.directory, name, &reason)?;
    remove_entry(draft, import.directory, &stored, false, &reason)
}

/// Sets the modification time of a directory whose entries the draft has changed.
fn touch(draft: &mut Draft, directory: NodeId) -> Result<()> {
    // The directory has a plan already, which keeps its reason.
    draft.plan(directory, "")?.node.times.modified = Some(Time::now());
    Ok(())
}

/// Removes one entry, and deletes every node that has no name left without it.
///
/// A deleted directory keeps its entries on disk, so that it can be undeleted whole.
fn remove_entry(
    draft: &mut Draft,
    directory: NodeId,
    name: &[u8],
    recursive: bool,
    reason: &str,
) -> Result<()> {
    // A damaged directory may have the name twice. Only the first goes.
    let mut is_found = false;
    let is_first_match = |child: &mut Child| {
        let is_first = !is_found && child.name == name;
        is_found |= is_first;
        is_first
    };
    let removed = draft.unlink(directory, is_first_match, reason)?;

    let mut waiting: Vec<NodeId> = removed.iter().map(|child| child.node).collect();
    while let Some(id) = waiting.pop() {
        if draft.name_count(id) > 0 {
            // It lives on under another name, and needs a plan to get its new link count.
            draft.plan(id, reason)?;
            continue;
        }
        for edge in listed_edges(draft.survey, id) {
            if !recursive {
                let message = format!("\"{}\" is a directory with files in it", text::escape(name));
                let advice = "`rm -r` removes it with all that it holds.";
                return Err(Error::new(ErrorKind::Refused, message).advise(advice));
            }
            draft.forget_name(edge.child);
            waiting.push(edge.child);
        }
        draft.delete(id, reason)?;
    }
    Ok(())
}
