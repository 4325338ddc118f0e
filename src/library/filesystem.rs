//! One volume of a disk, and the ways to its files.

use super::{DirEntry, Disk, Entry, File, Finding, Findings, OpenOptions};
use crate::analysis::carve::{CarveOptions, carve};
use crate::analysis::{EntryState, Handle, Integrity, LOST_AND_FOUND, Resolver, SurveyDepth, Tree};
use crate::base::{Error, ErrorKind, Progress, Result, Span, text};
use crate::model::{NodeId, NodeKind, NodeState, Report};
use crate::open::Opened;
use std::io::Write;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

/// A filesystem in a disk image, opened read-only. A damaged one is salvaged as far as it can be.
///
/// One that comes from a [`Disk`] has read only its header, and reads the rest as it is asked for.
/// Three methods go through the whole volume, and each includes the one before it:
///
/// | Method | Adds |
/// |---|---|
/// | [`survey`](Self::survey) | Orphans, all findings, and the cross-checks that a status needs |
/// | [`find_deleted`](Self::find_deleted) | Deleted files, in their old directories |
/// | [`carve`](Self::carve) | Files in free space that no inode leads to |
///
/// Paths are bytes, start at `/`, and follow a symbolic link only in their middle, and only inside
/// the volume. A clone is cheap, and can go to another thread.
#[derive(Clone)]
pub struct Filesystem {
    pub(crate) opened: Arc<Opened>,
    pub(crate) tree: Tree,
}

