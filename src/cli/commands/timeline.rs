//! The `timeline` command: the times that a volume keeps, as text, CSV, JSON or a body file.

mod body;

use crate::analysis::timeline::{Listing, Moment, Subject, TimeSet, Timeline};
use crate::analysis::{Filter, Reachability};
use crate::base::{Time, Zone, text};
use crate::cli::args::number;
use crate::cli::console::Console;
use crate::cli::filter::FilterArgs;
use crate::cli::print::csv::{self, or_blank};
use crate::cli::session::Session;
use crate::cli::volumes::{Needs, VolumesArgs, for_each_volume};
use crate::cli::{Exit, json};
use crate::model::{Event, FileEvent};
use anyhow::Result;
use rayon::prelude::*;
use serde_json::json;
use std::io::{self, Write};

/// How many lines one thread formats at a time.
const LINES_PER_TASK: usize = 256;
/// How many lines are held in memory before they are written.
const LINES_PER_ROUND: usize = 4096;
const TYPICAL_LINE_LEN: usize = 128;
const CSV_HEADER: &str = "time,actions,state,kind,inode,mode,uid,gid,size,path";
/// What follows the path where the times are those of a name. The Sleuth Kit writes the same.
const OF_NAME: &str = " ($FILE_NAME)";

/// List what happened to files, deleted ones too, in the order of time
///
/// The letters say what happened: m modified, a accessed, c inode changed, b born (created),
/// d deleted. NTFS keeps a second set of times with each name, and a journal of changes.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  inodium timeline disk.img
  inodium timeline disk.img --path /home --after 2024-05-17 --timezone Europe/Berlin
  inodium timeline disk.img --body | mactime -y -d")]
#[command(group = clap::ArgGroup::new("form").args(["csv", "body", "json"]))]
pub struct Args {
    #[command(flatten)]
    volumes: VolumesArgs,
    /// Print CSV, for spreadsheets
    #[arg(long)]
    csv: bool,
    /// Print a body file for The Sleuth Kit's mactime: one line for each file, not sorted
    #[arg(long)]
    body: bool,
    /// Give each complete file's MD5 in the body file. It reads them all
    #[arg(long, requires = "body", conflicts_with_all = ["csv", "json"])]
    md5: bool,
    /// With --md5, raise the limit on the bytes hashed, which is 4 times the volume plus 256 MiB
    #[arg(long, value_name = "SIZE", value_parser = number, requires = "md5")]
    max_output: Option<u64>,
    /// Print JSON: a line for each event
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: FilterArgs,
}

/// One volume's timeline.
struct Source {
    timeline: Timeline,
    /// With `--all`, the volume's selector.
    selector: Option<String>,
    /// What its paths start with: with `--all` a slash and its folder, and otherwise nothing.
    prefix: Vec<u8>,
    /// Whether its text shows times to 100 ns, by which the two sets of a file are compared.
    shows_fractions: bool,
    /// Empty without `--md5`.
    md5s: body::Md5s,
}

/// Writes one line. It takes the path of the moment's file.
type Printer = fn(Moment, &Source, &[u8], &mut Vec<u8>) -> io::Result<()>;

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let filter = args.filter.filter()?;
    let mut sources = Vec::new();
    let exit = for_each_volume(
        &args.volumes,
        Needs::Filesystem,
        console,
        |session, console| {
            let source = Source::read(session, &filter, &args, console)?;
            let exit = session.exit(source.timeline.too_deep() > 0 || source.md5s.is_any_missing);
            sources.push(source);
            Ok(exit)
        },
    )?;
    let has_no_match =
        !filter.is_empty() && sources.iter().all(|source| source.timeline.is_empty());
    if has_no_match {
        console.warn("nothing matches");
    }
    let exit = exit.or_trouble_if(has_no_match);
    if args.body {
        for source in &sources {
            body::print(source, console)?;
        }
        return Ok(exit);
    }
    for source in &mut sources {
        source.timeline.sort();
    }
    if args.csv {
        writeln!(console, "{CSV_HEADER}")?;
        print_moments(&sources, csv_line, console)?;
    } else if args.json {
        print_moments(&sources, json_line, console)?;
    } else {
        print_moments(&sources, text_line, console)?;
    }
    Ok(exit)
}

