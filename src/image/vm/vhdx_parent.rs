//! The parent locator of a differencing VHDX file: keys and values, all in UTF-16. See MS-VHDX,
//! section 2.6.2.6.

use super::parent::{self, Locator, REVISION};
use crate::base::Result;
use crate::field::fields;
use crate::image::Image;
use crate::image::opening::Opening;
use uuid::Uuid;

const HEADER_LEN: usize = 20;
/// The specification has five keys.
const MOST_KEYS: usize = 64;

fields! {
    mod header {
        KEYS: 18, 2, Uint;
    }
}

fields! {
    mod entry {
        KEY_OFFSET: 0, 4, Uint;
        VALUE_OFFSET: 4, 4, Uint;
        KEY_LEN: 8, 2, Size;
        VALUE_LEN: 10, 2, Size;
    }
}

/// What a disk of `len` bytes inherits from the parent that the metadata item `item` locates.
pub fn open(item: &[u8], len: u64, opening: &mut Opening) -> Result<Image> {
    let text = |offset: u64, len: u64| {
        let bytes = item.get(offset as usize..)?.get(..len as usize)?;
        Some(parent::utf16(bytes, u16::from_le_bytes))
    };
    let count = MOST_KEYS.min(header::KEYS.get(item) as usize);
    let entries = item.get(HEADER_LEN..).unwrap_or_default();
    let mut locator = Locator::default();
    let mut revisions = Vec::new();
    for entry in entries.chunks_exact(entry::VALUE_LEN.end()).take(count) {
        let key = text(entry::KEY_OFFSET.get(entry), entry::KEY_LEN.get(entry));
        let value = text(entry::VALUE_OFFSET.get(entry), entry::VALUE_LEN.get(entry));
        match key.as_deref() {
            Some("relative_path") => locator.relative = value,
            Some("volume_path" | "absolute_win32_path") => locator.others.extend(value),
            Some("parent_linkage" | "parent_linkage2") => {
                revisions.extend(value.and_then(|value| Uuid::try_parse(&value).ok()));
            }
            _ => {}
        }
    }
    // A locator that has lost the revision must not let any file pass.
    if revisions.is_empty() {
        revisions.push(Uuid::max());
    }
    locator.open(super::vhdx::KIND, (REVISION, &revisions), len, opening)
}
