//! The `info` command: the devices of an image, and then the volume that opens.

use crate::base::{ErrorKind, text};
use crate::cli::args::ImageArgs;
use crate::cli::console::Console;
use crate::cli::print::{disk, fields, fields::labelled};
use crate::cli::session::{Session, open_disk};
use crate::cli::{Exit, json};
use crate::model::{Outline, Region, Volume};
use anyhow::Result;
use serde_json::{Value, json};
use std::io::Write;

/// Without --all, a name that more regions than this have is shown as one row.
const REGIONS_OF_A_NAME: usize = 3;
const OUTLINE_LEVELS: usize = 16;

/// Say what an image is: container, partitions, format and the evidence for it, header and regions
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inodium info disk.img")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    /// List every region, and every part of a B-tree or a journal
    #[arg(long, short)]
    all: bool,
    /// Add the image's SHA-256, and compare with the hashes that an E01 file stores
    #[arg(long)]
    hash: bool,
    /// Print one object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let disk = open_disk(&args.image, console)?.tree;
    let opened = match disk.open_default() {
        // With several volumes and none named, the disk itself is described.
        Err(several)
            if several.kind() == ErrorKind::Ambiguous && disk.settings().volume.is_none() =>
        {
            disk.open_partition(0)?
        }
        opened => opened?,
    };
    let session = Session::of(crate::Filesystem::new(opened));
    session.announce(console);
    let hashes = args
        .hash
        .then(|| disk::Hashes::compute(&disk, console))
        .transpose()?;
    if args.json {
        let mut object = to_json(&session, args.all);
        json::extend(
            &mut object,
            disk::to_json(&session.filesystem.opened, hashes.as_ref()),
        );
        json::line(console, &object)?;
    } else {
        disk::print(console, &session.filesystem.opened, hashes.as_ref())?;
        print(console, &session, args.all)?;
    }
    let is_unknown = session.filesystem.opened.detection.score.is_none();
    Ok(session.exit(is_unknown || hashes.is_some_and(|hashes| hashes.is_trouble())))
}

fn print(out: &mut Console, session: &Session, all: bool) -> Result<()> {
    let (volume, detection) = (
        session.filesystem.tree.volume(),
        &session.filesystem.opened.detection,
    );
    let (summary, geometry) = (volume.summary(), &volume.summary().geometry);
    if detection.score.is_none() {
        labelled(out, "Format", ["none that is known"])?;
        labelled(
            out,
            "Tried",
            detection
                .attempts
                .iter()
                .map(|attempt| format!("{:<9} {}", attempt.format, attempt.why)),
        )?;
        return Ok(labelled(
            out,
            "Next",
            ["`inodium carve` finds files by their content; `search` and `hex` work too."],
        )?);
    }
    labelled(out, "Format", [crate::formats::describe(summary)])?;
    labelled(out, "Evidence", &summary.evidence)?;
    labelled(out, "Assumed", session.filesystem.opened.announcements())?;
    labelled(
        out,
        "Label",
        (!summary.label.is_empty()).then(|| format!("\"{}\"", text::escape(&summary.label))),
    )?;
    labelled(out, "UUID", &summary.uuid)?;
    let blocks = text::counted(geometry.block_count(), geometry.block_word);
    labelled(
        out,
        "Size",
        [format!(
            "{} ({blocks} of {})",
            text::size(summary.size),
            text::size(geometry.block_size)
        )],
    )?;
    labelled(out, "In use", summary.describe_use())?;
    labelled(out, "Note", &summary.remarks)?;
    for record in volume.records().headers() {
        fields::record(out, &record)?;
    }
    writeln!(out, "\nregions")?;
    print_regions(out, session.filesystem.tree.regions(), all)?;
    let rows = outline(volume, all);
    if !rows.is_empty() {
        writeln!(
            out,
            "\nstructures{}",
            if all {
                ""
            } else {
                " (--all shows their parts)"
            }
        )?;
    }
    for (level, row) in rows {
        writeln!(
            out,
            "  {:#010x}  {}{}",
            row.span.start,
            "  ".repeat(level),
            row.title
        )?;
    }
    Ok(())
}

fn print_regions(out: &mut Console, regions: &[Region], all: bool) -> Result<()> {
    let mut by_name = std::collections::HashMap::new();
    for region in regions {
        let (count, len): &mut (usize, u64) = by_name.entry(region.name).or_default();
        (*count, *len) = (*count + 1, len.saturating_add(region.span.len));
    }
    for region in regions {
        let (name, len) = match by_name.get(region.name).copied() {
            Some((count, _)) if all || count <= REGIONS_OF_A_NAME => {
                (region.to_string(), region.span.len)
            }
            Some((count, len)) => {
                by_name.remove(region.name);
                (
                    format!("{} ({count} of them; --all lists each)", region.name),
                    len,
                )
            }
            None => continue,
        };
        writeln!(
            out,
            "  {:#010x}  {:>11}  {name}",
            region.span.start,
            text::size(len)
        )?;
    }
    Ok(())
}

/// The outline's top rows, or all of them, each with its level. No key is opened twice.
fn outline(volume: &dyn Volume, all: bool) -> Vec<(usize, Outline)> {
    let (mut rows, mut opened) = (Vec::new(), std::collections::HashSet::new());
    let mut waiting: Vec<_> = volume
        .records()
        .outline(None)
        .into_iter()
        .rev()
        .map(|row| (0, row))
        .collect();
    while let Some((level, row)) = waiting.pop() {
        if let Some(key) = row
            .key
            .filter(|&key| all && level < OUTLINE_LEVELS && opened.insert(key))
        {
            waiting.extend(
                volume
                    .records()
                    .outline(Some(key))
                    .into_iter()
                    .rev()
                    .map(|below| (level + 1, below)),
            );
        }
        rows.push((level, row));
    }
    rows
}

fn to_json(session: &Session, all: bool) -> Value {
    let (volume, detection) = (
        session.filesystem.tree.volume(),
        &session.filesystem.opened.detection,
    );
    let (summary, geometry) = (volume.summary(), &volume.summary().geometry);
    let attempt = |attempt: &crate::formats::Attempt| json!({ "format": attempt.format, "score": attempt.score.map(|score| score.word()), "why": attempt.why });
    let region = |region: &Region| json!({ "name": region.to_string(), "offset": region.span.start, "length": region.span.len });
    let structure = |(level, row): (usize, Outline)| json!({ "title": row.title, "level": level, "offset": row.span.start, "length": row.span.len });
    let mut object = json!({
        "format": detection.score.map(|_| summary.format),
        "layout": Some(summary.layout).filter(|layout| !layout.is_empty()),
        "uuid": summary.uuid,
        "evidence": summary.evidence,
        "assumptions": session.filesystem.opened.announcements(),
        "remarks": summary.remarks,
        "size": summary.size,
        "block_size": geometry.block_size,
        "blocks": geometry.block_count(),
        "used_blocks": summary.stated_use.1,
        "inodes": summary.inode_count(),
        "used_inodes": summary.stated_use.0,
        "headers": volume.records().headers().iter().map(json::record).collect::<Value>(),
        "regions": session.filesystem.tree.regions().iter().map(region).collect::<Value>(),
        "structures": outline(volume, all).into_iter().map(structure).collect::<Value>(),
        "tried": detection.attempts.iter().map(attempt).collect::<Value>(),
    });
    json::set_bytes(&mut object, "label", &summary.label);
    object
}
