//! Compares carved files with deleted ones, so that a file is reported once, and under its name.
//!
//! A deleted file that has kept its pointers is matched by place: see [`with_deleted_inodes`]. One
//! that has kept only its name and size is matched by size: see [`with_deleted_names`].

use super::candidate::{Candidate, Grade};
use super::file_types::{FILE_TYPES, FileType};
use super::findings::Findings;
use super::free_space::FreeSpace;
use super::{CarvedFile, Length, truncated};
use crate::analysis::{Deleted, Origin, Recoverable};
use crate::base::Span;
use crate::model::{CHAIN_IS_GONE, Content, ContentReader, Geometry, SIZE_GUESSED, Stored};
use std::borrow::Cow;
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

/// Returns the carved files that no deleted inode accounts for.
///
/// A deleted file whose own blocks fail the checks of its type is doubted. So is one under a proven
/// file that lies otherwise than the inode says, since that file has overwritten it.
pub fn with_deleted_inodes(
    findings: Findings,
    deleted: &mut Deleted,
    space: &FreeSpace,
) -> Vec<CarvedFile> {
    let mut matcher = Matcher {
        index: ClaimIndex::of(deleted),
        deleted,
        space,
        refuted: findings.refuted.into_iter().collect(),
        overwritten: BTreeSet::new(),
    };
    let mut kept = Vec::new();
    for candidate in findings.candidates {
        let start = Span::new(candidate.file.start, 1);
        let claims: Vec<Claim> = matcher.index.claims_on(start).collect();
        kept.extend(match candidate.grade {
            Grade::Proven => matcher.match_proven(candidate.file, &claims),
            _ => matcher.match_unproven(candidate, &claims),
        });
    }
    let overwritten = matcher.overwritten.into_iter();
    let why = "a carved file, which is whole, lies on some of its blocks";
    let refuted = matcher.refuted.into_iter();
    for (item, why) in overwritten.map(|item| (item, why.into())).chain(refuted) {
        let mut doubted = deleted.items()[item].clone();
        doubted.content.cast_doubt(why);
        deleted.replace(item, doubted);
    }
    kept
}

struct Matcher<'a> {
    index: ClaimIndex,
    deleted: &'a mut Deleted,
    space: &'a FreeSpace<'a>,
    /// See [`Findings::refuted`].
    refuted: BTreeMap<usize, Cow<'static, str>>,
    overwritten: BTreeSet<usize>,
}

