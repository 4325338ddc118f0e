use super::attributes;
use super::bad_blocks::BadBlocks;
use super::bitmaps::BitmapKind;
use super::directory::Directories;
use super::fields::{incompat, ro_compat};
use super::geometry::{BAD_BLOCKS, ExtGeometry};
use super::groups::{DescriptorCache, Groups};
use super::inode::Inodes;
use super::journal::{Journal, JournalLocator, Replay, read_history};
use super::mapping::Files;
use super::orphans::Orphans;
use crate::base::{Error, ErrorKind, Progress, Result, Runs, Span};
use crate::image::{Canvas, Image};
use crate::model::{
    Allocation, Attribute, BlockId, Checks, Content, Editing, History, Link, Node, NodeId,
    NodeKind, NodeState, Outline, Records, Region, Remnants, Report, Role, StoredEntry, Summary,
    Usage, Volume, Writer,
};
use crate::record::Record;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Mutex, OnceLock};

/// Each module beside this one adds the methods for its own structures.
pub struct Ext {
    pub image: Image,
    pub geometry: ExtGeometry,
    pub summary: Summary,
    descriptors: DescriptorCache,
    pub replay: Replay,
    /// The error is a clause that says why there is none to read.
    pub journal: OnceLock<std::result::Result<Journal, &'static str>>,
    pub orphans: OnceLock<Orphans>,
    pub bad_blocks: OnceLock<BadBlocks>,
    /// See [`Ext::hidden_inodes`].
    pub hidden_inodes: OnceLock<Runs>,
    pub attribute_blocks: Mutex<HashMap<u64, attributes::Verdict>>,
}

impl Ext {
    /// Reads nothing.
    pub fn new(image: Image, geometry: ExtGeometry) -> Self {
        let (summary, descriptors) = (
            super::probe::summarize(&geometry),
            DescriptorCache::new(&image, &geometry),
        );
        Self {
            image,
            geometry,
            summary,
            descriptors,
            replay: Replay::NotNeeded,
            journal: OnceLock::new(),
            orphans: OnceLock::new(),
            bad_blocks: OnceLock::new(),
            hidden_inodes: OnceLock::new(),
            attribute_blocks: Mutex::default(),
        }
    }

    pub fn groups(&self) -> Groups<'_> {
        Groups {
            image: &self.image,
            geometry: &self.geometry,
            cache: &self.descriptors,
        }
    }

    pub fn inodes(&self) -> Inodes<'_> {
        Inodes(self)
    }

    pub fn files(&self) -> Files<'_> {
        Files(self)
    }

    pub fn directories(&self) -> Directories<'_> {
        Directories(self)
    }

    /// The journal, if the volume has one inside it that can be read.
    pub fn journal(&self) -> Option<&Journal> {
        JournalLocator(self).open().ok()
    }

    /// The inode that the superblock names as the journal's.
    pub fn journal_inode(&self) -> Option<NodeId> {
        JournalLocator(self).inode()
    }

    /// `None` also for block 0, which no pointer can mean.
    pub fn read_block(&self, block: u64) -> Option<Vec<u8>> {
        let span = (1..self.geometry.blocks)
            .contains(&block)
            .then(|| self.geometry.block_span(block))?;
        self.image.read(span.start, span.len as usize)
    }
}

impl Volume for Ext {
    fn image(&self) -> &Image {
        &self.image
    }

    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn regions(&self) -> Vec<Region> {
        self.all_regions()
    }

    fn node(&self, id: NodeId) -> Option<Node> {
        self.inodes().read(id)
    }

    fn node_ranges(&self) -> Runs {
        self.inodes().written_ranges().union(self.hidden_inodes())
    }

    fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        self.inodes().scan(ids, visit);
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        self.files()
            .map_with(node, &|block| self.read_block(block), content, report);
        match node.state {
            // Each doubt about a live file repeats a finding, and its status is derived from those.
            NodeState::Live => content.doubt = None,
            NodeState::Deleted => self.files().doubt_remains(node, content),
            // The journal's blocks are regions, and must not have a second owner.
            NodeState::Reserved
                if self.journal_inode() == Some(node.id) && self.journal().is_some() =>
            {
                content.block_runs.retain(|held| held.role != Role::Data);
            }
            NodeState::Reserved if node.id == BAD_BLOCKS => self.release_structures(content),
            _ => {}
        }
    }

    fn entries(
        &self,
        directory: &Node,
        content: &Content,
        report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        self.directories()
            .read_entries(directory, content, report, visit);
    }

    fn extended_attributes(&self, node: &Node) -> Vec<Attribute> {
        self.read_attributes(node)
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

impl Records for Ext {
    fn headers(&self) -> Vec<Record> {
        self.header_records()
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        self.region_record(region, offset)
    }

    fn outline(&self, under: Option<u64>) -> Vec<Outline> {
        self.journal()
            .map_or(Vec::new(), |journal| journal.outline(under))
    }

    fn node_records(&self, node: &Node) -> Vec<Record> {
        self.inode_records(node)
    }

    fn block_records(
        &self,
        node: &Node,
        content: &Content,
        block: BlockId,
        role: Role,
    ) -> Vec<Record> {
        self.held_records(node, content, block.0, role)
    }
}

impl Allocation for Ext {
    fn allocated_nodes(&self) -> Option<Runs> {
        Some(
            self.read_marks(BitmapKind::Inodes, &mut Report::muted())
                .without(&self.unusable_inodes()),
        )
    }

    fn allocated_blocks(&self, report: &mut Report) -> Option<Runs> {
        Some(self.read_block_marks(report))
    }

    fn allocation_bit(&self, what: Link) -> Option<(u64, u8)> {
        self.find_mark(what)
    }
}

impl Checks for Ext {
    fn expected_links(
        &self,
        kind: NodeKind,
        stored: u32,
        names: u32,
        subdirectories: u32,
    ) -> Option<u32> {
        let is_directory = kind == NodeKind::Directory;
        let due = if is_directory {
            subdirectories.saturating_add(2)
        } else {
            names
        };
        // A directory that has once had too many subdirectories to count says 1 from then on.
        let is_uncounted =
            is_directory && stored == 1 && self.geometry.ro_compat(ro_compat::DIR_NLINK);
        (stored != due && !is_uncounted).then_some(due)
    }

    fn audit(&self, usage: &Usage, report: &mut Report) {
        self.audit_volume(usage, report);
    }

    fn files_may_share_data(&self) -> bool {
        self.geometry.ro_compat(ro_compat::SHARED_BLOCKS)
    }
}

impl Remnants for Ext {
    fn removed_entries(
        &self,
        directory: &Node,
        content: &Content,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        self.directories()
            .each_block(directory, content, &mut |page| {
                self.directories()
                    .removed_entries_in(directory, page, visit)
            });
    }

    /// An indirect block: distinct blocks of this volume, and then zeros. Files with extents have none.
    fn stray_pointers(&self, block: BlockId, bytes: &[u8]) -> Option<Vec<BlockId>> {
        if self.geometry.incompat(incompat::EXTENTS) {
            return None;
        }
        let numbers = bytes
            .as_chunks()
            .0
            .iter()
            .map(|&number| u64::from(u32::from_le_bytes(number)));
        let is_other_block = |&number: &u64| {
            number != 0 && number != block.0 && self.summary().geometry.blocks.contains(&number)
        };
        let listed: Vec<_> = numbers
            .clone()
            .take_while(is_other_block)
            .map(BlockId)
            .collect();
        let is_distinct = || {
            listed
                .iter()
                .collect::<std::collections::HashSet<_>>()
                .len()
                == listed.len()
        };
        (!listed.is_empty()
            && numbers.skip(listed.len()).all(|number| number == 0)
            && is_distinct())
        .then_some(listed)
    }

    fn history(&self, progress: &Progress) -> Result<History> {
        read_history(self, progress)
    }
}

impl Editing for Ext {
    fn allow_edits(&self) -> Result<()> {
        if self.replay == Replay::NotNeeded && !self.geometry.incompat(incompat::RECOVER) {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::Refused,
            "the journal needs replay, which could overwrite an edit",
        )
        .advise("Run `e2fsck -E journal_only COPY` on a copy of the image, and edit that."))
    }

    fn update_checksums(
        &self,
        changed: Span,
        holder: Option<(&Node, Role)>,
        canvas: &mut dyn Canvas,
    ) {
        self.reseal_span(changed, holder, canvas);
    }

    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        Err(Error::new(ErrorKind::Unsupported, "repair and file operations are not available on ext").advise(
            "On a copy of the image, `e2fsck -fy COPY` repairs, and `debugfs -w COPY` has write, mkdir, rm and undel.",
        ))
    }
}
