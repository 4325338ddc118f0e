//! The lines around the panes: title, views, status and hints.

use super::draw_lines;
use crate::base::text;
use crate::tui::app::App;
use crate::tui::document::Document;
use crate::tui::inspector::Tab;
use crate::tui::layout::{Pane, Panes};
use crate::tui::prose::{clip, clip_start, justify};
use crate::tui::views::ViewId;
use crate::tui::{hints, theme};
use ratatui::Frame;
use ratatui::style::Modifier;
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthStr;

/// From this width the names of the views have two spaces between them.
const WIDTH_FOR_SPACED_NAMES: u16 = 90;
/// From this width they are written in full.
const WIDTH_FOR_FULL_NAMES: u16 = 79;
/// From this width they have three letters, and below it two.
const WIDTH_FOR_THREE_LETTERS: u16 = 56;
/// The status line leaves out a field's description if it has fewer columns for it than this.
const MIN_DESCRIPTION_WIDTH: usize = 12;

pub fn draw(frame: &mut Frame, app: &App, panes: &Panes) {
    let width = usize::from(panes.title.width);
    draw_lines(frame, panes.title, [title_line(app, width)]);
    draw_lines(frame, panes.tabs, [views_line(app, panes.tabs.width)]);
    draw_lines(frame, panes.status, [status_line(app, width)]);
    draw_lines(frame, panes.hints, [hint_line(app, width)]);
}

fn hint_line(app: &App, width: usize) -> Line<'static> {
    let hints = match app.modal.dialog() {
        Some(dialog) => dialog.hints(),
        None => hints::fitting(app, width),
    };
    let mut line = Line::default();
    for (key, word) in hints {
        line.push_span(Span::styled(format!(" {key}"), theme::KEY));
        line.push_span(format!(" {word} "));
    }
    line
}

/// The image's name and as many facts as fit at the left, and its state at the right.
fn title_line(app: &App, width: usize) -> Line<'static> {
    let document = &app.document;
    let mut right = Vec::new();
    if document.is_changed() {
        let staged = format!("{} staged  ", document.steps().len());
        right.push(Span::styled(staged, theme::WARNING));
    }
    right.extend([
        activity_or_health(app),
        Span::raw("  "),
        access_badge(document),
    ]);

    let right_width: usize = right.iter().map(Span::width).sum();
    let room = width.saturating_sub(right_width + 2);
    let file = document.path().file_name().unwrap_or_default();
    let file = clip(&text::escape(file.as_encoded_bytes()), room / 2);
    let mut facts = String::new();
    for fact in volume_facts(document) {
        let fact = format!(" · {fact}");
        if file.width() + facts.width() + fact.width() <= room {
            facts += &fact;
        }
    }
    let left = vec![
        Span::styled(format!(" {file}"), theme::STRONG),
        Span::raw(facts),
    ];
    justify(left, right, width)
}

fn activity_or_health(app: &App) -> Span<'static> {
    if let Some(activity) = app.jobs.activity() {
        return Span::styled(activity, theme::ACCENT);
    }
    match app.document.problem_count() {
        None => Span::styled("not checked", theme::FAINT),
        // With no filesystem to check, "no problems" would mislead.
        Some(0) if app.document.summary().root.is_none() => Span::raw(""),
        Some(0) => Span::styled("no problems", theme::GOOD),
        Some(count) => Span::styled(
            text::counted(count, "problem"),
            theme::BAD.add_modifier(Modifier::BOLD),
        ),
    }
}

fn access_badge(document: &Document) -> Span<'static> {
    match document.lock {
        Some(_) => Span::styled(" WRITE ", theme::BAD.add_modifier(Modifier::REVERSED)),
        None => Span::styled(" READ-ONLY ", theme::GOOD.add_modifier(Modifier::REVERSED)),
    }
}

