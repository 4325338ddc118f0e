//! The `put` command: copies files from the host into a volume.

use crate::base::text;
use crate::cli::Exit;
use crate::cli::args::{ImageArgs, owner};
use crate::cli::change::{ChangeArgs, run_operation};
use crate::cli::console::Console;
use crate::edit::files::PutOptions;
use anyhow::Result;
use std::ffi::OsString;
use std::path::PathBuf;

/// Copy a file or a folder into a volume
///
/// Without -o or --write it only shows what it would do.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inodium put disk.img init.lua /boot --write")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    /// A file or a folder on this machine
    source: PathBuf,
    /// Its path in the volume, or a directory to put it in
    #[arg(default_value = "/")]
    path: OsString,
    /// Replace a file that is there already
    #[arg(long)]
    overwrite: bool,
    /// The user and group, in place of the source's own
    #[arg(long, value_name = "UID:GID", value_parser = owner)]
    owner: Option<(u32, u32)>,
    #[command(flatten)]
    change: ChangeArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let path = args.path.as_encoded_bytes();
    let options = PutOptions {
        overwrite: args.overwrite,
        owner: args.owner,
    };
    let source = text::escape_path(&args.source);
    let title = format!("put {source} {}", text::escape(path));
    let applied = run_operation(&args.image, &args.change, &title, console, |bench| {
        bench.put(&args.source, path, options)
    })?;
    Ok(applied.exit)
}
