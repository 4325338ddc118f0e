//! Sets of block or inode numbers, which stay small because such numbers mostly come in runs.

use std::ops::Range;

/// A set of numbers, kept as sorted runs. No run is empty, and no two touch.
///
/// Its cost follows the number of runs, and never the size of the numbers.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Runs(Vec<Range<u64>>);

impl Runs {
    /// The set of the numbers in one run.
    pub fn of(run: Range<u64>) -> Self {
        if run.is_empty() {
            return Self::default();
        }
        Self(vec![run])
    }

    /// Adds a run. Cheapest when runs arrive in ascending order.
    pub fn insert(&mut self, run: Range<u64>) {
        if run.is_empty() {
            return;
        }
        match self.0.last_mut() {
            Some(last) if run.start < last.start => self.insert_before_last(run),
            Some(last) if run.start <= last.end => last.end = last.end.max(run.end),
            _ => self.0.push(run),
        }
    }

    /// Replaces the runs that touch `run` by one that covers them all.
    fn insert_before_last(&mut self, mut run: Range<u64>) {
        let first = self.0.partition_point(|other| other.end < run.start);
        let after = self.0.partition_point(|other| other.start <= run.end);
        for touching in &self.0[first..after] {
            run.start = run.start.min(touching.start);
            run.end = run.end.max(touching.end);
        }
        self.0.splice(first..after, [run]);
    }

    /// Takes a run out of the set.
    pub fn remove(&mut self, run: Range<u64>) {
        let first = self.0.partition_point(|other| other.end <= run.start);
        let after = self.0.partition_point(|other| other.start < run.end);
        if run.is_empty() || first >= after {
            return;
        }
        let rests = [
            self.0[first].start..run.start,
            run.end..self.0[after - 1].end,
        ];
        self.0.splice(
            first..after,
            rests.into_iter().filter(|rest| !rest.is_empty()),
        );
    }

    pub fn insert_one(&mut self, number: u64) {
        self.insert(number..number.saturating_add(1));
    }

    /// Adds the numbers whose bits are set, lowest bit first. Bit 0 stands for `numbers.start`.
    pub fn insert_bits(&mut self, bitmap: &[u8], numbers: Range<u64>) {
        for (chunk, first) in bitmap.chunks(8).zip(numbers.clone().step_by(64)) {
            let mut padded = [0; 8];
            padded[..chunk.len()].copy_from_slice(chunk);
            let mut word = u64::from_le_bytes(padded);
            // Each turn adds the lowest run of ones in the word, and clears it.
            while word != 0 {
                let low = word.trailing_zeros();
                let high = low + (word >> low).trailing_ones();
                let start = first.saturating_add(low.into());
                let end = first.saturating_add(high.into()).min(numbers.end);
                self.insert(start..end);
                word &= u64::MAX.checked_shl(high).unwrap_or(0);
            }
        }
    }

