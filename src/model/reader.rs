//! Reads a file's bytes through its [`Content`].
//!
//! A read never fails. Bytes that cannot be had read as zeros and are recorded as a [`Loss`], so a
//! caller must look at [`ContentReader::losses`] before it calls a file complete.

use super::{Content, Extent, Stored, Unit};
use crate::base::Span;
use crate::image::Image;

/// Extents this close together in the volume are fetched with one read. It spans any format's block
/// framing.
const JOINED_GAP: u64 = 16;

/// Bytes of a file that could not be had. They read as zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Loss {
    /// Which bytes of the file.
    pub span: Span,
    /// The reason, as a clause.
    pub why: &'static str,
}

/// A stretch of a file, as [`ContentReader::stream`] hands it over.
pub enum Piece<'a> {
    /// Bytes that were read from the volume.
    Bytes(&'a [u8]),
    /// This many zeros: a hole, or bytes that are known to be lost.
    Zeros(u64),
}

/// Reads a file's bytes, and remembers which of them were lost.
pub struct ContentReader<'a> {
    image: &'a Image,
    content: &'a Content,
    losses: Vec<Loss>,
    /// The buffer for joined reads, kept so that it is allocated once.
    scratch: Vec<u8>,
    /// The unit that was decoded last, since the next read usually goes on in it.
    decoded: Option<(Unit, Result<Vec<u8>, &'static str>)>,
}

impl<'a> ContentReader<'a> {
    /// `image` is the [`super::Volume::image`] of the volume that mapped `content`.
    pub fn new(image: &'a Image, content: &'a Content) -> Self {
        Self {
            image,
            content,
            losses: Vec::new(),
            scratch: Vec::new(),
            decoded: None,
        }
    }

    /// Fills `buffer` from `position` of the file, and gives the count, which is less than asked
    /// only at the end of the file.
    ///
    /// Where blocks have framing, each is an extent of its own. Reading them one by one would be
    /// slow, so extents that nearly touch in the volume are fetched together.
    pub fn read_at(&mut self, position: u64, buffer: &mut [u8]) -> usize {
        let len = self.available(position, buffer.len());
        let mut extents = self.content.extents_in(Span::new(position, len)).peekable();
        let mut group = Vec::new();
        while let Some(extent) = extents.next() {
            let Some(mut joined) = extent.source() else {
                let part = &mut buffer[extent.span.within(position)];
                part.fill(0);
                match extent.stored {
                    Stored::Lost(why) => self.note(extent.span, why),
                    Stored::Encoded => self.read_encoded(extent.span, part),
                    _ => {}
                }
                continue;
            };
            group.clear();
            while let Some(source) = extents.peek().and_then(|next| next.source())
                && let Some(gap) = source.start.checked_sub(joined.end())
                && gap <= JOINED_GAP
            {
                joined = Span::between(joined.start, source.end());
                group.extend(extents.next());
            }
            if group.is_empty() || !self.read_joined(joined, extent, &group, position, buffer) {
                for part in [extent].iter().chain(&group) {
                    self.read_one(*part, &mut buffer[part.span.within(position)]);
                }
            }
        }
        len as usize
    }

    /// Up to `limit` bytes from `position`.
    pub fn read(&mut self, position: u64, limit: usize) -> Vec<u8> {
        let mut bytes = vec![0; self.available(position, limit) as usize];
        self.read_at(position, &mut bytes);
        bytes
    }

    /// How many bytes the file has from `position` on, up to `limit`.
    fn available(&self, position: u64, limit: usize) -> u64 {
        let rest = self.content.len().saturating_sub(position);
        rest.min(limit as u64)
    }

    /// Reads the whole file through `buffer`, which must not be empty. Holes cost nothing, however
    /// long they are.
    pub fn stream<E>(
        &mut self,
        buffer: &mut [u8],
        mut take: impl FnMut(Piece) -> Result<(), E>,
    ) -> Result<(), E> {
        let content = self.content;
        let both_stored = |one: &Extent, next: &Extent| one.is_stored() && next.is_stored();
        for run in content.extents.chunk_by(both_stored) {
            let span = Span::between(run[0].span.start, run[run.len() - 1].span.end());
            if !run[0].is_stored() {
                if let Stored::Lost(why) = run[0].stored {
                    self.note(span, why);
                }
                take(Piece::Zeros(span.len))?;
                continue;
            }
            for position in (span.start..span.end()).step_by(buffer.len()) {
                let len = (span.end() - position).min(buffer.len() as u64) as usize;
                self.read_at(position, &mut buffer[..len]);
                take(Piece::Bytes(&buffer[..len]))?;
            }
        }
        Ok(())
    }

