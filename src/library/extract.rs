//! Copies files out of a volume, into a folder or a tar archive, without trusting their names.

use super::{Files, Recovery};
use crate::analysis::{Handle, Integrity, Tree};
use crate::base::{Error, ErrorKind, Progress, Result};
use crate::export::{
    DirectoryOptions, Outcome, Totals, Transfer, append_to_tar, end_tar, write_directory,
};
use crate::model::NodeKind;
use std::io::Write;
use std::path::{Path, PathBuf};

/// What extracting does only when it is asked to. An archive always has owners, modes, devices and
/// attributes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ExtractOptions {
    /// Replaces files that are there already.
    pub overwrite: bool,
    /// Leaves a file in place that is there already, if every byte of it is the same. One that
    /// differs fails, unless `overwrite` replaces it. It has no effect on an archive.
    pub resume: bool,
    /// Gives files their owners and groups.
    pub owners: bool,
    /// Keeps setuid and setgid bits, and with `xattrs` file capabilities.
    pub setuid: bool,
    /// Makes device nodes.
    pub devices: bool,
    /// Sets extended attributes and access control lists.
    pub xattrs: bool,
    /// Writes each named stream as a file of its own, named `FILE:STREAM`.
    pub streams: bool,
    /// Uses only names that Windows and macOS take too, and writes symbolic links as files. A folder
    /// that needs this gets it unasked.
    pub portable: bool,
    /// Computes [`Extracted::sha256`].
    pub hash: bool,
    /// The most bytes to write. The default is 4 times the volume, plus 256 MiB.
    pub max_output: Option<u64>,
}

/// What became of one file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Extracted {
    /// Its path in the volume. A carved file has a made-up one, under `/carved`.
    pub path: Vec<u8>,
    /// Its path below the folder or in the archive. `None` if nothing was written.
    pub output: Option<Vec<u8>>,
    /// The type of file.
    pub kind: NodeKind,
    /// Its inode number, if it has or had one.
    pub inode: Option<u64>,
    /// How many bytes were written, holes included.
    pub size: u64,
    /// The SHA-256 of those bytes, if it was asked for.
    pub sha256: Option<[u8; 32]>,
    /// How whole the copy is.
    pub integrity: Integrity,
    /// How it was found, if it is a deleted or carved file.
    pub recovery: Option<Recovery>,
    /// Clauses about the copy that do not bear on its bytes, such as a changed name.
    pub notes: Vec<String>,
    /// The names of the extended attributes that the copy lacks.
    pub attributes_left_out: Vec<Vec<u8>>,
    /// Whether [`ExtractOptions::resume`] found it in place.
    pub was_there: bool,
}

/// Writes a POSIX tar archive, which can hold the files of several volumes.
pub struct TarWriter<W: Write> {
    out: W,
    /// What errors call the output.
    name: PathBuf,
    /// Whether writing stopped part of the way. The archive must not then get an end, and look
    /// whole.
    is_broken: bool,
}

