//! Keeps checksums right after an edit.

use super::attributes::Attributes;
use super::bitmaps::BitmapKind;
use super::checksum::{self, Checksum};
use super::fields::{incompat, inode, inode_flag, superblock};
use super::geometry::ExtGeometry;
use super::groups::Group;
use super::inode::has_flag;
use super::regions::MOUNT_GUARD_NAME;
use super::volume::Ext;
use crate::base::Span;
use crate::formats::shared::table::is_zeros;
use crate::image::Canvas;
use crate::model::{Content, Node, NodeId, NodeState, Region, RegionKind, Report, Role, Volume};

/// Gives the record at `span` the seal that its bytes call for, if any.
pub fn rewrite(
    canvas: &mut dyn Canvas,
    span: Span,
    seal_of: impl FnOnce(&[u8]) -> Option<Checksum>,
) {
    let mut bytes = canvas.read(span.start, span.len as usize);
    if let Some(seal) = seal_of(&bytes) {
        seal.apply(&mut bytes);
        canvas.write(span.start, &bytes);
    }
}

/// The index and the span of each record of `len` bytes in `table` that `changed` meets.
fn records_in(table: Span, len: u64, changed: Span) -> impl Iterator<Item = (u64, Span)> {
    let indices = table.intersection(changed).map_or(0..0, |part| {
        (part.start - table.start) / len..(part.end() - table.start).div_ceil(len)
    });
    indices.map(move |index| (index, Span::new(table.start + index * len, len)))
}

/// Rehashes the attributes whose entry or value `changed` meets.
fn rehash(attributes: Option<Attributes>, changed: Span, canvas: &mut dyn Canvas) {
    let Some(attributes) = attributes else { return };
    for one in attributes.iter() {
        let mut parts = std::iter::once(one.at..one.at + one.raw.len()).chain(one.value.clone());
        let hashes = attributes
            .hashes(&one)
            .filter(|hashes| !hashes.iter().any(|hash| hash.holds(attributes.bytes)));
        if let Some([hash, _]) = hashes
            .filter(|_| parts.any(|part| attributes.span_of(part).intersection(changed).is_some()))
        {
            rewrite(
                canvas,
                attributes.span_of(0..attributes.bytes.len()),
                |_| Some(hash),
            );
        }
    }
}

impl Ext {
    pub fn reseal_span(
        &self,
        changed: Span,
        holder: Option<(&Node, Role)>,
        canvas: &mut dyn Canvas,
    ) {
        let is_changed = |region: &Region| {
            region.kind != RegionKind::Data && region.span.intersection(changed).is_some()
        };
        let regions: Vec<_> = self.all_regions().into_iter().filter(is_changed).collect();
        for region in &regions {
            self.reseal_region(region, changed, canvas);
        }
        let Some((node, role)) = holder else { return };
        let mut content = Content::default();
        self.map(node, &mut content, &mut Report::muted());
        let blocks = self.summary.geometry.blocks_under(changed);
        for held in content.block_runs.iter().filter(|held| held.role == role) {
            for block in held.blocks.start.max(blocks.start)..held.blocks.end.min(blocks.end) {
                self.reseal_block(node, role, block, changed, canvas);
            }
        }
    }

    fn reseal_region(&self, region: &Region, changed: Span, canvas: &mut dyn Canvas) {
        let (geometry, number) = (&self.geometry, region.number.unwrap_or(0));
        match (region.kind, self.groups().get(number)) {
            (RegionKind::Header, _) => self.reseal_superblock(region.span, canvas),
            (RegionKind::Index, _) => {
                let first = geometry
                    .descriptors_in(number)
                    .map_or(0, |(_, block)| block * geometry.descriptors_per_block());
                for (index, span) in records_in(region.span, geometry.descriptor_size, changed) {
                    rewrite(canvas, span, |raw| {
                        checksum::descriptor(geometry, first + index, raw)
                            .filter(|_| first + index < geometry.groups)
                    });
                }
            }
            (RegionKind::Bitmap, Some(group)) => {
                self.reseal_bitmap(BitmapKind::in_region(region), group, canvas)
            }
            (RegionKind::NodeTable, _) => {
                for (index, span) in records_in(region.span, geometry.inode_size, changed)
                    .take_while(|&(index, _)| index < geometry.inodes_per_group)
                {
                    self.reseal_inode(
                        NodeId(geometry.inodes_of(number).start + index),
                        span,
                        changed,
                        canvas,
                    );
                }
            }
            (RegionKind::Journal, _) => {
                let Some(journal) = self.journal() else {
                    return;
                };
                records_in(region.span, geometry.block_size, changed)
                    .for_each(|(_, span)| journal.update_checksums(span.start, canvas));
            }
            _ if region.name == MOUNT_GUARD_NAME => rewrite(canvas, region.span, |block| {
                checksum::mount_guard(geometry, block)
            }),
            _ => {}
        }
    }

