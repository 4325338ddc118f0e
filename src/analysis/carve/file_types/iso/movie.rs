//! Reads `moov`: the sample tables of each track, the date and the camera.
//!
//! A track's samples lie in chunks. `stco` gives each chunk's position, `stsc` how many samples it
//! has, and `stsz` each sample's size. See ISO/IEC 14496-12, sections 8.2.2 and 8.7, and Apple's
//! "QuickTime File Format", "Metadata".

use super::samples::{Check, Form, Index};
use super::{children, descend, read_iso_date, take};
use crate::analysis::carve::file_types::{big_endian, ifd};
use crate::analysis::carve::label::Label;
use crate::base::Span;

/// Dates count seconds from the start of 1904, which is this many before 1970.
const EPOCH: i64 = 2_082_844_800;
const UUID_LEN: usize = 16;

/// `None` if the box is not valid.
pub fn read(moov: &[u8], index: &mut Index, label: &mut Label) -> Option<()> {
    let header = descend(moov, &[b"mvhd"])?;
    read_tags(moov, label);
    let created = match header.first()? {
        0 => header.get(4..8)?,
        _ => header.get(4..12)?,
    };
    label.set_date_seconds((big_endian(created) as i64).saturating_sub(EPOCH));

    // Foreign bytes in it would end its children early. QuickTime may close it with 4 zeros.
    let children_len: usize = children(moov).map(|(_, body)| body.len() + 8).sum();
    if moov.len() - children_len > 8 * children(moov).count() {
        return None;
    }
    for (_, track) in children(moov).filter(|(kind, _)| *kind == b"trak") {
        read_track(descend(track, &[b"mdia", b"minf", b"stbl"])?, index)?;
    }
    Some(())
}

fn read_track(tables: &[u8], index: &mut Index) -> Option<()> {
    let form = form_of(descend(tables, &[b"stsd"])?);
    let Some(mut sizes) = descend(tables, &[b"stsz"]).and_then(|body| body.get(4..)) else {
        // Nothing writes the compact table, so its samples are left unchecked.
        return descend(tables, &[b"stz2"]).map(drop);
    };
    let common_size = take(&mut sizes, 4)?;
    let mut samples_left = take(&mut sizes, 4)?;
    let chunks = match descend(tables, &[b"stco"]) {
        Some(body) => rows(body, 4)?,
        None => rows(descend(tables, &[b"co64"])?, 8)?,
    };
    let mut runs = rows(descend(tables, &[b"stsc"])?, 12)?.peekable();
    let mut per_chunk = 0;
    for (number, chunk) in (1..).zip(chunks) {
        while let Some(run) = runs.next_if(|run| big_endian(&run[..4]) <= number) {
            per_chunk = big_endian(&run[4..8]);
        }
        let count = per_chunk.min(samples_left);
        samples_left -= count;
        let start = big_endian(chunk);
        let mut end = start.saturating_add(count * common_size);
        if common_size == 0 {
            for _ in 0..count {
                let sample = Span::new(end, take(&mut sizes, 4)?);
                index.add_sample(sample, form);
                end = sample.end();
            }
        } else if form.is_some() && common_size >= Check::LEN as u64 {
            for number in 0..count.min(index.room()) {
                let position = start.saturating_add(number * common_size);
                index.add_sample(Span::new(position, common_size), form);
            }
        }
        index.add_chunk(Span::between(start, end));
    }
    Some(())
}

/// The rows of a table, which follow a version, flags and their count.
fn rows(mut body: &[u8], row_len: usize) -> Option<std::slice::ChunksExact<'_, u8>> {
    let count = (take(&mut body, 8)? & 0xffff_ffff) as usize;
    Some(
        body.get(..count.checked_mul(row_len)?)?
            .chunks_exact(row_len),
    )
}

/// The form of a track's samples, by its only description.
fn form_of(descriptions: &[u8]) -> Option<Form> {
    // The fixed fields of a visual sample entry precede its boxes.
    const VISUAL_FIELDS_LEN: usize = 78;
    let mut entries = children(descriptions.get(8..)?);
    let (codec, entry) = entries.next().filter(|_| entries.next().is_none())?;
    let boxes = entry.get(VISUAL_FIELDS_LEN..).unwrap_or_default();
    match Form::of_codec(codec)? {
        Form::NalUnits => {
            let avc = descend(boxes, &[b"avcC"]).and_then(|config| config.get(4));
            let hevc = descend(boxes, &[b"hvcC"]).and_then(|config| config.get(21));
            let length_len = (avc.or(hevc)? & 3) + 1;
            (length_len == 4).then_some(Form::NalUnits)
        }
        // This entry stands for any codec that MPEG-4 has a number for.
        Form::StartCode if codec == b"mp4v" => match object_type(descend(boxes, &[b"esds"])?)? {
            0x20 | 0x60..=0x65 | 0x6a => Some(Form::StartCode),
            0x6c => Some(Form::Jpeg),
            _ => None,
        },
        form => Some(form),
    }
}

/// The first byte of the decoder's descriptor. See ISO/IEC 14496-1, sections 7.2.6.5 and 7.2.6.6.
fn object_type(esds: &[u8]) -> Option<u8> {
    /// What follows a descriptor's tag and its length, whose last byte is below 0x80.
    fn body_of(descriptor: &[u8]) -> Option<&[u8]> {
        let last = descriptor.iter().skip(1).position(|&byte| byte < 0x80)?;
        descriptor.get(last + 2..)
    }
    let [_, _, 0, decoder @ ..] = body_of(esds.get(4..)?)? else {
        return None;
    };
    body_of(decoder)?.first().copied()
}

/// Looks for the camera and its local time where Apple, Canon and older writers put them.
fn read_tags(moov: &[u8], label: &mut Label) {
    for (key, value) in keyed_values(moov).unwrap_or_default() {
        match key.strip_prefix(b"com.apple.quicktime.").unwrap_or(key) {
            b"make" | b"com.android.manufacturer" => label.set_make(value),
            b"model" | b"com.android.model" => label.set_model(value),
            b"creationdate" => read_iso_date(label, value),
            _ => {}
        }
    }
    for (kind, body) in children(descend(moov, &[b"udta"]).unwrap_or_default()) {
        // A text follows its length and its language.
        let text = body.get(4..).unwrap_or_default();
        match kind {
            b"\xa9mak" => label.set_make(text),
            b"\xa9mod" => label.set_model(text),
            _ => {}
        }
    }
    // CR3 has the first directory of its Exif data in one box, and the Exif directory in another.
    for (_, body) in children(moov).filter(|(kind, _)| *kind == b"uuid") {
        for kind in [b"CMT2", b"CMT1"] {
            let exif = descend(body.get(UUID_LEN..).unwrap_or_default(), &[kind]);
            ifd::read_exif(label, exif.unwrap_or_default());
        }
    }
}

/// QuickTime's metadata: a list of keys, and values whose types count into it from 1.
fn keyed_values(moov: &[u8]) -> Option<Vec<(&[u8], &[u8])>> {
    let meta = match descend(moov, &[b"meta"]) {
        Some(meta) => meta,
        None => descend(moov, &[b"udta", b"meta"])?.get(4..)?,
    };
    let keys: Vec<_> = children(descend(meta, &[b"keys"])?.get(8..)?).collect();
    let values = children(descend(meta, &[b"ilst"])?).filter_map(|(number, item)| {
        let (_, key) = keys.get((big_endian(number) as usize).checked_sub(1)?)?;
        Some((*key, descend(item, &[b"data"])?.get(8..)?))
    });
    Some(values.collect())
}
