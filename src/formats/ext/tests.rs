//! Tests of the ext reader as a whole, on images that mke2fs and Linux wrote.

use super::fields::{JOURNAL_MAGIC, SUPERBLOCK, incompat, log_header, special_inode, superblock};
use super::probe::probe;
use crate::analysis::{Handle, Locator, SurveyDepth, Tree};
use crate::base::{Progress, Span};
use crate::formats::{Probe, Verdict};
use crate::image::{Canvas, Gap, Image, Source, Staging};
use crate::model::{BlockId, Link, Problem, RegionKind, Severity, Volume};
use crate::record::{Kind, Record};
use crate::testing::{image_bytes, seeded};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::TestRunner;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const IMAGES: [&str; 9] = [
    "ext2",
    "ext3",
    "ext4",
    "ext4-bigalloc",
    "ext4-inline",
    "ext4-crashed",
    "ext4-crashed-indirect",
    "ext4-small-groups",
    "ext4-encrypted",
];

/// What an edit does about the checksums that cover it.
#[derive(Clone, Copy, PartialEq)]
enum Checksums {
    Left,
    Updated,
}

fn load(name: &str) -> Image {
    Image::new(image_bytes(name))
}

fn open(image: &Image) -> Option<Arc<dyn Volume>> {
    let options = Probe {
        salvage: true,
        ..Probe::default()
    };
    match probe(image, &options) {
        Verdict::Fits(_, volume) => Some(volume),
        Verdict::No(_) => None,
    }
}

fn survey(image: &Image) -> Tree {
    Tree::new(open(image).unwrap())
        .surveyed(SurveyDepth::Full, &Progress::default())
        .unwrap()
}

/// The kinds of finding that would fail `check`.
fn problems(image: &Image) -> BTreeSet<Problem> {
    let tree = survey(image);
    let kinds = tree
        .survey()
        .unwrap()
        .report
        .counts()
        .map(|(problem, _)| problem);
    kinds
        .filter(|problem| problem.severity() == Severity::Problem)
        .collect()
}

/// Some records of every kind that the volume has.
fn sample_records(tree: &Tree) -> Vec<Record> {
    let mut records = tree.volume().records().headers();
    records.extend(sample_region_records(tree));
    records.extend(sample_node_records(tree));
    records
}

/// The first record of each region in the first two groups, and the start of the journal.
fn sample_region_records(tree: &Tree) -> Vec<Record> {
    let volume = tree.volume();
    let block_size = volume.summary().geometry.block_size as usize;
    let regions = tree.regions();
    let early = regions
        .iter()
        .filter(|region| region.number.is_none_or(|group| group < 2));
    let mut records = Vec::new();
    for region in early.take(40) {
        let blocks = if region.kind == RegionKind::Journal {
            70
        } else {
            1
        };
        for start in (region.span.start..region.span.end())
            .step_by(block_size)
            .take(blocks)
        {
            records.extend(volume.records().record_in(region, start));
        }
    }
    records
}

/// The records of the first inodes, of directories and of large files, with their first blocks.
fn sample_node_records(tree: &Tree) -> Vec<Record> {
    let volume = tree.volume();
    let surveyed = tree.survey().unwrap().graph.nodes();
    let nodes = surveyed
        .iter()
        .filter_map(|facts| volume.node(facts.id))
        .filter(|node| node.id.0 < 30 || node.is_directory() || node.size > 20_000);
    let mut records = Vec::new();
    for node in nodes.take(60) {
        records.extend(volume.records().node_records(&node));
        let content = tree.content(Handle::Node(node.id), &node);
        for run in content.block_runs.iter().take(4) {
            let block = BlockId(run.blocks.start);
            records.extend(
                volume
                    .records()
                    .block_records(&node, &content, block, run.role),
            );
        }
    }
    records
}

/// A title without what tells one record from another: `inode`, `entry`, `extent node`.
fn kind_of(record: &Record) -> String {
    let is_general = |word: &&str| {
        !word.is_empty() && *word != "of" && word.chars().all(|c| c.is_ascii_lowercase())
    };
    let words: Vec<_> = record
        .title
        .split([' ', ','])
        .take_while(is_general)
        .collect();
    words.join(" ")
}

/// Flips the bits in `mask` of the byte at `offset`. `tree` is the volume before the edit.
fn flip(tree: &Tree, staging: &mut Staging, offset: u64, mask: u8, checksums: Checksums) {
    let byte = staging.read(offset, 1)[0] ^ mask;
    staging.write(offset, &[byte]);
    if checksums == Checksums::Left {
        return;
    }
    let volume = tree.volume();
    let block = offset / volume.summary().geometry.block_size;
    let claim = tree
        .survey()
        .unwrap()
        .owners
        .claims_in(block..block + 1)
        .next();
    let owner = claim.and_then(|claim| Some((volume.node(claim.node)?, claim.role)));
    let holder = owner.as_ref().map(|(node, role)| (node, *role));
    volume
        .editing()
        .update_checksums(Span::new(offset, 1), holder, staging);
}

