//! Writes one inode from its plan, and sets right each field that cannot be as it is.
//!
//! The rules are those that [`crate::formats::ext::mapping`] checks. See `inodes.rst`.

use super::ExtWriter;
use super::pointers::Piece;
use crate::base::{Error, ErrorKind, Result, Runs, text};
use crate::formats::ext::attributes::{self, AttributeArea};
use crate::formats::ext::bitmaps::clusters_under;
use crate::formats::ext::checksum;
use crate::formats::ext::fields::{
    ATTRIBUTE_BLOCK, BASE_INODE_LEN, EXTENT_MAGIC, FILE_SIZE, Split, compat, extent_header,
    incompat, inode, inode_flag, ro_compat,
};
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::inode::{Timestamp, attribute_block, fields_end, has_flag};
use crate::formats::ext::mapping::Storage;
use crate::formats::shared::bitmap::SECTOR;
use crate::image::Canvas;
use crate::model::{
    BlockId, Body, Content, Extent, Node, NodeId, NodeKind, NodePlan, Problem, Report, Role, Space,
    Stored, Volume,
};

/// The most links that Linux gives an inode. A directory with more says 1.
const MAX_LINKS: u64 = 65000;

/// Whether the inode is flagged as encrypted, on a volume where it can be.
pub fn is_encrypted(geometry: &ExtGeometry, node: &Node) -> bool {
    has_flag(node, inode_flag::ENCRYPTED) && geometry.incompat(incompat::ENCRYPT)
}

/// Whether a file plainly has an extent tree, and its flags say otherwise.
pub fn has_stray_storage_flags(geometry: &ExtGeometry, node: &Node) -> bool {
    const ENTRIES_IN_ROOT: u64 = 4;
    let root = inode::BLOCK.bytes(&node.raw);
    node.kind == NodeKind::File
        && geometry.incompat(incompat::EXTENTS)
        && extent_header::MAGIC.get(root) == EXTENT_MAGIC
        && extent_header::MAX.get(root) == ENTRIES_IN_ROOT
        && attributes::inline_data(node).is_none()
        && (has_flag(node, inode_flag::INLINE_DATA) || !has_flag(node, inode_flag::EXTENTS))
}

