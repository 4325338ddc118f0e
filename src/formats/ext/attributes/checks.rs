//! Checks an inode's extended attributes. Only the first fault of each area is reported.

use super::values::read_value_inode;
use super::{ALIGNMENT, AttributeArea, AttributeEntry, END_OF_ENTRIES, NO_PREFIX};
use crate::base::{Runs, Span};
use crate::formats::ext::checksum;
use crate::formats::ext::fields::xattr_header;
use crate::formats::ext::inode::{Inodes, attribute_block};
use crate::model::{Node, Problem, Report, Scope};
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Bounds the memory of an [`AttributeBlockCache`], which starts afresh when it is full.
const MAX_CACHED_BLOCKS: usize = 1 << 16;

#[derive(Clone)]
struct AreaFault {
    problem: Problem,
    span: Span,
    detail: String,
}

/// What checking one area found.
#[derive(Clone, Default)]
struct AreaOutcome {
    fault: Option<AreaFault>,
    /// How many clusters other inodes hold for the area's long values.
    value_clusters: u64,
}

/// The blocks of attributes that have been checked. Any number of inodes may share one.
#[derive(Default)]
pub struct AttributeBlockCache(Mutex<HashMap<u64, AreaOutcome>>);

impl AttributeBlockCache {
    fn lock(&self) -> MutexGuard<'_, HashMap<u64, AreaOutcome>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `check` runs without the lock, so that other threads need not wait for its reads.
    fn get_or_check(&self, block: u64, check: impl FnOnce() -> AreaOutcome) -> AreaOutcome {
        if let Some(outcome) = self.lock().get(&block) {
            return outcome.clone();
        }
        let outcome = check();
        let mut outcomes = self.lock();
        if outcomes.len() == MAX_CACHED_BLOCKS {
            outcomes.clear();
        }
        outcomes.insert(block, outcome.clone());
        outcome
    }
}

/// Checks attributes, each shared block only once.
#[derive(Clone, Copy)]
pub struct AttributeChecker<'a> {
    pub inodes: Inodes<'a>,
    pub cache: &'a AttributeBlockCache,
}

