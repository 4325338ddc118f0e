//! Runs a command on the one volume that was chosen or, with `--all`, on each volume in turn.

use super::Exit;
use super::args::ImageArgs;
use super::console::Console;
use super::session::{Session, announce_left_out, announce_one_left_out, open_disk};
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
    /// Every partition, and the disk itself with its gaps.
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
    mut work: impl FnMut(&mut Session, &mut Console) -> Result<Exit>,
) -> Result<Exit> {
    let disk = open_disk(&args.image, console)?;
    let devices = if args.all {
        devices_for(&disk, needs)
    } else {
        Vec::new()
    };
    if devices.is_empty() {
        let mut session = Session::of(disk.filesystem()?);
        let exit = work(&mut session, console)?;
        announce_left_out(&disk, &session.filesystem, &args.image, console);
        return Ok(exit);
    }

    let mut exits = Vec::new();
    let mut folders = HashSet::new();
    let mut has_failed = false;
    for device in &devices {
        let folder = unused_folder(&device.selector, &mut folders);
        match run_on(&disk, device, folder, console, &mut work) {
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
        if device.kind == DeviceKind::Partition && !devices.contains(&device) {
            announce_one_left_out(device, console);
        }
    }
    if exits.is_empty() {
        anyhow::bail!("that failed on every volume, for the reasons above.");
    }
    Ok(Exit::trouble_if(
        has_failed || exits.contains(&Exit::Trouble),
    ))
}

fn devices_for(disk: &Disk, needs: Needs) -> Vec<&Device> {
    match needs {
        Needs::Filesystem => disk.volumes().collect(),
        Needs::Bytes => disk
            .devices()
            .iter()
            .filter(|device| device.kind != DeviceKind::Gap)
            .collect(),
    }
}

fn run_on(
    disk: &Disk,
    device: &Device,
    folder: String,
    console: &mut Console,
    work: &mut impl FnMut(&mut Session, &mut Console) -> Result<Exit>,
) -> Result<Exit> {
    let mut session = Session::of(disk.filesystem_on(&device.selector)?);
    session.folder = Some(folder);
    work(&mut session, console)
}

/// A folder name for a device that is safe on any host, and differs from those in `used` even where
/// case is ignored.
fn unused_folder(selector: &str, used: &mut HashSet<String>) -> String {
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
