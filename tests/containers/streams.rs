//! Compressed streams.

use super::*;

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
