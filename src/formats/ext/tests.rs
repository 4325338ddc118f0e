use super::fields::{JOURNAL_MAGIC, SUPERBLOCK, log_header, superblock};
use super::geometry::ExtGeometry;
use super::hash::Hasher;
use crate::analysis::{Handle, Locator, SurveyDepth, Tree};
use crate::base::{Progress, Span};
use crate::formats::{Probe, Verdict};
use crate::image::{Canvas, Gap, Image, Source, Staging};
use crate::model::{BlockId, Link, NodeId, Problem, RegionKind, Severity, Volume};
use crate::record::{Kind, Record};
use crate::testing::{image_bytes, seeded};
use proptest::prelude::*;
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

fn open(image: &Image) -> Option<Arc<dyn Volume>> {
    match super::probe::probe(
        image,
        &Probe {
            salvage: true,
            ..Probe::default()
        },
    ) {
        Verdict::Fits(_, volume) => Some(volume),
        Verdict::No(_) => None,
    }
}

fn survey(image: &Image) -> Tree {
    Tree::new(open(image).unwrap())
        .surveyed(SurveyDepth::Full, &Progress::default())
        .unwrap()
}

fn problems(image: &Image) -> BTreeSet<Problem> {
    let counts: Vec<_> = survey(image).survey().unwrap().report.counts().collect();
    counts
        .into_iter()
        .map(|(problem, _)| problem)
        .filter(|problem| problem.severity() == Severity::Problem)
        .collect()
}

/// The records of the whole volume: all that inodes lead to, and the first few of each region.
fn records(tree: &Tree) -> Vec<Record> {
    let (volume, mut records) = (tree.volume(), tree.volume().records().headers());
    let block_size = volume.summary().geometry.block_size;
    for region in tree
        .regions()
        .iter()
        .filter(|region| region.number.is_none_or(|group| group < 2))
        .take(40)
    {
        let blocks = if region.kind == RegionKind::Journal {
            70
        } else {
            1
        };
        let starts = (region.span.start..region.span.end())
            .step_by(block_size as usize)
            .take(blocks);
        records.extend(starts.filter_map(|start| volume.records().record_in(region, start)));
    }
    let nodes = tree
        .survey()
        .unwrap()
        .graph
        .nodes()
        .iter()
        .filter_map(|facts| volume.node(facts.id));
    for node in nodes
        .filter(|node| node.id.0 < 30 || node.is_directory() || node.size > 20_000)
        .take(60)
    {
        let content = tree.content(Handle::Node(node.id), &node);
        records.extend(volume.records().node_records(&node));
        for held in content.block_runs.iter().take(4) {
            records.extend(volume.records().block_records(
                &node,
                &content,
                BlockId(held.blocks.start),
                held.role,
            ));
        }
    }
    records
}

/// `inode`, `entry`, `extent node`: a title without what tells one record from another.
fn kind_of(record: &Record) -> String {
    let words = record.title.split([' ', ',']).take_while(|word| {
        !word.is_empty() && *word != "of" && word.chars().all(|c| c.is_ascii_lowercase())
    });
    words.collect::<Vec<_>>().join(" ")
}

fn flip(tree: &Tree, staging: &mut Staging, offset: u64, mask: u8, reseal: bool) {
    let byte = staging.read(offset, 1)[0] ^ mask;
    staging.write(offset, &[byte]);
    if reseal {
        let block = offset / tree.volume().summary().geometry.block_size;
        let claim = tree
            .survey()
            .unwrap()
            .owners
            .claims_in(block..block + 1)
            .next();
        let holder = claim.and_then(|claim| Some((tree.volume().node(claim.node)?, claim.role)));
        tree.volume().editing().update_checksums(
            Span::new(offset, 1),
            holder.as_ref().map(|(node, role)| (node, *role)),
            staging,
        );
    }
}

/// The stored bytes of a crashed volume, as replay and a clean unmount would leave them.
fn replayed(name: &str) -> Image {
    let volume = open(&Image::new(image_bytes(name))).unwrap();
    let mut staging = Staging::new(volume.image().clone());
    let tree = survey(volume.image());
    let start = tree.volume().records().headers()[1]
        .value("start")
        .unwrap()
        .spans[0];
    flip(
        &tree,
        &mut staging,
        superblock::FEATURE_INCOMPAT.span(SUPERBLOCK.start).start,
        4,
        true,
    );
    staging.write(start.start, &[0; 4]);
    tree.volume()
        .editing()
        .update_checksums(start, None, &mut staging);
    staging.image()
}

