//! The browser's styles.
//!
//! Only the terminal's own palette is used, and no background, so that dark and light themes both
//! work. Pictures are the exception. Whatever a colour says, a word or a glyph says too.

use crate::analysis::Status;
use ratatui::style::{Color, Modifier, Style};

pub const PLAIN: Style = Style::new();
pub const FAINT: Style = Style::new().add_modifier(Modifier::DIM);
pub const STRONG: Style = Style::new().add_modifier(Modifier::BOLD);
pub const ACCENT: Style = Style::new().fg(Color::Cyan);
pub const KEY: Style = ACCENT.add_modifier(Modifier::BOLD);
pub const GOOD: Style = Style::new().fg(Color::Green);
pub const WARNING: Style = Style::new().fg(Color::Yellow);
pub const BAD: Style = Style::new().fg(Color::Red);
pub const DELETED: Style = Style::new().fg(Color::Magenta);
pub const DIRECTORY: Style = Style::new().fg(Color::Blue).add_modifier(Modifier::BOLD);
/// The letters of a path that were typed into the finder.
pub const TYPED: Style = WARNING.add_modifier(Modifier::BOLD);
/// What a search in a file has found.
pub const MATCH: Style = WARNING.add_modifier(Modifier::REVERSED);
/// Bytes that a staged change has replaced.
pub const STAGED: Style = WARNING
    .add_modifier(Modifier::BOLD)
    .add_modifier(Modifier::UNDERLINED);
/// The selection in the pane that has the keys.
pub const SELECTED: Style = ACCENT.add_modifier(Modifier::REVERSED);
/// The selection in the other panes.
pub const UNFOCUSED: Style = Style::new()
    .add_modifier(Modifier::REVERSED)
    .add_modifier(Modifier::DIM);

/// Neighbouring fields get different colours, the same in the list of fields and in the hex.
pub fn of_field(index: usize) -> Style {
    const COLOURS: [Color; 4] = [Color::Cyan, Color::Magenta, Color::Green, Color::Blue];
    Style::new().fg(COLOURS[index % COLOURS.len()])
}

pub fn of_status(status: Status) -> Style {
    match status {
        Status::Complete => GOOD,
        Status::Uncertain => WARNING,
        Status::Partial | Status::Failed => BAD,
    }
}
