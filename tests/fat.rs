//! FAT and exFAT: how they are read, checked, searched for deleted files and salvaged.
//!
//! Other programs wrote the images. The tests change them byte by byte, at the offsets that the
//! specifications give.

mod camera_card;
mod common;
mod fat_volume;

use common::{Scratch, expected, image_bytes, short_hash};
use fat_volume::{FAULTS, Fault, Volume};
use serde_json::Value;

const FATS: [&str; 4] = ["fat12", "fat16", "fat32", "fat32-4k"];
const ALL: [&str; 5] = ["fat12", "fat16", "fat32", "fat32-4k", "exfat"];
/// It has several clusters, in several pieces.
const WOVEN: &str = "/home/Woven left.log";
/// 2024-07-01 12:30:58, as a DOS time and date.
const STAMP: u32 = (44 << 25) | (7 << 21) | (1 << 16) | (12 << 11) | (30 << 5) | 29;

fn hash_of(image: &str, path: &str) -> String {
    let mut entries = expected(image).into_iter();
    entries
        .find(|entry| entry.path == path)
        .expect(path)
        .content
}

fn has_hash(row: &Value, hash: &str) -> bool {
    row["sha256"]
        .as_str()
        .is_some_and(|full| full.starts_with(hash))
}

fn carved(scratch: &Scratch) -> Vec<Value> {
    scratch.run("carve disk.img -o found --json").rows()
}

#[track_caller]
fn row_at<'a>(rows: &'a [Value], path: &str) -> &'a Value {
    rows.iter().find(|row| row["path"] == path).expect(path)
}

/// Asserts that every live file comes out at its path, and is called complete.
#[track_caller]
fn assert_all_complete(volume: &Volume) {
    let rows = volume.run("extract disk.img -o out --json").rows();
    volume.assert_holds("out", volume.name);
    for row in rows.iter().filter(|row| row["kind"] == "file") {
        assert_eq!(row["status"], "complete", "{}: {row}", volume.name);
    }
}

/// Asserts that each file that is called complete has the bytes of one of the image's files.
#[track_caller]
fn assert_none_is_false(image: &str, rows: &[Value]) {
    let originals = expected(image);
    for row in rows {
        if row["kind"] == "file" && row["status"] == "complete" && row["origin"] != "carved" {
            let is_true = originals.iter().any(|file| has_hash(row, &file.content));
            assert!(is_true, "{image}: {row}");
        }
    }
}

/// Asserts that each file below `/home` is among `rows`, with its bytes and its path from there.
#[track_caller]
fn assert_home_is_back(image: &str, rows: &[Value], is_wanted: impl Fn(&str) -> bool) {
    let mut count = 0;
    for file in expected(image) {
        let Some(path) = file.path.strip_prefix("/home") else {
            continue;
        };
        if file.fate == "live" && file.kind == "file" && is_wanted(path) {
            let is_it = |row: &Value| {
                has_hash(row, &file.content) && row["path"].as_str().unwrap().ends_with(path)
            };
            assert!(rows.iter().any(is_it), "{image}: {file:?}");
            count += 1;
        }
    }
    assert!(count > 3, "{image}");
}

mod reading {
    use super::*;

    #[test]
    fn a_boot_sector_is_no_partition_table() {
        // mformat and some cameras put an entry for the volume itself where an MBR has its first.
        let volume = Volume::of("fat16");
        volume.damage(446, &mbr_entry(0x06, 1, 34_815));
        let info = volume.run("info disk.img --json").exits(0);
        assert_eq!(info.rows()[0]["format"], "fat");
        assert_eq!(volume.run("ls disk.img").exits(0).stderr, "");
        assert_all_complete(&volume);
    }

    fn mbr_entry(kind: u8, first_sector: u32, sectors: u32) -> Vec<u8> {
        let mut entry = vec![0, 0, 0, 0, kind, 0, 0, 0];
        entry.extend(first_sector.to_le_bytes());
        entry.extend(sectors.to_le_bytes());
        entry
    }

