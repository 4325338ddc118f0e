//! Files that get their name only once they are whole, however the program ends.
//!
//! On Linux such a file has no name at all while it is written (`O_TMPFILE`), so a killed run
//! leaves nothing. That is also quicker than a rename. Elsewhere, on filesystems without
//! `O_TMPFILE`, and for the moment in which it replaces another file, it has a temporary name. Two
//! rules let a later run remove what a killed one left, and nothing else:
//!
//! - A temporary name holds a checksum of itself, so no file has one by chance.
//! - A file is locked for as long as it has a temporary name and its writer lives.

use cap_std::fs::{Dir, OpenOptions};
use std::ffi::{OsStr, OsString};
use std::fs::{File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A temporary name is this, some random hex digits, a dash, their CRC-32 and [`SUFFIX`].
const PREFIX: &str = ".inodium-";
const SUFFIX: &str = ".part";
/// A symbolic link or a special file cannot be locked. It is therefore made as the *companion* of
/// an empty file that can, under the name of that file with this appended.
const COMPANION_SUFFIX: &str = ".entry";
const RANDOM_DIGITS: usize = 16;
/// How many names are tried. Another run may take a new file for a leftover, and remove it, in the
/// moment before it is locked.
const ATTEMPTS: usize = 8;

/// An empty file that vanishes unless it is published.
pub struct TemporaryFile {
    file: File,
    folder: Arc<Dir>,
    final_name: OsString,
    temporary_name: Option<String>,
}

impl TemporaryFile {
    /// Starts the file that will be `path`, after [`remove_leftovers`] in its folder.
    ///
    /// The umask applies to `mode`.
    pub fn for_path(path: &Path, mode: u32, keep: &[PathBuf]) -> io::Result<Self> {
        // `file_name` ignores a final `/` or `/.`, and a path with one names a folder.
        let is_last = |name: &&OsStr| {
            path.as_os_str()
                .as_encoded_bytes()
                .ends_with(name.as_encoded_bytes())
        };
        let name = path
            .file_name()
            .filter(is_last)
            .ok_or(io::ErrorKind::IsADirectory)?;
        let folder = Dir::open_ambient_dir(folder_of(path), cap_std::ambient_authority())?;
        remove_leftovers(&folder, keep);
        Self::in_folder(Arc::new(folder), name, mode)
    }

    /// Starts the file that will be `name` in `folder`. The umask applies to `mode`.
    pub fn in_folder(folder: Arc<Dir>, name: &OsStr, mode: u32) -> io::Result<Self> {
        match nameless::create(&folder, mode) {
            Some(file) => Ok(Self {
                file,
                folder,
                final_name: name.into(),
                temporary_name: None,
            }),
            None => Self::with_temporary_name(folder, name, mode),
        }
    }

    fn with_temporary_name(folder: Arc<Dir>, name: &OsStr, mode: u32) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        options.read(true).write(true).create_new(true);
        #[cfg(unix)]
        cap_std::fs::OpenOptionsExt::mode(&mut options, mode);
        #[cfg(not(unix))]
        let _ = mode;
        for _ in 0..ATTEMPTS {
            let temporary_name = new_temporary_name();
            let file = folder.open_with(&temporary_name, &options)?.into_std();
            if mark_as_in_use(&file) && folder.symlink_metadata(&temporary_name).is_ok() {
                return Ok(Self {
                    file,
                    folder,
                    final_name: name.into(),
                    temporary_name: Some(temporary_name),
                });
            }
        }
        Err(io::Error::other(
            "another program keeps removing the temporary file",
        ))
    }

    /// The open file, to write to.
    pub fn file(&self) -> &File {
        &self.file
    }

    /// Gives the file its name in one step. A link that has the name is replaced, never followed.
    ///
    /// After a failure with [`io::ErrorKind::AlreadyExists`], it may be retried with `replace`.
    pub fn publish(&mut self, replace: bool) -> io::Result<()> {
        let temporary_name = match &self.temporary_name {
            Some(name) => name,
            None if !replace => return nameless::link(&self.file, &self.folder, &self.final_name),
            // Only a rename can replace a file, and a rename needs a name to start from.
            None => {
                let name = new_temporary_name();
                mark_as_in_use(&self.file);
                nameless::link(&self.file, &self.folder, name.as_ref())?;
                self.temporary_name.insert(name)
            }
        };
        if replace {
            self.folder
                .rename(temporary_name, &self.folder, &self.final_name)?;
        } else {
            rename_to_free_name(&self.folder, temporary_name, &self.final_name)?;
        }
        self.temporary_name = None;
        Ok(())
    }
}

