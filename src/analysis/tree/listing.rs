//! Lists a directory.
//!
//! With a survey the rows come from its graph, which has the orphans too. Without one they are read
//! from the volume. Deleted files are added to either, if the tree has them.

use super::{EntryState, Handle, Tree};
use crate::analysis::survey::RepeatBudget;
use crate::analysis::{LOST_AND_FOUND, LOST_AND_FOUND_NAME, Survey, numbered_name};
use crate::base::Span;
use crate::model::{
    Content, EntryRole, NodeId, NodeKind, NodeState, Problem, Report, StoredEntry, Volume,
};

/// A row of a directory's listing. Unlike a [`StoredEntry`], it need not be on disk.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TreeEntry {
    pub name: Vec<u8>,
    pub handle: Handle,
    pub kind: NodeKind,
    pub state: EntryState,
    /// The bytes of the directory entry. Empty if there is none.
    pub span: Span,
}

impl TreeEntry {
    /// A row that stands for no entry on disk.
    pub(super) fn unstored(
        name: Vec<u8>,
        handle: Handle,
        kind: NodeKind,
        state: EntryState,
    ) -> Self {
        Self {
            name,
            handle,
            kind,
            state,
            span: Span::default(),
        }
    }

    /// Whether it is a directory that a walk goes into.
    pub fn can_be_entered(&self) -> bool {
        use EntryState::{Deleted, Listed, Salvaged};
        self.kind == NodeKind::Directory && matches!(self.state, Listed | Salvaged | Deleted)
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
            (Handle::Node(id), None) => stored_rows(self.volume(), id, report),
            _ => Vec::new(),
        };
        self.add_deleted_rows(directory, &mut rows);
        for row in rows.iter_mut().filter(|row| row.name.is_empty()) {
            if let Handle::Node(id) = row.handle {
                row.name = numbered_name(id);
            }
        }
        rows.sort_by(|one, other| one.name.cmp(&other.name).then(one.state.cmp(&other.state)));
        if self.lists_streams {
            return self.with_stream_rows(directory, rows);
        }
        rows
    }

    /// Deleted files whose directory is unknown are listed in `lost+found`, which is made up if
    /// need be.
    fn add_deleted_rows(&self, directory: Handle, rows: &mut Vec<TreeEntry>) {
        let Some(deleted) = self.deleted() else {
            return;
        };
        let unplaced = deleted.in_directory(None);
        let is_root = self.root().is_ok_and(|root| root == directory);
        let is_lost_and_found =
            |row: &TreeEntry| row.name == LOST_AND_FOUND_NAME && row.can_be_entered();
        if is_root && !unplaced.is_empty() && !rows.iter().any(is_lost_and_found) {
            rows.push(TreeEntry::unstored(
                LOST_AND_FOUND_NAME.to_vec(),
                Handle::Node(LOST_AND_FOUND),
                NodeKind::Directory,
                EntryState::Salvaged,
            ));
        }

        let row_for = |&index: &usize| {
            let item = &deleted.items()[index];
            let handle = Handle::Deleted(index);
            TreeEntry::unstored(
                item.name.clone(),
                handle,
                item.node.kind,
                EntryState::Deleted,
            )
        };
        rows.extend(deleted.in_directory(Some(directory)).iter().map(row_for));
        if self.is_lost_and_found(directory) {
            rows.extend(unplaced.iter().map(row_for));
        }
    }

    /// Whether this is `/lost+found`, be it the volume's own or a made-up one.
    fn is_lost_and_found(&self, directory: Handle) -> bool {
        match (directory, self.survey()) {
            (Handle::Node(LOST_AND_FOUND), _) => true,
            (Handle::Node(id), Some(survey)) => survey.graph.path_edge(id).is_some_and(|edge| {
                Some(edge.directory) == self.volume().summary().root
                    && survey.graph.name_of(edge) == LOST_AND_FOUND_NAME
            }),
            _ => false,
        }
    }
}

/// Reads a directory's entries from the volume.
fn stored_rows(volume: &dyn Volume, id: NodeId, report: &mut Report) -> Vec<TreeEntry> {
    let mut rows = Vec::new();
    let Some(directory) = volume.node(id).filter(|node| node.is_directory()) else {
        return rows;
    };
    let mut content = Content::default();
    volume.map(&directory, &mut content, report);
    if !RepeatBudget::default().allows(volume, &directory, &content) {
        let detail = "it holds the same blocks many times over, so its entries are not listed; \
                      `stat` and `cat` with --inode still read single files";
        report.about(id, Problem::PointersInvalid, directory.span, || {
            detail.into()
        });
        return rows;
    }
    volume.entries(&directory, &content, report, &mut |entry| {
        if entry.role == EntryRole::Child {
            rows.push(stored_row(volume, &entry));
        }
    });
    rows
}

/// The child's inode is read only if the entry does not state its type.
fn stored_row(volume: &dyn Volume, entry: &StoredEntry) -> TreeEntry {
    let kind = entry.kind.or_else(|| {
        let node = volume.node(entry.node)?;
        (node.state != NodeState::Blank).then_some(node.kind)
    });
    TreeEntry {
        name: entry.name.to_vec(),
        handle: Handle::Node(entry.node),
        kind: kind.unwrap_or_default(),
        state: match kind {
            Some(_) => EntryState::Listed,
            None => EntryState::Dangling,
        },
        span: entry.span,
    }
}

fn surveyed_rows(survey: &Survey, directory: NodeId) -> Vec<TreeEntry> {
    let graph = &survey.graph;
    let mut rows = Vec::new();
    for edge in graph.edges_of(directory) {
        // Salvage offered this place to an orphan that has found another.
        if edge.kind == EntryState::Repeated && edge.span().is_empty() {
            continue;
        }
        let mut row = TreeEntry {
            name: graph.name_of(edge).to_vec(),
            handle: Handle::Node(edge.child),
            kind: edge.stated_kind.unwrap_or_default(),
            state: EntryState::Dangling,
            span: edge.span(),
        };
        if edge.kind != EntryState::Dangling
            && let Some(facts) = graph.facts(edge.child)
        {
            row.kind = facts.kind;
            row.state = edge.kind;
        }
        rows.push(row);
    }
    rows
}
