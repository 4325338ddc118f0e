//! The `mkfs` command: makes a new image.

use crate::analysis::Tree;
use crate::base::{Time, text};
use crate::cli::args::{number, owner};
use crate::cli::console::Console;
use crate::cli::{Exit, json};
use crate::edit::drivers;
use crate::edit::make::{Recipe, make};
use crate::formats::{describe, format_named};
use crate::model::Blueprint;
use anyhow::Result;
use serde_json::json;
use sha2::{Digest, Sha256};
use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;

/// Make a new image, empty or from a folder
#[derive(clap::Args)]
#[command(after_help = "Examples:
  inodium mkfs disk.img --format cfs2 --size 4MiB --from rootfs
  inodium mkfs drive.bin --format cfs --layout driver --size 1MiB --gzip")]
pub struct Args {
    /// The image file to make
    image: PathBuf,
    /// The filesystem: cfs, cfs2, cfsdrive, sfs, cobalt, simplefs, fat or exfat
    #[arg(long, value_name = "ID")]
    format: String,
    /// The size of the image, such as 4MiB
    #[arg(long, value_parser = number)]
    size: u64,
    /// The format's variant. The default is spec; posix for sfs; 128 for simplefs; by size for fat
    #[arg(long, value_name = "NAME")]
    layout: Option<String>,
    /// The volume's name
    #[arg(long)]
    label: Option<OsString>,
    /// How many inodes, if not the format's recommended number
    #[arg(long, value_name = "N", value_parser = number)]
    inodes: Option<u64>,
    /// Bytes in a block, for cfsdrive and cobalt, or in a cluster of fat or exfat
    #[arg(long, value_name = "BYTES", value_parser = number)]
    block_size: Option<u64>,
    /// Copy this folder's contents into the root
    #[arg(long, value_name = "DIR")]
    from: Option<PathBuf>,
    /// The user and group for those files, in place of their own
    #[arg(long, value_name = "UID:GID", value_parser = owner, requires = "from")]
    owner: Option<(u32, u32)>,
    /// Compress it with gzip, as the Minecraft mod OpenComputers does its drives
    #[arg(long)]
    gzip: bool,
    /// Replace a file that is there already. This cannot be undone
    #[arg(long)]
    force: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let format = format_named(&args.format)?;
    let layout = match &args.layout {
        Some(name) => format.layout_named(name)?,
        None => format.default_layout(),
    };
    let label = args.label.clone().unwrap_or_default().into_encoded_bytes();
    let blueprint = Blueprint {
        size: args.size,
        layout,
        uuid: new_uuid(&label),
        label,
        inodes: args.inodes,
        block_size: args.block_size,
        now: Time::now(),
    };
    let recipe = Recipe {
        format,
        blueprint,
        from: args.from.as_deref(),
        owner: args.owner,
        gzip: args.gzip,
        force: args.force,
    };
    let (tree, notes) =
        console.with_progress(|_, progress| make(&args.image, &recipe, progress))?;
    report(&args, &tree, &notes, console)?;
    Ok(Exit::Fine)
}

/// Says what was made, and warns if the format's own driver would mishandle it.
fn report(args: &Args, tree: &Tree, notes: &[String], console: &mut Console) -> Result<()> {
    let warnings = drivers::warnings(tree);
    for warning in &warnings {
        console.warn(format_args!("warning: {warning}"));
    }
    let summary = tree.volume().summary();
    let geometry = &summary.geometry;
    let usage = tree.survey().map(|survey| &survey.usage);
    // The root does not count as a file.
    let files = usage.map_or(0, |usage| usage.nodes.count() - 1);
    let used_blocks = usage.map_or(0, |usage| usage.blocks.count());
    if args.json {
        let object = json!({
            "format": summary.format,
            "layout": summary.layout,
            "size": args.size,
            "inodes": summary.inode_count(),
            "blocks": geometry.block_count(),
            "files": files,
            "used_blocks": used_blocks,
            "notes": notes,
            "warnings": warnings,
        });
        return Ok(json::line(console, &object)?);
    }
    for note in notes {
        writeln!(console, "{note}")?;
    }
    let image = text::escape_path(&args.image);
    writeln!(console, "Made {image}: {}", describe(summary))?;
    let size = text::size(args.size);
    let files = text::counted(files, "file");
    let free_blocks = geometry.block_count() - used_blocks;
    let free = text::size(free_blocks.saturating_mul(geometry.payload));
    writeln!(console, "{size}, with {files} and {free} free.")?;
    Ok(())
}

/// Random, unless `SOURCE_DATE_EPOCH` asks for a reproducible image.
fn new_uuid(label: &[u8]) -> [u8; 16] {
    let Some(epoch) = std::env::var_os("SOURCE_DATE_EPOCH") else {
        return uuid::Uuid::new_v4().into_bytes();
    };
    let digest = Sha256::new()
        .chain_update(epoch.as_encoded_bytes())
        .chain_update(label)
        .finalize();
    let first_bytes = std::array::from_fn(|index| digest[index]);
    uuid::Builder::from_random_bytes(first_bytes)
        .into_uuid()
        .into_bytes()
}
