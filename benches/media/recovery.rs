//! Counts the files that each tool gets back, byte for byte, from used cards.

use crate::card::{self, Accident, Kind, is_video};
use crate::jobs::{files_under, stdout_of};
use crate::support::{INODIUM, attempt, is_wanted, scratch, text, workload};
use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

const SECTOR: usize = 512;
/// PhotoRec's brute force is stopped after this long on each card.
const BRUTE_FORCE_SECONDS: &str = "30";

/// On FAT16 mtools takes the lowest free clusters. On FAT32 it goes on from the last that it took.
const KINDS: [Kind; 4] = [
    Kind {
        title: "FAT16, 4 KiB",
        format: "mkfs.fat -F 16 -s 8 -r 1024",
        mib: 32,
    },
    Kind {
        title: "FAT32, 512 B",
        format: "mkfs.fat -F 32 -s 1",
        mib: 34,
    },
    Kind {
        title: "exFAT, 4 KiB",
        format: "mkfs.exfat -c 4K -b 64K",
        mib: 30,
    },
    Kind {
        title: "exFAT, 32 KiB",
        format: "mkfs.exfat -c 32K -b 64K",
        mib: 36,
    },
];
const GROUPS: [&str; 5] = [
    "In one piece",
    "JPEG, 2 or 3 pieces",
    "MP4 and MOV, 2 or 3 pieces",
    "JPEG, MP4 and MOV, more pieces",
    "Other types, in pieces",
];

/// For each of [`GROUPS`]: the files, and those that inodium, PhotoRec and its brute force got.
type Counts = [[usize; 4]; GROUPS.len()];

pub fn compare(files: &[PathBuf]) {
    let originals: HashSet<Vec<u8>> = files.iter().map(|file| fs::read(file).unwrap()).collect();
    let mut totals = Counts::default();
    println!(
        "\n| Card | Accident | Lost | `carve` | Its time | PhotoRec | Brute force \
         | `complete` | Falsely |\n\
         |---|---|--:|--:|--:|--:|--:|--:|--:|"
    );
    for (number, kind) in KINDS.into_iter().enumerate() {
        for accident in [Accident::Deletion, Accident::QuickFormat] {
            let card = workload(&format!("card-{number}-{accident:?}"), |folder| {
                let _ = fs::remove_dir_all(folder);
                fs::create_dir_all(folder.join("lost")).unwrap();
                for file in card::make(&folder.join("card.img"), kind, accident, files) {
                    fs::hard_link(&file, folder.join("lost").join(file.file_name().unwrap()))
                        .unwrap();
                }
            });
            print!("| {} | {accident:?} ", kind.title);
            score_card(&card, &originals, &mut totals);
        }
    }
    println!("\n| Files | Lost | `carve` | PhotoRec | Brute force |\n|---|--:|--:|--:|--:|");
    for (group, [lost, ours, plain, brute]) in GROUPS.iter().zip(totals) {
        println!("| {group} | {lost} | {ours} | {plain} | {brute} |");
    }
}

fn score_card(card: &Path, originals: &HashSet<Vec<u8>>, totals: &mut Counts) {
    let image = card.join("card.img");
    let image_bytes = fs::read(&image).unwrap();
    let image = text(&image);
    let ours = run(&[INODIUM, "carve", image, "-o", "out", "--json"]);
    let photorec = |options: &str| {
        let commands = format!("partition_none,options,{options},freespace,search");
        let limit = ["timeout", "-s", "KILL", BRUTE_FORCE_SECONDS];
        let words = ["photorec", "/d", "out/found", "/cmd", image, &commands];
        let is_run = is_wanted("recovery beside PhotoRec");
        is_run.then(|| run(&[&limit[..], &words].concat()).files)
    };
    let peers = ["paranoid", "paranoid_bf"].map(|mode| photorec(mode).unwrap_or_default());

    let sectors = image_bytes.chunks_exact(SECTOR).zip(0..).collect();
    let mut sums = [0; 4];
    for path in files_under(&card.join("lost")) {
        let bytes = fs::read(&path).unwrap();
        // A format may overwrite a little, and no tool can get that back.
        let Some(pieces) = count_pieces(&bytes, &image_bytes, &sectors) else {
            continue;
        };
        let found = [&ours.files, &peers[0], &peers[1]].map(|files| files.contains(&bytes));
        if !found[0] {
            eprintln!("missed, in {pieces} pieces: {}", path.display());
        }
        for (column, counts) in [true].into_iter().chain(found).enumerate() {
            totals[group_of(&path, pieces)][column] += usize::from(counts);
            sums[column] += usize::from(counts);
        }
    }
    let is_false = |(_, bytes): &&(String, Vec<u8>)| !originals.contains(bytes);
    let false_ones: Vec<_> = ours
        .complete
        .iter()
        .filter(is_false)
        .map(|it| &it.0)
        .collect();
    let [lost, exact, plain, brute] = sums;
    println!(
        "| {lost} | {exact} | {:.1} s | {plain} | {brute} | {} | {} |",
        ours.seconds,
        ours.complete.len(),
        false_ones.len()
    );
    for name in false_ones {
        eprintln!("falsely complete: {name}");
    }
}

fn group_of(path: &Path, pieces: usize) -> usize {
    let is_jpeg = path.extension().is_some_and(|it| it == "jpg");
    match pieces {
        1 => 0,
        _ if !is_jpeg && !is_video(path) => 4,
        4.. => 3,
        _ if is_jpeg => 1,
        _ => 2,
    }
}

/// In how many pieces the image has a file, by comparing sectors. `None` if one is not there.
fn count_pieces(file: &[u8], image: &[u8], sectors: &HashMap<&[u8], usize>) -> Option<usize> {
    let starts = (0..image.len()).step_by(SECTOR);
    if starts.clone().any(|start| image[start..].starts_with(file)) {
        return Some(1);
    }
    let mut pieces = 0;
    let mut next = image.len();
    for chunk in file.chunks(SECTOR) {
        if !image[next..].starts_with(chunk) {
            let search = || {
                starts
                    .clone()
                    .find(|&start| image[start..].starts_with(chunk))
            };
            next = sectors.get(chunk).map(|it| it * SECTOR).or_else(search)?;
            pieces += 1;
        }
        next += SECTOR;
    }
    Some(pieces)
}

/// What a program wrote.
struct Output {
    seconds: f64,
    files: HashSet<Vec<u8>>,
    /// The name and the bytes of those that it called complete in JSON.
    complete: Vec<(String, Vec<u8>)>,
}

fn run(words: &[&str]) -> Output {
    let folder = scratch();
    let folder = folder.path();
    fs::create_dir(folder.join("out")).unwrap();
    let (cost, _) = attempt(folder, words);
    let mut complete = Vec::new();
    for line in stdout_of(folder).lines() {
        let row: serde_json::Value = serde_json::from_str(line).unwrap_or_default();
        if row["kind"] == "file" && row["status"] == "complete" {
            let name = row["output"].as_str().unwrap();
            complete.push((name.to_owned(), fs::read(folder.join(name)).unwrap()));
        }
    }
    let paths = files_under(&folder.join("out"));
    Output {
        seconds: cost.seconds,
        files: paths.iter().map(|path| fs::read(path).unwrap()).collect(),
        complete,
    }
}
