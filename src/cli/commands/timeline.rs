use crate::analysis::timeline::{Moment, Subject, Timeline};
use crate::analysis::{Handle, Tree};
use crate::base::{Time, text};
use crate::cli::args::ImageArgs;
use crate::cli::console::Console;
use crate::cli::session::Session;
use crate::cli::{Exit, json};
use anyhow::Result;
use rayon::prelude::*;
use serde_json::json;
use std::io::{self, Write};
use std::sync::Arc;

const LINES_PER_TASK: usize = 256;
const LINES_PER_ROUND: usize = 4096;
const USUAL_LINE: usize = 128;
const CSV_HEADER: &str = "time,actions,state,kind,inode,mode,uid,gid,size,path";

/// List what happened to files, deleted ones too, in the order of time
///
/// Times are UTC. The letters say what happened: m modified, a accessed, c inode changed, b born, d deleted.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  inodium timeline disk.img\n  inodium timeline disk.img --body | mactime -y -d")]
#[command(group = clap::ArgGroup::new("form").args(["csv", "body", "json"]))]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    /// A table for spreadsheets
    #[arg(long)]
    csv: bool,
    /// A body file for The Sleuth Kit's mactime: one line for each file, not sorted
    #[arg(long)]
    body: bool,
    /// One object for each event
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let mut session = Session::open(&args.image, console)?;
    session.tree.root()?;
    session.find_deleted(console)?;
    let timeline = console.with_progress(|_, progress| Timeline::of(&session.tree, progress))?;
    // Sorting needs the memory that the survey holds.
    session.tree = Tree::new(Arc::clone(session.opened.volume()));
    if args.body {
        body(&timeline, console)?;
    } else {
        let print = match args {
            Args { csv: true, .. } => writeln!(console, "{CSV_HEADER}").map(|()| csv_line as Printer)?,
            Args { json: true, .. } => json_line,
            _ => text_line,
        };
        print_moments(&timeline, print, console)?;
    }
    if timeline.events().is_empty() && timeline.subjects().iter().all(|file| file.times().named().next().is_none()) {
        console.warn("this volume keeps no times");
    }
    if timeline.too_deep > 0 {
        let folders = text::counted(timeline.too_deep, "folder");
        console.warn(format_args!("left out what is in {folders} past the limit on nesting; `ls -R` names them"));
    }
    Ok(session.exit(timeline.too_deep > 0))
}

/// Takes the path of the moment's file.
type Printer = fn(Moment, &[u8], &mut Vec<u8>) -> io::Result<()>;

/// Lines are made on all cores, and written in order.
fn print_moments(timeline: &Timeline, print: Printer, out: &mut Console) -> io::Result<()> {
    let lines_for = |moments: &[Moment]| {
        let (mut lines, mut path) = (Vec::with_capacity(moments.len() * USUAL_LINE), Vec::new());
        for &moment in moments {
            if let Moment::File(.., subject) = moment {
                timeline.path_into(subject, &mut path);
            }
            print(moment, &path, &mut lines)?;
        }
        io::Result::Ok(lines)
    };
    let mut moments = timeline.moments().peekable();
    while moments.peek().is_some() {
        let round: Vec<_> = moments.by_ref().take(LINES_PER_ROUND).collect();
        for lines in round.par_chunks(LINES_PER_TASK).map(lines_for).collect::<Vec<_>>() {
            out.write_all(&lines?)?;
        }
    }
    Ok(())
}

/// What follows the path of a file that is not simply in use.
fn remark(subject: &Subject) -> &'static str {
    match (subject.handle, subject.state) {
        (Handle::Deleted(_), _) => " (deleted)",
        (_, state) if state == crate::analysis::Standing::Orphan.word() => " (orphan)",
        _ => "",
    }
}

