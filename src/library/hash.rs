//! Hashes files without extracting them.

use super::extract::inode_of;
use super::{Files, Metadata, Recovery};
use crate::analysis::{Handle, Integrity, Status, Tree};
use crate::base::{Algorithm, Error, Hashes, Progress, Result, text};
use crate::export::{HashedFile, Totals, Transfer, hash_files};
use crate::model::NodeKind;
use std::fmt;
use std::path::Path;

/// What [`Files::hash`] computes, and its limits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct HashOptions {
    /// The default is all three.
    pub algorithms: Vec<Algorithm>,
    /// Hashes each named stream too, as a file named `FILE:STREAM`.
    pub streams: bool,
    /// The most bytes to read. The default is 4 times the volume, plus 256 MiB.
    pub max_bytes: Option<u64>,
    /// Files after so many are only counted, in [`HashTotals::left_out`].
    pub max_files: Option<u64>,
}

/// One file with its hashes, or a directory whose damage may hide files.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Hashed {
    /// Its path in the volume. A carved file has a made-up one, under `/carved`.
    pub path: Vec<u8>,
    /// The path that extracting the same [`Files`] gives it, below the folder. `None` if nothing of
    /// it is left.
    pub output: Option<Vec<u8>>,
    /// The type of file.
    pub kind: NodeKind,
    /// Its inode number, if it has or had one.
    pub inode: Option<u64>,
    /// What its inode states, unless nothing of it is left.
    pub metadata: Option<Metadata>,
    /// Whether it is a deleted or carved file, or a stream of one.
    pub is_deleted: bool,
    /// How it was found, if it is a deleted or carved file.
    pub recovery: Option<Recovery>,
    /// How whole it is, now that it has been read.
    pub integrity: Integrity,
    /// Clauses that do not bear on its bytes, such as why a complete file has no hashes.
    pub notes: Vec<String>,
    as_read: Option<Hashes>,
    pub(crate) handle: Handle,
}

/// What became of all the files of one [`Files::hash`].
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct HashTotals {
    /// How many files have their true hashes.
    pub complete: u64,
    /// How many have not: they are not complete, or were past the limit on holes.
    pub incomplete: u64,
    /// How many directories may hide further files.
    pub damaged_directories: u64,
    /// How many files came after [`HashOptions::max_files`].
    pub left_out: u64,
    /// How many named streams were left out, since they were not asked for.
    pub streams_left_out: u64,
    /// Whether the format's own files were left out, as they are unless they are named.
    pub has_system_files_left_out: bool,
}

impl Default for HashOptions {
    fn default() -> Self {
        Self {
            algorithms: Algorithm::ALL.to_vec(),
            streams: false,
            max_bytes: None,
            max_files: None,
        }
    }
}

impl Files<'_> {
    /// Reads each regular file once, on all cores, and tells `report` of each in a fixed order.
    ///
    /// ```
    /// use inodium::{Algorithm, Filesystem, HashOptions, Progress};
    ///
    /// let filesystem = Filesystem::open("samples/cfs-damaged.img.gz")?;
    /// let files = filesystem.select(&filesystem.root()?)?;
    /// let totals = files.hash(&HashOptions::default(), &Progress::default(), |file| {
    ///     let md5 = file.hashes().and_then(|hashes| hashes.hex(Algorithm::Md5));
    ///     assert_eq!(md5.is_some(), file.integrity.status == inodium::Status::Complete);
    ///     Ok(())
    /// })?;
    /// assert!(totals.complete > 0 && totals.incomplete > 0);
    /// # Ok::<(), inodium::Error>(())
    /// ```
    pub fn hash(
        &self,
        options: &HashOptions,
        progress: &Progress,
        mut report: impl FnMut(Hashed) -> std::io::Result<()>,
    ) -> Result<HashTotals> {
        let tree = &self.filesystem.tree.listing_streams(options.streams);
        let selection = &self.selection;
        progress.begin("hashing files", selection.estimated_bytes(tree));
        let transfer = match options.max_files {
            Some(_) => Transfer::for_a_part(tree, false, options.max_bytes, progress),
            None => Transfer::new(tree, selection, false, options.max_bytes, progress)?,
        };
        let before = Totals::before(selection, tree);
        let mut totals = HashTotals {
            streams_left_out: before.streams_left_out,
            has_system_files_left_out: before.has_system_files_left_out,
            ..HashTotals::default()
        };
        let most_files = options.max_files.unwrap_or(u64::MAX);
        let mut take = |file: HashedFile| {
            totals.streams_left_out += u64::from(file.outcome.streams_left_out);
            let hashed = Hashed::of(tree, file);
            match hashed.kind {
                NodeKind::Directory => totals.damaged_directories += 1,
                _ if hashed.hashes().is_some() => totals.complete += 1,
                _ => totals.incomplete += 1,
            }
            report(hashed).map_err(|cause| Error::io("write", Path::new("the list"), cause))
        };
        let left_out = hash_files(
            &transfer,
            selection,
            &options.algorithms,
            most_files,
            &mut take,
        )?;
        Ok(HashTotals { left_out, ..totals })
    }
}

