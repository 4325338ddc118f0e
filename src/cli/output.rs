//! Writes chosen files to a folder or an archive, and reports on each. `extract` and `carve` share
//! it.

use super::args::number;
use super::console::{Console, Outlet};
use super::json;
use super::print::{counted, hex};
use super::session::Session;
use crate::base::text;
use crate::export::NewFile;
use crate::{ExtractOptions, Extracted, Files, Status, TarWriter, Totals, escape};
use anyhow::{Result, bail};
use serde_json::{Value, json};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

/// How many reused parts of a deleted file its line names.
const REUSES_NAMED: usize = 3;
const ARCHIVE_BUFFER_LEN: usize = 64 << 10;

#[derive(clap::Args)]
pub struct OutputArgs {
    /// The folder to write into. It is made if need be
    #[arg(long, short, value_name = "DIR", required_unless_present = "tar")]
    output: Option<PathBuf>,
    /// Write a tar archive instead, which keeps owners, devices and attributes without root. - is
    /// standard output
    #[arg(
        long,
        value_name = "FILE",
        conflicts_with_all = ["output", "owners", "setuid", "devices"],
    )]
    tar: Option<PathBuf>,
    /// Replace files that are there already
    #[arg(long)]
    overwrite: bool,
    /// Go on after a run that was cut off: leave each file that is there, if all its bytes are right
    #[arg(long, conflicts_with = "tar")]
    resume: bool,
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
    /// Write named streams too, each as a file named FILE:STREAM
    #[arg(long)]
    streams: bool,
    /// Use only names that Windows and macOS take too, and write symbolic links as files
    #[arg(long)]
    portable: bool,
    /// Raise the limit on the bytes written, which is 4 times the volume plus 256 MiB
    #[arg(long, value_name = "SIZE", value_parser = number)]
    max_output: Option<u64>,
    /// List complete files too
    #[arg(long, short)]
    pub verbose: bool,
    /// Print JSON: a line for each file, with its SHA-256
    #[arg(long)]
    json: bool,
}

/// Where the files of one command go, whichever volume they come from.
pub struct Output<'a> {
    args: &'a OutputArgs,
    /// With `--tar`, from the first files on.
    archive: Option<Archive>,
    is_empty: bool,
}

struct Archive {
    writer: TarWriter<BufWriter<Box<dyn Write>>>,
    /// The file that gets its name once the archive is whole. `None` for standard output.
    file: Option<NewFile>,
}

impl OutputArgs {
    fn is_piped(&self) -> bool {
        self.tar.as_deref() == Some(Path::new("-"))
    }

    fn options(&self) -> ExtractOptions {
        ExtractOptions {
            overwrite: self.overwrite,
            resume: self.resume,
            owners: self.owners,
            setuid: self.setuid,
            devices: self.devices,
            xattrs: self.xattrs,
            streams: self.streams,
            portable: self.portable,
            hash: self.json,
            max_output: self.max_output,
        }
    }
}

impl<'a> Output<'a> {
    pub fn new(args: &'a OutputArgs, console: &Console) -> Result<Self> {
        if args.is_piped() && console.is_terminal() {
            bail!("an archive is not for a terminal. Pipe it into tar, or give --tar a file name.");
        }
        Ok(Self {
            args,
            archive: None,
            is_empty: true,
        })
    }

    /// Whether no file or folder has been reported so far.
    pub fn is_empty(&self) -> bool {
        self.is_empty
    }

    /// Writes one volume's files, with a line for each that needs one and a summary.
    pub fn write(
        &mut self,
        session: &Session,
        files: &Files,
        console: &mut Console,
    ) -> Result<Totals> {
        let args = self.args;
        let options = args.options();
        let folder = args.output.as_ref().map(|output| match &session.folder {
            Some(own) => output.join(own),
            None => output.clone(),
        });
        let totals = console.with_progress(|console, progress| -> Result<Totals> {
            let mut stderr = Outlet::new(io::stderr());
            // While the archive takes standard output, the report goes to standard error.
            let mut rows: &mut dyn Write = if args.is_piped() {
                &mut stderr
            } else {
                console
            };
            let report = |file| print(args, session, folder.as_deref(), &file, &mut rows);
            if let Some(folder) = &folder {
                return Ok(files.extract_to(folder, &options, progress, report)?);
            }
            let archive = match &mut self.archive {
                Some(archive) => archive,
                None => self
                    .archive
                    .insert(Archive::create(args, session.opened().image_files())?),
            };
            let own_folder = session.folder.as_deref().unwrap_or_default();
            Ok(archive
                .writer
                .append(files, own_folder, &options, progress, report)?)
        })?;
        print_summary(args, session, folder.as_deref(), &totals, console)?;
        self.is_empty &= totals.files + totals.folders + totals.failed == 0;
        Ok(totals)
    }

