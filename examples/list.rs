//! Lists every file of every volume in a disk image, with its mode and size.
//!
//! `cargo run --example list -- samples/ext4.img.gz`

use inodium::{Disk, escape};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let image = std::env::args_os().nth(1).ok_or("usage: list IMAGE")?;
    let disk = Disk::open(image)?;
    for volume in disk.volumes() {
        let filesystem = disk.filesystem_on(&volume.selector)?;
        println!("{}: {}", volume.selector, filesystem.format());
        for entry in filesystem.root()?.walk() {
            let entry = entry?;
            // A name from an image may hold anything, so it is escaped before it reaches a
            // terminal.
            let path = escape(entry.path());
            match entry.metadata() {
                Ok(metadata) => println!("{} {:>10} {path}", metadata.mode_text(), metadata.size),
                Err(damage) => eprintln!("{damage}"),
            }
        }
    }
    Ok(())
}
