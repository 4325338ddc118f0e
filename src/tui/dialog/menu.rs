//! A few choices, each of which has a key.

use crate::analysis::{SortKey, SortOrder};
use crate::tui::handover::Handover;

pub struct Menu {
    pub title: String,
    pub items: Vec<MenuItem>,
    pub selected: usize,
}

pub struct MenuItem {
    pub key: char,
    pub name: &'static str,
    /// What choosing it would do.
    pub about: String,
    pub choice: Choice,
}

#[derive(Clone, Copy)]
pub enum Choice {
    /// `None` is the list's own order.
    Sort(Option<SortOrder>),
    HandOver(Handover),
}

impl Menu {
    /// Choosing the key that the list is sorted by turns it round.
    pub fn sort(current: Option<SortOrder>) -> Self {
        let mut items = Vec::new();
        for (key, sort_key) in ['n', 's', 't', 'w'].into_iter().zip(SortKey::ALL) {
            let mut order = SortOrder::by(sort_key);
            if current == Some(order) {
                order = order.reversed();
            }
            items.push(MenuItem {
                key,
                name: sort_key.word(),
                about: describe_order(order).into(),
                choice: Choice::Sort(Some(order)),
            });
        }
        items.push(MenuItem {
            key: 'o',
            name: "own",
            about: "as the list was at first".into(),
            choice: Choice::Sort(None),
        });
        Self {
            title: "Sort by".into(),
            items,
            selected: 0,
        }
    }
}

pub fn describe_order(order: SortOrder) -> &'static str {
    match (order.key, order.is_reversed) {
        (SortKey::Name, false) => "A to Z",
        (SortKey::Name, true) => "Z to A",
        (SortKey::Size, false) => "largest first",
        (SortKey::Size, true) => "smallest first",
        (SortKey::Time, false) => "newest first",
        (SortKey::Time, true) => "oldest first",
        (SortKey::Status, false) => "least whole first",
        (SortKey::Status, true) => "most whole first",
    }
}
