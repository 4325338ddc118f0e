use crate::analysis::diff::{Difference, DifferenceKind, Scanner, diff};
use crate::base::{self, Progress, Span, text};
use crate::cli::args::{ImageArgs, OpenArgs};
use crate::cli::console::Console;
use crate::cli::session::Session;
use crate::cli::{Exit, json};
use crate::image::Image;
use crate::open::Opened;
use anyhow::Result;
use serde_json::{Value, json};
use std::io::{self, Write};
use std::path::PathBuf;

/// Without `--verbose`, no section is longer than this.
const ROWS_SHOWN: usize = 40;

/// Compare two images of one volume, as files, fields and block owners
///
/// Exits with 0 if they are the same, and with 1 if they differ.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  inodium diff before.img after.img\n  inodium diff before.img after.img --json"
)]
pub struct Args {
    /// The earlier image
    a: PathBuf,
    /// The later image
    b: PathBuf,
    /// List every difference
    #[arg(long, short)]
    verbose: bool,
    /// One object for each difference
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    open: OpenArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let mut open = |image: &PathBuf| {
        Session::open(
            &ImageArgs {
                image: image.clone(),
                open: args.open.clone(),
            },
            console,
        )
    };
    let (a, b) = (open(&args.a)?, open(&args.b)?);
    let differences = console.with_progress(|_, progress| -> base::Result<_> {
        let mut differences = diff(a.tree(), b.tree(), progress)?;
        differences.splice(
            ..0,
            unseen_by_the_volumes([a.opened(), b.opened()], differences.is_empty(), progress)?,
        );
        Ok(differences)
    })?;
    if args.json {
        differences
            .iter()
            .try_for_each(|difference| json::line(console, &to_json(difference)))?;
    } else {
        print(
            console,
            &differences,
            if args.verbose { usize::MAX } else { ROWS_SHOWN },
        )?;
    }
    Ok(Exit::trouble_if(!differences.is_empty()))
}

/// Changes in the rest of the disk, and in stored bytes that a journal's replay covers up. Disks that hold the volume
/// at different places are two wrappings of it, and are not compared.
fn unseen_by_the_volumes(
    opened: [&Opened; 2],
    look_alike: bool,
    progress: &Progress,
) -> base::Result<Vec<Difference>> {
    let mut differences = Vec::new();
    let mut compare = |[a, b]: [&Image; 2], span, place: &str, advice: &str| -> base::Result<()> {
        if let Some(tally) = Scanner::new(a, b, progress).tally(span)? {
            let description = format!(
                "{} changed {place}, within {}; {advice}",
                text::counted(tally.count, "byte"),
                tally.span
            );
            differences.push(Difference::new(DifferenceKind::Volume, None, description));
        }
        Ok(())
    };
    progress.begin("comparing the rest of the disk", 0);
    let ([a, b], disks) = (
        opened.map(|opened| opened.span),
        opened.map(|opened| &opened.disk.container.image),
    );
    if a.start == b.start {
        for span in [
            Span::new(0, a.start),
            Span::between(a.end().max(b.end()), u64::MAX),
        ] {
            compare(
                disks,
                span,
                "on the disk outside this volume",
                "--partition chooses another part",
            )?;
        }
    }
    if look_alike
        && opened
            .iter()
            .any(|opened| !opened.volume().summary().assumptions.is_empty())
    {
        let stored = opened.map(|opened| &opened.image);
        compare(
            stored,
            Span::new(0, u64::MAX),
            "in what is stored",
            "--no-replay shows them",
        )?;
    }
    Ok(differences)
}

fn print(out: &mut Console, differences: &[Difference], shown: usize) -> io::Result<()> {
    for section in differences.chunk_by(|one, next| one.kind.section() == next.kind.section()) {
        writeln!(out, "{}", section[0].kind.section())?;
        for difference in section.iter().take(shown) {
            let place = difference
                .offset
                .map_or(String::new(), |offset| format!("{offset:#010x}"));
            writeln!(out, "  {place:10}  {}", difference.description())?;
        }
        if section.len() > shown {
            writeln!(
                out,
                "  and {} more; --verbose lists them",
                section.len() - shown
            )?;
        }
    }
    match differences.len() {
        0 => writeln!(out, "The volumes are the same."),
        count => writeln!(out, "{}.", text::counted(count as u64, "difference")),
    }
}

fn to_json(difference: &Difference) -> Value {
    let mut object = json!({ "kind": difference.kind.word(), "offset": difference.offset, "description": difference.description() });
    let [old, new] = &difference.paths;
    if let Some(path) = new.as_ref().or(old.as_ref()) {
        json::set_bytes(&mut object, "path", path);
    }
    if let Some(old) = old
        .as_ref()
        .filter(|_| difference.kind == DifferenceKind::Moved)
    {
        json::set_bytes(&mut object, "old_path", old);
    }
    if let Some(change) = &difference.change {
        json::extend(&mut object, crate::cli::change::to_json(change));
    }
    object
}
