//! Writes the superblock, and the backups that are damaged. See "Super Block" in `super.rst`.

use super::ExtWriter;
use crate::base::{Runs, Span};
use crate::formats::ext::checksum_update::rewrite;
use crate::formats::ext::fields::{
    EXTENT_MAGIC, MMP_MAGIC, SUPERBLOCK, compat, extent_header, incompat, inode, inode_flag, mmp,
    ro_compat, state, superblock,
};
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::inode::{attribute_block, has_flag};
use crate::formats::ext::{attributes, checksum, regions, salvage, summary};
use crate::image::Canvas;
use crate::model::{Closing, Node, NodeKind, NodeState};
use crate::record::Field;

/// The `seq` of a guard against two mounts that nobody holds.
const MMP_CLEAN: u64 = 0xff4d_4d50;
/// A file of this size needs large_file.
const LARGE_FILE_SIZE: u64 = 1 << 31;

/// The first superblock with one bit flipped, if it fails its checksum and then holds it.
///
/// No two bits of a superblock change its CRC-32C alike, so the bit is certain.
pub fn with_bit_corrected(geometry: &ExtGeometry) -> Option<Vec<u8>> {
    if geometry.is_backup() || geometry.checksum_holds() {
        return None;
    }
    let mut raw = geometry.raw.clone();
    for bit in 0..raw.len() * 8 {
        raw[bit / 8] ^= 1 << (bit % 8);
        if checksum::superblock(&raw).is_some_and(|checksum| checksum.holds(&raw)) {
            return Some(raw);
        }
        raw[bit / 8] ^= 1 << (bit % 8);
    }
    None
}

/// Gives `raw` its checksum, and stores it at `start`.
pub fn store_superblock(mut raw: Vec<u8>, start: u64, canvas: &mut dyn Canvas) {
    if let Some(checksum) = checksum::superblock(&raw) {
        checksum.apply(&mut raw);
    }
    canvas.write(start, &raw);
}

