//! The `mkdir` command: makes a directory in a volume.

use crate::base::text;
use crate::cli::Exit;
use crate::cli::args::ImageArgs;
use crate::cli::change::{ChangeArgs, run_operation};
use crate::cli::console::Console;
use anyhow::Result;
use std::ffi::OsString;

/// Make a directory in a volume
///
/// Without -o or --write it only shows what it would do.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inodium mkdir disk.img -p /usr/lib --write")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    /// The new directory's path
    path: OsString,
    /// Make the directories above it too, and do not fail if it exists
    #[arg(long, short)]
    parents: bool,
    #[command(flatten)]
    change: ChangeArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let path = args.path.as_encoded_bytes();
    let title = format!("mkdir {}", text::escape(path));
    let applied = run_operation(&args.image, &args.change, &title, console, |bench| {
        bench.make_directory(path, args.parents)
    })?;
    Ok(applied.exit)
}
