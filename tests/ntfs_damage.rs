//! Damaged NTFS volumes: all that survives comes out, and nothing else is called complete.

mod common;

use common::{Scratch, expected, image_bytes};
use serde_json::Value;

/// Where mkntfs has put things in `ntfs.img`.
const MFT: u64 = 4 * 4096;
const MIRROR: u64 = 3071 * 4096;
const ROOT_INDEX: u64 = 0x30_5000;
const BACKUP_BOOT_SECTOR: u64 = (24 << 20) - 512;

fn wiped(places: &[(u64, usize)]) -> Scratch {
    let scratch = Scratch::with_image("ntfs");
    for &(offset, len) in places {
        scratch.damage(offset, &vec![0; len]);
    }
    scratch
}

fn record_of(scratch: &Scratch, path: &str) -> u64 {
    let file = &scratch
        .run_args(["stat", "disk.img", path, "--json"])
        .rows()[0];
    file["records"][0]["offset"].as_u64().unwrap()
}

/// Asserts that every file is extracted at its path and complete, and what is said about it.
fn assert_all_comes_out(scratch: &Scratch, words: &str) {
    let run = scratch
        .run("extract disk.img -o out --json")
        .exits(1)
        .says(words);
    scratch.assert_holds("out", "ntfs");
    let files = run.rows().into_iter().filter(|row| row["kind"] == "file");
    let doubted: Vec<_> = files.filter(|row| row["status"] != "complete").collect();
    assert_eq!(doubted, Vec::<Value>::new());
}

/// Asserts that what is called complete has bytes that a file of that name had.
fn assert_nothing_is_false(rows: &[Value], image: &str) {
    let known = expected(image);
    for row in rows
        .iter()
        .filter(|row| row["status"] == "complete" && row["kind"] == "file" && row["size"] != 0)
    {
        let hash = row["sha256"].as_str().unwrap();
        // A carved file has no path, and so any name will do.
        let path = row["path"].as_str().unwrap_or_default();
        let name = path.rsplit('/').next().unwrap();
        let mut same_bytes = known
            .iter()
            .filter(|entry| hash.starts_with(&entry.content));
        let is_true = same_bytes.any(|entry| entry.path.ends_with(name));
        assert!(is_true, "{row}");
    }
}

#[test]
fn the_backup_stands_in_for_a_lost_or_wrong_boot_sector() {
    assert_all_comes_out(
        &wiped(&[(0, 512)]),
        "the boot sector is gone; read its backup",
    );
    // Larger clusters, another MFT, and fewer sectors.
    for (offset, byte) in [(13, 16), (48, 5), (41, 0x3f)] {
        let scratch = Scratch::with_image("ntfs");
        scratch.damage(offset, &[byte]);
        assert_all_comes_out(&scratch, "the boot sector is damaged; read its backup");
    }
}

#[test]
fn the_geometry_is_inferred_without_either_boot_sector() {
    let both = [(0, 512), (BACKUP_BOOT_SECTOR, 512)];
    assert_all_comes_out(&wiped(&both), "inferred ntfs with 4 KiB clusters");
    let and_the_first_records = [(0, (MFT + 4096) as usize), both[1]];
    assert_all_comes_out(&wiped(&and_the_first_records), "from its mirror");
    for name in ["ntfs-512", "ntfs-4kn", "ntfs-128k"] {
        let mut bytes = image_bytes(name);
        let end = bytes.len();
        bytes[..4096].fill(0);
        bytes[end - 4096..].fill(0);
        let scratch = Scratch::with_bytes(&bytes);
        scratch
            .run("extract disk.img -o out")
            .exits(1)
            .says("inferred ntfs");
        scratch.assert_holds("out", name);
    }
}

#[test]
fn the_mft_is_found_by_its_mirror_or_by_its_records() {
    assert_all_comes_out(
        &wiped(&[(MFT, 4096)]),
        "read 4 damaged records of the MFT from its mirror",
    );
    assert_all_comes_out(
        &wiped(&[(MFT, 4096), (MIRROR, 4096)]),
        "by the records' numbers",
    );
    // The root and all other records of the volume's own files go too.
    let scratch = wiped(&[(MFT, 16384), (MIRROR, 4096)]);
    scratch
        .run("extract disk.img -o out")
        .exits(1)
        .says("by the records' numbers");
    std::fs::remove_dir_all(scratch.path("out/lost+found/inode-11")).unwrap();
    scratch.assert_holds("out", "ntfs");
}

#[test]
fn a_wrong_run_in_the_mfts_own_record_loses_to_the_mirror() {
    let scratch = Scratch::with_image("ntfs");
    let table = &scratch.run("stat disk.img /$MFT --json").rows()[0];
    let mut fields = table["records"][0]["fields"].as_array().unwrap().iter();
    let start = fields
        .find(|field| field["name"] == "data.run[2].start")
        .unwrap();
    let offset = start["offset"].as_u64().unwrap();
    scratch.damage(offset, &[scratch.read("disk.img")[offset as usize] ^ 1]);
    assert_all_comes_out(&scratch, "the volume has");
}