    /// A disk with an MBR and these images, each with its partition type.
    fn disk_of(partitions: &[(u8, &str)]) -> Scratch {
        let mut disk = vec![0; 1 << 20];
        disk[510..512].copy_from_slice(&[0x55, 0xaa]);
        for (index, &(kind, name)) in partitions.iter().enumerate() {
            let volume = image_bytes(name);
            let entry = mbr_entry(kind, disk.len() as u32 / 512, volume.len() as u32 / 512);
            disk[446 + 16 * index..][..16].copy_from_slice(&entry);
            disk.extend(volume);
        }
        Scratch::with_bytes(&disk)
    }

    #[test]
    fn the_only_partition_opens_with_no_flag() {
        for (kind, name) in [(0x01, "fat12"), (0x07, "exfat")] {
            let disk = disk_of(&[(kind, name)]);
            disk.run("extract disk.img -o out").exits(0);
            disk.assert_holds("out", name);
        }
    }

    #[test]
    fn an_efi_partition_gives_way_to_the_ext4_beside_it() {
        let disk = disk_of(&[(0xef, "fat12"), (0x83, "ext4")]);
        disk.run("extract disk.img -o root")
            .exits(0)
            .says("left out p1");
        disk.assert_holds("root", "ext4");
        disk.run("extract disk.img --volume p1 -o efi").exits(0);
        disk.assert_holds("efi", "fat12");
    }

    #[test]
    fn only_the_active_fat_counts() {
        let volume = Volume::of("fat32");
        // The stale copy swaps two clusters of a file, which leaves its chain looking sound.
        let clusters = volume.clusters(WOVEN);
        volume.link_in(0, clusters[0], clusters[2]);
        volume.link_in(0, clusters[2], clusters[1]);
        volume.link_in(0, clusters[1], clusters[3]);
        assert_eq!(volume.stat(WOVEN, "")["status"], "uncertain");

        volume.damage(40, &[0x81, 0]);
        volume.run("check disk.img").exits(0);
        assert_all_complete(&volume);
    }

    #[test]
    fn the_top_four_bits_of_a_fat32_entry_are_ignored() {
        let volume = Volume::of("fat32");
        for pair in volume.clusters(WOVEN).windows(2) {
            volume.link(pair[0], 0xa000_0000 | pair[1]);
        }
        volume.run("check disk.img").exits(0);
        assert_all_complete(&volume);
    }

    #[test]
    fn short_names_follow_the_escape_and_the_code_page() {
        let volume = Volume::of("fat12");
        volume.damage(volume.entry("/edge/UPPER.TXT"), b"\x05\x9bPER");
        volume.run("ls disk.img /edge").says("σ¢PER.TXT");
        volume
            .run("ls disk.img /edge --code-page 850")
            .says("ÕøPER.TXT");
        volume.run("ls disk.img --code-page 1").exits(2).says("437");
    }

    #[test]
    fn a_long_name_with_another_checksum_is_not_used() {
        let volume = Volume::of("fat12");
        volume.damage(volume.entry(WOVEN), b"X");
        let listing = volume.run("ls disk.img /home").says("XOVENL~1.LOG");
        assert!(!listing.stdout.contains("Woven left"));
    }

    #[test]
    fn lookups_ignore_case() {
        for name in ["fat16", "exfat"] {
            let scratch = Scratch::with_image(name);
            let mut files = expected(name).into_iter();
            let file = files.find(|file| file.path.contains("résumé")).unwrap();
            let run = scratch.run_args(["cat", "disk.img", &file.path.to_uppercase()]);
            assert_eq!(short_hash(&run.exits(0).bytes), file.content);
        }
    }

    #[test]
    fn an_alias_is_shown_and_finds_its_file() {
        let volume = Volume::of("fat12");
        assert_eq!(volume.stat(WOVEN, "")["alias"], "WOVENL~1.LOG");
        let bytes = volume.run("cat disk.img /home/wovenl~1.log").exits(0).bytes;
        assert_eq!(short_hash(&bytes), hash_of("fat12", WOVEN));
    }

    #[test]
    fn a_number_is_the_place_of_the_entry_and_is_not_counted() {
        for name in ["fat16", "exfat"] {
            let volume = Volume::of(name);
            let number = volume.entry(WOVEN) / 32;
            assert_eq!(volume.stat(WOVEN, "")["inode"], number);
            let run = volume.run(&format!("cat disk.img --inode {number}"));
            assert_eq!(short_hash(&run.exits(0).bytes), hash_of(name, WOVEN));
            volume
                .run("cat disk.img --inode 5")
                .exits(2)
                .says("no inode table");
            assert!(volume.run("info disk.img --json").rows()[0]["inodes"].is_null());
        }
    }

