//! What a format supplies so that files can be added, removed and repaired.
//!
//! The shared code decides what each changed node should be, and places file data. A format then
//! writes each [`NodePlan`] in its own way, and finally its header and allocation state.

use super::{BlockId, Node, NodeId, NodeKind, Times};
use crate::base::{Result, Runs, Span, Time};
use crate::image::Canvas;

pub trait Writer {
    fn rules(&self) -> Rules;

    /// Why a new file cannot have this name, if the format has more rules than [`Rules`] can
    /// state. It is a clause that follows the name, such as "has a colon".
    fn objection_to(&self, _name: &[u8]) -> Option<String> {
        None
    }

    /// A name with no objection that ends in `suffix` and is close to `stem` before that. `None` if
    /// it is enough to cut `stem` to [`Rules::longest_name`].
    fn nearest_name(&self, _stem: &[u8], _suffix: &str) -> Option<Vec<u8>> {
        None
    }

    /// Gives the reason for the next plan, to a format that writes its plans only in `finish`.
    fn because(&mut self, _reason: &str) {}

    /// Takes a number for a new node.
    fn new_node(&mut self, space: &mut dyn Space) -> Result<NodeId> {
        space.take_node()
    }

    /// Writes the node's record and the structure that leads to its body. Fields that the plan does
    /// not cover keep their value from `plan.node.raw`, which is empty for a new node. Plans arrive
    /// in any order.
    fn store(
        &mut self,
        plan: &NodePlan,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()>;

    /// Leaves the node as the format's own deletion would. Its directory is stored, and its blocks
    /// freed, separately.
    fn delete(&mut self, node: &Node, canvas: &mut dyn Canvas) -> Result<()>;

    /// Writes what describes the whole volume: index, bitmaps or free list, counts, header.
    fn finish(
        &mut self,
        closing: Closing,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()>;

    /// Writes zeros over the first [`Rules::cleared_start`] bytes of a free block.
    ///
    /// `holds_deleted_pointers` says that the block lists a deleted node's data or children. The
    /// format keeps as much of that list as it can.
    fn clear_start(
        &mut self,
        _block: BlockId,
        _holds_deleted_pointers: bool,
        _canvas: &mut dyn Canvas,
    ) {
    }

    /// Hands over what the user should know of the plans and the closing, each with the node that
    /// it is about. Already escaped.
    fn take_notes(&mut self) -> Vec<(Option<NodeId>, String)> {
        Vec::new()
    }

    /// What is left of nodes whose own record is lost. Rebuilding the index drops it, so a repair
    /// keeps it as files.
    fn remnants(&self) -> Vec<Remnant> {
        Vec::new()
    }
}

/// Records that continue a node, and that no node leads to any more.
#[derive(Clone, Debug)]
pub struct Remnant {
    /// The node that they name as theirs.
    pub node: NodeId,
    /// The part of its name that they hold.
    pub name: Vec<u8>,
    /// The data blocks that they list, in the file's order. Nothing has checked these numbers.
    pub blocks: Vec<u64>,
    /// How many blocks came before those, and were listed in the lost record.
    pub blocks_before: usize,
    /// Where the records are.
    pub records: Vec<Span>,
}

/// What a format can hold.
#[derive(Clone, Debug)]
pub struct Rules {
    pub kinds: &'static [NodeKind],
    /// In bytes. 0 in a format without names, where every node is listed in the root.
    pub longest_name: usize,
    pub largest_file: u64,
    /// The largest user or group id.
    pub largest_id: u32,
    pub hard_links: bool,
    /// Whether all of a node's names must be the same, because the inode holds the name.
    pub name_in_node: bool,
    pub holes: bool,
    /// The longest link target that goes in the record, as [`Body::Inline`].
    pub inline_target: usize,
    /// Whether a file that fills its last block gets one more.
    pub spare_block: bool,
    /// Whether used inode and block numbers must have no gaps.
    pub dense: bool,
    /// How many bytes at the start of every free block must be zeros, because the original driver
    /// takes a block without clearing it. Only a `dense` format may ask for any.
    pub cleared_start: usize,
    /// Whether free blocks are handed out from the highest down.
    pub highest_first: bool,
    /// The numbers that new nodes may take.
    pub usable_nodes: std::ops::Range<u64>,
    /// The blocks that pointers can reach.
    pub usable_blocks: std::ops::Range<u64>,
    /// Those of them that are marked bad, and that no file may get or keep.
    pub bad_blocks: Runs,
    /// Whether a repair names each file that was in doubt before it. That takes a format which
    /// never renumbers a node.
    pub names_doubted_files: bool,
}

impl Rules {
    /// The rules of a plain format: names in its inodes, no hard links or holes, and no limits
    /// beyond these.
    pub fn new(
        kinds: &'static [NodeKind],
        longest_name: usize,
        usable_blocks: std::ops::Range<u64>,
    ) -> Self {
        Self {
            kinds,
            longest_name,
            largest_file: u64::MAX,
            largest_id: u32::MAX,
            hard_links: false,
            name_in_node: true,
            holes: false,
            inline_target: 0,
            spare_block: false,
            dense: false,
            cleared_start: 0,
            highest_first: false,
            usable_nodes: 0..0,
            usable_blocks,
            bad_blocks: Runs::default(),
            names_doubted_files: false,
        }
    }
}

/// What a node is to become.
#[derive(Clone, Debug)]
pub struct NodePlan {
    /// With its `name`, `parent`, `links` and `size` as they should be, whether or not the format
    /// stores them.
    pub node: Node,
    pub body: Body,
    /// Blocks that served as this node's pointers or entries. [`NodePlan::structure`] reuses them
    /// in order.
    pub old_structure: Vec<BlockId>,
}

#[derive(Clone, Debug)]
pub enum Body {
    /// Only the record changes. Whatever leads to the content stays as it is, and so does the size.
    Unchanged,
    /// The payload is in these blocks already, and `None` is a hole. Links at their ends are the
    /// format's to write.
    Blocks(Vec<Option<BlockId>>),
    Inline(Vec<u8>),
    Children(Vec<Child>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Child {
    pub name: Vec<u8>,
    pub node: NodeId,
    pub kind: NodeKind,
}

impl NodePlan {
    /// The same plan, for a node whose structure must start in the block `first`.
    pub fn starting_at(&self, first: BlockId, space: &mut dyn Space) -> NodePlan {
        space.claim_block(first);
        let others = self
            .old_structure
            .iter()
            .copied()
            .filter(|&block| block != first);
        NodePlan {
            old_structure: [first].into_iter().chain(others).collect(),
            ..self.clone()
        }
    }

    /// `count` blocks for this node's pointers or entries: its old ones first, then new ones. The
    /// old ones that are left over are freed. Call it once for any body but [`Body::Unchanged`],
    /// even for 0 blocks.
    pub fn structure(&self, count: usize, space: &mut dyn Space) -> Result<Vec<BlockId>> {
        self.old_structure
            .iter()
            .skip(count)
            .for_each(|&block| space.release_block(block));
        (0..count)
            .map(|index| {
                self.old_structure
                    .get(index)
                    .map_or_else(|| space.take_block(), |&old| Ok(old))
            })
            .collect()
    }
}

/// Hands out free inodes and blocks, those of recoverable deleted files last.
pub trait Space {
    fn take_node(&mut self) -> Result<NodeId>;
    fn take_block(&mut self) -> Result<BlockId>;
    fn release_block(&mut self, block: BlockId);
    /// Takes a particular block, if it is free.
    fn claim_block(&mut self, block: BlockId) -> bool;
    /// The inodes that are to be marked used, as of now.
    fn allocated_nodes(&self) -> Runs;
    /// The blocks that are to be marked used, as of now.
    fn allocated_blocks(&self) -> Runs;
}

/// Which parts [`Writer::finish`] rewrites, beyond what the stored plans need.
#[derive(Clone, Copy, Debug, Default)]
pub struct Closing {
    /// The header and its copies, from the geometry in use.
    pub header: bool,
    /// The B-tree, even if no record changed.
    pub index: bool,
    /// Bitmaps or the free list, from [`Space`].
    pub marks: bool,
    /// Counts and free hints, from [`Space`].
    pub counts: bool,
    /// The mark that says that the volume was unmounted cleanly.
    pub clean: bool,
    /// Whether this is a repair, which passes an original tool's limits rather than leave files
    /// unlisted.
    pub is_repair: bool,
}

impl Closing {
    pub const ALL: Self = Self {
        header: true,
        index: true,
        marks: true,
        counts: true,
        clean: false,
        is_repair: false,
    };
}

/// What `mkfs` asks of a format.
#[derive(Clone, Debug)]
pub struct Blueprint {
    /// The length of the image, which is all zeros.
    pub size: u64,
    /// One of the format's layouts, or empty if it has none or is to choose by the size.
    pub layout: &'static str,
    pub label: Vec<u8>,
    pub inodes: Option<u64>,
    pub block_size: Option<u64>,
    pub uuid: [u8; 16],
    pub now: Time,
}

impl Blueprint {
    /// The root directory of the new volume.
    pub fn root(&self, id: NodeId) -> Node {
        Node {
            owner: Some((0, 0)),
            links: Some(2),
            times: Times::all(self.now),
            ..Node::placeholder_directory(id)
        }
    }
}
