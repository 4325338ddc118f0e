//! The `rm` command: deletes files from a volume.

use crate::base::text;
use crate::cli::Exit;
use crate::cli::args::ImageArgs;
use crate::cli::change::{ChangeArgs, run_operation};
use crate::cli::console::Console;
use anyhow::Result;
use std::ffi::OsString;

/// Delete files from a volume, as the format's own driver would
///
/// Without -o or --write it only shows what it would do.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inodium rm disk.img -r /tmp --write")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    /// Files or directories in the volume
    #[arg(required = true)]
    paths: Vec<OsString>,
    /// Remove a directory with all that it holds
    #[arg(long, short, short_alias = 'R')]
    recursive: bool,
    #[command(flatten)]
    change: ChangeArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let paths: Vec<_> = args
        .paths
        .iter()
        .map(|path| path.as_encoded_bytes())
        .collect();
    let title = format!("rm {}", text::escape(&paths.join(&b' ')));
    let applied = run_operation(&args.image, &args.change, &title, console, |bench| {
        for path in &paths {
            bench.remove(path, args.recursive)?;
        }
        Ok(())
    })?;
    Ok(applied.exit)
}
