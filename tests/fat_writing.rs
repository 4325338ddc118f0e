//! Making, changing and repairing FAT and exFAT volumes.
//!
//! Each scenario runs twice: judged by `check`, and in an ignored test by the format's own fsck
//! too.

mod common;

use common::Scratch;
use std::fs;

/// The options of `mkfs` for each kind of volume.
const FAT12: &str = "--format fat --size 1440K";
const FAT16: &str = "--format fat --size 8M --block-size 512";
const FAT32: &str = "--format fat --size 34M --layout fat32";
const EXFAT: &str = "--format exfat --size 2M --block-size 512";
const KINDS: [&str; 4] = [FAT12, FAT16, FAT32, EXFAT];

const SLOT_LEN: u64 = 32;
/// The offsets of fields in FAT's short entry.
const ATTRIBUTES: u64 = 11;
const CLUSTER: u64 = 26;
const SIZE: u64 = 28;

/// A volume that was made of the folder `source`.
struct Volume {
    scratch: Scratch,
    kind: &'static str,
    uses_fsck: bool,
}

/// Bytes that differ from cluster to cluster, and from file to file.
fn text_of(name: &str, len: usize) -> Vec<u8> {
    let lines = (0..).flat_map(|line| format!("line {line} of {name}\n").into_bytes());
    lines.take(len).collect()
}

impl Volume {
    fn new(kind: &'static str, uses_fsck: bool) -> Self {
        let scratch = Scratch::new();
        fs::create_dir_all(scratch.path("source/Photos/inner")).unwrap();
        let mut files = vec![
            ("A.BIN".to_string(), 3000),
            ("B.BIN".into(), 2500),
            ("empty".into(), 0),
            ("Größe und Ωμέγα 😀.txt".into(), 512),
            ("Photos/inner/.hidden.tar.gz".into(), 70_000),
            ("Photos/HOLIDA~2.JPG".into(), 9),
            (format!("Photos/{}", "n".repeat(255)), 1),
        ];
        files.extend((0..30).map(|index| (format!("Photos/holiday-{index:02}.jpg"), 700)));
        for (name, len) in files {
            scratch.write(&format!("source/{name}"), text_of(&name, len));
        }
        let line = format!("mkfs disk.img {kind} --label Card --from source");
        scratch.run(&line).exits(0);
        Self {
            scratch,
            kind,
            uses_fsck,
        }
    }

    fn assert_is_sound(&self) {
        self.scratch.run("check disk.img").exits(0);
        if self.uses_fsck {
            let is_exfat = self.kind == EXFAT;
            let fsck = if is_exfat { "fsck.exfat" } else { "fsck.fat" };
            self.scratch.tool(fsck, &["-n", "disk.img"]);
        }
    }

    fn assert_holds_source(&self) {
        self.assert_is_sound();
        self.scratch.run("extract disk.img -o out").exits(0);
        self.assert_equals_source("out");
        fs::remove_dir_all(self.scratch.path("out")).unwrap();
    }

    fn assert_equals_source(&self, folder: &str) {
        let found = self.scratch.files_under(folder);
        assert_eq!(found, self.scratch.files_under("source"), "{}", self.kind);
    }

    fn assert_has_salvaged(&self, wanted: &[u8]) {
        let scratch = &self.scratch;
        scratch.run("extract disk.img -o out").exits(0);
        let kept = scratch.files_under("out/lost+found").into_keys();
        let mut contents = kept.map(|path| scratch.read(&format!("out/lost+found/{path}")));
        assert!(contents.any(|bytes| bytes.starts_with(wanted)));
    }

    fn change(&self, line: &str) {
        self.scratch.run(&format!("{line} --write")).exits(0);
        self.assert_is_sound();
    }

    /// Repairs the volume, which must have a finding with this code.
    fn repair(&self, code: &str) {
        self.scratch.run("check disk.img").exits(1).says(code);
        self.change("repair disk.img");
    }

