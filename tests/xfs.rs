//! XFS, on images that mkfs.xfs and Linux wrote. `images/make-xfs.py` says what each holds.

mod common;

use common::{Scratch, expected, image_bytes, short_hash};
use serde_json::Value;
use std::collections::BTreeMap;

const CLEAN: [&str; 3] = ["xfs", "xfs-1k", "xfs-v4"];
const CRASHED: [&str; 2] = ["xfs-crashed", "xfs-v4-crashed"];

fn stat(scratch: &Scratch, path: &str) -> Value {
    let run = scratch.run(&format!("stat disk.img {path} --json"));
    run.rows().remove(0)
}

fn field<'a>(record: &'a Value, name: &str) -> &'a Value {
    let mut fields = record["fields"].as_array().unwrap().iter();
    fields.find(|field| field["name"] == name).expect(name)
}

fn inode_field(scratch: &Scratch, path: &str, name: &str) -> Value {
    field(&stat(scratch, path)["records"][0], name).clone()
}

/// The block that a field of a file's inode leads to.
fn block_of(scratch: &Scratch, path: &str, pointer: &str) -> u64 {
    inode_field(scratch, path, pointer)["points_to"]["block"]
        .as_u64()
        .unwrap()
}

fn region(scratch: &Scratch, name: &str) -> Vec<(u64, u64)> {
    let info = scratch.run("info disk.img --all --json").rows().remove(0);
    let regions = info["regions"].as_array().unwrap().iter();
    let named = regions.filter(|it| it["name"].as_str().unwrap().starts_with(name));
    let spans = named.map(|it| {
        ["offset", "length"]
            .map(|key| it[key].as_u64().unwrap())
            .into()
    });
    spans.collect()
}

/// The status of each file and folder that is not complete, by its path.
fn troubled(scratch: &Scratch, flags: &str) -> BTreeMap<String, String> {
    let line = format!("extract disk.img --tar out.tar --overwrite --json {flags}");
    let rows = scratch.run(&line).rows();
    let rows = rows.iter().filter(|row| row["status"] != "complete");
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    rows.map(|row| (text(&row["path"]), text(&row["status"])))
        .collect()
}

fn find_all(bytes: &[u8], magic: &[u8]) -> Vec<u64> {
    let found = memchr::memmem::find_iter(bytes, magic);
    found.map(|offset| offset as u64).collect()
}

#[test]
fn every_image_is_extracted_as_the_kernel_lists_it_and_has_no_problems() {
    for name in CLEAN.into_iter().chain(CRASHED) {
        let scratch = Scratch::with_image(name);
        let info = scratch
            .run("info disk.img")
            .exits(0)
            .says("xfs")
            .says("\"evidence\"");
        assert_eq!(
            info.stdout.contains("log is dirty"),
            CRASHED.contains(&name)
        );
        scratch.run("extract disk.img -o out").exits(0);
        scratch.assert_holds("out", name);
        scratch.run("check disk.img").exits(0).says("No problems");
    }
}

/// The tests prove little if the images lack the forms that they were made for.
#[test]
fn the_images_have_every_form() {
    let bytes = image_bytes("xfs-1k");
    let scratch = Scratch::with_bytes(&bytes);
    for magic in [
        "XDB3", "XDD3", "XDF3", "BMA3", "XSLM", "XARM", "RMB3", "R3FC",
    ] {
        assert!(!find_all(&bytes, magic.as_bytes()).is_empty(), "{magic}");
    }
    assert_eq!(inode_field(&scratch, "/etc", "format")["meaning"], "local");
    let chunks = region(&scratch, "inodes from");
    assert!(
        chunks.iter().any(|&(_, len)| len == 32 * 512),
        "no sparse chunk"
    );
    let v4 = Scratch::with_image("xfs-v4");
    assert_eq!(inode_field(&v4, "/home/scattered", "level")["value"], 2);
    assert_eq!(inode_field(&scratch, "/node", "format")["meaning"], "btree");
}

