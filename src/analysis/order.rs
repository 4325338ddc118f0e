//! The orders in which files are listed, for the command line and the browser alike.

use super::{EntryState, Status, Tree, TreeEntry};
use crate::base::Time;
use rayon::prelude::*;
use std::cmp::Reverse;

/// What a list of files is sorted by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SortKey {
    /// The bytes of the name or the path, as listings are by default.
    #[default]
    Name,
    /// The largest first.
    Size,
    /// The last modified first. Files without that time come last.
    Time,
    /// The least whole first.
    Status,
}

/// A key, and whether its order is turned round.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SortOrder {
    /// What decides. Files that it does not tell apart go by name.
    pub key: SortKey,
    /// Whether the whole list is turned round.
    pub is_reversed: bool,
}

/// A file's value for one key. Lower ranks come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    ByNameAlone,
    Size(Reverse<Option<u64>>),
    Time(Reverse<Option<Time>>),
    Status(Reverse<Status>),
}

impl SortKey {
    pub(crate) const ALL: [Self; 4] = [Self::Name, Self::Size, Self::Time, Self::Status];

    /// The word that `--sort` takes.
    pub fn word(self) -> &'static str {
        match self {
            Self::Name => "name",
            Self::Size => "size",
            Self::Time => "time",
            Self::Status => "status",
        }
    }

    fn rank(self, tree: &Tree, row: &TreeEntry) -> Rank {
        let node = || {
            let is_there = row.state != EntryState::Dangling;
            is_there.then(|| tree.node(row.handle)).flatten()
        };
        match self {
            Self::Name => Rank::ByNameAlone,
            Self::Size => Rank::Size(Reverse(node().map(|node| node.size))),
            Self::Time => Rank::Time(Reverse(node().and_then(|node| node.times.modified))),
            Self::Status => {
                let status = node().map(|node| tree.status(row.handle, &node));
                Rank::Status(Reverse(status.unwrap_or(Status::Failed)))
            }
        }
    }
}

impl SortOrder {
    /// The key's own order.
    pub fn by(key: SortKey) -> Self {
        Self {
            key,
            is_reversed: false,
        }
    }

    /// The same key, the other way round.
    pub fn reversed(self) -> Self {
        Self {
            is_reversed: !self.is_reversed,
            ..self
        }
    }

    /// Sorts anything that stands for files. `file_of` gives an item's tree, its row, and the name
    /// or path that it is listed under. Any key but the name reads each inode once, on all cores.
    pub(crate) fn sort_with<T: Send + Sync>(
        self,
        items: &mut Vec<T>,
        file_of: impl Fn(&T) -> (&Tree, &TreeEntry, &[u8]) + Sync,
    ) {
        let with_rank = |item: T| {
            let (tree, row, _) = file_of(&item);
            (self.key.rank(tree, row), item)
        };
        let mut ranked: Vec<_> = items.par_drain(..).map(with_rank).collect();
        self.sort_ranked(&mut ranked, |item| file_of(item).2);
        items.extend(ranked.into_iter().map(|(_, item)| item));
    }

    fn sort_ranked<T: Send>(self, ranked: &mut [(Rank, T)], name_of: impl Fn(&T) -> &[u8] + Sync) {
        ranked.par_sort_by(|(one_rank, one), (other_rank, other)| {
            let by_name = || name_of(one).cmp(name_of(other));
            one_rank.cmp(other_rank).then_with(by_name)
        });
        if self.is_reversed {
            ranked.reverse();
        }
    }

    /// As [`SortOrder::sort_with`], for rows of one tree.
    pub(crate) fn sort_rows(self, tree: &Tree, rows: &mut Vec<TreeEntry>) {
        let with_rank = |row| (self.key.rank(tree, &row), row);
        let mut ranked: Vec<_> = rows.par_drain(..).map(with_rank).collect();
        self.sort_ranked(&mut ranked, |row| &row.name);
        rows.extend(ranked.into_iter().map(|(_, row)| row));
    }
}
