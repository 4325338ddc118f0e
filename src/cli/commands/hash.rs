//! `inodium hash`: lists the hashes of files, without extracting them.
//!
//! A file that is not complete has no true hash. So no form puts what was read of it in the place
//! where a complete file has its hash.

use crate::cli::args::{number, one_of};
use crate::cli::choice::{Choice, ChoiceArgs, open_input, warn_of_damage};
use crate::cli::console::Console;
use crate::cli::print::{counted, csv};
use crate::cli::session::Session;
use crate::cli::volumes::{VolumesArgs, for_each_volume};
use crate::cli::{Exit, json};
use crate::{Algorithm, HashList, HashOptions, Hashed, Hashes, NodeKind, escape};
use anyhow::Result;
use serde_json::{Value, json};
use std::io::{self, Write};
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  inodium hash disk.img > SHA256SUMS
  inodium hash disk.img --algorithm md5 --deleted
  inodium hash disk.img --csv --unknown system-files.md5";

/// List the MD5, SHA-1 and SHA-256 of each file, without extracting it
///
/// The text is what `sha256sum -c` reads, in the folder that `extract` writes for the same paths. A
/// file that is not complete has no true hash: it gets a comment, and the exit code is 1.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    volumes: VolumesArgs,
    #[command(flatten)]
    choice: ChoiceArgs,
    /// The hashes to give. Text has sha256 by default, and CSV and JSON all three
    #[arg(long, short, value_name = "NAME", value_delimiter = ',')]
    #[arg(value_parser = one_of(Algorithm::ALL, Algorithm::word))]
    algorithm: Vec<Algorithm>,
    /// List only files whose hash is in this list: md5sum or hashdeep output, CSV, or one a line
    #[arg(long, value_name = "FILE")]
    known: Vec<PathBuf>,
    /// List only files whose hash is not in this list. Both options may repeat
    #[arg(long, value_name = "FILE")]
    unknown: Vec<PathBuf>,
    /// Hash named streams too, each as a file named FILE:STREAM
    #[arg(long)]
    streams: bool,
    /// Raise the limit on the bytes hashed, which is 4 times the volume plus 256 MiB
    #[arg(long, value_name = "SIZE", value_parser = number)]
    max_output: Option<u64>,
    /// Print CSV, for spreadsheets
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Print JSON: a line for each file
    #[arg(long)]
    json: bool,
}

/// One list of hashes, which may go through several volumes.
struct Lister<'a> {
    args: &'a Args,
    choice: &'a Choice<'a>,
    /// The algorithms whose hashes are printed. The lists may need others.
    shown: Vec<Algorithm>,
    known: Option<HashList>,
    unknown: Option<HashList>,
    has_header: bool,
    listed: u64,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let choice = Choice::new(&args.choice)?;
    let mut lister = Lister {
        args: &args,
        choice: &choice,
        shown: shown_algorithms(&args),
        known: read_lists(&args.known, console)?,
        unknown: read_lists(&args.unknown, console)?,
        has_header: false,
        listed: 0,
    };
    let exit = for_each_volume(
        &args.volumes,
        choice.needs(),
        console,
        |session, console| lister.list(session, console),
    )?;
    let is_narrowed = !choice.filter.is_empty() || lister.has_lists();
    let has_no_match = is_narrowed && lister.listed == 0;
    if has_no_match {
        choice.warn_of_no_match(console);
    } else if lister.listed == 0 {
        console.warn("there is no regular file to hash; links and special files have no hash");
    }
    let is_any_missing = choice.finish(console)?;
    Ok(exit.or_trouble_if(has_no_match || is_any_missing))
}

fn shown_algorithms(args: &Args) -> Vec<Algorithm> {
    let is_shown = |algorithm: &Algorithm| match args.algorithm.as_slice() {
        [] => args.csv || args.json || *algorithm == Algorithm::Sha256,
        asked_for => asked_for.contains(algorithm),
    };
    Algorithm::ALL.iter().copied().filter(is_shown).collect()
}