    fn number_at(&self, offset: u64, len: usize) -> u64 {
        let image = self.scratch.read("disk.img");
        let bytes = image[offset as usize..][..len].iter();
        bytes.rfold(0, |number, &byte| number << 8 | u64::from(byte))
    }

    /// The offset of a file's short entry, or of its File entry.
    fn entry_of(&self, path: &str) -> u64 {
        let row = self.scratch.run("ls disk.img -R --json").row(path);
        row["inode"].as_u64().unwrap() * SLOT_LEN
    }

    fn first_cluster(&self, path: &str) -> u64 {
        let in_exfat = SLOT_LEN + 20;
        let field = if self.kind == EXFAT {
            in_exfat
        } else {
            CLUSTER
        };
        self.number_at(self.entry_of(path) + field, 2)
    }

    /// The offset of a FAT16 volume's FAT. Its root directory starts where a third would.
    fn fat16_table(&self, index: u64) -> u64 {
        (self.number_at(14, 2) + index * self.number_at(22, 2)) * 512
    }

    fn fat16_cluster(&self, cluster: u64) -> u64 {
        self.fat16_table(2) + self.number_at(17, 2) * SLOT_LEN + (cluster - 2) * 512
    }

    fn set_fat16_entry(&self, cluster: u64, entry: u64) {
        for index in 0..2 {
            let offset = self.fat16_table(index) + 2 * cluster;
            self.scratch.damage(offset, &entry.to_le_bytes()[..2]);
        }
    }
}

fn files_come_and_go(uses_fsck: bool) {
    for kind in KINDS {
        let volume = Volume::new(kind, uses_fsck);
        let scratch = &volume.scratch;
        volume.assert_holds_source();
        let original = scratch.read("disk.img");

        scratch.write("new", text_of("new", 5000));
        volume.change("mkdir disk.img -p /photos/Deep/er");
        volume.change("put disk.img new /Photos/Deep/er/notes.md");
        volume.change("put disk.img new /a.bin --overwrite");
        volume.change("rm disk.img /Photos/holiday-07.jpg");
        volume.change("undelete disk.img /Photos/holiday-07.jpg");
        volume.change("rm disk.img -r /Photos/inner");
        volume.change("undelete disk.img /Photos/inner/.hidden.tar.gz");

        fs::create_dir_all(scratch.path("source/Photos/Deep/er")).unwrap();
        fs::remove_file(scratch.path("source/A.BIN")).unwrap();
        scratch.write("source/Photos/Deep/er/notes.md", scratch.read("new"));
        scratch.write("source/a.bin", scratch.read("new"));
        volume.assert_holds_source();
        for _ in 0..7 {
            scratch.run("undo disk.img").exits(0);
        }
        assert!(scratch.read("disk.img") == original, "{kind}");
    }
}

fn lost_boot_sectors_come_back(uses_fsck: bool) {
    for kind in KINDS {
        let volume = Volume::new(kind, uses_fsck);
        let original = volume.scratch.read("disk.img");
        volume.scratch.damage(0, &[0; 512]);
        volume.repair("header-missing");
        volume.assert_holds_source();
        let has_backup = [FAT32, EXFAT].contains(&kind);
        assert!(!has_backup || volume.scratch.read("disk.img") == original);
    }
}

/// Each harm leaves enough to get every byte of the volume back.
fn fat_is_restored_exactly(uses_fsck: bool) {
    let volume = Volume::new(FAT16, uses_fsck);
    let scratch = &volume.scratch;
    let original = scratch.read("disk.img");
    let restores = |code: &str| {
        volume.repair(code);
        assert!(scratch.read("disk.img") == original, "{code}");
    };
    let file = volume.first_cluster("/A.BIN");
    let directory = volume.fat16_cluster(volume.first_cluster("/Photos/inner"));

    scratch.damage(volume.fat16_table(0), &[0; 1024]);
    restores("fats-differ");
    volume.set_fat16_entry(file + 5, file);
    restores("chain-loop");
    scratch.damage(directory + CLUSTER, &[9, 9]);
    restores("entry-invalid");
    scratch.damage(directory + SLOT_LEN + CLUSTER, &[0, 0]);
    restores("parent-link");
    scratch.damage(volume.entry_of("/Photos") + SIZE, &[1]);
    restores("inode-invalid");
    scratch.damage(volume.entry_of("/A.BIN") + SIZE, &[1, 0]);
    restores("size-mismatch");
    volume.set_fat16_entry(9000, 0xffff);
    restores("orphan-block");
}

