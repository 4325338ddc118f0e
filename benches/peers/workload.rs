//! A 2 GiB ext4 with 100,000 files, whose free space holds noise and pictures.

use crate::support::{fill_tree, make_ext4, text, tool};
use fastrand::Rng;
use std::io::{Seek, SeekFrom, Write};
use std::path::Path;

pub const FILES: usize = 100_000;
pub const PICTURES: u64 = 200;
const BLOCK: u64 = 4096;
const SIDE: u16 = 320;

pub fn build(image: &Path) {
    make_ext4(image, "2G", 131_072, |tree| {
        fill_tree(tree, FILES, 50, (3000.0, (1u64 << 30) as f64))
    });
    let listing = tool(&["dumpe2fs", text(image)]);
    let runs = listing
        .lines()
        .filter_map(|line| line.strip_prefix("  Free blocks: "))
        .flat_map(|list| list.split(", "));
    let run = |run: &str| {
        let (first, last) = run.split_once('-').unwrap_or((run, run));
        Some(first.parse::<u64>().ok()?..last.parse::<u64>().ok()? + 1)
    };
    let free: Vec<_> = runs.filter_map(run).collect();
    let spacing = free.iter().map(|run| run.end - run.start).sum::<u64>() / (PICTURES + 20) * BLOCK;

    let mut file = std::fs::File::options().write(true).open(image).unwrap();
    let mut random = Rng::with_seed(2);
    let mut pictures = (0..PICTURES).map(picture);
    for run in free {
        let mut bytes = vec![0; ((run.end - run.start) * BLOCK) as usize];
        random.fill(&mut bytes);
        for (place, picture) in bytes.chunks_exact_mut(spacing as usize).zip(&mut pictures) {
            place[..picture.len()].copy_from_slice(&picture);
        }
        file.seek(SeekFrom::Start(run.start * BLOCK))
            .and_then(|_| file.write_all(&bytes))
            .unwrap();
    }
    assert!(
        pictures.next().is_none(),
        "the free space has no room for every picture"
    );
}

/// A grainy gradient, as JPEG or PNG in turns.
pub fn picture(number: u64) -> Vec<u8> {
    let mut random = Rng::with_seed(number);
    let side = usize::from(SIDE);
    let pixels: Vec<u8> = (0..side * side * 3)
        .map(|index| {
            let column = index / 3 % side;
            let row = index / 3 / side;
            let channel = index % 3;
            (column / 2 + row / 5 * channel) as u8 ^ random.u8(..16)
        })
        .collect();
    let mut bytes = Vec::new();
    if number.is_multiple_of(2) {
        jpeg_encoder::Encoder::new(&mut bytes, 90)
            .encode(&pixels, SIDE, SIDE, jpeg_encoder::ColorType::Rgb)
            .unwrap();
        return bytes;
    }
    let mut packer = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::default());
    for row in pixels.chunks(side * 3) {
        packer.write_all(&[&[0], row].concat()).unwrap();
    }
    let side = u32::from(SIDE).to_be_bytes();
    bytes.extend(b"\x89PNG\r\n\x1a\n");
    for (name, data) in [
        (b"IHDR", [&side[..], &side, &[8, 2, 0, 0, 0]].concat()),
        (b"IDAT", packer.finish().unwrap()),
        (b"IEND", Vec::new()),
    ] {
        let body = [name, &data[..]].concat();
        bytes.extend((data.len() as u32).to_be_bytes());
        bytes.extend(&body);
        bytes.extend(crc32fast::hash(&body).to_be_bytes());
    }
    bytes
}
