//! The lines around the panes: title, views, status and hints.

use super::draw_lines;
use crate::base::text;
use crate::tui::app::App;
use crate::tui::dialog::Dialog;
use crate::tui::inspector::Tab;
use crate::tui::layout::{Pane, Panes};
use crate::tui::prose::{clip, clip_start, justify};
use crate::tui::views::ViewId;
use crate::tui::{keys, theme};
use ratatui::Frame;
use ratatui::style::Modifier;
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthStr;

/// From this width the views have room between them, and below the second only their numbers are shown.
const ROOMY: u16 = 90;
const NAMED: u16 = 79;

pub fn draw(frame: &mut Frame, app: &App, panes: &Panes) {
    let width = usize::from(panes.title.width);
    draw_lines(frame, panes.title, [title(app, width)]);
    draw_lines(frame, panes.tabs, [views(app, panes.tabs.width)]);
    draw_lines(frame, panes.status, [status(app, width)]);
    let hints = app
        .dialog
        .as_ref()
        .map_or_else(|| keys::hints(app, width), Dialog::hints);
    let spans = hints.into_iter().flat_map(|(key, word)| {
        [
            Span::styled(format!(" {key}"), theme::KEY),
            Span::raw(format!(" {word} ")),
        ]
    });
    draw_lines(frame, panes.hints, [Line::from_iter(spans)]);
}

fn title(app: &App, width: usize) -> Line<'static> {
    let (document, summary) = (&app.document, app.document.tree.volume().summary());
    let mut right = Vec::new();
    if document.is_changed() {
        right.push(Span::styled(
            format!("{} staged  ", document.steps().len()),
            theme::WARNING,
        ));
    }
    right.push(
        match (
            app.jobs.activity(),
            document
                .digest
                .as_ref()
                .map(|digest| digest.report.problems()),
        ) {
            (Some(activity), _) => Span::styled(activity, theme::ACCENT),
            (None, None) => Span::styled("not checked", theme::FAINT),
            (None, Some(0)) if summary.root.is_none() => Span::raw(""),
            (None, Some(0)) => Span::styled("no problems", theme::GOOD),
            (None, Some(count)) => Span::styled(
                text::counted(count, "problem"),
                theme::BAD.add_modifier(Modifier::BOLD),
            ),
        },
    );
    let (badge, style) = if document.lock.is_some() {
        (" WRITE ", theme::BAD)
    } else {
        (" READ-ONLY ", theme::GOOD)
    };
    right.extend([
        Span::raw("  "),
        Span::styled(badge, style.add_modifier(Modifier::REVERSED)),
    ]);

    let room = width.saturating_sub(right.iter().map(Span::width).sum::<usize>() + 2);
    let file = document
        .opened
        .disk
        .container
        .path
        .file_name()
        .unwrap_or_default();
    let file = clip(&text::escape(file.as_encoded_bytes()), room / 2);
    let format = match (document.opened.detection.score, summary.layout) {
        (None, _) if summary.root.is_none() => "no known filesystem".into(),
        (_, "") => summary.format.into(),
        (_, layout) => format!("{} ({layout})", summary.format),
    };
    let partition = document.opened.distinguishing_name();
    let label =
        (!summary.label.is_empty()).then(|| format!("\"{}\"", text::escape(&summary.label)));
    let mut facts = String::new();
    for fact in partition
        .into_iter()
        .chain([format])
        .chain(label)
        .chain([text::size(summary.size)])
    {
        if file.width() + facts.width() + fact.width() + 3 <= room {
            facts += &format!(" · {fact}");
        }
    }
    justify(
        vec![
            Span::styled(format!(" {file}"), theme::STRONG),
            Span::raw(facts),
        ],
        right,
        width,
    )
}

/// Each view's label in the top row, with the space before it.
fn labels(width: u16) -> impl Iterator<Item = (ViewId, &'static str, String)> {
    ViewId::ALL
        .into_iter()
        .zip(1..)
        .map(move |((view, name), number)| {
            let name = if width >= NAMED {
                name
            } else {
                &name[..if width >= 56 { 3 } else { 2 }]
            };
            (
                view,
                if width >= ROOMY && number > 1 {
                    "  "
                } else {
                    " "
                },
                format!("{number} {name}"),
            )
        })
}

pub fn view_at(x: u16, width: u16) -> Option<ViewId> {
    let mut end = 0;
    labels(width)
        .find(|(_, space, label)| {
            end += space.len() + label.len();
            usize::from(x) < end
        })
        .map(|(view, ..)| view)
}

fn views(app: &App, width: u16) -> Line<'static> {
    Line::from_iter(labels(width).flat_map(|(view, space, label)| {
        let (number, name) = label.split_at(1);
        let styles = if view == app.view {
            [theme::KEY.add_modifier(Modifier::REVERSED); 2]
        } else {
            [theme::KEY, theme::PLAIN]
        };
        [
            Span::raw(space),
            Span::styled(number.to_owned(), styles[0]),
            Span::styled(name.to_owned(), styles[1]),
        ]
    }))
}

/// What the byte under the cursor belongs to, unless there is something to say.
fn status(app: &App, width: usize) -> Line<'static> {
    if let Some((text, style)) = &app.message {
        return Line::styled(format!(" {}", clip(text, width - 1)), *style);
    }
    let inspector = &app.inspector;
    let path = || {
        Some(
            text::escape(
                &app.document
                    .tree
                    .path_of(inspector.subject.as_ref()?.handle)?,
            )
            .into_owned(),
        )
    };
    let (offset, trail) = match &inspector.subject {
        Some(subject) if app.focus == Pane::Bytes && inspector.tab == Tab::Contents => {
            let source = subject.content().and_then(|content| {
                content
                    .sources_of(crate::base::Span::new(subject.position, 1))
                    .pop()
            });
            (
                source.map(|span| span.start),
                format!(
                    "{} › byte {}",
                    path().unwrap_or("contents".into()),
                    subject.position
                ),
            )
        }
        _ if !inspector.has_bytes => (None, path().unwrap_or_default()),
        _ => (Some(inspector.cursor()), inspector.place.trail.join(" › ")),
    };
    let offset = offset.map_or(" ".into(), |offset| format!(" {offset:#x} · "));
    let about = inspector
        .value()
        .filter(|_| app.focus != Pane::List && inspector.tab == Tab::Record)
        .map_or("", |value| value.field.about);
    let room = width - offset.width();
    let about = if about.is_empty() || trail.width() + 12 > room {
        String::new()
    } else {
        clip(&format!(" · {about}"), room - trail.width())
    };
    Line::from(vec![
        Span::styled(offset, theme::ACCENT),
        Span::raw(clip_start(&trail, room)),
        Span::styled(about, theme::FAINT),
    ])
}
