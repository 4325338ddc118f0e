//! The reading commands, on images that other programs wrote.

mod common;

use common::{Scratch, expected, image_bytes};
use serde_json::json;

const SOUND: [(&str, &str, &str); 21] = [
    ("cfs-driver", "cfs", "driver"),
    ("cfs-spec", "cfs", "spec"),
    ("cfs-spec-large", "cfs", "spec"),
    ("cfs2", "cfs2", "spec"),
    ("cfs2-big-endian", "cfs2", "big-endian"),
    ("cfsdrive", "cfsdrive", "spec"),
    ("cfsdrive-512", "cfsdrive", "spec"),
    ("exfat", "exfat", ""),
    ("fat12", "fat", "fat12"),
    ("fat16", "fat", "fat16"),
    ("fat32", "fat", "fat32"),
    ("fat32-4k", "fat", "fat32"),
    ("ntfs", "ntfs", ""),
    ("ntfs-512", "ntfs", ""),
    ("ntfs-4kn", "ntfs", ""),
    ("ntfs-128k", "ntfs", ""),
    ("sfs", "sfs", "posix"),
    ("sfs-early", "sfs", "early"),
    ("simplefs", "simplefs", "128"),
    ("simplefs-64", "simplefs", "64"),
    ("simplefs-osdi", "simplefs", "128"),
];

#[test]
fn sound_images_are_detected_extracted_exactly_and_clean() {
    for (name, format, layout) in SOUND {
        let scratch = Scratch::with_image(name);
        let info = &scratch.run("info disk.img --json").exits(0).rows()[0];
        assert_eq!(info["format"], format, "{name}");
        assert_eq!(info["layout"].as_str().unwrap_or(""), layout, "{name}");
        let rivals = info["tried"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|tried| !tried["score"].is_null());
        assert_eq!(rivals.count(), 1, "{name}");
        scratch.run("extract disk.img -o out").exits(0);
        scratch.assert_holds("out", name);
        scratch.run("check disk.img").exits(0).says("No problems");
    }
}

#[test]
fn deleted_files_come_back_with_their_names() {
    for (name, ..) in SOUND {
        let scratch = Scratch::with_image(name);
        let rows = scratch.run("carve disk.img -o out --json").rows();
        for entry in expected(name)
            .iter()
            .filter(|entry| entry.fate.starts_with("recovered"))
        {
            let is_it = |row: &&serde_json::Value| {
                row["sha256"]
                    .as_str()
                    .is_some_and(|hash| hash.starts_with(&entry.content))
            };
            let row = rows
                .iter()
                .find(is_it)
                .unwrap_or_else(|| panic!("{name}: {entry:?}"));
            let own_name = entry.path.rsplit('/').next().unwrap();
            assert!(
                entry.fate == "recovered-unnamed"
                    || row["output"].as_str().unwrap().ends_with(own_name),
                "{name}: {row}"
            );
            assert_eq!(
                row["status"] == "partial",
                entry.fate == "recovered-partial",
                "{name}: {row}"
            );
        }
    }
}

#[test]
fn zeros_and_noise_are_no_filesystem() {
    let mut random = fastrand::Rng::with_seed(1);
    for bytes in [
        vec![0; 1 << 20],
        std::iter::repeat_with(|| random.u8(..))
            .take(1 << 20)
            .collect(),
        b"text ".repeat(100_000),
    ] {
        let scratch = Scratch::with_bytes(&bytes);
        scratch
            .run("info disk.img")
            .exits(1)
            .says("none that is known")
            .says("no signature at 512");
        scratch
            .run("ls disk.img")
            .exits(2)
            .says("no known filesystem");
    }
}

