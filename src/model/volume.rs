use super::{
    Attribute, BlockId, Content, Entry, Geometry, Link, Node, NodeId, NodeKind, NodeState, Region, Report, Role, Writer,
};
use crate::base::{Error, ErrorKind, Progress, Result, Runs, Span, Time, text};
use crate::image::{Canvas, Image};
use crate::record::Record;
use std::ops::Range;

/// A filesystem on an image. Formats implement it, and everything above them uses nothing else.
///
/// Every offset is in [`Volume::image`]. No method panics, loops or allocates on the image's say-so: damage goes into
/// the [`Report`], and reading goes on. Opening a volume reads a bounded amount, whatever its size.
pub trait Volume: Send + Sync {
    /// The volume's bytes as they are interpreted: with its journal replayed, if it has one pending.
    fn image(&self) -> &Image;

    fn summary(&self) -> &Summary;

    /// The records that describe the whole volume, the main header first. A handful at most.
    fn headers(&self) -> Vec<Record>;

    /// The volume's parts, by start offset. The blocks under any but a `Data` region belong to the format itself.
    fn regions(&self) -> Vec<Region>;

    /// The record that holds `offset`, which lies in `region`: a header, an inode, a piece of a bitmap. In a
    /// `Data` region it is asked only about blocks that no file holds.
    fn record_in(&self, region: &Region, offset: u64) -> Option<Record>;

    /// Structures that can be walked apart from the files, such as a B-tree or a journal. `None` asks for the top
    /// rows, and a row's [`Outline::key`] for the rows under it.
    fn outline(&self, _under: Option<u64>) -> Vec<Outline> {
        Vec::new()
    }

    /// The node with this number, in any state. `None` if there is no such record, or it cannot be read.
    fn node(&self, _id: NodeId) -> Option<Node> {
        None
    }

    /// The numbers worth scanning for nodes. Never more than the image could hold.
    fn node_ranges(&self) -> Runs {
        Runs::of(self.summary().nodes.clone())
    }

    /// Visits, in ascending order, each node in `ids` that is not blank. `ids` is a few thousand numbers from
    /// [`Volume::node_ranges`], and several threads scan at once.
    fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        ids.filter_map(|id| self.node(NodeId(id)))
            .filter(|node| node.state != NodeState::Blank)
            .for_each(|node| visit(&node));
    }

    /// The node's own records. The first is the inode, titled `inode N`.
    fn node_records(&self, _node: &Node) -> Vec<Record> {
        Vec::new()
    }

    /// Fills `content` for a node in any state, and reports what is wrong with the node itself.
    fn map(&self, _node: &Node, content: &mut Content, _report: &mut Report) {
        content.clear();
    }

    /// Visits a directory's entries in stored order. `content` comes from [`Volume::map`].
    fn entries(&self, _directory: &Node, _content: &Content, _report: &mut Report, _visit: &mut dyn FnMut(Entry)) {}

    /// Visits the names of removed entries that are still legible in a directory.
    fn old_entries(&self, _directory: &Node, _content: &Content, _visit: &mut dyn FnMut(Entry)) {}

    /// The node's extended attributes, access control lists included. Those that only serve the format are left out.
    fn extended_attributes(&self, _node: &Node) -> Vec<Attribute> {
        Vec::new()
    }

    /// The records in a block that `node` holds: pointers, directory entries, the link at its end.
    fn block_records(&self, _node: &Node, _content: &Content, _block: BlockId, _role: Role) -> Vec<Record> {
        Vec::new()
    }

    /// The inodes that the volume marks as used, if it keeps such marks.
    fn marked_nodes(&self) -> Option<Runs> {
        None
    }

    /// The blocks that the volume marks as used, by bitmap or by free list, if it keeps such marks.
    fn marked_blocks(&self, _report: &mut Report) -> Option<Runs> {
        None
    }

    /// The byte, and the mask in it, that marks an inode or a block as used.
    fn mark_of(&self, _what: Link) -> Option<(u64, u8)> {
        None
    }

    /// The link count that a node should have, or `None` if `stored` is acceptable.
    fn due_links(&self, kind: NodeKind, stored: u32, names: u32, subdirectories: u32) -> Option<u32> {
        let due = if kind == NodeKind::Directory { subdirectories.saturating_add(2) } else { names };
        (stored != due).then_some(due)
    }

    /// Applies the format's own rules, such as its counts, once the shared checks know what is in use.
    fn audit(&self, _usage: &Usage, _report: &mut Report) {}

    /// Whether a block carries a mark of being free in its own bytes.
    fn says_it_is_free(&self, _block: &[u8]) -> bool {
        false
    }

    /// Reads a block that nothing owns as a list of pointers to data, if it convincingly is one.
    fn stray_pointers(&self, _block: BlockId, _bytes: &[u8]) -> Option<Vec<BlockId>> {
        None
    }

    /// Older states of the volume that it still holds outside its inodes and directories, as in a journal.
    fn history(&self, _progress: &Progress) -> Result<History> {
        Ok(History::default())
    }

    /// Fails, saying why, if even a hand edit would be unsafe now.
    fn allow_edits(&self) -> Result<()> {
        Ok(())
    }

    /// Recomputes the checksums that cover `changed`. `self` is the volume before the edit and `canvas` holds the
    /// bytes after it. `holder` is the node that holds the changed block, if one does.
    fn reseal(&self, _changed: Span, _holder: Option<(&Node, Role)>, _canvas: &mut dyn Canvas) {}

    /// Starts file operations or a repair. Starting costs nothing, so it also tells whether they are possible.
    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        let message = "there is no filesystem here to change";
        Err(Error::new(ErrorKind::Unsupported, message).advise("`inodium set` changes fields and bytes anywhere."))
    }
}

