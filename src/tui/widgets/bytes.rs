//! The bytes pane: the volume's bytes, a file's contents, or its extents.
//!
//! Each function that draws the pane's inside returns the words for its bottom border.

use super::hex::{Dump, readings};
use super::{border, caption, draw_lines, footer, picture, selected};
use crate::base::{Span, text};
use crate::model::{Content, ContentReader, NodeKind};
use crate::record::Order;
use crate::tui::app::App;
use crate::tui::dialog::Dialog;
use crate::tui::inspector::{Encoding, Form, Reading, Subject, Tab, TextPager};
use crate::tui::layout::{HexGrid, Pane};
use crate::tui::previews::{Preview, Request};
use crate::tui::prose::{clip, justify, wrap_notes};
use crate::tui::theme;
use crate::tui::views::{is_large_directory, label_of, sorted_entries};
use ratatui::Frame;
use ratatui::layout::{Margin, Rect};
use ratatui::style::{Modifier, Style};
use ratatui::text::{Line, Span as Text};

/// The two spaces around a tab's name, and the dot between two.
const TAB_PADDING: usize = 3;
/// Outside a record, a row's bytes are highlighted only if they are this few, as a hit's are.
const MAX_HIGHLIGHT_LEN: u64 = 64;
/// The longest integer that the bottom border reads at the cursor.
const READING_LEN: usize = 8;

/// The tab whose name is `x` columns into the top border.
pub fn tab_at(x: u16) -> Option<Tab> {
    let mut end = 0;
    for (tab, name) in Tab::ALL {
        end += name.len() + TAB_PADDING;
        if usize::from(x) < end {
            return Some(tab);
        }
    }
    None
}

pub fn draw(frame: &mut Frame, app: &App, area: Rect) {
    if area.is_empty() {
        return;
    }
    let inspector = &app.navigator.inspector;
    let mut block = border(is_focused(app)).title(tabs(app));
    let inside = block.inner(area);
    let words = match &inspector.subject {
        Some(subject) if inspector.tab != Tab::Record => match subject.content() {
            None => draw_remark(frame, inside, "Finding its blocks…"),
            Some(_) if inspector.tab == Tab::Extents => draw_extents(frame, app, inside, subject),
            Some(content) => draw_contents(frame, app, inside, subject, content),
        },
        _ => draw_volume(frame, app, inside),
    };
    if !words.is_empty() {
        block = block.title_bottom(footer(&words));
    }
    frame.render_widget(block, area);
}

fn is_focused(app: &App) -> bool {
    app.navigator.focus.pane == Pane::Bytes
}

/// The top border's words. Bytes that are in no file have no tabs.
fn tabs(app: &App) -> Line<'static> {
    let inspector = &app.navigator.inspector;
    if inspector.subject.is_none() {
        return caption("Bytes", theme::STRONG).into();
    }
    let mut line = Line::default();
    for (tab, name) in Tab::ALL {
        if tab != Tab::Record {
            line.push_span("·");
        }
        let style = if tab == inspector.tab {
            theme::STRONG
        } else {
            theme::FAINT
        };
        line.push_span(caption(name, style));
    }
    line
}

fn draw_remark(frame: &mut Frame, inside: Rect, text: &str) -> String {
    let area = inside.inner(Margin::new(1, 0));
    let lines = wrap_notes(&[(text.into(), theme::FAINT)], area.width.into());
    draw_lines(frame, area, lines);
    String::new()
}

