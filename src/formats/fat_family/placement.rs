//! Works out which clusters a deleted file had, and how sure that is.
//!
//! A deleted FAT file keeps its first cluster and its size, and loses its chain. Drivers hand out
//! free clusters in ascending order, so the file lay in the clusters from its first on, apart from
//! those that other files had at the time. Nothing records which those were. So up to three layouts
//! are tried: in one piece; around the files in use; and around the other deleted files as well.
//!
//! The evidence for a layout is the file's end. Drivers fill the rest of the last sector with
//! zeros, so in the right layout the data stops at the very byte that the size gives. Only a file
//! in one piece that passes this test is free of doubt. An exFAT file states its layout, or may
//! keep its chain. Its layout needs no evidence, so it is in doubt only if the test speaks against
//! it.

use super::deleted::Candidate;
use super::mapping::zero_from;
use super::table::Chain;
use super::{ChainEnd, FileFields, FileTree, Heap};
use crate::base::{Error, ErrorKind, Result, Runs};
use crate::model::{CHAIN_IS_GONE, Content, ContentReader, Role, Stored};
use std::cell::Cell;
use std::ops::Range;

const SECTOR_SIZE: u64 = 512;
/// Fewer zeros than this after a file's end could be chance.
const TELLING_ZEROS: u64 = 3;
/// So many zeros at the end of a sector, after data, are taken for the padding of another file.
const PADDING_ZEROS: usize = 16;
/// How many bytes are searched for such padding, in all the files together.
const BYTES_SEARCHED: u64 = 4 << 30;
const READ_LEN: u64 = 256 << 10;
/// How many runs all the layouts that are tried may have together.
const RUNS_IN_ALL: u64 = 1 << 22;
/// How many values of a lost high word are tried: those nearest to the file's directory.
const HIGH_WORDS_TRIED: usize = 64;

/// What the last sector of a layout says about it.
#[derive(Clone, Copy, PartialEq)]
enum End {
    /// The data stops at the file's end, with zeros for the rest of that sector.
    Padded,
    NotPadded,
    /// Too little of the sector is left after the end, or it cannot be read.
    CannotTell,
}

pub struct Placer<'a> {
    tree: &'a FileTree,
    /// The clusters that nothing in use holds.
    free: &'a Runs,
    /// Those of them that no deleted directory has.
    usable: Runs,
    /// Those of them that no deleted file would have either, if each lay in one piece.
    unclaimed: Runs,
    /// The first cluster of each deleted file, in ascending order.
    starts: Vec<u64>,
    /// Whether a deleted file still has a high word, which shows a driver that does not clear it.
    has_high_words: bool,
    bytes_left: Cell<u64>,
    runs_left: Cell<u64>,
}

/// The clusters that a file's first may have been: the stated one, or that with any high word.
pub fn possible_first_clusters(
    tree: &FileTree,
    file: &FileFields,
) -> impl Iterator<Item = u64> + use<> {
    let may_have_lost_it =
        tree.dialect.may_lose_high_word() && file.first_cluster <= u16::MAX.into();
    let end = if may_have_lost_it {
        tree.heap.geometry.blocks.end
    } else {
        file.first_cluster + 1
    };
    (file.first_cluster..end)
        .step_by(1 << 16)
        .filter(|&cluster| cluster >= super::FIRST_CLUSTER)
}

impl<'a> Placer<'a> {
    pub fn new(
        tree: &'a FileTree,
        free: &'a Runs,
        directories: &Runs,
        candidates: &[Candidate],
    ) -> Self {
        let files = || {
            candidates
                .iter()
                .map(|candidate| &candidate.fields)
                .filter(|file| !file.is_directory)
        };
        let claim = |file: &FileFields| {
            let count = tree.heap.clusters_for(file.size.unwrap_or(0));
            file.first_cluster..file.first_cluster.saturating_add(count)
        };
        let mut starts: Vec<u64> = files()
            .filter(|file| !claim(file).is_empty())
            .map(|file| file.first_cluster)
            .collect();
        starts.sort_unstable();
        // A claim ends where the next begins, since a file in pieces seems to lie on top of its
        // neighbours.
        let claimed: Runs = files()
            .map(claim)
            .map(|run| {
                let next = starts.get(starts.partition_point(|&start| start <= run.start));
                run.start..run.end.min(next.copied().unwrap_or(u64::MAX))
            })
            .collect();
        let usable = free.without(directories);
        Self {
            tree,
            free,
            unclaimed: usable.without(&claimed),
            usable,
            has_high_words: starts.last().is_some_and(|&last| last > u16::MAX.into()),
            starts,
            bytes_left: Cell::new(BYTES_SEARCHED),
            runs_left: Cell::new(RUNS_IN_ALL),
        }
    }

