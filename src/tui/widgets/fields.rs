//! The fields pane: what is known about the selection, and the record under the cursor.

use super::{border, caption, caption_width, draw_lines, footer, selected};
use crate::analysis::Tree;
use crate::record::{Kind, Record, Value};
use crate::tui::app::App;
use crate::tui::inspector::Inspector;
use crate::tui::layout::Pane;
use crate::tui::prose::{clip, justify, pad, wrap_notes};
use crate::tui::theme;
use ratatui::Frame;
use ratatui::layout::{Margin, Rect};
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthStr;

/// Narrower panes leave out the offsets.
const WIDTH_FOR_OFFSETS: usize = 44;
/// Values are padded to this width where there is room, so that their meanings line up.
const VALUE_WIDTH: usize = 10;
/// The lengths of `2024-05-17 09:30`, and of the same with seconds.
const TIME_TO_MINUTE: usize = 16;
const TIME_TO_SECOND: usize = 19;
/// Notes leave at least this many rows for fields.
const MIN_FIELD_ROWS: u16 = 3;

/// How the pane is divided between the notes above and the fields below.
pub struct FieldsLayout {
    /// All the lines of the notes, of which some may not fit.
    pub notes: Vec<Line<'static>>,
    pub notes_area: Rect,
    pub fields_area: Rect,
}

impl FieldsLayout {
    pub fn of(inspector: &Inspector, tree: &Tree, inside: Rect) -> Self {
        let text_area = inside.inner(Margin::new(1, 0));
        let notes = wrap_notes(&inspector.all_notes(tree), text_area.width.max(1).into());
        let room = match inspector.record() {
            // Above a picture there is little room, and how whole it is matters most.
            Some(_) if !inspector.shows_picture() => inside.height.saturating_sub(MIN_FIELD_ROWS),
            _ => inside.height,
        };
        let height = room.min(u16::try_from(notes.len()).unwrap_or(u16::MAX));
        Self {
            notes,
            notes_area: Rect {
                height,
                ..text_area
            },
            fields_area: Rect {
                y: inside.y + height,
                height: inside.height - height,
                ..inside
            },
        }
    }

    /// Words for the bottom border, if there is more than fits.
    fn overflow(&self, inspector: &Inspector, is_focused: bool) -> Option<String> {
        if self.notes.len() > self.notes_area.height.into() {
            let can_scroll = is_focused && inspector.record().is_none();
            let how = if can_scroll {
                "↑↓ more"
            } else {
                "Tab, z: more"
            };
            return Some(how.into());
        }
        let count = inspector.record()?.values.len();
        let number = inspector.field.map_or(0, |field| field + 1);
        (count > self.fields_area.height.into()).then(|| format!("{number}/{count}"))
    }
}

pub fn draw(frame: &mut Frame, app: &App, area: Rect) {
    if area.is_empty() {
        return;
    }
    let inspector = &app.navigator.inspector;
    let is_focused = app.navigator.focus.pane == Pane::Fields;
    let title = inspector.record().map_or("About", |record| &record.title);
    let title = clip(title, caption_width(area));
    let mut block = border(is_focused).title(caption(&title, theme::STRONG));
    let layout = FieldsLayout::of(inspector, &app.document.tree, block.inner(area));
    if let Some(words) = layout.overflow(inspector, is_focused) {
        block = block.title_bottom(footer(&words));
    }
    frame.render_widget(block, area);
    match inspector.record() {
        Some(record) => {
            draw_lines(frame, layout.notes_area, layout.notes);
            draw_fields(frame, app, record, layout.fields_area);
        }
        None => {
            let lines = layout.notes.into_iter().skip(inspector.fields_top);
            draw_lines(frame, layout.notes_area, lines);
        }
    }
}

