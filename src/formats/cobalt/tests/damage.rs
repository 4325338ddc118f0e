//! Reads damaged volumes: what is reported, and which files still come out.
//!
//! Offsets are written as numbers, from the tables in `docs/formats/cobalt.md`, so that the tests
//! do not depend on the product's own field tables.

use super::build::{DESCRIPTOR_LEN, Design, NONE, RECORD_LEN, TestImage, descriptor};
use super::random_damage::{any_accidents, damaged_sample, first_missing};
use super::samples::{filled, sample, text, with_extensions};
use super::{assert_whole, by_path, expected_files, files_in, open, problems, survey_bytes};
use crate::analysis::{Locator, Status, SurveyDepth, Tree};
use crate::base::Progress;
use crate::image::Image;
use crate::testing::{image_bytes, seeded};
use proptest::prelude::*;

// Fields of the `ROOT` descriptor.
const ROOT_CLUSTER: usize = 4;
const NEXT_NODE_ID: usize = 8;
const DEGREE: usize = 12;

// Fields of a node.
const EXTENSION: usize = 8;
const DATA_SIZE: usize = 16;
const FIRST_SLOT: usize = 36;

/// The sample, after `change`.
fn changed(change: impl FnOnce(&mut TestImage)) -> TestImage {
    let mut built = sample();
    change(&mut built);
    built
}

/// The sample, with four bytes replaced.
fn with_word(offset: usize, value: u32) -> TestImage {
    changed(|built| built.put_word(offset, value))
}

fn wipe_tables(built: &mut TestImage) {
    for table in built.tables {
        built.wipe_cluster(table);
    }
}

/// Changes a field of the `ROOT` descriptor, which is the second, in both tables.
fn put_in_root(built: &mut TestImage, field: usize, value: u32) {
    for table in built.tables {
        let root = built.design.offset_of(table) + DESCRIPTOR_LEN;
        built.put_word(root + field, value);
    }
}

fn wipe_bitmaps(built: &mut TestImage) {
    for block in 0..3 {
        built.put(built.design.block_start(block) + 512, &[0; 12]);
    }
}

#[test]
fn any_one_wrong_header_byte_is_overruled() {
    for offset in 8..29 {
        let code = match offset {
            8..12 => "header-missing",
            12 | 25.. => "header-checksum",
            _ => "header-invalid",
        };
        for bit in [0x01, 0x02, 0x40] {
            assert_whole(&changed(|built| built.bytes[offset] ^= bit), &[code]);
        }
    }
}

#[test]
fn the_mirror_stands_in_for_the_table_and_the_header() {
    let mut built = changed(|built| built.wipe_cluster(1));
    assert_whole(&built, &["header-invalid"]);
    built.bytes[..512].fill(0);
    assert_whole(&built, &["header-missing", "header-invalid"]);
}

#[test]
fn block_headers_give_the_geometry_when_nothing_states_it() {
    let mut built = sample();
    wipe_tables(&mut built);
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
    let sound = files_in(&bytes);
    bytes.truncate(200_000);
    bytes[..0x2200].fill(0);
    let expected = sound
        .into_iter()
        .map(|(path, (bytes, _))| (path, (bytes, Status::Uncertain)));
    assert!(files_in(&bytes).into_iter().eq(expected));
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
    let design = sample().design;
    let table = design.offset_of(1);
    let last_block = design.block_start(2);
    let mirror = last_block + design.cluster_size();

    let total_clusters = table + 12;
    assert_whole(&with_word(total_clusters, 254), &["header-invalid"]);
    let degree = table + DESCRIPTOR_LEN + DEGREE;
    assert_whole(&with_word(degree, 4), &["header-invalid"]);
    let mirror_cluster = table + 20;
    assert_whole(&with_word(mirror_cluster, 5), &["header-invalid"]);
    let end_of_mirror = mirror + 2 * DESCRIPTOR_LEN;
    assert_whole(&with_word(end_of_mirror, 0x4141_4141), &["header-invalid"]);
    let low_next_id = changed(|built| put_in_root(built, NEXT_NODE_ID, 20));
    assert_whole(&low_next_id, &["count-wrong"]);

    let status = last_block + 4;
    assert_whole(&with_word(status, 1), &["count-wrong"]);
    let hint = last_block + 8;
    assert_whole(&with_word(hint, 1), &["count-wrong"]);
    assert_whole(&with_word(hint, 40), &[]);

    let end_of_table = table + 2 * DESCRIPTOR_LEN;
    let looping = changed(|built| built.put(end_of_table, &descriptor(b"MDXT", &[1])));
    assert_whole(&looping, &["header-invalid"]);
}