    /// The inverse of [`Runs::insert_bits`]. Bits past `numbers` keep their value.
    pub fn write_bits(&self, bitmap: &mut [u8], numbers: Range<u64>) {
        let bits = numbers
            .end
            .saturating_sub(numbers.start)
            .min(bitmap.len() as u64 * 8);
        for bit in 0..bits {
            bitmap[(bit / 8) as usize] &= !(1 << (bit % 8));
        }
        for number in self.within(numbers.start..numbers.start + bits).flatten() {
            let bit = number - numbers.start;
            bitmap[(bit / 8) as usize] |= 1 << (bit % 8);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many numbers the set holds.
    pub fn count(&self) -> u64 {
        self.0.iter().map(|run| run.end - run.start).sum()
    }

    /// How many of its numbers lie in `range`.
    pub fn count_within(&self, range: Range<u64>) -> u64 {
        self.within(range).map(|run| run.end - run.start).sum()
    }

    /// The lowest number.
    pub fn first(&self) -> Option<u64> {
        self.0.first().map(|run| run.start)
    }

    /// The highest number.
    pub fn last(&self) -> Option<u64> {
        self.0.last().map(|run| run.end - 1)
    }

    pub fn contains(&self, number: u64) -> bool {
        self.run_containing(number).is_some()
    }

    pub fn run_containing(&self, number: u64) -> Option<Range<u64>> {
        let position = self.0.partition_point(|run| run.end <= number);
        let run = self.0.get(position)?;
        (run.start <= number).then(|| run.clone())
    }

    /// The last run that has numbers below `end`, cut to those.
    pub fn last_before(&self, end: u64) -> Option<Range<u64>> {
        let count = self.0.partition_point(|run| run.start < end);
        let run = self.0[..count].last()?;
        Some(run.start..run.end.min(end))
    }

    /// The runs, in ascending order.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Range<u64>> + '_ {
        self.0.iter().cloned()
    }

    /// The runs that meet `range`, cut to fit it.
    pub fn within(&self, range: Range<u64>) -> impl Iterator<Item = Range<u64>> + '_ {
        let first = self.0.partition_point(|run| run.end <= range.start);
        self.0[first..]
            .iter()
            .map(move |run| run.start.max(range.start)..run.end.min(range.end))
            .take_while(|run| !run.is_empty())
    }

    pub fn union(&self, other: &Runs) -> Runs {
        self.iter().chain(other.iter()).collect()
    }

    pub fn intersection(&self, other: &Runs) -> Runs {
        Runs(self.iter().flat_map(|run| other.within(run)).collect())
    }

    /// The numbers that are in this set and not in `other`.
    pub fn without(&self, other: &Runs) -> Runs {
        let mut left = Runs::default();
        for run in self.iter() {
            let mut next = run.start;
            for taken in other.within(run.clone()) {
                left.insert(next..taken.start);
                next = taken.end;
            }
            left.insert(next..run.end);
        }
        left
    }
}

impl FromIterator<Range<u64>> for Runs {
    fn from_iter<I: IntoIterator<Item = Range<u64>>>(runs: I) -> Self {
        let mut sorted: Vec<_> = runs.into_iter().collect();
        sorted.sort_by_key(|run| run.start);
        let mut set = Runs::default();
        for run in sorted {
            set.insert(run);
        }
        set
    }
}

impl FromIterator<u64> for Runs {
    fn from_iter<I: IntoIterator<Item = u64>>(numbers: I) -> Self {
        numbers
            .into_iter()
            .map(|number| number..number.saturating_add(1))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use std::collections::BTreeSet;

    /// The same numbers as runs and as a plain set, from each run's start and length.
    fn both(pairs: &[(u64, u64)]) -> (Runs, BTreeSet<u64>) {
        let mut runs = Runs::default();
        let mut plain = BTreeSet::new();
        for &(start, len) in pairs {
            runs.insert(start..start + len);
            plain.extend(start..start + len);
        }
        (runs, plain)
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]
        #[test]
        fn agrees_with_a_plain_set(
            a in prop::collection::vec((0..200u64, 0..70u64), 0..12),
            b in prop::collection::vec((0..200u64, 0..20u64), 0..12),
        ) {
            let (a, plain_a) = both(&a);
            let (b, plain_b) = both(&b);
            prop_assert_eq!(a.union(&b), plain_a.union(&plain_b).copied().collect());
            prop_assert_eq!(a.intersection(&b), plain_a.intersection(&plain_b).copied().collect());
            prop_assert_eq!(a.without(&b), plain_a.difference(&plain_b).copied().collect());

            let mut bitmap = [0xff; 30];
            let mut read_back = Runs::default();
            a.write_bits(&mut bitmap, 3..222);
            read_back.insert_bits(&bitmap, 3..222);
            prop_assert_eq!(read_back, plain_a.range(3..222).copied().collect());
        }
    }
}
