//! The bodies of the fuzz targets in `fuzz/`. They live here so that `cargo test` replays the inputs that once failed.
//!
//! A target fails by panicking: in the product, or in a check of what the product promises about any image.

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    reason = "a panic is how a target fails"
)]

mod checksums;
mod exercise;
mod seeds;
#[cfg(test)]
mod tests;

use crate::analysis::Tree;
use crate::analysis::carve::{CarveOptions, carve};
use crate::base::Progress;
use crate::edit::commit::UndoEntry;
use crate::formats::{self, Choice, FORMATS};
use crate::image::{Container, ContainerOptions, Image};
use crate::open::{DeviceTree, Settings};
use exercise::{inert, inert_error};
use seeds::Edited;
use sha2::{Digest, Sha256};
use std::sync::Once;

/// Runs one input through the target of that name. With `FUZZ_SAVE` set, the edited image is written there first.
pub fn run(target: &str, input: &[u8]) {
    static ONE_THREAD: Once = Once::new();
    if cfg!(fuzzing) {
        ONE_THREAD.call_once(|| {
            rayon::ThreadPoolBuilder::new()
                .num_threads(1)
                .use_current_thread()
                .build_global()
                .unwrap()
        });
    }
    let Some((&[seed, options], edits)) = input.split_first_chunk() else {
        return;
    };
    let edited = |folder| {
        let mut image = seeds::edited(folder, seed, edits)?;
        if matches!(target, "partition" | "e01" | "container") {
            checksums::update_checksums(&mut image);
        }
        std::env::var_os("FUZZ_SAVE").inspect(|path| image.save(path.as_ref()).unwrap());
        Some(image)
    };
    _ = match target {
        "carve" => carve_bytes(input),
        "undo" => undo(input),
        "detect" => edited(FORMATS[usize::from(options) % FORMATS.len()].id).and_then(detect),
        "partition" => edited(target).and_then(partition),
        "e01" | "container" => edited(target).and_then(container),
        format => edited(format).and_then(|image| volume(format, options, image)),
    };
}

fn disk_of(image: Edited, options: &Settings) -> Option<DeviceTree> {
    // Containers have targets of their own.
    let container = ContainerOptions {
        most_unwrapped: Some(0),
        ..ContainerOptions::default()
    };
    let settings = Settings {
        container,
        ..options.clone()
    };
    DeviceTree::of_image(Image::new(image), &settings, &Progress::default())
        .map_err(inert_error)
        .ok()
}

/// Every format and the scan for volumes, on an image of any of them.
fn detect(image: Edited) -> Option<()> {
    let opened = disk_of(image, &Settings::default())?
        .open_default()
        .map_err(inert_error)
        .ok()?;
    opened
        .detection
        .attempts
        .iter()
        .for_each(|attempt| inert(&attempt.why));
    exercise::describe(&opened);
    Some(())
}

/// One format, as `--format` asks for it, with `--layout` or `--no-replay` if `options` says so.
fn volume(format: &str, options: u8, image: Edited) -> Option<()> {
    let layouts = formats::format_named(format).unwrap().layouts;
    let layout = layouts
        .get(usize::from(options >> 4))
        .map(|&layout| layout.into());
    let choice = Choice {
        format: Some(format.into()),
        layout,
        no_replay: options >> 4 == 2,
    };
    let touched = image.touched.clone();
    let disk = disk_of(
        image,
        &Settings {
            choice,
            offset: Some(0),
            ..Settings::default()
        },
    )?;
    let opened = disk.open_default().map_err(inert_error).ok()?;
    exercise::describe(&opened);
    let tree = Tree::new(opened.volume().clone());
    // One job an input keeps a run short, and lets the fuzzer spend its time on the job that finds new paths.
    match options % 4 {
        0 => exercise::read(&tree),
        1 => exercise::inspect(&tree, &touched),
        2 => exercise::recover(&tree),
        _ => exercise::change(&opened, options & 4 == 0),
    }
    .map_err(inert_error)
    .ok()
}

fn partition(image: Edited) -> Option<()> {
    let touched = image.touched.clone();
    let disk = disk_of(image, &Settings::default())?;
    disk.lines().iter().for_each(|line| inert(line));
    for device in disk.devices().iter().skip(1).take(6) {
        _ = disk
            .open_named(&device.selector)
            .map_err(inert_error)
            .inspect(exercise::describe);
    }
    let table = disk.open_partition(0).map_err(inert_error).ok()?;
    exercise::describe(&table);
    exercise::inspect(&Tree::new(table.volume().clone()), &touched)
        .map_err(inert_error)
        .ok()
}

/// Containers look for their segments beside the file, so this target needs a real one.
fn container(image: Edited) -> Option<()> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("image.E01");
    image.save(&path).unwrap();
    let options = ContainerOptions {
        max_unpacked: Some(4 << 20),
        ..ContainerOptions::default()
    };
    let container = Container::open(&path, &options, &Progress::default())
        .map_err(inert_error)
        .ok()?;
    let facts = container
        .layers
        .iter()
        .flat_map(|layer| &layer.facts)
        .map(|(_, fact)| fact);
    container
        .problems
        .iter()
        .chain(&container.notes)
        .chain(facts)
        .for_each(|text| inert(text));
    exercise::sample(&container.image);
    Some(())
}

/// The input is the free space itself.
fn carve_bytes(input: &[u8]) -> Option<()> {
    let raw = Choice {
        format: Some("raw".into()),
        ..Choice::default()
    };
    let tree = Tree::new(
        formats::detect(&Image::new(input.to_vec()), &raw)
            .unwrap()
            .volume,
    );
    let options = CarveOptions {
        text: input.len().is_multiple_of(8),
        ..CarveOptions::default()
    };
    exercise::read_recovered(
        &carve(&tree, &options, &Progress::default())
            .map_err(inert_error)
            .ok()?,
    );
    Some(())
}

/// The input is an undo file, whose checksum is put right.
fn undo(input: &[u8]) -> Option<()> {
    _ = UndoEntry::decode(input).inspect_err(|why| inert(why));
    let (body, _) = input.split_last_chunk::<32>()?;
    let entry = UndoEntry::decode(&[body, &Sha256::digest(body)].concat())
        .inspect_err(|why| inert(why))
        .ok()?;
    entry
        .reasons
        .iter()
        .chain([&entry.title, &entry.time.to_string()])
        .for_each(|text| inert(text));
    assert_eq!(UndoEntry::decode(&entry.encode()).as_ref(), Ok(&entry));
    // Undo refuses a disk of another length before it looks at anything else.
    let disk = Image::new(vec![
        0;
        Some(entry.old_len).filter(|&len| len <= 1 << 16)?
            as usize
    ]);
    let saved = entry.applied_to(&disk);
    assert_eq!(entry.fingerprint_of(&disk), entry.fingerprint_of(&saved));
    assert_eq!(entry.reverted_from(&saved).len(), disk.len());
    Some(())
}
