//! The `info` command: the devices of an image, and then the volume that opens.

mod hashes;

use crate::Algorithm;
use crate::Filesystem;
use crate::base::{ErrorKind, text};
use crate::cli::args::{ImageArgs, one_of};
use crate::cli::console::Console;
use crate::cli::print::disk;
use crate::cli::print::fields::{self, labelled};
use crate::cli::session::{Session, open_disk};
use crate::cli::unlocking::Wanted;
use crate::cli::{Exit, json};
use crate::formats::{self, Attempt};
use crate::model::{Outline, Region, Unsupported, Volume};
use anyhow::Result;
use hashes::{Expected, Verification};
use serde_json::{Value, json};
use std::collections::{HashMap, HashSet};
use std::io::{self, Write};

/// Without `--all`, more regions of one name than this are shown as one row.
const REGIONS_OF_A_NAME_SHOWN: usize = 3;
/// How deep `--all` follows a structure such as a B-tree.
const MAX_OUTLINE_LEVEL: usize = 16;

/// Say what an image is: container, partitions, format and the evidence for it, header and regions
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  inodium info disk.img\n  inodium info case.E01 --hash")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    /// List every region, and every part of a B-tree or a journal
    #[arg(long, short)]
    all: bool,
    /// Compute the disk's MD5, SHA-1 and SHA-256, and those of a volume that you choose. It also
    /// checks the hashes that an E01 file stores
    #[arg(long)]
    hash: bool,
    /// With --hash, compute only these. MD5 is the slowest
    #[arg(long, value_name = "NAME", value_delimiter = ',', requires = "hash")]
    #[arg(value_parser = one_of(Algorithm::ALL, Algorithm::word))]
    algorithm: Vec<Algorithm>,
    /// Hash the disk, and exit with 1 unless this is one of its hashes. It may repeat
    #[arg(long, value_name = "HASH")]
    expect: Vec<Expected>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let disk = open_disk(&args.image, Wanted::OneVolume, console)?.tree;
    let opened = match disk.open_default() {
        // With several volumes and none named, the disk itself is described.
        Err(error) if error.kind() == ErrorKind::Ambiguous && disk.settings().volume.is_none() => {
            disk.open_partition(0)?
        }
        opened => opened?,
    };
    let session = Session::of(Filesystem::new(opened));
    session.announce(console);
    let mut hashes = None;
    if args.hash || !args.expect.is_empty() {
        let with_volume = args.image.open.chooses_a_volume();
        hashes = Some(console.with_progress(|_, progress| {
            Verification::run(
                session.opened(),
                with_volume,
                &args.algorithm,
                args.expect,
                progress,
            )
        })?);
    }

    let opened = session.opened();
    let unsupported = opened.detection.unsupported();
    let is_unknown = opened.detection.score.is_none() && unsupported.is_none();
    if args.json {
        let mut object = to_json(&session, args.all);
        json::extend(&mut object, disk::to_json(opened));
        json::extend(&mut object, hashes::to_json(hashes.as_ref()));
        json::line(console, &object)?;
    } else {
        disk::print(console, opened)?;
        if let Some(hashes) = &hashes {
            hashes.print(console)?;
        }
        if let Some(unsupported) = unsupported {
            print_unsupported(console, unsupported)?;
        } else if is_unknown {
            print_attempts(console, &opened.detection.attempts)?;
        } else {
            print_volume(console, &session, args.all)?;
        }
    }
    // Whoever verifies an image asks about its bytes, and not whether their format is known.
    let is_verifying = hashes.as_ref().is_some_and(Verification::has_expectations);
    let is_trouble = hashes.is_some_and(|hashes| hashes.is_trouble());
    Ok(session.exit(is_trouble || (is_unknown && !is_verifying)))
}

/// Says why no format fits, and what can still be done.
fn print_attempts(out: &mut Console, attempts: &[Attempt]) -> io::Result<()> {
    let tried = attempts
        .iter()
        .map(|attempt| format!("{:<9} {}", attempt.format, attempt.why));
    let advice = "`inodium carve` finds files by their content; `search` and `hex` work too.";
    labelled(out, "Format", ["none that is known"])?;
    labelled(out, "Tried", tried)?;
    labelled(out, "Next", [advice])
}

fn print_unsupported(out: &mut Console, volume: &Unsupported) -> io::Result<()> {
    let format = format!("{} ({}), which inodium cannot read", volume.id, volume.name);
    labelled(out, "Format", [format])?;
    print_label(out, &volume.label)?;
    labelled(out, "UUID", &volume.uuid)?;
    labelled(out, "Size", volume.size.map(text::size))?;
    labelled(out, "Next", [volume.what_to_try()])
}

fn print_label(out: &mut Console, label: &[u8]) -> io::Result<()> {
    let quoted = format!("\"{}\"", text::escape(label));
    labelled(out, "Label", (!label.is_empty()).then_some(quoted))
}

fn print_volume(out: &mut Console, session: &Session, all: bool) -> io::Result<()> {
    let volume = session.tree().volume();
    print_summary(out, session)?;
    for record in volume.records().headers() {
        fields::record(out, &record)?;
    }
    print_regions(out, session.tree().regions(), all)?;
    print_structures(out, volume, all)
}

