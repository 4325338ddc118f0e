//! Which pane has the keys, and how much of the screen it gets.

use crate::tui::inspector::Tab;
use crate::tui::layout::{Needs, Pane, Panes};
use ratatui::layout::Rect;

/// How the user has arranged the screen. It carries over when another volume is opened.
#[derive(Clone, Copy)]
pub struct Focus {
    pub pane: Pane,
    /// Whether that pane fills the screen.
    pub is_maximised: bool,
    /// What the bytes pane shows of a file while the list has the keys.
    pub preview: Tab,
    pub screen: Rect,
}

impl Default for Focus {
    fn default() -> Self {
        Self {
            pane: Pane::List,
            is_maximised: false,
            preview: Tab::Contents,
            // This holds only until the terminal has told its size.
            screen: Rect::new(0, 0, 80, 24),
        }
    }
}

impl Focus {
    pub fn resize(&mut self, width: u16, height: u16) {
        self.screen = Rect::new(0, 0, width, height);
    }

    pub fn panes(&self, needs: Needs) -> Panes {
        Panes::of(self.screen, needs, self.is_maximised.then_some(self.pane))
    }

    /// The nearest pane that is on screen, going round by `step`. The list always is.
    pub fn neighbour(&self, step: fn(Pane) -> Pane, needs: Needs) -> Pane {
        let mut pane = step(self.pane);
        while !needs.shows(pane) {
            pane = step(pane);
        }
        pane
    }
}
