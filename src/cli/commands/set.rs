mod target;

use crate::analysis::Tree;
use crate::base::text;
use crate::cli::Exit;
use crate::cli::args::ImageArgs;
use crate::cli::change::{self, ChangeArgs};
use crate::cli::console::Console;
use crate::edit::field::{self, Checksums};
use crate::image::Staging;
use crate::record::{Kind, parse};
use anyhow::{Context, Result, anyhow, bail};
use std::ffi::OsString;
use target::Target;

const AFTER_HELP: &str = "\
Values:
  numbers   4096, 0x1000, 4KiB; none for a pointer
  modes     0644 or rw-r--r-- keep the type; 0x81a4 or drwxr-xr-x set it too
  times     2024-05-17, '2024-05-17 09:30:00' (UTC), now
  flags     NAME,NAME replaces them all; +NAME,-NAME changes some
  text      as it is, with \\xNN for any byte
  bytes     55aa, zeros

Besides a record's fields:
  bytes=HEX, text=TEXT   overwrite from an offset, or from the start of a block or a region
  marked=yes|no          the bitmap's bit for a file, an inode or a block

Examples:
  inodium set disk.img /notes.txt size=2451 mode=0644     Preview
  inodium set disk.img header volume_name=backup --write
  inodium set disk.img block:93 marked=no -o broken.img
  inodium set disk.img @0x1fe bytes=55aa --write";

/// The longest title that a save gets in the undo history, in characters.
const LONGEST_TITLE: usize = 200;

/// Change any field, or raw bytes
///
/// A wrong value is allowed: the preview shows the problems that it adds, and the exit code is 1.
#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    /// header, a path, inode:N, block:N, @OFFSET, or a region's name as `info` lists it
    target: OsString,
    /// A field as `stat`, `info` or `hex` names it, and its new value
    #[arg(value_name = "FIELD=VALUE", required = true, value_parser = assignment)]
    assignments: Vec<(String, String)>,
    /// Leave checksums as they are, although they no longer match
    #[arg(long)]
    keep_checksums: bool,
    #[command(flatten)]
    change: ChangeArgs,
}

fn assignment(typed: &str) -> Result<(String, String), &'static str> {
    let (name, value) = typed
        .split_once('=')
        .ok_or("give a field and a value, such as size=4096")?;
    Ok((name.trim().into(), value.into()))
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let mut editing = change::open(&args.image, &args.change, console)?;
    editing
        .session
        .filesystem
        .tree
        .volume()
        .editing()
        .allow_edits()?;
    // A volume that cannot be surveyed may need an edit most of all. The preview says that it was not checked.
    let _ = editing.session.survey(console);
    let target = Target::find(&mut editing.session, &args.target, console)?;

    let mut assignments: Vec<_> = args.assignments.iter().collect();
    // A time goes first, or it would overwrite a typed value of the field that extends it.
    assignments.sort_by_key(
        |(name, _)| !matches!(target.value(name), Ok(Some(value)) if value.extension.is_some()),
    );
    // A typed checksum goes last, or the next field would recompute it.
    assignments
        .sort_by_key(|(name, _)| matches!(target.value(name), Ok(Some(value)) if value.field.kind == Kind::Checksum));
    let checksums = if args.keep_checksums {
        Checksums::Leave
    } else {
        Checksums::Follow
    };
    let mut staging = editing.staging();
    for (name, typed) in assignments {
        assign(
            &editing.session.filesystem.tree,
            &mut staging,
            &target,
            (name, typed),
            checksums,
        )?;
    }
    Ok(editing.finish(staging, &title(&args), &[], console)?.exit)
}

fn assign(
    tree: &Tree,
    staging: &mut Staging,
    target: &Target,
    (name, typed): (&str, &str),
    checksums: Checksums,
) -> Result<()> {
    let refused = || {
        format!(
            "cannot set {} to `{}`",
            text::escape(name.as_bytes()),
            shortened(typed)
        )
    };
    match (target.value(name)?, name, target.start, target.mark) {
        (Some(value), ..) => {
            let now = value
                .spans
                .iter()
                .flat_map(|span| staging.image().read_or_zeros(span.start, span.len as usize));
            let value = crate::record::Value {
                bytes: now.collect(),
                ..value.clone()
            };
            let bytes = field::parse_value(&value, typed).with_context(refused)?;
            field::stage_value(tree, staging, &value, &bytes, checksums)?;
        }
        (None, "bytes", Some(start), _) => {
            let bytes = parse::hex_bytes(typed)
                .map_err(|why| anyhow!(why))
                .with_context(refused)?;
            field::stage_bytes(tree, staging, start, &bytes, checksums)?;
        }
        (None, "text", Some(start), _) => {
            field::stage_bytes(
                tree,
                staging,
                start,
                &text::unescape(typed.as_bytes()),
                checksums,
            )?;
        }
        (None, "marked", _, Some(mark)) => {
            let wanted = match typed {
                "yes" | "used" | "1" => true,
                "no" | "free" | "0" => false,
                _ => bail!("{}: give yes or no", refused()),
            };
            if field::is_marked(tree, staging, mark)? != wanted {
                field::toggle_mark(tree, staging, mark, checksums)?;
            }
        }
        _ => {
            bail!(
                "{} has no field `{}`. It has: {}.",
                target.name,
                text::escape(name.as_bytes()),
                target.field_names()
            )
        }
    }
    Ok(())
}

fn title(args: &Args) -> String {
    let assignments: Vec<_> = args
        .assignments
        .iter()
        .map(|(name, typed)| format!("{name}={typed}"))
        .collect();
    shortened(&format!(
        "set {} {}",
        args.target.display(),
        assignments.join(" ")
    ))
}

fn shortened(typed: &str) -> String {
    let escaped = text::escape(&text::unescape(typed.as_bytes())).into_owned();
    escaped
        .char_indices()
        .nth(LONGEST_TITLE)
        .map_or(escaped.clone(), |(end, _)| format!("{}…", &escaped[..end]))
}