    #[test]
    fn fat_times_are_local_and_keep_their_hundredths() {
        let volume = Volume::of("fat12");
        let entry = volume.entry(WOVEN);
        volume.damage(entry + 13, &[125]);
        volume.damage(entry + 14, &STAMP.to_le_bytes());
        for (options, time) in [
            ("", "2024-07-01T12:30:59.25Z"),
            ("--volume-timezone -05:30", "2024-07-01T18:00:59.25Z"),
            (
                "--volume-timezone CET-1CEST,M3.5.0,M10.5.0/3",
                "2024-07-01T10:30:59.25Z",
            ),
        ] {
            assert_eq!(volume.stat(WOVEN, options)["created"], time);
        }
    }

    #[test]
    fn each_command_that_shows_times_says_once_that_they_have_no_zone() {
        let scratch = Scratch::with_image("fat12");
        for line in [
            "ls -l disk.img",
            "stat disk.img /init.lua",
            "timeline disk.img",
            "extract disk.img --tar -",
        ] {
            let warnings = |line: &str| scratch.run(line).stderr.matches("times are local").count();
            assert_eq!(warnings(line), 1, "{line}");
            assert_eq!(warnings(&format!("{line} --volume-timezone +2")), 0);
        }
    }

    #[test]
    fn an_exfat_offset_outranks_the_zone() {
        let volume = Volume::of("exfat");
        let entry = volume.entry("/init.lua");
        let minus_five_hours = 0xec;
        volume.damage(entry + 8, &STAMP.to_le_bytes().repeat(2));
        volume.damage(entry + 20, &[0, 199, 0, minus_five_hours]);
        volume.seal(entry);
        let stat = volume.stat("/init.lua", "--volume-timezone +02:00");
        assert_eq!(stat["modified"], "2024-07-01T17:30:59.99Z");
        assert_eq!(stat["created"], "2024-07-01T10:30:58Z");
    }

    #[test]
    fn bytes_past_the_valid_length_are_zeros() {
        let volume = Volume::of("exfat");
        let mut bytes = volume.run("cat disk.img /init.lua").bytes;
        bytes[100..].fill(0);
        let entry = volume.entry("/init.lua");
        volume.damage(entry + 40, &100u64.to_le_bytes());
        volume.seal(entry);
        assert_eq!(volume.run("cat disk.img /init.lua").exits(0).bytes, bytes);
    }

    #[test]
    fn exfat_checksums_follow_an_edit() {
        let volume = Volume::of("exfat");
        let entry = volume.entry("/init.lua");
        volume
            .run("set disk.img /init.lua attributes=+hidden --write")
            .exits(0);
        let edited = volume.read("disk.img");
        assert_eq!(edited[entry as usize + 4], 0x22);
        volume.seal(entry);
        assert!(volume.read("disk.img") == edited);

        volume
            .run("set disk.img /init.lua name=exit.lua --write")
            .exits(0);
        volume
            .run("set disk.img header serial=0x12345678 --write")
            .exits(0);
        volume.run("check disk.img").exits(0);
        volume.run("cat disk.img /exit.lua").exits(0);
        volume.run("info disk.img").says("1234-5678");
    }

    #[test]
    fn a_long_name_follows_an_edit_of_its_alias() {
        let volume = Volume::of("fat12");
        volume
            .run_args(["set", "disk.img", WOVEN, "name=RENAMED1LOG", "--write"])
            .exits(0);
        volume.run("check disk.img").exits(0);
        assert_eq!(volume.stat(WOVEN, "")["alias"], "RENAMED1.LOG");
    }

    #[test]
    fn owner_search_and_diff_name_the_file() {
        for name in ["fat12", "exfat"] {
            let volume = Volume::of(name);
            volume.write("before.img", volume.read("disk.img"));
            let offset = volume.offset_of(*volume.clusters(WOVEN).last().unwrap());
            volume.damage(offset, b"pwned");
            volume.run(&format!("owner disk.img {offset}")).says(WOVEN);
            let entry = volume.entry(WOVEN);
            volume.run(&format!("owner disk.img {entry}")).says("/home");
            volume.run("search disk.img pwned").says(WOVEN);
            volume.run("diff before.img disk.img").says(WOVEN);
            volume.run_every_command();
        }
    }
}

