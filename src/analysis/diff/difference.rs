//! One line of a comparison of two volumes.

use super::{Change, ChangeKind, FindingRow};

/// One way in which the second volume differs from the first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Difference {
    pub kind: DifferenceKind,
    /// The description, unless `change` gives it.
    words: String,
    /// Where to look, if any bytes show it.
    pub offset: Option<u64>,
    /// The file's path in the first volume and in the second, for a difference of files or of their
    /// blocks.
    pub paths: [Option<Vec<u8>>; 2],
    /// The parts of the description, for a difference of fields, marks or bytes.
    pub change: Option<Box<Change>>,
}

/// What a difference is about. They are listed in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum DifferenceKind {
    /// The length, the format, or something that could not be compared.
    Volume,
    /// A file that only the second volume has.
    Added,
    /// A file that only the first volume has.
    Removed,
    /// A file that has another name or directory.
    Moved,
    /// A file with other contents, mode or owner.
    Changed,
    /// A field of an on-disk structure.
    Field,
    /// Bits of a bitmap.
    Mark,
    /// Blocks that an inode has taken or given up.
    Owner,
    /// Bytes that are in no field.
    Bytes,
    FindingAdded,
    FindingRemoved,
}

impl DifferenceKind {
    /// The word that listings and JSON use.
    pub fn word(self) -> &'static str {
        match self {
            Self::Volume => "volume",
            Self::Added => "added",
            Self::Removed => "removed",
            Self::Moved => "moved",
            Self::Changed => "changed",
            Self::Field => "field",
            Self::Mark => "mark",
            Self::Owner => "owner",
            Self::Bytes => "bytes",
            Self::FindingAdded => "finding-added",
            Self::FindingRemoved => "finding-removed",
        }
    }

    /// The heading that it is listed under.
    pub fn section(self) -> &'static str {
        match self {
            Self::Volume => "Volume",
            Self::Added | Self::Removed | Self::Moved | Self::Changed => "Files",
            Self::Field => "Fields",
            Self::Mark => "Bitmaps",
            Self::Owner => "Block owners",
            Self::Bytes => "Other bytes",
            Self::FindingAdded => "Findings added",
            Self::FindingRemoved => "Findings removed",
        }
    }
}

impl Difference {
    /// A difference with no paths. `description` must be escaped already.
    pub fn new(kind: DifferenceKind, offset: Option<u64>, description: String) -> Self {
        Self {
            kind,
            words: description,
            offset,
            paths: [None, None],
            change: None,
        }
    }

    /// One line, already escaped.
    pub fn description(&self) -> String {
        self.change
            .as_deref()
            .map_or_else(|| self.words.clone(), Change::describe)
    }

    pub(super) fn of_volume(offset: Option<u64>, description: String) -> Self {
        Self::new(DifferenceKind::Volume, offset, description)
    }

    pub(super) fn of_change(change: Change) -> Self {
        let kind = match change.kind {
            ChangeKind::Field => DifferenceKind::Field,
            ChangeKind::Marks(..) => DifferenceKind::Mark,
            ChangeKind::Data(..) | ChangeKind::Bytes(_) => DifferenceKind::Bytes,
        };
        let plain = Self::new(kind, Some(change.span.start), String::new());
        Self {
            change: Some(Box::new(change)),
            ..plain
        }
    }

    pub(super) fn of_finding(kind: DifferenceKind, row: FindingRow) -> Self {
        let offset = (!row.span.is_empty()).then_some(row.span.start);
        Self::new(
            kind,
            offset,
            format!("{}: {}", row.problem.code(), row.text),
        )
    }
}
