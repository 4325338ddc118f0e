//! Volumes that the partition table does not lead to: finding them, reading them, and putting them
//! back.

mod common;
mod disks;

use common::{Scratch, expected, image_bytes, in_repository, short_hash};
use disks::{extracts_whole, fixture, volume};
use serde_json::Value;
use std::collections::HashSet;

const MIB: u64 = 1 << 20;
/// A start that no tool would choose, so that only reading every sector finds it.
const ODD: u64 = 5 * MIB + 77 * 512;

/// A blank disk whose MBR lists these starts and lengths.
fn disk(len: u64, partitions: &[(u64, u64)]) -> Scratch {
    let mut record = vec![0; 512];
    for (slot, (start, len)) in record[446..510].chunks_mut(16).zip(partitions) {
        slot[4] = 0x83;
        slot[8..12].copy_from_slice(&((start / 512) as u32).to_le_bytes());
        slot[12..].copy_from_slice(&((len / 512) as u32).to_le_bytes());
    }
    record[510..].copy_from_slice(&[0x55, 0xaa]);
    let scratch = Scratch::with_bytes(&record);
    let file = std::fs::File::options()
        .write(true)
        .open(scratch.path("disk.img"));
    file.unwrap().set_len(len).unwrap();
    scratch
}

/// A disk with a sound partition, and then `lost` at `start`.
fn disk_with(lost: &[u8], start: u64) -> Scratch {
    let scratch = disk(start + lost.len() as u64 + 3 * MIB, &[(MIB, 2 * MIB)]);
    scratch.damage(MIB, &volume());
    scratch.damage(start, lost);
    scratch
}

fn noise(len: u64) -> Vec<u8> {
    let mut bytes = vec![0; len as usize];
    fastrand::Rng::with_seed(len).fill(&mut bytes);
    bytes
}

fn lost_in(scratch: &Scratch) -> Vec<Value> {
    let rows = scratch.run("scan disk.img --json").exits(0).rows();
    rows.into_iter()
        .filter(|row| row["kind"] == "lost")
        .collect()
}

#[track_caller]
fn only_lost_in(scratch: &Scratch) -> (String, Value) {
    let mut lost = lost_in(scratch);
    assert_eq!(lost.len(), 1, "{lost:#?}");
    let device = lost.remove(0);
    (device["selector"].as_str().unwrap().into(), device)
}

/// Extracts with `words`, and gives how many files are complete and how many are not. Each complete
/// one must have the bytes of a file of the test image `name`.
fn count_true_files(scratch: &Scratch, words: &str, name: &str) -> (usize, usize) {
    let originals: HashSet<_> = expected(name).into_iter().map(|it| it.content).collect();
    let rows = scratch
        .run(&format!("extract disk.img {words} -o out --json"))
        .rows();
    let files = rows.iter().filter(|row| row["kind"] == "file");
    let (complete, others): (Vec<_>, Vec<_>) = files.partition(|row| row["status"] == "complete");
    for row in &complete {
        let hash = &row["sha256"].as_str().unwrap()[..12];
        assert!(originals.contains(hash), "{name}: {row}");
    }
    std::fs::remove_dir_all(scratch.path("out")).unwrap();
    (complete.len(), others.len())
}

#[test]
fn every_format_is_found_on_any_sector_by_its_header() {
    let names = [
        "ext4-small-groups",
        "ntfs-512",
        "fat16",
        "fat32",
        "exfat",
        "xfs",
        "cfs-driver",
        "cfsdrive",
        "sfs",
        "cobalt",
        "simplefs",
    ];
    for name in names {
        let scratch = disk_with(&image_bytes(name), ODD);
        let (selector, device) = only_lost_in(&scratch);
        assert_eq!(device["offset"], ODD, "{name}");
        assert_eq!(device["lost"]["found_by"], "header", "{name}");
        assert_eq!(device["lost"]["overwritten"], 0, "{name}");
        assert!(device["lost"]["names"][0].is_string(), "{name}");
        scratch.run(&format!("extract disk.img --volume {selector} -o out"));
        scratch.assert_holds("out", name);
    }
}

#[test]
fn a_format_without_a_signature_is_found_where_a_gap_starts() {
    let scratch = disk_with(&image_bytes("cfs2"), 3 * MIB);
    assert_eq!(only_lost_in(&scratch).0, "cfs2@0x300000");
}

#[test]
fn a_backup_gives_the_start_of_a_volume_without_a_header() {
    for name in ["ext4-small-groups", "ntfs-512", "fat32", "exfat", "xfs"] {
        let scratch = disk_with(&image_bytes(name), ODD);
        scratch.damage(ODD, &noise(2048));
        let (selector, device) = only_lost_in(&scratch);
        assert_eq!(device["offset"], ODD, "{name}");
        assert_eq!(device["lost"]["found_by"], "backup", "{name}");
        let (complete, _) = count_true_files(&scratch, &format!("--volume {selector}"), name);
        assert!(complete > 0, "{name}");
    }
}

