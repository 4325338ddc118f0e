//! An NTFS volume, as the rest of inodium sees it.

use super::activity::Activity;
use super::fields::protected;
use super::file::File;
use super::fixup::Place;
use super::mft::Mft;
use super::record::{MftRecord, Reference, number};
use super::recycle::Bin;
use super::security::Descriptors;
use super::strays::{self, StrayTable};
use super::system::{self, FileBitmap, UpCase};
use super::{contents, directory, extended, node, slack, state, usn};
use crate::base::{Progress, Result, Runs};
use crate::formats::shared::utf16;
use crate::image::Image;
use crate::model::{
    Allocation, Attribute, Checks, Content, Editing, FileEvent, History, Link, NameTrace, Names,
    Node, NodeId, NodeKind, NodeState, OldNode, PartitionType, Problem, Records, Recycled, Region,
    Remnants, Report, Role, StatedName, StoredEntry, Stream, Streams, Summary, Times, Volume,
};
use std::borrow::Cow;
use std::ops::Range;
use std::sync::{OnceLock, PoisonError, RwLock};

pub struct Ntfs {
    pub mft: Mft,
    pub summary: Summary,
    /// Whether the MFT's pieces were found by searching.
    pub is_rebuilt: bool,
    /// The oldest place in `$LogFile` whose changes may not be on disk. `None` if it was closed.
    pending_lsn: Option<u64>,
    // What follows is read when it is first needed.
    cluster_bitmap: OnceLock<Option<FileBitmap>>,
    record_bitmap: OnceLock<Option<FileBitmap>>,
    up_case: OnceLock<UpCase>,
    descriptors: OnceLock<Descriptors>,
    activity: OnceLock<Activity>,
    bin: Bin,
    /// What the last search for strays found.
    strays: RwLock<StrayTable>,
}

impl Ntfs {
    pub fn new(mft: Mft) -> Self {
        let mut system_nodes = Runs::of(0..number::ROOT);
        system_nodes.insert(number::ROOT + 1..number::FIRST_ORDINARY);
        let mut summary = Summary {
            nodes: 0..mft.count().max(number::FIRST_ORDINARY),
            root: Some(NodeId(number::ROOT)),
            system_nodes,
            has_streams: true,
            has_name_times: true,
            size: mft.geometry.backup_boot_sector().end(),
            remarks: vec![
                "A file's number is that of its MFT record. \
                 NTFS has no Unix owners or permissions; `stat` shows the owner's SID.",
            ],
            partition_type: PartitionType::Windows,
            ..Summary::new(super::FORMAT.id, mft.clusters.clone())
        };
        if strays::are_in_sight(&mft) {
            let clause = "records of an earlier volume follow the MFT; \
                          `ls --deleted` lists its files, and `carve` recovers them";
            summary.assumptions.push(clause.into());
        }
        Self {
            pending_lsn: state::describe(&mft, &mut summary),
            mft,
            summary,
            is_rebuilt: false,
            cluster_bitmap: OnceLock::new(),
            record_bitmap: OnceLock::new(),
            up_case: OnceLock::new(),
            descriptors: OnceLock::new(),
            activity: OnceLock::new(),
            bin: Bin::default(),
            strays: RwLock::default(),
        }
    }

    /// Whether records of the present volume may lie outside what is known of the MFT.
    pub fn has_lost_pieces(&self) -> bool {
        self.is_rebuilt || self.mft.content.has_lost_bytes()
    }

    /// Whether the node is from a record outside the MFT, or made up for such nodes.
    pub fn is_stray(&self, node: &Node) -> bool {
        node.id.0 >= self.mft.count()
    }

