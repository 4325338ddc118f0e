//! Files that real programs wrote, hidden in bare bytes and in the free blocks of real volumes.

mod media;
mod pieces;

use super::{CarveOptions, carve};
use crate::analysis::{Integrity, Origin, Status, SurveyDepth, Tree};
use crate::base::{ErrorKind, Progress, Span, Time};
use crate::formats::{Choice, detect};
use crate::image::Image;
use crate::model::{ContentReader, Geometry};
use proptest::prelude::*;
use std::io::Write;

const SECTOR: usize = 512;

/// Each file, and whether its structure can prove it in blocks of 512 bytes.
const FILES: [(&str, bool); 19] = [
    ("picture.png", true),
    ("baseline.jpg", true),
    ("progressive.jpg", true),
    ("restarts.jpg", true),
    ("comment.jpg", false),
    ("still.gif", true),
    ("moving.gif", true),
    ("named.gz", true),
    ("members.gz", true),
    ("plain.zip", true),
    ("wide.zip", true),
    ("streamed.zip", true),
    ("locked.zip", false),
    ("page.pdf", false),
    ("revised.pdf", false),
    ("linear.pdf", false),
    ("program.elf", false),
    ("object32.elf", false),
    ("table.sqlite", false),
];

fn file(name: &str) -> Vec<u8> {
    std::fs::read(format!(
        "{}/tests/images/files/{name}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .expect(name)
}

/// Repeatable bytes without structure, from Knuth's linear congruential generator.
fn noise(mut seed: u64, len: usize) -> Vec<u8> {
    let next = || {
        seed = seed
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (seed >> 56) as u8
    };
    std::iter::repeat_with(next).take(len).collect()
}

/// Each part from the start of a sector, with noise in the slack.
fn in_sectors(parts: &[&[u8]]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for part in parts {
        bytes.extend_from_slice(part);
        bytes.extend(noise(7, part.len().next_multiple_of(SECTOR) - part.len()));
    }
    bytes
}

/// A deleted or carved file, as a user would get it.
struct Carved {
    name: String,
    origin: Origin,
    status: Status,
    why: String,
    source: String,
    modified: Option<Time>,
    bytes: Vec<u8>,
}

fn tree_of(bytes: Vec<u8>, format: Option<&str>) -> Tree {
    let choice = Choice {
        format: format.map(String::from),
        ..Choice::default()
    };
    let tree = Tree::new(detect(&Image::new(bytes), &choice).unwrap().volume);
    tree.surveyed(SurveyDepth::Full, &Progress::default())
        .unwrap()
}

fn recover_all(tree: &Tree, options: &CarveOptions) -> Vec<Carved> {
    let tree = carve(tree, options, &Progress::default()).unwrap();
    let items = tree.deleted().unwrap().items().iter().map(|item| {
        let mut reader = ContentReader::new(tree.volume().image(), &item.content);
        let bytes = reader.read(0, usize::MAX);
        let verdict = Integrity::after_reading(&item.content, reader.losses());
        let name = String::from_utf8_lossy(&item.name).into_owned();
        Carved {
            name,
            origin: item.origin,
            status: verdict.status,
            why: verdict.explanation(),
            source: item.source.clone(),
            modified: item.node.times.modified,
            bytes,
        }
    });
    items.collect()
}

fn carve_raw(bytes: Vec<u8>) -> Vec<Carved> {
    recover_all(&tree_of(bytes, Some("raw")), &CarveOptions::default())
}

/// The one file that was carved. Fails if there are more, or none.
#[track_caller]
fn only(mut carved: Vec<Carved>) -> Carved {
    let all: Vec<_> = carved.iter().map(|one| (&one.name, &one.why)).collect();
    assert_eq!(carved.len(), 1, "{all:?}");
    carved.remove(0)
}

/// A test image to plant files in. Its methods count blocks from the start of a stretch that has
/// never been written.
struct Planted {
    bytes: Vec<u8>,
    geometry: Geometry,
    /// The first of the 200 blocks of that stretch.
    free: u64,
}

impl Planted {
    fn new(name: &str) -> Self {
        let bytes = crate::testing::image_bytes(name);
        let tree = tree_of(bytes.clone(), None);
        let unowned = tree.survey().unwrap().unowned_blocks(tree.volume());
        let longest = unowned
            .iter()
            .max_by_key(|run| run.end - run.start)
            .unwrap();
        Self {
            bytes,
            geometry: tree.volume().summary().geometry.clone(),
            free: longest.end - 200,
        }
    }

    fn block(&mut self, index: u64) -> &mut [u8] {
        let block = self.free + index;
        let span = self.geometry.run_span(block..block + 1);
        &mut self.bytes[span.within(0)]
    }

    fn link(&mut self, from: u64, to: u64) {
        let link = self.geometry.link.unwrap();
        let target = self.free + to;
        link.put(self.block(from), target);
    }

    /// Writes `data` into as many blocks of `order` as it needs, linked if the format has links.
    /// Returns those blocks' numbers in the volume.
    fn write(&mut self, data: &[u8], order: impl IntoIterator<Item = u64>) -> Vec<u64> {
        let mut used: Vec<u64> = Vec::new();
        for (piece, index) in data.chunks(self.geometry.payload as usize).zip(order) {
            self.block(index)[..piece.len()].copy_from_slice(piece);
            if let Some(&last) = used.last().filter(|_| self.geometry.link.is_some()) {
                self.link(last, index);
            }
            used.push(index);
        }
        used.iter().map(|index| self.free + index).collect()
    }

    fn write_cfs_pointers(&mut self, index: u64, blocks: &[u64]) {
        let pointers: Vec<u8> = blocks
            .iter()
            .flat_map(|&block| (block as u16).to_le_bytes())
            .collect();
        self.block(index)[..pointers.len()].copy_from_slice(&pointers);
    }

    /// The carved files, without the deleted ones.
    fn carve(&self) -> Vec<Carved> {
        let mut all = recover_all(&tree_of(self.bytes.clone(), None), &CarveOptions::default());
        all.retain(|one| one.origin > Origin::Name);
        all
    }
}

#[test]
fn every_type_ends_exactly_in_noise_in_zeros_and_at_the_end_of_the_image() {
    for (name, is_provable) in FILES {
        let data = file(name);
        let status = if is_provable {
            Status::Complete
        } else {
            Status::Uncertain
        };
        let (_, extension) = name.rsplit_once('.').unwrap();
        for after in [noise(1, 3000), vec![0; 3000], Vec::new()] {
            let image = [noise(2, 3 * SECTOR), data.clone(), after].concat();
            let found = only(carve_raw(image));
            assert_eq!(found.bytes.len(), data.len(), "{name}");
            assert!(found.bytes == data, "{name}");
            assert_eq!(found.status, status, "{name}");
            assert!(
                found.name.ends_with(&format!("sector-3.{extension}")),
                "{}",
                found.name
            );
        }
    }
}

#[test]
fn a_cut_file_is_not_complete_and_does_not_swallow_the_next() {
    for (name, _) in FILES {
        let data = file(name);
        for len in (SECTOR..data.len()).step_by(SECTOR) {
            let carved = carve_raw([&data[..len], &data].concat());
            assert!(
                carved.last().is_some_and(|whole| whole.bytes == data),
                "{name} cut at {len}"
            );
            // A part is given once enough of it is right to rule out chance.
            match &carved[..] {
                [part, _] => assert_ne!(part.status, Status::Complete, "{name} cut at {len}"),
                other => assert!(
                    other.len() == 1 && len < data.len() / 2,
                    "{name} cut at {len}"
                ),
            }
        }
    }
}

#[test]
fn a_flipped_bit_fails_the_checksum() {
    for name in [
        "picture.png",
        "named.gz",
        "members.gz",
        "plain.zip",
        "wide.zip",
        "streamed.zip",
    ] {
        let mut data = file(name);
        data[1500] ^= 4;
        assert_ne!(only(carve_raw(data)).status, Status::Complete, "{name}");
    }
}

#[test]
fn a_file_inside_another_is_not_reported_again() {
    // A gzip header and the header of a stored block take 15 bytes.
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    packer
        .write_all(&[noise(3, SECTOR - 15), file("picture.png")].concat())
        .unwrap();
    let outer = packer.finish().unwrap();
    assert!(outer[SECTOR..].starts_with(b"\x89PNG"));
    assert!(only(carve_raw(outer.clone())).bytes == outer);
}

#[test]
fn every_type_is_read_through_each_framing() {
    for image in ["cfs-driver", "cfs2", "simplefs"] {
        let mut volume = Planted::new(image);
        let mut next = 0;
        let before = volume.carve().len();
        for (name, _) in FILES {
            let is_linked = volume.geometry.link.is_some();
            let order = (next..).map(|index| if is_linked { index * 37 % 199 } else { index });
            next += volume.write(&file(name), order).len() as u64;
        }
        let carved = volume.carve();
        assert_eq!(carved.len(), before + FILES.len(), "{image}");
        for (name, is_provable) in FILES {
            let found = carved
                .iter()
                .find(|one| one.bytes == file(name))
                .unwrap_or_else(|| panic!("{image}: {name}"));
            assert!(
                !is_provable || found.status == Status::Complete,
                "{image}: {name}: {}",
                found.why
            );
        }
    }
}

#[test]
fn a_stray_pointer_block_gives_the_order() {
    let mut volume = Planted::new("cfs-driver");
    let picture = file("baseline.jpg");
    let words = b"no signature here. ".repeat(150);
    let blocks = volume.write(&picture, (1..20).rev());
    volume.write_cfs_pointers(0, &blocks);
    let blocks = volume.write(&words, [40, 33, 45]);
    volume.write_cfs_pointers(30, &blocks);
    volume.write_cfs_pointers(50, &[volume.free + 51]);

    let [first, second] = &volume.carve()[..] else {
        panic!("a list of zeros is no file")
    };
    assert!(first.bytes == picture && first.status == Status::Complete);
    assert!(
        second.bytes == words
            && second.status == Status::Uncertain
            && second.name.ends_with(".txt")
    );
}

#[test]
fn only_a_checksum_confirms_a_step_over_other_blocks() {
    for (name, status) in [
        ("picture.png", Status::Complete),
        ("baseline.jpg", Status::Uncertain),
    ] {
        let mut with_pointers = Planted::new("cfs-spec");
        let blocks = with_pointers.write(&file(name), [0, 1].into_iter().chain((10..30).rev()));
        with_pointers.write_cfs_pointers(2, &blocks[2..]);

        let mut with_wiped = Planted::new("cfs-spec");
        with_wiped.write(&file(name), [0, 1].into_iter().chain(3..));

        // A live file is moved into the way, by its first pointer.
        let mut with_used = Planted::new("cfs-spec");
        with_used.write(&file(name), [0, 1].into_iter().chain(3..));
        with_used.write(&noise(4, 1024), [2]);
        let tree = tree_of(with_used.bytes.clone(), None);
        let nodes = tree
            .survey()
            .unwrap()
            .graph
            .nodes()
            .iter()
            .filter(|facts| facts.reachability.is_in_use());
        let mut files = nodes
            .filter_map(|facts| tree.volume().node(facts.id))
            .filter(|node| node.kind.has_data());
        let victim = files.find(|node| node.size > 0).unwrap();
        let list = tree
            .content(crate::analysis::Handle::Node(victim.id), &victim)
            .block_runs[0]
            .blocks
            .start;
        let pointer = Span::new(with_used.geometry.offset_of(list), 2).within(0);
        with_used.bytes[pointer].copy_from_slice(&(with_used.free as u16 + 2).to_le_bytes());

        for volume in [with_pointers, with_wiped, with_used] {
            let found = only(volume.carve());
            assert!(found.bytes == file(name), "{name}: {}", found.why);
            assert_eq!(found.status, status, "{name}");
        }
    }
}

#[test]
fn chains_that_merge_or_loop_give_each_block_once() {
    let mut volume = Planted::new("cfs2");
    let payload = volume.geometry.payload as usize;
    volume.write(&vec![b'a'; 3 * payload - 16], [5, 1, 9]);
    volume.write(&vec![b'b'; payload], [7]);
    volume.link(7, 1);
    volume.write(&vec![b'c'; 2 * payload], [20, 21]);
    volume.link(21, 20);
    let carved = volume.carve();
    let seen: Vec<_> = carved
        .iter()
        .map(|one| {
            (
                one.bytes[0],
                one.bytes.len(),
                one.why.contains("breaks off"),
            )
        })
        .collect();
    assert_eq!(
        seen,
        [
            (b'a', 3 * payload - 16, false),
            (b'b', payload, true),
            (b'c', 2 * payload, true)
        ]
    );
    assert!(carved.iter().all(|one| one.status == Status::Uncertain));
}

#[test]
fn a_name_is_not_given_where_two_chains_fit_its_size() {
    let secret = |volume: &Planted| {
        let all = recover_all(
            &tree_of(volume.bytes.clone(), None),
            &CarveOptions::default(),
        );
        all.into_iter()
            .find(|one| one.name == "secret.txt")
            .unwrap()
    };
    let mut volume = Planted::new("simplefs");
    assert_eq!(secret(&volume).status, Status::Uncertain);
    volume.write(&[b'x'; 590], [0]);
    assert_eq!(secret(&volume).status, Status::Failed);
}

#[test]
fn a_whole_file_on_a_deleted_files_blocks_casts_doubt_on_it() {
    let bytes = crate::testing::image_bytes("cfs-driver");
    let tree = tree_of(bytes.clone(), None)
        .with_deleted(&Progress::default())
        .unwrap();
    let ledger = tree
        .deleted()
        .unwrap()
        .items()
        .iter()
        .find(|item| item.name == b"ledger.txt")
        .unwrap();
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    packer.write_all(&noise(5, 300)).unwrap();
    let newer = packer.finish().unwrap();
    // In the last block it runs past the ledger's end. In the first, its padding shows that it is
    // no part of the ledger.
    for extent in [
        ledger.content.extents.first(),
        ledger.content.extents.last(),
    ] {
        let mut bytes = bytes.clone();
        let block = &mut bytes[extent.unwrap().source().unwrap().start as usize..][..1020];
        block.fill(0);
        block[..newer.len()].copy_from_slice(&newer);

        let all = recover_all(&tree_of(bytes, None), &CarveOptions::default());
        assert_eq!(
            all.iter()
                .find(|one| one.name == "ledger.txt")
                .unwrap()
                .status,
            Status::Uncertain
        );
        assert!(
            all.iter()
                .any(|one| one.bytes == newer && one.status == Status::Complete)
        );
    }
}

#[test]
fn text_is_carved_on_request_across_reads() {
    let long = "日本語 and English\n".repeat(20_000);
    let image = [&b"\xff\x01"[..], long.as_bytes(), b"\0too short\0"].concat();
    assert!(carve_raw(image.clone()).is_empty());
    let found = only(recover_all(
        &tree_of(image, Some("raw")),
        &CarveOptions {
            text: true,
            ..CarveOptions::default()
        },
    ));
    assert!(found.bytes == long.as_bytes());
    assert_eq!(
        (found.name.as_str(), found.status),
        ("sector-0+2.txt", Status::Uncertain)
    );
}

#[test]
fn a_volume_full_of_signatures_is_not_read_once_for_each() {
    // Each start claims all that follows. Without a budget, that is 64 GiB of checksums.
    let lure = [&file("picture.png")[..33], b"\x7f\xff\xff\xffIDAT"].concat();
    let image = [in_sectors(&[&lure]).repeat(16_384), file("plain.zip")].concat();
    let image_len = image.len();
    let carved = carve_raw(image);
    assert!(carved.iter().map(|one| one.bytes.len()).sum::<usize>() <= image_len);
    assert!(carved.iter().any(|one| one.why.contains("limit on work")));
    assert!(
        carved
            .last()
            .is_some_and(|last| last.status == Status::Complete)
    );
}

#[test]
fn a_gzip_bomb_is_given_up_on() {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    packer.write_all(&vec![0; 8 << 20]).unwrap();
    let bomb = packer.finish().unwrap().repeat(100);
    let carved = carve_raw(in_sectors(&[&bomb, &file("named.gz")]));
    assert!(carved[0].why.contains("limit on work"), "{}", carved[0].why);
    assert!(
        carved
            .last()
            .is_some_and(|last| last.bytes == file("named.gz") && last.status == Status::Complete)
    );
}

#[test]
fn stops_at_the_limit_on_files_and_when_cancelled() {
    let tree = tree_of(
        in_sectors(&[&file("named.gz"), &file("still.gif")]),
        Some("raw"),
    );
    let tree = tree.with_deleted(&Progress::default()).unwrap();
    let progress = Progress::default();
    let refusal = |max_files| {
        carve(
            &tree,
            &CarveOptions {
                max_files,
                ..CarveOptions::default()
            },
            &progress,
        )
        .err()
    };
    assert_eq!(refusal(1).unwrap().kind(), ErrorKind::Limit);
    assert!(refusal(2).is_none());
    progress.cancel();
    assert_eq!(refusal(2).unwrap().kind(), ErrorKind::Cancelled);
}

proptest! {
    #![proptest_config(crate::testing::seeded(400))]

    #[test]
    fn an_overwritten_sector_is_never_complete(
        which in 0..FILES.len(),
        place: usize,
        with in 0..3,
        seed: u64,
    ) {
        let (name, _) = FILES[which];
        let data = file(name);
        let mut image = in_sectors(&[&data]);
        let sectors = image.len() / SECTOR;
        let other = match with {
            0 => vec![0; SECTOR],
            1 => noise(seed, SECTOR),
            _ => {
                let (other_name, _) = FILES[(which + 1) % FILES.len()];
                in_sectors(&[&file(other_name)])[SECTOR..][..SECTOR].to_vec()
            }
        };
        image[place % sectors * SECTOR..][..SECTOR].copy_from_slice(&other);
        for found in carve_raw(image) {
            prop_assert!(found.status != Status::Complete || found.bytes == data, "{name}");
        }
    }

    #[test]
    fn any_damage_leaves_the_next_file_whole(
        which in 0..FILES.len(),
        hits in prop::collection::vec(any::<(usize, u8, bool)>(), 1..6),
    ) {
        let (name, _) = FILES[which];
        let mut data = file(name);
        let next = file("named.gz");
        for (place, byte, is_in_header) in hits {
            let place = place % if is_in_header { 256 } else { data.len() };
            data[place] = byte;
        }
        let carved = carve_raw(in_sectors(&[&data, &next]));
        let is_next = |one: &Carved| one.bytes == next && one.status == Status::Complete;
        prop_assert!(carved.iter().any(is_next), "{name}");
    }
}
