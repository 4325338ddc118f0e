use crate::analysis::{Depth, Status};
use crate::base::text;
use crate::cli::Exit;
use crate::cli::args::{FileArgs, ImageArgs};
use crate::cli::console::Console;
use crate::cli::print::outcomes::{OutputArgs, export};
use crate::cli::session::Session;
use crate::export::Selection;
use anyhow::Result;

/// Copy files out, from a damaged volume too, and say how whole each is
///
/// Orphans go to their old directory where that is known, and otherwise under lost+found/.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  inodium extract disk.img -o out\n  inodium extract disk.img /home --tar home.tar")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    #[command(flatten)]
    file: FileArgs,
    /// Copy deleted files too
    #[arg(long)]
    deleted: bool,
    #[command(flatten)]
    output: OutputArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let mut session = Session::open(&args.image, console)?;
    session.survey(Depth::Full, console)?;
    if args.deleted {
        session.find_deleted(console)?;
    }
    let found = session.find(&args.file, console)?;
    let is_whole_volume = found.path == b"/";
    // The root is no file of its own in the output, so what is wrong with its listing must be said here.
    let content = session.tree.content(found.row.handle, &found.node);
    let root = session.tree.wholeness(found.row.handle, &found.node, &content);
    let is_root_damaged = is_whole_volume && root.status != Status::Complete;
    if is_root_damaged {
        console.warn(format_args!("/ is {}: {}", root.status.word(), root.explanation()));
    }
    let selection = Selection::Branch(found.row, found.path);
    let totals = export(&args.output, &session.tree, &selection, &session.opened.disk.container.files, console)?;

    let problems = session.tree.survey().filter(|_| is_whole_volume).map_or(0, |survey| survey.report.problems());
    if problems > 0 {
        let problems = text::counted(problems, "problem");
        console.warn(format_args!(
            "the volume has {problems}; `inodium check` lists them, and `carve` may find more files"
        ));
    }
    Ok(session.exit(problems > 0 || is_root_damaged || !totals.is_all_complete()))
}
