use super::{border, caption, draw_lines, map, selected};
use crate::tui::app::App;
use crate::tui::dialog::Dialog;
use crate::tui::layout::Pane;
use crate::tui::prose::{clip, clip_start, justify, wrap_notes};
use crate::tui::theme;
use crate::tui::views::ViewId;
use ratatui::Frame;
use ratatui::layout::{Margin, Rect};
use ratatui::text::{Line, Span};

pub fn draw(frame: &mut Frame, app: &App, area: Rect) {
    if area.is_empty() {
        return;
    }
    let (view, document, cursor) = (app.current(), &app.document, app.cursor());
    let (len, is_focused) = (view.len(document), app.focus == Pane::List);
    let (count, room) = (cursor.count(len), usize::from(area.width).saturating_sub(4));
    let title = if app.view == ViewId::Files {
        clip_start(&view.title(document), room)
    } else {
        clip(&view.title(document), room)
    };
    let mut block = border(is_focused).title(caption(&title, theme::STRONG));
    if !cursor.filter.is_empty() && !matches!(app.dialog, Some(Dialog::Filter(_))) {
        block = block.title_bottom(caption(
            &clip(&format!("/{}", cursor.filter), room / 2),
            theme::WARNING,
        ));
    } else if !app.marks.is_empty() {
        block = block.title_bottom(caption(
            &format!("{} marked", app.marks.len()),
            theme::WARNING,
        ));
    }
    let inside = block.inner(area);
    if count > inside.height.into() && app.view != ViewId::Map {
        block = block.title_bottom(
            Line::from(caption(
                &format!("{}/{count}", cursor.position + 1),
                theme::FAINT,
            ))
            .right_aligned(),
        );
    }
    frame.render_widget(block, area);

    if count == 0 {
        let why = if len > 0 {
            format!("No row has \"{}\". Esc clears the filter.", cursor.filter)
        } else {
            view.when_empty(document)
        };
        let inside = inside.inner(Margin::new(1, 1));
        return draw_lines(
            frame,
            inside,
            wrap_notes(&[(why, theme::PLAIN)], usize::from(inside.width).min(76)),
        );
    }
    if app.view == ViewId::Map {
        return map::draw(frame, app, inside);
    }
    let width = usize::from(inside.width);
    let positions = cursor.top..count.min(cursor.top + usize::from(inside.height));
    let lines = positions.filter_map(|position| {
        let index = cursor.row_at(position, len)?;
        let mut row = view.row(index, width, document);
        let is_marked = !app.marks.is_empty()
            && view
                .target(index, document)
                .handle
                .is_some_and(|handle| app.marks.contains(&handle));
        if is_marked {
            row.left.insert(0, Span::styled("●", theme::WARNING));
        }
        let line = justify(row.left, row.right, width);
        Some(if position == cursor.position {
            selected(line, is_focused)
        } else {
            line
        })
    });
    draw_lines(frame, inside, lines);
}
