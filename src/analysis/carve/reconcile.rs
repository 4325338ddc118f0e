//! Compares carved files with deleted ones, so that a file is reported once, and under its name.
//!
//! A deleted file that has kept its pointers is matched by place: see [`with_deleted_inodes`]. One
//! that has kept only its name and size is matched by size: see [`with_deleted_names`].

use super::by_content::{Candidate, Grade};
use super::free_space::FreeSpace;
use super::{CarvedFile, Length, truncated};
use crate::analysis::{Deleted, Origin, Recoverable};
use crate::base::Span;
use crate::model::{Content, ContentReader, Geometry, PERHAPS_OVERWRITTEN, SIZE_GUESSED, Stored};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

/// Bounds the search where the stale pointers of very many deleted files pile up.
const MAX_EXTENTS_SEARCHED: usize = 64;

/// A byte of a deleted file.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Claim {
    /// The file's index in [`Deleted::items`].
    item: usize,
    /// The byte's position in the file.
    position: u64,
}

/// Tells which deleted files have bytes at a place in the volume.
struct ClaimIndex {
    /// Where each extent lies in the volume, and its first byte. Sorted by place; they may overlap.
    extents: Vec<(Span, Claim)>,
    /// For each extent, the highest end among it and those before it. Unlike the ends themselves,
    /// these ascend, and so allow a binary search.
    highest_ends: Vec<u64>,
}

impl ClaimIndex {
    fn of(deleted: &Deleted) -> Self {
        let mut extents = Vec::new();
        for (item, file) in deleted.items().iter().enumerate() {
            for extent in file.content.extents.iter() {
                if let Some(source) = extent.source() {
                    let position = extent.span.start;
                    extents.push((source, Claim { item, position }));
                }
            }
        }
        extents.sort();
        let mut highest_ends = Vec::with_capacity(extents.len());
        let mut highest = 0;
        for (source, _) in &extents {
            highest = source.end().max(highest);
            highest_ends.push(highest);
        }
        Self {
            extents,
            highest_ends,
        }
    }

    /// The first byte in `span` of each extent that has any there.
    fn claims_on(&self, span: Span) -> impl Iterator<Item = Claim> {
        let first = self.highest_ends.partition_point(|&end| end <= span.start);
        self.extents[first..]
            .iter()
            .take(MAX_EXTENTS_SEARCHED)
            .take_while(move |(source, _)| source.start < span.end())
            .filter_map(move |&(source, claim)| {
                let skipped = source.intersection(span)?.start - source.start;
                let position = claim.position.saturating_add(skipped);
                Some(Claim { position, ..claim })
            })
    }
}

/// Returns the candidates that no deleted inode accounts for.
///
/// A candidate that starts in a deleted file is dropped, unless it is proven and lies otherwise
/// than the inode says. Then the inode is wrong. If both start alike and have the same size, they
/// are one file with damaged pointers, and the deleted file gets the carved bytes. Any other
/// deleted file under a proven candidate has been overwritten by it, and is doubted. One that is
/// the proven candidate, to the byte, has not been overwritten.
pub fn with_deleted_inodes(
    candidates: Vec<Candidate>,
    deleted: &mut Deleted,
    space: &FreeSpace,
) -> Vec<CarvedFile> {
    let index = ClaimIndex::of(deleted);
    let mut kept = Vec::new();
    let mut overwritten = BTreeSet::new();
    let mut proven = BTreeSet::new();
    for Candidate { grade, file } in candidates {
        let claims: Vec<Claim> = index.claims_on(Span::new(file.start, 1)).collect();
        if grade != Grade::Proven {
            if claims.is_empty() {
                kept.push(file);
            }
            continue;
        }
        let items = deleted.items();
        let len = file.content.len();
        let sources = file.content.sources_of(Span::new(0, len));
        let is_part_of = |claim: &Claim| {
            let content = &items[claim.item].content;
            let claimed = content.extents_in(Span::new(claim.position, len));
            let lies_alike = claimed
                .map(|extent| extent.source())
                .eq(sources.iter().copied().map(Some));
            lies_alike && !(claim.position == 0 && is_overwritten_up_to(space, content, len))
        };
        if let Some(&claim) = claims.iter().find(|claim| is_part_of(claim)) {
            let item = &items[claim.item];
            let is_whole_of_it = claim.position == 0 && item.content.len() == len;
            if is_whole_of_it && item.content.doubt.as_deref() == Some(PERHAPS_OVERWRITTEN) {
                proven.insert(claim.item);
            }
            continue;
        }
        let is_cut_short = |claim: &&Claim| {
            let content = &items[claim.item].content;
            let guessed = Span::new(0, content.len());
            claim.position == 0
                && content.doubt.as_deref() == Some(SIZE_GUESSED)
                && (guessed.len..=guessed.len.next_multiple_of(space.geometry.payload))
                    .contains(&len)
                && content.sources_of(guessed) == file.content.sources_of(guessed)
        };
        if let Some(claim) = claims.iter().find(is_cut_short) {
            let mut whole = items[claim.item].clone();
            whole.node.size = len;
            let why = "deleting wiped its size, which is taken from its own structure";
            deleted.replace(claim.item, merged(&whole, file, why, space.geometry));
            continue;
        }
        let same_file = claims
            .iter()
            .find(|claim| claim.position == 0 && items[claim.item].node.size == len)
            .map(|claim| claim.item);
        for claim in sources.iter().flat_map(|&source| index.claims_on(source)) {
            if Some(claim.item) != same_file {
                overwritten.insert(claim.item);
            }
        }
        match same_file {
            Some(item) => {
                let why = "its pointers are damaged, \
                           and this is the file of its size that starts in its first block";
                deleted.replace(item, merged(&items[item], file, why, space.geometry));
            }
            None => kept.push(file),
        }
    }
    for item in proven {
        let mut cleared = deleted.items()[item].clone();
        cleared.content.doubt = None;
        cleared.source += ", and borne out by its own structure";
        deleted.replace(item, cleared);
    }
    for item in overwritten {
        let mut doubted = deleted.items()[item].clone();
        doubted
            .content
            .cast_doubt("a carved file, which is whole, lies on some of its blocks");
        deleted.replace(item, doubted);
    }
    kept
}

