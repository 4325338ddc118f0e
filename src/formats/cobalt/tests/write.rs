//! Changes and repairs volumes, through the engine that all formats share.

use super::build::{Design, RECORD_LEN, TestImage};
use super::make::made;
use super::random_damage::{any_accidents, damaged_sample, first_missing};
use super::samples::{sample, text, with_extensions};
use super::{by_path, expected_files, problems, shown_extension_data};
use crate::analysis::{Status, Tree};
use crate::base::{ErrorKind, Progress, Result, Span};
use crate::edit::Workbench;
use crate::edit::files::PutOptions;
use crate::edit::undelete::Wanted;
use crate::image::{Image, Staging};
use crate::model::{NodeId, Problem};
use crate::testing::{image_bytes, open_bytes, seeded};
use proptest::prelude::*;
use proptest::sample::Index;

fn with_bench<T>(bytes: Vec<u8>, work: impl FnOnce(&mut Workbench) -> T) -> T {
    let opened = open_bytes(bytes).unwrap();
    let progress = Progress::default();
    work(&mut Workbench::new(
        &opened,
        Staging::new(opened.image.clone()),
        &progress,
    ))
}

fn all_bytes(image: &Image) -> Vec<u8> {
    image.read(0, image.len() as usize).unwrap()
}

fn put(bench: &mut Workbench, path: &str, bytes: &[u8]) -> Result<()> {
    let source = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&source, bytes).unwrap();
    bench.put(
        source.path(),
        path.as_bytes(),
        PutOptions {
            overwrite: true,
            owner: None,
        },
    )
}

/// Surveys the volume as it is now, and asserts that it has no problem.
#[track_caller]
fn assert_sound(bench: &mut Workbench) -> Tree {
    let tree = bench.tree().unwrap();
    assert_eq!(
        problems(&tree),
        [""; 0],
        "{:#?}",
        tree.survey().unwrap().report.findings()
    );
    tree
}

fn repaired(bytes: Vec<u8>) -> Tree {
    with_bench(bytes, |bench| {
        bench.repair(&|_, _| true).unwrap();
        assert_sound(bench)
    })
}

#[test]
fn a_repair_gives_back_the_original_bytes_of_headers_and_bitmaps() {
    for name in ["cobalt", "cobalt-spec"] {
        let original = image_bytes(name);
        let mut bytes = original.clone();
        bytes[..0x1200].fill(0);
        bytes[0x40_0400..0x40_0500].fill(0);
        assert!(
            all_bytes(repaired(bytes).volume().image()) == original,
            "{name}"
        );
    }
}

#[test]
fn the_split_becomes_one_leaf_that_the_tool_can_read() {
    let bytes = all_bytes(repaired(image_bytes("cobalt--split")).volume().image());
    assert_eq!(&bytes[0x200..0x204], b"BLOK");
    assert_eq!(&bytes[0x1240..0x124d], b"ROOT\x02\0\0\0\x20\0\0\0\x10");
    let (children, records) = bytes[0x2200..0x3200].split_at(128);
    assert_eq!(children, [0xff; 128]);
    // The tool lost the record that was between the two halves.
    let ids = records.chunks(RECORD_LEN).map(|record| record[0]);
    assert!(ids.eq((0..32).filter(|&id| id != 15)));
}

#[test]
fn a_repair_passes_the_tools_limits_rather_than_lose_a_folder() {
    let mut built = TestImage::start(Design::small_tool());
    let folders = ["a", "b"].map(|name| built.add(0, name, None));
    for number in 0..28 {
        let name = format!("f{number}");
        built.add(folders[number % 2], &name, Some(text(number, 20)));
    }
    let mut built = built.finish();
    built.put(built.record("/b"), &[0; RECORD_LEN]);
    let tree = repaired(built.bytes);
    assert!(by_path(&tree)["/lost+found/inode-2/f27"] == (text(27, 20), Status::Complete));
    let notes = tree.survey().unwrap().report.findings();
    assert!(notes.iter().any(|note| note.problem == Problem::DriverLimit
        && note.detail.contains("more than the original tool")));
}

