use crate::analysis::{Depth, Handle, Listed, Presence, Status, Step, Tree, push_name};
use crate::base::text;
use crate::cli::args::{FileArgs, ImageArgs};
use crate::cli::console::Console;
use crate::cli::session::Session;
use crate::cli::{Exit, json};
use crate::model::{Node, NodeKind, Report};
use anyhow::Result;
use serde_json::json;
use std::io::{self, Write};

/// List a directory, with the files that salvage finds for it
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  inodium ls disk.img /home -l\n  inodium ls disk.img -R --deleted")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    #[command(flatten)]
    file: FileArgs,
    /// Add the inode, mode, owner, size and modification time (UTC)
    #[arg(long, short)]
    long: bool,
    /// List everything below, as whole paths
    #[arg(long, short = 'R')]
    recursive: bool,
    /// List deleted files too
    #[arg(long, short)]
    deleted: bool,
    /// One object for each entry
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let mut session = Session::open(&args.image, console)?;
    match (args.deleted, args.recursive) {
        (true, _) => session.find_deleted(console)?,
        (_, true) => session.survey(Depth::Names, console)?,
        _ => session.survey_if_worthwhile(Depth::Names, console),
    }
    let found = session.find(&args.file, console)?;
    let mut lister = Lister { args: &args, tree: &session.tree, console, is_damaged: false };
    if !found.node.is_directory() {
        lister.print(&found.row, &found.path)?;
        return Ok(session.exit(false));
    }
    let mut report = Report::default();
    let rows = session.tree.list_reporting(found.row.handle, &mut report);
    lister.warn_of_damage(found.row.handle, &found.path);
    if args.recursive {
        session.tree.walk(rows, &found.path, |step| {
            let Step::Row(at) = step else { return Ok(()) };
            lister.print(at.row, at.path)?;
            if at.is_too_deep {
                lister.warn(at.path, &at.depth_advice());
            } else if at.row.can_be_entered() {
                lister.warn_of_damage(at.row.handle, at.path);
            }
            io::Result::Ok(())
        })?;
    } else {
        for row in rows {
            let mut path = found.path.clone();
            push_name(&mut path, &row.name);
            lister.print(&row, &path)?;
        }
    }
    if report.problems() > 0 {
        lister.warn(&found.path, "it is damaged, and entries may be missing");
    }
    Ok(session.exit(lister.is_damaged))
}

struct Lister<'a> {
    args: &'a Args,
    tree: &'a Tree,
    console: &'a mut Console,
    is_damaged: bool,
}

impl Lister<'_> {
    fn print(&mut self, row: &Listed, path: &[u8]) -> io::Result<()> {
        let is_made_up_for_deleted = row.handle == Handle::Node(crate::analysis::LOST_AND_FOUND) && self.args.deleted;
        self.is_damaged |= !matches!(row.presence, Presence::Listed | Presence::Deleted) && !is_made_up_for_deleted;
        let needs_node = self.args.long || self.args.json || row.presence == Presence::Deleted;
        let node = (needs_node && row.presence != Presence::Dangling).then(|| self.tree.node(row.handle)).flatten();
        let has_content = |node: &&Node| node.kind == NodeKind::Symlink || row.presence == Presence::Deleted;
        let content = node.as_ref().filter(has_content).map(|node| (node, self.tree.content(row.handle, node)));
        let target = content
            .as_ref()
            .filter(|_| row.kind == NodeKind::Symlink)
            .map(|(_, content)| self.tree.link_target(content));
        let deleted = content.as_ref().filter(|_| row.presence == Presence::Deleted);
        let wholeness = deleted.map(|(node, content)| self.tree.wholeness(row.handle, node, content));

        if self.args.json {
            let mut object = json::with_path(path);
            json::set_bytes(&mut object, "name", &row.name);
            json::extend(&mut object, node.as_ref().map_or(json!({ "kind": row.kind.word() }), json::node));
            target.inspect(|target| json::set_bytes(&mut object, "target", target));
            json::extend(
                &mut object,
                json!({ "deleted": wholeness.is_some(), "state": row.presence.remark().unwrap_or("listed") }),
            );
            json::extend(&mut object, wholeness.as_ref().map_or(json!({}), json::wholeness));
            json::extend(&mut object, json::provenance(self.tree, row.handle));
            return json::line(self.console, &object);
        }
        let is_former_name = self.tree.deleted().is_some_and(|deleted| deleted.is_former_name(row.handle));
        let out = &mut *self.console;
        if self.args.long {
            write!(out, "{} ", long_columns(&node.unwrap_or_default()))?;
        }
        out.write_all(text::escape(if self.args.recursive { path } else { &row.name }).as_bytes())?;
        if row.kind == NodeKind::Directory {
            out.write_all(b"/")?;
        }
        if let Some(target) = target.filter(|_| self.args.long) {
            write!(out, " -> {}", text::escape(&target))?;
        }
        match (row.presence.remark(), wholeness.map(|wholeness| wholeness.status)) {
            _ if is_former_name => writeln!(out, "  [former name]"),
            (Some(remark), Some(Status::Failed)) => writeln!(out, "  [{remark}, contents gone]"),
            (Some(remark), Some(status)) if row.kind != NodeKind::Directory => {
                writeln!(out, "  [{remark}, {}]", status.word())
            }
            (Some(remark), _) => writeln!(out, "  [{remark}]"),
            (None, _) => out.write_all(b"\n"),
        }
    }

    fn warn_of_damage(&mut self, directory: Handle, path: &[u8]) {
        if let Handle::Node(id) = directory
            && let Some(reason) = self.tree.directory_damage(id)
        {
            self.warn(path, &reason);
        }
    }

    fn warn(&mut self, path: &[u8], clause: &str) {
        self.is_damaged = true;
        self.console.warn(format_args!("{}: {clause}", text::escape(path)));
    }
}

fn long_columns(node: &Node) -> String {
    let or_dash = |shown: Option<String>| shown.unwrap_or_else(|| "-".into());
    let inode = or_dash((!node.is_phantom()).then(|| node.id.to_string()));
    let owner = or_dash(node.owner.map(|(uid, gid)| format!("{uid}:{gid}")));
    let size = node.device.map_or_else(|| node.size.to_string(), |(major, minor)| format!("{major},{minor}"));
    let modified = or_dash(node.times.modified.map(|time| time.to_minute()));
    format!("{inode:>7} {} {owner:>9} {size:>10} {modified:<16}", node.mode_text())
}
