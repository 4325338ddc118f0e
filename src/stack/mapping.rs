//! Reads and writes any device whose bytes lie, piece by piece, on other devices.
//!
//! A kind of device only says where the piece at an offset lies, by implementing [`Mapping`].

use super::device::{BlockDevice, DiskWrite, Refusal, Route};
use super::gaps::{GapList, append, moved};
use crate::base::Span;
use crate::image::{Gap, GapCause, Image, Source};
use std::sync::{Arc, OnceLock};

const TOO_MANY_GAPS: &str = "its device lacks so many pieces that only reading finds them all";

/// Bytes that follow each other both in a device and where they are stored.
pub(super) struct Piece<'a> {
    /// At least 1. It may reach past the end of the device.
    pub len: u64,
    pub place: Place<'a>,
}

/// Where a [`Piece`] is stored.
#[derive(Clone, Copy)]
pub(super) enum Place<'a> {
    /// On this device, from this offset.
    On(&'a BlockDevice, u64),
    /// Nowhere, since it was never written.
    Zeros,
    Lost(GapCause),
}

/// Says where each byte of a device is stored.
pub(super) trait Mapping: Send + Sync + 'static {
    fn len(&self) -> u64;

    /// The devices that it is made of.
    fn members(&self) -> Vec<&BlockDevice>;

    /// The piece that starts at `offset`, which is less than the length.
    fn piece_at(&self, offset: u64) -> Piece<'_>;

    /// Why no byte can be written, if that is so.
    fn refusal(&self) -> Option<Refusal>;

    /// Why any byte may be wrong, apart from the doubts of its members.
    fn doubt(&self) -> Option<&'static str> {
        None
    }

    /// See [`BlockDevice::fan_out`].
    fn fan_out(&self) -> u64 {
        let members = self.members().into_iter();
        members.map(BlockDevice::fan_out).max().unwrap_or(1)
    }

    /// Fills `buffer` with the bytes of `gap` from redundancy, and returns the gaps that are left.
    /// The gap lies within one piece, and the buffer holds zeros.
    fn rebuild(&self, gap: Gap, _buffer: &mut [u8]) -> Vec<Gap> {
        vec![gap]
    }

    /// See [`Source::known_gaps`].
    fn find_gaps(&self, gaps: &mut GapList) {
        find_gaps_by_pieces(self, gaps);
    }

    /// See [`Source::next_data`]. The default looks no further than the end of one piece.
    fn next_data(&self, offset: u64) -> u64 {
        let piece = self.piece_at(offset);
        let skipped = match piece.place {
            Place::On(device, at) => match device.image().next_data(at) {
                data if data < device.len() => piece.len.min(data - at),
                _ => piece.len,
            },
            Place::Zeros | Place::Lost(_) => piece.len,
        };
        offset.saturating_add(skipped)
    }

    fn into_device(self) -> BlockDevice
    where
        Self: Sized,
    {
        // Each level counts as a read too, so that the limit also bounds the depth of the stack.
        let fan_out = self.fan_out() + 1;
        let members = self.members().into_iter();
        let write_unit = members.map(BlockDevice::write_unit).max().unwrap_or(1);
        let mapped = Arc::new(Mapped {
            mapping: self,
            gaps: OnceLock::new(),
            doubt: OnceLock::new(),
        });
        let image = Image::new(Arc::clone(&mapped));
        BlockDevice::derived(image, mapped, fan_out, write_unit)
    }
}

/// Lists the gaps of a mapping without redundancy, by going through all its pieces.
pub(super) fn find_gaps_by_pieces(mapping: &(impl Mapping + ?Sized), gaps: &mut GapList) {
    for (span, place) in pieces_in(mapping, Span::new(0, mapping.len())) {
        match place {
            Place::On(device, at) => {
                let of_member = device.gaps_in(Span::new(at, span.len));
                for gap in of_member {
                    gaps.push(moved(gap, at, span.start));
                    if gaps.is_cut_off {
                        return;
                    }
                }
            }
            Place::Zeros => {}
            Place::Lost(cause) => gaps.push(Gap { span, cause }),
        }
        if !gaps.step() {
            return;
        }
    }
}

