//! What every command that changes an image shares: its options, the preview, and the saving.
//!
//! A command calls [`open`], stages its patches in memory, and gives them to [`Editing::finish`].
//! One that works on files rather than fields can leave all three steps to [`run_operation`].

mod report;

pub use report::to_json;

use super::Exit;
use super::args::ImageArgs;
use super::console::Console;
use super::session::Session;
use crate::analysis::{SurveyDepth, Tree};
use crate::base::{self, Progress, text};
use crate::edit::Workbench;
use crate::edit::commit::{self, Lock};
use crate::edit::preview::Preview;
use crate::formats::{self, Choice};
use crate::image::Staging;
use anyhow::Result;
use report::Written;
use std::path::PathBuf;

const SAVING: &str = "Saving (with neither -o nor --write, it only shows a preview)";

#[derive(clap::Args, Clone)]
pub struct ChangeArgs {
    /// Write a changed copy of the whole disk, and leave the image alone
    #[arg(long, short, value_name = "COPY", help_heading = SAVING, conflicts_with = "write")]
    pub output: Option<PathBuf>,
    /// Change the image itself. `inodium undo` takes it back
    #[arg(long, help_heading = SAVING)]
    pub write: bool,
    /// Replace COPY if it exists
    #[arg(long, help_heading = SAVING, requires = "output")]
    pub force: bool,
    /// List every change and finding
    #[arg(long, short)]
    pub verbose: bool,
    /// Print JSON: a line for each change, finding and note, and one for the result
    #[arg(long)]
    pub json: bool,
}

/// An image that is open for a change. With `--write` it is locked from before it was read.
pub struct Editing {
    pub session: Session,
    /// The volume before the change and after it, where an operation has surveyed it already.
    surveyed: [Option<Tree>; 2],
    args: ChangeArgs,
    lock: Option<Lock>,
}

/// The outcome of a change, whether it was saved or only previewed.
pub struct Applied {
    /// How many problems the changed volume has.
    pub problems_left: u64,
    /// Trouble if the change brings a new problem, or a copy lacks bytes that could not be read.
    pub exit: Exit,
}

/// Opens the volume. If it is clear already that saving would fail, this fails, before any long
/// work.
pub fn open(image: &ImageArgs, change: &ChangeArgs, console: &mut Console) -> Result<Editing> {
    let mut lock = None;
    if change.write {
        lock = Some(Lock::acquire(&image.image)?);
    }
    let session = Session::open(image, console)?;
    if let Some(copy) = &change.output {
        commit::check_copy(session.opened(), copy, change.force)?;
    }
    if change.write {
        commit::check_writable(session.opened())?;
    }
    Ok(Editing {
        session,
        surveyed: [None, None],
        args: change.clone(),
        lock,
    })
}

/// Opens the volume, lets `operation` stage its changes, and ends as [`Editing::finish`] does.
pub fn run_operation(
    image: &ImageArgs,
    change: &ChangeArgs,
    title: &str,
    console: &mut Console,
    operation: impl FnOnce(&mut Workbench) -> base::Result<()>,
) -> Result<Applied> {
    let mut editing = open(image, change, console)?;
    let (surveyed, staging, notes) = console.with_progress(|_, progress| -> Result<_> {
        let mut bench = Workbench::new(editing.session.opened(), editing.staging(), progress);
        operation(&mut bench)?;
        Ok((bench.surveyed(), bench.staging, bench.notes))
    })?;
    editing.surveyed = surveyed;
    editing.finish(staging, title, &notes, console)
}

impl Editing {
    /// An empty set of patches over the volume's stored bytes.
    pub fn staging(&self) -> Staging {
        Staging::new(self.session.opened().image.clone())
    }

    /// Prints the preview and `notes`, and then saves if that was asked for.
    ///
    /// `title` names the save in the undo history. It and the notes must be escaped already.
    pub fn finish(
        mut self,
        staging: Staging,
        title: &str,
        notes: &[String],
        console: &mut Console,
    ) -> Result<Applied> {
        commit::check_growth(self.session.opened(), &staging)?;
        let preview = self.preview(&staging, console)?;
        // A preview that cannot be printed does not stop the save.
        let printed = report::print_preview(console, &preview, notes, &self.args);
        let written = console.with_progress(|_, progress| self.save(&staging, title, progress))?;
        let lost = written.lost_bytes();
        warn_of_harm(&preview, lost, console);
        printed?;

        let image = &self.session.opened().disk.container.path;
        report::print_result(console, &preview, &written, image, &self.args)?;
        Ok(Applied {
            problems_left: preview.findings.problems_after,
            exit: Exit::trouble_if(preview.new_problems() > 0 || lost > 0),
        })
    }

    /// Compares the volume with and without the patches. A side that cannot be surveyed is
    /// compared without its findings, with a warning.
    fn preview(&mut self, staging: &Staging, console: &mut Console) -> Result<Preview> {
        let [before, after] = std::mem::take(&mut self.surveyed);
        if let Some(before) = before {
            self.session.filesystem.tree = before;
        } else if let Err(refusal) = self.session.survey(console) {
            console.warn(format_args!("the volume was not checked: {refusal}"));
        }
        let before = self.session.tree();
        if staging.patches().is_empty() {
            return Ok(Preview::of(before, before, staging));
        }
        let after = match after {
            Some(after) => after,
            None => self.survey_patched(staging, console)?,
        };
        Ok(Preview::of(before, &after, staging))
    }

    /// Reads the volume again, through the patches.
    fn survey_patched(&self, staging: &Staging, console: &mut Console) -> Result<Tree> {
        let image = staging.image();
        let volume = match self.session.opened().reread(&image) {
            Ok(volume) => volume,
            // An edit may leave bytes that the format given with --format refuses.
            Err(_) => {
                let raw = Choice {
                    format: Some("raw".into()),
                    ..Choice::default()
                };
                formats::detect(&image, &raw)?.volume
            }
        };
        let tree = Tree::new(volume);
        match console.with_progress(|_, progress| tree.surveyed(SurveyDepth::Full, progress)) {
            Ok(surveyed) => Ok(surveyed),
            Err(refusal) => {
                console.warn(format_args!("the result was not checked: {refusal}"));
                Ok(tree)
            }
        }
    }

    /// Writes a copy with `-o`, the image itself with `--write`, and otherwise nothing.
    fn save(&mut self, staging: &Staging, title: &str, progress: &Progress) -> Result<Written> {
        let opened = self.session.opened();
        if let Some(path) = &self.args.output {
            let copied = commit::write_copy(opened, staging, path, self.args.force, progress)?;
            return Ok(Written::Copy {
                path: path.clone(),
                is_gzip: copied.is_gzip,
                lost: copied.lost,
            });
        }
        let Some(lock) = &mut self.lock else {
            return Ok(Written::Nothing);
        };
        let saved = commit::write_in_place(lock, opened, staging, title, progress)?;
        Ok(saved.map_or(Written::Nothing, Written::Image))
    }
}

/// Warns of `lost` bytes in a copy, of what the format's own driver would mishandle, and of new
/// problems.
fn warn_of_harm(preview: &Preview, lost: u64, console: &mut Console) {
    if lost > 0 {
        let size = text::size(lost);
        console.warn(format_args!(
            "{size} could not be read, and became zeros in the copy"
        ));
    }
    for warning in preview.driver_warnings() {
        console.warn(format_args!("warning: {warning}"));
    }
    if preview.new_problems() > 0 {
        let problems = text::counted(preview.new_problems(), "problem");
        console.warn(format_args!("warning: this change adds {problems}"));
    }
}
