//! `inodium find`: lists the files that match a filter.

use crate::cli::args::OrderArgs;
use crate::cli::choice::{Choice, ChoiceArgs, warn_of_damage};
use crate::cli::console::Console;
use crate::cli::print::listing::{self, Unsorted};
use crate::cli::session::Session;
use crate::cli::volumes::{VolumesArgs, for_each_volume};
use crate::cli::{Exit, json};
use crate::{ContentType, DirEntry, EntryState, NodeKind, escape};
use anyhow::Result;
use serde_json::json;
use std::collections::HashSet;
use std::io::{self, Write};

const EXAMPLES: &str = "\
Examples:
  inodium find disk.img --name '*.jpg'
  inodium find disk.img --deleted --type image --min-size 100K -l --sort size
  inodium find disk.img /home --time modified --after 2024-05-01 --before 2024-06-01
  inodium find disk.img --mismatch | inodium extract disk.img --files-from - -o out";

/// List the files that match a filter: by name, size, time, owner, status or content
///
/// A pipe gets only paths, one a line, which `extract --files-from` reads. With no match, the exit
/// code is 1.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    volumes: VolumesArgs,
    #[command(flatten)]
    choice: ChoiceArgs,
    /// Add the inode, mode, owner, size, modification time, status and type of content
    #[arg(long, short)]
    long: bool,
    /// List named streams too, each as FILE:STREAM
    #[arg(long)]
    streams: bool,
    #[command(flatten)]
    order: OrderArgs,
    /// Print JSON: a line for each match
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let choice = Choice::new(&args.choice)?;
    let mut has_match = false;
    let exit = for_each_volume(
        &args.volumes,
        choice.needs(),
        console,
        |session, console| {
            prepare(&args, &choice, session, console)?;
            let mut finder = Finder {
                args: &args,
                choice: &choice,
                session,
                console,
                to_sort: Unsorted::default(),
                has_match: &mut has_match,
                is_damaged: false,
            };
            finder.find()
        },
    )?;
    if !has_match {
        choice.warn_of_no_match(console);
    }
    let is_any_missing = choice.finish(console)?;
    Ok(exit.or_trouble_if(!has_match || is_any_missing))
}

fn prepare(
    args: &Args,
    choice: &Choice,
    session: &mut Session,
    console: &mut Console,
) -> Result<()> {
    session.announce(console);
    let shows_details = args.long || args.json;
    if shows_details || choice.filter.period != Default::default() {
        session.announce_time_zone(console);
    }
    if shows_details || args.order.needs_statuses() || !choice.filter.statuses.is_empty() {
        session.survey(console)?;
    } else if !choice.takes_deleted() {
        session.survey_names(console)?;
    }
    choice.prepare(session, console)
}

/// The search of one volume.
struct Finder<'a> {
    args: &'a Args,
    choice: &'a Choice<'a>,
    session: &'a Session,
    console: &'a mut Console,
    /// The matches, if they cannot be printed as they are found.
    to_sort: Unsorted<'a>,
    has_match: &'a mut bool,
    /// Whether damage may have hidden a match.
    is_damaged: bool,
}

impl<'a> Finder<'a> {
    fn find(&mut self) -> Result<Exit> {
        let starts = self.choice.starts(self.session, self.console)?;
        let start_paths: HashSet<_> = starts.iter().map(DirEntry::path).collect();
        let mut done = HashSet::new();
        for start in &starts {
            if done.insert(start.path()) {
                self.search_from(start, &start_paths)?;
            }
        }
        for file in self.session.filesystem.carved() {
            self.test(file)?;
        }
        let sorted = std::mem::take(&mut self.to_sort).sorted(self.args.order.order());
        for entry in &sorted {
            self.print(entry)?;
        }
        self.is_damaged |= warn_of_damage(self.session, &starts, self.console);
        Ok(self.session.exit(self.is_damaged))
    }

    /// What lies at another of the `start_paths` is left to the search from there.
    fn search_from(
        &mut self,
        start: &DirEntry<'a>,
        start_paths: &HashSet<&[u8]>,
    ) -> io::Result<()> {
        let takes_deleted = self.choice.takes_deleted() || start.state() == EntryState::Deleted;
        self.visit(start.clone())?;
        let mut walk = start.walk();
        while let Some(entry) = walk.next() {
            match entry {
                Ok(entry) if entry.state() == EntryState::Deleted && !takes_deleted => {
                    walk.skip_directory()
                }
                Ok(entry)
                    if entry.state() != EntryState::Deleted
                        && start_paths.contains(entry.path()) =>
                {
                    walk.skip_directory()
                }
                Ok(entry) => self.visit(entry)?,
                Err(too_deep) => {
                    self.is_damaged = true;
                    self.session.warn(self.console, too_deep);
                }
            }
        }
        Ok(())
    }

    fn visit(&mut self, entry: DirEntry<'a>) -> io::Result<()> {
        if entry.kind() == NodeKind::Directory && entry.state() != EntryState::Repeated {
            self.is_damaged |= listing::warn_if_damaged(self.session, &entry, self.console);
        }
        let streams = if self.args.streams {
            entry.streams()
        } else {
            Vec::new()
        };
        // Piped on to `extract`, the root would bring every file with it.
        if entry.path() != b"/" {
            self.test(entry)?;
        }
        streams.into_iter().try_for_each(|stream| self.test(stream))
    }

    fn test(&mut self, entry: DirEntry<'a>) -> io::Result<()> {
        if !entry.matches(&self.choice.filter) {
            return Ok(());
        }
        *self.has_match = true;
        if self.args.order.order().is_none() {
            return self.print(&entry);
        }
        self.to_sort.push(entry)
    }

    fn print(&mut self, entry: &DirEntry) -> io::Result<()> {
        if self.args.json {
            return json::line(self.console, &to_json(self.session, entry));
        }
        let out = &mut *self.console;
        if self.args.long {
            let columns = listing::long_columns(&entry.metadata().unwrap_or_default());
            let status = entry.integrity().status.word();
            let content = entry.content_type().map_or("-", ContentType::name);
            write!(out, "{columns} {status:<9} {content:<6} ")?;
        }
        out.write_all(escape(&self.session.shown_path(entry.path())).as_bytes())?;
        match entry.state() {
            EntryState::Listed => {}
            EntryState::Deleted if self.args.long && !listing::is_former_name(entry) => {
                write!(out, "  [{}]", listing::deleted_word(entry))?
            }
            _ if self.args.long || out.is_terminal() => {
                listing::print_state(entry, !self.args.long, out)?
            }
            _ => {}
        }
        out.write_all(b"\n")
    }
}

fn to_json(session: &Session, entry: &DirEntry) -> serde_json::Value {
    let mut object = listing::to_json(session, entry);
    json::extend(&mut object, json::integrity(&entry.integrity()));
    let content = entry.content_type();
    object["type"] = json!(content.map(ContentType::name));
    object["type_kind"] = json!(content.map(|content| content.kind().word()));
    object
}
