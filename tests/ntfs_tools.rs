//! NTFS beside other programs: ntfs-3g and wimlib write, and The Sleuth Kit reads.

mod common;
#[path = "forge/ntfs.rs"]
mod forge;

use common::{Scratch, short_hash};
use fastrand::Rng;
use inodium::forge::Harm;
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

/// Makes `disk.img`, and has `work` change it through ntfs-3g.
fn with_mounted(scratch: &Scratch, work: impl FnOnce(&Path)) {
    struct Mounted<'a>(&'a Scratch);
    impl Drop for Mounted<'_> {
        fn drop(&mut self) {
            self.0.tool("umount", &["point"]);
        }
    }

    scratch.tool("truncate", &["-s", "48M", "disk.img"]);
    scratch.tool("mkntfs", &["-FQq", "disk.img"]);
    fs::create_dir(scratch.path("point")).unwrap();
    scratch.tool(
        "ntfs-3g",
        &["-o", "streams_interface=windows", "disk.img", "point"],
    );
    let mounted = Mounted(scratch);
    work(&scratch.path("point"));
    drop(mounted);
    // The driver holds a lock on the image until it has written all of it, and ntfsinfo needs one.
    let is_free = || {
        std::process::Command::new("ntfsinfo")
            .arg("-m")
            .arg(scratch.path("disk.img"))
            .output()
            .unwrap()
            .status
            .success()
    };
    assert!((0..10_000).any(|_| is_free()));
}

/// Creates, lengthens, rewrites, cuts, deletes and renames files at random. Returns the hash of
/// every state that a file has had.
fn live(random: &mut Rng, point: &Path, steps: usize) -> BTreeSet<String> {
    let mut states = BTreeSet::from([short_hash(b"")]);
    let mut files: BTreeMap<PathBuf, Vec<u8>> = BTreeMap::new();
    for step in 0..steps {
        let new = point.join(format!("d{}/f{step}", step % 4));
        fs::create_dir_all(new.parent().unwrap()).unwrap();
        let mut data = vec![0; 1 << random.usize(6..19)];
        random.fill(&mut data);
        let old = random.choice(files.keys()).cloned();
        let open = |path: &Path| fs::File::options().append(true).open(path).unwrap();
        let (path, bytes) = match (random.u8(..20), old) {
            (0..2, Some(old)) => {
                open(&old).write_all(&data).unwrap();
                let bytes = [files[&old].clone(), data].concat();
                (old, bytes)
            }
            (2..4, Some(old)) => {
                fs::write(&old, &data).unwrap();
                (old, data)
            }
            (4, Some(old)) => {
                let half = files[&old][..files[&old].len() / 2].to_vec();
                open(&old).set_len(half.len() as u64).unwrap();
                (old, half)
            }
            (5, Some(old)) => {
                fs::rename(&old, &new).unwrap();
                (new, files.remove(&old).unwrap())
            }
            (6..12, Some(old)) => {
                fs::remove_file(&old).unwrap();
                files.remove(&old);
                continue;
            }
            _ => {
                fs::write(&new, &data).unwrap();
                (new, data)
            }
        };
        states.insert(short_hash(&bytes));
        files.insert(path, bytes);
    }
    // What a user then wants back.
    for path in files.keys().step_by(2) {
        fs::remove_file(path).unwrap();
    }
    states
}

#[test]
#[ignore = "needs root, FUSE and ntfs-3g"]
fn no_deleted_file_is_falsely_complete_after_a_random_life() {
    let lives = std::env::var("LIVES").map_or(12, |count| count.parse().unwrap());
    let mut right = 0;
    let mut complete = 0;
    for seed in 0..lives {
        let scratch = Scratch::new();
        let mut states = BTreeSet::new();
        let steps = [20, 60, 250][seed as usize % 3];
        with_mounted(&scratch, |point| {
            states = live(&mut Rng::with_seed(seed), point, steps)
        });
        scratch.run("check disk.img").exits(0);
        for row in scratch.run("carve disk.img -o out --json").rows() {
            let is_right = row["sha256"]
                .as_str()
                .is_some_and(|hash| states.contains(&hash[..12]));
            let is_complete = row["kind"] == "file" && row["status"] == "complete";
            assert!(is_right || !is_complete, "seed {seed}: {row}");
            right += u32::from(is_right);
            complete += u32::from(is_complete);
        }
    }
    println!("{complete} of {right} right files are called complete");
    assert!(complete > 0 && right > complete);
}

