//! The one filter by which every command, and the browser, chooses files.
//!
//! Conditions are tested from the cheapest to the dearest: the directory entry, the path, the
//! inode, the map of the file's blocks, and last its first bytes.

mod glob;
mod period;
#[cfg(test)]
mod tests;

pub use period::{Period, TimeKind};

use super::{ContentKind, ContentType, EntryState, Handle, Status, Step, Tree, TreeEntry};
use crate::base::{Error, ErrorKind, Progress, Result, text};
use crate::model::{Node, NodeKind, Remark};
use regex::{Regex, RegexBuilder};
use std::collections::BTreeSet;

/// Conditions on files. A file matches if it meets all that are set. Where one condition has
/// several values, as after two calls of [`Filter::add_name`], any of them will do.
///
/// ```
/// use inodium::{Filesystem, Filter};
///
/// let mut filter = Filter::default();
/// filter.add_name("*.LOG")?.add_type("text")?;
/// filter.min_size = Some(1024);
///
/// let filesystem = Filesystem::open("samples/ext4.img.gz")?;
/// let entries = filesystem.root()?.walk().flatten();
/// let found: Vec<_> = entries.filter(|entry| entry.matches(&filter)).collect();
/// assert_eq!(found[0].path(), b"/var/log/reactor.log");
/// # Ok::<(), inodium::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Filter {
    /// Whether capitals and small letters differ, in the patterns that are added from now on.
    pub is_case_sensitive: bool,
    /// The least size that the inode may state. A directory never matches a size.
    pub min_size: Option<u64>,
    /// The greatest size.
    pub max_size: Option<u64>,
    /// When something must have happened to the file.
    pub period: Period,
    /// The owner's user id.
    pub uid: Option<u32>,
    /// The owner's group id.
    pub gid: Option<u32>,
    /// The owner's Windows security identifier, such as `S-1-5-18`.
    pub sid: Option<String>,
    /// The statuses that will do, as far as they can be told without reading the file.
    pub statuses: Vec<Status>,
    /// Whether the file must be deleted or carved, or else must be in use.
    pub is_deleted: Option<bool>,
    /// The kinds of node that will do.
    pub kinds: Vec<NodeKind>,
    /// Whether the name's extension must be wrong for the content. See
    /// [`ContentType::is_mismatch`].
    pub needs_mismatch: bool,
    names: Vec<Regex>,
    paths: Vec<Regex>,
    regexes: Vec<Regex>,
    exclusions: Vec<Regex>,
    types: Vec<WantedType>,
}

#[derive(Clone, Copy, Debug)]
enum WantedType {
    Kind(ContentKind),
    Exact(ContentType),
}

impl WantedType {
    fn allows(self, found: ContentType) -> bool {
        match self {
            Self::Kind(kind) => found.kind() == kind,
            Self::Exact(exact) => found == exact,
        }
    }
}

impl Filter {
    /// Adds a glob for the whole name, with `*`, `?`, `[a-z]` and `{jpg,png}`.
    pub fn add_name(&mut self, glob: &str) -> Result<&mut Self> {
        self.names.push(self.compile(&glob::for_name(glob)?, glob)?);
        Ok(self)
    }

    /// Adds a glob for the path, or for a directory on it. Only `**` matches across slashes. Unless
    /// it starts with a slash, it may start at any depth.
    pub fn add_path(&mut self, glob: &str) -> Result<&mut Self> {
        self.paths.push(self.compile(&glob::for_path(glob)?, glob)?);
        Ok(self)
    }

    /// Leaves out what [`Filter::add_path`] would match.
    pub fn add_exclusion(&mut self, glob: &str) -> Result<&mut Self> {
        let exclusion = self.compile(&glob::for_path(glob)?, glob)?;
        self.exclusions.push(exclusion);
        Ok(self)
    }

    /// Adds a regular expression of the `regex` crate, to be found anywhere in the path.
    pub fn add_regex(&mut self, regex: &str) -> Result<&mut Self> {
        self.regexes.push(self.compile(regex, regex)?);
        Ok(self)
    }

