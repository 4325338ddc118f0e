//! The actions that find files, arrange them, and show and search what is in them.

use super::App;
use crate::analysis::Handle;
use crate::base::{Span, text};
use crate::tui::dialog::{Dialog, LinePurpose, Menu};
use crate::tui::finder::Wish;
use crate::tui::inspector::Form;
use crate::tui::layout::{Pane, thumbnail_in};
use crate::tui::previews::{Preview, Request};
use crate::tui::reply::Reply;
use crate::tui::views::ViewId;
use tui_input::Input;

impl App {
    /// Responds to `/`, which narrows down whatever has the keys.
    pub(super) fn ask_to_narrow(&mut self) -> Reply {
        if self.navigator.is_in_text() {
            // A new search starts from what is on screen.
            let inspector = &mut self.navigator.inspector;
            inspector.sought.clear();
            inspector.search_contents(0, &self.document.tree, &mut self.jobs);
            Reply::open(Dialog::Line(LinePurpose::Search, Input::default()))
        } else if self.navigator.lists.id == ViewId::Found {
            self.navigator.ask_to_find(&self.document)
        } else {
            self.navigator.ask_for_filter()
        }
    }

    pub(super) fn ask_for_order(&self) -> Reply {
        let lists = &self.navigator.lists;
        if !lists.id.can_sort() {
            return Reply::hint("These rows are no files, so they keep their order.");
        }
        Reply::open(Dialog::Menu(Menu::sort(lists.arrangement().order)))
    }

    /// Responds to `n`, with a `step` of 1, and to `N`.
    pub(super) fn go_to_match(&mut self, step: i8) -> Reply {
        let navigator = &mut self.navigator;
        if navigator.is_in_text() && !navigator.inspector.sought.is_empty() {
            let tree = &self.document.tree;
            navigator
                .inspector
                .search_contents(step, tree, &mut self.jobs);
            Reply::Nothing
        } else if navigator.is_in_text() || step < 0 {
            Reply::hint("In a file's contents, / searches them first.")
        } else {
            navigator.go_to_next_alert(&self.document)
        }
    }

    pub(super) fn show_match(&mut self, file: Handle, found: Option<Span>) -> Reply {
        let area = self.navigator.panes(&self.document).inside(Pane::Bytes);
        let inspector = &mut self.navigator.inspector;
        let Some(subject) = inspector.subject.as_mut().filter(|it| it.handle == file) else {
            return Reply::Nothing;
        };
        let Some(found) = found else {
            subject.found = None;
            let sought = text::escape(inspector.sought.as_bytes());
            return Reply::warning(format!("\"{sought}\" is not in this file."));
        };
        subject.show_match(found, area, self.document.image());
        Reply::Nothing
    }

    pub(super) fn mark_all(&mut self) -> Reply {
        let lists = &self.navigator.lists;
        if lists.id == ViewId::Found {
            self.make_wish(Wish::MarkAll);
            Reply::Nothing
        } else if !lists.id.previews() {
            Reply::hint("a marks the files that Files, Recover or the finder lists.")
        } else if !lists.is_finished(&self.document) {
            Reply::warning("The list is not finished yet.")
        } else {
            self.exporter.toggle_all(lists.listed_files(&self.document))
        }
    }

    /// A jump is made at once if the list already answers what was typed.
    pub(super) fn make_wish(&mut self, wish: Wish) {
        let finder = &mut self.navigator.lists.views.found;
        if wish == Wish::Jump && finder.answered == finder.typed && finder.matches.len() > 0 {
            self.navigator.go_to_found(&self.document);
        } else {
            finder.wish = Some(wish);
        }
    }

    /// Does what the user asked for in the finder, once it has found all that it will.
    pub(super) fn grant_wish(&mut self) -> Reply {
        let lists = &mut self.navigator.lists;
        let finder = &mut lists.views.found;
        if lists.id != ViewId::Found {
            finder.wish = None;
        }
        let is_settled = finder.is_settled(&self.document);
        match finder.wish.take_if(|_| is_settled) {
            Some(Wish::MarkAll) => return self.exporter.toggle_all(finder.files_to_mark()),
            Some(Wish::Jump) => self.navigator.go_to_found(&self.document),
            None if finder.wish == Some(Wish::MarkAll) => {
                return Reply::hint("They will be marked once all are found.");
            }
            None => {}
        }
        Reply::Nothing
    }

    /// Decodes what the screen lacks: the selected file first, and then each thumbnail.
    pub(super) fn start_previews(&mut self) {
        let document = &self.document;
        let panes = self.navigator.panes(document);
        let inspector = &mut self.navigator.inspector;
        let mut wanted = Vec::new();
        let room = panes.inside(Pane::Bytes);
        let is_shown = inspector.shown_contents().is_some() && !room.is_empty();
        if let Some(subject) = inspector.subject.as_mut().filter(|_| is_shown) {
            let unpack = Request::Unpack(subject.handle);
            match (subject.form, self.previews.get(unpack)) {
                (Form::Picture, _) => wanted.push(Request::Picture(subject.handle, room.as_size())),
                (Form::Unpacked, Some(Preview::Unpacked(unpacked))) => {
                    subject.unpacked = Some(unpacked.clone());
                }
                (Form::Unpacked, _) => wanted.push(unpack),
                _ => {}
            }
        }
        let lists = &self.navigator.lists;
        if lists.arrangement().is_grid {
            for (_, row, tile) in lists.tiles(panes.inside(Pane::List), document) {
                let room = thumbnail_in(tile).as_size();
                let file = lists.view().target(row, document).handle;
                wanted.extend(file.map(|file| Request::Thumbnail(file, room)));
            }
        }
        self.previews.start(&wanted, &document.tree, &mut self.jobs);
    }
}
