//! Reads a sequence of blocks as if it were a file, for the walks in [`super::file_types`].
//!
//! The cursor takes blocks from the sequence only as the walk reaches them, pays for all that it
//! does from a budget, and collects what the walk notes about the file. Costs are counted in bytes
//! read.

use super::SECTOR;
use super::block_order::BlockSequence;
use super::label::Label;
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
    /// Whether the doubt is a sign of foreign bytes, and not just the lack of a check.
    pub is_suspect: bool,
    /// A more exact extension than the file type's.
    pub extension: Option<&'static str>,
    pub label: Label,
    /// The spans in which a part of the file may start that looks like a file itself.
    pub parts: Vec<Span>,
    /// How many bytes are known to be the file's own, if the walk has said.
    pub valid_len: Option<u64>,
    /// The position at which damage was first noticed.
    pub damaged_at: Option<u64>,
    /// The last that the walk expected before any damage.
    pub landmark: Option<Landmark>,
}

/// A later place in the file whose first bytes can be told on sight. It finds the rest of a file
/// that breaks off before it.
#[derive(Clone, Copy)]
pub struct Landmark {
    pub position: u64,
    /// Takes [`Landmark::LEN`] bytes.
    pub is_there: fn(&[u8]) -> bool,
}

impl Landmark {
    pub const LEN: usize = 8;

    pub fn new(position: u64, is_there: fn(&[u8]) -> bool) -> Self {
        Self { position, is_there }
    }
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
    /// Set for the trial of a guessed order: how many bytes an earlier walk has found valid.
    trusted_len: Option<u64>,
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
            trusted_len: None,
        }
    }

    /// Makes this walk a trial of a guessed order. It stops at the first damage, and need not check
    /// the first `trusted_len` bytes again.
    pub fn on_trial(mut self, trusted_len: u64) -> Self {
        self.trusted_len = Some(trusted_len);
        self
    }

    pub fn is_on_trial(&self) -> bool {
        self.trusted_len.is_some()
    }

    /// Whether the next `len` bytes need no check.
    pub fn is_trusted(&self, len: u64) -> bool {
        self.trusted_len >= Some(self.position().saturating_add(len))
    }

    /// How many bytes of the file each block holds.
    pub fn block_len(&self) -> u64 {
        self.geometry.payload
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

    /// As [`Cursor::peek`], but only what has been read already, which may be nothing.
    #[inline]
    pub fn buffered(&self) -> &[u8] {
        &self.buffer[self.used..]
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
        self.read(self.position(), len.into())
    }

    /// Goes to `position`, and reads `len` bytes. The caller bounds `len`.
    pub fn read(&mut self, position: u64, len: u64) -> Walk<Vec<u8>> {
        if position != self.position() {
            // Bytes that are in the buffer cost nothing else, however often they are read.
            self.pay(len)?;
            self.seek(position)?;
        }
        let mut bytes = Vec::new();
        self.stream(len, |piece| bytes.extend_from_slice(piece))?;
        Ok(bytes)
    }

    /// The CRC-32 of `prefix` and the next `len` bytes.
    pub fn crc(&mut self, prefix: &[u8], len: u64) -> Walk<u32> {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(prefix);
        self.stream(len, |piece| hasher.update(piece))?;
        Ok(hasher.finalize())
    }

    /// As [`Cursor::crc`], or `None` if those bytes are trusted and have just been passed over.
    pub fn crc_unless_trusted(&mut self, prefix: &[u8], len: u64) -> Walk<Option<u32>> {
        if self.is_trusted(len) {
            return self.seek(self.position() + len).map(|()| None);
        }
        self.crc(prefix, len).map(Some)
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

    /// Passes over bytes that are usually zeros. As such they are right, wherever they came from.
    pub fn skip_padding(&mut self, len: u64) -> Walk<()> {
        let from = self.position();
        let mut is_blank = true;
        self.stream(len, |piece| is_blank &= piece.iter().all(|&byte| byte == 0))?;
        if !is_blank {
            self.unchecked_since(from);
        }
        Ok(())
    }

    /// Notes that nothing has checked the bytes from `from` to the position.
    ///
    /// A newer file overwrites a block from its start, and at least a sector of it. So one checked
    /// byte in that sector vouches for the block.
    pub fn unchecked_since(&mut self, from: u64) {
        let payload = self.geometry.payload;
        // The signature vouches for the first block.
        let block_start = from.max(1).div_ceil(payload).saturating_mul(payload);
        if block_start.saturating_add(payload.min(SECTOR)) <= self.position() {
            self.doubt("a block of it starts with data that nothing checks");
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

    /// Notes that some bytes are wrong. Unless it is on trial, the walk goes on to find the end.
    pub fn damage(&mut self, why: &'static str) -> Walk<()> {
        let position = self.position();
        self.notes.damage.get_or_insert(why);
        self.notes.damaged_at.get_or_insert(position);
        require(!self.is_on_trial(), why)
    }

    pub fn damage_unless(&mut self, is_right: bool, why: &'static str) -> Walk<()> {
        if is_right { Ok(()) } else { self.damage(why) }
    }

    /// Notes that the bytes before the position are the file's own, unless some were damaged.
    pub fn note_valid_so_far(&mut self) {
        if self.notes.damage.is_none() {
            self.notes.valid_len = Some(self.position());
        }
    }

    pub fn expect(&mut self, landmark: Landmark) {
        if self.notes.damage.is_none() {
            self.notes.landmark = Some(landmark);
        }
    }

    /// Notes that what starts at `position` is a part of this file, whatever it looks like.
    pub fn note_part_at(&mut self, position: u64) {
        self.note_parts_in(Span::new(position, 1));
    }

    /// As [`Cursor::note_part_at`], for each position in `span`.
    pub fn note_parts_in(&mut self, span: Span) {
        let payload = self.geometry.payload;
        // Files are looked for only where a block starts.
        if span.start.div_ceil(payload) < span.end().div_ceil(payload) {
            self.notes.parts.push(span);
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
                let end = self.content.len().saturating_add(span.len);
                let untrusted_len = end.saturating_sub(self.trusted_len.unwrap_or(0));
                self.pay(EXTENT_COST + span.len.min(untrusted_len) / 2)?;
                self.content.append(span.len, Stored::Data(span.start));
            }
        }
        Ok(())
    }
}
