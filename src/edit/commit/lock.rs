//! The right to write to one image.

use crate::base::{Error, ErrorKind, Result, text};
use std::fs::{self, File, Metadata, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

/// Keeps other writers out until it is dropped, across any number of saves. Take it before reading the image: a save
/// is refused if the file has changed since.
pub struct Lock {
    /// With links resolved.
    path: PathBuf,
    file: File,
    stamp: Stamp,
    is_device: bool,
}

/// What changes when a file is written or replaced.
#[derive(PartialEq, Eq)]
struct Stamp {
    identity: Option<(u64, u64)>,
    len: u64,
    modified: Option<SystemTime>,
}

impl Stamp {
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
        let file = exclusive(File::options().read(true).write(true), is_device)
            .open(&path)
            .map_err(failed)?;
        hold(&file).map_err(failed)?;
        let stamp = Stamp::of(&file.metadata().map_err(failed)?);
        let lock = Self {
            path,
            file,
            stamp,
            is_device,
        };
        lock.check_untouched()?;
        Ok(lock)
    }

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
        if fs::metadata(&self.path)
            .map(|now| Stamp::of(&now))
            .ok()
            .as_ref()
            != Some(&self.stamp)
        {
            return Err(changed_since_read(&self.path));
        }
        loop_device_over(&self.path).map_or(Ok(()), |device| {
            let message = format!(
                "{} is attached to /dev/{device}, and may be mounted",
                text::escape_path(&self.path)
            );
            Err(Error::new(ErrorKind::Refused, message).advise(format!(
                "Unmount it and run `losetup -d /dev/{device}`, or write a copy with -o."
            )))
        })
    }

    /// Accepts the file as it is now, after our own writing.
    pub(super) fn restamp(&mut self) {
        if let Ok(metadata) = self.file.metadata() {
            self.stamp = Stamp::of(&metadata);
        }
    }

    /// Goes over to the file that has replaced the image. The shared lock that it had as a temporary file has kept
    /// other writers out so far.
    pub(super) fn move_to(&mut self, file: File) -> io::Result<()> {
        self.file = file;
        self.restamp();
        if cfg!(unix) {
            self.file.lock()
        } else {
            self.file.unlock()
        }
    }
}

/// Fails if `path` is an image that another writer or a loop device is using. Otherwise it keeps writers out until the
/// result is dropped. Unlike [`Lock`], it needs no right to write to the file, as replacing it does not.
pub fn hold_for_replacing(path: &Path) -> Result<Option<File>> {
    if !path.symlink_metadata().is_ok_and(|old| old.is_file()) {
        return Ok(None);
    }
    let refused = |why: &str| {
        Error::new(
            ErrorKind::Refused,
            format!("{} {why}", text::escape_path(path)),
        )
    };
    if let Some(device) = loop_device_over(path) {
        return Err(
            refused(&format!("is attached to /dev/{device}, and may be mounted")).advise(format!(
                "Unmount it and run `losetup -d /dev/{device}`, or choose another name."
            )),
        );
    }
    let Ok(file) = File::open(path) else {
        return Ok(None);
    };
    if hold(&file).is_err_and(|cause| cause.kind() == io::ErrorKind::WouldBlock) {
        return Err(refused("is locked by another writer")
            .advise("Close that one first, or choose another name."));
    }
    Ok(Some(file))
}

pub fn changed_since_read(path: &Path) -> Error {
    Error::new(
        ErrorKind::Refused,
        format!("{} has changed since it was read", text::escape_path(path)),
    )
    .advise("Nothing was written. Stop the program that is using it, and open it again.")
}

fn cannot_open(path: &Path, cause: io::Error) -> Error {
    let refused = |why, advice| {
        Error::new(
            ErrorKind::Refused,
            format!("{} {why}", text::escape_path(path)),
        )
        .advise(advice)
    };
    match cause.kind() {
        io::ErrorKind::WouldBlock => refused(
            "is locked by another writer",
            "Close that one first, or write a copy with -o.",
        ),
        io::ErrorKind::ResourceBusy => refused(
            "is mounted or in use",
            "Unmount it first, or write a copy with -o.",
        ),
        io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => {
            Error::io("write to", path, cause)
                .advise("Get write access to it, or write a copy with -o.")
        }
        _ => Error::io("open", path, cause)
            .advise("Give the path of a disk image or a block device."),
    }
}

/// Takes the advisory lock. Windows' locks would keep out our own readers, so [`exclusive`] does the work there.
fn hold(file: &File) -> io::Result<()> {
    if cfg!(unix) {
        Ok(file.try_lock()?)
    } else {
        Ok(())
    }
}

/// Linux refuses `O_EXCL` on a device that is mounted, or that has a mounted partition.
#[cfg(unix)]
fn exclusive(options: &mut OpenOptions, is_device: bool) -> &mut OpenOptions {
    let flags = if is_device {
        rustix::fs::OFlags::EXCL.bits().cast_signed()
    } else {
        0
    };
    std::os::unix::fs::OpenOptionsExt::custom_flags(options, flags)
}

#[cfg(windows)]
fn exclusive(options: &mut OpenOptions, _is_device: bool) -> &mut OpenOptions {
    const SHARE_READ_AND_DELETE: u32 = 1 | 4;
    std::os::windows::fs::OpenOptionsExt::share_mode(options, SHARE_READ_AND_DELETE)
}

pub fn is_device(metadata: &Metadata) -> bool {
    !metadata.is_file() && !metadata.is_dir()
}

/// Whether both paths lead to one file, by any kind of link.
pub fn is_same_file(one: &Path, other: &Path) -> bool {
    let key =
        |path| Some(identity(&fs::metadata(path).ok()?).ok_or_else(|| fs::canonicalize(path).ok()));
    key(one).is_some_and(|one| Some(one) == key(other))
}

#[cfg(unix)]
fn identity(metadata: &Metadata) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    Some((metadata.dev(), metadata.ino()))
}

#[cfg(not(unix))]
fn identity(_metadata: &Metadata) -> Option<(u64, u64)> {
    None
}

/// The name of a Linux loop device that serves this file.
fn loop_device_over(path: &Path) -> Option<String> {
    loop_devices()
        .into_iter()
        .find(|(_, served)| is_same_file(served, path))
        .map(|(device, _)| device)
}

/// The name of each Linux loop device that is attached, with the file that it serves.
#[cfg(target_os = "linux")]
pub fn loop_devices() -> Vec<(String, PathBuf)> {
    use std::os::unix::ffi::OsStrExt;
    let attachment = |device: fs::DirEntry| {
        let line = fs::read(device.path().join("loop/backing_file")).ok()?;
        let served = std::ffi::OsStr::from_bytes(line.strip_suffix(b"\n")?);
        Some((
            device.file_name().into_string().ok()?,
            PathBuf::from(served),
        ))
    };
    let Ok(devices) = fs::read_dir("/sys/block") else {
        return Vec::new();
    };
    devices.flatten().filter_map(attachment).collect()
}

#[cfg(not(target_os = "linux"))]
pub fn loop_devices() -> Vec<(String, PathBuf)> {
    Vec::new()
}
