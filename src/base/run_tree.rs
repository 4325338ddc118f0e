//! A set of numbers that grows in any order.

use super::Runs;
use std::collections::BTreeMap;
use std::ops::Range;

/// What has been given out already. Unlike [`Runs`], adding to it is cheap wherever the run lies.
#[derive(Default)]
pub struct RunTree {
    /// The end of each run, by its start. No two touch.
    ends: BTreeMap<u64, u64>,
}

impl RunTree {
    /// Adds `run`, and visits in order the parts of it that were not there before.
    pub fn take(&mut self, run: Range<u64>, mut fresh: impl FnMut(Range<u64>)) {
        if self.covers(run.clone()) {
            return;
        }
        let (start, mut next) = match self.ends.range(..=run.start).next_back() {
            Some((&start, &end)) if end >= run.start => (start, end),
            _ => (run.start, run.start),
        };
        while let Some((&later, &end)) = self
            .ends
            .range(next..)
            .next()
            .filter(|(later, _)| **later <= run.end)
        {
            fresh(next..later);
            self.ends.remove(&later);
            next = end;
        }
        if next < run.end {
            fresh(next..run.end);
        }
        self.ends.insert(start, next.max(run.end));
    }

    pub fn insert(&mut self, run: Range<u64>) {
        self.take(run, drop);
    }

    pub fn covers(&self, run: Range<u64>) -> bool {
        run.is_empty()
            || self
                .end_of_run_at(run.start)
                .is_some_and(|end| end >= run.end)
    }

    /// Where the run that holds `number` ends, if one does.
    pub fn end_of_run_at(&self, number: u64) -> Option<u64> {
        self.ends
            .range(..=number)
            .next_back()
            .map(|(_, &end)| end)
            .filter(|&end| end > number)
    }

    pub fn contains(&self, number: u64) -> bool {
        self.covers(number..number.saturating_add(1))
    }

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
        fn gives_each_number_out_once(runs in prop::collection::vec((0..100u64, 0..20u64), 0..20)) {
            let (mut taken, mut plain) = (RunTree::default(), BTreeSet::new());
            for run in runs.into_iter().map(|(start, len)| start..start + len) {
                let due: Vec<_> = run.clone().filter(|&number| plain.insert(number)).collect();
                prop_assert_eq!(taken.covers(run.clone()), due.is_empty());
                let mut given = Vec::new();
                taken.take(run, |fresh| given.extend(fresh));
                prop_assert_eq!(given, due);
            }
            prop_assert_eq!(taken.runs(), plain.into_iter().collect());
        }
    }
}