    /// Ends the archive, if there is one, and gives it its name.
    pub fn finish(self) -> Result<()> {
        let Some(archive) = self.archive else {
            return Ok(());
        };
        archive.writer.finish()?;
        if let Some(file) = archive.file {
            file.publish()?;
        }
        Ok(())
    }
}

impl Archive {
    /// `image` has the files that are being read, which must never become the output.
    fn create(args: &OutputArgs, image: &[PathBuf]) -> Result<Self> {
        let writer_on = |out: Box<dyn Write>, name: &Path| {
            TarWriter::new(BufWriter::with_capacity(ARCHIVE_BUFFER_LEN, out), name)
        };
        let Some(path) = args.tar.as_deref().filter(|_| !args.is_piped()) else {
            let writer = writer_on(Box::new(io::stdout()), Path::new("standard output"));
            return Ok(Self { writer, file: None });
        };
        let file = NewFile::create(path, args.overwrite, image)?;
        Ok(Self {
            writer: writer_on(Box::new(file.writer()?), path),
            file: Some(file),
        })
    }
}

fn print_summary(
    args: &OutputArgs,
    session: &Session,
    folder: Option<&Path>,
    totals: &Totals,
    console: &mut Console,
) -> io::Result<()> {
    if args.is_piped() {
        session.warn(console, format_args!("wrote {totals}"));
    } else if !args.json {
        let destination =
            text::escape_path(folder.or(args.tar.as_deref()).unwrap_or(Path::new(".")));
        match session.folder.as_deref().filter(|_| folder.is_none()) {
            Some(own) => writeln!(console, "Wrote to {destination}, under {own}: {totals}")?,
            None => writeln!(console, "Wrote to {destination}: {totals}")?,
        }
    }
    if totals.streams_left_out > 0 {
        let streams = counted(totals.streams_left_out, "named stream");
        session.warn(
            console,
            format_args!("{streams} left out; --streams writes them"),
        );
    }
    if args.tar.is_some() && totals.attributes_kept > 0 {
        let advice = "`tar --xattrs --xattrs-include='*' --acls -xpf` restores them";
        session.warn(
            console,
            format_args!("the archive has extended attributes; {advice}"),
        );
    } else if args.tar.is_none() && !args.xattrs && totals.attributes_left_out > 0 {
        let attributes = counted(totals.attributes_left_out, "extended attribute");
        session.warn(
            console,
            format_args!("{attributes} left out, counting ACLs; --xattrs or --tar keeps them"),
        );
    }
    Ok(())
}

fn print(
    args: &OutputArgs,
    session: &Session,
    folder: Option<&Path>,
    file: &Extracted,
    out: &mut impl Write,
) -> io::Result<()> {
    if args.json {
        return json::line(out, &to_json(session, folder, file));
    }
    let status = file.integrity.status;
    if !args.verbose && status == Status::Complete && file.notes.is_empty() {
        return Ok(());
    }
    let mut clauses = [file.integrity.reasons.as_slice(), &file.notes].concat();
    if let Some(recovery) = &file.recovery {
        clauses.extend(
            recovery
                .reused
                .iter()
                .take(REUSES_NAMED)
                .map(ToString::to_string),
        );
    }
    write!(
        out,
        "{:<9}  {}",
        status.word(),
        escape(&session.shown_path(&file.path))
    )?;
    if !clauses.is_empty() {
        write!(out, "  ({})", clauses.join("; "))?;
    }
    out.write_all(b"\n")
}

fn to_json(session: &Session, folder: Option<&Path>, file: &Extracted) -> Value {
    let is_carved = file.inode.is_none() && file.recovery.is_some();
    let mut object = if is_carved {
        json!({ "path": null })
    } else {
        json::with_path(&session.shown_path(&file.path))
    };
    match (&file.output, folder) {
        (Some(output), Some(folder)) => {
            let on_host = [folder.join("").as_os_str().as_encoded_bytes(), output].concat();
            json::set_bytes(&mut object, "output", &on_host);
        }
        (Some(member), None) => json::set_bytes(&mut object, "output", member),
        (None, _) => object["output"] = Value::Null,
    }
    object["kind"] = json!(file.kind.word());
    object["inode"] = json!(file.inode);
    if file.kind.has_data() {
        object["size"] = json!(file.size);
        object["sha256"] = json!(file.sha256.map(|hash| hex(&hash)));
    }
    json::extend(&mut object, json::integrity(&file.integrity));
    if let Some(recovery) = &file.recovery {
        json::extend(&mut object, json::recovery(recovery));
    }
    object["notes"] = json!(file.notes);
    if file.was_there {
        object["was_there"] = json!(true);
    }
    if !file.attributes_left_out.is_empty() {
        object["attributes_left_out"] = file
            .attributes_left_out
            .iter()
            .map(|name| escape(name))
            .collect();
    }
    session.name_volume_in(&mut object);
    object
}
