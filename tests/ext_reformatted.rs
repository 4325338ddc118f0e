//! Recovers the files of ext volumes that have been formatted over.
#![cfg(unix)]

mod common;

use common::{Scratch, expected, image_bytes, short_hash};
use std::collections::BTreeMap;

/// The short hash of each file, by its path.
type Files = BTreeMap<String, String>;

/// What carving made of the files that a volume had.
#[derive(Debug, Default)]
struct Tally {
    /// How many came back with their bytes, under any name.
    right: usize,
    /// How many of those have their own name.
    named: usize,
    /// How many of those are called complete.
    complete: usize,
}

fn name_of(path: &str) -> &str {
    path.rsplit('/').next().unwrap()
}

/// Carves `disk.img`, and asserts that a complete file of the earlier volume has its true bytes,
/// and its true name if it has any.
fn carve(scratch: &Scratch, truth: &Files, case: &str) -> Tally {
    let _ = std::fs::remove_dir_all(scratch.path("out"));
    let run = scratch.run("carve disk.img -o out --json");
    assert!(run.code <= 1, "{case}: {}", run.stderr);
    let mut tally = Tally::default();
    let mut unseen = truth.clone();
    for row in run.rows() {
        let source = row["source"].as_str().unwrap_or_default();
        if row["kind"] != "file" || !source.contains("ext") {
            continue;
        }
        let name = name_of(row["path"].as_str().unwrap_or("block-"));
        let hash = row["sha256"].as_str().map_or("", |hash| &hash[..12]);
        let is_same = |(path, true_hash): (&String, &String)| {
            true_hash == hash && (name_of(path) == name || is_made_up(name))
        };
        let is_complete = row["status"] == "complete";
        assert!(!is_complete || truth.iter().any(is_same), "{case}: {row}");
        if let Some((path, _)) = unseen.iter().find(|&file| is_same(file)) {
            unseen.remove(&path.clone());
            tally.right += 1;
            tally.named += usize::from(!is_made_up(name));
            tally.complete += usize::from(is_complete);
        }
    }
    println!("{case}: {tally:?} of {}", truth.len());
    tally
}

fn is_made_up(name: &str) -> bool {
    name.starts_with("inode-") || name.starts_with("block-")
}

fn live_files(image: &str) -> Files {
    let files = expected(image).into_iter();
    let live = files.filter(|file| file.fate == "live" && file.kind == "file");
    live.map(|file| (file.path, file.content)).collect()
}

/// Quick-formats `disk.img` as FAT: only the bytes before the first cluster are written.
fn format_as_fat(scratch: &Scratch, cluster_size: u64) {
    let len = scratch.path("disk.img").metadata().unwrap().len();
    let line = format!("mkfs new.img --format fat --size {len} --block-size {cluster_size}");
    scratch.run(&line).exits(0);
    let new = scratch.read("new.img");
    let number = |at: usize| usize::from(u16::from_le_bytes([new[at], new[at + 1]]));
    // The reserved sectors, two FATs, and the root directory.
    let head = (number(14) + 2 * number(22)) * 512 + number(17) * 32;
    scratch.damage(0, &new[..head]);
}

#[test]
fn volumes_that_linux_wrote_are_read_under_fat() {
    for image in ["ext2", "ext3", "ext4", "ext4-inline", "ext4-bigalloc"] {
        let scratch = Scratch::with_image(image);
        format_as_fat(&scratch, 32768);
        let truth = live_files(image);
        let tally = carve(&scratch, &truth, image);
        assert!(4 * tally.named >= 3 * truth.len(), "{image}: {tally:?}");
        assert!(2 * tally.complete >= truth.len(), "{image}: {tally:?}");
    }
}