impl Matcher<'_> {
    fn item(&self, claim: &Claim) -> &Recoverable {
        &self.deleted.items()[claim.item]
    }

    /// Whether nothing speaks against the deleted file's lying where its inode says.
    fn is_sure(&self, claim: &Claim) -> bool {
        self.item(claim).content.doubt.is_none() && !self.refuted.contains_key(&claim.item)
    }

    /// Whether the deleted file's blocks are only a guess from its first one and its size.
    fn is_guessed(&self, claim: &Claim) -> bool {
        let doubt = self.item(claim).content.doubt.as_deref();
        doubt.is_some_and(|doubt| doubt.starts_with(CHAIN_IS_GONE))
    }

    /// Whether the deleted file has all of `file`, from the claimed byte on.
    fn lies_alike(&self, claim: &Claim, file: &CarvedFile) -> bool {
        let len = file.content.len();
        let content = &self.item(claim).content;
        let claimed = content.extents_in(Span::new(claim.position, len));
        let sources = file.content.sources_of(Span::new(0, len));
        let claimed_sources = claimed.map(|extent| extent.source());
        claimed_sources.eq(sources.into_iter().map(Some))
    }

    /// The deleted file that starts where `file` does, and has its size.
    fn same_file(&self, claims: &[Claim], file: &CarvedFile) -> Option<Claim> {
        let has_size = |claim: &&Claim| self.item(claim).node.size == file.content.len();
        let mut starting_alike = claims.iter().filter(|claim| claim.position == 0);
        starting_alike.find(has_size).copied()
    }

    /// Gives the bytes of `file` to a deleted one, with no doubt but `why` and the file's own.
    fn give(&mut self, claim: Claim, file: CarvedFile, why: Option<&'static str>) {
        let mut item = self.item(&claim).clone();
        if file.length == Length::Exact {
            item.node.size = file.content.len();
        }
        self.refuted.remove(&claim.item);
        let merged = merged(&item, file, why, self.space.geometry);
        self.deleted.replace(claim.item, merged);
    }

    /// Returns the file, unless a deleted one accounts for it.
    fn match_proven(&mut self, file: CarvedFile, claims: &[Claim]) -> Option<CarvedFile> {
        let len = file.content.len();
        let same_file = self.same_file(claims, &file);
        if let Some(claim) = same_file.filter(|claim| self.lies_alike(claim, &file)) {
            if self.item(&claim).content.doubt.is_some() {
                let mut cleared = self.item(&claim).clone();
                cleared.content.doubt = None;
                cleared.source += ", and borne out by its own structure";
                self.deleted.replace(claim.item, cleared);
            }
            return None;
        }
        let is_part_of = |claim: &Claim| {
            let content = &self.item(claim).content;
            let is_own = match claim.position {
                0 => !is_overwritten_up_to(self.space, content, len),
                _ => self.is_sure(claim),
            };
            is_own && self.lies_alike(claim, &file)
        };
        if same_file.is_none() && claims.iter().any(is_part_of) {
            return None;
        }
        if let Some(&claim) = claims.iter().find(|claim| self.is_cut_short(claim, &file)) {
            let why = "deleting wiped its size, which is taken from its own structure";
            self.give(claim, file, Some(why));
            return None;
        }
        self.note_overwritten(&file, same_file);
        let Some(claim) = same_file else {
            return Some(file);
        };
        let why = "its pointers are damaged, \
                   and this is the file of its size that starts in its first block";
        self.give(claim, file, Some(why).filter(|_| !self.is_guessed(&claim)));
        None
    }

    /// Whether the deleted file is `file`, with a size that was guessed too short.
    fn is_cut_short(&self, claim: &Claim, file: &CarvedFile) -> bool {
        let content = &self.item(claim).content;
        let guessed = Span::new(0, content.len());
        let sizes = guessed.len..=guessed.len.next_multiple_of(self.space.geometry.payload);
        claim.position == 0
            && content.doubt.as_deref() == Some(SIZE_GUESSED)
            && sizes.contains(&file.content.len())
            && content.sources_of(guessed) == file.content.sources_of(guessed)
    }

    /// Returns the file, unless a deleted one accounts for it or is better evidence than it.
    fn match_unproven(&mut self, candidate: Candidate, claims: &[Claim]) -> Option<CarvedFile> {
        let is_sound = candidate.is_sound();
        let is_checked = candidate.is_last_piece_checked();
        let file_type = candidate.hit.file_type;
        let file = candidate.file;
        if let Some(claim) = self.same_file(claims, &file) {
            // Stepping over the blocks that a file has lost gives its length, and not its bytes.
            let has_lost_bytes = self.item(&claim).content.has_lost_bytes();
            let is_better = self.is_guessed(&claim) || (is_checked && !has_lost_bytes);
            if is_sound && is_better && !self.is_sure(&claim) && !self.lies_alike(&claim, &file) {
                self.give(claim, file, None);
            }
            return None;
        }
        let is_beginning_of = |claim: &&Claim| {
            let item = self.item(claim);
            claim.position == 0
                && self.is_guessed(claim)
                && file.content.len() < item.node.size
                && is_named_as(item, file_type)
        };
        if file.content.breaks_off
            && let Some(&claim) = claims.iter().find(is_beginning_of)
        {
            self.give(claim, file, None);
            return None;
        }
        // One that was checked to its end is no part of a deleted file that lies otherwise.
        let is_independent = is_sound && is_checked && !file_type.holds_files;
        let accounts_for_it = |claim: &Claim| match claim.position {
            0 if !is_sound => !self.is_guessed(claim),
            _ => self.is_sure(claim) && (!is_independent || self.lies_alike(claim, &file)),
        };
        if claims.iter().any(accounts_for_it) {
            return None;
        }
        if is_independent {
            self.note_overwritten(&file, None);
        }
        Some(file)
    }

    /// Notes each deleted file that has blocks of `file`, apart from the one that it is.
    fn note_overwritten(&mut self, file: &CarvedFile, same_file: Option<Claim>) {
        for source in file.content.sources_of(Span::new(0, file.content.len())) {
            let items = self.index.claims_on(source).map(|claim| claim.item);
            let others = items.filter(|&item| Some(item) != same_file.map(|it| it.item));
            self.overwritten.extend(others);
        }
    }
}

