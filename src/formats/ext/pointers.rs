//! Walks an inode's extent tree, or its direct and indirect pointers.

use super::checksum;
use super::fields::*;
use super::inode::has_flag;
use super::volume::Ext;
use crate::base::Span;
use crate::model::{Mapper, Node, Problem, Role};
use std::ops::Range;

/// Gives a block of pointers: from the volume, or as the journal remembers it.
pub type ReadBlock<'a> = &'a dyn Fn(u64) -> Option<Vec<u8>>;

/// No file needs a deeper extent tree, but splitting and removing extents can leave one.
const DEEPEST_NEEDED_TREE: u64 = 5;
/// The kernel reads none deeper. It also bounds the recursion here.
const DEEPEST_TREE: u64 = 32;
/// Extents number a file's blocks with 32 bits.
const EXTENT_REACH: u64 = 1 << 32;
/// A file in more pieces than this is past the limit, which bounds its memory.
const MOST_PIECES: u64 = 1 << 21;
const BROKEN: &str = "the pointers to them are damaged";

/// What a walk found, beyond what it told the mapper.
#[derive(Clone, Copy, Default)]
pub struct Reach {
    /// The block of the file after the last that is written.
    pub written: u64,
    /// The most blocks that such pointers can describe.
    pub limit: u64,
    pub is_broken: bool,
}

struct Walk<'a, 'm> {
    ext: &'a Ext,
    node: &'a Node,
    read: ReadBlock<'a>,
    mapper: &'a mut Mapper<'m>,
    /// The block of the file that the mapper has come to.
    next: u64,
    pieces_left: u64,
    reach: Reach,
}

/// Why a node of an extent tree cannot be read, if it cannot.
pub fn extent_node_fault(bytes: &[u8]) -> Option<&'static str> {
    let (entries, max) = (
        extent_header::ENTRIES.get(bytes),
        extent_header::MAX.get(bytes),
    );
    if extent_header::MAGIC.get(bytes) != EXTENT_MAGIC {
        Some("an extent node lacks its signature")
    } else if entries > max || max == 0 || max as usize >= bytes.len() / EXTENT_LEN {
        Some("an extent node counts more entries than fit")
    } else if extent_header::DEPTH.get(bytes) > DEEPEST_TREE {
        Some("the extent tree is too deep")
    } else {
        None
    }
}

impl Ext {
    pub fn walk_pointers(&self, node: &Node, read: ReadBlock, mapper: &mut Mapper) -> Reach {
        let pieces_left =
            (self.image.len() / self.geometry.block_size * 4).clamp(1 << 16, MOST_PIECES);
        let mut walk = Walk {
            ext: self,
            node,
            read,
            mapper,
            next: 0,
            pieces_left,
            reach: Reach::default(),
        };
        if has_flag(node, inode_flag::EXTENTS) {
            walk.reach.limit = EXTENT_REACH;
            walk.extent_node(
                inode::BLOCK.bytes(&node.raw),
                inode::BLOCK.span(node.span.start).start,
                None,
                EXTENT_REACH,
            );
        } else {
            walk.block_map();
        }
        walk.reach
    }
}

impl Walk<'_, '_> {
    /// Maps the blocks of the file before `end`. A child must have the `depth` that its parent implies.
    fn extent_node(&mut self, bytes: &[u8], start: u64, depth: Option<u64>, end: u64) {
        let (stated_depth, count) = (
            extent_header::DEPTH.get(bytes),
            extent_header::ENTRIES.get(bytes) as usize,
        );
        let fault = extent_node_fault(bytes)
            .or(depth
                .is_some_and(|due| due != stated_depth)
                .then_some("an extent node is at the wrong depth"))
            .or((count == 0 && stated_depth > 0).then_some("an extent node has no children"));
        if let Some(fault) = fault {
            self.fail(Span::new(start, EXTENT_LEN as u64), fault);
            return self.lose_until(end);
        }
        if depth.is_none() && stated_depth > DEEPEST_NEEDED_TREE {
            self.mapper.flag(Problem::Quirk, extent_header::DEPTH.span(start), || {
                format!("its extent tree has depth {stated_depth}, which is more than any file needs")
            });
        }
        let entry_at = |index: usize| &bytes[EXTENT_LEN * index..][..EXTENT_LEN];
        let mut follows_damage = false;
        for index in 1..=count {
            let (entry, span) = (
                entry_at(index),
                Span::new(start + (EXTENT_LEN * index) as u64, EXTENT_LEN as u64),
            );
            let (first, stated_len) = (extent::BLOCK.get(entry), extent::LEN.get(entry));
            let len = match stated_len {
                _ if stated_depth > 0 => 1,
                ..=LONGEST_EXTENT => stated_len,
                _ => stated_len - LONGEST_EXTENT,
            };
            if !self.take_piece(span) {
                return self.lose_until(end);
            }
            if first < self.next || len == 0 || first + len > end {
                self.fail(span, "an extent is empty or out of order");
                follows_damage = true;
                continue;
            }
            if std::mem::take(&mut follows_damage) {
                self.lose_until(first);
            }
            if stated_depth > 0 {
                let sibling = (index < count).then(|| extent_index::BLOCK.get(entry_at(index + 1)));
                let child_end = sibling.filter(|&next| next > first).unwrap_or(end).min(end);
                self.extent_child(
                    EXTENT_CHILD.get(entry),
                    span,
                    stated_depth - 1,
                    first..child_end,
                );
                continue;
            }
            self.skip_to(first);
            if stated_len > LONGEST_EXTENT {
                self.mapper.unwritten(EXTENT_START.get(entry), len, span);
                self.next += len;
            } else {
                self.data(EXTENT_START.get(entry), len, span);
            }
        }
        if follows_damage {
            self.lose_until(end);
        }
    }