    /// Other checksums start from the UUID. If that changes, the superblock is made to keep the old seed, as tune2fs
    /// does. With only uninit_bg there is no place for one, and only descriptors depend on it.
    fn reseal_superblock(&self, span: Span, canvas: &mut dyn Canvas) {
        let mut raw = canvas.read(span.start, span.len as usize);
        if span.start == self.geometry.start
            && superblock::UUID.bytes(&raw) != superblock::UUID.bytes(&self.geometry.raw)
        {
            if let Some(seed) = self.geometry.seed {
                let features = superblock::FEATURE_INCOMPAT.get(&raw) | incompat::CSUM_SEED;
                superblock::FEATURE_INCOMPAT.put(&mut raw, features);
                superblock::CHECKSUM_SEED.put(&mut raw, seed.into());
                canvas.write(span.start, &raw);
            } else {
                let renamed = ExtGeometry {
                    raw,
                    ..self.geometry.clone()
                };
                self.groups()
                    .all()
                    .for_each(|group| reseal_descriptor(&renamed, group, canvas));
            }
        }
        rewrite(canvas, span, checksum::superblock);
    }

    fn reseal_bitmap(&self, marks: BitmapKind, group: &Group, canvas: &mut dyn Canvas) {
        let span = marks.bitmap(&self.geometry, group).span;
        if let Some(seal) = marks.seal(&self.geometry, &canvas.read(span.start, span.len as usize))
        {
            rewrite(
                canvas,
                Span::new(group.start, self.geometry.descriptor_size),
                |_| Some(seal),
            );
            reseal_descriptor(&self.geometry, group, canvas);
        }
    }

    fn reseal_inode(&self, id: NodeId, span: Span, changed: Span, canvas: &mut dyn Canvas) {
        let node = self
            .inodes()
            .parse(id, span.start, &canvas.read(span.start, span.len as usize));
        rehash(Attributes::in_inode(&node), changed, canvas);
        let Some(seed) =
            checksum::node_seed(&self.geometry, &node).filter(|_| !is_zeros(&node.raw))
        else {
            return;
        };
        rewrite(canvas, span, |raw| Some(checksum::inode(seed, raw)));

        // The generation seeds the checksums of its blocks too. A deleted inode's blocks may be another's by now.
        let is_reseeded =
            |old: &Node| inode::GENERATION.get(&old.raw) != inode::GENERATION.get(&node.raw);
        let Some(old) = self
            .inodes()
            .read(id)
            .filter(|old| old.state != NodeState::Deleted && is_reseeded(old))
        else {
            return;
        };
        let mut content = Content::default();
        self.map(&old, &mut content, &mut Report::muted());
        for held in content.block_runs.iter().filter(|held| {
            held.role == Role::Pointers || held.role == Role::Data && self.seals_data_of(&node)
        }) {
            let present = held.blocks.start
                ..held
                    .blocks
                    .end
                    .min(self.image.len() / self.geometry.block_size);
            present.for_each(|block| {
                self.reseal_block(&node, held.role, block, Span::default(), canvas)
            });
        }
    }

    fn seals_data_of(&self, node: &Node) -> bool {
        node.is_directory() || self.orphan_file() == Some(node.id)
    }

    fn reseal_block(
        &self,
        node: &Node,
        role: Role,
        block: u64,
        changed: Span,
        canvas: &mut dyn Canvas,
    ) {
        let (span, seed) = (
            self.geometry.block_span(block),
            checksum::node_seed(&self.geometry, node),
        );
        match role {
            Role::Attributes => {
                rehash(
                    Attributes::in_block(&canvas.read(span.start, span.len as usize), span.start),
                    changed,
                    canvas,
                );
                rewrite(canvas, span, |bytes| {
                    checksum::attribute_block(&self.geometry, block, bytes)
                });
            }
            Role::Pointers if has_flag(node, inode_flag::EXTENTS) => {
                rewrite(canvas, span, |bytes| checksum::extent_node(seed?, bytes))
            }
            Role::Data if node.is_directory() => rewrite(canvas, span, |bytes| {
                checksum::directory_block(seed?, bytes)
            }),
            Role::Data if self.seals_data_of(node) => rewrite(canvas, span, |bytes| {
                checksum::orphan_block(seed?, block, bytes)
            }),
            _ => {}
        }
    }
}

fn reseal_descriptor(geometry: &ExtGeometry, group: &Group, canvas: &mut dyn Canvas) {
    rewrite(
        canvas,
        Span::new(group.start, geometry.descriptor_size),
        |raw| checksum::descriptor(geometry, group.number, raw),
    );
}
