//! `put`, `mkdir` and `rm`.

use super::Workbench;
use super::draft::Draft;
use super::import::{Importer, contents_of};
use crate::analysis::{EntryState, Handle, Tree, TreeEntry};
use crate::base::{Error, ErrorKind, Result, Runs, Time, text};
use crate::model::{Fix, NodeId, NodeKind};
use std::path::Path;

#[derive(Clone, Copy, Debug, Default)]
pub struct PutOptions {
    /// Whether a file that is there already is replaced.
    pub overwrite: bool,
    pub owner: Option<(u32, u32)>,
}

impl Workbench<'_> {
    /// Copies a host file or folder to `path`, or into it if that is a directory.
    pub fn put(&mut self, source: &Path, path: &[u8], options: PutOptions) -> Result<()> {
        let tree = self.sound_tree()?;
        let live = tree.without_deleted();
        let into = live
            .resolve(path)
            .ok()
            .filter(|(row, _)| row.kind == NodeKind::Directory);
        let (directory, name) = match (into, source.file_name()) {
            (Some((row, _)), name) => (
                directory_id(&row)?,
                name.map(|name| name.as_encoded_bytes().to_vec()),
            ),
            (None, _) => split(&live, path).map(|(directory, name)| (directory, Some(name)))?,
        };
        // A source such as `.` has no name of its own, and stands for what it holds.
        let sources = name.map_or_else(
            || contents_of(source, directory),
            |name| Ok(vec![(source.into(), directory, name)]),
        )?;
        self.apply(&tree, |draft| {
            for (_, _, name) in &sources {
                let reason = format!("replace {}", text::escape(name));
                if draft.has_name(directory, name, &format!("add {}", text::escape(name)))? {
                    refuse_unless(
                        options.overwrite,
                        name,
                        "Add --overwrite to replace it, or choose another name.",
                    )?;
                    remove(draft, directory, name, false, &reason)?;
                }
            }
            Importer::new(draft, options.owner)?.import(sources)?;
            touch(draft, directory)
        })?;
        self.note_overwritten(&tree, &Runs::default())?;
        self.make_safe_for_driver()
    }

    /// Makes a directory, and with `parents` those above it too.
    pub fn make_directory(&mut self, path: &[u8], parents: bool) -> Result<()> {
        let tree = self.sound_tree()?;
        let live = tree.without_deleted();
        let names: Vec<&[u8]> = path
            .split(|&byte| byte == b'/')
            .filter(|name| !matches!(*name, b"" | b"."))
            .collect();
        let existing = (0..=names.len())
            .rev()
            .find_map(|count| Some((count, live.resolve(&names[..count].join(&b'/')).ok()?.0)));
        let (count, row) =
            existing.ok_or_else(|| Error::new(ErrorKind::NotFound, "the volume has no root"))?;
        if count == names.len() {
            return refuse_unless(
                parents && row.kind == NodeKind::Directory,
                path,
                "Choose another name.",
            );
        }
        if count + 1 < names.len() && !parents {
            let message = format!(
                "there is no directory /{}",
                text::escape(&names[..=count].join(&b'/'))
            );
            return Err(
                Error::new(ErrorKind::NotFound, message).advise("Add --parents to make it too.")
            );
        }
        let top = directory_id(&row)?;
        self.apply(&tree, |draft| {
            if !draft.rules.kinds.contains(&NodeKind::Directory) {
                return Err(
                    Error::new(ErrorKind::Unsupported, "this format has no directories")
                        .advise("Put files in / instead."),
                );
            }
            names[count..].iter().try_fold(top, |parent, name| {
                let reason = format!("make the directory {}", text::escape(name));
                draft.check_name(name)?;
                let id = draft.create_directory(None, &reason)?;
                draft.link(parent, name, id, &reason).map(|()| id)
            })?;
            touch(draft, top)
        })?;
        self.note_overwritten(&tree, &Runs::default())?;
        self.make_safe_for_driver()
    }

    /// Removes a name, and the file with its last name. A directory must be empty unless `recursive`.
    pub fn remove(&mut self, path: &[u8], recursive: bool) -> Result<()> {
        let tree = self.sound_tree()?;
        let live = tree.without_deleted();
        let (row, whole_path) = live.resolve(path)?;
        if whole_path == b"/" || row.state != EntryState::Listed {
            let message = format!(
                "{} is not an entry that can be removed",
                text::escape(&whole_path)
            );
            return Err(Error::new(ErrorKind::Refused, message)
                .advise("Name a file or a directory in it, or `repair` the volume first."));
        }
        let directory = directory_id(
            &live
                .resolve(&whole_path[..whole_path.len() - row.name.len()])?
                .0,
        )?;
        self.apply(&tree, |draft| {
            remove(
                draft,
                directory,
                &row.name,
                recursive,
                &format!("remove {}", text::escape(&whole_path)),
            )?;
            touch(draft, directory)
        })?;
        self.make_safe_for_driver()
    }

    /// The tree, unless the volume as a whole needs repair before its files can be changed safely.
    pub(super) fn sound_tree(&mut self) -> Result<Tree> {
        let tree = self.tree()?;
        let kinds = tree
            .survey()
            .into_iter()
            .flat_map(|survey| survey.report.counts());
        let grave = kinds.into_iter().find(|(problem, _)| {
            matches!(problem.fix(), Some(Fix::Header | Fix::Index | Fix::Root))
        });
        match grave {
            Some((problem, _)) => Err(Error::new(
                ErrorKind::Refused,
                format!("the volume is damaged ({})", problem.code()),
            )
            .advise("Run `inodium repair` first.")),
            None => Ok(tree),
        }
    }
}