/// Whether a shorter file of `end` bytes seems to have been written over the start of `content`.
///
/// That leaves zeros from `end` to the end of the block, with the old file going on in later
/// blocks. Data that was appended to a file would follow at once.
fn is_overwritten_up_to(space: &FreeSpace, content: &Content, end: u64) -> bool {
    let block_end = end.next_multiple_of(space.geometry.payload);
    if end == block_end || block_end >= content.len() {
        return false;
    }
    let slack = ContentReader::new(space.image, content).read(end, (block_end - end) as usize);
    slack.iter().all(|&byte| byte == 0)
}

/// A deleted file that has kept its name and size, and lost all its blocks.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct BareName {
    size: u64,
    /// Its index in [`Deleted::items`].
    item: usize,
}

/// Gives carved bytes to the deleted files that have kept only a name and a size, and returns the
/// carved files that stay without a name.
///
/// A pair is made only where each is the only one that fits the other. Even so it is a guess, and
/// the file is doubted.
pub fn with_deleted_names(
    files: Vec<CarvedFile>,
    deleted: &mut Deleted,
    geometry: &Geometry,
) -> Vec<CarvedFile> {
    let item_of_file = pair_by_size(&files, bare_names(deleted), geometry);
    let why = "its name and its bytes were matched by size alone, \
               each being the only one that fits the other";
    let mut unnamed = Vec::new();
    for (index, file) in files.into_iter().enumerate() {
        match item_of_file.get(&index) {
            Some(&item) => {
                let named = merged(&deleted.items()[item], file, why, geometry);
                deleted.replace(item, named);
            }
            None => unnamed.push(file),
        }
    }
    unnamed
}

/// In ascending order of size.
fn bare_names(deleted: &Deleted) -> Vec<BareName> {
    let mut names = Vec::new();
    for (item, file) in deleted.items().iter().enumerate() {
        let size = file.node.size;
        let had_data = file.origin == Origin::Deleted && file.node.kind.has_data() && size > 0;
        let mut extents = file.content.extents.iter();
        if had_data && extents.all(|extent| matches!(extent.stored, Stored::Lost(_))) {
            names.push(BareName { size, item });
        }
    }
    names.sort_unstable();
    names
}

/// For each index in `files` that has a match, the deleted item that it matches.
fn pair_by_size(
    files: &[CarvedFile],
    mut names: Vec<BareName>,
    geometry: &Geometry,
) -> BTreeMap<usize, usize> {
    let mut pairs = BTreeMap::new();
    // A length that is right to the byte says far more than a count of blocks, so those go first.
    for length in [Length::Exact, Length::InLastBlock] {
        let mut by_size: Vec<(RangeInclusive<u64>, usize)> = Vec::new();
        for (index, file) in files.iter().enumerate() {
            if file.length == length {
                by_size.push((possible_sizes(file, geometry), index));
            }
        }
        by_size.sort_by_key(|(sizes, _)| *sizes.start());
        for (place, (sizes, index)) in by_size.iter().enumerate() {
            let first = names.partition_point(|name| name.size < *sizes.start());
            let end = names.partition_point(|name| name.size <= *sizes.end());
            let [name] = names[first..end] else {
                continue;
            };
            // The files are sorted, so if any other fits the name, a neighbour does.
            let neighbours = [by_size[..place].last(), by_size.get(place + 1)];
            let has_rival = neighbours
                .into_iter()
                .flatten()
                .any(|(sizes, _)| sizes.contains(&name.size));
            if !has_rival {
                pairs.insert(*index, name.item);
            }
        }
        // A name that some file fits to the byte is not offered to the vaguer ones.
        names.retain(|name| {
            by_size
                .binary_search_by_key(&name.size, |(sizes, _)| *sizes.start())
                .is_err()
        });
    }
    pairs
}

fn possible_sizes(file: &CarvedFile, geometry: &Geometry) -> RangeInclusive<u64> {
    let len = file.content.len();
    if file.length == Length::Exact {
        len..=len
    } else {
        len..=len.next_multiple_of(geometry.payload)
    }
}

/// `item` with the bytes of `file`, doubted for the reason `why`. Where the item is longer, the
/// rest comes from the file's last block.
fn merged(
    item: &Recoverable,
    file: CarvedFile,
    why: &'static str,
    geometry: &Geometry,
) -> Recoverable {
    let mut content = file.content;
    if let Some(last) = content.extents.last_mut() {
        last.span = Span::between(last.span.start, item.node.size);
    }
    // The doubt of a chain or a block of pointers is about its size, which the item now gives.
    let doubt = match content.doubt.take() {
        Some(more) if file.origin == Origin::Content => format!("{why}; {more}").into(),
        _ => why.into(),
    };
    Recoverable {
        content: Content {
            doubt: Some(doubt),
            ..truncated(&content, item.node.size, geometry)
        },
        reused: Vec::new(),
        source: format!("{}, and {}", item.source, file.source),
        ..item.clone()
    }
}
