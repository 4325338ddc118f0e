//! Keeps checksums right after an edit.
//!
//! The volume as it was before the edit says which structures hold the changed bytes. Their new
//! bytes are read from the canvas, and their new checksums are written to it. An edit of the
//! first superblock goes to its backups too.

use super::attributes::AttributeArea;
use super::bitmaps::BitmapKind;
use super::checksum::{self, Checksum};
use super::fields::{SUPERBLOCK_MAGIC, incompat, inode, inode_flag, superblock};
use super::geometry::ExtGeometry;
use super::groups::Group;
use super::inode::{has_flag, orphan_file};
use super::regions::MMP_NAME;
use super::volume::Ext;
use super::write::store_superblock;
use crate::base::Span;
use crate::formats::shared::table::is_zeros;
use crate::image::Canvas;
use crate::model::{Content, Node, NodeId, NodeState, Region, RegionKind, Report, Role, Volume};
use crate::record::Field;
use std::ops::Range;

/// The fields in which a backup rightly differs from the first superblock.
const NOT_BACKED_UP: [Field; 4] = [
    superblock::BLOCK_GROUP_NR,
    superblock::STATE,
    superblock::LAST_ORPHAN,
    superblock::CHECKSUM,
];

/// Gives the record at `span` the checksum that `checksum_of` finds for its bytes, if any.
pub fn rewrite(
    canvas: &mut dyn Canvas,
    span: Span,
    checksum_of: impl FnOnce(&[u8]) -> Option<Checksum>,
) {
    let mut bytes = canvas.read(span.start, span.len as usize);
    if let Some(checksum) = checksum_of(&bytes) {
        checksum.apply(&mut bytes);
        canvas.write(span.start, &bytes);
    }
}

/// The update that one edit calls for.
pub struct ChecksumUpdate<'a> {
    /// The volume before the edit.
    ext: &'a Ext,
    geometry: &'a ExtGeometry,
    changed: Span,
    /// The volume's bytes after the edit.
    canvas: &'a mut dyn Canvas,
}

impl<'a> ChecksumUpdate<'a> {
    pub fn new(ext: &'a Ext, changed: Span, canvas: &'a mut dyn Canvas) -> Self {
        Self {
            ext,
            geometry: &ext.geometry,
            changed,
            canvas,
        }
    }

    /// `holder` is the node that holds the changed blocks, and the role that they have in it.
    pub fn run(mut self, holder: Option<(&Node, Role)>) {
        for region in self.ext.regions() {
            if region.kind != RegionKind::Data && self.is_changed(region.span) {
                self.update_region(&region);
            }
        }
        let Some((node, role)) = holder else {
            return;
        };
        let changed = self.geometry.model.blocks_under(self.changed);
        for run in self.content_of(node).block_runs {
            if run.role != role {
                continue;
            }
            for block in run.blocks.start.max(changed.start)..run.blocks.end.min(changed.end) {
                self.update_block(node, role, block);
            }
        }
    }

    fn is_changed(&self, span: Span) -> bool {
        span.intersection(self.changed).is_some()
    }

    fn read(&mut self, span: Span) -> Vec<u8> {
        self.canvas.read(span.start, span.len as usize)
    }

    fn content_of(&self, node: &Node) -> Content {
        let mut content = Content::default();
        self.ext.map(node, &mut content, &mut Report::muted());
        content
    }

    fn update_region(&mut self, region: &Region) {
        let geometry = self.geometry;
        let group = region.number.unwrap_or(0);
        match region.kind {
            RegionKind::Header => self.update_superblock(region.span),
            RegionKind::Index => self.update_descriptors(group, region.span),
            RegionKind::Bitmap => self.update_bitmap(group, BitmapKind::of_region(region)),
            RegionKind::NodeTable => self.update_inode_table(group, region.span),
            RegionKind::Journal => self.update_journal(region.span),
            _ if region.name == MMP_NAME => {
                rewrite(self.canvas, region.span, |block| {
                    checksum::mmp_block(geometry, block)
                });
            }
            _ => {}
        }
    }

    fn update_superblock(&mut self, span: Span) {
        let raw = self.read(span);
        let is_in_use = span.start == self.geometry.start;
        if is_in_use && superblock::UUID.bytes(&raw) != self.geometry.uuid() {
            self.follow_new_uuid(raw);
        }
        rewrite(self.canvas, span, checksum::superblock);
        if is_in_use && !self.geometry.is_backup() {
            self.update_backups(span);
        }
    }

