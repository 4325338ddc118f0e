//! What a format may be able to do beyond listing and reading files.
//!
//! Each ability is a trait, reached through the [`super::Volume`] method of the same name. Every
//! method has a default that means "nothing of the kind", so a format implements only those that it
//! needs, and callers never have to ask whether it has the ability.

use super::{
    BlockId, Content, FileEvent, Fix, History, Link, NameTrace, Node, NodeId, NodeKind, OldNode,
    Problem, Recycled, Region, Report, Role, StoredEntry, Times, Writer,
};
use crate::base::{Error, ErrorKind, Progress, Result, Runs, Span};
use crate::image::Canvas;
use crate::record::Record;

/// Says which names the format takes for the same. Without it, names are equal only byte for byte.
pub trait Names {
    /// The form in which two names are equal if the format ignores case. `None` if it does not.
    fn fold(&self, _name: &[u8]) -> Option<Vec<u8>> {
        None
    }

    /// A second name that leads to the node in its directory, such as FAT's 8.3 name.
    fn alias(&self, _node: &Node) -> Option<Vec<u8>> {
        None
    }

    /// Every name of the node, in a format that keeps them all in the inode. Aliases are left out.
    ///
    /// Where it gives any, it overrules [`Node::parent`] for orphans and deleted files.
    fn stated_names(&self, _node: &Node) -> Vec<StatedName> {
        Vec::new()
    }

    /// The times that the format keeps with this name of the node, apart from the node's own, and
    /// the length of the structure that holds them.
    fn times_of_name(&self, _node: &Node, _name: &[u8]) -> Option<(Times, u64)> {
        None
    }
}

/// A name that an inode gives itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StatedName {
    /// `None` if the directory's number has since gone to something else.
    pub directory: Option<NodeId>,
    pub name: Vec<u8>,
}

/// Reads named streams: contents that a file or a directory has beside its own.
///
/// The format sets [`super::Summary::has_streams`] and [`Node::stream_count`], and
/// [`super::Volume::map`] holds the streams' blocks as [`Role::Stream`].
pub trait Streams {
    /// The node's streams, in stored order.
    fn streams_of(&self, _node: &Node) -> Vec<Stream> {
        Vec::new()
    }

    /// As [`super::Volume::map`], for the stream at `index` of [`Streams::streams_of`].
    fn map_stream(&self, _node: &Node, _index: usize, content: &mut Content, _report: &mut Report) {
        content.clear();
    }
}

/// A named stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stream {
    /// As raw bytes, without the name of the file.
    pub name: Vec<u8>,
    /// Its length in bytes, as the record claims.
    pub len: u64,
}

/// Shows the on-disk structures field by field. `stat`, `hex`, `set`, `diff` and the browser all
/// work from these.
pub trait Records {
    /// The records that describe the whole volume, the main header first. A handful at most.
    fn headers(&self) -> Vec<Record> {
        Vec::new()
    }

    /// The record that holds `offset`, which lies in `region`: a header, an inode, a piece of a
    /// bitmap.
    ///
    /// In a `Data` region it is asked only about blocks that no file holds.
    fn record_in(&self, _region: &Region, _offset: u64) -> Option<Record> {
        None
    }

    /// The node's own records. The first is its inode, made with [`Record::of_inode`].
    fn node_records(&self, _node: &Node) -> Vec<Record> {
        Vec::new()
    }

    /// What is worth saying of the node, and takes more than one field to tell.
    fn remarks(&self, _node: &Node) -> Vec<Remark> {
        Vec::new()
    }

    /// The records in a block that `node` holds: pointers, directory entries, the link at its end.
    fn block_records(
        &self,
        _node: &Node,
        _content: &Content,
        _block: BlockId,
        _role: Role,
    ) -> Vec<Record> {
        Vec::new()
    }

    /// Structures that can be walked apart from the files, such as a B-tree or a journal.
    ///
    /// `None` asks for the top rows, and a row's [`Outline::key`] for the rows under it.
    fn outline(&self, _under: Option<u64>) -> Vec<Outline> {
        Vec::new()
    }
}

