//! Finds a file by its path.
//!
//! A symbolic link in the middle of a path is followed as if the volume were mounted at `/`: an
//! absolute target starts at the volume's root, and `..` stops there. So no path leaves the volume.

use super::streams::{STREAM_SEPARATOR, with_stream_name};
use super::{EntryState, Handle, Tree, TreeEntry, push_name};
use crate::analysis::Status;
use crate::base::{Error, ErrorKind, Result, text};
use crate::model::{NodeKind, Report};
use std::collections::HashMap;

/// The most links that one path may go through. It is Linux's `MAXSYMLINKS`.
const MOST_LINKS: usize = 40;

/// Finds files by their paths. It lists each directory once, however many paths go through it.
pub struct Resolver {
    tree: Tree,
    follows_links: bool,
    listings: HashMap<Handle, Vec<TreeEntry>>,
}

/// A name that is still to be looked up.
struct PendingName {
    bytes: Vec<u8>,
    /// Whether a person gave it, so that it may hold escapes. A link's target holds none.
    is_typed: bool,
}

impl Resolver {
    pub fn new(tree: &Tree) -> Self {
        Self {
            tree: tree.listing_streams(false),
            follows_links: true,
            listings: HashMap::new(),
        }
    }

    /// See [`Tree::resolve_reporting`].
    pub fn resolve(&mut self, path: &[u8], report: &mut Report) -> Result<(TreeEntry, Vec<u8>)> {
        let root = TreeEntry::unstored(
            Vec::new(),
            self.tree.root()?,
            NodeKind::Directory,
            EntryState::Listed,
        );
        // The rows that lead from the root to where the path has got to.
        let mut trail: Vec<TreeEntry> = Vec::new();
        let mut pending: Vec<_> = names_from_last(path, true).collect();
        let mut links_followed = 0;
        while let Some(name) = pending.pop() {
            match name.bytes.as_slice() {
                b"" | b"." => continue,
                b".." => {
                    trail.pop();
                    continue;
                }
                _ => {}
            }
            let row = self.look_up(trail.last().unwrap_or(&root), &trail, &name, report)?;
            let is_followed =
                self.follows_links && row.kind == NodeKind::Symlink && !pending.is_empty();
            trail.push(row);
            if is_followed {
                links_followed += 1;
                let target = self.target_at_end_of(&trail, links_followed)?;
                trail.pop();
                if target.starts_with(b"/") {
                    trail.clear();
                }
                pending.extend(names_from_last(&target, false));
            }
        }
        let path = path_along(&trail);
        Ok((trail.pop().unwrap_or(root), path))
    }

    /// The target of the link that ends `trail`, if it may be followed. One that is in doubt is
    /// not, since a wrong target could give another file as the one that was asked for.
    fn target_at_end_of(&self, trail: &[TreeEntry], links_followed: usize) -> Result<Vec<u8>> {
        let refusal = |why: String| {
            let path = path_along(trail);
            let message = format!("the link {} is not followed: {why}", text::escape(&path));
            Error::new(ErrorKind::NotFound, message).advise("`inodium ls -l` shows its target.")
        };
        if links_followed > MOST_LINKS {
            let why = format!("the path goes through more than {MOST_LINKS} links, as in a loop");
            return Err(refusal(why));
        }
        let link = &trail[trail.len() - 1];
        let node = self.tree.node(link.handle);
        let Some(node) = node.filter(|_| link.state != EntryState::Dangling) else {
            return Err(refusal("its inode is gone".into()));
        };
        let content = self.tree.content(link.handle, &node);
        let integrity = self.tree.integrity(link.handle, &node, &content);
        if integrity.status != Status::Complete {
            return Err(refusal(integrity.explanation()));
        }
        let target = self.tree.link_target(&content);
        match target.as_slice() {
            [] => Err(refusal("its target is empty".into())),
            // Only the machine that wrote it knew which volume had the letter.
            [drive, b':', b'/', ..] if drive.is_ascii_uppercase() => Err(refusal(format!(
                "it leads to {}, and that drive may be another volume",
                text::escape(&target)
            ))),
            _ => Ok(target),
        }
    }

    /// Finds one name in `directory`, to which `trail` leads.
    fn look_up(
        &mut self,
        directory: &TreeEntry,
        trail: &[TreeEntry],
        name: &PendingName,
        report: &mut Report,
    ) -> Result<TreeEntry> {
        let shown = || text::escape(&path_along(trail)).into_owned();
        if directory.kind != NodeKind::Directory {
            let message = format!("{} is not a directory", shown());
            let advice = match directory.kind {
                NodeKind::Symlink => "A change follows no link; `stat` shows its target.",
                _ => "End the path there.",
            };
            return Err(Error::new(ErrorKind::NotFound, message).advise(advice));
        }
        let tree = &self.tree;
        let rows = &*self
            .listings
            .entry(directory.handle)
            .or_insert_with(|| tree.list_reporting(directory.handle, report));
        let unescaped = if name.is_typed {
            text::unescape(&name.bytes)
        } else {
            name.bytes.clone()
        };
        let exact = |name: &[u8]| {
            let first = rows.partition_point(|row| row.name.as_slice() < name);
            (rows.get(first)?.name == name).then_some(first)
        };
        exact(&unescaped)
            .or_else(|| exact(&name.bytes))
            .or_else(|| tree.position_of_equivalent(rows, &unescaped))
            .map(|index| rows[index].clone())
            .or_else(|| tree.look_up_stream(directory, rows, &unescaped))
            .ok_or_else(|| {
                let missing = text::escape(&name.bytes);
                let mut message = format!("there is no \"{missing}\" in {}", shown());
                if !name.is_typed {
                    message += ", where a link leads; links are followed inside the volume only";
                }
                let advice = "`inodium ls` shows what is there, and `ls --deleted` what was.";
                Error::new(ErrorKind::NotFound, message).advise(advice)
            })
    }
}

impl Tree {
    /// Finds a file, and returns its row and its path without links, `.`, `..` or escapes.
    ///
    /// A link that ends the path is not followed, unless a slash comes after it.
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
        Resolver::new(self).resolve(path, report)
    }

    /// As [`Tree::resolve`], for adding or removing files. A link may have led to another volume
    /// on its own machine, so following it here could change files that were not meant.
    pub fn resolve_without_links(&self, path: &[u8]) -> Result<(TreeEntry, Vec<u8>)> {
        let mut resolver = Resolver {
            follows_links: false,
            ..Resolver::new(self)
        };
        resolver.resolve(path, &mut Report::muted())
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
}

fn names_from_last(path: &[u8], is_typed: bool) -> impl Iterator<Item = PendingName> {
    let names = path.rsplit(|&byte| byte == b'/');
    names.map(move |name| PendingName {
        bytes: name.to_vec(),
        is_typed,
    })
}

fn path_along(trail: &[TreeEntry]) -> Vec<u8> {
    let mut path = b"/".to_vec();
    for row in trail {
        push_name(&mut path, &row.name);
    }
    path
}
