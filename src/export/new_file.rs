//! One file of output, such as an archive or a report. It gets its name only once it is whole, and
//! never replaces the image.

use crate::base::temporary::TemporaryFile;
use crate::base::{Error, ErrorKind, Result, text};
use crate::edit::commit::hold_for_replacing;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

pub struct NewFile {
    file: TemporaryFile,
    path: PathBuf,
    overwrite: bool,
    /// Keeps other writers away from the file that this one replaces.
    _replaced: Option<File>,
}

impl NewFile {
    /// `image` has the files that are being read. Make it before the work that fills it, so that a
    /// name which is taken is refused at once.
    pub fn create(path: &Path, overwrite: bool, image: &[PathBuf]) -> Result<Self> {
        check_name(path, overwrite, image)?;
        let replaced = hold_for_replacing(path)?;
        let file = TemporaryFile::for_path(path, 0o666, image);
        Ok(Self {
            file: file.map_err(|cause| cannot_create(path, cause))?,
            path: path.into(),
            overwrite,
            _replaced: replaced,
        })
    }

    /// A handle to write to.
    pub fn writer(&self) -> Result<File> {
        let handle = self.file.file().try_clone();
        handle.map_err(|cause| cannot_create(&self.path, cause))
    }

    /// Gives it its name.
    pub fn publish(mut self) -> Result<()> {
        let published = self.file.publish(self.overwrite);
        published.map_err(|cause| cannot_create(&self.path, cause))
    }
}

fn cannot_create(path: &Path, cause: io::Error) -> Error {
    Error::io("create", path, cause).advise("Choose another place for it.")
}

fn check_name(path: &Path, overwrite: bool, image: &[PathBuf]) -> Result<()> {
    // The name is refused for every volume alike, so this is the host's kind of failure.
    let refusal = |why: &str, advice: &str| {
        let message = format!("{} {why}", text::escape_path(path));
        Err(Error::new(ErrorKind::Io, message).advise(advice))
    };
    if let Ok(path) = path.canonicalize()
        && image
            .iter()
            .any(|file| file.canonicalize().is_ok_and(|file| file == path))
    {
        return refusal("is the image itself", "Give the output another name.");
    }
    let advice = match path.symlink_metadata() {
        Err(_) => return Ok(()),
        Ok(old) if !old.is_file() && !old.is_symlink() => {
            "Only a file can be replaced. Choose another name, or - for standard output."
        }
        Ok(_) if overwrite => return Ok(()),
        Ok(_) => "Choose another name, or add --overwrite.",
    };
    refusal("exists already", advice)
}
