//! The folder that holds an image's undo files, one for each save.
//!
//! A file is named for the number of its save: `000001.undo`, or `000001.pending` while that save
//! is being made or undone. So a rename is all that it takes to change its state, and listing the
//! folder is all that it takes to learn of a crash.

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

/// The extensions of an undo file's two states.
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
    /// Why its undo file cannot be used, if it cannot. The time, title, reasons and bytes are then
    /// empty.
    pub fault: Option<String>,
}

/// The saves that can be undone, oldest first.
pub fn history(image: &Path) -> Result<Vec<Saved>> {
    let mut saves = Vec::new();
    for undo_file in UndoFolder::of(image)?.undo_files()? {
        saves.push(match undo_file.read() {
            Ok(entry) => undo_file.describe(&entry),
            Err(error) => Saved {
                fault: Some(error.to_string()),
                ..undo_file.describe(&UndoEntry::default())
            },
        });
    }
    Ok(saves)
}

/// What to tell the user, if a save or an undo of this image was cut off.
///
/// It only lists one folder, so every command can afford to ask.
pub fn interrupted(image: &Path) -> Option<String> {
    let undo_files = UndoFolder::of(image).ok()?.undo_files().ok()?;
    if !undo_files.iter().any(|file| file.is_pending) {
        return None;
    }
    let image = text::escape_path(image);
    Some(format!(
        "a save to {image} was cut off, so it may be half changed; \
         `inodium undo {image}` rolls it back"
    ))
}

/// Where an image's undo files are kept. It exists only while there are any.
pub struct UndoFolder {
    pub path: PathBuf,
    image: PathBuf,
}

/// An undo file. Its name holds its number and its state.
pub struct UndoFile {
    pub number: u64,
    pub is_pending: bool,
    folder: PathBuf,
}

impl UndoFolder {
    /// The folder is beside an image file. That of a device is in the user's state folder, since
    /// `/dev` does not outlast a restart.
    pub fn of(image: &Path) -> Result<Self> {
        let failed = |cause| {
            Error::io("open", image, cause)
                .advise("Give the path of a disk image or a block device.")
        };
        let image = fs::canonicalize(image).map_err(failed)?;
        let mut path = if is_device(&fs::metadata(&image).map_err(failed)?) {
            let name = image
                .to_string_lossy()
                .trim_start_matches('/')
                .replace('/', "-");
            state_folder()?.join("inodium").join(name)
        } else {
            image.clone()
        };
        path.as_mut_os_string().push(".undo");
        Ok(Self { path, image })
    }

    /// The undo files, oldest first.
    pub fn undo_files(&self) -> Result<Vec<UndoFile>> {
        let paths = self.list()?;
        let mut files: Vec<_> = paths
            .iter()
            .filter_map(|path| self.undo_file_at(path))
            .collect();
        files.sort_by_key(|file| (file.number, file.is_pending));
        Ok(files)
    }

    /// `None` unless the name is exactly one that we would give.
    fn undo_file_at(&self, path: &Path) -> Option<UndoFile> {
        let file = UndoFile {
            number: path.file_stem()?.to_str()?.parse().ok()?,
            is_pending: path.extension()? == PENDING,
            folder: self.path.clone(),
        };
        (file.path() == path).then_some(file)
    }

    /// Puts a pending undo file safely on disk: steps 1 and 2 of a save.
    pub fn add(&self, host: &dyn Host, lock: &Lock, entry: &UndoEntry) -> Result<UndoFile> {
        let number = self
            .undo_files()?
            .last()
            .map_or(1, |last| last.number.saturating_add(1));
        let undo_file = UndoFile {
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

        let path = undo_file.path();
        let name = path.file_name().unwrap_or_default();
        let mut temporary =
            TemporaryFile::in_folder(folder, name, access::PRIVATE_MODE).map_err(failed)?;
        host.write(temporary.file(), 0, &entry.encode())
            .map_err(failed)?;
        if is_beside_image {
            access::share_file(temporary.file(), lock.file());
        }
        host.sync(temporary.file()).map_err(failed)?;
        host.publish(&mut temporary, false).map_err(failed)?;
        if let Err(cause) = host.sync_folder(&self.path) {
            // If it stays, it passes for a save that was cut off. Undoing that changes nothing.
            let _ = undo_file.remove(host);
            return Err(failed(cause));
        }
        Ok(undo_file)
    }

    /// Removes the temporary files that killed runs left here and beside the image, and the folder
    /// if it is empty.
    ///
    /// Failures are ignored, since what stays does no harm. The caller holds the image's lock, so
    /// no other run is writing in this folder.
    pub fn tidy(&self, host: &dyn Host) {
        for file in self.list().unwrap_or_default() {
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

    /// The path of everything in the folder. Empty if there is no folder.
    fn list(&self) -> Result<Vec<PathBuf>> {
        let paths = fs::read_dir(&self.path)
            .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        match paths {
            Ok(paths) => Ok(paths),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
            Err(cause) => Err(Error::io("list", &self.path, cause)),
        }
    }
}

/// `$XDG_STATE_HOME`, or its default under `$HOME`. A relative path in either is ignored.
fn state_folder() -> Result<PathBuf> {
    if let Some(state) = absolute_path_in("XDG_STATE_HOME") {
        return Ok(state);
    }
    if let Some(home) = absolute_path_in("HOME") {
        return Ok(home.join(".local/state"));
    }
    let message = "there is no folder for a device's undo files";
    Err(Error::new(ErrorKind::NotFound, message).advise("Set HOME or XDG_STATE_HOME."))
}

fn absolute_path_in(variable: &str) -> Option<PathBuf> {
    let path = PathBuf::from(env::var_os(variable)?);
    path.is_absolute().then_some(path)
}

/// Whether a name in an undo folder is a temporary one. The test is loose, so that it also takes
/// the names that release 0.1 gives, which have no checksum.
fn is_unfinished_undo_file(name: &OsStr) -> bool {
    name.to_str()
        .is_some_and(|name| name.starts_with(".inodium-") && name.ends_with(".part"))
}

/// A folder with anything else in it may be some other folder that was given this name. It must not
/// be handed to the image's owner.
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

impl UndoFile {
    pub fn path(&self) -> PathBuf {
        self.path_as(self.is_pending)
    }

    pub fn read(&self) -> Result<UndoEntry> {
        let path = self.path();
        // Reading a FIFO of this name would hang, so anything but a plain file counts as empty.
        let bytes = if path.is_file() {
            fs::read(&path).map_err(|cause| Error::io("read", &path, cause))?
        } else {
            Vec::new()
        };
        UndoEntry::decode(&bytes).map_err(|why| {
            let message = format!("{} {why}", text::escape_path(&path));
            Error::new(ErrorKind::Damaged, message)
        })
    }

    /// The save as the history shows it. `entry` is what this file holds.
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

    /// Renames the file to that state. It syncs even if the name is right already, since the run
    /// that gave the name may have been killed before it could.
    pub fn set_pending(&mut self, host: &dyn Host, is_pending: bool) -> Result<()> {
        let from = self.path();
        let to = self.path_as(is_pending);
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
        let extension = if is_pending { PENDING } else { FINISHED };
        self.folder.join(format!("{:06}.{extension}", self.number))
    }
}
