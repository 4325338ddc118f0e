use super::seeds::{FOLDER, edited};
use super::{checksums, run};
use std::fs;

fn names_in(folder: &str) -> Vec<String> {
    let entries = fs::read_dir(format!("{FOLDER}/{folder}")).unwrap().map(Result::unwrap);
    entries.map(|entry| entry.file_name().into_string().unwrap()).collect()
}

#[test]
fn every_input_that_once_failed_passes() {
    for target in names_in("").iter().filter(|name| !name.contains("seeds")) {
        for name in names_in(target) {
            println!("{target}/{name}");
            run(target, &fs::read(format!("{FOLDER}/{target}/{name}")).unwrap());
        }
    }
}

#[test]
fn every_job_passes_on_the_first_seed_of_each_target() {
    for target in names_in("seeds") {
        [0xf0, 0xf1, 0xf2, 0xf3, 0xf7].into_iter().for_each(|options| run(&target, &[0, options]));
    }
}

/// Otherwise the fuzzers would never get past the checksums.
#[test]
fn resealing_gives_the_checksums_that_the_tools_wrote() {
    for target in ["partition", "e01", "container"] {
        for slot in 0..names_in(&format!("seeds/{target}")).len() as u8 {
            let mut image = edited(target, slot, &[]).unwrap();
            image.touched.push(0);
            checksums::reseal(&mut image);
            assert!(image.bytes == image.original, "{target}, seed {slot}");
        }
    }
}
