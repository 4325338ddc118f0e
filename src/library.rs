//! The library's public interface. It is small, since every item here is kept working in later releases.

use crate::analysis::{Depth, Presence, Status, Tree, Wholeness};
use crate::base::{Error, ErrorKind, Progress, Result, text};
use crate::model::{ContentReader, NodeKind, Report, Severity};
use crate::open::{DeviceTree, Opened, Settings};
use std::io::Write;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

const BUFFER_LEN: usize = 256 << 10;

/// A filesystem in a disk image, opened read-only. A damaged one is salvaged as far as it can be.
pub struct Filesystem {
    opened: Opened,
    tree: Tree,
}

/// A name in a directory.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// The name as it is stored. It is untrusted: it may hold slashes or control characters, or not be UTF-8.
    pub name: Vec<u8>,
    /// The type of file.
    pub kind: NodeKind,
    /// The length that its inode states.
    pub size: u64,
    /// When it was last written, if the format keeps that.
    pub modified: Option<SystemTime>,
}

/// How whole the bytes of a file were.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Integrity {
    /// Anything but [`Status::Complete`] means that the bytes cannot be relied on.
    pub status: Status,
    /// The ranges of the file that could not be had. Those within what was written are zeros there.
    pub lost: Vec<Range<u64>>,
    /// Why it is not complete, in words for a person.
    pub reasons: Vec<String>,
}

/// Something that is wrong with a filesystem, or worth knowing about it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// A stable code, such as `orphan-inode`.
    pub code: &'static str,
    /// False for a note.
    pub is_problem: bool,
    /// What was found, in words for a person.
    pub message: String,
    /// The bytes of the volume that it concerns, if any.
    pub bytes: Option<Range<u64>>,
}

impl Filesystem {
    /// Opens the only filesystem in an image, through any compression, container and partition table, and reads
    /// all its inodes. Fails with [`ErrorKind::Ambiguous`] if the image has several.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path.as_ref(), None)
    }

    /// As [`Filesystem::open`], for the partition with this number. They count from 1.
    pub fn open_partition(path: impl AsRef<Path>, number: u32) -> Result<Self> {
        Self::open_with(path.as_ref(), Some(number))
    }

    fn open_with(path: &Path, partition: Option<u32>) -> Result<Self> {
        let progress = Progress::default();
        let settings = Settings { partition, ..Settings::default() };
        let opened = DeviceTree::open(path, &settings, &progress)?.open_default()?;
        let tree = Tree::new(Arc::clone(opened.volume()));
        tree.root()?;
        Ok(Self { tree: tree.surveyed(Depth::Full, &progress)?, opened })
    }

    /// The format's id, such as `cfs` or `ext`.
    pub fn format(&self) -> &'static str {
        self.tree.volume().summary().format
    }

    /// What had to be assumed to read it, such as a geometry that was inferred. Show these to the user.
    pub fn assumptions(&self) -> Vec<String> {
        self.opened.announcements()
    }

    /// The entries of the directory at `path`, by name. Orphans are at their old place, or under `/lost+found`.
    pub fn list(&self, path: impl AsRef<[u8]>) -> Result<Vec<Entry>> {
        let (row, path) = self.tree.resolve(path.as_ref())?;
        if row.kind != NodeKind::Directory {
            return Err(Error::new(ErrorKind::Invalid, format!("{} is not a directory", text::escape(&path))));
        }
        let rows = self.tree.list(row.handle).into_iter().filter(|row| row.presence <= Presence::Adopted);
        let entries = rows.filter_map(|row| {
            let node = self.tree.node(row.handle)?;
            let modified = node.times.modified.and_then(|time| time.to_system());
            Some(Entry { name: row.name, kind: node.kind, size: node.size, modified })
        });
        Ok(entries.collect())
    }

    /// Writes the contents of the file at `path`, or a link's target, to `out`. Links are never followed.
    pub fn read(&self, path: impl AsRef<[u8]>, mut out: impl Write) -> Result<Integrity> {
        let (row, path) = self.tree.resolve(path.as_ref())?;
        let node = self.tree.node(row.handle).filter(|node| node.kind.has_data() && row.presence != Presence::Dangling);
        let node =
            node.ok_or_else(|| Error::new(ErrorKind::Invalid, format!("{} is not a file", text::escape(&path))))?;
        let content = self.tree.content(row.handle, &node);
        let mut reader = ContentReader::new(self.tree.volume().image(), &content);
        let written = reader.stream(&mut vec![0; BUFFER_LEN], |piece| piece.write_to(&mut out));
        written.map_err(|cause| Error::io("write", Path::new("the contents"), cause))?;
        let Wholeness { status, lost, reasons } = Wholeness::after_reading(&content, reader.losses());
        Ok(Integrity { status, lost: lost.iter().map(|span| span.start..span.end()).collect(), reasons })
    }

    /// What `inodium check` reports: up to 10,000 findings of each kind.
    pub fn check(&self) -> Vec<Finding> {
        let report: Report = self.tree.findings_with(self.opened.findings());
        let findings = report.findings().iter().map(|finding| Finding {
            code: finding.problem.code(),
            is_problem: finding.problem.severity() == Severity::Problem,
            message: self.tree.explain(finding),
            bytes: (!finding.span.is_empty()).then(|| finding.span.start..finding.span.end()),
        });
        findings.collect()
    }
}
