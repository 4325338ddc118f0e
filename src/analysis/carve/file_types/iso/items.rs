//! Reads `meta`, the index of HEIC and AVIF: which items a picture has, and where they lie.
//!
//! See ISO/IEC 14496-12, sections 8.11.3 (`iloc`) and 8.11.6 (`iinf`).

use super::samples::{Form, Index};
use super::{children, descend, take};
use crate::analysis::carve::file_types::ifd;
use crate::analysis::carve::label::Label;
use crate::base::Span;
use std::collections::HashMap;

/// `None` if the box is not valid.
pub fn read(meta: &[u8], index: &mut Index) -> Option<()> {
    let boxes = meta.get(4..)?;
    let types = item_types(descend(boxes, &[b"iinf"])?)?;
    let table = &mut descend(boxes, &[b"iloc"])?;
    let version = take(table, 4)? >> 24;
    let widths = take(table, 2)? as usize;
    let [offset_len, length_len, base_len, index_len] = [12, 8, 4, 0].map(|at| widths >> at & 15);
    let id_len = if version < 2 { 2 } else { 4 };

    for _ in 0..take(table, id_len)? {
        let item_type = types.get(&take(table, id_len)?).copied();
        let method = if version > 0 { take(table, 2)? & 15 } else { 0 };
        let is_in_file = take(table, 2)? == 0 && method == 0;
        let base = take(table, base_len)?;
        let extents = take(table, 2)?;
        // Extents that take no bytes of the table would be cheap to forge, and all alike.
        for _ in 0..if length_len == 0 {
            extents.min(1)
        } else {
            extents
        } {
            take(table, if version > 0 { index_len } else { 0 })?;
            let start = base.saturating_add(take(table, offset_len)?);
            let span = Span::new(start, take(table, length_len)?);
            if !is_in_file {
                continue;
            }
            index.add_chunk(span);
            match item_type {
                Some(b"Exif") => index.exif = Some(span),
                Some(codec) if extents == 1 => index.add_sample(span, Form::of_codec(codec)),
                _ => {}
            }
        }
    }
    index.is_self_contained = index.chunk_starts.is_empty();
    Some(())
}

/// The type of each item, by its number.
fn item_types(info: &[u8]) -> Option<HashMap<u64, &[u8]>> {
    let entries = info.get(if *info.first()? == 0 { 6 } else { 8 }..)?;
    let types = children(entries).filter_map(|(_, mut entry)| {
        let version = take(&mut entry, 4)? >> 24;
        let id = take(&mut entry, if version < 3 { 2 } else { 4 })?;
        Some((id, entry.get(2..6)?))
    });
    Some(types.collect())
}

/// Reads an Exif item, which starts with how many more bytes precede the TIFF header.
pub fn read_exif(label: &mut Label, mut item: &[u8]) {
    let exif = take(&mut item, 4).and_then(|skipped| item.get(skipped as usize..));
    ifd::read_exif(label, exif.unwrap_or_default());
}
