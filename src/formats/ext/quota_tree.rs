//! The tree in a quota file, which leads from an id to its record.
//!
//! It has four levels, one for each byte of an id. Its leaves hold the records. See the kernel's
//! `fs/quota/quota_tree.h`, and `v2r1_disk_dqblk` in `quotaio_v2.h`.

use super::mapping::Files;
use crate::base::Span;
use crate::formats::shared::table::is_zeros;
use crate::model::Node;
use crate::record::fields;
use std::collections::BTreeSet;

/// A quota file has blocks of its own size, whatever the volume's are.
pub const BLOCK_LEN: u64 = 1024;
pub const LEAF_HEADER_LEN: usize = 16;
pub const RECORD_LEN: usize = 72;
const ROOT_BLOCK: u64 = 1;
const LEVELS: usize = 4;

fields! {
    /// What one user, group or project holds.
    pub mod record {
        /// Whose it is
        ID: 0x0, 4, Uint;
        /// Inodes in use
        CURINODES: 0x18, 8, Uint;
        /// Bytes in use
        CURSPACE: 0x30, 8, Size;
        /// When the grace for inodes ends
        ITIME: 0x40, 8, Uint;
    }
}

/// Where the leaves of a quota file are in the volume. The error says what breaks the tree, as a
/// phrase about the file.
pub fn leaves(files: Files, file: &Node) -> Result<BTreeSet<Span>, &'static str> {
    let image = files.inodes.groups.blocks.image;
    let content = files.content_of(file);
    let read = |block: u64| -> Result<_, &'static str> {
        let sources = content.sources_of(Span::new(block * BLOCK_LEN, BLOCK_LEN));
        let span = sources.first().filter(|span| span.len == BLOCK_LEN);
        let span = *span.ok_or("refers to a block that it does not have")?;
        Ok((span, image.read_or_zeros(span.start, BLOCK_LEN as usize)))
    };
    let mut branches = BTreeSet::from([0]);
    let mut leaves = BTreeSet::new();
    // Each block that is still to be read, with its level and the bytes of the id that lead to it.
    let mut waiting = vec![(ROOT_BLOCK, 0, 0)];
    while let Some((block, level, id)) = waiting.pop() {
        let (span, bytes) = read(block)?;
        if level == LEVELS {
            let mut records = bytes[LEAF_HEADER_LEN..].chunks_exact(RECORD_LEN);
            if !records.any(|raw| !is_zeros(raw) && record::ID.get(raw) == id) {
                return Err("lacks a record that its tree leads to");
            }
            leaves.insert(span);
        } else if !branches.insert(block) || is_zeros(&bytes) {
            return Err("has a broken tree");
        } else {
            let children = bytes.as_chunks().0.iter().map(|&it| u32::from_le_bytes(it));
            let used = (0..).zip(children).filter(|&(_, child)| child != 0);
            waiting.extend(used.map(|(byte, child)| (child.into(), level + 1, id << 8 | byte)));
        }
    }
    Ok(leaves)
}
