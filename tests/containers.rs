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

fn kinds(info: &Value) -> Vec<&str> {
    info["containers"].as_array().unwrap().iter().map(|layer| layer["kind"].as_str().unwrap()).collect()
}

fn split(scratch: &Scratch, bytes: &[u8], first: usize, len: usize) {
    (first..).zip(bytes.chunks(len)).for_each(|(number, part)| scratch.write(&format!("set.{number:03}"), part));
}

#[test]
fn containers_nest_and_are_known_by_content() {
    let scratch = Scratch::new();
    let packed = gzip(&fixture("deflate.qcow2"));
    split(&scratch, &packed, 0, packed.len() / 3 + 1);
    extracts_whole(&scratch, "set.000").exits(0);
    assert_eq!(kinds(&scratch.run("info set.001 --json").rows()[0]), ["file", "split", "gzip", "qcow2"]);
    scratch.run("info set.000").says("› gzip (").says("› ext (2 MiB)");
    scratch.run("info set.002").says("one segment of a set, which set.000 opens");

    scratch.write("misnamed.vmdk", fixture("packed.E01"));
    assert_eq!(kinds(&scratch.run("info misnamed.vmdk --json").exits(0).rows()[0]), ["file", "e01"]);
    scratch.write("deep", (0..20).fold(b"core".to_vec(), |bytes, _| gzip(&bytes)));
    scratch.run("info deep").exits(2).says("more than 16 containers");
}

#[test]
fn every_member_of_a_stream_is_read() {
    let (scratch, disk) = (Scratch::new(), fixture("disk.raw"));
    let (front, back) = disk.split_at(700_001);
    let frame = |bytes| zstd::encode_all(bytes, 1).unwrap();
    scratch.write("two.gz", [gzip(front), gzip(back), vec![0; 700]].concat());
    scratch.write("two.zst", [b"\x50\x2a\x4d\x18\x02\0\0\0hi".to_vec(), frame(front), frame(back)].concat());
    scratch.write("two.xz", [fixture("disk.xz"), vec![0; 8], fixture("disk.xz")].concat());
    for (name, len) in [("two.gz", disk.len()), ("two.zst", disk.len()), ("two.xz", 2 * disk.len())] {
        extracts_whole(&scratch, name).exits(0);
        assert_eq!(scratch.run(&format!("info {name} --json")).rows()[0]["containers"][1]["size"], len, "{name}");
    }
    scratch.write("more.gz", [gzip(&disk), b"something else".to_vec()].concat());
    extracts_whole(&scratch, "more.gz").exits(1).says("is no part of it");
    scratch.run("info two.gz --max-unpacked 1M").exits(2).says("more than 1 MiB").says("--max-unpacked");
}

#[test]
fn the_size_that_an_xz_file_states_is_refused_before_it_is_unpacked() {
    let (scratch, len, mut packed) = (Scratch::new(), fixture("disk.raw").len(), fixture("disk.xz"));
    scratch.write("whole.xz", &packed);
    scratch.run(&format!("info whole.xz --max-unpacked {len}")).exits(0);
    // Unpacking would end here, well within the limit.
    packed[100..200].fill(0xff);
    scratch.write("damaged.xz", packed);
    scratch.run(&format!("info damaged.xz --max-unpacked {}", len - 1)).exits(2).says("unpacks to more than");
}

#[test]
fn a_damaged_stream_yields_nothing_complete_that_may_be_wrong() {
    let (scratch, mut packed) = (Scratch::new(), gzip(&fixture("disk.raw")));
    scratch.write("cut.gz", &packed[..packed.len() / 2]);
    let cut = scratch.run("extract cut.gz -o cut --json").exits(1).says("the gzip stream is cut short");
    assert_eq!(cut.row("/large")["status"], "partial");
    assert!(scratch.read("cut/large").starts_with(&large()[..100_000]));
    scratch.run("set cut.gz header volume_name=x --write").exits(2).says("damaged");

    let checksum = packed.len() - 8;
    packed[checksum] ^= 1;
    scratch.write("bad.gz", packed);
    assert_eq!(extracts_whole(&scratch, "bad.gz --json").exits(1).row("/small")["status"], "uncertain");
}