/// The pieces that make up `span`, each cut to fit.
fn pieces_in(
    mapping: &(impl Mapping + ?Sized),
    span: Span,
) -> impl Iterator<Item = (Span, Place<'_>)> {
    let mut next = span.start;
    std::iter::from_fn(move || {
        if next >= span.end() {
            return None;
        }
        let piece = mapping.piece_at(next);
        let cut = Span::new(next, piece.len.clamp(1, span.end() - next));
        next = cut.end();
        let place = match piece.place {
            Place::On(_, at) if at.checked_add(cut.len).is_none() => Place::Lost(GapCause::PastEnd),
            place => place,
        };
        Some((cut, place))
    })
}

/// A mapping, with what is worked out about it only once.
struct Mapped<M> {
    mapping: M,
    gaps: OnceLock<GapList>,
    doubt: OnceLock<Option<&'static str>>,
}

impl<M: Mapping> Mapped<M> {
    fn gaps(&self) -> &GapList {
        self.gaps.get_or_init(|| {
            let mut gaps = GapList::default();
            self.mapping.find_gaps(&mut gaps);
            gaps
        })
    }

    fn doubt(&self) -> Option<&'static str> {
        *self.doubt.get_or_init(|| {
            let mut members = self.mapping.members().into_iter();
            let of_members = || members.find_map(|member| member.image().doubt());
            let has_unlisted_gaps = || self.gaps().is_cut_off && !self.gaps().gaps.is_empty();
            (self.mapping.doubt())
                .or_else(of_members)
                .or_else(|| has_unlisted_gaps().then_some(TOO_MANY_GAPS))
        })
    }
}

impl<M: Mapping> Source for Arc<Mapped<M>> {
    fn len(&self) -> u64 {
        self.mapping.len()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        let mut gaps = Vec::new();
        for (span, place) in pieces_in(&self.mapping, Span::new(offset, buffer.len() as u64)) {
            let part = &mut buffer[span.within(offset)];
            let mut unread = Vec::new();
            match place {
                Place::On(device, at) => {
                    let of_member = device.image().read_at(at, part).into_iter();
                    unread.extend(of_member.map(|gap| moved(gap, at, span.start)));
                }
                Place::Zeros => part.fill(0),
                Place::Lost(cause) => {
                    part.fill(0);
                    unread.push(Gap { span, cause });
                }
            }
            for gap in unread {
                let part = &mut buffer[gap.span.within(offset)];
                for left in self.mapping.rebuild(gap, part) {
                    append(&mut gaps, left);
                }
            }
        }
        gaps
    }

    fn known_gaps(&self) -> Vec<Gap> {
        self.gaps().gaps.clone()
    }

    fn next_data(&self, offset: u64) -> u64 {
        self.mapping.next_data(offset)
    }

    fn is_hole(&self, span: Span) -> bool {
        if span.start >= self.mapping.len() {
            return false;
        }
        let piece = self.mapping.piece_at(span.start);
        match piece.place {
            _ if piece.len < span.len => false,
            Place::On(device, at) => device.image().is_hole(Span::new(at, span.len)),
            Place::Zeros => true,
            Place::Lost(_) => false,
        }
    }

    fn doubt(&self) -> Option<&'static str> {
        Mapped::doubt(self)
    }
}

impl<M: Mapping> Route for Mapped<M> {
    /// A device in doubt is never written, since the change may land in the wrong place.
    fn refusal(&self) -> Option<Refusal> {
        self.mapping.refusal().or_else(|| self.doubt())
    }

    fn lower(&self, offset: u64, bytes: &[u8], writes: &mut Vec<DiskWrite>) -> Result<(), Refusal> {
        for (span, place) in pieces_in(&self.mapping, Span::new(offset, bytes.len() as u64)) {
            match place {
                Place::On(device, at) => device.lower(at, &bytes[span.within(offset)], writes)?,
                Place::Zeros => return Err("a part of the change has no space allocated to it"),
                Place::Lost(_) => return Err("a part of the change lies where bytes are missing"),
            }
        }
        Ok(())
    }
}
