//! `inodium cat`: prints a file, its slack, or bytes of the volume.

use crate::cli::Exit;
use crate::cli::args::{FileArgs, ImageArgs, number};
use crate::cli::console::{Console, ignore_closing};
use crate::cli::print::terminal_text::TerminalText;
use crate::cli::print::{counted, size};
use crate::cli::session::Session;
use crate::{Chunk, File, Status, escape};
use anyhow::{Result, bail};
use std::io::{self, Write};

/// Holes cost an image nothing, so it could fill any disk with them.
const MOST_ZEROS: u64 = 64 << 30;

/// Print a file's contents, with zeros for bytes that are lost
///
/// On a terminal, control characters are shown as \xNN. A pipe or a file gets the exact bytes.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
        inodium cat disk.img /etc/motd\n  \
        inodium cat disk.img --inode 554 > secret.txt")]
#[command(
    group = clap::ArgGroup::new("what").required(true).args(["path", "inode", "region", "at"]),
)]
// clap's own usage line would put the group before the image.
#[command(override_usage = "inodium cat [OPTIONS] <IMAGE> \
    <PATH|--inode <N>|--region <NAME>|--at <OFFSET>>")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    #[command(flatten)]
    file: FileArgs,
    /// Print what the file's blocks hold past its end
    #[arg(long, conflicts_with_all = ["region", "at"])]
    slack: bool,
    /// Print a region that `info` lists, such as "boot loader"
    #[arg(long, value_name = "NAME")]
    region: Option<String>,
    /// Print the volume's bytes from this offset
    #[arg(long, value_name = "OFFSET", value_parser = number)]
    at: Option<u64>,
    /// With --at, how many bytes. The default is all the rest
    #[arg(long, value_name = "BYTES", value_parser = number, requires = "at")]
    length: Option<u64>,
    /// Check the file against all the others even on a very large volume, by reading every inode
    #[arg(long)]
    thorough: bool,
    /// Raise the limit on the zeros that are printed for holes, which is 64 GiB
    #[arg(long, value_name = "SIZE", value_parser = number)]
    max_output: Option<u64>,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let mut session = Session::open(&args.image, console)?;
    let (name, mut file) = if let Some(region) = &args.region {
        (region.clone(), session.filesystem.open_region(region)?)
    } else if let Some(start) = args.at {
        let end = start.saturating_add(args.length.unwrap_or(u64::MAX));
        (
            "the range".into(),
            session.filesystem.open_range(start..end)?,
        )
    } else {
        open_named_file(&args, &mut session, console)?
    };

    console.fail_when_closed();
    if console.is_terminal() {
        ignore_closing(show(&mut file, console))?;
    } else {
        refuse_too_many_zeros(&name, &file, args.max_output.unwrap_or(MOST_ZEROS))?;
        ignore_closing(file.for_each_chunk(|chunk| chunk.write_to(console)))?;
    }

    let integrity = file.integrity();
    if integrity.status != Status::Complete {
        console.warn(format_args!(
            "{name} is {}: {}",
            integrity.status.word(),
            integrity.explanation()
        ));
    }
    Ok(session.exit(integrity.status != Status::Complete))
}

/// Gives what messages call the file, and the file.
fn open_named_file(
    args: &Args,
    session: &mut Session,
    console: &mut Console,
) -> Result<(String, File)> {
    session.survey_for_status(&args.file, args.thorough, console)?;
    session.find_deleted_if_needed(&args.file, console)?;
    let entry = session.entry(&args.file, console)?;
    let name = escape(entry.path()).into_owned();
    let unchecked = session.filesystem.unchecked();
    if !unchecked.is_empty() {
        console.warn(format_args!(
            "not checked for {name}: {}. --thorough checks that.",
            unchecked.join("; ")
        ));
    }
    if args.slack {
        return Ok((format!("the slack of {name}"), entry.open_slack()?));
    }
    let file = entry.open()?;
    let integrity = file.integrity();
    if integrity.status == Status::Failed {
        bail!(
            "nothing is left of {name}: {}. `inodium carve` may find it by its content.",
            integrity.explanation()
        );
    }
    Ok((name, file))
}

fn refuse_too_many_zeros(name: &str, file: &File, limit: u64) -> Result<()> {
    let zeros = file.len() - file.stored_len();
    if zeros > limit {
        bail!(
            "{name} has {} of holes, which is past the limit of {}. \
             `inodium extract` keeps them as holes, and --max-output raises the limit.",
            size(zeros),
            size(limit)
        );
    }
    Ok(())
}

/// Prints a file for a person: control characters escaped, and each hole as a few words.
fn show(file: &mut File, console: &mut Console) -> io::Result<()> {
    let mut text = TerminalText::default();
    file.for_each_chunk(|chunk| match chunk {
        Chunk::Bytes(bytes) => text.write(bytes, console),
        Chunk::Zeros(len) => write!(console, "[{}]", counted(len, "zero byte")),
    })?;
    text.finish(console)
}
