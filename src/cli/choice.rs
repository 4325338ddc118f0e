//! The files that `find`, `extract`, `hash` and `report` work on: paths, a list of them, and a
//! filter. The same arguments choose the same files in all four.

use super::args::{FileArgs, number};
use super::console::Console;
use super::filter::FilterArgs;
use super::print::counted;
use super::session::Session;
use super::volumes::Needs;
use crate::base::lines::for_each_line;
use crate::{CarveOptions, DirEntry, Error, Files, Filter, Status};
use anyhow::{Result, bail};
use std::cell::RefCell;
use std::ffi::OsString;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
#[command(mut_arg("path_regex", |regex| regex.alias("regex")))]
pub struct ChoiceArgs {
    /// Files or directories in the volume, from /. The default is all of it
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    /// An inode number, in place of a path. It may be a deleted file's
    #[arg(long, short = 'i', value_name = "N", value_parser = number)]
    #[arg(conflicts_with_all = ["paths", "files_from", "all"])]
    inode: Option<u64>,
    /// Read paths from a file, one a line, as `find` prints them. - is standard input
    #[arg(long, value_name = "FILE")]
    files_from: Option<PathBuf>,
    /// Take deleted files too
    #[arg(long, short)]
    deleted: bool,
    /// Take deleted files, and those that carving finds in free space
    #[arg(long, conflicts_with_all = ["paths", "files_from", "inode"])]
    carve: bool,
    #[command(flatten)]
    filter: FilterArgs,
}

/// One command's choice, which may go through several volumes.
pub struct Choice<'a> {
    args: &'a ChoiceArgs,
    pub filter: Filter,
    /// The one file to start from, unless there are several paths or a list.
    single: Option<FileArgs>,
    /// Otherwise those paths.
    several: Vec<WantedPath>,
}

struct WantedPath {
    path: Vec<u8>,
    /// Whether it is from a list, where under `--all` it may start with a volume's folder.
    is_listed: bool,
    search: RefCell<Search>,
}

/// What has come of looking for a path, on all the volumes so far.
enum Search {
    NotYet,
    Missing(Error),
    Found,
}

/// Opens a file that the user named as input, or for `-` standard input. Gives what to call it too.
pub fn open_input(path: &Path) -> Result<(Box<dyn Read>, &Path)> {
    if path == Path::new("-") {
        return Ok((Box::new(io::stdin()), Path::new("on standard input")));
    }
    let file = std::fs::File::open(path).map_err(|cause| Error::io("open", path, cause))?;
    Ok((Box::new(file), path))
}

impl<'a> Choice<'a> {
    pub fn new(args: &'a ChoiceArgs) -> Result<Self> {
        let mut choice = Self {
            args,
            filter: args.filter.filter()?,
            single: None,
            several: Vec::new(),
        };
        if args.paths.len() <= 1 && args.files_from.is_none() {
            choice.single = Some(FileArgs {
                path: args.paths.first().cloned(),
                inode: args.inode,
            });
            return Ok(choice);
        }
        for path in &args.paths {
            choice.add(path.as_encoded_bytes(), false);
        }
        if let Some(list) = &args.files_from {
            let (list, name) = open_input(list)?;
            let read = for_each_line(list, |_, line| {
                if !line.trim_ascii().is_empty() {
                    choice.add(line, true);
                }
                Ok(())
            });
            read.map_err(|cause| Error::io("read the list", name, cause))?;
        }
        if choice.several.is_empty() {
            bail!("the list of --files-from has no path, so there is nothing to do.");
        }
        Ok(choice)
    }

    fn add(&mut self, path: &[u8], is_listed: bool) {
        self.several.push(WantedPath {
            path: path.to_vec(),
            is_listed,
            search: RefCell::new(Search::NotYet),
        });
    }

    /// Carving needs no filesystem.
    pub fn needs(&self) -> Needs {
        if self.args.carve {
            Needs::Bytes
        } else {
            Needs::Filesystem
        }
    }

    pub fn carves(&self) -> bool {
        self.args.carve
    }

    pub fn takes_deleted(&self) -> bool {
        self.args.deleted || self.args.carve || self.args.filter.asks_for_deleted()
    }

    /// Looks for deleted and carved files as far as the choice needs them. Survey the volume first.
    pub fn prepare(&self, session: &mut Session, console: &mut Console) -> Result<()> {
        if self.args.carve {
            let options = CarveOptions::default();
            console.with_progress(|_, progress| session.filesystem.carve(&options, progress))?;
            return Ok(());
        }
        session.filesystem.root()?;
        if self.takes_deleted() {
            return session.find_deleted(console);
        }
        if let Some(file) = &self.single {
            return session.find_deleted_if_needed(file, console);
        }
        let is_any_missing = session
            .filesystem
            .entries(self.paths_in(session))
            .any(|entry| entry.is_err());
        if is_any_missing && let Err(refusal) = session.find_deleted(console) {
            session.warn(console, refusal);
        }
        Ok(())
    }

    fn paths_in(&self, session: &Session) -> impl Iterator<Item = &[u8]> {
        self.several.iter().map(|wanted| {
            let own = session.path_in_volume(&wanted.path);
            own.filter(|_| wanted.is_listed).unwrap_or(&wanted.path)
        })
    }

