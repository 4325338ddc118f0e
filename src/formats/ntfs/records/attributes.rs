//! The fields of the attributes in an MFT record.
//!
//! Each has its attribute's type before its name, as in `data.size`. A second attribute of a type
//! has an index too, as in `file_name[1].name`.

use super::{index, push_range, push_table};
use crate::base::{Span, text};
use crate::formats::ntfs::attribute::{Attribute, FileName};
use crate::formats::ntfs::fields::{
    attribute, attribute_flag, file_name, index_root, kind, kind_name, list_entry, non_resident,
    reparse_point, resident, security_descriptor, sparse, standard_information, volume_information,
};
use crate::formats::ntfs::file::{File, list_entries};
use crate::formats::ntfs::index::{Allocation, DIRECTORY_INDEX, IndexNode};
use crate::formats::ntfs::mft::Mft;
use crate::formats::ntfs::record::MftRecord;
use crate::formats::ntfs::security::sid_at;
use crate::formats::shared::utf16;
use crate::image::Image;
use crate::model::{BlockId, Content, Link};
use crate::record::{Field, Kind, Record};
use std::collections::HashMap;
use std::ops::Range;

/// No more than this of an attribute list is shown.
const LONGEST_LIST_SHOWN: u64 = 64 << 10;

const ATTRIBUTE_NAME: Field =
    Field::new("ATTRIBUTE_NAME", 0, 0, Kind::Utf16).about("Tells it from others of its type");
const NAME: Field = Field::new("NAME", 0, 0, Kind::Utf16).about("The file's name");
const LABEL: Field = Field::new("LABEL", 0, 0, Kind::Utf16).about("The volume's name");
const VALUE: Field = Field::new("VALUE", 0, 0, Kind::Bytes).about("The value, or the rest of it");
const END: Field =
    Field::new("END_MARKER", 0, 4, Kind::Hex).about("0xffffffff ends the attributes");

pub fn push_all(mft: &Mft, parsed: &MftRecord, record: &mut Record) {
    let mut counts: HashMap<u64, usize> = HashMap::new();
    for found in parsed.attributes() {
        let type_name = kind_name(found.kind()).unwrap_or("$ATTRIBUTE");
        let word = type_name.trim_start_matches('$').to_ascii_lowercase();
        let count = counts.entry(found.kind()).or_default();
        let prefix = match *count {
            0 => format!("{word}."),
            index => format!("{word}[{index}]."),
        };
        *count += 1;
        push_attribute(mft, found, &prefix, record);
    }
    if let Ok(end) = parsed.end_of_attributes() {
        record.push(END.at(end - END.width));
    }
}

fn push_attribute(mft: &Mft, found: Attribute, prefix: &str, record: &mut Record) {
    let whole = found.position..found.end();
    let in_record = |range: Range<usize>| whole.start + range.start..whole.start + range.end;
    push_table(record, prefix, attribute::TABLE, whole.clone());
    if found.is_resident() {
        push_table(record, prefix, resident::TABLE, whole.clone());
    } else {
        push_table(record, prefix, non_resident::TABLE, whole.clone());
        if found.has_flag(attribute_flag::COMPRESSED | attribute_flag::SPARSE) {
            let runs = found.get(non_resident::RUNS_OFFSET) as usize;
            push_table(record, prefix, sparse::TABLE, in_record(0..runs));
        }
    }
    push_range(
        record,
        prefix,
        ATTRIBUTE_NAME,
        in_record(found.name_range()),
    );
    if let Some(range) = found.value_range() {
        push_value(mft, found, prefix, in_record(range), record);
    } else if !found.is_resident() {
        push_runs(found, prefix, record);
    }
}

fn push_runs(found: Attribute, prefix: &str, record: &mut Record) {
    for (index, run) in found.runs().enumerate() {
        let prefix = format!("{prefix}run[{index}].");
        let fields = [
            (
                run.widths_field,
                "The bytes in the start (high digit) and in the length (low digit)",
            ),
            (run.length_field, "Clusters in the run"),
            (
                run.start_field,
                "Its first cluster, counted from that of the run before",
            ),
        ];
        let [widths, length, start] =
            fields.map(|(field, about)| field.shifted(found.position).about(about));
        for field in [widths, length, start] {
            record.push_as(&prefix, field);
        }
        let Some(cluster) = run.cluster else {
            record.explain(length, "a hole");
            continue;
        };
        record.point(start, Some(Link::Block(BlockId(cluster))));
        let clusters = cluster..cluster.saturating_add(run.count);
        record.explain(start, format!("→ {}", text::numbered("cluster", &clusters)));
    }
}