fn print_summary(out: &mut Console, session: &Session) -> io::Result<()> {
    let summary = session.tree().volume().summary();
    let geometry = &summary.geometry;
    labelled(out, "Format", [formats::describe(summary)])?;
    labelled(out, "Evidence", &summary.evidence)?;
    labelled(out, "Assumed", session.opened().announcements())?;
    print_label(out, &summary.label)?;
    labelled(out, "UUID", &summary.uuid)?;
    let size = text::size(summary.size);
    let blocks = text::counted(geometry.block_count(), geometry.block_word);
    let block_size = text::size(geometry.block_size);
    labelled(out, "Size", [format!("{size} ({blocks} of {block_size})")])?;
    labelled(out, "In use", summary.describe_use())?;
    labelled(out, "Note", &summary.remarks)
}

/// All the regions that have one name.
#[derive(Default)]
struct RegionTotal {
    count: usize,
    len: u64,
}

fn print_regions(out: &mut Console, regions: &[Region], all: bool) -> io::Result<()> {
    let mut totals = HashMap::<&str, RegionTotal>::new();
    for region in regions {
        let total = totals.entry(region.name).or_default();
        total.count += 1;
        total.len = total.len.saturating_add(region.span.len);
    }
    writeln!(out, "\nregions")?;
    let mut summed_up = HashSet::new();
    for region in regions {
        let start = region.span.start;
        let name = region.name;
        let RegionTotal { count, len } = totals[name];
        if all || count <= REGIONS_OF_A_NAME_SHOWN {
            let size = text::size(region.span.len);
            writeln!(out, "  {start:#010x}  {size:>11}  {region}")?;
        } else if summed_up.insert(name) {
            let size = text::size(len);
            writeln!(
                out,
                "  {start:#010x}  {size:>11}  {name} ({count} of them; --all lists each)"
            )?;
        }
    }
    Ok(())
}

fn print_structures(out: &mut Console, volume: &dyn Volume, all: bool) -> io::Result<()> {
    let rows = outline(volume, all);
    if rows.is_empty() {
        return Ok(());
    }
    let hint = if all {
        ""
    } else {
        " (--all shows their parts)"
    };
    writeln!(out, "\nstructures{hint}")?;
    for (level, row) in rows {
        let indent = "  ".repeat(level);
        writeln!(out, "  {:#010x}  {indent}{}", row.span.start, row.title)?;
    }
    Ok(())
}

/// The top rows of the volume's structures, or with `all` every row, depth first and each with its
/// level. No row is expanded twice, since a damaged structure may loop.
fn outline(volume: &dyn Volume, all: bool) -> Vec<(usize, Outline)> {
    let records = volume.records();
    let mut rows = Vec::new();
    let mut expanded = HashSet::new();
    let mut stack = Vec::new();
    for top in records.outline(None).into_iter().rev() {
        stack.push((0, top));
    }
    while let Some((level, row)) = stack.pop() {
        if all
            && level < MAX_OUTLINE_LEVEL
            && let Some(key) = row.key
            && expanded.insert(key)
        {
            for child in records.outline(Some(key)).into_iter().rev() {
                stack.push((level + 1, child));
            }
        }
        rows.push((level, row));
    }
    rows
}

fn to_json(session: &Session, all: bool) -> Value {
    let volume = session.tree().volume();
    let detection = &session.opened().detection;
    let summary = volume.summary();
    let (used_inodes, used_blocks) = summary.stated_use;
    let mut object = json!({
        "format": detection.score.map(|_| summary.format),
        "unsupported": detection.unsupported().map(|unsupported| unsupported.id),
        "layout": (!summary.layout.is_empty()).then_some(summary.layout),
        "uuid": summary.uuid,
        "evidence": summary.evidence,
        "assumptions": session.opened().announcements(),
        "remarks": summary.remarks,
        "size": summary.size,
        "block_size": summary.geometry.block_size,
        "blocks": summary.geometry.block_count(),
        "used_blocks": used_blocks,
        "inodes": summary.inode_count(),
        "used_inodes": used_inodes,
        "headers": json::array(&volume.records().headers(), json::record),
        "regions": json::array(session.tree().regions(), region_to_json),
        "structures": json::array(outline(volume, all), structure_to_json),
        "tried": json::array(&detection.attempts, attempt_to_json),
    });
    json::set_bytes(&mut object, "label", &summary.label);
    object
}

fn region_to_json(region: &Region) -> Value {
    json!({
        "name": region.to_string(),
        "offset": region.span.start,
        "length": region.span.len,
    })
}

fn structure_to_json((level, row): (usize, Outline)) -> Value {
    json!({
        "title": row.title,
        "level": level,
        "offset": row.span.start,
        "length": row.span.len,
    })
}

fn attempt_to_json(attempt: &Attempt) -> Value {
    json!({
        "format": attempt.format,
        "score": attempt.score.map(|score| score.word()),
        "why": attempt.why,
    })
}
