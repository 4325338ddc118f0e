//! `inodium carve` on FAT and exFAT cards from which photos and videos were deleted.

use crate::common::{Scratch, in_repository};
use crate::fat_volume::Volume;
use serde_json::Value;

const CARDS: [&str; 2] = ["fat16", "exfat"];

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(in_repository(&format!("tests/images/{name}"))).unwrap()
}

/// A card from which a file has been deleted.
struct Card {
    volume: Volume,
    data: Vec<u8>,
    /// Where its clusters start, one after another.
    offsets: Vec<u64>,
    cluster_len: usize,
}

impl Card {
    fn with_deleted(card: &'static str, name: &str) -> Self {
        let volume = Volume::of(card);
        let data = fixture(name);
        let path = format!("/Holiday.{}", name.rsplit('.').next().unwrap());
        volume.write("source", &data);
        volume
            .run(&format!("put disk.img source {path} --write"))
            .exits(0);
        let clusters = volume.clusters(&path).into_iter();
        let offsets: Vec<u64> = clusters.map(|it| volume.offset_of(it)).collect();
        volume.run(&format!("rm disk.img {path} --write")).exits(0);
        Self {
            cluster_len: (volume.offset_of(3) - volume.offset_of(2)) as usize,
            volume,
            data,
            offsets,
        }
    }

    /// Overwrites its clusters from `first` on with bytes that end no sector in zeros.
    fn overwrite(&self, first: usize, count: usize) {
        for &offset in self.offsets.iter().skip(first).take(count) {
            let mut bytes = vec![0; self.cluster_len];
            fastrand::Rng::with_seed(offset).fill(&mut bytes);
            self.volume.damage(offset, &bytes);
        }
    }

    /// Moves its clusters from `first` on to the far end of the card.
    fn move_rest(&self, first: usize) {
        let len = self.volume.path("disk.img").metadata().unwrap().len();
        let distance = (len - self.offsets[0]) * 3 / 4 / self.cluster_len as u64;
        let target = self.offsets[0] + distance * self.cluster_len as u64;
        self.volume
            .damage(target, &self.data[first * self.cluster_len..]);
        self.overwrite(first, usize::MAX);
    }

    /// The row and the bytes of the one file that has its name.
    fn carve(&self) -> (Value, Vec<u8>) {
        let rows = self.volume.run("carve disk.img -o out --json").rows();
        let is_it = |row: &Value| {
            row["path"]
                .as_str()
                .is_some_and(|it| it.contains("Holiday"))
        };
        let row = rows.into_iter().find(is_it).unwrap();
        let bytes = self.volume.read(row["output"].as_str().unwrap());
        (row, bytes)
    }
}

#[test]
fn a_file_in_pieces_gets_the_name_of_its_entry() {
    for (name, status) in [
        ("media/photo.jpg", "uncertain"),
        ("media/clip.mp4", "uncertain"),
        ("media/clip.mkv", "complete"),
    ] {
        let card = Card::with_deleted("fat16", name);
        card.move_rest(card.offsets.len() / 2);
        let (row, bytes) = card.carve();
        assert!(bytes == card.data, "{row}");
        assert_eq!(row["status"], status, "{row}");
        assert!(
            row["source"].to_string().contains("pieces: clusters"),
            "{row}"
        );
    }
}

#[test]
fn an_entry_whose_clusters_fail_the_checks_of_its_type_is_not_complete() {
    for card in CARDS {
        for name in ["media/photo.jpg", "media/fast.mov"] {
            let whole = Card::with_deleted(card, name);
            assert!(whole.carve().1 == whole.data, "{card} {name}");
            let card = Card::with_deleted(card, name);
            card.overwrite(card.offsets.len() / 3, card.offsets.len() / 3);
            let (row, _) = card.carve();
            assert_ne!(row["status"], "complete", "{row}");
        }
    }
}

#[test]
fn an_entry_whose_rest_is_gone_is_its_valid_beginning() {
    let card = Card::with_deleted("fat16", "media/photo.jpg");
    card.overwrite(card.offsets.len() / 2, usize::MAX);
    let (row, bytes) = card.carve();
    assert_eq!(row["status"], "partial", "{row}");
    assert!(card.data.starts_with(&bytes) && bytes.len() > card.data.len() / 4);
}

#[test]
fn an_entry_whose_first_cluster_is_wrong_is_matched_by_size() {
    let card = Card::with_deleted("fat16", "media/photo.jpg");
    card.move_rest(0);
    let (row, bytes) = card.carve();
    assert!(bytes == card.data, "{row}");
    assert!(
        row["reasons"].to_string().contains("by size alone"),
        "{row}"
    );
}

#[test]
fn a_carved_photo_has_its_date_and_type_chooses_it() {
    let mut image = fixture("media/tone.opus");
    image.resize(8192, 0);
    image.extend(fixture("media/camera.jpg"));
    let scratch = Scratch::with_bytes(&image);
    scratch.run("carve disk.img -o out --type image");
    let name = "/carved/2024-05-01_123000_NIKON-D750_sector-16.jpg";
    assert_eq!(Vec::from_iter(scratch.files_under("out").keys()), [name]);
    let modified = scratch
        .path(format!("out{name}"))
        .metadata()
        .unwrap()
        .modified();
    let since_1970 = modified.unwrap().duration_since(std::time::UNIX_EPOCH);
    assert_eq!(since_1970.unwrap().as_secs(), 1_714_559_400);
}
