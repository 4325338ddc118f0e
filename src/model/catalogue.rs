//! The catalogue of findings: what each kind means, what it does to files, and how it is repaired.
//!
//! To add a kind, add an entry here and a row to `docs/findings.md`. A test keeps the two in step.
//! Findings are listed in the order of the entries.

use super::{Effect, Fix, Severity};

/// Declares [`Problem`], with a variant for each entry and a method for each of their fields.
macro_rules! catalogue {
    ($($name:ident {
        code: $code:literal,
        severity: $severity:ident,
        sentence: $sentence:literal,
        effect: $effect:expr,
        fix: $fix:expr,
    })*) => {
        /// A kind of finding.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Problem {
            $(#[doc = $sentence] $name,)*
        }

        impl Problem {
            /// Every kind, in the catalogue's order.
            pub const ALL: &[Problem] = &[$(Self::$name),*];

            /// The name that users and scripts know it by. It is stable across releases.
            pub fn code(self) -> &'static str {
                match self { $(Self::$name => $code,)* }
            }

            /// Whether it is damage, or only a note.
            pub fn severity(self) -> Severity {
                match self { $(Self::$name => Severity::$severity,)* }
            }

            /// What it means, for users.
            pub fn sentence(self) -> &'static str {
                match self { $(Self::$name => $sentence,)* }
            }

            /// What it does to the files that it touches.
            pub fn effect(self) -> Effect {
                use Effect::*;
                match self { $(Self::$name => $effect,)* }
            }

            /// What `repair` does about it, if it can do anything.
            pub fn fix(self) -> Option<Fix> {
                use Fix::*;
                match self { $(Self::$name => $fix,)* }
            }
        }
    };
}