fn draw_fields(frame: &mut Frame, app: &App, record: &Record, area: Rect) {
    let navigator = &app.navigator;
    let width = usize::from(area.width);
    let numbered = record.values.iter().enumerate();
    let shown = numbered
        .skip(navigator.inspector.fields_top)
        .take(area.height.into());
    // Names get a little over two fifths of the width at most.
    let longest_name = shown.clone().map(|(_, value)| value.name.width()).max();
    let mut name_width = longest_name.unwrap_or(0).min(width * 2 / 5 + 3);
    if shown.clone().any(|(_, value)| is_time(&value.meaning)) {
        name_width = name_width.min(width.saturating_sub(TIME_TO_MINUTE + 2).max(width / 3));
    }
    let last_offset = record.values.last().map_or(0, |last| last.field.offset);
    let digits = last_offset.max(1).ilog10() as usize + 1;
    let staging = app.document.staging();

    let mut lines = Vec::new();
    for (index, value) in shown {
        let offset = if width >= WIDTH_FOR_OFFSETS {
            format!(" +{:<digits$} ", value.field.offset)
        } else {
            " ".into()
        };
        let name = format!("{} ", pad(&value.name, name_width));
        let room = width.saturating_sub(offset.width() + name.width());
        let mut spans = vec![
            Span::styled(offset, theme::FAINT),
            Span::styled(name, theme::of_field(index)),
        ];
        let is_staged = value
            .spans
            .iter()
            .any(|&span| staging.changed_in(span).next().is_some());
        spans.extend(value_spans(value, room, is_staged));
        let mut line = justify(spans, Vec::new(), width);
        if Some(index) == navigator.inspector.field && navigator.is_field_selected() {
            line = selected(line, navigator.focus.pane == Pane::Fields);
        }
        lines.push(line);
    }
    draw_lines(frame, area, lines);
}

/// The value and its meaning, or only the more telling of the two where both do not fit `room`.
fn value_spans(value: &Value, room: usize, is_staged: bool) -> Vec<Span<'static>> {
    let text = value.text();
    let meaning = value.meaning.clone();
    let is_link = value.link.is_some();
    let style = if value.lost {
        theme::BAD
    } else if is_staged {
        theme::STAGED
    } else {
        theme::PLAIN
    };
    let meaning_style = if is_link { theme::ACCENT } else { theme::FAINT };
    let fits = |value_width: usize| value_width + 1 + meaning.width() <= room;
    if !fits(text.width()) && !meaning.is_empty() && is_meaning_more_telling(value) {
        let style = if is_link && !is_staged {
            meaning_style
        } else {
            style
        };
        return vec![Span::styled(shortened_time(meaning, room), style)];
    }
    let padding = if fits(VALUE_WIDTH) {
        VALUE_WIDTH.saturating_sub(text.width())
    } else {
        0
    };
    vec![
        Span::styled(text, style),
        Span::raw(" ".repeat(padding + 1)),
        Span::styled(meaning, meaning_style),
    ]
}

/// Whether the text starts as a time of RFC 3339 does, with a `T` or a space in the middle.
pub(super) fn is_time(text: &str) -> bool {
    let start = text
        .as_bytes()
        .get(..TIME_TO_SECOND)
        .filter(|it| it.is_ascii());
    start.is_some_and(|it| [it[4], it[7], it[13], it[16]] == *b"--::")
}

/// A time that does not fit `room` loses its fraction and its zone, and then its seconds. The
/// status line still has all of it.
fn shortened_time(text: String, room: usize) -> String {
    if !is_time(&text) || text.len() <= room {
        return text;
    }
    let len = if room >= TIME_TO_SECOND {
        TIME_TO_SECOND
    } else {
        TIME_TO_MINUTE
    };
    text[..len].replace('T', " ")
}

/// A date, a set of flags or a pointer's target says more than its number does.
fn is_meaning_more_telling(value: &Value) -> bool {
    let is_coded = matches!(
        value.field.kind,
        Kind::Time(_) | Kind::Mode | Kind::Flags(_) | Kind::Enum(_) | Kind::Bitmap(_)
    );
    is_coded || value.link.is_some() || is_time(&value.meaning)
}
