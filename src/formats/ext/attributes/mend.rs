//! Rewrites an area of attributes without those that cannot be read.

use super::checks::has_overlap;
use super::values::read_value_inode;
use super::{ALIGNMENT, AttributeArea, AttributeChecker, END_OF_ENTRIES, NO_PREFIX};
use crate::formats::ext::fields::{xattr_entry, xattr_header};

/// An area as it is to be stored, but for its checksum.
pub struct MendedArea {
    /// The whole inode or block. They are the old bytes if nothing was wrong.
    pub bytes: Vec<u8>,
    /// How many clusters other inodes hold for its values.
    pub value_clusters: u64,
    pub has_lost_some: bool,
}

impl AttributeChecker<'_> {
    /// Keeps the entries up to the first that is malformed, and gives them right hashes.
    /// `system.data` stays only in the inode of a file that `is_inline`.
    pub fn mend(&self, area: AttributeArea, is_inline: bool) -> MendedArea {
        let mut bytes = area.bytes.to_vec();
        bytes[area.entries_start..].fill(0);
        let mut entries_end = area.entries_start;
        let mut values_start = bytes.len();
        let mut value_clusters = 0;
        let mut has_lost_some = false;
        let mut has_changed = has_overlap(area);
        for entry in area.entries() {
            let entry_len = entry.raw.len().next_multiple_of(ALIGNMENT);
            let room = values_start.saturating_sub(entries_end + entry_len + END_OF_ENTRIES.len());
            let fits = entries_end + entry_len + END_OF_ENTRIES.len() <= values_start;
            let value = entry.value.clone().map(|value| &area.bytes[value]);
            let Some(value) = value.filter(|value| fits && value.len() <= room) else {
                has_lost_some = true;
                break;
            };
            if entry.is_inline_data() && !is_inline {
                has_changed = true;
                continue;
            }
            let has_value_inode = entry.value_inode() != 0;
            if (area.is_block() && entry.name_index() == NO_PREFIX)
                || (has_value_inode && read_value_inode(self.inodes, &entry).is_none())
            {
                has_lost_some = true;
                continue;
            }

            let stored = &mut bytes[entries_end..];
            stored[..entry.raw.len()].copy_from_slice(entry.raw);
            entries_end += entry_len;
            if let Some(hash) = area.corrected_hash(&entry) {
                xattr_entry::HASH.put(stored, hash.value());
                has_changed = true;
            }
            if has_value_inode {
                let cluster_size = self.inodes.geometry().cluster_size();
                value_clusters += entry.value_size().div_ceil(cluster_size);
            } else if !value.is_empty() {
                values_start -= value.len().next_multiple_of(ALIGNMENT);
                xattr_entry::VALUE_OFFS.put(stored, (values_start - area.values_base) as u64);
                bytes[values_start..][..value.len()].copy_from_slice(value);
            }
        }
        if !has_changed && !has_lost_some {
            bytes.copy_from_slice(area.bytes);
        } else if area.is_block() {
            // Linux takes this to mean that the block is not to be shared with further inodes.
            xattr_header::HASH.put(&mut bytes, 0);
        }
        MendedArea {
            bytes,
            value_clusters,
            has_lost_some,
        }
    }
}