    /// Gives each sound backup the fields that have changed in the first superblock, at `span`.
    ///
    /// An edit that moves the volume's structures, or makes the superblock unusable, stays where it
    /// is. The backups are what can undo such a one.
    fn update_backups(&mut self, span: Span) {
        let old = self.geometry;
        let Ok(edited) = ExtGeometry::parse(self.read(span), span.start) else {
            return;
        };
        if edited.get(superblock::MAGIC) != SUPERBLOCK_MAGIC || !edited.agrees_with(old) {
            return;
        }
        let changed: Vec<_> = (superblock::TABLE.iter())
            .filter(|field| field.bytes(&edited.raw) != field.bytes(&old.raw))
            .filter(|field| !NOT_BACKED_UP.iter().any(|own| own.offset == field.offset))
            .collect();
        for group in self.ext.groups().all().skip(1).map(|group| group.number) {
            let Some(start) = old.superblock_in(group).filter(|_| !changed.is_empty()) else {
                continue;
            };
            let backup = ExtGeometry::read(&self.ext.image, start).ok();
            let Some(mut backup) =
                backup.filter(|it| it.checksum_holds() && it.uuid() == old.uuid())
            else {
                continue;
            };
            for field in &changed {
                field.put_bytes(&mut backup.raw, field.bytes(&edited.raw));
            }
            if edited.uuid() != old.uuid() && old.checksum_seed.is_none() {
                self.update_backup_descriptors(&edited, group);
            }
            store_superblock(backup.raw, start, self.canvas);
        }
    }

    /// Under uninit_bg their checksums start from the UUID, which `edited` has changed. Those that
    /// failed before go on failing.
    fn update_backup_descriptors(&mut self, edited: &ExtGeometry, holder: u64) {
        let old = self.geometry;
        let Some(held) = old.descriptors_in(holder) else {
            return;
        };
        let first = held.table_index * old.descriptors_per_block();
        let table = old.model.run_span(held.blocks);
        let records = records_in(table, old.descriptor_size, table);
        for (number, (_, span)) in (first..old.groups).zip(records) {
            rewrite(self.canvas, span, |raw| {
                checksum::descriptor(old, number, raw).filter(|checksum| checksum.holds(raw))?;
                checksum::descriptor(edited, number, raw)
            });
        }
    }

    /// Other checksums start from the UUID, so the superblock `raw` is made to keep the old seed,
    /// as tune2fs does. With only uninit_bg it has no place for a seed, but then only the
    /// descriptors depend on the UUID.
    fn follow_new_uuid(&mut self, mut raw: Vec<u8>) {
        if let Some(seed) = self.geometry.checksum_seed {
            let features = superblock::FEATURE_INCOMPAT.get(&raw) | incompat::CSUM_SEED;
            superblock::FEATURE_INCOMPAT.put(&mut raw, features);
            superblock::CHECKSUM_SEED.put(&mut raw, seed.into());
            self.canvas.write(self.geometry.start, &raw);
            return;
        }
        let edited = ExtGeometry {
            raw,
            ..self.geometry.clone()
        };
        for group in self.ext.groups().all() {
            update_descriptor(self.canvas, &edited, group);
        }
    }

    /// Updates the changed descriptors among those that the group `holder` keeps in `table`.
    fn update_descriptors(&mut self, holder: u64, table: Span) {
        let geometry = self.geometry;
        let first = geometry.first_group_described_in(holder).unwrap_or(0);
        for (index, span) in records_in(table, geometry.descriptor_size, self.changed) {
            let number = first + index;
            if number < geometry.groups {
                rewrite(self.canvas, span, |raw| {
                    checksum::descriptor(geometry, number, raw)
                });
            }
        }
    }

    /// A bitmap's checksum lies in its descriptor, whose own checksum then changes too.
    fn update_bitmap(&mut self, number: u64, kind: BitmapKind) {
        let geometry = self.geometry;
        let Some(group) = self.ext.groups().get(number) else {
            return;
        };
        let bytes = self.read(kind.bitmap(geometry, group).span);
        if let Some(checksum) = kind.checksum(geometry, &bytes) {
            let descriptor = Span::new(group.start, geometry.descriptor_size);
            rewrite(self.canvas, descriptor, |_| Some(checksum));
            update_descriptor(self.canvas, geometry, group);
        }
    }

    fn update_inode_table(&mut self, group: u64, table: Span) {
        let geometry = self.geometry;
        let first = geometry.inodes_of(group).start;
        for (index, span) in records_in(table, geometry.inode_size, self.changed) {
            if index < geometry.inodes_per_group {
                self.update_inode(NodeId(first + index), span);
            }
        }
    }