mod checking {
    use super::*;

    #[test]
    fn each_fault_has_its_finding() {
        let mut missed = Vec::new();
        for fault in FAULTS {
            for image in fault.images {
                let run = fault.made_in(image).run("check disk.img --json");
                if run.code != 1 || !run.codes().iter().any(|code| code == fault.code) {
                    missed.push(format!("{image}, {}: {:?}", fault.title, run.codes()));
                }
            }
        }
        assert!(missed.is_empty(), "{missed:#?}");
    }

    #[test]
    fn no_fault_makes_wrong_bytes_complete() {
        for fault in FAULTS {
            let image = fault.images[0];
            let run = fault.made_in(image).run("extract disk.img -o out --json");
            println!("{}", fault.title);
            assert_none_is_false(image, &run.rows());
        }
    }

    #[test]
    fn a_dirty_flag_is_a_note() {
        for (name, offset, flag) in [("fat16", 37, 1), ("fat32", 65, 1), ("exfat", 106, 2)] {
            let volume = Volume::of(name);
            volume.damage(offset, &[flag]);
            volume.run("check disk.img").exits(0).says("not-clean");
        }
        let volume = Volume::of("fat16");
        volume.link(1, 0x7fff);
        volume.run("check disk.img").exits(0).says("not-clean");
    }

    #[test]
    fn what_drivers_do_not_read_is_a_note() {
        let sound = Volume::of("fat32-4k");
        for (offset, words) in [
            (71, "in the boot sector"),
            (4096, "no FSInfo sector"),
            (
                sound.fats[1].start + 4 * 2000 + 3,
                "bits that are in no chain",
            ),
        ] {
            let volume = Volume::of(sound.name);
            volume.damage(offset, &[0x40]);
            volume.run("check disk.img").exits(0).says(words);
        }
    }

    #[test]
    fn a_label_that_is_padded_with_zeros_is_a_note() {
        let volume = Volume::of("fat32-4k");
        volume.damage(volume.root().start + 10, &[0]);
        volume
            .run("check disk.img")
            .exits(0)
            .says("control character");
    }

    #[test]
    fn a_label_with_a_size_may_be_a_file_and_is_a_problem() {
        let volume = Volume::of("fat32-4k");
        volume.damage(volume.root().start + 28, &[0x40]);
        let check = volume.run("check disk.img").exits(1);
        check.says("a volume label states a cluster or a size");
    }

    fn fsck_objects(volume: &Volume) -> bool {
        let program = match volume.name {
            "exfat" => "fsck.exfat",
            _ => "fsck.fat",
        };
        let output = std::process::Command::new(program)
            .arg("-n")
            .arg(volume.path("disk.img"))
            .output();
        !output.expect(program).status.success()
    }

    #[test]
    #[ignore = "needs dosfstools and exfatprogs"]
    fn fsck_agrees_with_the_faults() {
        for name in ALL {
            assert!(!fsck_objects(&Volume::of(name)), "{name}");
        }
        let is_seen = |fault: &&Fault| fsck_objects(&fault.made_in(fault.images[0]));
        let seen = FAULTS.iter().filter(is_seen).count();
        assert!(seen > FAULTS.len() / 2, "{seen}");
    }

    #[test]
    #[ignore = "needs dosfstools and exfatprogs"]
    fn check_objects_to_every_flipped_bit_that_fsck_does() {
        let mut missed = Vec::new();
        for name in ["fat12", "fat16", "fat32-4k", "exfat"] {
            let volume = Volume::of(name);
            let sound = volume.read("disk.img");
            let areas = volume.metadata();
            let mut random = fastrand::Rng::with_seed(1);
            let mut objections = 0;
            for area in areas.iter().cycle().take(120) {
                let offset = random.u64(area.clone());
                let byte = sound[offset as usize];
                let bit = random.u8(..8);
                volume.damage(offset, &[byte ^ (1 << bit)]);
                if fsck_objects(&volume) {
                    objections += 1;
                    let run = volume.run("check disk.img");
                    if run.code == 0 && !run.stdout.contains("note") {
                        missed.push(format!("{name}: bit {bit} at {offset:#x}"));
                    }
                }
                volume.damage(offset, &[byte]);
            }
            assert!(objections > 20, "{name}: {objections}");
        }
        assert!(missed.is_empty(), "{missed:#?}");
    }
}

