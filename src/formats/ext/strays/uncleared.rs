//! Says which of an ext volume's own parts may still hold the bytes of an earlier volume.
//!
//! mke2fs writes only the used start of each inode table, and leaves the rest for the kernel to
//! zero once the volume is mounted. See "Lazy Block Group Initialization" in `blockgroup.rst`.

use super::sightings::{BYTES_GLANCED_AT, is_inode};
use crate::base::Span;
use crate::formats::ext::fields::{MKFS_TIME, group_flag, inode};
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::groups::Group;
use crate::formats::ext::volume::Ext;
use crate::model::NodeId;

/// The end of a group's inode table that has been neither used nor zeroed.
pub fn uncleared_part(geometry: &ExtGeometry, group: &Group) -> Span {
    let written = group.written_inodes(geometry);
    let is_cleared =
        written == geometry.inodes_per_group || group.has_flag(geometry, group_flag::ITABLE_ZEROED);
    if is_cleared || !group.is_sound() {
        return Span::default();
    }
    let table = geometry.model.run_span(group.inode_table(geometry));
    let start = table.start.saturating_add(written * geometry.inode_size);
    Span::between(start, table.end())
}

/// Whether inodes that this volume did not write follow its own in the first table.
pub fn shows_earlier_inodes(ext: &Ext) -> bool {
    let geometry = &ext.geometry;
    let Some(group) = ext.groups().descriptor(0) else {
        return false;
    };
    let span = uncleared_part(geometry, group);
    let len = span.len.min(BYTES_GLANCED_AT);
    let bytes = ext.image.read_or_zeros(span.start, len as usize);
    let ids = group.unused_inodes(geometry);
    let mut slots = ids.zip(bytes.chunks_exact(geometry.inode_size as usize));
    slots.any(|(id, raw)| {
        let inodes = ext.inodes();
        let is_foreign = || match geometry.checksum_seed {
            Some(_) => !inodes.checksum_holds(&inodes.parse(NodeId(id), 0, raw)),
            None => inode::CTIME.get(raw) < MKFS_TIME.get(&geometry.raw),
        };
        is_inode(raw) && inode::LINKS_COUNT.get(raw) > 0 && is_foreign()
    })
}
