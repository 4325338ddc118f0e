//! The entries of a directory, and finding a file by its path.

use super::repeats::Repeats;
use super::survey::{EntryState, LOST_AND_FOUND_NAME, numbered_name};
use super::{Handle, LOST_AND_FOUND, Survey, Tree, push_name};
use crate::base::{Error, ErrorKind, Result, Span, text};
use crate::model::{Content, EntryRole, NodeId, NodeKind, NodeState, Problem, Report};

/// A row of a directory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TreeEntry {
    pub name: Vec<u8>,
    pub handle: Handle,
    pub kind: NodeKind,
    pub state: EntryState,
    /// The directory entry. Empty if there is none.
    pub span: Span,
}

impl TreeEntry {
    /// Whether it is a directory that a walk goes into.
    pub fn can_be_entered(&self) -> bool {
        self.kind == NodeKind::Directory && self.state <= EntryState::Deleted
    }
}

impl Tree {
    /// A directory's rows, by name.
    pub fn list(&self, directory: Handle) -> Vec<TreeEntry> {
        self.list_reporting(directory, &mut Report::muted())
    }

    /// As [`Tree::list`]. Without a survey, damage that is met on the way goes into `report`.
    pub fn list_reporting(&self, directory: Handle, report: &mut Report) -> Vec<TreeEntry> {
        let mut rows = match (directory, self.survey()) {
            (Handle::Node(id), Some(survey)) => surveyed_rows(survey, id),
            (Handle::Node(id), None) => self.stored_rows(id, report),
            (Handle::Deleted(_), _) => Vec::new(),
        };
        self.add_deleted_rows(directory, &mut rows);
        for row in rows.iter_mut().filter(|row| row.name.is_empty()) {
            if let Handle::Node(id) = row.handle {
                row.name = numbered_name(id);
            }
        }
        rows.sort_by(|one, other| one.name.cmp(&other.name).then(one.state.cmp(&other.state)));
        rows
    }

    /// Finds a file. Links are not followed, since their targets speak of another machine's tree.
    ///
    /// Each name is first read as listings write it, with `\\` and `\xNN`, so that a name copied from a listing always
    /// gives its own file. Only if there is no such file is it taken letter for letter.
    pub fn resolve(&self, path: &[u8]) -> Result<(TreeEntry, Vec<u8>)> {
        self.resolve_reporting(path, &mut Report::muted())
    }

    /// As [`Tree::resolve`]. Without a survey, damage in the directories on the way goes into `report`.
    pub fn resolve_reporting(
        &self,
        path: &[u8],
        report: &mut Report,
    ) -> Result<(TreeEntry, Vec<u8>)> {
        let root = self.root()?;
        let kind = NodeKind::Directory;
        let mut trail = vec![TreeEntry {
            name: Vec::new(),
            handle: root,
            kind,
            state: EntryState::Listed,
            span: Span::default(),
        }];
        let path_of = |trail: &[TreeEntry]| {
            let mut path = b"/".to_vec();
            trail[1..]
                .iter()
                .for_each(|row| push_name(&mut path, &row.name));
            path
        };
        for name in path
            .split(|&byte| byte == b'/')
            .filter(|name| !matches!(*name, b"" | b"."))
        {
            if name == b".." {
                trail.truncate((trail.len() - 1).max(1));
                continue;
            }
            let here = &trail[trail.len() - 1];
            let shown = text::escape(&path_of(&trail)).into_owned();
            if here.kind != NodeKind::Directory {
                let advice = match here.kind {
                    NodeKind::Symlink => "Links are not followed; `stat` shows its target.",
                    _ => "End the path there.",
                };
                return Err(
                    Error::new(ErrorKind::NotFound, format!("{shown} is not a directory"))
                        .advise(advice),
                );
            }
            let mut rows = self.list_reporting(here.handle, report);
            let position_of = |name: &[u8]| rows.iter().position(|row| row.name == name);
            let found = position_of(&text::unescape(name)).or_else(|| position_of(name));
            trail.push(rows.swap_remove(found.ok_or_else(|| {
                Error::new(
                    ErrorKind::NotFound,
                    format!("there is no \"{}\" in {shown}", text::escape(name)),
                )
                .advise("`inodium ls` shows what is there, and `ls --deleted` what was.")
            })?));
        }
        let path = path_of(&trail);
        Ok((trail.swap_remove(trail.len() - 1), path))
    }

    /// The row and path of a file that was found by other means than its path.
    pub fn row_of(&self, handle: Handle) -> Option<(TreeEntry, Vec<u8>)> {
        let node = self.node(handle)?;
        let name = self.name_of(handle, &node);
        let path = self
            .path_of(handle)
            .unwrap_or_else(|| [b"/", LOST_AND_FOUND_NAME, b"/", &name].concat());
        let state = if matches!(handle, Handle::Deleted(_)) {
            EntryState::Deleted
        } else {
            EntryState::Listed
        };
        Some((
            TreeEntry {
                name,
                handle,
                kind: node.kind,
                state,
                span: Span::default(),
            },
            path,
        ))
    }

