//! Partition tables that fdisk wrote, tables of OpenComputers drives, and disks with none.

mod common;
mod disks;

use common::{Scratch, image_bytes};
use disks::{extracts_whole, fixture, volume};
use serde_json::{Value, json};

const MIB: u64 = 1 << 20;
const FIRST: u64 = 2048;
const SECOND: u64 = 12288;
const GPT_END: u64 = 10 * MIB;

/// A fixture's table, with the volume at each of these sectors.
fn disk(table: &str, sector: u64, starts: &[u64]) -> Scratch {
    let scratch = Scratch::with_bytes(&fixture(&format!("{table}-{sector}.img")));
    for start in starts {
        scratch.damage(start * sector, &volume());
    }
    scratch
}

fn info(scratch: &Scratch) -> Value {
    scratch.run("info disk.img --json").rows().remove(0)
}

/// The number, offset and format of each partition.
fn places(info: &Value) -> Value {
    let partitions = info["partitions"].as_array().unwrap().iter();
    partitions
        .map(|partition| {
            json!([
                partition["number"],
                partition["offset"],
                partition["format"]
            ])
        })
        .collect()
}

#[test]
fn the_only_volume_opens_at_either_sector_size() {
    for sector in [512, 4096] {
        let first = FIRST * sector;
        let swap = 8192 * sector;
        let second = SECOND * sector;
        let mbr = disk("mbr", sector, &[SECOND]);
        extracts_whole(&mbr, "disk.img").exits(0);
        assert_eq!(
            places(&info(&mbr)),
            json!([[1, first, null], [5, swap, null], [6, second, "ext"]])
        );
        // With no volume to go by, the logical partitions still tell the sector size.
        assert_eq!(
            info(&disk("mbr", sector, &[]))["partitions"][2]["offset"],
            second
        );

        let gpt = disk("gpt", sector, &[SECOND]);
        gpt.run("info disk.img")
            .exits(0)
            .says("› partition 2 (")
            .says("ext \"fixture\"")
            .says("Linux \"zwölf\"");
        assert_eq!(
            places(&info(&gpt)),
            json!([[1, first, null], [2, second, "ext"]])
        );
    }
}

#[test]
fn a_disk_that_ends_before_its_only_partition_shows_its_table() {
    let mut start = fixture("mbr-512.img")[..64 << 10].to_vec();
    start[462..510].fill(0);
    let scratch = Scratch::with_bytes(&start);
    scratch
        .run("info disk.img")
        .exits(1)
        .says("› mbr (")
        .says("past the end of the disk");
    scratch
        .run("info disk.img --partition 1")
        .exits(2)
        .says("lies past the end");
}

#[test]
fn several_volumes_need_a_choice() {
    let scratch = disk("mbr", 512, &[FIRST, SECOND]);
    scratch
        .run("ls disk.img")
        .exits(2)
        .says("2 volumes")
        .says("--partition")
        .says("--volume")
        .says("Linux, bootable");
    assert_eq!(info(&scratch)["format"], "mbr");
    extracts_whole(&scratch, "disk.img --partition 6").exits(0);
    extracts_whole(&scratch, "disk.img --offset 1M").exits(0);
    scratch
        .run("ls disk.img --partition 3")
        .exits(2)
        .says("there is no partition 3");
    scratch
        .run("ls disk.img --offset 1G")
        .exits(2)
        .says("past the end");

    scratch.damage(FIRST * 512, &image_bytes("simplefs"));
    extracts_whole(&scratch, "disk.img --format ext").exits(0);
}

/// Where an ext volume keeps its UUID and its label.
const EXT_UUID: u64 = 1024 + 0x68;
const EXT_LABEL: u64 = 1024 + 0x78;

/// A GPT disk whose two volumes have these labels, and UUIDs that are all ones and all `ab`.
fn labelled_disk(first: &str, second: &str) -> Scratch {
    let scratch = disk("gpt", 512, &[FIRST, SECOND]);
    for (start, label, uuid_byte) in [(FIRST, first, 0x11), (SECOND, second, 0xab)] {
        scratch.damage(start * 512 + EXT_UUID, &[uuid_byte; 16]);
        scratch.damage(start * 512 + EXT_LABEL, &[0; 16]);
        scratch.damage(start * 512 + EXT_LABEL, label.as_bytes());
    }
    scratch
}

fn opened_by(scratch: &Scratch, name: &str) -> Value {
    scratch
        .run_args(["info", "disk.img", "--json", "--volume", name])
        .rows()
        .remove(0)
}

