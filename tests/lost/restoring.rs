//! Putting lost volumes back into the partition table.

use super::*;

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

/// Where six volumes start, each with free sectors before it.
fn six_starts() -> Vec<u64> {
    (0..6).map(|index| (1 + 4 * index) * MIB).collect()
}

fn disk_of_six_volumes() -> Scratch {
    let scratch = disk(26 * MIB, &[]);
    for start in six_starts() {
        scratch.damage(start, &volume());
    }
    scratch
}

/// The offsets of the partitions, in the order of the disk.
fn partition_starts(scratch: &Scratch) -> Vec<u64> {
    let rows = scratch.run("scan disk.img --json").exits(0).rows();
    let listed = (rows.iter()).filter(|it| it["kind"] == "partition" && it["lost"].is_null());
    listed.map(|it| it["offset"].as_u64().unwrap()).collect()
}

#[test]
fn more_volumes_than_an_mbr_has_slots_become_logical_partitions() {
    let scratch = disk_of_six_volumes();
    let before = scratch.read("disk.img");
    let repair = "repair disk.img --partition 0 --write";
    scratch.run(repair).exits(0).says("partition 7 gets");
    scratch.run("check disk.img --partition 0").exits(0);
    assert_eq!(partition_starts(&scratch), six_starts());
    extracts_whole(&scratch, "disk.img --partition 7").exits(0);
    scratch.run("undo disk.img").exits(0);
    assert!(scratch.read("disk.img") == before);
}

#[test]
#[ignore = "needs sfdisk"]
fn deleted_logical_partitions_get_their_numbers_back() {
    let starts_by_sfdisk = |scratch: &Scratch| {
        let verdict = scratch.tool("sfdisk", &["--verify", "disk.img"]);
        assert!(verdict.contains("No errors detected"), "{verdict}");
        scratch.tool("sfdisk", &["-qlo", "Device,Start", "disk.img"])
    };
    let script = "2048,4096\n8192,,5\n10240,4096\n18432,4096\n26624,4096\n34816,4096\n43008,4096\n";
    for deleted in [&["5"][..], &["7"], &["9"], &["8", "6", "5"]] {
        let scratch = disk_of_six_volumes();
        scratch.write("script", script);
        scratch.tool(
            "sh",
            &["-c", "sfdisk -q --wipe never -W never disk.img < script"],
        );
        let before = starts_by_sfdisk(&scratch);
        for number in deleted {
            scratch.tool("sfdisk", &["-q", "--delete", "disk.img", number]);
        }
        assert_ne!(starts_by_sfdisk(&scratch), before);
        let repair = "repair disk.img --partition 0 --write";
        scratch.run(repair).exits(0);
        assert_eq!(starts_by_sfdisk(&scratch), before, "{deleted:?}");
        assert_eq!(partition_starts(&scratch), six_starts());
    }
    let made = disk_of_six_volumes();
    made.run("repair disk.img --partition 0 --write").exits(0);
    assert_eq!(starts_by_sfdisk(&made).lines().count(), 8);
}
