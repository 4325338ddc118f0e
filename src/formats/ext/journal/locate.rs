//! Finds a volume's journal: through its inode, or else through the superblock's backup of that.
//!
//! The introduction to `journal.rst` describes both.

use super::Journal;
use crate::formats::ext::fields::*;
use crate::formats::ext::volume::Ext;
use crate::model::{Node, NodeId};

/// A regular file that only its owner may read and write.
const JOURNAL_MODE: u64 = 0o100_600;

/// The way from a volume to its journal.
#[derive(Clone, Copy)]
pub struct JournalLocator<'a>(pub &'a Ext);

impl<'a> JournalLocator<'a> {
    /// The journal's inode, or `None` if there is no journal or it is on another device.
    pub fn inode(self) -> Option<NodeId> {
        let geometry = &self.0.geometry;
        if !geometry.compat(compat::HAS_JOURNAL) {
            return None;
        }
        superblock::JOURNAL_INUM.pointer(&geometry.raw).map(NodeId)
    }

    /// Returns the journal, which is opened only once. The error is a clause that says why there is
    /// none to read.
    pub fn open(self) -> Result<&'a Journal, &'static str> {
        let opened = self.0.journal.get_or_init(|| self.open_uncached());
        opened.as_ref().map_err(|why| *why)
    }

    fn open_uncached(self) -> Result<Journal, &'static str> {
        let ext = self.0;
        let id = self.inode().ok_or("it is on another device")?;
        let by_inode = match ext.inodes().stored(id) {
            Some(node) => Journal::open(ext, &node),
            None => Err("its inode cannot be read"),
        };
        // If the backup fails too, it is the fault of the real inode that is reported.
        by_inode.or_else(|why| Journal::open(ext, &self.backup_inode(id)).map_err(|_| why))
    }

    /// Rebuilds the journal's inode from the superblock's copy of its pointers and size.
    pub fn backup_inode(self, id: NodeId) -> Node {
        let geometry = &self.0.geometry;
        let pointers = superblock::JNL_BLOCKS.bytes(&geometry.raw);
        let mut raw = [0; BASE_INODE_LEN];
        inode::MODE.put(&mut raw, JOURNAL_MODE);
        inode::LINKS_COUNT.put(&mut raw, 1);
        inode::BLOCK.put_bytes(&mut raw, pointers);
        inode::SIZE.put(&mut raw, geometry.get(superblock::JNL_SIZE));
        inode::SIZE_HIGH.put(&mut raw, geometry.get(superblock::JNL_SIZE_HIGH));
        // The flags have no backup, so the pointers themselves must tell which kind they are.
        if extent_header::MAGIC.get(pointers) == EXTENT_MAGIC {
            inode::FLAGS.put(&mut raw, inode_flag::EXTENTS);
        }
        self.0.inodes().parse(id, geometry.start, &raw)
    }
}