#[test]
fn finds_a_child_count_that_is_too_high_or_too_low() {
    let count = |count: u8| changed(|built| built.put(built.record("/docs") + DATA_SIZE, &[count]));
    assert_whole(&count(5), &["size-mismatch"]);
    assert_whole(&count(3), &["size-mismatch", "orphan-inode"]);
}

#[test]
fn finds_disorder_and_imbalance() {
    let mut swapped = sample();
    let docs = swapped.record("/docs");
    let many = swapped.record("/many");
    for byte in 0..RECORD_LEN {
        swapped.bytes.swap(docs + byte, many + byte);
    }
    assert_whole(&swapped, &["btree-order"]);
    let underfull = changed(|built| put_in_root(built, DEGREE, 4));
    assert!(problems(&survey_bytes(&underfull.bytes)).contains(&"btree-broken"));

    // The top's first child is replaced by a leaf, which holds the lowest ids.
    let shallow = changed(|built| built.put_word(built.top_offset(), built.tree[0]));
    assert_whole(&shallow, &["btree-broken", "btree-order"]);
}

#[test]
fn pieces_the_tree_together_wherever_its_top_points() {
    let TestImage { tree, nodes, .. } = sample();
    for top in [
        NONE,
        0,
        9999,
        tree[0],
        tree[3],
        tree[tree.len() - 2],
        nodes[3].slots[0],
    ] {
        let mut built = changed(|built| put_in_root(built, ROOT_CLUSTER, top));
        assert_whole(&built, &["btree-broken"]);
        wipe_bitmaps(&mut built);
        assert_whole(&built, &["btree-broken", "block-marked-free"]);
    }
}

#[test]
fn a_wrong_id_or_extension_costs_no_other_file() {
    let victim = 14;
    let neighbours_id = sample().nodes[13].records[0];
    for id in [victim, 0, 1, 29, 0x7000_000c] {
        let built = with_word(neighbours_id, id);
        assert!(files_in(&built.bytes) == expected_files(&built), "{id}");
    }
    let built = with_word(sample().record("/many") + EXTENSION, victim);
    assert!(files_in(&built.bytes) == expected_files(&built));
}

#[test]
fn a_lost_extension_record_becomes_zeros_and_the_rest_follows() {
    let built = changed(|built| built.put(built.node("/docs/long").records[1], &[0; 128]));
    let mut expected = built.node("/docs/long").data.clone().unwrap();
    expected[16 * 1024..44 * 1024].fill(0);
    assert!(files_in(&built.bytes)["/docs/long"] == (expected, Status::Partial));
}

#[test]
fn names_survive_the_loss_of_the_extension_sizes() {
    let mut built = with_extensions(1, b"rwx!");
    for table in built.tables {
        // Wiping the third descriptor ends the table before its NDXT entries.
        let third = built.design.offset_of(table) + 2 * DESCRIPTOR_LEN;
        built.put(third, &[0; DESCRIPTOR_LEN]);
    }
    let tree = survey_bytes(&built.bytes);
    assert_eq!(problems(&tree), ["inode-invalid"]);
    // Where a record's name starts is now a guess, so each file is right and none is sure.
    let mut expected = expected_files(&built);
    for (_bytes, status) in expected.values_mut() {
        *status = Status::Uncertain;
    }
    assert!(by_path(&tree) == expected);
}

