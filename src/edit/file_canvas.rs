//! A canvas that writes straight to a file.
//!
//! A new image has nothing to preview or undo, and may be far larger than memory, so its bytes are
//! not staged.

use crate::base::Span;
use crate::image::Canvas;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

/// Writes that follow each other are gathered until they have this many bytes.
const BUFFER_LEN: usize = 1 << 20;

/// A [`Canvas`] cannot fail, so this one keeps its first error for [`FileCanvas::flush`].
pub(super) struct FileCanvas<'a> {
    file: &'a File,
    /// Bytes that are not in the file yet.
    buffer: Vec<u8>,
    /// Where in the file they belong.
    buffer_offset: u64,
    failure: Option<io::Error>,
}

impl<'a> FileCanvas<'a> {
    pub fn new(file: &'a File) -> Self {
        Self {
            file,
            buffer: Vec::new(),
            buffer_offset: 0,
            failure: None,
        }
    }

    /// Writes what is buffered. Fails if any write has failed since the last flush.
    pub fn flush(&mut self) -> io::Result<()> {
        self.write_buffer();
        self.failure.take().map_or(Ok(()), Err)
    }

    fn write_buffer(&mut self) {
        let written = self
            .file
            .seek(SeekFrom::Start(self.buffer_offset))
            .and_then(|_| self.file.write_all(&self.buffer));
        if self.failure.is_none() {
            self.failure = written.err();
        }
        self.buffer.clear();
    }

    fn buffered_span(&self) -> Span {
        Span::new(self.buffer_offset, self.buffer.len() as u64)
    }
}

impl Canvas for FileCanvas<'_> {
    fn because(&mut self, _reason: &str) {}

    fn read(&self, offset: u64, len: usize) -> Vec<u8> {
        let mut file = self.file;
        let mut bytes = Vec::with_capacity(len);
        // An error cannot be returned here. It shows when the new volume is read back.
        let _ = file
            .seek(SeekFrom::Start(offset))
            .and_then(|_| file.take(len as u64).read_to_end(&mut bytes));
        bytes.resize(len, 0);
        if let Some(overlap) = self
            .buffered_span()
            .intersection(Span::new(offset, len as u64))
        {
            let buffered = &self.buffer[overlap.within(self.buffer_offset)];
            bytes[overlap.within(offset)].copy_from_slice(buffered);
        }
        bytes
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) {
        if offset != self.buffered_span().end() || self.buffer.len() >= BUFFER_LEN {
            self.write_buffer();
            self.buffer_offset = offset;
        }
        self.buffer.extend_from_slice(bytes);
    }
}
