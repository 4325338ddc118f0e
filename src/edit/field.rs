//! Hand edits: a field, raw bytes, a bit of a bitmap.
//!
//! These work in every format, and change only what is asked for and the checksums over it. Each
//! function takes the tree that is read through `staging` as it is before the edit. With a full
//! survey, the checksums of blocks that files hold are kept right too. A function that fails has
//! staged nothing.

use crate::analysis::{Locator, Place, Tree};
use crate::base::{Error, ErrorKind, Result, Span, text};
use crate::image::{Canvas, Staging};
use crate::model::Link;
use crate::record::{Kind, Value, parse};

/// Bytes that are in no record and no file's block are searched for checksums a sector at a time.
const SECTOR: u64 = 512;

/// What becomes of the checksums that cover an edit.
///
/// A checksum that is itself edited always stays as it was typed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Checksums {
    /// They are computed anew.
    Follow,
    /// They stay as they are, and so may no longer match.
    Leave,
}

/// The bytes that `value` would hold if it were set to `typed`, and then those of its extension.
///
/// An error is a short clause that says what would fit.
pub fn parse_value(value: &Value, typed: &str) -> Result<Vec<u8>> {
    let parsed = match &value.extension {
        Some(extension) => parse::extended_time(value.field, extension, typed),
        None => parse::parse(value.field, &value.bytes, typed),
    };
    parsed.map_err(|why| Error::new(ErrorKind::Invalid, why))
}

/// The value as [`parse_value`] reads it, to start a prompt with.
pub fn typed_form(value: &Value) -> String {
    match value.extended_time() {
        Some(time) => time.shown(),
        None => parse::typed_form(value.field, &value.bytes),
    }
}

/// Stages the bytes that [`parse_value`] gave.
pub fn stage_value(
    tree: &Tree,
    staging: &mut Staging,
    value: &Value,
    bytes: &[u8],
    checksums: Checksums,
) -> Result<()> {
    let mut spans = value.spans.clone();
    let own_len = value.bytes.len();
    if let Some(extension) = &value.extension
        && bytes.len() == own_len + extension.bytes.len()
    {
        spans.extend(&extension.spans);
    } else if bytes.len() != own_len {
        let message = format!(
            "{} holds {}",
            value.name,
            text::counted(own_len as u64, "byte")
        );
        return Err(Error::new(ErrorKind::Invalid, message));
    }
    let checksums = if value.field.kind == Kind::Checksum {
        Checksums::Leave
    } else {
        checksums
    };
    let reason = format!("set {}", value.name);
    stage(tree, staging, &spans, bytes, &reason, checksums)
}

/// Stages raw bytes at an offset in the volume.
pub fn stage_bytes(
    tree: &Tree,
    staging: &mut Staging,
    offset: u64,
    bytes: &[u8],
    checksums: Checksums,
) -> Result<()> {
    let span = Span::new(offset, bytes.len() as u64);
    stage(tree, staging, &[span], bytes, "overwrite bytes", checksums)
}

/// Whether the bitmap says that an inode or a block is allocated, with the patches so far.
pub fn is_marked(tree: &Tree, staging: &Staging, what: Link) -> Result<bool> {
    let (offset, mask) = allocation_bit(tree, what)?;
    Ok(staging.read(offset, 1)[0] & mask != 0)
}

/// Flips the bit of an inode or a block, and returns whether it is now allocated.
///
/// No count is changed.
pub fn toggle_mark(
    tree: &Tree,
    staging: &mut Staging,
    what: Link,
    checksums: Checksums,
) -> Result<bool> {
    let (offset, mask) = allocation_bit(tree, what)?;
    let byte = staging.read(offset, 1)[0] ^ mask;
    let is_allocated = byte & mask != 0;
    let state = if is_allocated { "used" } else { "free" };
    let reason = format!("mark {} as {state}", name_of(tree, what));
    let span = Span::new(offset, 1);
    stage(tree, staging, &[span], &[byte], &reason, checksums)?;
    Ok(is_allocated)
}

