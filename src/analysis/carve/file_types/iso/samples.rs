//! Where an index puts each sample, and how to tell that a sample is really there.
//!
//! A sample of H.264 or H.265 is a row of NAL units, each after its length (ISO/IEC 14496-15,
//! section 4.3.2). Those lengths must add up to the size in the index, which other bytes hardly
//! ever do. Most other kinds of video start with a fixed code. Such samples are *anchors*.

use crate::analysis::carve::file_types::big_endian;
use crate::base::Span;

/// Bounds the memory. It is more than 9 hours of video with sound.
const MAX_SAMPLES: u64 = 1 << 22;
/// The work of listing a sample or a chunk, in bytes read.
const SAMPLE_COST: u64 = 16;

/// What `moov` or `meta` says of the data. Positions count from the start of the file.
#[derive(Default)]
pub struct Index {
    /// Those of a known form, in the order of their positions.
    pub samples: Vec<Sample>,
    /// Where each run of samples starts, of any form.
    pub chunk_starts: Vec<u64>,
    /// From the first byte of any sample to the last.
    pub data: Span,
    /// Whether all the data is in the index, so that no `mdat` is needed.
    pub is_self_contained: bool,
    /// Where a picture has its Exif data.
    pub exif: Option<Span>,
    /// How many samples it may list.
    limit: u64,
}

#[derive(Clone, Copy)]
pub struct Sample {
    pub span: Span,
    pub form: Form,
}

/// What is known of the bytes of a sample.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// NAL units with lengths of 4 bytes.
    NalUnits,
    /// MPEG-2 or MPEG-4 part 2, which start with the bytes 0, 0 and 1.
    StartCode,
    /// Its first 22 bits are the picture start code.
    H263,
    Jpeg,
    /// Its own length, and the word `icpf`.
    ProRes,
    /// It ends in three set bits, and zeros up to the end of the byte. That is too little for an
    /// anchor.
    Aac,
}

/// A place where some bytes of a sample are known.
#[derive(Clone, Copy)]
pub struct Check {
    pub position: u64,
    sample: Sample,
}

/// The outcome of a check that found what it should.
pub struct Passed {
    /// How unlikely that is in other bytes, another video's included, as a number of bits.
    pub weight: u32,
    /// The next check in the same sample.
    pub next: Option<Check>,
}

impl Index {
    /// A few bytes of a table can stand for any number of samples, so their list needs a limit.
    pub fn within_budget(budget: u64) -> Self {
        Self {
            limit: budget.div_ceil(SAMPLE_COST).min(MAX_SAMPLES),
            ..Self::default()
        }
    }

    /// How many more samples it has room for.
    pub fn room(&self) -> u64 {
        self.limit - self.samples.len() as u64
    }

    pub fn anchors(&self) -> impl Iterator<Item = &Sample> {
        self.samples.iter().filter(|it| it.form != Form::Aac)
    }

    /// Adds a run of samples of any form.
    pub fn add_chunk(&mut self, chunk: Span) {
        if chunk.is_empty() {
            return;
        }
        let start = match self.chunk_starts[..] {
            [] => chunk.start,
            _ => chunk.start.min(self.data.start),
        };
        self.data = Span::between(start, chunk.end().max(self.data.end()));
        self.chunk_starts.push(chunk.start);
    }

    pub fn add_sample(&mut self, span: Span, form: Option<Form>) {
        if let Some(form) = form
            && span.len >= Check::LEN as u64
            && self.room() > 0
        {
            self.samples.push(Sample { span, form });
        }
    }

    /// The work of making it, in bytes read.
    pub fn cost(&self) -> u64 {
        (self.samples.len() + self.chunk_starts.len()) as u64 * SAMPLE_COST
    }
}

impl Form {
    /// By the type of a track's sample entry, or of a picture's item.
    pub fn of_codec(codec: &[u8]) -> Option<Self> {
        match codec {
            b"avc1" | b"avc3" | b"hvc1" | b"hev1" | b"dvh1" | b"dvhe" => Some(Self::NalUnits),
            b"mp4v" | b"m2v1" => Some(Self::StartCode),
            b"s263" | b"h263" => Some(Self::H263),
            b"jpeg" | b"mjpa" => Some(Self::Jpeg),
            b"apch" | b"apcn" | b"apcs" | b"apco" | b"ap4h" | b"ap4x" => Some(Self::ProRes),
            b"mp4a" => Some(Self::Aac),
            _ => None,
        }
    }
}

impl Sample {
    pub fn first_check(self) -> Check {
        Check {
            position: self.span.start,
            sample: self,
        }
    }
}

impl Check {
    /// How many bytes a check looks at, at most.
    pub const LEN: usize = 8;

    /// `None` if `bytes`, from the position on, are not the sample's.
    pub fn apply(self, bytes: &[u8]) -> Option<Passed> {
        let left = self.sample.span.end() - self.position;
        let weight = match (self.sample.form, bytes) {
            (Form::NalUnits, [_, _, _, _, ..0x80, ..]) => {
                return self.nal_unit(big_endian(&bytes[..4]) + 4, left);
            }
            (Form::StartCode, [0, 0, 1, ..]) | (Form::Jpeg, [0xff, 0xd8, 0xff, ..]) => 12,
            (Form::H263, [0, 0, 0x80..=0x83, ..]) => 12,
            (Form::ProRes, [_, _, _, _, b'i', b'c', b'p', b'f']) => {
                (big_endian(&bytes[..4]) <= left).then_some(16)?
            }
            _ => return None,
        };
        Some(Passed { weight, next: None })
    }

    fn nal_unit(self, len: u64, left: u64) -> Option<Passed> {
        // The shortest unit has a length and a header of one byte.
        const SHORTEST: u64 = 5;
        let rest = left.checked_sub(len).filter(|_| len >= SHORTEST)?;
        if rest == 0 {
            // Small numbers are common in any index.
            let weight = 8 + 2 * len.ilog2();
            return Some(Passed { weight, next: None });
        }
        let next = Self {
            position: self.position + len,
            ..self
        };
        (rest >= SHORTEST).then_some(Passed {
            weight: 6,
            next: Some(next),
        })
    }
}

/// Whether these are the last two bytes of an AAC frame. See ISO/IEC 14496-3, `raw_data_block`.
pub fn ends_aac_frame(last: &[u8]) -> bool {
    let bits = big_endian(last);
    let padding = bits.trailing_zeros();
    padding < 8 && bits >> padding & 7 == 7
}
