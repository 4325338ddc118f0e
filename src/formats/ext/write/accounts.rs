//! Writes what accounts for the volume's inodes and blocks: bitmaps, descriptors and counts.
//!
//! A group that was never used keeps its flags, and its bitmaps stay unwritten. See `bitmaps.rst`,
//! and "Lazy Block Group Initialization" in `blockgroup.rst`.

use super::ExtWriter;
use crate::base::{Result, Runs, Time, text};
use crate::formats::ext::attributes::AttributeArea;
use crate::formats::ext::bitmaps::{BitmapKind, clusters_under};
use crate::formats::ext::fields::{Split, group_desc, incompat, inode, superblock, xattr_header};
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::groups::Group;
use crate::formats::ext::inode::attribute_block;
use crate::formats::ext::{checksum, regions};
use crate::formats::shared::table::is_zeros;
use crate::image::Canvas;
use crate::model::{Closing, Node, NodeId, Space};
use std::collections::BTreeMap;

/// What is to be marked as used.
struct Marks {
    inodes: Runs,
    directories: Runs,
    clusters: Runs,
    /// The clusters that count as used even where a bitmap was never written.
    structures: Runs,
}

impl ExtWriter<'_> {
    /// Writes the accounts of the whole volume.
    pub(super) fn write_accounts(
        &mut self,
        closing: Closing,
        space: &dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let geometry = self.geometry;
        let refcounts = self.write_groups(&Runs::of(0..geometry.groups), closing, space, canvas)?;
        for (&block, &count) in refcounts.range(1..geometry.blocks) {
            write_refcount(geometry, block, count, canvas);
        }
        Ok(())
    }

    /// Writes the accounts of `groups`, and the superblock's totals. Returns how many of their
    /// inodes name each block of attributes.
    pub(super) fn write_groups(
        &mut self,
        groups: &Runs,
        closing: Closing,
        space: &dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<BTreeMap<u64, u64>> {
        let ext = self.ext;
        let geometry = self.geometry;
        let structures: Runs = regions::fixed(ext.groups())
            .into_iter()
            .map(|region| clusters_under(geometry, geometry.model.blocks_under(region.span)))
            .collect();
        let blocks = self.clusters.allocated_blocks(space);
        let clusters: Runs = blocks
            .iter()
            .map(|run| clusters_under(geometry, run))
            .collect();
        let mut marks = Marks {
            inodes: space
                .allocated_nodes()
                .union(&ext.inodes().bad_blocks().inodes),
            directories: Runs::default(),
            clusters: clusters.union(&structures),
            structures,
        };
        marks.inodes.insert(1..geometry.first_inode);

        let mut refcounts = BTreeMap::<u64, u64>::new();
        let first_inode_of = |group| geometry.inodes_of(group).start;
        let ids: Runs = groups
            .iter()
            .map(|run| first_inode_of(run.start)..first_inode_of(run.end))
            .collect();
        self.visit_current(&marks.inodes.intersection(&ids), &mut |node| {
            if node.is_directory() && node.links != Some(0) {
                marks.directories.insert_one(node.id.0);
            }
            *refcounts
                .entry(attribute_block(geometry, node))
                .or_default() += 1;
        });

        for group in ext.groups().all().filter(|it| groups.contains(it.number)) {
            self.write_group(group, &marks, closing, canvas)?;
        }
        let all = clusters_under(geometry, geometry.first_block..geometry.blocks);
        let free_clusters = all.end - all.start - marks.clusters.count_within(all);
        let free_blocks = free_clusters * geometry.cluster_blocks;
        superblock::FREE_BLOCKS_COUNT.put(&mut self.superblock, free_blocks);
        if geometry.incompat(incompat::IS_64BIT) {
            superblock::FREE_BLOCKS_COUNT_HI.put(&mut self.superblock, free_blocks >> u32::BITS);
        }
        let free_inodes = geometry.inodes - marks.inodes.count_within(1..geometry.inodes + 1);
        superblock::FREE_INODES_COUNT.put(&mut self.superblock, free_inodes);
        Ok(refcounts)
    }

    /// Visits the inodes among `ids` that are not blank, as the draft leaves them.
    pub(super) fn visit_current(&self, ids: &Runs, visit: &mut dyn FnMut(&Node)) {
        for run in ids.iter() {
            self.ext.inodes().scan(run, &mut |node| {
                if !self.written.contains_key(&node.id) {
                    visit(node);
                }
            });
        }
        let written = self.written.values();
        written
            .filter(|node| ids.contains(node.id.0))
            .for_each(visit);
    }

    /// Writes a group's bitmaps and descriptor.
    fn write_group(
        &mut self,
        group: &Group,
        marks: &Marks,
        closing: Closing,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        use group_desc::*;
        let geometry = self.geometry;
        let mut raw = canvas.read(group.start, geometry.descriptor_size as usize);
        let known_len = raw.len().min(group.raw.len());
        raw[..known_len].copy_from_slice(&group.raw[..known_len]);

        let ids = geometry.inodes_of(group.number);
        let clusters = clusters_under(geometry, geometry.blocks_of(group.number));
        let used_inodes = marks.inodes.count_within(ids.clone());
        let used_clusters = marks.clusters.count_within(clusters.clone());
        let holds_data = used_clusters > marks.structures.count_within(clusters.clone());
        let is_last = group.number + 1 == geometry.groups;
        let bitmaps = [
            (BitmapKind::Inodes, &marks.inodes, used_inodes > 0),
            (BitmapKind::Blocks, &marks.clusters, holds_data || is_last),
        ];
        for (kind, used, is_needed) in bitmaps {
            let flag = kind.uninit_flag();
            if group.has_flag(geometry, flag) && !is_needed {
                continue;
            }
            let flags = FLAGS.get(&raw) & !flag;
            FLAGS.put(&mut raw, flags);
            let bitmap = kind.bitmap(geometry, group);
            let mut bytes = vec![0xff; bitmap.span.len as usize];
            used.write_bits(&mut bytes, bitmap.numbers);
            if let Some(checksum) = kind.checksum(geometry, &bytes) {
                checksum.apply(&mut raw);
            }
            canvas.write(bitmap.span.start, &bytes);
        }

        let last_used = marks.inodes.within(ids.clone()).last();
        let needed = last_used.map_or(0, |run| run.end - ids.start);
        let was_written = group.written_inodes(geometry);
        let written = was_written.max(needed);
        let unused = if geometry.has_descriptor_checksums() {
            geometry.inodes_per_group - written
        } else {
            0
        };
        let first_checked = if closing.is_repair { 0 } else { was_written };
        let checked = Runs::of(ids.start + first_checked..ids.start + written);
        self.mend_free_inodes(&checked.without(&marks.inodes), group, canvas)?;

        let free_clusters = clusters.end - clusters.start - used_clusters;
        let free_inodes = geometry.inodes_per_group - used_inodes;
        let directories = marks.directories.count_within(ids);
        Split(FREE_BLOCKS_COUNT, FREE_BLOCKS_COUNT_HI).put(&mut raw, free_clusters);
        Split(FREE_INODES_COUNT, FREE_INODES_COUNT_HI).put(&mut raw, free_inodes);
        Split(USED_DIRS_COUNT, USED_DIRS_COUNT_HI).put(&mut raw, directories);
        Split(ITABLE_UNUSED, ITABLE_UNUSED_HI).put(&mut raw, unused);
        if let Some(checksum) = checksum::descriptor(geometry, group.number, &raw) {
            checksum.apply(&mut raw);
        }
        canvas.write(group.start, &raw);
        Ok(())
    }

    /// Makes the free inodes `ids` look free: deleted with a time, or all zeros.
    ///
    /// Where the table counted as unwritten, it may hold whatever the disk held before.
    fn mend_free_inodes(
        &mut self,
        ids: &Runs,
        group: &Group,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let geometry = self.geometry;
        let inodes = self.ext.inodes();
        let size = geometry.inode_size;
        let table = geometry.block_span(group.inode_table(geometry).start).start;
        let first = geometry.inodes_of(group.number).start;
        let unwritten = group.unused_inodes(geometry);
        let mut resealed = 0;
        for run in ids.iter() {
            let start = table + (run.start - first) * size;
            let bytes = canvas.read(start, ((run.end - run.start) * size) as usize);
            for (index, raw) in (0..).zip(bytes.chunks_exact(size as usize)) {
                if is_zeros(raw) {
                    continue;
                }
                let id = NodeId(run.start + index);
                let mut node = inodes.parse(id, start + index * size, raw);
                let is_intact = inodes.checksum_holds(&node);
                let was_used = inode::MODE.get(raw) != 0;
                let is_foreign = unwritten.contains(&id.0) && !inodes.is_convincing(&node);
                if is_foreign || node.links != Some(0) || (!was_used && !is_intact) {
                    canvas.write(node.span.start, &vec![0; size as usize]);
                    continue;
                }
                // A smaller time would be taken for a link of the orphan list.
                let lacks_time = was_used && inode::DTIME.get(raw) < geometry.inodes;
                if lacks_time {
                    inode::DTIME.put_time(&mut node.raw, Some(Time::now()));
                }
                if lacks_time || !is_intact {
                    resealed += u64::from(!is_intact);
                    self.write_inode(id, node.raw, canvas)?;
                }
            }
        }
        if resealed > 0 {
            let count = text::counted(resealed, "deleted inode");
            let number = group.number;
            let note = format!(
                "group {number}: the checksum failed for {count}, and now holds; \
                 recover such files from the image as it was, where they are marked uncertain"
            );
            self.note(None, note);
        }
        Ok(())
    }
}

/// A block that fails its checksum is left to the repair of the files that name it.
pub fn write_refcount(geometry: &ExtGeometry, block: u64, count: u64, canvas: &mut dyn Canvas) {
    let span = geometry.block_span(block);
    let mut bytes = canvas.read(span.start, span.len as usize);
    let checksum_of = |bytes: &[u8]| checksum::attribute_block(geometry, block, bytes);
    if AttributeArea::in_block(&bytes, span.start).is_none()
        || checksum::fails(checksum_of(&bytes), &bytes)
    {
        return;
    }
    xattr_header::REFCOUNT.put(&mut bytes, count);
    if let Some(checksum) = checksum_of(&bytes) {
        checksum.apply(&mut bytes);
    }
    canvas.write(span.start, &bytes);
}
