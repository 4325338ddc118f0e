//! Drives the browser with keys, and compares whole screens.

mod finding;
mod looking;
mod scanning;

use super::app::App;
use super::jobs::Message;
use super::{Start, widgets};
use crate::base::Progress;
use crate::open::{DeviceTree, Settings};
use crossterm::event::{
    Event, KeyCode, KeyEvent, KeyModifiers, MouseButton, MouseEvent, MouseEventKind,
};
use insta::assert_snapshot;
use proptest::prelude::*;
use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::buffer::Buffer;
use ratatui::style::{Color, Modifier};
use std::path::Path;

/// An app on a screen in memory. Each input waits for the jobs that it starts.
struct Browser {
    app: App,
    size: (u16, u16),
}

impl Browser {
    fn open(path: &str, size: (u16, u16)) -> Self {
        let disk =
            DeviceTree::open(Path::new(path), &Settings::default(), &Progress::default()).unwrap();
        Self::of_disk(disk, size)
    }

    fn of_disk(disk: DeviceTree, size: (u16, u16)) -> Self {
        let mut app = App::new(Start {
            disk,
            lock: None,
            diff: None,
        })
        .unwrap();
        app.has_colour = true;
        app.resize(size.0, size.1);
        app.start_jobs();
        let mut browser = Self { app, size };
        browser.finish_jobs();
        browser
    }

    fn sample(name: &str) -> Self {
        Self::open(&format!("samples/{name}.img.gz"), (80, 24))
    }

    /// The camera's card, without colour so that its pictures show in the screen's text.
    fn card() -> Self {
        let mut browser = Self::sample("card");
        browser.app.has_colour = false;
        browser
    }

    fn finish_jobs(&mut self) -> &mut Self {
        while self.app.jobs.is_busy() {
            let message = self.app.jobs.wait(None).unwrap();
            self.app.handle(message);
        }
        self
    }

    fn send(&mut self, event: Event) -> &mut Self {
        self.app.handle(Message::Input(event));
        self.finish_jobs()
    }

    /// `⏎` is Enter, `⇥` Tab, `⌫` Backspace, `⎋` Esc, `⇟` Page Down, `↓` Down and `Ⓐ` Ctrl-a.
    fn press(&mut self, keys: &str) -> &mut Self {
        for key in keys.chars() {
            let code = match key {
                '⏎' => KeyCode::Enter,
                '⇥' => KeyCode::Tab,
                '⌫' => KeyCode::Backspace,
                '⎋' => KeyCode::Esc,
                '⇟' => KeyCode::PageDown,
                '↓' => KeyCode::Down,
                'Ⓐ' => {
                    self.send(Event::Key(KeyEvent::new(
                        KeyCode::Char('a'),
                        KeyModifiers::CONTROL,
                    )));
                    continue;
                }
                other => KeyCode::Char(other),
            };
            self.send(Event::Key(KeyEvent::from(code)));
        }
        self
    }

    fn click(&mut self, column: u16, row: u16) -> &mut Self {
        self.send(Event::Mouse(MouseEvent {
            kind: MouseEventKind::Down(MouseButton::Left),
            column,
            row,
            modifiers: KeyModifiers::NONE,
        }))
    }

    fn buffer(&self) -> Buffer {
        let mut terminal = Terminal::new(TestBackend::new(self.size.0, self.size.1)).unwrap();
        terminal
            .draw(|frame| widgets::draw(frame, &self.app))
            .unwrap()
            .buffer
            .clone()
    }

    fn screen(&self) -> String {
        let buffer = self.buffer();
        let mut screen = String::new();
        for row in buffer.content.chunks(self.size.0.into()) {
            let line: String = row.iter().map(|cell| cell.symbol()).collect();
            screen.push_str(line.trim_end());
            screen.push('\n');
        }
        screen
    }

    /// The hex digits that are highlighted in the bytes pane.
    fn highlighted_digits(&self) -> String {
        let buffer = self.buffer();
        let pane = self.app.navigator.panes(&self.app.document).bytes;
        pane.positions()
            .map(|at| &buffer[at])
            .filter(|cell| cell.modifier.contains(Modifier::REVERSED))
            .map(|cell| cell.symbol())
            .filter(|symbol| symbol.as_bytes()[0].is_ascii_hexdigit())
            .collect()
    }