fn number(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn text_line(moment: Moment, path: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
    let time = Time::from_seconds(moment.time().seconds);
    match moment {
        Moment::Volume(event) => writeln!(out, "{time}  volume {:20} {}", "", event.what),
        Moment::File(_, actions, file) => {
            let (letters, inode, path) = (actions.letters(), number(file.inode), text::escape(path));
            writeln!(out, "{time}  {letters} {inode:>8} {:>11}  {path}{}", file.size, remark(file))
        }
    }
}

fn csv_line(moment: Moment, path: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
    let time = csv_cell(&moment.time().to_string());
    match moment {
        Moment::Volume(event) => writeln!(out, "{time},,,volume,,,,,,{}", csv_cell(&event.what)),
        Moment::File(_, actions, file) => {
            let (letters, state, kind, inode) = (actions.letters(), file.state, file.kind.word(), number(file.inode));
            let mode = number(file.permissions.map(|mode| format!("{mode:04o}")));
            let (uid, gid) = file.owner.unzip();
            let (uid, gid, size, path) = (number(uid), number(gid), file.size, csv_cell(&text::escape(path)));
            writeln!(out, "{time},{letters},{state},{kind},{inode},{mode},{uid},{gid},{size},{path}")
        }
    }
}

/// A cell, from text without control characters, that no spreadsheet takes for a formula. Where a semicolon parts
/// cells, as in many countries, a name could start one of its own, so that is escaped too.
fn csv_cell(escaped: &str) -> String {
    let guard = if escaped.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    let cell = format!("{guard}{}", escaped.replace(';', r"\x3b"));
    if cell.contains([',', '"']) { format!("\"{}\"", cell.replace('"', "\"\"")) } else { cell }
}

fn json_line(moment: Moment, path: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
    let mut object = json!({ "time": moment.time().to_string() });
    match moment {
        Moment::Volume(event) => {
            json::extend(&mut object, json!({ "kind": "volume", "what": event.what }));
            json::extend(&mut object, json::span(event.span));
        }
        Moment::File(_, actions, file) => {
            json::set_bytes(&mut object, "path", path);
            let (uid, gid) = file.owner.unzip();
            let more = json!({
                "actions": actions.words().collect::<Vec<_>>(),
                "state": file.state,
                "kind": file.kind.word(),
                "inode": file.inode.map(|inode| inode.0),
                "mode": file.permissions.map(|mode| format!("{mode:04o}")),
                "uid": uid,
                "gid": gid,
                "size": file.size,
            });
            json::extend(&mut object, more);
        }
    }
    json::line(out, &object)
}

/// The columns are MD5, name, inode, mode, uid, gid, size, and the times of access, modification, change and birth.
/// There is none for a deletion, so that gets a line of its own, as does each event of the volume.
fn body(timeline: &Timeline, out: &mut Console) -> io::Result<()> {
    let mut path = Vec::new();
    for file in timeline.subjects() {
        timeline.path_into(file, &mut path);
        let (name, (uid, gid), times) = (body_name(&text::escape(&path)), file.owner.unwrap_or_default(), file.times());
        let mode = file.mode_text();
        let letter = if mode.starts_with('-') { "r" } else { &mode[..1] };
        let inode = file.inode.map_or(0, |inode| inode.0);
        let middle = format_args!("{inode}|{letter}/{letter}{}|{uid}|{gid}|{}", &mode[1..], file.size);
        let [accessed, modified, changed, created] = [times.accessed, times.modified, times.changed, times.created]
            .map(|time| time.map_or(0, |time| time.seconds));
        writeln!(out, "0|{name}{}|{middle}|{accessed}|{modified}|{changed}|{created}", remark(file))?;
        if let Some(deleted) = times.deleted {
            writeln!(out, "0|{name} (deletion)|{middle}|0|0|{}|0", deleted.seconds)?;
        }
    }
    let mut events = timeline.events().iter();
    events.try_for_each(|event| {
        writeln!(out, "0|[{}]|0|-/----------|0|0|0|0|0|{}|0", body_name(&event.what), event.time.seconds)
    })
}

/// `mactime` splits a line at each bar, and then reads `%` with two digits as a byte.
fn body_name(escaped: &str) -> String {
    escaped.replace('%', "%25").replace('|', "%7C")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_starts_a_formula() {
        assert_eq!(csv_cell("@9223372036854775807"), "'@9223372036854775807");
        assert_eq!(csv_cell(" =1+1"), "' =1+1");
        assert_eq!(csv_cell("/a;=1,\"b\""), r#""/a\x3b=1,""b""""#);
    }
}
