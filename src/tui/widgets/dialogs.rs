//! The open dialog, which is drawn over the panes.

use super::{border, caption, caption_width, draw_lines, footer, help, scan, selected};
use crate::base::text;
use crate::open::DeviceKind;
use crate::tui::app::App;
use crate::tui::dialog::{Dialog, LinePurpose, Menu, Prompt, Question};
use crate::tui::document::Document;
use crate::tui::jobs::Job;
use crate::tui::layout::Panes;
use crate::tui::prose::{Note, clip, justify, wrap_notes};
use crate::tui::theme;
use ratatui::Frame;
use ratatui::layout::{Constraint, Margin, Rect};
use ratatui::style::{Modifier, Style};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Clear, Paragraph};
use tui_input::Input;

const MAX_PAGE_WIDTH: u16 = 76;
const MENU_WIDTH: u16 = 54;
/// The rows that a box's top and bottom borders take.
const BORDER_ROWS: usize = 2;
/// The columns that its side borders take, with a space inside each.
const BORDER_COLUMNS: usize = 4;
/// A question names this many of the staged steps at most.
const STEPS_LISTED: usize = 6;
/// The rows under the list of devices that describe the chosen lost volume.
const LOST_VOLUME_ROWS: usize = 2;

/// A dialog that is only text, laid out.
struct Page {
    title: String,
    width: u16,
    lines: Vec<Line<'static>>,
    /// The first line that is shown.
    top: usize,
}

pub fn draw(frame: &mut Frame, dialog: &Dialog, app: &App, panes: &Panes) {
    match dialog {
        Dialog::Prompt(prompt) => draw_prompt(frame, panes.body, prompt),
        Dialog::Line(purpose, input) => draw_line(frame, panes.status, *purpose, input, app),
        Dialog::Overtype(_) => draw_overtype_badge(frame, panes.bytes),
        _ => {
            if let Some(page) = page_of(dialog, app, panes.body) {
                draw_page(frame, panes.body, page);
            }
        }
    }
}

/// How many lines of a dialog do not fit in `body`.
pub fn page_overflow(dialog: &Dialog, app: &App, body: Rect) -> usize {
    let room = usize::from(body.height).saturating_sub(BORDER_ROWS);
    page_of(dialog, app, body).map_or(0, |page| page.lines.len().saturating_sub(room))
}

/// Clears `area` and draws a box around it. Returns the area inside.
fn draw_box(frame: &mut Frame, area: Rect, title: &str, has_more: bool) -> Rect {
    let title = caption(&clip(title, caption_width(area)), theme::STRONG);
    let mut block = border(true).title(title);
    if has_more {
        block = block.title_bottom(footer("↓ more"));
    }
    frame.render_widget(Clear, area);
    frame.render_widget(block, area);
    area.inner(Margin::new(2, 1))
}

/// The height of a box around `lines` lines, as far as it fits in `body`.
fn box_height(lines: usize, body: Rect) -> u16 {
    (lines + BORDER_ROWS).min(body.height.into()) as u16
}

fn draw_page(frame: &mut Frame, body: Rect, page: Page) {
    let height = box_height(page.lines.len(), body);
    let area = body.centered(Constraint::Length(page.width), Constraint::Length(height));
    let has_more = page.top + usize::from(area.height) - BORDER_ROWS < page.lines.len();
    let inside = draw_box(frame, area, &page.title, has_more);
    draw_lines(frame, inside, page.lines.into_iter().skip(page.top));
}

/// These are typed in the status line, which leaves the whole list in sight.
fn draw_line(frame: &mut Frame, line: Rect, purpose: LinePurpose, input: &Input, app: &App) {
    let label = match purpose {
        LinePurpose::Filter => " Filter:",
        LinePurpose::Find => " Find:",
        LinePurpose::Search => " Search this file:",
    };
    let indent = label.len() as u16 + 1;
    frame.render_widget(Clear, line);
    draw_lines(frame, line, [Line::styled(label, theme::KEY)]);
    let area = Rect {
        x: line.x + indent,
        width: line.width - indent,
        ..line
    };
    draw_input(frame, area, input, theme::PLAIN);
    let subject = app.navigator.inspector.subject.as_ref();
    let is_missing = purpose == LinePurpose::Search
        && !input.value().is_empty()
        && !app.jobs.is_running(Job::SearchInFile)
        && subject.is_some_and(|subject| subject.found.is_none());
    if is_missing {
        frame.render_widget(
            Line::styled(" not found ", theme::BAD).right_aligned(),
            area,
        );
    }
}

