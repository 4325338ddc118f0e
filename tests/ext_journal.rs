//! What the ext journal means for the status of files, in use and deleted.

mod common;

use common::{Run, Scratch, expected, short_hash};
use serde_json::Value;
use std::collections::BTreeSet;

const BLOCK: u64 = 4096;

/// Places in `ext4-fast-commit`. Its last full transaction changes the inode of /db, and nothing
/// else.
const LAST_DESCRIPTOR: u64 = 21 * BLOCK;
const LAST_COMMIT: u64 = 23 * BLOCK;
const FAST_COMMITS: u64 = 0x50_c000;

fn extract(scratch: &Scratch, flags: &str) -> Run {
    scratch.run(&format!(
        "extract disk.img --tar out.tar --overwrite --json {flags}"
    ))
}

fn carve(scratch: &Scratch) -> Run {
    scratch.run("carve disk.img --tar out.tar --overwrite --json")
}

fn path_of(row: &Value) -> String {
    row["path"].as_str().unwrap_or_default().to_owned()
}

fn hash_of(row: &Value) -> String {
    row["sha256"]
        .as_str()
        .map_or(String::new(), |hash| hash[..12].to_owned())
}

/// The rows of files that have bytes and are called complete.
fn complete_files(run: &Run) -> Vec<Value> {
    let mut rows = run.rows();
    rows.retain(|row| row["kind"] == "file" && row["size"] != 0 && row["status"] == "complete");
    rows
}

fn doubted_paths(run: &Run) -> Vec<String> {
    run.rows()
        .iter()
        .filter(|row| row["status"] != "complete")
        .map(path_of)
        .collect()
}

#[track_caller]
fn assert_verdict(run: &Run, path: &str, status: &str, reason: &str) {
    let row = run.row(path);
    assert_eq!(row["status"], status, "{row}");
    assert!(row["reasons"].to_string().contains(reason), "{row}");
}

fn without_fast_commits() -> Scratch {
    let scratch = Scratch::with_image("ext4-fast-commit");
    scratch.damage(FAST_COMMITS, &[0; 4 * BLOCK as usize]);
    scratch
}

/// Where `bytes` first occur in the image, at a multiple of `alignment`.
fn find(scratch: &Scratch, bytes: &[u8], alignment: usize) -> u64 {
    let image = scratch.read("disk.img");
    let mut starts = (0..image.len()).step_by(alignment);
    starts
        .find(|&start| image[start..].starts_with(bytes))
        .unwrap() as u64
}

#[test]
fn a_journal_that_is_replayed_whole_casts_no_doubt() {
    let run = extract(&without_fast_commits(), "")
        .exits(0)
        .says("replayed in memory");
    assert_eq!(complete_files(&run).len(), 3);
}

#[test]
fn fast_commits_are_replayed() {
    let scratch = Scratch::with_image("ext4-fast-commit");
    let run = scratch.run("extract disk.img -o out").exits(0);
    run.says("fast commits with");
    scratch.assert_holds("out", "ext4-fast-commit");
    scratch.run("check disk.img").exits(0);
}

#[test]
fn skipped_fast_commits_are_announced_and_touch_what_they_name() {
    let run = extract(&Scratch::with_image("ext4-fast-commit"), "--no-replay")
        .exits(1)
        .says("fast commits are not replayed");
    assert_eq!(doubted_paths(&run), ["/busy", "/db"]);
}

#[test]
fn fast_commits_that_cannot_be_parsed_touch_every_file() {
    // The head's tag, an inode number, and the tag of a later commit's first record.
    for offset in [0, 16, BLOCK] {
        let scratch = Scratch::with_image("ext4-fast-commit");
        scratch.damage(FAST_COMMITS + offset, &[0x55]);
        let run = extract(&scratch, "")
            .exits(1)
            .says("fast commits are not replayed");
        assert_eq!(complete_files(&run).len(), 0, "{offset}");
    }
}

#[test]
fn a_damaged_commit_block_touches_the_inodes_that_its_transaction_changes() {
    let scratch = without_fast_commits();
    scratch.damage(LAST_COMMIT + 100, &[1]);
    assert_eq!(doubted_paths(&extract(&scratch, "").exits(1)), ["/db"]);
}

#[test]
fn a_damaged_descriptor_touches_every_file() {
    // Its signature, and then the number of the block that it lists.
    for offset in [0, 15] {
        let scratch = without_fast_commits();
        scratch.damage(LAST_DESCRIPTOR + offset, &[1]);
        assert_eq!(
            complete_files(&extract(&scratch, "").exits(1)).len(),
            0,
            "{offset}"
        );
    }
}

#[test]
fn a_pending_external_journal_touches_every_file() {
    let scratch = Scratch::with_image("ext3");
    let incompat = scratch.read("disk.img")[1024 + 0x60];
    let needs_recovery = 4;
    scratch.damage(1024 + 0x60, &[incompat | needs_recovery]);
    let journal_inum = 0xe0;
    scratch.damage(1024 + journal_inum, &[0; 4]);
    let run = extract(&scratch, "").exits(1).says("another device");
    assert_eq!(complete_files(&run).len(), 0);
}

