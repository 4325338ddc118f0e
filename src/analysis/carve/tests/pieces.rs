//! Files that lie in pieces: laid out by design, and as the use of a card leaves them.

use super::media::{MEDIA, media, padded};
use super::{Carved, carve_raw, file, noise};
use crate::analysis::Status;

const CLUSTER: usize = 1024;

/// The clusters of a file, to be laid out in any order.
struct Clusters(Vec<u8>);

impl Clusters {
    fn of(data: &[u8]) -> Self {
        Self(padded(data, CLUSTER))
    }

    fn count(&self) -> usize {
        self.0.len() / CLUSTER
    }

    /// Cut before each of these clusters.
    fn cut<const N: usize>(&self, starts: [usize; N]) -> [&[u8]; N] {
        std::array::from_fn(|index| {
            let end = starts.get(index + 1).copied().unwrap_or(self.count());
            &self.0[starts[index] * CLUSTER..end * CLUSTER]
        })
    }
}

#[track_caller]
fn find<'a>(carved: &'a [Carved], data: &[u8]) -> &'a Carved {
    let all: Vec<_> = carved
        .iter()
        .map(|it| (&it.name, &it.why, &it.source))
        .collect();
    let found = carved.iter().find(|it| it.bytes == data);
    found.unwrap_or_else(|| panic!("no file of {} bytes in {all:#?}", data.len()))
}

#[test]
fn checksums_confirm_pieces_in_any_order_among_noise() {
    let samples = ["picture.png", "plain.zip", "streamed.zip", "named.gz"].map(file);
    let more = ["tone.flac", "tone.opus", "clip.mkv"].map(media);
    for data in samples.iter().chain(&more) {
        let clusters = Clusters::of(data);
        let [first, second] = clusters.cut([0, 2]);
        let gap = &noise(1, 5 * CLUSTER)[..];
        for order in [[first, gap, second, gap], [second, gap, first, gap]] {
            let carved = carve_raw(order.concat());
            let found = find(&carved, data);
            assert_eq!(
                (carved.len(), found.status),
                (1, Status::Complete),
                "{}",
                found.why
            );
        }
    }
}

#[test]
fn a_file_lists_its_pieces() {
    let data = file("picture.png");
    let clusters = Clusters::of(&data);
    let [first, second] = clusters.cut([0, 2]);
    let carved = carve_raw([second, &noise(1, CLUSTER), first].concat());
    assert!(
        find(&carved, &data)
            .source
            .ends_with("pieces: sectors 8-11, 0-4")
    );
}

#[test]
fn photos_are_put_together_among_noise() {
    for name in ["photo.jpg", "layers.jpg", "rows.jpg"] {
        let data = media(name);
        let clusters = Clusters::of(&data);
        let [first, second, third] = clusters.cut([0, 3, 8]);
        let gaps = noise(2, 6 * CLUSTER);
        let (gap, other_gap) = gaps.split_at(2 * CLUSTER);
        let carved = carve_raw([third, gap, first, other_gap, second, gap].concat());
        let found = find(&carved, &data);
        assert_eq!(found.status, Status::Uncertain);
        assert!(found.why.contains("no checksum confirms"), "{}", found.why);
    }
}

#[test]
fn two_photos_with_the_same_tables_are_told_apart() {
    let photos = ["photo.jpg", "twin.jpg"].map(media);
    let [photo, twin] = photos.each_ref().map(|data| Clusters::of(data));
    for (cuts, twin_cuts) in [([0, 5, 14], [0, 9, 15]), ([0, 11, 20], [0, 3, 12])] {
        let [one, two, three] = photo.cut(cuts);
        let [first, second, third] = twin.cut(twin_cuts);
        let carved = carve_raw([one, first, two, second, three, third].concat());
        assert_eq!(carved.len(), 2);
        for data in &photos {
            find(&carved, data);
        }
    }
}