#[test]
fn info_draws_the_device_tree() {
    let scratch = labelled_disk("boot", "home");
    scratch.damage(3 * MIB, b"left over");
    let tree = [
        "Devices    disk.img › gpt",
        "             gap1              1007 KiB  at 0x4400",
        "             p1    ext \"boot\"     2 MiB  at 0x100000  Linux \"first\"",
        "             gap2                 3 MiB  at 0x300000  holds data",
        "             p2    ext \"home\"     2 MiB  at 0x600000  Linux \"zwölf\"",
        "             gap3              1.98 MiB  at 0x800000\n",
    ];
    scratch.run("info disk.img").exits(0).says(&tree.join("\n"));

    let devices = &info(&scratch)["devices"];
    assert_eq!(devices[0]["layers"], json!(["gpt"]));
    assert_eq!(devices[0]["has_filesystem"], false);
    let second = json!({
        "selector": "p2", "kind": "partition", "depth": 1, "offset": 6 * MIB, "size": 2 * MIB,
        "layers": [], "description": "Linux \"zwölf\"", "has_filesystem": true, "format": "ext",
        "unsupported": null,
        "is_divided": false,
        "is_locked": false,
        "obstacle": null,
        "label": "home", "uuid": "abababab-abab-abab-abab-abababababab",
    });
    assert_eq!(devices[4], second);
}

#[test]
fn every_device_opens_by_its_selector() {
    let scanned = Scratch::with_bytes(&[vec![7; 777 * 512], volume()].concat());
    let bare = Scratch::with_bytes(&volume());
    for (scratch, count) in [(labelled_disk("boot", "home"), 6), (scanned, 3), (bare, 1)] {
        let devices = info(&scratch)["devices"].as_array().unwrap().clone();
        assert_eq!(devices.len(), count);
        for device in devices {
            let selector = device["selector"].as_str().unwrap();
            let opened = opened_by(&scratch, selector);
            assert_eq!(opened["selector"], selector);
            assert_eq!(opened["offset"], device["offset"]);
            if device["has_filesystem"] == true {
                extracts_whole(&scratch, &format!("disk.img --volume {selector}")).exits(0);
            }
        }
    }
}

#[test]
fn a_volume_opens_by_its_label_its_uuid_or_its_partition_name() {
    let scratch = labelled_disk("boot", "home");
    for (name, selector) in [
        ("boot", "p1"),
        ("home", "p2"),
        ("11111111-1111-1111-1111-111111111111", "p1"),
        ("ABABABAB-ABAB-ABAB-ABAB-ABABABABABAB", "p2"),
        ("first", "p1"),
        ("zwölf", "p2"),
    ] {
        assert_eq!(opened_by(&scratch, name)["selector"], selector, "{name}");
    }
    let guid_of_second =
        uuid::Uuid::from_slice_le(&scratch.read("disk.img")[1024 + 128 + 16..][..16]).unwrap();
    assert_eq!(
        opened_by(&scratch, &guid_of_second.to_string())["selector"],
        "p2"
    );
}

#[test]
fn a_selector_outranks_a_label_and_a_label_a_partition_name() {
    let scratch = labelled_disk("p2", "first");
    assert_eq!(opened_by(&scratch, "p2")["offset"], SECOND * 512);
    assert_eq!(opened_by(&scratch, "first")["offset"], SECOND * 512);
}

#[test]
fn a_name_that_fits_no_volume_or_several_is_refused_with_the_tree() {
    let scratch = labelled_disk("data", "data");
    for command in ["ls", "info"] {
        let run = scratch.run(&format!("{command} disk.img --volume data"));
        run.exits(2)
            .says("more than one volume: p1, p2")
            .says("disk.img › gpt");
    }
    scratch
        .run("ls disk.img --volume p7")
        .exits(2)
        .says("there is no volume `p7`")
        .says("gap2");
    scratch
        .run("ls disk.img --volume p1 --partition 1")
        .exits(2)
        .says("cannot be used with");
    scratch
        .run("ls disk.img --volume p1 --offset 0")
        .exits(2)
        .says("cannot be used with");
    labelled_disk("", "home")
        .run_args(["ls", "disk.img", "--volume", ""])
        .exits(2)
        .says("there is no volume");
}

#[test]
fn a_save_goes_to_the_named_volume_alone() {
    let scratch = labelled_disk("boot", "home");
    let mut expected = scratch.read("disk.img");
    scratch
        .run("set disk.img --volume home superblock volume_name=work --write")
        .exits(0);
    expected[(SECOND * 512 + EXT_LABEL) as usize..][..4].copy_from_slice(b"work");
    assert!(scratch.read("disk.img") == expected);
}

#[test]
fn a_volume_is_read_past_the_end_of_too_short_a_partition() {
    let scratch = disk("mbr", 512, &[FIRST]);
    scratch.damage(446 + 12, &1024u32.to_le_bytes());
    extracts_whole(&scratch, "disk.img")
        .exits(1)
        .says("partition 1 is 1.50 MiB shorter than its volume");
}