/// The volume's name among others, its format, its label and its size.
fn volume_facts(document: &Document) -> Vec<String> {
    let summary = document.summary();
    let mut facts = Vec::from_iter(document.opened.distinguishing_name());
    if let Some(unsupported) = &summary.unsupported {
        facts.push(format!("{} (not read)", unsupported.id));
    } else if !document.is_recognised() && summary.root.is_none() {
        facts.push("no known filesystem".into());
    } else if summary.layout.is_empty() {
        facts.push(summary.format.into());
    } else {
        facts.push(format!("{} ({})", summary.format, summary.layout));
    }
    if !summary.label.is_empty() {
        facts.push(format!("\"{}\"", text::escape(&summary.label)));
    }
    facts.push(text::size(summary.size));
    facts
}

/// A view's place in the top row.
struct ViewLabel {
    view: ViewId,
    /// The space before it.
    gap: &'static str,
    key: String,
    /// Its name, after a space.
    name: String,
}

fn view_labels(width: u16) -> Vec<ViewLabel> {
    let mut labels = Vec::new();
    for (index, (view, name)) in ViewId::ALL.into_iter().enumerate() {
        let letters = match width {
            WIDTH_FOR_FULL_NAMES.. => name.len(),
            WIDTH_FOR_THREE_LETTERS.. => 3,
            _ => 2,
        };
        let is_spaced = width >= WIDTH_FOR_SPACED_NAMES && index > 0;
        labels.push(ViewLabel {
            view,
            gap: if is_spaced { "  " } else { " " },
            key: (index + 1).to_string(),
            name: format!(" {}", &name[..letters]),
        });
    }
    labels
}

/// The view whose label is at column `x` of a top row that is `width` wide.
pub fn view_at(x: u16, width: u16) -> Option<ViewId> {
    let mut end = 0;
    for label in view_labels(width) {
        end += label.gap.len() + label.key.len() + label.name.len();
        if usize::from(x) < end {
            return Some(label.view);
        }
    }
    None
}

fn views_line(app: &App, width: u16) -> Line<'static> {
    let mut line = Line::default();
    for label in view_labels(width) {
        line.push_span(label.gap);
        if label.view == app.navigator.lists.id {
            let style = theme::KEY.add_modifier(Modifier::REVERSED);
            line.push_span(Span::styled(label.key + &label.name, style));
        } else {
            line.push_span(Span::styled(label.key, theme::KEY));
            line.push_span(label.name);
        }
    }
    line
}

/// The message if there is one, or else what the byte under the cursor belongs to.
fn status_line(app: &App, width: usize) -> Line<'static> {
    if let Some((text, style)) = app.status.message() {
        return Line::styled(format!(" {}", clip(text, width - 1)), *style);
    }
    let inspector = &app.navigator.inspector;
    let (offset, trail) = whereabouts(app);
    let offset = offset.map_or(" ".into(), |offset| format!(" {offset:#x} · "));
    let room = width - offset.width();
    let mut line = Line::from(vec![
        Span::styled(offset, theme::ACCENT),
        Span::raw(clip_start(&trail, room)),
    ]);
    let is_in_record = app.navigator.focus.pane != Pane::List && inspector.tab == Tab::Record;
    if is_in_record
        && let Some(value) = inspector.value()
        && !value.field.about.is_empty()
        && trail.width() + MIN_DESCRIPTION_WIDTH <= room
    {
        let about = clip(&format!(" · {}", value.field.about), room - trail.width());
        line.push_span(Span::styled(about, theme::FAINT));
    }
    line
}

/// The cursor's offset in the volume if it has one, and what it is in, from the outside inwards.
fn whereabouts(app: &App) -> (Option<u64>, String) {
    let inspector = &app.navigator.inspector;
    let is_in_contents = app.navigator.focus.pane == Pane::Bytes && inspector.tab == Tab::Contents;
    if is_in_contents && let Some(subject) = &inspector.subject {
        let offset = subject.source_of_position().map(|span| span.start);
        let path = selected_path(app).unwrap_or("contents".into());
        return (offset, format!("{path} › byte {}", subject.position));
    }
    if !inspector.has_bytes {
        return (None, selected_path(app).unwrap_or_default());
    }
    (Some(inspector.cursor()), inspector.place.trail.join(" › "))
}

fn selected_path(app: &App) -> Option<String> {
    let handle = app.navigator.inspector.handle()?;
    let path = app.document.tree.path_of(handle)?;
    Some(text::escape(&path).into_owned())
}