#[test]
fn a_missing_or_short_segment_shifts_nothing() {
    let (scratch, disk) = (Scratch::new(), fixture("disk.raw"));
    split(&scratch, &disk, 1, 300_000);
    scratch.write("set.2024", "a note");
    extracts_whole(&scratch, "set.001").exits(0);
    let assert_loses = |lost: std::ops::Range<usize>, says: &str| {
        let row = scratch.run("extract set.001 -o out --json --overwrite").exits(1).says(says).row("/large");
        assert_eq!(row["status"], "partial");
        let mut expected = disk.clone();
        expected[lost].fill(0);
        assert!(scratch.run("cat set.001 --at 0").bytes == expected, "{says}");
    };
    scratch.write("set.003", &disk[600_000..800_000]);
    assert_loses(800_000..900_000, "set.003 is taken to be cut short");
    std::fs::remove_file(scratch.path("set.003")).unwrap();
    assert_loses(600_000..900_000, "segment set.003 is missing");
}

#[test]
fn e01_shows_its_case_and_compares_its_hashes() {
    let scratch = with_fixtures(&["packed.E01", "parts.E01", "parts.E02", "parts.E03"]);
    scratch.run("info packed.E01 --hash").exits(0).says("case number: 2024-17").says("matches the stored hash");
    let info = scratch.run("info packed.E01 --hash --json").rows().remove(0);
    assert!(info["sha256"].as_str().unwrap().starts_with(&short_hash(&fixture("disk.raw"))));
    let verdicts =
        info["stored_hashes"].as_array().unwrap().iter().map(|hash| json!([hash["algorithm"], hash["matches"]]));
    assert_eq!(verdicts.collect::<Value>(), json!([["MD5", true], ["SHA-1", true]]));

    let mut first = fixture("parts.E01");
    first[500_000] ^= 1;
    scratch.write("parts.E01", first);
    scratch.run("info parts.E01 --hash").exits(1).says("DIFFERS").says("32 KiB that cannot be read");
    assert_eq!(scratch.run("extract parts.E01 -o out --json").exits(1).row("/large")["status"], "partial");
}

