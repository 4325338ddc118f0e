//! The `mount` command: serves volumes through FUSE until it is told to stop.

use crate::cli::Exit;
use crate::cli::console::Console;
use crate::cli::volumes::VolumesArgs;
use anyhow::Result;
use std::path::PathBuf;

/// Show a volume's files in a folder, read-only, until Ctrl-C
///
/// It needs Linux and FUSE. A damaged volume looks as `extract` would write it.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  inodium mount disk.img /mnt/disk
  inodium mount case.E01 files --deleted --zeros
  inodium mount server.img files --all --devices")]
pub struct Args {
    #[command(flatten)]
    volumes: VolumesArgs,
    /// An empty folder
    dir: PathBuf,
    /// Show each device of the disk as one raw file, for other tools. With --all, the volumes too
    #[arg(long, conflicts_with_all = ["volume", "partition", "offset", "format", "layout"])]
    devices: bool,
    /// Show deleted files too
    #[arg(long)]
    deleted: bool,
    /// Read lost bytes as zeros, in place of an I/O error
    #[arg(long)]
    zeros: bool,
}

#[cfg(all(feature = "mount", target_os = "linux"))]
pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    use crate::base::text;
    use crate::export::mount::{Event, Mount};
    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

    let (served, exit) = prepare(&args, console)?;
    // From here on a signal must not end the process, which would leave the folder unusable.
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGHUP])?;
    let (sender, events) = std::sync::mpsc::channel();
    let mount = Mount::start(served, &args.dir, args.zeros, sender.clone())?;
    std::thread::spawn(move || {
        for _ in signals.forever() {
            if sender.send(Event::Ended).is_err() {
                break;
            }
        }
    });
    console.warn(format_args!(
        "mounted on {}; Ctrl-C unmounts",
        text::escape_path(&args.dir)
    ));

    let mut is_trouble = exit == Exit::Trouble;
    while let Ok(Event::Trouble(clause)) = events.recv() {
        console.warn(clause);
        is_trouble = true;
    }
    mount.stop()?;
    Ok(Exit::trouble_if(is_trouble))
}

/// Opens and surveys what is to be shown. The exit says whether damage is known already.
#[cfg(all(feature = "mount", target_os = "linux"))]
fn prepare(args: &Args, console: &mut Console) -> Result<(crate::export::mount::Served, Exit)> {
    use crate::cli::print::counted;
    use crate::cli::session::open_disk;
    use crate::cli::unlocking::Wanted;
    use crate::cli::volumes::{Needs, for_each_volume_of, unused_folder};
    use crate::export::mount::Served;

    let wanted = Wanted::all_if(args.volumes.all || args.devices);
    let disk = open_disk(&args.volumes.image, wanted, console)?;
    let mut volumes = Vec::new();
    let mut exit = Exit::Fine;
    let has_volumes = args.volumes.all && disk.volumes().next().is_some();
    if has_volumes || !args.devices {
        let needs = Needs::Filesystem;
        exit = for_each_volume_of(&disk, &args.volumes, needs, console, |session, console| {
            session.announce(console);
            session.filesystem.root()?;
            session.survey(console)?;
            if args.deleted {
                session.find_deleted(console)?;
            }
            let survey = session.tree().survey();
            let problems = survey.map_or(0, |survey| survey.report.problems());
            if problems > 0 {
                let problems = counted(problems, "problem");
                let warning = format!("the volume has {problems}; `inodium check` lists them");
                session.warn(console, warning);
            }
            volumes.push((
                session.folder.clone().unwrap_or_default(),
                session.tree().clone(),
            ));
            Ok(session.exit(problems > 0))
        })?;
    } else {
        let problems = [
            &disk.tree.container.problems[..],
            &disk.tree.layer_problems(),
        ]
        .concat();
        problems.iter().for_each(|problem| console.warn(problem));
        exit = if problems.is_empty() {
            exit
        } else {
            Exit::Trouble
        };
        for device in disk.devices().iter().filter(|device| device.is_locked) {
            let selector = &device.selector;
            console.warn(format_args!(
                "{selector} stays encrypted; --key-file unlocks it"
            ));
        }
    }
    if !args.devices
        && let [(folder, tree)] = &volumes[..]
        && folder.is_empty()
    {
        return Ok((Served::Volume(tree.clone()), exit));
    }
    let mut names = std::collections::HashSet::new();
    let mut devices = Vec::new();
    if args.devices {
        for (selector, image) in disk.tree.images() {
            devices.push((unused_folder(selector, &mut names) + ".img", image));
        }
    }
    Ok((Served::Disk { volumes, devices }, exit))
}

#[cfg(not(all(feature = "mount", target_os = "linux")))]
pub fn run(_args: Args, _console: &mut Console) -> Result<Exit> {
    anyhow::bail!(
        "this build cannot mount: that needs Linux, FUSE and the cargo feature `mount`. \
         `inodium extract` copies the files out."
    )
}
