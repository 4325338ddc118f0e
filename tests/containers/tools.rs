//! Images that the installed tools write while the tests run.

use super::*;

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
