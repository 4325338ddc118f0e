//! Finds the pieces of a file whose parts have checksums, such as PNG, ZIP, Ogg and FLAC.
//!
//! A walk says up to where the file is valid, and where it failed. The file breaks at the start of
//! a cluster between the two. Each such break is tried with each cluster that could come next,
//! until a walk is valid beyond the break. A checksum is not wrong twice, so that piece is kept,
//! and the search goes on from there.
//!
//! Most walks also name a [`Landmark`], such as the header of the next chunk. Few clusters have
//! that at the right offset, and each of them leaves only the break to be found.

use super::pool::{Budget, Layout, Pool};
use crate::analysis::carve::cursor::{Landmark, Stop, Walk};
use crate::analysis::carve::free_space::SignatureHit;

/// How far a walk has come along some layout.
struct Trial {
    layout: Layout,
    is_whole: bool,
    valid_len: u64,
    /// The position of the failure.
    reach: u64,
    landmark: Option<Landmark>,
}

struct Search<'a> {
    pool: &'a Pool<'a>,
    hit: SignatureHit,
    budget: &'a mut Budget,
}

/// The layout of the file that starts in cluster `start`.
pub fn search(pool: &Pool, hit: SignatureHit, start: u64, budget: &mut Budget) -> Option<Layout> {
    let mut search = Search { pool, hit, budget };
    let mut trial = search.walk(&Layout::of(start), 0).ok()?;
    while !trial.is_whole {
        trial = search.get_past_break(&trial).ok()??;
    }
    Some(trial.layout)
}

impl Search<'_> {
    /// Walks along `layout` and on through the pool. Fails only if the budget is spent.
    fn walk(&mut self, layout: &Layout, trusted_len: u64) -> Walk<Trial> {
        let pool = self.pool;
        let walk = self.hit.file_type.walk;
        pool.try_out(pool.onwards(layout), trusted_len, self.budget, |cursor| {
            let ended = walk(cursor);
            if ended == Err(Stop::OutOfBudget) {
                return Err(Stop::OutOfBudget);
            }
            let mut walked = layout.clone();
            let count = pool.clusters_for(cursor.position());
            walked.fill(pool.runs_from(layout.end()), count);
            Ok(Trial {
                layout: walked.prefix(count),
                is_whole: ended.is_ok(),
                valid_len: cursor.notes.valid_len.unwrap_or(0),
                reach: cursor.position(),
                landmark: cursor.notes.landmark,
            })
        })
    }

    /// A trial that is valid for longer than `stuck`, if one can be found.
    fn get_past_break(&mut self, stuck: &Trial) -> Walk<Option<Trial>> {
        let pool = self.pool;
        let breaks = self.possible_breaks(stuck)?;
        let from = stuck
            .layout
            .prefix(pool.clusters_for(stuck.valid_len))
            .end();
        let landmark = stuck.landmark.filter(|it| it.position >= stuck.valid_len);
        if let Some(landmark) = landmark {
            let offset = landmark.position % pool.cluster_len();
            let index = landmark.position / pool.cluster_len();
            for cluster in pool.all_from(from) {
                let bytes = pool.read(cluster, offset, Landmark::LEN as u64, self.budget)?;
                if !(landmark.is_there)(&bytes) {
                    continue;
                }
                for prefix in &breaks {
                    let Some(layout) = self.leading_to(prefix, index, cluster)? else {
                        continue;
                    };
                    if let Some(better) = self.try_join(stuck, prefix, &layout)? {
                        return Ok(Some(better));
                    }
                }
                if let Some(prefix) = breaks.first()
                    && let Some(better) = self.try_middle_pieces(stuck, prefix, index, cluster)?
                {
                    return Ok(Some(better));
                }
            }
        }
        // With a landmark in reach, the search above has tried every single join.
        for is_likely in [true, false]
            .into_iter()
            .take(2 - usize::from(landmark.is_some()))
        {
            for prefix in &breaks {
                for next in pool.starts(is_likely, prefix.end()) {
                    let layout = prefix.then(next..next + 1);
                    if let Some(better) = self.try_join(stuck, prefix, &layout)? {
                        return Ok(Some(better));
                    }
                }
            }
        }
        Ok(None)
    }

    /// The beginnings that `stuck` may break off after. Those that end where the pool does come
    /// first, and then those nearest to the failure.
    fn possible_breaks(&mut self, stuck: &Trial) -> Walk<Vec<Layout>> {
        let pool = self.pool;
        let mut breaks = Vec::new();
        for count in (pool.clusters_for(stuck.valid_len)..=pool.clusters_for(stuck.reach)).rev() {
            self.budget.pay(64 * stuck.layout.runs().len() as u64)?;
            breaks.push(stuck.layout.prefix(count));
        }
        breaks.sort_by_key(|prefix| {
            let is_free = pool.free.contains(prefix.end());
            (is_free, if is_free { 0 } else { prefix.count() })
        });
        Ok(breaks)
    }

    /// `prefix`, and then the free clusters that lead up to `cluster` as the file's number `index`.
    fn leading_to(&mut self, prefix: &Layout, index: u64, cluster: u64) -> Walk<Option<Layout>> {
        let mut missing = (index + 1).saturating_sub(prefix.count());
        let mut first = cluster + 1;
        while missing > 0
            && let Some(run) = self.pool.free.last_before(first)
        {
            self.budget.pay(16)?;
            let taken = missing.min(run.end - run.start);
            first = run.end - taken;
            missing -= taken;
        }
        self.budget.pay(16)?;
        Ok((missing == 0 && first <= cluster).then(|| prefix.then(first..first + 1)))
    }

    /// Tries each likely piece between `prefix` and the piece that has `cluster` as the file's
    /// number `index`, if that starts with its hole.
    fn try_middle_pieces(
        &mut self,
        stuck: &Trial,
        prefix: &Layout,
        index: u64,
        cluster: u64,
    ) -> Walk<Option<Trial>> {
        let pool = self.pool;
        let last = pool
            .free
            .run_containing(cluster)
            .map_or(cluster, |hole| hole.start);
        let missing = index.saturating_sub(prefix.count() + (cluster - last));
        for start in pool.starts(true, prefix.end()).take_while(|_| missing > 0) {
            self.budget.pay(1)?;
            if pool.run_from(start).end >= start + missing {
                let layout = prefix.then(start..start + missing).then(last..last + 1);
                if let Some(better) = self.try_join(stuck, prefix, &layout)? {
                    return Ok(Some(better));
                }
            }
        }
        Ok(None)
    }

    fn try_join(&mut self, stuck: &Trial, prefix: &Layout, layout: &Layout) -> Walk<Option<Trial>> {
        self.budget.pay(64)?;
        if prefix.contains(layout.end() - 1) {
            return Ok(None);
        }
        let trial = self.walk(layout, stuck.valid_len)?;
        let join = prefix.count() * self.pool.cluster_len();
        Ok((trial.is_whole || trial.valid_len > join.max(stuck.valid_len)).then_some(trial))
    }
}
