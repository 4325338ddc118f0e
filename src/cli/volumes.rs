//! Runs a command on the one volume that was chosen or, with `--all`, on each volume in turn.

use super::Exit;
use super::args::ImageArgs;
use super::console::Console;
use super::session::{
    Session, announce_left_out, announce_one_left_out, may_hold_volume, open_disk,
};
use super::unlocking::Wanted;
use crate::{Device, DeviceKind, Disk, ErrorKind};
use anyhow::Result;
use std::collections::HashSet;

/// The image, and whether to go through all of its volumes.
#[derive(clap::Args, Clone)]
pub struct VolumesArgs {
    #[command(flatten)]
    pub image: ImageArgs,
    /// Work on every volume of the disk, each under a folder named for it
    #[arg(long, conflicts_with_all = ["volume", "partition", "offset", "format", "layout"])]
    pub all: bool,
}

/// Which devices a command can do something with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Needs {
    /// Only those with a known filesystem.
    Filesystem,
    /// Every device that has bytes. A gap is a part of the device that it lies in.
    Bytes,
}

/// Runs `work` on each volume that `args` asks for, and gives the worst exit.
///
/// With `--all`, a volume that is too damaged or lacks the named file is reported, and the others
/// go on. The command fails if that leaves none, or if the host fails, as on a full disk. `work`
/// announces what opening assumed.
pub fn for_each_volume(
    args: &VolumesArgs,
    needs: Needs,
    console: &mut Console,
    work: impl FnMut(&mut Session, &mut Console) -> Result<Exit>,
) -> Result<Exit> {
    let disk = open_disk(&args.image, Wanted::all_if(args.all), console)?;
    for_each_volume_of(&disk, args, needs, console, work)
}

/// As [`for_each_volume`], on a disk that is open already.
pub fn for_each_volume_of(
    disk: &Disk,
    args: &VolumesArgs,
    needs: Needs,
    console: &mut Console,
    mut work: impl FnMut(&mut Session, &mut Console) -> Result<Exit>,
) -> Result<Exit> {
    let devices = if args.all {
        devices_for(disk, needs)
    } else {
        Vec::new()
    };
    if devices.is_empty() {
        let mut session = Session::of(disk.filesystem()?);
        let outcome = work(&mut session, console);
        // With --all, what was left out is the reason for a failure.
        if outcome.is_ok() || args.all {
            announce_left_out(disk, &session.filesystem, &args.image, console);
        }
        return outcome;
    }

    let mut exits = Vec::new();
    let mut folders = HashSet::new();
    let mut has_failed = false;
    for (device, name) in &devices {
        let folder = unused_folder(&device.selector, &mut folders);
        match run_on(disk, name, folder, console, &mut work) {
            Ok(exit) => exits.push(exit),
            Err(failure) => {
                let kind = failure
                    .downcast_ref::<crate::Error>()
                    .map(crate::Error::kind);
                if matches!(kind, None | Some(ErrorKind::Io | ErrorKind::Cancelled)) {
                    return Err(failure);
                }
                console.warn(format_args!("{}: {failure:#}", device.selector));
                // A path that only some of the volumes have is no trouble.
                has_failed |= kind != Some(ErrorKind::NotFound);
            }
        }
    }
    for device in disk.devices() {
        // The bytes of such a device are of no use as they are stored.
        let is_closed = device.is_locked || device.obstacle.is_some();
        let is_done = devices
            .iter()
            .any(|(done, _)| done.selector == device.selector);
        if is_closed || (may_hold_volume(device) && !is_done) {
            announce_one_left_out(device, console);
        }
        has_failed |= is_closed;
    }
    if exits.is_empty() {
        anyhow::bail!("that failed on every volume, for the reasons above.");
    }
    Ok(Exit::trouble_if(
        has_failed || exits.contains(&Exit::Trouble),
    ))
}

/// The devices to work on, each with the name that opens that very device.
fn devices_for(disk: &Disk, needs: Needs) -> Vec<(&Device, String)> {
    let named = disk.devices().iter().zip(disk.tree.exact_names());
    let is_wanted = |device: &Device| match needs {
        Needs::Filesystem => device.has_filesystem,
        Needs::Bytes if device.kind == DeviceKind::LogicalVolume => device.obstacle.is_none(),
        Needs::Bytes => device.kind != DeviceKind::Gap,
    };
    named.filter(|(device, _)| is_wanted(device)).collect()
}

fn run_on(
    disk: &Disk,
    name: &str,
    folder: String,
    console: &mut Console,
    work: &mut impl FnMut(&mut Session, &mut Console) -> Result<Exit>,
) -> Result<Exit> {
    let mut session = Session::of(disk.filesystem_on(name)?);
    session.folder = Some(folder);
    work(&mut session, console)
}

/// A folder name for a device that is safe on any host, and differs from those in `used` even where
/// case is ignored.
pub fn unused_folder(selector: &str, used: &mut HashSet<String>) -> String {
    let plain = selector.replace(|letter: char| !letter.is_ascii_alphanumeric(), "-");
    let mut folder = plain.clone();
    let mut number = 1;
    while !used.insert(folder.to_ascii_lowercase()) {
        number += 1;
        folder = format!("{plain}~{number}");
    }
    folder
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_volumes_never_share_a_folder() {
        let mut used = HashSet::new();
        let folders = ["p1", "vg0/root", "vg0-root", "VG0/ROOT", ".."]
            .map(|name| unused_folder(name, &mut used));
        assert_eq!(
            folders,
            ["p1", "vg0-root", "vg0-root~2", "VG0-ROOT~3", "--"]
        );
    }
}