fn draw_overtype_badge(frame: &mut Frame, pane: Rect) {
    let style = theme::WARNING.add_modifier(Modifier::REVERSED);
    let badge = Line::styled(" OVERTYPE ", style).right_aligned();
    let top_border = Rect { height: 1, ..pane };
    frame.render_widget(badge, top_border.inner(Margin::new(1, 0)));
}

/// A prompt sits at the bottom, which leaves in sight the field that it is about.
fn draw_prompt(frame: &mut Frame, body: Rect, prompt: &Prompt) {
    let verdict = match &prompt.verdict {
        Ok(meaning) => (meaning.clone(), theme::GOOD),
        Err(fault) => (fault.clone(), theme::BAD),
    };
    let notes = [verdict, (prompt.about.clone(), theme::FAINT)];
    let lines = wrap_notes(&notes, usize::from(body.width) - BORDER_COLUMNS);
    let height = box_height(1 + lines.len(), body);
    let area = Rect {
        y: body.bottom() - height,
        height,
        ..body
    };
    let inside = draw_box(frame, area, &prompt.title, false);
    // A suggestion looks selected, since typing replaces it.
    let style = if prompt.is_pristine {
        theme::UNFOCUSED
    } else {
        theme::STRONG
    };
    let first_row = Rect {
        height: 1,
        ..inside
    };
    draw_input(frame, first_row, &prompt.input, style);
    let rest = Rect {
        y: inside.y + 1,
        height: inside.height - 1,
        ..inside
    };
    draw_lines(frame, rest, lines);
}

/// Draws typed text with the terminal's cursor in it. A suggestion may come from the image, so
/// control characters are shown as `·`.
fn draw_input(frame: &mut Frame, area: Rect, input: &Input, style: Style) {
    let scroll = input.visual_scroll(usize::from(area.width) - 1);
    let inert = input.value().replace(text::is_active, "·");
    let paragraph = Paragraph::new(Span::styled(inert, style)).scroll((0, scroll as u16));
    frame.render_widget(paragraph, area);
    let column = input.visual_cursor().saturating_sub(scroll) as u16;
    frame.set_cursor_position((area.x + column, area.y));
}

/// `None` for a dialog that takes text.
fn page_of(dialog: &Dialog, app: &App, body: Rect) -> Option<Page> {
    let document = &app.document;
    let width = MAX_PAGE_WIDTH.min(body.width);
    let text_width = usize::from(width) - BORDER_COLUMNS;
    let page = |title: &str, lines, top| Page {
        title: title.into(),
        width,
        lines,
        top,
    };
    Some(match dialog {
        Dialog::Page { title, notes, top } => page(title, wrap_notes(notes, text_width), *top),
        Dialog::Help { top } => {
            let width = help::width(body.width);
            Page {
                width,
                ..page("Keys", help::lines(width), *top)
            }
        }
        Dialog::Question(question) => {
            let (title, notes) = question_text(*question, document);
            page(title, wrap_notes(&notes, text_width), 0)
        }
        Dialog::Devices { selected } => {
            // It scrolls just enough to keep the selection on the last row.
            let top = (selected + 1 + BORDER_ROWS).saturating_sub(body.height.into());
            let tree = document.opened.disk.lines().iter();
            let widest = tree.map(|line| Span::raw(line).width()).max().unwrap_or(0);
            let width = (widest + BORDER_COLUMNS).clamp(width.into(), body.width.into());
            let lines = device_lines(document, *selected, width - BORDER_COLUMNS);
            Page {
                width: width as u16,
                ..page("Choose a volume", lines, top)
            }
        }
        Dialog::Menu(menu) => {
            let width = MENU_WIDTH.min(body.width);
            let lines = menu_lines(menu, usize::from(width) - BORDER_COLUMNS);
            Page {
                width,
                ..page(&menu.title, lines, 0)
            }
        }
        Dialog::Scanning => page(
            "Scan for lost volumes",
            scan::lines(app, 0, text_width).0,
            0,
        ),
        Dialog::LostVolumes { selected } => {
            let (lines, last_needed) = scan::lines(app, *selected, text_width);
            let top = (last_needed + 1 + BORDER_ROWS).saturating_sub(body.height.into());
            page("Lost volumes", lines, top)
        }
        Dialog::Prompt(_) | Dialog::Line(..) | Dialog::Overtype(_) => return None,
    })
}

