use crate::base::text;
use crate::cli::Exit;
use crate::cli::args::{FileArgs, ImageArgs};
use crate::cli::console::Console;
use crate::cli::{change::ChangeArgs, operate};
use crate::edit::undelete::Wanted;
use crate::model::NodeId;
use anyhow::Result;
use std::ffi::OsString;

/// Bring a deleted file or directory back, in place
///
/// Without -o or --write it only shows what it would do. `carve` gets deleted files out without changing anything.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inodium undelete disk.img /home/secret.txt --write")]
#[command(group = clap::ArgGroup::new("what").required(true).args(["path", "inode"]))]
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
    let path = args
        .file
        .path
        .as_deref()
        .unwrap_or_default()
        .as_encoded_bytes();
    let (wanted, title) = match args.file.inode {
        Some(number) => (
            Wanted::Inode(NodeId(number)),
            format!("undelete inode {number}"),
        ),
        None => (
            Wanted::Path(path.to_vec()),
            format!("undelete {}", text::escape(path)),
        ),
    };
    let mut is_whole = true;
    let applied = operate::run(&args.image, &args.change, &title, console, |bench| {
        is_whole = bench.undelete(&wanted, args.to.as_deref().map(|to| to.as_encoded_bytes()))?;
        Ok(())
    })?;
    Ok(if is_whole {
        applied.exit
    } else {
        Exit::Trouble
    })
}
