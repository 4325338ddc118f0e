//! Reads a raw drive on Windows or macOS, where it is no ordinary file.
//!
//! Such a drive is read only in whole sectors, and does not tell its length by seeking. Asking for
//! it takes an `ioctl`, which needs `unsafe`, so it is found by trying where reading ends.

use std::io;

const SECTOR_LENS: [u64; 3] = [512, 2048, 4096];
/// Some drivers also need the memory that they fill to start on a sector.
const MEMORY_ALIGNMENT: usize = 4096;
/// No drive is longer than this.
const LONGEST: u64 = 1 << 52;
/// What Windows answers past the end: ERROR_SECTOR_NOT_FOUND, ERROR_HANDLE_EOF and
/// ERROR_INVALID_PARAMETER.
const WINDOWS_END_CODES: [i32; 3] = [27, 38, 87];

/// Fills a buffer from an offset, or fails.
pub trait ReadExactly: Fn(u64, &mut [u8]) -> io::Result<()> {}

impl<F: Fn(u64, &mut [u8]) -> io::Result<()>> ReadExactly for F {}

/// The length of the drive's sectors, and its own.
///
/// A sector that fails for another reason than lying past the end is a part of the drive, so bad
/// sectors do not shorten it.
pub fn measure(read: impl ReadExactly) -> io::Result<(u64, u64)> {
    let is_past_end = |sector_len: u64, index: u64| {
        let outcome = read_aligned(&read, sector_len, index * sector_len, &mut [0]);
        outcome.is_err_and(|cause| {
            cause.kind() == io::ErrorKind::UnexpectedEof
                || cause.kind() == io::ErrorKind::InvalidInput
                || cfg!(windows) && WINDOWS_END_CODES.contains(&cause.raw_os_error().unwrap_or(0))
        })
    };
    // A read of the wrong length is refused in the same way as one past the end.
    let mut lens = SECTOR_LENS.into_iter();
    let sector_len = lens.find(|&len| !is_past_end(len, 0));
    let sector_len = sector_len.ok_or(io::Error::other("it has no medium, or is empty"))?;
    let mut present = 0;
    let mut absent = LONGEST / sector_len;
    if !is_past_end(sector_len, absent) {
        return Err(io::Error::other("its end cannot be found"));
    }
    while absent - present > 1 {
        let middle = present.midpoint(absent);
        if is_past_end(sector_len, middle) {
            absent = middle;
        } else {
            present = middle;
        }
    }
    Ok((sector_len, absent * sector_len))
}

/// Fills `buffer` from any offset, by reading the whole sectors that it touches.
pub fn read_aligned(
    read: impl ReadExactly,
    sector_len: u64,
    offset: u64,
    buffer: &mut [u8],
) -> io::Result<()> {
    let lead = (offset % sector_len) as usize;
    let len = (lead + buffer.len()).next_multiple_of(sector_len as usize);
    let mut memory = vec![0; len + MEMORY_ALIGNMENT];
    let start = memory.as_ptr().align_offset(MEMORY_ALIGNMENT);
    let sectors = &mut memory[start..][..len];
    read(offset - lead as u64, sectors)?;
    buffer.copy_from_slice(&sectors[lead..][..buffer.len()]);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A drive whose every byte is its offset modulo 251, and whose odd sectors are bad if asked.
    fn drive(sector_len: u64, count: u64, is_failing: bool) -> impl ReadExactly {
        move |offset: u64, buffer: &mut [u8]| {
            let numbers = [offset, buffer.len() as u64, buffer.as_ptr() as u64];
            if numbers.iter().any(|it| !it.is_multiple_of(sector_len)) {
                return Err(io::ErrorKind::InvalidInput.into());
            }
            if offset + buffer.len() as u64 > sector_len * count {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            if is_failing && offset / sector_len % 2 == 1 {
                return Err(io::Error::other("bad sector"));
            }
            for (at, byte) in (offset..).zip(buffer) {
                *byte = (at % 251) as u8;
            }
            Ok(())
        }
    }

    #[test]
    fn a_drive_is_measured_to_the_sector_even_if_it_is_failing() {
        for (sector_len, count) in [(512, 1), (512, 3_907_029_168), (4096, 976_754_646)] {
            for is_failing in [false, true] {
                let measured = measure(drive(sector_len, count, is_failing)).unwrap();
                assert_eq!(measured, (sector_len, sector_len * count));
            }
        }
        assert!(measure(drive(512, 0, false)).is_err());
    }

    #[test]
    fn any_bytes_are_read_in_whole_sectors() {
        for (offset, len) in [(0, 1), (4095, 2), (100, 9000), (12_287, 1)] {
            let mut buffer = vec![0; len];
            read_aligned(drive(4096, 3, false), 4096, offset, &mut buffer).unwrap();
            let expected = (offset..).take(len).map(|at| (at % 251) as u8);
            assert_eq!(buffer, Vec::from_iter(expected));
        }
    }
}
