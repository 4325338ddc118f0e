//! Finds removed entries in a directory's slack.
//!
//! An entry is removed by lengthening the one before it, so its bytes may stay in that entry's
//! slack. The first entry of a block has none before it, and has its inode number cleared instead.
//! Nothing says where in the slack an old entry starts, so every aligned offset is tried, and
//! bytes count as an entry only if each of its fields is plausible.

use super::block::{DirectoryBlock, ENTRY_ALIGNMENT, LAST_FILE_TYPE, RawEntry};
use super::htree::DxNode;
use crate::formats::ext::fields::{DIR_ENTRY_HEADER_LEN, incompat, inode_flag};
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::inode::has_flag;
use crate::model::Node;

/// Visits what is legible in unused entries, in the slack of used ones, and after a malformed one.
pub fn search_slack(
    geometry: &ExtGeometry,
    directory: &Node,
    block: DirectoryBlock,
    mut visit: impl FnMut(RawEntry),
) {
    // A node of the hash tree lies in what looks like slack, and holds no names.
    let htree_end = match DxNode::parse(block.bytes) {
        Some(node) if has_flag(directory, inode_flag::INDEXED) => node.entries_end(),
        _ => 0,
    };
    for entry in block.entries() {
        let slack = match entry {
            Ok(entry) if entry.inode == 0 => entry.offset..entry.end(),
            Ok(entry) => entry.slack_start()..entry.end(),
            Err(offset) => offset..block.bytes.len(),
        };
        let mut offset = slack.start.max(htree_end);
        while offset + DIR_ENTRY_HEADER_LEN < slack.end {
            if let Some(old) = RawEntry::parse(block.bytes, offset)
                && old.slack_start() <= slack.end
                && is_plausible(geometry, directory, old)
            {
                visit(old);
                offset = old.slack_start();
            } else {
                offset += ENTRY_ALIGNMENT;
            }
        }
    }
}

fn is_plausible(geometry: &ExtGeometry, directory: &Node, old: RawEntry) -> bool {
    let was_first = old.inode == 0 && old.offset == 0;
    let has_inode = was_first || (geometry.first_inode..=geometry.inodes).contains(&old.inode);
    let has_type = if geometry.incompat(incompat::FILETYPE) {
        (1..=LAST_FILE_TYPE).contains(&old.file_type())
    } else {
        old.file_type() == 0
    };
    let has_name = has_flag(directory, inode_flag::ENCRYPTED)
        || !old.name.iter().any(|&byte| byte == 0 || byte == b'/');
    has_inode && has_type && has_name && !matches!(old.name, b"" | b"." | b"..")
}
