//! What follows from a kind of finding: its severity, its effect on files, and its repair.
//!
//! The catalogue gives each [`super::Problem`] one of each.

/// Whether a kind of finding counts as damage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// Worth knowing, and not wrong. It does not change the exit code.
    Note,
    /// Something is wrong with the volume.
    Problem,
}

/// What a kind of finding means for the files that it touches. [`super::Scope`] says which those
/// are.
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
    /// Writes the journal's changes to the volume.
    Replay,
    /// Leaves the journal sound and empty.
    Journal,
    /// Rebuilds an inode that the format keeps for itself.
    Reserved,
    /// Writes the header from the geometry in use.
    Header,
    /// Makes a new root directory.
    Root,
    /// Rebuilds the B-tree from its records.
    Index,
    /// Rewrites the inode around the bytes that survive.
    Remap,
    /// Gives each owner of a block its own copy.
    Unshare,
    /// Rewrites the directory with its sound entries.
    Relist,
    /// Corrects the fields that cannot be right, and writes the checksums anew.
    Reseal,
    /// Deletes a file that was deleted while it was open.
    Release,
    /// Lists an orphan in its old directory, or in `lost+found`.
    Reattach,
    /// Sets the link count to the number of names.
    Links,
    /// Marks as allocated what is in use, and only that.
    Marks,
    /// Writes the true count.
    Counts,
    /// Closes the gaps in used numbers, which the original driver would trip over.
    Compact,
    /// Marks the volume as clean, once no problem is left.
    Clean,
}

impl Severity {
    /// The word that listings and JSON use.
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
    pub(super) fn word(self) -> &'static str {
        match self {
            Self::Harmless => "none",
            Self::Doubt(_) => "doubt",
            Self::Loss(_) => "loss",
        }
    }
}

impl Fix {
    /// What the fix does, as a clause for users.
    pub fn describe(self) -> &'static str {
        match self {
            Self::Replay => "write the journal's changes to the volume",
            Self::Journal => "empty the journal, and rebuild what is damaged of it",
            Self::Reserved => "rebuild the reserved inode",
            Self::Reseal => "correct what cannot be right, and recompute the checksum",
            Self::Release => "finish deleting it",
            Self::Clean => "finish what was interrupted, and mark the volume as clean",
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