#[test]
fn a_repair_restores_a_lost_folder_inside_an_orphaned_one() {
    let mut built = sample();
    for path in ["", "/docs/inner"] {
        built.put(built.record(path), &[0; RECORD_LEN]);
    }
    assert!(
        by_path(&repaired(built.bytes))
            .contains_key("/lost+found/inode-6/exactly twenty-eight letters")
    );
}

#[test]
fn the_tools_layout_refuses_what_the_tool_cannot_hold_and_forgets_deleted_nodes_for_room() {
    with_bench(image_bytes("cobalt"), |bench| {
        let refusal = |outcome: Result<()>| outcome.unwrap_err().to_string();
        assert!(refusal(put(bench, "/big", &[1; 65537])).contains("64 KiB at most"));
        assert!(refusal(put(bench, &"n".repeat(29), b"")).contains("holds 28"));
        put(bench, "/30th", b"fits").unwrap();
        put(bench, "/31st", b"fits").unwrap();
        assert!(refusal(put(bench, "/32nd", b"")).contains("at most 31 files and directories"));
        bench.remove(b"/30th", false).unwrap();
        put(bench, "/32nd", b"now it fits").unwrap();
        assert_eq!(assert_sound(bench).deleted().unwrap().items().len(), 0);
        assert_eq!(
            bench.staging.changed_in(Span::new(0x80_1200, 4096)).count(),
            0,
            "the mirror is stale"
        );
    });
    with_bench(all_bytes(&made(1 << 20, "tool", None).unwrap()), |bench| {
        for number in 0..16 {
            put(bench, &format!("/{number}"), b"x").unwrap();
        }
        assert!(
            put(bench, "/17th", b"x")
                .unwrap_err()
                .to_string()
                .contains("at most 16 entries")
        );
    });
}

#[test]
fn removing_and_undeleting_change_records_in_place() {
    let built = sample();
    with_bench(built.bytes.clone(), |bench| {
        bench.remove(b"/docs/long", false).unwrap();
        assert_eq!(
            bench
                .staging
                .image()
                .read_array(built.record("/docs/long") as u64 + 12),
            Some([0x88])
        );
        assert_sound(bench);
        bench.undelete(&Wanted::Inode(NodeId(3)), None).unwrap();
        let tree = assert_sound(bench);
        assert!(by_path(&tree) == expected_files(&built));
        assert_eq!(
            tree.regions()
                .iter()
                .filter(|region| region.name == "B-tree cluster")
                .count(),
            built.tree.len()
        );
    });
}

#[test]
fn node_extensions_and_unknown_descriptors_outlive_changes_and_repairs() {
    let mut built = with_extensions(0b111, b"rwx!123456789ab");
    built.wipe_cluster(1);
    with_bench(built.bytes.clone(), |bench| {
        bench.repair(&|_, _| true).unwrap();
        put(bench, "/many/one more", b"x").unwrap();
        let tree = assert_sound(bench);
        assert_eq!(shown_extension_data(&tree, 2), b"rwx!123456789ab");
        assert_eq!(
            bench
                .staging
                .image()
                .read(built.design.offset_of(1) as u64 + 96, 5)
                .unwrap(),
            b"ZZZZ\x07"
        );
    });
}

#[test]
fn a_table_that_fills_its_cluster_is_rewritten_with_a_continuation() {
    let descriptors = (0..14)
        .map(|number| format!("T{number:03}").into_bytes())
        .collect();
    let mut built = TestImage::start(Design {
        descriptors,
        ..Design::new(128, 4, 5, 96, 2)
    })
    .finish();
    built.wipe_cluster(1);
    let tree = repaired(built.bytes);
    let records = tree.volume().records();
    let primary_table = records.outline(None)[0].key;
    let rows = records.outline(primary_table);
    assert_eq!(
        rows.iter().filter(|row| row.title.starts_with('T')).count(),
        14
    );
    assert_eq!(rows[15].title, "MDXT descriptor");
}

