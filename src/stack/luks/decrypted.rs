//! The plain bytes of an unlocked device.

use super::cipher::{Cipher, Direction};
use super::header::Payload;
use crate::base::Span;
use crate::image::{Gap, Image, Source};
use crate::stack::device::{Refusal, Route};
use crate::stack::gaps::append;
use crate::stack::{BlockDevice, DiskWrite, SECTOR};
use std::sync::Arc;

struct Decrypted {
    stored: BlockDevice,
    cipher: Cipher,
    sector_len: u64,
    first_iv: u64,
}

/// The payload of `device`, decrypted.
pub(super) fn open(device: &BlockDevice, payload: &Payload, cipher: Cipher) -> BlockDevice {
    let stored = device.slice(payload.span);
    let fan_out = stored.fan_out() + 1;
    let write_unit = stored.write_unit().max(payload.sector_len);
    let decrypted = Arc::new(Decrypted {
        stored,
        cipher,
        sector_len: payload.sector_len,
        first_iv: payload.first_iv,
    });
    let image = Image::new(Arc::clone(&decrypted));
    BlockDevice::derived(image, decrypted, fan_out, write_unit)
}

impl Decrypted {
    /// The whole sectors that `span` touches.
    fn sectors_around(&self, span: Span) -> Span {
        let start = span.start - span.start % self.sector_len;
        Span::between(start, span.end().next_multiple_of(self.sector_len))
    }

    fn apply(&self, direction: Direction, offset: u64, bytes: &mut [u8]) {
        let first = self.first_iv.wrapping_add(offset / SECTOR);
        self.cipher.apply(direction, bytes, self.sector_len, first);
    }

    /// A sector that lacks any byte is lost whole. The result is cut to `wanted`.
    fn widened(&self, stored_gaps: Vec<Gap>, wanted: Span) -> Vec<Gap> {
        let mut gaps = Vec::new();
        for gap in stored_gaps {
            if let Some(span) = self.sectors_around(gap.span).intersection(wanted) {
                append(&mut gaps, Gap { span, ..gap });
            }
        }
        gaps
    }

    fn read_sectors(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        let gaps = self.stored.image().read_at(offset, buffer);
        self.apply(Direction::Decrypt, offset, buffer);
        gaps
    }
}

impl Source for Arc<Decrypted> {
    fn len(&self) -> u64 {
        self.stored.len() - self.stored.len() % self.sector_len
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        let wanted = Span::new(offset, buffer.len() as u64);
        let around = self.sectors_around(wanted);
        let stored_gaps = if around == wanted {
            self.read_sectors(offset, buffer)
        } else {
            let mut sectors = vec![0; around.len as usize];
            let gaps = self.read_sectors(around.start, &mut sectors);
            buffer.copy_from_slice(&sectors[wanted.within(around.start)]);
            gaps
        };
        let gaps = self.widened(stored_gaps, wanted);
        for gap in &gaps {
            buffer[gap.span.within(offset)].fill(0);
        }
        gaps
    }

    fn known_gaps(&self) -> Vec<Gap> {
        self.widened(self.stored.image().known_gaps(), Span::new(0, self.len()))
    }

    /// A hole decrypts to noise, so only gaps can be passed over.
    fn next_data(&self, offset: u64) -> u64 {
        let mut gaps = self.stored.gaps_in(Span::between(offset, self.len()));
        let here = gaps.next().filter(|gap| gap.span.start == offset);
        here.map_or(offset, |gap| gap.span.end())
    }

    fn doubt(&self) -> Option<&'static str> {
        self.stored.image().doubt()
    }
}

impl Route for Decrypted {
    fn refusal(&self) -> Option<Refusal> {
        self.stored.refusal()
    }

    fn lower(&self, offset: u64, bytes: &[u8], writes: &mut Vec<DiskWrite>) -> Result<(), Refusal> {
        let span = Span::new(offset, bytes.len() as u64);
        if self.sectors_around(span) != span {
            return Err("it does not start and end on the sectors of its cipher");
        }
        let mut encrypted = bytes.to_vec();
        self.apply(Direction::Encrypt, offset, &mut encrypted);
        self.stored.lower(offset, &encrypted, writes)
    }
}
