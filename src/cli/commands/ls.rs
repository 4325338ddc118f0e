//! `inodium ls`: lists a directory, or a whole tree.

use crate::cli::args::{FileArgs, OrderArgs};
use crate::cli::console::Console;
use crate::cli::print::listing::{self, Unsorted};
use crate::cli::session::Session;
use crate::cli::volumes::{Needs, VolumesArgs, for_each_volume};
use crate::cli::{Exit, json};
use crate::{DirEntry, EntryState, NodeKind, escape};
use anyhow::Result;
use std::io::{self, Write};

/// List a directory, with any orphaned files that belong in it
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  inodium ls disk.img /home -l\n  inodium ls disk.img -R --deleted --sort size"
)]
#[command(mut_arg("inode", |inode| inode.conflicts_with("all")))]
pub struct Args {
    #[command(flatten)]
    volumes: VolumesArgs,
    #[command(flatten)]
    file: FileArgs,
    /// Add the inode, mode, owner, size and modification time, and named streams
    #[arg(long, short)]
    long: bool,
    /// List everything below, as whole paths
    #[arg(long, short = 'R')]
    recursive: bool,
    /// List deleted files too
    #[arg(long, short)]
    deleted: bool,
    #[command(flatten)]
    order: OrderArgs,
    /// Print JSON: a line for each entry
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    for_each_volume(
        &args.volumes,
        Needs::Filesystem,
        console,
        |session, console| list(&args, session, console),
    )
}

fn list(args: &Args, session: &mut Session, console: &mut Console) -> Result<Exit> {
    session.announce(console);
    if args.long || args.json {
        session.announce_time_zone(console);
    }
    if args.deleted {
        session.find_deleted(console)?;
    } else if args.order.needs_statuses() {
        session.survey(console)?;
    } else if args.recursive {
        session.survey_names(console)?;
    } else {
        session.survey_names_if_worthwhile(console);
    }
    session.find_deleted_if_needed(&args.file, console)?;
    let start = session.entry(&args.file, console)?;

    let mut lister = Lister {
        args,
        session,
        console,
        is_damaged: false,
    };
    if start.kind() != NodeKind::Directory {
        lister.print(&start)?;
        return Ok(session.exit(false));
    }
    lister.warn_if_damaged(&start);
    // No directory lists the root, so its own streams are listed in it.
    if args.long && !args.json && start.path() == b"/" {
        for stream in start.streams() {
            lister.print_text(&stream)?;
        }
    }
    if args.recursive {
        lister.print_tree(&start)?;
    } else {
        let mut entries = start.read_dir()?.collect();
        if let Some(order) = args.order.order() {
            order.sort(&mut entries);
        }
        for entry in entries {
            lister.print(&entry)?;
        }
    }
    Ok(session.exit(lister.is_damaged))
}

struct Lister<'a> {
    args: &'a Args,
    session: &'a Session,
    console: &'a mut Console,
    /// Whether anything that was listed shows damage.
    is_damaged: bool,
}

impl Lister<'_> {
    fn print_tree(&mut self, start: &DirEntry) -> io::Result<()> {
        let order = self.args.order.order();
        let mut to_sort = Unsorted::default();
        for entry in start.walk() {
            match entry {
                Ok(entry) => {
                    match order {
                        Some(_) => to_sort.push(entry.clone())?,
                        None => self.print(&entry)?,
                    }
                    if entry.kind() == NodeKind::Directory && entry.state() != EntryState::Repeated
                    {
                        self.warn_if_damaged(&entry);
                    }
                }
                Err(too_deep) => {
                    self.is_damaged = true;
                    self.session.warn(self.console, too_deep);
                }
            }
        }
        to_sort
            .sorted(order)
            .iter()
            .try_for_each(|entry| self.print(entry))
    }

    fn print(&mut self, entry: &DirEntry) -> io::Result<()> {
        let is_sound = matches!(entry.state(), EntryState::Listed | EntryState::Deleted);
        // Deleted files whose directory is unknown need a place, and making one up for them is no
        // sign of damage.
        let holds_deleted_files = entry.is_made_up() && self.args.deleted;
        self.is_damaged |= !is_sound && !holds_deleted_files;
        if self.args.json {
            return json::line(self.console, &listing::to_json(self.session, entry));
        }
        self.print_text(entry)?;
        if self.args.long {
            for stream in entry.streams() {
                self.print_text(&stream)?;
            }
        }
        Ok(())
    }

    fn print_text(&mut self, entry: &DirEntry) -> io::Result<()> {
        let out = &mut *self.console;
        if self.args.long {
            write!(
                out,
                "{} ",
                listing::long_columns(&entry.metadata().unwrap_or_default())
            )?;
        }
        if self.args.recursive || self.session.folder.is_some() {
            out.write_all(escape(&self.session.shown_path(entry.path())).as_bytes())?;
        } else {
            out.write_all(escape(entry.name()).as_bytes())?;
        }
        if entry.kind() == NodeKind::Directory {
            out.write_all(b"/")?;
        }
        if self.args.long
            && let Some(target) = entry.link_target()
        {
            write!(out, " -> {}", escape(&target))?;
        }
        if let Some(recycled) = entry.recycled() {
            write!(out, "  [recycled {recycled}]")?;
        }
        listing::print_state(entry, !self.args.long, out)?;
        out.write_all(b"\n")
    }

    fn warn_if_damaged(&mut self, directory: &DirEntry) {
        self.is_damaged |= listing::warn_if_damaged(self.session, directory, self.console);
    }
}