#[test]
fn times_owners_devices_and_attributes_are_read() {
    for name in CLEAN {
        let scratch = Scratch::with_image(name);
        let times = scratch.run("ls disk.img /times --json");
        assert_eq!(
            times.row("/times/1902")["modified"],
            "1902-01-01T00:00:00.123456789Z"
        );
        let latest = match name {
            "xfs" => "2400-01-01T00:00:00.123456789Z",
            _ => "2038-01-19T03:14:07Z",
        };
        assert_eq!(times.row("/times/2400")["modified"], latest);
        scratch.run("ls -l disk.img /etc").says("259,70000");
        scratch.run("ls -l disk.img /home").says("70000:80000");

        scratch
            .run("extract disk.img /attributes --tar out.tar")
            .exits(0);
        let archive = scratch.read("out.tar");
        let long = format!("trusted.long={}\n", "0123456789".repeat(900));
        let last = "user.name-199=value 199\n";
        for text in [
            "user.origin=camera",
            "security.selinux=etc_t",
            "user:1234:r--",
            &long,
            last,
        ] {
            assert!(
                !find_all(&archive, text.as_bytes()).is_empty(),
                "{name}: {text:.20}"
            );
        }
    }
}

#[test]
fn deleted_files_come_back_and_are_complete_only_with_the_log() {
    for (name, status) in [
        ("xfs", "complete"),
        ("xfs-1k", "uncertain"),
        ("xfs-v4", "complete"),
    ] {
        let scratch = Scratch::with_image(name);
        let rows = scratch.run("carve disk.img -o out --json").rows();
        let deleted = expected(name)
            .into_iter()
            .filter(|it| it.fate == "recovered");
        for entry in deleted {
            let has_its_bytes = |row: &&Value| {
                (row["sha256"].as_str()).is_some_and(|hash| hash.starts_with(&entry.content))
            };
            let [row] = rows.iter().filter(has_its_bytes).collect::<Vec<_>>()[..] else {
                panic!("{name}: {entry:?}")
            };
            // In version 4, nothing is left of the name of the top folder.
            let path = entry.path.trim_start_matches("/project");
            assert!(
                row["output"].as_str().unwrap().ends_with(path),
                "{name}: {row}"
            );
            assert_eq!(row["status"], status, "{name}: {row}");
        }
    }
}

#[test]
fn carving_gives_back_the_zeros_that_end_a_deleted_archive() {
    let archive = std::fs::read(common::in_repository("tests/images/files/plain.zip")).unwrap();
    assert!(archive.ends_with(&[0, 0]));
    let scratch = Scratch::with_image("xfs-1k");
    let rows = scratch.run("ls disk.img /notes --deleted --json");
    let inode = &rows.row("/notes/last.txt")["inode"];
    let offset = stat(&scratch, &format!("--inode {inode}"))["extents"][0]["offset"].as_u64();
    // The file had nine blocks, and is given as many as the archive needs.
    let blocks = archive.len().div_ceil(1024);
    scratch
        .run(&format!(
            "set disk.img inode:{inode} extent[0].blockcount={blocks} --write"
        ))
        .exits(0);
    scratch.damage(offset.unwrap(), &[0; 9 * 1024]);
    scratch.damage(offset.unwrap(), &archive);
    scratch.run("carve disk.img -o out");
    assert!(scratch.read("out/notes/last.txt") == archive);
}

/// Only carving reads all free space, and the search before it looks only where a chunk can start.
#[test]
fn carving_finds_the_last_block_of_a_freed_chunk() {
    let scratch = Scratch::with_image("xfs-v4");
    let start = stat(&scratch, "/notes/kept.txt")["records"][0]["offset"].as_u64();
    let inode = &scratch.read("disk.img")[start.unwrap() as usize..][..256];
    scratch.damage((34 << 20) - 512, inode);
    let stray = |line: &str| scratch.run(line).stdout.contains("lost+found/inode-200702");
    assert!(!stray("ls disk.img -R --deleted --json"));
    assert!(stray("carve disk.img -o out --json"));
}

