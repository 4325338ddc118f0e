//! The `set` command: changes fields, raw bytes or a bitmap's bit.

mod target;

use crate::analysis::Tree;
use crate::base::text;
use crate::cli::Exit;
use crate::cli::args::ImageArgs;
use crate::cli::change::{self, ChangeArgs};
use crate::cli::console::Console;
use crate::edit::field::{self, Checksums};
use crate::image::Staging;
use crate::record::{Kind, Value, parse};
use anyhow::{Context, Result, anyhow, bail};
use std::ffi::OsString;
use target::Target;

const AFTER_HELP: &str = "\
Values:
  numbers   4096, 0x1000, 4KiB; none for a pointer
  modes     0644 or rw-r--r-- keep the type; 0x81a4 or drwxr-xr-x set it too
  times     2024-05-17, '2024-05-17 09:30:00' (UTC or --timezone), now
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

/// How many characters of what was typed go into a message, or into a save's title.
const MAX_QUOTED_CHARS: usize = 200;

/// Change any field, or raw bytes
///
/// A wrong value is allowed: the preview shows the problems that it adds, and the exit code is 1.
#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    /// What to change: header, a path, inode:N, block:N, @OFFSET, or a region that `info` lists
    target: OsString,
    /// A field as `stat`, `info` or `hex` names it, and its new value
    #[arg(value_name = "FIELD=VALUE", required = true, value_parser = assignment)]
    assignments: Vec<Assignment>,
    /// Do not recompute the checksums that cover the changed bytes
    #[arg(long)]
    keep_checksums: bool,
    #[command(flatten)]
    change: ChangeArgs,
}

/// One `FIELD=VALUE`, as it was typed.
#[derive(Clone)]
struct Assignment {
    field: String,
    value: String,
}

fn assignment(typed: &str) -> Result<Assignment, &'static str> {
    let (field, value) = typed
        .split_once('=')
        .ok_or("give a field and a value, such as size=4096")?;
    Ok(Assignment {
        field: field.trim().into(),
        value: value.into(),
    })
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let mut editing = change::open(&args.image, &args.change, console)?;
    editing.session.tree().volume().editing().allow_edits()?;
    // A volume that cannot be surveyed may need an edit most of all. The preview then says that it
    // was not checked.
    let _ = editing.session.survey(console);
    let target = Target::find(&mut editing.session, &args.target, console)?;

    let checksums = if args.keep_checksums {
        Checksums::Leave
    } else {
        Checksums::Follow
    };
    let mut assignments: Vec<_> = args.assignments.iter().collect();
    assignments.sort_by_key(|assignment| Turn::of(assignment, &target));
    let tree = editing.session.tree();
    let mut staging = editing.staging();
    for assignment in assignments {
        assign(tree, &mut staging, &target, assignment, checksums)?;
    }
    Ok(editing.finish(staging, &title(&args), &[], console)?.exit)
}

/// When an assignment is made. Some fields set others too, and must not overwrite a typed value.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Turn {
    /// A time, which also sets the field that extends it.
    First,
    AsTyped,
    /// A checksum, which any later assignment would recompute.
    Last,
}

impl Turn {
    fn of(assignment: &Assignment, target: &Target) -> Self {
        match target.value(&assignment.field) {
            Ok(Some(value)) if value.field.kind == Kind::Checksum => Self::Last,
            Ok(Some(value)) if value.extension.is_some() => Self::First,
            _ => Self::AsTyped,
        }
    }
}

/// Stages one assignment. A real field wins over `bytes`, `text` and `marked`.
fn assign(
    tree: &Tree,
    staging: &mut Staging,
    target: &Target,
    assignment: &Assignment,
    checksums: Checksums,
) -> Result<()> {
    let name = assignment.field.as_str();
    let typed = assignment.value.as_str();
    let shown_name = text::escape(name.as_bytes());
    let refused = || format!("cannot set {shown_name} to `{}`", shortened(typed));
    if let Some(value) = target.value(name)? {
        let value = as_staged(value, staging);
        let bytes = field::parse_value(&value, typed).with_context(refused)?;
        field::stage_value(tree, staging, &value, &bytes, checksums)?;
        return Ok(());
    }
    match (name, target.start, target.allocation_bit) {
        ("bytes", Some(start), _) => {
            let bytes = parse::hex_bytes(typed)
                .map_err(|why| anyhow!(why))
                .with_context(refused)?;
            field::stage_bytes(tree, staging, start, &bytes, checksums)?;
        }
        ("text", Some(start), _) => {
            let bytes = text::unescape(typed.as_bytes());
            field::stage_bytes(tree, staging, start, &bytes, checksums)?;
        }
        ("marked", _, Some(bit)) => {
            let wanted = match typed {
                "yes" | "used" | "1" => true,
                "no" | "free" | "0" => false,
                _ => bail!("{}: give yes or no", refused()),
            };
            if field::is_marked(tree, staging, bit)? != wanted {
                field::toggle_mark(tree, staging, bit, checksums)?;
            }
        }
        _ => bail!(
            "{} has no field `{shown_name}`. It has: {}.",
            target.name,
            target.field_names()
        ),
    }
    Ok(())
}

/// A field with the bytes that earlier assignments have left in it. A value such as `+flag` builds
/// on those.
fn as_staged(value: &Value, staging: &Staging) -> Value {
    let image = staging.image();
    let pieces = value.spans.iter();
    let bytes = pieces.flat_map(|span| image.read_or_zeros(span.start, span.len as usize));
    Value {
        bytes: bytes.collect(),
        ..value.clone()
    }
}

/// The name of this save in the undo history.
fn title(args: &Args) -> String {
    let mut title = format!("set {}", args.target.display());
    for Assignment { field, value } in &args.assignments {
        title += &format!(" {field}={value}");
    }
    shortened(&title)
}

/// Escapes what the user typed, and cuts it to [`MAX_QUOTED_CHARS`].
fn shortened(typed: &str) -> String {
    let escaped = text::escape(&text::unescape(typed.as_bytes())).into_owned();
    match escaped.char_indices().nth(MAX_QUOTED_CHARS) {
        Some((end, _)) => format!("{}…", &escaped[..end]),
        None => escaped,
    }
}
