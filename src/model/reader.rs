use super::{Content, Extent, Stored};
use crate::base::Span;
use crate::image::Image;

/// Extents this close together in the volume are fetched with one read. It spans any format's block framing.
const JOINED_GAP: u64 = 16;

/// Bytes of a file that could not be had. They read as zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Loss {
    /// In the file.
    pub span: Span,
    pub why: &'static str,
}

/// A stretch of a file that is read from start to end.
pub enum Piece<'a> {
    Bytes(&'a [u8]),
    /// A hole, or bytes that are known to be lost.
    Zeros(u64),
}

/// Reads a file's bytes, and remembers which of them were lost.
pub struct ContentReader<'a> {
    image: &'a Image,
    content: &'a Content,
    losses: Vec<Loss>,
    scratch: Vec<u8>,
}

impl<'a> ContentReader<'a> {
    pub fn new(image: &'a Image, content: &'a Content) -> Self {
        Self {
            image,
            content,
            losses: Vec::new(),
            scratch: Vec::new(),
        }
    }

    /// Fills `buffer` from `position` of the file, and gives the count: less than asked only at the end of the file.
    pub fn read_at(&mut self, position: u64, buffer: &mut [u8]) -> usize {
        let len = self
            .content
            .len()
            .saturating_sub(position)
            .min(buffer.len() as u64);
        let mut extents = self.content.extents_in(Span::new(position, len)).peekable();
        let mut group = Vec::new();
        while let Some(extent) = extents.next() {
            let Some(mut joined) = extent.source() else {
                buffer[extent.span.within(position)].fill(0);
                if let Stored::Lost(why) = extent.stored {
                    self.note(extent.span, why);
                }
                continue;
            };
            group.clear();
            while let Some(source) = extents.peek().and_then(|next| next.source())
                && source
                    .start
                    .checked_sub(joined.end())
                    .is_some_and(|gap| gap <= JOINED_GAP)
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
        let mut bytes = vec![
            0;
            self.content
                .len()
                .saturating_sub(position)
                .min(limit as u64) as usize
        ];
        self.read_at(position, &mut bytes);
        bytes
    }

    /// Reads the whole file through `buffer`, which must not be empty. Holes cost nothing, however long they are.
    pub fn stream<E>(
        &mut self,
        buffer: &mut [u8],
        mut take: impl FnMut(Piece) -> Result<(), E>,
    ) -> Result<(), E> {
        let content = self.content;
        for run in content
            .extents
            .chunk_by(|one, next| one.source().is_some() && next.source().is_some())
        {
            let span = Span::between(run[0].span.start, run[run.len() - 1].span.end());
            if run[0].source().is_none() {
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

    /// Gives up at any gap, which [`Self::read_one`] then places exactly.
    fn read_joined(
        &mut self,
        joined: Span,
        first: Extent,
        rest: &[Extent],
        position: u64,
        buffer: &mut [u8],
    ) -> bool {
        self.scratch.resize(joined.len as usize, 0);
        if joined.end() == u64::MAX
            || !self
                .image
                .read_at(joined.start, &mut self.scratch)
                .is_empty()
        {
            return false;
        }
        for (extent, source) in [first]
            .iter()
            .chain(rest)
            .filter_map(|extent| Some((extent, extent.source()?)))
        {
            buffer[extent.span.within(position)]
                .copy_from_slice(&self.scratch[source.within(joined.start)]);
        }
        true
    }

    fn read_one(&mut self, extent: Extent, part: &mut [u8]) {
        let Some(source) = extent.source() else {
            return;
        };
        for gap in self.image.read_at(source.start, part) {
            let start = extent.span.start + (gap.span.start - source.start);
            self.note(Span::new(start, gap.span.len), gap.cause.describe());
        }
    }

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
            Piece::Zeros(len) => (0..len).step_by(ZEROS.len()).try_for_each(|done| {
                out.write_all(&ZEROS[..(len - done).min(ZEROS.len() as u64) as usize])
            }),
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