#[test]
fn a_file_that_was_deleted_while_open_is_whole() {
    for name in CRASHED {
        let scratch = Scratch::with_image(name);
        let rows = scratch.run("carve disk.img -o out --json");
        let row = rows.row("/late/open.txt");
        assert_eq!(
            (&row["status"], &row["size"]),
            (&"complete".into(), &2000.into())
        );
        assert!(
            scratch
                .read("out/late/open.txt")
                .starts_with(b"open.txt 0...")
        );
    }
}

#[test]
fn an_unreplayed_log_casts_doubt_on_what_it_touches() {
    for name in CRASHED {
        let scratch = Scratch::with_image(name);
        scratch
            .run("ls disk.img /late --no-replay")
            .says("left unreplayed");
        let troubled = troubled(&scratch, "--no-replay");
        assert_eq!(troubled["/home/big.log"], "uncertain", "{name}");
        assert!(!troubled.contains_key("/mail/letter-1.txt"), "{name}");
        let edit = scratch.run("set disk.img /etc/motd uid=1 --write");
        edit.exits(2).says("log is dirty");
    }
}

#[test]
fn a_log_that_cannot_be_followed_casts_doubt_on_everything() {
    let scratch = Scratch::with_image("xfs-crashed");
    let (start, len) = region(&scratch, "log")[0];
    let pending = scratch.run("info disk.img --all").stdout;
    let mut pending = pending.lines().filter(|line| line.ends_with("pending"));
    let oldest = &pending.next_back().unwrap().trim()[2..10];
    scratch.damage(u64::from_str_radix(oldest, 16).unwrap() + 600, b"harm");
    let has_doubt = || {
        scratch
            .run("check disk.img")
            .exits(1)
            .says("journal-damaged");
        assert_eq!(troubled(&scratch, "")["/mail/letter-1.txt"], "uncertain");
    };
    has_doubt();
    scratch.damage(start, &vec![0; len as usize]);
    has_doubt();
}

#[test]
fn a_secondary_superblock_stands_in_for_the_first() {
    for name in ["xfs", "xfs-v4"] {
        // The whole sector, one bit of the group size, and all four headers.
        for (offset, bytes) in [(0, &[0; 512][..]), (87, &[1]), (0, &[0; 2048])] {
            let mut image = image_bytes(name);
            // A longer image does not give the size of a group away.
            image.resize(image.len() + (3 << 20), 0);
            let scratch = Scratch::with_bytes(&image);
            scratch.damage(offset, bytes);
            let run = scratch.run("extract disk.img -o out");
            run.says("secondary superblock of group 1");
            let mut files = scratch.files_under("out");
            files.retain(|path, _| !path.starts_with("/lost+found"));
            let live = expected(name).into_iter().filter(|it| it.fate == "live");
            let live = live
                .filter(|it| it.kind == "file")
                .map(|it| (it.path, it.content));
            assert!(files == live.collect(), "{name}, at {offset}");
        }
    }
}

#[test]
fn a_later_group_is_not_taken_for_a_volume() {
    let scratch = Scratch::with_image("xfs");
    let (second, _) = region(&scratch, "superblock")[1];
    let run = scratch.run(&format!("ls disk.img --format xfs --offset {second}"));
    run.exits(2).says("group 1 of a volume that starts earlier");
}

#[test]
fn inodes_are_found_without_their_trees() {
    for name in ["xfs-1k", "xfs-v4"] {
        let scratch = Scratch::with_image(name);
        for (start, len) in region(&scratch, "AGI") {
            scratch.damage(start, &vec![0; len as usize]);
        }
        scratch
            .run("check disk.img")
            .exits(1)
            .says("the AGI of group 1");
        scratch.run("extract disk.img -o out");
        scratch.assert_holds("out", name);
        assert_eq!(troubled(&scratch, ""), BTreeMap::new());
    }
}

