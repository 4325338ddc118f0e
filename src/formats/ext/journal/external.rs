//! A journal on a device of its own. See "External Journal" in `journal.rst`.
//!
//! The device starts with an ext superblock, whose UUID the volume's `journal_uuid` repeats. The
//! journal's own superblock is in the next block, and positions count from the device's start.

use super::Journal;
use crate::base::Span;
use crate::formats::ext::fields::{
    SUPERBLOCK, SUPERBLOCK_MAGIC, incompat, journal_superblock, superblock,
};
use crate::formats::ext::volume::Ext;
use crate::image::Image;
use crate::model::Content;
use std::sync::OnceLock;

/// The ext superblock of `device`, if that is an external journal.
fn label_of(device: &Image) -> Option<Vec<u8>> {
    let raw = device.read(SUPERBLOCK.start, SUPERBLOCK.len as usize)?;
    let is_journal = superblock::MAGIC.get(&raw) == SUPERBLOCK_MAGIC
        && superblock::FEATURE_INCOMPAT.get(&raw) & incompat::JOURNAL_DEV != 0;
    is_journal.then_some(raw)
}

/// Whether `device` is the external journal of some ext volume.
pub fn is_external_journal(device: &Image) -> bool {
    label_of(device).is_some()
}

impl Journal {
    /// Opens the one among `devices` that `ext` names. The error is a clause.
    pub(super) fn open_external(ext: &Ext, devices: &[Image]) -> Result<Self, &'static str> {
        let wanted = superblock::JOURNAL_UUID.bytes(&ext.geometry.raw);
        let is_wanted = |device: &&Image| {
            label_of(device).is_some_and(|raw| superblock::UUID.bytes(&raw) == wanted)
        };
        let Some(device) = devices.iter().find(is_wanted) else {
            return Err(if devices.is_empty() {
                "it is on another device, which --with can name"
            } else {
                "it is on another device, and the journal that was found has another UUID"
            });
        };
        let block_size = ext.geometry.block_size;
        // Position 0 is the superblock, as in any journal. The ring starts further on.
        let content = Content::of_spans([
            Span::new(SUPERBLOCK.end().next_multiple_of(block_size), block_size),
            Span::between(block_size, device.len()),
        ]);
        let journal = Self {
            image: device.clone(),
            content,
            block_size,
            superblock: Vec::new(),
            ring: 0..0,
            transactions: OnceLock::new(),
        };
        let journal = journal.checked(device.len())?;
        // The device may have been given to another volume since.
        let users = journal_superblock::USERS.bytes(&journal.superblock);
        if journal.get(journal_superblock::NR_USERS) != 1 || !users.starts_with(ext.geometry.uuid())
        {
            return Err("its device does not name this volume as its only user");
        }
        Ok(journal)
    }
}
