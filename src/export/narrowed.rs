//! Selections that are a part of a larger walk: several paths, and the matches of a filter.

use super::Selection;
use super::names::NameRules;
use super::selection::{Item, Visit, Visitor, walk};
use crate::analysis::{Filter, Tree, TreeEntry};
use crate::base::Result;
use std::collections::{HashMap, HashSet};

/// Paths in a volume, as [`Tree::resolve`] gives them. A path stands for every entry that has it,
/// since a deleted file may share one with a file in use.
#[derive(Default)]
pub struct Paths {
    /// Each path, and whether deleted files at it or below it go out.
    chosen: HashMap<Vec<u8>, bool>,
    /// The directories above those.
    above: HashSet<Vec<u8>>,
    /// Whether one of them is a named stream.
    has_stream: bool,
}

impl Paths {
    /// A deleted entry brings what is deleted in it, even without `with_deleted`.
    pub fn add(&mut self, entry: &TreeEntry, path: &[u8], with_deleted: bool) {
        *self.chosen.entry(path.to_vec()).or_default() |= with_deleted || entry.handle.is_deleted();
        self.has_stream |= entry.handle.stream().is_some();
        for directory in upwards_from(path).skip(1) {
            if !self.above.insert(directory.to_vec()) {
                break;
            }
        }
    }

    pub(super) fn has_root(&self) -> bool {
        self.chosen.contains_key(b"/".as_slice())
    }

    pub(super) fn for_each(&self, tree: &Tree, rules: NameRules, visit: Visitor) -> Result<()> {
        let covers = |entry: &TreeEntry, path: &[u8]| self.covers(tree, entry, path);
        let keeps = |entry: &TreeEntry, path: &[u8]| {
            covers(entry, path) || (entry.can_be_entered() && self.above.contains(path))
        };
        let mut sieve = Sieve::new(visit);
        let listing = tree.listing_streams(tree.lists_streams() || self.has_stream);
        let top = listing.list(tree.root()?);
        walk(&listing, top, b"/", keeps, rules, &mut |step| {
            sieve.pass(step, |item| {
                let is_covered = |entry| covers(entry, &item.path);
                item.obstacle.is_some() || item.entry.as_ref().is_some_and(is_covered)
            })
        })
    }

    fn covers(&self, tree: &Tree, entry: &TreeEntry, path: &[u8]) -> bool {
        let is_chosen = |path: &[u8]| {
            let with_deleted = self.chosen.get(path);
            with_deleted.is_some_and(|&with_deleted| with_deleted || !entry.handle.is_deleted())
        };
        if is_chosen(path) {
            return true;
        }
        // The format's own files go out only if they are named, and so do streams that are not
        // asked for.
        let is_system_file = tree.is_system_file(entry.handle);
        let is_reached = |start: &[u8]| is_chosen(start) && !(is_system_file && start == b"/");
        match tree.without_stream_name(entry.handle, path) {
            Some(file) => tree.lists_streams() && upwards_from(file).any(is_reached),
            None => upwards_from(path).skip(1).any(is_reached),
        }
    }
}

/// A path, and then each directory above it up to `/`.
fn upwards_from(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    let slashes = memchr::memrchr_iter(b'/', path);
    std::iter::once(path).chain(slashes.map(|slash| &path[..slash.max(1)]))
}

/// Visits what matches `filter` in `whole`, and any directory whose damage may hide a match.
pub fn for_each_match(
    tree: &Tree,
    whole: &Selection,
    filter: &Filter,
    rules: NameRules,
    visit: Visitor,
) -> Result<()> {
    let mut sieve = Sieve::new(visit);
    whole.for_each(tree, rules, &mut |step| {
        sieve.pass(step, |item| {
            let matches = |entry| filter.matches(tree, entry, &item.path);
            item.entry.as_ref().is_some_and(matches)
                || (item.may_hide_files(tree) && !filter.excludes(&item.path))
        })
    })
}

/// Passes on the wanted steps of a walk. A folder that is not wanted itself is held back until
/// something in it is, so that no empty ones go out.
struct Sieve<'a> {
    visit: Visitor<'a>,
    /// The innermost of the folders that the walk is in, which the visitor has not been told of.
    held_back: Vec<Item>,
}

impl<'a> Sieve<'a> {
    fn new(visit: Visitor<'a>) -> Self {
        Self {
            visit,
            held_back: Vec::new(),
        }
    }

    fn pass(&mut self, step: Visit, is_wanted: impl Fn(&Item) -> bool) -> Result<()> {
        match step {
            Visit::Enter(item) if !is_wanted(&item) => self.held_back.push(item),
            Visit::Leaf(item) if !is_wanted(&item) => {}
            Visit::Leave if self.held_back.pop().is_some() => {}
            step => {
                for folder in self.held_back.drain(..) {
                    (self.visit)(Visit::Enter(folder))?;
                }
                (self.visit)(step)?;
            }
        }
        Ok(())
    }
}