#[test]
fn damage_in_a_journal_with_nothing_pending_touches_no_file() {
    let scratch = Scratch::with_image("ext4-busy");
    let superblock = find(
        &scratch,
        &[0xc0, 0x3b, 0x39, 0x98, 0, 0, 0, 4],
        BLOCK as usize,
    );
    scratch.damage(superblock, &[0; 12]);
    scratch
        .run("check disk.img")
        .exits(1)
        .says("journal-damaged");
    let run = extract(&scratch, "");
    assert!(!complete_files(&run).is_empty());
    assert_eq!(doubted_paths(&run), [""; 0]);
}

#[test]
fn without_replay_only_files_that_replay_leaves_alone_are_complete() {
    for name in ["ext4-crashed", "ext4-crashed-indirect", "ext4-data-journal"] {
        let scratch = Scratch::with_image(name);
        let replayed = extract(&scratch, "");
        let stored = extract(&scratch, "--no-replay").exits(1);
        for row in complete_files(&stored) {
            assert_eq!(
                row["sha256"],
                replayed.row(&path_of(&row))["sha256"],
                "{name}: {row}"
            );
        }
    }
    let run = extract(&without_fast_commits(), "--no-replay");
    assert_eq!(run.row("/quiet/still")["status"], "complete");
}

#[test]
fn a_deleted_file_that_is_complete_has_bytes_that_it_once_had() {
    let truth: BTreeSet<_> = expected("ext4-busy")
        .into_iter()
        .map(|file| (file.path, file.content))
        .collect();
    let complete = complete_files(&carve(&Scratch::with_image("ext4-busy")));
    for row in &complete {
        assert!(truth.contains(&(path_of(row), hash_of(row))), "{row}");
    }
    assert_eq!(complete.len(), 24);
}

#[test]
fn reuse_by_files_that_are_gone_too_is_explained() {
    let run = carve(&Scratch::with_image("ext4-busy"));
    assert_verdict(
        &run,
        "/d2/f170",
        "uncertain",
        "allocated again after it was deleted",
    );
    assert_verdict(
        &run,
        "/d0/f160",
        "partial",
        "reused by a file that was deleted later",
    );
    assert_verdict(&run, "/d3/f211", "uncertain", "would hide an overwrite");
}

/// In `ext4-busy`, each block repeats the step that wrote it and its index. /d3/f219 has 20 blocks
/// and 3330 bytes.
#[test]
fn writes_that_the_journal_cannot_show_are_seen_in_the_blocks() {
    let short_file = [vec![b'x'; 100], vec![0; BLOCK as usize - 100]].concat();
    let cases = [
        ("219/020\n", vec![b'x'; BLOCK as usize], "data past its end"),
        ("219/020\n", short_file.clone(), "ends in zeros"),
        ("219/007\n", short_file, "ends in zeros"),
        ("219/007\n", vec![0; BLOCK as usize], "ends in zeros"),
        ("219/000\n", vec![0; BLOCK as usize], "discarded"),
    ];
    for (block, bytes, reason) in cases {
        let scratch = Scratch::with_image("ext4-busy");
        scratch.damage(find(&scratch, block.as_bytes(), BLOCK as usize), &bytes);
        assert_verdict(&carve(&scratch), "/d3/f219", "uncertain", reason);
    }
}

#[test]
fn a_gap_in_the_journal_casts_doubt_on_files_deleted_before_it() {
    let scratch = Scratch::with_image("ext4-busy");
    assert_eq!(carve(&scratch).row("/d2/f78")["status"], "complete");
    let commit_of_80 = [0xc0, 0x3b, 0x39, 0x98, 0, 0, 0, 2, 0, 0, 0, 80];
    scratch.damage(find(&scratch, &commit_of_80, BLOCK as usize), &[0; 12]);
    let run = carve(&scratch);
    assert_verdict(
        &run,
        "/d2/f78",
        "uncertain",
        "lacks transactions after its deletion",
    );
    assert_eq!(run.row("/d3/f219")["status"], "complete");
}

/// /d0/f184 became /d2/f194 and then /d3/f195.
#[test]
fn a_name_that_the_journal_shows_to_be_former_is_listed_and_is_no_failure() {
    let scratch = Scratch::with_image("ext4-busy");
    for run in [carve(&scratch), extract(&scratch, "--deleted")] {
        assert!(
            run.rows().iter().all(|row| row["origin"] != "name"),
            "{}",
            run.stdout
        );
        assert_eq!(run.row("/d3/f195")["status"], "complete");
    }
    scratch
        .run("ls disk.img /d0 --deleted")
        .says("f184  [former name]");
}

