use super::{Content, Geometry, Node, Problem, Report, Role, Stored};
use crate::base::{Span, text};
use std::collections::HashSet;

/// Builds a node's [`Content`] from its pointers, in file order, and applies the rules that all formats share:
/// pointers stay in range, lists do not loop, and the size agrees with the blocks.
pub struct Mapper<'a> {
    geometry: &'a Geometry,
    node: &'a Node,
    content: &'a mut Content,
    report: &'a mut Report,
    size: u64,
    /// How many bytes the pointers so far stand for, which may be more than `size`.
    mapped: u64,
    /// Whether the list of pointers broke off, which explains a shortfall.
    broken: bool,
    entered: HashSet<u64>,
}

impl<'a> Mapper<'a> {
    /// Starts `content` afresh, for a file of `node.size` bytes.
    pub fn new(
        geometry: &'a Geometry,
        node: &'a Node,
        content: &'a mut Content,
        report: &'a mut Report,
    ) -> Self {
        content.clear();
        Self {
            geometry,
            node,
            content,
            report,
            size: node.size,
            mapped: 0,
            broken: false,
            entered: HashSet::new(),
        }
    }

    /// For a node whose stored size is not the length of its content, such as a directory that counts children.
    pub fn sized(self, size: u64) -> Self {
        Self { size, ..self }
    }

    /// How many bytes of the file no pointer has covered yet.
    pub fn remaining(&self) -> u64 {
        self.size.saturating_sub(self.mapped)
    }

    /// The next `count` blocks of the file start at `block`, says the pointer at `pointer`.
    #[inline]
    pub fn data(&mut self, block: u64, count: u64, pointer: Span) {
        if !self.in_range(block, count, pointer) {
            return self.lost(count, "its pointer is out of range");
        }
        let Geometry {
            payload,
            block_size,
            ..
        } = *self.geometry;
        let filled = self.remaining().div_ceil(payload).min(count);
        self.content.hold(block..block + filled, Role::Data);
        self.content
            .hold(block + filled..block + count, Role::Spare);
        if payload == block_size {
            self.append(
                count.saturating_mul(payload),
                Stored::Data(self.geometry.offset_of(block)),
            );
        } else {
            (block..block + count)
                .for_each(|one| self.append(payload, Stored::Data(self.geometry.offset_of(one))));
        }
    }

    /// As [`Mapper::data`], for blocks that are allocated and read as zeros.
    pub fn unwritten(&mut self, block: u64, count: u64, pointer: Span) {
        if !self.in_range(block, count, pointer) {
            return self.lost(count, "its pointer is out of range");
        }
        self.content.hold(block..block + count, Role::Spare);
        self.append(
            count.saturating_mul(self.geometry.payload),
            Stored::Unwritten(self.geometry.offset_of(block)),
        );
    }

    pub fn hole(&mut self, blocks: u64) {
        self.append(blocks.saturating_mul(self.geometry.payload), Stored::Hole);
    }

    pub fn lost(&mut self, blocks: u64, why: &'static str) {
        self.append(
            blocks.saturating_mul(self.geometry.payload),
            Stored::Lost(why),
        );
    }

    /// The next bytes of the file are inside a record.
    pub fn inline(&mut self, span: Span) {
        self.append(span.len, Stored::Inline(span.start));
    }

    /// Checks a pointer to a block that the walk is about to read, and gives that block's offset.
    /// Gives `None`, with a finding, if the block is out of range or was entered before.
    pub fn enter(&mut self, block: u64, pointer: Span) -> Option<u64> {
        if !self.in_range(block, 1, pointer) {
            self.broken = true;
            return None;
        }
        if !self.entered.insert(block) {
            let word = self.geometry.block_word;
            self.break_off(Problem::ChainLoop, pointer, || {
                format!("a link leads back to {word} {block}")
            });
            return None;
        }
        Some(self.geometry.offset_of(block))
    }

    /// As [`Mapper::enter`], and the node holds the block in `role`.
    pub fn structure(&mut self, block: u64, role: Role, pointer: Span) -> Option<u64> {
        let offset = self.enter(block, pointer)?;
        self.hold(block, role);
        Some(offset)
    }

    /// The node holds a block that [`Mapper::enter`] has accepted.
    pub fn hold(&mut self, block: u64, role: Role) {
        self.content.hold(block..block.saturating_add(1), role);
    }

    /// Records a finding about this node.
    pub fn flag(&mut self, problem: Problem, span: Span, detail: impl FnOnce() -> String) {
        self.report.about(self.node.id, problem, span, detail);
    }

    /// Records the finding that ends the list of pointers early.
    pub fn break_off(&mut self, problem: Problem, span: Span, detail: impl FnOnce() -> String) {
        self.broken = true;
        self.flag(problem, span, detail);
    }

    /// Records that a block of pointers could not be read.
    pub fn unreadable(&mut self, block: u64) {
        let (word, span) = (
            self.geometry.block_word,
            self.geometry.run_span(block..block.saturating_add(1)),
        );
        self.break_off(Problem::Unreadable, span, || {
            format!("{word} {block} cannot be read")
        });
    }

    /// See [`Content::doubt`].
    pub fn doubt(&mut self, why: &'static str) {
        self.content.cast_doubt(why);
    }

    /// Ends a file whose pointers must cover its size. A file that fills its last block may have `spare` more.
    pub fn finish(mut self, size_field: Span, spare: u64) {
        let (size, mapped, payload) = (self.size, self.mapped, self.geometry.payload);
        let word = self.geometry.block_word;
        let mismatch = || {
            format!(
                "the size is {size}, and the pointers give {}",
                text::counted(mapped.div_ceil(payload), word)
            )
        };
        if mapped < size {
            if !self.broken {
                self.flag(Problem::SizeMismatch, size_field, mismatch);
            }
            if size <= self.geometry.capacity() {
                self.append(size - mapped, Stored::Lost("no pointer leads to them"));
            } else {
                self.content.missing_tail = size - mapped;
            }
        } else if mapped.div_ceil(payload)
            > size
                .div_ceil(payload)
                .saturating_add(spare * u64::from(size.is_multiple_of(payload)))
        {
            self.flag(Problem::SizeMismatch, size_field, mismatch);
        }
    }

    /// Ends a file that may end in a hole. A size past `largest` is absurd, and the file then ends with its last data.
    pub fn finish_sparse(mut self, size_field: Span, largest: u64) {
        let size = self.size;
        if size <= largest {
            return self.append(self.remaining(), Stored::Hole);
        }
        self.flag(Problem::SizeMismatch, size_field, || {
            format!("the size is {size}, and no file can pass {largest}")
        });
        while self
            .content
            .extents
            .pop_if(|extent| extent.stored == Stored::Hole)
            .is_some()
        {}
        self.content.missing_tail = size - self.content.len();
    }

    #[inline]
    fn in_range(&mut self, block: u64, count: u64, pointer: Span) -> bool {
        let Geometry {
            blocks,
            block_word: word,
            ..
        } = self.geometry;
        let inside = block >= blocks.start
            && block
                .checked_add(count)
                .is_some_and(|end| end <= blocks.end);
        if !inside {
            let wanted = block..block.saturating_add(count);
            self.flag(Problem::PointerOutOfRange, pointer, || {
                format!(
                    "it points at {}, and the volume has {}",
                    text::numbered(word, &wanted),
                    text::numbered(word, blocks)
                )
            });
        }
        inside
    }

    #[inline]
    fn append(&mut self, len: u64, stored: Stored) {
        self.content.append(len.min(self.remaining()), stored);
        self.mapped = self.mapped.saturating_add(len);
    }
}