    /// The file that a node was made from. `None` if the node has no record of its own.
    pub fn file_of<'a>(&self, node: &'a Node) -> Option<File<'a>> {
        if node.raw.is_empty() {
            return None;
        }
        let bytes = Cow::Borrowed(node.raw.as_slice());
        if self.is_stray(node) {
            let place = Place::whole(node.span);
            let strays = self.strays.read().unwrap_or_else(PoisonError::into_inner);
            return Some(strays.file(&self.mft, MftRecord { bytes, place }));
        }
        let place = self.mft.place_of(node.id.0)?;
        Some(self.gather(node.id.0, MftRecord { bytes, place }))
    }

    fn gather<'a>(&self, number: u64, base: MftRecord<'a>) -> File<'a> {
        File::gather(&self.mft, number, base, &|number| self.mft.record(number))
    }

    fn node_of(&self, number: u64, record: MftRecord) -> Node {
        if record.base().is_some() {
            return node::of_extension(NodeId(number), &record);
        }
        node::of_file(&self.mft, NodeId(number), &self.gather(number, record))
    }

    pub fn cluster_bitmap(&self) -> Option<&FileBitmap> {
        let read = || FileBitmap::of_clusters(&self.mft);
        self.cluster_bitmap.get_or_init(read).as_ref()
    }

    fn record_bitmap(&self) -> Option<&FileBitmap> {
        let read = || FileBitmap::of_records(&self.mft);
        self.record_bitmap.get_or_init(read).as_ref()
    }

    pub fn descriptors(&self) -> &Descriptors {
        self.descriptors
            .get_or_init(|| Descriptors::read(&self.mft))
    }

    fn activity(&self, progress: &Progress) -> Result<&Activity> {
        if let Some(activity) = self.activity.get() {
            return Ok(activity);
        }
        let activity = Activity::read(&self.mft, progress)?;
        self.bin.note_emptied(&self.mft, &activity.emptied_bin);
        Ok(self.activity.get_or_init(|| activity))
    }

    /// The number of a directory, unless its record has since gone to another file.
    fn directory_if_same(&self, directory: Reference) -> Option<NodeId> {
        let record = self.mft.record(directory.number);
        let is_same = record.is_none_or(|record| record.matches(directory));
        is_same.then_some(NodeId(directory.number))
    }
}

impl Volume for Ntfs {
    fn image(&self) -> &Image {
        &self.mft.image
    }

    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn regions(&self) -> Vec<Region> {
        system::regions(&self.mft)
    }

    fn node(&self, id: NodeId) -> Option<Node> {
        if let Some(record) = self.mft.record(id.0) {
            return Some(self.node_of(id.0, record));
        }
        let span = self.mft.place_of(id.0)?.first;
        self.mft.image.read(span.start, span.len as usize)?;
        Some(Node {
            id,
            span,
            ..Node::default()
        })
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        content.clear();
        let Some(file) = self.file_of(node) else {
            return;
        };
        contents::map(&self.mft, node, &file, content, report);
        if system::is_region(node.id.0) {
            content
                .block_runs
                .retain(|run| !matches!(run.role, Role::Data | Role::Spare));
        }
        let lsn = file.base.get(protected::LSN);
        if lsn > 0 && self.pending_lsn.is_some_and(|pending| lsn >= pending) && !node.is_directory()
        {
            report.about(
                node.id,
                Problem::JournalPending,
                file.base.span_of(protected::LSN),
                || "it was changed in the part of $LogFile that is still open".into(),
            );
        }
    }

    fn entries(
        &self,
        directory: &Node,
        content: &Content,
        report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        // The numbers in a stray's entries are those of another MFT.
        if let Some(file) = self
            .file_of(directory)
            .filter(|_| !self.is_stray(directory))
        {
            directory::entries(&self.mft, directory.id, &file, content, report, visit);
        }
    }

    fn node_ranges(&self) -> Runs {
        self.mft.present()
    }

    fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        self.mft.scan(ids, &mut |number, record| {
            let node = self.node_of(number, record);
            if node.state != NodeState::Blank {
                visit(&node);
            }
        });
    }

    fn extended_attributes(&self, node: &Node) -> Vec<Attribute> {
        let file = self.file_of(node);
        file.map_or(Vec::new(), |file| extended::attributes(&self.mft, &file))
    }

    fn names(&self) -> &dyn Names {
        self
    }

    fn streams(&self) -> &dyn Streams {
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

impl Names for Ntfs {
    fn fold(&self, name: &[u8]) -> Option<Vec<u8>> {
        Some(
            self.up_case
                .get_or_init(|| UpCase::read(&self.mft))
                .fold(name),
        )
    }

    fn alias(&self, node: &Node) -> Option<Vec<u8>> {
        let file = self.file_of(node)?;
        file.all_names()
            .find(|name| name.is_alias())
            .map(|name| name.name())
    }

    fn stated_names(&self, node: &Node) -> Vec<StatedName> {
        let Some(file) = self.file_of(node) else {
            return Vec::new();
        };
        let names = file.names().map(|name| StatedName {
            directory: self.directory_if_same(name.parent()),
            name: name.name(),
        });
        names.collect()
    }

    fn times_of_name(&self, node: &Node, name: &[u8]) -> Option<(Times, u64)> {
        let file = self.file_of(node)?;
        let is_only_name = node.links.is_none_or(|links| links == 1);
        let found = file
            .names()
            .find(|own| is_only_name || own.name() == name)?;
        Some((found.times(), found.bytes.len() as u64))
    }
}

impl Streams for Ntfs {
    fn streams_of(&self, node: &Node) -> Vec<Stream> {
        let Some(file) = self.file_of(node) else {
            return Vec::new();
        };
        let streams = node::streams(&file).map(|first| Stream {
            name: utf16::decode(first.name()),
            len: first.size(),
        });
        streams.collect()
    }

    fn map_stream(&self, node: &Node, index: usize, content: &mut Content, report: &mut Report) {
        content.clear();
        if let Some(file) = self.file_of(node) {
            contents::map_stream(&self.mft, node, &file, index, content, report);
        }
    }
}

impl Allocation for Ntfs {
    fn allocated_nodes(&self) -> Option<Runs> {
        Some(self.record_bitmap()?.read(&self.mft))
    }

    fn allocated_blocks(&self, _report: &mut Report) -> Option<Runs> {
        Some(self.cluster_bitmap()?.read(&self.mft))
    }

    fn allocation_bit(&self, what: Link) -> Option<(u64, u8)> {
        match what {
            Link::Node(id) => self.record_bitmap()?.allocation_bit(id.0),
            Link::Block(cluster) => self.cluster_bitmap()?.allocation_bit(cluster.0),
            Link::Offset(_) => None,
        }
    }
}

impl Checks for Ntfs {
    /// [`Node::links`] counts the names in the record, for a directory too.
    fn expected_links(
        &self,
        _kind: NodeKind,
        stored: u32,
        names: u32,
        _subdirectories: u32,
    ) -> Option<u32> {
        (stored != names).then_some(names)
    }
}

impl Remnants for Ntfs {
    fn traced_entries(
        &self,
        directory: &Node,
        content: &Content,
        visit: &mut dyn FnMut(StoredEntry, NameTrace),
    ) {
        if let Some(file) = self
            .file_of(directory)
            .filter(|_| !self.is_stray(directory))
        {
            slack::old_entries(&self.mft, &file, content, visit);
        }
    }

    fn shows_stray_nodes(&self) -> bool {
        strays::are_in_sight(&self.mft)
    }

    fn holds_stray_nodes(&self, block: &[u8]) -> bool {
        strays::may_be_in(block)
    }

    fn stray_nodes(&self, blocks: &Runs, progress: &Progress) -> Result<Vec<OldNode>> {
        let activity = self.activity(progress)?;
        let table = strays::find(&self.mft, blocks, progress)?;
        let nodes = strays::old_nodes(self, &table, activity);
        *self.strays.write().unwrap_or_else(PoisonError::into_inner) = table;
        Ok(nodes)
    }

    fn recycled(&self, node: &Node) -> Option<Recycled> {
        self.bin.recycled(&self.mft, &self.file_of(node)?)
    }

    fn file_events(&self, progress: &Progress) -> Result<Vec<FileEvent>> {
        // That pass over the MFT finds what was in the bin before it was emptied.
        self.activity(progress)?;
        let mut events = usn::events(&self.mft, progress)?;
        events.extend(self.bin.events(&self.mft));
        Ok(events)
    }

    fn history(&self, progress: &Progress) -> Result<History> {
        let activity = self.activity(progress)?;
        Ok(History {
            perhaps_overwritten: activity.perhaps_overwritten(),
            ..History::default()
        })
    }
}
