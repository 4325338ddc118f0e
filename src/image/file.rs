//! Reads a file or a block device on the host.

use super::{Gap, GapCause, Source, drive, read_ahead};
use crate::base::{Error, ErrorKind, Result, Span, text};
use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The smallest piece in which a device fails.
const SECTOR: u64 = 512;

/// A file or a block device, opened read-only and read with positioned reads.
pub struct FileSource {
    file: File,
    len: u64,
    /// What [`read_ahead`] knows it by. A device has none: it may be failing, and a sector that
    /// nobody asked for may take it seconds.
    id: Option<u64>,
    /// The length of a sector, for a [`drive`] that is read only in whole ones.
    sector_len: Option<u64>,
}

impl FileSource {
    /// Fails, with advice, for a path that cannot be read at any offset, such as a pipe or a
    /// folder.
    pub fn open(path: &Path) -> Result<Self> {
        let failed = |cause: io::Error| {
            let advice = match cause.kind() {
                io::ErrorKind::PermissionDenied => {
                    "Get read access to it; a device usually needs sudo."
                }
                _ => "Give the path of a disk image or a block device.",
            };
            Error::io("open", path, cause).advise(advice)
        };
        let kind = match std::fs::metadata(path) {
            Ok(metadata) => metadata.file_type(),
            // Windows has none for a raw drive, such as \\.\PhysicalDrive1.
            Err(_) if cfg!(windows) => return File::open(path).and_then(Self::new).map_err(failed),
            Err(cause) => return Err(failed(cause)),
        };
        #[cfg(unix)]
        if std::os::unix::fs::FileTypeExt::is_fifo(&kind) {
            let message = format!(
                "{} is a pipe, and an image is not read in order",
                text::escape_path(path)
            );
            return Err(Error::new(ErrorKind::Invalid, message)
                .advise("Save it to a file. It may stay compressed."));
        }
        if kind.is_dir() {
            let message = format!("{} is a folder, not a disk image", text::escape_path(path));
            return Err(
                Error::new(ErrorKind::Invalid, message).advise("Name an image file inside it.")
            );
        }
        Self::new(File::open(path).map_err(failed)?).map_err(failed)
    }

    pub fn new(mut file: File) -> io::Result<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let is_plain = file.metadata().is_ok_and(|metadata| metadata.is_file());
        let (sector_len, len) = if is_plain || cfg!(target_os = "linux") {
            // A block device's metadata gives its length as 0.
            (None, file.seek(SeekFrom::End(0))?)
        } else {
            let read = |offset, buffer: &mut [u8]| read_exactly(&file, offset, buffer);
            let (sector_len, len) = drive::measure(read)?;
            (Some(sector_len), len)
        };
        Ok(Self {
            file,
            len,
            id: is_plain.then(|| NEXT_ID.fetch_add(1, Relaxed)),
            sector_len,
        })
    }

    fn read_exactly(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let read = |offset, buffer: &mut [u8]| read_exactly(&self.file, offset, buffer);
        match self.sector_len {
            Some(sector_len) => drive::read_aligned(read, sector_len, offset, buffer),
            None => read(offset, buffer),
        }
    }
}

#[cfg(unix)]
fn read_exactly(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, buffer, offset)
}

#[cfg(windows)]
fn read_exactly(file: &File, mut offset: u64, mut buffer: &mut [u8]) -> io::Result<()> {
    while !buffer.is_empty() {
        let count = std::os::windows::fs::FileExt::seek_read(file, buffer, offset)?;
        if count == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        offset += count as u64;
        buffer = &mut buffer[count..];
    }
    Ok(())
}

impl Source for FileSource {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        let read = |offset, buffer: &mut [u8]| self.read_exactly(offset, buffer);
        match self.id {
            Some(id) if read_ahead::serve((id, self.len), offset, buffer, read) => Vec::new(),
            _ => read_around_errors(offset, buffer, read),
        }
    }

    fn is_hole(&self, span: Span) -> bool {
        self.next_data(span.start) >= span.end()
    }

    /// Asks the host's filesystem, with `SEEK_DATA`. `ENXIO` means that only a hole follows.
    #[cfg(target_os = "linux")]
    fn next_data(&self, offset: u64) -> u64 {
        match rustix::fs::seek(&self.file, rustix::fs::SeekFrom::Data(offset)) {
            Ok(data) => data,
            Err(rustix::io::Errno::NXIO) => self.len,
            Err(_) => offset,
        }
    }
}

/// Retries a failed read sector by sector, so that one bad sector costs only its own bytes.
pub fn read_around_errors(
    offset: u64,
    buffer: &mut [u8],
    read: impl Fn(u64, &mut [u8]) -> io::Result<()>,
) -> Vec<Gap> {
    let mut gaps: Vec<Gap> = Vec::new();
    if read(offset, buffer).is_ok() {
        return gaps;
    }
    let mut start = offset;
    let end = offset + buffer.len() as u64;
    while start < end {
        let next_sector = (start / SECTOR + 1) * SECTOR;
        let span = Span::between(start, end.min(next_sector));
        let sector = &mut buffer[span.within(offset)];
        if read(start, sector).is_err() {
            sector.fill(0);
            match gaps.last_mut() {
                Some(last) if last.span.end() == start => last.span.len += span.len,
                _ => gaps.push(Gap {
                    span,
                    cause: GapCause::ReadError,
                }),
            }
        }
        start = span.end();
    }
    gaps
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bad_sector_costs_only_its_own_bytes() {
        let bad = Span::new(1024, 1024);
        let mut buffer = [0; 3000];
        let gaps = read_around_errors(100, &mut buffer, |offset, part| {
            part.fill(7);
            match bad.intersection(Span::new(offset, part.len() as u64)) {
                Some(_) => Err(io::Error::other("bad")),
                None => Ok(()),
            }
        });
        assert_eq!(
            gaps,
            [Gap {
                span: bad,
                cause: GapCause::ReadError
            }]
        );
        assert!(
            (100..3100).all(|at| buffer[at as usize - 100] == if bad.contains(at) { 0 } else { 7 })
        );
    }
}
