//! The browser: inodium's terminal interface.
//!
//! A key becomes an action (`keys`), `app` hands the action to the part that it concerns, and
//! `widgets` draws the result without changing it. Slow work runs on other threads (`jobs`), and
//! its results arrive through the same queue as the keys.
//!
//! The screen has three panes: a list (`views`), and the fields and the bytes of whatever the list
//! has selected (`inspector`). The `navigator` keeps the three in step. The `finder` feeds one
//! more list, and `previews` decodes the pictures and archives that are on screen.

mod advice;
mod analysis;
mod app;
mod dialog;
mod digest;
mod document;
mod edit;
mod export;
mod finder;
mod graphics;
mod handover;
mod hints;
mod inspector;
mod jobs;
mod keys;
mod layout;
mod navigator;
mod operation;
mod previews;
mod prose;
mod reply;
mod save;
mod search;
mod status;
mod terminal;
#[cfg(test)]
mod tests;
mod theme;
mod views;
mod widgets;

use crate::edit::commit::Lock;
use crate::open::DeviceTree;
use std::path::PathBuf;

/// What the browser starts with.
pub struct Start {
    pub disk: DeviceTree,
    /// Held from before the image was read, if it may be written.
    pub lock: Option<Lock>,
    /// An earlier image of the same volume to compare with.
    pub diff: Option<PathBuf>,
}

/// Takes over the terminal until the user leaves.
pub fn run(start: Start) -> anyhow::Result<()> {
    terminal::run(app::App::new(start)?)
}
