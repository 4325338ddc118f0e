//! The lower pane: the volume's bytes, a file's contents, or its extents.

use super::hex::{Dump, readings};
use super::{border, caption, draw_lines, selected};
use crate::base::{Span, text};
use crate::model::{Content, ContentReader, NodeKind};
use crate::record::Order;
use crate::tui::app::App;
use crate::tui::dialog::Dialog;
use crate::tui::inspector::{Subject, Tab, TextPager};
use crate::tui::layout::{HexGrid, Pane};
use crate::tui::prose::{clip, justify, wrap_notes};
use crate::tui::theme;
use crate::tui::views::{label_of, rows_of};
use ratatui::Frame;
use ratatui::layout::{Margin, Rect};
use ratatui::style::Modifier;
use ratatui::text::{Line, Span as Text};

/// The tab whose name is `x` columns into the top border.
pub fn tab_at(x: u16) -> Option<Tab> {
    let mut end = 0;
    Tab::ALL
        .into_iter()
        .find(|(_, name)| {
            end += name.len() + 3;
            usize::from(x) < end
        })
        .map(|(tab, _)| tab)
}

pub fn draw(frame: &mut Frame, app: &App, area: Rect) {
    if area.is_empty() {
        return;
    }
    let inspector = &app.inspector;
    let subject = inspector.subject.as_ref();
    let mut title = Vec::new();
    for (tab, name) in Tab::ALL
        .into_iter()
        .filter(|&(tab, _)| subject.is_some() || tab == Tab::Record)
    {
        title.extend((tab != Tab::Record).then(|| Text::raw("·")));
        let name = if subject.is_some() { name } else { "Bytes" };
        title.push(caption(
            name,
            if tab == inspector.tab || subject.is_none() {
                theme::STRONG
            } else {
                theme::FAINT
            },
        ));
    }
    let block = border(app.focus == Pane::Bytes).title(Line::from(title));
    let inside = block.inner(area);
    let footer = match (
        inspector.tab,
        subject.map(|subject| (subject, subject.content())),
    ) {
        (Tab::Record, _) | (_, None) => volume_bytes(frame, app, inside),
        (_, Some((_, None))) => remark(frame, inside, "Finding its blocks…"),
        (Tab::Contents, Some((subject, Some(content)))) => {
            contents(frame, app, inside, subject, content)
        }
        (Tab::Extents, Some((subject, _))) => extents(frame, app, inside, subject),
    };
    let footer =
        (!footer.is_empty()).then(|| Line::from(caption(&footer, theme::FAINT)).right_aligned());
    frame.render_widget(block.title_bottom(footer.unwrap_or_default()), area);
}

/// Each of these draws the pane's inside, and gives the words for its bottom border.
fn remark(frame: &mut Frame, inside: Rect, text: &str) -> String {
    let area = inside.inner(Margin::new(1, 0));
    draw_lines(
        frame,
        area,
        wrap_notes(&[(text.into(), theme::FAINT)], area.width.into()),
    );
    String::new()
}

fn volume_bytes(frame: &mut Frame, app: &App, inside: Rect) -> String {
    let (inspector, image) = (&app.inspector, app.document.tree.volume().image());
    let grid = HexGrid::fitting(inside.width, image.len());
    let end = image
        .len()
        .max(app.document.tree.volume().summary().min_image_len);
    let shown = Span::new(
        inspector.hex_top,
        (grid.columns * u64::from(inside.height)).min(end.saturating_sub(inspector.hex_top)),
    );
    let mut bytes = vec![0; shown.len as usize];
    let lost: Vec<_> = image
        .read_at(shown.start, &mut bytes)
        .iter()
        .map(|gap| gap.span)
        .collect();
    let staged: Vec<_> = app.document.staging().changed_in(shown).collect();
    let values = inspector.record().map_or(&[][..], |record| &record.values);
    let fields: Vec<_> = (0..)
        .zip(values)
        .flat_map(|(index, value)| value.spans.iter().map(move |&span| (span, index)))
        .filter(|(span, _)| span.intersection(shown).is_some())
        .collect();
    let is_field_chosen = app.focus != Pane::List || !inspector.highlight.is_empty();
    let style_of = |offset: u64| {
        let field = fields
            .iter()
            .find(|(span, _)| span.contains(offset))
            .map(|&(_, index)| index);
        let style = if staged.iter().any(|span| span.contains(offset)) {
            Some(theme::STAGED)
        } else {
            field.map(theme::of_field)
        };
        let is_hit = inspector.highlight.contains(offset)
            && inspector.highlight.len <= 64
            && values.is_empty();
        let is_lit = is_hit || is_field_chosen && field.is_some() && field == inspector.field;
        if is_lit {
            Some(
                style
                    .unwrap_or(theme::WARNING)
                    .add_modifier(Modifier::REVERSED),
            )
        } else {
            style
        }
    };
    let typed = if let Some(Dialog::Overtype(digit)) = app.dialog {
        digit
    } else {
        None
    };
    let dump = Dump {
        grid,
        top: shown.start,
        bytes: &bytes,
        lost: &lost,
        cursor: Some((inspector.cursor(), typed)),
        is_focused: app.focus == Pane::Bytes,
    };
    dump.draw(frame.buffer_mut(), inside, style_of);

    let at_cursor = (1..=8)
        .rev()
        .find_map(|len| image.read(inspector.cursor(), len))
        .unwrap_or_default();
    readings(
        &at_cursor,
        values
            .first()
            .map_or(Order::Little, |value| value.field.order),
        usize::from(inside.width).saturating_sub(2),
    )
}

