use crate::analysis::{Depth, Tree};
use crate::base::text;
use crate::cli::args::{ImageArgs, problem_code};
use crate::cli::console::Console;
use crate::cli::session::{Session, open_disk};
use crate::cli::{Exit, json};
use crate::model::{Finding, Problem, Report, Severity};
use anyhow::Result;
use serde_json::json;
use std::io::{self, Write};

/// A kind with more findings than this is one line, unless its detail is asked for.
const ALWAYS_LISTED: u64 = 3;

/// Look for damage, and change nothing
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  inodium check disk.img\n  inodium check disk.img --only orphan-inode")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    /// List every finding
    #[arg(long, short, visible_alias = "details")]
    verbose: bool,
    /// List every finding of these kinds, and no others
    #[arg(long, value_name = "CODE", value_delimiter = ',', value_parser = problem_code)]
    only: Vec<Problem>,
    /// One object for each finding
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let mut session = Session::of(open_disk(&args.image, console)?.open_default()?);
    session.opened.announcements().iter().for_each(|clause| console.warn(clause));
    if session.opened.detection.score.is_none() {
        session.announce(console);
        session.tree.root()?;
    }
    session.survey(Depth::Full, console)?;
    let (tree, report) = (&session.tree, session.tree.findings_with(session.opened.findings()));

    let mut is_abridged = false;
    for (problem, count) in report.counts().filter(|(problem, _)| args.only.is_empty() || args.only.contains(problem)) {
        let findings: Vec<_> = report.findings().iter().filter(|finding| finding.problem == problem).collect();
        if args.json {
            print_json(console, tree, problem, count, &findings)?;
        } else {
            let is_listed = args.verbose || !args.only.is_empty() || count <= ALWAYS_LISTED;
            is_abridged |= !is_listed;
            print_kind(console, tree, problem, count, if is_listed { &findings } else { &[] })?;
        }
    }
    if !args.json {
        print_verdict(console, tree, &report, is_abridged)?;
    }
    Ok(session.exit(report.problems() > 0))
}

fn print_json(out: &mut Console, tree: &Tree, problem: Problem, count: u64, findings: &[&Finding]) -> io::Result<()> {
    findings.iter().try_for_each(|finding| json::line(out, &json::finding(tree, finding)))?;
    match count - findings.len() as u64 {
        0 => Ok(()),
        omitted => json::line(
            out,
            &json!({ "code": problem.code(), "severity": problem.severity().word(), "omitted": omitted }),
        ),
    }
}

fn print_kind(out: &mut Console, tree: &Tree, problem: Problem, count: u64, listed: &[&Finding]) -> io::Result<()> {
    let times = if count > 1 { format!(" ×{count}") } else { String::new() };
    writeln!(out, "{:<7}  {}{times}: {}", problem.severity().word(), problem.code(), problem.sentence())?;
    for finding in listed {
        let place = if finding.span.is_empty() { String::new() } else { format!("{:#010x}  ", finding.span.start) };
        writeln!(out, "         {place}{}", tree.explain(finding))?;
    }
    match count - listed.len() as u64 {
        more if more > 0 && !listed.is_empty() => writeln!(out, "         and {more} more, which were only counted"),
        _ => Ok(()),
    }
}

fn print_verdict(out: &mut Console, tree: &Tree, report: &Report, is_abridged: bool) -> io::Result<()> {
    let problems =
        if report.problems() == 0 { "No problems".into() } else { text::counted(report.problems(), "problem") };
    let notes = match report.count(Severity::Note) {
        0 => String::new(),
        count => format!(", {}", text::counted(count, "note")),
    };
    let files = tree.survey().map_or(0, |survey| survey.usage.nodes.count());
    writeln!(out, "{problems}{notes}. Checked {}.", text::counted(files, "inode"))?;
    if is_abridged {
        writeln!(out, "--verbose lists every finding.")?;
    }
    if report.problems() > 0 {
        writeln!(out, "`inodium extract` gets the files out as it is.")?;
    }
    if report.counts().any(|(problem, _)| problem.severity() == Severity::Problem && tree.fix_for(problem).is_some()) {
        writeln!(out, "`inodium repair` shows what it would mend.")?;
    }
    Ok(())
}