fn fat_names_and_chains_are_mended(uses_fsck: bool) {
    let volume = Volume::new(FAT16, uses_fsck);
    let scratch = &volume.scratch;

    scratch.run("set disk.img /Photos/holiday-03.jpg name=HOLIDA~1JPG --write");
    volume.repair("alias-duplicate");
    volume.assert_holds_source();

    scratch.write("LATER", "");
    volume.change("put disk.img LATER /Photos");
    scratch.damage(volume.entry_of("/Photos/LATER"), b"HOLIDA~1JPG");
    volume.repair("alias-duplicate");

    // A second entry for a directory must not take its files away, or double them.
    let photos = volume.first_cluster("/Photos").to_le_bytes();
    volume.change("mkdir disk.img /Photos/inner/loop");
    scratch.damage(
        volume.entry_of("/Photos/inner/loop") + CLUSTER,
        &photos[..2],
    );
    volume.repair("block-shared");
    assert_eq!(volume.first_cluster("/Photos").to_le_bytes(), photos);

    let other = volume.first_cluster("/A.BIN");
    volume.set_fat16_entry(volume.first_cluster("/B.BIN") + 1, other + 3);
    volume.repair("block-shared");
    scratch.run("cat disk.img /A.BIN").says("line 150 of A.BIN");

    scratch.damage(volume.entry_of("/Photos/holiday-05.jpg"), b"X*");
    volume.repair("orphan-long-name");

    scratch.damage(volume.entry_of("/B.BIN"), b"A");
    volume.repair("name-duplicate");

    scratch.damage(volume.entry_of("/Photos"), &[0xe5]);
    volume.repair("orphan-inode");
    scratch
        .run("ls disk.img -R /lost+found")
        .says("holiday-29.jpg");

    scratch.damage(volume.entry_of("/A.BIN"), &[0xe5]);
    volume.repair("orphan-block");
    volume.assert_has_salvaged(&text_of("A.BIN", 3000));
}

/// One wrong bit makes a file pass for a directory or for the label.
fn wrong_attributes_cost_no_data(uses_fsck: bool) {
    for attributes in [0x10, 0x08] {
        let volume = Volume::new(FAT16, uses_fsck);
        let scratch = &volume.scratch;
        scratch.damage(volume.entry_of("/A.BIN") + ATTRIBUTES, &[attributes]);
        volume.repair("entry-invalid");
        volume.assert_has_salvaged(&text_of("A.BIN", 3000));
    }
}

fn counts_and_exfat_structures_are_mended(uses_fsck: bool) {
    let volume = Volume::new(FAT32, uses_fsck);
    let original = volume.scratch.read("disk.img");
    volume.scratch.damage(512 + 488, &[7, 0, 0, 0]);
    volume.repair("count-wrong");
    assert!(volume.scratch.read("disk.img") == original);

    let volume = Volume::new(EXFAT, uses_fsck);
    let scratch = &volume.scratch;
    let original = scratch.read("disk.img");
    let bitmap = volume.number_at(88, 4) * 512;
    scratch.damage(bitmap, &[0; 16]);
    volume.repair("block-marked-free");
    assert!(scratch.read("disk.img") == original);

    let up_case_table = bitmap + 512;
    scratch.damage(up_case_table + 300, b"harm");
    volume.repair("header-checksum");
    let root = bitmap + (volume.number_at(96, 4) - 2) * 512;
    scratch.damage(root + SLOT_LEN, &[1]);
    volume.repair("header-missing");
    scratch.run("extract disk.img -o out").exits(0);
    let mut found = scratch.files_under("out");
    found.retain(|path, _| !path.contains("lost+found"));
    assert_eq!(found, scratch.files_under("source"));
}

