//! Measures inodium on NTFS beside The Sleuth Kit, with 100,000 files and with a million.
//!
//! `cargo bench --bench ntfs`, or with `-- ls extract timeline` for some of the jobs. The variable
//! `FILES` chooses one of the two sizes.

#[allow(dead_code, reason = "NTFS has no peer for `check`")]
#[path = "../peers/jobs.rs"]
mod jobs;
#[allow(dead_code, reason = "the other benchmarks use the rest")]
#[path = "../support/mod.rs"]
mod support;

use jobs::{Job, extracted_files, listed_files, modification_events};
use std::path::Path;
use support::{INODIUM, fill_tree, scratch, text, tool};

/// How many files a volume has, their median size, and their total.
const VOLUMES: [(usize, (f64, f64)); 2] = [
    (100_000, (3000.0, (1u64 << 30) as f64)),
    (1_000_000, (400.0, 450e6)),
];

fn main() {
    let chosen = std::env::var("FILES").ok();
    for (count, sizes) in VOLUMES {
        if chosen
            .as_ref()
            .is_none_or(|chosen| *chosen == count.to_string())
        {
            let name = format!("ntfs-{count}.img");
            let image = support::workload(&name, |image| build(image, count, sizes));
            println!("{count} files");
            time_jobs(text(&image), count);
        }
    }
}

/// wimlib writes the files through libntfs-3g, which needs no mount.
fn build(image: &Path, count: usize, sizes: (f64, f64)) {
    let tree = scratch();
    fill_tree(tree.path(), count, 50, sizes);
    let packed = scratch();
    let archive = packed.path().join("files.wim");
    let archive = text(&archive);
    tool(&["wimcapture", text(tree.path()), archive, "--compress=none"]);
    drop(tree);
    tool(&["truncate", "-s", "4G", text(image)]);
    tool(&["mkntfs", "-FQq", text(image)]);
    tool(&["wimapply", archive, text(image)]);
}

fn time_jobs(image: &str, count: usize) {
    let rounds = if count > 100_000 { 1 } else { 3 };
    let body_to_timeline = "fls -m / -r \"$0\" | mactime -y -d";
    jobs::run_all(&[
        Job {
            name: "ls -R",
            rounds,
            goal: 0.5,
            expected: count,
            ours: (vec![INODIUM, "ls", "-R", image], listed_files),
            peers: vec![("fls -r -p", vec!["fls", "-r", "-p", image], listed_files)],
        },
        Job {
            name: "extract",
            rounds,
            goal: 0.5,
            expected: count,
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
            name: "timeline",
            rounds,
            goal: 0.5,
            expected: count,
            ours: (vec![INODIUM, "timeline", image], modification_events),
            peers: vec![(
                "fls -m + mactime",
                vec!["sh", "-c", body_to_timeline, image],
                modification_events,
            )],
        },
    ]);
}
