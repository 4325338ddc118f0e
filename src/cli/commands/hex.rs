//! The `hex` command: a dump of some bytes, and the fields that they hold.

use crate::analysis::{Locator, Tree};
use crate::base::{Span, text};
use crate::cli::args::{FileArgs, ImageArgs, number};
use crate::cli::console::Console;
use crate::cli::print::fields;
use crate::cli::session::Session;
use crate::cli::{Exit, json};
use crate::model::{Content, ContentReader, Loss};
use crate::record::{Record, Value as FieldValue};
use anyhow::{Result, bail};
use serde_json::{Value, json};
use std::io::{self, Write};

/// How many bytes `--at` dumps without `--length`.
const DEFAULT_LEN: u64 = 256;
/// The longest dump. hexyl is given the bytes as one slice, so they must fit in memory.
const MAX_LEN: u64 = 64 << 20;
/// Fields are looked for in this much of the start of a dump.
const MAX_LEN_DECODED: u64 = 64 << 10;
/// Where a byte is in no record, the next one is looked for at the next multiple of this.
const RECORD_SEARCH_STEP: u64 = 32;

/// Dump bytes in hex, with the fields that they hold
///
/// A path dumps a file's contents, or a directory's first block. --inode dumps the inode itself.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  inodium hex disk.img --inode 17
  inodium hex disk.img --at 0x200 --length 64")]
#[command(group = clap::ArgGroup::new("what")
    .required(true)
    .multiple(true)
    .args(["path", "inode", "block", "at"]))]
// clap's own usage line would put the group before the image.
#[command(
    override_usage = "inodium hex [OPTIONS] <IMAGE> <PATH|--inode <N>|--block <N>|--at <OFFSET>>"
)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    #[command(flatten)]
    file: FileArgs,
    /// A block of the volume
    #[arg(long, short, value_name = "N", value_parser = number)]
    #[arg(conflicts_with_all = ["path", "inode", "at"])]
    block: Option<u64>,
    /// An offset in the volume, or in the file if a path is given
    #[arg(long, value_name = "OFFSET", value_parser = number, conflicts_with = "inode")]
    at: Option<u64>,
    /// How many bytes to dump. The default is the whole file, inode or block, or else 256
    #[arg(long, short = 'n', value_name = "BYTES", value_parser = number)]
    length: Option<u64>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// The bytes to dump.
struct Selection {
    content: Content,
    /// The part of `content`.
    span: Span,
    /// Whether `content` is a file's, which holds no fields. Otherwise it is the whole volume.
    is_file: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let mut session = Session::open(&args.image, console)?;
    session.survey_if_worthwhile(console);
    let selection = select(&args, &mut session, console)?;
    let span = selection.span;
    if span.len > MAX_LEN {
        bail!(
            "that is {}, and a dump takes {} at most. Give --length, or use `cat`.",
            text::size(span.len),
            text::size(MAX_LEN)
        );
    }
    let tree = session.tree();
    let mut reader = ContentReader::new(tree.volume().image(), &selection.content);
    let bytes = reader.read(span.start, span.len as usize);
    let records = if selection.is_file {
        Vec::new()
    } else {
        records_in(tree, span)
    };

    if args.json {
        json::line(console, &to_json(span, &bytes, reader.losses(), &records))?;
    } else {
        dump(console, span.start, &bytes)?;
        for record in &records {
            writeln!(console, "{}", record.title)?;
            fields::values(console, values_in(record, span))?;
        }
        if records.is_empty() && !selection.is_file {
            let place = Locator::default().locate(tree, span.start);
            writeln!(console, "{}", place.trail.join(" › "))?;
        }
    }
    for Loss { span, why } in reader.losses() {
        console.warn(format_args!("{span} is shown as zeros, and is lost: {why}"));
    }
    Ok(session.exit(!reader.losses().is_empty()))
}

fn select(args: &Args, session: &mut Session, console: &mut Console) -> Result<Selection> {
    let mut span = if args.file.is_given() {
        let found = session.find(&args.file, console)?;
        let content = session.tree().content(found.row.handle, &found.node);
        if args.file.inode.is_some() {
            found.node.span
        } else if found.node.is_directory()
            && let Some(first_run) = content.block_runs.first()
        {
            session.block_span(first_run.blocks.start)?
        } else {
            return Ok(select_in_file(args, content));
        }
    } else if let Some(block) = args.block {
        session.block_span(block)?
    } else {
        session.span_at(args.at.unwrap_or(0), args.length.unwrap_or(DEFAULT_LEN))?
    };
    // With --at, the length is applied above, and cut to the end of the volume.
    if args.at.is_none()
        && let Some(length) = args.length
    {
        span = Span::new(span.start, length);
    }
    Ok(Selection {
        content: Content::of_spans([Span::new(0, u64::MAX)]),
        span,
        is_file: false,
    })
}

fn select_in_file(args: &Args, content: Content) -> Selection {
    let rest = Span::between(args.at.unwrap_or(0), content.len());
    let len = args.length.unwrap_or(rest.len).min(rest.len);
    Selection {
        content,
        span: Span::new(rest.start, len),
        is_file: true,
    }
}

/// The records that overlap the start of `span`, each once.
fn records_in(tree: &Tree, span: Span) -> Vec<Record> {
    let mut locator = Locator::default();
    let mut records = Vec::<Record>::new();
    let end = span.end().min(span.start.saturating_add(MAX_LEN_DECODED));
    let mut offset = span.start;
    while offset < end {
        let mut next = (offset / RECORD_SEARCH_STEP + 1).saturating_mul(RECORD_SEARCH_STEP);
        if let Some(record) = locator.locate(tree, offset).record {
            if let Some(piece) = record.spans.iter().find(|piece| piece.contains(offset)) {
                next = piece.end();
            }
            if records.iter().all(|seen| seen.spans != record.spans) {
                records.push(record);
            }
        }
        offset = next;
    }
    records
}

/// The fields of `record` that have a byte in `span`.
fn values_in(record: &Record, span: Span) -> impl Iterator<Item = &FieldValue> {
    let overlaps = move |piece: &Span| piece.intersection(span).is_some();
    record
        .values
        .iter()
        .filter(move |value| value.spans.iter().any(overlaps))
}

fn to_json(span: Span, bytes: &[u8], losses: &[Loss], records: &[Record]) -> Value {
    let mut fields = Vec::new();
    for record in records {
        for value in values_in(record, span) {
            let mut object = json::field(value);
            object["record"] = json!(record.title);
            fields.push(object);
        }
    }
    json!({
        "offset": span.start,
        "length": bytes.len(),
        "hex": text::hex(bytes),
        "lost": json::array(losses, |loss| json::span(loss.span)),
        "fields": fields,
    })
}

fn dump(console: &mut Console, start: u64, bytes: &[u8]) -> io::Result<()> {
    // hexyl's frame has room for eight digits of offset.
    let fits_frame = start.saturating_add(bytes.len() as u64) <= u32::MAX.into();
    let border = if fits_frame {
        hexyl::BorderStyle::Unicode
    } else {
        hexyl::BorderStyle::None
    };
    let has_colour = console.has_colour();
    hexyl::PrinterBuilder::new(console)
        .show_color(has_colour)
        .with_border_style(border)
        .build()
        .display_offset(start)
        .print_all(bytes)
}
