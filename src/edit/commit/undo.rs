//! Takes back the last save.
//!
//! An undo must not destroy what somebody else has written since, so two things are checked first.
//! The bytes that it would replace must be those that the save wrote; nothing overrules that. And
//! the rest of the disk must match the save's fingerprint, or the old bytes might not fit the
//! volume as it is now; `--force` overrules that.

use super::entry::{ReplacedRange, UndoEntry};
use super::history::{Saved, UndoFile, UndoFolder};
use super::host::{Host, RealHost};
use super::lock::Lock;
use super::{reread, rewrite};
use crate::analysis::diff::Scanner;
use crate::base::temporary::folder_of;
use crate::base::{Error, ErrorKind, Progress, Result, Span, text};
use crate::image::Image;

/// Takes back the last save, whether it was finished or cut off, and returns it.
///
/// With `force` it goes on even if the rest of the image is not what it was.
pub fn undo(lock: &mut Lock, force: bool, progress: &Progress) -> Result<Saved> {
    undo_through(&RealHost, lock, force, progress)
}

/// [`undo`], with a host that tests can replace.
pub(super) fn undo_through(
    host: &dyn Host,
    lock: &mut Lock,
    force: bool,
    progress: &Progress,
) -> Result<Saved> {
    lock.check_untouched()?;
    let folder = UndoFolder::of(lock.path())?;
    let Some(undo_file) = folder.undo_files()?.pop() else {
        folder.tidy(host);
        let message = format!("{} has no save to undo", text::escape_path(lock.path()));
        let place = text::escape_path(&folder.path);
        let advice = format!("Undo files are kept in {place}; move that with the image.");
        return Err(Error::new(ErrorKind::NotFound, message).advise(advice));
    };
    let entry = undo_file
        .read()
        .map_err(|error| error.advise("Nothing was written. Restore that file, or delete it."))?;
    let saved = undo_file.describe(&entry);
    let undone = roll_back(host, lock, undo_file, &entry, force, progress);
    folder.tidy(host);
    undone.map(|()| saved)
}

pub(super) fn advice_when_cut_off(lock: &Lock) -> String {
    format!(
        "Nothing is lost: mend the cause, and `inodium undo {}` rolls the save back.",
        text::escape_path(lock.path())
    )
}

/// Restores the old bytes and removes the undo file. It can be cut off at any step and run again.
pub(super) fn roll_back(
    host: &dyn Host,
    lock: &mut Lock,
    mut undo_file: UndoFile,
    entry: &UndoEntry,
    force: bool,
    progress: &Progress,
) -> Result<()> {
    let disk = reread::disk(lock, entry.is_gzip, entry.new_len, progress)?;
    let number = undo_file.number;
    let image = text::escape_path(lock.path());
    let file = text::escape_path(&undo_file.path());
    let other_image = format!("If {file} belongs to another image, delete it.");

    if let Some(offset) = first_foreign_byte(entry, &disk, undo_file.is_pending, progress)? {
        let message = format!("the bytes that save {number} wrote to {image} have changed since");
        let advice = format!("Nothing was written. {other_image}");
        return Err(Error::new(ErrorKind::Refused, message)
            .at(offset)
            .advise(advice));
    }
    let has_its_length = (entry.old_len..=entry.new_len).contains(&disk.len());
    let is_same_elsewhere = has_its_length && entry.fingerprint_of(&disk) == entry.fingerprint;
    // A gzip stream that has grown was not unpacked to its end, so it cannot be packed again.
    let can_be_forced = has_its_length || !entry.is_gzip;
    let is_forced = force && can_be_forced;
    if !is_same_elsewhere && !is_forced {
        let message =
            format!("{image} is another image, or has changed in other places since save {number}");
        let forcing = if can_be_forced {
            " --force takes back this save's bytes alone."
        } else {
            ""
        };
        let advice = format!("Nothing was written.{forcing} {other_image}");
        return Err(Error::new(ErrorKind::Refused, message).advise(advice));
    }

    let advice = advice_when_cut_off(lock);
    undo_file
        .set_pending(host, true)
        .and_then(|()| restore(host, lock, entry, &disk, is_same_elsewhere, progress))
        .map_err(|error| error.advise(advice))?;
    undo_file
        .remove(host)
        .map_err(|error| error.advise("The save is taken back all the same."))
}

