//! Every step that changes something on the host, so that tests can fail each one.

use crate::base::{Error, Result};
use std::fs::{self, File, Permissions};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;
use tempfile::{NamedTempFile, TempPath};

/// Ends the name of a file that is still being written.
pub const DRAFT_SUFFIX: &str = ".part";

pub trait Host {
    fn write(&self, file: &File, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn set_len(&self, file: &File, len: u64) -> io::Result<()>;
    fn sync(&self, file: &File) -> io::Result<()>;
    /// Makes the names in a folder last.
    fn sync_folder(&self, folder: &Path) -> io::Result<()>;
    fn create_folder(&self, folder: &Path) -> io::Result<()>;
    /// Gives a finished draft its name, atomically.
    fn publish(&self, draft: TempPath, name: &Path, replace: bool) -> io::Result<()>;
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;
}

pub struct RealHost;

impl Host for RealHost {
    fn write(&self, mut file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
        file.seek(SeekFrom::Start(offset))?;
        file.write_all(bytes)
    }

    fn set_len(&self, file: &File, len: u64) -> io::Result<()> {
        file.set_len(len)
    }

    fn sync(&self, file: &File) -> io::Result<()> {
        file.sync_all()
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        if !cfg!(unix) {
            return Ok(());
        }
        match File::open(folder)?.sync_all() {
            // Some network and FUSE filesystems have no such step.
            Err(cause) if matches!(cause.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported) => Ok(()),
            result => result,
        }
    }

    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        fs::create_dir_all(folder)
    }

    fn publish(&self, draft: TempPath, name: &Path, replace: bool) -> io::Result<()> {
        Ok(if replace { draft.persist(name) } else { draft.persist_noclobber(name) }?)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }
}

/// An empty file in `folder` that is deleted unless it is published. It will hold bytes of `image`, so nobody may
/// read it who may not read that.
pub fn draft(folder: &Path, image: &Path) -> Result<NamedTempFile> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(".inodium-").suffix(DRAFT_SUFFIX);
    if let Some(permissions) = permissions_like(image) {
        builder.permissions(permissions);
    }
    builder.tempfile_in(folder).map_err(|cause| Error::io("make a file in", folder, cause.kind().into()))
}

#[cfg(unix)]
fn permissions_like(image: &Path) -> Option<Permissions> {
    use std::os::unix::fs::PermissionsExt;
    Some(Permissions::from_mode(fs::metadata(image).ok()?.permissions().mode() & 0o666 | 0o600))
}

#[cfg(not(unix))]
fn permissions_like(_image: &Path) -> Option<Permissions> {
    None
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Writes a file from its start.
pub struct Appender<'a> {
    host: &'a dyn Host,
    file: &'a File,
    offset: u64,
}

impl<'a> Appender<'a> {
    pub fn new(host: &'a dyn Host, file: &'a File) -> Self {
        Self { host, file, offset: 0 }
    }
}

impl Write for Appender<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.host.write(self.file, self.offset, bytes)?;
        self.offset += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
