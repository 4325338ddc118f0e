//! Images as people keep them. `src/image/tests.rs` checks the readers byte for byte.

mod common;
mod disks;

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

/// The bytes with their Adler-32 after them, as in E01 files.
fn with_adler32(bytes: &[u8]) -> Vec<u8> {
    [bytes, &adler2::adler32_slice(bytes).to_le_bytes()].concat()
}

/// The descriptor that starts an E01 section.
fn descriptor(kind: &[u8], next: usize, size: usize) -> Vec<u8> {
    let mut bytes = [0; 72];
    bytes[..kind.len()].copy_from_slice(kind);
    bytes[16..24].copy_from_slice(&(next as u64).to_le_bytes());
    bytes[24..32].copy_from_slice(&(size as u64).to_le_bytes());
    with_adler32(&bytes)
}

/// An E01 segment with a list of unread sectors before its last section.
fn with_unread(segment: &[u8], sectors: &[u32]) -> Vec<u8> {
    let (front, last) = segment.split_at(segment.len() - 76);
    let mut header = [0; 516];
    header[..4].copy_from_slice(&(sectors.len() as u32).to_le_bytes());
    let entries: Vec<_> = sectors
        .iter()
        .flat_map(|&sector| [sector, 1])
        .flat_map(u32::to_le_bytes)
        .collect();
    let body = [with_adler32(&header), with_adler32(&entries)].concat();
    let size = 76 + body.len();
    let end = front.len() + size;
    [
        front,
        &descriptor(b"error2", end, size),
        &body,
        &descriptor(&last[..4], end, 0),
    ]
    .concat()
}

