//! Prints the last kilobyte of one file in a disk image, and says on standard error how far it can
//! be trusted.
//!
//! `cargo run --example tail -- samples/cfs-damaged.img.gz /var/log/reactor.log`

use inodium::{Filesystem, Status};
use std::io::{self, Seek, SeekFrom};

const TAIL_LEN: u64 = 1024;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let [image, path] = arguments.as_slice() else {
        return Err("usage: tail IMAGE PATH".into());
    };
    let filesystem = Filesystem::open(image)?;
    let mut file = filesystem.open_file(path.as_encoded_bytes())?;

    file.seek(SeekFrom::Start(file.len().saturating_sub(TAIL_LEN)))?;
    io::copy(&mut file, &mut io::stdout())?;

    let integrity = file.integrity();
    if integrity.status != Status::Complete {
        eprintln!(
            "The file is {}: {}",
            integrity.status.word(),
            integrity.explanation()
        );
    }
    Ok(())
}
