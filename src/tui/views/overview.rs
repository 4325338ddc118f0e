//! The text of the Volume view's first row: what the volume is, and how it was opened.

use crate::base::text;
use crate::model::Unsupported;
use crate::tui::advice::with_keys;
use crate::tui::document::Document;
use crate::tui::prose::{Note, sentence};
use crate::tui::theme;

const BLANK_LINE: Note = (String::new(), theme::PLAIN);

pub fn overview(document: &Document) -> Vec<Note> {
    let has_volume = document.is_recognised() || document.summary().root.is_some();
    let mut notes = if has_volume {
        about_volume(document)
    } else if let Some(unsupported) = &document.summary().unsupported {
        about_unsupported(unsupported)
    } else {
        about_attempts(document)
    };
    notes.push(BLANK_LINE);
    notes.extend(about_image(document));
    notes
}

fn about_unsupported(volume: &Unsupported) -> Vec<Note> {
    let mut notes = vec![(format!("This is {}.", volume.describe()), theme::WARNING)];
    if let Some(uuid) = &volume.uuid {
        notes.push((format!("UUID: {uuid}"), theme::PLAIN));
    }
    let keys = "5 carves files by their content, and s searches the bytes.";
    notes.push((format!("{} {keys}", volume.advice), theme::PLAIN));
    notes
}

/// Says why each format was ruled out.
fn about_attempts(document: &Document) -> Vec<Note> {
    let advice = "No known filesystem is here. 5 carves files by their content, s searches the \
                  bytes, and S scans for lost volumes.";
    let mut notes = vec![(advice.into(), theme::WARNING), BLANK_LINE];
    for attempt in &document.opened.detection.attempts {
        notes.push((
            format!("Not {}: {}.", attempt.format, attempt.why),
            theme::PLAIN,
        ));
    }
    notes
}

fn about_volume(document: &Document) -> Vec<Note> {
    let summary = document.summary();
    let mut notes = vec![
        (crate::formats::describe(summary), theme::STRONG),
        (label_and_size(document), theme::PLAIN),
    ];
    if let Some(used) = summary.describe_use() {
        notes.push((format!("In use: {used}"), theme::PLAIN));
    }
    for clause in document.opened.announcements() {
        // These describe the image as it was opened. A staged change may have made one untrue.
        if !document.is_changed() || summary.assumptions.contains(&clause) {
            notes.push((sentence(&with_keys(&clause)), theme::WARNING));
        }
    }
    notes.push(BLANK_LINE);
    notes.push((
        format!("Evidence: {}.", summary.evidence.join("; ")),
        theme::PLAIN,
    ));
    for remark in summary.remarks.iter() {
        notes.push(((*remark).into(), theme::FAINT));
    }
    notes
}

fn label_and_size(document: &Document) -> String {
    let summary = document.summary();
    let geometry = document.geometry();
    let blocks = text::counted(geometry.block_count(), geometry.block_word);
    let block_size = text::size(geometry.block_size);
    let size = format!("{}: {blocks} of {block_size}", text::size(summary.size));
    if summary.label.is_empty() {
        return size;
    }
    format!("\"{}\", {size}", text::escape(&summary.label))
}

/// Names the image file, and the devices in it.
fn about_image(document: &Document) -> Vec<Note> {
    let opened = &document.opened;
    let mut notes = vec![(text::escape_path(document.path()), theme::STRONG)];
    for line in opened.chain() {
        notes.push((line, theme::PLAIN));
    }
    // The chain has said what the first line of the device tree says.
    for line in opened.disk.lines().iter().skip(1) {
        notes.push((line.clone(), theme::PLAIN));
    }
    for problem in &opened.disk.container.problems {
        notes.push((problem.clone(), theme::BAD));
    }
    notes
}