fn read_lists(paths: &[PathBuf], console: &mut Console) -> Result<Option<HashList>> {
    let mut list = HashList::default();
    for path in paths {
        let (input, name) = open_input(path)?;
        let skipped = list.read(input, name)?;
        if let Some(first) = skipped.first() {
            let name = escape(name.as_os_str().as_encoded_bytes());
            let lines = counted(skipped.len() as u64, "line");
            console.warn(format_args!(
                "the hash list {name} has {lines} without a hash; the first is line {first}"
            ));
        }
    }
    Ok((!paths.is_empty()).then_some(list))
}

impl Lister<'_> {
    fn has_lists(&self) -> bool {
        self.known.is_some() || self.unknown.is_some()
    }

    fn options(&self) -> HashOptions {
        let lists = self.known.iter().chain(&self.unknown);
        let mut algorithms = self.shown.clone();
        algorithms.extend(lists.flat_map(HashList::algorithms));
        HashOptions {
            algorithms,
            streams: self.args.streams,
            max_bytes: self.args.max_output,
            max_files: None,
        }
    }

    fn list(&mut self, session: &mut Session, console: &mut Console) -> Result<Exit> {
        session.announce(console);
        if self.args.csv || self.args.json || self.choice.filter.period != Default::default() {
            session.announce_time_zone(console);
        }
        session.survey(console)?;
        self.choice.prepare(session, console)?;
        let starts = self.choice.starts(session, console)?;
        if self.args.csv && !std::mem::replace(&mut self.has_header, true) {
            writeln!(console, "{}", self.csv_header())?;
        }
        let options = self.options();
        let mut is_all_complete = true;
        for files in self.choice.files(session, &starts)? {
            let totals = console.with_progress(|console, progress| {
                files.hash(&options, progress, |file| {
                    self.print(session, &file, console)
                })
            })?;
            is_all_complete &= totals.is_all_complete();
            let leaves_out = totals.streams_left_out > 0 || totals.has_system_files_left_out;
            if leaves_out || !totals.is_all_complete() {
                session.warn(console, totals);
            }
        }
        let is_damaged = warn_of_damage(session, &starts, console);
        Ok(session.exit(is_damaged || !is_all_complete))
    }

    /// Bytes that match a list are worth showing even if they are in doubt. But only a complete
    /// file is ever passed over for being in one.
    fn is_wanted(&self, file: &Hashed) -> bool {
        let is_in = |list: &HashList, hashes: Option<&Hashes>| {
            hashes.is_some_and(|hashes| list.contains(hashes))
        };
        let known = self.known.as_ref();
        let unknown = self.unknown.as_ref();
        known.is_none_or(|list| is_in(list, file.hashes_as_read()))
            && unknown.is_none_or(|list| !is_in(list, file.hashes()))
    }

    fn print(&mut self, session: &Session, file: &Hashed, out: &mut Console) -> io::Result<()> {
        if !self.is_wanted(file) {
            return Ok(());
        }
        self.listed += u64::from(file.kind != NodeKind::Directory);
        if self.args.json {
            json::line(out, &self.to_json(session, file))
        } else if self.args.csv {
            writeln!(out, "{}", self.csv_line(session, file))
        } else {
            self.print_text(session, file, out)
        }
    }

    /// With several algorithms, the lines are those of `cksum`, which name theirs.
    fn print_text(&self, session: &Session, file: &Hashed, out: &mut Console) -> io::Result<()> {
        let (Some(hashes), Some(output)) = (file.hashes(), &file.output) else {
            return writeln!(out, "{}", file.comment(&session.shown_path(&file.path)));
        };
        let (mark, name) = name_for_checking(session, output, out.is_terminal());
        for &algorithm in &self.shown {
            let hash = hashes.hex(algorithm).unwrap_or_default();
            let (before, after) = match self.shown.len() {
                1 => (format!("{hash}  "), String::new()),
                _ => (
                    format!("{} (", algorithm.word().to_uppercase()),
                    format!(") = {hash}"),
                ),
            };
            out.write_all(
                &[
                    mark.as_bytes(),
                    before.as_bytes(),
                    &name,
                    after.as_bytes(),
                    b"\n",
                ]
                .concat(),
            )?;
        }
        Ok(())
    }

    fn csv_header(&self) -> String {
        let words = |ending: &str| {
            let words = self
                .shown
                .iter()
                .map(|algorithm| format!("{}{ending}", algorithm.word()));
            words.collect::<Vec<_>>().join(",")
        };
        let columns = "size,modified,status,deleted,inode,path,reasons";
        format!("{},{columns},{}", words(""), words("_as_read"))
    }

    fn csv_line(&self, session: &Session, file: &Hashed) -> String {
        let cells_of = |hashes: Option<&Hashes>| {
            let cell = |&algorithm| hashes.and_then(|hashes| hashes.hex(algorithm));
            let cells = self
                .shown
                .iter()
                .map(|algorithm| cell(algorithm).unwrap_or_default());
            cells.collect::<Vec<_>>().join(",")
        };
        let metadata = file.metadata.as_ref();
        let modified = metadata.and_then(|metadata| metadata.times.modified);
        let cells = [
            cells_of(file.hashes()),
            csv::or_blank(metadata.map(|metadata| metadata.size)),
            csv::cell(&csv::or_blank(modified.map(|time| time.shown()))),
            file.integrity.status.word().into(),
            file.is_deleted.to_string(),
            csv::or_blank(file.inode),
            csv::cell(&escape(&session.shown_path(&file.path))),
            csv::cell(&file.explanation().replace("; ", ". ")),
            cells_of(untrue_hashes(file)),
        ];
        cells.join(",")
    }

    fn to_json(&self, session: &Session, file: &Hashed) -> Value {
        let fields_of = |hashes: Option<&Hashes>| {
            let hex = |algorithm| hashes.and_then(|hashes| hashes.hex(algorithm));
            let fields = self
                .shown
                .iter()
                .map(|&algorithm| (algorithm.word(), hex(algorithm)));
            Value::from_iter(fields)
        };
        let metadata = file.metadata.as_ref();
        let modified = metadata.and_then(|metadata| metadata.times.modified);
        let mut object = json::with_path(&session.shown_path(&file.path));
        json::extend(&mut object, fields_of(file.hashes()));
        let details = json!({
            "kind": file.kind.word(),
            "inode": file.inode,
            "size": metadata.map(|metadata| metadata.size),
            "modified": modified.map(|time| time.to_string()),
            "deleted": file.is_deleted,
        });
        json::extend(&mut object, details);
        json::extend(&mut object, json::integrity(&file.integrity));
        if let Some(recovery) = &file.recovery {
            json::extend(&mut object, json::recovery(recovery));
        }
        object["notes"] = json!(file.notes);
        if let Some(hashes) = untrue_hashes(file) {
            object["as_read"] = fields_of(Some(hashes));
        }
        session.name_volume_in(&mut object);
        object
    }
}

/// The hashes of what was read, for a file that is not complete.
fn untrue_hashes(file: &Hashed) -> Option<&Hashes> {
    file.hashes_as_read().filter(|_| file.hashes().is_none())
}

/// See [`Hashed::name_for_checking`]. That leaves most control characters as they are, so a
/// terminal gets our own escapes instead.
fn name_for_checking(
    session: &Session,
    output: &[u8],
    is_for_terminal: bool,
) -> (&'static str, Vec<u8>) {
    let path = match &session.folder {
        Some(folder) => [folder.as_bytes(), b"/", output].concat(),
        None => output.to_vec(),
    };
    if is_for_terminal {
        return ("", escape(&path).into_owned().into_bytes());
    }
    Hashed::name_for_checking(&path)
}
