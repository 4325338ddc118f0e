use super::{border, caption, draw_lines, selected};
use crate::base::text;
use crate::tui::app::App;
use crate::tui::dialog::{Dialog, Prompt, Question};
use crate::tui::keys::BINDINGS;
use crate::tui::layout::Panes;
use crate::tui::prose::{Note, clip, justify, wrap_notes};
use crate::tui::theme;
use ratatui::Frame;
use ratatui::layout::{Constraint, Margin, Rect};
use ratatui::style::{Modifier, Style};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Clear, Paragraph};
use tui_input::Input;

const WIDEST: u16 = 76;
const HELP_COLUMN: u16 = 62;
const STEPS_LISTED: usize = 6;

pub fn draw(frame: &mut Frame, app: &App, panes: &Panes) {
    match &app.dialog {
        None => {}
        Some(Dialog::Prompt(prompt)) => draw_prompt(frame, panes.body, prompt),
        Some(Dialog::Filter(input)) => {
            frame.render_widget(Clear, panes.status);
            draw_lines(frame, panes.status, [Line::styled(" Filter:", theme::KEY)]);
            draw_input(
                frame,
                Rect {
                    x: panes.status.x + 9,
                    width: panes.status.width - 9,
                    ..panes.status
                },
                input,
                theme::PLAIN,
            );
        }
        Some(Dialog::Overtype(_)) => {
            let badge = Line::styled(
                " OVERTYPE ",
                theme::WARNING.add_modifier(Modifier::REVERSED),
            )
            .right_aligned();
            frame.render_widget(
                badge,
                Rect {
                    height: 1,
                    ..panes.bytes
                }
                .inner(Margin::new(1, 0)),
            );
        }
        Some(dialog) => {
            let (title, lines, top) = page_of(app, dialog, panes.body);
            let width = if matches!(dialog, Dialog::Help { .. }) {
                help_width(panes.body)
            } else {
                WIDEST.min(panes.body.width)
            };
            let area = panes.body.centered(
                Constraint::Length(width),
                Constraint::Length((lines.len().min(500) as u16 + 2).min(panes.body.height)),
            );
            let more = (top + usize::from(area.height) - 2 < lines.len()).then_some("↓ more");
            let inside = draw_box(frame, area, &title, more);
            draw_lines(frame, inside, lines.into_iter().skip(top));
        }
    }
}

/// How many lines of the open page are off the screen.
pub fn page_overflow(app: &App) -> usize {
    let body = app.panes().body;
    app.dialog.as_ref().map_or(0, |dialog| {
        page_of(app, dialog, body)
            .1
            .len()
            .saturating_sub(usize::from(body.height).saturating_sub(2))
    })
}

/// Gives the area inside it.
fn draw_box(frame: &mut Frame, area: Rect, title: &str, footer: Option<&str>) -> Rect {
    let title = caption(&clip(title, usize::from(area.width) - 4), theme::STRONG);
    let footer =
        Line::from_iter(footer.map(|footer| caption(footer, theme::FAINT))).right_aligned();
    frame.render_widget(Clear, area);
    frame.render_widget(border(true).title(title).title_bottom(footer), area);
    area.inner(Margin::new(2, 1))
}

/// A prompt sits at the bottom, which leaves in sight the field that it is about.
fn draw_prompt(frame: &mut Frame, body: Rect, prompt: &Prompt) {
    let verdict = match &prompt.verdict {
        Ok(meaning) => (meaning.clone(), theme::GOOD),
        Err(fault) => (fault.clone(), theme::BAD),
    };
    let notes = wrap_notes(
        &[verdict, (prompt.about.clone(), theme::FAINT)],
        usize::from(body.width) - 4,
    );
    let height = (notes.len().min(50) as u16 + 3).min(body.height);
    let inside = draw_box(
        frame,
        Rect {
            y: body.bottom() - height,
            height,
            ..body
        },
        &prompt.title,
        None,
    );
    let style = if prompt.is_pristine {
        theme::MARKED
    } else {
        theme::STRONG
    };
    draw_input(
        frame,
        Rect {
            height: 1,
            ..inside
        },
        &prompt.input,
        style,
    );
    draw_lines(
        frame,
        Rect {
            y: inside.y + 1,
            height: inside.height - 1,
            ..inside
        },
        notes,
    );
}

