//! Files that the Windows Overlay Filter (WOF) has compacted, as `compact /exe` does.
//!
//! The file's own `$DATA` is one hole of the right size. A named stream holds its chunks, each
//! compressed by itself, after a table of where all but the first start. A chunk that did not
//! shrink is stored as it is. This is not specified. It is the layout of a resource in a WIM file.

use super::{lzx, xpress};
use crate::base::Span;
use crate::formats::ntfs::mft::Mft;
use crate::model::{
    Codec, Content, ContentReader, Decode, Encoding, Node, Problem, Report, Stored, Unit,
};
use crate::record::{Field, Kind};

/// The stream that holds the chunks.
pub const STREAM: &str = "WofCompressedData";

/// In the reparse point's data. Provider 1 keeps the file in a WIM, and 2 in [`STREAM`].
const PROVIDER: Field = Field::new("PROVIDER", 4, 4, Kind::Uint);
const FILE_PROVIDER: u64 = 2;
const ALGORITHM: Field = Field::new("ALGORITHM", 12, 4, Kind::Uint);

const TABLE_BYTES_PER_READ: usize = 16 << 10;
/// A table with so many impossible chunks is given up, which bounds the work on a false one.
const MOST_BAD_CHUNKS: u64 = 64;
const BAD_CHUNK: &str = "the table of compacted chunks is damaged";

pub struct Algorithm {
    pub codec: Codec,
    chunk_len: u64,
}

/// By their numbers.
static ALGORITHMS: [Algorithm; 4] = [
    Algorithm::xpress("XPRESS4K", 4 << 10),
    Algorithm {
        codec: Codec {
            name: "LZX",
            decode: |input, output| copy_or(lzx::decode, input, output),
        },
        chunk_len: 32 << 10,
    },
    Algorithm::xpress("XPRESS8K", 8 << 10),
    Algorithm::xpress("XPRESS16K", 16 << 10),
];

fn copy_or(decode: Decode, input: &[u8], output: &mut [u8]) -> Option<()> {
    if input.len() != output.len() {
        return decode(input, output);
    }
    output.copy_from_slice(input);
    Some(())
}

impl Algorithm {
    const fn xpress(name: &'static str, chunk_len: u64) -> Self {
        let decode = |input: &[u8], output: &mut [u8]| copy_or(xpress::decode, input, output);
        Self {
            codec: Codec { name, decode },
            chunk_len,
        }
    }

    /// The one that the data of a WOF reparse point names, if the file is in its own stream.
    pub fn of(data: &[u8]) -> Option<&'static Self> {
        if data.len() < ALGORITHM.end() || PROVIDER.get(data) != FILE_PROVIDER {
            return None;
        }
        ALGORITHMS.get(ALGORITHM.get(data) as usize)
    }

    /// Turns [`STREAM`], in `content`, into the file's `node.size` bytes.
    pub fn map(&'static self, mft: &Mft, node: &Node, content: &mut Content, report: &mut Report) {
        let stored = content.take_extents();
        let mut table = ChunkTable::new(ContentReader::new(&mft.image, &stored), node.size, self);
        let mut units = Vec::new();
        let mut bad_chunks = 0;
        let mut start = table.len;
        while content.len() < node.size && bad_chunks < MOST_BAD_CHUNKS {
            let len = self.chunk_len.min(node.size - content.len());
            let end = table.next_start().unwrap_or(stored.len());
            let chunk = Span::between(start, end);
            if (1..=len).contains(&chunk.len) && end <= stored.len() {
                units.push(Unit {
                    decoded: Span::new(content.len(), len),
                    stored: chunk,
                });
                content.append(len, Stored::Encoded);
            } else {
                bad_chunks += 1;
                content.append(len, Stored::Lost(BAD_CHUNK));
            }
            start = end;
        }
        content.missing_tail = node.size - content.len();
        if bad_chunks > 0 {
            report.about(node.id, Problem::PointersInvalid, node.span, || {
                BAD_CHUNK.into()
            });
        }
        content.encoding = Some(Box::new(Encoding {
            codec: &self.codec,
            stored,
            units,
        }));
    }
}

/// Reads the table at the start of the stream, entry by entry.
struct ChunkTable<'a> {
    reader: ContentReader<'a>,
    entry: Field,
    /// Its bytes. The chunks follow, and its entries count from there.
    len: u64,
    position: u64,
    window: Vec<u8>,
}

impl<'a> ChunkTable<'a> {
    fn new(reader: ContentReader<'a>, size: u64, algorithm: &Algorithm) -> Self {
        let width = if size > u32::MAX.into() { 8 } else { 4 };
        let entries = size.div_ceil(algorithm.chunk_len).saturating_sub(1);
        Self {
            reader,
            entry: Field::new("START", 0, width, Kind::Uint),
            len: entries * width as u64,
            position: 0,
            window: Vec::new(),
        }
    }

    /// Where the next chunk starts in the stream. `None` after the last.
    fn next_start(&mut self) -> Option<u64> {
        if self.position == self.len {
            return None;
        }
        let in_window = (self.position % TABLE_BYTES_PER_READ as u64) as usize;
        if in_window == 0 {
            let len = (self.len - self.position).min(TABLE_BYTES_PER_READ as u64);
            self.window = self.reader.read(self.position, len as usize);
        }
        self.position += self.entry.width as u64;
        Some(
            self.len
                .saturating_add(self.entry.at(in_window).get(&self.window)),
        )
    }
}
