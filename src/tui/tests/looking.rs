//! Pictures, archives and text in the contents pane, and what must fit a small screen.

use super::Browser;
use crate::tui::graphics::Graphics;
use crate::tui::jobs::Message;
use crate::tui::theme;
use insta::assert_snapshot;
use ratatui::style::Color;
use ratatui_image::picker::ProtocolType;

/// The text that is lit as a match in the file.
fn lit(browser: &Browser) -> String {
    let buffer = browser.buffer();
    let pane = browser.app.navigator.panes(&browser.app.document).bytes;
    let cells = pane.positions().map(|at| &buffer[at]);
    let lit = cells.filter(|cell| cell.modifier == theme::MATCH.add_modifier);
    lit.map(|cell| cell.symbol()).collect()
}

#[test]
fn pictures_at_80_by_24() {
    let mut browser = Browser::card();
    assert_snapshot!(
        "picture",
        browser.press("g/DCIM/100PHOTO/Lake-05.jpg⏎").screen()
    );
    assert_snapshot!("partial_picture", browser.press("⏎jjj").screen());
    assert_snapshot!("thumbnails", browser.press("⎋5ion ").screen());
}

#[test]
fn half_blocks_have_the_colours_of_the_photo() {
    let mut browser = Browser::sample("card");
    browser.app.handle(Message::Graphics(Graphics {
        has_true_colour: true,
        ..Graphics::default()
    }));
    let buffer = browser.press("g/DCIM/100PHOTO/Lake-07.jpg⏎⏎").buffer();
    let corner = &buffer[(1, 3)];
    assert_eq!(corner.symbol(), "▀");
    // samples/card.py gives the top of this sky as (150, 30, 50).
    assert!(
        matches!(corner.fg, Color::Rgb(140..165, 20..45, 40..62)),
        "{corner:?}"
    );
}

#[test]
fn graphics_give_way_to_half_blocks_under_a_dialog() {
    let mut browser = Browser::sample("card");
    browser.app.handle(Message::Graphics(Graphics {
        protocol: ProtocolType::Iterm2,
        cell: Some((4, 8)),
        ..Graphics::default()
    }));
    let start = "\x1b]1337;File=inline=1";
    browser
        .press("g/DCIM/100PHOTO/Lake-07.jpg⏎")
        .shows(start)
        .lacks("▀");
    browser
        .press("o")
        .lacks(start)
        .shows("▀")
        .press("⎋")
        .shows(start);
}

#[test]
fn the_arrows_go_from_picture_to_picture_and_t_shows_the_bytes() {
    Browser::card()
        .press("g/MISC/settings.dat⏎⏎jk")
        .shows("/MISC/settings.dat · complete")
        .press("t")
        .shows("ff d8 ff")
        .press("tt")
        .shows("JPEG 600×400")
        .press("⌫")
        .shows("┏ /MISC ━");
}

#[test]
fn a_hostile_picture_gets_a_message() {
    let mut gif = std::fs::read("tests/images/files/still.gif").unwrap();
    gif[6..10].fill(0xff);
    let mut bytes = Vec::new();
    let packed = std::fs::File::open("samples/card.img.gz").unwrap();
    std::io::copy(&mut flate2::read::GzDecoder::new(packed), &mut bytes).unwrap();
    let first_photo = memchr::memmem::find(&bytes, b"\xff\xd8\xff").unwrap();
    bytes[first_photo..][..gif.len()].copy_from_slice(&gif);
    let image = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&image, bytes).unwrap();
    Browser::open(image.path().to_str().unwrap(), (80, 24))
        .press("g/MISC/settings.dat⏎")
        .shows("This picture cannot be shown")
        .shows("65535×65535");
}

#[test]
fn the_thumbnails_of_recover_are_only_its_pictures() {
    Browser::sample("cfs2")
        .press("5i")
        .shows("1 picture shown")
        .shows("floor-plan.png")
        .lacks("door-code.txt")
        .press("a")
        .shows("Marked 1 file")
        .press("i")
        .shows("door-code.txt");
}

#[test]
fn archives_show_their_listing_and_gzip_its_text() {
    let mut browser = Browser::card();
    for (name, caption) in [
        ("walks.zip", "zip · 3 files"),
        ("walks.tar.gz", "tar.gz · 3 files"),
    ] {
        browser
            .press(&format!("g/MISC/{name}⏎"))
            .shows("27 B  walks/day-1.csv")
            .shows(caption);
    }
    browser
        .press("g/MISC/track.log.gz⏎")
        .shows("06:13 fix 61.05N");
    assert_eq!(lit(browser.press("⏎/8.72")), "8.72");
    browser.press("⏎t").shows("1f 8b 08");
}

#[test]
fn text_in_utf16_wraps_at_words_and_is_searched() {
    let mut browser = Browser::card();
    assert_snapshot!("utf16", browser.press("g/MISC/diary.txt⏎⏎/zoë").screen());
    assert_eq!(lit(&browser), "Zoë");
}

#[test]
fn a_search_goes_through_a_long_file_both_ways() {
    let mut browser = Browser::sample("cfs2");
    browser
        .press("g/var/log/reactor.log⏎⏎/:59 CORE")
        .shows("not found");
    browser
        .press("⎋/:59 core⏎")
        .shows("00:59 core")
        .press("n")
        .shows("01:59 core");
    browser.press("NN").shows("14:59 core").lacks("00:59 core");
    assert_eq!(lit(&browser), ":59 core");
}

#[test]
fn nothing_is_cut_off_at_80_by_24() {
    let mut browser = Browser::sample("cfs2-damaged");
    let warning = browser.app.document.opening_warning().unwrap();
    assert!(warning.len() > 80);
    browser.shows(warning.rsplit(' ').next().unwrap());
    let cut_time = regex::Regex::new(r"\d{4}-\d\d-[-\d:T .]*…").unwrap();
    for image in ["ext4", "ntfs", "exfat", "xfs"] {
        let mut browser = Browser::open(&format!("tests/images/{image}.img.gz"), (80, 24));
        for view in ["1⇥", "4⇥"] {
            browser.press(view);
            for _ in 0..6 {
                let screen = browser.press("⇟").screen();
                assert!(!cut_time.is_match(&screen), "{screen}");
            }
        }
    }
}

#[test]
fn at_50_columns_no_two_views_read_alike() {
    let mut browser = Browser::open("samples/cfs.img.gz", (50, 14));
    browser.shows(" 1Files 2Vol 3Ino 4Map 5Rec 6Fin 7Cha 8Sea 9Dif");
    browser
        .click(29, 1)
        .shows(" 1Fil 2Vol 3Ino 4Map 5Rec 6Findings 7Cha 8Sea 9Dif");
}
