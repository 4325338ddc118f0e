//! The browser. A key becomes an action, an action changes state, and drawing only reads state.

mod app;
mod dialog;
mod digest;
mod document;
mod inspector;
mod jobs;
mod keys;
mod layout;
mod prose;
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

pub fn run(start: Start) -> anyhow::Result<()> {
    terminal::run(app::App::new(start)?)
}