impl Hashed {
    fn of(tree: &Tree, file: HashedFile) -> Self {
        let outcome = file.outcome;
        Self {
            path: outcome.path,
            output: outcome.output,
            kind: outcome.kind,
            inode: inode_of(tree, outcome.handle),
            metadata: file.node.as_ref().map(Metadata::of),
            is_deleted: outcome.handle.is_deleted(),
            recovery: Recovery::of(tree, outcome.handle),
            integrity: outcome.integrity,
            notes: outcome.notes,
            as_read: file.hashes,
            handle: outcome.handle,
        }
    }

    /// The file's true hashes. `None` unless it is [complete](Status::Complete).
    pub fn hashes(&self) -> Option<&Hashes> {
        let is_complete = self.integrity.status == Status::Complete;
        self.hashes_as_read().filter(|_| is_complete)
    }

    /// The hashes of the bytes that reading gave, with zeros for lost ones. They identify the copy
    /// that extracting makes, and say nothing of the original unless the file is complete.
    pub fn hashes_as_read(&self) -> Option<&Hashes> {
        self.as_read.as_ref()
    }

    /// Its line in a list for `sha256sum -c` if it has no true hash. `path` is what to call it.
    pub(crate) fn comment(&self, path: &[u8]) -> String {
        let status = match self.integrity.status {
            Status::Complete => "not hashed",
            status => status.word(),
        };
        format!(
            "# {status}  {}  ({})",
            text::escape(path),
            self.explanation()
        )
    }

    /// The backslash that starts a line of GNU's `sha256sum` if its path has escapes, and that path.
    pub(crate) fn name_for_checking(path: &[u8]) -> (&'static str, Vec<u8>) {
        // Alone, it would mean standard input.
        if path == b"-" {
            return ("", b"./-".to_vec());
        }
        let mut name = Vec::with_capacity(path.len());
        for &byte in path {
            match byte {
                b'\\' => name.extend(br"\\"),
                b'\n' => name.extend(br"\n"),
                b'\r' => name.extend(br"\r"),
                _ => name.push(byte),
            }
        }
        (if name == path { "" } else { "\\" }, name)
    }

    /// Why it is not complete, and then the notes, as one line.
    pub fn explanation(&self) -> String {
        [self.integrity.reasons.as_slice(), &self.notes]
            .concat()
            .join("; ")
    }
}

impl HashTotals {
    /// Whether every chosen file was reached, and has its true hashes.
    pub fn is_all_complete(&self) -> bool {
        self.incomplete + self.damaged_directories + self.left_out == 0
    }
}

impl std::ops::AddAssign for HashTotals {
    fn add_assign(&mut self, more: Self) {
        self.complete += more.complete;
        self.incomplete += more.incomplete;
        self.damaged_directories += more.damaged_directories;
        self.left_out += more.left_out;
        self.streams_left_out += more.streams_left_out;
        self.has_system_files_left_out |= more.has_system_files_left_out;
    }
}

/// Such as `12 files hashed; no true hash for 1 file`.
impl fmt::Display for HashTotals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} hashed", text::counted(self.complete, "file"))?;
        let clauses = [
            (self.incomplete, "no true hash for ", "file", ""),
            (
                self.damaged_directories,
                "",
                "damaged directory",
                " may hide more",
            ),
            (self.left_out, "", "more file", " left out"),
            (self.streams_left_out, "", "named stream", " left out"),
        ];
        for (count, before, noun, after) in clauses {
            if count > 0 {
                write!(f, "; {before}{}{after}", text::counted(count, noun))?;
            }
        }
        if self.has_system_files_left_out {
            write!(f, "; the volume's system files left out")?;
        }
        Ok(())
    }
}