/// `range` is where the resident value lies in the record.
fn push_value(mft: &Mft, found: Attribute, prefix: &str, range: Range<usize>, record: &mut Record) {
    let value = found.value().unwrap_or_default();
    let mut with_rest = |table: &[Field], len: usize| {
        push_table(record, prefix, table, range.clone());
        push_range(
            record,
            prefix,
            VALUE,
            range.end.min(range.start + len)..range.end,
        );
    };
    match found.kind() {
        kind::STANDARD_INFORMATION => {
            with_rest(standard_information::TABLE, standard_information::USN.end());
        }
        kind::VOLUME_INFORMATION => {
            with_rest(
                volume_information::TABLE,
                volume_information::VOLUME_FLAGS.end(),
            );
        }
        kind::REPARSE_POINT => with_rest(reparse_point::TABLE, 8),
        kind::SECURITY_DESCRIPTOR => {
            with_rest(
                security_descriptor::TABLE,
                security_descriptor::DACL_OFFSET.end(),
            );
            for field in [
                security_descriptor::OWNER_OFFSET,
                security_descriptor::GROUP_OFFSET,
            ] {
                record.explain(
                    field.shifted(range.start),
                    sid_at(value, field).unwrap_or_default(),
                );
            }
        }
        kind::FILE_NAME => push_file_name(record, prefix, range),
        kind::VOLUME_NAME => push_range(record, prefix, LABEL, range),
        kind::ATTRIBUTE_LIST => push_list(record, prefix, range),
        kind::INDEX_ROOT => {
            push_table(record, prefix, index_root::TABLE, range);
            push_index_root(mft, found, prefix, record);
        }
        _ => with_rest(&[], 0),
    }
}

fn push_index_root(mft: &Mft, root: Attribute, prefix: &str, record: &mut Record) {
    let Some(node) = IndexNode::of_root(root) else {
        return;
    };
    let number = root.record.own_number().unwrap_or(0);
    let file = File::gather(mft, number, root.record.clone(), &|number| {
        mft.record(number)
    });
    let is_directory = root.is(kind::INDEX_ROOT, DIRECTORY_INDEX);
    let name = String::from_utf8_lossy(&utf16::decode(root.name())).into_owned();
    let blocks = file.content_of(mft, kind::INDEX_ALLOCATION, &name);
    let allocation = Allocation::new(mft, Some(root), &blocks);
    index::push_node(record, prefix, &node, &allocation, is_directory);
}

/// Adds the `$FILE_NAME` that lies in `range` of the record.
pub fn push_file_name(record: &mut Record, prefix: &str, range: Range<usize>) {
    push_table(record, prefix, file_name::TABLE, range.clone());
    let len = FileName::parse(&record.bytes()[range.clone()]).map_or(0, |name| name.bytes.len());
    push_range(
        record,
        prefix,
        NAME,
        range.start + FileName::HEADER_LEN..range.start + len,
    );
}

fn push_list(record: &mut Record, prefix: &str, range: Range<usize>) {
    let list = record.bytes()[range.clone()].to_vec();
    for (index, (position, entry)) in list_entries(&list).enumerate() {
        let prefix = format!("{prefix}entry[{index}].");
        let start = range.start + position;
        push_table(
            record,
            &prefix,
            list_entry::TABLE,
            start..start + entry.len(),
        );
        let name_start = list_entry::NAME_OFFSET.get(entry) as usize;
        let name_end = name_start + 2 * list_entry::NAME_LENGTH.get(entry) as usize;
        if name_end <= entry.len() {
            push_range(
                record,
                &prefix,
                ATTRIBUTE_NAME,
                start + name_start..start + name_end,
            );
        }
    }
}

/// An attribute list that lies in clusters.
pub fn list_record(image: &Image, list: &Content) -> Record {
    let spans = list.sources_of(Span::new(0, LONGEST_LIST_SHOWN));
    let mut record = Record::gather(image, "attribute list", spans);
    let len = record.bytes().len();
    push_list(&mut record, "", 0..len);
    record
}
