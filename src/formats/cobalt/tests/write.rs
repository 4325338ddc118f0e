//! Changes and repairs, through the shared engine.

use super::build::{Built, Design, text};
use super::damage::{blows, first_missing, struck};
use super::read::{made, with_extensions};
use super::{by_path, due_files, problems, sample};
use crate::analysis::{Status, Tree};
use crate::base::{ErrorKind, Progress, Result};
use crate::edit::Workbench;
use crate::edit::files::PutOptions;
use crate::edit::undelete::Wanted;
use crate::image::{Image, Staging};
use crate::model::{NodeId, Problem};
use crate::testing::{image_bytes, open_bytes, seeded};
use proptest::prelude::*;
use proptest::sample::Index;

fn with_bench<T>(bytes: Vec<u8>, work: impl FnOnce(&mut Workbench) -> T) -> T {
    let (opened, progress) = (open_bytes(bytes).unwrap(), Progress::default());
    work(&mut Workbench::new(
        &opened,
        Staging::new(opened.image.clone()),
        &progress,
    ))
}

fn whole(image: &Image) -> Vec<u8> {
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

#[track_caller]
fn sound(bench: &mut Workbench) -> Tree {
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
        sound(bench)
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
            whole(repaired(bytes).volume().image()) == original,
            "{name}"
        );
    }
}

#[test]
fn the_split_becomes_one_leaf_that_the_tool_can_read() {
    let bytes = whole(repaired(image_bytes("cobalt--split")).volume().image());
    assert_eq!(
        (&bytes[0x200..0x204], &bytes[0x1240..0x124d]),
        (&b"BLOK"[..], &b"ROOT\x02\0\0\0\x20\0\0\0\x10"[..])
    );
    assert_eq!(bytes[0x2200..0x2280], [0xff; 128]);
    assert!(
        bytes[0x2280..0x3200]
            .chunks(128)
            .map(|record| record[0])
            .eq((0..32).filter(|&id| id != 15))
    );
}

#[test]
fn a_repair_passes_the_tools_limits_rather_than_lose_a_folder() {
    let mut built = Built::start(Design {
        is_tool: true,
        ..Design::new(512, 8, 4, 63, 16)
    });
    let folders = ["a", "b"].map(|name| built.add(0, name, None));
    (0..28).for_each(|number| {
        _ = built.add(
            folders[number % 2],
            &format!("f{number}"),
            Some(text(number, 20)),
        )
    });
    let mut built = built.finish();
    built.put(built.item("/b").records[0], &[0; 128]);
    let tree = repaired(built.bytes);
    assert!(by_path(&tree)["/lost+found/inode-2/f27"] == (text(27, 20), Status::Complete));
    let notes = tree.survey().unwrap().report.findings();
    assert!(notes.iter().any(|note| note.problem == Problem::DriverLimit
        && note.detail.contains("more than the original tool")));
}

