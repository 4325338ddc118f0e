//! The records of extended attributes.

use crate::formats::ext::attributes::{AttributeArea, AttributeEntry};
use crate::formats::ext::fields::{xattr_entry, xattr_header};
use crate::image::Image;
use crate::record::{Kind, Record};

/// The area's header, and then a record for each attribute.
pub fn in_area(image: &Image, area: AttributeArea) -> Vec<Record> {
    let header = area.span_of(area.header_start..area.entries_start);
    let mut records = vec![Record::read(image, "attributes", header).with(xattr_header::TABLE)];
    records.extend(area.entries().map(|entry| attribute(image, area, &entry)));
    records
}

/// An entry and its value lie apart, and the record joins them.
fn attribute(image: &Image, area: AttributeArea, entry: &AttributeEntry) -> Record {
    let value_range = entry.value.clone().unwrap_or_default();
    let value = &area.bytes[value_range.clone()];
    let mut spans = vec![area.span_of(entry.range())];
    if !value.is_empty() {
        spans.push(area.span_of(value_range));
    }
    let mut record = Record::gather(image, format!("attribute {}", entry.display_name()), spans);
    let kind = if is_text(value) {
        Kind::Text
    } else {
        Kind::Bytes
    };
    for &field in xattr_entry::TABLE {
        record.push(match field {
            xattr_entry::NAME => field.sized(entry.stored_name().len()),
            xattr_entry::VALUE => field
                .shifted(entry.raw.len())
                .sized(value.len())
                .meaning(kind),
            _ => field,
        });
    }
    record
}

/// Whether a value is printable UTF-8, which may end with a zero.
fn is_text(value: &[u8]) -> bool {
    let trimmed = value.strip_suffix(&[0]).unwrap_or(value);
    str::from_utf8(trimmed).is_ok_and(|text| !text.contains(char::is_control))
}
