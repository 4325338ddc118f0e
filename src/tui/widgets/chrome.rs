//! The lines around the panes: title, views, status and hints.

use super::draw_lines;
use super::fields::is_time;
use crate::base::{Zone, text};
use crate::tui::app::App;
use crate::tui::document::Document;
use crate::tui::inspector::Tab;
use crate::tui::layout::{Pane, Panes, thumbnail_in};
use crate::tui::previews::{Preview, Request};
use crate::tui::prose::{clip, clip_start, justify};
use crate::tui::status::MAX_MESSAGE_LINES;
use crate::tui::views::ViewId;
use crate::tui::{hints, theme};
use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Modifier;
use ratatui::text::{Line, Span};
use ratatui::widgets::Clear;
use unicode_width::UnicodeWidthStr;

/// From this width the names of the views have two spaces between them.
const WIDTH_FOR_SPACED_NAMES: u16 = 90;
/// From this width they are written in full.
const WIDTH_FOR_FULL_NAMES: u16 = 79;
/// Below that, all but the view on screen have three letters, which tell any two apart.
const SHORT_NAME_LEN: usize = 3;
/// From this width there is a space between a view's key and its name.
const WIDTH_FOR_SPACE_AFTER_KEY: u16 = 59;
/// The status line leaves out a field's description if it has fewer columns for it than this.
const MIN_DESCRIPTION_WIDTH: usize = 12;

pub fn draw(frame: &mut Frame, app: &App, panes: &Panes) {
    let width = usize::from(panes.title.width);
    draw_lines(frame, panes.title, [title_line(app, width)]);
    draw_lines(frame, panes.tabs, [views_line(app, panes.tabs.width)]);
    draw_status(frame, app, panes.status);
    draw_lines(frame, panes.hints, [hint_line(app, width)]);
}

/// The message if there is one, or else what the byte under the cursor belongs to.
fn draw_status(frame: &mut Frame, app: &App, line: Rect) {
    let message = app.status.lines(line.width);
    if message.is_empty() {
        draw_lines(frame, line, [status_line(app, line.width.into())]);
        return;
    }
    let height = message.len().min(MAX_MESSAGE_LINES) as u16;
    let area = Rect::new(line.x, line.bottom() - height, line.width, height);
    frame.render_widget(Clear, area);
    let lines = message
        .into_iter()
        .map(|(text, style)| Line::styled(text, style));
    draw_lines(frame, area, lines);
}

fn hint_line(app: &App, width: usize) -> Line<'static> {
    let hints = match app.modal.dialog() {
        Some(dialog) => hints::fitting_in(dialog, width),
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

/// The zone of the times unless it is UTC, and the volume's name among others, its format, its
/// label and its size.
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
    let zone = Zone::for_display().to_string();
    if zone != Zone::default().to_string() {
        facts.insert(0, zone);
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
    /// Its name, after a space if there is room for one.
    name: String,
}

/// The finder's list stands under Files.
fn view_in_top_row(view: ViewId) -> ViewId {
    if view == ViewId::Found {
        ViewId::Files
    } else {
        view
    }
}

fn view_labels(width: u16, shown: ViewId) -> Vec<ViewLabel> {
    let mut labels = Vec::new();
    for (index, (view, name)) in ViewId::ALL.into_iter().enumerate() {
        let is_full = width >= WIDTH_FOR_FULL_NAMES || view == view_in_top_row(shown);
        let letters = if is_full { name.len() } else { SHORT_NAME_LEN };
        let space = if width >= WIDTH_FOR_SPACE_AFTER_KEY {
            " "
        } else {
            ""
        };
        let is_spaced = width >= WIDTH_FOR_SPACED_NAMES && index > 0;
        labels.push(ViewLabel {
            view,
            gap: if is_spaced { "  " } else { " " },
            key: (index + 1).to_string(),
            name: format!("{space}{}", &name[..letters]),
        });
    }
    labels
}

/// The view whose label is at column `x` of a top row that is `width` wide.
pub fn view_at(x: u16, width: u16, shown: ViewId) -> Option<ViewId> {
    let mut end = 0;
    for label in view_labels(width, shown) {
        end += label.gap.len() + label.key.len() + label.name.len();
        if usize::from(x) < end {
            return Some(label.view);
        }
    }
    None
}

fn views_line(app: &App, width: u16) -> Line<'static> {
    let mut line = Line::default();
    let shown = app.navigator.lists.id;
    for label in view_labels(width, shown) {
        line.push_span(label.gap);
        if label.view == view_in_top_row(shown) {
            let style = theme::KEY.add_modifier(Modifier::REVERSED);
            line.push_span(Span::styled(label.key + &label.name, style));
        } else {
            line.push_span(Span::styled(label.key, theme::KEY));
            line.push_span(label.name);
        }
    }
    line
}

fn status_line(app: &App, width: usize) -> Line<'static> {
    let inspector = &app.navigator.inspector;
    let (offset, trail) = whereabouts(app);
    let offset = offset.map_or(" ".into(), |offset| format!(" {offset:#x} · "));
    let room = width - offset.width();
    let mut line = Line::from(vec![
        Span::styled(offset, theme::ACCENT),
        Span::raw(clip_start(&trail, room)),
    ]);
    let is_in_record = app.navigator.focus.pane != Pane::List && inspector.tab == Tab::Record;
    let Some(value) = inspector.value().filter(|_| is_in_record) else {
        return line;
    };
    // The pane may have room for only a part of a time.
    if is_time(&value.meaning) {
        let time = format!(" · {}", value.meaning);
        line.spans[1] = Span::raw(clip_start(&trail, room.saturating_sub(time.width())));
        line.push_span(time);
    }
    let room = width.saturating_sub(line.width());
    if !value.field.about.is_empty() && room >= MIN_DESCRIPTION_WIDTH {
        let about = clip(&format!(" · {}", value.field.about), room);
        line.push_span(Span::styled(about, theme::FAINT));
    }
    line
}

/// The cursor's offset in the volume if it has one, and what it is in, from the outside inwards.
fn whereabouts(app: &App) -> (Option<u64>, String) {
    let inspector = &app.navigator.inspector;
    if app.navigator.is_in_picture() {
        let status = inspector
            .subject
            .as_ref()
            .and_then(|subject| subject.status);
        let words = [
            selected_path(app),
            status.map(|status| status.word().into()),
        ];
        return (
            None,
            Vec::from_iter(words.into_iter().flatten()).join(" · "),
        );
    }
    if app.navigator.focus.pane == Pane::List && app.navigator.lists.arrangement().is_grid {
        let words = [selected_path(app), facts_of_thumbnail(app)];
        return (
            None,
            Vec::from_iter(words.into_iter().flatten()).join(" · "),
        );
    }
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

/// The size, camera and date of the selected thumbnail's picture.
fn facts_of_thumbnail(app: &App) -> Option<String> {
    let navigator = &app.navigator;
    let inside = navigator.panes(&app.document).inside(Pane::List);
    let room = thumbnail_in(navigator.lists.grid(inside).cell_area(0));
    let request = Request::Thumbnail(navigator.inspector.handle()?, room.as_size());
    match app.previews.get(request)? {
        Preview::Picture(picture) => Some(picture.facts.clone()),
        _ => None,
    }
}

fn selected_path(app: &App) -> Option<String> {
    let handle = app.navigator.inspector.handle()?;
    let path = app.document.tree.path_of(handle)?;
    Some(text::escape(&path).into_owned())
}