    /// Where a deleted file's bytes most likely are. The caller takes out those that files in use
    /// have.
    pub fn content_of(&self, candidate: &Candidate) -> Result<Content> {
        let file = &candidate.fields;
        if file.size.unwrap_or(0) == 0 {
            return Ok(Content::default());
        }
        let firsts: Vec<u64> = possible_first_clusters(self.tree, file).collect();
        match firsts[..] {
            [] => self.content_from(file, 0),
            [only] => self.content_from(file, only),
            _ => self.guess_high_word(candidate, firsts),
        }
    }

    /// Chooses among the clusters that a file whose high word may be lost can have started in.
    fn guess_high_word(&self, candidate: &Candidate, mut firsts: Vec<u64>) -> Result<Content> {
        let file = &candidate.fields;
        firsts.sort_by_key(|first| first.abs_diff(candidate.near));
        let nearest = firsts.iter().copied().take(HIGH_WORDS_TRIED);
        let mut borne_out = Vec::new();
        for first in nearest.filter(|&first| self.usable.contains(first)) {
            let content = self.content_from(file, first)?;
            if self.end_of(&content) == End::Padded {
                borne_out.push((first, content));
            }
        }
        // Most drivers keep the high word, so the stated cluster wins a tie.
        borne_out.sort_by_key(|&(first, _)| first != file.first_cluster);
        let is_certain = matches!(borne_out[..], [(only, _)] if only == file.first_cluster);
        let mut content = match borne_out.into_iter().next() {
            Some((_, content)) => content,
            None if self.has_high_words => self.content_from(file, file.first_cluster)?,
            None => {
                let is_written = |&first: &u64| self.usable.contains(first) && self.has_data(first);
                let written = firsts.into_iter().find(is_written);
                self.content_from(file, written.unwrap_or(file.first_cluster))?
            }
        };
        if !is_certain {
            // This replaces any doubt about the later clusters, which all depend on the first.
            let why = "deleting may have cleared the high word of its first cluster, \
                       so that is a guess";
            content.doubt = Some(why.into());
        }
        Ok(content)
    }

    /// The likeliest layout of a file, if it started in `first_cluster`.
    fn content_from(&self, file: &FileFields, first_cluster: u64) -> Result<Content> {
        let file = &FileFields {
            first_cluster,
            ..*file
        };
        let heap = &self.tree.heap;
        let needed = heap.clusters_for(file.size.unwrap_or(0));
        let stated = heap.clusters_of(file).chain;
        self.count_work(&stated)?;
        let is_stated = stated.end == ChainEnd::Marked && stated.cluster_count() == needed;
        // A chain that starts in a cluster in use is that cluster's new owner's.
        if is_stated && (file.is_contiguous || self.free.contains(first_cluster)) {
            let mut content = content_on(heap, file, &stated.runs);
            if self.end_of(&content) == End::NotPadded {
                content.cast_doubt(
                    "its data does not stop where its size says, \
                     so its clusters may have been used again",
                );
            } else {
                self.doubt_if_overwritten(&mut content);
            }
            return Ok(content);
        }

        let in_one_piece = heap.contiguous(first_cluster, needed).runs;
        let mut content = content_on(heap, file, &in_one_piece);
        if !self.usable.contains(first_cluster) {
            content.cast_doubt(chain_is_gone("its first cluster has been used again"));
            return Ok(content);
        }
        let is_all_free = in_one_piece
            .iter()
            .all(|run| self.usable.count_within(run.clone()) == needed);
        if is_all_free && self.end_of(&content) == End::Padded {
            self.doubt_if_overwritten(&mut content);
            return Ok(content);
        }
        self.guess_around_others(file, needed)
    }

    /// Lays a file out around the files in use. If its end speaks against that, and for a layout
    /// around the other deleted files as well, it takes the latter. Either is in doubt.
    fn guess_around_others(&self, file: &FileFields, needed: u64) -> Result<Content> {
        let heap = &self.tree.heap;
        let first = file.first_cluster;
        let mut around_live = Chain::default();
        take_clusters(&self.usable, first, needed, &mut around_live);
        self.count_work(&around_live)?;
        let mut content = content_on(heap, file, &around_live.runs);

        let later_starts = &self.starts[self.starts.partition_point(|&start| start <= first)..];
        if let Some(&next_start) = later_starts.first()
            && around_live.last_cluster() >= Some(next_start)
            && self.end_of(&content) != End::Padded
        {
            let mut around_all = Chain::default();
            for run in self.usable.within(first..next_start) {
                around_all.push(run);
            }
            let missing = needed - around_all.cluster_count();
            take_clusters(&self.unclaimed, next_start, missing, &mut around_all);
            self.count_work(&around_all)?;
            let mut other = content_on(heap, file, &around_all.runs);
            if self.end_of(&other) == End::Padded {
                other.cast_doubt(chain_is_gone(
                    "it was taken to lie around other deleted files",
                ));
                return Ok(other);
            }
        }
        content.cast_doubt(chain_is_gone(match around_live.runs.len() {
            1 => "nothing at its end confirms that it lay in one piece",
            _ => "it was taken to lie around the files in use",
        }));
        Ok(content)
    }

