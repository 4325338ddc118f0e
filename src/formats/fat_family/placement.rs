//! Works out which clusters a deleted file had, and how sure that is.
//!
//! A deleted FAT file keeps its first cluster and its size, and loses its chain. Drivers hand out
//! free clusters in ascending order, so the file lay in the clusters from its first on, apart from
//! those that other files had at the time. Nothing records which those were. So up to three layouts
//! are tried: in one piece; around the files in use; and around the other deleted files as well.
//!
//! The evidence for a layout is the file's end. Drivers fill the rest of the last sector with zeros,
//! so in the right layout the data stops at the very byte that the size gives. Only a file in one
//! piece that passes this test is free of doubt. An exFAT file states its layout, or may keep its
//! chain, and needs the test only to show that it has not been overwritten.

use super::deleted::Candidate;
use super::mapping::zero_from;
use super::table::Chain;
use super::{ChainEnd, FileFields, FileTree, Heap};
use crate::base::{Error, ErrorKind, Result, Runs};
use crate::model::{Content, ContentReader, Role, Stored};
use std::cell::Cell;
use std::ops::Range;

const SECTOR_SIZE: u64 = 512;
/// Fewer zeros than this after a file's end could be chance.
const TELLING_ZEROS: usize = 3;
/// So many zeros at the end of a sector, after data, are taken for the padding of another file.
const PADDING_ZEROS: usize = 16;
/// How many bytes are searched for such padding, in all the files together.
const BYTES_SEARCHED: u64 = 4 << 30;
const READ_LEN: u64 = 256 << 10;
/// How many fragments all the layouts that are tried may have together.
const FRAGMENTS_IN_ALL: u64 = 1 << 22;
/// How many values of a lost high word are tried: those nearest to the file's directory.
const HIGH_WORDS_TRIED: usize = 64;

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
    fragments_left: Cell<u64>,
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
        // A claim ends where the next begins, since a file in pieces seems to lie on top of its neighbours.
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
            fragments_left: Cell::new(FRAGMENTS_IN_ALL),
        }
    }

    /// Where a deleted file's bytes most likely are. The caller takes out those that files in use have.
    pub fn content_of(&self, candidate: &Candidate) -> Result<Content> {
        let file = &candidate.fields;
        if file.size.unwrap_or(0) == 0 {
            return Ok(Content::default());
        }
        let mut firsts: Vec<u64> = possible_first_clusters(self.tree, file).collect();
        if firsts.len() <= 1 {
            return self.content_from(&FileFields {
                first_cluster: firsts.pop().unwrap_or(0),
                ..*file
            });
        }

        firsts.sort_by_key(|first| first.abs_diff(candidate.near));
        let mut borne_out = Vec::new();
        for &first_cluster in firsts
            .iter()
            .take(HIGH_WORDS_TRIED)
            .filter(|&&first| self.usable.contains(first))
        {
            let content = self.content_from(&FileFields {
                first_cluster,
                ..*file
            })?;
            if self.end_is_padded(&content) == Some(true) {
                borne_out.push((first_cluster, content));
            }
        }
        // Most drivers keep the high word, so the stated cluster wins a tie.
        borne_out.sort_by_key(|&(first, _)| first != file.first_cluster);
        let is_the_only_one = borne_out.len() == 1;
        let (first, mut content) = match borne_out.into_iter().next() {
            Some(nearest) => nearest,
            None if self.has_high_words => (file.first_cluster, self.content_from(file)?),
            None => {
                let written = firsts
                    .iter()
                    .copied()
                    .find(|&first| self.usable.contains(first) && self.holds_data(first));
                let first_cluster = written.unwrap_or(file.first_cluster);
                (
                    first_cluster,
                    self.content_from(&FileFields {
                        first_cluster,
                        ..*file
                    })?,
                )
            }
        };
        if first != file.first_cluster || !is_the_only_one {
            content.doubt = Some(
                "deleting may have cleared the high word of its first cluster, so that is a guess"
                    .into(),
            );
        }
        Ok(content)
    }

    fn content_from(&self, file: &FileFields) -> Result<Content> {
        let heap = &self.tree.heap;
        let needed = heap.clusters_for(file.size.unwrap_or(0));
        let stated = heap.clusters_of(file).chain;
        self.charge(stated.runs.len())?;
        let is_stated = stated.end == ChainEnd::Marked && stated.cluster_count() == needed;
        // A chain that starts in a cluster in use is that cluster's new owner's.
        if is_stated && (file.is_contiguous || self.free.contains(file.first_cluster)) {
            let mut content = content_on(heap, file, &stated.runs);
            self.doubt_if_overwritten(&mut content, true);
            return Ok(content);
        }

        let in_one_piece = heap.contiguous(file.first_cluster, needed).runs;
        let mut content = content_on(heap, file, &in_one_piece);
        if !self.usable.contains(file.first_cluster) {
            content.cast_doubt("its chain is gone, and its first cluster has been used again");
            return Ok(content);
        }
        let is_all_free = in_one_piece
            .iter()
            .all(|run| self.usable.count_within(run.clone()) == needed);
        if is_all_free && self.end_is_padded(&content) == Some(true) {
            self.doubt_if_overwritten(&mut content, false);
            return Ok(content);
        }
        self.guess_around_others(file, needed)
    }

    fn guess_around_others(&self, file: &FileFields, needed: u64) -> Result<Content> {
        let heap = &self.tree.heap;
        let first = file.first_cluster;
        let mut around_live = Chain {
            runs: Vec::new(),
            end: ChainEnd::Marked,
        };
        take_clusters(&self.usable, first, needed, &mut around_live);
        self.charge(around_live.runs.len())?;
        let mut content = content_on(heap, file, &around_live.runs);

        let next_start = self
            .starts
            .get(self.starts.partition_point(|&start| start <= first));
        let meets_another = next_start
            .zip(around_live.last_cluster())
            .filter(|&(&start, last)| start <= last);
        if let Some((&start, _)) = meets_another
            && self.end_is_padded(&content) != Some(true)
        {
            let mut around_all = Chain {
                runs: Vec::new(),
                end: ChainEnd::Marked,
            };
            for run in self.usable.within(first..start) {
                around_all.push(run);
            }
            take_clusters(
                &self.unclaimed,
                start,
                needed - around_all.cluster_count(),
                &mut around_all,
            );
            self.charge(around_all.runs.len())?;
            let mut other = content_on(heap, file, &around_all.runs);
            if self.end_is_padded(&other) == Some(true) {
                other.cast_doubt(
                    "its chain is gone, and it was taken to lie around other deleted files",
                );
                return Ok(other);
            }
        }
        content.cast_doubt(match around_live.runs.len() {
            1 => "its chain is gone, and nothing at its end confirms that it lay in one piece",
            _ => "its chain is gone, and it was taken to lie around the files in use",
        });
        Ok(content)
    }

    /// Looks for the traces of a later file, which may itself be gone with no entry left.
    fn doubt_if_overwritten(&self, content: &mut Content, is_layout_stated: bool) {
        if is_layout_stated && self.end_is_padded(content) == Some(false) {
            content.cast_doubt("its data does not stop where its size says, so its clusters may have been used again");
            return;
        }
        let before_last_sector = content.stored_len().saturating_sub(1) / SECTOR_SIZE * SECTOR_SIZE;
        let Some(left) = self.bytes_left.get().checked_sub(before_last_sector) else {
            content.cast_doubt("the deleted files are too large to search each for signs of reuse");
            return;
        };
        self.bytes_left.set(left);
        if self.has_padding(content, before_last_sector) {
            content.cast_doubt(
                "one of its sectors ends in zeros, as if a shorter file had been written there since",
            );
        }
    }

    /// Whether a sector in the first `len` bytes ends as a file's last does. Each sector counts, since
    /// Linux pads only a file's last sector and leaves the rest of the cluster as it was.
    fn has_padding(&self, content: &Content, len: u64) -> bool {
        let mut reader = ContentReader::new(&self.tree.heap.image, content);
        (0..len).step_by(READ_LEN as usize).any(|position| {
            let bytes = reader.read(position, READ_LEN.min(len - position) as usize);
            let mut sectors = bytes.chunks_exact(SECTOR_SIZE as usize);
            sectors.any(|sector| sector.ends_with(&[0; PADDING_ZEROS]))
        })
    }

    /// Whether the data stops at the file's end, with zeros for the rest of that sector.
    /// `None` if too little of the sector is left to tell.
    fn end_is_padded(&self, content: &Content) -> Option<bool> {
        let end = content.extents.last()?.source()?.end();
        let padding = (content.len().next_multiple_of(SECTOR_SIZE) - content.len()) as usize;
        let before = content
            .extents
            .last()?
            .span
            .len
            .min(SECTOR_SIZE - padding as u64) as usize;
        if padding < TELLING_ZEROS {
            return None;
        }
        let bytes = self
            .tree
            .heap
            .image
            .read(end - before as u64, before + padding)?;
        let (data, rest) = bytes.split_at(before);
        // Some kinds of file end in a few zeros of their own, such as the length of a zip's comment.
        let has_data_near_end = data.iter().rev().take(4).any(|&byte| byte != 0);
        Some(has_data_near_end && rest.iter().all(|&byte| byte == 0))
    }

    fn holds_data(&self, cluster: u64) -> bool {
        let heap = &self.tree.heap;
        let head = heap
            .image
            .read_or_zeros(heap.geometry.offset_of(cluster), SECTOR_SIZE as usize);
        head.iter().any(|&byte| byte != 0)
    }

    fn charge(&self, fragments: usize) -> Result<()> {
        let left = self.fragments_left.get().checked_sub(fragments as u64).ok_or_else(|| {
            let message = "the deleted entries claim the same clusters so many times over that they cannot all be placed";
            Error::new(ErrorKind::Limit, message).advise("`inodium carve --format raw` still finds files by their content.")
        })?;
        self.fragments_left.set(left);
        Ok(())
    }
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
