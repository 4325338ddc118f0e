//! The readers against files that the formats' usual tools wrote: whole, cut and damaged.

mod android;
mod archives;
mod differencing;
mod streams;
mod vhdx_log;

use super::{Container, ContainerOptions, Gap, GapCause, Image};
use crate::base::{ErrorKind, Progress, Result, Runs};
use proptest::prelude::*;
use std::sync::LazyLock;

/// Each holds `disk.raw` in one file, and whether a checksum covers all its data.
const SINGLE_FILES: &[(&str, bool)] = &[
    ("plain.qcow2", false),
    ("old.qcow2", false),
    ("deflate.qcow2", false),
    ("zstd.qcow2", false),
    ("subclusters.qcow2", false),
    ("sparse.vmdk", false),
    ("stream.vmdk", false),
    ("dynamic.vhd", false),
    ("dynamic.vhdx", false),
    ("packed.E01", true),
    ("smart.s01", true),
    ("disk.xz", true),
    ("disk.zst", true),
    ("dynamic.vdi", false),
    ("disk.bz2", true),
    ("disk.lz4", true),
    ("legacy.lz4", false),
    ("deflate.zip", true),
    ("deflate64.zip", true),
    ("streamed.zip", true),
    ("stored.zip", true),
    ("plain.tar", false),
    ("gnu-sparse.tar", false),
    ("pax-sparse.tar", false),
];

static DISK: LazyLock<Vec<u8>> = LazyLock::new(|| fixture("disk.raw"));

fn fixture(name: &str) -> Vec<u8> {
    let path = format!(
        "{}/tests/images/containers/{name}.zst",
        env!("CARGO_MANIFEST_DIR")
    );
    zstd::decode_all(std::fs::File::open(&path).expect(&path)).unwrap()
}

/// Writes the files to one folder, and opens the first.
fn open(files: &[(&str, &[u8])]) -> Result<Container> {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    let options = ContainerOptions {
        allow_backing: true,
        ..ContainerOptions::default()
    };
    let first = folder.path().join(files[0].0);
    Container::open(&first, &options, &Progress::default())
}

/// Opens the first of these fixtures, with the others beside it.
fn open_fixtures(names: &[&str]) -> Container {
    let bytes: Vec<_> = names.iter().map(|name| fixture(name)).collect();
    let files: Vec<_> = names
        .iter()
        .copied()
        .zip(bytes.iter().map(Vec::as_slice))
        .collect();
    open(&files).unwrap()
}

/// Also checks that the gaps ascend and do not overlap.
fn as_runs(gaps: &[Gap]) -> Runs {
    assert!(
        gaps.windows(2)
            .all(|pair| pair[0].span.end() <= pair[1].span.start),
        "{gaps:?}"
    );
    gaps.iter()
        .map(|gap| gap.span.start..gap.span.end())
        .collect()
}

/// The first bytes of `image`, as many as `DISK` has, and those of them that are lost.
///
/// It reads in pieces of a prime length, which never line up with blocks. It checks the contract of
/// a source: gaps are zeros, known gaps are met, and `next_data` skips only zeros.
fn read(image: &Image) -> (Vec<u8>, Runs) {
    let mut bytes = vec![1; DISK.len()];
    let mut gaps = Vec::new();
    for (piece, offset) in bytes.chunks_mut(300_007).zip((0..).step_by(300_007)) {
        gaps.extend(image.read_at(offset, piece));
    }
    let lost = as_runs(&gaps);
    let all = Runs::of(0..DISK.len() as u64);
    let is_blank = |run: std::ops::Range<u64>| {
        bytes[run.start as usize..run.end as usize] == vec![0; (run.end - run.start) as usize]
    };
    assert!(lost.iter().all(is_blank));
    assert_eq!(
        as_runs(&image.known_gaps())
            .intersection(&all)
            .without(&lost),
        Runs::default()
    );
    for offset in (0..image.len().min(all.count())).step_by(200_003) {
        assert!(
            is_blank(offset..image.next_data(offset).min(all.count())),
            "data after {offset} was skipped"
        );
    }
    (bytes, lost)
}

/// The bytes that are lost. Fails unless all others are right.
#[track_caller]
fn losses(container: &Container, name: &str) -> Runs {
    let (bytes, lost) = read(&container.image);
    for run in Runs::of(0..DISK.len() as u64).without(&lost).iter() {
        let range = run.start as usize..run.end as usize;
        assert!(
            bytes[range.clone()] == DISK[range],
            "{name} has wrong bytes in {run:?}"
        );
    }
    lost
}

/// Asserts that the container gives all of `expected`, with no problem and no doubt.
#[track_caller]
fn assert_gives(container: &Container, expected: &[u8]) {
    assert_eq!(container.problems, [""; 0]);
    assert_eq!(container.image.doubt(), None);
    assert!(container.image.read(0, expected.len()).as_deref() == Some(expected));
}

fn put(bytes: &mut [u8], offset: usize, new: &[u8]) {
    bytes[offset..][..new.len()].copy_from_slice(new);
}

