use std::ops::Range;

/// A set of numbers, kept as sorted runs. Its cost follows the number of runs and never the size of the numbers.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Runs(Vec<Range<u64>>);

impl Runs {
    pub fn of(run: Range<u64>) -> Self {
        Self(if run.is_empty() {
            Vec::new()
        } else {
            vec![run]
        })
    }

    /// Adds a run. Cheapest when runs arrive in ascending order.
    pub fn insert(&mut self, run: Range<u64>) {
        if run.is_empty() {
            return;
        }
        match self.0.last_mut() {
            Some(last) if run.start < last.start => {
                let first = self.0.partition_point(|r| r.end < run.start);
                let after = self.0.partition_point(|r| r.start <= run.end);
                let joined = self.0[first..after]
                    .iter()
                    .fold(run, |j, r| j.start.min(r.start)..j.end.max(r.end));
                self.0.splice(first..after, [joined]);
            }
            Some(last) if run.start <= last.end => last.end = last.end.max(run.end),
            _ => self.0.push(run),
        }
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
            while word != 0 {
                let low = word.trailing_zeros();
                let high = low + (word >> low).trailing_ones();
                self.insert(
                    first.saturating_add(low.into())
                        ..first.saturating_add(high.into()).min(numbers.end),
                );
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
        (0..bits).for_each(|bit| bitmap[(bit / 8) as usize] &= !(1 << (bit % 8)));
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

    pub fn count_within(&self, range: Range<u64>) -> u64 {
        self.within(range).map(|run| run.end - run.start).sum()
    }

    pub fn first(&self) -> Option<u64> {
        self.0.first().map(|run| run.start)
    }

    pub fn last(&self) -> Option<u64> {
        self.0.last().map(|run| run.end - 1)
    }

    pub fn contains(&self, number: u64) -> bool {
        self.run_containing(number).is_some()
    }

    pub fn run_containing(&self, number: u64) -> Option<Range<u64>> {
        self.0
            .get(self.0.partition_point(|run| run.end <= number))
            .filter(|run| run.start <= number)
            .cloned()
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Range<u64>> + '_ {
        self.0.iter().cloned()
    }

    /// The runs that meet `range`, cut to fit it.
    pub fn within(&self, range: Range<u64>) -> impl Iterator<Item = Range<u64>> + '_ {
        self.0[self.0.partition_point(|run| run.end <= range.start)..]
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
        sorted.into_iter().for_each(|run| set.insert(run));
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

    fn both(pairs: &[(u64, u64)]) -> (Runs, BTreeSet<u64>) {
        let mut runs = Runs::default();
        pairs
            .iter()
            .for_each(|&(start, len)| runs.insert(start..start + len));
        (
            runs,
            pairs
                .iter()
                .flat_map(|&(start, len)| start..start + len)
                .collect(),
        )
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]
        #[test]
        fn agrees_with_a_plain_set(
            a in prop::collection::vec((0..200u64, 0..70u64), 0..12),
            b in prop::collection::vec((0..200u64, 0..20u64), 0..12),
        ) {
            let ((a, plain_a), (b, plain_b)) = (both(&a), both(&b));
            prop_assert_eq!(a.union(&b), plain_a.union(&plain_b).copied().collect());
            prop_assert_eq!(a.intersection(&b), plain_a.intersection(&plain_b).copied().collect());
            prop_assert_eq!(a.without(&b), plain_a.difference(&plain_b).copied().collect());

            let (mut bitmap, mut read_back) = ([0xff; 30], Runs::default());
            a.write_bits(&mut bitmap, 3..222);
            read_back.insert_bits(&bitmap, 3..222);
            prop_assert_eq!(read_back, plain_a.range(3..222).copied().collect());
        }
    }
}
