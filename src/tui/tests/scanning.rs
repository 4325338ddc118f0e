//! The page of lost volumes, on a disk whose reading can be held up.

use super::Browser;
use crate::base::Progress;
use crate::image::{Gap, Image, Source};
use crate::open::{DeviceTree, Settings};
use crate::testing::image_bytes;
use crate::tui::jobs::Message;
use crossterm::event::{Event, KeyCode};
use insta::assert_snapshot;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};

const DISK_LEN: u64 = 1 << 30;
/// No quick look at the disk reads this sector.
const GATE: u64 = (21 << 20) + 333 * 512;

/// Says when a read has come to [`GATE`], and lets it go on.
type Gate = Arc<Mutex<Option<(Sender<()>, Receiver<()>)>>>;

/// `start`, and then zeros.
struct SlowDisk {
    start: Image,
    gate: Gate,
}

impl Source for SlowDisk {
    fn len(&self) -> u64 {
        DISK_LEN
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        if (offset..offset + buffer.len() as u64).contains(&GATE)
            && let Some((arrived, released)) = self.gate.lock().unwrap().take()
        {
            arrived.send(()).unwrap();
            released.recv().unwrap();
        }
        let _past_the_end = self.start.read_at(offset, buffer);
        Vec::new()
    }
}

#[test]
fn a_scan_shows_its_progress_and_keeps_what_it_found_when_it_is_stopped() {
    let mut bytes = image_bytes("simplefs");
    bytes.resize((3 << 20) + 77 * 512, 0);
    bytes.extend(image_bytes("ext2"));
    let gate = Gate::default();
    let disk = Image::new(SlowDisk {
        start: Image::new(bytes),
        gate: Arc::clone(&gate),
    });
    let disk = DeviceTree::of_image(disk, &Settings::default(), &Progress::default()).unwrap();
    let mut browser = Browser::of_disk(disk, (80, 24));
    browser
        .press("2")
        .shows("S scan")
        .press("p")
        .shows("s scans the whole disk");

    let (arrived, arrival) = mpsc::channel();
    let (release, released) = mpsc::channel();
    *gate.lock().unwrap() = Some((arrived, released));
    let key = |code: KeyCode| Message::Input(Event::Key(code.into()));
    browser.app.handle(key(KeyCode::Char('s')));
    arrival.recv().unwrap();
    browser.shows("Reading all 1 GiB").shows("█░");
    browser.app.handle(key(KeyCode::Esc));
    release.send(()).unwrap();

    assert_snapshot!("lost_volumes", browser.finish_jobs().screen());
    browser
        .press("⎋S")
        .shows("It was stopped")
        .press("⏎")
        .shows("ext@0x309a00");
}
