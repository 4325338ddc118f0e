//! A device that is ranges of other devices, end to end, like a device-mapper table.

use super::device::{BlockDevice, Refusal};
use super::mapping::{Mapping, Piece, Place};
use crate::base::Span;
use crate::image::GapCause;

/// Names a device that was added to a [`Table`].
#[derive(Clone, Copy)]
pub(super) struct Target(u32);

/// The rows of a device, in order. It grows with each row that is pushed.
#[derive(Default)]
pub(super) struct Table {
    targets: Vec<BlockDevice>,
    rows: Vec<Row>,
    doubt: Option<&'static str>,
    refusal: Option<Refusal>,
}

struct Row {
    /// Where the row ends, and the next one starts.
    end: u64,
    stored: Stored,
}

#[derive(Clone, Copy)]
enum Stored {
    On(Target, u64),
    Zeros,
    Lost(GapCause),
}

impl Table {
    /// A table that is all of one device.
    pub fn of(device: &BlockDevice) -> Self {
        let mut table = Self::default();
        table.push(device, Span::new(0, device.len()));
        table
    }

    /// See [`BlockDevice::doubted`].
    pub fn doubted(self, why: &'static str) -> Self {
        Self {
            doubt: self.doubt.or(Some(why)),
            ..self
        }
    }

    pub fn read_only(self, why: Refusal) -> Self {
        Self {
            refusal: self.refusal.or(Some(why)),
            ..self
        }
    }

    /// Adds a device that many rows will refer to.
    pub fn add_target(&mut self, device: &BlockDevice) -> Target {
        self.targets.push(device.clone());
        Target(self.targets.len() as u32 - 1)
    }

    /// Adds all of `span`. What `device` lacks of it reads as a gap.
    pub fn push(&mut self, device: &BlockDevice, span: Span) {
        let target = self.add_target(device);
        self.push_on(target, span);
    }

    pub fn push_on(&mut self, target: Target, span: Span) {
        self.push_row(span.len, Stored::On(target, span.start));
    }

    pub fn push_zeros(&mut self, len: u64) {
        self.push_row(len, Stored::Zeros);
    }

    pub fn push_lost(&mut self, len: u64, cause: GapCause) {
        self.push_row(len, Stored::Lost(cause));
    }

    fn push_row(&mut self, len: u64, stored: Stored) {
        let end = self.len().saturating_add(len);
        if end > self.len() {
            self.rows.push(Row { end, stored });
        }
    }
}

impl Mapping for Table {
    fn len(&self) -> u64 {
        self.rows.last().map_or(0, |row| row.end)
    }

    fn members(&self) -> Vec<&BlockDevice> {
        self.targets.iter().collect()
    }

    fn piece_at(&self, offset: u64) -> Piece<'_> {
        let index = self.rows.partition_point(|row| row.end <= offset);
        let start = self.rows[..index].last().map_or(0, |row| row.end);
        let row = &self.rows[index];
        let place = match row.stored {
            Stored::On(Target(target), at) => Place::On(
                &self.targets[target as usize],
                at.saturating_add(offset - start),
            ),
            Stored::Zeros => Place::Zeros,
            Stored::Lost(cause) => Place::Lost(cause),
        };
        Piece {
            len: row.end - offset,
            place,
        }
    }

    fn refusal(&self) -> Option<Refusal> {
        if self.refusal.is_some() {
            return self.refusal;
        }
        // A table is wholly read-only if each of its targets is.
        let mut refusals = self.targets.iter().map(BlockDevice::refusal);
        let first = refusals.next()?;
        first.filter(|_| refusals.all(|refusal| refusal.is_some()))
    }

    fn doubt(&self) -> Option<&'static str> {
        self.doubt
    }
}
