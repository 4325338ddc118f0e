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
        Self { output: None, size: 0, sha256: None, wholeness, notes: Vec::new(), ..self }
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
}

impl Totals {
    pub fn add(&mut self, outcome: &Outcome) {
        let is_written = outcome.output.is_some();
        self.folders += u64::from(is_written && outcome.kind == NodeKind::Directory);
        self.files += u64::from(is_written && outcome.kind != NodeKind::Directory);
        self.bytes = self.bytes.saturating_add(outcome.size);
        match outcome.status() {
            Status::Complete => {}
            Status::Uncertain => self.uncertain += 1,
            Status::Partial => self.partial += 1,
            Status::Failed => self.failed += 1,
        }
    }

    pub fn is_all_complete(&self) -> bool {
        self.uncertain + self.partial + self.failed == 0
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
        write!(
            f,
            ", {}: {}",
            text::size(self.bytes),
            if flawed.is_empty() { "all complete".into() } else { flawed.join(", ") }
        )
    }
}