#[test]
fn every_structure_has_fields() {
    let kinds: BTreeSet<_> = ["ext3", "ext4", "ext4-crashed"]
        .iter()
        .flat_map(|name| records(&survey(&Image::new(image_bytes(name)))))
        .filter(|record| !record.values.is_empty())
        .map(|record| kind_of(&record))
        .collect();
    let wanted = "attribute,attributes,block bitmap,commit,descriptor,directory tail,entry,extent node,group,index root,indirect block,inode,inode bitmap,journal superblock,list,orphan block,removed entry,revoke,superblock,unused entry";
    assert_eq!(kinds.into_iter().collect::<Vec<_>>().join(","), wanted);
}

#[test]
fn an_edit_breaks_a_checksum_unless_it_is_resealed() {
    let image = replayed("ext4-crashed");
    let (tree, is_checksum) = (survey(&image), |problem: &Problem| {
        matches!(
            problem,
            Problem::Checksum
                | Problem::HeaderChecksum
                | Problem::HeaderInvalid
                | Problem::JournalDamaged
        )
    });
    assert_eq!(problems(&image), BTreeSet::new());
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
    let records = records(&tree);
    for (title, field) in edits {
        let value = records
            .iter()
            .filter(|record| format!("{} ", record.title).starts_with(&format!("{title} ")))
            .find_map(|record| record.value(field))
            .expect(title);
        for reseal in [false, true] {
            let mut staging = Staging::new(image.clone());
            flip(&tree, &mut staging, value.start(), 0x10, reseal);
            let found = problems(&staging.image());
            assert_eq!(
                found.iter().any(is_checksum),
                !reseal,
                "{title}: {field}: {found:?}"
            );
        }
    }
}

#[test]
fn a_damaged_transaction_is_reported_unless_it_is_resealed() {
    for name in ["ext4-crashed", "ext4-crashed-indirect"] {
        let image = Image::new(image_bytes(name));
        let tree = survey(&image);
        for row in tree.volume().records().outline(Some(1)).iter().take(2) {
            for reseal in [false, true] {
                let mut staging = Staging::new(image.clone());
                flip(&tree, &mut staging, row.span.start + 1000, 1, reseal);
                assert_eq!(
                    problems(&staging.image()).contains(&Problem::JournalDamaged),
                    !reseal,
                    "{name}: {row:?}"
                );
            }
        }
    }
}

#[test]
fn version_3_tags_give_the_blocks_that_debugfs_lists() {
    let volume = open(&Image::new(image_bytes("ext4"))).unwrap();
    let transactions = volume
        .records()
        .outline(volume.records().outline(None)[0].key);
    assert!(
        transactions[1]
            .title
            .starts_with("transaction 3: 13 blocks, 1 revoked, 20"),
        "{transactions:?}"
    );
    let rows = volume.records().outline(transactions[1].key);
    let targets: Vec<u64> = rows
        .iter()
        .filter_map(|row| row.title.strip_prefix("copy of block ")?.parse().ok())
        .collect();
    assert_eq!(
        targets,
        [445, 55, 0, 76, 50, 1, 52, 446, 183, 448, 439, 49, 53,]
    );

    let place = Locator::default().locate(&Tree::new(volume), rows[1].span.start);
    let links: Vec<_> = place
        .record
        .unwrap()
        .values
        .iter()
        .filter_map(|value| value.link)
        .collect();
    assert_eq!(
        links,
        targets
            .into_iter()
            .map(|block| Link::Block(BlockId(block)))
            .collect::<Vec<_>>()
    );
}

#[test]
fn an_escaped_copy_gets_its_first_bytes_back() {
    let image = Image::new(image_bytes("ext4-crashed-indirect"));
    let tree = survey(&image);
    let rows = tree
        .volume()
        .records()
        .outline(tree.volume().records().outline(Some(0)).last().unwrap().key);
    let descriptor = rows.iter().find(|row| row.title == "descriptor").unwrap();
    let record = Locator::default()
        .locate(&tree, descriptor.span.start)
        .record
        .unwrap();
    let mut staging = Staging::new(image);
    flip(
        &tree,
        &mut staging,
        record.value("tag[0].flags").unwrap().start() + 1,
        1,
        true,
    );
    let start = record.value("tag[0].blocknr").unwrap().number().unwrap() * 1024;
    let first_bytes = |image: &Image| log_header::MAGIC.get(&image.read(start, 4).unwrap());
    assert_ne!(first_bytes(tree.volume().image()), JOURNAL_MAGIC);
    assert_eq!(
        first_bytes(open(&staging.image()).unwrap().image()),
        JOURNAL_MAGIC
    );
}

