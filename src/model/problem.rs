//! The catalogue of findings. `docs/findings.md` lists the same, and a test keeps the two in step.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// Worth knowing, and not wrong. It does not change the exit code.
    Note,
    Problem,
}

/// What a kind of finding means for the files that it touches. [`super::Scope`] says which those are.
///
/// The clause completes a sentence such as "/etc/passwd is uncertain: …".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// The files still give their own bytes, and the directories their own entries.
    Harmless,
    /// Everything can be read, but it may not be the file's own.
    Doubt(&'static str),
    /// Bytes of a file, or entries of a directory, are lost. What is left is in doubt.
    Loss(&'static str),
}

/// What `repair` does about a kind of finding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fix {
    Header,
    Root,
    Index,
    Remap,
    Unshare,
    Relist,
    Reattach,
    Links,
    Marks,
    Counts,
    Compact,
}

impl Severity {
    pub fn word(self) -> &'static str {
        match self {
            Self::Note => "note",
            Self::Problem => "problem",
        }
    }
}

impl Effect {
    /// The word that the manual uses.
    #[cfg(test)]
    fn word(self) -> &'static str {
        match self {
            Self::Harmless => "none",
            Self::Doubt(_) => "doubt",
            Self::Loss(_) => "loss",
        }
    }
}

impl Fix {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Header => "write the header from the geometry in use",
            Self::Root => "make a new root directory",
            Self::Index => "rebuild the B-tree from its records",
            Self::Remap => "rewrite the inode around the bytes that survive",
            Self::Unshare => "give each owner a copy of the block",
            Self::Relist => "rewrite the directory with its sound entries",
            Self::Reattach => "list it in its old directory, or in lost+found",
            Self::Links => "set the link count to the number of names",
            Self::Marks => "mark what is in use, and only that",
            Self::Counts => "write the true count",
            Self::Compact => {
                "close the gaps in used numbers, and clear the start of each free block"
            }
        }
    }
}

macro_rules! catalogue {
    ($($name:ident $code:literal $severity:ident $fix:expr, $sentence:literal, $effect:expr;)*) => {
        /// A kind of finding.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Problem {
            $(#[doc = $sentence] $name,)*
        }

        impl Problem {
            pub const ALL: &[Problem] = &[$(Self::$name),*];

            /// Stable across releases.
            pub fn code(self) -> &'static str {
                match self { $(Self::$name => $code,)* }
            }

            pub fn severity(self) -> Severity {
                match self { $(Self::$name => Severity::$severity,)* }
            }

            pub fn sentence(self) -> &'static str {
                match self { $(Self::$name => $sentence,)* }
            }

            pub fn effect(self) -> Effect {
                use Effect::*;
                match self { $(Self::$name => $effect,)* }
            }

            pub fn fix(self) -> Option<Fix> {
                use Fix::*;
                match self { $(Self::$name => $fix,)* }
            }
        }
    };
}