#[test]
fn records_lead_to_their_places_without_an_index_and_hard_links_do_too() {
    let scratch = wiped(&[(ROOT_INDEX, 4096)]);
    assert_all_comes_out(&scratch, "entries may be missing");
    assert_eq!(
        scratch.run("check disk.img --json").codes(),
        ["btree-broken", "orphan-inode"]
    );
}

#[test]
fn a_torn_record_is_not_complete() {
    let scratch = Scratch::with_image("ntfs");
    for path in ["/etc/hosts", "/bin"] {
        scratch.damage(record_of(&scratch, path) + 1022, &[0x99, 0x99]);
    }
    assert_eq!(scratch.run("check disk.img --json").codes(), ["checksum"]);
    let run = scratch.run("extract disk.img -o out --json").exits(1);
    assert_eq!(run.row("/etc/hosts")["status"], "uncertain");
    assert_eq!(run.row("/bin/kernel.lua")["status"], "complete");
}

#[test]
fn an_entry_never_leads_to_another_files_bytes() {
    let scratch = Scratch::with_image("ntfs");
    let number_of = |path: &str| {
        scratch.run(&format!("stat disk.img {path} --json")).rows()[0]["inode"].clone()
    };
    let own = number_of("/init.lua").as_u64().unwrap();
    let other = number_of("/etc/motd").as_u64().unwrap();
    let bytes = scratch.read("disk.img");
    let reference = (own | 1 << 48).to_le_bytes();
    let position = memchr::memmem::find(&bytes[ROOT_INDEX as usize..], &reference).unwrap();
    scratch.damage(ROOT_INDEX + position as u64, &other.to_le_bytes()[..6]);
    assert_eq!(
        scratch.run("check disk.img --json").codes(),
        ["entry-mismatch", "orphan-inode"]
    );
    scratch.run("extract disk.img -o out").exits(1);
    scratch.assert_holds("out", "ntfs");
}

#[test]
fn each_check_finds_its_damage() {
    let cases = [
        ("/init.lua sequence=9", "entry-mismatch"),
        ("/init.lua links=3", "link-count"),
        ("/init.lua number=9", "inode-invalid"),
        ("/init.lua marked=no", "inode-marked-free"),
        ("/init.lua data.size=9000", "size-mismatch"),
        ("/init.lua data.run[0].length=2", "pointers-invalid"),
        ("/init.lua data.run[0].start=30000", "pointer-out-of-range"),
        ("/init.lua data.run[0].start=5000", "block-marked-free"),
        ("/init.lua data.run[0].start=5", "block-shared"),
        ("/edge/sparse data.stored_size=0", "count-wrong"),
        ("block:5000 marked=yes", "orphan-block"),
        (&format!("@{} sequence=9", MIRROR + 2048), "mirror-differs"),
    ];
    for (edit, code) in cases {
        let scratch = Scratch::with_image("ntfs");
        scratch
            .run(&format!("set disk.img {edit} --write"))
            .says("Saved");
        let codes = scratch.run("check disk.img --json").exits(1).codes();
        assert!(codes.iter().any(|found| found == code), "{edit}: {codes:?}");
    }
}

#[test]
fn a_volume_that_is_cut_short_gives_what_is_left() {
    let scratch = Scratch::with_bytes(&image_bytes("ntfs")[..19_189_760]);
    let run = scratch
        .run("extract disk.img -o out --json")
        .exits(1)
        .says("cut short");
    assert_eq!(run.row("/home/big.log")["status"], "partial");
    assert_eq!(run.row("/bin/kernel.lua")["status"], "complete");
    assert_nothing_is_false(&run.rows(), "ntfs");
}

#[test]
fn the_tree_of_a_quick_formatted_volume_comes_back() {
    let name = "ntfs--reformatted";
    let scratch = Scratch::with_image(name);
    scratch.run("check disk.img").exits(0);
    scratch
        .run("extract disk.img -o nothing")
        .says("records of an earlier volume");
    scratch
        .run("ls disk.img /home/sector --deleted")
        .says("map.png  [deleted, complete]");
    let run = scratch.run("carve disk.img -o out --json");
    assert_nothing_is_false(&run.rows(), name);
    let files = scratch.files_under("out");
    for entry in expected(name)
        .iter()
        .filter(|entry| entry.fate == "recovered")
    {
        let path = entry.path.replace("/gone/", "/lost+found/inode-64/");
        assert_eq!(files.get(&path), Some(&entry.content), "{path}");
    }
    assert_eq!(run.row("/inbox/grown.log")["status"], "complete");
    assert_eq!(run.row("/home/overwritten.txt")["status"], "partial");
    scratch
        .run("stat disk.img /init.lua")
        .says("old MFT record");
}

#[test]
fn carving_finds_old_records_that_a_quick_look_does_not() {
    let scratch = Scratch::with_image("ntfs--reformatted");
    scratch.damage(MFT + 28 * 1024, &vec![0; 300 << 10]);
    assert!(
        !scratch
            .run("ls disk.img -R --deleted")
            .stdout
            .contains("[deleted")
    );
    let rows = scratch.run("carve disk.img -o out --json").rows();
    assert!(
        rows.iter()
            .any(|row| row["output"].as_str().unwrap().contains("/job-"))
    );
    assert_nothing_is_false(&rows, "ntfs--reformatted");
}
