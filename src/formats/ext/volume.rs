//! An open ext volume, and how it serves the model's [`Volume`] trait and its abilities.
//!
//! [`Ext`] owns the image, the geometry and the caches. The work is done by its parts, such as
//! [`Groups`] and [`Inodes`]. Each is a cheap view that borrows only the parts below it:
//!
//! ```text
//! Blocks ─ Groups ─┬─ Bitmaps
//!                  └─ Inodes ─┬─ Files
//!                             └─ Directories
//! ```

use super::attributes::{self, AttributeBlockCache};
use super::bitmaps::Bitmaps;
use super::blocks::Blocks;
use super::checksum_update::ChecksumUpdate;
use super::directory::Directories;
use super::fields::{SUPERBLOCK, incompat, ro_compat, special_inode};
use super::geometry::ExtGeometry;
use super::groups::{DescriptorCache, Groups};
use super::inode::{InodeLists, Inodes, find_hidden_inodes};
use super::journal::{Journal, JournalLocator, Replay, read_history};
use super::mapping::{Files, parse_stray_indirect_block};
use super::{audit, records, regions, summary, write};
use crate::base::{Error, ErrorKind, Progress, Result, Runs, Span};
use crate::image::{Canvas, Image};
use crate::model::{
    Allocation, Attribute, BlockId, Checks, Content, Editing, Fix, History, Link, Node, NodeId,
    NodeKind, NodeState, Outline, Problem, Records, Region, Remnants, Report, Role, StoredEntry,
    Summary, Usage, Volume, Writer,
};
use crate::record::Record;
use std::ops::Range;
use std::sync::OnceLock;

/// An ext2, ext3 or ext4 volume. Everything but its superblock is read when it is first needed.
pub struct Ext {
    /// The volume's bytes, with the journal's changes laid over them if it has been replayed.
    pub image: Image,
    pub geometry: ExtGeometry,
    pub summary: Summary,
    pub replay: Replay,
    /// The error is a clause that says why there is none to read.
    pub journal: OnceLock<std::result::Result<Journal, &'static str>>,
    /// The blocks that replay has changed in `image`.
    pub replayed_blocks: Runs,
    /// See [`write::obstacle`].
    obstacle: OnceLock<Option<String>>,
    descriptors: DescriptorCache,
    inode_lists: InodeLists,
    hidden_inodes: OnceLock<Runs>,
    attribute_blocks: AttributeBlockCache,
}

impl Ext {
    /// Reads nothing, so it is cheap to try out a geometry.
    pub fn new(image: Image, geometry: ExtGeometry) -> Self {
        let descriptors = DescriptorCache::new(Blocks {
            image: &image,
            geometry: &geometry,
        });
        Self {
            summary: summary::from_superblock(&geometry),
            image,
            geometry,
            replay: Replay::NotNeeded,
            journal: OnceLock::new(),
            replayed_blocks: Runs::default(),
            obstacle: OnceLock::new(),
            descriptors,
            inode_lists: InodeLists::default(),
            hidden_inodes: OnceLock::new(),
            attribute_blocks: AttributeBlockCache::default(),
        }
    }

