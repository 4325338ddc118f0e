//! The `stat` command: one file's status, its inode's fields, and where its bytes are.

use crate::analysis::{Handle, Status, Tree};
use crate::base::text;
use crate::cli::args::{FileArgs, ImageArgs};
use crate::cli::console::Console;
use crate::cli::print::fields::{self, labelled};
use crate::cli::session::{Found, Session};
use crate::cli::{Exit, json};
use crate::model::{BlockRun, Content, Extent, NodeKind, Stored};
use crate::record::Record;
use crate::{Integrity, Metadata, Recovery};
use anyhow::Result;
use serde_json::{Value, json};
use std::io::{self, Write};

/// Without --all, longer lists of extents and blocks are cut to this.
const ROWS_SHOWN: usize = 12;

/// Show every field of a file's inode with its offset, and where its bytes are
#[derive(clap::Args)]
#[command(after_help = "Examples:
  inodium stat disk.img /etc/motd
  inodium stat disk.img --inode 17")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    #[command(flatten)]
    file: FileArgs,
    /// List every extent and block
    #[arg(long, short)]
    all: bool,
    /// Check the file against all the others even on a very large volume, by reading every inode
    #[arg(long)]
    thorough: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let mut session = Session::open(&args.image, console)?;
    session.survey_for_status(&args.file, args.thorough, console)?;
    let found = session.find(&args.file, console)?;
    session.announce_time_zone(console);
    let file = FileReport::read(session.tree(), &found);
    if args.json {
        json::line(console, &file.to_json())?;
    } else {
        file.print_summary(console, args.file.inode.is_some())?;
        for record in &file.records {
            fields::record(console, record)?;
        }
        let shown = if args.all { usize::MAX } else { ROWS_SHOWN };
        file.print_storage(console, shown)?;
    }
    Ok(session.exit(file.integrity.status != Status::Complete))
}

/// What `stat` says of one file, in either form.
struct FileReport<'a> {
    tree: &'a Tree,
    found: &'a Found,
    handle: Handle,
    content: Content,
    integrity: Integrity,
    records: Vec<Record>,
    link_target: Option<Vec<u8>>,
    /// Another name that the file answers to, such as a short name on FAT.
    alias: Option<Vec<u8>>,
}

impl<'a> FileReport<'a> {
    fn read(tree: &'a Tree, found: &'a Found) -> Self {
        let handle = found.row.handle;
        let node = &found.node;
        let content = tree.content(handle, node);
        let records = if node.is_placeholder() {
            Vec::new()
        } else {
            tree.volume().records().node_records(node)
        };
        Self {
            tree,
            found,
            handle,
            integrity: tree.integrity(handle, node, &content),
            records,
            link_target: (node.kind == NodeKind::Symlink).then(|| tree.link_target(&content)),
            alias: tree.volume().names().alias(node),
            content,
        }
    }

    fn print_summary(&self, out: &mut Console, is_by_inode: bool) -> io::Result<()> {
        let Self { tree, handle, .. } = *self;
        let node = &self.found.node;
        let is_deleted = handle.is_deleted();
        // An inode that was asked for by number may have no path.
        if is_deleted || !is_by_inode || tree.path_of(handle).is_some() {
            labelled(out, "Path", [text::escape(&self.found.path)])?;
        }
        if let Some(alias) = &self.alias {
            labelled(out, "Alias", [text::escape(alias)])?;
        }
        let state = tree.state_of(handle, node);
        labelled(out, "Type", [format!("{}, {state}", node.kind.word())])?;
        if let Some(target) = &self.link_target {
            labelled(out, "Target", [text::escape(target)])?;
        }
        let streams = tree.streams_of(handle).into_iter().map(|(_, stream)| {
            format!(
                "{} ({})",
                text::escape(&stream.name),
                text::size(stream.len)
            )
        });
        labelled(out, "Streams", streams)?;
        for remark in tree.volume().records().remarks(node) {
            labelled(out, remark.label, [remark.text])?;
        }
        let recycled = tree.volume().remnants().recycled(node);
        labelled(
            out,
            "Recycled",
            recycled.map(|recycled| recycled.to_string()),
        )?;
        self.print_status(out)?;
        if let Some(item) = tree.recoverable(handle) {
            labelled(out, "Found as", [&item.source])?;
            let reuses = item.reused.iter().map(|reuse| tree.explain_reuse(reuse));
            labelled(out, "Reused", reuses)?;
        }
        let mut findings = Vec::new();
        for finding in &tree.findings_about(handle) {
            findings.push(format!(
                "{}: {}",
                finding.problem.code(),
                tree.detail_of(finding)
            ));
        }
        labelled(out, "Findings", findings)
    }