/// The directory that `path` would be in, and its last name.
pub(super) fn split(tree: &Tree, path: &[u8]) -> Result<(NodeId, Vec<u8>)> {
    let name_start = path
        .iter()
        .rposition(|&byte| byte == b'/')
        .map_or(0, |slash| slash + 1);
    Ok((
        directory_id(&tree.resolve(&path[..name_start])?.0)?,
        path[name_start..].to_vec(),
    ))
}

pub(super) fn directory_id(row: &TreeEntry) -> Result<NodeId> {
    match row.handle {
        Handle::Node(id) if row.can_be_entered() => Ok(id),
        _ => Err(Error::new(
            ErrorKind::NotFound,
            format!("\"{}\" is not a directory", text::escape(&row.name)),
        )
        .advise("`inodium ls` shows what is there.")),
    }
}

pub(super) fn refuse_unless(is_allowed: bool, name: &[u8], advice: &str) -> Result<()> {
    let taken = || {
        Error::new(
            ErrorKind::Refused,
            format!("\"{}\" is there already", text::escape(name)),
        )
        .advise(advice)
    };
    if is_allowed { Ok(()) } else { Err(taken()) }
}

fn touch(draft: &mut Draft, directory: NodeId) -> Result<()> {
    draft.plan(directory, "")?.node.times.modified = Some(Time::now());
    Ok(())
}

fn remove(
    draft: &mut Draft,
    directory: NodeId,
    name: &[u8],
    recursive: bool,
    reason: &str,
) -> Result<()> {
    let mut is_first = true;
    let removed = draft.unlink(
        directory,
        |child| child.name == name && std::mem::take(&mut is_first),
        reason,
    )?;
    let graph = &draft.survey.graph;
    let mut waiting: Vec<NodeId> = removed.iter().map(|child| child.node).collect();
    // A removed directory keeps its entries, so that it can be undeleted whole.
    while let Some(id) = waiting.pop() {
        if draft.name_count(id) > 0 {
            draft.plan(id, reason)?;
            continue;
        }
        for edge in graph
            .edges_of(id)
            .filter(|edge| edge.kind == EntryState::Listed)
        {
            if !recursive {
                let message = format!("\"{}\" is a directory with files in it", text::escape(name));
                return Err(Error::new(ErrorKind::Refused, message)
                    .advise("`rm -r` removes it with all that it holds."));
            }
            draft.forget_name(edge.child);
            waiting.push(edge.child);
        }
        draft.delete(id, reason)?;
    }
    Ok(())
}
