//! Saves staged changes into the image itself.

use super::entry::{Replaced, UndoEntry, WHOLLY_FINGERPRINTED};
use super::history::{Folder, Saved, Slot, interrupted};
use super::host::{Host, RealHost};
use super::lock::{Lock, changed_since_read, is_same_file};
use super::{rewrite, stored, undo};
use crate::base::{Error, ErrorKind, Progress, Result, Runs, Span, Time, text};
use crate::image::{Canvas, Image, Staging, WriteBack};
use crate::open::Opened;
use std::collections::HashSet;

/// How many distinct reasons an undo file keeps.
const REASONS_KEPT: usize = 100;

/// Writes an undo file, and then the patches. `title` names the save in the history, and is already escaped.
///
/// Gives `None` if nothing is staged. After a save, `opened` is out of date, and the image must be opened again.
/// After an error the image is as it was, or else the error says that `undo` will make it so.
pub fn write_in_place(
    lock: &mut Lock,
    opened: &Opened,
    staging: &Staging,
    title: &str,
    progress: &Progress,
) -> Result<Option<Saved>> {
    save_through(&RealHost, lock, opened, staging, title, progress)
}

/// Fails, saying why, if no change can be saved into this image now.
pub fn check_writable(opened: &Opened) -> Result<()> {
    let container = &opened.disk.container;
    if let WriteBack::Never(why) = &container.write_back {
        let message = format!(
            "{} cannot be changed in place: {why}",
            text::escape_path(&container.path)
        );
        return Err(Error::new(ErrorKind::Unsupported, message).advise("Write a copy with -o."));
    }
    if interrupted(&container.path).is_some() {
        return Err(Error::new(
            ErrorKind::Refused,
            "nothing can be saved on top of a save that was cut off",
        )
        .advise("Run `inodium undo` first, or write a copy with -o."));
    }
    Ok(())
}

/// Fails if the patches make the volume longer than its place on the disk allows.
pub fn check_growth(opened: &Opened, staging: &Staging) -> Result<()> {
    opened
        .placement
        .locate(Span::new(0, staging.image().len()))
        .map(drop)
}

fn no_room_to_grow(by: u64, limit: &str) -> Error {
    Error::new(
        ErrorKind::NoRoom,
        format!(
            "the change reaches {} past the end of {limit}",
            text::size(by)
        ),
    )
    .advise("Nothing was written. Copy the volume into a file of its own, where it can grow.")
}

pub(super) fn save_through(
    host: &dyn Host,
    lock: &mut Lock,
    opened: &Opened,
    staging: &Staging,
    title: &str,
    progress: &Progress,
) -> Result<Option<Saved>> {
    let container = &opened.disk.container;
    check_writable(opened)?;
    check_growth(opened, staging)?;
    lock.check_untouched()?;
    let is_gzip = container.write_back == WriteBack::Gzip;
    let disk = stored::disk(lock, is_gzip, container.image.len(), progress)?;
    if !is_same_file(lock.path(), &container.path) || disk.len() != container.image.len() {
        return Err(changed_since_read(&container.path));
    }
    let mut entry = UndoEntry {
        is_gzip,
        title: title.into(),
        ..plan(opened, staging, &disk)?
    };
    if entry.ranges.is_empty() {
        return Ok(None);
    }
    if lock.is_device() && is_gzip {
        let message = "a device that holds a gzip stream cannot be changed in place";
        return Err(Error::new(ErrorKind::Unsupported, message).advise("Write a copy with -o."));
    }
    if lock.is_device() && entry.new_len > entry.old_len {
        return Err(no_room_to_grow(entry.new_len - entry.old_len, "the device"));
    }
    check_readable(&entry, &disk)?;
    entry.fingerprint = entry.fingerprint_of(&disk);
    let file = stored::file(lock)?;
    if is_gzip && disk.len().max(file.len()) <= WHOLLY_FINGERPRINTED {
        entry.old_file = file.read(0, file.len() as usize).unwrap_or_default();
    }

    let folder = Folder::of(lock.path())?;
    let saved = commit(host, lock, &folder, &entry, &disk, progress);
    folder.tidy(host);
    saved.map(|slot| Some(slot.describe(&entry)))
}

/// The patches as disjoint ranges of `disk`. Fails if `disk` no longer holds what they were made from.
pub(super) fn plan(opened: &Opened, staging: &Staging, disk: &Image) -> Result<UndoEntry> {
    let staged = staging.image();
    let mut as_read = Staging::new(staged.clone());
    staging
        .patches()
        .iter()
        .rev()
        .for_each(|patch| as_read.write(patch.offset, &patch.old));
    let changed: Runs = staging
        .changed_in(Span::new(0, staged.len()))
        .map(|span| span.start..span.end())
        .collect();

    let mut entry = UndoEntry {
        time: Time::now(),
        old_len: disk.len(),
        new_len: disk.len(),
        ..UndoEntry::default()
    };
    for run in changed.iter() {
        let len = run.end - run.start;
        let offset = opened.placement.locate(Span::new(run.start, len))?;
        let old = disk.read_or_zeros(offset, disk.len().saturating_sub(offset).min(len) as usize);
        if as_read.read(run.start, old.len()) != old {
            return Err(changed_since_read(&opened.disk.container.path).at(offset));
        }
        let new = staging.read(run.start, len as usize);
        if new != old {
            entry.new_len = entry.new_len.max(offset.saturating_add(len));
            entry.ranges.push(Replaced { offset, old, new });
        }
    }
    let mut seen = HashSet::new();
    let reasons = staging
        .patches()
        .iter()
        .map(|patch| &*patch.reason)
        .filter(|reason| !reason.is_empty());
    entry.reasons = reasons
        .filter(|reason| seen.insert(*reason))
        .take(REASONS_KEPT)
        .map(String::from)
        .collect();
    Ok(entry)
}

fn check_readable(entry: &UndoEntry, disk: &Image) -> Result<()> {
    let is_unreadable = |range: &&Replaced| {
        !range.old.is_empty() && disk.read(range.offset, range.old.len()).is_none()
    };
    entry
        .ranges
        .iter()
        .find(is_unreadable)
        .map_or(Ok(()), |range| {
            Err(Error::new(
                ErrorKind::Refused,
                "some bytes to be changed cannot be read, so this could not be undone",
            )
            .at(range.offset)
            .advise("Write a copy with -o."))
        })
}

fn commit(
    host: &dyn Host,
    lock: &mut Lock,
    folder: &Folder,
    entry: &UndoEntry,
    disk: &Image,
    progress: &Progress,
) -> Result<Slot> {
    const UNCHANGED: &str =
        "The image is unchanged. Mend the cause, or write a copy elsewhere with -o.";
    progress.begin("saving", 0);
    let mut slot = folder
        .add(host, lock, entry)
        .map_err(|error| error.advise(UNCHANGED))?;
    let written = lock.check_untouched().and_then(|()| match entry.is_gzip {
        true => rewrite::repack(host, lock, &entry.applied_to(disk), progress),
        false => rewrite::apply_in_place(host, lock, entry),
    });
    let Err(error) = written.and_then(|()| slot.set_pending(host, false)) else {
        return Ok(slot);
    };
    // Refusing and cancelling both come before the image is touched.
    if error.kind() != ErrorKind::Io {
        slot.remove(host)?;
        return Err(error);
    }
    Err(
        match undo::roll_back(host, lock, slot, entry, false, &Progress::default()) {
            Ok(()) => error.advise(UNCHANGED),
            Err(_) => error.advise(undo::advice_when_cut_off(lock)),
        },
    )
}