mod deleted {
    use super::*;

    #[test]
    fn files_keep_their_long_names_and_paths() {
        for name in ALL {
            let rows = carved(&Scratch::with_image(name));
            for file in expected(name) {
                if file.fate != "recovered" {
                    continue;
                }
                // The folder `old` has only an 8.3 name, which loses its first letter on FAT.
                let path = match name {
                    "exfat" => file.path,
                    _ => file.path.replace("/old/", "/_ld/"),
                };
                assert!(has_hash(row_at(&rows, &path), &file.content), "{path}");
            }
            assert_none_is_false(name, &rows);
        }
    }

    #[test]
    fn only_a_layout_that_is_borne_out_is_complete() {
        let rows = carved(&Scratch::with_image("fat16"));
        assert_eq!(row_at(&rows, "/etc/_ackup.gz")["status"], "complete");
        let split = row_at(&rows, "/home/Split in two.log");
        assert_eq!(split["status"], "uncertain");
        assert!(split["reasons"].to_string().contains("around the files"));
        let overwritten = row_at(&rows, "/home/Overwritten draft.txt");
        assert_ne!(overwritten["status"], "complete");
    }

    #[test]
    fn exfat_keeps_the_chain_of_a_deleted_file() {
        let rows = carved(&Scratch::with_image("exfat"));
        let tangled = row_at(&rows, "/home/Tangled left.log");
        assert_eq!(tangled["status"], "complete");
    }

    #[test]
    fn a_zeroed_high_word_is_guessed_and_said_to_be() {
        let rows = carved(&Scratch::with_image("fat32"));
        let letter = row_at(&rows, "/home/Far letter.txt");
        assert!(has_hash(letter, &hash_of("fat32", "/home/Far letter.txt")));
        assert_eq!(letter["status"], "uncertain");
        assert!(letter["reasons"].to_string().contains("high word"));
    }

    #[test]
    fn the_stated_cluster_wins_a_tie_with_a_higher_one() {
        let volume = Volume::of("fat32");
        let path = "/home/Far letter.txt";
        let far = volume.clusters(path)[0];
        let size = volume.stat(path, "")["size"].as_u64().unwrap();
        let mut bytes = vec![b'x'; size as usize];
        bytes.resize(bytes.len().next_multiple_of(512), 0);
        let near = 3000;
        volume.damage(volume.offset_of(near), &bytes);
        volume.damage(volume.offset_of(near + (far & !0xffff)), &bytes);
        volume.damage(volume.entry(path) + 26, &(near as u16).to_le_bytes());
        assert_eq!(volume.clusters(path)[0], near);
        assert_eq!(volume.stat(path, "")["status"], "uncertain");
    }

    #[test]
    fn one_high_word_that_is_kept_vouches_for_the_stated_clusters() {
        let volume = Volume::of("fat32");
        let path = "/home/Far letter.txt";
        let entry = volume.entry(path);
        // With old bytes after its end, neither place is borne out. The far one is nearer to its
        // entry.
        let near = 3000;
        let far = near + (1 << 16);
        for cluster in [near, far] {
            volume.damage(volume.offset_of(cluster), &[b'x'; 8192]);
        }
        volume.damage(entry + 26, &(near as u16).to_le_bytes());
        assert_eq!(volume.clusters(path)[0], far);
        volume.damage(volume.entry("/home/Far picture.png") + 20, &[1]);
        assert_eq!(volume.clusters(path)[0], near);
    }

    #[test]
    fn entries_past_the_end_marker_are_deleted_files() {
        for name in ["fat16", "exfat"] {
            let volume = Volume::of(name);
            let clusters = volume.clusters("/etc/keys");
            volume.damage(volume.entry("/etc/motd"), &[0]);
            volume.free(&clusters);
            volume.run("cat disk.img /etc/keys").says("is deleted");
            let rows = carved(&volume);
            let keys = row_at(&rows, "/etc/keys");
            assert!(has_hash(keys, &hash_of(name, "/etc/keys")), "{keys}");
        }
    }