#[test]
fn an_old_file_is_in_doubt_once_the_new_volume_has_had_files() {
    let scratch = Scratch::with_image("ext4");
    format_as_fat(&scratch, 32768);
    scratch.write("note", "new");
    scratch.run("put disk.img note /note --write").exits(0);
    let run = scratch.run("carve disk.img -o out --json");
    let rows = run.rows();
    let with_data = |status: &str| {
        let rows = rows.iter().filter(|row| row["status"] == status);
        let unproven = rows.filter(|row| !row["source"].to_string().contains("structure"));
        let old = unproven.filter(|row| row["source"].to_string().contains("earlier ext"));
        old.filter(|row| row["kind"] == "file" && row["size"] != 0)
            .count()
    };
    assert_eq!(with_data("complete"), 0);
    assert!(with_data("uncertain") > 10);
}

#[test]
fn a_deleted_image_file_is_no_earlier_volume() {
    for image in ["ext4-crashed", "ext4-crashed-indirect"] {
        let scratch = Scratch::new();
        let line = "mkfs disk.img --format fat --size 16MiB";
        scratch.run(line).exits(0);
        scratch.damage(1 << 20, &image_bytes(image));
        let run = scratch.run("carve disk.img -o out --json");
        let rows = run.rows();
        assert!(
            rows.iter().all(|row| row["origin"] == "content"),
            "{rows:?}"
        );
    }
}

#[test]
fn ordinary_volumes_show_no_earlier_one() {
    for image in ["ext3", "ext4-busy", "ext4-data-journal", "ext4-inline"] {
        let run = Scratch::with_image(image).run("carve disk.img -o out --json");
        assert!(!run.rows().is_empty(), "{image}");
        assert!(!run.stdout.contains("earlier ext"), "{image}");
        assert!(!run.stdout.contains("ext4 extents"), "{image}");
    }
}

/// Bytes that differ for each seed, and have no runs of zeros.
fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut state = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) | 1;
    let next = |_| {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        (state >> 32) as u8 | 1
    };
    (0..len).map(next).collect()
}

/// Writes 120 files in 12 folders, two deep, under `folder`.
fn write_tree(scratch: &Scratch, folder: &str, seed: u64) -> Files {
    for number in 0..120 {
        let len = 1 + number * number * 37 % 90_000;
        let path = format!("{folder}/d{}/e{}/f{seed}-{number}", number % 3, number % 4);
        scratch.write(&path, noise(1000 * seed + number as u64, len));
    }
    scratch.files_under(folder)
}

fn tool(scratch: &Scratch, line: &str) {
    let words: Vec<_> = line.split_whitespace().collect();
    scratch.tool(words[0], &words[1..]);
}

/// A disk of `size` with an ext volume that holds a tree of files.
fn old_volume(options: &str, size: &str) -> (Scratch, Files) {
    let scratch = Scratch::new();
    let truth = write_tree(&scratch, "old", 1);
    tool(
        &scratch,
        &format!("mke2fs -q {options} -d old disk.img {size}"),
    );
    (scratch, truth)
}

/// As on a hard disk, which takes no discard.
const MKE2FS: &str = "mke2fs -qF -t ext4 -E nodiscard,lazy_itable_init=1";

/// The options of the old volume and of the new one, and how many of 120 files must come back.
const EXT_OVER_EXT: [(&str, &str, usize); 14] = [
    ("-t ext4 -b 4096", "-b 4096", 110),
    ("-t ext4 -b 1024", "-b 1024", 110),
    ("-t ext4 -b 2048 -I 512", "-b 2048 -I 512", 110),
    ("-t ext4 -b 1024 -I 128", "-b 1024 -I 128", 110),
    (
        "-t ext4 -b 4096 -O ^metadata_csum,uninit_bg",
        "-b 4096",
        110,
    ),
    (
        "-t ext4 -b 1024 -N 200 -O ^flex_bg",
        "-b 1024 -N 200 -O ^flex_bg",
        100,
    ),
    (
        "-t ext4 -b 4096 -I 512 -O inline_data",
        "-b 4096 -I 512",
        110,
    ),
    (
        "-t ext4 -b 4096 -C 16384 -O bigalloc",
        "-b 4096 -C 16384 -O bigalloc",
        100,
    ),
    ("-t ext4 -b 4096", "-b 4096 -I 128 -O ^has_journal", 50),
    ("-t ext4 -b 1024", "-b 4096 -O ^has_journal", 50),
    (
        "-t ext4 -b 4096",
        "-b 1024 -O ^has_journal,^resize_inode",
        50,
    ),
    (
        "-t ext3 -b 4096 -g 2048 -N 256",
        "-b 4096 -O ^has_journal",
        50,
    ),
    ("-t ext2 -b 1024 -I 128", "-b 4096 -O ^has_journal", 50),
    ("-t ext2 -b 1024 -N 200", "-b 4096 -O ^has_journal", 50),
];