fn draw_volume(frame: &mut Frame, app: &App, inside: Rect) -> String {
    let inspector = &app.navigator.inspector;
    let image = app.document.image();
    let grid = HexGrid::fitting(inside.width, image.len());
    // The bytes that a truncated image lacks are shown too, as lost.
    let end = image.len().max(app.document.summary().min_image_len);
    let screenful = grid.columns * u64::from(inside.height);
    let top = inspector.hex_top;
    let shown = Span::new(top, screenful.min(end.saturating_sub(top)));
    let mut bytes = vec![0; shown.len as usize];
    let gaps = image.read_at(top, &mut bytes);
    let lost: Vec<_> = gaps.iter().map(|gap| gap.span).collect();
    let typed_digit = match app.modal.dialog() {
        Some(Dialog::Overtype(digit)) => *digit,
        _ => None,
    };
    let dump = Dump {
        grid,
        top,
        bytes: &bytes,
        lost: &lost,
        cursor: is_focused(app).then(|| inspector.cursor()),
        typed_digit,
    };
    let colours = ByteColours::of(app, shown);
    dump.draw(frame.buffer_mut(), inside, |offset| {
        colours.style_of(offset)
    });

    let at_cursor = (1..=READING_LEN)
        .rev()
        .find_map(|len| image.read(inspector.cursor(), len));
    let first_value = inspector.record().and_then(|record| record.values.first());
    let order = first_value.map_or(Order::Little, |value| value.field.order);
    readings(&at_cursor.unwrap_or_default(), order, footer_width(inside))
}

fn footer_width(inside: Rect) -> usize {
    usize::from(inside.width).saturating_sub(2)
}

/// What sets some of the volume's bytes on screen apart from the others.
struct ByteColours {
    staged: Vec<Span>,
    /// The bytes of the record's fields, each with the field's index.
    fields: Vec<(Span, usize)>,
    selected_field: Option<usize>,
    highlight: Option<Span>,
}

impl ByteColours {
    fn of(app: &App, shown: Span) -> Self {
        let inspector = &app.navigator.inspector;
        let values = inspector.record().map_or(&[][..], |record| &record.values);
        let mut fields = Vec::new();
        for (index, value) in values.iter().enumerate() {
            let visible = value
                .spans
                .iter()
                .filter(|span| span.intersection(shown).is_some());
            fields.extend(visible.map(|&span| (span, index)));
        }
        let has_highlight = values.is_empty() && inspector.highlight.len <= MAX_HIGHLIGHT_LEN;
        Self {
            staged: app.document.staging().changed_in(shown).collect(),
            fields,
            selected_field: inspector
                .field
                .filter(|_| app.navigator.is_field_selected()),
            highlight: has_highlight.then_some(inspector.highlight),
        }
    }

    fn style_of(&self, offset: u64) -> Option<Style> {
        let field = self.fields.iter().find(|(span, _)| span.contains(offset));
        let field = field.map(|&(_, index)| index);
        let is_staged = self.staged.iter().any(|span| span.contains(offset));
        let style = if is_staged {
            Some(theme::STAGED)
        } else {
            field.map(theme::of_field)
        };
        let is_highlighted = self.highlight.is_some_and(|span| span.contains(offset));
        if is_highlighted || (field.is_some() && field == self.selected_field) {
            return Some(
                style
                    .unwrap_or(theme::WARNING)
                    .add_modifier(Modifier::REVERSED),
            );
        }
        style
    }
}

fn draw_contents(
    frame: &mut Frame,
    app: &App,
    inside: Rect,
    subject: &Subject,
    content: &Content,
) -> String {
    let kind = subject.node.kind;
    if kind == NodeKind::Directory {
        draw_directory(frame, app, inside, subject)
    } else if !kind.has_data() {
        draw_remark(
            frame,
            inside,
            &format!("A {} has no contents.", kind.word()),
        )
    } else if content.len() == 0 {
        draw_remark(frame, inside, "It is empty.")
    } else if subject.form == Form::Picture {
        match app
            .previews
            .get(Request::Picture(subject.handle, inside.as_size()))
        {
            Some(Preview::Picture(shown)) => picture::draw(frame, app, inside, shown),
            Some(Preview::Refused(why)) => {
                draw_remark(frame, inside, &format!("{why} t shows its bytes."));
            }
            _ => _ = draw_remark(frame, inside, "Decoding…"),
        }
        text::size(content.len())
    } else {
        draw_paged(frame, app, inside, subject)
    }
}

