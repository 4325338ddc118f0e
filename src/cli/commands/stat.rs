use crate::analysis::{Handle, Status};
use crate::base::text;
use crate::cli::args::{FileArgs, ImageArgs};
use crate::cli::console::Console;
use crate::cli::print::fields::{self, labelled};
use crate::cli::session::Session;
use crate::cli::{Exit, json};
use crate::model::{BlockRun, Extent, NodeKind, Stored};
use crate::{Metadata, Recovery};
use anyhow::Result;
use serde_json::{Value, json};
use std::io::Write;

/// Without --all, longer lists of extents and blocks are cut to this.
const ROWS_SHOWN: usize = 12;

/// Show every field of a file's inode with its offset, and where its bytes are
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  inodium stat disk.img /etc/motd\n  inodium stat disk.img --inode 17"
)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    #[command(flatten)]
    file: FileArgs,
    /// List every extent and block
    #[arg(long, short)]
    all: bool,
    /// On a very large volume, check the file against all the others too. That reads every inode
    #[arg(long)]
    thorough: bool,
    /// Print one object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let mut session = Session::open(&args.image, console)?;
    session.survey_for_status(&args.file, args.thorough, console)?;
    let found = session.find(&args.file, console)?;
    session.announce_time_zone(console);
    let (tree, handle, node) = (&session.filesystem.tree, found.row.handle, &found.node);
    let content = tree.content(handle, node);
    let integrity = tree.integrity(handle, node, &content);
    let records = if node.is_placeholder() {
        Vec::new()
    } else {
        tree.volume().records().node_records(node)
    };
    let findings = tree.findings_about(handle);
    let target = (node.kind == NodeKind::Symlink).then(|| tree.link_target(&content));
    let alias = tree.volume().names().alias(node);
    let state = tree.state_of(handle, node);
    let exit = session.exit(integrity.status != Status::Complete);

    if args.json {
        let mut object = json::with_path(&found.path);
        json::extend(&mut object, json::metadata(&Metadata::of(node)));
        target.inspect(|target| json::set_bytes(&mut object, "target", target));
        if let Some(alias) = &alias {
            json::set_bytes(&mut object, "alias", alias);
        }
        json::extend(&mut object, json::integrity(&integrity));
        if let Some(recovery) = Recovery::of(tree, handle) {
            json::extend(&mut object, json::recovery(&recovery));
        }
        let holding = |held: &BlockRun| json!({ "first": held.blocks.start, "count": held.blocks.end - held.blocks.start, "role": held.role.word() });
        let details = json!({
            "state": state,
            "unchecked": tree.unchecked(),
            "records": records.iter().map(json::record).collect::<Value>(),
            "extents": content.extents.iter().map(extent_json).collect::<Value>(),
            "blocks": content.block_runs.iter().map(holding).collect::<Value>(),
            "findings": findings.iter().map(|finding| json::finding(tree, finding)).collect::<Value>(),
        });
        json::extend(&mut object, details);
        json::line(console, &object)?;
        return Ok(exit);
    }

    let has_path = matches!(handle, Handle::Deleted(_))
        || args.file.inode.is_none()
        || tree.path_of(handle).is_some();
    labelled(console, "Path", has_path.then(|| text::escape(&found.path)))?;
    labelled(console, "Alias", alias.as_deref().map(text::escape))?;
    labelled(console, "Type", [format!("{}, {state}", node.kind.word())])?;
    labelled(
        console,
        "Target",
        target.map(|target| text::escape(&target).into_owned()),
    )?;
    let status = match integrity.status {
        Status::Complete if !tree.unchecked().is_empty() => {
            "no damage found, but see what is not checked"
        }
        status => status.word(),
    };
    labelled(
        console,
        "Status",
        [status.to_owned()].into_iter().chain(integrity.reasons),
    )?;
    if !tree.unchecked().is_empty() {
        labelled(
            console,
            "Unchecked",
            tree.unchecked().iter().chain(&["--thorough checks these"]),
        )?;
    }
    if let Some(item) = tree.recoverable(handle) {
        labelled(console, "Found as", [&item.source])?;
        labelled(
            console,
            "Reused",
            item.reused.iter().map(|reuse| tree.explain_reuse(reuse)),
        )?;
    }
    labelled(
        console,
        "Findings",
        findings
            .iter()
            .map(|finding| format!("{}: {}", finding.problem.code(), tree.detail_of(finding))),
    )?;
    for record in &records {
        fields::record(console, record)?;
    }
    let shown = if args.all { usize::MAX } else { ROWS_SHOWN };
    let geometry = &tree.volume().summary().geometry;
    print_list(
        console,
        "extents",
        content
            .extents
            .iter()
            .map(|extent| extent.describe(geometry)),
        shown,
    )?;
    let holding = |held: &BlockRun| {
        format!(
            "{:<10} {}",
            held.role.word(),
            text::numbered(geometry.block_word, &held.blocks)
        )
    };
    print_list(
        console,
        &format!("{}s", geometry.block_word),
        content.block_runs.iter().map(holding),
        shown,
    )?;
    Ok(exit)
}

fn print_list(
    out: &mut Console,
    title: &str,
    rows: impl ExactSizeIterator<Item = String>,
    shown: usize,
) -> Result<()> {
    let count = rows.len();
    if count > 0 {
        writeln!(out, "\n{title}")?;
    }
    for row in rows.take(shown) {
        writeln!(out, "  {row}")?;
    }
    if count > shown {
        writeln!(out, "  and {} more; --all lists them", count - shown)?;
    }
    Ok(())
}

fn extent_json(extent: &Extent) -> Value {
    let mut object = json!({ "position": extent.span.start, "length": extent.span.len, "kind": extent.stored.word() });
    match extent.stored {
        Stored::Data(offset) | Stored::Inline(offset) | Stored::Unwritten(offset) => {
            object["offset"] = json!(offset)
        }
        Stored::Lost(why) => object["reason"] = json!(why),
        Stored::Hole => {}
    }
    object
}