catalogue! {
    ContainerDamaged "container-damaged" Problem None, "The file that holds the disk is damaged or incomplete.",
        Loss("the file that holds the disk is damaged");
    TableDamaged "partition-table" Problem None, "The partition table is damaged or contradicts itself.",
        Harmless;
    CutShort "image-cut-short" Problem None, "The image ends before the volume does.",
        Loss("the image is cut short");
    Unreadable "unreadable" Problem None, "Some bytes of the volume cannot be read.",
        Loss("some of its metadata cannot be read");
    HeaderMissing "header-missing" Problem Some(Header), "The volume's header is gone.",
        Doubt("a header that describes it is gone");
    HeaderInvalid "header-invalid" Problem Some(Header), "The header contradicts itself or the volume.",
        Doubt("a header that describes it is invalid");
    HeaderChecksum "header-checksum" Problem Some(Header), "A header's checksum does not match it.",
        Doubt("a header that describes it fails its checksum");
    UnknownFeature "unknown-feature" Problem None, "The volume uses a feature that inodium cannot interpret.",
        Doubt("the volume uses a feature that inodium cannot interpret");
    JournalDamaged "journal-damaged" Problem None, "The journal is damaged.",
        Doubt("the journal is damaged, so its latest changes may be missing");
    Checksum "checksum" Problem None, "A checksum does not match the metadata that it covers.",
        Doubt("its metadata fails a checksum");
    TreeBroken "btree-broken" Problem Some(Index), "Part of the B-tree is missing or out of reach.",
        Loss("the index that leads to it is broken");
    TreeOrder "btree-order" Problem Some(Index), "The B-tree's records are out of order or unbalanced.",
        Harmless;
    RootMissing "root-missing" Problem Some(Root), "The root directory's inode is gone.",
        Doubt("its inode is gone, and only its children tell of it");
    NodeInvalid "inode-invalid" Problem Some(Remap), "An inode holds a value that its format does not allow.",
        Doubt("its inode holds an invalid value");
    StructureInvalid "pointers-invalid" Problem Some(Remap), "A file's list of pointers is malformed.",
        Loss("its list of pointers is malformed");
    PointerOutOfRange "pointer-out-of-range" Problem Some(Remap), "A pointer leads outside the volume's blocks.",
        Loss("one of its pointers is out of range");
    ChainLoop "chain-loop" Problem Some(Remap), "A chain of blocks leads back into itself.",
        Loss("its chain of blocks loops");
    SizeMismatch "size-mismatch" Problem Some(Remap), "A size disagrees with the blocks that the inode holds.",
        Loss("its size disagrees with its blocks");
    BlockShared "block-shared" Problem Some(Unshare), "A block has two owners.",
        Doubt("some of its blocks have another owner too");
    EntryInvalid "entry-invalid" Problem Some(Relist), "A directory entry is malformed.",
        Loss("an entry is malformed");
    EntryDangling "entry-dangling" Problem Some(Relist), "A directory lists an inode that is not in use.",
        Loss("an entry names an inode that is not in use");
    EntryType "entry-type" Problem Some(Relist), "A directory entry states another type than its inode does.",
        Doubt("an entry and its inode state different types");
    DirectoryLoop "directory-loop" Problem Some(Relist), "A directory is listed inside itself, or an inode in two places.",
        Doubt("something on its path or in it is listed in two places");
    NameInvalid "name-invalid" Problem Some(Relist), "A name is empty, is `.` or `..`, or holds a slash or a zero.",
        Doubt("an entry has an invalid name");
    NameDuplicate "name-duplicate" Problem Some(Relist), "A directory holds the same name twice.",
        Doubt("two entries have the same name");
    AliasDuplicate "alias-duplicate" Problem Some(Relist), "Two files of a directory have the same 8.3 name.",
        Harmless;
    OrphanLongName "orphan-long-name" Problem Some(Relist), "A long name belongs to no file.",
        Harmless;
    ParentLink "parent-link" Problem Some(Relist), "A parent pointer disagrees with the directory tree.",
        Doubt("its parent pointer disagrees with the directory that lists it");
    SiblingLink "sibling-link" Problem Some(Relist), "The links between a directory's children disagree.",
        Loss("the links between its entries disagree");
    OrphanNode "orphan-inode" Problem Some(Reattach), "An inode is in use, and no directory lists it.",
        Harmless;
    LinkCount "link-count" Problem Some(Links), "A link count disagrees with the number of names.",
        Doubt("its link count disagrees with the entries that name it");
    NodeUnmarked "inode-marked-free" Problem Some(Marks), "An inode is in use and marked free.",
        Doubt("its inode is marked free");
    NodeLeaked "inode-marked-used" Problem Some(Marks), "An inode is marked used and holds no file.",
        Harmless;
    BlockUnmarked "block-marked-free" Problem Some(Marks), "A block is in use and marked free.",
        Doubt("some of its blocks are marked free");
    BlockLeaked "orphan-block" Problem Some(Marks), "A block is marked used, and nothing owns it.",
        Doubt("its holes may be wiped pointers, since the volume has blocks that nothing owns");
    FatsDiffer "fats-differ" Problem Some(Marks), "The copies of the FAT differ, or one is malformed.",
        Harmless;
    FreeListBroken "free-list-broken" Problem Some(Marks), "The free list loops, or leads to a block that is not free.",
        Harmless;
    CountWrong "count-wrong" Problem Some(Counts), "A stored count disagrees with what is in use.",
        Doubt("its pointers lead to more or fewer blocks than it counts");
    OverwriteAhead "overwrite-ahead" Note Some(Compact), "The original driver will overwrite a live file next.",
        Harmless;
    DriverLimit "driver-limit" Note None, "The original tool cannot handle something that this volume holds.",
        Harmless;
    NotClean "not-clean" Note None, "The volume was not unmounted cleanly.",
        Harmless;
    JournalPending "journal-pending" Note None, "The journal holds changes that are not in the volume yet.",
        Doubt("the journal holds changes that were not applied");
    Encrypted "encrypted" Note None, "A file or a directory is encrypted.",
        Doubt("it is encrypted, and is given as stored");
    Quirk "quirk" Note None, "The volume departs from its specification in a way that is known and harmless.",
        Harmless;
}

impl Problem {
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
