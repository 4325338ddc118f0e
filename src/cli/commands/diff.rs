//! The `diff` command: how two images of one volume differ.

use crate::analysis::diff::{Difference, DifferenceKind, Scanner, diff};
use crate::base::{Progress, Span, text};
use crate::cli::args::{ImageArgs, OpenArgs};
use crate::cli::console::Console;
use crate::cli::session::Session;
use crate::cli::{Exit, change, json};
use crate::open::Opened;
use anyhow::Result;
use serde_json::{Value, json};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// Without `--verbose`, no section is longer than this.
const ROWS_SHOWN: usize = 40;

/// Compare two images of one volume, as files, fields and block owners
///
/// Exits with 0 if they are the same, and with 1 if they differ.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  inodium diff before.img after.img
  inodium diff before.img after.img --json")]
pub struct Args {
    /// The earlier image
    a: PathBuf,
    /// The later image
    b: PathBuf,
    /// List every difference
    #[arg(long, short)]
    verbose: bool,
    /// Print JSON: a line for each difference
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    open: OpenArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    if !args.open.with.is_empty() {
        anyhow::bail!(
            "--with would join both images with the same members. \
             `inodium cat IMAGE --with OTHER --volume NAME --at 0` copies each volume to one file."
        );
    }
    let old = open(&args.a, &args.open, console)?;
    let new = open(&args.b, &args.open, console)?;
    let differences = console.with_progress(|_, progress| compare(&old, &new, progress))?;
    if args.json {
        for difference in &differences {
            json::line(console, &to_json(difference))?;
        }
    } else {
        let shown = if args.verbose { usize::MAX } else { ROWS_SHOWN };
        print(console, &differences, shown)?;
    }
    Ok(Exit::trouble_if(!differences.is_empty()))
}

fn open(image: &Path, open: &OpenArgs, console: &mut Console) -> Result<Session> {
    let args = ImageArgs {
        image: image.to_owned(),
        open: open.clone(),
    };
    Session::open(&args, console)
}

/// All the differences, starting with those that the volumes themselves do not show.
fn compare(old: &Session, new: &Session, progress: &Progress) -> Result<Vec<Difference>> {
    let mut differences = diff(old.tree(), new.tree(), progress)?;
    progress.begin("comparing the rest of the disk", 0);
    let mut hidden = outside_the_volume(old.opened(), new.opened(), progress)?;
    if differences.is_empty() {
        hidden.extend(hidden_by_replay(old.opened(), new.opened(), progress)?);
    }
    differences.splice(..0, hidden);
    Ok(differences)
}

/// Changes on the disk before and after the volume. Two disks that hold the volume at different
/// offsets are not versions of one disk, and are not compared. Neither is what lies around a
/// volume in an array, LVM or LUKS.
fn outside_the_volume(old: &Opened, new: &Opened, progress: &Progress) -> Result<Vec<Difference>> {
    let mut differences = Vec::new();
    if old.span.start != new.span.start || !old.is_on_disk() || !new.is_on_disk() {
        return Ok(differences);
    }
    let before = Span::new(0, old.span.start);
    let after = Span::between(old.span.end().max(new.span.end()), u64::MAX);
    let old_disk = &old.disk.container.image;
    let new_disk = &new.disk.container.image;
    for span in [before, after] {
        if let Some(tally) = Scanner::new(old_disk, new_disk, progress).tally(span)? {
            let description = format!(
                "{} changed on the disk outside this volume, within {}; \
                 --partition chooses another part",
                text::counted(tally.count, "byte"),
                tally.span
            );
            differences.push(Difference::new(DifferenceKind::Volume, None, description));
        }
    }
    Ok(differences)
}

/// Changes in the stored bytes of two volumes that look the same once their journals are replayed.
fn hidden_by_replay(old: &Opened, new: &Opened, progress: &Progress) -> Result<Option<Difference>> {
    let is_as_stored = |opened: &Opened| opened.volume().summary().assumptions.is_empty();
    if is_as_stored(old) && is_as_stored(new) {
        return Ok(None);
    }
    let everything = Span::new(0, u64::MAX);
    let Some(tally) = Scanner::new(&old.image, &new.image, progress).tally(everything)? else {
        return Ok(None);
    };
    let description = format!(
        "{} changed in what is stored, within {}; --no-replay shows them",
        text::counted(tally.count, "byte"),
        tally.span
    );
    Ok(Some(Difference::new(
        DifferenceKind::Volume,
        None,
        description,
    )))
}

/// Prints up to `shown` differences of each section, and then their total.
fn print(out: &mut Console, differences: &[Difference], shown: usize) -> io::Result<()> {
    for section in differences.chunk_by(|one, next| one.kind.section() == next.kind.section()) {
        writeln!(out, "{}", section[0].kind.section())?;
        for difference in section.iter().take(shown) {
            let place = match difference.offset {
                Some(offset) => format!("{offset:#010x}"),
                None => String::new(),
            };
            writeln!(out, "  {place:10}  {}", difference.description())?;
        }
        if section.len() > shown {
            let left_out = section.len() - shown;
            writeln!(out, "  and {left_out} more; --verbose lists them")?;
        }
    }
    match differences.len() {
        0 => writeln!(out, "The volumes are the same."),
        count => writeln!(out, "{}.", text::counted(count as u64, "difference")),
    }
}

fn to_json(difference: &Difference) -> Value {
    let mut object = json!({
        "kind": difference.kind.word(),
        "offset": difference.offset,
        "description": difference.description(),
    });
    let [old_path, new_path] = &difference.paths;
    if let Some(path) = new_path.as_ref().or(old_path.as_ref()) {
        json::set_bytes(&mut object, "path", path);
    }
    if difference.kind == DifferenceKind::Moved
        && let Some(old_path) = old_path
    {
        json::set_bytes(&mut object, "old_path", old_path);
    }
    if let Some(change) = &difference.change {
        json::extend(&mut object, change::to_json(change));
    }
    object
}
