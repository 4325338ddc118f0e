//! Times inodium beside The Sleuth Kit, e2fsprogs and PhotoRec, and checks that they agree.
//!
//! `cargo bench --bench peers`, or `cargo bench --bench peers -- check` for one job.

#[path = "../support/mod.rs"]
mod support;
mod workload;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use support::{Cost, INODIUM, is_wanted, measure, scratch, summary, text};

/// What a run found, from the folder that it ran in, in a form that all runs of the job share.
type Reader = fn(&Path) -> BTreeSet<String>;

struct Job<'a> {
    name: &'static str,
    rounds: usize,
    /// Our time over the fastest peer's, at most.
    goal: f64,
    /// How many things there are to find.
    expected: usize,
    ours: (Vec<&'a str>, Reader),
    peers: Vec<(&'static str, Vec<&'a str>, Reader)>,
}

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
    ];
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

fn stdout_of(folder: &Path) -> String {
    fs::read_to_string(folder.join("stdout")).unwrap()
}

/// The workload's file that a line names.
fn file_in(line: &str) -> Option<&str> {
    Some(&line[line.find("group-")?..line.find(".dat")?])
}

fn listed_files(folder: &Path) -> BTreeSet<String> {
    stdout_of(folder)
        .lines()
        .filter_map(file_in)
        .map(String::from)
        .collect()
}

/// One thing found if the output calls the volume sound, and otherwise none.
fn verdict(folder: &Path, words_if_sound: &str) -> BTreeSet<String> {
    BTreeSet::from_iter(
        stdout_of(folder)
            .contains(words_if_sound)
            .then(|| "sound".into()),
    )
}

/// Each file with the time of its modification. Both tools start a line with the time, and flag the
/// event as `m`.
fn modification_events(folder: &Path) -> BTreeSet<String> {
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
        .filter(is_modification)
        .filter_map(event)
        .collect()
}

fn files_under(folder: &Path) -> Vec<PathBuf> {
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
fn extracted_files(folder: &Path) -> BTreeSet<String> {
    let mut files = BTreeSet::new();
    for path in files_under(&folder.join("out")) {
        if let Some(name) = file_in(text(&path)) {
            let checksum = crc32fast::hash(&fs::read(&path).unwrap());
            files.insert(format!("{name} {checksum:08x}"));
        }
    }
    files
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
