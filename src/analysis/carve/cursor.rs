//! Reads a sequence of blocks as if it were a file, for the walks in [`super::file_types`].
//!
//! The cursor takes blocks from the sequence only as the walk reaches them, pays for all that it
//! does from a budget, and collects what the walk notes about the file. Costs are counted in bytes
//! read.

use super::block_order::BlockSequence;
use crate::base::{Progress, Span};
use crate::image::Image;
use crate::model::{Content, ContentReader, Geometry, Stored};
use std::ops::Range;

/// Reads start this small, since most false starts fail at once, and double while the reading is in
/// order.
const FIRST_READ: usize = 512;
const LONGEST_READ: usize = 128 << 10;
/// The cost, in bytes read, of keeping one more extent.
const EXTENT_COST: u64 = 64;
/// The cost of looking ahead, which a hostile file can call for at every byte.
const LOOK_COST: u64 = 64;

/// Why a walk over a file's structure cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// The sequence has no more bytes that can be read.
    OutOfBytes,
    /// The bytes break the file type's rules. The clause says how, for the user.
    Invalid(&'static str),
    /// The budget is used up, or the job is cancelled.
    OutOfBudget,
}

/// The result of a step in a walk.
pub type Walk<T> = Result<T, Stop>;

/// Stops the walk, for the reason `otherwise`, unless a rule `holds`.
pub fn require(holds: bool, otherwise: &'static str) -> Walk<()> {
    if holds {
        Ok(())
    } else {
        Err(Stop::Invalid(otherwise))
    }
}

/// What a walk has learnt, besides where the file ends. Each field keeps the first clause that it
/// is given.
#[derive(Default)]
pub struct Notes {
    /// Enough is right that this is no chance signature, so that even a part is worth having.
    pub is_genuine: bool,
    /// Why some bytes are known to be wrong.
    pub damage: Option<&'static str>,
    /// Why some bytes cannot be proved right.
    pub doubt: Option<&'static str>,
    /// A more exact extension than the file type's.
    pub extension: Option<&'static str>,
}

/// A position in a candidate file.
pub struct Cursor<'a> {
    image: &'a Image,
    geometry: &'a Geometry,
    progress: &'a Progress,
    blocks: BlockSequence<'a>,
    /// The rest of the run that the sequence gave last.
    waiting: Range<u64>,
    /// Where the bytes lie that the sequence has given so far.
    pub content: Content,
    buffer: Vec<u8>,
    /// The position in the file of the buffer's first byte.
    buffer_start: u64,
    /// How much of `buffer` lies before the position.
    used: usize,
    /// What the walk may still spend.
    pub budget: u64,
    pub notes: Notes,
}

impl<'a> Cursor<'a> {
    pub fn new(
        image: &'a Image,
        geometry: &'a Geometry,
        blocks: BlockSequence<'a>,
        budget: u64,
        progress: &'a Progress,
    ) -> Self {
        Self {
            image,
            geometry,
            progress,
            blocks,
            waiting: 0..0,
            content: Content::default(),
            buffer: Vec::new(),
            buffer_start: 0,
            used: 0,
            budget,
            notes: Notes::default(),
        }
    }

    #[inline]
    pub fn position(&self) -> u64 {
        self.buffer_start + self.used as u64
    }

    /// Whether a block starts at `position`, so that what follows may be another file.
    pub fn is_block_start(&self, position: u64) -> bool {
        position.is_multiple_of(self.geometry.payload)
    }

    /// Takes `cost` from the budget. This is also where a walk notices that it is cancelled.
    pub fn pay(&mut self, cost: u64) -> Walk<()> {
        if cost > self.budget || self.progress.is_cancelled() {
            return Err(Stop::OutOfBudget);
        }
        self.budget -= cost;
        Ok(())
    }

    /// Some bytes at the position, and never none. [`Cursor::consume`] moves past them.
    #[inline]
    pub fn peek(&mut self) -> Walk<&[u8]> {
        if self.used == self.buffer.len() {
            self.refill()?;
        }
        Ok(&self.buffer[self.used..])
    }

    /// Moves past `len` of the bytes that [`Cursor::peek`] gave.
    #[inline]
    pub fn consume(&mut self, len: usize) {
        self.used += len;
    }

    #[inline]
    pub fn byte(&mut self) -> Walk<u8> {
        let byte = self.peek()?[0];
        self.used += 1;
        Ok(byte)
    }

    pub fn array<const N: usize>(&mut self) -> Walk<[u8; N]> {
        let mut bytes = [0; N];
        let mut filled = 0;
        self.stream(N as u64, |piece| {
            bytes[filled..][..piece.len()].copy_from_slice(piece);
            filled += piece.len();
        })?;
        Ok(bytes)
    }

    pub fn bytes(&mut self, len: u16) -> Walk<Vec<u8>> {
        let mut bytes = Vec::new();
        self.stream(len.into(), |piece| bytes.extend_from_slice(piece))?;
        Ok(bytes)
    }

