//! A timeline as a body file, which The Sleuth Kit's `mactime` reads.

use super::{OF_NAME, Source, remark, remark_on_event};
use crate::analysis::timeline::Subject;
use crate::analysis::{Filter, Handle};
use crate::base::{Algorithm, Time, text};
use crate::cli::console::Console;
use crate::cli::session::Session;
use crate::model::Times;
use crate::{HashOptions, Period};
use std::collections::HashMap;
use std::io::{self, Write};

/// What the first column has where there is no MD5.
const NO_MD5: &str = "0";

/// The MD5 of each complete file and stream that the timeline may have.
#[derive(Default)]
pub struct Md5s {
    by_file: HashMap<Handle, [u8; 16]>,
    pub is_any_missing: bool,
}

pub fn md5s(
    session: &Session,
    filter: &Filter,
    max_bytes: Option<u64>,
    console: &mut Console,
) -> anyhow::Result<Md5s> {
    // A file may be in the period by the times of its name alone.
    let mut filter = filter.clone();
    filter.period = Period::default();
    let filesystem = &session.filesystem;
    let files = filesystem.select(&filesystem.root()?)?.matching(&filter);
    let options = HashOptions {
        algorithms: vec![Algorithm::Md5],
        streams: true,
        max_bytes,
        ..HashOptions::default()
    };
    let mut md5s = HashMap::new();
    let totals = console.with_progress(|_, progress| {
        files.hash(&options, progress, |file| {
            let md5 = file.hashes().and_then(|hashes| hashes.md5);
            md5s.extend(md5.map(|md5| (file.handle, md5)));
            Ok(())
        })
    })?;
    if !totals.is_all_complete() {
        session.warn(console, totals);
    }
    Ok(Md5s {
        by_file: md5s,
        is_any_missing: !totals.is_all_complete(),
    })
}

/// Prints a body file, whose columns are MD5, name, inode, mode, uid, gid, size, and the times of
/// access, modification, change and birth. There is none for a deletion, so that gets a line of its
/// own, as does each event of the volume.
pub fn print(source: &Source, out: &mut Console) -> io::Result<()> {
    let mut path = Vec::new();
    for (file, own, of_name) in source.timeline.subjects() {
        source.path_into(&file, &mut path);
        let name = body_name(&text::escape(&path));
        if let Some(len) = file.name_record_len {
            print_lines(
                &file,
                NO_MD5,
                &format!("{name}{OF_NAME}"),
                len.into(),
                of_name,
                out,
            )?;
        }
        let md5 = source
            .md5s
            .by_file
            .get(&file.handle)
            .map(|md5| text::hex(md5));
        print_lines(
            &file,
            md5.as_deref().unwrap_or(NO_MD5),
            &name,
            file.size,
            own,
            out,
        )?;
    }
    for event in source.timeline.file_events() {
        source.logged_path_into(event, &mut path);
        let name = body_name(&format!(
            "{}{}",
            text::escape(&path),
            remark_on_event(event)
        ));
        let inode = event.node;
        let seconds = event.time.seconds;
        writeln!(out, "0|{name}|{inode}|-/----------|0|0|0|0|0|{seconds}|0")?;
    }
    for event in source.timeline.events() {
        let name = body_name(&source.describe(event));
        let seconds = event.time.seconds;
        writeln!(out, "0|[{name}]|0|-/----------|0|0|0|0|0|{seconds}|0")?;
    }
    Ok(())
}

fn print_lines(
    file: &Subject,
    md5: &str,
    name: &str,
    size: u64,
    times: Times,
    out: &mut Console,
) -> io::Result<()> {
    let inode = file.inode.map_or(0, |inode| inode.0);
    let mode = file.mode_text();
    let (kind, permissions) = mode.split_at(1);
    // The Sleuth Kit writes `r` for a regular file, and gives the type twice: the directory
    // entry's, and the inode's.
    let kind = if kind == "-" { "r" } else { kind };
    let (uid, gid) = file.owner.unwrap_or_default();
    let metadata = format_args!("{inode}|{kind}/{kind}{permissions}|{uid}|{gid}|{size}");

    let seconds = |time: Option<Time>| time.map_or(0, |time| time.seconds);
    writeln!(
        out,
        "{md5}|{name}{}|{metadata}|{}|{}|{}|{}",
        remark(file),
        seconds(times.accessed),
        seconds(times.modified),
        seconds(times.changed),
        seconds(times.created)
    )?;
    if let Some(deleted) = times.deleted {
        let seconds = deleted.seconds;
        writeln!(out, "{md5}|{name} (deletion)|{metadata}|0|0|{seconds}|0")?;
    }
    Ok(())
}

/// `mactime` splits a line at each bar, and then reads `%` with two digits as a byte.
fn body_name(escaped: &str) -> String {
    escaped.replace('%', "%25").replace('|', "%7C")
}