#[test]
fn a_repair_mends_a_lost_folder_inside_an_orphaned_one() {
    let mut built = sample();
    for path in ["", "/docs/inner"] {
        built.put(built.item(path).records[0], &[0; 128]);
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
        ["/30th", "/31st"]
            .into_iter()
            .for_each(|path| put(bench, path, b"fits").unwrap());
        assert!(refusal(put(bench, "/32nd", b"")).contains("at most 31 files and directories"));
        bench.remove(b"/30th", false).unwrap();
        put(bench, "/32nd", b"now it fits").unwrap();
        assert_eq!(sound(bench).deleted().unwrap().items().len(), 0);
        assert_eq!(
            bench
                .staging
                .changed_in(crate::base::Span::new(0x80_1200, 4096))
                .count(),
            0,
            "the mirror is stale"
        );
    });
    with_bench(whole(&made(1 << 20, "tool", None).unwrap()), |bench| {
        (0..16).for_each(|number| put(bench, &format!("/{number}"), b"x").unwrap());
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
                .read_array(built.item("/docs/long").records[0] as u64 + 12),
            Some([0x88])
        );
        sound(bench);
        bench.undelete(&Wanted::Inode(NodeId(3)), None).unwrap();
        let tree = sound(bench);
        assert!(by_path(&tree) == due_files(&built));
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
    built.bytes[built.design.span(1)].fill(0);
    with_bench(built.bytes.clone(), |bench| {
        bench.repair(&|_, _| true).unwrap();
        put(bench, "/many/one more", b"x").unwrap();
        let tree = sound(bench);
        let records = tree
            .volume()
            .records()
            .node_records(&tree.volume().node(NodeId(2)).unwrap());
        let values = records
            .iter()
            .flat_map(|record| &record.values)
            .filter(|value| value.name.ends_with("node_extensions"));
        assert_eq!(
            values
                .flat_map(|value| value.bytes.clone())
                .collect::<Vec<_>>(),
            b"rwx!123456789ab"
        );
        assert_eq!(
            bench
                .staging
                .image()
                .read(built.design.at(1) as u64 + 96, 5)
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
    let mut built = Built::start(Design {
        descriptors,
        ..Design::new(128, 4, 5, 96, 2)
    })
    .finish();
    built.bytes[built.design.span(1)].fill(0);
    let tree = repaired(built.bytes);
    let rows = tree
        .volume()
        .records()
        .outline(tree.volume().records().outline(None)[0].key);
    assert_eq!(
        rows.iter().filter(|row| row.title.starts_with('T')).count(),
        14
    );
    assert_eq!(rows[15].title, "MDXT descriptor");
}

#[test]
fn the_tree_stays_balanced_at_every_size() {
    with_bench(
        whole(&made(64 << 10, "spec", Some(512)).unwrap()),
        |bench| {
            for number in 0..70 {
                bench
                    .make_directory(format!("/{}/{number}", number % 3).as_bytes(), true)
                    .unwrap();
                sound(bench);
            }
            assert_eq!(sound(bench).survey().unwrap().usage.directories.count(), 74);
        },
    );
}

#[test]
fn deleted_nodes_never_fill_a_small_volume() {
    with_bench(whole(&made(64 << 10, "spec", None).unwrap()), |bench| {
        put(bench, "/kept", &text(1, 40 << 10)).unwrap();
        for number in 0..60 {
            bench
                .make_directory(format!("/{number}").as_bytes(), false)
                .unwrap();
            bench
                .remove(format!("/{number}").as_bytes(), false)
                .unwrap();
        }
        let tree = sound(bench);
        assert!((1..60).contains(&tree.deleted().unwrap().items().len()));
        assert!(by_path(&tree)["/kept"] == (text(1, 40 << 10), Status::Complete));
    });
}

proptest! {
    #![proptest_config(seeded(6))]
    /// Names and sizes that need extension records, in trees that another writer shaped, until the volume is full.
    #[test]
    fn follows_a_plain_map_of_files(
        start in 0..3usize,
        steps in prop::collection::vec((prop::option::weighted(0.35, any::<Index>()), 1..256usize, 0..30_000usize), 25),
    ) {
        let bytes = match start {
            0 => sample().bytes,
            1 => with_extensions(0b101, b"rwx!ab").bytes,
            _ => whole(&made(64 << 10, "spec", Some(512)).unwrap()),
        };
        with_bench(bytes, |bench| {
            let mut model = by_path(&sound(bench));
            for (step, (removed, name_len, len)) in steps.into_iter().enumerate() {
                if let Some(path) = removed.and_then(|which| model.keys().nth(which.index(model.len().max(1))).cloned()) {
                    bench.remove(path.as_bytes(), false).unwrap();
                    model.remove(&path);
                } else {
                    let (path, bytes) = (format!("{}/{}", ["/many", "", ""][start], "x".repeat(name_len)), text(step, len));
                    match put(bench, &path, &bytes) {
                        Ok(()) => _ = model.insert(path, (bytes, Status::Complete)),
                        Err(refusal) => assert_eq!(refusal.kind(), ErrorKind::NoRoom),
                    }
                }
                assert!(by_path(&sound(bench)) == model, "step {step}");
            }
        });
    }
}

proptest! {
    #![proptest_config(seeded(80))]
    #[test]
    fn a_repair_ends_clean_and_keeps_untouched_files((sample, blows) in blows()) {
        let (bytes, untouched) = struck(sample, &blows);
        if bytes.len() < 250 << 10 {
            return Ok(()); // It is cut, and a cut volume cannot be repaired.
        }
        with_bench(bytes, |bench| match bench.repair(&|_, _| true) {
            Err(refusal) => assert!(refusal.to_string().contains("missing bytes"), "{refusal}"),
            Ok(()) => {
                // An orphan in the tool's layout is listed again under a name that the tool can hold.
                let tree = sound(bench);
                let name_len = tree.volume().editing().writer().unwrap().rules().longest_name;
                assert_eq!(first_missing(&tree, &untouched, name_len), None);
            }
        });
    }
}
