//! Images as people keep them. `src/image/tests.rs` checks the readers byte for byte.

mod archives;
#[path = "../common/mod.rs"]
mod common;
#[path = "../disks/mod.rs"]
mod disks;
mod e01;
mod maps;
mod segments;
mod streams;
mod tools;
mod virtual_disks;

use common::{Scratch, short_hash};
use disks::{extracts_whole, fixture, large, map_with_a_bad_sector, with_fixtures};
use serde_json::{Value, json};
use std::io::Write;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// The kinds of container that `info --json` lists.
fn kinds(info: &Value) -> Vec<&str> {
    info["containers"]
        .as_array()
        .unwrap()
        .iter()
        .map(|layer| layer["kind"].as_str().unwrap())
        .collect()
}

/// Writes `bytes` as `set.NNN` in parts of `len` bytes, numbered from `first`.
fn split(scratch: &Scratch, bytes: &[u8], first: usize, len: usize) {
    for (number, part) in (first..).zip(bytes.chunks(len)) {
        scratch.write(&format!("set.{number:03}"), part);
    }
}

/// Asserts that both files come out with their bytes, and gives the status of `/small`.
#[track_caller]
fn status(scratch: &Scratch, words: &str, says: &str) -> Value {
    extracts_whole(scratch, &format!("{words} --json"))
        .exits(1)
        .says(says)
        .row("/small")["status"]
        .clone()
}

fn position(bytes: &[u8], sought: &[u8]) -> usize {
    memchr::memmem::find(bytes, sought).unwrap()
}

/// The place of a sector of `/large` in a file that holds it uncompressed, and that sector's place
/// in `/large`.
fn sector_of_large(file: &[u8]) -> (usize, usize) {
    let in_large = 1001 * 512;
    (position(file, &large()[in_large..][..512]), in_large)
}

/// Asserts that the sector of [`sector_of_large`] is lost, and nothing else is.
#[track_caller]
fn loses_one_sector(scratch: &Scratch, words: &str) {
    let run = scratch
        .run(&format!("extract {words} -o lossy --json --overwrite"))
        .exits(1);
    assert_eq!(run.row("/large")["status"], "partial", "{words}");
    assert_eq!(
        run.row("/small")["status"],
        "complete",
        "{words}: {}",
        run.stderr
    );
    let mut expected = large();
    expected[sector_of_large(&fixture("disk.raw")).1..][..512].fill(0);
    assert!(scratch.read("lossy/large") == expected, "{words}");
}

const PARTS: [&str; 3] = ["parts.E01", "parts.E02", "parts.E03"];

#[test]
fn containers_nest_and_are_known_by_content() {
    let scratch = Scratch::new();
    let packed = gzip(&fixture("deflate.qcow2"));
    split(&scratch, &packed, 0, packed.len() / 3 + 1);
    extracts_whole(&scratch, "set.000").exits(0);
    assert_eq!(
        kinds(&scratch.run("info set.001 --json").rows()[0]),
        ["file", "split", "gzip", "qcow2"]
    );
    scratch
        .run("info set.000")
        .says("› gzip (")
        .says("› ext (2 MiB)");
    scratch
        .run("info set.002")
        .says("one segment of a set, which set.000 opens");

    scratch.write("misnamed.vmdk", fixture("packed.E01"));
    assert_eq!(
        kinds(&scratch.run("info misnamed.vmdk --json").exits(0).rows()[0]),
        ["file", "e01"]
    );
    scratch.write(
        "deep",
        (0..20).fold(b"core".to_vec(), |bytes, _| gzip(&bytes)),
    );
    scratch
        .run("info deep")
        .exits(2)
        .says("more than 16 containers");
}

