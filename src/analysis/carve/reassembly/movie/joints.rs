//! Settles where exactly each piece of a movie ends and the next begins.
//!
//! Between two pieces lies a *gap*: clusters of the file that nothing has fixed. The earlier piece
//! may go on for some of them, and the later one may reach back for the rest. Each can grow only
//! until it meets a cluster that is taken, or that plainly holds something else.
//!
//! A driver leaves no cluster unused between two pieces. So where a piece meets something whose own
//! edge is certain, that is its end. That fixes the start of the file's next piece, which may in
//! turn be the edge that another file's piece meets.

use super::super::pool::{Budget, Layout, Pool};
use super::super::stuffing::Stuffing;
use super::tracing::Trace;
use crate::analysis::carve::file_types::iso::samples::{Form, Index, ends_aac_frame};
use crate::base::{RunTree, Span};
use std::collections::HashSet;
use std::ops::Range;

/// H.264 and H.265 never have three zeros in a row, apart from in the lengths of their units.
const TELLING_ZEROS: [u8; 8] = [0; 8];
/// How many frames of sound are looked at to learn whether they end as they should.
const FRAMES_SAMPLED: usize = 16;

/// Consecutive clusters of a file, in consecutive clusters of the pool.
struct Piece {
    /// The index in the file of its first.
    index: u64,
    clusters: Range<u64>,
}

impl Piece {
    fn end_index(&self) -> u64 {
        self.index + (self.clusters.end - self.clusters.start)
    }
}

struct Movie<'a> {
    pieces: Vec<Piece>,
    count: u64,
    index: Index,
    /// Whether its frames of sound end as those of AAC do.
    has_aac: bool,
    /// Whether it has JPEG frames, or no samples of a known form, which might then be such.
    has_jpeg: bool,
    budget: &'a mut Budget,
}

/// What stops a piece from growing, from the worst evidence for a break to the best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Edge {
    /// Nothing within the gap, or a piece that may itself grow this way.
    Open,
    /// A cluster that cannot be this part of the file. Those before it may be foreign too.
    Misfit,
    Certain,
}

/// How many clusters a piece can grow by, and why no more.
#[derive(Clone, Copy)]
struct Room {
    count: u64,
    edge: Edge,
}

struct Board<'a> {
    pool: &'a Pool<'a>,
    /// The clusters of all pieces.
    taken: RunTree,
    /// The first and the last clusters of pieces that may still grow from there.
    open_starts: HashSet<u64>,
    open_ends: HashSet<u64>,
}

/// The layout of each traced movie. Each pays from its own budget. Unless it `may_guess`, it leaves
/// out a movie with a piece in which no cluster is fixed.
pub fn settle(
    pool: &Pool,
    traces: Vec<Option<Trace>>,
    budgets: &mut [Budget],
    may_guess: bool,
) -> Vec<Option<Layout>> {
    let mut board = Board {
        pool,
        taken: RunTree::default(),
        open_starts: HashSet::new(),
        open_ends: HashSet::new(),
    };
    let traced = traces.into_iter().zip(budgets);
    let mut movies: Vec<Option<Movie>> = traced
        .map(|(trace, budget)| Some(board.add(trace?, budget)))
        .collect();
    // Each is a movie, and the piece before one of its gaps.
    let mut gaps = Vec::new();
    for (number, movie) in movies.iter().enumerate() {
        let pieces = movie.iter().flat_map(|it| 0..it.pieces.len() - 1);
        gaps.extend(pieces.map(|piece| (number, piece)));
    }
    // Weaker evidence is used for one gap at a time, and only when no better is left.
    let mut least = Edge::Certain;
    while !gaps.is_empty() {
        let before = gaps.len();
        gaps.retain(|&(number, piece)| {
            let movie = movies[number].as_mut();
            let is_closed = movie.is_none_or(|movie| board.close_gap(movie, piece, least));
            if is_closed {
                least = Edge::Certain;
            }
            !is_closed
        });
        if gaps.len() == before {
            least = if least == Edge::Certain {
                Edge::Misfit
            } else {
                Edge::Open
            };
        }
    }
    let layouts = movies
        .iter_mut()
        .map(|movie| board.layout_of(movie.as_mut()?, may_guess));
    layouts.collect()
}

