//! The course of a command that changes files: open, stage, preview, write.

use super::args::ImageArgs;
use super::change::{self, Applied, ChangeArgs};
use super::console::Console;
use crate::edit::Workbench;

pub fn run(
    image: &ImageArgs,
    args: &ChangeArgs,
    title: &str,
    console: &mut Console,
    operation: impl FnOnce(&mut Workbench) -> crate::base::Result<()>,
) -> anyhow::Result<Applied> {
    let mut editing = change::open(image, args, console)?;
    let (surveyed, staging, notes) = console.with_progress(|_, progress| {
        let mut bench = Workbench::new(
            &editing.session.filesystem.opened,
            editing.staging(),
            progress,
        );
        operation(&mut bench).map(|()| (bench.surveyed(), bench.staging, bench.notes))
    })?;
    editing.surveyed = surveyed;
    editing.finish(staging, title, &notes, console)
}
