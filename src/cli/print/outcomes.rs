//! Writes selected files to a folder or an archive, and reports on them. `extract` and `carve` share it.

use crate::analysis::{Handle, Status, Tree};
use crate::base::temporary::TemporaryFile;
use crate::base::{Error, text};
use crate::cli::args::number;
use crate::cli::console::{Console, Outlet};
use crate::cli::json;
use crate::edit::commit::hold_for_replacing;
use crate::export::{DirectoryOptions, Outcome, Selection, Totals, Transfer, write_directory, write_tar};
use anyhow::{Result, bail};
use serde_json::{Value, json};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct OutputArgs {
    /// The folder to write into. It is made if need be
    #[arg(long, short, value_name = "DIR", required_unless_present = "tar")]
    output: Option<PathBuf>,
    /// Write a tar archive instead, which keeps owners, devices and attributes without root. - is standard output
    #[arg(long, value_name = "FILE", conflicts_with_all = ["output", "owners", "setuid", "devices"])]
    tar: Option<PathBuf>,
    /// Replace files that are there already
    #[arg(long)]
    overwrite: bool,
    /// Give files their owners and groups
    #[arg(long)]
    owners: bool,
    /// Keep setuid and setgid bits, and with --xattrs file capabilities
    #[arg(long)]
    setuid: bool,
    /// Make device nodes
    #[arg(long)]
    devices: bool,
    /// Set extended attributes and ACLs. An archive always has them
    #[arg(long)]
    xattrs: bool,
    /// Raise the limit on the bytes written, which is 4 times the volume plus 256 MiB
    #[arg(long, value_name = "SIZE", value_parser = number)]
    max_output: Option<u64>,
    /// List complete files too
    #[arg(long, short)]
    pub verbose: bool,
    /// One object for each file, with its SHA-256
    #[arg(long)]
    json: bool,
}

/// `image` has the files that are being read, which must never become the output.
pub fn export(
    args: &OutputArgs,
    tree: &Tree,
    selection: &Selection,
    image: &[PathBuf],
    console: &mut Console,
) -> Result<Totals> {
    let is_piped = args.tar.as_deref() == Some(Path::new("-"));
    if is_piped && console.is_terminal() {
        bail!("an archive is not for a terminal. Pipe it into tar, or give --tar a file name.");
    }
    let destination = args.output.as_deref().or(args.tar.as_deref()).unwrap_or(Path::new("."));
    let mut totals = Totals::default();
    console.with_progress(|console, progress| -> Result<()> {
        progress.begin("writing files", selection.estimated_bytes(tree));
        let transfer = Transfer::new(tree, selection, args.json, args.max_output, progress)?;
        let mut stderr = Outlet::new(io::stderr());
        // While the archive takes standard output, the report goes to standard error.
        let (mut rows, piped): (&mut dyn Write, _) =
            if is_piped { (&mut stderr, Some(console)) } else { (console, None) };
        let mut report = |outcome: Outcome| {
            totals.add(&outcome);
            print(args, tree, &outcome, &mut rows).map_err(|cause| Error::io("write", Path::new("the report"), cause))
        };
        match piped {
            Some(console) => {
                console.fail_when_closed();
                write_tar(&transfer, selection, (console, Path::new("standard output")), &mut report)?;
            }
            None if args.tar.is_some() => {
                check_archive_name(destination, args.overwrite, image)?;
                let _replaced = hold_for_replacing(destination)?;
                let failed =
                    |cause| Error::io("create", destination, cause).advise("Choose another place for the archive.");
                let mut archive = TemporaryFile::for_path(destination, 0o666, image).map_err(failed)?;
                write_tar(&transfer, selection, (&mut BufWriter::new(archive.file()), destination), &mut report)?;
                archive.publish(args.overwrite).map_err(failed)?;
            }
            None => {
                let OutputArgs { overwrite, owners, setuid, devices, xattrs, .. } = *args;
                let options = DirectoryOptions { overwrite, owners, setuid, devices, xattrs, keep: image };
                write_directory(&transfer, selection, destination, options, &mut report)?;
            }
        }
        Ok(())
    })?;
    if is_piped {
        console.warn(format_args!("wrote {totals}"));
    } else if !args.json {
        writeln!(console, "Wrote to {}: {totals}", text::escape_path(destination))?;
    }
    if args.tar.is_some() && totals.attributes_kept > 0 {
        console
            .warn("the archive has extended attributes; `tar --xattrs --xattrs-include='*' --acls -xpf` restores them");
    } else if args.tar.is_none() && !args.xattrs && totals.attributes_left_out > 0 {
        let attributes = text::counted(totals.attributes_left_out, "extended attribute");
        console.warn(format_args!("{attributes} left out, counting ACLs; --xattrs or --tar keeps them"));
    }
    Ok(totals)
}