    fn status(&self) -> String {
        self.screen().lines().nth_back(1).unwrap().trim().into()
    }

    #[track_caller]
    fn shows(&mut self, words: &str) -> &mut Self {
        assert!(
            self.screen().contains(words),
            "no {words:?} in\n{}",
            self.screen()
        );
        self
    }

    #[track_caller]
    fn lacks(&mut self, words: &str) -> &mut Self {
        assert!(
            !self.screen().contains(words),
            "{words:?} in\n{}",
            self.screen()
        );
        self
    }

    /// Checks that each of `names` is on screen, below the one before it.
    #[track_caller]
    fn lists(&mut self, names: &[&str]) -> &mut Self {
        let screen = self.screen();
        let places: Option<Vec<_>> = names.iter().map(|name| screen.find(name)).collect();
        assert!(
            places.is_some_and(|places| places.is_sorted()),
            "no {names:?} in\n{screen}"
        );
        self
    }
}

#[test]
fn every_view_at_80_by_24() {
    let mut browser = Browser::sample("cfs-damaged");
    assert_snapshot!(
        "files",
        browser.press("g/home/operator/notes.txt⏎").screen()
    );
    for (key, name) in [
        ("2", "volume"),
        ("3", "inodes"),
        ("4", "map"),
        ("5", "recover"),
        ("6", "findings"),
        ("7", "no_changes"),
    ] {
        assert_snapshot!(name, browser.press(key).screen());
    }
    assert_snapshot!("changes", browser.press("6F7").screen());
    assert_snapshot!("search", browser.press("squartz⏎").screen());
    assert_snapshot!("diff", browser.press("uudsamples/cfs.img.gz⏎").screen());
    assert_snapshot!("help", browser.press("?").screen());
}

#[test]
fn a_large_terminal() {
    assert_snapshot!(
        Browser::open("samples/cfs2.img.gz", (200, 60))
            .press("g/home/operator/door-code.txt⏎⇥")
            .screen()
    );
}

#[test]
fn a_field_and_its_bytes_are_one_selection() {
    let mut browser = Browser::sample("cfs");
    browser.press("g/init.lua⏎⇥jjjjjj");
    assert!(browser.status().contains("› size"), "{}", browser.status());
    assert_eq!(
        browser.highlighted_digits(),
        "a8000000",
        "the size of init.lua is 168"
    );
    browser.press("⇥llll");
    assert!(
        browser.status().contains("› references"),
        "{}",
        browser.status()
    );
}

#[test]
fn the_list_follows_the_hex() {
    let mut browser = Browser::sample("cfs2");
    browser
        .press("3")
        .shows("inode 1 › mode")
        .press("⇥⇥jjjjjjjj");
    assert!(
        browser.status().contains("inode 2 › mode"),
        "{}",
        browser.status()
    );
    let app = &browser.app;
    assert_eq!(app.navigator.lists.row(&app.document), Some(2));
}

#[test]
fn enter_follows_pointers_and_backspace_returns() {
    let mut browser = Browser::sample("cfs");
    browser.press("⇥G");
    let start = browser.press("kk").screen();
    browser
        .press("⏎")
        .shows("/bin › pointer block")
        .press("⏎")
        .shows("┌ /bin ─")
        .shows("› mode");
    assert_eq!(
        browser.press("⌫⌫").status(),
        start.lines().nth_back(1).unwrap().trim()
    );
    browser.shows("┌ / ─");
}

#[test]
fn numbers_in_names_sort_as_numbers() {
    let screen = Browser::open("tests/images/cfsdrive-512.img.gz", (80, 24)).screen();
    assert!(
        screen.find("inode-9").unwrap() < screen.find("inode-10").unwrap(),
        "{screen}"
    );
}

#[test]
fn typing_filters_a_list() {
    let mut browser = Browser::sample("sfs");
    browser
        .press("3/deleted⏎")
        .shows("door-code.txt")
        .shows("floor-plan.png");
    assert!(!browser.screen().contains("notes.txt"));
    browser
        .press("/nothing")
        .shows("No row has")
        .press("⎋")
        .shows("unused");
}

#[test]
fn lost_bytes_do_not_look_like_zeros() {
    let mut browser = Browser::sample("sfs");
    browser
        .press("g/home/operator/door-code.txt⏎")
        .shows("‹9 B lost")
        .press("t")
        .shows("-- -- -- -- -- -- -- --");
}

