//! Hand edits: a field, raw bytes, a bit of a bitmap.
//!
//! Each function takes the tree that is read through `staging` as it is before the edit. With a full survey, the
//! checksums of blocks that files hold are kept right too. A function that fails has staged nothing.

use crate::analysis::{Locator, Place, Tree};
use crate::base::{Error, ErrorKind, Result, Span, text};
use crate::image::{Canvas, Staging};
use crate::model::Link;
use crate::record::{Kind, Value, parse};

/// How far apart checksums are looked for in bytes that are in no record.
const SECTOR: u64 = 512;

/// What becomes of the checksums that cover an edit. One that is itself edited always stays as it was typed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Checksums {
    Follow,
    Leave,
}

/// The bytes that `value` would hold, and then those of its extension. An error is a short clause that says what would fit.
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
        Some(time) => time.to_string(),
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
    match &value.extension {
        Some(extension) if bytes.len() == value.bytes.len() + extension.bytes.len() => {
            spans.extend(&extension.spans)
        }
        _ if bytes.len() == value.bytes.len() => {}
        _ => {
            let message = format!(
                "{} holds {}",
                value.name,
                text::counted(value.bytes.len() as u64, "byte")
            );
            return Err(Error::new(ErrorKind::Invalid, message));
        }
    }
    let checksums = if value.field.kind == Kind::Checksum {
        Checksums::Leave
    } else {
        checksums
    };
    stage(
        tree,
        staging,
        &spans,
        bytes,
        &format!("set {}", value.name),
        checksums,
    )
}

pub fn stage_bytes(
    tree: &Tree,
    staging: &mut Staging,
    offset: u64,
    bytes: &[u8],
    checksums: Checksums,
) -> Result<()> {
    stage(
        tree,
        staging,
        &[Span::new(offset, bytes.len() as u64)],
        bytes,
        "overwrite bytes",
        checksums,
    )
}

/// Whether the bitmap marks an inode or a block as used, with the patches so far.
pub fn is_marked(tree: &Tree, staging: &Staging, what: Link) -> Result<bool> {
    allocation_bit(tree, what).map(|(offset, mask)| staging.read(offset, 1)[0] & mask != 0)
}

/// Flips the bit that marks an inode or a block, and gives whether it now says "used". No count is changed.
pub fn toggle_mark(
    tree: &Tree,
    staging: &mut Staging,
    what: Link,
    checksums: Checksums,
) -> Result<bool> {
    let (offset, mask) = allocation_bit(tree, what)?;
    let byte = staging.read(offset, 1)[0] ^ mask;
    let reason = format!(
        "mark {} as {}",
        name_of(tree, what),
        if byte & mask != 0 { "used" } else { "free" }
    );
    stage(
        tree,
        staging,
        &[Span::new(offset, 1)],
        &[byte],
        &reason,
        checksums,
    )?;
    Ok(byte & mask != 0)
}

fn allocation_bit(tree: &Tree, what: Link) -> Result<(u64, u8)> {
    let missing = || {
        Error::new(
            ErrorKind::NotFound,
            format!("no bitmap has a bit for {}", name_of(tree, what)),
        )
    };
    tree.volume()
        .allocation()
        .allocation_bit(what)
        .ok_or_else(missing)
}

fn name_of(tree: &Tree, what: Link) -> String {
    match what {
        Link::Node(node) => format!("inode {node}"),
        Link::Block(block) => format!("{} {block}", tree.volume().summary().geometry.block_word),
        Link::Offset(offset) => format!("offset {offset:#x}"),
    }
}

/// Lays `bytes` over `spans`, which are as long together.
fn stage(
    tree: &Tree,
    staging: &mut Staging,
    spans: &[Span],
    mut bytes: &[u8],
    reason: &str,
    checksums: Checksums,
) -> Result<()> {
    let volume = tree.volume();
    volume.editing().allow_edits()?;
    let end = volume
        .image()
        .len()
        .max(volume.summary().size)
        .min(i64::MAX.cast_unsigned());
    if let Some(outside) = spans.iter().find(|span| span.end() > end) {
        return Err(Error::new(
            ErrorKind::Invalid,
            format!("bytes {outside} reach past the end of the volume"),
        )
        .advise(format!("Its last byte is at {:#x}.", end.saturating_sub(1))));
    }
    let earlier = staging.patches().len();
    staging.because(reason);
    for span in spans {
        staging.write(
            span.start,
            bytes.split_off(..span.len as usize).unwrap_or_default(),
        );
    }
    if checksums == Checksums::Follow {
        let changed: Vec<_> = staging.patches()[earlier..]
            .iter()
            .map(|patch| patch.span())
            .collect();
        staging.because("keep the checksums right");
        changed
            .into_iter()
            .for_each(|span| update_checksums(&tree.without_deleted(), staging, span));
    }
    Ok(())
}

/// Goes record by record and block by block, since each may have its own holder and checksum.
fn update_checksums(tree: &Tree, staging: &mut Staging, changed: Span) {
    let (mut locator, mut offset) = (Locator::default(), changed.start);
    while offset < changed.end() {
        let place = locator.locate(tree, offset);
        let piece = Span::between(
            offset,
            end_of_piece(tree, &place).clamp(offset + 1, changed.end()),
        );
        let values = place.record.iter().flat_map(|record| &record.values);
        let mut checksums = values
            .filter(|value| value.field.kind == Kind::Checksum)
            .flat_map(|value| &value.spans);
        if !checksums.any(|checksum| checksum.intersection(piece).is_some()) {
            let holder = place
                .holders
                .first()
                .and_then(|holder| Some((tree.node(holder.handle)?, holder.role)));
            tree.volume().editing().update_checksums(
                piece,
                holder.as_ref().map(|(node, role)| (node, *role)),
                staging,
            );
        }
        offset = piece.end();
    }
}

fn end_of_piece(tree: &Tree, place: &Place) -> u64 {
    let mut record = place.record.iter().flat_map(|record| &record.spans);
    match (record.find(|span| span.contains(place.offset)), place.block) {
        (Some(span), _) => span.end(),
        (None, Some((block, _))) if !place.holders.is_empty() => {
            tree.volume().summary().geometry.offset_of(block.0 + 1)
        }
        _ => (place.offset / SECTOR + 1) * SECTOR,
    }
}