/// Puts the old bytes back, in the way that suits the image.
fn restore(
    host: &dyn Host,
    lock: &mut Lock,
    entry: &UndoEntry,
    disk: &Image,
    is_same_elsewhere: bool,
    progress: &Progress,
) -> Result<()> {
    if !entry.is_gzip {
        return rewrite::revert_in_place(host, lock, entry, disk);
    }
    if is_same_elsewhere && !entry.old_file.is_empty() {
        return restore_gzip_file(host, lock, &entry.old_file);
    }
    if is_reverted(entry, disk) {
        return sync_name(host, lock);
    }
    rewrite::repack(host, lock, &entry.reverted_from(disk), progress)
}

/// Makes the compressed file itself what it was, unless it is that already.
fn restore_gzip_file(host: &dyn Host, lock: &mut Lock, old_file: &[u8]) -> Result<()> {
    let file = reread::file(lock)?;
    let has_old_len = file.len() == old_file.len() as u64;
    if has_old_len
        && file
            .read(0, old_file.len())
            .is_some_and(|now| now == old_file)
    {
        return sync_name(host, lock);
    }
    let path = lock.path().to_owned();
    rewrite::replace(host, lock, |new_file| {
        host.write(new_file, 0, old_file)
            .map_err(|cause| Error::io("restore", &path, cause))
    })
}

/// An earlier attempt may have replaced the file, and been cut off before its name was safe.
fn sync_name(host: &dyn Host, lock: &Lock) -> Result<()> {
    host.sync_folder(folder_of(lock.path()))
        .map_err(|cause| Error::io("sync", lock.path(), cause))
}

fn is_reverted(entry: &UndoEntry, disk: &Image) -> bool {
    disk.len() == entry.old_len
        && entry
            .ranges
            .iter()
            .all(|range| disk.read_or_zeros(range.offset, range.old.len()) == range.old)
}

/// The offset of the first byte that undoing would destroy although the save did not write it.
///
/// If the save `is_pending`, it may have got any part of the way.
fn first_foreign_byte(
    entry: &UndoEntry,
    disk: &Image,
    is_pending: bool,
    progress: &Progress,
) -> Result<Option<u64>> {
    let min_len = if is_pending {
        entry.old_len
    } else {
        entry.new_len
    };
    let has_grown_since = entry.grows_disk() && disk.len() > entry.new_len;
    if disk.len() < min_len || has_grown_since {
        return Ok(Some(disk.len().min(entry.new_len)));
    }

    // Past the old end, the space between the ranges was left as zeros. An undo cuts it off, so it
    // must be zeros still. An empty image reads as zeros everywhere.
    let zeros = Image::new(Vec::new());
    let mut scanner = Scanner::new(&zeros, disk, progress);
    let mut gap_start = entry.old_len;
    for range in &entry.ranges {
        let gap = Span::between(gap_start, range.offset.min(disk.len()));
        if let Some(offset) = scanner.first_in(gap)? {
            return Ok(Some(offset));
        }
        if let Some(offset) = first_foreign_byte_in(range, disk, is_pending) {
            return Ok(Some(offset));
        }
        gap_start = gap_start.max(range.span().end());
    }
    Ok(None)
}

fn first_foreign_byte_in(range: &ReplacedRange, disk: &Image, is_pending: bool) -> Option<u64> {
    let now = disk.read_or_zeros(range.offset, range.new.len());
    for (index, &byte) in now.iter().enumerate() {
        let old = range.old.get(index).copied().unwrap_or(0);
        let is_ours = byte == range.new[index] || (is_pending && byte == old);
        if !is_ours {
            return Some(range.offset + index as u64);
        }
    }
    None
}
