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
