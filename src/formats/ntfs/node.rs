//! What a file's records say of it, and what is wrong with them.

use super::attribute::{Attribute, four_times};
use super::compression::wof;
use super::fields::{attribute, file_name, file_record, kind, kind_name, standard_information};
use super::file::File;
use super::index::DIRECTORY_INDEX;
use super::mft::Mft;
use super::record::{MftRecord, number};
use super::reparse::Special;
use crate::base::Span;
use crate::model::{Node, NodeId, NodeKind, NodeState, Problem, Report};

/// The node for a record that only continues a file, and is in use.
pub fn of_extension(id: NodeId, record: &MftRecord) -> Node {
    let state = if record.is_in_use() {
        NodeState::Reserved
    } else {
        NodeState::Blank
    };
    Node {
        id,
        span: record.place.first,
        state,
        ..Node::default()
    }
}

pub fn of_file(mft: &Mft, id: NodeId, file: &File) -> Node {
    let mut names = file.names();
    let first_name = names.next();
    let name_count = u32::from(first_name.is_some()) + names.count() as u32;
    let data = file.find(kind::DATA, "");
    let mut node = Node {
        id,
        span: file.base.place.first,
        state: state_of(file, name_count > 0),
        kind: NodeKind::File,
        times: four_times(file.standard_information()),
        stream_count: streams(file).count() as u32,
        raw: file.base.used_bytes().to_vec(),
        ..Node::default()
    };
    if file.number != number::ROOT {
        node.links = (name_count > 0).then_some(name_count);
        node.name = first_name.map(|name| name.name());
        // A file with several names is not confined to one directory.
        let only_name = first_name.filter(|_| name_count == 1 && file.list_fault.is_none());
        node.parent = only_name.map(|name| NodeId(name.parent().number));
    }
    if is_directory(file) {
        node.kind = NodeKind::Directory;
        let blocks = file.find(kind::INDEX_ALLOCATION, DIRECTORY_INDEX);
        node.size = blocks.map_or(0, Attribute::size);
    } else {
        let stale_size = first_name.map_or(0, |name| file_name::FILE_SIZE.get(name.bytes));
        node.size = data.map_or(stale_size, Attribute::size);
    }
    if let Some(special) = Special::of(mft, file) {
        special.adjust(&mut node);
    }
    node
}

fn state_of(file: &File, has_name: bool) -> NodeState {
    let is_system = file.number < number::FIRST_ORDINARY;
    if !file.base.is_in_use() {
        // Windows formats the records that it sets aside as empty files with no name.
        let has_data = file
            .find(kind::DATA, "")
            .is_some_and(|data| data.size() > 0);
        let has_past = has_name || has_data || file.has_list();
        return if has_past {
            NodeState::Deleted
        } else {
            NodeState::Blank
        };
    }
    if is_system && !has_name && file.number > number::EXTEND {
        NodeState::Reserved
    } else {
        NodeState::Live
    }
}

/// Its attributes decide, since one flipped flag should not hide what a file holds.
pub fn is_directory(file: &File) -> bool {
    file.find(kind::INDEX_ROOT, DIRECTORY_INDEX).is_some()
        || (file.base.is_flagged_as_directory() && file.find(kind::DATA, "").is_none())
}

/// The attribute that starts each named stream. That of a compacted file is its contents, and no
/// stream.
pub fn streams<'a>(file: &'a File) -> impl Iterator<Item = Attribute<'a>> {
    file.attributes().filter(|attribute| {
        let is_named_data = attribute.kind() == kind::DATA && !attribute.name().is_empty();
        let is_contents = || {
            attribute.is(kind::DATA, wof::STREAM) && file.find(kind::REPARSE_POINT, "").is_some()
        };
        is_named_data && attribute.first_vcn() == 0 && !is_contents()
    })
}

/// Reports what is wrong with a file's records, apart from its values.
pub fn check(id: NodeId, file: &File, report: &mut Report) {
    let base = &file.base;
    let mut invalid = |span: Span, detail: String| {
        report.about(id, Problem::NodeInvalid, span, || detail);
    };
    for record in file.records() {
        check_attributes(record, &mut invalid);
    }
    // Formatters leave the number out of the records that they only reserve.
    if let Some(own) = base
        .own_number()
        .filter(|&own| own != file.number && own != 0)
    {
        let span = base.span_of(file_record::NUMBER);
        invalid(span, format!("its record has the number {own}"));
    }
    if file.standard_information().len() < standard_information::OWNER_ID.offset {
        invalid(base.place.first, "it has no $STANDARD_INFORMATION".into());
    }
    if base.is_flagged_as_directory() != is_directory(file) {
        let span = base.span_of(file_record::FLAGS);
        invalid(
            span,
            "its directory flag disagrees with its attributes".into(),
        );
    }

    for record in file.records().filter(|record| record.is_torn()) {
        report.about(id, Problem::Checksum, record.place.first, || {
            "its MFT record is torn: the fix-ups do not match".into()
        });
    }
    if let Some(fault) = &file.list_fault {
        report.about(id, Problem::PointersInvalid, base.place.first, || {
            fault.clone()
        });
    } else if base.is_in_use() {
        check_link_count(id, file, report);
    }
}

fn check_attributes(record: &MftRecord, invalid: &mut impl FnMut(Span, String)) {
    if let Err(position) = record.end_of_attributes() {
        let span = Span::new(record.place.offset_of(position), 8);
        invalid(
            span,
            format!("the attribute at byte {position} of its record is malformed"),
        );
    }
    for found in record.attributes() {
        if kind_name(found.kind()).is_none() {
            let detail = format!("an attribute has the unknown type {:#x}", found.kind());
            invalid(found.span_of(attribute::TYPE), detail);
        }
    }
}

fn check_link_count(id: NodeId, file: &File, report: &mut Report) {
    let stored = file.base.get(file_record::LINKS);
    let names = file.all_names().count() as u64;
    if stored != names {
        let span = file.base.span_of(file_record::LINKS);
        report.about_unharmed(id, Problem::LinkCount, span, || {
            format!("it counts {stored}, and its record has {names} names")
        });
    }
}
