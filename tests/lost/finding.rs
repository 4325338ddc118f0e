//! Finding lost volumes, and judging what is left of their files.

use super::*;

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
        "cfs2",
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

/// Zeros every superblock, the journal's copies too. Returns how many there were.
fn wipe_superblocks(bytes: &mut [u8]) -> usize {
    let uuid = bytes[1024 + 0x68..][..16].to_vec();
    let is_superblock = |it: &&mut [u8]| it[56..58] == [0x53, 0xef] && it[0x68..0x78] == uuid;
    let copies = bytes.chunks_exact_mut(1024).filter(is_superblock);
    copies.map(|copy| copy.fill(0)).count()
}

/// The hashes of the files of the test image `name` that are not in what `words` extract.
fn missing_files(scratch: &Scratch, words: &str, name: &str) -> Vec<String> {
    let command = format!("extract disk.img {words} -o all --json");
    let rows = scratch.run(&command).rows();
    let hashes = rows.iter().filter_map(|row| row["sha256"].as_str());
    let written: HashSet<_> = hashes.map(|hash| &hash[..12]).collect();
    let files = expected(name)
        .into_iter()
        .filter(|it| it.kind == "file" && it.fate == "live");
    let missing = files.filter(|it| !written.contains(it.content.as_str()));
    missing.map(|it| it.content).collect()
}

#[test]
fn ext_without_any_superblock_is_found_and_read_by_its_descriptors() {
    for (name, has_checksums) in [
        ("ext4-small-groups", true),
        ("ext4", true),
        ("ext4-inline", true),
        ("ext4-crashed", true),
        ("ext3", false),
        ("ext2", false),
    ] {
        let mut bytes = image_bytes(name);
        assert!(wipe_superblocks(&mut bytes) > 0);
        let scratch = disk_with(&bytes, ODD);
        let (selector, device) = only_lost_in(&scratch);
        assert_eq!(device["offset"], ODD, "{name}");
        assert_eq!(device["size"], bytes.len(), "{name}");
        let words = format!("--volume {selector}");
        assert_eq!(missing_files(&scratch, &words, name), [""; 0], "{name}");
        let (complete, _) = count_true_files(&scratch, &words, name);
        assert_eq!(complete > 0, has_checksums, "{name}");

        let alone = Scratch::with_bytes(&bytes);
        assert_eq!(missing_files(&alone, "", name), [""; 0], "{name}");
        let repair = alone.run("repair disk.img --write").exits(2);
        repair.says("no superblock is left");
        assert!(alone.read("disk.img") == bytes);
    }
}

#[test]
#[ignore = "needs mke2fs"]
fn ext_is_found_by_a_late_backup_when_all_before_it_is_overwritten() {
    for features in ["^flex_bg", "^flex_bg,^resize_inode,meta_bg"] {
        let maker = Scratch::new();
        for folder in 0..140 {
            std::fs::create_dir_all(maker.path(format!("tree/{folder}"))).unwrap();
            for file in 0..15 {
                let len = 9000 + 15 * folder + file;
                maker.write(&format!("tree/{folder}/{file}"), noise(len));
            }
        }
        let options = format!("-qt ext4 -b 1024 -g 256 -N 2400 -O ^has_journal,{features}");
        let mut words: Vec<_> = options.split(' ').collect();
        words.extend(["-d", "tree", "volume.img", "25M"]);
        maker.tool("mke2fs", &words);
        let scratch = disk_with(&maker.read("volume.img"), ODD);
        scratch.damage(ODD, &noise(66 * (256 << 10)));
        let (selector, device) = only_lost_in(&scratch);
        assert_eq!(device["offset"], ODD, "{features}");
        let extract = format!("extract disk.img --volume {selector} -o out --json");
        let rows = scratch.run(&extract).rows();
        let files = (rows.iter()).filter(|it| it["kind"] == "file" && it["status"] != "failed");
        let mut true_files = 0;
        for row in files {
            let hash = short_hash(&noise(row["size"].as_u64().unwrap()));
            let is_true = row["sha256"].as_str().unwrap().starts_with(&hash);
            assert!(is_true || row["status"] != "complete", "{row}");
            true_files += usize::from(is_true);
        }
        assert!(true_files > 300, "{features}: {true_files}");
    }
}

