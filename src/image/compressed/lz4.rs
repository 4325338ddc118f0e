//! Reads one frame of an lz4 file. See "LZ4 Frame Format Description", which has the legacy frames
//! of `lz4 -l` and of Linux too.

use super::unpacker::Counted;
use lz4_flex::frame::FrameDecoder;
use std::io::{self, BufRead, Cursor, Read};

pub const MAGIC: [u8; 4] = [0x04, 0x22, 0x4d, 0x18];
pub const LEGACY_MAGIC: [u8; 4] = [0x02, 0x21, 0x4c, 0x18];
const LEGACY_BLOCK: usize = 8 << 20;
/// What a legacy block takes at most, if it does not compress.
const LONGEST_PACKED: usize = LEGACY_BLOCK + LEGACY_BLOCK / 255 + 16;

/// The decoder for the frame that `input` starts with.
pub fn decoder<'a>(input: Counted<'a, '_>) -> Box<dyn Read + 'a> {
    match input.peek() {
        Some(MAGIC) => Box::new(Frame(FrameDecoder::new(Whole(input)))),
        Some(LEGACY_MAGIC) => Box::new(Legacy {
            input,
            has_started: false,
            block: Cursor::default(),
        }),
        _ => Box::new(Skippable(input)),
    }
}

/// The crate takes a file that ends between two blocks for a whole one. So its input fails at the
/// end, with an error that the crate passes on.
struct Whole<R>(R);

struct Frame<R: Read>(FrameDecoder<Whole<R>>);

impl<R: Read> Read for Whole<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer)? {
            0 if !buffer.is_empty() => Err(io::ErrorKind::BrokenPipe.into()),
            count => Ok(count),
        }
    }
}

impl<R: Read> Read for Frame<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|cause| match cause.kind() {
            io::ErrorKind::BrokenPipe => io::ErrorKind::UnexpectedEof.into(),
            _ => cause,
        })
    }
}

fn read_len(input: &mut impl Read) -> io::Result<u32> {
    let mut bytes = [0; 4];
    input.read_exact(&mut bytes)?;
    Ok(u32::from_le_bytes(bytes))
}

/// A frame that holds none of the data: a signature, a length and so many bytes.
struct Skippable<R>(R);

impl<R: Read> Read for Skippable<R> {
    fn read(&mut self, _buffer: &mut [u8]) -> io::Result<usize> {
        let _signature = read_len(&mut self.0)?;
        let len = read_len(&mut self.0)?.into();
        if io::copy(&mut self.0.by_ref().take(len), &mut io::sink())? < len {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(0)
    }
}

/// Blocks that each start with their length. Nothing marks the end, so the frame ends before the
/// first length that no block can have.
struct Legacy<'a, 'b> {
    input: Counted<'a, 'b>,
    has_started: bool,
    block: Cursor<Vec<u8>>,
}

impl Read for Legacy<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if !std::mem::replace(&mut self.has_started, true) {
            let _signature = read_len(&mut self.input)?;
        }
        while self.block.fill_buf()?.is_empty() {
            let len = self.input.peek().map_or(0, u32::from_le_bytes) as usize;
            if !(1..=LONGEST_PACKED).contains(&len) {
                return Ok(0);
            }
            let mut packed = vec![0; read_len(&mut self.input)? as usize];
            self.input.read_exact(&mut packed)?;
            // No byte stands for more than 255, so a small block costs little.
            let mut block = vec![0; LEGACY_BLOCK.min(len * 255)];
            let unpacked = lz4_flex::block::decompress_into(&packed, &mut block);
            block.truncate(unpacked.map_err(io::Error::other)?);
            self.block = Cursor::new(block);
        }
        self.block.read(buffer)
    }
}
