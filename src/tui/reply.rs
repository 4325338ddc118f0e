//! How a part of the browser answers an action, so that no part needs to know the others.

use super::dialog::Dialog;
use super::prose::Note;
use super::theme;
use crate::base::Error;

/// What is left for [`super::app::App`] to do once a part has changed its own state.
#[must_use]
pub enum Reply {
    Nothing,
    /// Show this in the status line.
    Say(Note),
    /// Show why the action failed.
    Fail(Error),
    Open(Box<Dialog>),
    /// Switch to the partition with this number.
    OpenPartition(u32),
    /// Read the rows that belong under a row of the Volume view.
    ReadOutline {
        row: usize,
        key: u64,
    },
}

impl Reply {
    /// Says why an action does not apply here, when nothing is wrong.
    pub fn hint(text: impl Into<String>) -> Self {
        Self::Say((text.into(), theme::FAINT))
    }

    pub fn warning(text: impl Into<String>) -> Self {
        Self::Say((text.into(), theme::WARNING))
    }

    pub fn success(text: impl Into<String>) -> Self {
        Self::Say((text.into(), theme::GOOD))
    }

    pub fn open(dialog: impl Into<Dialog>) -> Self {
        Self::Open(Box::new(dialog.into()))
    }
}