/// An E01 segment in whose description of the disk `bytes` are put at `offset`.
fn with_media(mut segment: Vec<u8>, offset: usize, bytes: &[u8]) -> Vec<u8> {
    let kind: &[u8] = if segment[9] == 1 {
        b"volume\0"
    } else {
        b"data\0"
    };
    let body = position(&segment, kind) + 76;
    segment[body + offset..][..bytes.len()].copy_from_slice(bytes);
    let checksummed = with_adler32(&segment[body..][..1048]);
    segment[body..][..1052].copy_from_slice(&checksummed);
    segment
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
fn every_member_of_a_stream_is_read() {
    let scratch = Scratch::new();
    let disk = fixture("disk.raw");
    let (front, back) = disk.split_at(700_001);
    let frame = |bytes| zstd::encode_all(bytes, 1).unwrap();
    scratch.write("two.gz", [gzip(front), gzip(back), vec![0; 700]].concat());
    scratch.write(
        "two.zst",
        [
            b"\x50\x2a\x4d\x18\x02\0\0\0hi".to_vec(),
            frame(front),
            frame(back),
        ]
        .concat(),
    );
    scratch.write(
        "two.xz",
        [fixture("disk.xz"), vec![0; 8], fixture("disk.xz")].concat(),
    );
    for (name, len) in [
        ("two.gz", disk.len()),
        ("two.zst", disk.len()),
        ("two.xz", 2 * disk.len()),
    ] {
        extracts_whole(&scratch, name).exits(0);
        assert_eq!(
            scratch.run(&format!("info {name} --json")).rows()[0]["containers"][1]["size"],
            len,
            "{name}"
        );
    }
    scratch.write(
        "more.gz",
        [gzip(&disk), b"something else".to_vec()].concat(),
    );
    extracts_whole(&scratch, "more.gz")
        .exits(1)
        .says("is no part of it");
    scratch
        .run("info two.gz --max-unpacked 1M")
        .exits(2)
        .says("more than 1 MiB")
        .says("--max-unpacked");
}

#[test]
fn the_size_that_an_xz_file_states_is_refused_before_it_is_unpacked() {
    let scratch = Scratch::new();
    let len = fixture("disk.raw").len();
    let mut packed = fixture("disk.xz");
    scratch.write("whole.xz", &packed);
    scratch
        .run(&format!("info whole.xz --max-unpacked {len}"))
        .exits(0);
    // Unpacking would end here, well within the limit.
    packed[100..200].fill(0xff);
    scratch.write("damaged.xz", packed);
    scratch
        .run(&format!("info damaged.xz --max-unpacked {}", len - 1))
        .exits(2)
        .says("unpacks to more than");
}

#[test]
fn a_damaged_stream_yields_nothing_complete_that_may_be_wrong() {
    let scratch = Scratch::new();
    let mut packed = gzip(&fixture("disk.raw"));
    scratch.write("cut.gz", &packed[..packed.len() / 2]);
    let cut = scratch
        .run("extract cut.gz -o cut --json")
        .exits(1)
        .says("the gzip stream is cut short");
    assert_eq!(cut.row("/large")["status"], "partial");
    assert!(scratch.read("cut/large").starts_with(&large()[..100_000]));
    scratch
        .run("set cut.gz header volume_name=x --write")
        .exits(2)
        .says("damaged");

    let checksum = packed.len() - 8;
    packed[checksum] ^= 1;
    scratch.write("bad.gz", packed);
    assert_eq!(
        extracts_whole(&scratch, "bad.gz --json")
            .exits(1)
            .row("/small")["status"],
        "uncertain"
    );
}

#[test]
fn a_missing_or_short_segment_shifts_nothing() {
    let scratch = Scratch::new();
    let disk = fixture("disk.raw");
    split(&scratch, &disk, 1, 300_000);
    scratch.write("set.2024", "a note");
    extracts_whole(&scratch, "set.001").exits(0);
    let assert_loses = |lost: std::ops::Range<usize>, says: &str| {
        let row = scratch
            .run("extract set.001 -o out --json --overwrite")
            .exits(1)
            .says(says)
            .row("/large");
        assert_eq!(row["status"], "partial");
        let mut expected = disk.clone();
        expected[lost].fill(0);
        assert!(
            scratch.run("cat set.001 --at 0").bytes == expected,
            "{says}"
        );
    };
    scratch.write("set.003", &disk[600_000..800_000]);
    assert_loses(800_000..900_000, "set.003 is taken to be cut short");
    std::fs::remove_file(scratch.path("set.003")).unwrap();
    assert_loses(600_000..900_000, "segment set.003 is missing");
}

#[test]
fn e01_shows_its_case_and_compares_its_hashes() {
    let scratch = with_fixtures(&["packed.E01", "parts.E01", "parts.E02", "parts.E03"]);
    scratch
        .run("info packed.E01 --hash")
        .exits(0)
        .says("case number: 2024-17")
        .says("matches the stored hash");
    let info = scratch
        .run("info packed.E01 --hash --json")
        .rows()
        .remove(0);
    assert!(
        info["sha256"]
            .as_str()
            .unwrap()
            .starts_with(&short_hash(&fixture("disk.raw")))
    );
    let verdicts = info["stored_hashes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|hash| json!([hash["algorithm"], hash["matches"]]));
    assert_eq!(
        verdicts.collect::<Value>(),
        json!([["MD5", true], ["SHA-1", true]])
    );

    let mut first = fixture("parts.E01");
    first[500_000] ^= 1;
    scratch.write("parts.E01", first);
    scratch
        .run("info parts.E01 --hash")
        .exits(1)
        .says("DIFFERS")
        .says("32 KiB that cannot be read");
    assert_eq!(
        scratch
            .run("extract parts.E01 -o out --json")
            .exits(1)
            .row("/large")["status"],
        "partial"
    );
}

#[test]
fn other_files_are_opened_only_when_allowed() {
    let scratch = with_fixtures(&[
        "snapshot.qcow2",
        "plain.qcow2",
        "flat.vmdk",
        "flat-flat.vmdk",
        "disk.raw",
    ]);
    scratch
        .run("cat snapshot.qcow2 /small")
        .exits(2)
        .says("--allow-backing");
    assert_eq!(
        scratch
            .run("cat snapshot.qcow2 /small --allow-backing")
            .stdout,
        "small\n"
    );

    extracts_whole(&scratch, "flat.vmdk").exits(0);
    let descriptor = String::from_utf8(fixture("flat.vmdk")).unwrap();
    for name in ["disk.raw", "../flat-flat.vmdk"] {
        let place = if name.contains('/') {
            "below/other.vmdk"
        } else {
            "other.vmdk"
        };
        scratch.write(place, descriptor.replace("flat-flat.vmdk", name));
        scratch
            .run(&format!("cat {place} /small"))
            .exits(2)
            .says("--allow-backing");
        extracts_whole(&scratch, &format!("{place} --allow-backing")).exits(0);
    }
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

fn tar_of(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for &(name, bytes) in files {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        builder.append_data(&mut header, name, bytes).unwrap();
    }
    builder.into_inner().unwrap()
}

#[test]
fn an_archive_opens_at_its_largest_file_and_names_the_others() {
    let scratch = with_fixtures(&["deflate.zip"]);
    extracts_whole(&scratch, "deflate.zip")
        .exits(0)
        .says("the image is disk.raw in the zip archive")
        .says("README (20 B)");
    scratch.write("cloud.tar.gz", gzip(&fixture("gnu-sparse.tar")));
    let info = scratch.run("info cloud.tar.gz --json").exits(0).rows();
    assert_eq!(kinds(&info[0]), ["file", "gzip", "tar"]);
}

#[test]
fn a_named_member_is_opened_at_any_depth() {
    let larger = vec![7; 100_000];
    let archive = tar_of(&[
        ("radio.img", &larger),
        ("phone/image.zip", &fixture("deflate.zip")),
    ]);
    let scratch = Scratch::with_bytes(&archive);
    let outer = "disk.img --archive-member phone/image.zip";
    extracts_whole(&scratch, outer).exits(0);
    let readme = scratch.run(&format!("cat {outer} --archive-member README --at 0"));
    assert_eq!(readme.stdout, "Write it to a card.\n");
    scratch
        .run("info disk.img --archive-member boot.img")
        .exits(2)
        .says("has no file `boot.img`")
        .says("radio.img (97.66 KiB), phone/image.zip");

    scratch.write("raw", fixture("disk.raw"));
    extracts_whole(&scratch, "raw --archive-member a").says("has no archive to take `a` from");
}

#[test]
fn an_archive_without_an_image_is_raw_bytes() {
    let filler = [7; 30_000];
    let archive = tar_of(&[("a", &filler), ("b", &filler), ("c\x1b", b"needle")]);
    let scratch = Scratch::with_bytes(&archive);
    scratch
        .run("search disk.img needle")
        .exits(0)
        .says("read as raw bytes");

    // So a disk that starts with one still gives its volume.
    scratch.damage(1 << 20, &fixture("disk.raw"));
    extracts_whole(&scratch, "disk.img").exits(0);
}

#[test]
fn a_differencing_disk_needs_leave_to_open_its_parent() {
    let scratch = with_fixtures(&[
        "child.vhd",
        "dynamic.vhd",
        "child.vhdx",
        "dynamic.vhdx",
        "dynamic.vdi",
    ]);
    scratch.write("Snapshots/child.vdi", fixture("child.vdi"));
    for child in ["child.vhd", "child.vhdx", "Snapshots/child.vdi"] {
        scratch
            .run(&format!("info {child}"))
            .exits(1)
            .says("--allow-backing");
        let run = scratch
            .run(&format!("cat {child} /large --allow-backing"))
            .exits(0);
        let differing = run
            .bytes
            .iter()
            .zip(large())
            .filter(|(got, old)| **got != *old);
        assert_eq!(differing.count(), 13 * 512, "{child}");
    }
}

#[test]
fn a_map_tells_which_files_are_hit() {
    let scratch = with_fixtures(&["disk.raw"]);
    let (map, position) = map_with_a_bad_sector();
    scratch.write("map", map);
    let run = scratch
        .run("extract disk.raw --map map -o out --json")
        .exits(1)
        .says("did not rescue 512 B");
    assert_eq!(
        (&run.row("/large")["status"], &run.row("/small")["status"]),
        (&json!("partial"), &json!("complete"))
    );
    let mut expected = large();
    expected[position..][..512].fill(0);
    assert!(scratch.read("out/large") == expected);
    scratch
        .run("check disk.raw --map map")
        .exits(1)
        .says("/large");
    scratch
        .run("ls disk.raw --map disk.raw")
        .exits(2)
        .says("is not a ddrescue map: line 1");
}

#[test]
fn evidence_is_changed_only_in_a_raw_copy() {
    for name in ["packed.E01", "plain.qcow2", "fixed.vhd", "disk.xz"] {
        let scratch = with_fixtures(&[name]);
        scratch
            .run(&format!("set {name} header volume_name=changed --write"))
            .exits(2)
            .says("never writes");
        scratch
            .run(&format!("set {name} header volume_name=changed -o copy"))
            .exits(0);
        let info = scratch.run("info copy --json").rows().remove(0);
        assert_eq!(
            (kinds(&info), &info["label"]),
            (vec!["file"], &json!("changed"))
        );
        assert!(scratch.read(name) == fixture(name));
    }
}

#[test]
fn unread_sectors_count_in_any_segment_and_in_any_number() {
    let bad = (sector_of_large(&fixture("disk.raw")).0 / 512) as u32;
    for name in PARTS {
        let scratch = with_fixtures(&PARTS);
        scratch.write(name, with_unread(&fixture(name), &[bad]));
        loses_one_sector(&scratch, "parts.E01");
        scratch
            .run("info parts.E01 --hash")
            .exits(1)
            .says("matches the stored hash");
    }
    let mut many = vec![4098; 200_000];
    many.push(bad);
    loses_one_sector(
        &Scratch::with_bytes(&with_unread(&fixture("packed.E01"), &many)),
        "disk.img",
    );
}

#[test]
fn a_damaged_list_of_unread_sectors_is_read_or_doubts_every_file() {
    let bad = (sector_of_large(&fixture("disk.raw")).0 / 512) as u32;
    let sound = with_unread(&fixture("packed.E01"), &[bad]);
    let list = position(&sound, b"error2\0");
    let spoiled = |range: std::ops::Range<usize>| {
        let mut bytes = sound.clone();
        bytes[list..][range].fill(0xee);
        Scratch::with_bytes(&bytes)
    };
    // Its kind, its pointer to the next section, its whole descriptor, and its count.
    for range in [0..1, 16..17, 0..76, 76..77] {
        loses_one_sector(&spoiled(range), "disk.img");
    }
    assert_eq!(
        status(
            &spoiled(596..597),
            "disk.img",
            "list of unread sectors is damaged"
        ),
        "uncertain"
    );
    assert_eq!(
        status(&spoiled(0..600), "disk.img", "may be in a damaged section"),
        "uncertain"
    );
    assert_eq!(
        status(
            &Scratch::with_bytes(&sound[..list + 598]),
            "disk.img",
            "is damaged"
        ),
        "uncertain"
    );
    let cut = Scratch::with_bytes(&sound[..position(&sound, b"digest\0")]);
    assert_eq!(status(&cut, "disk.img", "is cut off"), "uncertain");
}

#[test]
fn an_interrupted_acquisition_gives_what_it_holds() {
    let disk = fixture("disk.raw");
    for is_from_stream in [false, true] {
        let scratch = Scratch::new();
        let read = |name| {
            if is_from_stream {
                with_media(fixture(name), 16, &[0; 8])
            } else {
                fixture(name)
            }
        };
        let mut second = read("parts.E02");
        let sectors = position(&second, b"sectors\0");
        second[sectors..][..76].copy_from_slice(&descriptor(b"sectors", sectors + 76, 76));
        second.truncate(sectors + 76 + 20 * (32768 + 4) + 100);
        scratch.write("parts.E01", read("parts.E01"));
        scratch.write("parts.E02", second);
        assert_eq!(status(&scratch, "parts.E01", "interrupted"), "complete");
        let held = (31 + 20) * 32768;
        assert!(
            scratch
                .run(&format!(
                    "cat parts.E01 --format raw --at 0 --length {held}"
                ))
                .bytes
                == disk[..held]
        );
    }
    let scratch = Scratch::new();
    for name in PARTS {
        scratch.write(name, with_media(fixture(name), 16, &[0; 8]));
    }
    assert!(
        scratch
            .run("cat parts.E01 --format raw --at 0")
            .exits(1)
            .says("disk's size")
            .bytes
            == disk
    );
}

#[test]
fn only_its_own_segments_join_an_e01_set() {
    let scratch = with_fixtures(&PARTS);
    let renumbered = |name: &str, number: u8| {
        let mut bytes = fixture(name);
        bytes[9] = number;
        bytes
    };
    scratch.write("parts.s01", fixture("smart.s01"));
    scratch.write("parts.s04", renumbered("smart.s01", 4));
    scratch.write("parts.E04", renumbered("parts.E02", 4));
    scratch.write("parts.bak", fixture("parts.E02"));
    scratch.write("parts.txt", "notes");
    for name in ["parts.E01", "parts.E03", "parts.s01"] {
        assert_eq!(extracts_whole(&scratch, name).exits(0).stderr, "");
    }
    std::fs::remove_file(scratch.path("parts.E02")).unwrap();
    extracts_whole(&scratch, "parts.E01")
        .exits(0)
        .says("parts.bak is taken as segment 2");
    let mut rival = fixture("parts.E02");
    rival.push(0);
    scratch.write("parts.old", rival);
    assert_eq!(
        status(&scratch, "parts.E01", "two different files"),
        "uncertain"
    );

    // The size of the disk, of a chunk, and of what is skipped after an error, and the id of the
    // set.
    for offset in [17, 8, 56, 64] {
        let scratch = with_fixtures(&PARTS);
        scratch.write(
            "parts.E02",
            with_media(fixture("parts.E02"), offset, &[0x20]),
        );
        let run = scratch
            .run("extract parts.E01 -o out --json")
            .exits(1)
            .says("parts.E02 belongs to another");
        assert_eq!(run.row("/large")["status"], "partial");
    }
}

#[test]
fn the_sector_size_that_an_e01_file_states_places_the_partitions() {
    let mut disk = vec![0; 32768];
    disk[446..462].copy_from_slice(&[0, 0, 0, 0, 0x83, 0, 0, 0, 2, 0, 0, 0, 4, 0, 0, 0]);
    disk[510..512].copy_from_slice(&[0x55, 0xaa]);
    for sector in [512u32, 2048, 4096] {
        let geometry = [32768 / sector, sector, 32768 / sector, 0]
            .map(u32::to_le_bytes)
            .concat();
        let mut file = with_media(fixture("parts.E01"), 8, &geometry);
        file.truncate(position(&file, b"sectors\0"));
        let end = file.len() + 76 + disk.len() + 4;
        file.extend(
            [
                descriptor(b"sectors", end, 76 + disk.len() + 4),
                with_adler32(&disk),
                descriptor(b"done", end, 0),
            ]
            .concat(),
        );
        let info = Scratch::with_bytes(&file)
            .run("info disk.img --json")
            .rows()
            .remove(0);
        assert_eq!(info["partitions"][0]["offset"], 2 * sector);
    }
    let huge = with_media(fixture("packed.E01"), 8, &(1u32 << 20).to_le_bytes());
    Scratch::with_bytes(&huge)
        .run("ls disk.img")
        .exits(2)
        .says("chunks of 512 MiB, and the limit is");
}

#[test]
fn a_map_is_applied_to_what_it_is_of() {
    let map = |bad: usize, end: usize| {
        format!(
            "0 + 1\n0 {bad} +\n{bad} 512 -\n{} {} +\n",
            bad + 512,
            end - bad - 512
        )
    };
    let scratch = with_fixtures(&["plain.qcow2", "disk.raw"]);
    let file = fixture("plain.qcow2");
    let disk = fixture("disk.raw");
    let of_file = map(sector_of_large(&file).0, file.len());
    let of_disk = map(sector_of_large(&disk).0, disk.len());
    scratch.write("packed", gzip(&file));
    for text in [
        &of_file,
        &of_disk,
        &format!("{of_file}{} 4096 -\n", file.len()),
    ] {
        scratch.write("map", text);
        loses_one_sector(&scratch, "plain.qcow2 --map map");
        loses_one_sector(&scratch, "packed --map map");
    }
    scratch.write("map", format!("0 + 1\n0 {} +\n", file.len() - 512));
    let run = scratch
        .run("extract plain.qcow2 /small --map map -o unsure --json")
        .exits(1)
        .says("does not tell");
    assert_ne!(run.row("/small")["status"], "complete");

    scratch.write("map", format!("0 + 1\n0 {0} +\n{0} 1024 ?\n", disk.len()));
    assert_eq!(
        status(
            &scratch,
            "disk.raw --map map",
            "1 KiB in 1 range past the end"
        ),
        "complete"
    );
    scratch.write("map", map(disk.len() + 512, 2 * disk.len()));
    assert_eq!(
        status(&scratch, "disk.raw --map map", "the image ends at"),
        "uncertain"
    );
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
fn a_lost_vhdx_header_matters_only_if_the_log_has_news() {
    let mut file = fixture("dynamic.vhdx");
    file[(64 << 10) + 100] ^= 1;
    assert_eq!(
        status(
            &Scratch::with_bytes(&file),
            "disk.img",
            "records is damaged"
        ),
        "complete"
    );
    let entries: Vec<_> = memchr::memmem::find_iter(&file, b"loge").collect();
    assert!(!entries.is_empty());
    for entry in &entries {
        file[entry + 4096 + 100] ^= 1;
    }
    assert_eq!(
        status(
            &Scratch::with_bytes(&file),
            "disk.img",
            "log may hold changes"
        ),
        "uncertain"
    );
}

#[test]
fn zeros_after_a_cut_stream_are_not_unpacked() {
    let disk = fixture("disk.raw");
    let packed = gzip(&disk);
    for cut in (packed.len() / 2..packed.len() * 3 / 4).step_by(packed.len() / 32) {
        let mut file = packed[..cut].to_vec();
        file.resize(cut + 300, 0);
        let run = Scratch::with_bytes(&file)
            .run("cat disk.img --format raw --at 0")
            .exits(1);
        let is_doubted = run.stderr.contains("stream is damaged");
        assert!(
            is_doubted || !run.bytes.is_empty() && disk.starts_with(&run.bytes),
            "{cut}"
        );
    }
}

#[test]
fn a_numbered_file_that_is_whole_is_not_joined() {
    let label = |scratch: &Scratch, name: &str| {
        let info = scratch
            .run(&format!("info {name} --json"))
            .exits(0)
            .rows()
            .remove(0);
        assert!(!kinds(&info).contains(&"split"), "{name}");
        info["label"].clone()
    };
    let first = fixture("disk.raw");
    let mut second = first.clone();
    second[1024 + 120] = b'm';
    for pack in [<[u8]>::to_vec, gzip] {
        let scratch = Scratch::new();
        scratch.write("vm.000", pack(&first));
        scratch.write("vm.001", pack(&second));
        assert_eq!(
            [label(&scratch, "vm.000"), label(&scratch, "vm.001")],
            ["fixture", "mixture"]
        );
    }
    let scratch = Scratch::new();
    scratch.write("vm.000", second);
    scratch.write("vm.001", fixture("plain.qcow2"));
    assert_eq!(label(&scratch, "vm.001"), "fixture");
    scratch.write("vm.001", b"QED\0");
    scratch.run("ls vm.001").exits(2).says("a QED disk");
    scratch.write("vm.001", b"anything");
    scratch
        .run("ls vm.001")
        .says("the set that starts with vm.000");
    for (number, name) in (1..).zip(PARTS) {
        scratch.write(&format!("case.00{number}"), fixture(name));
    }
    extracts_whole(&scratch, "case.001").exits(0);
    split(&scratch, &fixture("plain.qcow2"), 1, 700_000);
    extracts_whole(&scratch, "set.001").exits(0);
}

#[test]
fn uneven_segments_are_trusted_only_if_they_hold_the_whole_disk() {
    let scratch = Scratch::new();
    let disk = fixture("disk.raw");
    scratch.write("set.001", &disk[..500_000]);
    scratch.write("set.002", &disk[500_000..]);
    extracts_whole(&scratch, "set.001").exits(0);
    scratch.write("set.001", &disk[..400_000]);
    let run = scratch
        .run("extract set.001 -o out --json")
        .exits(1)
        .says("any may be cut short");
    assert_ne!(run.row("/large")["status"], "complete");
    assert_ne!(run.row("/small")["status"], "complete");
}

#[test]
fn a_backing_file_loses_one_container_and_no_more() {
    let scratch = with_fixtures(&["snapshot.qcow2"]);
    let mut base = fixture("plain.qcow2");
    let stream = gzip(&[7; 4096]);
    let disk_start = position(&base, b"fixture") - 1024 - 120;
    base[disk_start..][..stream.len()].copy_from_slice(&stream);
    for file in [gzip(&base), base] {
        scratch.write("plain.qcow2", file);
        let run = scratch
            .run("cat snapshot.qcow2 --allow-backing --unwrap 1 --at 0")
            .exits(0);
        assert!(run.bytes.starts_with(&stream));
    }
    scratch.write("plain.qcow2", fixture("disk.raw"));
    let run = scratch
        .run("extract snapshot.qcow2 --allow-backing -o out --json")
        .says("should be a qcow2 file");
    assert_eq!(run.exits(1).row("/small")["status"], "uncertain");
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

#[test]
fn a_descriptor_is_read_however_it_was_saved() {
    let scratch = with_fixtures(&["flat-flat.vmdk"]);
    let plain = String::from_utf8(fixture("flat.vmdk")).unwrap();
    let windows = format!("\u{feff}{}", plain.replace('\n', "\r\n"));
    let extent = "RW 4099 FLAT \"flat-flat.vmdk\" 0";
    let mut saved: Vec<Vec<u8>> = vec![
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        plain.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into(),
        plain.replace('\n', "\r").into(),
        plain.replace("# Disk DescriptorFile\n", "\n").into(),
        plain.to_lowercase().into(),
        plain.to_uppercase().into(),
        plain
            .replace(
                extent,
                "  RW\t4099   FLAT  \".\\flat-flat.vmdk\"  # the data",
            )
            .into(),
        extent.into(),
    ];
    scratch.write("größe €.vmdk", fixture("flat-flat.vmdk"));
    scratch.write("表.vmdk", fixture("flat-flat.vmdk"));
    let names: [(&str, &[u8]); 4] = [
        ("windows-1252", b"gr\xf6\xdfe \x80"),
        ("windows-1252", "größe €".as_bytes()),
        ("Shift_JIS", b"\x95\x5c"),
        ("UTF-8", "表".as_bytes()),
    ];
    for (encoding, name) in names {
        let start = format!("# Disk DescriptorFile\nencoding=\"{encoding}\"\nRW 4099 FLAT \"");
        saved.push([start.as_bytes(), name, b".vmdk\" 0\n"].concat());
    }
    for text in saved {
        scratch.write("saved", text);
        extracts_whole(&scratch, "saved").exits(0);
    }
    scratch.write(
        "saved",
        plain.replace(extent, &format!("RV 8 ZERO\n{extent}")),
    );
    scratch.run("ls saved").exits(2).says("line 8 is no extent");
    scratch.write(
        "saved",
        plain.replace(extent, &format!("{extent}\n\0\0\0\0\nRW 8 ZERO")),
    );
    scratch.run("ls saved").exits(2).says("wiped");
}

#[test]
fn a_snapshot_that_names_no_parent_inherits_no_zeros() {
    let mut snapshot = fixture("snapshot.vmdk");
    let hint = position(&snapshot, b"parentFileNameHint");
    snapshot[hint] = b'#';
    let run = Scratch::with_bytes(&snapshot)
        .run("info disk.img --hash --json")
        .exits(1)
        .says("does not name");
    assert_eq!(
        run.rows()[0]["unreadable"],
        fixture("disk.raw").len() - (128 << 10)
    );
}

#[test]
#[ignore = "needs ewfacquire"]
fn reads_large_chunks_and_acquisitions_that_ran_out_of_room() {
    let scratch = with_fixtures(&["disk.raw"]);
    scratch.write("even.raw", disks::volume());
    scratch.tool(
        "sh",
        &[
            "-c",
            "ewfacquire -u -q -c fast -P 2048 -b 16384 -t large even.raw",
        ],
    );
    extracts_whole(&scratch, "large.E01").exits(0);
    for (command, name) in [
        ("ewfacquire -u -q -t a disk.raw", "a.E01"),
        ("ewfacquire -u -q -f smart -t b disk.raw", "b.s01"),
        ("ewfacquire -u -q -f encase1 -t c disk.raw", "c.E01"),
        ("ewfacquirestream -q -t d < disk.raw", "d.E01"),
    ] {
        scratch.tool("sh", &["-c", &format!("ulimit -f 3600; {command}; true")]);
        assert_eq!(status(&scratch, name, "interrupted"), "complete");
    }
}

#[test]
#[ignore = "needs qemu-img, ewfacquire, img2simg and the archivers"]
fn agrees_with_the_installed_tools() {
    // Noise does not compress, so chunks and clusters of both kinds come up.
    let noise = (0..300_000u64).flat_map(|n| (n * 0x9e37_79b9).wrapping_pow(3).to_le_bytes());
    let disk: Vec<_> = fixture("disk.raw")
        .into_iter()
        .chain(noise)
        .chain([0; 256])
        .collect();
    let scratch = Scratch::with_bytes(&disk);
    let assert_holds_disk = |name: &str| {
        let run = scratch.run(&format!("cat {name} --format raw --at 0"));
        assert_eq!(run.code, 0, "{name}: {}", run.stderr);
        assert!(
            run.bytes.starts_with(&disk) && run.bytes[disk.len()..].iter().all(|&byte| byte == 0),
            "{name}"
        );
    };
    let conversions = [
        "-O qcow2 -c -o cluster_size=2M",
        "-O qcow2 -c -o cluster_size=512",
        "-O qcow2 -c -o compression_type=zstd,extended_l2=on",
        "-O qcow2 -o preallocation=metadata",
        "-O vmdk -o subformat=streamOptimized",
        "-O vmdk -o zeroed_grain=on",
        "-O vmdk -o subformat=twoGbMaxExtentFlat",
        "-O vpc",
        "-O vpc -o subformat=fixed",
        "-O vhdx",
        "-O vdi",
        "-O vdi -o static=on",
        "-O vhdx -o subformat=fixed,block_size=1M",
    ];
    for (number, options) in conversions.iter().enumerate() {
        let line = format!("convert -f raw {options} disk.img {number}.vmdk");
        scratch.tool("qemu-img", &line.split(' ').collect::<Vec<_>>());
        assert_holds_disk(&format!("{number}.vmdk"));
    }
    let packers = [
        "bzip2 -c disk.img",
        "lz4 -c disk.img",
        "lz4 -c -l disk.img",
        "lz4 -c -B4 -BD -BX --content-size disk.img",
        "lz4 -c --no-frame-crc disk.img",
        "zip -q - disk.img",
        "zip -q -Z bzip2 - disk.img",
        "zip -q - - < disk.img",
        "7z a -mm=Deflate64 7.zip disk.img > /dev/null; cat 7.zip",
        "tar -cz disk.img",
        "tar -cS --hole-detection=raw --format=pax --sparse-version=0.0 holed",
        "tar -cS --hole-detection=raw --format=pax --sparse-version=0.1 holed",
        "bsdtar -cf - holed",
        "bsdtar -cf - --format=zip disk.img",
        "cp disk.img even; truncate -s %4096 even; img2simg even simg; cat simg",
    ];
    scratch.tool("cp", &["--sparse=always", "disk.img", "holed"]);
    for (number, packer) in packers.iter().enumerate() {
        scratch.tool("sh", &["-ec", &format!("({packer}) > packed-{number}")]);
        assert_holds_disk(&format!("packed-{number}"));
    }
    for format in [
        "encase1", "encase2", "encase4", "encase5", "encase6", "encase7", "ftk", "linen6",
    ] {
        for (compression, chunk) in [("none", "64"), ("best", "256")] {
            let name = format!("{format}-{compression}");
            let line =
                format!("-u -q -f {format} -c {compression} -b {chunk} -S 1MiB -t {name} disk.img");
            scratch.tool("ewfacquire", &line.split(' ').collect::<Vec<_>>());
            assert_holds_disk(&format!("{name}.E01"));
            scratch
                .run(&format!("info {name}.E01 --hash"))
                .exits(0)
                .says("matches the stored hash");
        }
    }
}

#[test]
#[ignore = "needs qemu-img"]
fn reads_far_into_a_large_disk() {
    let scratch = Scratch::new();
    for (format, options) in [
        ("qcow2", "compat=1.1"),
        ("vmdk", "subformat=twoGbMaxExtentSparse"),
        ("vpc", "subformat=dynamic"),
        ("vhdx", "block_size=1M"),
    ] {
        scratch.tool(
            "qemu-img",
            &["create", "-f", format, "-o", options, "large.vmdk", "20G"],
        );
        scratch.tool(
            "qemu-io",
            &[
                "-f",
                format,
                "-c",
                "write -P 0x61 12884901376 1024",
                "large.vmdk",
            ],
        );
        let read = scratch
            .run("cat large.vmdk --at 12884901375 --length 1026")
            .exits(0)
            .bytes;
        assert_eq!(read, [&[0][..], &[b'a'; 1024], &[0]].concat(), "{format}");
    }
}