/// Sets a field of an exFAT file's entry set, and keeps its checksum right.
fn forge(volume: &Volume, path: &str, offset_in_set: u64, bytes: &[u8]) {
    let entry = volume.entry_of(path);
    volume.scratch.damage(entry + offset_in_set, bytes);
    let len = (volume.number_at(entry + 1, 1) + 1) * SLOT_LEN;
    let mut set = volume.scratch.read("disk.img")[entry as usize..][..len as usize].to_vec();
    set.drain(2..4);
    let add = |sum: u16, &byte: &u8| sum.rotate_right(1).wrapping_add(byte.into());
    volume
        .scratch
        .damage(entry + 2, &set.iter().fold(0, add).to_le_bytes());
}

fn files_behind_a_stray_end_marker_keep_their_names(uses_fsck: bool) {
    for kind in KINDS {
        let volume = Volume::new(kind, uses_fsck);
        let scratch = &volume.scratch;
        let entry = volume.entry_of("/A.BIN");
        volume.change("rm disk.img /A.BIN");
        fs::remove_file(scratch.path("source/A.BIN")).unwrap();
        scratch.damage(entry, &[0]);

        let check = scratch.run("check disk.img --json").exits(1);
        assert_eq!(check.codes(), ["entry-past-end"], "{kind}");
        scratch.run("cat disk.img /B.BIN").says("line 9 of B.BIN");
        scratch.run("extract disk.img -o before");
        volume.assert_equals_source("before");
        volume.repair("entry-past-end");
        volume.assert_holds_source();
    }
}

fn a_wiped_cluster_of_a_directory_costs_only_its_own_names(uses_fsck: bool) {
    let volume = Volume::new(FAT16, uses_fsck);
    let scratch = &volume.scratch;
    let entry = volume.entry_of("/Photos/holiday-10.jpg");
    scratch.damage(entry - entry % 512, &[0; 512]);
    scratch.run("ls disk.img /Photos").says("holiday-29.jpg");
    volume.repair("entry-past-end");
    scratch
        .run("cat disk.img /Photos/inner/.hidden.tar.gz")
        .exits(0);
}

/// `fsck.fat` objects to each of these, though they are only notes.
fn stale_slots_and_labels_are_put_right(uses_fsck: bool) {
    let volume = Volume::new(FAT16, uses_fsck);
    let scratch = &volume.scratch;
    let original = scratch.read("disk.img");
    let mends = |code: &str| {
        scratch.run("check disk.img").exits(0).says(code);
        volume.change("repair disk.img");
        let check = scratch.run("check disk.img --json");
        assert_eq!(check.stdout, "");
    };
    scratch.damage(43, b"OTHER");
    mends("stale-copy");
    assert!(scratch.read("disk.img") == original);

    // An old entry whose clusters are another file's by now must not come to life.
    let entry = volume.entry_of("/A.BIN") as usize;
    let stale = [b"OLD", &original[entry + 3..][..29]].concat();
    scratch.damage(volume.fat16_table(2) + 100 * SLOT_LEN, &stale);
    mends("stale-entry");
    volume.assert_holds_source();
}

fn reserved_fields_are_cleared(uses_fsck: bool) {
    let restores = |kind, harm: &dyn Fn(&Volume)| {
        let volume = Volume::new(kind, uses_fsck);
        let original = volume.scratch.read("disk.img");
        harm(&volume);
        volume.scratch.run("extract disk.img -o out");
        volume.assert_equals_source("out");
        volume.repair("reserved-field");
        assert!(volume.scratch.read("disk.img") == original, "{kind}");
    };
    restores(FAT16, &|volume| {
        let long_slot = volume.entry_of("/Photos") - SLOT_LEN;
        volume.scratch.damage(long_slot + 12, &[1]);
        volume
            .scratch
            .damage(volume.entry_of("/empty") - SLOT_LEN + CLUSTER, &[1]);
        volume
            .scratch
            .damage(volume.entry_of("/A.BIN") + 12, &[0x20]);
    });
    restores(EXFAT, &|volume| forge(volume, "/A.BIN", 66 + 10, b"x"));
    restores(EXFAT, &|volume| forge(volume, "/empty", 33, &[3]));
}

