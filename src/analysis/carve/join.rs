//! Sets what carving found against the deleted files, so that a file is reported once, and under its name.

use super::by_content::{Grade, Graded};
use super::ground::Ground;
use super::{Find, Length, cut};
use crate::analysis::{Deleted, Origin, Recoverable};
use crate::base::Span;
use crate::model::{Content, ContentReader, Geometry, Stored};
use std::collections::{BTreeMap, BTreeSet};

/// Bounds the search where the stale pointers of very many deleted files pile up.
const EXTENTS_SEARCHED: usize = 64;

/// Where the deleted files' bytes are.
struct Claims {
    /// Each extent's place in the volume, its item, and its position in that item. By place.
    extents: Vec<(Span, usize, u64)>,
    /// For each extent, the highest end among it and those before it.
    reach: Vec<u64>,
}

impl Claims {
    fn of(deleted: &Deleted) -> Self {
        let mut extents = Vec::new();
        for (index, item) in deleted.items().iter().enumerate() {
            let stored = item.content.extents.iter();
            extents.extend(
                stored.filter_map(|extent| Some((extent.source()?, index, extent.span.start))),
            );
        }
        extents.sort();
        let ends = extents.iter().scan(0, |reach, (source, ..)| {
            *reach = source.end().max(*reach);
            Some(*reach)
        });
        Self {
            reach: ends.collect(),
            extents,
        }
    }

    /// The items that have bytes in `span`, each with the position of the first such byte.
    fn on(&self, span: Span) -> impl Iterator<Item = (usize, u64)> {
        let first = self.reach.partition_point(|&end| end <= span.start);
        let near = self.extents[first..]
            .iter()
            .take(EXTENTS_SEARCHED)
            .take_while(move |one| one.0.start < span.end());
        near.filter_map(move |&(source, index, position)| {
            Some((
                index,
                position.saturating_add(source.intersection(span)?.start - source.start),
            ))
        })
    }
}

/// Leaves out the files that a deleted inode already gives. One that is proved whole, and lies otherwise than such an
/// inode says, either mends that inode's file or has overwritten it.
pub fn with_inodes(found: Vec<Graded>, deleted: &mut Deleted, ground: &Ground) -> Vec<Find> {
    let geometry = ground.geometry;
    let (claims, mut kept, mut overwritten) = (Claims::of(deleted), Vec::new(), BTreeSet::new());
    for Graded { grade, find } in found {
        let (len, items) = (find.content.len(), deleted.items());
        let sources = find.content.sources_of(Span::new(0, len));
        let holders: Vec<_> = claims.on(Span::new(find.start, 1)).collect();
        let holds_it = |&(index, position): &(usize, u64)| {
            let part = items[index]
                .content
                .extents_in(Span::new(position, len))
                .map(|extent| extent.source());
            let is_newer = || {
                position == 0
                    && grade == Grade::Proven
                    && is_padded(ground, &items[index].content, len)
            };
            part.eq(sources.iter().copied().map(Some)) && !is_newer()
        };
        if holders.iter().any(holds_it) || !holders.is_empty() && grade != Grade::Proven {
            continue;
        }
        let is_same =
            |&(index, position): &(usize, u64)| position == 0 && items[index].node.size == len;
        let same = holders
            .iter()
            .copied()
            .find(is_same)
            .map(|(index, _)| index);
        if grade == Grade::Proven {
            let under = sources
                .iter()
                .flat_map(|&source| claims.on(source))
                .map(|(index, _)| index);
            overwritten.extend(under.filter(|&index| Some(index) != same));
        }
        match same {
            Some(index) => {
                let why = "its pointers are damaged, and this is the file of its size that starts in its first block";
                deleted.replace(index, joined(&items[index], find, why, geometry));
            }
            None => kept.push(find),
        }
    }
    for index in overwritten {
        let mut item = deleted.items()[index].clone();
        item.content
            .cast_doubt("a carved file, which is whole, lies on some of its blocks");
        deleted.replace(index, item);
    }
    kept
}

