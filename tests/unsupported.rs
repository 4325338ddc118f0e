//! Volumes that inodium names and cannot read.

mod common;
mod disks;

use common::{Scratch, image_bytes, in_repository};
use disks::{extracts_whole, fixture, volume};
use serde_json::Value;

const SECTOR: u64 = 512;
/// Where the partitions of the fixtures' tables start.
const FIRST: u64 = 2048 * SECTOR;
const SECOND: u64 = 12288 * SECTOR;
const PARTITION_LEN: u64 = 4096 * SECTOR;
const FVE_METADATA: usize = 0x8000;

fn start_of(name: &str) -> Vec<u8> {
    let path = in_repository(&format!("tests/images/unsupported/{name}.img.zst"));
    zstd::decode_all(std::fs::File::open(path).expect(name)).unwrap()
}

fn info(scratch: &Scratch) -> Value {
    let run = scratch.run("info disk.img --json").exits(0);
    run.rows().remove(0)
}

fn put(bytes: &mut [u8], offset: usize, new: &[u8]) {
    bytes[offset..][..new.len()].copy_from_slice(new);
}

/// A GPT disk with these bytes in its two partitions.
fn disk_with(first: &[u8], second: &[u8]) -> Scratch {
    let scratch = Scratch::with_bytes(&fixture("gpt-512.img"));
    scratch.damage(FIRST, first);
    scratch.damage(SECOND, second);
    scratch
}

/// A FAT volume with BitLocker's marks, as libbde describes them. To Go leaves the volume sound.
fn bitlocker(is_to_go: bool) -> Vec<u8> {
    let mut bytes = image_bytes("fat12");
    let (oem_name, guid_offset) = if is_to_go {
        (b"MSWIN4.1", 424)
    } else {
        (b"-FVE-FS-", 160)
    };
    let guid = uuid::uuid!("4967d63b-2e29-4ad8-8399-f6a339e3d001").to_bytes_le();
    put(&mut bytes, 0, b"\xeb\x58\x90");
    put(&mut bytes, 3, oem_name);
    put(&mut bytes, guid_offset, &guid);
    put(
        &mut bytes,
        guid_offset + 16,
        &(FVE_METADATA as u64).to_le_bytes(),
    );
    put(&mut bytes, FVE_METADATA, b"-FVE-FS-\x40\0\x02\0");
    bytes
}

/// The private header of a dynamic disk whose volumes lie in these bytes.
fn ldm_header(start: u64, len: u64) -> Vec<u8> {
    let mut header = vec![0; SECTOR as usize];
    put(&mut header, 0, b"PRIVHEAD");
    put(&mut header, 0x30, b"1b77da20-c717-11d0-a5be-00a0c91db73c");
    put(&mut header, 0xf0, b"OfficeDg0");
    put(&mut header, 0x11b, &(start / SECTOR).to_be_bytes());
    put(&mut header, 0x123, &(len / SECTOR).to_be_bytes());
    header
}

#[test]
fn each_kind_has_the_type_label_and_uuid_that_blkid_gave_it() {
    let list =
        std::fs::read_to_string(in_repository("tests/images/unsupported/blkid.tsv")).unwrap();
    assert!(list.lines().count() >= 12);
    for line in list.lines() {
        let [name, kind, label, uuid] = line.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{line}");
        };
        let scratch = Scratch::with_bytes(&start_of(name));
        let info = info(&scratch);
        let device = &info["devices"][0];
        assert_eq!(info["format"], Value::Null, "{name}");
        assert_eq!(info["unsupported"], kind.trim_end_matches("_member"));
        assert_eq!(device["label"], label, "{name}");
        assert_eq!(device["uuid"].as_str().unwrap_or(""), uuid, "{name}");
        for command in ["ls disk.img", "check disk.img"] {
            scratch
                .run(command)
                .exits(2)
                .says("which inodium cannot read");
        }
    }
}

