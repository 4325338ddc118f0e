//! Measures `scan` beside TestDisk's deep search: which volumes each finds after a disaster, and
//! how long a scan takes beside plain reading.
//!
//! `cargo bench --bench lost`, or `cargo bench --bench lost -- speed` for one part.

mod disasters;
#[allow(dead_code, reason = "no tree of files is built here")]
#[path = "../support/mod.rs"]
mod support;

use disasters::{Disaster, LAYOUTS, MIB, Scheme};
use serde_json::Value;
use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use support::{INODIUM, is_wanted, measure, scratch, summary, text, tool};

const ROUNDS: usize = 5;
const NOISE_LEN: u64 = 2048 * MIB;

fn main() {
    if is_wanted("disasters") {
        compare_finds();
    }
    if is_wanted("speed") {
        time_scan();
    }
}

fn compare_finds() {
    println!("| Disaster | Volumes | inodium | false | TestDisk | false | Only TestDisk |");
    println!("|---|---|---|---|---|---|---|");
    for disaster in Disaster::ALL {
        let mut totals = [0; 6];
        for scheme in [Scheme::Mbr, Scheme::Gpt] {
            for layout in LAYOUTS {
                let folder = scratch();
                let image = folder.path().join("disk.img");
                let truth = disaster.strike(&image, scheme, layout);
                let ours = starts_by_inodium(&image);
                let theirs = starts_by_testdisk(folder.path(), scheme);
                let missed: Vec<_> = (&truth & &theirs).difference(&ours).copied().collect();
                if !missed.is_empty() || !ours.is_subset(&truth) {
                    eprintln!("{disaster:?}, {scheme:?}, {layout:?}: {ours:?} for {truth:?}");
                }
                let counts = [
                    truth.len(),
                    (&ours & &truth).len(),
                    (&ours - &truth).len(),
                    (&theirs & &truth).len(),
                    (&theirs - &truth).len(),
                    missed.len(),
                ];
                for (total, count) in totals.iter_mut().zip(counts) {
                    *total += count;
                }
            }
        }
        let cells = totals.map(|total| total.to_string()).join(" | ");
        println!("| {} | {cells} |", disaster.name());
    }
}

/// Where the volumes start that `scan` shows, listed or lost.
fn starts_by_inodium(image: &Path) -> BTreeSet<u64> {
    let output = tool(&[INODIUM, "scan", "--json", text(image)]);
    let devices = output
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    devices
        .filter(|it| it["depth"] == 1 && (it["has_filesystem"] == true || it["is_divided"] == true))
        .map(|device| device["offset"].as_u64().unwrap())
        .collect()
}

/// Where the volumes start that TestDisk's quick and deep searches log. It is told the scheme.
fn starts_by_testdisk(folder: &Path, scheme: Scheme) -> BTreeSet<u64> {
    let commands = match scheme {
        Scheme::Mbr => "partition_i386,analyze,search",
        Scheme::Gpt => "partition_gpt,analyze,search",
    };
    support::attempt(folder, &["testdisk", "/log", "/cmd", "disk.img", commands]);
    let log = fs::read(folder.join("testdisk.log")).unwrap();
    let log = String::from_utf8_lossy(&log);
    let (_, searches) = log
        .split_once("search_part()")
        .expect("TestDisk has searched");
    searches.lines().filter_map(start_in).collect()
}

/// A volume's line ends with its first sector, its last and its length, and perhaps a label. For an
/// MBR the first two are each a cylinder, a head and a sector.
fn start_in(line: &str) -> Option<u64> {
    let words = line
        .strip_prefix("     ")?
        .split('[')
        .next()?
        .split_whitespace();
    let numbers: Vec<u64> = words.rev().map_while(|word| word.parse().ok()).collect();
    match numbers[..] {
        [_, _, first] => Some(first * 512),
        [_, _, _, _, sector, head, cylinder] => {
            Some(((cylinder * 255 + head) * 63 + sector - 1) * 512)
        }
        _ => None,
    }
}

/// The disk has no holes, and is in the page cache, so that reading it is as fast as it can be.
fn time_scan() {
    let image = support::workload("lost.img", |path| {
        Disaster::Deleted.strike(path, Scheme::Mbr, LAYOUTS[0]);
        let mut file = File::options().append(true).open(path).unwrap();
        let mut random = fastrand::Rng::with_seed(1);
        let mut noise = vec![0; MIB as usize];
        for _ in 0..NOISE_LEN / MIB {
            random.fill(&mut noise);
            file.write_all(&noise).unwrap();
        }
    });
    let folder = scratch();
    let input = format!("if={}", text(&image));
    let programs = [
        vec!["dd", &input, "of=/dev/null", "bs=256K"],
        vec![INODIUM, "scan", text(&image)],
    ];
    measure(folder.path(), &programs[0]);
    let mut costs = [Vec::new(), Vec::new()];
    for _ in 0..ROUNDS {
        for (costs, words) in costs.iter_mut().zip(&programs) {
            costs.push(measure(folder.path(), words));
        }
    }
    let [reading, scanning] = costs.map(|costs| summary(&costs));
    println!(
        "scan: {:.3} s and {:.0} MiB; dd: {:.3} s; ratio {:.2}, with a goal of 1.5",
        scanning.seconds,
        scanning.peak_mib,
        reading.seconds,
        scanning.seconds / reading.seconds
    );
}