#[test]
fn a_volume_without_a_header_is_salvaged_in_its_partition() {
    let scratch = disk("mbr", 512, &[]);
    scratch.damage(446 + 12, &8192u32.to_le_bytes());
    scratch.damage(446 + 16, &[0; 16]);
    scratch.damage(MIB, &image_bytes("cfs-spec"));
    scratch.damage(MIB + 512, &[0; 512]);
    scratch
        .run("extract disk.img -o out")
        .exits(1)
        .says("inferred cfs");
    assert_eq!(
        scratch.read("out/etc/motd"),
        Scratch::with_image("cfs-spec")
            .run("cat disk.img /etc/motd")
            .bytes
    );
}

#[test]
fn either_half_of_a_gpt_is_enough() {
    for (offset, says) in [
        (512, "the GPT header is gone"),
        (512 + 72, "the GPT header fails its checksum"),
        (1024 + 32, "the GPT entries fail their checksum"),
        (GPT_END - 512, "the backup GPT header is gone"),
        (510, "sector 0 does not announce the GPT"),
    ] {
        let scratch = disk("gpt", 512, &[FIRST]);
        scratch.damage(offset, &[0x77; 2]);
        extracts_whole(&scratch, "disk.img").exits(1).says(says);
        assert_eq!(
            scratch.run("check disk.img --json").codes(),
            ["partition-table"],
            "{says}"
        );
        assert_eq!(
            scratch.run("check disk.img --partition 0 --json").codes(),
            ["partition-table"],
            "{says}"
        );
    }
    let grown = disk("gpt", 512, &[FIRST]);
    grown.damage(GPT_END + MIB, &[0]);
    extracts_whole(&grown, "disk.img").exits(0);
    grown.damage(512, &[0; 512]);
    extracts_whole(&grown, "disk.img")
        .exits(1)
        .says("those of the backup GPT");
    grown.damage(GPT_END - 512, &[0; 512]);
    extracts_whole(&grown, "disk.img")
        .exits(1)
        .says("both its headers are gone")
        .says("scanning found it");
}

#[test]
fn a_broken_chain_of_logical_partitions_ends() {
    let scratch = disk("mbr", 512, &[FIRST]);
    let link = 6144 * 512 + 446 + 16 + 8;
    scratch.damage(link, &[0; 4]);
    extracts_whole(&scratch, "disk.img")
        .exits(1)
        .says("leads back to sector 6144");
    scratch.damage(link, &[0xff; 4]);
    extracts_whole(&scratch, "disk.img")
        .exits(1)
        .says("should list a logical partition");
}

#[test]
fn a_table_is_edited_like_any_record() {
    let scratch = disk("gpt", 512, &[FIRST]);
    scratch
        .run("owner disk.img --partition 0 1064")
        .says("entry[1].last_sector");
    scratch
        .run("set disk.img --partition 0 header entry[1].last_sector=7000 --write")
        .exits(0);
    scratch
        .run("set disk.img --partition 0 header first_usable=34 --write")
        .exits(0);
    scratch.run("check disk.img").exits(0);
    assert_eq!(
        info(&scratch)["partitions"][0]["length"],
        (7001 - FIRST) * 512
    );
    scratch
        .run("set disk.img --partition 0 header entry[1].last_sector=13000")
        .exits(1)
        .says("1 and 2 overlap");
}

#[test]
fn gaps_are_shown_and_searched() {
    let scratch = disk("gpt", 512, &[FIRST]);
    scratch.damage(4 * MIB, b"hidden between");
    assert_eq!(info(&scratch)["gaps"].as_array().unwrap().len(), 3);
    scratch
        .run("search disk.img --partition 0 hidden")
        .exits(0)
        .says("sector 8192");
    scratch.run("owner disk.img --partition 0 4M").says("gap 2");
}

#[test]
fn drive_tables_count_from_either_sector() {
    let sectors = 4096u32;
    let osdi = |start: u32| {
        let entry = |start: u32, len: u32, kind: &[u8]| {
            [&start.to_le_bytes(), &len.to_le_bytes(), kind, &[0; 16]].concat()
        };
        let mut table = [
            entry(1, 0, b"OSDI\xaa\xaa\x55\x55"),
            entry(start, sectors, b"data    "),
        ]
        .concat();
        table.resize(512, 0);
        [table, volume()].concat()
    };
    let mtpt = |start: u32, offset: usize| {
        let entry = |kind: &[u8], start: u32, len: u32| {
            [&[b'n'; 20], kind, &start.to_be_bytes(), &len.to_be_bytes()].concat()
        };
        [
            vec![0; offset],
            volume(),
            entry(b"mtpt", 0, 0),
            entry(b"data", start, sectors),
            vec![0; 448],
        ]
        .concat()
    };
    for (bytes, scheme, offset) in [
        (osdi(1), "osdi", 512),
        (osdi(2), "osdi", 512),
        (mtpt(8, 4096), "mtpt", 4096),
        (mtpt(9, 4096), "mtpt", 4096),
        (mtpt(0, 0), "mtpt", 0),
        (mtpt(1, 0), "mtpt", 0),
    ] {
        let info = info(&Scratch::with_bytes(&bytes));
        assert_eq!(
            (&info["scheme"], places(&info), &info["damage"]),
            (&json!(scheme), json!([[1, offset, "ext"]]), &json!([]))
        );
    }
    let original = Scratch::with_image("simplefs-osdi");
    assert_eq!(
        places(&info(&original)),
        json!([[1, 512, null], [2, 33 * 512, "simplefs"]])
    );
}

