//! The Changes view: the staged steps, and the findings that they add and remove.

use super::{Row, Target, Text, View};
use crate::base::{Span, text};
use crate::edit::preview::Preview;
use crate::tui::advice::with_keys;
use crate::tui::analysis::with_survey;
use crate::tui::document::Document;
use crate::tui::jobs::{Job, Jobs, Output};
use crate::tui::theme;
use ratatui::style::Style;

struct Item {
    text: String,
    style: Style,
    /// Empty if the row is about no bytes in particular.
    span: Span,
    /// Why the bytes were changed.
    reason: Option<String>,
}

impl Item {
    fn new(text: String, style: Style, span: Span) -> Self {
        Self {
            text,
            style,
            span,
            reason: None,
        }
    }

    fn warning(text: String) -> Self {
        Self::new(text, theme::WARNING, Span::default())
    }
}

#[derive(Default)]
pub struct Changes {
    items: Vec<Item>,
    /// The counts of problems before and after.
    problems: Option<(u64, u64)>,
}

impl Changes {
    /// Lists the steps at once, and works out in the background what they do.
    pub fn start_preview(&mut self, document: &Document, jobs: &mut Jobs) {
        if !document.is_changed() {
            return;
        }
        self.rebuild(document, None);
        let before = document.stored.clone();
        let after = document.tree.clone();
        let staging = document.staging().clone();
        jobs.spawn(Job::Preview, move |progress| {
            let before = with_survey(before, progress)?;
            Ok(Output::Preview(Box::new(Preview::of(
                &before, &after, &staging,
            ))))
        });
    }

    /// `preview` is `None` while it is being worked out.
    pub fn rebuild(&mut self, document: &Document, preview: Option<&Preview>) {
        self.items.clear();
        self.problems = None;
        self.add_steps(document, preview);
        if let Some(preview) = preview {
            self.add_effects(preview);
        }
    }

    /// Adds each step, with its notes and the fields that it changes under it.
    fn add_steps(&mut self, document: &Document, preview: Option<&Preview>) {
        let steps = document.steps();
        let mut rows_by_step = vec![Vec::new(); steps.len()];
        for row in preview.iter().flat_map(|preview| &preview.rows) {
            // A step holds the patches of those before it too, so a patch is the first holder's.
            let step = steps.partition_point(|step| step.staging.patches().len() <= row.patch);
            if let Some(rows) = rows_by_step.get_mut(step) {
                rows.push(row);
            }
        }
        for (index, (step, rows)) in steps.iter().zip(rows_by_step).enumerate() {
            let title = format!("{}. {}", index + 1, step.title);
            let first_span = rows.first().map_or(Span::default(), |row| row.change.span);
            self.items.push(Item::new(title, theme::STRONG, first_span));
            for note in &step.notes {
                self.items
                    .push(Item::warning(format!("   {}", with_keys(note))));
            }
            for row in rows {
                self.items.push(Item {
                    text: format!("   {}", row.change.describe()),
                    style: theme::PLAIN,
                    span: row.change.span,
                    reason: Some(format!("Reason: {}.", row.reason)),
                });
            }
        }
    }

    fn add_effects(&mut self, preview: &Preview) {
        let findings = &preview.findings;
        self.problems = Some((findings.problems_before, findings.problems_after));
        for remark in &preview.remarks {
            self.items.push(Item::warning(with_keys(remark)));
        }
        for (verb, style, rows) in [
            ("adds", theme::BAD, &findings.added),
            ("removes", theme::GOOD, &findings.removed),
        ] {
            for row in rows {
                let text = format!("{verb} {}: {}", row.problem.code(), row.text);
                self.items.push(Item::new(text, style, row.span));
            }
        }
    }
}

impl View for Changes {
    fn title(&self, document: &Document) -> String {
        let Some((before, after)) = self.problems.filter(|_| document.is_changed()) else {
            return "Changes".into();
        };
        let steps = text::counted(document.steps().len() as u64, "step");
        format!("Changes · {steps} · problems {before} → {after}")
    }

    fn len(&self, _document: &Document) -> usize {
        self.items.len()
    }

    fn row(&self, index: usize, _width: usize, _document: &Document) -> Row {
        let item = &self.items[index];
        Row::left(vec![Text::styled(format!(" {}", item.text), item.style)])
    }

    fn target(&self, index: usize, _document: &Document) -> Target {
        let item = &self.items[index];
        let mut notes = vec![(item.text.trim_start().to_owned(), item.style)];
        if let Some(reason) = &item.reason {
            notes.push((reason.clone(), theme::FAINT));
        }
        Target::bytes(item.span, notes)
    }

    fn when_empty(&self, document: &Document) -> String {
        let how_to_save = if document.lock.is_none() {
            "The image is open read-only, so changes are a what-if that w can save as a copy. \
             Start with --write to change the image itself."
                .into()
        } else if document.saves == 0 {
            "w then saves them to the image.".into()
        } else {
            let saves = text::counted(document.saves as u64, "save");
            format!("w then saves them to the image. u takes back the last of its {saves}.")
        };
        format!(
            "Nothing is staged. e edits a field or a byte, f applies a finding's fix, and r \
             restores a deleted file. {how_to_save}"
        )
    }
}
