use super::attributes::AttributeOutcome;
use super::selection::Item;
use crate::analysis::{Handle, Status, Wholeness};
use crate::base::text;
use crate::model::NodeKind;

/// What became of one file.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub handle: Handle,
    pub path: Vec<u8>,
    /// Below the destination. `None` if nothing was written.
    pub output: Option<Vec<u8>>,
    pub kind: NodeKind,
    /// How many bytes went out, holes included.
    pub size: u64,
    pub sha256: Option<[u8; 32]>,
    pub wholeness: Wholeness,
    /// Clauses about the copy that do not bear on its bytes, such as a changed name.
    pub notes: Vec<String>,
    pub attributes: AttributeOutcome,
}

impl Outcome {
    /// An outcome that has nothing against it yet, or `None` for a folder that the volume does not hold.
    pub(super) fn of(item: &Item) -> Option<Self> {
        let row = item.row.as_ref()?;
        let renamed = item
            .is_renamed
            .then(|| format!("named \"{}\", as the host cannot take its own name there", text::escape(item.name())));
        let outcome = Self {
            handle: row.handle,
            path: item.path.clone(),
            output: Some(item.output.clone()),
            kind: row.kind,
            size: 0,
            sha256: None,
            wholeness: Wholeness::COMPLETE,
            notes: Vec::from_iter(renamed),
            attributes: AttributeOutcome::default(),
        };
        Some(match &item.obstacle {
            Some(obstacle) => outcome.failed(obstacle.clone()),
            None => outcome,
        })
    }

    pub(super) fn failed(self, why: impl Into<String>) -> Self {
        self.unwritten(Wholeness::because(Status::Failed, why))
    }

    pub(super) fn unwritten(self, wholeness: Wholeness) -> Self {
        let attributes = AttributeOutcome::default();
        Self { output: None, size: 0, sha256: None, wholeness, notes: Vec::new(), attributes, ..self }
    }

    /// The outcome of another name for the file that `first` wrote.
    pub(super) fn linked_to(self, first: &Self) -> Self {
        Self {
            size: first.size,
            sha256: first.sha256,
            wholeness: first.wholeness.clone(),
            attributes: first.attributes.clone(),
            ..self
        }
    }

    pub fn status(&self) -> Status {
        self.wholeness.status
    }

    /// The reasons and the notes, as one line.
    pub fn explanation(&self) -> String {
        [self.wholeness.reasons.as_slice(), &self.notes].concat().join("; ")
    }
}

/// The sum of many outcomes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub files: u64,
    pub folders: u64,
    pub bytes: u64,
    pub uncertain: u64,
    pub partial: u64,
    pub failed: u64,
    /// Deleted folders that came out. None is known to have all its entries, yet that says nothing against any file.
    pub deleted_folders: u64,
    pub attributes_kept: u64,
    pub attributes_left_out: u64,
    /// Whether an attribute that was asked for could not be had.
    pub has_failed_attributes: bool,
}

impl Totals {
    pub fn add(&mut self, outcome: &Outcome) {
        let is_written = outcome.output.is_some();
        let is_deleted_folder = outcome.kind == NodeKind::Directory && matches!(outcome.handle, Handle::Deleted(_));
        self.folders += u64::from(is_written && outcome.kind == NodeKind::Directory);
        self.files += u64::from(is_written && outcome.kind != NodeKind::Directory);
        self.bytes = self.bytes.saturating_add(outcome.size);
        self.attributes_kept += outcome.attributes.kept;
        self.attributes_left_out += outcome.attributes.left_out.len() as u64;
        self.has_failed_attributes |= outcome.attributes.has_failed;
        match outcome.status() {
            Status::Complete => {}
            Status::Uncertain if is_deleted_folder => self.deleted_folders += 1,
            Status::Uncertain => self.uncertain += 1,
            Status::Partial => self.partial += 1,
            Status::Failed => self.failed += 1,
        }
    }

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
        let counts =
            [(self.uncertain, Status::Uncertain), (self.partial, Status::Partial), (self.failed, Status::Failed)];
        let flawed: Vec<_> = counts
            .iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, status)| format!("{count} {}", status.word()))
            .collect();
        write!(f, ", {}: ", text::size(self.bytes))?;
        match (flawed.is_empty(), self.deleted_folders) {
            (true, 0) => write!(f, "all complete")?,
            (true, _) => write!(f, "all files complete")?,
            (false, _) => write!(f, "{}", flawed.join(", "))?,
        }
        if self.deleted_folders > 0 {
            write!(f, "; {} may have held more", text::counted(self.deleted_folders, "deleted folder"))?;
        }
        if self.attributes_left_out > 0 {
            write!(f, "; {} left out", text::counted(self.attributes_left_out, "extended attribute"))?;
        }
        Ok(())
    }
}