    /// `range` is the part of the file that the parent assigns to the child.
    fn extent_child(&mut self, block: u64, pointer: Span, depth: u64, range: Range<u64>) {
        let Some((bytes, start)) = self.enter(block, pointer) else {
            self.skip_to(range.start);
            return self.lose_until(range.end);
        };
        let seal = checksum::node_seed(&self.ext.geometry, self.node)
            .and_then(|seed| checksum::extent_node(seed, &bytes));
        if let Some(seal) = seal.filter(|seal| !seal.holds(&bytes)) {
            self.mapper
                .flag(Problem::Checksum, seal.field.span(start), || {
                    format!("block {block}, of its extent tree")
                });
            self.mapper.doubt("the checksum of its extent tree fails");
        }
        // An index entry repeats where its child starts. If they differ the child is followed, as e2fsck follows it.
        let own_start = extent::BLOCK.shifted(EXTENT_LEN).get(&bytes);
        let has_entries =
            extent_node_fault(&bytes).is_none() && extent_header::ENTRIES.get(&bytes) > 0;
        if has_entries && own_start != range.start {
            self.mapper.flag(Problem::NodeInvalid, pointer, || {
                format!(
                    "its extent index says that a node starts at block {}, and it starts at {own_start}",
                    range.start
                )
            });
            self.mapper.doubt("its extent tree contradicts itself");
        }
        self.skip_to(if has_entries {
            own_start.min(range.start)
        } else {
            range.start
        });
        self.extent_node(&bytes, start, Some(depth), range.end);
    }

    fn block_map(&mut self) {
        let (raw, start) = (&self.node.raw, self.node.span.start);
        self.pointer_list(
            block_map::DIRECT.bytes(raw),
            block_map::DIRECT.span(start).start,
            0,
            1,
        );
        let (mut first, mut covered) = (DIRECT_POINTERS as u64, 1);
        for field in [
            block_map::INDIRECT,
            block_map::DOUBLE_INDIRECT,
            block_map::TRIPLE_INDIRECT,
        ] {
            covered *= self.pointers_per_block();
            self.pointer_list(field.bytes(raw), field.span(start).start, first, covered);
            first += covered;
        }
        self.reach.limit = first;
    }

    /// Each pointer in `bytes` covers `covered` blocks of the file, from `first` on.
    fn pointer_list(&mut self, bytes: &[u8], start: u64, first: u64, covered: u64) {
        let width = indirect::POINTER.width;
        let pointer_at = |index: usize| indirect::POINTER.nth(index).get(bytes);
        let mut index = 0;
        while index < bytes.len() / width {
            let (block, span) = (pointer_at(index), indirect::POINTER.nth(index).span(start));
            let position = first + index as u64 * covered;
            index += 1;
            if block == 0 {
                continue;
            }
            self.skip_to(position);
            if !self.take_piece(span) {
                return self.lose_until(u64::MAX >> 1);
            }
            if covered == 1 {
                let run = (1..)
                    .take_while(|&len| {
                        pointer_at(index - 1 + len) == block + len as u64
                            && block + (len as u64) < self.ext.geometry.blocks
                    })
                    .count();
                self.data(block, 1 + run as u64, span);
                index += run;
            } else if let Some((child, start)) = self.enter(block, span) {
                self.pointer_list(&child, start, position, covered / self.pointers_per_block());
            } else {
                self.lose_until(position + covered);
            }
        }
    }

    fn pointers_per_block(&self) -> u64 {
        self.ext.geometry.block_size / indirect::POINTER.width as u64
    }

    fn enter(&mut self, block: u64, pointer: Span) -> Option<(Vec<u8>, u64)> {
        let entered = self
            .mapper
            .structure(block, Role::Pointers, pointer)
            .and_then(|start| {
                let bytes = (self.read)(block);
                if bytes.is_none() {
                    self.mapper.unreadable(block);
                }
                Some((bytes?, start))
            });
        self.reach.is_broken |= entered.is_none();
        entered
    }

    #[inline]
    fn data(&mut self, block: u64, len: u64, pointer: Span) {
        self.mapper.data(block, len, pointer);
        self.next += len;
        self.reach.written = self.next;
        self.reach.is_broken |= block + len > self.ext.geometry.blocks;
    }

    #[inline]
    fn skip_to(&mut self, position: u64) {
        if position > self.next {
            self.mapper.hole(position - self.next);
            self.next = position;
        }
    }

    fn lose_until(&mut self, end: u64) {
        self.mapper.lost(end.saturating_sub(self.next), BROKEN);
        self.next = self.next.max(end);
    }

    #[inline]
    fn take_piece(&mut self, pointer: Span) -> bool {
        if self.pieces_left == 1 {
            self.fail(pointer, "it is in more pieces than the limit");
        }
        self.pieces_left = self.pieces_left.saturating_sub(1);
        self.pieces_left > 0
    }

    fn fail(&mut self, span: Span, fault: &'static str) {
        self.mapper
            .break_off(Problem::StructureInvalid, span, || fault.into());
        self.mapper.doubt("its pointers are damaged");
        self.reach.is_broken = true;
    }
}