#[test]
fn other_files_are_opened_only_when_allowed() {
    let scratch = with_fixtures(&["snapshot.qcow2", "plain.qcow2", "flat.vmdk", "flat-flat.vmdk", "disk.raw"]);
    scratch.run("cat snapshot.qcow2 /small").exits(2).says("--allow-backing");
    assert_eq!(scratch.run("cat snapshot.qcow2 /small --allow-backing").stdout, "small\n");

    extracts_whole(&scratch, "flat.vmdk").exits(0);
    let descriptor = String::from_utf8(fixture("flat.vmdk")).unwrap();
    for name in ["disk.raw", "../flat-flat.vmdk"] {
        let place = if name.contains('/') { "below/other.vmdk" } else { "other.vmdk" };
        scratch.write(place, descriptor.replace("flat-flat.vmdk", name));
        scratch.run(&format!("cat {place} /small")).exits(2).says("--allow-backing");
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
    changed("plain.qcow2", 35, 2).says("an encrypted qcow2 disk").says("qemu-img convert");
    changed("plain.qcow2", 79, 4).says("external data file").says("qemu-img convert -O raw disk.img");
    changed("plain.qcow2", 7, 1).says("version 1");
    changed("plain.qcow2", 23, 40).says("clusters of 2^40 bytes");
    let vdi = [&[0; 64][..], b"\x7f\x10\xda\xbe"].concat();
    Scratch::with_bytes(&vdi).run("ls disk.img").exits(2).says("VDI").says("qemu-img convert");
    Scratch::with_bytes(b"BZh91AY&SY....").run("ls disk.img").exits(2).says("bzip2 -dc");
}

#[test]
fn a_map_tells_which_files_are_hit() {
    let (scratch, (map, position)) = (with_fixtures(&["disk.raw"]), map_with_a_bad_sector());
    scratch.write("map", map);
    let run = scratch.run("extract disk.raw --map map -o out --json").exits(1).says("did not rescue 512 B");
    assert_eq!((&run.row("/large")["status"], &run.row("/small")["status"]), (&json!("partial"), &json!("complete")));
    let mut expected = large();
    expected[position..][..512].fill(0);
    assert!(scratch.read("out/large") == expected);
    scratch.run("check disk.raw --map map").exits(1).says("/large");
    scratch.run("ls disk.raw --map disk.raw").exits(2).says("is not a ddrescue map: line 1");
}

#[test]
fn evidence_is_changed_only_in_a_raw_copy() {
    for name in ["packed.E01", "plain.qcow2", "fixed.vhd", "disk.xz"] {
        let scratch = with_fixtures(&[name]);
        scratch.run(&format!("set {name} header volume_name=changed --write")).exits(2).says("never writes");
        scratch.run(&format!("set {name} header volume_name=changed -o copy")).exits(0);
        let info = scratch.run("info copy --json").rows().remove(0);
        assert_eq!((kinds(&info), &info["label"]), (vec!["file"], &json!("changed")));
        assert!(scratch.read(name) == fixture(name));
    }
}

#[test]
#[ignore = "needs qemu-img and ewfacquire"]
fn agrees_with_the_installed_tools() {
    // Noise does not compress, so chunks and clusters of both kinds come up.
    let noise = (0..300_000u64).flat_map(|n| (n * 0x9e37_79b9).wrapping_pow(3).to_le_bytes());
    let disk: Vec<_> = fixture("disk.raw").into_iter().chain(noise).chain([0; 256]).collect();
    let scratch = Scratch::with_bytes(&disk);
    let assert_holds_disk = |name: &str| {
        let run = scratch.run(&format!("cat {name} --format raw --at 0"));
        assert_eq!(run.code, 0, "{name}: {}", run.stderr);
        assert!(run.bytes.starts_with(&disk) && run.bytes[disk.len()..].iter().all(|&byte| byte == 0), "{name}");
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
        "-O vhdx -o subformat=fixed,block_size=1M",
    ];
    for (number, options) in conversions.iter().enumerate() {
        let line = format!("convert -f raw {options} disk.img {number}.vmdk");
        scratch.tool("qemu-img", &line.split(' ').collect::<Vec<_>>());
        assert_holds_disk(&format!("{number}.vmdk"));
    }
    for format in ["encase1", "encase2", "encase4", "encase5", "encase6", "encase7", "ftk", "linen6"] {
        for (compression, chunk) in [("none", "64"), ("best", "256")] {
            let name = format!("{format}-{compression}");
            let line = format!("-u -q -f {format} -c {compression} -b {chunk} -S 1MiB -t {name} disk.img");
            scratch.tool("ewfacquire", &line.split(' ').collect::<Vec<_>>());
            assert_holds_disk(&format!("{name}.E01"));
            scratch.run(&format!("info {name}.E01 --hash")).exits(0).says("matches the stored hash");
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
        scratch.tool("qemu-img", &["create", "-f", format, "-o", options, "large.vmdk", "20G"]);
        scratch.tool("qemu-io", &["-f", format, "-c", "write -P 0x61 12884901376 1024", "large.vmdk"]);
        let read = scratch.run("cat large.vmdk --at 12884901375 --length 1026").exits(0).bytes;
        assert_eq!(read, [&[0][..], &[b'a'; 1024], &[0]].concat(), "{format}");
    }
}
