//! What the report says of a volume as a whole: what it is, and what is wrong with it.

use super::html::Html;
use crate::base::text;
use crate::formats;
use crate::library::{Filesystem, FindingKind, Findings};

/// How many findings of each kind are spelled out.
const FINDINGS_SHOWN: usize = 10;

/// Such as `Volume p2: ext "home"`.
pub fn title(filesystem: &Filesystem) -> String {
    let mut title = match filesystem.opened.distinguishing_name() {
        Some(_) => format!("Volume {}: {}", filesystem.selector(), filesystem.format()),
        None => format!("Volume: {}", filesystem.format()),
    };
    if !filesystem.label().is_empty() {
        title += &format!(" \"{}\"", text::escape(filesystem.label()));
    }
    title
}

pub fn write_facts(html: &mut Html, filesystem: &Filesystem) {
    let summary = filesystem.tree.volume().summary();
    let geometry = &summary.geometry;
    let blocks = text::counted(geometry.block_count(), geometry.block_word);
    let block_size = text::size(geometry.block_size);
    let size = format!("{} ({blocks} of {block_size})", text::size(summary.size));
    let mut assumptions = filesystem.assumptions();
    if summary.lacks_time_zone {
        assumptions.push("its times are local, in an unknown zone, and are taken for UTC".into());
    }
    html.within("dl", |html| {
        html.fact("Format", "div", [formats::describe(summary)]);
        html.fact("UUID", "code", &summary.uuid);
        html.fact("Size", "div", [size]);
        html.fact("In use", "div", summary.describe_use());
        html.fact("Assumed", "div.doubt", assumptions);
    });
}

pub fn write_findings(html: &mut Html, filesystem: &Filesystem) {
    let findings = filesystem.findings();
    html.leaf("h3", "Findings");
    let problems = text::counted(findings.problems(), "problem");
    let notes = text::counted(findings.notes(), "note");
    let inodes = text::counted(findings.inodes_checked(), "inode");
    html.leaf(
        "p.quiet",
        format!("{problems} and {notes}, with {inodes} checked."),
    );
    if findings.kinds().next().is_none() {
        return;
    }
    let headings = [
        ("th", "Severity"),
        ("th.number", "Count"),
        ("th", "Finding"),
    ];
    html.table(&headings, |html| {
        for kind in findings.kinds() {
            html.within("tr", |html| write_kind(html, &findings, &kind));
        }
    });
}

fn write_kind(html: &mut Html, findings: &Findings, kind: &FindingKind) {
    html.within("td", |html| match kind.is_problem {
        true => html.leaf("span.badge.failed", "problem"),
        false => html.leaf("span.badge", "note"),
    });
    html.leaf("td.number", kind.count);
    html.within("td.wide", |html| {
        html.text(format!("{} ", kind.description));
        html.leaf("code.quiet", kind.code);
        html.within("ul.details", |html| {
            let mut shown = 0;
            for finding in findings.of_kind(kind.code).take(FINDINGS_SHOWN) {
                html.leaf("li", finding.message);
                shown += 1;
            }
            if kind.count > shown {
                html.leaf("li", format!("and {} more", kind.count - shown));
            }
        });
    });
}
