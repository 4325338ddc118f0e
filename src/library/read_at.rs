//! Images that are not files of the host: bytes in memory, or anything else that can be read at an
//! offset.

use crate::image::{Gap, Source, read_around_errors};
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex, PoisonError};

/// Bytes that can be read at any offset, by several threads at once.
///
/// It is implemented for bytes in memory, and for any `Read + Seek` inside a [`Mutex`].
pub trait ReadAt: Send + Sync {
    /// The length in bytes. It is asked for once.
    fn size(&self) -> io::Result<u64>;

    /// Fills all of `buffer` from `offset`. No read goes past [`ReadAt::size`].
    ///
    /// An error does not stop the job. The read is tried again sector by sector, and the sectors
    /// that still fail count as lost, as on a failing disk.
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
}

impl ReadAt for [u8] {
    fn size(&self) -> io::Result<u64> {
        Ok(<[u8]>::len(self) as u64)
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let start = usize::try_from(offset).ok();
        let mut rest = start
            .and_then(|start| self.get(start..))
            .unwrap_or_default();
        rest.read_exact(buffer)
    }
}

impl ReadAt for Vec<u8> {
    fn size(&self) -> io::Result<u64> {
        self.as_slice().size()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.as_slice().read_exact_at(buffer, offset)
    }
}

impl<T: ReadAt + ?Sized> ReadAt for &T {
    fn size(&self) -> io::Result<u64> {
        T::size(self)
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        T::read_exact_at(self, buffer, offset)
    }
}

impl<T: ReadAt + ?Sized> ReadAt for Arc<T> {
    fn size(&self) -> io::Result<u64> {
        T::size(self)
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        T::read_exact_at(self, buffer, offset)
    }
}

impl<R: Read + Seek + Send> ReadAt for Mutex<R> {
    fn size(&self) -> io::Result<u64> {
        let mut reader = self.lock().unwrap_or_else(PoisonError::into_inner);
        reader.seek(SeekFrom::End(0))
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let mut reader = self.lock().unwrap_or_else(PoisonError::into_inner);
        reader.seek(SeekFrom::Start(offset))?;
        reader.read_exact(buffer)
    }
}

/// Makes a caller's reader into a source, whose reads never fail.
pub(super) struct ReaderSource<R> {
    reader: R,
    len: u64,
}

impl<R: ReadAt> ReaderSource<R> {
    pub fn new(reader: R) -> io::Result<Self> {
        let len = reader.size()?;
        Ok(Self { reader, len })
    }
}

impl<R: ReadAt> Source for ReaderSource<R> {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        read_around_errors(offset, buffer, |offset, part| {
            self.reader.read_exact_at(part, offset)
        })
    }
}