impl Drop for TemporaryFile {
    fn drop(&mut self) {
        if let Some(name) = &self.temporary_name {
            // If it stays, the next run removes it.
            let _ = self.folder.remove_file(name);
        }
    }
}

/// Replaces `name` in one step by a link or a special file, which `make` creates under the name
/// that it is given.
pub fn replace_entry(
    folder: &Arc<Dir>,
    name: &OsStr,
    make: impl FnOnce(&OsStr) -> io::Result<()>,
) -> io::Result<()> {
    let locked = TemporaryFile::with_temporary_name(Arc::clone(folder), name, 0o600)?;
    let companion = companion_of(locked.temporary_name.as_deref().unwrap_or_default());
    let replaced = make(companion.as_ref()).and_then(|()| folder.rename(&companion, folder, name));
    // It is still there after a failure, and also if both names were links to one file.
    let _ = folder.remove_file(&companion);
    replaced
}

/// Whether `folder` takes a name in capitals for the same one in small letters.
pub fn ignores_case(folder: &Arc<Dir>) -> bool {
    let probe = TemporaryFile::with_temporary_name(Arc::clone(folder), "".as_ref(), 0o600);
    probe.is_ok_and(|probe| {
        let name = probe.temporary_name.as_deref().unwrap_or_default();
        folder.symlink_metadata(name.to_ascii_uppercase()).is_ok()
    })
}

/// Removes the temporary files that killed runs left in `folder`, except any that is named like a
/// file in `keep`.
pub fn remove_leftovers(folder: &Dir, keep: &[PathBuf]) {
    let Ok(entries) = folder.entries() else {
        return;
    };
    for entry in entries.map_while(Result::ok) {
        let Ok(name) = entry.file_name().into_string() else {
            continue;
        };
        if !is_temporary_file(&name) || keep.iter().any(|kept| kept.ends_with(&name)) {
            continue;
        }
        let Some(file) = open_for_locking(folder, name.as_ref()) else {
            continue;
        };
        if file.try_lock().is_ok() {
            // What cannot be removed is in nobody's way.
            let _ = folder.remove_file(companion_of(&name));
            let _ = folder.remove_file(&name);
        }
    }
}

/// Whether [`remove_leftovers`] could remove a file of this name. No file that is meant to stay may
/// be given one.
pub fn is_temporary_name(name: &[u8]) -> bool {
    let name = name
        .strip_suffix(COMPANION_SUFFIX.as_bytes())
        .unwrap_or(name);
    name.starts_with(PREFIX.as_bytes()) && str::from_utf8(name).is_ok_and(is_temporary_file)
}

/// Opens a plain file, and nothing else.
///
/// It tries for writing first, since NFS locks a file exclusively only if it is open for that.
pub fn open_for_locking(folder: &Dir, name: &OsStr) -> Option<File> {
    if !folder.symlink_metadata(name).ok()?.is_file() {
        return None;
    }
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    cap_std::fs::OpenOptionsExt::custom_flags(
        &mut options,
        rustix::fs::OFlags::NONBLOCK.bits().cast_signed(),
    );
    let for_writing = folder.open_with(name, options.read(true).write(true));
    let file = for_writing
        .or_else(|_| folder.open_with(name, options.write(false)))
        .ok()?;
    Some(file.into_std())
}

/// The folder that holds `path`.
pub fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

fn new_temporary_name() -> String {
    let (high, low) = uuid::Uuid::new_v4().as_u64_pair();
    temporary_name_from(&format!("{:0RANDOM_DIGITS$x}", high ^ low))
}

fn temporary_name_from(random: &str) -> String {
    format!(
        "{PREFIX}{random}-{:08x}{SUFFIX}",
        crc32fast::hash(random.as_bytes())
    )
}

fn is_temporary_file(name: &str) -> bool {
    let random = name
        .strip_prefix(PREFIX)
        .and_then(|rest| rest.get(..RANDOM_DIGITS));
    random.is_some_and(|random| temporary_name_from(random) == name)
}

fn companion_of(temporary_name: &str) -> String {
    format!("{temporary_name}{COMPANION_SUFFIX}")
}