#[test]
fn a_summary_names_the_volume_that_was_left_out() {
    let scratch = disk_with(&start_of("btrfs"), &volume());
    scratch
        .run("info disk.img")
        .says("btrfs \"my data\" (not read)");
    extracts_whole(&scratch, "disk.img")
        .exits(0)
        .says("left out p1 (2 MiB): it holds btrfs \"my data\"");
    scratch.run("ls disk.img --all").says("it holds btrfs");
    scratch
        .run_args(["info", "disk.img", "--volume", "my data"])
        .exits(0)
        .says("btrfs restore");
    scratch.run("search disk.img --volume p1 _BHRfS_M").exits(0);
}

#[test]
fn a_disk_with_nothing_readable_names_all_that_it_has() {
    let scratch = disk_with(&start_of("swap"), &start_of("apfs"));
    scratch
        .run("extract disk.img -o out")
        .exits(2)
        .says("swap \"paging\" (not read)")
        .says("apfs (not read)");
}

#[test]
fn bitlocker_is_neither_fat_nor_damage() {
    for is_to_go in [false, true] {
        let scratch = Scratch::with_bytes(&bitlocker(is_to_go));
        assert_eq!(info(&scratch)["unsupported"], "bitlocker");
        for command in ["extract disk.img -o out", "repair disk.img --write"] {
            scratch
                .run(command)
                .exits(2)
                .says("encrypted with BitLocker");
        }
        // The boot sector is enough where the metadata is lost.
        scratch.damage(FVE_METADATA as u64, &[0; 8]);
        assert_eq!(info(&scratch)["unsupported"], "bitlocker");

        let disk = disk_with(&bitlocker(is_to_go)[..1 << 20], &[]);
        assert_eq!(info(&disk)["partitions"][0]["unsupported"], "bitlocker");
    }
    let to_go = Scratch::with_bytes(&bitlocker(true));
    let run = to_go
        .run("ls disk.img --format fat")
        .says("BitLocker To Go");
    assert!(!run.stdout.is_empty());
}

#[test]
#[ignore = "needs blkid"]
fn blkid_takes_the_forged_volumes_for_bitlocker_too() {
    for is_to_go in [false, true] {
        let scratch = Scratch::with_bytes(&bitlocker(is_to_go));
        let kind = scratch.tool("blkid", &["-p", "-o", "value", "-s", "TYPE", "disk.img"]);
        assert_eq!(kind, "BitLocker\n");
    }
}

#[test]
fn a_dynamic_disk_is_named_and_a_volume_at_its_start_is_read() {
    const FIRST_TYPE: u64 = 450;
    let scratch = Scratch::with_bytes(&fixture("mbr-512.img"));
    scratch.damage(FIRST_TYPE, &[0x42]);
    scratch.damage(6 * SECTOR, &ldm_header(FIRST, PARTITION_LEN));
    scratch
        .run("info disk.img")
        .says("ldm \"OfficeDg0\" (not read)");

    scratch.damage(FIRST, &volume());
    extracts_whole(&scratch, "disk.img").says("Windows dynamic disk");

    // Windows leaves the header on a disk that it makes a basic one again.
    scratch.damage(FIRST_TYPE, &[0x07]);
    let run = extracts_whole(&scratch, "disk.img");
    assert!(!run.stderr.contains("dynamic"), "{}", run.stderr);
}

#[test]
fn a_volume_inside_one_is_a_file_and_a_volume_after_it_is_found() {
    let inside = Scratch::with_bytes(&[start_of("btrfs"), volume()].concat());
    assert_eq!(info(&inside)["unsupported"], "btrfs");

    let after = Scratch::with_bytes(&start_of("squashfs"));
    after.damage(FIRST, &volume());
    extracts_whole(&after, "disk.img").says("it holds squashfs");
}

#[test]
fn a_sound_volume_outweighs_a_stale_header() {
    let scratch = Scratch::with_bytes(&volume());
    scratch.damage(0, &start_of("squashfs")[..96]);
    extracts_whole(&scratch, "disk.img").says("also has the header of a squashfs filesystem");
}
