//! Counts the deleted files that each tool gets back after a random workload.

use crate::churn::{self, Truth, hash};
use crate::jobs::{files_under, stdout_of};
use crate::support::{INODIUM, measure, scratch, text, tool};
use std::collections::HashSet;
use std::fs;
use std::path::Path;

/// The title, the options of `mkfs.fat`, and the size in KiB.
///
/// On FAT16 mtools takes the lowest free clusters, so files are soon overwritten and lie in pieces.
/// On FAT32 it goes on from the last cluster that it took, so it reuses none before it reaches the
/// end.
const VOLUMES: [(&str, [&str; 4], &str); 3] = [
    ("FAT16, 64 MiB", ["-F", "16", "-s", "4"], "65536"),
    ("FAT32, 34 MiB", ["-F", "32", "-s", "1"], "34816"),
    ("FAT32, 512 MiB", ["-F", "32", "-s", "8"], "524288"),
];

/// How many deleted files a tool wrote byte for byte, and how many of those under their own name.
struct Score {
    exact: usize,
    named: usize,
}

pub fn compare() {
    println!(
        "\n| Volume | Deleted | `carve` | `carve --text` | `tsk_recover` | PhotoRec | `complete` | Falsely |\n\
         |---|--:|--:|--:|--:|--:|--:|--:|"
    );
    for (seed, (title, options, size)) in (1..).zip(VOLUMES) {
        let folder = scratch();
        let image = folder.path().join("volume.img");
        let image_and_size = [text(&image), size];
        tool(&[&["mkfs.fat", "-C"], &options[..], &image_and_size].concat());
        let truth = churn::run(&image, seed);
        print_row(title, text(&image), &truth);
    }
}

fn print_row(title: &str, image: &str, truth: &Truth) {
    let plain = Score::of(run(&[INODIUM, "carve", image, "-o", "out"]).path(), truth);
    // PhotoRec carves text unasked.
    let carved = run(&[INODIUM, "carve", image, "-o", "out", "--text", "--json"]);
    let ours = Score::of(carved.path(), truth);
    let sleuth_kit = Score::of(run(&["tsk_recover", image, "out"]).path(), truth);
    let commands = "partition_none,freespace,search";
    let photorec = run(&["photorec", "/d", "out/found", "/cmd", image, commands]);
    let photorec = Score::of(photorec.path(), truth);

    let complete = complete_files(carved.path());
    let is_false = |path: &&String| {
        let bytes = fs::read(carved.path().join(path)).unwrap();
        !truth.written.contains(&hash(&bytes))
    };
    let false_ones: Vec<_> = complete.iter().filter(is_false).collect();
    let is_behind = [&sleuth_kit, &photorec]
        .iter()
        .any(|peer| peer.exact > ours.exact || peer.named > ours.named);
    let missed = if is_behind { " (missed)" } else { "" };
    println!(
        "| {title} | {} | {plain} | {ours}{missed} | {sleuth_kit} | {photorec} | {} | {} |",
        truth.deleted.len(),
        complete.len(),
        false_ones.len()
    );
    for path in false_ones {
        eprintln!("falsely complete: {path}");
    }
}

/// Runs a program in a new folder, in which it is to fill `out`.
fn run(words: &[&str]) -> tempfile::TempDir {
    let folder = scratch();
    fs::create_dir(folder.path().join("out")).unwrap();
    measure(folder.path(), words);
    folder
}

/// The files that `carve --json` wrote and called complete.
fn complete_files(folder: &Path) -> Vec<String> {
    let mut paths = Vec::new();
    for line in stdout_of(folder).lines() {
        let row: serde_json::Value = serde_json::from_str(line).unwrap();
        if row["kind"] == "file" && row["status"] == "complete" {
            paths.extend(row["output"].as_str().map(String::from));
        }
    }
    paths
}

impl Score {
    fn of(folder: &Path, truth: &Truth) -> Self {
        let mut exact = HashSet::new();
        let mut named = HashSet::new();
        for path in files_under(&folder.join("out")) {
            let Some(name) = truth.deleted.get(&hash(&fs::read(&path).unwrap())) else {
                continue;
            };
            exact.insert(name);
            if path.ends_with(name) {
                named.insert(name);
            }
        }
        Self {
            exact: exact.len(),
            named: named.len(),
        }
    }
}

impl std::fmt::Display for Score {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{} ({})", self.exact, self.named)
    }
}
