//! Keeps the blocks of a disk that were last unpacked.
//!
//! Most of an acquired disk is often one block over and over: all zeros, or the pattern that it was
//! wiped with. Such a block is known by its few packed bytes, and is unpacked only once.

use crate::base::Span;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Blocks are kept until there are this many, or they take this much.
const BLOCKS_KEPT: usize = 128;
const BYTES_KEPT: usize = 16 << 20;
/// Deflate makes a constant block about a thousand times shorter, and adds a few bytes.
const CONSTANT_RATIO: u64 = 128;

/// `None` for a damaged block.
pub type Unpacked = Option<Arc<Vec<u8>>>;

#[derive(Default)]
pub struct BlockCache {
    /// The last one used comes first. Each has its offset on the disk.
    recent: Mutex<VecDeque<(u64, Unpacked)>>,
    constant: Mutex<Option<Constant>>,
}

/// The last block that took next to no room.
struct Constant {
    /// The length that it was unpacked for.
    len: u64,
    packed: Vec<u8>,
    bytes: Arc<Vec<u8>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl BlockCache {
    pub fn get(&self, block: Span) -> Option<Unpacked> {
        let mut recent = lock(&self.recent);
        let index = recent.iter().position(|(start, _)| *start == block.start)?;
        let entry = recent.remove(index)?;
        let bytes = entry.1.clone();
        recent.push_front(entry);
        Some(bytes)
    }

    pub fn insert(&self, block: Span, bytes: Unpacked) {
        let capacity = (BYTES_KEPT / block.len as usize).clamp(2, BLOCKS_KEPT);
        let mut recent = lock(&self.recent);
        recent.truncate(capacity - 1);
        recent.push_front((block.start, bytes));
    }

    /// The block of `len` bytes that `unpack` makes of `packed`, which must not depend on where the
    /// block lies.
    pub fn share(
        &self,
        len: u64,
        packed: &[u8],
        unpack: impl FnOnce() -> Option<Vec<u8>>,
    ) -> Unpacked {
        if packed.len() as u64 > len / CONSTANT_RATIO {
            return unpack().map(Arc::new);
        }
        if let Some(known) = &*lock(&self.constant)
            && known.len == len
            && known.packed == packed
        {
            return Some(Arc::clone(&known.bytes));
        }
        let bytes = Arc::new(unpack()?);
        *lock(&self.constant) = Some(Constant {
            len,
            packed: packed.to_vec(),
            bytes: Arc::clone(&bytes),
        });
        Some(bytes)
    }
}
