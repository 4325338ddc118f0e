//! The right to write to one image.
//!
//! Other runs of inodium are kept out by an advisory lock. Other programs ignore that, so we also
//! refuse an image that is mounted, and one whose length, time or identity has changed since the
//! lock was taken.

use super::loop_device::loop_device_over;
use super::refusal;
use crate::base::{Error, Result};
use std::fs::{self, File, Metadata, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

/// Keeps other writers out until it is dropped, across any number of saves.
///
/// Take it before reading the image: a save is refused if the file has changed since.
pub struct Lock {
    /// With links resolved.
    path: PathBuf,
    file: File,
    /// The file as it was when the lock was taken, or when we last wrote to it.
    state: FileState,
    is_device: bool,
}

/// What changes when a file is written or replaced.
#[derive(PartialEq, Eq)]
struct FileState {
    identity: Option<(u64, u64)>,
    len: u64,
    modified: Option<SystemTime>,
}

impl FileState {
    fn of(metadata: &Metadata) -> Self {
        // A device node's time says nothing about the device.
        let modified = metadata.modified().ok().filter(|_| metadata.is_file());
        Self {
            identity: identity(metadata),
            len: metadata.len(),
            modified,
        }
    }
}

impl Lock {
    /// Opens the image for writing. Fails if another writer has it, or if it is mounted.
    pub fn acquire(image: &Path) -> Result<Self> {
        let failed = |cause| cannot_open(image, cause);
        let path = fs::canonicalize(image).map_err(failed)?;
        let is_device = is_device(&fs::metadata(&path).map_err(failed)?);
        let mut options = File::options();
        options.read(true).write(true);
        make_exclusive(&mut options, is_device);
        let file = options.open(&path).map_err(failed)?;
        take_advisory_lock(&file).map_err(failed)?;
        let state = FileState::of(&file.metadata().map_err(failed)?);
        let lock = Self {
            path,
            file,
            state,
            is_device,
        };
        lock.check_untouched()?;
        Ok(lock)
    }

    /// The image's path, with links resolved.
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn file(&self) -> &File {
        &self.file
    }

    pub(super) fn is_device(&self) -> bool {
        self.is_device
    }

    /// Fails if a program that ignores the lock has written, replaced or mounted the image.
    pub(super) fn check_untouched(&self) -> Result<()> {
        let metadata = fs::metadata(&self.path);
        if !metadata.is_ok_and(|now| FileState::of(&now) == self.state) {
            return Err(changed_since_read(&self.path));
        }
        refuse_if_attached(&self.path, "write a copy with -o")
    }

    /// Accepts the file as it is now, after our own writing.
    pub(super) fn accept_own_writes(&mut self) {
        if let Ok(metadata) = self.file.metadata() {
            self.state = FileState::of(&metadata);
        }
    }

    /// Moves the lock to the file that has replaced the image.
    ///
    /// The shared lock that it had as a temporary file has kept other writers out so far.
    pub(super) fn move_to(&mut self, file: File) -> io::Result<()> {
        self.file = file;
        self.accept_own_writes();
        if cfg!(unix) {
            self.file.lock()
        } else {
            self.file.unlock()
        }
    }
}

/// Fails if `path` is an image that another writer or a loop device is using. Otherwise it keeps
/// writers out until the result is dropped.
///
/// Unlike [`Lock`], it needs no right to write to the file, as replacing the file does not.
pub fn hold_for_replacing(path: &Path) -> Result<Option<File>> {
    if !path.symlink_metadata().is_ok_and(|old| old.is_file()) {
        return Ok(None);
    }
    refuse_if_attached(path, "choose another name")?;
    let Ok(file) = File::open(path) else {
        return Ok(None);
    };
    if take_advisory_lock(&file).is_err_and(|cause| cause.kind() == io::ErrorKind::WouldBlock) {
        let advice = "Close that one first, or choose another name.";
        return Err(refusal(path, "is locked by another writer").advise(advice));
    }
    Ok(Some(file))
}

/// Fails if a loop device serves the file. `alternative` is what else the user could do.
fn refuse_if_attached(path: &Path, alternative: &str) -> Result<()> {
    let Some(device) = loop_device_over(path) else {
        return Ok(());
    };
    let why = format!("is attached to /dev/{device}, and may be mounted");
    let advice = format!("Unmount it and run `losetup -d /dev/{device}`, or {alternative}.");
    Err(refusal(path, &why).advise(advice))
}

/// The error for an image that no longer holds what the patches were made from.
pub fn changed_since_read(path: &Path) -> Error {
    refusal(path, "has changed since it was read")
        .advise("Nothing was written. Stop the program that is using it, and open it again.")
}

fn cannot_open(path: &Path, cause: io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::WouldBlock => refusal(path, "is locked by another writer")
            .advise("Close that one first, or write a copy with -o."),
        io::ErrorKind::ResourceBusy => refusal(path, "is mounted or in use")
            .advise("Unmount it first, or write a copy with -o."),
        io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => {
            Error::io("write to", path, cause)
                .advise("Get write access to it, or write a copy with -o.")
        }
        _ => Error::io("open", path, cause)
            .advise("Give the path of a disk image or a block device."),
    }
}

/// Windows' locks would keep out our own readers, so [`make_exclusive`] does the work there.
fn take_advisory_lock(file: &File) -> io::Result<()> {
    if cfg!(unix) {
        file.try_lock()?;
    }
    Ok(())
}

/// Linux refuses `O_EXCL` on a device that is mounted, or that has a mounted partition.
#[cfg(unix)]
fn make_exclusive(options: &mut OpenOptions, is_device: bool) {
    use std::os::unix::fs::OpenOptionsExt;
    if is_device {
        options.custom_flags(rustix::fs::OFlags::EXCL.bits().cast_signed());
    }
}

/// Lets others read and replace the file, but not write to it.
#[cfg(windows)]
fn make_exclusive(options: &mut OpenOptions, _is_device: bool) {
    use std::os::windows::fs::OpenOptionsExt;
    const FILE_SHARE_READ: u32 = 1;
    const FILE_SHARE_DELETE: u32 = 4;
    options.share_mode(FILE_SHARE_READ | FILE_SHARE_DELETE);
}

pub fn is_device(metadata: &Metadata) -> bool {
    !metadata.is_file() && !metadata.is_dir()
}

/// Whether both paths lead to one file, by any kind of link.
pub fn is_same_file(one: &Path, other: &Path) -> bool {
    let Ok(one_metadata) = fs::metadata(one) else {
        return false;
    };
    let Ok(other_metadata) = fs::metadata(other) else {
        return false;
    };
    match identity(&one_metadata) {
        Some(known) => identity(&other_metadata) == Some(known),
        None => fs::canonicalize(one).ok() == fs::canonicalize(other).ok(),
    }
}

/// The device and inode numbers, on a system that has them.
#[cfg(unix)]
fn identity(metadata: &Metadata) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    Some((metadata.dev(), metadata.ino()))
}

#[cfg(not(unix))]
fn identity(_metadata: &Metadata) -> Option<(u64, u64)> {
    None
}
