//! The bodies of the fuzz targets in `fuzz/`. They live here so that `cargo test` replays the
//! inputs that once failed.
//!
//! A target fails by panicking: in the product, or in a check of what the product promises about
//! any image.

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    reason = "a panic is how a target fails"
)]

mod checksums;
mod exercise;
mod layers;
mod previews;
mod seeds;
#[cfg(test)]
mod tests;

use crate::analysis::Tree;
use crate::analysis::carve::{CarveOptions, carve};
use crate::base::{Progress, Result};
use crate::edit::commit::UndoEntry;
use crate::formats::{self, Choice, FORMATS};
use crate::image::{Container, ContainerOptions, Image, Staging};
use crate::open::{DeviceTree, ScanDepth, Settings};
use exercise::{Change, assert_inert, assert_inert_error};
use seeds::Edited;
use sha2::{Digest, Sha256};
use std::sync::Once;

/// Runs one input through the target of that name.
///
/// The targets `carve`, `media`, `preview` and `undo` take the input as it is. For the others, its
/// first byte chooses a seed image, its second holds options, and the rest is a list of edits to
/// the seed. If the variable `FUZZ_SAVE` names a file, the edited image is written there first.
pub fn run(target: &str, input: &[u8]) {
    if cfg!(fuzzing) {
        use_one_thread();
    }
    // Refusing an input is no failure, so long as the message is safe to print.
    if let Err(error) = run_target(target, input) {
        assert_inert_error(error);
    }
}

/// A fuzzer needs the same input to take the same path every time.
fn use_one_thread() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1);
        pool.use_current_thread().build_global().unwrap();
    });
}

fn run_target(target: &str, input: &[u8]) -> Result<()> {
    let Some((&[seed, options], edits)) = input.split_first_chunk() else {
        return Ok(());
    };
    let seed_folder = match target {
        "media" if input.len() % 32 == 1 => return carve_bytes(&in_pieces(input), true),
        // A search for pieces takes as long as a thousand walks, so few inputs get one.
        "carve" | "media" => return carve_bytes(input, false),
        "preview" => return previews::run(input),
        "undo" => {
            undo(input);
            return Ok(());
        }
        "detect" => FORMATS[usize::from(options) % FORMATS.len()].id,
        _ => target,
    };
    let Some(mut image) = seeds::edited(seed_folder, seed, edits) else {
        return Ok(());
    };
    if matches!(
        target,
        "partition" | "e01" | "container" | "archive" | "sparse" | "xfs"
    ) {
        checksums::update_checksums(&mut image);
    } else if matches!(target, "md" | "lvm" | "luks") {
        layers::update_checksums(&mut image);
    }
    if let Some(path) = std::env::var_os("FUZZ_SAVE") {
        image.save(path.as_ref()).unwrap();
    }
    match target {
        "detect" => detect(image),
        "partition" => partition(image),
        "md" | "lvm" | "luks" => layers::run(options, image),
        "e01" | "container" | "archive" | "sparse" => container(image),
        format => volume(format, options, image),
    }
}

fn disk_of(image: Edited, options: &Settings) -> Result<DeviceTree> {
    // Containers have targets of their own.
    let container = ContainerOptions {
        max_unwrapped: Some(0),
        ..ContainerOptions::default()
    };
    let settings = Settings {
        container,
        ..options.clone()
    };
    DeviceTree::of_image(Image::new(image), &settings, &Progress::default())
}

/// Tries every format, and the scan for volumes, on an image of any format.
fn detect(image: Edited) -> Result<()> {
    let opened = disk_of(image, &Settings::default())?.open_default()?;
    for attempt in &opened.detection.attempts {
        assert_inert(&attempt.why);
    }
    exercise::describe(&opened);
    Ok(())
}

/// Opens the image as `--format` would, and runs one job on it.
///
/// The high four bits of `options` stand for `--layout` and `--no-replay`. The low three choose the
/// job.
fn volume(format: &str, options: u8, image: Edited) -> Result<()> {
    let variant = usize::from(options >> 4);
    let layouts = formats::format_named(format).unwrap().layouts;
    let choice = Choice {
        format: Some(format.into()),
        layout: layouts.get(variant).map(|&layout| layout.into()),
        no_replay: variant == 2,
        ..Choice::default()
    };
    let settings = Settings {
        choice,
        offset: Some(0),
        ..Settings::default()
    };
    let touched = image.touched.clone();
    let opened = disk_of(image, &settings)?.open_default()?;
    exercise::describe(&opened);
    let tree = Tree::new(opened.volume().clone());
    // Doing one job for each input keeps a run short, and lets the fuzzer spend its time on the job
    // that finds new paths.
    match options % 8 {
        0 | 4 => exercise::read(&tree),
        1 | 5 => exercise::inspect(&tree, &touched),
        2 | 6 => exercise::recover(&tree),
        3 => exercise::change(&opened, Change::Repair),
        _ => exercise::change(&opened, Change::Files),
    }
}