/// A line of [`Records::remarks`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Remark {
    /// One capitalised word, such as "Owner".
    pub label: &'static str,
    /// A clause. Already escaped.
    pub text: String,
}

impl Remark {
    /// The label for an owner that is no number. The text starts with its id, such as a SID.
    pub const OWNER: &str = "Owner";
}

/// Says which inodes and blocks the volume's bitmaps or free list mark as allocated.
///
/// These marks are checked against real use, and reading never relies on them.
pub trait Allocation {
    /// The inodes that are marked allocated, or `None` if the format does not mark inodes.
    fn allocated_nodes(&self) -> Option<Runs> {
        None
    }

    /// The blocks that are marked allocated, or `None` if the format does not mark blocks.
    fn allocated_blocks(&self, _report: &mut Report) -> Option<Runs> {
        None
    }

    /// The offset of the byte, and the mask in it, that marks an inode or a block as allocated.
    fn allocation_bit(&self, _what: Link) -> Option<(u64, u8)> {
        None
    }

    /// Whether a block says in its own bytes that it is free, as one on a free list does.
    fn has_free_mark(&self, _block: &[u8]) -> bool {
        false
    }

    /// Whether deleting a file may clear its inode's bit and leave the inode looking live.
    ///
    /// Only the bit then tells a deleted file from an orphan.
    fn deleting_only_clears_the_bit(&self) -> bool {
        false
    }

    /// The blocks that the original tool is known to leave allocated with no owner. `check` only
    /// notes those.
    fn harmless_leaks(&self) -> Runs {
        Runs::default()
    }

    /// The blocks that the volume counts as shared, in ascending order. `None` if it keeps no such
    /// count, or that is damaged.
    fn shared_blocks(&self) -> Option<&[SharedRun]> {
        None
    }
}

/// The format's own rules for `check`, and where it departs from the rules that formats share.
pub trait Checks {
    /// Applies the format's own rules, such as its counts, once the shared checks know what is in
    /// use.
    fn audit(&self, _usage: &Usage, _report: &mut Report) {}

    /// The link count that a node should have, or `None` if `stored` is acceptable. The default is
    /// the Unix rule.
    fn expected_links(
        &self,
        kind: NodeKind,
        stored: u32,
        names: u32,
        subdirectories: u32,
    ) -> Option<u32> {
        let expected = if kind == NodeKind::Directory {
            subdirectories.saturating_add(2)
        } else {
            names
        };
        (stored != expected).then_some(expected)
    }

    /// Whether a wiped pointer would read as a hole, with no checksum or count of blocks to give it
    /// away.
    fn wiped_pointers_pass_for_holes(&self) -> bool {
        false
    }

    /// Whether files with equal data may rightly hold the same blocks.
    fn files_may_share_data(&self) -> bool {
        false
    }
}

/// Reads what deleted files leave behind, apart from their inodes.
pub trait Remnants {
    /// Visits the names of removed entries that are still legible in a directory.
    fn removed_entries(
        &self,
        _directory: &Node,
        _content: &Content,
        _visit: &mut dyn FnMut(StoredEntry),
    ) {
    }

    /// As [`Remnants::removed_entries`], with what more each entry tells of its file.
    fn traced_entries(
        &self,
        directory: &Node,
        content: &Content,
        visit: &mut dyn FnMut(StoredEntry, NameTrace),
    ) {
        self.removed_entries(directory, content, &mut |entry| {
            visit(entry, NameTrace::default())
        });
    }

    /// Whether a quick look shows inodes outside the volume's own table, as reformatting leaves
    /// them. All free blocks are then searched for deleted files, and otherwise only in carving.
    fn shows_stray_nodes(&self) -> bool {
        false
    }

    /// Whether a block that nothing owns seems to hold inodes.
    fn holds_stray_nodes(&self, _block: &[u8]) -> bool {
        false
    }

