//! Saves the changed disk under another name.

use super::host::{Host, RealHost};
use super::lock::{Lock, is_same_file};
use super::rewrite::write_disk;
use super::save::{check_growth, plan};
use crate::base::temporary::{TemporaryFile, folder_of};
use crate::base::{Error, ErrorKind, Progress, Result, text};
use crate::image::{Staging, WriteBack};
use crate::open::Opened;
use std::path::{Path, PathBuf};

/// What [`write_copy`] wrote.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Copied {
    pub is_gzip: bool,
    /// How many bytes of the disk could not be read, and are zeros in the copy.
    pub lost: u64,
}

/// Writes the whole disk with the patches: as gzip if it is a gzip drive, and otherwise raw and sparse.
/// The copy gets its name only once it is complete.
pub fn write_copy(
    opened: &Opened,
    staging: &Staging,
    copy: &Path,
    replace: bool,
    progress: &Progress,
) -> Result<Copied> {
    copy_through(&RealHost, opened, staging, copy, replace, progress)
}

/// Fails, saying why, if a copy may not have this name.
pub fn check_copy(opened: &Opened, copy: &Path, replace: bool) -> Result<()> {
    let container = &opened.disk.container;
    let is_the_copy = |file: &PathBuf| is_same_file(file, copy);
    let (why, advice) = match copy.symlink_metadata() {
        Err(_) => return Ok(()),
        Ok(_) if is_the_copy(&container.path) => {
            ("is the image itself", "Name another file, or use --write.")
        }
        Ok(_) if container.files.iter().any(is_the_copy) => {
            ("is a part of the image", "Name another file.")
        }
        Ok(existing) if !existing.is_file() => {
            ("exists and is not a plain file", "Name a new file.")
        }
        Ok(_) if !replace => (
            "exists already",
            "Name a new file, or replace it with --force.",
        ),
        Ok(_) => return Ok(()),
    };
    Err(Error::new(
        ErrorKind::Refused,
        format!("{} {why}", text::escape_path(copy)),
    )
    .advise(advice))
}

pub(super) fn copy_through(
    host: &dyn Host,
    opened: &Opened,
    staging: &Staging,
    copy: &Path,
    replace: bool,
    progress: &Progress,
) -> Result<Copied> {
    let container = &opened.disk.container;
    check_copy(opened, copy, replace)?;
    check_growth(opened, staging)?;
    let _replaced = copy.exists().then(|| Lock::acquire(copy)).transpose()?;
    let disk = plan(opened, staging, &container.image)?.applied_to(&container.image);
    let is_gzip = container.write_back == WriteBack::Gzip;
    let folder = folder_of(copy);
    let mut temporary = TemporaryFile::for_path(copy, mode_like(&container.path), &container.files)
        .map_err(|cause| Error::io("make a file in", folder, cause))?;
    let lost = write_disk(host, (temporary.file(), copy), &disk, is_gzip, progress)?;
    host.sync(temporary.file())
        .and_then(|()| host.publish(&mut temporary, replace))
        .and_then(|()| host.sync_folder(folder))
        .map_err(|cause| Error::io("write", copy, cause))?;
    Ok(Copied { is_gzip, lost })
}

/// A copy holds the bytes of `image`, so nobody may read it who may not read that.
#[cfg(unix)]
fn mode_like(image: &Path) -> u32 {
    use std::os::unix::fs::MetadataExt;
    image.metadata().map_or(0, |image| image.mode() & 0o666) | 0o600
}

#[cfg(not(unix))]
fn mode_like(_image: &Path) -> u32 {
    0o600
}