#[test]
#[ignore = "needs root, FUSE, ntfs-3g, wimtools and attr"]
fn a_real_program_that_wimlib_compacted_comes_out_whole() {
    let scratch = Scratch::new();
    let program = fs::read("/bin/bash").unwrap();
    scratch.write("source/program", &program);
    let algorithms = [
        ("xpress", 4096),
        ("lzx", 32768),
        ("xpress", 8192),
        ("xpress", 16384),
    ];
    with_mounted(&scratch, |point| {
        for (number, (codec, chunk)) in algorithms.into_iter().enumerate() {
            let options = [
                format!("--compress={codec}"),
                format!("--chunk-size={chunk}"),
            ];
            scratch.tool(
                "wimcapture",
                &["source", "packed.wim", &options[0], &options[1]],
            );
            let blobs = scratch.tool("wiminfo", &["packed.wim", "--blobs"]);
            let (_, blob) = blobs
                .split_once(&format!("= {} bytes", program.len()))
                .unwrap();
            let mut numbers = blob
                .split_whitespace()
                .filter_map(|word| word.parse::<usize>().ok());
            let len = numbers.next().unwrap();
            let stream = &scratch.read("packed.wim")[numbers.next().unwrap()..][..len];

            let path = point.join(number.to_string());
            fs::File::create(&path)
                .unwrap()
                .set_len(program.len() as u64)
                .unwrap();
            fs::write(point.join(format!("{number}:WofCompressedData")), stream).unwrap();
            let value = format!("0x1700008010000000010000000200000001000000{number:02}000000");
            let path = path.to_str().unwrap();
            scratch.tool(
                "setfattr",
                &["-h", "-n", "system.ntfs_reparse_data", "-v", &value, path],
            );
        }
    });
    scratch.run("extract disk.img -o out").exits(0);
    let hashes: Vec<_> = scratch.files_under("out").into_values().collect();
    assert_eq!(hashes, vec![short_hash(&program); 4]);
}

#[test]
#[ignore = "needs sleuthkit"]
fn the_body_file_agrees_with_fls() {
    let scratch = Scratch::with_image("ntfs");
    // The name, the record, the size of all but directories, and the four times.
    let compared = |body: &str| -> BTreeSet<String> {
        let line_of = |line: &str| {
            let columns: Vec<_> = line.split('|').collect();
            let name = columns[1];
            let record = columns[2].split('-').next().unwrap();
            let is_directory = columns[3].contains('d') && !name.contains([':', '$']);
            let size = if is_directory { "" } else { columns[6] };
            // The Sleuth Kit keeps times in 32 bits, misses a name that is in an extension record,
            // chooses one among hard links, and has its own way with the root, system files, the
            // streams of directories and orphans.
            let odd = [
                "/edge/from-",
                "/edge/shredded.log (",
                "/links/",
                "/second",
                "/ (",
                "/$",
                "/etc/.:",
                "/lost+found",
            ];
            let is_odd = name == "/" || odd.iter().any(|start| name.starts_with(start));
            (!is_odd).then(|| format!("{name} {record} {size} {}", columns[7..].join(" ")))
        };
        body.lines().filter_map(line_of).collect()
    };
    let ours = compared(&scratch.run("timeline disk.img --body").exits(0).stdout);
    let theirs = compared(&scratch.tool("fls", &["-r", "-m", "/", "disk.img"]));
    assert!(ours.len() > 500);
    let differences: Vec<_> = ours.symmetric_difference(&theirs).collect();
    assert_eq!(differences, Vec::<&String>::new());
}

#[test]
#[ignore = "needs sleuthkit and ntfs-3g"]
fn the_change_journal_agrees_with_usnjls() {
    let scratch = Scratch::with_image("ntfs-special");
    // It reads the unnamed stream, if there is one, so it is given the journal as a plain file.
    scratch.write(
        "journal",
        scratch.run("cat disk.img /$Extend/$UsnJrnl:$J").bytes,
    );
    scratch.tool("ntfscp", &["disk.img", "journal", "/plain"]);
    let plain = scratch.run("stat disk.img /plain --json").rows()[0]["inode"].to_string();
    let theirs = scratch.tool("usnjls", &["disk.img", &plain]);
    let rows = scratch.run("timeline disk.img --json").rows();
    let ours: Vec<_> = rows
        .iter()
        .filter(|row| row["source"] == "$UsnJrnl")
        .collect();
    // It reads only the records of version 2.
    let second_version = [0, 1, 2, 3, 5].map(|index| ours[index]);
    assert_eq!(theirs.lines().count(), second_version.len(), "{theirs}");
    for (line, event) in theirs.lines().zip(second_version) {
        let name = event["path"].as_str().unwrap().rsplit('/').next().unwrap();
        assert!(
            line.starts_with(&format!("{}-", event["inode"])) && line.ends_with(name),
            "{line}"
        );
    }
}

#[test]
#[ignore = "needs ntfs-3g"]
fn ntfs_3g_reads_what_was_edited() {
    let scratch = Scratch::with_image("ntfs");
    let record =
        scratch.run("stat disk.img /etc/hosts --json").rows()[0]["records"][0]["offset"].as_u64();
    scratch
        .run(&format!(
            "set disk.img @{} text=ABCDEFGH --write",
            record.unwrap() + 508
        ))
        .exits(0);
    scratch
        .run("set disk.img /$Volume volume_name.label=evidence --write")
        .exits(0);
    assert!(
        scratch
            .tool("ntfscat", &["disk.img", "/etc/hosts"])
            .contains("ABCDEFGH")
    );
    assert_eq!(scratch.tool("ntfslabel", &["disk.img"]), "evidence\n");
}

#[test]
#[ignore = "needs ntfs-3g and wimtools"]
fn every_harm_is_found_and_every_command_ends() {
    for harm in Harm::ALL.into_iter().filter(|&harm| forge::supports(harm)) {
        let scratch = Scratch::new();
        forge::forge(&scratch.path("disk.img"), 8 << 20, harm, 12);
        scratch
            .run("check disk.img")
            .exits(i32::from(harm != Harm::Sound));
        scratch.run_every_command();
    }
}
