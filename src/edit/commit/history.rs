//! The folder that holds an image's undo files, one for each save.

use super::access;
use super::entry::UndoEntry;
use super::host::Host;
use super::lock::{Lock, is_device};
use crate::base::temporary::{TemporaryFile, folder_of, remove_leftovers};
use crate::base::{Error, ErrorKind, Result, Time, text};
use cap_std::fs::Dir;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{env, fs, io};

const FINISHED: &str = "undo";
const PENDING: &str = "pending";

/// One save in an image's history.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Saved {
    /// From 1.
    pub number: u64,
    /// Its undo file.
    pub file: PathBuf,
    /// Whether saving or undoing it was cut off, so that the image may hold only a part of it.
    pub is_interrupted: bool,
    pub time: Time,
    /// Already escaped, as the reasons are.
    pub title: String,
    pub reasons: Vec<String>,
    /// How many bytes it wrote.
    pub bytes: u64,
    /// Why its undo file cannot be used, if it cannot. The time, title, reasons and bytes are then empty.
    pub fault: Option<String>,
}

/// The saves that can be undone, oldest first.
pub fn history(image: &Path) -> Result<Vec<Saved>> {
    let describe = |slot: &Slot| match slot.read() {
        Ok(entry) => slot.describe(&entry),
        Err(fault) => Saved {
            fault: Some(fault.to_string()),
            ..slot.describe(&UndoEntry::default())
        },
    };
    Ok(Folder::of(image)?.slots()?.iter().map(describe).collect())
}

/// What to tell the user, if a save or an undo of this image was cut off. It only lists one folder.
pub fn interrupted(image: &Path) -> Option<String> {
    Folder::of(image).ok()?.slots().ok()?.iter().any(|slot| slot.is_pending).then(|| {
        let image = text::escape_path(image);
        format!("a save to {image} was cut off, so it may be half changed; `inodium undo {image}` rolls it back")
    })
}

pub struct Folder {
    pub path: PathBuf,
    image: PathBuf,
}

/// An undo file. Its name holds its number and its state.
pub struct Slot {
    pub number: u64,
    pub is_pending: bool,
    folder: PathBuf,
}

impl Folder {
    /// Beside an image file. A device's is in the user's state folder, since `/dev` does not outlast a restart.
    pub fn of(image: &Path) -> Result<Self> {
        let failed = |cause| {
            Error::io("open", image, cause)
                .advise("Give the path of a disk image or a block device.")
        };
        let image = fs::canonicalize(image).map_err(failed)?;
        let mut path = image.clone();
        if is_device(&fs::metadata(&image).map_err(failed)?) {
            let absolute = |name| {
                env::var_os(name)
                    .map(PathBuf::from)
                    .filter(|path| path.is_absolute())
            };
            let state =
                absolute("XDG_STATE_HOME").or_else(|| Some(absolute("HOME")?.join(".local/state")));
            let state = state.ok_or_else(|| {
                Error::new(
                    ErrorKind::NotFound,
                    "there is no folder for a device's undo files",
                )
                .advise("Set HOME or XDG_STATE_HOME.")
            })?;
            path = state.join("inodium").join(
                image
                    .to_string_lossy()
                    .trim_start_matches('/')
                    .replace('/', "-"),
            );
        }
        path.as_mut_os_string().push(".undo");
        Ok(Self { path, image })
    }

    /// Oldest first.
    pub fn slots(&self) -> Result<Vec<Slot>> {
        let slot = |path: PathBuf| {
            let (number, is_pending) = (
                path.file_stem()?.to_str()?.parse().ok()?,
                path.extension()? == PENDING,
            );
            Some(Slot {
                number,
                is_pending,
                folder: self.path.clone(),
            })
            .filter(|slot| slot.path() == path)
        };
        let mut slots: Vec<_> = self.files()?.into_iter().filter_map(slot).collect();
        slots.sort_by_key(|slot| (slot.number, slot.is_pending));
        Ok(slots)
    }