#[test]
fn what_cannot_be_read_is_refused_by_name() {
    let changed = |name: &str, offset: usize, byte: u8| {
        let mut bytes = fixture(name);
        bytes[offset] = byte;
        Scratch::with_bytes(&bytes).run("ls disk.img").exits(2)
    };
    changed("plain.qcow2", 35, 2)
        .says("an encrypted qcow2 disk")
        .says("qemu-img convert");
    changed("plain.qcow2", 79, 4)
        .says("external data file")
        .says("qemu-img convert -O raw disk.img");
    changed("plain.qcow2", 7, 1).says("version 1");
    changed("plain.qcow2", 23, 40).says("clusters of 2^40 bytes");
    changed("dynamic.vdi", 70, 0).says("VDI disk of version 0");
    Scratch::with_bytes(b"LZIP\x01....")
        .run("ls disk.img")
        .exits(2)
        .says("lzip -dc");
}

#[test]
fn damage_that_nothing_narrows_doubts_every_file() {
    let mut corrupt = fixture("plain.qcow2");
    corrupt[79] |= 2;
    assert_eq!(
        status(&Scratch::with_bytes(&corrupt), "disk.img", "as corrupt"),
        "uncertain"
    );
    let mut mangled = fixture("sparse.vmdk");
    mangled[75] = b'\n';
    assert_eq!(
        status(&Scratch::with_bytes(&mangled), "disk.img", "line ends"),
        "uncertain"
    );
}

#[test]
fn a_raw_disk_may_start_like_a_container() {
    let stream = gzip(&large()[..20_000]);
    let starts: [&[u8]; 5] = [
        b"\x1f\x8b\x08",
        b"\xfd7zXZ\0",
        b"\x28\xb5\x2f\xfd\xff",
        &stream,
        &stream[..stream.len() - 8],
    ];
    // A zstd frame that asks for too much memory, and one that is to be skipped and runs past the
    // end.
    let refused: [&[u8]; 2] = [b"\x28\xb5\x2f\xfd\0\xa0", b"\x50\x2a\x4d\x18\0\0\0\x7f"];
    for start in starts.into_iter().chain(refused) {
        let scratch = Scratch::with_bytes(&fixture("disk.raw"));
        scratch.damage(0, start);
        extracts_whole(&scratch, "disk.img")
            .exits(0)
            .says("read as raw bytes");
        assert!(
            scratch
                .run("cat disk.img --format raw --at 0")
                .exits(0)
                .bytes
                == scratch.read("disk.img")
        );
    }
    for start in [&b"QFI\xfb"[..], b"KDMV", b"shdw"] {
        let scratch = Scratch::with_bytes(&fixture("disk.raw"));
        scratch.damage(0, start);
        scratch.run("ls disk.img").exits(2);
        extracts_whole(&scratch, "disk.img --unwrap 0").exits(0);
    }
    assert_eq!(
        Scratch::with_bytes(&stream)
            .run("cat disk.img --unwrap 0 --at 0")
            .exits(0)
            .bytes,
        stream
    );
}

#[test]
fn foreign_containers_are_not_taken_for_raw_bytes() {
    let padded = |start: &[u8]| [start, &[0; 512][start.len()..]].concat();
    let files = [
        (
            padded(b"\xbe\xba\xfe\xca\0\0\0\0\x01\0\0\0\x02"),
            "SEsparse",
        ),
        (padded(b"shdw\0\0\0\x01"), "ASIF"),
        (
            [fixture("disk.xz"), padded(b"koly\0\0\0\x04\0\0\x02\0")].concat(),
            "DMG",
        ),
        (
            padded(b"\x5d\0\0\x80\0\xff\xff\xff\xff\xff\xff\xff\xff\0\0\x6f"),
            "lzma",
        ),
        (padded(b"\x5d\0\0\x18\0\0\0\x20\0\0\0\0\0\0\0\x6f"), "lzma"),
    ];
    for (file, name) in files {
        Scratch::with_bytes(&file)
            .run("info disk.img")
            .exits(2)
            .says(name)
            .says("--unwrap 0");
    }
}
