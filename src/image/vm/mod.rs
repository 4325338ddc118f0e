//! The disks of virtual machines.

pub mod qcow2;
pub mod vhd;
pub mod vhdx;
mod vhdx_log;
pub mod vmdk;
mod vmdk_descriptor;
mod vmdk_sparse;

use super::container::Opening;
use super::joined::Joined;
use super::mapped::LARGEST_DISK;
use super::{GapCause, Image, Layer};
use crate::base::{Result, text};
use std::path::{Path, PathBuf};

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

/// What a disk of `len` bytes inherits from the file at `path`, and the layer that held it. Unless the user has
/// allowed opening it, that is one gap: the name comes from the image, and could be that of any file on this machine.
/// `format` is what the disk says that the file is, by QEMU's name for it.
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
        opening
            .problems
            .push(format!("the disk builds on the backing file {shown}{why}"));
        return Ok((unknown_backing(len), None));
    }
    let own_seal = opening.sealed.take();
    let problems_before = opening.problems.len();
    let is_raw = matches!(format, Some(b"raw" | b"file" | b"host_device"));
    let is_container = format.is_some() && !is_raw;
    let (mut image, layer) = if is_raw {
        (opening.open_file(path)?, None)
    } else {
        opening.unwrap_backing(path, is_container)?
    };
    opening.sealed = own_seal;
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
    let mut inherited = Joined::default();
    inherited.push(&image, image.len().min(len));
    // A disk may have grown past its backing file, but a damaged one may as well have lost its end.
    let excess = len.saturating_sub(image.len());
    if opening.problems.len() > problems_before {
        inherited.push_missing(excess, GapCause::PastEnd);
    } else if excess > 0 {
        let amount = text::size(excess);
        opening.notes.push(format!(
            "the backing file {shown} ends {amount} before the disk; the rest reads as zeros"
        ));
        inherited.push_zeros(excess);
    }
    Ok((Image::new(inherited), layer))
}

/// Stands for a backing file that is not opened.
fn unknown_backing(len: u64) -> Image {
    let mut inherited = Joined::default();
    inherited.push_missing(len, GapCause::InBackingFile);
    Image::new(inherited)
}
