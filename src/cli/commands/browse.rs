use crate::cli::Exit;
use crate::cli::args::OpenArgs;
use crate::cli::console::Console;
use anyhow::{Result, bail};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    /// A disk image or a block device, to open in the browser
    #[arg(required = true)]
    image: Option<PathBuf>,
    #[command(flatten)]
    open: OpenArgs,
}

pub fn run(_args: Args, _console: &mut Console) -> Result<Exit> {
    bail!("this build has no browser. `inodium info IMAGE` and `inodium ls IMAGE` work.")
}
