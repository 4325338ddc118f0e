//! Files whose bytes are not the volume's own bytes, such as compressed ones.
//!
//! Such a file is cut into units that are each decoded by themselves, so that reading any part of
//! it costs one unit at most.

use super::{Content, ContentReader};
use crate::base::Span;
use crate::image::Image;

/// Why a unit that does not decode is lost.
const UNDECODABLE: &str = "they do not decompress";

/// Fills the whole of its second argument, which holds zeros, from the first. Gives `None` if that
/// is malformed. Its time is bounded by the two lengths.
pub type Decode = fn(&[u8], &mut [u8]) -> Option<()>;

/// A way to turn stored bytes into a file's bytes.
#[derive(Debug)]
pub struct Codec {
    /// What listings call it, such as "LZNT1".
    pub name: &'static str,
    pub decode: Decode,
}

impl PartialEq for Codec {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

/// How the [`super::Stored::Encoded`] extents of a file are decoded.
#[derive(Clone, Debug, PartialEq)]
pub struct Encoding {
    pub codec: &'static Codec,
    /// Where the bytes lie before decoding, as a file of their own.
    pub stored: Content,
    /// In file order. Together they cover every encoded extent.
    pub units: Vec<Unit>,
}

/// A part of a file that is decoded by itself. The format keeps both lengths small enough to
/// allocate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unit {
    /// Which bytes of the file it decodes to. The last unit may reach past the file's end.
    pub decoded: Span,
    /// Its bytes in [`Encoding::stored`].
    pub stored: Span,
}

impl Encoding {
    /// The units that give any of `span` of the file.
    pub fn units_in(&self, span: Span) -> impl Iterator<Item = Unit> + '_ {
        let first = self
            .units
            .partition_point(|unit| unit.decoded.end() <= span.start);
        self.units[first..]
            .iter()
            .copied()
            .take_while(move |unit| unit.decoded.start < span.end())
    }

    /// The bytes of one unit, or the reason why they are lost.
    pub(super) fn decode(&self, image: &Image, unit: Unit) -> Result<Vec<u8>, &'static str> {
        let mut reader = ContentReader::new(image, &self.stored);
        let stored = reader.read(unit.stored.start, unit.stored.len as usize);
        if let Some(loss) = reader.losses().first() {
            return Err(loss.why);
        }
        let mut decoded = vec![0; unit.decoded.len as usize];
        (self.codec.decode)(&stored, &mut decoded).ok_or(UNDECODABLE)?;
        Ok(decoded)
    }
}