    #[test]
    fn a_cluster_that_another_folder_has_had_since_gives_no_paths() {
        let volume = Volume::of("fat16");
        let is_in_old = |row: &Value| row["path"].as_str().unwrap().contains("/_ld/");
        let rows = carved(&volume);
        let child = rows.iter().find(|row| is_in_old(row)).unwrap();
        let (old, _) = child["path"].as_str().unwrap().split_once("/_ld/").unwrap();
        let dot_dot = volume.offset_of(volume.clusters(&format!("{old}/_ld"))[0]) + 32;

        let volume = Volume::of("fat16");
        let elsewhere = volume.clusters("/bin")[0] as u16;
        volume.damage(dot_dot + 26, &elsewhere.to_le_bytes());
        let after = carved(&volume);
        assert!(!after.iter().any(is_in_old));
        assert!(after.iter().any(|row| row["sha256"] == child["sha256"]));
    }

    #[test]
    fn a_short_file_written_over_the_start_casts_doubt() {
        for name in ["fat16", "exfat"] {
            let volume = Volume::of(name);
            let path = "/bin/A deleted file whose name takes up five directory slots.txt";
            assert_eq!(volume.stat(path, "")["status"], "complete");
            let mut later_file = b"a file that has left no entry".to_vec();
            later_file.resize(512, 0);
            volume.damage(volume.offset_of(volume.clusters(path)[0]), &later_file);
            assert_eq!(volume.stat(path, "")["status"], "uncertain", "{name}");
        }
    }
}

mod damage {
    use super::*;

    #[test]
    fn without_a_boot_sector_the_backup_is_read() {
        for name in ["fat32", "fat32-4k", "exfat"] {
            let volume = Volume::of(name);
            volume.wipe(0..512);
            volume.run("ls disk.img").exits(1).says("read its backup");
            assert_all_complete(&volume);
        }
    }

    #[test]
    fn without_any_boot_sector_the_geometry_is_inferred() {
        for name in ALL {
            let volume = Volume::of(name);
            volume.wipe(0..volume.fats[0].start);
            volume.run("ls disk.img").exits(1).says("inferred");
            assert_all_complete(&volume);
        }
    }

    #[test]
    fn either_fat_is_enough() {
        for name in FATS {
            for index in 0..Volume::of(name).fats.len() {
                let volume = Volume::of(name);
                volume.wipe(volume.fats[index].clone());
                volume.run("check disk.img").exits(1).says("fats-differ");
                assert_all_complete(&volume);
            }
        }
    }

    #[test]
    fn with_no_fat_the_files_in_one_piece_come_out() {
        for name in ALL {
            let volume = Volume::of(name);
            volume.wipe_fats();
            let rows = volume.run("extract disk.img -o out --json").exits(1).rows();
            assert_home_is_back(name, &rows, is_in_one_piece);
            assert_ne!(row_at(&rows, WOVEN)["status"], "complete");
            assert_none_is_false(name, &rows);
        }
    }

    fn is_in_one_piece(path: &str) -> bool {
        !path.contains("Woven") && !path.contains("Written last")
    }

    #[test]
    fn with_no_root_the_folders_below_keep_their_trees() {
        for name in ALL {
            let volume = Volume::of(name);
            volume.wipe(volume.root());
            let mut rows = volume.run("extract disk.img -o out --json").exits(1).rows();
            rows.extend(carved(&volume));
            assert_home_is_back(name, &rows, is_in_one_piece);
            assert_none_is_false(name, &rows);
        }
    }

    #[test]
    fn an_image_that_is_cut_short_gives_what_is_left() {
        for name in ALL {
            let volume = Volume::of(name);
            let end = volume.offset_of(*volume.clusters(WOVEN).last().unwrap());
            volume.write("disk.img", &volume.read("disk.img")[..end as usize]);
            let run = volume.run("extract disk.img -o out --json").exits(1);
            assert_eq!(run.row(WOVEN)["status"], "partial");
            assert_eq!(run.row("/init.lua")["status"], "complete");
            assert_none_is_false(name, &run.says("cut short").rows());
        }
    }

    #[test]
    fn after_a_quick_format_the_old_folders_come_back() {
        for name in ALL {
            let volume = Volume::of(name);
            volume.quick_format();
            assert_eq!(volume.run("ls disk.img").stdout, "", "{name}");
            let rows = carved(&volume);
            assert_home_is_back(name, &rows, is_in_one_piece);
            assert_none_is_false(name, &rows);
        }
    }
}