#[test]
fn two_formats_that_fit_are_both_named() {
    let scratch = Scratch::new();
    scratch
        .run("mkfs disk.img --format cfs --size 1MiB")
        .exits(0);
    scratch
        .run("mkfs other.img --format simplefs --size 1MiB")
        .exits(0);
    let other = scratch.read("other.img");
    scratch.damage(0, &other[..512]);
    scratch
        .run("info disk.img")
        .says("also fits simplefs")
        .says("--format simplefs");
    scratch
        .run("info disk.img --format simplefs --json")
        .says(r#""format":"simplefs""#);
    scratch
        .run("info disk.img --layout tool")
        .exits(2)
        .says("spec and driver");
}

#[test]
fn cfs_blocks_may_count_from_one() {
    let mut bytes = image_bytes("cfs-spec");
    let table = 2048;
    let origin = 2048 + 1536 * 256;
    let raise = |bytes: &mut [u8], at: usize| {
        let number = u16::from_le_bytes([bytes[at], bytes[at + 1]]);
        bytes[at..at + 2].copy_from_slice(&(number + 1).to_le_bytes());
        usize::from(number)
    };
    for inode in (0..560).map(|index| table + index * 256) {
        let kind = bytes[inode + 1] >> 4;
        let mut link = inode + 36;
        while link == table + 36 || bytes[link..link + 2] != [0, 0] {
            let block = origin + raise(&mut bytes, link) * 1024;
            let used: Vec<_> = (block..block + 1020)
                .step_by(2)
                .take_while(|&at| bytes[at..at + 2] != [0, 0])
                .collect();
            let is_regular_file = kind == 8;
            if is_regular_file {
                for at in used {
                    raise(&mut bytes, at);
                }
            }
            link = block + 1020;
        }
    }
    let scratch = Scratch::with_bytes(&bytes);
    scratch
        .run("info disk.img")
        .exits(0)
        .says("blocks count from 1");
    scratch.run("extract disk.img -o out").exits(0);
    scratch.assert_holds("out", "cfs-spec");
}

#[test]
fn a_cfs2_entry_may_skip_an_area() {
    let scratch = Scratch::with_image("cfs2");
    let root = 0x10800;
    // The entry for /empty loses its name, as an index would have none.
    scratch.damage(root + 0x66 + 15, &[0]);
    let listing = scratch.run("ls disk.img").stdout;
    assert!(
        listing.contains("init.lua") && !listing.contains("empty/"),
        "{listing}"
    );
    assert_eq!(
        scratch.run("check disk.img --json").codes(),
        ["link-count", "orphan-inode"]
    );
}

#[test]
fn a_cfs2_status_and_system_are_named() {
    let scratch = Scratch::with_image("cfs2");
    scratch.damage(513, &[5, 0, 2]);
    scratch
        .run("info disk.img")
        .says("Cynosure\n")
        .says("not-clean");
    scratch
        .run("check disk.img")
        .exits(0)
        .says("not unmounted cleanly");
}

#[test]
fn cfsdrive_says_that_it_has_no_names_and_gives_a_directory_as_bytes() {
    let scratch = Scratch::with_image("cfsdrive");
    scratch.run("info disk.img").says("no names");
    let before = scratch.run("cat disk.img /inode-5").bytes;
    scratch
        .run("set disk.img /inode-5 mode=-file,+directory --write")
        .exits(0);
    assert_eq!(scratch.run("cat disk.img /inode-5").exits(0).bytes, before);
}

#[test]
fn cfsdrive_lists_inodes_that_follow_a_hole_in_its_table() {
    const INODE_LEN: u64 = 512;
    const PAGE: usize = 4096;
    let scratch = Scratch::new();
    scratch.write("note", "far away");
    scratch
        .run("mkfs made.img --format cfsdrive --size 16MiB --inodes 16384")
        .exits(0);
    scratch.run("put made.img note --write").exits(0);
    let stat = scratch.run("stat made.img --inode 2 --json").exits(0);
    let old_place = stat.rows()[0]["records"][0]["offset"].as_u64().unwrap();

    // Move inode 2 to number 10,000, which is about 5 MiB further on.
    let mut bytes = scratch.read("made.img");
    let old = old_place as usize..(old_place + INODE_LEN) as usize;
    let new_place = old_place + (10_000 - 2) * INODE_LEN;
    bytes.copy_within(old.clone(), new_place as usize);
    bytes[old].fill(0);

    // Write only the pages that hold something, so that the rest are holes.
    let sparse = std::fs::File::create(scratch.path("disk.img")).unwrap();
    sparse.set_len(bytes.len() as u64).unwrap();
    for (index, page) in bytes.chunks(PAGE).enumerate() {
        if page != [0; PAGE] {
            scratch.damage((index * PAGE) as u64, page);
        }
    }
    scratch.run("set disk.img inode:2 marked=no --write");
    scratch.run("set disk.img inode:10000 marked=yes --write");
    scratch.run("check disk.img").exits(0);
    let file = scratch.run("cat disk.img /inode-10000").exits(0);
    assert_eq!(file.bytes, b"far away");
}

#[test]
fn stat_hex_and_owner_agree_on_where_a_field_is() {
    let scratch = Scratch::with_image("cfs-spec");
    let stat = &scratch
        .run("stat disk.img /etc/motd --json")
        .exits(0)
        .rows()[0];
    let field = &stat["records"][0]["fields"][8];
    assert_eq!(
        *field,
        json!({
            "name": "datablock", "offset": 0x1824, "length": 4, "value": 696,
            "meaning": "→ block 696", "points_to": {"block": 696},
        })
    );
    scratch
        .run("owner disk.img 0x1825")
        .exits(0)
        .says("inode table › inode 17 › datablock");
    scratch
        .run("owner disk.img --block 696")
        .says("/etc/motd › pointer block 696 › pointer[0]");
    scratch
        .run("owner disk.img 0x10e45a")
        .says("/etc/motd › block 695 › slack");
    scratch
        .run("owner disk.img --block 920")
        .says("ledger.txt (deleted)");
    scratch
        .run("hex disk.img --inode 17")
        .exits(0)
        .says("│00001820│ 00 00 01 00 b8 02 00 00")
        .says("datablock");
    assert_eq!(
        scratch
            .run("hex disk.img /etc/motd --at 2 -n 4 --json")
            .rows()[0]["length"],
        4
    );
    assert_eq!(
        scratch.run("cat disk.img /etc/motd --slack").bytes.len(),
        1024 - 90
    );
    assert_eq!(
        scratch.run("cat disk.img --region header").bytes,
        image_bytes("cfs-spec")[512..1024]
    );
}

#[test]
fn every_byte_of_each_format_has_an_owner() {
    for format in ["cfs", "cfs2", "cfsdrive", "sfs", "cobalt", "simplefs"] {
        let sample = common::in_repository(&format!("samples/{format}.img.gz"));
        let info = Scratch::new()
            .run_args(["info", "--json", sample.to_str().unwrap()])
            .rows()
            .remove(0);
        let mut reach = 0;
        for region in info["regions"].as_array().unwrap() {
            let start = region["offset"].as_u64().unwrap();
            let len = region["length"].as_u64().unwrap();
            assert!(start <= reach, "{format}: nothing at {reach}");
            reach = reach.max(start + len);
        }
        assert_eq!(info["size"], reach, "{format}");
    }
}

#[test]
fn a_wrong_path_or_number_says_what_to_try() {
    let scratch = Scratch::with_image("cfs-spec");
    scratch
        .run("cat disk.img /etc/absent")
        .exits(2)
        .says("no \"absent\" in /etc");
    scratch
        .run("cat disk.img /etc")
        .exits(2)
        .says("is a directory");
    scratch
        .run("stat disk.img --inode 9999")
        .exits(2)
        .says("inodes 1-1536");
    scratch
        .run("hex disk.img --block 9999")
        .exits(2)
        .says("blocks 0-3709");
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let scratch = Scratch::with_image("cfs-spec");
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_inodium"));
    let output = command
        .args(["cat", "disk.img", "/home/big.log"])
        .current_dir(scratch.path(""))
        .stdout(writer)
        .output()
        .unwrap();
    assert_eq!(
        (output.status.code(), &output.stderr[..]),
        (Some(0), &b""[..])
    );
}

#[test]
fn completions_and_man_pages_cover_the_commands() {
    let scratch = Scratch::new();
    scratch.run("completions bash").exits(0).says("undelete");
    scratch.run("completions --man man").exits(0);
    assert!(
        String::from_utf8(scratch.read("man/inodium-extract.1"))
            .unwrap()
            .contains("overwrite")
    );
}
