//! The `search` command: finds a pattern, and names the owner of each hit.

use crate::CarveOptions;
use crate::analysis::search::{Area, Hit, Pattern, SearchScope, search_within};
use crate::analysis::{Handle, Locator, Tree};
use crate::base::lines::for_each_line;
use crate::base::{Error, text};
use crate::cli::args::number;
use crate::cli::console::{Console, ignore_closing};
use crate::cli::filter::FilterArgs;
use crate::cli::session::Session;
use crate::cli::volumes::{Needs, VolumesArgs, for_each_volume};
use crate::cli::{Exit, json};
use crate::model::BlockId;
use anyhow::{Result, bail};
use serde_json::{Value, json};
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

const EXAMPLES: &str = "\
Examples:
  inodium search disk.img -i password
  inodium search disk.img -i -f keywords.txt
  inodium search disk.img --hex '89 50 4e 47'
  inodium search disk.img --regex '[a-z]+@[a-z.]+' --path /home --type text";

/// Find text or bytes in files, deleted files, slack, free space and metadata
///
/// Text is found in UTF-8 and in UTF-16. A hit in a file is found even where it spans two blocks
/// that lie apart. Each line has the offset in the volume, the kind of place, the owner and a
/// snippet. With a filter, only the files that match it are searched. With no hit, the exit code is 1.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    volumes: VolumesArgs,
    /// What to look for
    #[arg(required_unless_present = "file")]
    pattern: Option<String>,
    /// Look for every line of this file, in one pass. Blank lines do not count
    #[arg(long, short, value_name = "FILE", conflicts_with = "pattern")]
    file: Option<PathBuf>,
    /// The pattern is bytes in hex, with ?? for any byte
    #[arg(long, short = 'x', conflicts_with_all = ["regex", "ignore_case"])]
    hex: bool,
    /// The pattern is a regular expression over bytes
    #[arg(long, short = 'e')]
    regex: bool,
    /// Match capitals and small letters alike
    #[arg(long, short)]
    ignore_case: bool,
    /// Carve first, so that hits in carved files are named for them
    #[arg(long)]
    carve: bool,
    /// Stop after this many hits
    #[arg(long, short, value_name = "N", value_parser = at_least_one)]
    max_hits: Option<u64>,
    /// Print JSON: a line for each hit
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: FilterArgs,
}

impl Args {
    fn pattern(&self) -> Result<Pattern> {
        let lines = match &self.file {
            Some(path) => read_patterns(path)?,
            None => Vec::from_iter(self.pattern.clone()),
        };
        let lines: Vec<_> = lines.iter().map(String::as_str).collect();
        Ok(match lines[..] {
            _ if self.hex => Pattern::any_hex(&lines)?,
            [only] if self.regex => Pattern::regex(only, self.ignore_case)?,
            _ if self.regex => Pattern::any_regex(&lines, self.ignore_case)?,
            _ => Pattern::any_text(&lines, self.ignore_case)?,
        })
    }
}

/// The lines of a list, without the spaces around them.
fn read_patterns(path: &Path) -> Result<Vec<String>> {
    let mut patterns = Vec::new();
    let take = |number, line: &[u8]| {
        let not_text = |_| io::Error::other(format!("line {number} is not in UTF-8 or UTF-16"));
        let line = str::from_utf8(line).map_err(not_text)?.trim();
        patterns.extend((!line.is_empty()).then(|| line.to_owned()));
        Ok(())
    };
    let read = std::fs::File::open(path).and_then(|file| for_each_line(file, take));
    read.map_err(|cause| {
        Error::io("read", path, cause).advise("Give a text file with one pattern on each line.")
    })?;
    if patterns.is_empty() {
        let path = text::escape_path(path);
        bail!("{path} is blank. Give a text file with one pattern on each line.");
    }
    Ok(patterns)
}

fn at_least_one(typed: &str) -> Result<u64, String> {
    match number(typed)? {
        0 => Err("give 1 or more".into()),
        count => Ok(count),
    }
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let pattern = args.pattern()?;
    let mut searcher = Searcher {
        args: &args,
        pattern,
        scope: SearchScope {
            filter: args.filter.filter()?,
            left_out: Vec::new(),
        },
        hits: 0,
        is_done: false,
    };
    console.fail_when_closed();
    let exit = for_each_volume(&args.volumes, Needs::Bytes, console, |session, console| {
        searcher.search(session, console)
    })?;
    if searcher.hits == 0 {
        console.warn("nothing matches");
        return Ok(Exit::Trouble);
    }
    Ok(exit)
}

