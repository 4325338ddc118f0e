//! Decides which of a file's values is its contents, and holds the clusters of all the others.

use super::attribute::Attribute;
use super::compression::wof;
use super::fields::{kind, non_resident};
use super::file::File;
use super::index::DIRECTORY_INDEX;
use super::mft::Mft;
use super::node;
use super::record::number;
use super::reparse::Special;
use super::value;
use crate::model::{Content, Geometry, Node, Problem, Report, Role, Stored};

/// See [`crate::model::Volume::map`].
pub fn map(mft: &Mft, node: &Node, file: &File, content: &mut Content, report: &mut Report) {
    node::check(node.id, file, report);
    let special = Special::of(mft, file);
    let (kind, name) = match &special {
        Some(special) if special.is_compacted() => (kind::DATA, wof::STREAM),
        Some(special) if special.is_link_in_reparse_point() => (kind::REPARSE_POINT, ""),
        _ if node.is_directory() => (kind::INDEX_ALLOCATION, DIRECTORY_INDEX),
        _ => (kind::DATA, ""),
    };
    let pieces = file.pieces(kind, name);
    value::map(&mft.clusters, node.id, &pieces, content, report);
    if pieces.is_empty() && kind == kind::DATA && !may_lack_contents(file) {
        lose_everything(&mft.clusters, node, content, report);
    } else if let Some(special) = special {
        special.transform(mft, node, content, report);
    }

    let is_other = |attribute: &Attribute| !attribute.is_resident() && !attribute.is(kind, name);
    // The list goes last, since no other block is found through its clusters alone.
    for role in [Role::Stream, Role::Pointers] {
        for attribute in file.attributes().filter(is_other) {
            if (attribute.kind() == kind::ATTRIBUTE_LIST) == (role == Role::Pointers) {
                hold(&mft.clusters, node, attribute, role, content, report);
            }
        }
    }
}

/// See [`crate::model::Streams::map_stream`].
pub fn map_stream(
    mft: &Mft,
    node: &Node,
    file: &File,
    index: usize,
    content: &mut Content,
    report: &mut Report,
) {
    node::check(node.id, file, report);
    let first = node::streams(file).nth(index);
    let pieces = first.map_or(Vec::new(), |first| file.pieces_from(first));
    value::map(&mft.clusters, node.id, &pieces, content, report);
}

/// Some of the volume's own files have only indexes or named streams, as `$UsnJrnl` has.
fn may_lack_contents(file: &File) -> bool {
    let mut attributes = file.attributes();
    attributes.any(|attribute| attribute.kind() == kind::INDEX_ROOT)
        || file
            .names()
            .any(|name| name.parent().number == number::EXTEND)
}

fn lose_everything(geometry: &Geometry, node: &Node, content: &mut Content, report: &mut Report) {
    report.about(node.id, Problem::NodeInvalid, node.span, || {
        "it has no $DATA attribute for its contents".into()
    });
    if node.size <= geometry.capacity() {
        content.append(node.size, Stored::Lost("its $DATA attribute is gone"));
    } else {
        content.missing_tail = node.size;
    }
}

/// Holds the clusters of an attribute that is no part of the contents.
fn hold(
    geometry: &Geometry,
    node: &Node,
    attribute: Attribute,
    role: Role,
    content: &mut Content,
    report: &mut Report,
) {
    let mut runs = attribute.runs();
    for run in runs.by_ref() {
        let Some(first) = run.cluster else {
            continue;
        };
        let clusters = first..first.saturating_add(run.count);
        if clusters.end <= geometry.blocks.end {
            content.hold(clusters, role);
            continue;
        }
        let span = attribute.span_of(run.start_field);
        report.about_unharmed(node.id, Problem::PointerOutOfRange, span, || {
            format!("a run of another attribute than its contents starts at cluster {first}")
        });
    }
    if !runs.is_at_its_end() {
        let span = attribute.span_of(non_resident::RUNS_OFFSET);
        report.about_unharmed(node.id, Problem::PointersInvalid, span, || {
            "the run list of another attribute than its contents breaks off".into()
        });
    }
}
