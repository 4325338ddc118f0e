//! The `owner` command: what a byte of the volume belongs to.

use crate::analysis::{Handle, Holder, Locator, Tree};
use crate::cli::args::{ImageArgs, number};
use crate::cli::console::Console;
use crate::cli::print::fields;
use crate::cli::session::Session;
use crate::cli::{Exit, json};
use anyhow::Result;
use serde_json::{Value, json};
use std::io::Write;

/// Say which region, file or field a byte belongs to
#[derive(clap::Args)]
#[command(after_help = "Examples:
  inodium owner disk.img 0x2824
  inodium owner disk.img --block 93")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    /// An offset in the volume
    #[arg(id = "at", value_name = "OFFSET", value_parser = number)]
    #[arg(required_unless_present = "block")]
    at: Option<u64>,
    /// A block, in place of an offset
    #[arg(long, short, value_name = "N", value_parser = number, conflicts_with = "at")]
    block: Option<u64>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let mut session = Session::open(&args.image, console)?;
    let offset = match args.block {
        Some(block) => session.block_span(block)?.start,
        None => session.span_at(args.at.unwrap_or(0), 1)?.start,
    };
    session.survey(console)?;
    let mut place = Locator::default().locate(session.tree(), offset);
    // A block that nothing in use explains may be a deleted file's.
    if place.holders.is_empty() && place.record.is_none() && place.block.is_some() {
        session.find_deleted(console)?;
        place = Locator::default().locate(session.tree(), offset);
    }
    if !args.json {
        writeln!(console, "{offset:#x} · {}", place.trail.join(" › "))?;
        fields::values(console, place.value().into_iter())?;
        return Ok(session.exit(false));
    }
    let object = json!({
        "offset": offset,
        "trail": place.trail,
        "region": place.region.map(|region| region.to_string()),
        "block": place.block.map(|(block, _)| block.0),
        "block_state": place.block.map(|(_, state)| state.word()),
        "files": json::array(&place.holders, |holder| holder_to_json(session.tree(), holder)),
        "record": place.record.as_ref().map(|record| &record.title),
        "field": place.value().map(json::field),
    });
    json::line(console, &object)?;
    Ok(session.exit(false))
}

fn holder_to_json(tree: &Tree, holder: &Holder) -> Value {
    let mut object = json::with_optional_path(tree.path_of(holder.handle).as_deref());
    let details = json!({
        "inode": tree.node(holder.handle).map(|node| node.id.0),
        "role": holder.role.word(),
        "position": holder.position,
        "deleted": matches!(holder.handle, Handle::Deleted(_)),
    });
    json::extend(&mut object, details);
    object
}
