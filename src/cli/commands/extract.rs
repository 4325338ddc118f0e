//! `inodium extract`: copies files out of a volume.

use crate::cli::Exit;
use crate::cli::args::FileArgs;
use crate::cli::console::Console;
use crate::cli::output::{Output, OutputArgs};
use crate::cli::print::counted;
use crate::cli::session::Session;
use crate::cli::volumes::{Needs, VolumesArgs, for_each_volume};
use anyhow::Result;

/// Copy files out, from a damaged volume too, and say how whole each is
///
/// Orphans go to their old directory where that is known, and otherwise under lost+found/.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
        inodium extract disk.img -o out\n  \
        inodium extract disk.img /home --tar home.tar")]
#[command(mut_arg("inode", |inode| inode.conflicts_with("all")))]
pub struct Args {
    #[command(flatten)]
    volumes: VolumesArgs,
    #[command(flatten)]
    file: FileArgs,
    /// Copy deleted files too
    #[arg(long)]
    deleted: bool,
    #[command(flatten)]
    output: OutputArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let mut output = Output::new(&args.output, console)?;
    let exit = for_each_volume(
        &args.volumes,
        Needs::Filesystem,
        console,
        |session, console| extract(&args, session, &mut output, console),
    )?;
    output.finish()?;
    Ok(exit)
}

fn extract(
    args: &Args,
    session: &mut Session,
    output: &mut Output,
    console: &mut Console,
) -> Result<Exit> {
    session.announce(console);
    session.announce_time_zone(console);
    session.survey(console)?;
    if args.deleted {
        session.find_deleted(console)?;
    }
    session.find_deleted_if_needed(&args.file, console)?;
    let entry = session.entry(&args.file, console)?;
    let totals = output.write(session, &session.filesystem.select(&entry)?, console)?;

    // Damage elsewhere says nothing against the named file. It does against "everything".
    let problems = if entry.path() == b"/" {
        session.filesystem.findings().problems()
    } else {
        0
    };
    if problems > 0 {
        let problems = counted(problems, "problem");
        let advice = "`inodium check` lists them, and `carve` may find more files";
        session.warn(console, format_args!("the volume has {problems}; {advice}"));
    }
    // The root is no file of its own in the output, so what is wrong with its listing must be said
    // here.
    let root_damage = Some(entry.integrity())
        .filter(|root| entry.path() == b"/" && root.status != crate::Status::Complete);
    if let Some(root) = &root_damage {
        session.warn(
            console,
            format_args!("/ is {}: {}", root.status.word(), root.explanation()),
        );
    }
    Ok(session.exit(problems > 0 || root_damage.is_some() || !totals.is_all_complete()))
}
