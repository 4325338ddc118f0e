//! Times inodium on XFS beside libfsxfs, the kernel and xfs_repair, and checks that they agree.
//!
//! `cargo bench --bench xfs`, as root, or `cargo bench --bench xfs -- check` for one job.

#[path = "../peers/jobs.rs"]
#[allow(dead_code, reason = "the other benchmarks use the rest")]
mod jobs;
#[path = "../support/mod.rs"]
#[allow(dead_code, reason = "the other benchmarks use the rest")]
mod support;

use jobs::{Job, extracted_files, listed_files, verdict};
use std::path::Path;
use support::{INODIUM, fill_tree, scratch, text, tool};

const FILES: usize = 100_000;

/// The files of the `peers` benchmark, which the kernel writes to a default XFS of 2 GiB.
fn build(image: &Path) {
    let file = std::fs::File::create(image).unwrap();
    file.set_len(2 << 30).unwrap();
    tool(&["mkfs.xfs", "-q", text(image)]);
    let folder = scratch();
    tool(&["mount", "-o", "loop", text(image), text(folder.path())]);
    fill_tree(folder.path(), FILES, 50, (3000.0, (1u64 << 30) as f64));
    tool(&["umount", text(folder.path())]);
}

fn main() {
    let image = support::workload("xfs.img", build);
    let image = text(&image);
    let mounted = |job| format!("mkdir m && mount -o loop,ro \"$0\" m && {job}; umount m");
    let find = mounted("find m");
    let copy = mounted("cp -a m/. out");
    let repair = "xfs_repair -n -f \"$0\" && echo sound";
    jobs::run_all(&[
        Job {
            name: "ls -R",
            rounds: 11,
            goal: 0.5,
            expected: FILES,
            ours: (vec![INODIUM, "ls", "-R", image], listed_files),
            peers: vec![
                ("fsxfsinfo -H", vec!["fsxfsinfo", "-H", image], listed_files),
                ("mount + find", vec!["sh", "-c", &find, image], listed_files),
            ],
        },
        Job {
            name: "extract",
            rounds: 5,
            goal: 0.5,
            expected: FILES,
            ours: (
                vec![INODIUM, "extract", image, "-o", "out"],
                extracted_files,
            ),
            peers: vec![(
                "mount + cp -a",
                vec!["sh", "-c", &copy, image],
                extracted_files,
            )],
        },
        Job {
            name: "check",
            rounds: 11,
            goal: 1.0,
            expected: 1,
            ours: (vec![INODIUM, "check", image], |folder| {
                verdict(folder, "No problems")
            }),
            peers: vec![
                ("xfs_repair -n", vec!["sh", "-c", repair, image], |folder| {
                    verdict(folder, "sound")
                }),
            ],
        },
    ]);
}