/// Whether a deleted file has an extension of this type, such as `JPG` or `jpeg` for JPEG.
fn is_named_as(item: &Recoverable, file_type: &FileType) -> bool {
    let extension = item.name.rsplit(|&byte| byte == b'.').next();
    let extension = extension.unwrap_or_default().to_ascii_lowercase();
    let usual = match &extension[..] {
        b"jpeg" | b"jpe" | b"mpo" => b"jpg",
        b"tiff" => b"tif",
        b"m2ts" => b"mts",
        b"m4v" | b"lrv" | b"heif" | b"hif" => b"mp4",
        other => other,
    };
    file_type.extensions.iter().any(|it| it.as_bytes() == usual)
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
    space: &FreeSpace,
) -> Vec<CarvedFile> {
    let geometry = space.geometry;
    let item_of_file = pair_by_size(&files, bare_names(deleted, space), geometry);
    let why = "its name and its bytes were matched by size alone, \
               each being the only one that fits the other";
    let mut unnamed = Vec::new();
    for (index, file) in files.into_iter().enumerate() {
        match item_of_file.get(&index) {
            Some(&item) => {
                let named = merged(&deleted.items()[item], file, Some(why), geometry);
                deleted.replace(item, named);
            }
            None => unnamed.push(file),
        }
    }
    unnamed
}

/// In ascending order of size.
fn bare_names(deleted: &Deleted, space: &FreeSpace) -> Vec<BareName> {
    let mut names = Vec::new();
    for (item, file) in deleted.items().iter().enumerate() {
        let size = file.node.size;
        let had_data = file.origin == Origin::Deleted && file.node.kind.has_data() && size > 0;
        let mut extents = file.content.extents.iter();
        let is_lost = extents.all(|extent| matches!(extent.stored, Stored::Lost(_)));
        if had_data && (is_lost || starts_elsewhere(file, space)) {
            names.push(BareName { size, item });
        }
    }
    names.sort_unstable();
    names
}

/// Whether a doubted file is named as one of a known type, and its first block has no signature.
fn starts_elsewhere(file: &Recoverable, space: &FreeSpace) -> bool {
    let first = file.content.offset_at(0);
    let block = first.and_then(|offset| space.geometry.block_at(offset));
    file.content.doubt.is_some()
        && block.is_some_and(|block| space.next_signature(block.0) != block.0)
        && FILE_TYPES.iter().any(|known| is_named_as(file, known))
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

/// `item` with the bytes of `file`, doubted for the reason `why`. Where the item is longer and the
/// file does not break off, the rest comes from the file's last block.
fn merged(
    item: &Recoverable,
    file: CarvedFile,
    why: Option<&'static str>,
    geometry: &Geometry,
) -> Recoverable {
    let mut content = file.content;
    if let Some(last) = content.extents.last_mut().filter(|_| !content.breaks_off) {
        last.span = Span::between(last.span.start, item.node.size);
    }
    // The doubt of a chain or a block of pointers is about its size, which the item now gives.
    let own = content
        .doubt
        .take()
        .filter(|_| file.origin == Origin::Content);
    content.doubt = match (why, own) {
        (Some(why), Some(more)) => Some(format!("{why}; {more}").into()),
        (why, own) => own.or(why.map(Cow::from)),
    };
    Recoverable {
        content: truncated(&content, item.node.size, geometry),
        reused: Vec::new(),
        source: format!("{}, and {}", item.source, file.source),
        ..item.clone()
    }
}