impl AttributeChecker<'_> {
    /// Checks the attributes in `node`, and in its attribute `block` unless that is 0.
    ///
    /// Returns how many clusters other inodes hold for its values, since it is charged for those.
    #[inline]
    pub fn check(&self, node: &Node, block: u64, report: &mut Report) -> u64 {
        let mut value_clusters = 0;
        let mut take = |outcome: AreaOutcome| {
            if let Some(fault) = outcome.fault {
                report.about(node.id, fault.problem, fault.span, || fault.detail);
            }
            value_clusters += outcome.value_clusters;
        };
        if let Some(area) = AttributeArea::in_inode(node) {
            take(self.check_area(area));
        }
        if block != 0 {
            take(self.cache.get_or_check(block, || self.check_block(block)));
        }
        value_clusters
    }

    /// Compares each block's `refcount` with how many of the inodes `in_use` name it.
    ///
    /// That reads the inodes again, so it is skipped if mapping them met no such block.
    pub fn check_refcounts(&self, in_use: &Runs, report: &mut Report) {
        if self.cache.lock().is_empty() {
            return;
        }
        let blocks = self.inodes.groups.blocks;
        let mut counts = BTreeMap::<u64, u64>::new();
        for ids in in_use.iter() {
            self.inodes.scan(ids, &mut |node| {
                *counts
                    .entry(attribute_block(blocks.geometry, node))
                    .or_default() += 1;
            });
        }
        for (block, count) in counts {
            let Some(bytes) = blocks.read(block) else {
                continue;
            };
            let start = blocks.geometry.block_span(block).start;
            let stated = xattr_header::REFCOUNT.get(&bytes);
            if stated != count && AttributeArea::in_block(&bytes, start).is_some() {
                let span = xattr_header::REFCOUNT.span(start);
                report.add_scoped(Scope::NoFile, Problem::CountWrong, span, || {
                    format!("refcount is {stated}, and should be {count}")
                });
            }
        }
    }

    fn check_block(&self, block: u64) -> AreaOutcome {
        let blocks = self.inodes.groups.blocks;
        let failure = |problem, span, remark: &str| {
            let detail = format!("block {block}, of its attributes{remark}");
            AreaOutcome {
                fault: Some(AreaFault {
                    problem,
                    span,
                    detail,
                }),
                value_clusters: 0,
            }
        };
        if block >= blocks.geometry.blocks {
            return failure(Problem::PointerOutOfRange, Span::default(), "");
        }
        let span = blocks.geometry.block_span(block);
        let Some(bytes) = blocks.read(block) else {
            return failure(Problem::Unreadable, span, "");
        };
        let Some(area) = AttributeArea::in_block(&bytes, span.start) else {
            return failure(Problem::NodeInvalid, span, ", holds none");
        };
        let mut outcome = self.check_area(area);
        if checksum::fails(
            checksum::attribute_block(blocks.geometry, block, &bytes),
            &bytes,
        ) {
            outcome.fault = failure(Problem::Checksum, span, "").fault;
        }
        outcome
    }

    fn check_area(&self, area: AttributeArea) -> AreaOutcome {
        let cluster_size = self.inodes.geometry().cluster_size();
        let mut outcome = AreaOutcome::default();
        let mut room = area.bytes.len();
        for entry in area.entries() {
            if let Some((problem, fault)) = self.entry_fault(area, &entry, room) {
                let span = area.span_of(entry.range());
                let detail = format!("its attribute \"{}\" {fault}", entry.display_name());
                outcome.fault = Some(AreaFault {
                    problem,
                    span,
                    detail,
                });
                return outcome;
            }
            room -= entry.value.as_ref().map_or(0, Range::len);
            if entry.value_inode() != 0 {
                outcome.value_clusters += entry.value_size().div_ceil(cluster_size);
            }
        }
        if has_overlap(area) {
            outcome.fault = Some(AreaFault {
                problem: Problem::NodeInvalid,
                span: area.span_of(area.header_start..area.bytes.len()),
                detail: "its attributes overlap each other".into(),
            });
        }
        outcome
    }

    /// `room` is what earlier values leave of the area's length. It bounds how much is hashed
    /// when every entry names the same long value.
    fn entry_fault(
        &self,
        area: AttributeArea,
        entry: &AttributeEntry,
        room: usize,
    ) -> Option<(Problem, &'static str)> {
        if entry.value.as_ref().is_none_or(|value| value.len() > room) {
            Some((Problem::NodeInvalid, "lies outside its room"))
        } else if area.corrected_hash(entry).is_some() {
            Some((Problem::Checksum, "has the wrong hash"))
        } else if area.is_block() && entry.name_index() == NO_PREFIX {
            Some((Problem::NodeInvalid, "is in no namespace"))
        } else if entry.value_inode() != 0 && read_value_inode(self.inodes, entry).is_none() {
            Some((
                Problem::NodeInvalid,
                "names an inode that does not hold its value",
            ))
        } else {
            None
        }
    }
}

/// Whether any value shares bytes with another, with the entries, or with the zeros that end them.
pub(super) fn has_overlap(area: AttributeArea) -> bool {
    let Some(last) = area.entries().last() else {
        return false;
    };
    let entries_end =
        last.offset + last.raw.len().next_multiple_of(ALIGNMENT) + END_OF_ENTRIES.len();
    let free = entries_end..area.bytes.len();
    // Values are usually stored from the end downwards, and then need no sorting.
    if fit_downwards(padded_values(area), &free) {
        return false;
    }
    let mut sorted: Vec<_> = padded_values(area).collect();
    sorted.sort_by_key(|value| value.start);
    !fit_downwards(sorted.into_iter().rev(), &free)
}

fn padded_values(area: AttributeArea) -> impl Iterator<Item = Range<usize>> {
    area.entries()
        .filter_map(|entry| entry.value)
        .filter(|value| !value.is_empty())
        .map(|value| value.start..value.start + value.len().next_multiple_of(ALIGNMENT))
}

/// Whether the values all lie in `free`, each wholly below the one before.
fn fit_downwards(values: impl Iterator<Item = Range<usize>>, free: &Range<usize>) -> bool {
    let mut lowest = free.end;
    for value in values {
        if value.end > lowest {
            return false;
        }
        lowest = value.start;
    }
    lowest >= free.start
}