/// Locks the file against [`remove_leftovers`]. Returns false if another run is removing it.
///
/// On a filesystem without locks it succeeds, since there no run removes anything.
fn mark_as_in_use(file: &File) -> bool {
    // A shared lock on Windows would keep out our own writes.
    let locked = if cfg!(unix) {
        file.try_lock_shared()
    } else {
        file.try_lock()
    };
    !matches!(locked, Err(TryLockError::WouldBlock))
}

/// A rename that replaces nothing, by the surest means that the filesystem has.
fn rename_to_free_name(folder: &Dir, from: &str, to: &OsStr) -> io::Result<()> {
    #[cfg(any(target_os = "linux", target_os = "macos"))]
    if rustix::fs::renameat_with(folder, from, folder, to, rustix::fs::RenameFlags::NOREPLACE)
        .is_ok()
    {
        return Ok(());
    }
    if folder.hard_link(from, folder, to).is_ok() {
        return folder.remove_file(from);
    }
    if folder.symlink_metadata(to).is_ok() {
        return Err(io::ErrorKind::AlreadyExists.into());
    }
    folder.rename(from, folder, to)
}

/// See `O_TMPFILE` in open(2), and `AT_EMPTY_PATH` in linkat(2).
#[cfg(target_os = "linux")]
mod nameless {
    use cap_std::fs::Dir;
    use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat, openat};
    use rustix::io::Errno;
    use std::ffi::OsStr;
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;
    use std::path::Path;
    use std::sync::LazyLock;
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    const OPEN_FILES: &str = "/proc/self/fd";
    static HAS_PROC: LazyLock<bool> = LazyLock::new(|| Path::new(OPEN_FILES).is_dir());
    /// Set once linking a descriptor directly has failed, as it does for all but root before
    /// Linux 6.10. The way through `/proc` is slower.
    static NEEDS_PROC: AtomicBool = AtomicBool::new(false);

    /// Creates a file without a name. `None` if that fails, or if it might not get a name later.
    pub fn create(folder: &Dir, mode: u32) -> Option<File> {
        if !*HAS_PROC {
            return None;
        }
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        openat(folder, c".", flags, Mode::from_raw_mode(mode))
            .ok()
            .map(File::from)
    }

    /// Gives a file from [`create`] a name. It fails if the name is taken.
    pub fn link(file: &File, folder: &Dir, name: &OsStr) -> io::Result<()> {
        if !NEEDS_PROC.load(Relaxed) {
            match linkat(file, c"", folder, name, AtFlags::EMPTY_PATH) {
                Err(Errno::NOENT | Errno::PERM | Errno::INVAL) => NEEDS_PROC.store(true, Relaxed),
                linked => return Ok(linked?),
            }
        }
        let path = format!("{OPEN_FILES}/{}", file.as_raw_fd());
        Ok(linkat(CWD, path, folder, name, AtFlags::SYMLINK_FOLLOW)?)
    }
}

/// Other systems have no files without a name.
#[cfg(not(target_os = "linux"))]
mod nameless {
    use cap_std::fs::Dir;
    use std::ffi::OsStr;
    use std::fs::File;
    use std::io;

    pub fn create(_folder: &Dir, _mode: u32) -> Option<File> {
        None
    }

    pub fn link(_file: &File, _folder: &Dir, _name: &OsStr) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::Write;

    #[test]
    fn a_file_with_a_temporary_name_is_safe_from_other_runs_and_replaces_only_when_asked() {
        let scratch = tempfile::tempdir().unwrap();
        let folder =
            Arc::new(Dir::open_ambient_dir(scratch.path(), cap_std::ambient_authority()).unwrap());
        let count = || folder.entries().unwrap().count();
        let start = |name: &str| {
            TemporaryFile::with_temporary_name(Arc::clone(&folder), name.as_ref(), 0o600).unwrap()
        };
        folder.write("taken", "old").unwrap();

        let mut file = start("taken");
        file.file().write_all(b"new").unwrap();
        remove_leftovers(&folder, &[]);
        assert_eq!(count(), 2);
        assert_eq!(
            file.publish(false).unwrap_err().kind(),
            io::ErrorKind::AlreadyExists
        );
        assert_eq!(folder.read("taken").unwrap(), b"old");
        file.publish(true).unwrap();
        drop(file);
        assert_eq!(folder.read("taken").unwrap(), b"new");

        start("free").publish(false).unwrap();
        drop(start("abandoned"));
        assert!(folder.is_file("free"));
        assert_eq!(count(), 2);
    }
}
