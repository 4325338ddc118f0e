//! The ways in which bytes reach a file.
//!
//! A raw image is changed in place. A gzip image cannot be, so it is replaced by a new file. A copy
//! is written whole, as either kind.

use super::access;
use super::entry::UndoEntry;
use super::host::{Appender, Host};
use super::lock::Lock;
use crate::base::temporary::{TemporaryFile, folder_of};
use crate::base::{Error, Progress, Result};
use crate::image::Image;
use flate2::{Compression, write::GzEncoder};
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

/// How much of a disk is read at a time.
const CHUNK_LEN: u64 = 1 << 20;
/// The usual block size of a host's filesystem, and so the size of the smallest hole.
const PAGE_LEN: usize = 4096;

/// Writes a whole disk into an empty file, which errors call `name`.
///
/// Returns how many bytes could not be read, and so were written as zeros.
pub fn write_disk(
    host: &dyn Host,
    file: &File,
    name: &Path,
    disk: &Image,
    is_gzip: bool,
    progress: &Progress,
) -> Result<u64> {
    progress.begin("writing", disk.len());
    let failed = |cause| Error::io("write", name, cause);
    let mut encoder =
        is_gzip.then(|| GzEncoder::new(Appender::new(host, file), Compression::default()));
    let known_gaps = disk.known_gaps();
    let mut buffer = vec![0; CHUNK_LEN as usize];
    let mut offset = 0;
    let mut lost = 0;
    while offset < disk.len() {
        let mut start = offset;
        if !is_gzip {
            // Holes are skipped. Unreadable parts are not, since they must be counted.
            let next_gap = known_gaps.partition_point(|gap| gap.span.end() <= offset);
            let gap_start = known_gaps
                .get(next_gap)
                .map_or(u64::MAX, |gap| gap.span.start);
            start = disk.next_data(offset).min(gap_start).max(offset);
        }
        let chunk = &mut buffer[..CHUNK_LEN.min(disk.len() - start) as usize];
        let gaps = disk.read_at(start, chunk);
        lost += gaps.iter().map(|gap| gap.span.len).sum::<u64>();
        match &mut encoder {
            Some(encoder) => encoder.write_all(chunk).map_err(failed)?,
            None => write_sparsely(host, file, start, chunk).map_err(failed)?,
        }
        let end = start + chunk.len() as u64;
        progress.advance(end - offset)?;
        offset = end;
    }
    if let Some(encoder) = encoder {
        encoder.finish().map_err(failed)?;
    } else {
        host.set_len(file, disk.len()).map_err(failed)?;
    }
    Ok(lost)
}

/// Writes `bytes` to a part of a file that is a hole, and leaves out the pages of zeros.
pub fn write_sparsely(host: &dyn Host, file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    let is_blank: Vec<_> = bytes
        .chunks(PAGE_LEN)
        .map(|page| page == &[0; PAGE_LEN][..page.len()])
        .collect();
    let mut start = 0;
    for run in is_blank.chunk_by(|one, next| one == next) {
        let end = bytes.len().min(start + run.len() * PAGE_LEN);
        if !run[0] {
            host.write(file, offset + start as u64, &bytes[start..end])?;
        }
        start = end;
    }
    Ok(())
}

/// Replaces the image atomically by a file that `fill` writes, and keeps the lock.
pub fn replace(
    host: &dyn Host,
    lock: &mut Lock,
    fill: impl FnOnce(&File) -> Result<()>,
) -> Result<()> {
    let path = lock.path().to_owned();
    let failed = |cause| Error::io("replace", &path, cause);
    let mut temporary =
        TemporaryFile::for_path(&path, access::PRIVATE_MODE, std::slice::from_ref(&path))
            .map_err(failed)?;
    let file = temporary.file().try_clone().map_err(failed)?;
    fill(&file)?;
    access::copy_access(&file, lock.file());
    host.sync(&file).map_err(failed)?;
    lock.check_untouched()?;
    host.publish(&mut temporary, true).map_err(failed)?;
    lock.move_to(file).map_err(failed)?;
    host.sync_folder(folder_of(&path)).map_err(failed)
}

/// As [`replace`], with `disk` as a gzip stream.
pub fn repack(host: &dyn Host, lock: &mut Lock, disk: &Image, progress: &Progress) -> Result<()> {
    let path = lock.path().to_owned();
    replace(host, lock, |file| {
        let lost = write_disk(host, file, &path, disk, true, progress)?;
        if lost > 0 {
            let cause = io::Error::other("a part of it could not be read");
            return Err(Error::io("repack", &path, cause));
        }
        Ok(())
    })
}

/// Writes the new bytes of a save into a raw image.
pub fn apply_in_place(host: &dyn Host, lock: &mut Lock, entry: &UndoEntry) -> Result<()> {
    write_and_sync(host, lock, |file| {
        for range in &entry.ranges {
            host.write(file, range.offset, &range.new)?;
        }
        Ok(())
    })
}

/// Writes the old bytes of a save back into a raw image, which now holds `disk`.
///
/// It writes only what differs. The save may have failed because the host is full, and a hole that
/// it never reached must then not need room.
pub fn revert_in_place(
    host: &dyn Host,
    lock: &mut Lock,
    entry: &UndoEntry,
    disk: &Image,
) -> Result<()> {
    write_and_sync(host, lock, |file| {
        if entry.len_after_undo(disk) != disk.len() {
            host.set_len(file, entry.old_len)?;
        }
        for range in &entry.ranges {
            let offsets = (range.offset..).step_by(PAGE_LEN);
            for (page, offset) in range.old.chunks(PAGE_LEN).zip(offsets) {
                write_difference(host, file, disk, offset, page)?;
            }
        }
        Ok(())
    })
}

/// Writes `bytes`, from the first to the last that `disk` does not hold already.
fn write_difference(
    host: &dyn Host,
    file: &File,
    disk: &Image,
    offset: u64,
    bytes: &[u8],
) -> io::Result<()> {
    let Some(now) = disk.read(offset, bytes.len()) else {
        return host.write(file, offset, bytes);
    };
    let mut differing = (0..bytes.len()).filter(|&index| now[index] != bytes[index]);
    let Some(first) = differing.next() else {
        return Ok(());
    };
    let last = differing.next_back().unwrap_or(first);
    host.write(file, offset + first as u64, &bytes[first..=last])
}

fn write_and_sync(
    host: &dyn Host,
    lock: &mut Lock,
    write: impl FnOnce(&File) -> io::Result<()>,
) -> Result<()> {
    let written = write(lock.file()).and_then(|()| host.sync(lock.file()));
    // Even a failed write may have changed the file's time.
    lock.accept_own_writes();
    written.map_err(|cause| Error::io("write to", lock.path(), cause))
}
