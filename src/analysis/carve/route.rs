//! The orders in which a file may go through the free blocks.

use super::ground::Ground;
use crate::base::Runs;
use std::ops::Range;

/// No format nests its blocks of pointers deeper.
const LIST_LEVELS: usize = 3;

/// Runs of blocks, in file order. An empty run stands for a step that gave no data, so that every step is paid for.
/// A route may go round for ever: the reader's budget ends it.
pub type Route<'a> = Box<dyn Iterator<Item = Range<u64>> + 'a>;

/// From `start` to the next block in use.
pub fn straight<'a>(ground: &'a Ground, start: u64) -> Route<'a> {
    Box::new(ground.free.within(start..u64::MAX).take(1))
}

/// From `start` through `blocks`, stepping over all others.
pub fn through(blocks: &Runs, start: u64) -> Route<'_> {
    Box::new(std::iter::once(start..start + 1).chain(blocks.within(start + 1..u64::MAX)))
}

/// Along the links at the ends of the blocks, until one is missing, leads into use or leads back.
pub fn linked<'a>(ground: &'a Ground, start: u64) -> Route<'a> {
    let mut entered = std::collections::HashSet::new();
    let blocks = std::iter::successors(Some(start), |&block| ground.link_from(block));
    let blocks =
        blocks.take_while(move |&block| ground.free.contains(block) && entered.insert(block));
    Box::new(blocks.map(|block| block..block + 1))
}

/// From `start` over blocks in use. On meeting a block of pointers it goes where those say, and on from there.
pub fn guided<'a>(ground: &'a Ground, start: u64) -> Route<'a> {
    Box::new(Guided {
        ground,
        next: start,
        lists: Vec::new(),
    })
}

struct Guided<'a> {
    ground: &'a Ground<'a>,
    /// Where it goes on once the lists are done.
    next: u64,
    /// What is left of each list that it is in, and whether that list names further lists.
    lists: Vec<(std::vec::IntoIter<u64>, bool)>,
}

impl Guided<'_> {
    fn enter(&mut self, block: u64) -> Range<u64> {
        let listed = self.ground.listed_in(block);
        let is_nested = listed
            .iter()
            .all(|&listed| self.ground.pointers.contains(listed));
        self.lists.push((
            listed.into_iter(),
            is_nested && self.lists.len() + 1 < LIST_LEVELS,
        ));
        0..0
    }
}

impl Iterator for Guided<'_> {
    type Item = Range<u64>;

    fn next(&mut self) -> Option<Range<u64>> {
        while let Some((list, is_nested)) = self.lists.last_mut() {
            match list.next() {
                None => _ = self.lists.pop(),
                Some(block) if !self.ground.free.contains(block) => return None,
                Some(block) if *is_nested => return Some(self.enter(block)),
                Some(block) => {
                    self.next = block + 1;
                    return Some(block..block + 1);
                }
            }
        }
        let run = self.ground.free.within(self.next..u64::MAX).next()?;
        let end = self
            .ground
            .pointers
            .within(run.clone())
            .next()
            .map_or(run.end, |lists| lists.start);
        self.next = end.max(run.start + 1);
        Some(if end == run.start {
            self.enter(run.start)
        } else {
            run.start..end
        })
    }
}