/// The stored bytes of a crashed volume, as replay and a clean unmount would leave them.
fn replayed(name: &str) -> Image {
    let volume = open(&load(name)).unwrap();
    let mut staging = Staging::new(volume.image().clone());
    let tree = survey(volume.image());

    let features = superblock::FEATURE_INCOMPAT.span(SUPERBLOCK.start).start;
    flip(
        &tree,
        &mut staging,
        features,
        incompat::RECOVER as u8,
        Checksums::Updated,
    );

    let journal_superblock = &tree.volume().records().headers()[1];
    let log_start = journal_superblock.value("start").unwrap().spans[0];
    staging.write(log_start.start, &[0; 4]);
    tree.volume()
        .editing()
        .update_checksums(log_start, None, &mut staging);
    staging.image()
}

#[test]
fn every_structure_has_fields() {
    let kinds: BTreeSet<_> = ["ext3", "ext4", "ext4-crashed"]
        .iter()
        .flat_map(|name| sample_records(&survey(&load(name))))
        .filter(|record| !record.values.is_empty())
        .map(|record| kind_of(&record))
        .collect();
    let expected = [
        "attribute",
        "attributes",
        "block bitmap",
        "commit",
        "descriptor",
        "directory tail",
        "entry",
        "extent node",
        "group",
        "index root",
        "indirect block",
        "inode",
        "inode bitmap",
        "journal superblock",
        "list",
        "orphan block",
        "removed entry",
        "revoke",
        "superblock",
        "unused entry",
    ];
    assert_eq!(Vec::from_iter(kinds), expected);
}

#[test]
fn an_edit_breaks_a_checksum_unless_that_is_updated() {
    let image = replayed("ext4-crashed");
    assert_eq!(problems(&image), BTreeSet::new());
    let checksum_failures = BTreeSet::from([
        Problem::Checksum,
        Problem::HeaderChecksum,
        Problem::HeaderInvalid,
        Problem::JournalDamaged,
    ]);
    let edits = [
        ("superblock", "volume_name"),
        ("superblock", "uuid"),
        ("group 0", "exclude_bitmap"),
        ("block bitmap 0", "from_1.bits"),
        ("inode bitmap 0", "from_1.bits"),
        ("inode 2", "mtime"),
        ("inode 2", "generation"),
        ("entry \"keep\"", "name"),
        ("extent node", "tree.tree_generation"),
        ("index root", "unused_flags"),
        ("attribute user.essay", "value"),
        ("orphan block", "inode[5]"),
        ("journal superblock", "errno"),
    ];
    let tree = survey(&image);
    let records = sample_records(&tree);
    for (title, field) in edits {
        // The spaces keep "inode 2" from matching "inode 20".
        let value = records
            .iter()
            .filter(|record| format!("{} ", record.title).starts_with(&format!("{title} ")))
            .find_map(|record| record.value(field))
            .expect(title);
        for checksums in [Checksums::Left, Checksums::Updated] {
            let mut staging = Staging::new(image.clone());
            flip(&tree, &mut staging, value.start(), 0x10, checksums);
            let found = problems(&staging.image());
            let fails = !found.is_disjoint(&checksum_failures);
            assert_eq!(
                fails,
                checksums == Checksums::Left,
                "{title}: {field}: {found:?}"
            );
        }
    }
}

#[test]
fn an_edit_damages_a_transaction_unless_its_checksums_are_updated() {
    for name in ["ext4-crashed", "ext4-crashed-indirect"] {
        let image = load(name);
        let tree = survey(&image);
        for row in tree.volume().records().outline(Some(1)).iter().take(2) {
            for checksums in [Checksums::Left, Checksums::Updated] {
                let mut staging = Staging::new(image.clone());
                flip(&tree, &mut staging, row.span.start + 1000, 1, checksums);
                let is_damaged = problems(&staging.image()).contains(&Problem::JournalDamaged);
                assert_eq!(is_damaged, checksums == Checksums::Left, "{name}: {row:?}");
            }
        }
    }
}

#[test]
fn version_3_tags_give_the_blocks_that_debugfs_lists() {
    let expected = [445, 55, 0, 76, 50, 1, 52, 446, 183, 448, 439, 49, 53];
    let volume = open(&load("ext4")).unwrap();
    let journal = volume.records().outline(None)[0].key;
    let transactions = volume.records().outline(journal);
    let title = &transactions[1].title;
    assert!(
        title.starts_with("transaction 3: 13 blocks, 1 revoked, 20"),
        "{transactions:?}"
    );

    let rows = volume.records().outline(transactions[1].key);
    let targets: Vec<u64> = rows
        .iter()
        .filter_map(|row| row.title.strip_prefix("copy of block ")?.parse().ok())
        .collect();
    assert_eq!(targets, expected);

    let place = Locator::default().locate(&Tree::new(volume), rows[1].span.start);
    let descriptor = place.record.unwrap();
    let links: Vec<_> = descriptor
        .values
        .iter()
        .filter_map(|value| value.link)
        .collect();
    assert_eq!(links, expected.map(|block| Link::Block(BlockId(block))));
}

