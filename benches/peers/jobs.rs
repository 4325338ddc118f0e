//! Times inodium and its peers on a job, and checks that they find the same things.

use crate::support::{Cost, is_wanted, measure, scratch, summary, text};
use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// What a run found, from the folder that it ran in, in a form that all runs of the job share.
pub type Reader = fn(&Path) -> BTreeSet<String>;

pub struct Job<'a> {
    pub name: &'static str,
    pub rounds: usize,
    /// Our time over the fastest peer's, at most.
    pub goal: f64,
    /// How many things there are to find.
    pub expected: usize,
    pub ours: (Vec<&'a str>, Reader),
    pub peers: Vec<(&'static str, Vec<&'a str>, Reader)>,
}

/// Runs the jobs that the command line asks for, and prints their table.
pub fn run_all(jobs: &[Job]) {
    println!(
        "| Job | inodium | Peak | Fastest peer | Its time | Its peak | Ratio | Goal |\n\
         |---|---|---|---|---|---|---|---|"
    );
    for job in jobs.iter().filter(|job| is_wanted(job.name)) {
        run(job);
    }
}

/// Times inodium and each peer on one job, and prints its row of the table.
fn run(job: &Job) {
    let mut runners = vec![("inodium", &job.ours.0, job.ours.1)];
    for (name, words, reader) in &job.peers {
        runners.push((*name, words, *reader));
    }
    let mut costs = vec![Vec::new(); runners.len()];
    let mut agreed = None;
    // The first round warms the cache, and is the one whose output is compared.
    for round in 0..=job.rounds {
        for ((name, words, reader), costs) in runners.iter().zip(&mut costs) {
            let folder = scratch();
            fs::create_dir(folder.path().join("out")).unwrap();
            let cost = measure(folder.path(), words);
            if round > 0 {
                costs.push(cost);
                continue;
            }
            let found = reader(folder.path());
            assert_eq!(
                found.len(),
                job.expected,
                "{}: {name} found another number",
                job.name
            );
            assert!(
                *agreed.get_or_insert_with(|| found.clone()) == found,
                "{}: {name} disagrees with inodium",
                job.name
            );
        }
    }
    let mut results = runners
        .iter()
        .zip(&costs)
        .map(|((name, ..), costs)| (*name, summary(costs)));
    let (_, ours): (_, Cost) = results.next().unwrap();
    let (name, peer) = results
        .min_by(|one, other| one.1.seconds.total_cmp(&other.1.seconds))
        .unwrap();
    let ratio = ours.seconds / peer.seconds;
    let missed = if ratio > job.goal { " (missed)" } else { "" };
    println!(
        "| `{}` | {:.3} s | {:.0} MiB | `{name}` | {:.3} s | {:.0} MiB | {ratio:.2} | {}{missed} |",
        job.name, ours.seconds, ours.peak_mib, peer.seconds, peer.peak_mib, job.goal
    );
}

pub fn stdout_of(folder: &Path) -> String {
    fs::read_to_string(folder.join("stdout")).unwrap()
}

/// The workload's file that a line names.
pub fn file_in(line: &str) -> Option<&str> {
    Some(&line[line.find("group-")?..line.find(".dat")?])
}

pub fn listed_files(folder: &Path) -> BTreeSet<String> {
    stdout_of(folder)
        .lines()
        .filter_map(file_in)
        .map(String::from)
        .collect()
}

/// One thing found if the output calls the volume sound, and otherwise none.
pub fn verdict(folder: &Path, words_if_sound: &str) -> BTreeSet<String> {
    BTreeSet::from_iter(
        stdout_of(folder)
            .contains(words_if_sound)
            .then(|| "sound".into()),
    )
}

pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(files_under(&path));
        } else {
            files.push(path);
        }
    }
    files
}

/// Each extracted file of the workload, with the CRC-32 of its bytes.
pub fn extracted_files(folder: &Path) -> BTreeSet<String> {
    let mut files = BTreeSet::new();
    for path in files_under(&folder.join("out")) {
        if let Some(name) = file_in(text(&path)) {
            let checksum = crc32fast::hash(&fs::read(&path).unwrap());
            files.insert(format!("{name} {checksum:08x}"));
        }
    }
    files
}

/// Each file with the time of its modification. Both tools start a line with the time, and flag the
/// event as `m`.
pub fn modification_events(folder: &Path) -> BTreeSet<String> {
    let is_modification = |line: &&str| {
        line.split([',', ' ']).any(|word| {
            word.len() >= 4 && word.starts_with('m') && word.bytes().all(|b| b"macbd.".contains(&b))
        })
    };
    let event = |line: &str| {
        Some(format!(
            "{} {}",
            line[..19].replace('T', " "),
            file_in(line)?
        ))
    };
    stdout_of(folder)
        .lines()
        .filter(|line| !line.contains("($FILE_NAME)"))
        .filter(is_modification)
        .filter_map(event)
        .collect()
}