/// What opening a volume found out.
#[derive(Clone, Debug)]
pub struct Summary {
    /// The format's id.
    pub format: &'static str,
    /// The variant, as `--layout` names it. Empty if the format has only one.
    pub layout: &'static str,
    pub label: Vec<u8>,
    /// The id that the format keeps for the volume, as the format's own tools print it.
    pub uuid: Option<String>,
    pub geometry: Geometry,
    /// The inode numbers that exist.
    pub nodes: Range<u64>,
    /// `None` where there are no files at all: a partition table, or unknown bytes.
    pub root: Option<NodeId>,
    /// The volume's length by its own account.
    pub size: u64,
    /// The shortest image that can hold it whole.
    pub min_image_len: u64,
    /// Inodes and blocks in use, by the header's account.
    pub stated_use: (Option<u64>, Option<u64>),
    /// Whether deleting may clear an inode's mark and leave its record looking live.
    pub deletes_by_unmarking: bool,
    /// The blocks that the original tool may leave marked with no owner, which is then no problem.
    pub harmless_leaks: Runs,
    /// Whether a wiped pointer would read as a hole, with no checksum to tell.
    pub holes_are_unchecked: bool,
    /// Whether files with equal data may rightly hold the same blocks.
    pub shares_data: bool,
    /// Clauses that say why this is the format and the layout.
    pub evidence: Vec<String>,
    /// Clauses that say how this reading departs from the bytes: an inferred geometry, a backup header, a replayed
    /// journal. Every command announces them.
    pub assumptions: Vec<String>,
    /// Sentences for `info`: what the format lacks, and which parts of its reading are our choice.
    pub remarks: Vec<&'static str>,
    /// What opening found wrong.
    pub findings: Report,
}

impl Summary {
    /// A volume that ends with its last block, and has no files yet.
    pub fn new(format: &'static str, geometry: Geometry) -> Self {
        let size = geometry.offset_of(geometry.blocks.end);
        Self {
            format,
            layout: "",
            label: Vec::new(),
            uuid: None,
            geometry,
            nodes: 0..0,
            root: None,
            size,
            min_image_len: size,
            stated_use: (None, None),
            deletes_by_unmarking: false,
            harmless_leaks: Runs::default(),
            holes_are_unchecked: false,
            shares_data: false,
            evidence: Vec::new(),
            assumptions: Vec::new(),
            remarks: Vec::new(),
            findings: Report::default(),
        }
    }

    /// Such as `551 of 1536 inodes, 1648 of 3710 blocks`, if the header counts any.
    pub fn describe_use(&self) -> Option<String> {
        let (nodes, blocks) = self.stated_use;
        let nodes =
            nodes.map(|used| format!("{used} of {}", text::counted(self.nodes.end - self.nodes.start, "inode")));
        let blocks = blocks
            .map(|used| format!("{used} of {}", text::counted(self.geometry.block_count(), self.geometry.block_word)));
        nodes.into_iter().chain(blocks).reduce(|nodes, blocks| format!("{nodes}, {blocks}"))
    }
}

/// A row of [`Volume::outline`].
#[derive(Clone, Debug, PartialEq)]
pub struct Outline {
    /// Already escaped.
    pub title: String,
    /// The bytes that it stands for. They can be viewed and saved.
    pub span: Span,
    /// Asks for the rows under this one, if it has any. The format chooses what the number means.
    pub key: Option<u64>,
}

/// What is really in use, as the shared checks found it.
#[derive(Clone, Debug, Default)]
pub struct Usage {
    /// Live, orphaned and reserved nodes.
    pub nodes: Runs,
    /// Those of them that are directories.
    pub directories: Runs,
    /// The blocks that those nodes and the format's regions hold, in whole clusters.
    pub blocks: Runs,
    pub marked_nodes: Option<Runs>,
    pub marked_blocks: Option<Runs>,
}

/// See [`Volume::history`].
#[derive(Clone, Debug, Default)]
pub struct History {
    /// Oldest first.
    pub nodes: Vec<OldNode>,
    /// Oldest first.
    pub names: Vec<OldName>,
    pub events: Vec<Event>,
}

/// The last good state of a file that has since been deleted.
#[derive(Clone, Debug)]
pub struct OldNode {
    /// `Reserved` if it was deleted while open, and so still holds its blocks.
    pub node: Node,
    pub content: Content,
    /// Its directory and name at that time, if they are known.
    pub place: Option<(NodeId, Vec<u8>)>,
    /// Which of [`History::nodes`] that directory is, if it is gone too. Its number may mean another by now.
    pub old_directory: Option<usize>,
    /// Those of its blocks that are known to have been allocated again after it gave them up.
    pub reallocated: Runs,
    /// Where this state was found, such as "journal transaction 7".
    pub source: String,
}

/// A directory entry that no longer exists.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OldName {
    pub directory: NodeId,
    pub name: Vec<u8>,
    pub node: NodeId,
    /// The type that the entry states, if it states one.
    pub kind: Option<NodeKind>,
    pub bearer: Bearer,
}

/// Which of the files that have had an inode number bore a name. A file that history has followed is either still in
/// use, or among [`History::nodes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bearer {
    Unknown,
    /// The last one that history has followed.
    Latest,
    /// One before that.
    Earlier,
}

/// Something that happened to the volume as a whole, for the timeline.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    pub time: Time,
    /// Already escaped.
    pub what: String,
    pub span: Span,
}
