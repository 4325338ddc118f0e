//! Damaged volumes.

use super::build::{Built, Design, NONE, filled, text, words};
use super::read::with_extensions;
use super::{assert_whole, by_path, due_files, files, open, problems, sample, survey_bytes};
use crate::analysis::{Locator, Status, SurveyDepth, Tree};
use crate::base::Progress;
use crate::image::Image;
use crate::testing::{image_bytes, seeded};
use proptest::prelude::*;
use std::ops::Range;
use std::sync::LazyLock;

fn changed(change: impl FnOnce(&mut Built)) -> Built {
    let mut built = sample();
    change(&mut built);
    built
}

fn wipe(built: &mut Built, cluster: u32) {
    built.bytes[built.design.span(cluster)].fill(0);
}

/// Where the `ROOT` descriptor is, in both tables.
fn put_in_root(built: &mut Built, offset: usize, value: u32) {
    built
        .tables
        .into_iter()
        .for_each(|table| built.put(built.design.at(table) + 32 + offset, &words(&[value])));
}

fn wipe_bitmaps(built: &mut Built) {
    (0..3).for_each(|block| built.put(built.design.at(block * 64) + 512, &[0; 12]));
}

#[test]
fn any_one_wrong_header_byte_is_overruled() {
    for (offset, bit) in (8..29).flat_map(|offset| [(offset, 0x01), (offset, 0x02), (offset, 0x40)])
    {
        let code = match offset {
            8..12 => "header-missing",
            12 | 25.. => "header-checksum",
            _ => "header-invalid",
        };
        assert_whole(&changed(|built| built.bytes[offset] ^= bit), &[code]);
    }
}

#[test]
fn the_mirror_stands_in_for_the_table_and_the_header() {
    let mut built = changed(|built| wipe(built, 1));
    assert_whole(&built, &["header-invalid"]);
    built.bytes[..512].fill(0);
    assert_whole(&built, &["header-missing", "header-invalid"]);
}

#[test]
fn block_headers_give_the_geometry_when_nothing_states_it() {
    let mut built = sample();
    built
        .tables
        .into_iter()
        .for_each(|table| wipe(&mut built, table));
    built.bytes[..512].fill(0);
    assert_whole(
        &built,
        &[
            "header-missing",
            "header-invalid",
            "btree-broken",
            "orphan-block",
        ],
    );
}

#[test]
fn files_are_uncertain_when_only_the_tree_is_left() {
    let mut bytes = image_bytes("cobalt");
    let sound = by_path(&survey_bytes(&bytes));
    bytes.truncate(200_000);
    bytes[..0x2200].fill(0);
    let due = sound
        .into_iter()
        .map(|(path, (bytes, _))| (path, (bytes, Status::Uncertain)));
    assert!(by_path(&survey_bytes(&bytes)).into_iter().eq(due));
}

#[test]
fn a_volume_further_in_and_noise_are_not_taken_for_one() {
    let inside = [vec![0; 1 << 20], sample().bytes].concat();
    for bytes in [
        inside,
        vec![0; 1 << 18],
        vec![0xff; 1 << 18],
        text(1, 1 << 18),
        image_bytes("cfs-spec"),
    ] {
        assert!(open(Image::new(bytes)).is_none());
    }
}

#[test]
fn finds_each_fault_of_the_tables_and_hints() {
    let put = |offset: usize, value: u32| changed(|built| built.put(offset, &words(&[value])));
    let (table, last_block) = (512 + 1024, 512 + 128 * 1024);
    assert_whole(&put(table + 12, 254), &["header-invalid"]);
    assert_whole(&put(table + 32 + 12, 4), &["header-invalid"]);
    assert_whole(&put(table + 20, 5), &["header-invalid"]);
    assert_whole(
        &put(last_block + 1024 + 64, 0x4141_4141),
        &["header-invalid"],
    );
    assert_whole(
        &changed(|built| put_in_root(built, 8, 20)),
        &["count-wrong"],
    );
    assert_whole(&put(last_block + 8, 1), &["count-wrong"]);
    assert_whole(&put(last_block + 4, 1), &["count-wrong"]);
    assert_whole(&put(last_block + 8, 40), &[]);
    let looping = [&b"MDXT"[..], &words(&[1])].concat();
    assert_whole(
        &changed(|built| built.put(table + 64, &looping)),
        &["header-invalid"],
    );
}

#[test]
fn finds_a_child_count_that_is_too_high_or_too_low() {
    let count =
        |count: u8| changed(|built| built.put(built.item("/docs").records[0] + 16, &[count]));
    assert_whole(&count(5), &["size-mismatch"]);
    assert_whole(&count(3), &["size-mismatch", "orphan-inode"]);
}