fn check_archive_name(path: &Path, overwrite: bool, image: &[PathBuf]) -> Result<()> {
    if path.canonicalize().is_ok_and(|path| image.iter().any(|file| file.canonicalize().is_ok_and(|file| file == path)))
    {
        bail!("{} is the image itself. Give the archive another name.", text::escape_path(path));
    }
    let advice = match path.symlink_metadata() {
        Err(_) => return Ok(()),
        Ok(old) if !old.is_file() && !old.is_symlink() => {
            "Only a file can be replaced. Choose another name, or pipe the archive with --tar -."
        }
        Ok(_) if overwrite => return Ok(()),
        Ok(_) => "Choose another name, or add --overwrite.",
    };
    bail!("{} exists already. {advice}", text::escape_path(path))
}

fn print(args: &OutputArgs, tree: &Tree, outcome: &Outcome, out: &mut impl Write) -> io::Result<()> {
    if args.json {
        return json::line(out, &to_json(args, tree, outcome));
    }
    if !args.verbose && outcome.status() == Status::Complete && outcome.notes.is_empty() {
        return Ok(());
    }
    let mut clauses = vec![outcome.explanation()];
    if let Some(item) = tree.recoverable(outcome.handle) {
        clauses.extend(item.reused.iter().take(3).map(|reuse| tree.explain_reuse(reuse)));
    }
    clauses.retain(|clause| !clause.is_empty());
    let explanation = if clauses.is_empty() { String::new() } else { format!("  ({})", clauses.join("; ")) };
    writeln!(out, "{:<9}  {}{explanation}", outcome.status().word(), text::escape(&outcome.path))
}

fn to_json(args: &OutputArgs, tree: &Tree, outcome: &Outcome) -> Value {
    let inode = match outcome.handle {
        Handle::Node(id) => tree.survey().is_some_and(|survey| survey.graph.is_in_use(id)).then_some(id),
        deleted => tree.recoverable(deleted).and_then(|item| item.inode),
    };
    let is_carved = inode.is_none() && matches!(outcome.handle, Handle::Deleted(_));
    let mut object = if is_carved { json!({ "path": null }) } else { json::with_path(&outcome.path) };
    match (&outcome.output, &args.output) {
        (Some(output), Some(folder)) => {
            json::set_bytes(&mut object, "output", &[folder.join("").as_os_str().as_encoded_bytes(), output].concat());
        }
        (Some(member), None) => json::set_bytes(&mut object, "output", member),
        (None, _) => object["output"] = Value::Null,
    }
    json::extend(&mut object, json!({ "kind": outcome.kind.word(), "inode": inode.map(|id| id.0) }));
    if outcome.kind.has_data() {
        json::extend(
            &mut object,
            json!({ "size": outcome.size, "sha256": outcome.sha256.map(|hash| text::hex(&hash)) }),
        );
    }
    json::extend(&mut object, json::wholeness(&outcome.wholeness));
    json::extend(&mut object, json::provenance(tree, outcome.handle));
    object["notes"] = json!(outcome.notes);
    if !outcome.attributes.left_out.is_empty() {
        let names = outcome.attributes.left_out.iter().map(|name| text::escape(name));
        object["attributes_left_out"] = names.collect();
    }
    object
}
