//! Saves the changed disk under another name, for `-o`. The image itself is only read.

use super::access::PRIVATE_MODE;
use super::host::{Host, RealHost};
use super::lock::{Lock, is_same_file};
use super::refusal;
use super::rewrite::write_disk;
use super::save::{check_growth, undo_entry_for};
use crate::base::temporary::{TemporaryFile, folder_of};
use crate::base::{Error, Progress, Result};
use crate::image::{Staging, WriteBack};
use crate::open::Opened;
use std::path::Path;

/// What [`write_copy`] wrote.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Copied {
    pub is_gzip: bool,
    /// How many bytes of the disk could not be read, and are zeros in the copy.
    pub lost: u64,
}

/// Writes the whole disk with the patches: as gzip if it is a gzip drive, and otherwise raw and
/// sparse. The copy gets its name only once it is complete.
pub fn write_copy(
    opened: &Opened,
    staging: &Staging,
    copy: &Path,
    replace: bool,
    progress: &Progress,
) -> Result<Copied> {
    copy_through(&RealHost, opened, staging, copy, replace, progress)
}

/// Fails, saying why, if no copy can be written, or none with this name.
pub fn check_copy(opened: &Opened, copy: &Path, replace: bool) -> Result<()> {
    let container = &opened.disk.container;
    opened.placement.check_writable()?;
    let Ok(existing) = copy.symlink_metadata() else {
        return Ok(());
    };
    let refuse = |why: &str, advice: &str| Err(refusal(copy, why).advise(advice));
    if is_same_file(&container.path, copy) {
        return refuse("is the image itself", "Name another file, or use --write.");
    }
    if container.files.iter().any(|file| is_same_file(file, copy)) {
        return refuse("is a part of the image", "Name another file.");
    }
    if !existing.is_file() {
        return refuse("exists and is not a plain file", "Name a new file.");
    }
    if !replace {
        return refuse(
            "exists already",
            "Name a new file, or replace it with --force.",
        );
    }
    Ok(())
}

/// [`write_copy`], with a host that tests can replace.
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
    // The file that is replaced may be an image too, which somebody is writing to.
    let _lock = copy.exists().then(|| Lock::acquire(copy)).transpose()?;
    let disk = undo_entry_for(opened, staging, &container.image)?.applied_to(&container.image);
    let is_gzip = container.write_back == WriteBack::Gzip;
    let folder = folder_of(copy);
    let mut temporary = TemporaryFile::for_path(copy, mode_like(&container.path), &container.files)
        .map_err(|cause| Error::io("make a file in", folder, cause))?;
    let lost = write_disk(host, temporary.file(), copy, &disk, is_gzip, progress)?;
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
    let read_write_bits = image.metadata().map_or(0, |image| image.mode() & 0o666);
    read_write_bits | PRIVATE_MODE
}

#[cfg(not(unix))]
fn mode_like(_image: &Path) -> u32 {
    PRIVATE_MODE
}