    /// Prints the status and its reasons. It is not called `complete` while checks are left out.
    fn print_status(&self, out: &mut Console) -> io::Result<()> {
        let unchecked = self.tree.unchecked();
        let status = match self.integrity.status {
            Status::Complete if !unchecked.is_empty() => {
                "no damage found, but see what is not checked"
            }
            status => status.word(),
        };
        labelled(out, "Status", [status])?;
        labelled(out, "", &self.integrity.reasons)?;
        if !unchecked.is_empty() {
            labelled(out, "Unchecked", unchecked)?;
            labelled(out, "", ["--thorough checks these"])?;
        }
        Ok(())
    }

    /// Prints up to `shown` of the file's extents, and as many of its runs of blocks.
    fn print_storage(&self, out: &mut Console, shown: usize) -> io::Result<()> {
        let geometry = &self.tree.volume().summary().geometry;
        let extents = self
            .content
            .extents
            .iter()
            .map(|extent| extent.describe(&self.content, geometry));
        print_list(out, "extents", extents, shown)?;
        let runs = self.content.block_runs.iter().map(|run| {
            let blocks = text::numbered(geometry.block_word, &run.blocks);
            format!("{:<10} {blocks}", run.role.word())
        });
        print_list(out, &format!("{}s", geometry.block_word), runs, shown)
    }

    fn to_json(&self) -> Value {
        let Self { tree, handle, .. } = *self;
        let node = &self.found.node;
        let mut object = json::with_path(&self.found.path);
        json::extend(&mut object, json::metadata(&Metadata::of(node)));
        if let Some(target) = &self.link_target {
            json::set_bytes(&mut object, "target", target);
        }
        if let Some(alias) = &self.alias {
            json::set_bytes(&mut object, "alias", alias);
        }
        json::set_streams_of(&mut object, tree, handle);
        for remark in tree.volume().records().remarks(node) {
            object["remarks"][remark.label.to_lowercase()] = json!(remark.text);
        }
        if let Some(recycled) = tree.volume().remnants().recycled(node) {
            object["recycled"] = json::recycled(&recycled);
        }
        json::extend(&mut object, json::integrity(&self.integrity));
        if let Some(recovery) = Recovery::of(tree, handle) {
            json::extend(&mut object, json::recovery(&recovery));
        }
        let findings = tree.findings_about(handle);
        let details = json!({
            "state": tree.state_of(handle, node),
            "unchecked": tree.unchecked(),
            "records": json::array(&self.records, json::record),
            "extents": json::array(&self.content.extents, |extent| extent_to_json(&self.content, extent)),
            "blocks": json::array(&self.content.block_runs, block_run_to_json),
            "findings": json::array(&findings, |finding| json::finding(tree, finding)),
        });
        json::extend(&mut object, details);
        object
    }
}

fn print_list(
    out: &mut Console,
    title: &str,
    rows: impl ExactSizeIterator<Item = String>,
    shown: usize,
) -> io::Result<()> {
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

fn block_run_to_json(run: &BlockRun) -> Value {
    json!({
        "first": run.blocks.start,
        "count": run.blocks.end - run.blocks.start,
        "role": run.role.word(),
    })
}

fn extent_to_json(content: &Content, extent: &Extent) -> Value {
    let mut object = json!({
        "position": extent.span.start,
        "length": extent.span.len,
        "kind": extent.stored.word(),
    });
    match extent.stored {
        Stored::Data(offset) | Stored::Inline(offset) | Stored::Unwritten(offset) => {
            object["offset"] = json!(offset)
        }
        Stored::Encoded => {
            object["offset"] = json!(content.offset_at(extent.span.start));
            object["codec"] = json!(content.encoding.as_ref().map(|how| how.codec.name));
        }
        Stored::Lost(why) => object["reason"] = json!(why),
        Stored::Hole => {}
    }
    object
}