    /// The files that the inodes in `blocks` describe, as for [`History::nodes`].
    fn stray_nodes(&self, _blocks: &Runs, _progress: &Progress) -> Result<Vec<OldNode>> {
        Ok(Vec::new())
    }

    /// Where the file was before it went into a recycle bin, and when that was.
    fn recycled(&self, _node: &Node) -> Option<Recycled> {
        None
    }

    /// What logs in the volume say has happened to single files, for the timeline.
    fn file_events(&self, _progress: &Progress) -> Result<Vec<FileEvent>> {
        Ok(Vec::new())
    }

    /// Reads a block that nothing owns as a list of pointers to data, if it convincingly is one.
    fn stray_pointers(&self, _block: BlockId, _bytes: &[u8]) -> Option<Vec<BlockId>> {
        None
    }

    /// Older states of the volume that it still holds outside its inodes and directories, as in a
    /// journal.
    fn history(&self, _progress: &Progress) -> Result<History> {
        Ok(History::default())
    }
}

/// Takes part in changing the volume. Any field of any format can be edited by hand without it.
pub trait Editing {
    /// Fails, saying why, if even a hand edit would be unsafe now.
    fn allow_edits(&self) -> Result<()> {
        Ok(())
    }

    /// Recomputes the checksums that cover `changed`.
    ///
    /// `self` is the volume before the edit, and `canvas` holds the bytes after it. `holder` is the
    /// node that holds the changed block, if one does.
    fn update_checksums(
        &self,
        _changed: Span,
        _holder: Option<(&Node, Role)>,
        _canvas: &mut dyn Canvas,
    ) {
    }

    /// Fails, saying why, if files can be repaired and undeleted, but not added or removed.
    fn allow_file_operations(&self) -> Result<()> {
        Ok(())
    }

    /// What a repair does about a finding of this kind, which may be about one node.
    fn fix_for(&self, problem: Problem, _about: Option<NodeId>) -> Option<Fix> {
        problem.fix()
    }

    /// Stages something that must come before a repair or an undelete, such as a journal's replay.
    /// The volume is then read again and asked again, until it stages nothing. Returns notes.
    fn prepare(&self, _canvas: &mut dyn Canvas) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// Starts file operations or a repair. Starting costs nothing, so it also tells whether they
    /// are possible.
    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        let message = "there is no filesystem here whose files inodium can change";
        Err(Error::new(ErrorKind::Unsupported, message)
            .advise("`inodium set` changes fields and bytes anywhere."))
    }
}

/// Stands in for each ability that a format lacks.
pub(super) struct Lacking;

impl Names for Lacking {}
impl Streams for Lacking {}
impl Records for Lacking {}
impl Allocation for Lacking {}
impl Checks for Lacking {}
impl Remnants for Lacking {}
impl Editing for Lacking {}

/// A row of [`Records::outline`].
#[derive(Clone, Debug, PartialEq)]
pub struct Outline {
    /// What the row shows. Already escaped.
    pub title: String,
    /// The bytes that it stands for. They can be viewed and saved.
    pub span: Span,
    /// Asks for the rows under this one, if it has any. The format chooses what the number means.
    pub key: Option<u64>,
}

/// Blocks that several files hold, as reflinked copies do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SharedRun {
    /// Their numbers.
    pub blocks: std::ops::Range<u64>,
    /// How many times each of them is held.
    pub holders: u64,
}

/// What is really in use, as the survey found it, beside what is marked allocated.
#[derive(Clone, Debug, Default)]
pub struct Usage {
    /// Live, orphaned and reserved nodes.
    pub nodes: Runs,
    /// Those of them that are directories.
    pub directories: Runs,
    /// Those of them that the root does not lead to.
    pub orphans: Runs,
    /// The blocks that those nodes and the format's regions hold, in whole clusters.
    pub blocks: Runs,
    /// See [`Allocation::allocated_nodes`].
    pub allocated_nodes: Option<Runs>,
    /// See [`Allocation::allocated_blocks`].
    pub allocated_blocks: Option<Runs>,
}