impl Board<'_> {
    fn add<'a>(&mut self, trace: Trace, budget: &'a mut Budget) -> Movie<'a> {
        let mut pieces: Vec<Piece> = Vec::new();
        for (&index, &cluster) in &trace.fixed {
            match pieces.last_mut() {
                Some(last)
                    if cluster.checked_sub(last.clusters.start) == Some(index - last.index) =>
                {
                    last.clusters.end = cluster + 1;
                }
                _ => pieces.push(Piece {
                    index,
                    clusters: cluster..cluster + 1,
                }),
            }
        }
        for piece in &pieces {
            self.taken.insert(piece.clusters.clone());
            if piece.index > 0 {
                self.open_starts.insert(piece.clusters.start);
            }
            if piece.end_index() < trace.count {
                self.open_ends.insert(piece.clusters.end - 1);
            }
        }
        let has_jpeg = trace
            .index
            .anchors()
            .next()
            .is_none_or(|it| it.form == Form::Jpeg);
        let mut movie = Movie {
            has_jpeg,
            pieces,
            count: trace.count,
            index: trace.index,
            has_aac: false,
            budget,
        };
        movie.has_aac = movie.sound_ends_as_aac(self.pool);
        movie
    }

    /// Shares out the gap after `piece`, if there is evidence of at least this kind for how.
    fn close_gap(&mut self, movie: &mut Movie, piece: usize, least: Edge) -> bool {
        let earlier = &movie.pieces[piece];
        let later = &movie.pieces[piece + 1];
        let gap = earlier.end_index()..later.index;
        let len = gap.end - gap.start;
        let end = earlier.clusters.end;
        let start = later.clusters.start;
        let forwards = (0..=len).map(|step| (gap.start + step, end.checked_add(step)));
        let ahead = self.room(movie, forwards, len, false);
        let backwards =
            (1..=len + 1).map(|step| (gap.end.wrapping_sub(step), start.checked_sub(step)));
        let behind = self.room(movie, backwards, len, true);

        let [grown, reached_back] = if ahead.count + behind.count <= len {
            [ahead.count, behind.count]
        } else if ahead.edge.max(behind.edge) < least {
            return false;
        } else if ahead.edge >= behind.edge {
            [ahead.count, len - ahead.count]
        } else {
            [len - behind.count, behind.count]
        };
        self.open_ends.remove(&(end - 1));
        self.open_starts.remove(&start);
        self.taken.insert(end..end + grown);
        self.taken.insert(start - reached_back..start);
        movie.pieces[piece].clusters.end += grown;
        movie.pieces[piece + 1].clusters.start -= reached_back;
        movie.pieces[piece + 1].index -= reached_back;
        true
    }

    /// How far a piece can grow along `steps`, each an index in the file and a cluster, and by
    /// `most` at most.
    fn room(
        &self,
        movie: &mut Movie,
        steps: impl Iterator<Item = (u64, Option<u64>)>,
        most: u64,
        is_backwards: bool,
    ) -> Room {
        let open = if is_backwards {
            &self.open_ends
        } else {
            &self.open_starts
        };
        for (count, (index, cluster)) in (0..).zip(steps) {
            let edge = match cluster {
                Some(cluster) if open.contains(&cluster) => Edge::Open,
                Some(cluster) if self.is_available(cluster) => {
                    if count == most || movie.could_hold(self.pool, index, cluster) {
                        continue;
                    }
                    // What precedes a likely start is the end of another file.
                    if is_backwards && self.pool.is_likely_start(cluster + 1) {
                        Edge::Certain
                    } else {
                        Edge::Misfit
                    }
                }
                _ => Edge::Certain,
            };
            return Room { count, edge };
        }
        Room {
            count: most,
            edge: Edge::Open,
        }
    }

    fn is_available(&self, cluster: u64) -> bool {
        self.pool.free.contains(cluster) && !self.taken.contains(cluster)
    }

    /// The pieces in order. What is still missing after one is taken from the clusters that follow
    /// it, as a driver would have.
    fn layout_of(&mut self, movie: &mut Movie, may_guess: bool) -> Option<Layout> {
        let mut layout = Layout::of(movie.pieces[0].clusters.start);
        for number in 0..movie.pieces.len() {
            let piece = &movie.pieces[number];
            let mut index = piece.end_index();
            layout.push(piece.clusters.start + u64::from(number == 0)..piece.clusters.end);
            let next = movie.pieces.get(number + 1);
            let end = next.map_or(movie.count, |next| next.index);
            let mut clusters = self.pool.runs_from(layout.end()).flatten();
            while index < end {
                let cluster = clusters
                    .next()
                    .filter(|&it| may_guess || it == layout.end())?;
                movie.budget.pay(1).ok()?;
                if self.is_available(cluster) && movie.could_hold(self.pool, index, cluster) {
                    self.taken.insert(cluster..cluster + 1);
                    layout.push(cluster..cluster + 1);
                    index += 1;
                } else if !may_guess {
                    return None;
                }
            }
        }
        Some(layout)
    }
}

