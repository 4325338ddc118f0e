//! [`Image`], the handle through which all reading goes. It checks bounds for every source, and
//! remembers the gaps that reads have met.

use super::{Gap, GapCause, Source};
use crate::base::Span;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

/// How many of the gaps that reads have met are remembered.
const GAPS_KEPT: usize = 1 << 16;

/// A cheap, shareable window on a [`Source`]. Any offset may be asked for: what lies outside is a
/// gap.
#[derive(Clone)]
pub struct Image {
    source: Arc<dyn Source>,
    window: Span,
    /// The gaps that reads of the source have met, by their start. They may overlap.
    met: Arc<Mutex<BTreeMap<u64, Gap>>>,
}

impl Image {
    /// A window on the whole of `source`.
    pub fn new(source: impl Source + 'static) -> Self {
        Self {
            window: Span::new(0, source.len()),
            source: Arc::new(source),
            met: Arc::default(),
        }
    }

    /// The bytes of an open file, as they are.
    pub fn of_file(file: std::fs::File) -> std::io::Result<Self> {
        super::file::FileSource::new(file).map(Self::new)
    }

    pub fn len(&self) -> u64 {
        self.window.len
    }

    /// The part of `span` that exists, as an image whose offsets start at 0.
    pub fn slice(&self, span: Span) -> Image {
        let start = span.start.min(self.len());
        let window = Span::new(self.window.start + start, span.len.min(self.len() - start));
        Self {
            window,
            ..self.clone()
        }
    }

    /// Fills `buffer`, with zeros in the gaps that it returns.
    #[must_use = "zeros in a gap must not be passed off as data"]
    pub fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        let present = self.len().saturating_sub(offset).min(buffer.len() as u64);
        let (inside, outside) = buffer.split_at_mut(present as usize);
        let mut gaps = if present > 0 {
            self.source.read_at(self.window.start + offset, inside)
        } else {
            Vec::new()
        };
        for gap in &mut gaps {
            self.remember(*gap);
            gap.span.start -= self.window.start;
        }
        if !outside.is_empty() {
            outside.fill(0);
            gaps.push(Gap {
                span: Span::new(offset + present, outside.len() as u64),
                cause: GapCause::PastEnd,
            });
        }
        gaps
    }

    /// The bytes, if every one of them can be read. The caller bounds `len`.
    pub fn read(&self, offset: u64, len: usize) -> Option<Vec<u8>> {
        if offset.checked_add(len as u64)? > self.len() {
            return None;
        }
        let mut bytes = vec![0; len];
        self.read_at(offset, &mut bytes).is_empty().then_some(bytes)
    }

    /// As [`Image::read`], without allocating.
    pub fn read_array<const N: usize>(&self, offset: u64) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        self.read_at(offset, &mut bytes).is_empty().then_some(bytes)
    }

    /// The bytes, with zeros for those that cannot be read. Only for structures in which zeros mean
    /// "nothing here".
    pub fn read_or_zeros(&self, offset: u64, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        let _gaps = self.read_at(offset, &mut bytes);
        bytes
    }

    /// See [`Source::known_gaps`].
    pub fn known_gaps(&self) -> Vec<Gap> {
        self.within_window(self.source.known_gaps())
    }

    /// The gaps that reads have met so far, such as bad sectors, in ascending order. Known ones are
    /// among them.
    pub fn gaps_met(&self) -> Vec<Gap> {
        let mut joined: Vec<Gap> = Vec::new();
        let met = self.met.lock().unwrap_or_else(PoisonError::into_inner);
        for &gap in met.values() {
            match joined.last_mut() {
                Some(last) if last.span.end() >= gap.span.start => {
                    let end = last.span.end().max(gap.span.end());
                    last.span = Span::between(last.span.start, end);
                }
                _ => joined.push(gap),
            }
        }
        self.within_window(joined)
    }

    fn remember(&self, gap: Gap) {
        let mut met = self.met.lock().unwrap_or_else(PoisonError::into_inner);
        let known = met.get(&gap.span.start);
        let is_news = known.is_none_or(|known| known.span.len < gap.span.len);
        if is_news && met.len() < GAPS_KEPT {
            met.insert(gap.span.start, gap);
        }
    }

    /// Turns gaps of the source into gaps of this window.
    fn within_window(&self, gaps: Vec<Gap>) -> Vec<Gap> {
        let inside = |gap: Gap| {
            let span = gap.span.intersection(self.window)?;
            Some(Gap {
                span: Span::new(span.start - self.window.start, span.len),
                ..gap
            })
        };
        gaps.into_iter().filter_map(inside).collect()
    }

    /// See [`Source::is_hole`].
    pub fn is_hole(&self, span: Span) -> bool {
        if span.end() > self.len() {
            return false;
        }
        let in_source = Span::new(self.window.start + span.start, span.len);
        self.source.is_hole(in_source)
    }

    /// See [`Source::doubt`].
    pub fn doubt(&self) -> Option<&'static str> {
        self.source.doubt()
    }

    /// See [`Source::next_data`]. Gives the image's length if only zeros follow.
    pub fn next_data(&self, offset: u64) -> u64 {
        if offset >= self.len() {
            return self.len();
        }
        self.source
            .next_data(self.window.start + offset)
            .saturating_sub(self.window.start)
            .clamp(offset, self.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slice_reports_what_lies_outside_it() {
        let slice = Image::new(b"0123456789".to_vec()).slice(Span::new(2, 4));
        let mut buffer = [9; 4];
        assert_eq!(
            slice.read_at(2, &mut buffer),
            [Gap {
                span: Span::new(4, 2),
                cause: GapCause::PastEnd
            }]
        );
        assert_eq!(&buffer, b"45\0\0");
        assert_eq!(slice.read(3, 2), None);
        assert_eq!(slice.read(u64::MAX, 2), None);
    }
}
