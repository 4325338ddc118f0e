//! The three ways in which bytes reach a file: in place, as a raw disk, and as a gzip stream.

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

const CHUNK: u64 = 1 << 20;
const PAGE: usize = 4096;

/// Writes a whole disk into an empty file, which errors call `name`. Gives how many bytes could not be read.
pub fn write_disk(
    host: &dyn Host,
    (file, name): (&File, &Path),
    disk: &Image,
    is_gzip: bool,
    progress: &Progress,
) -> Result<u64> {
    progress.begin("writing", disk.len());
    let failed = |cause| Error::io("write", name, cause);
    let mut packer =
        is_gzip.then(|| GzEncoder::new(Appender::new(host, file), Compression::default()));
    let (mut buffer, mut offset, mut lost) = (vec![0; CHUNK as usize], 0, 0);
    let known_gaps = disk.known_gaps();
    while offset < disk.len() {
        let gap = known_gaps.get(known_gaps.partition_point(|gap| gap.span.end() <= offset));
        let next = disk
            .next_data(offset)
            .min(gap.map_or(u64::MAX, |gap| gap.span.start));
        let start = if is_gzip { offset } else { next.max(offset) };
        let chunk = &mut buffer[..CHUNK.min(disk.len() - start) as usize];
        lost += disk
            .read_at(start, chunk)
            .iter()
            .map(|gap| gap.span.len)
            .sum::<u64>();
        match &mut packer {
            Some(packer) => packer.write_all(chunk),
            None => write_sparsely(host, file, start, chunk),
        }
        .map_err(failed)?;
        let end = start + chunk.len() as u64;
        progress.advance(end - offset)?;
        offset = end;
    }
    packer
        .map_or_else(
            || host.set_len(file, disk.len()),
            |packer| packer.finish().map(drop),
        )
        .map_err(failed)?;
    Ok(lost)
}

/// Leaves out the pages that hold only zeros.
pub fn write_sparsely(host: &dyn Host, file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    let is_blank: Vec<_> = bytes
        .chunks(PAGE)
        .map(|page| page == &[0; PAGE][..page.len()])
        .collect();
    let mut start = 0;
    for run in is_blank.chunk_by(|one, next| one == next) {
        let end = bytes.len().min(start + run.len() * PAGE);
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
        TemporaryFile::for_path(&path, 0o600, std::slice::from_ref(&path)).map_err(failed)?;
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
        match write_disk(host, (file, &path), disk, true, progress)? {
            0 => Ok(()),
            _ => Err(Error::io(
                "repack",
                &path,
                io::Error::other("a part of it could not be read"),
            )),
        }
    })
}

pub fn apply_in_place(host: &dyn Host, lock: &mut Lock, entry: &UndoEntry) -> Result<()> {
    in_place(host, lock, |file| {
        entry
            .ranges
            .iter()
            .try_for_each(|range| host.write(file, range.offset, &range.new))
    })
}

/// Writes only what differs from `disk`. A hole that the save never reached thus needs no room on a full host.
pub fn revert_in_place(
    host: &dyn Host,
    lock: &mut Lock,
    entry: &UndoEntry,
    disk: &Image,
) -> Result<()> {
    in_place(host, lock, |file| {
        if entry.len_after_undo(disk) != disk.len() {
            host.set_len(file, entry.old_len)?;
        }
        for range in &entry.ranges {
            for (old, offset) in range.old.chunks(PAGE).zip((range.offset..).step_by(PAGE)) {
                let now = disk.read(offset, old.len());
                let differs =
                    |&index: &usize| now.as_ref().is_none_or(|now| now[index] != old[index]);
                if let (Some(first), Some(last)) =
                    ((0..old.len()).find(differs), (0..old.len()).rfind(differs))
                {
                    host.write(file, offset + first as u64, &old[first..=last])?;
                }
            }
        }
        Ok(())
    })
}

fn in_place(
    host: &dyn Host,
    lock: &mut Lock,
    write: impl FnOnce(&File) -> io::Result<()>,
) -> Result<()> {
    let written = write(lock.file()).and_then(|()| host.sync(lock.file()));
    lock.restamp();
    written.map_err(|cause| Error::io("write to", lock.path(), cause))
}
