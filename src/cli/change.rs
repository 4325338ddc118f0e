//! What every changing command shares: its options, the preview, and the writing.

mod report;

pub use report::to_json;

use super::Exit;
use super::args::ImageArgs;
use super::console::Console;
use super::session::Session;
use crate::analysis::SurveyDepth;
use crate::analysis::Tree;
use crate::base::text;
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
    /// One object for each change, finding and note, and one for the result
    #[arg(long)]
    pub json: bool,
}

/// An image that is open for a change. With `--write` it is locked from before it was read.
pub struct Editing {
    pub session: Session,
    /// The volume before the change and after it, where the preview need not survey it again.
    pub surveyed: [Option<Tree>; 2],
    args: ChangeArgs,
    lock: Option<Lock>,
}

pub struct Applied {
    /// How many problems the changed volume has.
    pub problems_left: u64,
    /// Trouble if the change brings a new problem, or a copy lacks bytes that could not be read.
    pub exit: Exit,
}

/// Opens the volume. Whatever would stop the writing and is known already stops it here, before any long work.
pub fn open(image: &ImageArgs, change: &ChangeArgs, console: &mut Console) -> Result<Editing> {
    let lock = change
        .write
        .then(|| Lock::acquire(&image.image))
        .transpose()?;
    let session = Session::open(image, console)?;
    if let Some(copy) = &change.output {
        commit::check_copy(&session.filesystem.opened, copy, change.force)?;
    }
    if change.write {
        commit::check_writable(&session.filesystem.opened)?;
    }
    Ok(Editing {
        session,
        surveyed: [None, None],
        args: change.clone(),
        lock,
    })
}

impl Editing {
    /// No patches yet, over the volume's stored bytes.
    pub fn staging(&self) -> Staging {
        Staging::new(self.session.filesystem.opened.image.clone())
    }

    /// Prints the preview and `notes`, and then writes if that was asked. `title` names the save in the undo history.
    /// All the text must be escaped already.
    pub fn finish(
        mut self,
        staging: Staging,
        title: &str,
        notes: &[String],
        console: &mut Console,
    ) -> Result<Applied> {
        commit::check_growth(&self.session.filesystem.opened, &staging)?;
        let preview = self.preview(&staging, console)?;
        // A preview that cannot be printed does not stop the save.
        let shown = report::preview(console, &preview, notes, &self.args);
        let written = self.write(&staging, title, console)?;
        let lost = if let Written::Copy { lost, .. } = written {
            lost
        } else {
            0
        };
        if lost > 0 {
            console.warn(format_args!(
                "{} could not be read, and became zeros in the copy",
                text::size(lost)
            ));
        }
        for warning in preview.driver_warnings() {
            console.warn(format_args!("warning: {warning}"));
        }
        if preview.new_problems() > 0 {
            console.warn(format_args!(
                "warning: this change adds {}",
                text::counted(preview.new_problems(), "problem")
            ));
        }
        shown?;
        report::result(
            console,
            &preview,
            &written,
            &self.session.filesystem.opened.disk.container.path,
            &self.args,
        )?;
        let exit = Exit::trouble_if(preview.new_problems() > 0 || lost > 0);
        Ok(Applied {
            problems_left: preview.findings.problems_after,
            exit,
        })
    }

    fn preview(&mut self, staging: &Staging, console: &mut Console) -> Result<Preview> {
        let [before, after] = std::mem::take(&mut self.surveyed);
        if let Some(before) = before {
            self.session.filesystem.tree = before;
        } else if let Err(refusal) = self.session.survey(console) {
            console.warn(format_args!("the volume was not checked: {refusal}"));
        }
        let before = &self.session.filesystem.tree;
        if staging.patches().is_empty() {
            return Ok(Preview::of(before, before, staging));
        }
        if let Some(after) = after {
            return Ok(Preview::of(before, &after, staging));
        }
        // An edit may leave bytes that the format given with --format refuses.
        let (image, raw) = (
            staging.image(),
            Choice {
                format: Some("raw".into()),
                ..Choice::default()
            },
        );
        let volume = self
            .session
            .filesystem
            .opened
            .reread(&image)
            .or_else(|_| formats::detect(&image, &raw).map(|raw| raw.volume));
        let after = Tree::new(volume?);
        let after = console
            .with_progress(|_, progress| after.surveyed(SurveyDepth::Full, progress))
            .unwrap_or_else(|refusal| {
                console.warn(format_args!("the result was not checked: {refusal}"));
                after
            });
        Ok(Preview::of(before, &after, staging))
    }

    fn write(&mut self, staging: &Staging, title: &str, console: &mut Console) -> Result<Written> {
        let (opened, args) = (&self.session.filesystem.opened, &self.args);
        console.with_progress(|_, progress| match (&args.output, &mut self.lock) {
            (Some(path), _) => {
                let copied = commit::write_copy(opened, staging, path, args.force, progress)?;
                Ok(Written::Copy {
                    path: path.clone(),
                    is_gzip: copied.is_gzip,
                    lost: copied.lost,
                })
            }
            (None, Some(lock)) => Ok(commit::write_in_place(
                lock, opened, staging, title, progress,
            )?
            .map_or(Written::Nothing, Written::Image)),
            (None, None) => Ok(Written::Nothing),
        })
    }
}
