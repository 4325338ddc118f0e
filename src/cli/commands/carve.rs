use crate::analysis::Handle;
use crate::analysis::carve::{CarveOptions, carve};
use crate::base::text;
use crate::cli::Exit;
use crate::cli::args::{ImageArgs, number};
use crate::cli::console::Console;
use crate::cli::print::outcomes::{OutputArgs, export};
use crate::cli::session::Session;
use crate::export::Selection;
use anyhow::Result;

/// Recover deleted files, and files in blocks that nothing owns
///
/// Deleted files go to their old paths. Files that no name leads to go under carved/: stray chains and lists of
/// blocks, and PNG, JPEG, GIF, PDF, ZIP, gzip, ELF and SQLite files by their content. It needs no filesystem.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  inodium carve disk.img -o found\n  inodium carve disk.img -o found --text")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    /// Carve runs of text too
    #[arg(long)]
    text: bool,
    /// The fewest bytes that count as a run of text
    #[arg(long, value_name = "SIZE", value_parser = number, requires = "text")]
    #[arg(default_value_t = CarveOptions::default().min_text)]
    min_text: u64,
    /// The limit on the number of carved files
    #[arg(long, value_name = "N", value_parser = number, default_value_t = CarveOptions::default().max_files)]
    max_files: u64,
    #[command(flatten)]
    output: OutputArgs,
}

pub fn run(mut args: Args, console: &mut Console) -> Result<Exit> {
    let mut session = Session::open(&args.image, console)?;
    session.find_deleted(console)?;
    let options = CarveOptions { text: args.text, min_text: args.min_text, max_files: args.max_files };
    let tree = console.with_progress(|_, progress| carve(&session.tree, &options, progress))?;
    let count = tree.deleted().map_or(0, |deleted| deleted.items().len());
    let selection = Selection::Scattered((0..count).map(Handle::Deleted).collect());
    args.output.verbose = true;
    let totals = export(&args.output, &tree, &selection, &session.opened.disk.container.files, console)?;
    if let Some(former @ 1..) = tree.deleted().map(|deleted| deleted.former_name_count()) {
        let names = text::counted(former, "old name");
        console.warn(format_args!("left out {names} whose inode went on under another; see `inodium ls -R --deleted`"));
    }
    Ok(session.exit(!totals.is_all_complete()))
}