#[test]
fn an_edit_is_checked_as_it_is_typed_and_can_be_undone() {
    let mut browser = Browser::sample("cfs-damaged");
    browser
        .press("6j")
        .shows("after 59 bytes")
        .press("e99999999999")
        .shows("4294967295");
    browser
        .press("⎋e59⏎")
        .shows("Problems: 4 → 3")
        .shows("1 staged")
        .press("q")
        .shows("Drop 1 staged change?");
    browser
        .press("⎋u")
        .shows("Problems: 3 → 4")
        .press("U")
        .shows("3 problems");
    assert!(!browser.app.is_leaving());
}

#[test]
fn overtyping_a_bit_and_undeleting_update_the_tree() {
    let mut browser = Browser::sample("cfs2");
    browser.press("g/etc/motd⏎⏎⏎e58⎋1").shows("Xeactor control");
    browser
        .press("b6")
        .shows("inode-marked-free")
        .press("jf")
        .shows("Problems: 2 → 1");
    browser
        .press("g/home/operator/door-code.txt⏎r")
        .shows("Staged: undelete")
        .shows("  door-code.txt  2024-05-28  36B");
}

#[test]
fn the_mouse_selects_and_opens() {
    let mut browser = Browser::sample("cfs");
    browser
        .click(5, 4)
        .click(5, 4)
        .shows("┏ /etc ━")
        .click(28, 1)
        .shows("Map · a cell is");
}

#[test]
fn unknown_bytes_open_as_hex_with_what_was_tried() {
    Browser::open("LICENSE-APACHE", (100, 40))
        .shows("no known filesystem")
        .shows("Not cfs: no signature at 512")
        .shows("00000000  0a 20 20");
}

#[test]
fn a_b_tree_and_a_journal_can_be_walked() {
    Browser::open("tests/images/cobalt-spec.img.gz", (160, 50))
        .press("2/B-tree⏎G⏎⎋j⏎")
        .shows("▾")
        .shows("inode");
    Browser::open("tests/images/ext4.img.gz", (160, 50))
        .press("2G⏎")
        .shows("transaction");
}

#[test]
fn fat_says_once_that_times_are_local_and_lists_only_the_inodes_that_exist() {
    let mut browser = Browser::open("tests/images/fat32.img.gz", (80, 24));
    browser.shows("--volume-timezone gives their zone");
    browser.press("3G").shows("89/89");
    assert!(!browser.screen().contains("unused"));
    assert!(!browser.screen().contains("--volume-timezone"));
    browser.press("/motd⏎").shows("inode 18626");
}

#[test]
fn names_stay_inert_and_no_colour_means_none() {
    let mut browser = Browser::open("tests/images/ext4-edges.img.gz", (80, 24));
    browser.app.has_colour = false;
    browser.shows(r"\x1b[31mred").shows(r"line\x0abreak");
    assert!(
        browser
            .buffer()
            .content
            .iter()
            .all(|cell| cell.fg == Color::Reset && !cell.symbol().contains(char::is_control))
    );
}

/// The keys that are pressed at random. Those that lead somewhere are repeated, to come up more.
const RANDOM_KEYS: &str = "jjjkhl⏎⏎⏎⇥⇥⌫⎋⎋⇟G0123456789/vtz+-nT ebfFruU?sgffoiiaNSⒶ";
const FORMATS: &[&str] = &[
    "cfs-damaged",
    "cfs2-damaged",
    "cfsdrive-damaged",
    "sfs-damaged",
    "cobalt-damaged",
    "simplefs-damaged",
    "ext4-damaged",
    "card",
    "card",
];

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 200, ..crate::testing::seeded(20) })]
    /// Enter is never pressed in a prompt that writes a file.
    #[test]
    fn no_keys_break_it(
        format in prop::sample::select(FORMATS),
        size in prop::sample::select(vec![(80, 24), (50, 14), (200, 60), (20, 5)]),
        keys in prop::collection::vec(
            prop::sample::select(RANDOM_KEYS.chars().collect::<Vec<_>>()),
            60,
        ),
    ) {
        let mut browser = Browser::open(&format!("samples/{format}.img.gz"), size);
        for key in keys {
            let screen = browser.press(&key.to_string()).screen();
            prop_assert!(screen.contains("Fil") || screen.contains("browser needs"), "{screen}");
        }
    }
}
