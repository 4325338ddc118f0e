//! Sound volumes.

use super::build::{Built, Design, filled, text, words};
use super::{FORMAT, assert_whole, open, problems, sample, survey, survey_bytes};
use crate::analysis::Locator;
use crate::base::{Span, Time};
use crate::image::{Canvas, Gap, Image, Source, Staging};
use crate::model::{BlockId, Blueprint, Link, NodeId, Outline, Problem, RegionKind, Volume};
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
    for (design, is_tool) in designs
        .iter()
        .flat_map(|design| [(design, false), (design, true)])
    {
        let long = if design.clusters < 100 { 3 } else { 50 };
        let tree = assert_whole(
            &filled(
                Built::start(Design {
                    is_tool,
                    ..design.clone()
                }),
                long,
            ),
            &[],
        );
        let summary = tree.volume().summary();
        assert_eq!(
            (summary.layout, &summary.label[..]),
            (if is_tool { "tool" } else { "spec" }, &b"by hand"[..])
        );
        assert_eq!(summary.assumptions, [""; 0]);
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

pub fn with_extensions(flags: u8, data: &[u8]) -> Built {
    let descriptors = [
        &b"NDXTperm\x00\x04"[..],
        b"ZZZZ\x07",
        b"NDXTacls\x01\x09",
        b"NDXTtags\x02\x02",
    ];
    let (descriptors, extensions) = (
        descriptors.map(<[u8]>::to_vec).to_vec(),
        (flags, data.to_vec()),
    );
    filled(
        Built::start(Design {
            descriptors,
            extensions,
            ..Design::new(512, 2, 6, 255, 4)
        }),
        20,
    )
}

#[test]
fn node_extensions_move_the_name_along() {
    for (flags, data) in [
        (0b001, &b"rwx!"[..]),
        (0b101, b"rwx!ab"),
        (0b111, b"rwx!123456789ab"),
    ] {
        let tree = assert_whole(&with_extensions(flags, data), &[]);
        let records = tree
            .volume()
            .records()
            .node_records(&tree.volume().node(NodeId(1)).unwrap());
        let values = records.iter().flat_map(|record| &record.values);
        let shown = values
            .filter(|value| value.name.ends_with("node_extensions"))
            .flat_map(|value| value.bytes.clone());
        assert_eq!(shown.collect::<Vec<_>>(), data);
        assert!(
            tree.volume()
                .records()
                .headers()
                .iter()
                .any(|record| record.title == "ZZZZ descriptor")
        );
    }
}

#[test]
fn extension_records_are_no_files() {
    let built = sample();
    let first = NodeId(built.items.len() as u64);
    assert!(
        open(Image::new(built.bytes.clone()))
            .unwrap()
            .node(first)
            .is_none()
    );
    let tree = survey_bytes(&built.bytes);
    assert_eq!(
        tree.survey().unwrap().graph.nodes().len(),
        built.items.len()
    );

    let long = built.item("/docs/long");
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
    let mut built = Built::start(Design::new(512, 2, 6, 255, 4));
    let [boot, _, journal] = [0; 3].map(|from| built.take(from));
    built.design.descriptors = vec![
        [&b"BOOT"[..], &words(&[boot, 2])].concat(),
        [&b"JRNL"[..], &words(&[7, journal])].concat(),
    ];
    built.put(built.design.at(journal), &[3, 0, 60, 0, 0, 0, 1]);
    built.put(510, &[0x55, 0xaa]);
    let built = filled(built, 3);
    let tree = assert_whole(&built, &[]);

    let span = Span::new(built.design.at(boot) as u64, 2048);
    assert!(
        tree.regions()
            .iter()
            .any(|region| region.name == "boot loader" && region.span == span)
    );
    assert!(
        tree.volume()
            .records()
            .outline(None)
            .iter()
            .any(|row| row.title.starts_with("boot loader") && row.span == span)
    );
    assert!(
        tree.survey()
            .unwrap()
            .report
            .counts()
            .eq([(Problem::NotClean, 1)])
    );
    let events = tree
        .volume()
        .remnants()
        .history(&Default::default())
        .unwrap()
        .events;
    assert_eq!(events[0].time.to_string(), "2000-01-01T00:01:00Z");
}

#[test]
fn every_byte_of_metadata_has_a_field() {
    for bytes in [
        image_bytes("cobalt"),
        image_bytes("cobalt-spec"),
        with_extensions(7, &[1; 15]).bytes,
    ] {
        let (tree, mut locator) = (survey_bytes(&bytes), Locator::default());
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

fn rows_under(volume: &dyn Volume, row: Outline, depth: usize, rows: &mut Vec<(usize, String)>) {
    let below = row
        .key
        .map(|key| volume.records().outline(Some(key)))
        .unwrap_or_default();
    rows.push((depth, row.title));
    below
        .into_iter()
        .for_each(|row| rows_under(volume, row, depth + 1, rows));
}

#[test]
fn the_outline_walks_a_deep_tree_in_order() {
    let mut built = Built::start(Design::new(512, 1, 7, 1024, 2));
    let deepest = (0..400).fold(0, |parent, _| built.add(parent, "d", None));
    built.add(deepest, "leaf", Some(text(1, 9)));
    let tree = assert_whole(&built.finish(), &[]);

    let mut rows = Vec::new();
    rows_under(
        tree.volume(),
        tree.volume().records().outline(None).pop().unwrap(),
        0,
        &mut rows,
    );
    let ids = rows.iter().filter_map(|(_, title)| {
        title
            .strip_prefix("inode ")?
            .split(':')
            .next()?
            .parse()
            .ok()
    });
    assert_eq!(ids.collect::<Vec<u64>>(), (0..402).collect::<Vec<_>>());
    assert_eq!(rows.iter().map(|(depth, _)| *depth).max(), Some(8));
}

#[test]
fn marks_are_where_the_bitmap_has_them_and_the_tail_has_none() {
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

    let item = built.item("/many/job-0").clone();
    built
        .bytes
        .copy_within(built.design.span(item.slots[0]), built.design.at(200));
    built.put(item.records[0] + 36, &words(&[200]));
    assert_whole(&built, &["orphan-block"]);
}

#[test]
fn the_checksum_follows_an_edit_in_either_layout() {
    for (name, due) in [("cobalt", 0x5346_7d57), ("cobalt-spec", 0x1214)] {
        let image = Image::new(image_bytes(name));
        let (volume, mut staging) = (open(image.clone()).unwrap(), Staging::new(image));
        staging.write(12, &[2]);
        volume
            .editing()
            .update_checksums(Span::new(12, 1), None, &mut staging);
        assert_eq!(staging.read(25, 4), words(&[due]));
        assert_eq!(problems(&survey(staging.image())), ["unknown-feature"]);
    }
}

struct Zeros(u64);

impl Source for Zeros {
    fn len(&self) -> u64 {
        self.0
    }

    fn read_at(&self, _offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        buffer.fill(0);
        Vec::new()
    }
}

/// Counts the bytes that are read from it.
struct Counted(Image, Arc<AtomicU64>);

impl Source for Counted {
    fn len(&self) -> u64 {
        self.0.len()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        self.1.fetch_add(buffer.len() as u64, Relaxed);
        self.0.read_at(offset, buffer)
    }
}

pub fn made(
    size: u64,
    layout: &'static str,
    block_size: Option<u64>,
) -> crate::base::Result<Image> {
    let (label, now) = (b"fresh".to_vec(), Time::from_seconds(1_700_000_000));
    let mut staging = Staging::new(Image::new(Zeros(size)));
    (FORMAT.make)(
        &Blueprint {
            size,
            layout,
            label,
            inodes: None,
            block_size,
            uuid: [0; 16],
            now,
        },
        &mut staging,
    )?;
    Ok(staging.image())
}

fn bytes_read(image: Image, work: impl FnOnce(&dyn Volume)) -> u64 {
    let count = Arc::new(AtomicU64::new(0));
    work(&*open(Image::new(Counted(image, Arc::clone(&count)))).unwrap());
    count.load(Relaxed)
}

#[test]
fn opening_an_empty_volume_costs_the_same_at_any_size() {
    let [small, huge] = [16 << 20, 4 << 40].map(|size| {
        bytes_read(made(size, "spec", None).unwrap(), |volume| {
            assert_eq!(
                (
                    volume.node_ranges().count(),
                    volume.summary().size.next_multiple_of(4096)
                ),
                (1, size)
            );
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
    assert_eq!((opening < 6 * 4096, lookup - opening), (true, 3 * 4096));
}

#[test]
fn makes_sound_volumes_from_64_kib_up() {
    let sizes = [
        64 << 10,
        100_000,
        512 << 10,
        1 << 20,
        5 << 20,
        16 << 20,
        8 << 30,
    ];
    let usual = sizes
        .into_iter()
        .flat_map(|size| [(size, "spec", None), (size, "tool", None)]);
    for (size, layout, cluster) in
        usual.chain([512, 8192, 65536].map(|cluster| (1 << 20, "spec", Some(cluster))))
    {
        let tree = survey(made(size, layout, cluster).unwrap());
        let found: Vec<_> = tree
            .survey()
            .unwrap()
            .report
            .counts()
            .map(|(problem, _)| problem.code())
            .collect();
        let is_too_small_for_tool = layout == "tool" && size < 5 << 20;
        let due = Vec::from_iter(is_too_small_for_tool.then_some("driver-limit"));
        assert_eq!(found, due, "{size} {layout} {cluster:?}");
        assert_eq!(
            (
                tree.volume().summary().layout,
                &tree.volume().summary().label[..]
            ),
            (layout, &b"fresh"[..])
        );
    }
    for (size, layout, cluster) in [
        (60 << 10, "spec", None),
        (64 << 10, "spec", Some(65536)),
        (1 << 20, "tool", Some(1024)),
    ] {
        assert!(
            made(size, layout, cluster).is_err(),
            "{size} {layout} {cluster:?}"
        );
    }
}

#[test]
fn formats_as_the_tool_did() {
    let (ours, tools) = (
        made(16 << 20, "tool", None).unwrap(),
        Image::new(image_bytes("cobalt")),
    );
    // The header, two blocks that the tool has not touched since, and the mirror.
    for (start, len) in [(0, 512), (0x40_0200, 4096), (0x80_0200, 8192)] {
        assert_eq!(ours.read(start, len), tools.read(start, len), "{start:#x}");
    }
}
