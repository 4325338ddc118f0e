//! Uses a card at random, through mtools or exfat-fuse, and then has the accident.

use crate::support::{text, tool};
use fastrand::Rng;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

/// A camera that records two videos at once writes this much of each in turn.
const TURN_LEN: usize = 128 << 10;

/// A kind of card.
#[derive(Clone, Copy)]
pub struct Kind {
    pub title: &'static str,
    /// The command that formats it, without the image.
    pub format: &'static str,
    pub mib: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Accident {
    /// Two thirds of the files are deleted.
    Deletion,
    QuickFormat,
}

/// A card in use. An exFAT card is mounted until this is dropped.
struct Card<'a> {
    image: &'a Path,
    /// The loop device and the mount point.
    mount: Option<(String, PathBuf)>,
}

impl Kind {
    fn format(self, image: &Path) {
        let words = self.format.split(' ').chain([text(image)]);
        tool(&words.collect::<Vec<_>>());
    }
}

/// Writes each of `files` once, and deletes others at random whenever the card is full. Returns
/// those that the accident takes.
pub fn make(image: &Path, kind: Kind, accident: Accident, files: &[PathBuf]) -> Vec<PathBuf> {
    File::create(image)
        .unwrap()
        .set_len(kind.mib << 20)
        .unwrap();
    kind.format(image);
    let card = Card::open(image, kind.format.contains("exfat"));
    let mut random = Rng::with_seed(kind.mib + accident as u64);
    let mut waiting = files.to_vec();
    random.shuffle(&mut waiting);
    let room_of = |files: &[PathBuf]| -> u64 {
        let lens = files.iter().map(|file| file.metadata().unwrap().len());
        lens.map(|len| len.next_multiple_of(32 << 10)).sum()
    };
    let mut present = Vec::new();
    while let Some(file) = waiting.pop() {
        let mut together = vec![file];
        if card.mount.is_some() && is_video(&together[0]) && random.u8(..4) == 0 {
            let other = waiting.iter().position(|file| is_video(file));
            together.extend(other.map(|index| waiting.remove(index)));
        }
        let is_full = |present: &[_]| room_of(present) + room_of(&together) > (kind.mib - 1) << 20;
        while is_full(&present) || (present.len() > 20 && random.u8(..5) == 0) {
            card.delete(&present.swap_remove(random.usize(..present.len())));
        }
        card.write(&together);
        present.extend(together);
    }
    if accident == Accident::Deletion {
        random.shuffle(&mut present);
        present.truncate(present.len() * 2 / 3);
        present.iter().for_each(|file| card.delete(file));
    }
    drop(card);
    if accident == Accident::QuickFormat {
        kind.format(image);
    }
    present
}

pub fn is_video(file: &Path) -> bool {
    file.extension()
        .is_some_and(|it| it == "mp4" || it == "mov")
}

fn name_of(file: &Path) -> &str {
    text(file.file_name().unwrap().as_ref())
}

impl<'a> Card<'a> {
    fn open(image: &'a Path, is_exfat: bool) -> Self {
        if !is_exfat {
            return Self { image, mount: None };
        }
        let point = image.with_extension("mount");
        fs::create_dir_all(&point).unwrap();
        let device = tool(&["losetup", "--find", "--show", text(image)]);
        let device = device.trim().to_owned();
        tool(&["mount.exfat-fuse", &device, text(&point)]);
        let mount = Some((device, point));
        Self { image, mount }
    }

    /// Files go in the root, which a quick format wipes, so that no entry is left to help.
    fn write(&self, files: &[PathBuf]) {
        let Some((_, point)) = &self.mount else {
            tool(&["mcopy", "-i", text(self.image), text(&files[0]), "::"]);
            return;
        };
        let open = |file: &PathBuf| {
            let copy = File::create(point.join(name_of(file))).unwrap();
            (fs::read(file).unwrap(), copy)
        };
        let mut copies: Vec<_> = files.iter().map(open).collect();
        while copies.iter().any(|(rest, _)| !rest.is_empty()) {
            for (rest, copy) in &mut copies {
                let turn: Vec<u8> = rest.drain(..rest.len().min(TURN_LEN)).collect();
                copy.write_all(&turn).unwrap();
            }
        }
    }

    fn delete(&self, file: &Path) {
        let name = name_of(file);
        match &self.mount {
            Some((_, point)) => fs::remove_file(point.join(name)).unwrap(),
            None => drop(tool(&[
                "mdel",
                "-i",
                text(self.image),
                &format!("::{name}"),
            ])),
        }
    }
}

impl Drop for Card<'_> {
    fn drop(&mut self) {
        if let Some((device, point)) = &self.mount {
            tool(&["umount", text(point)]);
            tool(&["losetup", "--detach", device]);
            fs::remove_dir(point).unwrap();
        }
    }
}