    fn update_journal(&mut self, piece: Span) {
        let Some(journal) = self.ext.journal() else {
            return;
        };
        for (_, block) in records_in(piece, self.geometry.block_size, self.changed) {
            journal.update_checksums(block.start, self.canvas);
        }
    }

    fn update_inode(&mut self, id: NodeId, span: Span) {
        let inodes = self.ext.inodes();
        let edited = inodes.parse(id, span.start, &self.read(span));
        if let Some(area) = AttributeArea::in_inode(&edited) {
            self.update_attribute_hashes(area);
        }
        let Some(seed) = checksum::inode_seed(self.geometry, &edited) else {
            return;
        };
        if is_zeros(&edited.raw) {
            return;
        }
        rewrite(self.canvas, span, |raw| Some(checksum::inode(seed, raw)));

        // The generation seeds the checksums of the inode's blocks too. But a deleted inode's
        // blocks may be another's by now.
        if let Some(old) = inodes.read(id)
            && old.state != NodeState::Deleted
            && inode::GENERATION.get(&old.raw) != inode::GENERATION.get(&edited.raw)
        {
            self.update_seeded_blocks(&old, &edited);
        }
    }

    /// Updates every block of `old` whose checksum starts from the inode's seed.
    fn update_seeded_blocks(&mut self, old: &Node, edited: &Node) {
        let data_has_checksums = edited.is_directory() || self.is_orphan_file(edited);
        let blocks_in_image = self.ext.blocks().in_image();
        for run in self.content_of(old).block_runs {
            if run.role == Role::Pointers || (run.role == Role::Data && data_has_checksums) {
                for block in run.blocks.start..run.blocks.end.min(blocks_in_image) {
                    self.update_block(edited, run.role, block);
                }
            }
        }
    }

    fn is_orphan_file(&self, node: &Node) -> bool {
        orphan_file(self.geometry) == Some(node.id)
    }

    /// Updates a block that `node` holds, if blocks in that role have checksums.
    fn update_block(&mut self, node: &Node, role: Role, block: u64) {
        let geometry = self.geometry;
        let span = geometry.block_span(block);
        let seed = checksum::inode_seed(geometry, node);
        match role {
            Role::Attributes => {
                if let Some(area) = AttributeArea::in_block(&self.read(span), span.start) {
                    self.update_attribute_hashes(area);
                }
                rewrite(self.canvas, span, |raw| {
                    checksum::attribute_block(geometry, block, raw)
                });
            }
            Role::Pointers if has_flag(node, inode_flag::EXTENTS) => {
                rewrite(self.canvas, span, |raw| checksum::extent_node(seed?, raw));
            }
            Role::Data if node.is_directory() => {
                rewrite(self.canvas, span, |raw| {
                    checksum::directory_block(seed?, raw)
                });
            }
            Role::Data if self.is_orphan_file(node) => {
                rewrite(self.canvas, span, |raw| {
                    checksum::orphan_block(seed?, block, raw)
                });
            }
            _ => {}
        }
    }

    /// Corrects the hashes of the attributes whose entry or value was changed.
    fn update_attribute_hashes(&mut self, area: AttributeArea) {
        let whole_area = area.span_of(0..area.bytes.len());
        for entry in area.entries() {
            let is_changed = |part: Range<usize>| self.is_changed(area.span_of(part));
            let is_edited =
                is_changed(entry.range()) || entry.value.clone().is_some_and(is_changed);
            if is_edited && let Some(hash) = area.corrected_hash(&entry) {
                rewrite(self.canvas, whole_area, |_| Some(hash));
            }
        }
    }
}

fn update_descriptor(canvas: &mut dyn Canvas, geometry: &ExtGeometry, group: &Group) {
    let span = Span::new(group.start, geometry.descriptor_size);
    rewrite(canvas, span, |raw| {
        checksum::descriptor(geometry, group.number, raw)
    });
}

/// The index and the span of each record of `len` bytes in `table` that `changed` meets.
fn records_in(table: Span, len: u64, changed: Span) -> impl Iterator<Item = (u64, Span)> {
    let indices = match table.intersection(changed) {
        Some(part) => (part.start - table.start) / len..(part.end() - table.start).div_ceil(len),
        None => 0..0,
    };
    indices.map(move |index| (index, Span::new(table.start + index * len, len)))
}