#[test]
fn a_volume_without_a_header_still_tells_how_sectors_count() {
    for (name, header) in [("cfs2", 512), ("cobalt", 0)] {
        for start in [33u32, 34] {
            let scratch = Scratch::with_bytes(b"\x01\0\0\0\0\0\0\0OSDI\xaa\xaa\x55\x55");
            let bytes = image_bytes(name);
            scratch.damage(
                32,
                &[
                    start.to_le_bytes(),
                    (bytes.len() as u32 / 512).to_le_bytes(),
                ]
                .concat(),
            );
            scratch.damage(33 * 512, &[bytes, vec![0; 4096]].concat());
            scratch.damage(33 * 512 + header, &[0; 512]);
            assert_eq!(
                places(&info(&scratch)),
                json!([[1, 33 * 512, name]]),
                "from {start}"
            );
        }
    }
}

#[test]
fn boot_code_is_no_table() {
    let scratch = Scratch::with_image("cobalt");
    scratch.damage(446, &fixture("mbr-512.img")[446..512]);
    let info = info(&scratch);
    assert_eq!(
        (&info["format"], &info["scheme"]),
        (&json!("cobalt"), &Value::Null)
    );
}

#[test]
fn volumes_are_found_without_a_table() {
    let scratch = Scratch::with_bytes(&[vec![7; 777 * 512], volume()].concat());
    extracts_whole(&scratch, "disk.img")
        .exits(0)
        .says("scanning found it at 0x61200");
    scratch.damage(300 * MIB, &image_bytes("ext2"));
    assert_eq!(
        places(&info(&scratch)),
        json!([[1, 777 * 512, "ext"], [2, 300 * MIB, "ext"]])
    );
}

#[test]
fn what_lies_in_a_damaged_volume_is_not_taken_for_it() {
    for start in [0, MIB] {
        // The outer volume has backup superblocks, and an image in its free blocks.
        let scratch = Scratch::with_bytes(&[vec![0; start as usize], image_bytes("ext2")].concat());
        scratch.damage(start + 1024, &[0; 1024]);
        scratch.damage(start + 20 * MIB + 4096, &image_bytes("simplefs"));
        let info = info(&scratch);
        assert_eq!(
            (&info["format"], &info["offset"]),
            (&json!("ext"), &json!(start))
        );
    }
}

#[test]
fn random_damage_to_a_table_is_survived() {
    let mut state = 1u64;
    let mut random = |below: u64| {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        (state >> 33) % below
    };
    let mbr = [(446, 64), (6144 * 512 + 446, 32)];
    for (table, areas) in [
        ("mbr", &mbr[..]),
        ("gpt", &[(520, 84), (1024 + 32, 16), (GPT_END - 504, 84)]),
    ] {
        let scratch = disk(table, 512, &[FIRST]);
        let sound = fixture(&format!("{table}-512.img"));
        for _ in 0..20 {
            for &(start, len) in areas {
                scratch.damage(start, &sound[start as usize..][..len as usize]);
                scratch.damage(
                    start + random(len - 3),
                    &[[0, 0xff, random(256) as u8][random(3) as usize]; 4],
                );
            }
            let run = scratch.run("info disk.img --partition 0");
            assert!(run.code < 2, "{}", run.stderr);
        }
    }
}

#[test]
#[ignore = "needs sfdisk"]
fn sfdisk_accepts_an_edited_gpt() {
    let scratch = disk("gpt", 512, &[FIRST]);
    scratch
        .run("set disk.img --partition 0 header entry[2].last_sector=15000 --write")
        .exits(0);
    let size = || {
        let listing = scratch.tool("sfdisk", &["--json", "disk.img"]);
        let listing: Value = serde_json::from_str(&listing).unwrap();
        listing["partitiontable"]["partitions"][1]["size"].clone()
    };
    assert_eq!(size(), 15001 - SECOND);
    scratch.damage(512, &[0; 512]);
    assert_eq!(size(), 15001 - SECOND, "by the backup");
}
