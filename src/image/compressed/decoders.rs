//! Readers for the decoders whose own do not tell enough of a stream that is cut short.

use super::WINDOW_LOG;
use deflate64::InflaterManaged;
use lzma_rust2::{Action, Status, XzStream};
use std::io::{self, BufRead, Read};

/// Feeds the decoder by hand, because the crate's own reader gives nothing of a chunk that is cut
/// short.
pub struct XzMember<R> {
    input: R,
    stream: XzStream,
    has_ended: bool,
}

impl<R> XzMember<R> {
    pub fn new(input: R) -> Self {
        // The window, and 4 MiB for the decoder itself.
        let limit_kib = (1 << (WINDOW_LOG - 10)) + 4096;
        Self {
            input,
            stream: XzStream::new_mem_limit(false, limit_kib),
            has_ended: false,
        }
    }
}

impl<R: BufRead> Read for XzMember<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !self.has_ended {
            let step = self
                .stream
                .process(self.input.fill_buf()?, buffer, Action::Run)?;
            self.input.consume(step.bytes_consumed);
            self.has_ended = step.status == Status::StreamEnd;
            if step.bytes_produced > 0 {
                return Ok(step.bytes_produced);
            }
            if step.bytes_consumed == 0 && !self.has_ended {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(0)
    }
}

/// The crate's own reader takes a stream that is cut short for a whole one.
pub struct Deflate64Member<R> {
    input: R,
    inflater: Box<InflaterManaged>,
}

impl<R> Deflate64Member<R> {
    pub fn new(input: R) -> Self {
        Self {
            input,
            inflater: Box::new(InflaterManaged::new()),
        }
    }
}

impl<R: BufRead> Read for Deflate64Member<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !self.inflater.finished() {
            let step = self.inflater.inflate(self.input.fill_buf()?, buffer);
            self.input.consume(step.bytes_consumed);
            if step.data_error {
                return Err(io::Error::other("invalid deflate64 data"));
            }
            if step.bytes_written > 0 {
                return Ok(step.bytes_written);
            }
            if step.bytes_consumed == 0 && !self.inflater.finished() {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(0)
    }
}