    /// The directories from the root down to the one that lists a file, each with its name. The root's is empty.
    /// `None` if the file has no place, or there is no survey to tell.
    pub fn folders_above(&self, mut handle: Handle) -> Option<Vec<(Handle, Vec<u8>)>> {
        let (root, mut folders) = (self.root().ok()?, Vec::new());
        let home_of_the_homeless = || {
            self.resolve(LOST_AND_FOUND_NAME)
                .ok()
                .map(|(row, _)| row.handle)
        };
        while handle != root && folders.len() <= super::walk::DEEPEST {
            handle = match (handle, self.recoverable(handle)) {
                (_, Some(item)) => item
                    .directory
                    .or_else(home_of_the_homeless)
                    .filter(|_| item.inode.is_some())?,
                (Handle::Node(LOST_AND_FOUND), _) => root,
                (Handle::Node(id), _) => {
                    Handle::Node(self.survey()?.graph.path_edge(id)?.directory)
                }
                _ => return None,
            };
            let name = if handle == Handle::Node(LOST_AND_FOUND) {
                LOST_AND_FOUND_NAME.to_vec()
            } else {
                self.name_of(handle, &self.node(handle)?)
            };
            folders.push((handle, name));
        }
        folders.truncate(folders.len().saturating_sub(1));
        (handle == root).then(|| {
            [(root, Vec::new())]
                .into_iter()
                .chain(folders.into_iter().rev())
                .collect()
        })
    }

    fn stored_rows(&self, id: NodeId, report: &mut Report) -> Vec<TreeEntry> {
        let (volume, mut content, mut rows) = (self.volume(), Content::default(), Vec::new());
        let Some(directory) = volume.node(id).filter(|node| node.is_directory()) else {
            return rows;
        };
        volume.map(&directory, &mut content, report);
        if !Repeats::default().allow(volume, &directory, &content) {
            let detail = || {
                "it holds the same blocks many times over, which is past the limit for a listing"
                    .into()
            };
            report.about(id, Problem::StructureInvalid, directory.span, detail);
            return rows;
        }
        volume.entries(&directory, &content, report, &mut |entry| {
            if entry.role != EntryRole::Child {
                return;
            }
            let of_node = || {
                volume
                    .node(entry.node)
                    .filter(|node| node.state != NodeState::Blank)
                    .map(|node| node.kind)
            };
            let kind = entry.kind.or_else(of_node);
            rows.push(TreeEntry {
                name: entry.name.to_vec(),
                handle: Handle::Node(entry.node),
                kind: kind.unwrap_or_default(),
                state: if kind.is_some() {
                    EntryState::Listed
                } else {
                    EntryState::Dangling
                },
                span: entry.span,
            });
        });
        rows
    }

    /// Deleted files whose directory is unknown are listed in `lost+found`, which is made up if need be.
    fn add_deleted_rows(&self, directory: Handle, rows: &mut Vec<TreeEntry>) {
        let Some(deleted) = self.deleted() else {
            return;
        };
        let is_lost_and_found =
            |row: &TreeEntry| row.name == LOST_AND_FOUND_NAME && row.can_be_entered();
        let homeless = deleted.in_directory(None);
        let is_root = self.root().is_ok_and(|root| root == directory);
        if is_root && !homeless.is_empty() && !rows.iter().any(is_lost_and_found) {
            let (name, handle) = (LOST_AND_FOUND_NAME.to_vec(), Handle::Node(LOST_AND_FOUND));
            rows.push(TreeEntry {
                name,
                handle,
                kind: NodeKind::Directory,
                state: EntryState::Salvaged,
                span: Span::default(),
            });
        }
        let takes_the_homeless = match (directory, self.survey()) {
            (Handle::Node(LOST_AND_FOUND), _) => true,
            (Handle::Node(id), Some(survey)) => survey.graph.path_edge(id).is_some_and(|edge| {
                Some(edge.directory) == self.volume().summary().root
                    && survey.graph.name_of(edge) == LOST_AND_FOUND_NAME
            }),
            _ => false,
        };
        let indices = deleted
            .in_directory(Some(directory))
            .iter()
            .chain(if takes_the_homeless { homeless } else { &[] });
        rows.extend(indices.map(|&index| {
            let item = &deleted.items()[index];
            let (name, handle) = (item.name.clone(), Handle::Deleted(index));
            TreeEntry {
                name,
                handle,
                kind: item.node.kind,
                state: EntryState::Deleted,
                span: Span::default(),
            }
        }));
    }
}

fn surveyed_rows(survey: &Survey, directory: NodeId) -> Vec<TreeEntry> {
    let graph = &survey.graph;
    let rows = graph
        .edges_of(directory)
        .filter(|edge| !(edge.kind == EntryState::Repeated && edge.span().is_empty()));
    let rows = rows.map(|edge| {
        let (state, kind) = match graph
            .facts(edge.child)
            .filter(|_| edge.kind != EntryState::Dangling)
        {
            Some(facts) => (edge.kind, facts.kind),
            None => (EntryState::Dangling, edge.stated_kind.unwrap_or_default()),
        };
        TreeEntry {
            name: graph.name_of(edge).to_vec(),
            handle: Handle::Node(edge.child),
            kind,
            state,
            span: edge.span(),
        }
    });
    rows.collect()
}
