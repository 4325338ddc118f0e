//! Fixes the clusters of one movie that hold something known: a box's header, the index, or the
//! start of a sample.

use super::super::pool::{Budget, Layout, Pool};
use crate::analysis::carve::cursor::{Stop, Walk, require};
use crate::analysis::carve::file_types::iso::samples::{Check, Index, Sample};
use crate::analysis::carve::file_types::iso::{BoxHeader, LONGEST_HEADER};
use crate::base::Span;
use std::collections::BTreeMap;

/// Checks of this weight together show that a cluster is the file's. See
/// [`crate::analysis::carve::file_types::iso::samples::Passed`].
const CONVINCING: u32 = 30;
/// The same, for a cluster that a driver would have come to next, or that holds the last sample.
const SUFFICIENT: u32 = 12;
/// After this many samples in a row that are nowhere, the file is given up.
const MAX_MISSING: u32 = 4;
/// Boxes that may lie between the samples and the index.
const FILLERS: [&[u8]; 5] = [b"free", b"skip", b"wide", b"uuid", b"udta"];
/// How much of `mdat` may lie outside all samples.
const MAX_UNINDEXED_LEN: u64 = 16 << 20;
const NOT_FOUND: Stop = Stop::Invalid("a piece is missing");

/// What is known of where a movie lies.
pub struct Trace {
    /// The cluster of the pool for some clusters of the file, by their index in the file.
    pub fixed: BTreeMap<u64, u64>,
    /// How many clusters the file has, up to the end of its index and its samples.
    pub count: u64,
    pub index: Index,
}

struct Tracer<'a> {
    pool: &'a Pool<'a>,
    budget: &'a mut Budget,
    fixed: BTreeMap<u64, u64>,
}

/// What the boxes at the top level have shown.
#[derive(Default)]
struct Boxes {
    end: u64,
    index: Option<Index>,
    /// Where `mdat` lies in the file.
    data: Option<Span>,
}

pub fn trace(pool: &Pool, start: u64, budget: &mut Budget) -> Walk<Trace> {
    let mut tracer = Tracer {
        pool,
        budget,
        fixed: BTreeMap::from([(0, start)]),
    };
    let mut boxes = Boxes::default();
    while boxes.index.is_none() || boxes.data.is_none() {
        tracer.find_box(&mut boxes)?;
    }
    let index = boxes.index.ok_or(NOT_FOUND)?;
    tracer.find_samples(&index)?;
    Ok(Trace {
        fixed: tracer.fixed,
        count: pool.clusters_for(boxes.end),
        index,
    })
}

impl<'a> Tracer<'a> {
    /// The cluster that `position` would be in, if the file went straight on from the last fixed
    /// one before it. `None` if that is not free.
    fn straight_on(&self, position: u64) -> Option<u64> {
        let wanted = position / self.pool.cluster_len();
        let (&index, &cluster) = self.fixed.range(..=wanted).next_back()?;
        let reached = cluster.checked_add(wanted - index)?;
        (reached < self.pool.run_from(cluster + 1).end).then_some(reached)
    }

