//! The staged changes, step by step, and the findings that they add and remove.

use super::{Row, Target, Text, View};
use crate::base::{Span, text};
use crate::edit::preview::Preview;
use crate::tui::document::Document;
use crate::tui::prose::Note;
use crate::tui::theme;
use ratatui::style::Style;

struct Item {
    text: String,
    style: Style,
    span: Span,
    more: Option<String>,
}

#[derive(Default)]
pub struct Changes {
    items: Vec<Item>,
    /// The problems before and after.
    problems: Option<(u64, u64)>,
}

impl Changes {
    /// `preview` is `None` while it is being worked out.
    pub fn rebuild(&mut self, document: &Document, preview: Option<&Preview>) {
        self.items.clear();
        self.problems = preview.map(|preview| {
            (
                preview.findings.problems_before,
                preview.findings.problems_after,
            )
        });
        let mut add = |text, style, span, more| {
            self.items.push(Item {
                text,
                style,
                span,
                more,
            })
        };
        let mut rows: Vec<_> = preview.iter().flat_map(|preview| &preview.rows).collect();
        rows.sort_by_key(|row| {
            document
                .steps()
                .partition_point(|step| step.staging.patches().len() <= row.patch)
        });
        let mut rows = rows.into_iter().peekable();
        for (number, step) in (1..).zip(document.steps()) {
            let is_own =
                |row: &&crate::edit::preview::Row| row.patch < step.staging.patches().len();
            let first = rows
                .peek()
                .copied()
                .filter(is_own)
                .map_or(Span::default(), |row| row.change.span);
            add(
                format!("{number}. {}", step.title),
                theme::STRONG,
                first,
                None,
            );
            step.notes
                .iter()
                .for_each(|note| add(format!("   {note}"), theme::WARNING, Span::default(), None));
            while let Some(row) = rows.next_if(is_own) {
                add(
                    format!("   {}", row.change.describe()),
                    theme::PLAIN,
                    row.change.span,
                    Some(format!("Reason: {}.", row.reason)),
                );
            }
        }
        let Some(preview) = preview else { return };
        preview
            .remarks
            .iter()
            .for_each(|remark| add(remark.clone(), theme::WARNING, Span::default(), None));
        for (verb, style, findings) in [
            ("adds", theme::BAD, &preview.findings.added),
            ("removes", theme::GOOD, &preview.findings.removed),
        ] {
            for row in findings {
                add(
                    format!("{verb} {}: {}", row.problem.code(), row.text),
                    style,
                    row.span,
                    None,
                );
            }
        }
    }
}

impl View for Changes {
    fn title(&self, document: &Document) -> String {
        match self.problems.filter(|_| document.is_changed()) {
            Some((before, after)) => format!(
                "Changes · {} · problems {before} → {after}",
                text::counted(document.steps().len() as u64, "step")
            ),
            None => "Changes".into(),
        }
    }

    fn len(&self, _document: &Document) -> usize {
        self.items.len()
    }

    fn row(&self, index: usize, _width: usize, _document: &Document) -> Row {
        Row {
            left: vec![Text::styled(
                format!(" {}", self.items[index].text),
                self.items[index].style,
            )],
            right: Vec::new(),
        }
    }

    fn target(&self, index: usize, _document: &Document) -> Target {
        let item = &self.items[index];
        let more = item.more.iter().map(|more| (more.clone(), theme::FAINT));
        Target::bytes(
            item.span,
            [(item.text.trim_start().to_owned(), item.style)]
                .into_iter()
                .chain(more)
                .collect::<Vec<Note>>(),
        )
    }

    fn when_empty(&self, document: &Document) -> String {
        let saving = match (&document.lock, document.saves) {
            (None, _) => "The image is open read-only, so changes are a what-if that w can save as a copy. Start with --write to change the image itself.".into(),
            (_, 0) => "w then saves them to the image.".into(),
            (_, saves) => format!("w then saves them to the image. u takes back the last of its {}.", text::counted(saves as u64, "save")),
        };
        format!(
            "Nothing is staged. e edits a field or a byte, f applies a finding's fix, and r restores a deleted file. {saving}"
        )
    }
}