fn an_exfat_size_that_is_too_large_takes_no_other_clusters(uses_fsck: bool) {
    const SIZE_IN_SET: u64 = SLOT_LEN + 24;
    // The first two sizes still fit the volume.
    for size in [4000u64, 1 << 20, 1 << 40] {
        for path in ["/A.BIN", "/Photos/inner"] {
            let volume = Volume::new(EXFAT, uses_fsck);
            let original = volume.scratch.read("disk.img");
            forge(&volume, path, SIZE_IN_SET, &size.to_le_bytes());
            let check = volume.scratch.run("check disk.img --json");
            assert_eq!(check.codes(), ["size-mismatch"], "{path} {size}");
            volume.repair("size-mismatch");
            assert!(volume.scratch.read("disk.img") == original, "{path} {size}");
        }
    }

    let volume = Volume::new(EXFAT, uses_fsck);
    let huge = (1u64 << 40).to_le_bytes();
    forge(&volume, "/A.BIN", SIZE_IN_SET, &huge);
    forge(&volume, "/A.BIN", SLOT_LEN + 8, &huge);
    volume.repair("size-mismatch");
    volume.assert_holds_source();
}

/// Declares the plain and the ignored test of each scenario.
macro_rules! scenarios {
    ($($scenario:ident),*) => {
        mod by_check {
            $(#[test]
            fn $scenario() {
                super::$scenario(false);
            })*
        }

        mod by_fsck {
            $(#[test]
            #[ignore = "needs dosfstools and exfatprogs"]
            fn $scenario() {
                super::$scenario(true);
            })*
        }
    };
}

scenarios!(
    files_come_and_go,
    lost_boot_sectors_come_back,
    fat_is_restored_exactly,
    fat_names_and_chains_are_mended,
    wrong_attributes_cost_no_data,
    counts_and_exfat_structures_are_mended,
    files_behind_a_stray_end_marker_keep_their_names,
    a_wiped_cluster_of_a_directory_costs_only_its_own_names,
    stale_slots_and_labels_are_put_right,
    reserved_fields_are_cleared,
    an_exfat_size_that_is_too_large_takes_no_other_clusters
);

#[test]
#[ignore = "needs mtools"]
fn mtools_reads_what_we_write() {
    for kind in [FAT12, FAT16, FAT32] {
        let volume = Volume::new(kind, true);
        let scratch = &volume.scratch;
        // mtools can name neither a letter outside the BMP, nor one outside its locale.
        fs::create_dir(scratch.path("out")).unwrap();
        scratch.tool("mcopy", &["-s", "-i", "disk.img", "::Photos", "out"]);
        let found = scratch.files_under("out/Photos");
        assert_eq!(found, scratch.files_under("source/Photos"));
    }
}

#[test]
#[ignore = "needs root, a loop device and exfat-fuse"]
fn exfat_fuse_reads_what_we_write() {
    let volume = Volume::new(EXFAT, true);
    let scratch = &volume.scratch;
    fs::create_dir(scratch.path("mounted")).unwrap();
    let script = r#"
        device=$(losetup --find --show --read-only disk.img) || exit 1
        mount.exfat-fuse -o ro "$device" mounted && cp -r mounted out
        status=$?
        umount mounted
        losetup --detach "$device"
        exit $status"#;
    scratch.tool("sh", &["-c", script]);
    volume.assert_equals_source("out");
}