#[test]
fn two_recordings_that_were_written_in_turns_come_apart() {
    let videos = ["clip.mp4", "twin.mp4"].map(media);
    let [clip, twin] = videos.each_ref().map(|data| Clusters::of(data));
    let pieces = clip.cut([0, 5, 10, 15, 20]).into_iter();
    let turns = pieces.zip(twin.cut([0, 4, 9, 16, 22]));
    let carved = carve_raw(turns.flat_map(<[_; 2]>::from).flatten().copied().collect());
    for data in &videos {
        assert_eq!(find(&carved, data).status, Status::Uncertain);
    }
}

#[test]
fn a_header_that_was_written_after_its_data_is_put_in_front() {
    let data = media("fast.mov");
    let clusters = Clusters::of(&data);
    let samples_start = memchr::memmem::find(&data, b"mdat").unwrap();
    let [header, samples] = clusters.cut([0, samples_start / CLUSTER + 1]);
    let other = padded(&media("tone.opus"), CLUSTER);
    find(
        &carve_raw([&other, samples, header, &noise(3, 1 << 16)].concat()),
        &data,
    );
}

#[test]
fn a_file_without_checks_steps_over_the_files_in_its_way() {
    let other = media("tone.opus");
    for name in [
        "tone.wav",
        "strips.tif",
        "frames.avi",
        "stream.ts",
        "clip.webm",
    ] {
        let data = media(name);
        let clusters = Clusters::of(&data);
        let [first, second] = clusters.cut([0, 3]);
        let carved = carve_raw([first, &padded(&other, CLUSTER), second].concat());
        assert_eq!(find(&carved, &data).status, Status::Uncertain, "{name}");
        assert_eq!(find(&carved, &other).status, Status::Complete, "{name}");
    }
}

/// A card on which files were written into the lowest free clusters and deleted at random, and the
/// files that were on it at the end.
fn used_card(files: &[Vec<u8>], seed: u64) -> (Vec<u8>, Vec<usize>) {
    const CLUSTERS: usize = 220;
    let mut random = fastrand::Rng::with_seed(seed);
    let mut card = vec![0; CLUSTERS * CLUSTER];
    let mut owners: Vec<Option<usize>> = vec![None; CLUSTERS];
    for _ in 0..70 {
        let number = random.usize(..files.len());
        let data = &files[number];
        let free: Vec<usize> = (0..CLUSTERS).filter(|&it| owners[it].is_none()).collect();
        if owners.contains(&Some(number)) || free.len() < data.len().div_ceil(CLUSTER) {
            let victim = owners[random.usize(..CLUSTERS)];
            owners
                .iter_mut()
                .filter(|it| **it == victim)
                .for_each(|it| *it = None);
            continue;
        }
        for (piece, cluster) in padded(data, super::SECTOR).chunks(CLUSTER).zip(free) {
            card[cluster * CLUSTER..][..piece.len()].copy_from_slice(piece);
            owners[cluster] = Some(number);
        }
    }
    let mut present: Vec<usize> = owners.into_iter().flatten().collect();
    present.sort_unstable();
    present.dedup();
    (card, present)
}

#[test]
fn no_wrong_file_on_a_used_card_is_complete() {
    let names = MEDIA.iter().map(|(name, _)| *name);
    let mut files: Vec<_> = names.chain(["photo.jpg", "twin.jpg"]).map(media).collect();
    files.extend(
        [
            "picture.png",
            "plain.zip",
            "baseline.jpg",
            "progressive.jpg",
        ]
        .map(file),
    );
    let mut exact = 0;
    let mut present = 0;
    for seed in 0..12 {
        let (card, numbers) = used_card(&files, seed);
        let carved = carve_raw(card);
        for found in carved.iter().filter(|it| it.status == Status::Complete) {
            assert!(files.contains(&found.bytes), "seed {seed}: {}", found.name);
        }
        let is_back = |&&number: &&usize| carved.iter().any(|it| it.bytes == files[number]);
        exact += numbers.iter().filter(is_back).count();
        present += numbers.len();
    }
    assert!(exact * 4 >= present * 3, "{exact} of {present}");
}