fn position(bytes: &[u8], sought: &[u8]) -> usize {
    memchr::memmem::find(bytes, sought).unwrap()
}

#[test]
fn every_container_gives_the_disk() {
    let sets: [&[&str]; 6] = [
        &["fixed.vdi"],
        &["crashed.vhdx"],
        &["fixed.vhd"],
        &["flat.vmdk", "flat-flat.vmdk"],
        &["extents.vmdk", "extents-s001.vmdk"],
        &["parts.E02", "parts.E01", "parts.E03"],
    ];
    let singles = SINGLE_FILES
        .iter()
        .map(|(name, _)| std::slice::from_ref(name));
    for names in singles.chain(sets) {
        let container = open_fixtures(names);
        assert_eq!(container.image.len(), DISK.len() as u64, "{names:?}");
        assert_eq!(container.problems, [""; 0], "{names:?}");
        assert_eq!(losses(&container, names[0]), Runs::default(), "{names:?}");
        let is_read_only = matches!(container.write_back, super::WriteBack::Never(_));
        assert!(is_read_only, "{names:?}");
    }
}

#[test]
fn unwritten_blocks_are_skipped() {
    for name in [
        "plain.qcow2",
        "old.qcow2",
        "subclusters.qcow2",
        "sparse.vmdk",
        "stream.vmdk",
    ] {
        assert_eq!(
            open(&[(name, &fixture(name))])
                .unwrap()
                .image
                .next_data(1536 << 10),
            2 << 20,
            "{name}"
        );
    }
}

#[test]
fn a_cut_file_gives_what_it_has_and_says_so() {
    // In these the whole disk is one block.
    let has_blocks = |(name, _): &&(&str, bool)| !["legacy.lz4", "disk.bz2"].contains(name);
    for &(name, _) in SINGLE_FILES.iter().filter(has_blocks) {
        let bytes = fixture(name);
        let end_of_data = bytes.iter().rposition(|&byte| byte != 0).unwrap();
        let cut = match name {
            "dynamic.vhd" | "dynamic.vhdx" | "dynamic.vdi" | "plain.tar" => {
                position(&bytes, b"001200\n")
            }
            "deflate.qcow2" | "zstd.qcow2" | "stream.vmdk" => end_of_data - 2000,
            _ => end_of_data * 3 / 4,
        };
        let container = open(&[(name, &bytes[..cut])]).unwrap();
        let lost = losses(&container, name).count();
        assert!(
            container
                .problems
                .iter()
                .any(|problem| problem.contains("cut short")),
            "{name}"
        );
        assert!(
            lost > 0 && lost < DISK.len() as u64 - (512 << 10),
            "{name} lost {lost}"
        );
        assert_eq!(container.image.doubt(), None, "{name}");
    }
}

#[test]
fn a_snapshot_lies_over_its_backing_file() {
    let mut expected = DISK.clone();
    expected[512 << 10..576 << 10].fill(b'x');
    expected[576 << 10..640 << 10].fill(0);
    for (name, base) in [
        ("snapshot.qcow2", "plain.qcow2"),
        ("snapshot.vmdk", "sparse.vmdk"),
    ] {
        let both = open_fixtures(&[name, base]);
        assert!(
            read(&both.image) == (expected.clone(), Runs::default()) && both.problems.is_empty(),
            "{name}"
        );

        let alone = open_fixtures(&[name]).image;
        assert_eq!(
            read(&alone).1,
            [0..512 << 10, 640 << 10..DISK.len() as u64]
                .into_iter()
                .collect(),
            "{name}"
        );
        assert_eq!(
            alone
                .known_gaps()
                .iter()
                .map(|gap| gap.cause)
                .collect::<Vec<_>>(),
            [GapCause::InBackingFile; 2]
        );
    }
    let looping = open(&[("plain.qcow2", &fixture("snapshot.qcow2"))]);
    assert_eq!(
        looping.err().map(|error| error.kind()),
        Some(ErrorKind::Limit)
    );

    let mut changed = fixture("sparse.vmdk");
    let id = position(&changed, b"\nCID=") + 5;
    changed[id] = if changed[id] == b'1' { b'2' } else { b'1' };
    assert!(
        open(&[
            ("s.vmdk", &fixture("snapshot.vmdk")),
            ("sparse.vmdk", &changed)
        ])
        .unwrap()
        .image
        .doubt()
        .is_some()
    );
}