impl Filesystem {
    /// Opens the only filesystem in an image, and surveys it. Fails with [`ErrorKind::Ambiguous`]
    /// if the image has several. [`Disk`] offers more choices, and opens a filesystem without a
    /// survey.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Disk::open(path)?.filesystem()?.into_surveyed()
    }

    /// As [`Filesystem::open`], for the partition with this number. They count from 1.
    pub fn open_partition(path: impl AsRef<Path>, number: u32) -> Result<Self> {
        let options = OpenOptions {
            partition: Some(number),
            ..OpenOptions::default()
        };
        Disk::open_with(path, &options, &Progress::default())?
            .filesystem()?
            .into_surveyed()
    }

    pub(crate) fn new(opened: Opened) -> Self {
        let tree = Tree::new(Arc::clone(opened.volume()));
        Self {
            opened: Arc::new(opened),
            tree,
        }
    }

    fn into_surveyed(mut self) -> Result<Self> {
        self.tree.root()?;
        self.survey(&Progress::default())?;
        Ok(self)
    }

    /// The format's id, such as `cfs` or `ext`. It is `raw` for bytes with no known filesystem.
    pub fn format(&self) -> &'static str {
        self.tree.volume().summary().format
    }

    /// Whether the bytes were recognised, as a filesystem or as a partition table.
    pub fn is_recognised(&self) -> bool {
        self.opened.detection.score.is_some()
    }

    /// The volume's label, as it is stored.
    pub fn label(&self) -> &[u8] {
        &self.tree.volume().summary().label
    }

    /// The [`selector`](crate::Device::selector) of the device that holds it.
    pub fn selector(&self) -> &str {
        self.opened.selector()
    }

    /// What had to be assumed to read it, such as a geometry that was inferred. Show these to the
    /// user.
    pub fn assumptions(&self) -> Vec<String> {
        self.opened.announcements()
    }

    /// Reads every inode and directory, on all cores. It does nothing if that is done already.
    pub fn survey(&mut self, progress: &Progress) -> Result<()> {
        if self
            .tree
            .survey()
            .is_none_or(|survey| survey.depth != SurveyDepth::Full)
        {
            self.tree = self.tree.surveyed(SurveyDepth::Full, progress)?;
        }
        Ok(())
    }

    /// The part of [`Filesystem::survey`] that listings need. It finds orphans, and does not look
    /// at files' blocks.
    pub fn survey_names(&mut self, progress: &Progress) -> Result<()> {
        if self.tree.survey().is_none() {
            self.tree = self.tree.surveyed(SurveyDepth::Names, progress)?;
        }
        Ok(())
    }

    /// Finds the deleted files that inodes, old directory entries or a journal still tell of.
    ///
    /// From then on they are in their old directories, as entries with the state
    /// [`EntryState::Deleted`].
    pub fn find_deleted(&mut self, progress: &Progress) -> Result<()> {
        self.survey(progress)?;
        if self.tree.deleted().is_none() {
            self.tree = self.tree.with_deleted(progress)?;
        }
        Ok(())
    }

    /// Searches the free space for files, by their content and by stray lists of blocks.
    ///
    /// They are in no directory. [`Filesystem::recovered`] gives them. A second call replaces what
    /// the first found.
    pub fn carve(&mut self, options: &CarveOptions, progress: &Progress) -> Result<()> {
        if self
            .tree
            .deleted()
            .is_some_and(|deleted| deleted.items().iter().any(|item| item.is_carved()))
        {
            self.tree = self.tree.without_deleted();
        }
        self.find_deleted(progress)?;
        self.tree = carve(&self.tree, options, progress)?;
        Ok(())
    }

    /// Every deleted or carved file that has been found so far.
    pub fn recovered(&self) -> impl Iterator<Item = DirEntry<'_>> {
        let count = self
            .tree
            .deleted()
            .map_or(0, |deleted| deleted.items().len());
        (0..count).filter_map(|index| DirEntry::of_handle(&self.tree, Handle::Deleted(index)))
    }

    /// The checks that a status has not been through yet, as clauses. It is empty after
    /// [`Filesystem::survey`].
    pub fn unchecked(&self) -> &'static [&'static str] {
        self.tree.unchecked()
    }

    /// The root directory. Fails with [`ErrorKind::NotFound`] if there is no filesystem here.
    pub fn root(&self) -> Result<DirEntry<'_>> {
        self.entry("/")
    }

    /// The file, directory or link at `path`.
    pub fn entry(&self, path: impl AsRef<[u8]>) -> Result<DirEntry<'_>> {
        let (row, path) = self.tree.resolve(path.as_ref())?;
        Ok(DirEntry::new(&self.tree, row, path))
    }

    /// [`Filesystem::entry`] for each of many paths. Each directory is listed only once.
    pub fn entries<P: AsRef<[u8]>>(
        &self,
        paths: impl IntoIterator<Item = P>,
    ) -> impl Iterator<Item = Result<DirEntry<'_>>> {
        let mut resolver = Resolver::new(&self.tree);
        paths.into_iter().map(move |path| {
            let (row, path) = resolver.resolve(path.as_ref(), &mut Report::muted())?;
            Ok(DirEntry::new(&self.tree, row, path))
        })
    }

    /// The file with this inode number. After [`Filesystem::find_deleted`] it may be the deleted
    /// file that had it.
    ///
    /// Its path is known only after a survey. Until then it is a made-up one, under `/lost+found`.
    pub fn entry_by_inode(&self, number: u64) -> Result<DirEntry<'_>> {
        let id = NodeId(number);
        let entry = DirEntry::of_handle(&self.tree, self.tree.handle_of(id));
        entry.filter(|_| id != LOST_AND_FOUND).ok_or_else(|| {
            let numbers = self.tree.volume().summary().describe_numbers();
            Error::new(
                ErrorKind::NotFound,
                format!("inode {id} is not in the image"),
            )
            .advise(format!("The volume has {numbers}."))
        })
    }

    /// Whether the inode with this number is in use: by the survey if there is one, or else by its
    /// own account.
    pub fn is_in_use(&self, inode: u64) -> bool {
        let id = NodeId(inode);
        match self.tree.survey() {
            Some(survey) => survey.graph.is_in_use(id),
            None => {
                let node = self.tree.volume().node(id);
                node.is_some_and(|node| matches!(node.state, NodeState::Live | NodeState::Reserved))
            }
        }
    }

    /// Opens the file at `path` for reading. A symbolic link reads as its target.
    pub fn open_file(&self, path: impl AsRef<[u8]>) -> Result<File> {
        self.entry(path)?.open()
    }

    /// Opens bytes of the volume itself as a file. The range is cut at the end of the image.
    pub fn open_range(&self, bytes: Range<u64>) -> Result<File> {
        let end = self.tree.volume().image().len();
        if bytes.start >= end {
            let advice = format!("The volume's last byte is at {:#x}.", end.saturating_sub(1));
            let message = format!("offset {:#x} is past the end", bytes.start);
            return Err(Error::new(ErrorKind::Invalid, message).advise(advice));
        }
        let span = Span::between(bytes.start, bytes.end.min(end));
        Ok(File::new(&self.tree, self.tree.content_of_spans([span])))
    }

    /// Opens a region of the volume as a file, such as `inode table`. Regions of the same name are
    /// joined.
    pub fn open_region(&self, name: &str) -> Result<File> {
        let is_named = |known: &str| {
            known.eq_ignore_ascii_case(name) || known.replace(' ', "-").eq_ignore_ascii_case(name)
        };
        let regions = self.tree.regions().iter();
        let named = regions.filter(|region| is_named(region.name) || is_named(&region.to_string()));
        let spans: Vec<Span> = named.map(|region| region.span).collect();
        if spans.is_empty() {
            let message = format!("there is no region \"{}\"", text::escape(name.as_bytes()));
            return Err(
                Error::new(ErrorKind::NotFound, message).advise("`inodium info` lists them.")
            );
        }
        Ok(File::new(&self.tree, self.tree.content_of_spans(spans)))
    }

    /// The files in the directory at `path`, by name. [`DirEntry::read_dir`] gives more, and reads
    /// less.
    pub fn list(&self, path: impl AsRef<[u8]>) -> Result<Vec<Entry>> {
        let entries = self.entry(path)?.read_dir()?;
        let in_use = entries
            .filter(|entry| matches!(entry.state(), EntryState::Listed | EntryState::Salvaged));
        Ok(in_use.filter_map(|entry| Entry::of(&entry)).collect())
    }

    /// Writes the contents of the file at `path`, or a link's target, to `out`, with zeros for lost
    /// bytes.
    pub fn read(&self, path: impl AsRef<[u8]>, mut out: impl Write) -> Result<Integrity> {
        let entry = self.entry(path)?;
        if entry.state() == EntryState::Dangling || !entry.kind().has_data() {
            let message = format!("{} is not a file", text::escape(entry.path()));
            return Err(Error::new(ErrorKind::Invalid, message));
        }
        let mut file = entry.open()?;
        let written = file.for_each_chunk(|chunk| chunk.write_to(&mut out));
        written.map_err(|cause| Error::io("write", Path::new("the contents"), cause))?;
        Ok(file.integrity())
    }

    /// What is wrong with the volume and its container. Without a survey, only what opening has
    /// met.
    pub fn findings(&self) -> Findings<'_> {
        Findings::new(&self.tree, self.opened.findings())
    }

    /// What `inodium check` reports, as one list: up to 10,000 findings of each kind.
    pub fn check(&self) -> Vec<Finding> {
        self.findings().iter().collect()
    }

    /// Whether damage shows in a file, or in a directory on its path, without a survey. A survey is
    /// then worthwhile.
    pub fn shows_damage(&self, entry: &DirEntry) -> bool {
        let mut report = Report::default();
        // A file that was found by its number has no true path yet, so failing to follow it says
        // nothing.
        let _ = self.tree.resolve_reporting(entry.path(), &mut report);
        if entry.kind() == NodeKind::Directory {
            self.tree.list_reporting(entry.handle(), &mut report);
        }
        report.problems() > 0
            || entry.integrity().status != crate::Status::Complete
            || !entry.is_in_use()
    }
}