/// Scans the disk, stages a repair of its table, opens the first few devices, and inspects the
/// table itself.
fn partition(image: Edited) -> Result<()> {
    let touched = image.touched.clone();
    let disk = disk_of(image, &Settings::default())?;
    let disk = disk.scanned(ScanDepth::Whole, &Progress::default())?;
    let mut staging = Staging::new(disk.container.image.clone());
    match disk.restore_partitions(&[], &mut staging) {
        Ok(restored) => restored.notes.iter().for_each(|note| assert_inert(note)),
        Err(error) => assert_inert_error(error),
    }
    assert_eq!(staging.image().len(), disk.container.image.len());
    for line in disk.lines().iter() {
        assert_inert(line);
    }
    for device in disk.devices().iter().skip(1).take(6) {
        match disk.open_named(&device.selector) {
            Ok(opened) => exercise::describe(&opened),
            Err(error) => assert_inert_error(error),
        }
    }
    let table = disk.open_partition(0)?;
    exercise::describe(&table);
    exercise::inspect(&Tree::new(table.volume().clone()), &touched)
}

/// Opens a container and reads some of its disk. Containers look for their segments beside the
/// file, so this target needs a real file.
fn container(image: Edited) -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("image.E01");
    image.save(&path).unwrap();
    let options = ContainerOptions {
        max_unpacked: Some(4 << 20),
        ..ContainerOptions::default()
    };
    let container = Container::open(&path, &options, &Progress::default())?;
    let facts = container
        .layers
        .iter()
        .flat_map(|layer| &layer.facts)
        .map(|(_, fact)| fact);
    for text in container
        .problems
        .iter()
        .chain(&container.notes)
        .chain(facts)
    {
        assert_inert(text);
    }
    exercise::sample(&container.image);
    Ok(())
}

/// The input with its last sectors moved to the front, so that a file in it lies in two pieces.
fn in_pieces(input: &[u8]) -> Vec<u8> {
    const SECTOR: usize = 512;
    let mut bytes = input.to_vec();
    bytes.resize(input.len().next_multiple_of(SECTOR), 0);
    let moved = 1 + usize::from(input[input.len() / 2]) % (bytes.len() / SECTOR);
    bytes.rotate_right(moved * SECTOR);
    bytes
}

/// Carves the input, as if it were a volume's free space.
fn carve_bytes(input: &[u8], reassemble: bool) -> Result<()> {
    let raw = Choice {
        format: Some("raw".into()),
        ..Choice::default()
    };
    let detected = formats::detect(&Image::new(input.to_vec()), &raw).unwrap();
    let tree = Tree::new(detected.volume);
    let options = CarveOptions {
        text: input.len().is_multiple_of(8),
        reassemble,
        ..CarveOptions::default()
    };
    let carved = carve(&tree, &options, &Progress::default())?;
    exercise::read_recovered(&carved);
    Ok(())
}

/// Decodes the input as an undo file: as it is, and then with the SHA-256 at its end put right.
fn undo(input: &[u8]) {
    if let Err(why) = UndoEntry::decode(input) {
        assert_inert(&why);
    }
    let Some((body, _)) = input.split_last_chunk::<32>() else {
        return;
    };
    match UndoEntry::decode(&[body, &Sha256::digest(body)].concat()) {
        Ok(entry) => check_undo_entry(&entry),
        Err(why) => assert_inert(&why),
    }
}

fn check_undo_entry(entry: &UndoEntry) {
    const LARGEST_DISK: u64 = 64 << 10;
    for reason in &entry.reasons {
        assert_inert(reason);
    }
    assert_inert(&entry.title);
    assert_inert(&entry.time.to_string());
    assert_eq!(UndoEntry::decode(&entry.encode()).as_ref(), Ok(entry));
    if entry.old_len > LARGEST_DISK {
        return;
    }
    // Undo refuses a disk of another length before it looks at anything else.
    let disk = Image::new(vec![0; entry.old_len as usize]);
    let saved = entry.applied_to(&disk);
    assert_eq!(entry.fingerprint_of(&disk), entry.fingerprint_of(&saved));
    assert_eq!(entry.reverted_from(&saved).len(), disk.len());
}