#[test]
fn fat_without_its_fats_is_found_by_its_folders_and_nothing_in_it_is_complete() {
    for name in ["fat16", "fat32"] {
        let mut bytes = image_bytes(name);
        let sound = Scratch::with_bytes(&bytes);
        let dots = b".          \x10";
        let first_folder = bytes.chunks(512).position(|it| it.starts_with(dots));
        let len = first_folder.unwrap() * 512;
        bytes[..len].copy_from_slice(&noise(len as u64));
        let scratch = disk_with(&bytes, ODD);
        let (selector, device) = only_lost_in(&scratch);
        assert_eq!(device["lost"]["found_by"], "remains", "{name}");
        let words = format!("--volume {selector}");
        let (complete, others) = count_true_files(&scratch, &words, name);
        let (all, _) = count_true_files(&sound, "", name);
        assert_eq!(complete, 0, "{name}");
        assert!(others > all / 2, "{name}: {others} of {all}");
        let missing = missing_files(&scratch, &words, name).len();
        assert!(missing < all / 2, "{name}: {missing} of {all}");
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
fn without_a_table_files_under_a_newer_volume_are_never_complete() {
    for newer in ["cfs2", "simplefs"] {
        let scratch = disk(30 * MIB, &[]);
        scratch.damage(0, &[0; 512]);
        scratch.damage(MIB, &image_bytes("fat16"));
        let (all, _) = count_true_files(&scratch, "", "fat16");
        scratch.damage(MIB + (256 << 10), &image_bytes(newer));
        let rows = scratch.run("scan disk.img --json").rows();
        let old = rows.iter().find(|row| row["format"] == "fat").unwrap();
        assert!(old["lost"]["overwritten"].as_u64() > Some(0), "{old}");
        let by_selector = format!("--volume {}", old["selector"].as_str().unwrap());
        for words in ["", &by_selector, "--partition 1", "--volume p1"] {
            let (complete, _) = count_true_files(&scratch, words, "fat16");
            assert!(complete < all, "{newer} {words}");
        }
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

/// An Android sparse image of `start` and then a tebibyte of one repeated word, which takes
/// minutes to scan.
fn endless_disk(start: &[u8]) -> Vec<u8> {
    let blocks = start.len() as u32 / 4096;
    let words = |words: &[u32]| Vec::from_iter(words.iter().flat_map(|it| it.to_le_bytes()));
    let header = [
        0xed26_ff3a,
        1,
        12 << 16 | 28,
        4096,
        blocks + (1 << 28),
        2,
        0,
    ];
    let raw = [0xcac1, blocks, 12 + start.len() as u32];
    let fill = [0xcac2, 1 << 28, 16, 0x0102_0304];
    [words(&header), words(&raw), start.to_vec(), words(&fill)].concat()
}

#[test]
#[cfg(target_os = "linux")]
fn ctrl_c_stops_a_scan_and_keeps_what_it_found() {
    use rustix::process::{Pid, Signal, kill_process};
    let mut start = disk_with(&image_bytes("simplefs"), ODD).read("disk.img");
    start.truncate(start.len() / 4096 * 4096);
    let scratch = Scratch::with_bytes(&endless_disk(&start));
    let mut child = std::process::Command::new(env!("CARGO_BIN_EXE_inodium"))
        .args(["scan", "--json", "--max-unpacked", "2T"])
        .arg(scratch.path("disk.img"))
        .stdout(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    // The scan has passed the volume once the program has read as much as the file holds.
    let id = child.id();
    let bytes_read = || {
        let counts = std::fs::read_to_string(format!("/proc/{id}/io")).unwrap();
        counts.split_whitespace().nth(1).unwrap().parse::<usize>()
    };
    while bytes_read().unwrap() < start.len() {
        assert_eq!(child.try_wait().unwrap(), None);
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    let last = output.stdout.trim_ascii().rsplit(|&it| it == b'\n').next();
    let result: Value = serde_json::from_slice(last.unwrap()).unwrap();
    assert_eq!(result["lost_volumes"], 1);
    assert!(result["stopped_at"].as_u64() > Some(ODD), "{result}");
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