/// With both headers gone, the inodes in a freed chunk look like orphans.
#[test]
fn inodes_that_nothing_vouches_for_are_uncertain() {
    let scratch = Scratch::with_image("xfs-1k");
    for (start, _) in region(&scratch, "AGF ") {
        scratch.damage(start, &[0; 1024]);
    }
    let rows = scratch.run("extract disk.img --tar out.tar --json").rows();
    let is_salvaged = |row: &&Value| row["path"].as_str().unwrap().starts_with("/lost+found/");
    let statuses: Vec<_> = rows
        .iter()
        .filter(is_salvaged)
        .map(|row| &row["status"])
        .collect();
    assert!(
        !statuses.is_empty() && statuses.iter().all(|it| *it == "uncertain"),
        "{statuses:?}"
    );
}

#[test]
fn a_failed_checksum_reaches_only_the_files_that_it_touches() {
    let sound = Scratch::with_image("xfs");
    let in_block = |path, pointer, offset: u64| block_of(&sound, path, pointer) * 4096 + offset;
    let inode = inode_field(&sound, "/home/big.log", "uid")["offset"]
        .as_u64()
        .unwrap();
    let (free_space, _) = region(&sound, "free space tree by block")[0];
    let cases: [(u64, &[&str]); 6] = [
        (inode, &["/home/big.log"]),
        (
            in_block("/home/scattered", "ptr[0]", 4095),
            &["/home/scattered"],
        ),
        (
            in_block("/long-link", "extent[0].startblock", 60),
            &["/long-link"],
        ),
        (
            in_block("/attributes/leaf", "attribute_extent[0].startblock", 999),
            &[],
        ),
        (in_block("/leaf", "extent[2].startblock", 3999), &[]),
        (free_space + 999, &[]),
    ];
    for (offset, paths) in cases {
        let scratch = Scratch::with_image("xfs");
        scratch.damage(offset, b"!");
        scratch.run("check disk.img --only checksum").exits(1);
        let mut troubled = troubled(&scratch, "");
        troubled.remove("/attributes/leaf");
        assert_eq!(troubled.keys().collect::<Vec<_>>(), paths, "{offset:#x}");
    }

    let scratch = Scratch::with_image("xfs");
    scratch.damage(in_block("/mail", "extent[0].startblock", 3000), b"!");
    let troubled = troubled(&scratch, "");
    assert!(troubled.keys().all(|path| path.starts_with("/mail")));
    assert_eq!(troubled["/mail/letter-1.txt"], "uncertain");
}

#[test]
fn a_lost_leaf_of_extents_is_no_hole() {
    let scratch = Scratch::with_image("xfs");
    let before = scratch.run("cat disk.img /home/scattered").exits(0).bytes;
    scratch.damage(
        block_of(&scratch, "/home/scattered", "ptr[1]") * 4096,
        &[0; 512],
    );
    assert_eq!(troubled(&scratch, "")["/home/scattered"], "partial");
    let after = scratch.run("cat disk.img /home/scattered").exits(1).bytes;
    let last = before.len() - 4096;
    assert!(after != before && after[..8192] == before[..8192] && after[last..] == before[last..]);
}

#[test]
fn only_the_sharing_that_the_volume_counts_is_sound() {
    let scratch = Scratch::with_image("xfs");
    let pointer = "extent[0].startblock";
    let block = block_of(&scratch, "/home/big.log", pointer);
    assert_eq!(block_of(&scratch, "/home/clone", pointer), block);
    let other = &inode_field(&scratch, "/mail/letter-1.txt", pointer)["value"];
    scratch.run(&format!(
        "set disk.img /mail/letter-2.txt {pointer}={other} --write"
    ));
    let troubled = troubled(&scratch, "").into_keys().collect::<Vec<_>>();
    assert_eq!(troubled, ["/mail/letter-1.txt", "/mail/letter-2.txt"]);

    let scratch = Scratch::with_image("xfs");
    let (tree, _) = region(&scratch, "reference count tree")[1];
    scratch.run(&format!(
        "set disk.img @{tree} record[0].refcount=9 --write"
    ));
    assert_eq!(
        scratch.run("check disk.img --json").codes(),
        ["count-wrong"]
    );
}

