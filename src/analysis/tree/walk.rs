//! Visits a subtree depth first, each directory by name.
//!
//! The walk keeps its own stack, so no image can overflow the thread's. It also has limits on depth
//! and on the length of a path, and tells its caller of each directory that these leave out.

use super::{Handle, Tree, TreeEntry, push_name};

/// How deep a walk goes below its start. Each level may hold a file descriptor of the caller's.
pub const DEEPEST: usize = 500;
/// The longest path that a walk goes below.
pub const LONGEST_PATH: usize = 16 << 10;

/// What [`Tree::walk`] tells its caller. Each `Enter` is matched by a `Leave`.
pub enum Step<'a> {
    /// A directory is entered, and these are its rows.
    Enter(&'a [TreeEntry]),
    /// The next row. If it can be entered and is not too deep, that comes next.
    Row(Visit<'a>),
    /// The rows of the directory that was entered last are done.
    Leave,
}

/// A row, with where the walk met it.
pub struct Visit<'a> {
    pub row: &'a TreeEntry,
    /// Its place among its directory's rows.
    pub index: usize,
    pub path: &'a [u8],
    /// A directory that the walk leaves out, because it is past the limit on nesting.
    pub is_too_deep: bool,
}

impl Visit<'_> {
    /// See [`depth_advice`].
    pub fn depth_advice(&self) -> String {
        depth_advice(self.row.handle)
    }
}

/// Whether a walk leaves out the directory at `path`, which lies `depth` levels below its start.
pub fn is_too_deep(depth: usize, path: &[u8]) -> bool {
    depth > DEEPEST || path.len() > LONGEST_PATH
}

/// Says why a directory is left out of a walk, and what to do about it.
pub fn depth_advice(directory: Handle) -> String {
    let inode = match directory {
        Handle::Node(id) => format!("; start from it with --inode {id}"),
        _ => String::new(),
    };
    format!("nested past the limit of {DEEPEST} folders or {LONGEST_PATH} bytes of path{inode}")
}

/// A directory that a walk has entered and not yet left.
struct Level {
    rows: Vec<TreeEntry>,
    /// The index of the row to visit next.
    next: usize,
    /// The length of the directory's own path.
    path_len: usize,
}

impl Tree {
    /// Visits `rows`, which are in the directory at `path`, and everything under them. The tree
    /// needs a survey, which gives each directory one place and so makes the walk finite.
    pub fn walk<E>(
        &self,
        rows: Vec<TreeEntry>,
        path: &[u8],
        step: impl FnMut(Step) -> Result<(), E>,
    ) -> Result<(), E> {
        self.walk_where(rows, path, |_, _| true, step)
    }

    /// As [`Tree::walk`], without the rows that `keeps` turns away and all that is under them. It
    /// takes a row and its path.
    pub fn walk_where<E>(
        &self,
        rows: Vec<TreeEntry>,
        path: &[u8],
        keeps: impl Fn(&TreeEntry, &[u8]) -> bool,
        mut step: impl FnMut(Step) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut path = path.to_vec();
        step(Step::Enter(&rows))?;
        let mut levels = vec![Level {
            rows,
            next: 0,
            path_len: path.len(),
        }];
        loop {
            let depth = levels.len();
            let Some(level) = levels.last_mut() else {
                return Ok(());
            };
            let Some(row) = level.rows.get(level.next) else {
                levels.pop();
                step(Step::Leave)?;
                continue;
            };
            path.truncate(level.path_len);
            push_name(&mut path, &row.name);
            if !keeps(row, &path) {
                level.next += 1;
                continue;
            }
            let is_too_deep = row.can_be_entered() && is_too_deep(depth, &path);
            step(Step::Row(Visit {
                row,
                index: level.next,
                path: &path,
                is_too_deep,
            }))?;
            level.next += 1;
            if row.can_be_entered() && !is_too_deep {
                let below = self.list(row.handle);
                step(Step::Enter(&below))?;
                levels.push(Level {
                    rows: below,
                    next: 0,
                    path_len: path.len(),
                });
            }
        }
    }
}
