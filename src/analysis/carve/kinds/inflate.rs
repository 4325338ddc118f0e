//! Deflate streams, which say themselves where they end.

use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};
use flate2::{Decompress, FlushDecompress, Status};
use std::cell::Cell;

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

thread_local! {
    /// A decoder and its output. Making them anew for each of many small files would fragment the heap.
    static DECODER: Cell<Option<(Decompress, Vec<u8>)>> = const { Cell::new(None) };
}

/// Reads one stream to its end, and keeps nothing of it.
pub fn inflate(cursor: &mut Cursor) -> Walk<Digest> {
    // Taken out for the walk, since a read may give this thread another walk to do while it waits.
    let mut decoder = DECODER
        .take()
        .unwrap_or_else(|| (Decompress::new(false), vec![0; OUTPUT_LEN]));
    decoder.0.reset(false);
    let digest = run(cursor, &mut decoder.0, &mut decoder.1);
    DECODER.set(Some(decoder));
    digest
}

fn run(cursor: &mut Cursor, state: &mut Decompress, output: &mut [u8]) -> Walk<Digest> {
    let mut crc = crc32fast::Hasher::new();
    loop {
        let (before_in, before_out) = (state.total_in(), state.total_out());
        let status = state.decompress(cursor.peek()?, output, FlushDecompress::None);
        let (read, made) = (state.total_in() - before_in, state.total_out() - before_out);
        cursor.consume(read as usize);
        cursor.notes.is_genuine |= state.total_in() >= CONVINCING_LEN;
        cursor.pay(made / OUTPUT_DISCOUNT)?;
        crc.update(&output[..made as usize]);
        match status.map_err(|_| Stop::Invalid("its compressed data is not valid"))? {
            Status::StreamEnd => {
                return Ok(Digest {
                    crc: crc.finalize(),
                    len: state.total_out(),
                });
            }
            _ => require(read + made > 0, "its compressed data is not valid")?,
        }
    }
}