/// One search, which may go through several volumes.
struct Searcher<'a> {
    args: &'a Args,
    pattern: Pattern,
    scope: SearchScope,
    hits: u64,
    /// Whether enough hits were found, or nobody reads them any more.
    is_done: bool,
}

impl Searcher<'_> {
    fn search(&mut self, session: &mut Session, console: &mut Console) -> Result<Exit> {
        if self.is_done {
            return Ok(Exit::Fine);
        }
        session.announce(console);
        session.find_deleted(console)?;
        if self.args.carve {
            console.with_progress(|_, progress| {
                session.filesystem.carve(&CarveOptions::default(), progress)
            })?;
        }
        if session.folder.is_some() {
            self.scope.left_out = session.filesystem.opened.inner_devices();
        }
        let mut locator = Locator::default();
        let mut printed = Ok(());
        console.with_progress(|console, progress| {
            search_within(
                session.tree(),
                &self.pattern,
                &self.scope,
                progress,
                &mut |hit| {
                    let located = LocatedHit::new(&hit, session, &mut locator);
                    printed = if self.args.json {
                        json::line(console, &located.to_json(session))
                    } else {
                        located.print(session, console)
                    };
                    self.hits += 1;
                    self.is_done = printed.is_err() || Some(self.hits) == self.args.max_hits;
                    if self.is_done {
                        ControlFlow::Break(())
                    } else {
                        ControlFlow::Continue(())
                    }
                },
            )
        })?;
        ignore_closing(printed)?;
        Ok(session.exit(false))
    }
}

/// A hit, with what is known of the place that it is in.
struct LocatedHit<'a> {
    hit: &'a Hit,
    /// The path of its file, as it is shown.
    path: Option<Vec<u8>>,
    /// For metadata that is no file's: the region, record and field.
    structure: Option<String>,
    block: Option<BlockId>,
}

impl<'a> LocatedHit<'a> {
    fn new(hit: &'a Hit, session: &Session, locator: &mut Locator) -> Self {
        let tree = session.tree();
        let path = hit.owner.and_then(|owner| tree.path_of(owner));
        let is_structure = hit.area == Area::Metadata && hit.owner.is_none();
        Self {
            hit,
            path: path.map(|path| session.shown_path(&path).into_owned()),
            structure: is_structure.then(|| locator.locate(tree, hit.offset).trail.join(" › ")),
            block: tree.volume().summary().geometry.block_at(hit.offset),
        }
    }

    fn print(&self, session: &Session, out: &mut Console) -> io::Result<()> {
        if session.folder.is_some() {
            write!(out, "{:<5} ", session.filesystem.selector())?;
        }
        let hit = self.hit;
        let area = hit.area.word();
        let owner = self.describe_owner(session.tree());
        writeln!(
            out,
            "{:#010x}  {area:<8}  {owner}  {}",
            hit.offset, hit.snippet
        )
    }

    /// Names the file if there is one, or else the structure, or else the block.
    fn describe_owner(&self, tree: &Tree) -> String {
        if let Some(path) = &self.path {
            let path = text::escape(path);
            return match self.hit.position {
                Some(position) => format!("{path} +{position}"),
                None => path.into_owned(),
            };
        }
        if let Some(structure) = &self.structure {
            return structure.clone();
        }
        match self.block {
            Some(block) => format!("{} {block}", tree.volume().summary().geometry.block_word),
            None => "after the end of the volume".into(),
        }
    }

    fn to_json(&self, session: &Session) -> Value {
        let hit = self.hit;
        let inode = hit.owner.and_then(|owner| match owner.file() {
            Handle::Node(id) => Some(id),
            deleted => session.tree().recoverable(deleted)?.inode,
        });
        let mut object = json!({
            "offset": hit.offset,
            "length": hit.len,
            "area": hit.area.word(),
        });
        json::extend(&mut object, json::with_optional_path(self.path.as_deref()));
        let details = json!({
            "inode": inode.map(|id| id.0),
            "position": hit.position,
            "block": self.block.map(|block| block.0),
            "structure": self.structure,
            "encoding": hit.encoding.word(),
            "snippet": hit.snippet,
            "match": hit.text,
        });
        json::extend(&mut object, details);
        session.name_volume_in(&mut object);
        object
    }
}
