//! Every step of a save that changes something on the host, behind a trait so that tests can fail
//! each one.

use super::access::open_undo_folder;
use crate::base::temporary::{TemporaryFile, folder_of};
use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;

/// The filesystem of the machine that we run on, as far as a save changes it.
pub trait Host {
    fn write(&self, file: &File, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn set_len(&self, file: &File, len: u64) -> io::Result<()>;
    /// Returns once all that was written to the file would survive a power cut.
    fn sync(&self, file: &File) -> io::Result<()>;
    /// Does the same for the names in a folder.
    fn sync_folder(&self, folder: &Path) -> io::Result<()>;
    fn create_folder(&self, folder: &Path) -> io::Result<()>;
    /// Gives a finished file its name, atomically.
    fn publish(&self, file: &mut TemporaryFile, replace: bool) -> io::Result<()>;
    /// Renames a file within its undo folder.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    /// Removes a file from an undo folder.
    fn remove(&self, path: &Path) -> io::Result<()>;
}

/// The host that does as it is told.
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
        let Err(cause) = File::open(folder)?.sync_all() else {
            return Ok(());
        };
        match cause.kind() {
            // Some network and FUSE filesystems cannot sync a folder.
            io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported => Ok(()),
            _ => Err(cause),
        }
    }

    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        fs::create_dir_all(folder)
    }

    fn publish(&self, file: &mut TemporaryFile, replace: bool) -> io::Result<()> {
        file.publish(replace)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let folder = open_undo_folder(folder_of(from))?;
        folder.rename(
            from.file_name().unwrap_or_default(),
            &folder,
            to.file_name().unwrap_or_default(),
        )
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        open_undo_folder(folder_of(path))?.remove_file(path.file_name().unwrap_or_default())
    }
}

/// A [`Write`] that fills a file from its start, through a [`Host`].
pub struct Appender<'a> {
    host: &'a dyn Host,
    file: &'a File,
    offset: u64,
}

impl<'a> Appender<'a> {
    pub fn new(host: &'a dyn Host, file: &'a File) -> Self {
        Self {
            host,
            file,
            offset: 0,
        }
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