impl ExtWriter<'_> {
    pub(super) fn change_bits(&mut self, field: Field, set: u64, cleared: u64) {
        let bits = field.get(&self.superblock);
        field.put(&mut self.superblock, (bits | set) & !cleared);
    }

    /// Makes the superblock fit to be the first one.
    pub(super) fn mend_superblock(&mut self) {
        use superblock::*;
        let geometry = self.geometry;
        let mut is_stale = geometry.is_backup();
        if !geometry.checksum_holds() {
            let backup = salvage::find_backup(&self.ext.image);
            match backup.filter(|backup| backup.geometry.agrees_with(geometry)) {
                Some(backup) => {
                    self.superblock = backup.geometry.raw;
                    is_stale = true;
                }
                None => self.note(
                    None,
                    "the superblock failed its checksum and has no backup, so look its fields over",
                ),
            }
        }
        if is_stale {
            let note = "the superblock comes from a backup, whose label and settings may be old";
            self.note(None, note);
            self.change_bits(FEATURE_INCOMPAT, 0, incompat::RECOVER);
            LAST_ORPHAN.put(&mut self.superblock, geometry.get(LAST_ORPHAN));
            let mut needed = [0; 3];
            let ids = Runs::of(geometry.first_inode..geometry.inodes + 1);
            let ids = ids.intersection(&self.ext.inodes().written_ranges());
            self.visit_current(&ids, &mut |node| add_features(geometry, node, &mut needed));
            self.turn_on(needed);
        }

        let raw = &mut self.superblock;
        BLOCK_GROUP_NR.put(raw, 0);
        REV_LEVEL.put(raw, geometry.get(REV_LEVEL).min(1));
        CLUSTERS_PER_GROUP.put(raw, geometry.blocks_per_group / geometry.cluster_blocks);
        if DESC_SIZE.get(raw) != geometry.descriptor_size {
            // Without 64bit it does not count.
            DESC_SIZE.put(raw, 0);
        }
        for (field, allowed) in summary::settings_that_linux_checks(geometry) {
            if !allowed.contains(&field.get(raw)) {
                field.put(raw, *allowed.start());
            }
        }
        if R_BLOCKS_COUNT.get(raw) > geometry.blocks / 2 {
            // The share that mke2fs keeps.
            R_BLOCKS_COUNT.put(raw, (geometry.blocks / 20).min(R_BLOCKS_COUNT.max()));
        }
    }

    fn turn_on(&mut self, features: [u64; 3]) {
        use superblock::*;
        let fields = [FEATURE_COMPAT, FEATURE_INCOMPAT, FEATURE_RO_COMPAT];
        for (field, bits) in fields.into_iter().zip(features) {
            self.change_bits(field, bits, 0);
        }
    }

    pub(super) fn write_superblock(&mut self, closing: Closing, canvas: &mut dyn Canvas) {
        let geometry = self.geometry;
        let mut needed = [0; 3];
        for node in self.written.values() {
            add_features(geometry, node, &mut needed);
        }
        self.turn_on(needed);
        if closing.clean {
            superblock::STATE.put(&mut self.superblock, state::CLEAN);
        }
        if closing.marks {
            self.mend_mount_guard(canvas);
        }
        // A damaged superblock is replaced only if that was asked for.
        if closing.header || (!geometry.is_backup() && geometry.checksum_holds()) {
            store_superblock(self.superblock.clone(), SUPERBLOCK.start, canvas);
        }
        if closing.header {
            canvas.because("replace a damaged backup of the superblock and the descriptors");
            self.replace_damaged_backups(canvas);
        }
    }

    fn mend_mount_guard(&self, canvas: &mut dyn Canvas) {
        let geometry = self.geometry;
        let Some(block) = regions::mmp_block(geometry) else {
            return;
        };
        let span = Span::new(geometry.block_span(block).start, mmp::CHECKSUM.end() as u64);
        let mut bytes = canvas.read(span.start, span.len as usize);
        if mmp::MAGIC.get(&bytes) != MMP_MAGIC {
            bytes.fill(0);
            mmp::MAGIC.put(&mut bytes, MMP_MAGIC);
            mmp::SEQ.put(&mut bytes, MMP_CLEAN);
            mmp::CHECK_INTERVAL.put(&mut bytes, geometry.get(superblock::MMP_INTERVAL));
            canvas.write(span.start, &bytes);
        }
        rewrite(canvas, span, |bytes| checksum::mmp_block(geometry, bytes));
    }

    /// A backup that can be read stays even if it differs, since it may be the one that is right.
    fn replace_damaged_backups(&self, canvas: &mut dyn Canvas) {
        let geometry = self.geometry;
        for group in 1..geometry.groups {
            let Some(start) = geometry.superblock_in(group) else {
                continue;
            };
            let backup = ExtGeometry::read(&self.ext.image, start);
            if backup.is_ok_and(|backup| backup.checksum_holds()) {
                continue;
            }
            let mut raw = self.superblock.clone();
            let number = group.min(superblock::BLOCK_GROUP_NR.max());
            superblock::BLOCK_GROUP_NR.put(&mut raw, number);
            superblock::STATE.put(&mut raw, 0);
            store_superblock(raw, start, canvas);

            let Some(held) = geometry.descriptors_in(group) else {
                continue;
            };
            for (index, block) in (held.table_index..).zip(held.blocks) {
                if let Some(original) = geometry.descriptor_copies(index).next() {
                    let source = geometry.block_span(original);
                    let bytes = canvas.read(source.start, source.len as usize);
                    canvas.write(geometry.block_span(block).start, &bytes);
                }
            }
        }
    }
}

/// Adds the features that an inode needs: compatible, incompatible and read-only compatible ones.
/// Linux turns these on when it first needs them, and not in the backups.
fn add_features(geometry: &ExtGeometry, node: &Node, needed: &mut [u64; 3]) {
    if node.state != NodeState::Live {
        return;
    }
    let [compatible, incompatible, read_only] = needed;
    if attribute_block(geometry, node) != 0 {
        *compatible |= compat::EXT_ATTR;
    }
    let has_root = extent_header::MAGIC.get(inode::BLOCK.bytes(&node.raw)) == EXTENT_MAGIC;
    if has_flag(node, inode_flag::EXTENTS) && has_root {
        *incompatible |= incompat::EXTENTS;
    }
    if has_flag(node, inode_flag::INLINE_DATA) && attributes::inline_data(node).is_some() {
        *incompatible |= incompat::INLINE_DATA;
    }
    if node.kind == NodeKind::File && node.size >= LARGE_FILE_SIZE {
        *read_only |= ro_compat::LARGE_FILE;
    }
    if node.is_directory() && node.links == Some(1) && has_flag(node, inode_flag::INDEXED) {
        *read_only |= ro_compat::DIR_NLINK;
    }
}
