//! The disks of virtual machines.

pub mod qcow2;
pub mod vhd;
pub mod vhdx;
pub mod vmdk;
mod vmdk_sparse;

use super::container::Opening;
use super::joined::Joined;
use super::mapped::LARGEST_DISK;
use super::{GapCause, Image, Layer};
use crate::base::{Result, text};
use std::path::PathBuf;

/// The length of a disk as its header claims it, if that is possible.
fn disk_len(claimed: u64, kind: &str, opening: &Opening) -> Result<u64> {
    match claimed {
        1..=LARGEST_DISK => Ok(claimed),
        _ => Err(opening.damaged(kind, &format!("it claims a disk of {claimed} bytes"))),
    }
}

/// Where a file that the disk names is: beside the disk, unless the name is a whole path.
fn named_path(name: &[u8], opening: &Opening) -> PathBuf {
    #[cfg(unix)]
    let name = <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(name);
    #[cfg(not(unix))]
    let name = String::from_utf8_lossy(name).into_owned();
    opening.path.with_file_name(name)
}

/// What a disk of `len` bytes inherits from the file `name`, and that file's layers. Unless the user has allowed
/// opening it, that is one gap: the name comes from the image, and could be that of any file on this machine.
fn backing(name: &[u8], is_raw: bool, len: u64, opening: &mut Opening) -> Result<(Image, Vec<Layer>)> {
    let (mut inherited, path) = (Joined::default(), named_path(name, opening));
    if !opening.options.allow_backing || !path.exists() {
        let why = if opening.options.allow_backing { ", which is missing" } else { "; --allow-backing opens it" };
        opening.problems.push(format!("the disk builds on the backing file {}{why}", text::escape_path(&path)));
        inherited.push_missing(len, GapCause::InBackingFile);
        return Ok((Image::new(inherited), Vec::new()));
    }
    let (own_seal, problems_before) = (opening.sealed.take(), opening.problems.len());
    let (image, layers) = if is_raw { (opening.open_file(&path)?, Vec::new()) } else { opening.unwrap_file(&path)? };
    opening.sealed = own_seal;
    inherited.push(&image, image.len().min(len));
    // A disk may have grown past its backing file, but a damaged one may as well have lost its end.
    match opening.problems.len() == problems_before {
        true => inherited.push_zeros(len.saturating_sub(image.len())),
        false => inherited.push_missing(len.saturating_sub(image.len()), GapCause::PastEnd),
    }
    Ok((Image::new(inherited), layers))
}