    /// The clusters that `position` may be in, the likeliest first. Each comes with whether a
    /// driver would have come to it without a jump.
    fn places_for(&self, position: u64) -> impl Iterator<Item = (u64, bool)> + use<'a> {
        let pool = self.pool;
        let wanted = position / pool.cluster_len();
        let before = self.fixed.range(..=wanted).next_back();
        let (index, cluster) = before.map_or((0, 0), |(&index, &cluster)| (index, cluster));
        let mut around = Layout::of(cluster);
        around.fill(pool.runs_from(cluster + 1), wanted - index + 1);
        let stepped = (around.count() > wanted - index).then(|| around.end() - 1);
        // The piece after this one may reach back to here.
        let after = self.fixed.range(wanted..).next();
        let back = after.and_then(|(&index, &cluster)| cluster.checked_sub(index - wanted));
        let near = [stepped, back.filter(|&it| pool.free.contains(it))];
        let far = pool.all_from(cluster).take_while(move |_| index != wanted);
        let near = near.into_iter().flatten().map(|cluster| (cluster, true));
        near.chain(far.map(|cluster| (cluster, false)))
    }

    /// Reads the bytes at `position`, if `cluster` holds the file's cluster number `index`.
    fn read(&mut self, (index, cluster): (u64, u64), position: u64, len: usize) -> Walk<Vec<u8>> {
        let offset = position - index * self.pool.cluster_len();
        self.pool.read(cluster, offset, len as u64, self.budget)
    }

    /// Finds the box at `boxes.end`, and passes it.
    fn find_box(&mut self, boxes: &mut Boxes) -> Walk<()> {
        let position = boxes.end;
        let index = position / self.pool.cluster_len();
        for (cluster, is_near) in self.places_for(position) {
            let bytes = self.read((index, cluster), position, LONGEST_HEADER)?;
            let Some(header) = BoxHeader::at_top_level(&bytes) else {
                continue;
            };
            let is_known = self.fixed.contains_key(&index);
            let is_filler = FILLERS.contains(&&header.kind[..]);
            let len = match (header.len, &boxes.index) {
                (Some(len), _) => len,
                (None, Some(known)) => known.data.end().saturating_sub(position).max(8),
                (None, None) => continue,
            };
            let span = Span::new(position, len);
            let fits = if header.is_index() && boxes.index.is_none() {
                boxes.index = self.read_index(header, span, cluster, boxes.data)?;
                boxes.index.is_some()
            } else if &header.kind == b"mdat" && boxes.data.is_none() {
                let fits = match &boxes.index {
                    Some(known) if !is_known => self.holds_samples(span, cluster, known)?,
                    _ => is_known || is_near,
                };
                boxes.data = fits.then_some(span);
                fits
            } else {
                is_known || (is_filler && (is_near || self.leads_on(span, cluster)?))
            };
            if fits {
                self.fixed.insert(index, cluster);
                boxes.end = span.end();
                return Ok(());
            }
        }
        Err(NOT_FOUND)
    }

    /// Whether the index or the samples follow the box at `span`, which starts in `cluster`.
    fn leads_on(&mut self, span: Span, cluster: u64) -> Walk<bool> {
        let index = span.start / self.pool.cluster_len();
        let next = self.read((index, cluster), span.end(), LONGEST_HEADER)?;
        Ok(BoxHeader::of(&next).is_some_and(|it| it.is_index() || &it.kind == b"mdat"))
    }

    /// The index in the box at `span`, which starts in `cluster`, if it is valid and describes
    /// `data`. Its clusters are then fixed.
    fn read_index(
        &mut self,
        header: BoxHeader,
        span: Span,
        cluster: u64,
        data: Option<Span>,
    ) -> Walk<Option<Index>> {
        let pool = self.pool;
        let first = span.start / pool.cluster_len();
        let offset = span.start % pool.cluster_len();
        let count = pool.clusters_for(offset.saturating_add(span.len));
        let mut layout = Layout::of(cluster);
        layout.fill(pool.runs_from(cluster + 1), count);
        let read = pool.try_out(layout.runs().iter().cloned(), 0, self.budget, |cursor| {
            cursor.seek(offset)?;
            header.read_index(cursor)
        });
        let index = match read {
            Err(Stop::OutOfBudget) => return Err(Stop::OutOfBudget),
            read => read.ok(),
        };
        let index = index.filter(|index| data.is_none_or(|data| describes(index, data)));
        if index.is_some() {
            let clusters = layout.runs().iter().cloned().flatten();
            self.fixed.extend((first..).zip(clusters));
        }
        Ok(index)
    }

    /// Whether the `mdat` at `span`, which starts in `cluster`, is the one that `index` describes.
    fn holds_samples(&mut self, span: Span, cluster: u64, index: &Index) -> Walk<bool> {
        if !describes(index, span) {
            return Ok(false);
        }
        let Some(first) = index.anchors().next() else {
            return Ok(true);
        };
        let place = (span.start / self.pool.cluster_len(), cluster);
        let check = first.first_check();
        let bytes = self.read(place, check.position, Check::LEN)?;
        Ok(span.end() == index.data.end() || check.apply(&bytes).is_some())
    }

    fn find_samples(&mut self, index: &Index) -> Walk<()> {
        let anchors: Vec<&Sample> = index.anchors().collect();
        let mut missing = 0;
        for (number, sample) in anchors.iter().enumerate() {
            let mut next = Some(sample.first_check());
            while let Some(check) = next {
                let found = self.find_check(check, &anchors[number + 1..])?;
                missing = if found.is_some() { 0 } else { missing + 1 };
                require(missing <= MAX_MISSING, "its samples are missing")?;
                next = found.flatten();
            }
        }
        require(missing <= 1, "its last samples are missing")
    }

    /// Fixes the cluster in which `check` passes, and returns the next check of its sample.
    fn find_check(&mut self, check: Check, later: &[&Sample]) -> Walk<Option<Option<Check>>> {
        let index = check.position / self.pool.cluster_len();
        let straight = self.straight_on(check.position);
        for (cluster, is_near) in self.places_for(check.position) {
            let bytes = self.read((index, cluster), check.position, Check::LEN)?;
            let Some(passed) = check.apply(&bytes) else {
                continue;
            };
            if Some(cluster) == straight || self.is_borne_out(check, later, cluster, is_near)? {
                self.fixed.insert(index, cluster);
                return Ok(Some(passed.next));
            }
        }
        Ok(None)
    }

    /// Whether enough checks in a row pass, from `first` on, if that lies in `cluster`.
    fn is_borne_out(
        &mut self,
        first: Check,
        later: &[&Sample],
        cluster: u64,
        is_near: bool,
    ) -> Walk<bool> {
        let place = (first.position / self.pool.cluster_len(), cluster);
        let needed = if is_near { SUFFICIENT } else { CONVINCING };
        let mut later = later.iter().map(|sample| sample.first_check());
        let mut next = Some(first);
        let mut weight = 0;
        while let Some(check) = next.filter(|it| it.position >= first.position) {
            let Some(passed) = check.apply(&self.read(place, check.position, Check::LEN)?) else {
                return Ok(false);
            };
            weight += passed.weight;
            if weight >= needed {
                return Ok(true);
            }
            next = passed.next.or_else(|| later.next());
        }
        Ok(weight >= SUFFICIENT)
    }
}

/// Whether the samples of `index` fill the `mdat` at `data`.
fn describes(index: &Index, data: Span) -> bool {
    let samples = index.data;
    let is_inside = data.start <= samples.start && samples.end() <= data.end();
    is_inside && data.len - samples.len <= MAX_UNINDEXED_LEN.min(data.len / 8 + 4096)
}