    pub fn blocks(&self) -> Blocks<'_> {
        Blocks {
            image: &self.image,
            geometry: &self.geometry,
        }
    }

    pub fn groups(&self) -> Groups<'_> {
        Groups {
            blocks: self.blocks(),
            cache: &self.descriptors,
        }
    }

    pub fn bitmaps(&self) -> Bitmaps<'_> {
        Bitmaps {
            groups: self.groups(),
        }
    }

    pub fn inodes(&self) -> Inodes<'_> {
        Inodes {
            groups: self.groups(),
            lists: &self.inode_lists,
        }
    }

    pub fn files(&self) -> Files<'_> {
        Files {
            inodes: self.inodes(),
            attribute_blocks: &self.attribute_blocks,
        }
    }

    pub fn directories(&self) -> Directories<'_> {
        Directories {
            inodes: self.inodes(),
        }
    }

    /// The journal, if the volume has one inside it that can be read.
    pub fn journal(&self) -> Option<&Journal> {
        JournalLocator(self).open().ok()
    }

    /// The inode that the superblock names as the journal's.
    pub fn journal_inode(&self) -> Option<NodeId> {
        JournalLocator(self).inode()
    }

    /// Short for [`Blocks::read`].
    pub fn read_block(&self, block: u64) -> Option<Vec<u8>> {
        self.blocks().read(block)
    }

    /// Takes away from a reserved inode the blocks that are regions, so that they have one owner.
    fn release_regions(&self, node: &Node, content: &mut Content) {
        if self.journal_inode() == Some(node.id) && self.journal().is_some() {
            content.block_runs.retain(|run| run.role != Role::Data);
        } else if node.id == special_inode::BAD_BLOCKS {
            self.inodes().bad_blocks().release_structures(content);
        }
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
        let journal = self.journal().into_iter().flat_map(Journal::spans);
        regions::all(self.groups(), journal)
    }

    fn node(&self, id: NodeId) -> Option<Node> {
        self.inodes().read(id)
    }

    fn node_ranges(&self) -> Runs {
        let has_unreplayed_journal = self.replay == Replay::Skipped;
        let find_hidden = || find_hidden_inodes(self.files(), has_unreplayed_journal);
        let hidden = self.hidden_inodes.get_or_init(find_hidden);
        self.inodes().written_ranges().union(hidden)
    }

    fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        self.inodes().scan(ids, visit);
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        self.files().map(node, content, report);
        match node.state {
            // Each doubt about a live file repeats a finding, and its status comes from those.
            NodeState::Live => content.doubt = None,
            NodeState::Deleted => self.files().doubt_remains(node, content),
            NodeState::Reserved => self.release_regions(node, content),
            NodeState::Blank => {}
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
        attributes::read_all(self.files(), node)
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
        let start = self.geometry.start.max(SUPERBLOCK.start);
        let mut headers = vec![records::superblock(&self.image, "superblock", start)];
        headers.extend(self.journal().map(Journal::header_record));
        headers
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        records::in_region(self, region, offset)
    }

    fn outline(&self, under: Option<u64>) -> Vec<Outline> {
        self.journal()
            .map_or(Vec::new(), |journal| journal.outline(under))
    }

    fn node_records(&self, node: &Node) -> Vec<Record> {
        records::of_inode(self.inodes(), node)
    }

    fn block_records(
        &self,
        node: &Node,
        content: &Content,
        block: BlockId,
        role: Role,
    ) -> Vec<Record> {
        records::in_block(self.inodes(), node, content, block.0, role)
    }
}

impl Allocation for Ext {
    fn allocated_nodes(&self) -> Option<Runs> {
        let allocated = self.bitmaps().allocated_inodes(&mut Report::muted());
        let unusable = self.inodes().bad_blocks().unusable_inodes(self.inodes());
        Some(allocated.without(&unusable))
    }

    fn allocated_blocks(&self, report: &mut Report) -> Option<Runs> {
        Some(self.bitmaps().allocated_blocks(report))
    }

    fn allocation_bit(&self, what: Link) -> Option<(u64, u8)> {
        self.bitmaps().allocation_bit(what)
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
        // A directory that has once had too many subdirectories to count says 1 from then on.
        if is_directory && stored == 1 && self.geometry.ro_compat(ro_compat::DIR_NLINK) {
            return None;
        }
        let expected = if is_directory {
            subdirectories.saturating_add(2)
        } else {
            names
        };
        (stored != expected).then_some(expected)
    }

    fn audit(&self, usage: &Usage, report: &mut Report) {
        audit::audit(self, usage, report);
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
            .removed_entries(directory, content, visit);
    }

    fn stray_pointers(&self, block: BlockId, bytes: &[u8]) -> Option<Vec<BlockId>> {
        parse_stray_indirect_block(&self.geometry, block, bytes)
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
        let message = "the journal needs replay, which could overwrite an edit";
        let advice = "`inodium repair --only journal-pending,not-clean` replays it.";
        Err(Error::new(ErrorKind::Refused, message).advise(advice))
    }

    fn update_checksums(
        &self,
        changed: Span,
        holder: Option<(&Node, Role)>,
        canvas: &mut dyn Canvas,
    ) {
        ChecksumUpdate::new(self, changed, canvas).run(holder);
    }

    fn allow_file_operations(&self) -> Result<()> {
        let message = "files cannot be added to ext, or removed from it";
        let advice = "On a copy of the image, `debugfs -w COPY` has write, mkdir and rm.";
        Err(Error::new(ErrorKind::Unsupported, message).advise(advice))
    }

    fn fix_for(&self, problem: Problem, about: Option<NodeId>) -> Option<Fix> {
        write::fix_for(self, problem, about)
    }

    fn prepare(&self, canvas: &mut dyn Canvas) -> Result<Vec<String>> {
        write::prepare(self, canvas)
    }

    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        let Some(why) = self.obstacle.get_or_init(|| write::obstacle(self)) else {
            return Ok(Box::new(write::ExtWriter::new(self)));
        };
        let message = format!("the volume cannot be changed safely, since {why}");
        let advice = "`inodium extract` gets its files out, and `inodium set` changes fields.";
        Err(Error::new(ErrorKind::Refused, message).advise(advice))
    }
}