#[test]
fn an_e01_set_loses_only_the_chunks_that_are_gone() {
    let [first, second, third] = ["parts.E01", "parts.E02", "parts.E03"].map(fixture);
    let lost_with = |second: &[u8]| {
        let container = open(&[("p.E01", &first), ("p.E02", second), ("p.E03", &third)]).unwrap();
        (
            losses(&container, "the set").iter().collect::<Vec<_>>(),
            container.problems,
        )
    };
    let (missing, problems) = lost_with(b"");
    assert!(
        missing.len() == 1 && missing[0].start > 0 && missing[0].end < DISK.len() as u64,
        "{missing:?}"
    );
    assert_eq!(problems, ["the e01 set lacks segment 2"]);

    let (cut, _) = lost_with(&second[..second.len() / 2]);
    assert!(
        cut.len() == 1
            && cut[0].start > missing[0].start + (400 << 10)
            && cut[0].end == missing[0].end,
        "{cut:?}"
    );

    let spoiled = |places: &[usize]| -> Vec<u64> {
        let mut bytes = second.clone();
        for &place in places {
            bytes[place] ^= 1;
        }
        let (lost, _) = lost_with(&bytes);
        lost.iter().map(|run| run.end - run.start).collect()
    };
    // A section's body starts 76 bytes after its name, and a table's entries 24 bytes after that.
    let sectors = position(&second, b"sectors\0");
    let table = position(&second, b"table\0");
    let copy = position(&second, b"table2\0");
    assert_eq!(spoiled(&[sectors + 100]), [32 << 10]);
    for places in [
        &[sectors][..],
        &[table],
        &[copy],
        &[table + 76],
        &[table + 104],
        &[table + 76, copy + 76],
    ] {
        assert_eq!(spoiled(places), [0; 0], "{places:?}");
    }
}

#[test]
fn a_damaged_section_is_not_taken_for_a_chunk() {
    for name in ["packed.E01", "smart.s01"] {
        let mut bytes = fixture(name);
        let header = position(&bytes, b"header");
        bytes[header] ^= 1;
        assert_eq!(
            losses(&open(&[(name, &bytes)]).unwrap(), name),
            Runs::default()
        );
    }
}

#[test]
fn blocks_that_share_their_bytes_are_doubted() {
    let mut bytes = fixture("plain.qcow2");
    let number_at = |bytes: &[u8], at: usize| {
        u32::from_be_bytes(bytes[at + 4..at + 8].try_into().unwrap()) as usize
    };
    // The header has the L1 table's offset at 40, and that table starts with the first L2 table's.
    let table = number_at(&bytes, number_at(&bytes, 40));
    bytes.copy_within(table..table + 8, table + 8);
    assert!(open(&[("shared", &bytes)]).unwrap().image.doubt().is_some());
}

#[test]
fn tables_that_share_their_bytes_are_refused() {
    let mut bytes = fixture("plain.qcow2");
    let directory = u64::from_be_bytes(bytes[40..48].try_into().unwrap()) as usize;
    // A disk of 4 TiB, whose 8192 L1 entries all name the same L2 table.
    bytes[24..32].copy_from_slice(&(1u64 << 42).to_be_bytes());
    bytes[36..40].copy_from_slice(&8192u32.to_be_bytes());
    for entry in 1..8192 {
        bytes.copy_within(directory..directory + 8, directory + entry * 8);
    }
    assert!(
        open(&[("bomb", &bytes)])
            .err()
            .unwrap()
            .to_string()
            .contains("more tables than it has room for")
    );
}

/// Damages a fixture and opens it. Each change is a choice of row, a column and the new byte. `cut`
/// is the fraction of the file that is kept.
fn check_damaged(
    name: &str,
    is_checksummed: bool,
    changes: &[(usize, usize, u8)],
    cut: Option<f64>,
) {
    const ROW_LEN: usize = 16;
    let mut bytes = fixture(name);
    // Headers and tables are among the first rows that are not zeros.
    let used_rows: Vec<_> = (0..bytes.len() / ROW_LEN)
        .filter(|row| bytes[row * ROW_LEN..][..ROW_LEN] != [0; ROW_LEN])
        .take(400)
        .collect();
    for &(choice, column, value) in changes {
        // Half of the changes go to the very first rows, where the header is.
        let reach = if choice % 2 == 0 { 12 } else { 400 };
        let row = used_rows[choice % used_rows.len() % reach];
        let place = (row * ROW_LEN + column) % bytes.len();
        bytes[place] = value;
    }
    bytes.truncate((bytes.len() as f64 * cut.unwrap_or(1.0)) as usize);
    let Ok(container) = open(&[(name, &bytes)]) else {
        return;
    };
    // A stream that is damaged and cut as well has lost the checksum that would tell.
    let is_stream = name.starts_with("disk") || name.ends_with(".zip");
    let can_tell = is_checksummed && (cut.is_none() || !is_stream);
    let is_other_file = container
        .layers
        .iter()
        .any(|layer| layer.facts.contains(&("member", "README".into())));
    if can_tell && !is_other_file && container.layers.len() > 1 && container.image.doubt().is_none()
    {
        losses(&container, name);
    } else {
        read(&container.image);
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(250))]
    #[test]
    fn damage_is_survived_and_checksummed_bytes_are_never_wrong(
        (name, is_checksummed) in prop::sample::select(SINGLE_FILES),
        changes in prop::collection::vec(
            (0..4096usize, 0..24usize, prop_oneof![Just(0), Just(255), any::<u8>()]),
            1..5,
        ),
        cut in prop::option::weighted(0.2, 0.0..1.0),
    ) {
        check_damaged(name, is_checksummed, &changes, cut);
    }
}