    /// The entry for each path. Spaces around a path count if a file has them, and are otherwise
    /// taken for a slip of whoever edited the list.
    fn look_up<'s>(&self, session: &'s Session) -> Vec<crate::Result<DirEntry<'s>>> {
        let filesystem = &session.filesystem;
        let mut entries: Vec<_> = filesystem.entries(self.paths_in(session)).collect();
        let paths = self.paths_in(session).zip(&mut entries);
        let retried = paths.filter(|(path, entry)| entry.is_err() && !path.trim_ascii().is_empty());
        let (trimmed, slots): (Vec<_>, Vec<_>) = retried
            .map(|(path, entry)| (path.trim_ascii(), entry))
            .unzip();
        for (slot, entry) in slots.into_iter().zip(filesystem.entries(trimmed)) {
            *slot = entry;
        }
        entries
    }

    /// The files and directories to start from. There are none if there is only carving to do.
    pub fn starts<'s>(
        &self,
        session: &'s Session,
        console: &mut Console,
    ) -> Result<Vec<DirEntry<'s>>> {
        if self.args.carve && session.filesystem.root().is_err() {
            return Ok(Vec::new());
        }
        if let Some(file) = &self.single {
            let start = session.entry(file, console);
            return Ok(vec![start.map_err(|error| advise_on_glob(file, error))?]);
        }
        let mut starts = Vec::new();
        for (wanted, entry) in self.several.iter().zip(self.look_up(session)) {
            let mut search = wanted.search.borrow_mut();
            match (entry, &*search) {
                (Ok(entry), _) => {
                    starts.push(entry);
                    *search = Search::Found;
                }
                (Err(error), Search::NotYet) => *search = Search::Missing(error),
                (Err(_), _) => {}
            }
        }
        Ok(starts)
    }

    /// What is chosen at and below `starts`, and then the carved files if those are asked for.
    pub fn files<'s>(
        &self,
        session: &'s Session,
        starts: &[DirEntry<'s>],
    ) -> Result<Vec<Files<'s>>> {
        let filesystem = &session.filesystem;
        let in_tree = match starts {
            [] => None,
            [start] if self.single.is_some() => Some(filesystem.select(start)?),
            _ => Some(filesystem.select_all(starts, self.takes_deleted())?),
        };
        let has_carved = filesystem.carved().next().is_some();
        let carved = has_carved.then(|| filesystem.select_carved());
        let parts = in_tree.into_iter().chain(carved);
        Ok(parts.map(|files| files.matching(&self.filter)).collect())
    }

    /// Says that no file matches, with what to try.
    pub fn warn_of_no_match(&self, console: &mut Console) {
        if self.takes_deleted() || self.filter.is_deleted.is_some() {
            console.warn("nothing matches");
        } else {
            console
                .warn("nothing matches among the files in use; --deleted takes deleted ones too");
        }
    }

    /// Each path that no volume has, with the reason.
    pub fn missing(&self) -> Vec<String> {
        let describe = |wanted: &WantedPath| match &*wanted.search.borrow() {
            Search::Missing(error) => Some(format!(
                "{}: {}",
                crate::escape(&wanted.path),
                error.message()
            )),
            Search::NotYet | Search::Found => None,
        };
        self.several.iter().filter_map(describe).collect()
    }

    /// Warns of each path that no volume has, and returns whether there is one. Fails if that is so
    /// for all of them.
    pub fn finish(self, console: &mut Console) -> Result<bool> {
        let missing = self.missing();
        for path in &missing {
            console.warn(format_args!("left out {path}"));
        }
        if !missing.is_empty() && missing.len() == self.several.len() {
            bail!("none of the paths is there. `inodium find` lists those that are.");
        }
        Ok(!missing.is_empty())
    }
}

/// A missing path with a wildcard was meant as a filter.
fn advise_on_glob(file: &FileArgs, error: anyhow::Error) -> anyhow::Error {
    let path = file.path.as_deref().unwrap_or_default().as_encoded_bytes();
    let is_glob = path.contains(&b'*') || path.contains(&b'?');
    match error.downcast::<Error>() {
        Ok(error) if is_glob => error.advise("A glob goes after --name or --path.").into(),
        Ok(error) => error.into(),
        Err(other) => other,
    }
}

/// For a command that went through the whole volume, warns of damage that may have hidden files,
/// and returns whether there is any. Damage elsewhere says nothing against a named file.
pub fn warn_of_damage(session: &Session, starts: &[DirEntry], console: &mut Console) -> bool {
    let Some(root) = starts.iter().find(|start| start.path() == b"/") else {
        return false;
    };
    let problems = session.filesystem.findings().problems();
    if problems > 0 {
        let problems = counted(problems, "problem");
        let advice = "`inodium check` lists them, and `carve` may find more files";
        session.warn(console, format_args!("the volume has {problems}; {advice}"));
    }
    // The root is no file of its own in the output, so what is wrong with its listing must be said
    // here.
    let integrity = root.integrity();
    let is_damaged = integrity.status != Status::Complete;
    if is_damaged {
        let status = integrity.status.word();
        session.warn(
            console,
            format_args!("/ is {status}: {}", integrity.explanation()),
        );
    }
    problems > 0 || is_damaged
}