/// Draws a file's own bytes, or what was unpacked from it.
fn draw_paged(frame: &mut Frame, app: &App, inside: Rect, subject: &Subject) -> String {
    let Some(reading) = subject.reading(app.document.image()) else {
        return draw_remark(frame, inside, "Unpacking…");
    };
    let (warning, area) = subject.warning_above(inside);
    draw_lines(frame, inside, warning);
    let len = reading.content.len();
    let mut words = match (subject.form, &subject.unpacked) {
        (Form::Unpacked, Some(unpacked)) => unpacked.caption.clone(),
        (Form::Text(encoding), _) if encoding != Encoding::Utf8 => {
            format!("{} · {}", encoding.name(), text::size(len))
        }
        _ => text::size(len),
    };
    let Some(pager) = reading.pager(area.width) else {
        return draw_file_hex(frame, app, area, subject, &reading).unwrap_or(words);
    };
    draw_text(frame, area, &pager, subject);
    if subject.top > 0 {
        words += &format!(
            " · {}%",
            u128::from(subject.top) * 100 / u128::from(len.max(1))
        );
    }
    words
}

fn draw_text(frame: &mut Frame, area: Rect, pager: &TextPager, subject: &Subject) {
    let lines = pager.lines(subject.top, area.height.into());
    let styled = lines.into_iter().map(|line| {
        if line.is_remark {
            return Line::styled(line.text, theme::BAD);
        }
        let found = subject.found.map_or(0..0, |found| line.part_for(found));
        Line::from(vec![
            Text::raw(line.text[..found.start].to_owned()),
            Text::styled(line.text[found.clone()].to_owned(), theme::MATCH),
            Text::raw(line.text[found.end..].to_owned()),
        ])
    });
    draw_lines(frame, area, styled);
}

/// Returns the readings of the bytes at the cursor, if it has any.
fn draw_file_hex(
    frame: &mut Frame,
    app: &App,
    inside: Rect,
    subject: &Subject,
    &Reading { image, content, .. }: &Reading,
) -> Option<String> {
    let grid = HexGrid::fitting(inside.width, content.len());
    let screenful = grid.columns as usize * usize::from(inside.height);
    let mut reader = ContentReader::new(image, content);
    let bytes = reader.read(subject.top, screenful);
    let lost: Vec<_> = reader.losses().iter().map(|loss| loss.span).collect();
    let dump = Dump {
        grid,
        top: subject.top,
        bytes: &bytes,
        lost: &lost,
        cursor: is_focused(app).then_some(subject.position),
        typed_digit: None,
    };
    dump.draw(frame.buffer_mut(), inside, |offset| {
        subject.found?.contains(offset).then_some(theme::MATCH)
    });

    // A reader of its own, so that only losses at the cursor count.
    let mut reader = ContentReader::new(image, content);
    let at_cursor = reader.read(subject.position, READING_LEN);
    (is_focused(app) && reader.losses().is_empty())
        .then(|| readings(&at_cursor, Order::Little, footer_width(inside)))
}

fn draw_directory(frame: &mut Frame, app: &App, inside: Rect, subject: &Subject) -> String {
    let tree = &app.document.tree;
    if is_large_directory(tree, subject.handle) {
        return draw_remark(frame, inside, "A large directory. Enter opens it.");
    }
    let entries = sorted_entries(tree, subject.handle, None);
    if entries.is_empty() {
        return draw_remark(frame, inside, "An empty directory.");
    }
    let lines = entries.iter().map(|entry| {
        let (name, style) = label_of(entry, &app.document);
        Line::styled(clip(&name, inside.width.into()), style)
    });
    draw_lines(frame, inside, lines);
    text::counted(entries.len() as u64, "entry")
}

fn draw_extents(frame: &mut Frame, app: &App, inside: Rect, subject: &Subject) -> String {
    let count = subject.extent_rows();
    if count == 0 {
        return draw_remark(frame, inside, "It has no bytes, and holds no blocks.");
    }
    let lines = (subject.top_row..count).map_while(|index| {
        let row = subject.extent_row(&app.document.tree, index)?;
        let style = if row.is_lost {
            theme::BAD
        } else {
            theme::PLAIN
        };
        let text = Text::styled(row.text, style);
        let line = justify(vec![text], Vec::new(), inside.width.into());
        let is_selected = index == subject.row && is_focused(app);
        Some(if is_selected {
            selected(line, true)
        } else {
            line
        })
    });
    draw_lines(frame, inside, lines);
    format!("{}/{count}", subject.row + 1)
}
