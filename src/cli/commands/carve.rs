use crate::analysis::Handle;
use crate::cli::Exit;
use crate::cli::args::ImageArgs;
use crate::cli::console::Console;
use crate::cli::print::outcomes::{OutputArgs, export};
use crate::cli::session::Session;
use crate::export::Selection;
use anyhow::Result;

/// Recover deleted files, and files in blocks that nothing owns
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inodium carve disk.img -o found")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    #[command(flatten)]
    output: OutputArgs,
}

pub fn run(mut args: Args, console: &mut Console) -> Result<Exit> {
    let mut session = Session::open(&args.image, console)?;
    session.find_deleted(console)?;
    let count = session.tree.deleted().map_or(0, |deleted| deleted.items().len());
    let selection = Selection::Scattered((0..count).map(Handle::Deleted).collect());
    args.output.verbose = true;
    let totals = export(&args.output, &session.tree, &selection, &args.image.image, console)?;
    Ok(session.exit(!totals.is_all_complete()))
}
