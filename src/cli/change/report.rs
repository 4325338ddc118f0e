//! Prints a preview, and what became of it.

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

/// Without `--verbose`, no list is longer than this.
const REASONS_SHOWN: usize = 12;
const ROWS_SHOWN: usize = 60;
const FINDINGS_OF_A_KIND_SHOWN: usize = 3;

pub enum Written {
    Nothing,
    Copy {
        path: PathBuf,
        is_gzip: bool,
        lost: u64,
    },
    Image(Saved),
}

pub fn preview(
    out: &mut Console,
    preview: &Preview,
    notes: &[String],
    args: &ChangeArgs,
) -> io::Result<()> {
    let findings = [
        ("removed", &preview.findings.removed),
        ("added", &preview.findings.added),
    ];
    let mut notes = preview.remarks.iter().chain(notes);
    if args.json {
        for Row { change, reason, .. } in &preview.rows {
            let mut object = json!({ "type": "change", "reason": **reason });
            json::extend(&mut object, to_json(change));
            json::line(out, &object)?;
        }
        for (fate, row) in findings
            .iter()
            .flat_map(|(fate, rows)| rows.iter().map(move |row| (fate, row)))
        {
            let (code, severity) = (row.problem.code(), row.problem.severity().word());
            let mut object = json!({ "type": format!("finding-{fate}"), "code": code, "severity": severity, "detail": row.text });
            json::extend(&mut object, json::span(row.span));
            json::line(out, &object)?;
        }
        return notes
            .try_for_each(|note| json::line(out, &json!({ "type": "note", "text": note })));
    }
    changes(out, &preview.rows, args.verbose)?;
    for (fate, rows) in findings.into_iter().filter(|(_, rows)| !rows.is_empty()) {
        writeln!(out, "Findings {fate}")?;
        rows.chunk_by(|one, next| one.problem == next.problem)
            .try_for_each(|kind| finding_kind(out, kind, args.verbose))?;
    }
    notes.try_for_each(|note| writeln!(out, "Note: {note}"))
}

pub fn to_json(change: &Change) -> Value {
    let [old, new] = [&change.old, &change.new].map(|shown| (!shown.is_empty()).then_some(shown));
    let mut object = json::span(change.span);
    json::extend(
        &mut object,
        json!({ "owner": change.owner, "field": change.name, "old": old, "new": new }),
    );
    object
}

/// Under their reasons, in the order in which those were staged.
fn changes(out: &mut Console, rows: &[Row], is_verbose: bool) -> io::Result<()> {
    let mut by_reason = HashMap::<&str, Vec<&Row>>::new();
    rows.iter()
        .for_each(|row| by_reason.entry(&row.reason).or_default().push(row));
    let mut groups: Vec<_> = by_reason.into_iter().collect();
    groups.sort_by_cached_key(|(reason, rows)| (rows.iter().map(|row| row.patch).min(), *reason));

    let is_whole = is_verbose || rows.len() <= ROWS_SHOWN;
    let reasons = if is_whole {
        groups.len()
    } else {
        groups.len().min(REASONS_SHOWN)
    };
    let each = if is_whole {
        rows.len()
    } else {
        ROWS_SHOWN / reasons
    };
    for (reason, rows) in &groups[..reasons] {
        writeln!(
            out,
            "{}",
            if reason.is_empty() { "changes" } else { reason }
        )?;
        for row in rows.iter().take(each) {
            writeln!(
                out,
                "  {:#010x}  {}",
                row.change.span.start,
                row.change.describe()
            )?;
        }
        if rows.len() > each {
            writeln!(out, "  and {} more", rows.len() - each)?;
        }
    }
    if reasons < groups.len() {
        writeln!(
            out,
            "and {}",
            text::counted((groups.len() - reasons) as u64, "more step")
        )?;
    }
    if is_whole {
        Ok(())
    } else {
        writeln!(out, "--verbose lists every change.")
    }
}

fn finding_kind(out: &mut Console, rows: &[FindingRow], is_verbose: bool) -> io::Result<()> {
    let shown = if is_verbose {
        rows.len()
    } else {
        rows.len().min(FINDINGS_OF_A_KIND_SHOWN)
    };
    for row in &rows[..shown] {
        writeln!(
            out,
            "  {:<7}  {}: {}",
            row.problem.severity().word(),
            row.problem.code(),
            row.text
        )?;
    }
    if shown < rows.len() {
        writeln!(out, "           and {} more of these", rows.len() - shown)
    } else {
        Ok(())
    }
}

pub fn result(
    out: &mut Console,
    preview: &Preview,
    written: &Written,
    image: &Path,
    args: &ChangeArgs,
) -> io::Result<()> {
    let (findings, image) = (&preview.findings, text::escape_path(image));
    if args.json {
        let (to, output, undo_file) = match written {
            Written::Nothing => (None, None, None),
            Written::Copy { path, .. } => (Some("copy"), Some(text::escape_path(path)), None),
            Written::Image(saved) => (
                Some("image"),
                Some(image),
                Some(text::escape_path(&saved.file)),
            ),
        };
        let object = json!({
            "type": "result",
            "changes": preview.rows.len(),
            "problems_before": findings.problems_before,
            "problems_after": findings.problems_after,
            "new_problems": preview.new_problems(),
            "written": to,
            "output": output,
            "undo_file": undo_file,
        });
        return json::line(out, &object);
    }
    let is_empty = preview.rows.is_empty() && preview.remarks.is_empty();
    let changes = if is_empty {
        "Nothing to change".into()
    } else {
        text::counted(preview.rows.len() as u64, "change")
    };
    match (findings.problems_before, findings.problems_after) {
        (0, 0) => writeln!(out, "{changes}.")?,
        (_, left) if is_empty => writeln!(
            out,
            "{changes}. The volume has {}.",
            text::counted(left, "problem")
        )?,
        (before, after) => writeln!(out, "{changes}. Problems: {before} before, {after} after.")?,
    }
    match written {
        Written::Nothing if is_empty || args.write => Ok(()),
        Written::Nothing => {
            writeln!(
                out,
                "This is a preview. -o COPY writes a changed copy; --write changes the image."
            )
        }
        Written::Copy { path, is_gzip, .. } => {
            writeln!(
                out,
                "Wrote {}, a {} image.",
                text::escape_path(path),
                if *is_gzip { "gzip" } else { "raw" }
            )
        }
        Written::Image(_) => writeln!(out, "Saved. `inodium undo {image}` takes it back."),
    }
}
