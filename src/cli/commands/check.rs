//! `inodium check`: surveys a volume and prints its findings.

use crate::cli::args::finding_code;
use crate::cli::console::Console;
use crate::cli::print::counted;
use crate::cli::session::Session;
use crate::cli::volumes::{Needs, VolumesArgs, for_each_volume};
use crate::cli::{Exit, json};
use crate::{FindingKind, Findings};
use anyhow::Result;
use serde_json::json;
use std::io::{self, Write};

/// A kind with more findings than this is one line, unless its detail is asked for.
const ALWAYS_LISTED: u64 = 3;

/// Look for damage, and change nothing
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  inodium check disk.img\n  inodium check disk.img --only orphan-inode"
)]
pub struct Args {
    #[command(flatten)]
    volumes: VolumesArgs,
    /// List every finding
    #[arg(long, short, visible_alias = "details")]
    verbose: bool,
    /// List every finding with these codes, and no others
    #[arg(long, value_name = "CODE", value_delimiter = ',', value_parser = finding_code)]
    only: Vec<&'static str>,
    /// Print JSON: a line for each finding
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    for_each_volume(
        &args.volumes,
        Needs::Filesystem,
        console,
        |session, console| check(&args, session, console),
    )
}

fn check(args: &Args, session: &mut Session, console: &mut Console) -> Result<Exit> {
    if session.filesystem.is_recognised() {
        // Damage to the container is among the findings, so it is not announced as well.
        session.announce_assumptions(console);
    } else {
        session.announce(console);
        session.filesystem.root()?;
    }
    session.survey(console)?;
    let findings = session.filesystem.findings();
    let is_wanted = |kind: &FindingKind| args.only.is_empty() || args.only.contains(&kind.code);
    let kinds: Vec<_> = findings.kinds().filter(is_wanted).collect();

    if args.json {
        for kind in &kinds {
            print_json(session, &findings, kind, console)?;
        }
    } else {
        print_text(args, session, &findings, &kinds, console)?;
    }
    Ok(session.exit(findings.problems() > 0))
}

fn print_json(
    session: &Session,
    findings: &Findings,
    kind: &FindingKind,
    out: &mut Console,
) -> io::Result<()> {
    let mut omitted = kind.count;
    for mut finding in findings.of_kind(kind.code) {
        for path in finding
            .files
            .iter_mut()
            .filter_map(|file| file.path.as_mut())
        {
            *path = session.shown_path(path).into_owned();
        }
        let mut object = json::finding_of_kind(kind, &finding);
        session.name_volume_in(&mut object);
        json::line(out, &object)?;
        omitted -= 1;
    }
    if omitted == 0 {
        return Ok(());
    }
    let mut object =
        json!({ "code": kind.code, "severity": json::severity(kind), "omitted": omitted });
    session.name_volume_in(&mut object);
    json::line(out, &object)
}

fn print_text(
    args: &Args,
    session: &Session,
    findings: &Findings,
    kinds: &[FindingKind],
    out: &mut Console,
) -> io::Result<()> {
    if session.folder.is_some() {
        writeln!(
            out,
            "== {}: {}",
            session.filesystem.selector(),
            session.filesystem.format()
        )?;
    }
    let mut is_abridged = false;
    for kind in kinds {
        let times = if kind.count > 1 {
            format!(" ×{}", kind.count)
        } else {
            String::new()
        };
        writeln!(
            out,
            "{:<7}  {}{times}: {}",
            json::severity(kind),
            kind.code,
            kind.description
        )?;
        if args.verbose || !args.only.is_empty() || kind.count <= ALWAYS_LISTED {
            print_each(findings, kind, out)?;
        } else {
            is_abridged = true;
        }
    }
    print_verdict(findings, is_abridged, out)
}

fn print_each(findings: &Findings, kind: &FindingKind, out: &mut Console) -> io::Result<()> {
    let mut omitted = kind.count;
    for finding in findings.of_kind(kind.code) {
        let place = finding
            .bytes
            .map_or(String::new(), |bytes| format!("{:#010x}  ", bytes.start));
        writeln!(out, "         {place}{}", finding.message)?;
        omitted -= 1;
    }
    if omitted > 0 {
        writeln!(out, "         and {omitted} more, which were only counted")?;
    }
    Ok(())
}

fn print_verdict(findings: &Findings, is_abridged: bool, out: &mut Console) -> io::Result<()> {
    match findings.problems() {
        0 => write!(out, "No problems")?,
        count => write!(out, "{}", counted(count, "problem"))?,
    }
    if findings.notes() > 0 {
        write!(out, ", {}", counted(findings.notes(), "note"))?;
    }
    writeln!(
        out,
        ". Checked {}.",
        counted(findings.inodes_checked(), "inode")
    )?;
    if is_abridged {
        writeln!(out, "--verbose lists every finding.")?;
    }
    if findings.problems() > 0 {
        writeln!(out, "`inodium extract` gets the files out as it is.")?;
    }
    if findings
        .kinds()
        .any(|kind| kind.is_problem && kind.fix.is_some())
    {
        writeln!(out, "`inodium repair` shows what it would mend.")?;
    }
    Ok(())
}