/// It fails on some volumes, and has then found nothing.
fn found_by_tsk_recover(scratch: &Scratch, truth: &Files) -> usize {
    std::fs::create_dir(scratch.path("peer")).unwrap();
    let paths = ["disk.img", "peer"].map(|name| scratch.path(name));
    let mut peer = std::process::Command::new("tsk_recover");
    peer.arg("-e").args(paths).output().unwrap();
    let found = scratch.files_under("peer");
    let is_found = |hash: &&String| found.values().any(|other| other == *hash);
    let count = truth.values().filter(is_found).count();
    println!("    tsk_recover: {count}");
    count
}

#[test]
#[ignore = "needs e2fsprogs and The Sleuth Kit"]
fn ext4_over_ext_gives_no_fewer_files_than_tsk_recover() {
    for (old, new, least) in EXT_OVER_EXT {
        let case = format!("{new} over {old}");
        let (scratch, truth) = old_volume(old, "64M");
        tool(&scratch, &format!("{MKE2FS} {new} disk.img"));
        let tally = carve(&scratch, &truth, &case);

        // It goes by the new volume's geometry, and can take minutes where the old one differs.
        let by_peer = if old.ends_with(new) {
            found_by_tsk_recover(&scratch, &truth)
        } else {
            0
        };
        assert!(tally.right >= by_peer.max(least), "{case}: {tally:?}");
        assert!(tally.named >= least, "{case}: {tally:?}");
        // With another geometry, the new tables may be set aside on top of the files.
        assert!(!old.ends_with(new) || tally.complete >= least, "{case}");
    }
}

#[test]
#[ignore = "needs e2fsprogs, dosfstools, exfatprogs, ntfs-3g and xfsprogs"]
fn other_filesystems_leave_an_ext_volume_readable() {
    let formatters = [
        ("mkfs.fat -s 64", "100M"),
        ("mkfs.exfat -c 4K -b 4K", "100M"),
        ("mkfs.ntfs -qQF", "100M"),
        ("mkfs.xfs -qfK", "300M"),
    ];
    for (formatter, size) in formatters {
        for old in ["-t ext4 -b 1024", "-t ext2 -b 1024 -N 200"] {
            let (scratch, truth) = old_volume(old, size);
            tool(&scratch, &format!("{formatter} disk.img"));
            let tally = carve(&scratch, &truth, &format!("{formatter} over {old}"));
            assert!(tally.named.min(tally.complete) >= 50, "{formatter} {old}");
        }
    }
}

#[test]
#[ignore = "needs e2fsprogs"]
fn what_a_new_volume_has_written_over_is_never_complete() {
    for options in ["-b 4096", "-b 1024 -O ^metadata_csum,uninit_bg"] {
        let (scratch, truth) = old_volume(&format!("-t ext4 {options}"), "64M");
        tool(&scratch, &format!("{MKE2FS} {options} disk.img"));
        // The second file is cut to nothing, which leaves no claim on the blocks that it wrote.
        scratch.write("new", noise(7, 500_000));
        scratch.write("commands", "write new kept\nwrite new cut\npunch cut 0\n");
        tool(&scratch, "debugfs -w -f commands disk.img");
        let tally = carve(&scratch, &truth, options);
        assert!((50..110).contains(&tally.named), "{options}: {tally:?}");
        assert_eq!(tally.complete, 0, "{options}");
    }
}

