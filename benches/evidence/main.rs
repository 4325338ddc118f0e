//! Times the jobs that read every byte, on a raw image and on an E01, beside their peers.
//!
//! `cargo bench --bench evidence`, or with `-- search` or `-- hash` for some of the jobs.

#[allow(dead_code, reason = "the other benchmarks use the rest")]
#[path = "../peers/jobs.rs"]
mod jobs;
#[allow(dead_code, reason = "the other benchmarks use the rest")]
#[path = "../support/mod.rs"]
mod support;

use jobs::{Job, files_under, stdout_of};
use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use support::{INODIUM, make_ext4, text, tool, workload};

/// Noise does not compress, so the volume is filled with this machine's own files.
const FOLDERS: [&str; 3] = ["/usr/share", "/usr/include", "/usr/bin"];
const NEEDLE: &str = "the needle of this benchmark";

fn main() {
    let raw = workload("evidence.img", |image| {
        make_ext4(image, "2G", 131_072, fill)
    });
    let evidence = workload("evidence.E01", |path| {
        let options = "ewfacquire -uq -f encase6 -c deflate:fast -S 4G -t";
        let mut words: Vec<_> = options.split(' ').collect();
        words.extend([text(path), text(&raw)]);
        tool(&words);
        fs::rename(path.with_extension("E01"), path).unwrap();
    });
    let raw = text(&raw);
    let evidence = text(&evidence);
    let export = "ewfexport -uq -t - \"$0\" | rg -aoF \"$1\"";
    let job = |name, goal, ours, peer: (_, _), reader| Job {
        name,
        rounds: 3,
        goal,
        expected: 1,
        ours: (ours, reader),
        peers: vec![(peer.0, peer.1, reader)],
    };
    jobs::run_all(&[
        job(
            "search, raw",
            1.0,
            vec![INODIUM, "search", raw, NEEDLE],
            ("rg", vec!["rg", "-aoF", NEEDLE, raw]),
            needles,
        ),
        job(
            "search, E01",
            0.25,
            vec![INODIUM, "search", evidence, NEEDLE],
            ("ewfexport + rg", vec!["sh", "-c", export, evidence, NEEDLE]),
            needles,
        ),
        job(
            "hash, raw",
            1.0,
            vec![INODIUM, "info", raw, "--hash", "--algorithm", "sha256"],
            ("openssl dgst", vec!["openssl", "dgst", "-sha256", raw]),
            |folder| hashes(folder, 64),
        ),
        job(
            "hash, E01",
            0.5,
            vec![INODIUM, "info", evidence, "--hash"],
            ("ewfverify", vec!["ewfverify", "-q", evidence]),
            |folder| hashes(folder, 32),
        ),
        job(
            "extract, E01",
            0.33,
            vec![INODIUM, "extract", evidence, "-o", "out"],
            ("tsk_recover -a", vec!["tsk_recover", "-a", evidence, "out"]),
            extracted_bytes,
        ),
    ]);
}

/// The Sleuth Kit writes no links, so the workload has none.
fn fill(tree: &Path) {
    for folder in FOLDERS {
        tool(&["cp", "-r", folder, text(tree)]);
    }
    tool(&["find", text(tree), "-type", "l", "-delete"]);
    fs::write(tree.join("needle.txt"), NEEDLE).unwrap();
}

fn needles(folder: &Path) -> BTreeSet<String> {
    let count = stdout_of(folder).matches(NEEDLE).count();
    BTreeSet::from_iter((count > 0).then(|| format!("{count} hits")))
}

/// The words of the output that are so many hex digits.
fn hashes(folder: &Path, digits: usize) -> BTreeSet<String> {
    let output = stdout_of(folder);
    let is_hash =
        |word: &&str| word.len() == digits && word.bytes().all(|it| it.is_ascii_hexdigit());
    let words = output.split_whitespace();
    words.filter(is_hash).map(String::from).collect()
}

fn extracted_bytes(folder: &Path) -> BTreeSet<String> {
    let files = files_under(&folder.join("out")).into_iter();
    let total: u64 = files.map(|it| it.metadata().unwrap().len()).sum();
    BTreeSet::from([format!("{total} bytes")])
}