    /// Adds a type of content: a [kind](ContentKind) such as `image`, or a [type](ContentType) by
    /// its name or an extension, such as `jpeg` or `jpg`.
    pub fn add_type(&mut self, word: &str) -> Result<&mut Self> {
        let mut kinds = ContentKind::ALL.into_iter();
        let kind = kinds.find(|kind| kind.word().eq_ignore_ascii_case(word));
        let wanted = kind
            .map(WantedType::Kind)
            .or_else(|| ContentType::named(word).map(WantedType::Exact));
        self.types.push(wanted.ok_or_else(|| unknown_type(word))?);
        Ok(self)
    }

    /// The types of content that will do. Empty if any will.
    pub fn content_types(&self) -> Vec<ContentType> {
        let is_wanted = |known: &ContentType| self.types.iter().any(|it| it.allows(*known));
        ContentType::all().filter(is_wanted).collect()
    }

    fn compile(&self, pattern: &str, typed: &str) -> Result<Regex> {
        let built = RegexBuilder::new(pattern)
            .case_insensitive(!self.is_case_sensitive)
            .dot_matches_new_line(true)
            .build();
        built.map_err(|cause| {
            // The crate draws the pattern over several lines, and gives the cause in the last.
            let cause = cause.to_string();
            let why = cause.lines().last().unwrap_or_default();
            let why = why.trim_start_matches("error: ");
            let typed = text::escape(typed.as_bytes());
            Error::new(
                ErrorKind::Invalid,
                format!("`{typed}` is no pattern: {why}"),
            )
        })
    }

    /// Whether it has no condition, so that every file matches.
    pub fn is_empty(&self) -> bool {
        !self.tests_path() && !self.tests_more_than_path()
    }

    fn tests_path(&self) -> bool {
        let patterns = [&self.names, &self.paths, &self.regexes, &self.exclusions];
        patterns.iter().any(|patterns| !patterns.is_empty())
    }

    /// Whether it has a condition that [`Filter::matches_path`] leaves out.
    pub(crate) fn tests_more_than_path(&self) -> bool {
        self.is_deleted.is_some() || !self.kinds.is_empty() || self.tests_node()
    }

    fn tests_node(&self) -> bool {
        let tests_owner = self.uid.is_some() || self.gid.is_some() || self.sid.is_some();
        tests_owner
            || self.tests_size()
            || !self.period.is_open()
            || !self.statuses.is_empty()
            || self.tests_content()
    }

    fn tests_size(&self) -> bool {
        self.min_size.is_some() || self.max_size.is_some()
    }

    fn tests_content(&self) -> bool {
        self.needs_mismatch || !self.types.is_empty()
    }

    /// Whether the file in `row`, which is at `path`, matches.
    pub(crate) fn matches(&self, tree: &Tree, row: &TreeEntry, path: &[u8]) -> bool {
        let is_deleted = row.handle.is_deleted();
        let entry_matches = self.is_deleted.is_none_or(|wanted| wanted == is_deleted)
            && allows(&self.kinds, |&kind| kind == row.kind)
            && self.matches_path_of(tree, row, path);
        if !entry_matches || !self.tests_node() {
            return entry_matches;
        }
        let is_there = row.state != EntryState::Dangling;
        match is_there.then(|| tree.node(row.handle)).flatten() {
            Some(node) => self.matches_node(tree, row, &node),
            // All that is known of it is that it has failed.
            None => {
                let without_statuses = Self {
                    statuses: Vec::new(),
                    ..self.clone()
                };
                self.statuses.contains(&Status::Failed) && !without_statuses.tests_node()
            }
        }
    }

    /// Every file and stream of a surveyed tree that matches under one of its names, carved files
    /// included. Directories and the format's own files are left out.
    pub(crate) fn matching_files(
        &self,
        tree: &Tree,
        progress: &Progress,
    ) -> Result<BTreeSet<Handle>> {
        let tree = &tree.listing_streams(true);
        let mut files = BTreeSet::new();
        let mut test = |row: &TreeEntry, path: &[u8]| {
            let is_file = row.kind.has_data() && row.state != EntryState::Dangling;
            if is_file && !tree.is_system_file(row.handle) && self.matches(tree, row, path) {
                files.insert(row.handle);
            }
            progress.advance(0)
        };
        if let Ok(root) = tree.root() {
            tree.walk(tree.list(root), b"/", |step| match step {
                Step::Row(visit) => test(visit.row, visit.path),
                Step::Enter(_) | Step::Leave => Ok(()),
            })?;
        }
        for (row, path) in tree.carved().filter_map(|handle| tree.row_of(handle)) {
            test(&row, &path)?;
        }
        Ok(files)
    }

