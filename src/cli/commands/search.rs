use crate::CarveOptions;
use crate::analysis::search::{Area, Hit, Pattern, search};
use crate::analysis::{Handle, Locator};
use crate::base::text;
use crate::cli::args::number;
use crate::cli::console::{Console, ignore_closing};
use crate::cli::session::Session;
use crate::cli::volumes::{Needs, VolumesArgs, for_each_volume};
use crate::cli::{Exit, json};
use anyhow::Result;
use serde_json::json;
use std::io::{self, Write};
use std::ops::ControlFlow;

const EXAMPLES: &str = "\
Examples:
  inodium search disk.img -i password
  inodium search disk.img --hex '89 50 4e 47'
  inodium search disk.img --regex '[a-z]+@[a-z.]+'";

/// Find text or bytes in files, deleted files, slack, free space and metadata
///
/// Text is found in UTF-8 and in UTF-16. Files are read as files, so a hit may cross the borders of their blocks.
/// Each line has the offset in the volume, the kind of place, the owner and a snippet. No hit at all is exit 1.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    volumes: VolumesArgs,
    /// What to look for
    pattern: String,
    /// The pattern is bytes in hex, with ?? for any byte
    #[arg(long, short = 'x', conflicts_with_all = ["regex", "ignore_case"])]
    hex: bool,
    /// The pattern is a regular expression over bytes
    #[arg(long, short = 'e')]
    regex: bool,
    /// Match capitals and small letters alike
    #[arg(long, short)]
    ignore_case: bool,
    /// Carve first, so that files without an inode are read in their own order and named as owners
    #[arg(long)]
    carve: bool,
    /// Stop after this many hits
    #[arg(long, short, value_name = "N", value_parser = at_least_one)]
    max_hits: Option<u64>,
    /// One object for each hit
    #[arg(long)]
    json: bool,
}

fn at_least_one(typed: &str) -> Result<u64, String> {
    Some(number(typed)?)
        .filter(|&count| count > 0)
        .ok_or_else(|| "give 1 or more".into())
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let pattern = match args {
        Args { hex: true, .. } => Pattern::hex(&args.pattern),
        Args { regex: true, .. } => Pattern::regex(&args.pattern, args.ignore_case),
        _ => Pattern::text(&args.pattern, args.ignore_case),
    }?;
    let mut searcher = Searcher {
        args: &args,
        pattern,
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
        let mut locator = Locator::default();
        let mut printed = Ok(());
        console.with_progress(|console, progress| {
            search(session.tree(), &self.pattern, progress, &mut |hit| {
                printed = print(session, &mut locator, &hit, self.args.json, console);
                self.hits += 1;
                self.is_done = printed.is_err() || Some(self.hits) == self.args.max_hits;
                if self.is_done {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            })
        })?;
        ignore_closing(printed)?;
        Ok(session.exit(false))
    }
}

fn print(
    session: &Session,
    locator: &mut Locator,
    hit: &Hit,
    as_json: bool,
    out: &mut Console,
) -> io::Result<()> {
    let tree = session.tree();
    let geometry = &tree.volume().summary().geometry;
    let path = hit.owner.and_then(|owner| tree.path_of(owner));
    let path = path.map(|path| session.shown_path(&path).into_owned());
    let block = geometry.block_at(hit.offset);
    let is_structure = hit.area == Area::Metadata && hit.owner.is_none();
    let structure = is_structure.then(|| locator.locate(tree, hit.offset).trail.join(" › "));
    if !as_json {
        let owner = match (path, hit.position) {
            (Some(path), Some(position)) => format!("{} +{position}", text::escape(&path)),
            (Some(path), None) => text::escape(&path).into_owned(),
            (None, _) => structure
                .or(block.map(|block| format!("{} {block}", geometry.block_word)))
                .unwrap_or_else(|| "after the end of the volume".into()),
        };
        if session.folder.is_some() {
            write!(out, "{:<5} ", session.filesystem.selector())?;
        }
        return writeln!(
            out,
            "{:#010x}  {:<8}  {owner}  {}",
            hit.offset,
            hit.area.word(),
            hit.snippet
        );
    }
    let inode = hit.owner.and_then(|owner| match owner {
        Handle::Node(id) => Some(id),
        Handle::Deleted(_) => tree.recoverable(owner)?.inode,
    });
    let mut object =
        json!({ "offset": hit.offset, "length": hit.len, "area": hit.area.word(), "path": null });
    path.inspect(|path| json::set_bytes(&mut object, "path", path));
    let more = json!({
        "inode": inode.map(|id| id.0),
        "position": hit.position,
        "block": block.map(|block| block.0),
        "structure": structure,
        "encoding": hit.encoding.word(),
        "snippet": hit.snippet,
    });
    json::extend(&mut object, more);
    session.name_volume_in(&mut object);
    json::line(out, &object)
}