impl Source {
    fn read(
        session: &mut Session,
        filter: &Filter,
        args: &Args,
        console: &mut Console,
    ) -> Result<Self> {
        session.announce(console);
        session.filesystem.root()?;
        session.announce_time_zone(console);
        session.find_deleted(console)?;
        let listing =
            console.with_progress(|_, progress| Listing::of(session.tree(), filter, progress))?;
        let mut md5s = body::Md5s::default();
        if args.md5 {
            md5s = body::md5s(session, filter, args.max_output, console)?;
        }
        // The times need the memory that the survey has.
        session.filesystem.tree = session.tree().without_survey();
        let timeline =
            console.with_progress(|_, progress| listing.with_times(session.tree(), progress))?;

        if timeline.is_empty() && filter.is_empty() {
            session.warn(console, "this volume keeps no times");
        }
        if timeline.too_deep() > 0 {
            let folders = text::counted(timeline.too_deep(), "folder");
            let warning = format!(
                "left out what is in {folders} past the limit on nesting; `ls -R` names them"
            );
            session.warn(console, warning);
        }
        let selector = session
            .folder
            .is_some()
            .then(|| session.filesystem.selector().to_owned());
        Ok(Self {
            timeline,
            selector,
            md5s,
            shows_fractions: session.tree().volume().summary().has_name_times,
            prefix: session.shown_path(b"").into_owned(),
        })
    }

    /// Replaces what `path` holds with the path of `subject`, as it is shown.
    fn path_into(&self, subject: &Subject, path: &mut Vec<u8>) {
        self.timeline.path_into(subject, path);
        if !self.prefix.is_empty() {
            path.splice(..0, self.prefix.iter().copied());
        }
    }

    /// As [`Source::path_into`], for the file of a logged event.
    fn logged_path_into(&self, event: &FileEvent, path: &mut Vec<u8>) {
        path.clone_from(&self.prefix);
        path.extend_from_slice(&event.path);
    }

    /// A time as the text form shows it.
    fn shown_time(&self, time: Time) -> String {
        let digits = if self.shows_fractions { 7 } else { 0 };
        Zone::for_display().show_to_digits(time, digits)
    }

    /// What happened to the volume as a whole. With `--all`, it says to which.
    fn describe(&self, event: &Event) -> String {
        match &self.selector {
            Some(selector) => format!("{selector}: {}", event.what),
            None => event.what.clone(),
        }
    }
}

/// The moments of all the volumes, by time.
fn merged(sources: &[Source]) -> impl Iterator<Item = (Moment<'_>, &Source)> {
    let mut queues: Vec<_> = sources
        .iter()
        .map(|source| source.timeline.moments().peekable())
        .collect();
    std::iter::from_fn(move || {
        let heads = queues
            .iter_mut()
            .enumerate()
            .filter_map(|(index, queue)| Some((queue.peek()?.time(), index)));
        let (_, earliest) = heads.min()?;
        Some((queues[earliest].next()?, &sources[earliest]))
    })
}

/// Lines are made on all cores, and written in order.
fn print_moments(sources: &[Source], print: Printer, out: &mut Console) -> io::Result<()> {
    let lines_for = |moments: &[(Moment, &Source)]| {
        let mut lines = Vec::with_capacity(moments.len() * TYPICAL_LINE_LEN);
        let mut path = Vec::new();
        for &(moment, source) in moments {
            match moment {
                Moment::File(.., subject) => source.path_into(&subject, &mut path),
                Moment::Logged(event) => source.logged_path_into(event, &mut path),
                Moment::Volume(_) => {}
            }
            print(moment, source, &path, &mut lines)?;
        }
        io::Result::Ok(lines)
    };
    let mut moments = merged(sources).peekable();
    while moments.peek().is_some() {
        let round: Vec<_> = moments.by_ref().take(LINES_PER_ROUND).collect();
        let formatted: Vec<_> = round.par_chunks(LINES_PER_TASK).map(lines_for).collect();
        for lines in formatted {
            out.write_all(&lines?)?;
        }
    }
    Ok(())
}

