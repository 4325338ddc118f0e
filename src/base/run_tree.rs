//! A set of numbers that grows in any order, and tells which of those added are new.

use super::Runs;
use std::collections::BTreeMap;
use std::ops::Range;

/// A set of numbers, kept as runs in a tree.
///
/// Unlike with [`Runs`], adding a run is cheap wherever it lies. It suits keeping track of the
/// blocks or bytes that have been handled already.
#[derive(Default)]
pub struct RunTree {
    /// The end of each run, by its start. No two touch.
    ends: BTreeMap<u64, u64>,
}

impl RunTree {
    /// Adds `run`, and visits in order the parts of it that were not there before.
    pub fn insert_and_visit_new(&mut self, run: Range<u64>, mut visit_new: impl FnMut(Range<u64>)) {
        if self.covers(run.clone()) {
            return;
        }
        // The runs that touch the new one merge with it, into one that starts at `start`.
        // Everything from there up to `handled` is in the set, or has been visited.
        let mut start = run.start;
        let mut handled = run.start;
        if let Some((&earlier_start, &earlier_end)) = self.ends.range(..=run.start).next_back()
            && earlier_end >= run.start
        {
            start = earlier_start;
            handled = earlier_end;
        }
        while let Some((&later_start, &later_end)) = self.ends.range(handled..).next()
            && later_start <= run.end
        {
            visit_new(handled..later_start);
            self.ends.remove(&later_start);
            handled = later_end;
        }
        if handled < run.end {
            visit_new(handled..run.end);
        }
        self.ends.insert(start, handled.max(run.end));
    }

    pub fn insert(&mut self, run: Range<u64>) {
        self.insert_and_visit_new(run, drop);
    }

    /// Whether the set holds every number of `run`.
    pub fn covers(&self, run: Range<u64>) -> bool {
        run.is_empty()
            || self
                .end_of_run_at(run.start)
                .is_some_and(|end| end >= run.end)
    }

    /// Whether the set holds any number of `run`.
    pub fn meets(&self, run: Range<u64>) -> bool {
        let last = self.ends.range(..run.end).next_back();
        !run.is_empty() && last.is_some_and(|(_, &end)| end > run.start)
    }

    /// Where the run that holds `number` ends, if one does.
    pub fn end_of_run_at(&self, number: u64) -> Option<u64> {
        let (_start, &end) = self.ends.range(..=number).next_back()?;
        (end > number).then_some(end)
    }

    pub fn contains(&self, number: u64) -> bool {
        self.covers(number..number.saturating_add(1))
    }

    /// The same set as [`Runs`].
    pub fn runs(&self) -> Runs {
        self.ends.iter().map(|(&start, &end)| start..end).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use std::collections::BTreeSet;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]
        #[test]
        fn gives_each_number_out_once(
            runs in prop::collection::vec((0..100u64, 0..20u64), 0..20),
        ) {
            let mut taken = RunTree::default();
            let mut plain = BTreeSet::new();
            for run in runs.into_iter().map(|(start, len)| start..start + len) {
                let expected: Vec<_> = run.clone().filter(|&number| plain.insert(number)).collect();
                prop_assert_eq!(taken.covers(run.clone()), expected.is_empty());
                let mut given = Vec::new();
                taken.insert_and_visit_new(run, |fresh| given.extend(fresh));
                prop_assert_eq!(given, expected);
            }
            prop_assert_eq!(taken.runs(), plain.into_iter().collect());
        }
    }
}
