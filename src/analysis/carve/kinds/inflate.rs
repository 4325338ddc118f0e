//! Deflate streams, which say themselves where they end.

use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};
use flate2::{Decompress, FlushDecompress, Status};

const OUTPUT_LEN: usize = 32 << 10;
/// Making a byte costs this many times less than reading one. Charging for it is what stops a bomb.
const OUTPUT_DISCOUNT: u64 = 4;
/// Noise hardly ever inflates for this many bytes.
const CONVINCING_LEN: u64 = 256;

/// The CRC-32 and the length of some data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Digest {
    pub crc: u32,
    pub len: u64,
}

pub struct Inflater {
    state: Decompress,
    output: Vec<u8>,
}

impl Inflater {
    pub fn new() -> Self {
        Self { state: Decompress::new(false), output: vec![0; OUTPUT_LEN] }
    }

    /// Reads one stream to its end, and keeps nothing of it.
    pub fn run(&mut self, cursor: &mut Cursor) -> Walk<Digest> {
        let (state, mut crc) = (&mut self.state, crc32fast::Hasher::new());
        state.reset(false);
        loop {
            let (before_in, before_out) = (state.total_in(), state.total_out());
            let status = state.decompress(cursor.peek()?, &mut self.output, FlushDecompress::None);
            let (read, made) = (state.total_in() - before_in, state.total_out() - before_out);
            cursor.consume(read as usize);
            cursor.notes.is_genuine |= state.total_in() >= CONVINCING_LEN;
            cursor.pay(made / OUTPUT_DISCOUNT)?;
            crc.update(&self.output[..made as usize]);
            match status.map_err(|_| Stop::Invalid("its compressed data is not valid"))? {
                Status::StreamEnd => return Ok(Digest { crc: crc.finalize(), len: state.total_out() }),
                _ => require(read + made > 0, "its compressed data is not valid")?,
            }
        }
    }
}
