//! Keeps a stream of bytes in a sparse temporary file, which has no name, so that nothing is left
//! behind however the program ends.

use super::Image;
use super::file::FileSource;
use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

/// Zeros become a hole in pieces of this size.
const HOLE: usize = 4096;
/// How far the caller may run ahead of the writing thread.
const PIECES_WAITING: usize = 8;

/// A temporary file that is being filled. It is written on a thread of its own, while the caller
/// makes the next bytes.
pub struct Spool {
    /// Offsets, and the bytes to write there.
    pieces: SyncSender<(u64, Vec<u8>)>,
    writer: JoinHandle<io::Result<File>>,
    len: u64,
}

impl Spool {
    pub fn new() -> io::Result<Self> {
        let mut file = tempfile::tempfile()?;
        let (pieces, waiting) = sync_channel::<(u64, Vec<u8>)>(PIECES_WAITING);
        let writer = std::thread::Builder::new().spawn(move || {
            for (offset, bytes) in waiting {
                file.seek(SeekFrom::Start(offset))?;
                file.write_all(&bytes)?;
            }
            Ok(file)
        })?;
        Ok(Self {
            pieces,
            writer,
            len: 0,
        })
    }

    /// Returns `false` once writing has failed. [`Spool::finish`] has the reason.
    #[must_use]
    pub fn append(&mut self, mut bytes: &[u8]) -> bool {
        let is_blank = |piece: &[u8]| piece == &[0; HOLE][..piece.len()];
        while !bytes.is_empty() {
            let is_hole = is_blank(&bytes[..bytes.len().min(HOLE)]);
            let len = bytes
                .chunks(HOLE)
                .take_while(|piece| is_blank(piece) == is_hole)
                .map(<[u8]>::len)
                .sum();
            if !is_hole && self.pieces.send((self.len, bytes[..len].to_vec())).is_err() {
                return false;
            }
            self.len += len as u64;
            bytes = &bytes[len..];
        }
        true
    }

    /// Fails if any byte could not be written.
    pub fn finish(self) -> io::Result<Image> {
        drop(self.pieces);
        let file = self
            .writer
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        file.set_len(self.len)?;
        Ok(Image::new(FileSource::new(file)?))
    }
}
