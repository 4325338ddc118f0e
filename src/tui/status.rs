//! The message in the status line.

use super::advice::as_sentence;
use super::dialog::Dialog;
use super::prose::{Note, wrap};
use super::theme;
use crate::base::{Error, ErrorKind};

/// A message that is longer than a line lies over the panes above it, up to this many lines.
pub const MAX_MESSAGE_LINES: usize = 4;

/// Holds a message until the next key or click. Without one, the line describes the cursor's byte.
#[derive(Default)]
pub struct StatusLine {
    message: Option<Note>,
}

impl StatusLine {
    /// The message on a screen of `width` columns, with a space before each line. Empty if there is
    /// none.
    pub fn lines(&self, width: u16) -> Vec<Note> {
        let Some((text, style)) = &self.message else {
            return Vec::new();
        };
        let lines = wrap(text, usize::from(width).saturating_sub(1)).into_iter();
        lines.map(|line| (format!(" {line}"), *style)).collect()
    }

    pub fn say(&mut self, message: Note) {
        self.message = Some(message);
    }

    pub fn clear(&mut self) {
        self.message = None;
    }

    /// Shows an error. If it is too long for `width` columns, returns a page to show in its place.
    pub fn report(&mut self, error: &Error, width: u16) -> Option<Dialog> {
        if error.kind() == ErrorKind::Cancelled {
            self.say(("Stopped.".into(), theme::WARNING));
            return None;
        }
        let text = as_sentence(error);
        if text.contains('\n') || wrap(&text, width.into()).len() > 2 {
            return Some(Dialog::page(
                "That did not work",
                vec![(text, theme::PLAIN)],
            ));
        }
        self.say((text, theme::BAD));
        None
    }
}
