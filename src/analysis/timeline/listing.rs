//! The names in a tree, kept small: each has only its own name and its directory, not its path.

use crate::analysis::{
    EntryState, Filter, Handle, Period, Reachability, Step, Tree, TreeEntry, push_name,
};
use crate::base::{Error, ErrorKind, Progress, Result, text};
use std::ops::Range;

/// The most lines that a timeline can be about, since a sort key has 28 bits for their number.
pub const MOST_SUBJECTS: usize = 1 << 28;

/// The first step of a timeline: all that needs the survey.
pub struct Listing {
    /// The root, and then the rest as a walk meets them.
    pub(super) rows: Vec<Row>,
    /// The names of all rows, end to end.
    names: Vec<u8>,
    /// How many directories lie past the limit on nesting. What is in them is left out.
    pub(super) too_deep: u64,
    /// The filter without its period, which is tested on each moment and not on whole files.
    pub(super) filter: Filter,
    pub(super) period: Period,
}

/// One name of a file, or one named stream.
pub(super) struct Row {
    pub handle: Handle,
    pub state: Reachability,
    /// False for a directory that is here only for the paths of what is in it.
    pub is_chosen: bool,
    /// The index of the row that is its directory.
    directory: u32,
    /// Where its name is among the names. Only the root's is empty.
    name: Range<u32>,
}

impl Listing {
    /// `tree` needs a survey. Deleted files are included if it has them. The timeline will have
    /// the moments in the period of `filter`, of the files that meet its other conditions.
    pub fn of(tree: &Tree, filter: &Filter, progress: &Progress) -> Result<Self> {
        let tree = &tree.listing_streams(true);
        let root = tree.root()?;
        let nodes = tree.survey().map_or(0, |survey| survey.graph.nodes().len());
        let mut filter = filter.clone();
        let period = std::mem::take(&mut filter.period);
        let (root_row, _) = tree.resolve(b"/")?;
        let is_chosen = filter.matches(tree, &root_row, b"/");
        let mut listing = Self {
            rows: Vec::with_capacity(nodes + 1),
            names: Vec::new(),
            too_deep: 0,
            filter,
            period,
        };
        listing.rows.push(Row {
            handle: root,
            state: state_of(tree, root),
            is_chosen,
            directory: 0,
            name: 0..0,
        });
        progress.begin("listing files", 0);
        // The rows that the walk is in. A directory is entered right after its own row.
        let mut directories = Vec::new();
        tree.walk(tree.list(root), b"/", |step| {
            match step {
                Step::Enter(_) => directories.push(listing.rows.len() as u32 - 1),
                Step::Row(visit) => {
                    listing.add(
                        tree,
                        visit.row,
                        visit.path,
                        directories[directories.len() - 1],
                    )?;
                    listing.too_deep += u64::from(visit.is_too_deep);
                }
                Step::Leave => {
                    directories.pop();
                }
            }
            progress.advance(0)
        })?;
        Ok(listing)
    }

    fn add(&mut self, tree: &Tree, entry: &TreeEntry, path: &[u8], directory: u32) -> Result<()> {
        let is_chosen = self.filter.matches(tree, entry, path);
        if entry.state == EntryState::Dangling || !(is_chosen || entry.can_be_entered()) {
            return Ok(());
        }
        let start = self.names.len() as u32;
        self.names.extend_from_slice(&entry.name);
        let end = u32::try_from(self.names.len()).map_err(|_| too_many())?;
        self.rows.push(Row {
            handle: entry.handle,
            state: state_of(tree, entry.handle),
            is_chosen,
            directory,
            name: start..end,
        });
        Ok(())
    }

    pub(super) fn name_of(&self, row: &Row) -> &[u8] {
        &self.names[row.name.start as usize..row.name.end as usize]
    }

    /// Replaces what `path` holds with the path of the row at `index`. Paths are put together on
    /// demand, since all of them may be far larger than the volume.
    pub(super) fn path_into(&self, index: usize, path: &mut Vec<u8>) {
        let row = &self.rows[index];
        if row.name.is_empty() {
            path.clear();
            path.push(b'/');
            return;
        }
        // The walk's limit on nesting bounds this recursion.
        self.path_into(row.directory as usize, path);
        push_name(path, self.name_of(row));
    }
}

fn state_of(tree: &Tree, handle: Handle) -> Reachability {
    match handle.file() {
        Handle::Node(id) => tree.reachability(id).unwrap_or(Reachability::Placeholder),
        _ => Reachability::Deleted,
    }
}

pub(super) fn too_many() -> Error {
    let files = text::counted(MOST_SUBJECTS as u64, "file");
    let message =
        format!("the timeline is past its limit of {files} and events, or 4 GiB of names");
    Error::new(ErrorKind::Limit, message).advise("`ls -R --json` gives the times of any folder.")
}
