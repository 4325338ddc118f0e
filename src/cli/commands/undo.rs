//! The `undo` command: lists an image's saves, or takes the last one back.

use crate::base::text;
use crate::cli::console::Console;
use crate::cli::{Exit, json};
use crate::edit::commit::{self, Lock, Saved};
use anyhow::Result;
use serde_json::{Value, json};
use std::io::{self, Write};
use std::path::PathBuf;

/// Without `--verbose`, a save lists no more reasons than this.
const REASONS_SHOWN: usize = 5;

/// Take back the last save, or roll back one that was cut off
///
/// It writes to the image at once, with no preview. It refuses if the bytes that the save wrote
/// have changed since.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  inodium undo disk.img --list\n  inodium undo disk.img")]
pub struct Args {
    /// An image that was changed with --write
    image: PathBuf,
    /// Show the saves, the latest first, and change nothing
    #[arg(long, short)]
    list: bool,
    /// Undo even though other parts of the image have changed since the save
    #[arg(long, conflicts_with = "list")]
    force: bool,
    /// Accepted for symmetry with the other commands
    #[arg(long, hide = true, conflicts_with = "list")]
    write: bool,
    /// With --list, show every step of each save
    #[arg(long, short)]
    verbose: bool,
    /// Print JSON: a line for each save
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    if args.list {
        return list(&args, console);
    }
    let mut lock = Lock::acquire(&args.image)?;
    let saved =
        console.with_progress(|_, progress| commit::undo(&mut lock, args.force, progress))?;
    if args.json {
        json::line(console, &to_json(&saved))?;
    } else {
        let done = if saved.is_interrupted {
            "Rolled back the unfinished"
        } else {
            "Undid"
        };
        writeln!(
            console,
            "{done} save {} of {}: {}",
            saved.number,
            saved.time.shown(),
            saved.title
        )?;
    }
    Ok(Exit::Fine)
}

fn list(args: &Args, console: &mut Console) -> Result<Exit> {
    let history = commit::history(&args.image)?;
    for saved in history.iter().rev() {
        if args.json {
            json::line(console, &to_json(saved))?
        } else {
            print(console, saved, args.verbose)?
        }
    }
    if history.is_empty() && !args.json {
        writeln!(
            console,
            "{} has no save to undo.",
            text::escape_path(&args.image)
        )?;
    }
    let is_troubled = |saved: &Saved| saved.is_interrupted || saved.fault.is_some();
    Ok(Exit::trouble_if(history.iter().any(is_troubled)))
}

fn print(out: &mut Console, saved: &Saved, is_verbose: bool) -> io::Result<()> {
    match &saved.fault {
        Some(fault) => writeln!(out, "{:>3}  {fault}", saved.number)?,
        None => writeln!(
            out,
            "{:>3}  {}  {}  ({})",
            saved.number,
            saved.time.shown(),
            saved.title,
            text::size(saved.bytes)
        )?,
    }
    if saved.is_interrupted {
        writeln!(
            out,
            "     CUT OFF: the image may hold only a part of it. `inodium undo` rolls it back."
        )?;
    }
    let shown = if is_verbose {
        usize::MAX
    } else {
        REASONS_SHOWN
    };
    for reason in saved.reasons.iter().take(shown) {
        writeln!(out, "     - {reason}")?;
    }
    if saved.reasons.len() > shown {
        writeln!(out, "     and more; --verbose lists them")?;
    }
    Ok(())
}

fn to_json(saved: &Saved) -> Value {
    json!({
        "number": saved.number,
        "time": saved.fault.is_none().then(|| saved.time.to_string()),
        "title": saved.title,
        "reasons": saved.reasons,
        "bytes": saved.bytes,
        "interrupted": saved.is_interrupted,
        "file": text::escape_path(&saved.file),
        "fault": saved.fault,
    })
}
