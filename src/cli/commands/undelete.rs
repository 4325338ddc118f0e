//! The `undelete` command: restores a deleted file inside its volume.

use crate::base::text;
use crate::cli::Exit;
use crate::cli::args::{FileArgs, ImageArgs};
use crate::cli::change::{ChangeArgs, run_operation};
use crate::cli::console::Console;
use crate::edit::undelete::Wanted;
use crate::model::NodeId;
use anyhow::Result;
use std::ffi::OsString;

/// Bring a deleted file or directory back, inside the volume
///
/// Without -o or --write it only shows what it would do. `carve` gets deleted files out without
/// changing anything.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inodium undelete disk.img /home/secret.txt --write")]
#[command(group = clap::ArgGroup::new("what").required(true).args(["path", "inode"]))]
// clap's own usage line would put the group before the image.
#[command(override_usage = "inodium undelete [OPTIONS] <IMAGE> <PATH|--inode <N>>")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    #[command(flatten)]
    file: FileArgs,
    /// Its new directory or path. The default is its old place, or /lost+found if that is unknown
    #[arg(long, value_name = "PATH")]
    to: Option<OsString>,
    #[command(flatten)]
    change: ChangeArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let path = args.file.path.unwrap_or_default().into_encoded_bytes();
    let wanted = match args.file.inode {
        Some(number) => Wanted::Inode(NodeId(number)),
        None => Wanted::Path(path),
    };
    let title = match &wanted {
        Wanted::Inode(id) => format!("undelete inode {id}"),
        Wanted::Path(path) => format!("undelete {}", text::escape(path)),
    };
    let destination = args.to.as_deref().map(|to| to.as_encoded_bytes());
    let mut is_complete = true;
    let applied = run_operation(&args.image, &args.change, &title, console, |bench| {
        is_complete = bench.undelete(&wanted, destination)?;
        Ok(())
    })?;
    Ok(Exit::trouble_if(
        !is_complete || applied.exit == Exit::Trouble,
    ))
}
