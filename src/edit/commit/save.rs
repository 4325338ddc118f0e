//! Saves staged changes into the image itself.
//!
//! Everything that can be checked is checked before the first write, against the file as it is now.
//! The parent module gives the order of the writes.

use super::entry::{FULLY_FINGERPRINTED_LEN, ReplacedRange, UndoEntry};
use super::history::{Saved, UndoFile, UndoFolder, interrupted};
use super::host::{Host, RealHost};
use super::lock::{Lock, changed_since_read, is_same_file};
use super::{reread, rewrite, undo};
use crate::base::{Error, ErrorKind, Progress, Result, Runs, Span, Time, text};
use crate::image::{Canvas, Container, Image, Staging, WriteBack};
use crate::open::Opened;
use crate::stack::DiskWrite;
use std::collections::HashSet;

/// How many distinct reasons an undo file keeps. They only describe the save in the history.
const MAX_REASONS: usize = 100;

/// Writes an undo file, and then the patches. Returns `None` if they change nothing.
///
/// `title` names the save in the history, and is already escaped. After a save, `opened` is out of
/// date, and the image must be opened again. After an error the image is as it was, or else the
/// error says that `undo` will make it so.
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
    opened.placement.check_writable()?;
    check_file_writable(&opened.disk.container)
}

/// As [`check_writable`], for whichever volume of the image.
pub fn check_file_writable(container: &Container) -> Result<()> {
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
    opened.placement.check_len(staging.image().len())
}

/// [`write_in_place`], with a host that tests can replace.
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
    let disk = reread::disk(lock, is_gzip, container.image.len(), progress)?;
    if !is_same_file(lock.path(), &container.path) || disk.len() != container.image.len() {
        return Err(changed_since_read(&container.path));
    }
    let mut entry = undo_entry_for(opened, staging, &disk)?;
    if entry.ranges.is_empty() {
        return Ok(None);
    }
    entry.is_gzip = is_gzip;
    entry.title = title.into();
    // The undo file lies beside the image, and these would tell names and values in the clear.
    if opened.placement.is_encrypted() {
        entry.title = format!("a change to the encrypted volume {}", opened.selector());
        entry.reasons.clear();
    }
    if lock.is_device() {
        check_fits_device(&entry)?;
    }
    check_readable(&entry, &disk)?;
    entry.fingerprint = entry.fingerprint_of(&disk);
    // Putting the old gzip file back would wipe out any later change. So it is kept only where the
    // fingerprint can prove that there was none.
    let file = reread::file(lock)?;
    if is_gzip && disk.len().max(file.len()) <= FULLY_FINGERPRINTED_LEN {
        entry.old_file = file.read(0, file.len() as usize).unwrap_or_default();
    }

    let folder = UndoFolder::of(lock.path())?;
    let outcome = write_safely(host, lock, &folder, &entry, &disk, progress);
    folder.tidy(host);
    Ok(Some(outcome?.describe(&entry)))
}

/// The patches as disjoint ranges of `disk`, in an entry that has no title or fingerprint yet.
///
/// Fails if `disk` no longer holds the bytes that the patches were made from.
pub(super) fn undo_entry_for(
    opened: &Opened,
    staging: &Staging,
    disk: &Image,
) -> Result<UndoEntry> {
    let staged = staging.image();
    // The image under `staging` would show what the file holds now. Only the patches remember what
    // it held when they were made.
    let mut as_first_read = Staging::new(staged.clone());
    for patch in staging.patches().iter().rev() {
        as_first_read.write(patch.offset, &patch.old);
    }
    let unit = opened.placement.write_unit();
    let changed: Runs = staging
        .changed_in(Span::new(0, staged.len()))
        .map(|span| span.start / unit * unit..span.end().next_multiple_of(unit))
        .collect();

    let mut entry = UndoEntry {
        time: Time::now(),
        old_len: disk.len(),
        new_len: disk.len(),
        reasons: distinct_reasons(staging),
        ..UndoEntry::default()
    };
    for run in changed.iter() {
        let len = (run.end - run.start) as usize;
        let lower = |from: &Staging| opened.placement.lower(run.start, from.read(run.start, len));
        for (expected, write) in lower(&as_first_read)?.into_iter().zip(lower(staging)?) {
            let DiskWrite { offset, bytes: new } = write;
            let len_on_disk = disk.len().saturating_sub(offset).min(new.len() as u64);
            let old = disk.read_or_zeros(offset, len_on_disk as usize);
            if !expected.bytes.starts_with(&old) {
                return Err(changed_since_read(&opened.disk.container.path).at(offset));
            }
            if new != old {
                entry.new_len = entry.new_len.max(offset.saturating_add(new.len() as u64));
                entry.ranges.push(ReplacedRange { offset, old, new });
            }
        }
    }
    // A logical volume's extents may lie on the disk in any order.
    entry.ranges.sort_by_key(|range| range.offset);
    if !(entry.ranges).is_sorted_by(|one, next| one.span().end() <= next.offset) {
        let why = "two parts of the change lie in one place on the disk";
        return Err(opened.placement.refuse(why));
    }
    Ok(entry)
}

