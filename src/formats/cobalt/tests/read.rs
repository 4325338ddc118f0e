//! Reads sound volumes.

use super::build::{Design, TestImage, descriptor, words};
use super::make::made;
use super::samples::{filled, sample, text, with_extensions};
use super::{assert_whole, open, problems, shown_extension_data, survey, survey_bytes};
use crate::analysis::Locator;
use crate::base::Span;
use crate::image::{Canvas, Gap, Image, Source, Staging};
use crate::model::{BlockId, Link, NodeId, Outline, Problem, RegionKind, Volume};
use crate::testing::image_bytes;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

#[test]
fn reads_every_geometry_in_both_layouts() {
    let designs = [
        Design::new(512, 2, 4, 63, 4),    // 64 KiB
        Design::new(128, 4, 5, 200, 2),   // An EEPROM's pages, and the smallest degree
        Design::new(512, 1, 6, 200, 2),   // The bitmap lies in a second cluster
        Design::new(2048, 2, 6, 70, 5),   // A CD, and a degree that leaves room
        Design::new(512, 16, 6, 64, 31),  // The children take two records' room
        Design::new(512, 1, 3, 2000, 2),  // Many blocks
        Design::new(512, 2, 13, 8200, 4), // A bitmap longer than a cluster
    ];
    for design in designs {
        let long_clusters = if design.total_clusters < 100 { 3 } else { 50 };
        for layout in ["spec", "tool"] {
            let design = Design {
                is_tool: layout == "tool",
                ..design.clone()
            };
            let built = filled(TestImage::start(design), long_clusters);
            let tree = assert_whole(&built, &[]);
            let summary = tree.volume().summary();
            assert_eq!(summary.layout, layout);
            assert_eq!(summary.label, b"by hand");
            assert_eq!(summary.assumptions, [""; 0]);
        }
    }
}

#[test]
fn times_are_signed_and_count_from_2000() {
    let node = open(Image::new(sample().bytes))
        .unwrap()
        .node(NodeId(1))
        .unwrap();
    let times = [node.times.created, node.times.accessed, node.times.modified]
        .map(|time| time.unwrap().to_string());
    assert_eq!(
        times,
        [
            "2000-01-01T00:00:01Z",
            "2000-01-01T00:00:02Z",
            "1999-12-31T00:00:00Z"
        ]
    );
}

#[test]
fn node_extensions_move_the_name_along() {
    for (flags, data) in [
        (0b001, &b"rwx!"[..]),
        (0b101, b"rwx!ab"),
        (0b111, b"rwx!123456789ab"),
    ] {
        let tree = assert_whole(&with_extensions(flags, data), &[]);
        assert_eq!(shown_extension_data(&tree, 1), data);
        let headers = tree.volume().records().headers();
        assert!(
            headers
                .iter()
                .any(|record| record.title == "ZZZZ descriptor")
        );
    }
}

#[test]
fn extension_records_are_no_files() {
    let built = sample();
    let first_extension = NodeId(built.nodes.len() as u64);
    let volume = open(Image::new(built.bytes.clone())).unwrap();
    assert!(volume.node(first_extension).is_none());
    let tree = survey_bytes(&built.bytes);
    assert_eq!(
        tree.survey().unwrap().graph.nodes().len(),
        built.nodes.len()
    );

    let long = built.node("/docs/long");
    let records = tree
        .volume()
        .records()
        .node_records(&tree.volume().node(NodeId(3)).unwrap());
    assert_eq!(
        records
            .iter()
            .map(|record| record.start() as usize)
            .collect::<Vec<_>>(),
        long.records
    );
    assert_eq!(
        records[0].value("extension").unwrap().link,
        Some(Link::Offset(long.records[1] as u64))
    );
    let link = records[1].value("region[0].slot[0]").unwrap().link;
    assert_eq!(link, Some(Link::Block(BlockId(long.slots[16].into()))));
}

#[test]
fn a_boot_loader_and_a_mounted_journal_have_their_regions() {
    let mut built = TestImage::start(Design::new(512, 2, 6, 255, 4));
    let boot = built.take(0);
    built.take(0); // The boot loader's second cluster.
    let journal = built.take(0);
    built.design.descriptors = vec![
        descriptor(b"BOOT", &[boot, 2]),
        descriptor(b"JRNL", &[7, journal]),
    ];
    // Mounted 3 times, last at second 60, and still mounted.
    built.put(built.design.offset_of(journal), &[3, 0, 60, 0, 0, 0, 1]);
    built.put(510, &[0x55, 0xaa]);
    let built = filled(built, 3);
    let tree = assert_whole(&built, &[]);

    let span = Span::new(built.design.offset_of(boot) as u64, 2048);
    let mut regions = tree.regions().iter();
    assert!(regions.any(|region| region.name == "boot loader" && region.span == span));
    let mut rows = tree.volume().records().outline(None).into_iter();
    assert!(rows.any(|row| row.title.starts_with("boot loader") && row.span == span));
    let counts = tree.survey().unwrap().report.counts();
    assert!(counts.eq([(Problem::NotClean, 1)]));
    let history = tree.volume().remnants().history(&Default::default());
    let mounted = history.unwrap().events[0].time;
    assert_eq!(mounted.to_string(), "2000-01-01T00:01:00Z");
}

