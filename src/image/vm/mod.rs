//! The disks of virtual machines, and what their readers share: checking the claimed size, and
//! opening the backing file that a snapshot builds on.

mod parent;
pub mod qcow2;
pub mod vdi;
pub mod vhd;
pub mod vhdx;
mod vhdx_log;
mod vhdx_parent;
pub mod vmdk;
mod vmdk_descriptor;
mod vmdk_sparse;

use super::joined::Joined;
use super::mapped::LARGEST_DISK;
use super::opening::Opening;
use super::{GapCause, Image, Layer};
use crate::base::{Result, text};
use std::path::{Path, PathBuf};

/// The length of a disk as its header claims it, if that is possible.
pub fn disk_len(claimed: u64, kind: &str, opening: &Opening) -> Result<u64> {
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

/// What a disk of `len` bytes inherits from the file at `path`, and the layer that held it.
/// `format` is what the disk says that the file is, by QEMU's name for it.
///
/// Unless the user has allowed opening the file, all that is inherited is one gap: the name comes
/// from the image, and could be that of any file on this machine.
fn backing(
    path: &Path,
    format: Option<&[u8]>,
    len: u64,
    opening: &mut Opening,
) -> Result<(Image, Option<Layer>)> {
    let shown = text::escape_path(path);
    if !opening.options.allow_backing || !opening.exists(path) {
        let is_missing = opening.options.allow_backing || !opening.is_file;
        let why = if is_missing {
            ", which is missing"
        } else {
            "; --allow-backing opens it"
        };
        opening.problem(format!("the disk builds on the backing file {shown}{why}"));
        return Ok((unknown_backing(len), None));
    }
    // Hashes that the backing file stores are not of this disk.
    let own_hashes = opening.stored_hashes.take();
    let problems_before = opening.problems.len();
    let is_raw = matches!(format, Some(b"raw" | b"file" | b"host_device"));
    let is_container = format.is_some() && !is_raw;
    let (mut image, layer) = if is_raw {
        (opening.open_file(path)?, None)
    } else {
        opening.unwrap_backing(path, is_container)?
    };
    opening.stored_hashes = own_hashes;
    if let Some(format) = format.filter(|_| is_container && layer.is_none()) {
        let problem = format!(
            "the backing file {shown} should be a {} file, and is none",
            text::escape(format)
        );
        image = opening.distrust(
            &image,
            problem,
            "the backing file is not of the format that the disk states",
        );
    }
    if format.is_none() && layer.is_none() && super::compressed::starts_like_stream(&image) {
        let problem =
            format!("the backing file {shown} is taken as it is, though it seems to be compressed");
        image = opening.distrust(&image, problem, "the backing file may be compressed");
    }
    let is_damaged = opening.problems.len() > problems_before;
    Ok((resized(&image, len, is_damaged, &shown, opening), layer))
}

/// A backing file at the length `len` of the disk that builds on it.
///
/// A disk may have grown past its backing file, and the rest is then zeros. But a backing file that
/// is damaged may as well have lost its end, so there the rest is a gap.
fn resized(image: &Image, len: u64, is_damaged: bool, shown: &str, opening: &mut Opening) -> Image {
    let mut inherited = Joined::default();
    inherited.push(image, image.len().min(len));
    let excess = len.saturating_sub(image.len());
    if is_damaged {
        inherited.push_missing(excess, GapCause::PastEnd);
    } else if excess > 0 {
        let amount = text::size(excess);
        opening.notes.push(format!(
            "the backing file {shown} ends {amount} before the disk; the rest reads as zeros"
        ));
        inherited.push_zeros(excess);
    }
    Image::new(inherited)
}

/// Stands for a backing file that is not opened.
fn unknown_backing(len: u64) -> Image {
    let mut inherited = Joined::default();
    inherited.push_missing(len, GapCause::InBackingFile);
    Image::new(inherited)
}