    /// A named stream goes with its file, so it matches by that file's path too.
    fn matches_path_of(&self, tree: &Tree, row: &TreeEntry, path: &[u8]) -> bool {
        if !self.tests_path() {
            return true;
        }
        let Some(file_path) = tree.without_stream_name(row.handle, path) else {
            return self.matches_path(&row.name, path);
        };
        let file_name = tree
            .without_stream_name(row.handle, &row.name)
            .unwrap_or_default();
        self.matches_path(file_name, file_path)
            || (self.matches_path(&row.name, path) && !self.excludes(file_path))
    }

    /// Whether the patterns match. A byte that is not UTF-8 counts as one unknown character.
    pub(crate) fn matches_path(&self, name: &[u8], path: &[u8]) -> bool {
        let found_in = |patterns: &[Regex], bytes: &[u8]| {
            allows(patterns, |pattern| {
                pattern.is_match(&String::from_utf8_lossy(bytes))
            })
        };
        found_in(&self.names, name)
            && found_in(&self.paths, path)
            && found_in(&self.regexes, path)
            && !self.excludes(path)
    }

    /// Whether an exclusion matches this path, and so all that lies below it.
    pub(crate) fn excludes(&self, path: &[u8]) -> bool {
        let mut exclusions = self.exclusions.iter();
        exclusions.any(|pattern| pattern.is_match(&String::from_utf8_lossy(path)))
    }

    fn matches_node(&self, tree: &Tree, row: &TreeEntry, node: &Node) -> bool {
        let sizes = self.min_size.unwrap_or(0)..=self.max_size.unwrap_or(u64::MAX);
        let size_matches =
            !self.tests_size() || (!node.is_directory() && sizes.contains(&node.size));
        size_matches
            && self.period.admits(node.times)
            && self.matches_owner(tree, node)
            && self.matches_status(tree, row.handle, node)
            && self.matches_content(tree, row, node)
    }

    fn matches_owner(&self, tree: &Tree, node: &Node) -> bool {
        let (uid, gid) = node.owner.unzip();
        let has_sid = |sid: &str| {
            let mut remarks = tree.volume().records().remarks(node).into_iter();
            remarks.any(|remark| {
                let id = remark.text.split([' ', ',']).next().unwrap_or_default();
                remark.label == Remark::OWNER && id.eq_ignore_ascii_case(sid)
            })
        };
        (self.uid.is_none() || self.uid == uid)
            && (self.gid.is_none() || self.gid == gid)
            && self.sid.as_deref().is_none_or(has_sid)
    }

    fn matches_status(&self, tree: &Tree, handle: Handle, node: &Node) -> bool {
        self.statuses.is_empty() || self.statuses.contains(&tree.status(handle, node))
    }

    fn matches_content(&self, tree: &Tree, row: &TreeEntry, node: &Node) -> bool {
        if !self.tests_content() {
            return true;
        }
        let Some(found) = tree.examine_content(row.handle, node) else {
            return false;
        };
        let is_wanted = |wanted: &WantedType| found.is_some_and(|found| wanted.allows(found));
        allows(&self.types, is_wanted)
            && (!self.needs_mismatch || ContentType::is_mismatch(found, &row.name))
    }
}

/// Whether a condition with these values is met. One without values is not set.
fn allows<T>(values: &[T], is_met: impl Fn(&T) -> bool) -> bool {
    values.is_empty() || values.iter().any(is_met)
}

fn unknown_type(word: &str) -> Error {
    let mut advice = String::from(
        "--kind chooses among files, directories and links. The types of content are:",
    );
    for kind in ContentKind::ALL {
        let types = ContentType::all().filter(|known| known.kind() == kind);
        let names: Vec<_> = types.map(ContentType::name).collect();
        advice += &format!("\n  {}: {}", kind.word(), names.join(" "));
    }
    let message = format!("there is no type `{}`", text::escape(word.as_bytes()));
    Error::new(ErrorKind::Invalid, message).advise(advice)
}
