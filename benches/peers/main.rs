//! Times inodium beside The Sleuth Kit, e2fsprogs and PhotoRec, and checks that they agree.
//!
//! `cargo bench --bench peers`, or `cargo bench --bench peers -- check` for one job.

mod jobs;
#[path = "../support/mod.rs"]
mod support;
mod workload;

use jobs::{
    Job, extracted_files, file_in, files_under, listed_files, modification_events, stdout_of,
    verdict,
};
use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use support::{INODIUM, text};

fn main() {
    let image = support::workload("peers.img", workload::build);
    let image = text(&image);
    let body_to_timeline = "fls -r -m / \"$0\" | mactime -z UTC -d -y";
    let jobs = [
        Job {
            name: "ls -R",
            rounds: 21,
            goal: 0.5,
            expected: workload::FILES,
            ours: (vec![INODIUM, "ls", "-R", image], listed_files),
            peers: vec![("fls -r -p", vec!["fls", "-r", "-p", image], listed_files)],
        },
        Job {
            name: "extract",
            rounds: 5,
            goal: 0.6,
            expected: workload::FILES,
            ours: (
                vec![INODIUM, "extract", image, "-o", "out"],
                extracted_files,
            ),
            peers: vec![
                (
                    "tsk_recover -a",
                    vec!["tsk_recover", "-a", image, "out"],
                    extracted_files,
                ),
                (
                    "debugfs rdump",
                    vec!["debugfs", "-R", "rdump / out", image],
                    extracted_files,
                ),
            ],
        },
        Job {
            name: "check",
            rounds: 21,
            goal: 1.0,
            expected: 1,
            ours: (vec![INODIUM, "check", image], |folder| {
                verdict(folder, "No problems")
            }),
            peers: vec![("e2fsck -fn", vec!["e2fsck", "-fn", image], |folder| {
                verdict(folder, "Pass 5: Checking group summary information\n/")
            })],
        },
        Job {
            name: "carve",
            rounds: 11,
            goal: 0.8,
            expected: workload::PICTURES as usize,
            ours: (vec![INODIUM, "carve", image, "-o", "out"], exact_pictures),
            peers: vec![(
                "photorec",
                vec![
                    "photorec",
                    "/d",
                    "out/found",
                    "/cmd",
                    image,
                    "options,mode_ext2,freespace,search",
                ],
                exact_pictures,
            )],
        },
        Job {
            name: "timeline",
            rounds: 5,
            goal: 0.15,
            expected: workload::FILES,
            ours: (vec![INODIUM, "timeline", image], modification_events),
            peers: vec![(
                "fls -m + mactime",
                vec!["sh", "-c", body_to_timeline, image],
                modification_events,
            )],
        },
        Job {
            name: "hash",
            rounds: 3,
            goal: 0.5,
            expected: workload::FILES,
            ours: (vec![INODIUM, "hash", image, "--csv"], hashes_in_csv),
            peers: vec![("fiwalk", vec!["fiwalk", image], hashes_from_fiwalk)],
        },
    ];
    jobs::run_all(&jobs);
}

/// The numbers of the workload's pictures that were carved byte for byte.
fn exact_pictures(folder: &Path) -> BTreeSet<String> {
    let carved: BTreeSet<_> = files_under(&folder.join("out"))
        .iter()
        .map(|path| fs::read(path).unwrap())
        .collect();
    (0..workload::PICTURES)
        .filter(|&number| carved.contains(&workload::picture(number)))
        .map(|number| number.to_string())
        .collect()
}

/// Each file with its MD5 and its SHA-1, which are the first two columns.
fn hashes_in_csv(folder: &Path) -> BTreeSet<String> {
    let with_hashes = |line: &str| {
        let hashes: Vec<_> = line.split(',').take(2).collect();
        Some(format!("{} {}", file_in(line)?, hashes.join(" ")))
    };
    stdout_of(folder).lines().filter_map(with_hashes).collect()
}

/// As [`hashes_in_csv`], from a paragraph for each file. fiwalk computes no SHA-256.
fn hashes_from_fiwalk(folder: &Path) -> BTreeSet<String> {
    let with_hashes = |paragraph: &str| {
        let field = |label| paragraph.lines().find_map(|line| line.strip_prefix(label));
        let name = file_in(field("filename: ")?)?;
        Some(format!("{name} {} {}", field("md5: ")?, field("sha1: ")?))
    };
    let listing = stdout_of(folder);
    listing.split("\n\n").filter_map(with_hashes).collect()
}
