//! The `completions` command: shell completions and man pages, made from the arguments' help.

use crate::base::Error;
use crate::cli::Exit;
use crate::cli::console::Console;
use anyhow::Result;
use std::io::Write;
use std::path::PathBuf;

/// Print a shell's completion script, or write the man pages
#[derive(clap::Args)]
#[command(after_help = "Examples:
  inodium completions bash > ~/.local/share/bash-completion/completions/inodium
  inodium completions --man ~/.local/share/man/man1")]
pub struct Args {
    /// The shell to print a script for
    #[arg(required_unless_present = "man")]
    shell: Option<clap_complete::Shell>,
    /// Write a man page for each command into this folder
    #[arg(long, value_name = "DIR", conflicts_with = "shell")]
    man: Option<PathBuf>,
}

pub fn run(args: Args, mut command: clap::Command, console: &mut Console) -> Result<Exit> {
    if let Some(shell) = args.shell {
        // The generator panics on a failed write, so it writes to memory.
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut command, "inodium", &mut script);
        console.write_all(&script)?;
    }
    if let Some(folder) = args.man {
        std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(command, &folder))
            .map_err(|cause| Error::io("write man pages to", &folder, cause))?;
    }
    Ok(Exit::Fine)
}
