//! Walks a deflate stream (RFC 1951), for gzip and ZIP. Only inflating it tells where it ends.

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
pub struct DataSummary {
    pub crc: u32,
    pub len: u64,
}

thread_local! {
    /// A decoder and its output. Making them anew for each of many small files would fragment the
    /// heap.
    static DECODER: Cell<Option<(Decompress, Vec<u8>)>> = const { Cell::new(None) };
}

/// Reads one stream to its end, and keeps only the CRC and the length of what it inflates to.
pub fn inflate(cursor: &mut Cursor) -> Walk<DataSummary> {
    // Taken out for the walk, since a read may give this thread another walk to do while it waits.
    let make = || (Decompress::new(false), vec![0; OUTPUT_LEN]);
    let (mut decoder, mut output) = DECODER.take().unwrap_or_else(make);
    decoder.reset(false);
    let summary = inflate_with(cursor, &mut decoder, &mut output);
    DECODER.set(Some((decoder, output)));
    summary
}

fn inflate_with(
    cursor: &mut Cursor,
    decoder: &mut Decompress,
    output: &mut [u8],
) -> Walk<DataSummary> {
    let mut crc = crc32fast::Hasher::new();
    loop {
        let before_in = decoder.total_in();
        let before_out = decoder.total_out();
        let status = decoder.decompress(cursor.peek()?, output, FlushDecompress::None);
        let read = decoder.total_in() - before_in;
        let made = decoder.total_out() - before_out;
        cursor.consume(read as usize);
        cursor.notes.is_genuine |= decoder.total_in() >= CONVINCING_LEN;
        cursor.pay(made / OUTPUT_DISCOUNT)?;
        crc.update(&output[..made as usize]);
        match status.map_err(|_| Stop::Invalid("its compressed data is not valid"))? {
            Status::StreamEnd => {
                return Ok(DataSummary {
                    crc: crc.finalize(),
                    len: decoder.total_out(),
                });
            }
            _ => require(read + made > 0, "its compressed data is not valid")?,
        }
    }
}