impl Movie<'_> {
    /// Whether the first frames of sound that end in a fixed cluster all end as AAC frames do.
    fn sound_ends_as_aac(&mut self, pool: &Pool) -> bool {
        let frames = self.index.samples.iter().filter(|it| it.form == Form::Aac);
        let places = frames.filter_map(|frame| {
            let position = frame.span.end() - 2;
            let after = |piece: &Piece| piece.index * pool.cluster_len() <= position;
            let piece = &self.pieces[self.pieces.partition_point(after) - 1];
            let is_inside = frame.span.end() <= piece.end_index() * pool.cluster_len();
            is_inside.then(|| {
                (
                    piece.clusters.start,
                    position - piece.index * pool.cluster_len(),
                )
            })
        });
        places.take(FRAMES_SAMPLED).all(|(cluster, offset)| {
            let last = pool.read(cluster, offset, 2, self.budget);
            last.is_ok_and(|last| ends_aac_frame(&last))
        })
    }

    /// Whether nothing in `cluster` speaks against its being the file's cluster number `index`.
    fn could_hold(&mut self, pool: &Pool, index: u64, cluster: u64) -> bool {
        let span = Span::new(index * pool.cluster_len(), pool.cluster_len());
        let Ok(bytes) = pool.read(cluster, 0, span.len, self.budget) else {
            return false;
        };
        if !self.has_jpeg && Stuffing::of(&bytes).is_surely_jpeg() {
            return false;
        }
        let samples = &self.index.samples;
        let first = samples.partition_point(|sample| sample.span.start <= span.start);
        let later = samples[first.saturating_sub(1)..].iter();
        let mut nearby = later.take_while(|sample| sample.span.start < span.end());
        nearby.all(|sample| {
            let Some(part) = sample.span.intersection(span) else {
                return true;
            };
            let own = &bytes[part.within(span.start)];
            match sample.form {
                Form::Aac if self.has_aac && part.end() == sample.span.end() && part.len >= 2 => {
                    ends_aac_frame(&own[own.len() - 2..])
                }
                Form::NalUnits | Form::StartCode | Form::H263 => {
                    memchr::memmem::find(own, &TELLING_ZEROS).is_none()
                }
                Form::Jpeg if sample.span.start < span.start && sample.span.end() > span.end() => {
                    matches!(Stuffing::of(own), Stuffing::Scan(_))
                }
                _ => true,
            }
        })
    }
}
