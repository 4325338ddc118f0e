//! The command without a name: `inodium IMAGE` opens the browser.

use crate::base::text;
use crate::cli::Exit;
use crate::cli::args::{ImageArgs, OpenArgs};
use crate::cli::console::Console;
use crate::cli::session::open_disk;
use crate::cli::unlocking::Wanted;
use crate::edit::commit::{self, Lock};
use anyhow::{Result, bail};
use std::io::IsTerminal;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    /// A disk image or a block device, to open in the browser
    #[arg(required = true)]
    image: Option<PathBuf>,
    /// Let the browser save changes to the image itself
    #[arg(long)]
    write: bool,
    /// Start by comparing with an earlier image of the same volume
    #[arg(long, value_name = "EARLIER")]
    diff: Option<PathBuf>,
    #[command(flatten)]
    open: OpenArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let image = ImageArgs {
        image: args.image.unwrap_or_default(),
        open: args.open,
    };
    let mut lock = None;
    if args.write {
        lock = Some(Lock::acquire(&image.image)?);
    }
    let wanted = Wanted::all_if(!image.open.chooses_a_volume());
    let disk = open_disk(&image, wanted, console)?.tree;
    if !console.is_terminal() || !std::io::stdin().is_terminal() {
        let name = text::escape_path(&image.image);
        bail!(
            "the browser needs a terminal. \
             Without one, use `inodium info {name}` or `inodium ls -R {name}`."
        );
    }
    if args.write {
        // The user may yet choose any volume, so only the file itself is checked.
        commit::check_file_writable(&disk.container)?;
    }
    crate::tui::run(crate::tui::Start {
        disk,
        lock,
        diff: args.diff,
    })?;
    Ok(Exit::Fine)
}
