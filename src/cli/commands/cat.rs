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

/// Print a file's contents, its slack or the unallocated space, with zeros for bytes that are lost
///
/// On a terminal, control characters are shown as \xNN. A pipe or a file gets the exact bytes.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
        inodium cat disk.img /etc/motd\n  \
        inodium cat disk.img --inode 554 > secret.txt\n  \
        inodium cat disk.img --unallocated > free.bin")]
#[command(
    group = clap::ArgGroup::new("what").required(true).args(["path", "inode", "region", "at", "unallocated", "all_slack"]),
)]
// clap's own usage line would put the group before the image.
#[command(override_usage = "inodium cat [OPTIONS] <IMAGE> \
    <PATH|--inode <N>|--region <NAME>|--at <OFFSET>|--unallocated|--all-slack>")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    #[command(flatten)]
    file: FileArgs,
    /// Print what the file's blocks hold past its end
    #[arg(long, conflicts_with_all = ["region", "at", "unallocated", "all_slack"])]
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
    /// Print all unallocated blocks, as blkls does
    #[arg(long)]
    unallocated: bool,
    /// Print every block that has slack, with zeros for its file's own bytes, as blkls -s does
    #[arg(long)]
    all_slack: bool,
    /// In place of the bytes, list where they come from: position, length, and offset in the volume
    #[arg(long)]
    extents: bool,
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
    } else if args.unallocated {
        let file =
            console.with_progress(|_, progress| session.filesystem.open_unallocated(progress))?;
        ("the unallocated space".into(), file)
    } else if args.all_slack {
        let file =
            console.with_progress(|_, progress| session.filesystem.open_all_slack(progress))?;
        ("the slack".into(), file)
    } else {
        open_named_file(&args, &mut session, console)?
    };
    let is_of_whole_volume = args.unallocated || args.all_slack;
    let has_problems = is_of_whole_volume && warn_of_problems(&name, &session, console);

    console.fail_when_closed();
    if args.extents {
        ignore_closing(print_extents(&file, console))?;
    } else if console.is_terminal() {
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
    Ok(session.exit(has_problems || integrity.status != Status::Complete))
}

/// What is free, and where a file ends, is only as sure as the volume's metadata. Returns whether
/// that has problems.
fn warn_of_problems(name: &str, session: &Session, console: &mut Console) -> bool {
    let problems = session.filesystem.findings().problems();
    if problems > 0 {
        let problems = counted(problems, "problem");
        console.warn(format_args!(
            "the volume has {problems}, so {name} may have more or less than it should; \
             `inodium check` lists them"
        ));
    }
    problems > 0
}

/// Prints a line for each run of bytes that has a place in the volume.
fn print_extents(file: &File, out: &mut Console) -> io::Result<()> {
    for extent in file.extents() {
        if let Some(offset) = extent.offset {
            let len = extent.bytes.end - extent.bytes.start;
            writeln!(out, "{:>12} {len:>12} {offset:>#14x}", extent.bytes.start)?;
        }
    }
    Ok(())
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