/// The offset of the byte that holds the bit, and the bit's mask.
fn allocation_bit(tree: &Tree, what: Link) -> Result<(u64, u8)> {
    let bit = tree.volume().allocation().allocation_bit(what);
    bit.ok_or_else(|| {
        let message = format!("no bitmap has a bit for {}", name_of(tree, what));
        Error::new(ErrorKind::NotFound, message)
    })
}

fn name_of(tree: &Tree, what: Link) -> String {
    match what {
        Link::Node(node) => format!("inode {node}"),
        Link::Block(block) => format!("{} {block}", tree.volume().summary().geometry.block_word),
        Link::Offset(offset) => format!("offset {offset:#x}"),
    }
}

/// Lays `bytes` over `spans`, in order. The spans together must be as long as `bytes`.
fn stage(
    tree: &Tree,
    staging: &mut Staging,
    spans: &[Span],
    mut bytes: &[u8],
    reason: &str,
    checksums: Checksums,
) -> Result<()> {
    tree.volume().editing().allow_edits()?;
    check_bounds(tree, spans)?;
    let earlier_patches = staging.patches().len();
    staging.because(reason);
    for span in spans {
        let part = bytes.split_off(..span.len as usize).unwrap_or_default();
        staging.write(span.start, part);
    }
    if checksums == Checksums::Follow {
        let new_patches = &staging.patches()[earlier_patches..];
        let changed: Vec<_> = new_patches.iter().map(|patch| patch.span()).collect();
        let tree = tree.without_deleted();
        staging.because("keep the checksums right");
        for span in changed {
            update_checksums(&tree, staging, span);
        }
    }
    Ok(())
}

/// An edit may lie past the end of a truncated image, but not past the size that the volume states.
fn check_bounds(tree: &Tree, spans: &[Span]) -> Result<()> {
    let volume = tree.volume();
    // The host's file offsets are signed.
    let largest_file = i64::MAX.cast_unsigned();
    let end = volume
        .image()
        .len()
        .max(volume.summary().size)
        .min(largest_file);
    let Some(outside) = spans.iter().find(|span| span.end() > end) else {
        return Ok(());
    };
    let message = format!("bytes {outside} reach past the end of the volume");
    let advice = format!("Its last byte is at {:#x}.", end.saturating_sub(1));
    Err(Error::new(ErrorKind::Invalid, message).advise(advice))
}

/// Has the format compute the checksums over `changed` anew.
///
/// It goes record by record and block by block, since each may have its own holder and checksum.
fn update_checksums(tree: &Tree, staging: &mut Staging, changed: Span) {
    let mut locator = Locator::default();
    let mut offset = changed.start;
    while offset < changed.end() {
        let place = locator.locate(tree, offset);
        let end = end_of_piece(tree, &place).clamp(offset + 1, changed.end());
        let piece = Span::between(offset, end);
        offset = end;
        if overlaps_a_checksum(&place, piece) {
            continue;
        }
        let holder = place
            .holders
            .first()
            .and_then(|holder| Some((tree.node(holder.handle)?, holder.role)));
        let holder = holder.as_ref().map(|(node, role)| (node, *role));
        tree.volume()
            .editing()
            .update_checksums(piece, holder, staging);
    }
}

/// Whether `piece` covers any of a checksum in the record at `place`.
fn overlaps_a_checksum(place: &Place, piece: Span) -> bool {
    let Some(record) = &place.record else {
        return false;
    };
    record
        .values
        .iter()
        .filter(|value| value.field.kind == Kind::Checksum)
        .flat_map(|value| &value.spans)
        .any(|span| span.intersection(piece).is_some())
}

/// Where the record at `place` ends, or else the file's block, or else the sector.
fn end_of_piece(tree: &Tree, place: &Place) -> u64 {
    let mut record_spans = place.record.iter().flat_map(|record| &record.spans);
    if let Some(span) = record_spans.find(|span| span.contains(place.offset)) {
        return span.end();
    }
    if let Some((block, _)) = place.block
        && !place.holders.is_empty()
    {
        return tree.volume().summary().geometry.offset_of(block.0 + 1);
    }
    (place.offset / SECTOR + 1) * SECTOR
}