#[test]
fn an_escaped_copy_gets_its_first_bytes_back() {
    let image = load("ext4-crashed-indirect");
    let tree = survey(&image);
    let transactions = tree.volume().records().outline(Some(0));
    let rows = tree
        .volume()
        .records()
        .outline(transactions.last().unwrap().key);
    let row = rows.iter().find(|row| row.title == "descriptor").unwrap();
    let descriptor = Locator::default()
        .locate(&tree, row.span.start)
        .record
        .unwrap();

    // The flags are big-endian, so the one for an escaped copy is in their second byte.
    let low_flags = descriptor.value("tag[0].flags").unwrap().start() + 1;
    let mut staging = Staging::new(image);
    flip(&tree, &mut staging, low_flags, 1, Checksums::Updated);

    let target = descriptor
        .value("tag[0].blocknr")
        .unwrap()
        .number()
        .unwrap()
        * 1024;
    let first_bytes = |image: &Image| log_header::MAGIC.get(&image.read(target, 4).unwrap());
    let edited = open(&staging.image()).unwrap();
    assert_ne!(first_bytes(tree.volume().image()), JOURNAL_MAGIC);
    assert_eq!(first_bytes(edited.image()), JOURNAL_MAGIC);
}

/// An image in memory that counts how much is read from it.
struct CountingSource {
    bytes: Vec<u8>,
    bytes_read: Arc<AtomicU64>,
}

impl Source for CountingSource {
    fn len(&self) -> u64 {
        Source::len(&self.bytes)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        self.bytes_read.fetch_add(buffer.len() as u64, Relaxed);
        self.bytes.read_at(offset, buffer)
    }
}

#[test]
fn opening_reads_a_few_blocks_however_many_groups_there_are() {
    let bytes_read = Arc::new(AtomicU64::new(0));
    let source = CountingSource {
        bytes: image_bytes("ext4-small-groups"),
        bytes_read: Arc::clone(&bytes_read),
    };
    let volume = open(&Image::new(source)).unwrap();
    assert!(volume.node(special_inode::ROOT).unwrap().is_directory());
    assert!(bytes_read.load(Relaxed) < 4096, "{bytes_read:?}");
}

#[test]
fn unused_parts_of_tables_are_skipped_unless_the_descriptors_are_stale() {
    let inodes_to_scan = |bytes: Vec<u8>| open(&Image::new(bytes)).unwrap().node_ranges().count();
    let mut bytes = image_bytes("ext4");
    assert!(inodes_to_scan(bytes.clone()) < 400);

    let original_descriptors = 4096..8192;
    bytes[original_descriptors].fill(0);
    assert_eq!(inodes_to_scan(bytes), 6144);
}

/// The spans of fields, grouped by their kind of record. Choosing a group first makes each kind
/// as likely to be hit as any other, however many of it there are.
fn fields_by_kind(tree: &Tree) -> Vec<Vec<Span>> {
    let mut by_kind = BTreeMap::<String, Vec<Span>>::new();
    for record in sample_records(tree) {
        let values = record
            .values
            .iter()
            .filter(|value| value.field.kind != Kind::Bytes);
        let spans = values.take(60).map(|value| value.spans[0]);
        by_kind.entry(kind_of(&record)).or_default().extend(spans);
    }
    by_kind
        .into_values()
        .filter(|spans| !spans.is_empty())
        .collect()
}

/// Surveys a damaged volume, looks for its deleted files, walks its journal, and edits it.
fn exercise(staging: &mut Staging) {
    let image = staging.image();
    let Some(volume) = open(&image) else {
        return;
    };
    let Ok(tree) = Tree::new(volume).with_deleted(&Progress::default()) else {
        return;
    };
    for transaction in tree.volume().records().outline(Some(0)) {
        tree.volume().records().outline(transaction.key);
    }
    for record in sample_records(&tree).iter().step_by(40) {
        let offset = record.start().min(image.len() - 1);
        flip(&tree, staging, offset, 1, Checksums::Updated);
    }
}

#[test]
fn random_damage_never_panics() {
    for name in IMAGES {
        let image = load(name);
        let sound = survey(&image);
        let targets = fields_by_kind(&sound);
        let mask = prop_oneof![Just(0xff), Just(0x80), 1..=255u8];
        let hits = prop::collection::vec((any::<[Index; 3]>(), mask), 1..30);
        let mut runner = TestRunner::new(ProptestConfig {
            max_shrink_iters: 0,
            ..seeded(4)
        });
        let outcome = runner.run(&(hits, any::<bool>()), |(hits, updates)| {
            let checksums = if updates {
                Checksums::Updated
            } else {
                Checksums::Left
            };
            let mut staging = Staging::new(image.clone());
            for ([kind, field, byte], mask) in hits {
                let span = *field.get(&targets[kind.index(targets.len())]);
                let offset = span.start + byte.index(span.len as usize) as u64;
                flip(&sound, &mut staging, offset, mask, checksums);
            }
            exercise(&mut staging);
            Ok(())
        });
        outcome.unwrap_or_else(|failure| panic!("{name}: {failure}"));
    }
}
