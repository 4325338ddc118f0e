//! The message in the status line.

use super::dialog::Dialog;
use super::prose::{Note, as_sentence};
use super::theme;
use crate::base::{Error, ErrorKind};

/// Holds a message until the next key or click. Without one, the line describes the cursor's byte.
#[derive(Default)]
pub struct StatusLine {
    message: Option<Note>,
}

impl StatusLine {
    pub fn message(&self) -> Option<&Note> {
        self.message.as_ref()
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
        if text.chars().count() >= width.into() {
            return Some(Dialog::page(
                "That did not work",
                vec![(text, theme::PLAIN)],
            ));
        }
        self.say((text, theme::BAD));
        None
    }
}
