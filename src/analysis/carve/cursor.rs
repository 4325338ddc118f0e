//! Reads along a route as if it were a file, and pays for all that it does from a budget.

use super::route::Route;
use crate::base::{Progress, Span};
use crate::image::Image;
use crate::model::{Content, ContentReader, Geometry, Stored};
use std::ops::Range;

/// Reads start this small, since most false starts fail at once, and double while the reading is in order.
const FIRST_READ: usize = 512;
const LONGEST_READ: usize = 128 << 10;
/// The cost, in bytes read, of keeping one more extent.
const EXTENT_COST: u64 = 64;
/// The cost of looking ahead, which a hostile file can call for at every byte.
const LOOK_COST: u64 = 64;

/// Why a walk over a file's structure cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// The route has no more bytes that can be read.
    Ended,
    /// The clause says what is wrong.
    Invalid(&'static str),
    /// The budget is used up, or the job is cancelled.
    Spent,
}

pub type Walk<T> = Result<T, Stop>;

pub fn require(holds: bool, otherwise: &'static str) -> Walk<()> {
    if holds {
        Ok(())
    } else {
        Err(Stop::Invalid(otherwise))
    }
}

/// What a walk has learnt, besides where the file ends. Each field keeps the first clause that it is given.
#[derive(Default)]
pub struct Notes {
    /// Enough is right that this is no chance signature, so that even a part is worth having.
    pub is_genuine: bool,
    /// Why some bytes are known to be wrong.
    pub damage: Option<&'static str>,
    /// Why some bytes cannot be proved right.
    pub doubt: Option<&'static str>,
    /// A more exact extension than the kind's.
    pub extension: Option<&'static str>,
}

pub struct Cursor<'a> {
    image: &'a Image,
    geometry: &'a Geometry,
    progress: &'a Progress,
    route: Route<'a>,
    /// The rest of the run that the route gave last.
    waiting: Range<u64>,
    /// The route so far.
    pub content: Content,
    buffer: Vec<u8>,
    buffer_start: u64,
    /// How much of `buffer` lies before the position.
    used: usize,
    pub budget: u64,
    pub notes: Notes,
}

impl<'a> Cursor<'a> {
    pub fn new(
        image: &'a Image,
        geometry: &'a Geometry,
        route: Route<'a>,
        budget: u64,
        job: &'a Progress,
    ) -> Self {
        let (content, notes, buffer) = Default::default();
        Self {
            image,
            geometry,
            progress: job,
            route,
            waiting: 0..0,
            content,
            buffer,
            buffer_start: 0,
            used: 0,
            budget,
            notes,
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

    pub fn pay(&mut self, cost: u64) -> Walk<()> {
        self.budget = self
            .budget
            .checked_sub(cost)
            .filter(|_| !self.progress.is_cancelled())
            .ok_or(Stop::Spent)?;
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
        let (mut bytes, mut filled) = ([0; N], 0);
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

    /// Up to `len` bytes at the position, which stays. Fewer only where the route ends.
    pub fn look_ahead(&mut self, len: u16) -> Walk<Vec<u8>> {
        self.pay(LOOK_COST)?;
        let (position, mut bytes) = (self.position(), Vec::new());
        match self.stream(len.into(), |piece| bytes.extend_from_slice(piece)) {
            Ok(()) | Err(Stop::Ended) => self.seek(position).map(|()| bytes),
            Err(stop) => Err(stop),
        }
    }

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

    /// Goes to `position`, or as near as the route reaches.
    pub fn seek(&mut self, position: u64) -> Walk<()> {
        self.extend_to(position)?;
        let reached = position.min(self.content.len());
        match reached
            .checked_sub(self.buffer_start)
            .filter(|&used| used <= self.buffer.len() as u64)
        {
            Some(used) => self.used = used as usize,
            None => {
                self.buffer.clear();
                (self.buffer_start, self.used) = (reached, 0);
            }
        }
        if reached == position {
            Ok(())
        } else {
            Err(Stop::Ended)
        }
    }

    /// Passes over bytes that nothing checks.
    pub fn skip(&mut self, len: u64) -> Walk<()> {
        let from = self.position();
        self.seek(from.saturating_add(len))?;
        self.unchecked_since(from);
        Ok(())
    }

    /// Notes that nothing has checked the bytes from `from` to the position. Other files overwrite whole blocks, so
    /// that matters once they fill a block, or all that the file has in its last one: see [`Cursor::unchecked_tail`].
    pub fn unchecked_since(&mut self, from: u64) {
        let payload = self.geometry.payload;
        if from.div_ceil(payload) < self.position() / payload {
            self.doubt("a whole block of it holds data that nothing checks");
        }
    }

    /// Passes over the last bytes of the file, which nothing checks.
    pub fn unchecked_tail(&mut self, len: u64) -> Walk<()> {
        let from = self.position();
        self.seek(from.saturating_add(len))?;
        if from.div_ceil(self.geometry.payload) < self.position().div_ceil(self.geometry.payload) {
            self.doubt("its last block holds data that nothing checks");
        }
        Ok(())
    }

    pub fn doubt(&mut self, why: &'static str) {
        self.notes.doubt.get_or_insert(why);
    }

    pub fn damage_unless(&mut self, is_right: bool, why: &'static str) {
        if !is_right {
            self.notes.damage.get_or_insert(why);
        }
    }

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
        (self.buffer_start, self.used) = (position, 0);
        if readable == 0 {
            Err(Stop::Ended)
        } else {
            Ok(())
        }
    }

    /// Follows the route until it has given `len` bytes, or ends.
    fn extend_to(&mut self, len: u64) -> Walk<()> {
        let (geometry, in_image) = (self.geometry, Span::new(0, self.image.len()));
        while self.content.len() < len {
            if self.waiting.is_empty() {
                let Some(run) = self.route.next() else { break };
                self.pay(if run.is_empty() {
                    geometry.block_size
                } else {
                    0
                })?;
                self.waiting = run;
            }
            let wanted = (len - self.content.len()).div_ceil(geometry.payload);
            let blocks = self.waiting.start
                ..self
                    .waiting
                    .start
                    .saturating_add(wanted)
                    .min(self.waiting.end);
            self.waiting.start = blocks.end;
            for span in geometry
                .payload_spans(blocks)
                .filter_map(|span| span.intersection(in_image))
            {
                // Bytes that are passed over unread cost too, or signatures could claim the volume many times over.
                self.pay(EXTENT_COST + span.len / 2)?;
                self.content.append(span.len, Stored::Data(span.start));
            }
        }
        Ok(())
    }
}