    /// Looks for the traces of a later file, which may itself be gone with no entry left.
    fn doubt_if_overwritten(&self, content: &mut Content) {
        let before_last_sector = content.stored_len().saturating_sub(1) / SECTOR_SIZE * SECTOR_SIZE;
        let Some(left) = self.bytes_left.get().checked_sub(before_last_sector) else {
            content.cast_doubt("the deleted files are too large to search each for signs of reuse");
            return;
        };
        self.bytes_left.set(left);
        if self.has_padding(content, before_last_sector) {
            content.cast_doubt(
                "one of its sectors ends in zeros, \
                 as if a shorter file had been written there since",
            );
        }
    }

    /// Whether a sector in the first `len` bytes ends as a file's last does. Each sector counts,
    /// since Linux pads only a file's last sector and leaves the rest of the cluster as it was.
    fn has_padding(&self, content: &Content, len: u64) -> bool {
        let mut reader = ContentReader::new(&self.tree.heap.image, content);
        (0..len).step_by(READ_LEN as usize).any(|position| {
            let bytes = reader.read(position, READ_LEN.min(len - position) as usize);
            let mut sectors = bytes.chunks_exact(SECTOR_SIZE as usize);
            sectors.any(|sector| sector.ends_with(&[0; PADDING_ZEROS]))
        })
    }

    fn end_of(&self, content: &Content) -> End {
        let padding = content.len().next_multiple_of(SECTOR_SIZE) - content.len();
        let last_span = content.extents.last().and_then(|extent| extent.source());
        let Some(span) = last_span.filter(|_| padding >= TELLING_ZEROS) else {
            return End::CannotTell;
        };
        let data_len = span.len.min(SECTOR_SIZE - padding);
        let image = &self.tree.heap.image;
        let Some(bytes) = image.read(span.end() - data_len, (data_len + padding) as usize) else {
            return End::CannotTell;
        };
        let (data, rest) = bytes.split_at(data_len as usize);
        // Some kinds of file end in a few zeros of their own, such as the length of a zip's
        // comment.
        let has_data_near_end = data.iter().rev().take(4).any(|&byte| byte != 0);
        if has_data_near_end && rest.iter().all(|&byte| byte == 0) {
            End::Padded
        } else {
            End::NotPadded
        }
    }

    fn has_data(&self, cluster: u64) -> bool {
        let heap = &self.tree.heap;
        let head = heap
            .image
            .read_or_zeros(heap.geometry.offset_of(cluster), SECTOR_SIZE as usize);
        head.iter().any(|&byte| byte != 0)
    }

    /// Stops the search before forged entries, each with many runs, use up the time or the memory.
    fn count_work(&self, layout: &Chain) -> Result<()> {
        let Some(left) = self.runs_left.get().checked_sub(layout.runs.len() as u64) else {
            let message = "the deleted entries claim the same clusters so many times over \
                           that they cannot all be placed";
            let advice = "`inodium carve --format raw` still finds files by their content.";
            return Err(Error::new(ErrorKind::Limit, message).advise(advice));
        };
        self.runs_left.set(left);
        Ok(())
    }
}

fn chain_is_gone(and: &str) -> String {
    format!("{CHAIN_IS_GONE}, and {and}")
}

/// Adds to `chain` up to `count` clusters of `available`, in ascending order from `first`.
fn take_clusters(available: &Runs, first: u64, mut count: u64, chain: &mut Chain) {
    for run in available.within(first..u64::MAX) {
        if count == 0 {
            return;
        }
        let taken = count.min(run.end - run.start);
        chain.push(run.start..run.start + taken);
        count -= taken;
    }
}

/// A file's content, if its clusters are `runs`. What those cannot hold is lost.
fn content_on(heap: &Heap, file: &FileFields, runs: &[Range<u64>]) -> Content {
    let size = file.size.unwrap_or(0);
    let mut content = Content::default();
    for run in runs {
        let span = heap.geometry.run_span(run.clone());
        content.append(span.len.min(size - content.len()), Stored::Data(span.start));
        content.hold(run.clone(), Role::Data);
    }
    if size <= heap.geometry.capacity() {
        content.append(
            size - content.len(),
            Stored::Lost("no cluster is left that could have held them"),
        );
    } else {
        content.missing_tail = size - content.len();
    }
    zero_from(&mut content, file.valid_size);
    content
}
