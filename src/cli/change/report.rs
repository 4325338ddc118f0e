//! Prints the preview of a change, and then where it was saved, as text or as JSON.

use super::ChangeArgs;
use crate::analysis::diff::{Change, FindingRow};
use crate::base::text;
use crate::cli::console::Console;
use crate::cli::json;
use crate::edit::commit::Saved;
use crate::edit::preview::{Preview, Row};
use serde_json::{Value, json};
use std::collections::HashMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// Without `--verbose`, a preview with more changes than this is abridged.
const ROWS_SHOWN: usize = 60;
/// An abridged preview shares its rows among the first this many reasons.
const REASONS_SHOWN: usize = 12;
const FINDINGS_OF_A_KIND_SHOWN: usize = 3;

/// Where a change was saved.
pub enum Written {
    /// Nowhere: it was a preview, or there was nothing to change.
    Nothing,
    Copy {
        path: PathBuf,
        is_gzip: bool,
        /// How many bytes could not be read, and are zeros in the copy.
        lost: u64,
    },
    Image(Saved),
}

impl Written {
    pub fn lost_bytes(&self) -> u64 {
        match self {
            Self::Copy { lost, .. } => *lost,
            Self::Nothing | Self::Image(_) => 0,
        }
    }
}

/// Prints the changes, the findings that they remove and add, and the notes.
pub fn print_preview(
    out: &mut Console,
    preview: &Preview,
    notes: &[String],
    args: &ChangeArgs,
) -> io::Result<()> {
    if args.json {
        return print_preview_as_json(out, preview, notes);
    }
    print_changes(out, &preview.rows, args.verbose)?;
    print_findings(out, "removed", &preview.findings.removed, args.verbose)?;
    print_findings(out, "added", &preview.findings.added, args.verbose)?;
    for note in preview.remarks.iter().chain(notes) {
        writeln!(out, "Note: {note}")?;
    }
    Ok(())
}

fn print_preview_as_json(out: &mut Console, preview: &Preview, notes: &[String]) -> io::Result<()> {
    for row in &preview.rows {
        let mut object = json!({ "type": "change", "reason": *row.reason });
        json::extend(&mut object, to_json(&row.change));
        json::line(out, &object)?;
    }
    for row in &preview.findings.removed {
        json::line(out, &finding_to_json("finding-removed", row))?;
    }
    for row in &preview.findings.added {
        json::line(out, &finding_to_json("finding-added", row))?;
    }
    for note in preview.remarks.iter().chain(notes) {
        json::line(out, &json!({ "type": "note", "text": note }))?;
    }
    Ok(())
}

fn finding_to_json(line_type: &str, row: &FindingRow) -> Value {
    let mut object = json!({
        "type": line_type,
        "code": row.problem.code(),
        "severity": row.problem.severity().word(),
        "detail": row.text,
    });
    json::extend(&mut object, json::span(row.span));
    object
}

/// The JSON form of a changed field or range of bytes, which `diff` uses too.
pub fn to_json(change: &Change) -> Value {
    let mut object = json::span(change.span);
    let values = json!({
        "owner": change.owner,
        "field": change.name,
        "old": (!change.old.is_empty()).then_some(&change.old),
        "new": (!change.new.is_empty()).then_some(&change.new),
    });
    json::extend(&mut object, values);
    object
}

/// Groups changes by their reason, in the order in which the reasons were staged.
fn group_by_reason(rows: &[Row]) -> Vec<(&str, Vec<&Row>)> {
    let mut by_reason = HashMap::<&str, Vec<&Row>>::new();
    for row in rows {
        by_reason.entry(&row.reason).or_default().push(row);
    }
    let mut groups: Vec<_> = by_reason.into_iter().collect();
    groups.sort_by_cached_key(|(reason, rows)| {
        let first_patch = rows.iter().map(|row| row.patch).min();
        (first_patch, *reason)
    });
    groups
}

