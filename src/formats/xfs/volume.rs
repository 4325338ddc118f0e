//! An open XFS volume, and how it serves the model's [`Volume`] trait and its abilities.

use super::attributes::Attributes;
use super::deleted::{self, Covered, revive};
use super::disk::Disk;
use super::fields::ro_compat;
use super::groups::{self, InodeIndex, SpaceIndex};
use super::log::LogState;
use super::{audit, checksum_update, directory, inode, mapping, records, summary};
use crate::base::{Error, ErrorKind, Progress, Result, Runs, Span};
use crate::image::{Canvas, Image};
use crate::model::{
    Allocation, Attribute, BlockId, Checks, Content, Editing, History, Names, Node, NodeId,
    NodeState, OldNode, Outline, Records, Region, Remnants, Report, Role, SharedRun, StoredEntry,
    Summary, Usage, Volume, Writer,
};
use crate::record::Record;
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::OnceLock;

/// An XFS volume. Its groups are read when they are first needed.
pub struct Xfs {
    /// With the log's changes laid over it, if that has been replayed.
    pub disk: Disk,
    pub log: LogState,
    /// Set once the history has been read.
    pub covered: OnceLock<Covered>,
    summary: Summary,
    inodes: OnceLock<InodeIndex>,
    space: OnceLock<SpaceIndex>,
    unlinked: OnceLock<BTreeSet<NodeId>>,
}

impl Xfs {
    pub fn new(disk: Disk, log: LogState) -> Self {
        Self {
            summary: summary::describe(&disk, &log),
            disk,
            log,
            covered: OnceLock::new(),
            inodes: OnceLock::new(),
            space: OnceLock::new(),
            unlinked: OnceLock::new(),
        }
    }

    pub fn inode_index(&self) -> &InodeIndex {
        (self.inodes).get_or_init(|| InodeIndex::read(&self.disk, || self.space_index()))
    }

    pub fn space_index(&self) -> &SpaceIndex {
        self.space.get_or_init(|| SpaceIndex::read(&self.disk))
    }

    pub fn unlinked_inodes(&self) -> &BTreeSet<NodeId> {
        (self.unlinked).get_or_init(|| groups::unlinked_inodes(&self.disk, &mut Report::muted()))
    }

    /// A file that was deleted while open still holds its blocks, and rightly has no name.
    fn reserve_if_unlinked(&self, node: &mut Node) {
        if node.state == NodeState::Live
            && node.links == Some(0)
            && self.unlinked_inodes().contains(&node.id)
        {
            node.state = NodeState::Reserved;
        }
    }
}

impl Volume for Xfs {
    fn image(&self) -> &Image {
        &self.disk.image
    }

    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn regions(&self) -> Vec<Region> {
        records::regions(self)
    }

    fn node(&self, id: NodeId) -> Option<Node> {
        let mut node = inode::read(&self.disk, id)?;
        self.reserve_if_unlinked(&mut node);
        if node.state == NodeState::Deleted {
            revive::revive(&self.disk, &mut node);
        }
        Some(node)
    }

    fn node_ranges(&self) -> Runs {
        self.inode_index().existing.clone()
    }

    /// Freed inodes are not revived here, since that costs reads which a survey has no use for.
    fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        inode::read_many(&self.disk, ids, &mut |node| {
            self.reserve_if_unlinked(node);
            if node.state != NodeState::Blank {
                visit(node);
            }
        });
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        mapping::map(&self.disk, node, content, report);
        if node.state == NodeState::Deleted {
            revive::cast_doubt(node, content);
        }
    }

    fn entries(
        &self,
        directory: &Node,
        content: &Content,
        report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        directory::entries(&self.disk, directory, content, report, visit);
    }

    fn extended_attributes(&self, node: &Node) -> Vec<Attribute> {
        if node.state == NodeState::Deleted {
            return Vec::new();
        }
        Attributes::read(&self.disk, node).list
    }

    fn names(&self) -> &dyn Names {
        self
    }

    fn records(&self) -> &dyn Records {
        self
    }

    fn allocation(&self) -> &dyn Allocation {
        self
    }

    fn checks(&self) -> &dyn Checks {
        self
    }

    fn remnants(&self) -> &dyn Remnants {
        self
    }

    fn editing(&self) -> &dyn Editing {
        self
    }
}

impl Names for Xfs {
    fn fold(&self, name: &[u8]) -> Option<Vec<u8>> {
        (self.disk.geometry.ignores_case()).then(|| directory::index::fold_case(name))
    }
}

impl Records for Xfs {
    fn headers(&self) -> Vec<Record> {
        vec![records::superblock_record(
            &self.disk,
            self.disk.geometry.start,
        )]
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        records::in_region(self, region, offset)
    }

    fn node_records(&self, node: &Node) -> Vec<Record> {
        records::of_inode(&self.disk, node)
    }

    fn block_records(&self, node: &Node, _: &Content, block: BlockId, role: Role) -> Vec<Record> {
        records::in_block(&self.disk, node, block.0, role)
    }

    fn outline(&self, under: Option<u64>) -> Vec<Outline> {
        records::outline(self, under)
    }
}

impl Allocation for Xfs {
    fn allocated_nodes(&self) -> Option<Runs> {
        Some(self.inode_index().allocated.clone())
    }

    fn allocated_blocks(&self, _report: &mut Report) -> Option<Runs> {
        let space = self.space_index();
        let all = Runs::of(self.disk.geometry.model.blocks.clone());
        space.unknown.is_empty().then(|| all.without(&space.free))
    }

    fn harmless_leaks(&self) -> Runs {
        self.log.released.clone()
    }

    fn shared_blocks(&self) -> Option<&[SharedRun]> {
        self.space_index().shared.as_deref()
    }
}

impl Checks for Xfs {
    fn audit(&self, usage: &Usage, report: &mut Report) {
        audit::audit(self, usage, report);
    }

    fn files_may_share_data(&self) -> bool {
        self.disk.geometry.ro_compat(ro_compat::REFLINK)
    }
}

impl Remnants for Xfs {
    fn removed_entries(
        &self,
        directory: &Node,
        content: &Content,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        directory::removed::entries(&self.disk, directory, content, visit);
    }

    fn holds_stray_nodes(&self, block: &[u8]) -> bool {
        deleted::holds_strays(self, block)
    }

    fn stray_nodes(&self, blocks: &Runs, progress: &Progress) -> Result<Vec<OldNode>> {
        deleted::strays(self, blocks, progress)
    }

    fn history(&self, progress: &Progress) -> Result<History> {
        deleted::history(self, progress)
    }
}

impl Editing for Xfs {
    fn allow_edits(&self) -> Result<()> {
        if self.log.tail.is_none() {
            return Ok(());
        }
        let message = "the log is dirty, and replaying it could overwrite an edit";
        let advice = "Mount and unmount a copy of the image, and edit that.";
        Err(Error::new(ErrorKind::Refused, message).advise(advice))
    }

    fn update_checksums(
        &self,
        changed: Span,
        holder: Option<(&Node, Role)>,
        canvas: &mut dyn Canvas,
    ) {
        checksum_update::update(self, changed, holder, canvas);
    }

    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        let message = "inodium does not repair XFS, or change its files";
        let advice = "On a copy of the image, `xfs_repair COPY` repairs.";
        Err(Error::new(ErrorKind::Unsupported, message).advise(advice))
    }
}