#[test]
fn a_current_record_beats_a_stale_copy() {
    let mut built = sample();
    let record = built.record("/many/job-3");
    let cluster = built.design.cluster_at(record);
    let original = built.design.span(cluster);
    // The copy lies in a free cluster, and gives the file a size of 5.
    let copy = built.design.offset_of(190);
    let copied_record = copy + record - original.start;
    built.bytes.copy_within(original, copy);
    built.put(copied_record + DATA_SIZE, &[5]);
    assert_whole(&built, &[]);
    put_in_root(&mut built, ROOT_CLUSTER, NONE);
    assert_whole(&built, &["btree-broken"]);

    built.wipe_cluster(cluster);
    assert!(files_in(&built.bytes)["/many/job-3"] == (text(13, 5), Status::Uncertain));
}

#[test]
fn a_file_that_holds_tree_clusters_is_only_a_file() {
    let other = filled(TestImage::start(Design::new(512, 2, 6, 255, 4)), 3);
    let mut built = TestImage::start(Design::new(512, 2, 6, 255, 4));
    let mut dump = Vec::new();
    for &cluster in &other.tree {
        dump.extend(&other.bytes[other.design.span(cluster)]);
    }
    built.add(0, "dump", Some(dump));
    let mut built = built.finish();
    assert_whole(&built, &[]);
    put_in_root(&mut built, ROOT_CLUSTER, NONE);
    assert_whole(&built, &["btree-broken"]);
    wipe_bitmaps(&mut built);
    assert_whole(&built, &["btree-broken", "block-marked-free"]);
}

#[test]
fn a_wrong_pointer_at_a_lost_cluster_does_not_hide_its_records() {
    let mut built = sample();
    let cluster = built.design.cluster_at(built.record("/many/job-15"));
    built.put_word(built.record("/docs/long") + FIRST_SLOT, cluster);
    put_in_root(&mut built, ROOT_CLUSTER, NONE);
    assert!(files_in(&built.bytes)["/many/job-15"] == (text(25, 45), Status::Uncertain));
}

#[test]
fn a_top_that_passes_for_a_leaf_does_not_hide_the_rest() {
    let mut built = sample();
    built.put_word(built.top_offset(), NONE);
    built.put(built.design.offset_of(built.tree[0]), &[0]);
    let found = files_in(&built.bytes);
    assert!(found.keys().eq(expected_files(&built).keys()));
}

#[test]
fn a_guessed_id_or_geometry_does_not_displace_the_true_one() {
    for accidents in [
        [(7, 162, 377, 1537), (15, 894, 385, 2047)],
        [(7, 42, 0, 2049), (7, 278, 3072, 2049)],
    ] {
        let (bytes, untouched) = damaged_sample(0, &accidents);
        assert_eq!(first_missing(&survey_bytes(&bytes), &untouched, 255), None);
    }
}

proptest! {
    #![proptest_config(seeded(250))]
    #[test]
    fn untouched_files_come_out_exact((sample, accidents) in any_accidents()) {
        let (bytes, untouched) = damaged_sample(sample, &accidents);
        let Some(volume) = open(Image::new(bytes)) else {
            prop_assert_eq!(untouched.len(), 0);
            return Ok(());
        };
        let surveyed = Tree::new(volume).surveyed(SurveyDepth::Full, &Progress::default());
        let tree = surveyed.unwrap();
        prop_assert_eq!(first_missing(&tree, &untouched, 255), None);

        let tree = tree.with_deleted(&Progress::default()).unwrap();
        let mut locator = Locator::default();
        for finding in tree.survey().unwrap().report.findings() {
            prop_assert!(!locator.locate(&tree, finding.span.start).trail.is_empty());
        }
        let records = tree.volume().records();
        for key in records.outline(None).iter().filter_map(|row| row.key) {
            prop_assert!(records.outline(Some(key)).iter().all(|row| !row.title.is_empty()));
        }
    }
}
