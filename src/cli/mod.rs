//! The command line.
//!
//! Each command has a file in `commands` with its arguments and its `run`. It opens the image
//! through `session`, prints through `console`, and if it changes anything saves through `change`.
//! To add a command, add its file, a variant of `Command` and an arm in `run`.

mod args;
mod change;
mod choice;
mod commands;
mod console;
mod filter;
mod json;
mod output;
mod print;
mod session;
mod unlocking;
mod volumes;

use crate::Zone;
use clap::{CommandFactory, Parser, Subcommand};
use commands::{
    browse, carve, cat, check, completions, diff, extract, find, hash, hex, info, ls, mkdir, mkfs,
    mount, owner, put, repair, report, rm, scan, search, set, stat, timeline, undelete, undo,
};
use console::Console;
use std::process::ExitCode;

const AFTER_HELP: &str = "\
Examples:
  inodium disk.img                   Browse it
  inodium find disk.img --type jpeg  List its photos
  inodium extract disk.img -o out    Get every file out, even if it is damaged
  inodium carve disk.img -o found    Get deleted files out

Exit codes: 0 all is well; 1 it found problems or could not get everything; 2 it could not run.";

/// Inspect a disk image, get files out of it, and repair it.
///
/// With only an image, it opens the browser. No command changes an image without --write.
#[derive(Parser)]
#[command(name = "inodium", version, after_help = AFTER_HELP, max_term_width = 100)]
#[command(
    args_conflicts_with_subcommands = true,
    subcommand_negates_reqs = true,
    arg_required_else_help = true
)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    browse: browse::Args,
    /// The zone that times are shown and typed in, if not UTC: Europe/Berlin, +02:00 or local
    #[arg(long, global = true, value_name = "ZONE", allow_hyphen_values = true)]
    #[arg(display_order = 900)]
    timezone: Option<Zone>,
}

#[derive(Subcommand)]
enum Command {
    Info(info::Args),
    Ls(ls::Args),
    Find(find::Args),
    Stat(stat::Args),
    Cat(cat::Args),
    Hex(hex::Args),
    Owner(owner::Args),
    Check(check::Args),
    Scan(scan::Args),
    Extract(extract::Args),
    Carve(carve::Args),
    Hash(hash::Args),
    Search(search::Args),
    Timeline(timeline::Args),
    Report(report::Args),
    Diff(diff::Args),
    Set(set::Args),
    Repair(repair::Args),
    Undelete(undelete::Args),
    Put(put::Args),
    Mkdir(mkdir::Args),
    Rm(rm::Args),
    Undo(undo::Args),
    Mkfs(mkfs::Args),
    Mount(mount::Args),
    Completions(completions::Args),
}

/// How a command that could run has ended: exit code 0 or 1.
/// One that returns an error exits with 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Exit {
    Fine,
    /// It found problems, or could not get everything.
    Trouble,
}

impl Exit {
    fn trouble_if(is_trouble: bool) -> Self {
        if is_trouble {
            Self::Trouble
        } else {
            Self::Fine
        }
    }

    fn or_trouble_if(self, is_trouble: bool) -> Self {
        Self::trouble_if(is_trouble || self == Self::Trouble)
    }
}

/// Runs the program with the process's own arguments.
pub fn main() -> ExitCode {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) => as_mistyped_command().unwrap_or(error).exit(),
    };
    let mut console = Console::new();
    let result = run(cli, &mut console);
    let flushed = console.finish();
    let result = result.and_then(|exit| {
        flushed?;
        Ok(exit)
    });
    match result {
        Ok(Exit::Fine) => ExitCode::SUCCESS,
        Ok(Exit::Trouble) => ExitCode::from(1),
        Err(error) => {
            console::say(format_args!("{error:#}"));
            ExitCode::from(2)
        }
    }
}

fn run(cli: Cli, console: &mut Console) -> anyhow::Result<Exit> {
    if let Some(zone) = cli.timezone {
        zone.use_for_display();
    }
    let Some(command) = cli.command else {
        return browse::run(cli.browse, console);
    };
    match command {
        Command::Info(args) => info::run(args, console),
        Command::Ls(args) => ls::run(args, console),
        Command::Find(args) => find::run(args, console),
        Command::Stat(args) => stat::run(args, console),
        Command::Cat(args) => cat::run(args, console),
        Command::Hex(args) => hex::run(args, console),
        Command::Owner(args) => owner::run(args, console),
        Command::Check(args) => check::run(args, console),
        Command::Scan(args) => scan::run(args, console),
        Command::Extract(args) => extract::run(args, console),
        Command::Carve(args) => carve::run(args, console),
        Command::Hash(args) => hash::run(args, console),
        Command::Search(args) => search::run(args, console),
        Command::Timeline(args) => timeline::run(args, console),
        Command::Report(args) => report::run(args, console),
        Command::Diff(args) => diff::run(args, console),
        Command::Set(args) => set::run(args, console),
        Command::Repair(args) => repair::run(args, console),
        Command::Undelete(args) => undelete::run(args, console),
        Command::Put(args) => put::run(args, console),
        Command::Mkdir(args) => mkdir::run(args, console),
        Command::Rm(args) => rm::run(args, console),
        Command::Mkfs(args) => mkfs::run(args, console),
        Command::Undo(args) => undo::run(args, console),
        Command::Mount(args) => mount::run(args, console),
        Command::Completions(args) => completions::run(args, Cli::command(), console),
    }
}

/// The error for a mistyped command, if the first word is neither a command nor a file. That is
/// likelier than a missing image, and this error suggests the right spelling.
fn as_mistyped_command() -> Option<clap::Error> {
    let first = std::env::args_os()
        .nth(1)
        .filter(|word| !std::path::Path::new(word).exists())?;
    let commands = Command::augment_subcommands(clap::Command::new("inodium"));
    let error = commands
        .try_get_matches_from(["inodium".into(), first])
        .err()?;
    (error.kind() == clap::error::ErrorKind::InvalidSubcommand).then_some(error)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_usage_line_puts_a_path_before_the_image() {
        for command in Cli::command().get_subcommands_mut() {
            let usage = command.render_usage().to_string();
            if let Some((before_image, _)) = usage.split_once("<IMAGE>") {
                assert!(!before_image.contains("PATH"), "{usage}");
            }
        }
    }

    #[test]
    fn every_command_has_an_example() {
        Cli::command().debug_assert();
        for command in Cli::command().get_subcommands() {
            let help = command
                .get_after_help()
                .map(ToString::to_string)
                .unwrap_or_default();
            assert!(
                help.contains(&format!("inodium {} ", command.get_name())),
                "{}",
                command.get_name()
            );
        }
    }
}
