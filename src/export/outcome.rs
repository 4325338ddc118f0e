//! What became of each file of an extraction, and of all of them together.

use super::attributes::AttributeOutcome;
use super::selection::{Item, Selection};
use crate::analysis::{Handle, Integrity, Status, Tree};
use crate::base::text;
use crate::model::NodeKind;

/// What became of one file.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub handle: Handle,
    /// In the volume.
    pub path: Vec<u8>,
    /// Below the destination. `None` if nothing was written.
    pub output: Option<Vec<u8>>,
    pub kind: NodeKind,
    /// How many bytes went out, holes included.
    pub size: u64,
    /// The hash of those bytes, if hashes were asked for.
    pub sha256: Option<[u8; 32]>,
    pub integrity: Integrity,
    /// Clauses about the copy that do not bear on its bytes, such as a changed name.
    pub notes: Vec<String>,
    pub attributes: AttributeOutcome,
    /// How many named streams it has that did not go out.
    pub streams_left_out: u32,
    /// Whether an earlier run had written it, so that it was compared and left in place.
    pub was_there: bool,
}

impl Outcome {
    /// An outcome that has nothing against it yet but the item's obstacle, or `None` for a folder
    /// that the volume does not hold.
    pub(super) fn of(item: &Item) -> Option<Self> {
        let entry = item.entry.as_ref()?;
        let mut notes = Vec::new();
        if item.is_renamed {
            let name = text::escape(item.name());
            notes.push(format!(
                "named \"{name}\", as the host cannot take its own name there"
            ));
        }
        let outcome = Self {
            handle: entry.handle,
            path: item.path.clone(),
            output: Some(item.output.clone()),
            kind: entry.kind,
            size: 0,
            sha256: None,
            integrity: Integrity::COMPLETE,
            notes,
            attributes: AttributeOutcome::default(),
            streams_left_out: 0,
            was_there: false,
        };
        Some(match &item.obstacle {
            Some(obstacle) => outcome.failed(obstacle.clone()),
            None => outcome,
        })
    }

    pub(super) fn failed(self, why: impl Into<String>) -> Self {
        self.unwritten(Integrity::nothing_left(why))
    }

    /// The outcome if nothing is written, for the reasons in `integrity`.
    pub(super) fn unwritten(self, integrity: Integrity) -> Self {
        let attributes = AttributeOutcome::default();
        Self {
            output: None,
            size: 0,
            sha256: None,
            integrity,
            notes: Vec::new(),
            attributes,
            ..self
        }
    }

    /// The outcome of another name for the file that `first` wrote.
    pub(super) fn linked_to(self, first: &Self) -> Self {
        Self {
            size: first.size,
            sha256: first.sha256,
            integrity: first.integrity.clone(),
            attributes: first.attributes.clone(),
            ..self
        }
    }

    pub fn status(&self) -> Status {
        self.integrity.status
    }

    /// The reasons and the notes, as one line.
    pub fn explanation(&self) -> String {
        [self.integrity.reasons.as_slice(), &self.notes]
            .concat()
            .join("; ")
    }
}

/// What became of all the files of one extraction.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Totals {
    /// How many files, links and other entries were written, apart from folders.
    pub files: u64,
    /// How many of the `files` were there already, with the same contents, and were left in place.
    pub resumed: u64,
    /// How many folders were made.
    pub folders: u64,
    /// The length of all the files, holes included.
    pub bytes: u64,
    /// How many files and folders are uncertain, apart from `deleted_folders`.
    pub uncertain: u64,
    /// How many are partial.
    pub partial: u64,
    /// How many could not be had, or not be written.
    pub failed: u64,
    /// Deleted folders that came out. None is known to have all its entries, yet that says nothing
    /// against any file.
    pub deleted_folders: u64,
    /// How many extended attributes were kept.
    pub attributes_kept: u64,
    /// How many were left out.
    pub attributes_left_out: u64,
    /// Whether an attribute that was asked for could not be had.
    pub has_failed_attributes: bool,
    /// How many named streams were left out, since they were not asked for.
    pub streams_left_out: u64,
    /// Whether the format's own files were left out, as they are unless they are named.
    pub has_system_files_left_out: bool,
}

impl Totals {
    /// The totals before any file of `selection` has gone out.
    pub(crate) fn before(selection: &Selection, tree: &Tree) -> Self {
        Self {
            streams_left_out: selection.root_streams_left_out(tree),
            has_system_files_left_out: selection.leaves_out_system_files(tree),
            ..Self::default()
        }
    }

    pub(crate) fn add(&mut self, outcome: &Outcome) {
        let is_written = outcome.output.is_some();
        let is_deleted_folder =
            outcome.kind == NodeKind::Directory && matches!(outcome.handle, Handle::Deleted(_));
        self.folders += u64::from(is_written && outcome.kind == NodeKind::Directory);
        self.files += u64::from(is_written && outcome.kind != NodeKind::Directory);
        self.resumed += u64::from(outcome.was_there);
        self.bytes = self.bytes.saturating_add(outcome.size);
        self.attributes_kept += outcome.attributes.kept;
        self.attributes_left_out += outcome.attributes.left_out.len() as u64;
        self.has_failed_attributes |= outcome.attributes.has_failed;
        self.streams_left_out += u64::from(outcome.streams_left_out);
        match outcome.status() {
            Status::Complete => {}
            Status::Uncertain if is_deleted_folder => self.deleted_folders += 1,
            Status::Uncertain => self.uncertain += 1,
            Status::Partial => self.partial += 1,
            Status::Failed => self.failed += 1,
        }
    }

    /// Whether every file came out complete, with all that was asked for.
    pub fn is_all_complete(&self) -> bool {
        self.uncertain + self.partial + self.failed == 0 && !self.has_failed_attributes
    }
}

/// Such as `12 files and 3 folders, 1.2 MiB: 1 partial`.
impl std::fmt::Display for Totals {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", text::counted(self.files, "file"))?;
        if self.folders > 0 {
            write!(f, " and {}", text::counted(self.folders, "folder"))?;
        }
        let counts = [
            (self.uncertain, Status::Uncertain),
            (self.partial, Status::Partial),
            (self.failed, Status::Failed),
        ];
        let mut incomplete = Vec::new();
        for (count, status) in counts {
            if count > 0 {
                incomplete.push(format!("{count} {}", status.word()));
            }
        }
        write!(f, ", {}: ", text::size(self.bytes))?;
        if !incomplete.is_empty() {
            write!(f, "{}", incomplete.join(", "))?;
        } else if self.deleted_folders > 0 {
            write!(f, "all files complete")?;
        } else {
            write!(f, "all complete")?;
        }
        if self.deleted_folders > 0 {
            write!(
                f,
                "; {} may have held more",
                text::counted(self.deleted_folders, "deleted folder")
            )?;
        }
        if self.resumed > 0 {
            write!(f, "; {} there already", text::counted(self.resumed, "file"))?;
        }
        if self.attributes_left_out > 0 {
            write!(
                f,
                "; {} left out",
                text::counted(self.attributes_left_out, "extended attribute")
            )?;
        }
        if self.streams_left_out > 0 {
            let streams = text::counted(self.streams_left_out, "named stream");
            write!(f, "; {streams} left out")?;
        }
        if self.has_system_files_left_out {
            write!(f, "; the volume's system files left out")?;
        }
        Ok(())
    }
}