#[test]
fn a_volume_without_any_boot_sector_is_found_by_what_is_left() {
    for name in ["ntfs-512", "fat16", "fat32", "exfat"] {
        let mut bytes = image_bytes(name);
        let boot_sector = bytes[..512].to_vec();
        for sector in bytes
            .chunks_mut(512)
            .filter(|it| it[..64] == boot_sector[..64])
        {
            sector.fill(0);
        }
        let scratch = disk_with(&bytes, 40 * MIB);
        let (selector, _) = only_lost_in(&scratch);
        let (complete, _) = count_true_files(&scratch, &format!("--volume {selector}"), name);
        assert!(complete > 0, "{name}");
    }
}

#[test]
fn a_deleted_partition_needs_no_scan() {
    let scratch = disk_with(&image_bytes("fat16"), 3 * MIB);
    scratch.run("info disk.img").says("fat@0x300000");
    extracts_whole(&scratch, "disk.img").says("left out fat@0x300000");
    scratch.run("extract disk.img --all -o out").exits(0);
    scratch.assert_holds("out/fat-0x300000", "fat16");
}

#[test]
fn data_outside_every_volume_is_announced_and_blank_space_is_not() {
    let scratch = disk_with(&noise(12 * MIB), ODD);
    extracts_whole(&scratch, "disk.img").says("`inodium scan`");
    assert!(lost_in(&scratch).is_empty());
    scratch.damage(ODD, &vec![0xff; 12 * MIB as usize]);
    assert!(
        !extracts_whole(&scratch, "disk.img")
            .stderr
            .contains("`inodium scan`")
    );
}

#[test]
fn a_table_that_leads_nowhere_is_scanned_unasked_and_nothing_under_it_is_complete() {
    let name = "ext4-small-groups";
    let bytes = image_bytes(name);
    for len in [MIB / 2, 2 * MIB, 3 * MIB] {
        let scratch = disk(20 * MIB, &[(32 << 10, ODD + len - (32 << 10))]);
        scratch.damage(ODD, &bytes);
        scratch.damage(512, &noise(ODD + len - 512));
        let (_, device) = only_lost_in(&scratch);
        assert!(device["lost"]["overwritten"].as_u64() >= Some(len));
        count_true_files(&scratch, "", name);
        scratch.run("info disk.img").says(&format!("ext@{ODD:#x}"));
    }
}

#[test]
fn files_under_a_newer_volume_are_never_complete() {
    let name = "fat16";
    let whole = disk_with(&image_bytes(name), ODD);
    let selector = format!("--volume {}", only_lost_in(&whole).0);
    let (all, _) = count_true_files(&whole, &selector, name);
    let newer = ODD + (256 << 10);
    for is_listed in [true, false] {
        let partitions = [(MIB, 2 * MIB), (newer, if is_listed { 2 * MIB } else { 0 })];
        let scratch = disk(30 * MIB, &partitions);
        scratch.damage(MIB, &image_bytes("cfs2"));
        scratch.damage(ODD, &image_bytes(name));
        scratch.damage(newer, &volume());
        let old = lost_in(&scratch).remove(0);
        let words = format!("--volume {}", old["selector"].as_str().unwrap());
        let (complete, _) = count_true_files(&scratch, &words, name);
        assert!(complete < all, "{old}");
        let check = scratch.run(&format!("check disk.img {words} --json"));
        assert!(check.codes().contains(&"overwritten".into()));
        scratch
            .run(&format!("mkdir disk.img {words} /new --write"))
            .exits(2);
    }
}

#[test]
fn an_image_file_is_no_lost_volume_in_a_listed_volume_or_in_a_lost_one() {
    let maker = Scratch::new();
    maker.write("inner.img", image_bytes("simplefs"));
    maker.run("mkfs disk.img --format exfat --size 8M").exits(0);
    maker.run("put disk.img inner.img / --write").exits(0);
    assert!(lost_in(&maker).is_empty());
    let scratch = disk_with(&maker.read("disk.img"), ODD);
    assert_eq!(only_lost_in(&scratch).1["format"], "exfat");
}

#[test]
fn layers_are_found_and_what_they_hold_opens_without_a_scan() {
    for (name, kind) in [
        ("lvm-snapshot", "lvm"),
        ("raid1-1.2", "md"),
        ("raid1-1.0", "md"),
        ("luks2", "luks"),
    ] {
        let file = std::fs::File::open(in_repository(&format!("tests/stacks/{name}.0.img.zst")));
        let member = zstd::decode_all(file.unwrap()).unwrap();
        let scratch = disk_with(&member, ODD);
        let (selector, _) = only_lost_in(&scratch);
        assert!(
            selector.starts_with(&format!("{kind}@{ODD:#x}+")),
            "{selector}"
        );
        let rows = scratch.run("scan disk.img --json").rows();
        if kind == "luks" {
            assert!(rows.iter().any(|row| row["is_locked"] == true));
            continue;
        }
        scratch.write("member.img", &member);
        let mut inner = rows
            .iter()
            .filter(|row| row["depth"] == 2 && row["has_filesystem"] == true);
        let inner = inner.next().expect(name)["selector"].as_str().unwrap();
        let plain = &inner[selector.len() + 1..];
        let bytes_of =
            |words: String| short_hash(&scratch.run(&format!("cat {words} --at 0")).bytes);
        let found = bytes_of(format!("disk.img --volume {inner}"));
        assert_ne!(found, short_hash(b""), "{name}");
        assert_eq!(
            found,
            bytes_of(format!("member.img --volume {plain}")),
            "{name}"
        );
    }
}