fn print_changes(out: &mut Console, rows: &[Row], is_verbose: bool) -> io::Result<()> {
    let groups = group_by_reason(rows);
    if is_verbose || rows.len() <= ROWS_SHOWN {
        for (reason, rows) in &groups {
            print_group(out, reason, rows, rows.len())?;
        }
        return Ok(());
    }
    let reasons_shown = groups.len().min(REASONS_SHOWN);
    for (reason, rows) in &groups[..reasons_shown] {
        print_group(out, reason, rows, ROWS_SHOWN / reasons_shown)?;
    }
    let left_out = (groups.len() - reasons_shown) as u64;
    if left_out > 0 {
        writeln!(out, "and {}", text::counted(left_out, "more step"))?;
    }
    writeln!(out, "--verbose lists every change.")
}

/// Prints a reason as a heading, and up to `shown` of its changes.
fn print_group(out: &mut Console, reason: &str, rows: &[&Row], shown: usize) -> io::Result<()> {
    let heading = if reason.is_empty() { "changes" } else { reason };
    writeln!(out, "{heading}")?;
    for row in rows.iter().take(shown) {
        let offset = row.change.span.start;
        writeln!(out, "  {offset:#010x}  {}", row.change.describe())?;
    }
    if rows.len() > shown {
        writeln!(out, "  and {} more", rows.len() - shown)?;
    }
    Ok(())
}

/// Prints findings under the heading `Findings VERB`. Those of one kind must be adjacent.
fn print_findings(
    out: &mut Console,
    verb: &str,
    rows: &[FindingRow],
    is_verbose: bool,
) -> io::Result<()> {
    if rows.is_empty() {
        return Ok(());
    }
    writeln!(out, "Findings {verb}")?;
    let shown = if is_verbose {
        usize::MAX
    } else {
        FINDINGS_OF_A_KIND_SHOWN
    };
    for of_one_kind in rows.chunk_by(|one, next| one.problem == next.problem) {
        for row in of_one_kind.iter().take(shown) {
            let severity = row.problem.severity().word();
            writeln!(out, "  {severity:<7}  {}: {}", row.problem.code(), row.text)?;
        }
        if of_one_kind.len() > shown {
            let left_out = of_one_kind.len() - shown;
            writeln!(out, "           and {left_out} more of these")?;
        }
    }
    Ok(())
}

/// Prints the counts of changes and problems, and where the change was saved.
pub fn print_result(
    out: &mut Console,
    preview: &Preview,
    written: &Written,
    image: &Path,
    args: &ChangeArgs,
) -> io::Result<()> {
    if args.json {
        return json::line(out, &result_to_json(preview, written, image));
    }
    let is_empty = preview.rows.is_empty() && preview.remarks.is_empty();
    let changes = if is_empty {
        "Nothing to change".into()
    } else {
        text::counted(preview.rows.len() as u64, "change")
    };
    let before = preview.findings.problems_before;
    let after = preview.findings.problems_after;
    if before == 0 && after == 0 {
        writeln!(out, "{changes}.")?;
    } else if is_empty {
        let problems = text::counted(after, "problem");
        writeln!(out, "{changes}. The volume has {problems}.")?;
    } else {
        writeln!(out, "{changes}. Problems: {before} before, {after} after.")?;
    }
    match written {
        Written::Nothing if is_empty || args.write => Ok(()),
        Written::Nothing => writeln!(
            out,
            "This is a preview. -o COPY writes a changed copy; --write changes the image."
        ),
        Written::Copy { path, is_gzip, .. } => {
            let kind = if *is_gzip { "gzip" } else { "raw" };
            writeln!(out, "Wrote {}, a {kind} image.", text::escape_path(path))
        }
        Written::Image(_) => {
            let image = text::escape_path(image);
            writeln!(out, "Saved. `inodium undo {image}` takes it back.")
        }
    }
}

fn result_to_json(preview: &Preview, written: &Written, image: &Path) -> Value {
    let mut object = json!({
        "type": "result",
        "changes": preview.rows.len(),
        "problems_before": preview.findings.problems_before,
        "problems_after": preview.findings.problems_after,
        "new_problems": preview.new_problems(),
        "written": null,
        "output": null,
        "undo_file": null,
    });
    match written {
        Written::Nothing => {}
        Written::Copy { path, .. } => {
            object["written"] = json!("copy");
            object["output"] = json!(text::escape_path(path));
        }
        Written::Image(saved) => {
            object["written"] = json!("image");
            object["output"] = json!(text::escape_path(image));
            object["undo_file"] = json!(text::escape_path(&saved.file));
        }
    }
    object
}