#[test]
fn every_byte_of_metadata_has_a_field() {
    for bytes in [
        image_bytes("cobalt"),
        image_bytes("cobalt-spec"),
        with_extensions(7, &[1; 15]).bytes,
    ] {
        let tree = survey_bytes(&bytes);
        let mut locator = Locator::default();
        let regions = tree
            .regions()
            .iter()
            .filter(|region| region.kind != RegionKind::Data);
        let offsets = regions.flat_map(|region| (region.span.start..region.span.end()).step_by(37));
        for offset in offsets.filter(|&offset| bytes[offset as usize] != 0) {
            let place = locator.locate(&tree, offset);
            assert!(place.value().is_some(), "{offset:#x}: {:?}", place.trail);
        }
    }
}

/// Adds the depth and the title of `row`, and of every row under it.
fn rows_under(volume: &dyn Volume, row: Outline, depth: usize, rows: &mut Vec<(usize, String)>) {
    let below = row
        .key
        .map(|key| volume.records().outline(Some(key)))
        .unwrap_or_default();
    rows.push((depth, row.title));
    for row in below {
        rows_under(volume, row, depth + 1, rows);
    }
}

#[test]
fn the_outline_walks_a_deep_tree_in_order() {
    let mut built = TestImage::start(Design::new(512, 1, 7, 1024, 2));
    let mut deepest = 0;
    for _ in 0..400 {
        deepest = built.add(deepest, "d", None);
    }
    built.add(deepest, "leaf", Some(text(1, 9)));
    let tree = assert_whole(&built.finish(), &[]);

    let mut rows = Vec::new();
    let top = tree.volume().records().outline(None).pop().unwrap();
    rows_under(tree.volume(), top, 0, &mut rows);
    let ids = rows.iter().filter_map(|(_, title)| {
        let (id, _rest) = title.strip_prefix("inode ")?.split_once(':')?;
        id.parse().ok()
    });
    assert_eq!(ids.collect::<Vec<u64>>(), (0..402).collect::<Vec<_>>());
    assert_eq!(rows.iter().map(|(depth, _)| *depth).max(), Some(8));
}

#[test]
fn allocation_bits_are_where_the_bitmap_has_them_and_the_tail_has_none() {
    let mut built = sample();
    let volume = open(Image::new(built.bytes.clone())).unwrap();
    assert_eq!(
        volume.allocation().allocation_bit(Link::Block(BlockId(75))),
        Some((512 + 64 * 1024 + 512 + 1, 1 << 3))
    );
    assert_eq!(
        volume
            .allocation()
            .allocation_bit(Link::Block(BlockId(192))),
        None
    );

    let file = built.node("/many/job-0").clone();
    built.bytes.copy_within(
        built.design.span(file.slots[0]),
        built.design.offset_of(200),
    );
    let first_slot = file.records[0] + 36;
    built.put_word(first_slot, 200);
    assert_whole(&built, &["orphan-block"]);
}

#[test]
fn the_checksum_follows_an_edit_in_either_layout() {
    for (name, expected) in [("cobalt", 0x5346_7d57), ("cobalt-spec", 0x1214)] {
        let image = Image::new(image_bytes(name));
        let volume = open(image.clone()).unwrap();
        let mut staging = Staging::new(image);
        staging.write(12, &[2]);
        volume
            .editing()
            .update_checksums(Span::new(12, 1), None, &mut staging);
        assert_eq!(staging.read(25, 4), words(&[expected]));
        assert_eq!(problems(&survey(staging.image())), ["unknown-feature"]);
    }
}

/// Counts the bytes that are read from it.
struct CountingSource {
    image: Image,
    bytes_read: Arc<AtomicU64>,
}

impl Source for CountingSource {
    fn len(&self) -> u64 {
        self.image.len()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        self.bytes_read.fetch_add(buffer.len() as u64, Relaxed);
        self.image.read_at(offset, buffer)
    }
}

/// How many bytes it takes to open the image and do `work`.
fn bytes_read(image: Image, work: impl FnOnce(&dyn Volume)) -> u64 {
    let count = Arc::new(AtomicU64::new(0));
    let source = CountingSource {
        image,
        bytes_read: Arc::clone(&count),
    };
    let volume = open(Image::new(source)).unwrap();
    work(volume.as_ref());
    count.load(Relaxed)
}

#[test]
fn opening_an_empty_volume_costs_the_same_at_any_size() {
    let [small, huge] = [16 << 20, 4 << 40].map(|size| {
        bytes_read(made(size, "spec", None).unwrap(), |volume| {
            assert_eq!(volume.node_ranges().count(), 1);
            assert_eq!(volume.summary().size.next_multiple_of(4096), size);
        })
    });
    assert_eq!(small, huge);
}

#[test]
fn one_lookup_reads_one_path_of_the_tree() {
    let image = Image::new(image_bytes("cobalt-spec"));
    let opening = bytes_read(image.clone(), |_| {});
    let lookup = bytes_read(image, |volume| {
        assert_eq!(
            volume.node(NodeId(592)).unwrap().name.unwrap(),
            b"secret.txt"
        )
    });
    assert!(opening < 6 * 4096);
    assert_eq!(lookup - opening, 3 * 4096);
}