#[test]
#[ignore = "needs e2fsprogs"]
fn the_older_of_two_earlier_volumes_is_in_doubt() {
    // Its inodes are spread over all groups, so that some outlast the next volume's files.
    let (scratch, mut truth) = old_volume("-t ext2 -b 1024 -N 200", "64M");
    // Times in inodes are whole seconds.
    std::thread::sleep(std::time::Duration::from_secs(1));
    truth.extend(write_tree(&scratch, "later", 2));
    let small = "-b 4096 -N 256 -O ^has_journal,^resize_inode";
    tool(&scratch, &format!("{MKE2FS} {small} -d later disk.img"));
    tool(&scratch, &format!("{MKE2FS} {small} disk.img"));
    let tally = carve(&scratch, &truth, "twice");
    assert!(tally.right > 150, "{tally:?}");
    assert!((110..=120).contains(&tally.complete), "{tally:?}");
}

#[test]
#[ignore = "needs e2fsprogs"]
fn extent_blocks_and_names_outlast_the_inode_tables() {
    let scratch = Scratch::new();
    // The blocks of zeros become holes, so there are more extents than one leaf has room for.
    let pieces = (0..100).map(|number| [noise(number, 3072), vec![0; 1024]].concat());
    let mut sparse = pieces.collect::<Vec<_>>().concat();
    sparse.extend(b"the end");
    scratch.write("old/folder/sparse", &sparse);
    tool(&scratch, "mke2fs -q -t ext4 -b 1024 -d old disk.img 16M");
    let zeroing = "-E nodiscard,lazy_itable_init=0";
    tool(
        &scratch,
        &format!("mke2fs -qF -t ext4 -b 1024 {zeroing} disk.img"),
    );

    let run = scratch.run("carve disk.img -o out --json");
    let rows = run.rows();
    let from_leaves: Vec<_> = rows.iter().filter(|it| it["origin"] == "blocks").collect();
    assert_eq!(from_leaves.len(), 1, "{rows:?}");
    assert_eq!(from_leaves[0]["status"], "uncertain");
    let hash = from_leaves[0]["sha256"].as_str().unwrap();
    assert!(hash.starts_with(&short_hash(&sparse)));
    assert_eq!(run.row("/lost+found/inode-12/sparse")["status"], "failed");
}

#[test]
fn the_old_journal_stands_in_for_lost_inode_tables() {
    let scratch = Scratch::with_image("ext4");
    let info = scratch.run("info disk.img --json").rows().remove(0);
    let regions = info["regions"].as_array().unwrap().iter();
    for table in regions.filter(|it| it["name"].to_string().contains("inode table")) {
        let zeros = vec![0; table["length"].as_u64().unwrap() as usize];
        scratch.damage(table["offset"].as_u64().unwrap(), &zeros);
    }
    format_as_fat(&scratch, 32768);
    let truth = live_files("ext4");
    let tally = carve(&scratch, &truth, "journal");
    assert!(2 * tally.named >= truth.len(), "{tally:?}");
    // Only the file that has a checksum of its own.
    assert_eq!(tally.complete, 1);
}

#[test]
#[ignore = "needs e2fsprogs"]
fn an_old_file_is_listed_read_and_undeleted_though_its_blocks_were_smaller() {
    let (scratch, truth) = old_volume("-t ext4 -b 2048", "64M");
    let new = "-b 4096 -O ^has_journal";
    tool(&scratch, &format!("{MKE2FS} {new} disk.img"));
    scratch.run("info disk.img").says("earlier volume");
    scratch.run_every_command();
    let listing = scratch.run("ls -R --deleted disk.img --json").rows();
    let mut paths = listing.iter().filter_map(|row| row["path"].as_str());
    let path = paths.find(|path| path.ends_with("/f1-119")).unwrap();
    scratch.run(&format!("stat disk.img --deleted {path}"));
    scratch.run(&format!("undelete disk.img {path} --to /back --write"));
    let back = scratch.run("cat disk.img /back").exits(0);
    assert_eq!(short_hash(&back.bytes), truth["/d2/e3/f1-119"]);
    tool(&scratch, "e2fsck -fn disk.img");
}
