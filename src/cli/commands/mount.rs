//! The `mount` command: serves a volume through FUSE until it is told to stop.

use crate::cli::Exit;
use crate::cli::args::ImageArgs;
use crate::cli::console::Console;
use anyhow::Result;
use std::path::PathBuf;

/// Show a volume's files in a folder, read-only, until Ctrl-C
///
/// It needs Linux and FUSE. A damaged volume looks as `extract` would write it.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  inodium mount disk.img /mnt/disk
  inodium mount case.E01 files --deleted --zeros")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    /// An empty folder
    dir: PathBuf,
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
    use crate::cli::session::Session;
    use crate::export::mount::{Event, Mount};
    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

    let mut session = Session::open(&args.image, console)?;
    session.survey(console)?;
    if args.deleted {
        session.find_deleted(console)?;
    }
    let survey = session.tree().survey();
    let problems = survey.map_or(0, |survey| survey.report.problems());
    if problems > 0 {
        console.warn(format_args!(
            "the volume has {}; `inodium check` lists them",
            text::counted(problems, "problem")
        ));
    }
    // From here on a signal must not end the process, which would leave the folder unusable.
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGHUP])?;
    let (sender, events) = std::sync::mpsc::channel();
    let mount = Mount::start(
        session.tree().clone(),
        &args.dir,
        args.zeros,
        sender.clone(),
    )?;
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

    let mut is_trouble = problems > 0;
    while let Ok(Event::Trouble(clause)) = events.recv() {
        console.warn(clause);
        is_trouble = true;
    }
    mount.stop()?;
    Ok(session.exit(is_trouble))
}

#[cfg(not(all(feature = "mount", target_os = "linux")))]
pub fn run(_args: Args, _console: &mut Console) -> Result<Exit> {
    anyhow::bail!(
        "this build cannot mount: that needs Linux, FUSE and the cargo feature `mount`. \
         `inodium extract` copies the files out."
    )
}
