//! Finds the bytes of one attribute's value, and checks that its sizes and runs agree.
//!
//! Nothing in a record has a checksum. But a non-resident value states its length four times over:
//! by its runs, its last cluster, its allocated size and its size. Damage to any shows against the
//! others.

use super::attribute::{ALIGNMENT, Attribute};
use super::compression;
use super::fields::{attribute, attribute_flag, kind, non_resident, resident, sparse};
use crate::base::{RunTree, Span};
use crate::model::{Content, Geometry, Mapper, Node, NodeId, Problem, Report, Stored};

const RUNS_LOST: &str = "the runs that lead to them are lost";

/// Replaces `content` with where a value is. `pieces` are its attributes, by their first cluster.
pub fn map(
    geometry: &Geometry,
    id: NodeId,
    pieces: &[Attribute],
    content: &mut Content,
    report: &mut Report,
) {
    content.clear();
    let Some(&first) = pieces.first() else {
        return;
    };
    if first.is_resident() {
        map_resident(id, first, content, report);
    } else {
        map_non_resident(geometry, id, pieces, content, report);
    }
    if first.has_flag(attribute_flag::ENCRYPTED) && first.kind() == kind::DATA {
        content.cast_doubt("it is encrypted with EFS, and is given as stored");
        let span = first.span_of(attribute::FLAGS);
        report.about(id, Problem::Encrypted, span, || "by EFS".into());
    }
}

fn map_resident(id: NodeId, attribute: Attribute, content: &mut Content, report: &mut Report) {
    let len = attribute.bytes.len();
    let size = attribute.size();
    let start = (attribute.get(resident::VALUE_OFFSET) as usize).min(len);
    let range = attribute.value_range().unwrap_or(start..len);
    content.missing_tail = size.saturating_sub(range.len() as u64);
    // A value comes right after the header and the name, and ends the attribute.
    let header_end = attribute.name_range().end.max(resident::INDEXED.end());
    let is_snug = start == header_end.next_multiple_of(ALIGNMENT)
        && range.end.next_multiple_of(ALIGNMENT) == len;
    if content.missing_tail > 0 || (!is_snug && size > 0) || range.len() as u64 != size {
        report.about(
            id,
            Problem::SizeMismatch,
            attribute.span_of(resident::SIZE),
            || format!("a resident value of {size} bytes at {start} is in an attribute of {len}"),
        );
    }
    let record = attribute.record;
    let in_record = attribute.position + range.start..attribute.position + range.end;
    for span in record.place.spans_of(&record.bytes, in_record) {
        content.append(span.len, Stored::Inline(span.start));
    }
}

/// What the runs of a value add up to, in clusters.
#[derive(Default)]
struct RunTotals {
    all: u64,
    stored: u64,
    /// Whether some runs are missing, which a finding says already.
    is_broken: bool,
}

fn map_non_resident(
    geometry: &Geometry,
    id: NodeId,
    pieces: &[Attribute],
    content: &mut Content,
    report: &mut Report,
) {
    let first = pieces[0];
    let size = first.size();
    let unit_len = compression::unit_len(first, geometry);
    let node = Node {
        id,
        // The last unit is needed whole, although the value may end in it.
        size: unit_len.map_or(size, |len| size.div_ceil(len).saturating_mul(len)),
        ..Node::default()
    };
    let mut mapper = Mapper::new(geometry, &node, content, report);
    let mut totals = RunTotals::default();
    for &piece in pieces {
        map_runs(geometry, piece, &mut mapper, &mut totals);
    }
    if !totals.is_broken {
        check_sizes(geometry, first, &totals, &mut mapper);
    }
    if first.has_flag(attribute_flag::COMPRESSED) && unit_len.is_none() {
        mapper.flag(
            Problem::NodeInvalid,
            first.span_of(non_resident::COMPRESSION_UNIT),
            || "it is compressed in units of an impossible size".into(),
        );
    }

    if let Some(unit_len) = unit_len {
        compression::decompress_units(content, unit_len, size);
    }
    let shortfall = size.saturating_sub(content.len());
    if size <= geometry.capacity() {
        content.append(shortfall, Stored::Lost(RUNS_LOST));
    } else {
        content.missing_tail = shortfall;
    }
    if first.first_vcn() == 0 {
        clear_from(content, first.get(non_resident::INITIALIZED_SIZE));
    }
}

