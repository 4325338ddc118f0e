//! Writes the deleted and carved files of a disk image into a folder, and gives up after a minute.
//!
//! `cargo run --example recover -- samples/cfs2.img.gz recovered`

use inodium::{CarveOptions, Disk, ExtractOptions, Progress, escape};
use std::time::Duration;

const TIME_LIMIT: Duration = Duration::from_secs(60);

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let [image, folder] = arguments.as_slice() else {
        return Err("usage: recover IMAGE FOLDER".into());
    };

    let progress = Progress::default();
    let watched = progress.clone();
    std::thread::spawn(move || {
        std::thread::sleep(TIME_LIMIT);
        eprintln!("Giving up while {}.", watched.stage());
        watched.cancel();
    });

    let mut filesystem = Disk::open(image)?.filesystem()?;
    filesystem.carve(&CarveOptions::default(), &progress)?;
    let files = filesystem.select_recovered();
    let totals = files.extract_to(folder, &ExtractOptions::default(), &progress, |file| {
        println!("{:<9} {}", file.integrity.status.word(), escape(&file.path));
        Ok(())
    })?;
    println!("{totals}");
    Ok(())
}