impl ExtWriter<'_> {
    /// `is_revived` says that the file was deleted, and so may have lost its block of attributes.
    pub(super) fn store_plan(
        &mut self,
        plan: &NodePlan,
        is_revived: bool,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let mut node = self.with_sound_fields(plan);
        let old_blocks = plan.old_structure.iter().map(|block| block.0);
        if !matches!(plan.body, Body::Unchanged) {
            change_flags(&mut node, 0, inode_flag::INLINE_DATA);
            FILE_SIZE.put(&mut node.raw, plan.node.size);
        }
        let clusters = match &plan.body {
            Body::Unchanged => self.reseal_pointers(&mut node, canvas),
            Body::Children(children) => {
                Some(self.write_directory(plan, children, &mut node, space, canvas)?)
            }
            _ if !node.kind.has_data() => Some(0),
            Body::Inline(target) => {
                old_blocks.for_each(|block| self.clusters.release(block, space));
                Some(self.write_link(&mut node, target, None, space, canvas)?)
            }
            Body::Blocks(blocks) if node.kind == NodeKind::Symlink && blocks.len() <= 1 => {
                old_blocks.for_each(|block| self.clusters.release(block, space));
                let block = blocks.first().copied().flatten().map(|block| block.0);
                let span = self.geometry.block_span(block.unwrap_or(0));
                let len = block.map_or(0, |_| span.len as usize);
                let target = canvas.read(span.start, len);
                Some(self.write_link(&mut node, &target, block, space, canvas)?)
            }
            Body::Blocks(blocks) => {
                if node.kind == NodeKind::Symlink {
                    self.make_regular_file(&mut node);
                }
                let pieces = self.gather_in_clusters(blocks, space, canvas)?;
                Some(self.write_pointers(&mut node, &pieces, old_blocks, space, canvas)?)
            }
        };
        if Storage::of(&node) == Storage::Nothing {
            FILE_SIZE.put(&mut node.raw, 0);
        }
        let attribute_clusters = self.mend_attributes(&mut node, is_revived, space, canvas);
        if let Some(clusters) = clusters {
            self.set_block_count(&mut node, clusters + attribute_clusters);
        }
        self.write_inode(node.id, node.raw, canvas)
    }

    /// As [`ExtWriter::store_plan`], for a file in use that is to have `pieces`.
    pub(super) fn store_pieces(
        &mut self,
        plan: &NodePlan,
        pieces: &[Piece],
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let mut node = self.with_sound_fields(plan);
        let old_blocks = plan.old_structure.iter().map(|block| block.0);
        let clusters = self.write_pointers(&mut node, pieces, old_blocks, space, canvas)?
            + self.mend_attributes(&mut node, false, space, canvas);
        self.set_block_count(&mut node, clusters);
        self.write_inode(node.id, node.raw, canvas)
    }

    /// Gives `raw` its checksum, and stores it as inode `id`.
    pub(super) fn write_inode(
        &mut self,
        id: NodeId,
        raw: Vec<u8>,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let Some(slot) = self.ext.inodes().stored(id) else {
            let message = format!("the place of inode {id} cannot be found");
            return Err(Error::new(ErrorKind::Damaged, message));
        };
        let mut node = self.ext.inodes().parse(id, slot.span.start, &raw);
        if let Some(seed) = checksum::inode_seed(self.geometry, &node) {
            checksum::inode(seed, &raw).apply(&mut node.raw);
        }
        canvas.write(slot.span.start, &node.raw);
        self.written.insert(id, node);
        Ok(())
    }

    pub(super) fn set_block_count(&self, node: &mut Node, clusters: u64) {
        let sectors = clusters * (self.geometry.cluster_size() / SECTOR);
        change_flags(node, 0, inode_flag::HUGE_FILE);
        Split(inode::BLOCKS, inode::BLOCKS_HIGH).put(&mut node.raw, sectors);
    }

    /// The bytes of an inode that has no content, owner or times.
    pub(super) fn empty_inode(&self) -> Vec<u8> {
        let mut raw = vec![0; self.geometry.inode_size as usize];
        inode::EXTRA_ISIZE.put(&mut raw, (inode::PROJID.end() - BASE_INODE_LEN) as u64);
        raw
    }

    /// The planned inode, with all that does not depend on its content.
    fn with_sound_fields(&self, plan: &NodePlan) -> Node {
        let geometry = self.geometry;
        let planned = &plan.node;
        let mut raw = planned.raw.clone();
        if raw.is_empty() {
            raw = self.new_inode(planned);
        }
        raw.resize(geometry.inode_size as usize, 0);
        let end = fields_end(&raw);
        if end > raw.len() || !end.is_multiple_of(4) {
            inode::EXTRA_ISIZE.put(&mut raw, inode::EXTRA_ISIZE.get(&self.empty_inode()));
        }
        let links = u64::from(planned.links.unwrap_or(1));
        let is_uncountable = links > MAX_LINKS && planned.is_directory();
        let links = if is_uncountable { 1 } else { links };
        inode::LINKS_COUNT.put(&mut raw, links.min(inode::LINKS_COUNT.max()));
        inode::MODE.put(&mut raw, planned.mode());
        inode::FADDR.put(&mut raw, 0);
        if !self.ext.inodes().is_listed_orphan(planned.id) {
            inode::DTIME.put(&mut raw, 0);
        }
        let mut node = self
            .ext
            .inodes()
            .parse(planned.id, planned.span.start, &raw);
        if has_stray_storage_flags(geometry, &node) {
            change_flags(&mut node, inode_flag::EXTENTS, inode_flag::INLINE_DATA);
        }
        let forbidden = forbidden_flags(geometry, &node);
        change_flags(&mut node, 0, forbidden);
        node
    }

    fn new_inode(&self, planned: &Node) -> Vec<u8> {
        let mut raw = self.empty_inode();
        let (user, group) = planned.owner.unwrap_or_default();
        Split(inode::UID, inode::UID_HIGH).put(&mut raw, user.into());
        Split(inode::GID, inode::GID_HIGH).put(&mut raw, group.into());
        let times = planned.times;
        let times = [times.modified, times.accessed, times.changed, times.created];
        for (fields, time) in Timestamp::ALL.into_iter().zip(times) {
            fields.write(&mut raw, time.unwrap_or_default());
        }
        // The generation tells this file from those that the journal remembers under its number.
        let old = self.ext.inodes().stored(planned.id).unwrap_or_default();
        inode::GENERATION.put(&mut raw, inode::GENERATION.get(&old.raw) + 1);
        raw
    }

    /// Leaves the file's pointers as they are, with right checksums. Returns how many clusters they
    /// lead to, unless some cannot be followed.
    pub(super) fn reseal_pointers(
        &mut self,
        node: &mut Node,
        canvas: &mut dyn Canvas,
    ) -> Option<u64> {
        let content = self.ext.files().content_of(node);
        if Storage::of(node) == Storage::Pointers && has_flag(node, inode_flag::EXTENTS) {
            let seed = checksum::inode_seed(self.geometry, node);
            let mut blocks = content.blocks_as(&[Role::Pointers]).collect();
            let root = &mut node.raw[inode::BLOCK.offset..inode::BLOCK.end()];
            self.reseal_extent_node(root, seed, &mut blocks, canvas);
        }
        let held: Runs = (content.block_runs.iter())
            .filter(|run| run.role != Role::Attributes)
            .map(|run| clusters_under(self.geometry, run.blocks.clone()))
            .collect();
        let is_lost = |extent: &Extent| matches!(extent.stored, Stored::Lost(_));
        // Contents can be lost though the pointers are whole, as an encrypted link's target is. The
        // count is checked only where they are.
        let is_miscounted = || {
            let mut report = Report::default();
            self.ext.map(node, &mut Content::default(), &mut report);
            report.has(Problem::CountWrong, Some(node.id))
        };
        let is_link = node.kind == NodeKind::Symlink;
        (!content.extents.iter().any(is_lost) || is_link || is_miscounted()).then(|| held.count())
    }

    /// Stores a link whose target starts `bytes`, which are those of `block` if it has one.
    /// Returns how many clusters it then holds.
    fn write_link(
        &mut self,
        node: &mut Node,
        bytes: &[u8],
        block: Option<u64>,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<u64> {
        let target = text::until_nul(bytes);
        let len = target.len() as u64;
        FILE_SIZE.put(&mut node.raw, len);
        if (1..inode::BLOCK.width).contains(&target.len()) {
            change_flags(node, 0, inode_flag::EXTENTS);
            inode::BLOCK.put_bytes(&mut node.raw, target);
            block.inspect(|&block| self.clusters.release(block, space));
            return Ok(0);
        }
        if len == 0 || len >= self.geometry.block_size {
            self.make_regular_file(node);
            FILE_SIZE.put(&mut node.raw, block.map_or(0, |_| bytes.len() as u64));
        }
        let pieces = self.gather_in_clusters(&[block.map(BlockId)], space, canvas)?;
        self.write_pointers(node, &pieces, [], space, canvas)
    }

    fn make_regular_file(&mut self, node: &mut Node) {
        const OWNER_ONLY: u16 = 0o600;
        node.kind = NodeKind::File;
        node.permissions = Some(OWNER_ONLY);
        let mode = node.mode();
        inode::MODE.put(&mut node.raw, mode);
        let note = "it was a link with no possible target, and is now a regular file";
        self.note(Some(node.id), note);
    }

    /// Turns a file's blocks into pieces, and moves those that do not lie in clusters as they must.
    fn gather_in_clusters(
        &mut self,
        blocks: &[Option<BlockId>],
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<Vec<Piece>> {
        let geometry = self.geometry;
        let size = geometry.cluster_blocks as usize;
        let mut pieces = Vec::new();
        for (logical, cluster) in (0..).step_by(size).zip(blocks.chunks(size)) {
            if cluster.iter().all(Option::is_none) {
                continue;
            }
            let places: Vec<_> = cluster.iter().map(|block| block.map(|it| it.0)).collect();
            let first = self.clusters.home_of(&places, space)?;
            for (index, place) in (0..).zip(places) {
                let Some(place) = place else { continue };
                if place != first + index {
                    let source = geometry.block_span(place);
                    let bytes = canvas.read(source.start, source.len as usize);
                    canvas.write(geometry.block_span(first + index).start, &bytes);
                }
                Piece::block(logical + index, first + index).append_to(&mut pieces);
            }
        }
        Ok(pieces)
    }

    /// Drops the attributes that cannot be read, and gives the rest right hashes. Returns how many
    /// clusters the inode is charged for them.
    ///
    /// A file that `is_revived` from deletion keeps its block only if that is still free.
    pub(super) fn mend_attributes(
        &mut self,
        node: &mut Node,
        is_revived: bool,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> u64 {
        let geometry = self.geometry;
        let checker = self.ext.files().attribute_checker();
        let mut clusters = 0;
        let mut has_lost_some = false;
        if let Some(area) = AttributeArea::in_inode(node) {
            let mended = checker.mend(area, has_flag(node, inode_flag::INLINE_DATA));
            clusters += mended.value_clusters;
            has_lost_some |= mended.has_lost_some;
            node.raw = mended.bytes;
        }

        let mut block = attribute_block(geometry, node);
        let start = geometry.block_span(block).start;
        let bytes = self.ext.read_block(block).unwrap_or_default();
        let is_intact =
            || !checksum::fails(checksum::attribute_block(geometry, block, &bytes), &bytes);
        let area = AttributeArea::in_block(&bytes, start)
            .filter(|_| !is_revived || (is_intact() && space.claim_block(BlockId(block))));
        if let Some(area) = area {
            let mut mended = checker.mend(area, false);
            if let Some(checksum) = checksum::attribute_block(geometry, block, &mended.bytes) {
                checksum.apply(&mut mended.bytes);
            }
            canvas.write(start, &mended.bytes);
            self.clusters.hold(block..block + 1);
            clusters += 1 + mended.value_clusters;
            has_lost_some |= mended.has_lost_some;
        } else {
            has_lost_some |= block != 0;
            block = 0;
        }
        ATTRIBUTE_BLOCK.put(&mut node.raw, block);
        if has_lost_some {
            self.note(
                Some(node.id),
                "lost the extended attributes that could not be read",
            );
        }
        clusters
    }
}

fn change_flags(node: &mut Node, set: u64, cleared: u64) {
    let flags = inode::FLAGS.get(&node.raw);
    inode::FLAGS.put(&mut node.raw, (flags | set) & !cleared);
}

/// The flags that the inode's type or the volume's features rule out.
fn forbidden_flags(geometry: &ExtGeometry, node: &Node) -> u64 {
    use inode_flag::*;
    let has_content = Storage::of(node) != Storage::Nothing;
    let is_ordinary = matches!(node.kind, NodeKind::File | NodeKind::Directory);
    let is_directory = node.is_directory();
    let is_inline = has_content && attributes::inline_data(node).is_some();
    let allowed = [
        (
            EXTENTS,
            has_content && !(is_inline && has_flag(node, INLINE_DATA)),
        ),
        (INLINE_DATA, has_content),
        (IMMUTABLE | APPEND, is_ordinary),
        (INDEXED, is_directory && geometry.compat(compat::DIR_INDEX)),
        (
            CASEFOLD,
            is_directory && geometry.incompat(incompat::CASEFOLD),
        ),
        (ENCRYPTED, geometry.incompat(incompat::ENCRYPT)),
        (VERITY, geometry.ro_compat(ro_compat::VERITY)),
        (IMAGIC, geometry.compat(compat::IMAGIC_INODES)),
        (EA_INODE, false),
    ];
    let forbidden = allowed.into_iter().filter(|&(_, is_allowed)| !is_allowed);
    forbidden.fold(0, |all, (flags, _)| all | flags)
}
