//! What is known about the selection, and the fields of the record under the cursor.

use super::{border, caption, draw_lines, selected};
use crate::record::{Kind, Value};
use crate::tui::app::App;
use crate::tui::layout::Pane;
use crate::tui::prose::{clip, justify, pad, wrap_notes};
use crate::tui::theme;
use ratatui::Frame;
use ratatui::layout::{Margin, Rect};
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthStr;

/// Narrower panes leave out the offsets, and show a meaning in place of its number.
const WITH_OFFSETS: usize = 44;
const VALUE_COLUMN: usize = 10;
/// Notes leave at least this many rows for fields.
const FIELD_ROWS: u16 = 3;

pub struct FieldsLayout {
    pub notes: Vec<Line<'static>>,
    pub notes_area: Rect,
    pub fields_area: Rect,
}

pub fn fields_layout(app: &App, inside: Rect) -> FieldsLayout {
    let text_area = inside.inner(Margin::new(1, 0));
    let notes = wrap_notes(
        &app.inspector.all_notes(&app.document.tree),
        text_area.width.max(1).into(),
    );
    let room = if app.inspector.record().is_some() {
        inside.height.saturating_sub(FIELD_ROWS)
    } else {
        inside.height
    };
    let height = room.min(u16::try_from(notes.len()).unwrap_or(u16::MAX));
    let fields_area = Rect {
        y: inside.y + height,
        height: inside.height - height,
        ..inside
    };
    FieldsLayout {
        notes,
        notes_area: Rect {
            height,
            ..text_area
        },
        fields_area,
    }
}

pub fn draw(frame: &mut Frame, app: &App, area: Rect) {
    if area.is_empty() {
        return;
    }
    let (inspector, is_focused) = (&app.inspector, app.focus == Pane::Fields);
    let title = clip(
        inspector.record().map_or("About", |record| &record.title),
        usize::from(area.width).saturating_sub(4),
    );
    let mut block = border(is_focused).title(caption(&title, theme::STRONG));
    let FieldsLayout {
        notes,
        notes_area,
        fields_area,
    } = fields_layout(app, block.inner(area));
    let more = match inspector.record() {
        _ if notes.len() > notes_area.height.into() => Some(
            if inspector.record().is_some() || !is_focused {
                "Tab, z: more"
            } else {
                "↑↓ more"
            }
            .into(),
        ),
        Some(record) if record.values.len() > fields_area.height.into() => Some(format!(
            "{}/{}",
            inspector.field.map_or(0, |field| field + 1),
            record.values.len()
        )),
        _ => None::<String>,
    };
    if let Some(more) = more {
        block = block.title_bottom(Line::from(caption(&more, theme::FAINT)).right_aligned());
    }
    frame.render_widget(block, area);
    let Some(record) = inspector.record() else {
        return draw_lines(
            frame,
            notes_area,
            notes.into_iter().skip(inspector.fields_top),
        );
    };
    draw_lines(frame, notes_area, notes);

    let width = usize::from(fields_area.width);
    let shown = || {
        record
            .values
            .iter()
            .enumerate()
            .skip(inspector.fields_top)
            .take(fields_area.height.into())
    };
    let name_width = shown()
        .map(|(_, value)| value.name.width())
        .max()
        .unwrap_or(0)
        .min(width * 2 / 5 + 3);
    let digits = record
        .values
        .last()
        .map_or(1, |last| last.field.offset.max(1).ilog10() as usize + 1);
    let lines = shown().map(|(index, value)| {
        let is_staged = value
            .spans
            .iter()
            .any(|&span| app.document.staging().changed_in(span).next().is_some());
        let offset = if width >= WITH_OFFSETS {
            format!(" +{:<digits$} ", value.field.offset)
        } else {
            " ".into()
        };
        let mut spans = vec![
            Span::styled(offset, theme::FAINT),
            Span::styled(
                format!("{} ", pad(&value.name, name_width)),
                theme::of_field(index),
            ),
        ];
        let room = width.saturating_sub(spans.iter().map(Span::width).sum());
        spans.extend(value_spans(value, room, is_staged));
        let line = justify(spans, Vec::new(), width);
        if Some(index) == inspector.field
            && (app.focus != Pane::List || !inspector.highlight.is_empty())
        {
            selected(line, is_focused)
        } else {
            line
        }
    });
    draw_lines(frame, fields_area, lines);
}

/// The value and its meaning. Where both do not fit, a time or a name is worth more than its number.
fn value_spans(value: &Value, room: usize, is_staged: bool) -> Vec<Span<'static>> {
    let (text, meaning) = (value.text(), value.meaning.clone());
    let style = if value.lost {
        theme::BAD
    } else if is_staged {
        theme::STAGED
    } else {
        theme::PLAIN
    };
    let meaning_style = if value.link.is_some() {
        theme::ACCENT
    } else {
        theme::FAINT
    };
    let speaks_better = matches!(
        value.field.kind,
        Kind::Time(_) | Kind::Mode | Kind::Flags(_) | Kind::Enum(_) | Kind::Bitmap(_)
    ) || value.link.is_some();
    match [VALUE_COLUMN.max(text.width()), text.width()]
        .into_iter()
        .find(|column| column + 1 + meaning.width() <= room)
    {
        None if speaks_better && !meaning.is_empty() => {
            vec![Span::styled(
                meaning,
                if value.link.is_some() && !is_staged {
                    meaning_style
                } else {
                    style
                },
            )]
        }
        column => {
            let gap = " ".repeat(column.map_or(0, |column| column - text.width()) + 1);
            vec![
                Span::styled(text, style),
                Span::raw(gap),
                Span::styled(meaning, meaning_style),
            ]
        }
    }
}
