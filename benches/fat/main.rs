//! Measures inodium on FAT, beside The Sleuth Kit, dosfstools and PhotoRec: how fast it reads a
//! large volume, and how many deleted files it gets back.
//!
//! `cargo bench --bench fat`, or `cargo bench --bench fat -- recovery` for one part.

mod churn;
#[allow(dead_code, reason = "no timeline is timed here")]
#[path = "../peers/jobs.rs"]
mod jobs;
mod recovery;
#[path = "../support/mod.rs"]
mod support;
#[allow(
    dead_code,
    reason = "only its pictures and its count of files are used"
)]
#[path = "../peers/workload.rs"]
mod workload;

use jobs::{Job, extracted_files, listed_files, verdict};
use std::path::Path;
use support::{INODIUM, fill_tree, is_wanted, scratch, text, tool};

fn main() {
    if ["ls -R", "extract", "check"].into_iter().any(is_wanted) {
        time_jobs();
    }
    if is_wanted("recovery") {
        recovery::compare();
    }
}

/// A 2 GiB FAT32 with the same files as the ext4 of the `peers` benchmark.
fn build(image: &Path) {
    let tree = scratch();
    let sizes = (3000.0, (1u64 << 30) as f64);
    fill_tree(tree.path(), workload::FILES, 50, sizes);
    tool(&["mkfs.fat", "-C", "-F", "32", text(image), "2097152"]);
    let copy = "mcopy -s -m -i \"$0\" \"$1\"/* ::";
    tool(&["sh", "-c", copy, text(image), text(tree.path())]);
}

fn time_jobs() {
    let image = support::workload("fat32.img", build);
    let image = text(&image);
    jobs::run_all(&[
        Job {
            name: "ls -R",
            rounds: 3,
            goal: 0.5,
            expected: workload::FILES,
            ours: (vec![INODIUM, "ls", "-R", image], listed_files),
            peers: vec![("fls -r -p", vec!["fls", "-r", "-p", image], listed_files)],
        },
        Job {
            name: "extract",
            rounds: 3,
            goal: 0.5,
            expected: workload::FILES,
            ours: (
                vec![INODIUM, "extract", image, "-o", "out"],
                extracted_files,
            ),
            peers: vec![(
                "tsk_recover -a",
                vec!["tsk_recover", "-a", image, "out"],
                extracted_files,
            )],
        },
        Job {
            name: "check",
            rounds: 7,
            goal: 1.0,
            expected: 1,
            ours: (vec![INODIUM, "check", image], |folder| {
                verdict(folder, "No problems")
            }),
            // Anything that it finds comes between its version's line and the image's absolute
            // path.
            peers: vec![("fsck.fat -n", vec!["fsck.fat", "-n", image], |folder| {
                verdict(folder, ")\n/")
            })],
        },
    ]);
}