fn menu_lines(menu: &Menu, width: usize) -> Vec<Line<'static>> {
    let names = menu.items.iter().map(|item| item.name.len());
    let name_width = names.max().unwrap_or(0);
    let mut lines = Vec::new();
    for (index, item) in menu.items.iter().enumerate() {
        let spans = vec![
            Span::styled(format!("{}  ", item.key), theme::KEY),
            Span::raw(format!("{:<name_width$}  ", item.name)),
            Span::styled(item.about.clone(), theme::FAINT),
        ];
        let line = justify(spans, Vec::new(), width);
        lines.push(if index == menu.selected {
            selected(line, true)
        } else {
            line
        });
    }
    lines
}

fn device_lines(document: &Document, chosen: usize, width: usize) -> Vec<Line<'static>> {
    let mut lines = Vec::new();
    let disk = &document.opened.disk;
    let headers = disk.exact_names().split_off(disk.lines().len());
    let headers = headers.iter().map(|name| format!("the header {name}"));
    for (index, device) in disk.lines().iter().cloned().chain(headers).enumerate() {
        let line = justify(vec![Span::raw(device)], Vec::new(), width);
        lines.push(if index == chosen {
            selected(line, true)
        } else {
            line
        });
    }
    // A narrow screen cuts off what tells lost volumes apart, so it is repeated below the list.
    if disk
        .devices()
        .iter()
        .any(|device| device.kind == DeviceKind::Lost)
    {
        let lost = disk
            .devices()
            .get(chosen)
            .filter(|it| it.kind == DeviceKind::Lost);
        let note = lost.map(|device| (device.description.clone(), theme::PLAIN));
        let mut below = wrap_notes(note.as_slice(), width);
        below.resize(LOST_VOLUME_ROWS, Line::default());
        lines.push(Line::default());
        lines.append(&mut below);
    }
    let invitation = "Is a volume missing? s scans the whole disk for it.";
    lines.push(Line::default());
    lines.extend(wrap_notes(&[(invitation.into(), theme::FAINT)], width));
    lines
}

/// The title of a question, and its text: what is asked, the staged steps, and the answers.
fn question_text(question: Question, document: &Document) -> (&'static str, Vec<Note>) {
    let image = text::escape_path(document.path());
    let steps = document.steps();
    let changes = text::counted(steps.len() as u64, "staged change");
    let (title, asked, answers) = match question {
        Question::Save => (
            "Save",
            format!("Write {changes} to {image}? An undo file is saved first."),
            "y writes the image, c saves a copy instead, Esc cancels.",
        ),
        Question::UndoSave => (
            "Undo",
            format!("Nothing is staged. Take back the last save to {image}?"),
            "y restores the bytes that it changed, Esc cancels.",
        ),
        Question::Quit | Question::SwitchDevice(_) => (
            "Unsaved changes",
            format!("Drop {changes}?"),
            "w saves, y drops them, Esc stays.",
        ),
    };
    let mut notes = vec![(asked, theme::STRONG)];
    for step in steps.iter().take(STEPS_LISTED) {
        notes.push((format!("· {}", step.title), theme::PLAIN));
    }
    if steps.len() > STEPS_LISTED {
        let more = steps.len() - STEPS_LISTED;
        notes.push((format!("and {more} more"), theme::FAINT));
    }
    notes.push((String::new(), theme::PLAIN));
    notes.push((answers.into(), theme::ACCENT));
    (title, notes)
}
