//! Turns a format's pointers into a [`Content`], and checks them on the way.

use super::{Content, Geometry, Node, Problem, Report, Role, Stored};
use crate::base::{Span, text};
use std::collections::HashSet;

/// Why the bytes behind a pointer that leads outside the volume are lost.
const OUT_OF_RANGE: &str = "its pointer is out of range";

/// Builds a node's [`Content`] from its pointers, and applies the rules that all formats share:
/// pointers stay in range, lists do not loop, and the size agrees with the blocks.
///
/// A format uses one in [`super::Volume::map`], in three steps:
///
/// 1. Start with [`Mapper::new`].
/// 2. Describe the file from its first byte to its last, with [`Mapper::data`], [`Mapper::hole`],
///    [`Mapper::unwritten`], [`Mapper::inline`] and [`Mapper::lost`]. Each call continues where the
///    last one ended. Before reading a block of further pointers, ask [`Mapper::structure`].
/// 3. End with [`Mapper::finish`], or with [`Mapper::finish_sparse`] if files may end in a hole.
///
/// ```text
/// let mut mapper = Mapper::new(&geometry, node, content, report);
/// if let Some(offset) = mapper.structure(list_block, Role::Pointers, list_pointer) {
///     for (block, pointer) in read_pointers(offset) {
///         mapper.data(block, 1, pointer);
///     }
/// }
/// mapper.finish(SIZE.span(node.span.start), 0);
/// ```
///
/// Block numbers can be passed just as they were read. A `pointer` argument is the place in the
/// volume that a number was read from, which is where a finding about it will point.
pub struct Mapper<'a> {
    geometry: &'a Geometry,
    node: &'a Node,
    content: &'a mut Content,
    report: &'a mut Report,
    /// The length that the file should have.
    size: u64,
    /// How many bytes the pointers so far stand for, which may be more than `size`.
    mapped: u64,
    /// Whether the list of pointers broke off, which explains a shortfall.
    broken: bool,
    /// The blocks that [`Mapper::enter`] has accepted. Meeting one again means a loop.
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

    /// Replaces the size, for a node whose stored size is not the length of its content, such as a
    /// directory that counts children. Call it before describing anything.
    pub fn sized(self, size: u64) -> Self {
        Self { size, ..self }
    }

    /// How many bytes of the file no pointer has covered yet.
    pub fn remaining(&self) -> u64 {
        self.size.saturating_sub(self.mapped)
    }

    /// The next `count` blocks of the file are stored from `block` on.
    ///
    /// Those past the file's size are held as [`Role::Spare`]. If any is out of range, all are
    /// lost, with a finding.
    #[inline]
    pub fn data(&mut self, block: u64, count: u64, pointer: Span) {
        if !self.in_range(block, count, pointer) {
            return self.lost(count, OUT_OF_RANGE);
        }
        let geometry = self.geometry;
        let payload = geometry.payload;
        let first_spare = block + self.remaining().div_ceil(payload).min(count);
        let end = block + count;
        self.content.hold(block..first_spare, Role::Data);
        self.content.hold(first_spare..end, Role::Spare);
        if payload == geometry.block_size {
            let len = count.saturating_mul(payload);
            self.append(len, Stored::Data(geometry.offset_of(block)));
        } else {
            // Framing lies between the payloads, so each block is an extent of its own.
            for framed in block..end {
                self.append(payload, Stored::Data(geometry.offset_of(framed)));
            }
        }
    }

    /// As [`Mapper::data`], for blocks that are allocated and read as zeros.
    pub fn unwritten(&mut self, block: u64, count: u64, pointer: Span) {
        if !self.in_range(block, count, pointer) {
            return self.lost(count, OUT_OF_RANGE);
        }
        self.content.hold(block..block + count, Role::Spare);
        self.append(
            count.saturating_mul(self.geometry.payload),
            Stored::Unwritten(self.geometry.offset_of(block)),
        );
    }

    /// The next `blocks` blocks of the file are not stored, and rightly read as zeros.
    pub fn hole(&mut self, blocks: u64) {
        self.append(blocks.saturating_mul(self.geometry.payload), Stored::Hole);
    }

    /// The next `blocks` blocks of the file cannot be found. `why` is a clause for users. This
    /// records no finding.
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

    /// Checks a pointer to a block that the format is about to read, and gives that block's offset.
    ///
    /// Gives `None`, with a finding, if the block is out of range or was entered before. The format
    /// must then not follow it, which is what keeps a loop from hanging the walk. Follow this with
    /// [`Mapper::hold`] or [`Mapper::data`] once the block proves to be the node's.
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

    /// Does [`Mapper::enter`] and then [`Mapper::hold`], as suits most blocks of pointers.
    pub fn structure(&mut self, block: u64, role: Role, pointer: Span) -> Option<u64> {
        let offset = self.enter(block, pointer)?;
        self.hold(block, role);
        Some(offset)
    }

    /// Records that the node holds a block that [`Mapper::enter`] has accepted. It adds no bytes to
    /// the file.
    pub fn hold(&mut self, block: u64, role: Role) {
        self.content.hold(block..block.saturating_add(1), role);
    }

    /// Records a finding about this node.
    pub fn flag(&mut self, problem: Problem, span: Span, detail: impl FnOnce() -> String) {
        self.report.about(self.node.id, problem, span, detail);
    }

    /// Records a finding that ends the list of pointers early. [`Mapper::finish`] then does not
    /// report the missing blocks a second time.
    pub fn break_off(&mut self, problem: Problem, span: Span, detail: impl FnOnce() -> String) {
        self.broken = true;
        self.flag(problem, span, detail);
    }

    /// Breaks off because a block of pointers could not be read.
    pub fn unreadable(&mut self, block: u64) {
        let word = self.geometry.block_word;
        let span = self.geometry.run_span(block..block.saturating_add(1));
        self.break_off(Problem::Unreadable, span, || {
            format!("{word} {block} cannot be read")
        });
    }

    /// Says why the bytes may not be the file's own. See [`Content::doubt`].
    pub fn doubt(&mut self, why: &'static str) {
        self.content.cast_doubt(why);
    }

    /// Ends a file whose pointers must cover its size. Bytes that they do not cover are lost.
    ///
    /// Too few or too many blocks are a finding at `size_field`. Some drivers allocate ahead, so a
    /// file that exactly fills its last block may have `spare` blocks more.
    pub fn finish(mut self, size_field: Span, spare: u64) {
        let size = self.size;
        let payload = self.geometry.payload;
        let word = self.geometry.block_word;
        let mapped_blocks = self.mapped.div_ceil(payload);
        let mismatch = || {
            let given = text::counted(mapped_blocks, word);
            format!("the size is {size}, and the pointers give {given}")
        };

        let shortfall = self.remaining();
        if shortfall == 0 {
            let allowed_spare = if size.is_multiple_of(payload) {
                spare
            } else {
                0
            };
            if mapped_blocks > size.div_ceil(payload).saturating_add(allowed_spare) {
                self.flag(Problem::SizeMismatch, size_field, mismatch);
            }
            return;
        }
        if !self.broken {
            self.flag(Problem::SizeMismatch, size_field, mismatch);
        }
        // A size that the whole volume could not hold is not padded out with zeros.
        if size <= self.geometry.capacity() {
            self.append(shortfall, Stored::Lost("no pointer leads to them"));
        } else {
            self.content.missing_tail = shortfall;
        }
    }

    /// Ends a file that may end in a hole, which covers whatever the pointers did not.
    ///
    /// A size past `largest` is absurd. That is a finding at `size_field`, and the file then ends
    /// with its last data.
    pub fn finish_sparse(mut self, size_field: Span, largest: u64) {
        let size = self.size;
        if size <= largest {
            return self.append(self.remaining(), Stored::Hole);
        }
        self.flag(Problem::SizeMismatch, size_field, || {
            format!("the size is {size}, and no file can pass {largest}")
        });
        let extents = &mut self.content.extents;
        while extents
            .last()
            .is_some_and(|last| last.stored == Stored::Hole)
        {
            extents.pop();
        }
        self.content.missing_tail = size - self.content.len();
    }

    /// Whether the volume has all of these blocks. Records a finding if not.
    #[inline]
    fn in_range(&mut self, block: u64, count: u64, pointer: Span) -> bool {
        let blocks = &self.geometry.blocks;
        let end = block.checked_add(count);
        if block >= blocks.start && end.is_some_and(|end| end <= blocks.end) {
            return true;
        }
        let word = self.geometry.block_word;
        self.flag(Problem::PointerOutOfRange, pointer, || {
            let wanted = text::numbered(word, &(block..block.saturating_add(count)));
            let existing = text::numbered(word, blocks);
            format!("it points at {wanted}, and the volume has {existing}")
        });
        false
    }

    /// Adds the next `len` bytes, leaving out those past the file's size.
    #[inline]
    fn append(&mut self, len: u64, stored: Stored) {
        self.content.append(len.min(self.remaining()), stored);
        self.mapped = self.mapped.saturating_add(len);
    }
}