    /// What the reads so far could not get, in the order of reading.
    pub fn losses(&self) -> &[Loss] {
        &self.losses
    }

    /// Reads the volume's bytes in `joined` at once, and copies each extent to its place in
    /// `buffer`, which starts at `position` of the file.
    ///
    /// Returns false if any byte is unreadable. [`Self::read_one`] then finds out exactly which.
    fn read_joined(
        &mut self,
        joined: Span,
        first: Extent,
        rest: &[Extent],
        position: u64,
        buffer: &mut [u8],
    ) -> bool {
        // A span that ends here may have been cut short by saturation.
        if joined.end() == u64::MAX {
            return false;
        }
        self.scratch.resize(joined.len as usize, 0);
        let gaps = self.image.read_at(joined.start, &mut self.scratch);
        if !gaps.is_empty() {
            return false;
        }
        for extent in [first].iter().chain(rest) {
            if let Some(source) = extent.source() {
                let bytes = &self.scratch[source.within(joined.start)];
                buffer[extent.span.within(position)].copy_from_slice(bytes);
            }
        }
        true
    }

    /// Reads one extent into `part`, which has its length.
    fn read_one(&mut self, extent: Extent, part: &mut [u8]) {
        let Some(source) = extent.source() else {
            return;
        };
        for gap in self.image.read_at(source.start, part) {
            let start = extent.span.start + (gap.span.start - source.start);
            self.note(Span::new(start, gap.span.len), gap.cause.describe());
        }
    }

    /// Decodes `span` of the file into `part`, which has its length and holds zeros.
    fn read_encoded(&mut self, span: Span, part: &mut [u8]) {
        let Some(encoding) = self.content.encoding.as_deref() else {
            return;
        };
        for unit in encoding.units_in(span) {
            let Some(wanted) = unit.decoded.intersection(span) else {
                continue;
            };
            let decoded = match self.decoded.take() {
                Some((known, decoded)) if known == unit => decoded,
                _ => encoding.decode(self.image, unit),
            };
            match &decoded {
                Ok(bytes) => part[wanted.within(span.start)]
                    .copy_from_slice(&bytes[wanted.within(unit.decoded.start)]),
                Err(why) => self.note(wanted, why),
            }
            self.decoded = Some((unit, decoded));
        }
    }

    /// Records a loss, joining it to the last one where it continues that.
    fn note(&mut self, span: Span, why: &'static str) {
        match self.losses.last_mut() {
            Some(last) if last.why == why && last.span.end() == span.start => {
                last.span.len += span.len
            }
            _ => self.losses.push(Loss { span, why }),
        }
    }
}

impl Piece<'_> {
    /// Writes the bytes, or as many zeros.
    pub fn write_to(&self, out: &mut impl std::io::Write) -> std::io::Result<()> {
        static ZEROS: [u8; 1 << 16] = [0; _];
        match *self {
            Piece::Bytes(bytes) => out.write_all(bytes),
            Piece::Zeros(len) => {
                for done in (0..len).step_by(ZEROS.len()) {
                    let count = (len - done).min(ZEROS.len() as u64) as usize;
                    out.write_all(&ZEROS[..count])?;
                }
                Ok(())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn skips_framing_and_reports_every_lost_byte() {
        let image = Image::new(b"ab--cd--ef--g".to_vec());
        let mut content = Content::default();
        for stored in [
            Stored::Data(0),
            Stored::Data(4),
            Stored::Hole,
            Stored::Data(8),
            Stored::Data(12),
        ] {
            content.append(2, stored);
        }
        content.lose(&[Span::new(1, 1)], "reused");
        let mut reader = ContentReader::new(&image, &content);
        assert_eq!(reader.read(0, 99), b"a\0cd\0\0efg\0");
        let lost: Vec<_> = reader.losses().iter().map(|loss| loss.span).collect();
        assert_eq!(lost, [Span::new(1, 1), Span::new(9, 1)]);
    }
}