fn map_runs(geometry: &Geometry, piece: Attribute, mapper: &mut Mapper, totals: &mut RunTotals) {
    let first_vcn = piece.first_vcn();
    let expected = totals.all;
    if first_vcn != expected || piece.is_resident() {
        totals.is_broken = true;
        mapper.flag(
            Problem::PointersInvalid,
            piece.span_of(non_resident::FIRST_VCN),
            || {
                format!(
                    "a run list starts at VCN {first_vcn}, and those before it end at {expected}"
                )
            },
        );
        let gap = first_vcn
            .checked_sub(expected)
            .filter(|_| !piece.is_resident());
        let Some(gap) = gap.filter(|&gap| gap <= geometry.block_count()) else {
            return;
        };
        mapper.lost(gap, RUNS_LOST);
        totals.all = first_vcn;
    }
    let mut runs = piece.runs();
    for run in runs.by_ref() {
        totals.all = totals.all.saturating_add(run.count);
        let Some(cluster) = run.cluster else {
            mapper.hole(run.count);
            continue;
        };
        totals.stored = totals.stored.saturating_add(run.count);
        mapper.data(cluster, run.count, piece.span_of(run.start_field));
    }
    let stated_end = piece.get(non_resident::LAST_VCN).wrapping_add(1);
    let end = totals.all;
    if !runs.is_at_its_end() || stated_end != end {
        totals.is_broken = true;
        mapper.flag(
            Problem::PointersInvalid,
            piece.span_of(non_resident::LAST_VCN),
            || format!("a run list should end at VCN {stated_end}, and breaks off at {end}"),
        );
    }
}

fn check_sizes(geometry: &Geometry, first: Attribute, totals: &RunTotals, mapper: &mut Mapper) {
    let size = first.size();
    let allocated = first.get(non_resident::ALLOCATED_SIZE);
    let initialized = first.get(non_resident::INITIALIZED_SIZE);
    let covered = totals.all.saturating_mul(geometry.block_size);
    if allocated != covered || size > allocated || initialized > size {
        mapper.flag(
            Problem::SizeMismatch,
            first.span_of(non_resident::SIZE),
            || {
                format!(
                    "the size is {size}, with {initialized} initialized and {allocated} allocated, \
                 and the runs give {covered}"
                )
            },
        );
    }
    let stored = totals.stored.saturating_mul(geometry.block_size);
    if first.has_flag(attribute_flag::COMPRESSED | attribute_flag::SPARSE) {
        let stated = first.get(sparse::STORED_SIZE);
        let has_the_field =
            first.get(non_resident::RUNS_OFFSET) as usize >= sparse::STORED_SIZE.end();
        if has_the_field && stated != stored {
            mapper.flag(
                Problem::CountWrong,
                first.span_of(sparse::STORED_SIZE),
                || format!("it counts {stated} bytes in clusters, and the runs have {stored}"),
            );
        }
    } else if stored != covered && !first.is(kind::DATA, "$Bad") {
        // The stream of bad clusters is one long hole, and has no flag for that.
        mapper.flag(
            Problem::PointersInvalid,
            first.span_of(attribute::FLAGS),
            || "its runs have a hole, and it is neither sparse nor compressed".into(),
        );
    }
}

/// Makes all from `position` on read as zeros, since it was never written.
fn clear_from(content: &mut Content, position: u64) {
    let len = content.len();
    if position >= len {
        return;
    }
    let whole = content.take_extents();
    for extent in whole.extents_in(Span::new(0, position)) {
        content.append(extent.span.len, extent.stored);
    }
    for extent in whole.extents_in(Span::between(position, len)) {
        let stored = match extent.stored {
            Stored::Data(offset) => Stored::Unwritten(offset),
            _ => Stored::Hole,
        };
        content.append(extent.span.len, stored);
    }
}

/// Loses every part of a structure that lies on bytes which an earlier part has too.
///
/// A short run list can name the same clusters again and again. Without the repeats, reading a
/// whole structure costs no more than reading the image.
pub fn lose_repeats(content: &mut Content) {
    let mut seen = RunTree::default();
    let mut repeated = Vec::new();
    for placed in content.placements() {
        let mut fresh = 0;
        let bytes = placed.source.start..placed.source.end();
        seen.insert_and_visit_new(bytes, |part| fresh += part.end - part.start);
        if fresh < placed.source.len {
            repeated.push(placed.span);
        }
    }
    content.lose(&repeated, "their clusters are listed twice");
}
