//! E01 evidence files, whole, split and damaged.

use super::*;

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