#[test]
fn names_hash_as_debugfs_hashes_them() {
    let mut geometry =
        ExtGeometry::read(&Image::new(image_bytes("ext4-encrypted")), SUPERBLOCK.start).unwrap();
    superblock::HASH_SEED.put_bytes(&mut geometry.raw, &[]);
    let name = "résumé-of-a-name-that-is-longer-than-thirty-two-bytes".as_bytes();
    assert_eq!(
        [0, 1, 2].map(|version| Hasher::new(&geometry, version).unwrap().hash(name)),
        [0xc7e5_5c40, 0xf4a8_9494, 0x07df_7ada,]
    );
}

#[test]
fn opening_reads_a_few_blocks_however_many_groups_there_are() {
    struct Counting(Vec<u8>, Arc<AtomicU64>);
    impl Source for Counting {
        fn len(&self) -> u64 {
            Source::len(&self.0)
        }

        fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
            self.1.fetch_add(buffer.len() as u64, Relaxed);
            self.0.read_at(offset, buffer)
        }
    }
    let count = Arc::new(AtomicU64::new(0));
    let volume = open(&Image::new(Counting(
        image_bytes("ext4-small-groups"),
        Arc::clone(&count),
    )))
    .unwrap();
    assert!(volume.node(NodeId(2)).unwrap().is_directory());
    assert!(count.load(Relaxed) < 4096, "{count:?}");
}

#[test]
fn unused_parts_of_tables_are_skipped_unless_the_descriptors_are_stale() {
    let mut bytes = image_bytes("ext4");
    assert!(
        open(&Image::new(bytes.clone()))
            .unwrap()
            .node_ranges()
            .count()
            < 400
    );
    bytes[4096..8192].fill(0);
    assert_eq!(
        open(&Image::new(bytes)).unwrap().node_ranges().count(),
        6144
    );
}

#[test]
fn random_damage_never_panics() {
    for name in IMAGES {
        let image = Image::new(image_bytes(name));
        let sound = survey(&image);
        // Each kind of record is as likely to be hit as any other, however many of it there are.
        let mut targets = BTreeMap::<String, Vec<Span>>::new();
        for record in records(&sound) {
            let fields = record
                .values
                .iter()
                .filter(|value| value.field.kind != Kind::Bytes)
                .take(60);
            targets
                .entry(kind_of(&record))
                .or_default()
                .extend(fields.map(|value| value.spans[0]));
        }
        let targets: Vec<_> = targets
            .into_values()
            .filter(|spans| !spans.is_empty())
            .collect();
        let hits = prop::collection::vec(
            (
                any::<[prop::sample::Index; 3]>(),
                prop_oneof![Just(0xff), Just(0x80), 1..=255u8],
            ),
            1..30,
        );
        let config = ProptestConfig {
            max_shrink_iters: 0,
            ..seeded(4)
        };
        let run = TestRunner::new(config).run(&(hits, any::<bool>()), |(hits, reseal)| {
            let mut staging = Staging::new(image.clone());
            for ([kind, field, byte], mask) in hits {
                let span = *field.get(&targets[kind.index(targets.len())]);
                flip(
                    &sound,
                    &mut staging,
                    span.start + byte.index(span.len as usize) as u64,
                    mask,
                    reseal,
                );
            }
            let tree = open(&staging.image())
                .and_then(|volume| Tree::new(volume).with_deleted(&Progress::default()).ok());
            if let Some(tree) = tree {
                tree.volume()
                    .records()
                    .outline(Some(0))
                    .iter()
                    .for_each(|row| drop(tree.volume().records().outline(row.key)));
                for record in records(&tree).iter().step_by(40) {
                    flip(
                        &tree,
                        &mut staging,
                        record.start().min(image.len() - 1),
                        1,
                        true,
                    );
                }
            }
            Ok(())
        });
        run.unwrap_or_else(|failure| panic!("{name}: {failure}"));
    }
}
