//! Works out, without reading, which bytes of an array its redundancy cannot bring back.

use super::{Array, Layout};
use crate::base::{Runs, Span};
use crate::image::{Gap, GapCause};
use crate::stack::gaps::{GapList, moved};

/// See [`crate::stack::mapping::Mapping::find_gaps`].
pub(super) fn find(array: &Array, gaps: &mut GapList) {
    let geometry = &array.geometry;
    let used = Span::new(0, geometry.member_len);
    let missing: Vec<Runs> = (0..array.members.len())
        .map(|member| runs(gaps_of(array, member, used)))
        .collect();
    let is_raid10 = array.may_rebuild && matches!(geometry.layout, Layout::Copies { .. });
    // The offsets on the members at which a first copy may be lost for good.
    let suspect = match array.may_rebuild {
        false => missing_from_more_than(0, &missing),
        true if geometry.survives_with(|member| missing[member].is_empty()) => return,
        // The copies lie at different offsets, so each chunk must be looked at.
        true if is_raid10 => missing_from_more_than(0, &missing),
        true => missing_from_more_than(geometry.redundancy(), &missing),
    };

    let mut offset = 0;
    while offset < geometry.len() {
        let row_start = geometry.row_start(offset);
        let Some(next) = suspect.within(row_start..u64::MAX).next() else {
            return;
        };
        offset = offset.max(geometry.first_offset_near(next.start));
        if offset >= geometry.len() || !gaps.step() {
            return;
        }
        let len = geometry.chunk_len - offset % geometry.chunk_len;
        let copies = geometry.copies(offset);
        let first = copies[0];
        let mut lost: Runs = suspect.within(first.offset..first.offset + len).collect();
        for copy in copies.iter().skip(1).filter(|_| is_raid10) {
            let of_copy = gaps_of(array, copy.member, Span::new(copy.offset, len));
            let aligned = of_copy.map(|gap| moved(gap, copy.offset, first.offset));
            lost = lost.intersection(&runs(aligned));
        }
        for run in lost.iter() {
            for gap in gaps_of(array, first.member, Span::between(run.start, run.end)) {
                gaps.push(moved(gap, first.offset, offset));
            }
        }
        offset += len;
    }
}

fn gaps_of(array: &Array, member: usize, span: Span) -> impl Iterator<Item = Gap> {
    let device = array.members[member].as_ref();
    let all = device.is_none().then_some(Gap {
        span,
        cause: GapCause::MissingMember,
    });
    let some = device
        .into_iter()
        .flat_map(move |device| device.gaps_in(span));
    some.chain(all)
}

fn runs(gaps: impl Iterator<Item = Gap>) -> Runs {
    gaps.map(|gap| gap.span.start..gap.span.end()).collect()
}

/// The offsets that more than `count` of the members lack.
fn missing_from_more_than(count: u64, missing: &[Runs]) -> Runs {
    let mut borders = Vec::new();
    for run in missing.iter().flat_map(Runs::iter) {
        borders.extend([(run.start, 1), (run.end, -1)]);
    }
    borders.sort_unstable();
    let mut found = Runs::default();
    let mut lacking = 0_i64;
    for pair in borders.windows(2) {
        lacking += pair[0].1;
        if lacking > count as i64 && pair[0].0 < pair[1].0 {
            found.insert(pair[0].0..pair[1].0);
        }
    }
    found
}