/// The stamp's place in the log is in every structure, and nothing but a checksum depends on it.
#[test]
fn every_structure_is_a_record_whose_checksum_follows_an_edit() {
    let bytes = image_bytes("xfs-1k");
    let scratch = Scratch::with_bytes(&bytes);
    let in_volume = [
        "superblock",
        "AGF ",
        "AGI",
        "AGFL",
        "free space tree by block",
        "inode tree",
        "free inode tree",
        "reverse mapping tree",
        "reference count tree",
        "inodes from",
    ];
    let in_files = [
        ("/home/scattered", "ptr[0]"),
        ("/block", "extent[0].startblock"),
        ("/leaf", "extent[0].startblock"),
        ("/leaf", "extent[2].startblock"),
        ("/long-link", "extent[0].startblock"),
        ("/attributes/leaf", "attribute_extent[0].startblock"),
        ("/attributes/node", "attribute_extent[0].startblock"),
    ];
    let offsets = (in_volume
        .map(|name| region(&scratch, name)[0].0)
        .into_iter())
    .chain(in_files.map(|(path, pointer)| block_of(&scratch, path, pointer) * 1024));
    for offset in offsets.collect::<Vec<_>>() {
        let run = scratch.run(&format!("set disk.img @{offset} lsn=0x100000001 --write"));
        run.exits(0).says("crc");
    }
    scratch
        .run("set disk.img /etc/motd mtime=2031-05-06 --write")
        .exits(0);
    scratch.run("ls -l disk.img /etc").says("2031-05-06");
    scratch.run("check disk.img").exits(0);
    let run = scratch.run("set disk.img /etc/motd uid=5 --keep-checksums");
    run.exits(1).says("checksum");
}

#[test]
fn a_big_timestamp_is_edited_as_a_date() {
    let scratch = Scratch::with_image("xfs");
    scratch
        .run("set disk.img /etc/motd mtime=2345-06-07 --write")
        .exits(0);
    scratch
        .run("ls -l disk.img /etc")
        .exits(0)
        .says("2345-06-07");
    scratch
        .run("set disk.img /etc/motd mtime=2500-01-01")
        .exits(2)
        .says("2486");
}

#[test]
fn a_changed_name_in_version_4_is_told_by_its_hash() {
    let bytes = image_bytes("xfs-v4");
    let scratch = Scratch::with_bytes(&bytes);
    let block = block_of(&scratch, "/mail", "extent[0].startblock") as usize * 512;
    let name = block as u64 + find_all(&bytes[block..], b"letter-1.txt")[0];
    scratch
        .run(&format!("owner disk.img {name}"))
        .says("entry \"letter-1.txt\" › name");
    scratch.damage(name, b"b");
    assert_eq!(
        scratch.run("check disk.img --json").codes(),
        ["btree-order"]
    );
}

#[test]
fn an_image_that_is_cut_short_gives_only_true_bytes_as_complete() {
    let bytes = image_bytes("xfs");
    let truth: BTreeMap<_, _> =
        (expected("xfs").into_iter().map(|it| (it.path, it.content))).collect();
    let scratch = Scratch::with_bytes(&bytes[..23 << 20]);
    let rows = scratch
        .run("extract disk.img -o out --json")
        .exits(1)
        .rows();
    let complete: Vec<_> = (rows.iter())
        .filter(|row| row["status"] == "complete" && row["kind"] == "file")
        .map(|row| row["path"].as_str().unwrap())
        .collect();
    assert!(!complete.is_empty());
    for path in complete {
        assert_eq!(
            short_hash(&scratch.read(&format!("out{path}"))),
            truth[path]
        );
    }
    scratch.run_every_command();
}