#[test]
fn the_type_follows_the_size() {
    let scratch = Scratch::new();
    for (size, layout) in [("360K", "fat12"), ("64M", "fat16"), ("512M", "fat32")] {
        let line = format!("mkfs disk.img --force --json --format fat --size {size}");
        assert_eq!(scratch.run(&line).exits(0).rows()[0]["layout"], layout);
    }
    let too_small = scratch.run("mkfs small.img --format fat --layout fat32 --size 4M");
    too_small.says("a fat32 volume cannot have");
    assert!(!scratch.path("small.img").exists());
}

#[test]
fn what_the_formats_cannot_hold_is_refused() {
    for kind in [FAT12, EXFAT] {
        let volume = Volume::new(kind, false);
        let scratch = &volume.scratch;
        let original = scratch.read("disk.img");
        let refuses = |target: &str, words: &str| {
            let line = format!("put disk.img source/empty {target} --write");
            scratch.run(&line).says(words);
        };
        refuses("/what?", "forbids");
        refuses("/EMPTY", "is there already");
        refuses(&"é".repeat(256), "256 UTF-16 units");
        scratch.write("source/EMPTY", "");
        let twins = scratch.run(&format!("mkfs twins.img {kind} --from source"));
        twins.says("ignores case");
        assert!(scratch.read("disk.img") == original);
    }

    let scratch = Scratch::new();
    let large = fs::File::create(scratch.path("large")).unwrap();
    large.set_len(4 << 30).unwrap();
    scratch.run("mkfs disk.img --format fat --size 5G").exits(0);
    scratch.run("put disk.img large /").says("Split the file");
}

#[test]
fn a_full_root_takes_deleted_slots_and_then_refuses() {
    let scratch = Scratch::new();
    fs::create_dir(scratch.path("source")).unwrap();
    for index in 0..224 {
        scratch.write(&format!("source/F{index}"), "");
    }
    let line = format!("mkfs disk.img {FAT12} --from source");
    scratch.run(&line).exits(0);
    scratch.run("mkdir disk.img /NEW --write").says("is full");
    scratch.run("rm disk.img /F100 --write").exits(0);
    scratch.run("mkdir disk.img /NEW --write").exits(0);
    scratch.run("check disk.img").exits(0);
}

#[test]
fn bad_clusters_and_the_top_bits_of_fat32_stay() {
    let scratch = Scratch::new();
    scratch.run(&format!("mkfs disk.img {FAT32}")).exits(0);
    let volume = Volume {
        scratch,
        kind: FAT32,
        uses_fsck: false,
    };
    let fat_start = volume.number_at(14, 2) * 512;
    let fats = [fat_start, fat_start + volume.number_at(36, 4) * 512];
    for fat in fats {
        let bad_then_flagged = [0xf7, 0xff, 0xff, 0x0f, 0, 0, 0, 0xa0];
        volume.scratch.damage(fat + 3 * 4, &bad_then_flagged);
    }
    volume.scratch.write("new", text_of("new", 600));
    volume.change("put disk.img new /");
    for fat in fats {
        let entries = [3, 4, 5].map(|cluster| volume.number_at(fat + cluster * 4, 4));
        assert_eq!(entries, [0x0fff_fff7, 0xa000_0005, 0x0fff_ffff]);
    }
}

#[test]
fn times_are_stored_in_the_zone_of_the_volume() {
    for (kind, without_zone) in [
        (FAT12, "2020-09-13T14:26:40Z"),
        (EXFAT, "2020-09-13T12:26:40Z"),
    ] {
        let volume = Volume::new(kind, false);
        let file = fs::File::create(volume.scratch.path("dated")).unwrap();
        let moment = std::time::UNIX_EPOCH + std::time::Duration::from_secs(1_600_000_000);
        file.set_modified(moment).unwrap();
        volume.change("put disk.img dated / --volume-timezone +02:00");
        let row = volume.scratch.run("ls disk.img --json").row("/dated");
        assert_eq!(row["modified"], without_zone);
    }
}