#[test]
fn an_old_entry_fails_only_if_its_file_is_known_to_be_lost() {
    let scratch = Scratch::with_image("ext2");
    let inode_of = |path: &str| {
        let number = scratch.run(&format!("stat disk.img {path} --json")).rows()[0]["inode"]
            .as_u64()
            .unwrap();
        (number as u32).to_le_bytes()
    };
    // The length of the name and the type of a regular file, which follow the inode number and the
    // entry's length.
    let entry = find(&scratch, b"\x0a\x01secret.txt", 2) - 6;
    let path = "/home/sector/secret.txt";

    scratch.damage(entry, &inode_of("/etc/motd"));
    for run in [
        carve(&scratch).says("1 old name"),
        extract(&scratch, "--deleted"),
    ] {
        assert!(
            run.rows().iter().all(|row| row["status"] != "failed"),
            "{}",
            run.stdout
        );
    }
    scratch
        .run("ls disk.img /home/sector --deleted")
        .says("secret.txt  [former name]");

    scratch.damage(entry, &inode_of("/etc"));
    assert_verdict(
        &carve(&scratch).exits(1),
        path,
        "failed",
        "now belongs to another file",
    );

    scratch.damage(entry, &100u32.to_le_bytes());
    scratch.run("set disk.img --inode 100 mode=0 links_count=0 --write");
    assert_verdict(&carve(&scratch).exits(1), path, "failed", "is gone");
}

#[cfg(target_os = "linux")]
mod kernel {
    use super::*;
    use std::fs::{self, File};
    use std::io::Write;
    use std::path::PathBuf;

    /// Unmounts also when a test fails.
    struct Mounted<'a>(&'a Scratch);

    impl Drop for Mounted<'_> {
        fn drop(&mut self) {
            self.0.tool("umount", &["mnt"]);
        }
    }

    /// Writes, cuts, renames and deletes at random. Returns the hash of each content that a file
    /// ever had.
    fn run_workload(scratch: &Scratch, random: &mut fastrand::Rng) -> BTreeSet<String> {
        let mut truth = BTreeSet::new();
        let mut files: Vec<PathBuf> = Vec::new();
        for step in 0..250 {
            let fresh = scratch.path(format!("mnt/f{step}"));
            let action = if files.is_empty() {
                0
            } else {
                random.u32(0..24)
            };
            let path = if action < 8 {
                fresh.clone()
            } else {
                files.swap_remove(random.usize(..files.len()))
            };
            match action {
                0..12 => {
                    let magnitude = random.u32(12..20);
                    let mut bytes = vec![0; random.usize(1..1 << magnitude)];
                    random.fill(&mut bytes);
                    let appends = action >= 10;
                    let mut options = File::options();
                    options
                        .write(true)
                        .create(true)
                        .append(appends)
                        .truncate(!appends);
                    let mut file = options.open(&path).unwrap();
                    file.write_all(&bytes).unwrap();
                    if random.u32(0..10) < 6 {
                        file.sync_all().unwrap();
                    }
                }
                12 => {
                    let file = File::options().write(true).open(&path).unwrap();
                    file.set_len(file.metadata().unwrap().len() / 2).unwrap();
                }
                13 => {
                    fs::rename(&path, &fresh).unwrap();
                    files.push(fresh);
                    continue;
                }
                14..20 => {
                    fs::remove_file(&path).unwrap();
                    continue;
                }
                _ => _ = scratch.tool("sync", &["-f", "mnt"]),
            }
            truth.insert(short_hash(&fs::read(&path).unwrap()));
            files.push(path);
        }
        truth
    }

    #[test]
    #[ignore = "needs root, a loop device and e2fsprogs"]
    fn no_deleted_file_of_a_random_workload_is_falsely_complete() {
        let mut right = 0;
        let mut believed = 0;
        for seed in 0..8 {
            let scratch = Scratch::new();
            let kind = if seed % 3 == 0 { "ext3" } else { "ext4" };
            scratch.tool(
                "mke2fs",
                &[
                    "-qF", "-t", kind, "-b", "4096", "-J", "size=8", "disk.img", "48M",
                ],
            );
            fs::create_dir(scratch.path("mnt")).unwrap();
            scratch.tool("mount", &["-o", "loop", "disk.img", "mnt"]);
            let mounted = Mounted(&scratch);
            let truth = run_workload(&scratch, &mut fastrand::Rng::with_seed(seed));
            if seed % 4 == 1 {
                scratch.tool("sync", &["-f", "mnt"]);
                scratch.tool("fstrim", &["-m", "64K", "mnt"]);
            }
            drop(mounted);
            let run = carve(&scratch);
            for row in complete_files(&run) {
                assert!(truth.contains(&hash_of(&row)), "seed {seed}: {row}");
                believed += 1;
            }
            right += run
                .rows()
                .iter()
                .filter(|row| row["size"] != 0 && truth.contains(&hash_of(row)))
                .count();
        }
        assert!(
            right > 20 && believed * 4 >= right * 3,
            "{believed} of {right} right files are complete"
        );
    }
}
