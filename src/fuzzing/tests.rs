//! Replays the inputs that once failed, and checks that the targets reach what they are meant to.

use super::seeds::{FOLDER, edited};
use super::{checksums, disk_of, exercise, run};
use crate::base::{ErrorKind, Span};
use crate::open::Settings;
use std::fs;

fn names_in(folder: &str) -> Vec<String> {
    let entries = fs::read_dir(format!("{FOLDER}/{folder}"))
        .unwrap()
        .map(Result::unwrap);
    entries
        .map(|entry| entry.file_name().into_string().unwrap())
        .collect()
}

#[test]
fn every_input_that_once_failed_passes() {
    for target in names_in("").iter().filter(|name| !name.contains("seeds")) {
        for name in names_in(target) {
            println!("{target}/{name}");
            run(
                target,
                &fs::read(format!("{FOLDER}/{target}/{name}")).unwrap(),
            );
        }
    }
}

#[test]
fn every_job_passes_on_the_first_seed_of_each_target() {
    for target in names_in("seeds") {
        // One byte of options for each job.
        for options in [0xf0, 0xf1, 0xf2, 0xf3, 0xf7] {
            run(&target, &[0, options]);
        }
    }
}

/// A little fuzzing without a fuzzer. `EXT_CHANGES=5000` makes it more.
#[test]
fn ext_is_repaired_and_undeleted_after_random_edits() {
    let count = std::env::var("EXT_CHANGES").map_or(30, |count| count.parse().unwrap());
    let seeds = names_in("seeds/ext").len() as u64;
    let fails = |&case: &u64| {
        let mut random = fastrand::Rng::with_seed(case);
        let mut input = vec![0; 2 + 8 * random.usize(1..6)];
        random.fill(&mut input);
        input[0] = (case % seeds) as u8;
        input[1] = if random.u8(..4) == 0 { 0xf7 } else { 0xf3 };
        let outcome = std::panic::catch_unwind(|| run("ext", &input));
        outcome
            .inspect_err(|_| eprintln!("case {case}: {input:?}"))
            .is_err()
    };
    assert_eq!((0..count).filter(fails).count(), 0);
}

/// Such a sector is known only once it has been read, and looks like inodes that are gone.
#[test]
fn a_bad_sector_in_an_inode_table_stops_a_repair() {
    let mut image = edited("cfs2", 0, &[]).unwrap();
    image.unreadable = Span::new(0xa00, 512);
    let opened = disk_of(image, &Settings::default())
        .unwrap()
        .open_default()
        .unwrap();
    assert_eq!(
        exercise::change(&opened, exercise::Change::Repair)
            .unwrap_err()
            .kind(),
        ErrorKind::Refused
    );
}

/// Otherwise the fuzzers would never get past the checksums.
#[test]
fn updated_checksums_equal_those_that_the_tools_wrote() {
    for target in ["partition", "e01", "container"] {
        for slot in 0..names_in(&format!("seeds/{target}")).len() as u8 {
            let mut image = edited(target, slot, &[]).unwrap();
            image.touched.push(0);
            checksums::update_checksums(&mut image);
            assert!(image.bytes == image.original, "{target}, seed {slot}");
        }
    }
}
