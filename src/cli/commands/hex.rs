use crate::analysis::Locator;
use crate::base::{Span, text};
use crate::cli::args::{FileArgs, ImageArgs, number};
use crate::cli::console::Console;
use crate::cli::print::fields;
use crate::cli::session::Session;
use crate::cli::{Exit, json};
use crate::model::{Content, ContentReader, Loss};
use crate::record::Record;
use anyhow::{Result, bail};
use serde_json::{Value, json};
use std::io::Write;

const USUAL_LENGTH: u64 = 256;
/// hexyl is given the bytes as one slice.
const LONGEST: u64 = 64 << 20;
/// Fields are looked for in this much of a dump.
const EXPLAINED: u64 = 64 << 10;
const SEARCH_STEP: u64 = 32;

/// Dump bytes in hex, with the fields that they hold
///
/// A path gives the file's contents, and --inode the inode's own record.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  inodium hex disk.img --inode 17\n  inodium hex disk.img --at 0x200 --length 64"
)]
#[command(group = clap::ArgGroup::new("what").required(true).multiple(true).args(["path", "inode", "block", "at"]))]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    #[command(flatten)]
    file: FileArgs,
    /// A block of the volume
    #[arg(long, short, value_name = "N", value_parser = number, conflicts_with_all = ["path", "inode", "at"])]
    block: Option<u64>,
    /// An offset in the volume, or in the file if a path is given
    #[arg(long, value_name = "OFFSET", value_parser = number, conflicts_with = "inode")]
    at: Option<u64>,
    /// How many bytes. The default is the whole file, record or block, or 256
    #[arg(long, short = 'n', value_name = "BYTES", value_parser = number)]
    length: Option<u64>,
    /// Print one object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let mut session = Session::open(&args.image, console)?;
    session.survey_if_worthwhile(console);
    let (content, span, is_file) = target(&args, &mut session, console)?;
    if span.len > LONGEST {
        bail!(
            "that is {}, and a dump takes {} at most. Give --length, or use `cat`.",
            text::size(span.len),
            text::size(LONGEST)
        );
    }
    let mut reader = ContentReader::new(session.filesystem.tree.volume().image(), &content);
    let bytes = reader.read(span.start, span.len as usize);
    let records = if is_file {
        Vec::new()
    } else {
        records_in(&session, span)
    };
    let is_covered = |value: &&crate::record::Value| {
        value
            .spans
            .iter()
            .any(|part| part.intersection(span).is_some())
    };

    if args.json {
        let covered = records.iter().flat_map(|record| {
            record
                .values
                .iter()
                .filter(is_covered)
                .map(move |value| (record, value))
        });
        let fields = covered.map(|(record, value)| {
            let mut object = json::field(value);
            object["record"] = json!(record.title);
            object
        });
        let lost: Value = reader
            .losses()
            .iter()
            .map(|loss| json::span(loss.span))
            .collect();
        let object = json!({ "offset": span.start, "length": bytes.len(), "hex": text::hex(&bytes), "lost": lost, "fields": fields.collect::<Value>() });
        json::line(console, &object)?;
    } else {
        dump(console, span.start, &bytes)?;
        for record in &records {
            writeln!(console, "{}", record.title)?;
            fields::values(console, record.values.iter().filter(is_covered))?;
        }
        if records.is_empty() && !is_file {
            writeln!(
                console,
                "{}",
                Locator::default()
                    .locate(&session.filesystem.tree, span.start)
                    .trail
                    .join(" › ")
            )?;
        }
    }
    for Loss { span, why } in reader.losses() {
        console.warn(format_args!("{span} is shown as zeros, and is lost: {why}"));
    }
    Ok(session.exit(!reader.losses().is_empty()))
}

/// What to read, which part of it, and whether it is a file rather than the volume.
fn target(
    args: &Args,
    session: &mut Session,
    console: &mut Console,
) -> Result<(Content, Span, bool)> {
    let usual = if args.file.is_given() {
        let found = session.find(&args.file, console)?;
        let content = session
            .filesystem
            .tree
            .content(found.row.handle, &found.node);
        let first_block = content.block_runs.first().map(|held| held.blocks.start);
        match first_block.filter(|_| found.node.is_directory()) {
            _ if args.file.inode.is_some() => found.node.span,
            Some(block) => session.block_span(block)?,
            None => {
                let rest = Span::between(args.at.unwrap_or(0), content.len());
                return Ok((
                    content,
                    Span::new(rest.start, args.length.unwrap_or(rest.len).min(rest.len)),
                    true,
                ));
            }
        }
    } else if let Some(block) = args.block {
        session.block_span(block)?
    } else {
        session.span_at(args.at.unwrap_or(0), args.length.unwrap_or(USUAL_LENGTH))?
    };
    let length = args
        .length
        .filter(|_| args.at.is_none())
        .unwrap_or(usual.len);
    Ok((
        Content::of_spans([Span::new(0, u64::MAX)]),
        Span::new(usual.start, length),
        false,
    ))
}

fn records_in(session: &Session, span: Span) -> Vec<Record> {
    let (mut locator, mut records, mut offset) =
        (Locator::default(), Vec::<Record>::new(), span.start);
    while offset < span.end().min(span.start.saturating_add(EXPLAINED)) {
        let record = locator.locate(&session.filesystem.tree, offset).record;
        let piece = record
            .iter()
            .flat_map(|record| &record.spans)
            .find(|piece| piece.contains(offset));
        offset = piece.map_or(
            (offset / SEARCH_STEP + 1).saturating_mul(SEARCH_STEP),
            |piece| piece.end(),
        );
        records
            .extend(record.filter(|record| records.iter().all(|seen| seen.spans != record.spans)));
    }
    records
}

fn dump(console: &mut Console, start: u64, bytes: &[u8]) -> std::io::Result<()> {
    // hexyl's frame has room for eight digits of offset.
    let fits_frame = start.saturating_add(bytes.len() as u64) <= u32::MAX.into();
    let (border, colour) = (
        if fits_frame {
            hexyl::BorderStyle::Unicode
        } else {
            hexyl::BorderStyle::None
        },
        console.has_colour(),
    );
    hexyl::PrinterBuilder::new(console)
        .show_color(colour)
        .with_border_style(border)
        .build()
        .display_offset(start)
        .print_all(bytes)
}
