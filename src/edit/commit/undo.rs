//! Takes back the last save.

use super::entry::{Replaced, UndoEntry};
use super::history::{Folder, Saved, Slot};
use super::host::{Host, RealHost};
use super::lock::Lock;
use super::{rewrite, stored};
use crate::analysis::diff::Scanner;
use crate::base::temporary::folder_of;
use crate::base::{Error, ErrorKind, Progress, Result, Span, text};
use crate::image::Image;

/// Takes back the last save, whether it was finished or cut off, and gives it.
///
/// It refuses if the bytes that the save wrote have changed since. It also refuses if the rest of the image is not
/// what it was, unless `force` is set.
pub fn undo(lock: &mut Lock, force: bool, progress: &Progress) -> Result<Saved> {
    undo_through(&RealHost, lock, force, progress)
}

pub(super) fn undo_through(
    host: &dyn Host,
    lock: &mut Lock,
    force: bool,
    progress: &Progress,
) -> Result<Saved> {
    lock.check_untouched()?;
    let folder = Folder::of(lock.path())?;
    let slot = folder.slots()?.pop().ok_or_else(|| {
        folder.tidy(host);
        Error::new(
            ErrorKind::NotFound,
            format!("{} has no save to undo", text::escape_path(lock.path())),
        )
        .advise(format!(
            "Undo files are kept in {}; move that with the image.",
            text::escape_path(&folder.path)
        ))
    })?;
    let entry = slot
        .read()
        .map_err(|fault| fault.advise("Nothing was written. Restore that file, or delete it."))?;
    let saved = slot.describe(&entry);
    let undone = roll_back(host, lock, slot, &entry, force, progress);
    folder.tidy(host);
    undone.map(|()| saved)
}

pub(super) fn advice_when_cut_off(lock: &Lock) -> String {
    format!(
        "Nothing is lost: mend the cause, and `inodium undo {}` rolls the save back.",
        text::escape_path(lock.path())
    )
}

/// Can be cut off at any step and run again.
pub(super) fn roll_back(
    host: &dyn Host,
    lock: &mut Lock,
    mut slot: Slot,
    entry: &UndoEntry,
    force: bool,
    progress: &Progress,
) -> Result<()> {
    let (image, file) = (
        text::escape_path(lock.path()),
        text::escape_path(&slot.path()),
    );
    let foreign = format!("If {file} belongs to another image, delete it.");
    let disk = stored::disk(lock, entry.is_gzip, entry.new_len, progress)?;
    if let Some(offset) = first_foreign_byte(entry, &disk, slot.is_pending, progress)? {
        let message = format!(
            "the bytes that save {} wrote to {image} have changed since",
            slot.number
        );
        return Err(Error::new(ErrorKind::Refused, message)
            .at(offset)
            .advise(format!("Nothing was written. {foreign}")));
    }
    let has_its_length = (entry.old_len..=entry.new_len).contains(&disk.len());
    let is_same_elsewhere = has_its_length && entry.fingerprint_of(&disk) == entry.fingerprint;
    // A gzip stream that has grown was not unpacked to its end, so it cannot be packed again.
    let can_be_forced = has_its_length || !entry.is_gzip;
    if !(is_same_elsewhere || force && can_be_forced) {
        let message = format!(
            "{image} is another image, or has changed in other places since save {}",
            slot.number
        );
        let forcing = if can_be_forced {
            " --force takes back this save's bytes alone."
        } else {
            ""
        };
        return Err(Error::new(ErrorKind::Refused, message)
            .advise(format!("Nothing was written.{forcing} {foreign}")));
    }

    let advice = advice_when_cut_off(lock);
    let restored = slot
        .set_pending(host, true)
        .and_then(|()| match &entry.old_file[..] {
            _ if !entry.is_gzip => rewrite::revert_in_place(host, lock, entry, &disk),
            old_file if is_same_elsewhere && !old_file.is_empty() => {
                restore_file(host, lock, old_file)
            }
            _ if is_reverted(entry, &disk) => sync_name(host, lock),
            _ => rewrite::repack(host, lock, &entry.reverted_from(&disk), progress),
        });
    restored.map_err(|error| error.advise(advice))?;
    slot.remove(host)
        .map_err(|error| error.advise("The save is taken back all the same."))
}

fn restore_file(host: &dyn Host, lock: &mut Lock, old_file: &[u8]) -> Result<()> {
    let (now, path) = (stored::file(lock)?, lock.path().to_owned());
    if now.len() == old_file.len() as u64
        && now
            .read(0, old_file.len())
            .is_some_and(|now| now == old_file)
    {
        return sync_name(host, lock);
    }
    let fill = |file: &_| {
        host.write(file, 0, old_file)
            .map_err(|cause| Error::io("restore", &path, cause))
    };
    rewrite::replace(host, lock, fill)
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

/// The first byte that undoing would destroy although the save did not write it. Where the save was cut off, each
/// byte may be the old one or the new one.
fn first_foreign_byte(
    entry: &UndoEntry,
    disk: &Image,
    is_pending: bool,
    progress: &Progress,
) -> Result<Option<u64>> {
    let has_grown = entry.new_len > entry.old_len;
    let shortest = if is_pending || !has_grown {
        entry.old_len
    } else {
        entry.new_len
    };
    if disk.len() < shortest || has_grown && disk.len() > entry.new_len {
        return Ok(Some(disk.len().min(entry.new_len)));
    }
    let foreign_in = |range: &Replaced| {
        let now = disk.read_or_zeros(range.offset, range.new.len());
        let was = |index: usize| range.old.get(index).copied().unwrap_or(0);
        let is_ours =
            |index: usize| now[index] == range.new[index] || is_pending && now[index] == was(index);
        (0..now.len())
            .find(|&index| !is_ours(index))
            .map(|index| range.offset + index as u64)
    };
    let (zeros, mut next) = (Image::new(Vec::new()), entry.old_len);
    let mut scanner = Scanner::new(&zeros, disk, progress);
    for range in &entry.ranges {
        let skipped_in_growing = Span::between(next, range.offset.min(disk.len()));
        if let Some(offset) = scanner
            .first_in(skipped_in_growing)?
            .or_else(|| foreign_in(range))
        {
            return Ok(Some(offset));
        }
        next = next.max(range.span().end());
    }
    Ok(None)
}