fn distinct_reasons(staging: &Staging) -> Vec<String> {
    let mut seen = HashSet::new();
    staging
        .patches()
        .iter()
        .map(|patch| &*patch.reason)
        .filter(|reason| !reason.is_empty() && seen.insert(*reason))
        .take(MAX_REASONS)
        .map(String::from)
        .collect()
}

/// A device can be neither replaced nor made longer.
fn check_fits_device(entry: &UndoEntry) -> Result<()> {
    if entry.is_gzip {
        let message = "a device that holds a gzip stream cannot be changed in place";
        return Err(Error::new(ErrorKind::Unsupported, message).advise("Write a copy with -o."));
    }
    if entry.grows_disk() {
        let growth = text::size(entry.new_len - entry.old_len);
        let message = format!("the change reaches {growth} past the end of the device");
        let advice =
            "Nothing was written. Copy the volume into a file of its own, where it can grow.";
        return Err(Error::new(ErrorKind::NoRoom, message).advise(advice));
    }
    Ok(())
}

/// Fails if any old bytes in the entry are only zeros that stand in for unreadable ones.
fn check_readable(entry: &UndoEntry, disk: &Image) -> Result<()> {
    for range in &entry.ranges {
        if !range.old.is_empty() && disk.read(range.offset, range.old.len()).is_none() {
            let message = "some bytes to be changed cannot be read, so this could not be undone";
            let error = Error::new(ErrorKind::Refused, message).at(range.offset);
            return Err(error.advise("Write a copy with -o."));
        }
    }
    Ok(())
}

/// Takes the four steps of a save, and rolls back if one fails.
fn write_safely(
    host: &dyn Host,
    lock: &mut Lock,
    folder: &UndoFolder,
    entry: &UndoEntry,
    disk: &Image,
    progress: &Progress,
) -> Result<UndoFile> {
    const UNCHANGED: &str =
        "The image is unchanged. Mend the cause, or write a copy elsewhere with -o.";
    progress.begin("saving", 0);
    let mut undo_file = folder
        .add(host, lock, entry)
        .map_err(|error| error.advise(UNCHANGED))?;
    let outcome = write_image(host, lock, entry, disk, progress)
        .and_then(|()| undo_file.set_pending(host, false));
    let Err(error) = outcome else {
        return Ok(undo_file);
    };
    // Refusing and cancelling both come before the image is touched.
    if error.kind() != ErrorKind::Io {
        undo_file.remove(host)?;
        return Err(error);
    }
    // It gets a progress of its own, so that it cannot be cancelled.
    let rolled_back = undo::roll_back(host, lock, undo_file, entry, false, &Progress::default());
    match rolled_back {
        Ok(()) => Err(error.advise(UNCHANGED)),
        Err(_) => Err(error.advise(undo::advice_when_cut_off(lock))),
    }
}

fn write_image(
    host: &dyn Host,
    lock: &mut Lock,
    entry: &UndoEntry,
    disk: &Image,
    progress: &Progress,
) -> Result<()> {
    lock.check_untouched()?;
    if entry.is_gzip {
        rewrite::repack(host, lock, &entry.applied_to(disk), progress)
    } else {
        rewrite::apply_in_place(host, lock, entry)
    }
}