catalogue! {
    ContainerDamaged {
        code: "container-damaged",
        severity: Problem,
        sentence: "The file that holds the disk is damaged or incomplete.",
        effect: Loss("the file that holds the disk is damaged"),
        fix: None,
    }
    LayerDamaged {
        code: "device-layer",
        severity: Problem,
        sentence: "An array, a volume group or a LUKS header is damaged or incomplete.",
        effect: Harmless,
        fix: None,
    }
    TableDamaged {
        code: "partition-table",
        severity: Problem,
        sentence: "The partition table is damaged or contradicts itself.",
        effect: Harmless,
        fix: None,
    }
    Overwritten {
        code: "overwritten",
        severity: Problem,
        sentence: "Something else lies over a part of the volume, and may have been written later.",
        effect: Doubt("it lies where the volume may have been overwritten"),
        fix: None,
    }
    CutShort {
        code: "image-cut-short",
        severity: Problem,
        sentence: "The image ends before the volume does.",
        effect: Loss("the image is cut short"),
        fix: None,
    }
    Unreadable {
        code: "unreadable",
        severity: Problem,
        sentence: "Some bytes of the volume cannot be read.",
        effect: Loss("some of its metadata cannot be read"),
        fix: None,
    }
    HeaderMissing {
        code: "header-missing",
        severity: Problem,
        sentence: "The volume's header is gone.",
        effect: Doubt("a header that describes it is gone"),
        fix: Some(Header),
    }
    HeaderInvalid {
        code: "header-invalid",
        severity: Problem,
        sentence: "The header contradicts itself or the volume.",
        effect: Doubt("a header that describes it is invalid"),
        fix: Some(Header),
    }
    HeaderChecksum {
        code: "header-checksum",
        severity: Problem,
        sentence: "A header's checksum does not match it.",
        effect: Doubt("a header that describes it fails its checksum"),
        fix: Some(Header),
    }
    UnknownFeature {
        code: "unknown-feature",
        severity: Problem,
        sentence: "The volume uses a feature that inodium cannot interpret.",
        effect: Doubt("the volume uses a feature that inodium cannot interpret"),
        fix: None,
    }
    JournalDamaged {
        code: "journal-damaged",
        severity: Problem,
        sentence: "The journal is damaged.",
        effect: Doubt("the journal is damaged, so its latest changes may be missing"),
        fix: None,
    }
    Checksum {
        code: "checksum",
        severity: Problem,
        sentence: "A checksum does not match the metadata that it covers.",
        effect: Doubt("its metadata fails a checksum"),
        fix: None,
    }
    TreeBroken {
        code: "btree-broken",
        severity: Problem,
        sentence: "Part of the B-tree is missing or out of reach.",
        effect: Loss("the index that leads to it is broken"),
        fix: Some(Index),
    }
    TreeOrder {
        code: "btree-order",
        severity: Problem,
        sentence: "The B-tree's records are out of order or unbalanced.",
        effect: Harmless,
        fix: Some(Index),
    }
    RootMissing {
        code: "root-missing",
        severity: Problem,
        sentence: "The root directory's inode is gone.",
        effect: Doubt("its inode is gone, and only its children tell of it"),
        fix: Some(Root),
    }
    NodeInvalid {
        code: "inode-invalid",
        severity: Problem,
        sentence: "An inode holds a value that its format does not allow.",
        effect: Doubt("its inode holds an invalid value"),
        fix: Some(Remap),
    }
    PointersInvalid {
        code: "pointers-invalid",
        severity: Problem,
        sentence: "A file's list of pointers is malformed.",
        effect: Loss("its list of pointers is malformed"),
        fix: Some(Remap),
    }
    PointerOutOfRange {
        code: "pointer-out-of-range",
        severity: Problem,
        sentence: "A pointer leads outside the volume's blocks.",
        effect: Loss("one of its pointers is out of range"),
        fix: Some(Remap),
    }
    ChainLoop {
        code: "chain-loop",
        severity: Problem,
        sentence: "A chain of blocks leads back into itself.",
        effect: Loss("its chain of blocks loops"),
        fix: Some(Remap),
    }
    SizeMismatch {
        code: "size-mismatch",
        severity: Problem,
        sentence: "A size disagrees with the blocks that the inode holds.",
        effect: Loss("its size disagrees with its blocks"),
        fix: Some(Remap),
    }
    BlockShared {
        code: "block-shared",
        severity: Problem,
        sentence: "A block has two owners.",
        effect: Doubt("some of its blocks have another owner too"),
        fix: Some(Unshare),
    }
    EntryInvalid {
        code: "entry-invalid",
        severity: Problem,
        sentence: "A directory entry is malformed.",
        effect: Loss("an entry is malformed"),
        fix: Some(Relist),
    }
    EntryDangling {
        code: "entry-dangling",
        severity: Problem,
        sentence: "A directory lists an inode that is not in use.",
        effect: Loss("an entry names an inode that is not in use"),
        fix: Some(Relist),
    }
    EntryType {
        code: "entry-type",
        severity: Problem,
        sentence: "A directory entry states another type than its inode does.",
        effect: Doubt("an entry and its inode state different types"),
        fix: Some(Relist),
    }
    EntryMismatch {
        code: "entry-mismatch",
        severity: Problem,
        sentence: "A directory entry has another name or sequence number than its inode.",
        effect: Doubt("an entry and its inode disagree"),
        fix: None,
    }
    DirectoryLoop {
        code: "directory-loop",
        severity: Problem,
        sentence: "A directory is listed inside itself, or an inode in two places.",
        effect: Doubt("something on its path or in it is listed in two places"),
        fix: Some(Relist),
    }
    NameInvalid {
        code: "name-invalid",
        severity: Problem,
        sentence: "A name is empty, is `.` or `..`, or holds a slash or a zero.",
        effect: Doubt("an entry has an invalid name"),
        fix: Some(Relist),
    }
    NameDuplicate {
        code: "name-duplicate",
        severity: Problem,
        sentence: "A directory holds the same name twice.",
        effect: Doubt("two entries have the same name"),
        fix: Some(Relist),
    }
    AliasDuplicate {
        code: "alias-duplicate",
        severity: Problem,
        sentence: "Two files of a directory have the same 8.3 name.",
        effect: Harmless,
        fix: Some(Relist),
    }
    OrphanLongName {
        code: "orphan-long-name",
        severity: Problem,
        sentence: "A long name belongs to no file.",
        effect: Harmless,
        fix: Some(Relist),
    }
    EntryPastEnd {
        code: "entry-past-end",
        severity: Problem,
        sentence: "A stray end marker hides files that are in use.",
        effect: Harmless,
        fix: Some(Relist),
    }
    ReservedField {
        code: "reserved-field",
        severity: Problem,
        sentence: "An entry has a value in a field or a flag that must be zero.",
        effect: Harmless,
        fix: Some(Relist),
    }
    ParentLink {
        code: "parent-link",
        severity: Problem,
        sentence: "A parent pointer disagrees with the directory tree.",
        effect: Doubt("its parent pointer disagrees with the directory that lists it"),
        fix: Some(Relist),
    }
    SiblingLink {
        code: "sibling-link",
        severity: Problem,
        sentence: "The links between a directory's children disagree.",
        effect: Loss("the links between its entries disagree"),
        fix: Some(Relist),
    }
    OrphanNode {
        code: "orphan-inode",
        severity: Problem,
        sentence: "An inode is in use, and no directory lists it.",
        effect: Harmless,
        fix: Some(Reattach),
    }
    LinkCount {
        code: "link-count",
        severity: Problem,
        sentence: "A link count disagrees with the number of names.",
        effect: Doubt("its link count disagrees with the entries that name it"),
        fix: Some(Links),
    }
    NodeMarkedFree {
        code: "inode-marked-free",
        severity: Problem,
        sentence: "An inode is in use and marked free.",
        effect: Doubt("its inode is marked free"),
        fix: Some(Marks),
    }
    NodeMarkedUsed {
        code: "inode-marked-used",
        severity: Problem,
        sentence: "An inode is marked used and holds no file.",
        effect: Harmless,
        fix: Some(Marks),
    }
    BlockMarkedFree {
        code: "block-marked-free",
        severity: Problem,
        sentence: "A block is in use and marked free.",
        effect: Doubt("some of its blocks are marked free"),
        fix: Some(Marks),
    }
    OrphanBlock {
        code: "orphan-block",
        severity: Problem,
        sentence: "A block is marked used, and nothing owns it.",
        effect: Doubt("its holes may be wiped pointers, since the volume has blocks \
            that nothing owns"),
        fix: Some(Marks),
    }
    FatsDiffer {
        code: "fats-differ",
        severity: Problem,
        sentence: "The copies of the FAT differ, or one is malformed.",
        effect: Harmless,
        fix: Some(Marks),
    }
    MirrorDiffers {
        code: "mirror-differs",
        severity: Problem,
        sentence: "A record differs from its copy in the MFT mirror.",
        effect: Harmless,
        fix: None,
    }
    FreeListBroken {
        code: "free-list-broken",
        severity: Problem,
        sentence: "The free list loops, or leads to a block that is not free.",
        effect: Harmless,
        fix: Some(Marks),
    }
    CountWrong {
        code: "count-wrong",
        severity: Problem,
        sentence: "A stored count disagrees with what is in use.",
        effect: Doubt("its pointers lead to more or fewer blocks than it counts"),
        fix: Some(Counts),
    }
    OverwriteAhead {
        code: "overwrite-ahead",
        severity: Note,
        sentence: "The original driver will overwrite a live file next.",
        effect: Harmless,
        fix: Some(Compact),
    }
    DriverLimit {
        code: "driver-limit",
        severity: Note,
        sentence: "The original tool cannot handle something that this volume holds.",
        effect: Harmless,
        fix: None,
    }
    NotClean {
        code: "not-clean",
        severity: Note,
        sentence: "The volume was not unmounted cleanly.",
        effect: Harmless,
        fix: None,
    }
    JournalPending {
        code: "journal-pending",
        severity: Note,
        sentence: "The journal holds changes that are not in the volume yet.",
        effect: Doubt("the journal holds changes that were not applied"),
        fix: None,
    }
    Encrypted {
        code: "encrypted",
        severity: Note,
        sentence: "A file or a directory is encrypted.",
        effect: Doubt("it is encrypted, and is given as stored"),
        fix: None,
    }
    StaleEntry {
        code: "stale-entry",
        severity: Note,
        sentence: "Old entries past the end of a directory are not marked as deleted.",
        effect: Harmless,
        fix: Some(Relist),
    }
    StaleCopy {
        code: "stale-copy",
        severity: Note,
        sentence: "A second copy of the label or of the header is missing or out of date.",
        effect: Harmless,
        fix: Some(Header),
    }
    StoredElsewhere {
        code: "stored-elsewhere",
        severity: Note,
        sentence: "A file stands for contents that are kept in another place.",
        effect: Loss("its contents are kept in another place"),
        fix: None,
    }
    Quirk {
        code: "quirk",
        severity: Note,
        sentence: "The volume departs from its specification in a way that is known and harmless.",
        effect: Harmless,
        fix: None,
    }
}

impl Problem {
    /// The kind that has this [`Problem::code`].
    pub fn from_code(code: &str) -> Option<Problem> {
        Self::ALL
            .iter()
            .copied()
            .find(|problem| problem.code() == code)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_lists_exactly_these() {
        let row = |problem: &Problem| {
            let fix = problem.fix().map_or("-", Fix::describe);
            let severity = problem.severity().word();
            let effect = problem.effect().word();
            format!(
                "| `{}` | {severity} | {} | {effect} | {fix} |",
                problem.code(),
                problem.sentence()
            )
        };
        let (catalogue, _) = include_str!("../../docs/findings.md")
            .split_once("## Effects")
            .unwrap();
        let listed: Vec<_> = catalogue
            .lines()
            .filter(|line| line.starts_with("| `"))
            .collect();
        assert_eq!(listed, Problem::ALL.iter().map(row).collect::<Vec<_>>());
    }
}