/// What follows the path of a file that is not simply in use.
fn remark(subject: &Subject) -> &'static str {
    if subject.state == Reachability::Deleted {
        " (deleted)"
    } else if subject.state == Reachability::Orphan {
        " (orphan)"
    } else {
        ""
    }
}

/// What follows the path to say which of a file's times these are, or that they are suspect.
fn remark_on_times(subject: &Subject, set: TimeSet) -> &'static str {
    match set {
        TimeSet::OfName => OF_NAME,
        TimeSet::Own if subject.seems_backdated => " (back-dated?)",
        TimeSet::Own => "",
    }
}

/// What follows the path of a logged event.
fn remark_on_event(event: &FileEvent) -> String {
    format!(" ({}: {})", event.source, event.what)
}

fn text_line(moment: Moment, source: &Source, path: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
    let time = source.shown_time(moment.time());
    match moment {
        Moment::Volume(event) => {
            writeln!(out, "{time}  volume {:20} {}", "", source.describe(event))
        }
        Moment::Logged(event) => {
            let path = text::escape(path);
            let remark = remark_on_event(event);
            writeln!(
                out,
                "{time}  event {:>8} {:11}  {path}{remark}",
                event.node.0, ""
            )
        }
        Moment::File(_, actions, set, ref file) => {
            let letters = actions.letters();
            let inode = or_blank(file.inode);
            let path = text::escape(path);
            writeln!(
                out,
                "{time}  {letters} {inode:>8} {:>11}  {path}{}{}",
                file.size,
                remark_on_times(file, set),
                remark(file)
            )
        }
    }
}

fn csv_line(moment: Moment, source: &Source, path: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
    let time = csv::cell(&moment.time().shown());
    match moment {
        Moment::Volume(event) => writeln!(
            out,
            "{time},,,volume,,,,,,{}",
            csv::cell(&source.describe(event))
        ),
        Moment::Logged(event) => {
            let path = csv::cell(&format!("{}{}", text::escape(path), remark_on_event(event)));
            writeln!(out, "{time},,,event,{},,,,,{path}", event.node)
        }
        Moment::File(_, actions, set, ref file) => {
            let letters = actions.letters();
            let state = file.state.word();
            let kind = file.kind.word();
            let inode = or_blank(file.inode);
            let mode = or_blank(file.permissions.map(|mode| format!("{mode:04o}")));
            let uid = or_blank(file.owner.map(|(uid, _)| uid));
            let gid = or_blank(file.owner.map(|(_, gid)| gid));
            let size = file.size;
            let path = csv::cell(&format!(
                "{}{}",
                text::escape(path),
                remark_on_times(file, set)
            ));
            writeln!(
                out,
                "{time},{letters},{state},{kind},{inode},{mode},{uid},{gid},{size},{path}"
            )
        }
    }
}

fn json_line(moment: Moment, source: &Source, path: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
    let mut object = json!({ "time": moment.time().to_string() });
    match moment {
        Moment::Volume(event) => {
            json::extend(&mut object, json!({ "kind": "volume", "what": event.what }));
            json::extend(&mut object, json::span(event.span));
        }
        Moment::Logged(event) => {
            json::set_bytes(&mut object, "path", path);
            let more = json!({
                "kind": "event",
                "source": event.source,
                "what": event.what,
                "inode": event.node.0,
            });
            json::extend(&mut object, more);
            json::extend(&mut object, json::span(event.span));
        }
        Moment::File(_, actions, set, ref file) => {
            json::set_bytes(&mut object, "path", path);
            let (uid, gid) = file.owner.unzip();
            let more = json!({
                "actions": actions.words().collect::<Vec<_>>(),
                "state": file.state.word(),
                "kind": file.kind.word(),
                "inode": file.inode.map(|inode| inode.0),
                "mode": file.permissions.map(|mode| format!("{mode:04o}")),
                "uid": uid,
                "gid": gid,
                "size": file.size,
            });
            json::extend(&mut object, more);
            if set == TimeSet::OfName {
                object["source"] = json!("$FILE_NAME");
            }
            if file.seems_backdated {
                object["backdated"] = json!(true);
            }
        }
    }
    if let Some(selector) = &source.selector {
        object["volume"] = json!(selector);
    }
    json::line(out, &object)
}
