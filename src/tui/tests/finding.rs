//! The finder, marks, sorting, and the completion of paths.

use super::Browser;
use crate::analysis::Tree;
use crate::base::Progress;
use crate::tui::finder::Index;
use crate::tui::jobs::Message;
use crossterm::event::{Event, KeyCode};
use insta::assert_snapshot;
use std::sync::Arc;

fn marked(browser: &Browser) -> Vec<String> {
    let tree = &browser.app.document.tree;
    let marks = browser.app.exporter.marks().iter();
    let mut paths: Vec<_> = marks.map(|&mark| tree.shown_path(mark).unwrap()).collect();
    paths.sort();
    paths
}

#[test]
fn the_finder_at_80_by_24() {
    let mut browser = Browser::card();
    assert_snapshot!("terms", browser.press("f").screen());
    assert_snapshot!("found", browser.press("lake is:deleted↓↓").screen());
}

#[test]
fn the_best_fit_comes_first_and_enter_goes_there() {
    let mut browser = Browser::sample("ext4");
    browser
        .press("flog")
        .lists(&["/var/log/ ", "/var/log/reactor.log"])
        .press("⌫⌫⌫drcod")
        .shows("✗ /home/operator/door-code.txt")
        .press("⏎")
        .shows("┏ /home/operator ━")
        .shows("smoky quartz")
        .press("⌫")
        .shows("Find drcod · 1 of")
        .press("⎋")
        .shows("┏ / ━")
        .press("fetc⏎")
        .shows("┏ /etc ━");
}

#[test]
fn terms_choose_the_files_that_one_key_marks() {
    let lake = |number| format!("/DCIM/100PHOTO/Lake-0{number}.jpg");
    let cases = [
        ("*.JPG is:live", [1, 2, 6, 9].map(lake).into()),
        ("type:image not:DCIM", vec!["/MISC/settings.dat".into()]),
        (
            "type:archive size:>300 walk",
            vec!["/MISC/walks.zip".into()],
        ),
        (
            "is:deleted after:2024-05-19 before:\"2024-05-19 12:00\" time:modified",
            [5, 7].map(lake).into(),
        ),
        // The folder fits too, and would bring its other files.
        ("photo re:O$|9", vec![lake(9)]),
    ];
    for (typed, expected) in cases {
        let mut browser = Browser::card();
        browser.press(&format!("f{typed}Ⓐ")).shows("Marked");
        assert_eq!(marked(&browser), expected, "{typed}");
        browser.press("a").shows("Unmarked");
    }
}

#[test]
fn a_term_that_is_wrong_finds_nothing_and_says_why() {
    let mut browser = Browser::card();
    browser
        .press("flake size:big")
        .shows(r#"After "size:" comes >1M"#)
        .lacks("Lake-01");
    assert!(marked(browser.press("Ⓐ")).is_empty());
}

#[test]
fn a_carved_file_is_found_once_it_is_carved_and_shown_in_recover() {
    let mut browser = Browser::card();
    browser
        .press("f519")
        .shows("No file fits")
        .press("⎋5f519⏎")
        .shows("┏ Recover");
    let handle = browser.app.navigator.inspector.handle().unwrap();
    let path = browser.app.document.tree.shown_path(handle).unwrap();
    assert!(path.ends_with("cluster-519.jpg"), "{path}");
}

#[test]
fn paths_are_found_and_reached_without_a_survey() {
    let mut browser = Browser::sample("ext4");
    let document = &mut browser.app.document;
    let bare = Tree::new(Arc::clone(document.opened.volume()));
    let count = Index::of(&bare, &Progress::default(), &drop).unwrap().len();
    document.tree = bare;
    document.stage = crate::tui::document::Stage::Opened;
    document.failure = Some("It is held up.".into());
    browser
        .press("fnotes")
        .shows(&format!("1 of {count} paths"))
        .press("⏎")
        .shows("┏ /home/operator ━")
        .shows("Things to do")
        .press("g/etc/motd⏎")
        .shows("┏ /etc ━")
        .shows("north wing");
}

#[test]
fn enter_waits_for_the_answer_to_what_was_typed() {
    let mut browser = Browser::card();
    let codes = "fdiary".chars().map(KeyCode::Char).chain([KeyCode::Enter]);
    for code in codes {
        browser.app.handle(Message::Input(Event::Key(code.into())));
    }
    browser.finish_jobs().shows("┏ /MISC ━").shows("Saturday");
}

#[test]
fn restoring_and_flipping_honour_the_marks() {
    Browser::sample("cfs2")
        .press("f*.txtⒶr")
        .shows("Staged: undelete the 1 deleted of 2 marked files")
        .lacks("✗");
    Browser::sample("cfs2")
        .press("f*.luaⒶb")
        .shows("flip the bits of 2 marked inodes")
        .press("6")
        .shows("inode-marked-free  inode 2 ")
        .shows("inode-marked-free  inode 11 ");
}

#[test]
fn each_list_of_files_can_be_sorted() {
    let mut browser = Browser::card();
    assert_snapshot!("sort", browser.press("g/DCIM/100PHOTO⏎o").screen());
    browser
        .press("s")
        .lists(&["Lake-07", "Lake-03", "Lake-01", "Lake-09"])
        .shows("largest first")
        .press("os")
        .lists(&["Lake-09", "Lake-01", "Lake-03", "Lake-07"])
        .press("ot")
        .lists(&["Lake-09", "Lake-08", "Lake-01"])
        .press("ow")
        .lists(&["Lake-08", "Lake-01"])
        .press("oo")
        .lists(&["Lake-01", "Lake-09"]);
    browser
        .press("5on")
        .lists(&["Lake-03", "Lake-08", "cluster-419"])
        .press("/lake⏎on")
        .lists(&["Lake-08", "Lake-03"])
        .lacks("cluster-419");
    browser
        .press("3os")
        .lists(&["Lake-06", "Lake-01", "diary.txt"]);
    browser.press("flake⇥ot").lists(&["Lake-09", "Lake-02"]);
    browser
        .press("sPinhole P1⏎ot")
        .lists(&["settings.dat", "Lake-09"]);
    browser.press("4o").shows("keep their order");
}

#[test]
fn tab_completes_a_path() {
    Browser::card()
        .press("g/dc⇥⇥⇥")
        .shows("/DCIM/100PHOTO/Lake-0 ")
        .shows("Lake-01.jpg  Lake-02.jpg  Lake-03.jpg")
        .press("5⇥⏎")
        .shows("2024-05-19 02:47")
        .press("gno⏎")
        .shows("Tab completes a name")
        .lacks("`inodium")
        .press("⎋dsamples/card.i⇥")
        .shows("samples/card.img.gz");
}