fn draw_input(frame: &mut Frame, area: Rect, input: &Input, style: Style) {
    let scroll = input.visual_scroll(usize::from(area.width) - 1);
    let inert: String = input
        .value()
        .chars()
        .map(|c| if text::is_active(c) { '·' } else { c })
        .collect();
    frame.render_widget(
        Paragraph::new(Span::styled(inert, style)).scroll((0, scroll as u16)),
        area,
    );
    frame.set_cursor_position((
        area.x + input.visual_cursor().saturating_sub(scroll) as u16,
        area.y,
    ));
}

/// The title and the lines of a dialog that is only text, and the first line that is shown.
fn page_of(app: &App, dialog: &Dialog, body: Rect) -> (String, Vec<Line<'static>>, usize) {
    let width = usize::from(WIDEST.min(body.width)) - 4;
    match dialog {
        Dialog::Page { title, notes, top } => (title.clone(), wrap_notes(notes, width), *top),
        Dialog::Help { top } => ("Keys".into(), help(help_width(body)), *top),
        Dialog::Question(question) => {
            let (title, notes) = ask(app, *question);
            (title.into(), wrap_notes(&notes, width), 0)
        }
        Dialog::Devices { selected: chosen } => {
            let rows = app.document.opened.disk.lines();
            let lines = rows.iter().enumerate().map(|(index, row)| {
                let line = justify(vec![Span::raw(row.clone())], Vec::new(), width);
                if index == *chosen {
                    selected(line, true)
                } else {
                    line
                }
            });
            (
                "Choose a volume".into(),
                lines.collect(),
                (chosen + 3).saturating_sub(body.height.into()),
            )
        }
        _ => Default::default(),
    }
}

fn ask(app: &App, question: Question) -> (&'static str, Vec<Note>) {
    let document = &app.document;
    let (image, steps) = (
        text::escape_path(&document.opened.disk.container.path),
        document.steps(),
    );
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
    let listed = steps
        .iter()
        .take(STEPS_LISTED)
        .map(|step| (format!("· {}", step.title), theme::PLAIN));
    let more = (steps.len() > STEPS_LISTED).then(|| {
        (
            format!("and {} more", steps.len() - STEPS_LISTED),
            theme::FAINT,
        )
    });
    let notes = [(asked, theme::STRONG)]
        .into_iter()
        .chain(listed)
        .chain(more);
    (
        title,
        notes
            .chain([
                (String::new(), theme::PLAIN),
                (answers.into(), theme::ACCENT),
            ])
            .collect(),
    )
}

fn help_width(body: Rect) -> u16 {
    if body.width >= 2 * HELP_COLUMN + 4 {
        2 * HELP_COLUMN + 4
    } else {
        (HELP_COLUMN + 4).min(body.width)
    }
}

/// In two columns where there is room.
fn help(width: u16) -> Vec<Line<'static>> {
    let mut groups = Vec::new();
    for bindings in BINDINGS.chunk_by(|one, next| one.group == next.group) {
        let rows = bindings.iter().map(|binding| {
            vec![
                Span::styled(format!("{:<11}", binding.label), theme::KEY),
                Span::raw(binding.help),
            ]
        });
        groups.push(
            [vec![Span::styled(bindings[0].group, theme::STRONG)]]
                .into_iter()
                .chain(rows)
                .chain([Vec::new()])
                .collect::<Vec<_>>(),
        );
    }
    let (left, right) = groups.split_at(if width > 2 * HELP_COLUMN {
        2
    } else {
        groups.len()
    });
    let (left, mut right) = (left.concat(), right.concat().into_iter());
    let mut lines: Vec<_> = left
        .into_iter()
        .map(|spans| justify(spans, Vec::new(), HELP_COLUMN.into()))
        .collect();
    lines
        .iter_mut()
        .for_each(|line| line.extend(right.next().unwrap_or_default()));
    lines.pop();
    lines
}
