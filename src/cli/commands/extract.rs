//! `inodium extract`: copies files out of a volume.

use crate::cli::Exit;
use crate::cli::choice::{Choice, ChoiceArgs, warn_of_damage};
use crate::cli::console::Console;
use crate::cli::output::{Output, OutputArgs};
use crate::cli::session::Session;
use crate::cli::volumes::{VolumesArgs, for_each_volume};
use anyhow::Result;

/// Copy files out, from a damaged volume too, and say how whole each is
///
/// One path goes out under its own name. Several, or a list, go out at their whole paths. Orphans go
/// to their old directory where that is known, and otherwise under lost+found/.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
        inodium extract disk.img -o out\n  \
        inodium extract disk.img /home --tar home.tar\n  \
        inodium extract disk.img --deleted --type image -o photos\n  \
        inodium extract disk.img -o out --resume")]
pub struct Args {
    #[command(flatten)]
    volumes: VolumesArgs,
    #[command(flatten)]
    choice: ChoiceArgs,
    #[command(flatten)]
    output: OutputArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let choice = Choice::new(&args.choice)?;
    let mut output = Output::new(&args.output, console)?;
    let exit = for_each_volume(
        &args.volumes,
        choice.needs(),
        console,
        |session, console| extract(&choice, session, &mut output, console),
    )?;
    let has_no_match = !choice.filter.is_empty() && output.is_empty();
    if has_no_match {
        choice.warn_of_no_match(console);
    }
    let is_any_missing = choice.finish(console)?;
    output.finish()?;
    Ok(exit.or_trouble_if(has_no_match || is_any_missing))
}

fn extract(
    choice: &Choice,
    session: &mut Session,
    output: &mut Output,
    console: &mut Console,
) -> Result<Exit> {
    session.announce(console);
    session.announce_time_zone(console);
    session.survey(console)?;
    choice.prepare(session, console)?;
    let starts = choice.starts(session, console)?;
    let mut is_all_complete = true;
    for files in choice.files(session, &starts)? {
        is_all_complete &= output.write(session, &files, console)?.is_all_complete();
    }
    let is_damaged = warn_of_damage(session, &starts, console);
    Ok(session.exit(is_damaged || !is_all_complete))
}