    /// Puts a pending undo file safely on disk.
    pub fn add(&self, host: &dyn Host, lock: &Lock, entry: &UndoEntry) -> Result<Slot> {
        let number = self
            .slots()?
            .last()
            .map_or(1, |last| last.number.saturating_add(1));
        let slot = Slot {
            number,
            is_pending: true,
            folder: self.path.clone(),
        };
        let failed = |cause| Error::io("write an undo file in", &self.path, cause);
        host.create_folder(&self.path).map_err(failed)?;
        let folder = Arc::new(access::open_undo_folder(&self.path).map_err(failed)?);
        // A device's undo files are in the user's own state folder, and stay theirs.
        let is_beside_image = !lock.is_device();
        if is_beside_image && holds_only_undo_files(&folder) {
            access::share_folder(&folder, lock.file());
        }
        host.sync_folder(folder_of(&self.path)).map_err(failed)?;

        let path = slot.path();
        let name = path.file_name().unwrap_or_default();
        let mut temporary = TemporaryFile::in_folder(folder, name, 0o600).map_err(failed)?;
        host.write(temporary.file(), 0, &entry.encode())
            .map_err(failed)?;
        if is_beside_image {
            access::share_file(temporary.file(), lock.file());
        }
        host.sync(temporary.file()).map_err(failed)?;
        host.publish(&mut temporary, false).map_err(failed)?;
        if let Err(cause) = host.sync_folder(&self.path) {
            // If it stays, it is reported as a save that was cut off, and undoing that changes nothing.
            let _ = slot.remove(host);
            return Err(failed(cause));
        }
        Ok(slot)
    }

    /// Removes the temporary files that killed runs left here and beside the image, and the folder if it is empty.
    /// What stays does no harm. The caller holds the image's lock, so no other run is writing in this folder.
    pub fn tidy(&self, host: &dyn Host) {
        for file in self.files().unwrap_or_default() {
            if file.file_name().is_some_and(is_unfinished_undo_file) {
                let _ = host.remove(&file);
            }
        }
        let _ = fs::remove_dir(&self.path);
        if let Ok(beside_image) =
            Dir::open_ambient_dir(folder_of(&self.image), cap_std::ambient_authority())
        {
            remove_leftovers(&beside_image, std::slice::from_ref(&self.image));
        }
    }

    fn files(&self) -> Result<Vec<PathBuf>> {
        match fs::read_dir(&self.path)
            .and_then(|files| files.map(|file| Ok(file?.path())).collect())
        {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
            listed => listed.map_err(|cause| Error::io("list", &self.path, cause)),
        }
    }
}

/// This also knows the temporary names of release 0.1, which have no checksum.
fn is_unfinished_undo_file(name: &OsStr) -> bool {
    name.to_str()
        .is_some_and(|name| name.starts_with(".inodium-") && name.ends_with(".part"))
}

/// A folder with anything else in it may be some other folder that was given this name, and is not given away.
fn holds_only_undo_files(folder: &Dir) -> bool {
    let is_undo_file = |name: &OsStr| {
        let extension = Path::new(name).extension().unwrap_or_default();
        extension == FINISHED || extension == PENDING || is_unfinished_undo_file(name)
    };
    let Ok(mut entries) = folder.entries() else {
        return false;
    };
    entries.all(|entry| entry.is_ok_and(|entry| is_undo_file(&entry.file_name())))
}

impl Slot {
    pub fn path(&self) -> PathBuf {
        self.path_as(self.is_pending)
    }

    pub fn read(&self) -> Result<UndoEntry> {
        let path = self.path();
        let bytes = if path.is_file() {
            fs::read(&path)
        } else {
            Ok(Vec::new())
        };
        UndoEntry::decode(&bytes.map_err(|cause| Error::io("read", &path, cause))?).map_err(|why| {
            Error::new(
                ErrorKind::Damaged,
                format!("{} {why}", text::escape_path(&path)),
            )
        })
    }

    pub fn describe(&self, entry: &UndoEntry) -> Saved {
        Saved {
            number: self.number,
            file: self.path(),
            is_interrupted: self.is_pending,
            time: entry.time,
            title: entry.title.clone(),
            reasons: entry.reasons.clone(),
            bytes: entry.ranges.iter().map(|range| range.span().len).sum(),
            fault: None,
        }
    }

    pub fn set_pending(&mut self, host: &dyn Host, is_pending: bool) -> Result<()> {
        let (from, to) = (self.path(), self.path_as(is_pending));
        if from != to {
            host.rename(&from, &to)
                .map_err(|cause| Error::io("rename", &from, cause))?;
            self.is_pending = is_pending;
        }
        host.sync_folder(&self.folder)
            .map_err(|cause| Error::io("sync", &self.folder, cause))
    }

    pub fn remove(&self, host: &dyn Host) -> Result<()> {
        let removed = host
            .remove(&self.path())
            .and_then(|()| host.sync_folder(&self.folder));
        removed.map_err(|cause| Error::io("remove", &self.path(), cause))
    }

    fn path_as(&self, is_pending: bool) -> PathBuf {
        self.folder.join(format!(
            "{:06}.{}",
            self.number,
            if is_pending { PENDING } else { FINISHED }
        ))
    }
}
