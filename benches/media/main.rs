//! Measures `carve` on camera cards, beside PhotoRec: how many files it gets back, how fast, and
//! whether it makes any up.
//!
//! `cargo bench --bench media`, or `cargo bench --bench media -- speed` for one part. The parts are
//! `recovery`, `speed` and `noise`, and `alone` is `recovery` without PhotoRec.

mod card;
mod files;
#[allow(dead_code, reason = "only its readers of output are used")]
#[path = "../peers/jobs.rs"]
mod jobs;
mod recovery;
#[allow(dead_code, reason = "no tree of files is made here")]
#[path = "../support/mod.rs"]
mod support;

use jobs::files_under;
use std::collections::HashSet;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use support::{INODIUM, is_wanted, measure, scratch, summary, text, workload};

const FULL_LEN: usize = 2 << 30;
const NOISE_LEN: usize = 1 << 30;
const CLUSTER: usize = 4096;
const ROUNDS: usize = 3;

fn main() {
    let files = files::all();
    if is_wanted("recovery") || is_wanted("alone") {
        recovery::compare(&files);
    }
    if is_wanted("speed") {
        time_full_image(&files);
    }
    if is_wanted("noise") {
        carve_noise();
    }
}

/// Carves a raw image that has the files one after another, over and over.
fn time_full_image(files: &[PathBuf]) {
    let contents: Vec<Vec<u8>> = files.iter().map(|file| fs::read(file).unwrap()).collect();
    let mut len = 0;
    let fits = |bytes: &&Vec<u8>| {
        len += bytes.len().next_multiple_of(CLUSTER);
        len <= FULL_LEN
    };
    let written: Vec<_> = contents.iter().cycle().take_while(fits).collect();
    let image = workload("media-full.img", |path| {
        let mut image = File::create(path).unwrap();
        for bytes in &written {
            let slack = vec![0; bytes.len().next_multiple_of(CLUSTER) - bytes.len()];
            image.write_all(&[bytes, &slack[..]].concat()).unwrap();
        }
    });
    let image = text(&image);
    let ours = [INODIUM, "carve", image, "-o", "out"];
    let photorec = [
        "photorec",
        "/d",
        "out/found",
        "/cmd",
        image,
        "partition_none,search",
    ];
    let originals: HashSet<&Vec<u8>> = contents.iter().collect();
    println!(
        "\n| Program | Exact, of {} | Time | Peak |\n|---|--:|--:|--:|",
        written.len()
    );
    let [ours, peer] = [("`carve`", &ours[..]), ("PhotoRec", &photorec)].map(|(name, words)| {
        let mut exact = 0;
        let mut costs = Vec::new();
        for round in 0..ROUNDS {
            let folder = scratch();
            fs::create_dir(folder.path().join("out")).unwrap();
            costs.push(measure(folder.path(), words));
            if round == 0 {
                let is_exact = |path: &&PathBuf| originals.contains(&fs::read(path).unwrap());
                exact = files_under(&folder.path().join("out"))
                    .iter()
                    .filter(is_exact)
                    .count();
            }
        }
        let cost = summary(&costs);
        println!(
            "| {name} | {exact} | {:.2} s | {:.0} MiB |",
            cost.seconds, cost.peak_mib
        );
        cost.seconds
    });
    println!("\nThe ratio is {:.2}, and the goal 0.33.", ours / peer);
}

fn carve_noise() {
    let image = workload("noise.img", |path: &Path| {
        let mut random = fastrand::Rng::with_seed(1);
        let mut image = File::create(path).unwrap();
        let mut bytes = vec![0; 1 << 20];
        for _ in 0..NOISE_LEN / bytes.len() {
            random.fill(&mut bytes);
            image.write_all(&bytes).unwrap();
        }
    });
    let folder = scratch();
    let cost = measure(
        folder.path(),
        &[INODIUM, "carve", text(&image), "-o", "out"],
    );
    let count = files_under(&folder.path().join("out")).len();
    println!(
        "\n1 GiB of noise gives {count} files, in {:.2} s.",
        cost.seconds
    );
}
