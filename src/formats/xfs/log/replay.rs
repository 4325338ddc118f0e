//! Works out, in memory, what replaying transactions makes of the volume.
//!
//! Buffers, inodes and new chunks of inodes are replayed as the kernel does it. Quotas are not.
//! Nor is the work that an intent announces finished: most of it only frees blocks, and the files
//! whose extents it would change are named instead.

use super::logged_inode::LoggedInode;
use super::transaction::{Item, Transaction};
use crate::base::{Runs, Span};
use crate::formats::xfs::disk::Disk;
use crate::formats::xfs::fields::*;
use crate::formats::xfs::structure::Structure;
use crate::image::{Image, Overlay, Source};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Range;

/// Bounds the memory and the time, since a small item can stand for a large buffer.
const MOST_BYTES_CHANGED: u64 = 192 << 20;
const MOST_BYTES_REWRITTEN: u64 = 4 << 30;
/// A chunk of the largest inodes.
const LONGEST_BUFFER: u64 = 128 << 10;

/// The volume after replay.
pub struct Replayed {
    pub image: Image,
    /// The offsets of the bytes that replay has written, whether or not that changed them.
    pub written: Runs,
    /// The inodes whose extents were in the middle of a change.
    pub unfinished: Vec<u64>,
    /// The blocks that were about to be freed.
    pub released: Runs,
}

/// What an intent that is not done is about.
#[derive(Default)]
struct Intent {
    inodes: Vec<u64>,
    blocks: Vec<Range<u64>>,
}

/// Why replay gave up, as a clause.
pub type Refusal = &'static str;

const MALFORMED: Refusal = "it has a malformed item";
pub const TOO_LARGE: Refusal = "its changes are too large to hold in memory";

struct Replay<'a> {
    disk: &'a Disk,
    overlay: Overlay,
    /// The buffers and inodes that were written.
    written: BTreeSet<Span>,
    bytes_changed: u64,
    bytes_rewritten: u64,
    /// For each buffer that was freed, the index of the last transaction that did so.
    cancelled: HashMap<Span, usize>,
    /// By their type and their id.
    intents: BTreeMap<(u64, u64), Intent>,
    /// The index and the place in the log of the transaction that is being replayed.
    index: usize,
    lsn: u64,
}

pub fn replay(disk: &Disk, transactions: &[Transaction]) -> Result<Replayed, Refusal> {
    let mut replay = Replay {
        disk,
        overlay: Overlay::new(disk.image.clone()),
        written: BTreeSet::new(),
        bytes_changed: 0,
        bytes_rewritten: 0,
        cancelled: HashMap::new(),
        intents: BTreeMap::new(),
        index: 0,
        lsn: 0,
    };
    for (index, transaction) in transactions.iter().enumerate() {
        for item in transaction.items().ok_or(MALFORMED)? {
            if has_buffer_flag(&item, buffer_flag::CANCEL) {
                replay.cancelled.insert(item.buffer_span(), index);
            }
        }
    }
    for (index, transaction) in transactions.iter().enumerate() {
        replay.index = index;
        replay.lsn = transaction.first_record.lsn;
        let mut items = transaction.items().ok_or(MALFORMED)?;
        // A new chunk must be there before its inodes are, and those before their unlinked list.
        items.sort_by_key(|item| match item.kind() {
            item_type::INODE => 1,
            _ if has_buffer_flag(item, buffer_flag::INODES) => 2,
            _ => 0,
        });
        for item in &items {
            replay.apply(item)?;
        }
    }
    let intents = replay.intents.values();
    let spans = replay.written.iter();
    Ok(Replayed {
        written: spans.map(|span| span.start..span.end()).collect(),
        unfinished: intents.clone().flat_map(|it| it.inodes.clone()).collect(),
        released: intents.flat_map(|it| it.blocks.clone()).collect(),
        image: Image::new(replay.overlay),
    })
}

fn has_buffer_flag(item: &Item, flag: u64) -> bool {
    item.kind() == item_type::BUFFER && item.get(buffer_item::FLAGS) & flag != 0
}

