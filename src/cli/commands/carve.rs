//! `inodium carve`: recovers deleted files, and files that lie in free space.

use crate::cli::Exit;
use crate::cli::args::number;
use crate::cli::console::Console;
use crate::cli::filter::FilterArgs;
use crate::cli::output::{Output, OutputArgs};
use crate::cli::print::counted;
use crate::cli::session::Session;
use crate::cli::volumes::{Needs, VolumesArgs, for_each_volume};
use crate::{CarveOptions, Filter};
use anyhow::Result;

/// Recover deleted files, and files in blocks that nothing owns
///
/// Deleted files go to their old paths. Files with no name go under carved/: photos (RAW and HEIC
/// too), videos, sound, documents and archives found by their content, and blocks that leftover
/// pointers still join. Fragmented files are put together. It works without a filesystem too.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
        inodium carve disk.img -o found\n  \
        inodium carve disk.img -o found --type image,video --min-size 100K\n  \
        inodium carve disk.img -o found --text")]
pub struct Args {
    #[command(flatten)]
    volumes: VolumesArgs,
    /// Carve runs of text too
    #[arg(long)]
    text: bool,
    /// The fewest bytes that count as a run of text
    #[arg(long, value_name = "SIZE", value_parser = number, requires = "text")]
    #[arg(default_value_t = CarveOptions::default().min_text)]
    min_text: u64,
    /// The limit on the number of carved files
    #[arg(
        long,
        value_name = "N",
        value_parser = number,
        default_value_t = CarveOptions::default().max_files,
    )]
    max_files: u64,
    /// Do not search for the pieces of fragmented files
    #[arg(long)]
    no_reassembly: bool,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    filter: FilterArgs,
}

pub fn run(mut args: Args, console: &mut Console) -> Result<Exit> {
    // The user does not know what was found, so complete files are listed too.
    args.output.verbose = true;
    let filter = args.filter.filter()?;
    let options = CarveOptions {
        text: args.text,
        min_text: args.min_text,
        max_files: args.max_files,
        types: filter.content_types(),
        reassemble: !args.no_reassembly,
    };
    let mut output = Output::new(&args.output, console)?;
    let exit = for_each_volume(&args.volumes, Needs::Bytes, console, |session, console| {
        carve(&options, &filter, session, &mut output, console)
    })?;
    output.finish()?;
    Ok(exit)
}

fn carve(
    options: &CarveOptions,
    filter: &Filter,
    session: &mut Session,
    output: &mut Output,
    console: &mut Console,
) -> Result<Exit> {
    session.announce(console);
    console.with_progress(|_, progress| session.filesystem.carve(options, progress))?;
    let files = session.filesystem.select_recovered().matching(filter);
    let totals = output.write(session, &files, console)?;
    if let Some(former @ 1..) = session
        .tree()
        .deleted()
        .map(|deleted| deleted.former_name_count())
    {
        let names = counted(former, "old name");
        session.warn(
            console,
            format_args!(
                "left out {names} whose inode went on under another; see `inodium ls -R --deleted`"
            ),
        );
    }
    Ok(session.exit(!totals.is_all_complete()))
}