#[test]
fn finds_disorder_and_imbalance() {
    let swapped = changed(|built| {
        let [first, second] = ["/docs", "/many"].map(|path| built.item(path).records[0]);
        (0..128).for_each(|byte| built.bytes.swap(first + byte, second + byte));
    });
    assert_whole(&swapped, &["btree-order"]);
    let underfull = changed(|built| put_in_root(built, 12, 4));
    assert!(problems(&survey_bytes(&underfull.bytes)).contains(&"btree-broken"));

    // The top's first child is replaced by a leaf, which holds the lowest ids.
    let shallow = changed(|built| {
        built.put(
            built.design.at(*built.tree.last().unwrap()),
            &words(&[built.tree[0]]),
        )
    });
    assert_whole(&shallow, &["btree-broken", "btree-order"]);
}

#[test]
fn pieces_the_tree_together_wherever_its_top_points() {
    let Built { tree, items, .. } = sample();
    for top in [
        NONE,
        0,
        9999,
        tree[0],
        tree[3],
        tree[tree.len() - 2],
        items[3].slots[0],
    ] {
        let mut built = changed(|built| put_in_root(built, 4, top));
        assert_whole(&built, &["btree-broken"]);
        wipe_bitmaps(&mut built);
        assert_whole(&built, &["btree-broken", "block-marked-free"]);
    }
}

#[test]
fn a_wrong_id_or_extension_costs_no_other_file() {
    let (victim, own) = (14, sample().items[13].records[0]);
    for id in [victim, 0, 1, 29, 0x7000_000c] {
        let built = changed(|built| built.put(own, &words(&[id])));
        assert!(
            by_path(&survey_bytes(&built.bytes)) == due_files(&built),
            "{id}"
        );
    }
    let built = changed(|built| built.put(built.item("/many").records[0] + 8, &words(&[victim])));
    assert!(by_path(&survey_bytes(&built.bytes)) == due_files(&built));
}

#[test]
fn a_lost_extension_record_becomes_zeros_and_the_rest_follows() {
    let built = changed(|built| built.put(built.item("/docs/long").records[1], &[0; 128]));
    let mut due = built.item("/docs/long").data.clone().unwrap();
    due[16 * 1024..44 * 1024].fill(0);
    assert!(by_path(&survey_bytes(&built.bytes))["/docs/long"] == (due, Status::Partial));
}

#[test]
fn names_survive_the_loss_of_the_extension_sizes() {
    let mut built = with_extensions(1, b"rwx!");
    built
        .tables
        .into_iter()
        .for_each(|table| built.put(built.design.at(table) + 64, &[0; 32]));
    let tree = survey_bytes(&built.bytes);
    assert_eq!(problems(&tree), ["inode-invalid"]);
    // Where a record's name starts is now a guess, so each file is right and none is sure.
    let mut due = due_files(&built);
    due.values_mut()
        .for_each(|(_, status)| *status = Status::Uncertain);
    assert!(by_path(&tree) == due);
}

#[test]
fn a_current_record_beats_a_stale_copy() {
    let mut built = sample();
    let record = built.item("/many/job-3").records[0];
    let cluster = ((record - 512) / 1024) as u32;
    built
        .bytes
        .copy_within(built.design.span(cluster), built.design.at(190));
    built.put(
        record - built.design.at(cluster) + built.design.at(190) + 16,
        &[5],
    );
    assert_whole(&built, &[]);
    put_in_root(&mut built, 4, NONE);
    assert_whole(&built, &["btree-broken"]);

    wipe(&mut built, cluster);
    assert!(
        by_path(&survey_bytes(&built.bytes))["/many/job-3"] == (text(13, 5), Status::Uncertain)
    );
}

#[test]
fn a_file_that_holds_tree_clusters_is_only_a_file() {
    let other = filled(Built::start(Design::new(512, 2, 6, 255, 4)), 3);
    let mut built = Built::start(Design::new(512, 2, 6, 255, 4));
    built.add(
        0,
        "dump",
        Some(
            other
                .tree
                .iter()
                .flat_map(|&at| other.bytes[other.design.span(at)].to_vec())
                .collect(),
        ),
    );
    let mut built = built.finish();
    assert_whole(&built, &[]);
    put_in_root(&mut built, 4, NONE);
    assert_whole(&built, &["btree-broken"]);
    wipe_bitmaps(&mut built);
    assert_whole(&built, &["btree-broken", "block-marked-free"]);
}

#[test]
fn a_wrong_pointer_at_a_lost_cluster_does_not_hide_its_records() {
    let mut built = sample();
    let cluster = ((built.item("/many/job-15").records[0] - 512) / 1024) as u32;
    built.put(built.item("/docs/long").records[0] + 36, &words(&[cluster]));
    put_in_root(&mut built, 4, NONE);
    assert!(
        by_path(&survey_bytes(&built.bytes))["/many/job-15"] == (text(25, 45), Status::Uncertain)
    );
}

static SAMPLES: LazyLock<[Built; 3]> = LazyLock::new(|| {
    let tool = Design {
        is_tool: true,
        ..Design::new(512, 8, 4, 63, 16)
    };
    [
        sample(),
        filled(Built::start(tool), 3),
        with_extensions(0b101, b"rwx!ab"),
    ]
});

/// How, in which of the volume's structures, where in it, and how much.
type Blow = (u8, usize, usize, usize);