fn contents(
    frame: &mut Frame,
    app: &App,
    inside: Rect,
    subject: &Subject,
    content: &Content,
) -> String {
    let image = app.document.tree.volume().image();
    match subject.node.kind {
        NodeKind::Directory => return children(frame, app, inside, subject),
        kind if !kind.has_data() => {
            return remark(
                frame,
                inside,
                &format!("A {} has no contents.", kind.word()),
            );
        }
        _ if content.len() == 0 => return remark(frame, inside, "It is empty."),
        _ => {}
    }
    let size = text::size(content.len());
    if subject.as_text {
        let lines = TextPager {
            image,
            content,
            width: inside.width.into(),
        }
        .lines(subject.top, inside.height.into());
        draw_lines(
            frame,
            inside,
            lines.into_iter().map(|line| {
                Line::styled(
                    line.text,
                    if line.is_remark {
                        theme::BAD
                    } else {
                        theme::PLAIN
                    },
                )
            }),
        );
        return if subject.top == 0 {
            size
        } else {
            format!(
                "{}% of {size}",
                u128::from(subject.top) * 100 / u128::from(content.len())
            )
        };
    }
    let (grid, mut reader) = (
        HexGrid::fitting(inside.width, content.len()),
        ContentReader::new(image, content),
    );
    let bytes = reader.read(
        subject.top,
        grid.columns as usize * usize::from(inside.height),
    );
    let lost: Vec<_> = reader.losses().iter().map(|loss| loss.span).collect();
    let is_focused = app.focus == Pane::Bytes;
    Dump {
        grid,
        top: subject.top,
        bytes: &bytes,
        lost: &lost,
        cursor: Some((subject.position, None)),
        is_focused,
    }
    .draw(frame.buffer_mut(), inside, |_| None);
    let mut at_cursor = ContentReader::new(image, content);
    let bytes = at_cursor.read(subject.position, 8);
    if is_focused && at_cursor.losses().is_empty() {
        readings(
            &bytes,
            Order::Little,
            usize::from(inside.width).saturating_sub(2),
        )
    } else {
        size
    }
}

fn children(frame: &mut Frame, app: &App, inside: Rect, subject: &Subject) -> String {
    if app.is_large(subject.handle) {
        return remark(frame, inside, "A large directory. Enter opens it.");
    }
    let rows = rows_of(&app.document.tree, subject.handle);
    if rows.is_empty() {
        return remark(frame, inside, "An empty directory.");
    }
    let lines = rows.iter().map(|row| {
        let (name, style) = label_of(row, false);
        Line::styled(clip(&name, inside.width.into()), style)
    });
    draw_lines(frame, inside, lines);
    text::counted(rows.len() as u64, "entry")
}

fn extents(frame: &mut Frame, app: &App, inside: Rect, subject: &Subject) -> String {
    let count = subject.extent_rows();
    if count == 0 {
        return remark(frame, inside, "It has no bytes, and holds no blocks.");
    }
    let lines = (subject.top_row..count).map_while(|row| {
        let (text, _, is_lost) = subject.extent_row(&app.document.tree, row)?;
        let line = justify(
            vec![Text::styled(
                text,
                if is_lost { theme::BAD } else { theme::PLAIN },
            )],
            Vec::new(),
            inside.width.into(),
        );
        Some(if row == subject.row && app.focus == Pane::Bytes {
            selected(line, true)
        } else {
            line
        })
    });
    draw_lines(frame, inside, lines);
    format!("{}/{count}", subject.row + 1)
}
