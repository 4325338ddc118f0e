//! `inodium report`: writes one HTML page about an image, to hand over.

use crate::base::{Error, text};
use crate::cli::Exit;
use crate::cli::args::number;
use crate::cli::choice::{Choice, ChoiceArgs};
use crate::cli::console::Console;
use crate::cli::print::counted;
use crate::cli::session::{Session, open_disk};
use crate::cli::unlocking::Wanted;
use crate::cli::volumes::{VolumesArgs, for_each_volume_of};
use crate::export::NewFile;
use crate::{HashTotals, HtmlReport, ReportOptions};
use anyhow::Result;
use std::io::Write;
use std::path::{Path, PathBuf};

const EXAMPLES: &str = "\
Examples:
  inodium report disk.img -o report.html
  inodium report case.E01 --all --deleted --type image -o photos.html --title 'Case 17'";

/// Write one HTML page to hand over: hashes, devices, findings, charts, and the chosen files
///
/// Each file has its status and its hashes, and a picture its thumbnail. The page needs no other
/// file, and has no script.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    volumes: VolumesArgs,
    #[command(flatten)]
    choice: ChoiceArgs,
    /// The file to write. - is standard output
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    /// Replace that file if it is there
    #[arg(long)]
    overwrite: bool,
    /// The heading, if not the image's name
    #[arg(long, value_name = "TEXT")]
    title: Option<String>,
    /// A paragraph under the heading, such as the examiner's name. It may repeat
    #[arg(long, value_name = "TEXT")]
    note: Vec<String>,
    /// Do not hash the whole disk, which takes long on a large one
    #[arg(long)]
    no_image_hash: bool,
    /// List named streams too
    #[arg(long)]
    streams: bool,
    /// The most files to list for one volume
    #[arg(long, value_name = "N", value_parser = number)]
    #[arg(default_value_t = ReportOptions::default().max_files)]
    max_files: u64,
    /// The most thumbnails for one volume. 0 shows no picture
    #[arg(long, value_name = "N", value_parser = number)]
    #[arg(default_value_t = ReportOptions::default().max_thumbnails)]
    max_thumbnails: u64,
    /// Raise the limit on the bytes of files hashed, which is 4 times the volume plus 256 MiB
    #[arg(long, value_name = "SIZE", value_parser = number)]
    max_output: Option<u64>,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let choice = Choice::new(&args.choice)?;
    let disk = open_disk(
        &args.volumes.image,
        Wanted::all_if(args.volumes.all),
        console,
    )?;
    let mut file = None;
    if args.output != Path::new("-") {
        file = Some(NewFile::create(
            &args.output,
            args.overwrite,
            &disk.tree.container.files,
        )?);
    }
    // The disk is hashed last, so that a mistyped path is refused without that wait.
    let mut report = HtmlReport::new(&disk, options(&args));
    let mut totals = HashTotals::default();
    let exit = for_each_volume_of(
        &disk,
        &args.volumes,
        choice.needs(),
        console,
        |session, console| {
            let (own_totals, exit) = add_volume(&choice, session, &mut report, console)?;
            totals += own_totals;
            Ok(exit)
        },
    )?;
    for missing in choice.missing() {
        report.add_warning(format!(
            "A chosen path was not found, and is left out: {missing}."
        ));
    }
    let has_no_match =
        !choice.filter.is_empty() && totals.complete + totals.incomplete + totals.left_out == 0;
    if has_no_match {
        choice.warn_of_no_match(console);
    }
    let is_any_missing = choice.finish(console)?;
    let mut is_image_damaged = false;
    if !args.no_image_hash {
        let hashes = console.with_progress(|_, progress| report.hash_image(progress).cloned())?;
        is_image_damaged = hashes.is_trouble();
    }
    if is_image_damaged {
        console
            .warn("the image has unreadable bytes, or fails a stored hash; the report says which");
    }
    if totals.left_out > 0 {
        let files = counted(totals.left_out, "file");
        console.warn(format_args!(
            "left out {files}; a filter chooses fewer, and --max-files lists more"
        ));
    }
    match file {
        Some(file) => {
            let written = report.write_to(file.writer()?);
            written.map_err(|cause| Error::io("write to", &args.output, cause))?;
            file.publish()?;
            writeln!(
                console,
                "Wrote {}: {totals}",
                text::escape_path(&args.output)
            )?;
        }
        None => report.write_to(&mut *console)?,
    }
    Ok(exit.or_trouble_if(has_no_match || is_any_missing || is_image_damaged))
}

fn options(args: &Args) -> ReportOptions {
    let words: Vec<_> = std::env::args_os()
        .skip(1)
        .map(|word| quoted(word.as_encoded_bytes()))
        .collect();
    ReportOptions {
        title: args.title.clone(),
        notes: args.note.clone(),
        command: Some(format!("inodium {}", words.join(" "))),
        streams: args.streams,
        max_files: args.max_files,
        max_thumbnails: args.max_thumbnails,
        max_bytes: args.max_output,
    }
}

/// A word of the command line, as a POSIX shell would take it again.
fn quoted(word: &[u8]) -> String {
    let word = text::escape_for_json(word);
    let is_plain = |letter: char| letter.is_alphanumeric() || "-_./:=,+@".contains(letter);
    if !word.is_empty() && word.chars().all(is_plain) {
        return word.into_owned();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}

fn add_volume(
    choice: &Choice,
    session: &mut Session,
    report: &mut HtmlReport,
    console: &mut Console,
) -> Result<(HashTotals, Exit)> {
    session.announce(console);
    session.announce_time_zone(console);
    session.survey(console)?;
    // Bytes with no known filesystem still have hashes and devices to report.
    let has_files = session.filesystem.root().is_ok() || choice.carves();
    let mut files = Vec::new();
    if has_files {
        choice.prepare(session, console)?;
        files = choice.files(session, &choice.starts(session, console)?)?;
    } else {
        session.warn(
            console,
            "there is no known filesystem; --carve lists files by their content",
        );
    }
    let filesystem = &session.filesystem;
    let totals =
        console.with_progress(|_, progress| report.add_volume(filesystem, &files, progress))?;
    let problems = filesystem.findings().problems();
    if problems > 0 {
        let problems = counted(problems, "problem");
        session.warn(
            console,
            format_args!("the volume has {problems}, which the report lists"),
        );
    }
    Ok((
        totals,
        session.exit(!has_files || problems > 0 || !totals.is_all_complete()),
    ))
}