    /// Up to `len` bytes, without moving past them. There are fewer only where the sequence ends.
    pub fn look_ahead(&mut self, len: u16) -> Walk<Vec<u8>> {
        self.pay(LOOK_COST)?;
        let position = self.position();
        let mut bytes = Vec::new();
        match self.stream(len.into(), |piece| bytes.extend_from_slice(piece)) {
            Ok(()) | Err(Stop::OutOfBytes) => self.seek(position)?,
            Err(stop) => return Err(stop),
        }
        Ok(bytes)
    }

    /// Hands the next `len` bytes to `take`, a piece at a time.
    pub fn stream(&mut self, mut len: u64, mut take: impl FnMut(&[u8])) -> Walk<()> {
        while len > 0 {
            let piece = self.peek()?;
            let count = len.min(piece.len() as u64) as usize;
            take(&piece[..count]);
            self.consume(count);
            len -= count as u64;
        }
        Ok(())
    }

    /// Goes to `position`, or as near as the sequence reaches.
    pub fn seek(&mut self, position: u64) -> Walk<()> {
        self.extend_to(position)?;
        let reached = position.min(self.content.len());
        let buffered = self.buffer_start..=self.buffer_start + self.buffer.len() as u64;
        if buffered.contains(&reached) {
            self.used = (reached - self.buffer_start) as usize;
        } else {
            self.buffer.clear();
            self.buffer_start = reached;
            self.used = 0;
        }
        if reached == position {
            Ok(())
        } else {
            Err(Stop::OutOfBytes)
        }
    }

    /// Passes over bytes that nothing checks.
    pub fn skip(&mut self, len: u64) -> Walk<()> {
        let from = self.position();
        self.seek(from.saturating_add(len))?;
        self.unchecked_since(from);
        Ok(())
    }

    /// Notes that nothing has checked the bytes from `from` to the position.
    ///
    /// A newer file overwrites whole blocks, so one checked byte vouches for its block. Unchecked
    /// bytes cast doubt only if they fill a block.
    pub fn unchecked_since(&mut self, from: u64) {
        let payload = self.geometry.payload;
        if from.div_ceil(payload) < self.position() / payload {
            self.doubt("a whole block of it holds data that nothing checks");
        }
    }

    /// Passes over the last bytes of the file, which nothing checks. They cast doubt if they are
    /// all that the file has in its last block.
    pub fn unchecked_tail(&mut self, len: u64) -> Walk<()> {
        let from = self.position();
        self.seek(from.saturating_add(len))?;
        if from.div_ceil(self.geometry.payload) < self.position().div_ceil(self.geometry.payload) {
            self.doubt("its last block holds data that nothing checks");
        }
        Ok(())
    }

    /// Notes that some bytes cannot be proved right.
    pub fn doubt(&mut self, why: &'static str) {
        self.notes.doubt.get_or_insert(why);
    }

    /// Notes that some bytes are wrong. The walk goes on, to find the file's end.
    pub fn damage(&mut self, why: &'static str) {
        self.notes.damage.get_or_insert(why);
    }

    pub fn damage_unless(&mut self, is_right: bool, why: &'static str) {
        if !is_right {
            self.damage(why);
        }
    }

    /// Replaces the buffer with the bytes at the position, up to the first that cannot be read.
    #[cold]
    fn refill(&mut self) -> Walk<()> {
        let position = self.position();
        let len = (self.buffer.len() * 2).clamp(FIRST_READ, LONGEST_READ);
        self.pay(len as u64)?;
        self.extend_to(position.saturating_add(len as u64))?;
        self.buffer.resize(len, 0);
        let mut reader = ContentReader::new(self.image, &self.content);
        let read = reader.read_at(position, &mut self.buffer);
        let readable = reader
            .losses()
            .first()
            .map_or(read, |loss| (loss.span.start - position) as usize);
        self.buffer.truncate(readable);
        self.buffer_start = position;
        self.used = 0;
        if readable == 0 {
            Err(Stop::OutOfBytes)
        } else {
            Ok(())
        }
    }

    /// Follows the sequence until it has given `len` bytes, or ends.
    fn extend_to(&mut self, len: u64) -> Walk<()> {
        let geometry = self.geometry;
        let in_image = Span::new(0, self.image.len());
        while self.content.len() < len {
            if self.waiting.is_empty() {
                let Some(run) = self.blocks.next() else { break };
                let step_cost = if run.is_empty() {
                    geometry.block_size
                } else {
                    0
                };
                self.pay(step_cost)?;
                self.waiting = run;
            }
            let wanted = (len - self.content.len()).div_ceil(geometry.payload);
            let start = self.waiting.start;
            let blocks = start..start.saturating_add(wanted).min(self.waiting.end);
            self.waiting.start = blocks.end;
            for span in geometry
                .payload_spans(blocks)
                .filter_map(|span| span.intersection(in_image))
            {
                // Bytes that are passed over unread cost too, or signatures could claim the volume
                // many times over.
                self.pay(EXTENT_COST + span.len / 2)?;
                self.content.append(span.len, Stored::Data(span.start));
            }
        }
        Ok(())
    }
}