#[test]
fn the_tree_stays_balanced_at_every_size() {
    with_bench(
        all_bytes(&made(64 << 10, "spec", Some(512)).unwrap()),
        |bench| {
            for number in 0..70 {
                bench
                    .make_directory(format!("/{}/{number}", number % 3).as_bytes(), true)
                    .unwrap();
                assert_sound(bench);
            }
            assert_eq!(
                assert_sound(bench)
                    .survey()
                    .unwrap()
                    .usage
                    .directories
                    .count(),
                74
            );
        },
    );
}

#[test]
fn deleted_nodes_never_fill_a_small_volume() {
    with_bench(all_bytes(&made(64 << 10, "spec", None).unwrap()), |bench| {
        put(bench, "/kept", &text(1, 40 << 10)).unwrap();
        for number in 0..60 {
            bench
                .make_directory(format!("/{number}").as_bytes(), false)
                .unwrap();
            bench
                .remove(format!("/{number}").as_bytes(), false)
                .unwrap();
        }
        let tree = assert_sound(bench);
        assert!((1..60).contains(&tree.deleted().unwrap().items().len()));
        assert!(by_path(&tree)["/kept"] == (text(1, 40 << 10), Status::Complete));
    });
}

/// Which file to remove, if any. Otherwise, the lengths of the name and the data of a file to put.
type Step = (Option<Index>, usize, usize);

fn any_steps() -> impl Strategy<Value = Vec<Step>> {
    let removal = prop::option::weighted(0.35, any::<Index>());
    prop::collection::vec((removal, 1..256usize, 0..30_000usize), 25)
}

/// Takes the steps on the volume and on a map of paths, and asserts after each that they agree.
fn assert_follows_a_map(bench: &mut Workbench, folder: &str, steps: Vec<Step>) {
    let mut expected = by_path(&assert_sound(bench));
    for (step, (removal, name_len, len)) in steps.into_iter().enumerate() {
        if let Some(which) = removal
            && !expected.is_empty()
        {
            let position = which.index(expected.len());
            let path = expected.keys().nth(position).unwrap().clone();
            bench.remove(path.as_bytes(), false).unwrap();
            expected.remove(&path);
        } else {
            let path = format!("{folder}/{}", "x".repeat(name_len));
            let bytes = text(step, len);
            if let Err(refusal) = put(bench, &path, &bytes) {
                assert_eq!(refusal.kind(), ErrorKind::NoRoom);
            } else {
                expected.insert(path, (bytes, Status::Complete));
            }
        }
        assert!(by_path(&assert_sound(bench)) == expected, "step {step}");
    }
}

proptest! {
    #![proptest_config(seeded(6))]
    /// Uses names and sizes that need extension records, until the volume is full.
    #[test]
    fn follows_a_plain_map_of_files(start in 0..3usize, steps in any_steps()) {
        let (bytes, folder) = match start {
            0 => (sample().bytes, "/many"),
            1 => (with_extensions(0b101, b"rwx!ab").bytes, ""),
            _ => (all_bytes(&made(64 << 10, "spec", Some(512)).unwrap()), ""),
        };
        with_bench(bytes, |bench| assert_follows_a_map(bench, folder, steps));
    }
}

proptest! {
    #![proptest_config(seeded(80))]
    #[test]
    fn a_repair_ends_clean_and_keeps_untouched_files((sample, accidents) in any_accidents()) {
        let (bytes, untouched) = damaged_sample(sample, &accidents);
        if bytes.len() < 250 << 10 {
            return Ok(()); // It is cut, and a cut volume cannot be repaired.
        }
        with_bench(bytes, |bench| match bench.repair(&|_, _| true) {
            Err(refusal) => assert!(refusal.to_string().contains("missing bytes"), "{refusal}"),
            Ok(()) => {
                // In the tool's layout, an orphan's name is cut to what the tool can hold.
                let tree = assert_sound(bench);
                let name_len = tree.volume().editing().writer().unwrap().rules().longest_name;
                assert_eq!(first_missing(&tree, &untouched, name_len), None);
            }
        });
    }
}