#[test]
fn a_cancelled_scan_is_no_error() {
    let scratch = disk_with(&image_bytes("fat16"), ODD);
    let disk = inodium::Disk::open(scratch.path("disk.img")).unwrap();
    let progress = inodium::Progress::default();
    assert_eq!(disk.volumes().count(), 1);
    assert_eq!(disk.scan(&progress).unwrap().volumes().count(), 2);
    progress.cancel();
    assert_eq!(disk.scan(&progress).unwrap().volumes().count(), 1);
}

#[test]
fn a_disk_full_of_signatures_ends_with_a_warning() {
    let boot_sector = &image_bytes("fat16")[..512];
    let scratch = disk(8 * MIB, &[(MIB, 2 * MIB)]);
    scratch.damage(MIB, &volume());
    scratch.damage(3 * MIB, &boot_sector.repeat(10_000));
    scratch
        .run("scan disk.img")
        .exits(1)
        .says("more traces of volumes than it tries");
}

/// A disk of each scheme whose second partition is gone from the table, or from the whole disk.
fn disks_to_repair() -> Vec<Scratch> {
    let gpt = || {
        let scratch = Scratch::with_bytes(&fixture("gpt-512.img"));
        scratch.damage(MIB, &volume());
        scratch.damage(6 * MIB, &image_bytes("simplefs"));
        scratch
    };
    let deleted = gpt();
    let zeros = "00".repeat(16);
    deleted
        .run(&format!(
            "set disk.img --partition 0 header entry[2].type={zeros} --write"
        ))
        .exits(0);
    std::fs::remove_dir_all(deleted.path("disk.img.undo")).unwrap();
    let without_primary = gpt();
    without_primary.damage(0, &[0; 34 * 512]);
    let without_backup = gpt();
    without_backup.damage(10 * MIB - 33 * 512, &[0; 33 * 512]);
    let mbr = disk_with(&image_bytes("simplefs"), 6 * MIB);
    let wiped = disk_with(&image_bytes("simplefs"), 6 * MIB);
    wiped.damage(0, &[0; 512]);
    let short = disk_with(&image_bytes("simplefs"), 6 * MIB);
    short.damage(446 + 12, &1024u32.to_le_bytes());
    vec![deleted, without_primary, without_backup, mbr, wiped, short]
}

#[test]
fn repair_puts_volumes_back_and_undo_takes_that_back() {
    for scratch in disks_to_repair() {
        let before = scratch.read("disk.img");
        scratch.run("repair disk.img --partition 0").exits(0);
        assert!(scratch.read("disk.img") == before);
        scratch
            .run("repair disk.img --partition 0 --write")
            .exits(0);
        scratch.run("check disk.img --partition 0").exits(0);
        let run = extracts_whole(&scratch, "disk.img --partition 1").exits(0);
        assert!(!run.stderr.contains("scanning"), "{}", run.stderr);
        scratch
            .run("extract disk.img --partition 2 -o second")
            .exits(0);
        scratch.assert_holds("second", "simplefs");
        assert!(lost_in(&scratch).is_empty());
        scratch.run("undo disk.img").exits(0);
        assert!(scratch.read("disk.img") == before);
    }
}

#[test]
fn repair_leaves_out_a_volume_that_overlaps_a_partition() {
    let scratch = disk(30 * MIB, &[(10 * MIB, 2 * MIB)]);
    scratch.damage(MIB, &image_bytes("fat16"));
    scratch.damage(10 * MIB, &volume());
    let before = scratch.read("disk.img");
    let run = scratch.run("repair disk.img --partition 0 --write");
    run.exits(1).says("it overlaps a partition");
    assert!(scratch.read("disk.img") == before);
}

#[test]
#[ignore = "needs sfdisk and sgdisk"]
fn sfdisk_and_sgdisk_accept_a_repaired_table() {
    for scratch in disks_to_repair() {
        scratch
            .run("repair disk.img --partition 0 --write")
            .exits(0);
        let verdict = scratch.tool("sfdisk", &["--verify", "disk.img"]);
        assert!(verdict.contains("No errors detected"), "{verdict}");
        let listing = scratch.tool("sfdisk", &["--json", "disk.img"]);
        let table = &serde_json::from_str::<Value>(&listing).unwrap()["partitiontable"];
        assert_eq!(table["partitions"][1]["start"], 6 * MIB / 512);
        if table["label"] == "gpt" {
            let verdict = scratch.tool("sgdisk", &["-v", "disk.img"]);
            assert!(verdict.contains("No problems found"), "{verdict}");
        }
    }
}