impl Replay<'_> {
    fn apply(&mut self, item: &Item) -> Result<(), Refusal> {
        use item_type::*;
        let id = item.get(intent_item::ID);
        match item.kind() {
            BUFFER => return self.apply_buffer(item),
            INODE => return self.apply_inode(item),
            CREATE_INODES => return self.create_inodes(item.regions[0]),
            QUOTA | QUOTA_OFF => {}
            kind @ (FREE_INTENT | REFCOUNT_INTENT | MAPPING_INTENT | EXCHANGE_INTENT) => {
                self.intents.insert((kind, id), self.intent_of(item));
            }
            kind if kind == FREE_DONE || OTHER_INTENTS.contains(&kind) => {
                self.intents.remove(&(kind - 1, id));
            }
            _ => return Err("it has an item of an unknown type"),
        }
        Ok(())
    }

    fn intent_of(&self, item: &Item) -> Intent {
        let mut intent = Intent::default();
        match item.kind() {
            item_type::MAPPING_INTENT => intent.inodes.push(item.get(intent_item::INODE)),
            item_type::EXCHANGE_INTENT => {
                let fields = [intent_item::INODE, intent_item::OTHER_INODE];
                intent.inodes.extend(fields.map(|field| item.get(field)));
            }
            _ => {
                // Only 64-bit kernels pad a run to 16 bytes.
                let runs = item.regions[0]
                    .get(intent_item::ID.end()..)
                    .unwrap_or_default();
                let count = item.get(intent_item::NEXTENTS).max(1) as usize;
                for run in runs.chunks((runs.len() / count).max(intent_run::LEN.end())) {
                    let [start, len] = [intent_run::START, intent_run::LEN]
                        .map(|it| it.ordered(item.order).get(run));
                    intent.blocks.extend(self.disk.geometry.run_at(start, len));
                }
            }
        }
        intent
    }

    /// Whether this or a later transaction frees the buffer, so that it may hold file data by now.
    fn is_cancelled(&self, buffer: Span) -> bool {
        (self.cancelled.get(&buffer)).is_some_and(|&last| last >= self.index)
    }

    fn apply_buffer(&mut self, item: &Item) -> Result<(), Refusal> {
        let span = item.buffer_span();
        if self.is_cancelled(span) {
            return Ok(());
        }
        if span.len > LONGEST_BUFFER || span.is_empty() {
            return Err(MALFORMED);
        }
        if has_buffer_flag(item, buffer_flag::INODES) {
            return self.apply_unlinked_pointers(item, span);
        }
        self.change(span, |bytes| {
            for (offset, piece) in item.logged_pieces() {
                (bytes.get_mut(offset..offset + piece.len())?).copy_from_slice(piece);
            }
            Some(())
        })
    }

    /// The rest of such a buffer may be older than the inodes' own items.
    fn apply_unlinked_pointers(&mut self, item: &Item, buffer: Span) -> Result<(), Refusal> {
        let inode_size = self.disk.geometry.inode_size;
        let field = inode::NEXT_UNLINKED;
        for (offset, piece) in item.logged_pieces() {
            let span = Span::new(buffer.start.saturating_add(offset as u64), inode_size);
            if (offset as u64).is_multiple_of(inode_size) {
                self.change(span, |raw| {
                    field.put(raw, field.get(piece));
                    Some(())
                })?;
            }
        }
        Ok(())
    }

    fn apply_inode(&mut self, item: &Item) -> Result<(), Refusal> {
        let geometry = &self.disk.geometry;
        let Some(logged) = LoggedInode::new(geometry, item) else {
            return Err("it has an inode that the volume has no place for");
        };
        if self.is_cancelled(logged.buffer) {
            return Ok(());
        }
        let is_v5 = geometry.is_v5;
        let lsn = self.lsn;
        self.change(logged.span, |raw| {
            if is_v5 {
                inode_stamp::LSN.put(raw, lsn);
            }
            logged.apply(geometry, raw)
        })
    }

    /// Version 5 logs only that a chunk was made, and not its bytes. See "Inode Creation".
    fn create_inodes(&mut self, item: &[u8]) -> Result<(), Refusal> {
        let geometry = &self.disk.geometry;
        let [group, first, count] =
            [create_item::AG, create_item::AGBNO, create_item::LENGTH].map(|it| it.get(item));
        let blocks = geometry
            .run_in_group(group, first, count)
            .ok_or(MALFORMED)?;
        let chunk = geometry.model.run_span(blocks);
        if chunk.len > LONGEST_BUFFER {
            return Err(MALFORMED);
        }
        if self.is_cancelled(Span::new(
            chunk.start,
            inode_buffer_len(self.disk).min(chunk.len),
        )) {
            return Ok(());
        }
        for start in (chunk.start..chunk.end()).step_by(geometry.inode_size as usize) {
            let mut raw = vec![0; geometry.inode_size as usize];
            inode::MAGIC.put_bytes(&mut raw, INODE_MAGIC);
            inode::VERSION.put(&mut raw, 3);
            inode::GEN.put(&mut raw, create_item::GEN.get(item));
            inode::NEXT_UNLINKED.put_pointer(&mut raw, None);
            inode_stamp::INO.put(&mut raw, geometry.inode_at(start).0);
            inode_stamp::UUID.put_bytes(&mut raw, geometry.metadata_uuid());
            self.write(Span::new(start, geometry.inode_size), raw, true)?;
        }
        Ok(())
    }

    /// Changes a structure, unless it is stamped with a later change. `edit` fails on a malformed
    /// item.
    fn change(
        &mut self,
        span: Span,
        edit: impl FnOnce(&mut [u8]) -> Option<()>,
    ) -> Result<(), Refusal> {
        let geometry = &self.disk.geometry;
        // What cannot be read stays a gap, since the log seldom has all of a structure.
        let mut bytes = vec![0; span.len as usize];
        if span.end() > self.overlay.len()
            || !self.overlay.read_at(span.start, &mut bytes).is_empty()
        {
            return Ok(());
        }
        let mut was_sound = true;
        if let Some(kind) = self.stamped_kind(&bytes) {
            was_sound = kind.checksum_holds(&bytes);
            // All ones is the stamp of what has never been logged.
            let is_later =
                (self.lsn.saturating_add(1)..u64::MAX).contains(&kind.stamp().lsn.get(&bytes));
            if was_sound && is_later && kind.is_of_volume(geometry, &bytes) {
                return Ok(());
            }
        }
        edit(&mut bytes).ok_or(MALFORMED)?;
        self.write(span, bytes, was_sound)
    }

    /// The kind of structure that has one checksum over all of `bytes`, if they are one.
    fn stamped_kind(&self, bytes: &[u8]) -> Option<Structure> {
        let geometry = &self.disk.geometry;
        let kind = Structure::of(geometry, bytes).filter(|_| geometry.is_v5)?;
        kind.has_len(geometry, bytes.len() as u64).then_some(kind)
    }

    /// What was damaged before is not given a checksum that holds.
    fn write(&mut self, span: Span, mut bytes: Vec<u8>, was_sound: bool) -> Result<(), Refusal> {
        if was_sound && let Some(kind) = self.stamped_kind(&bytes) {
            kind.update_checksum(&mut bytes);
        }
        self.bytes_rewritten += span.len;
        if self.written.insert(span) {
            self.bytes_changed += span.len;
        }
        if self.bytes_changed > MOST_BYTES_CHANGED || self.bytes_rewritten > MOST_BYTES_REWRITTEN {
            return Err(TOO_LARGE);
        }
        self.overlay.replace(span.start, &bytes);
        Ok(())
    }
}

/// The kernel reads inodes in buffers of 32, if chunks are aligned to that, and otherwise of 8 KiB.
fn inode_buffer_len(disk: &Disk) -> u64 {
    let geometry = &disk.geometry;
    let preferred = 32 * geometry.inode_size;
    let is_aligned = geometry.get(superblock::INOALIGNMT) >= preferred / geometry.block_size;
    let len = if is_aligned { preferred } else { 8 << 10 };
    len.max(geometry.block_size)
}