pub fn blows() -> impl Strategy<Value = (usize, Vec<Blow>)> {
    (
        0..SAMPLES.len(),
        prop::collection::vec((0..16u8, 0..1000usize, 0..4096usize, 1..2500usize), 1..5),
    )
}

/// The damaged image, and the files whose records and data were left alone.
pub fn struck(sample: usize, blows: &[Blow]) -> (Vec<u8>, Vec<(&'static str, &'static [u8])>) {
    let built = &SAMPLES[sample];
    let (design, mut bytes) = (&built.design, built.bytes.clone());
    let blocks = (0..design.clusters >> design.log_block)
        .map(|block| design.at((block << design.log_block) as u32));
    let mut targets: Vec<Range<usize>> = blocks
        .flat_map(|start| [start..start + 16, start + 512..start + 520])
        .collect();
    targets.extend(
        [0..29, 8..29].into_iter().chain(
            built
                .tables
                .map(|table| design.at(table)..design.at(table) + 64),
        ),
    );
    targets.extend(built.tree.iter().flat_map(|&cluster| {
        [
            design.span(cluster),
            design.at(cluster)..design.at(cluster) + 16,
        ]
    }));
    targets.extend(
        built
            .items
            .iter()
            .flat_map(|item| &item.records)
            .step_by(3)
            .map(|&record| record..record + 16),
    );
    let mut len = bytes.len();
    for &(how, target, place, amount) in blows {
        let target = &targets[target % targets.len()];
        let start = target.start + place % target.len();
        let range = start..(start + amount).min(bytes.len());
        match how {
            0..7 => bytes[start] ^= 1 << (amount % 8),
            7..10 => bytes[range].fill(0),
            10..12 => bytes[target.clone()].fill(0),
            12 => bytes[range].fill(0xff),
            13..15 => range.for_each(|at| bytes[at] = ((at * at * amount) >> 7) as u8),
            _ => len = len.min(start + amount),
        }
    }
    bytes.truncate(len);
    let is_untouched = |range: Range<usize>| bytes.get(range.clone()) == built.bytes.get(range);
    let untouched = built.items.iter().filter(|item| {
        item.data.is_some()
            && item
                .records
                .iter()
                .all(|&record| is_untouched(record..record + 128))
            && item
                .slots
                .iter()
                .all(|&cluster| is_untouched(design.span(cluster)))
    });
    let untouched = untouched
        .map(|item| (item.name.as_str(), item.data.as_deref().unwrap()))
        .collect();
    (bytes, untouched)
}

/// The first of `due` that the tree does not give under the first `name_len` bytes of its name.
pub fn first_missing<'a>(
    tree: &Tree,
    due: &[(&'a str, &[u8])],
    name_len: usize,
) -> Option<&'a str> {
    let files = files(tree);
    let is_there = |name: &str, data: &[u8]| {
        files.iter().any(|(path, (bytes, _))| {
            path.contains(&name[..name.len().min(name_len)]) && bytes == data
        })
    };
    due.iter()
        .find(|(name, data)| !is_there(name, data))
        .map(|(name, _)| *name)
}

#[test]
fn a_top_that_passes_for_a_leaf_does_not_hide_the_rest() {
    let built = changed(|built| {
        built.put(
            built.design.at(*built.tree.last().unwrap()),
            &words(&[NONE]),
        );
        built.put(built.design.at(built.tree[0]), &[0]);
    });
    assert!(
        by_path(&survey_bytes(&built.bytes))
            .keys()
            .eq(due_files(&built).keys())
    );
}

#[test]
fn a_guessed_id_or_geometry_does_not_displace_the_true_one() {
    for blows in [
        [(7, 162, 377, 1537), (15, 894, 385, 2047)],
        [(7, 42, 0, 2049), (7, 278, 3072, 2049)],
    ] {
        let (bytes, untouched) = struck(0, &blows);
        assert_eq!(first_missing(&survey_bytes(&bytes), &untouched, 255), None);
    }
}

proptest! {
    #![proptest_config(seeded(250))]
    #[test]
    fn untouched_files_come_out_exact((sample, blows) in blows()) {
        let (bytes, untouched) = struck(sample, &blows);
        let Some(volume) = open(Image::new(bytes)) else {
            prop_assert_eq!(untouched.len(), 0);
            return Ok(());
        };
        let tree = Tree::new(volume).surveyed(SurveyDepth::Full, &Progress::default()).unwrap();
        prop_assert_eq!(first_missing(&tree, &untouched, 255), None);

        let (tree, mut locator) = (tree.with_deleted(&Progress::default()).unwrap(), Locator::default());
        for finding in tree.survey().unwrap().report.findings() {
            prop_assert!(!locator.locate(&tree, finding.span.start).trail.is_empty());
        }
        for key in tree.volume().records().outline(None).iter().filter_map(|row| row.key) {
            prop_assert!(tree.volume().records().outline(Some(key)).iter().all(|row| !row.title.is_empty()));
        }
    }
}