impl Files<'_> {
    /// Writes the files into `folder`, which is made if need be, and tells `report` of each in a
    /// fixed order.
    ///
    /// Nothing is written outside the folder or through a link, and no file gets its name before it
    /// is whole. A file that cannot be written is reported as failed. An error means that the job
    /// stopped, as on a full disk.
    ///
    /// ```
    /// use inodium::{ExtractOptions, Filesystem, Progress};
    ///
    /// # let folder = tempfile::tempdir()?;
    /// let filesystem = Filesystem::open("samples/ext4.img.gz")?;
    /// let files = filesystem.select(&filesystem.entry("/etc")?)?;
    /// let options = ExtractOptions::default();
    /// let totals = files.extract_to(&folder, &options, &Progress::default(), |_| Ok(()))?;
    /// assert!(totals.is_all_complete());
    /// assert!(folder.path().join("etc/motd").is_file());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn extract_to(
        &self,
        folder: impl AsRef<Path>,
        options: &ExtractOptions,
        progress: &Progress,
        report: impl FnMut(Extracted) -> std::io::Result<()>,
    ) -> Result<Totals> {
        let tree = self.filesystem.tree.listing_streams(options.streams);
        let transfer = self.begin(&tree, options, progress)?;
        let directory_options = DirectoryOptions {
            overwrite: options.overwrite,
            resume: options.resume,
            owners: options.owners,
            setuid: options.setuid,
            devices: options.devices,
            xattrs: options.xattrs,
            keep: self.filesystem.opened.image_files(),
        };
        self.tally(&tree, report, |tell| {
            write_directory(
                &transfer,
                &self.selection,
                folder.as_ref(),
                directory_options,
                tell,
            )
        })
    }

    fn begin<'a>(
        &self,
        tree: &'a Tree,
        options: &ExtractOptions,
        progress: &'a Progress,
    ) -> Result<Transfer<'a>> {
        progress.begin("writing files", self.selection.estimated_bytes(tree));
        let mut transfer = Transfer::new(
            tree,
            &self.selection,
            options.hash,
            options.max_output,
            progress,
        )?;
        if options.portable {
            transfer.make_portable();
        }
        Ok(transfer)
    }

    /// Runs `write`, passes each of its outcomes on to `report`, and adds them up.
    fn tally(
        &self,
        tree: &Tree,
        mut report: impl FnMut(Extracted) -> std::io::Result<()>,
        write: impl FnOnce(&mut dyn FnMut(Outcome) -> Result<()>) -> Result<()>,
    ) -> Result<Totals> {
        let mut totals = Totals::before(&self.selection, tree);
        write(&mut |outcome| {
            totals.add(&outcome);
            let extracted = Extracted::of(tree, outcome);
            report(extracted).map_err(|cause| Error::io("write", Path::new("the report"), cause))
        })?;
        Ok(totals)
    }
}

impl<W: Write> TarWriter<W> {
    /// Starts an archive. `name` is what errors call `out`.
    pub fn new(out: W, name: impl Into<PathBuf>) -> Self {
        Self {
            out,
            name: name.into(),
            is_broken: false,
        }
    }

    /// Adds `files` under `folder`, or at the top if that is empty, and tells `report` of each.
    pub fn append(
        &mut self,
        files: &Files,
        folder: &str,
        options: &ExtractOptions,
        progress: &Progress,
        report: impl FnMut(Extracted) -> std::io::Result<()>,
    ) -> Result<Totals> {
        self.refuse_if_broken()?;
        let tree = files.filesystem.tree.listing_streams(options.streams);
        let transfer = files.begin(&tree, options, progress)?;
        let result = files.tally(&tree, report, |tell| {
            append_to_tar(
                &transfer,
                &files.selection,
                folder.as_bytes(),
                (&mut self.out, &self.name),
                tell,
            )
        });
        self.is_broken = result.is_err();
        result
    }

    /// Ends the archive, flushes it, and gives the output back.
    pub fn finish(mut self) -> Result<W> {
        self.refuse_if_broken()?;
        end_tar(&mut self.out).map_err(|cause| Error::io("write to", &self.name, cause))?;
        Ok(self.out)
    }

    fn refuse_if_broken(&self) -> Result<()> {
        if self.is_broken {
            return Err(Error::new(
                ErrorKind::Io,
                "the archive was cut off by an earlier error",
            ));
        }
        Ok(())
    }
}

impl Extracted {
    fn of(tree: &Tree, outcome: Outcome) -> Self {
        Self {
            path: outcome.path,
            output: outcome.output,
            kind: outcome.kind,
            inode: inode_of(tree, outcome.handle),
            size: outcome.size,
            sha256: outcome.sha256,
            integrity: outcome.integrity,
            recovery: Recovery::of(tree, outcome.handle),
            notes: outcome.notes,
            attributes_left_out: outcome.attributes.left_out,
            was_there: outcome.was_there,
        }
    }
}

/// The number that a file has or had. A carved file has none, nor has a folder of salvage.
pub(super) fn inode_of(tree: &Tree, handle: Handle) -> Option<u64> {
    let inode = match handle.file() {
        Handle::Node(id) => tree
            .survey()
            .is_some_and(|survey| survey.graph.is_in_use(id))
            .then_some(id),
        deleted => tree.recoverable(deleted).and_then(|item| item.inode),
    };
    inode.map(|id| id.0)
}