/// Whether `content` goes on in later blocks, after zeros from `end` to the end of that block. That is how a short file
/// looks that was written over the start of a long one, and is not how appended data looks.
fn is_padded(ground: &Ground, content: &Content, end: u64) -> bool {
    let block_end = end.next_multiple_of(ground.geometry.payload);
    let padding =
        || ContentReader::new(ground.image, content).read(end, (block_end - end) as usize);
    end < block_end && block_end < content.len() && padding().iter().all(|&byte| byte == 0)
}

/// Gives a find the name of a deleted file that has kept its size and lost its blocks, where neither has another match.
pub fn with_names(finds: Vec<Find>, deleted: &mut Deleted, geometry: &Geometry) -> Vec<Find> {
    let is_bare = |item: &Recoverable| {
        let is_lost = item
            .content
            .extents
            .iter()
            .all(|extent| matches!(extent.stored, Stored::Lost(_)));
        item.origin == Origin::Deleted && item.node.kind.has_data() && item.node.size > 0 && is_lost
    };
    let bare = deleted
        .items()
        .iter()
        .enumerate()
        .filter(|(_, item)| is_bare(item));
    let mut names: Vec<(u64, usize)> = bare.map(|(index, item)| (item.node.size, index)).collect();
    names.sort_unstable();

    let mut pairs = BTreeMap::new();
    // A length that is right to the byte says far more than a count of blocks, so those are settled first.
    for extent in [Length::Exact, Length::InLastBlock] {
        let mut sizes: Vec<_> = finds
            .iter()
            .enumerate()
            .filter(|(_, find)| find.extent == extent)
            .collect();
        sizes.sort_by_key(|(_, find)| find.content.len());
        let longest = |len: u64| {
            if extent == Length::Exact {
                len
            } else {
                len.next_multiple_of(geometry.payload)
            }
        };
        for (place, &(index, find)) in sizes.iter().enumerate() {
            let (least, most) = (find.content.len(), longest(find.content.len()));
            let fitting = names.partition_point(|name| name.0 < least)
                ..names.partition_point(|name| name.0 <= most);
            let [(size, name)] = names[fitting] else {
                continue;
            };
            let fits = |other: usize| {
                sizes.get(other).is_some_and(|(_, other)| {
                    (other.content.len()..=longest(other.content.len())).contains(&size)
                })
            };
            if !fits(place + 1) && !place.checked_sub(1).is_some_and(fits) {
                pairs.insert(index, name);
            }
        }
        names.retain(|name| {
            sizes
                .binary_search_by_key(&name.0, |(_, find)| find.content.len())
                .is_err()
        });
    }

    let mut unnamed = Vec::new();
    for (index, find) in finds.into_iter().enumerate() {
        let why = "its name and its bytes were matched by size alone, each being the only one that fits the other";
        match pairs.get(&index) {
            Some(&name) => {
                deleted.replace(name, joined(&deleted.items()[name], find, why, geometry))
            }
            None => unnamed.push(find),
        }
    }
    unnamed
}

/// `item` with the bytes of `find`, whose last block gives what it lacks of the item's size.
fn joined(item: &Recoverable, find: Find, why: &'static str, geometry: &Geometry) -> Recoverable {
    let mut content = find.content;
    if let Some(last) = content.extents.last_mut() {
        last.span = Span::between(last.span.start, item.node.size);
    }
    let doubt = match content
        .doubt
        .take()
        .filter(|_| find.origin == Origin::Content)
    {
        Some(more) => format!("{why}; {more}").into(),
        None => why.into(),
    };
    let content = Content {
        doubt: Some(doubt),
        ..cut(&content, item.node.size, geometry)
    };
    Recoverable {
        content,
        reused: Vec::new(),
        source: format!("{}, and {}", item.source, find.source),
        ..item.clone()
    }
}
