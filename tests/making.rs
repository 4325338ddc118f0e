//! Making volumes and changing their files: `mkfs`, `put`, `mkdir`, `rm` and `undelete`.

mod common;

use common::{Scratch, expected, image_bytes};

/// Makes a volume, checks it, and returns its numbers of inodes and blocks.
fn counts(scratch: &Scratch, options: &str) -> (u64, u64) {
    let made = scratch
        .run(&format!("mkfs disk.img --force --json {options}"))
        .exits(0)
        .rows()
        .remove(0);
    scratch.run("check disk.img").exits(0);
    (
        made["inodes"].as_u64().unwrap(),
        made["blocks"].as_u64().unwrap(),
    )
}

#[test]
fn default_counts_are_the_recommended_ones() {
    let scratch = Scratch::new();
    for (size, wanted) in [
        ("512K", (256, 446)),
        ("1M", (640, 862)),
        ("2M", (768, 1854)),
        ("4M", (1536, 3710)),
    ] {
        assert_eq!(
            counts(&scratch, &format!("--format cfs --size {size}")),
            wanted
        );
        assert_eq!(
            counts(
                &scratch,
                &format!("--format cfs --layout driver --size {size}")
            ),
            wanted
        );
    }
    let drives = [
        ("512K", (384, 486)),
        ("1M", (640, 982)),
        ("2M", (1024, 1982)),
        ("4M", (2048, 3966)),
        ("12M", (4096, 12029)),
    ];
    let others = [
        ("1440K", (768, 1390)),
        ("8M", (5120, 7869)),
        ("100M", (65535, 98283)),
        ("512M", (131_072, 516_016)),
        ("1G", (204_800, 1_035_623)),
    ];
    for (size, wanted) in drives.into_iter().chain(others) {
        assert_eq!(
            counts(&scratch, &format!("--format cfs2 --size {size}")),
            wanted,
            "{size}"
        );
    }
    assert_eq!(counts(&scratch, "--format cfs --size 3M"), (1152, 2782));
    assert_eq!(
        counts(&scratch, "--format cfsdrive --size 8M --inodes 256"),
        (256, 4031),
        "as the independent writer has it"
    );
}

#[test]
fn every_format_takes_back_what_was_extracted_from_it() {
    for (name, options) in [
        ("cfs-spec", "cfs --size 4M"),
        ("cfs-driver", "cfs --layout driver --size 4M"),
        ("cfs2", "cfs2 --layout big-endian --size 2M"),
        ("sfs", "sfs --size 4M"),
        ("simplefs-64", "simplefs --layout 64 --size 1M"),
    ] {
        let scratch = Scratch::with_image(name);
        scratch.run("extract disk.img -o tree").exits(0);
        scratch
            .run(&format!(
                "mkfs new.bin --gzip --from tree --format {options}"
            ))
            .exits(0);
        scratch.run("extract new.bin -o out").exits(0);
        scratch.assert_holds("out", name);
    }
}

#[test]
fn cfsdrive_takes_any_block_size_and_keeps_holes() {
    let scratch = Scratch::new();
    let bytes: Vec<u8> = (0..900_000u32)
        .map(|index| {
            if (100_000..400_000).contains(&index) {
                0
            } else {
                (index % 251) as u8
            }
        })
        .collect();
    scratch.write("tree/file", &bytes);
    for block_size in [512, 1000, 4096] {
        scratch
            .run(&format!(
                "mkfs disk.img --force --format cfsdrive --size 2M \
                 --block-size {block_size} --from tree"
            ))
            .exits(0)
            .says("/inode-2");
        assert!(scratch.run("cat disk.img /inode-2").exits(0).bytes == bytes);
        scratch.run("stat disk.img /inode-2 --all").says("hole");
    }
}

#[cfg(unix)]
#[test]
fn a_hard_link_lives_until_its_last_name_goes() {
    for format in ["cfs", "cfs2"] {
        let scratch = Scratch::new();
        scratch.write("tree/one/file", "shared");
        std::fs::create_dir(scratch.path("tree/two")).unwrap();
        std::fs::hard_link(scratch.path("tree/one/file"), scratch.path("tree/two/file")).unwrap();
        scratch
            .run(&format!(
                "mkfs disk.img --format {format} --size 512K --from tree"
            ))
            .exits(0);
        assert_eq!(
            scratch.run("stat disk.img /two/file --json").rows()[0]["links"],
            2
        );
        scratch.run("rm disk.img -r /one --write").exits(0);
        assert_eq!(
            scratch.run("stat disk.img /two/file --json").rows()[0]["links"],
            1
        );
        scratch.run("check disk.img").exits(0);
    }
}

#[test]
fn a_refusal_leaves_nothing_half_written() {
    let scratch = Scratch::with_image("simplefs-64");
    scratch.write("large", vec![1; 900_000]);
    scratch.write("tree/a-name-of-more-than-thirty-bytes.txt", "x");
    scratch
        .run("put disk.img large --write")
        .exits(2)
        .says("no free block");
    scratch
        .run("put disk.img tree --write")
        .exits(2)
        .says("36 bytes, and this format holds 30");
    scratch
        .run("put disk.img large /init.lua --write")
        .exits(2)
        .says("--overwrite");
    scratch
        .run("rm disk.img /etc --write")
        .exits(2)
        .says("rm -r");
    scratch
        .run("mkdir disk.img /a/b --write")
        .exits(2)
        .says("--parents");
    scratch
        .run("mkfs disk.img --format cfs --size 1M")
        .exits(2)
        .says("--force");
    scratch
        .run("mkfs disk.img --force --format cfs --size 64K --from .")
        .exits(2);
    scratch
        .run("mkfs new.img --format cfsdrive --size 4M --from .")
        .exits(2)
        .says("cannot hold");
    scratch
        .run("mkfs new.img --format cfs --size 1G")
        .exits(2)
        .says("80 MiB");
    scratch.run("mkdir disk.img /preview").exits(0);
    assert!(scratch.read("disk.img") == image_bytes("simplefs-64"));
    assert_eq!(scratch.files_under("").len(), 3);
}

#[test]
fn the_cfs_driver_finds_its_next_numbers_free() {
    let scratch = Scratch::with_image("cfs-driver");
    scratch
        .run("rm disk.img -r /bin /etc/keys --write")
        .exits(0);
    let bytes = scratch.read("disk.img");
    let inodes = usize::from(u16::from_le_bytes([bytes[548], bytes[549]]));
    let blocks = usize::from(u16::from_le_bytes([bytes[550], bytes[551]]));
    let is_set = |bitmap: usize, bit: usize| bytes[bitmap + bit / 8] >> (bit % 8) & 1 == 1;
    assert_eq!(inodes, 551 - 7);
    assert!(
        (0..4096).all(|bit| is_set(1024, bit) == (bit != 1 && bit <= inodes)
            && is_set(1536, bit) == (bit <= blocks))
    );

    scratch
        .run("undelete disk.img /lost+found/keys --to /etc --write")
        .exits(1)
        .says("comes back partial");
    let mut keys = Scratch::with_image("cfs-driver")
        .run("cat disk.img /etc/keys")
        .exits(0)
        .bytes;
    keys[..2].fill(0);
    assert_eq!(scratch.run("cat disk.img /etc/keys").exits(0).bytes, keys);
}

#[test]
fn undelete_brings_a_file_back_with_its_folder() {
    for (name, code) in [("cfs2", 0), ("cobalt-spec", 0), ("sfs", 1)] {
        let scratch = Scratch::with_image(name);
        scratch
            .run("undelete disk.img /old/ledger.txt --write")
            .exits(code);
        scratch.run("check disk.img").exits(0);
        let ledger = expected(name)
            .into_iter()
            .find(|entry| entry.path == "/old/ledger.txt")
            .unwrap();
        assert_eq!(
            common::short_hash(&scratch.run("cat disk.img /old/ledger.txt").exits(0).bytes),
            ledger.content,
            "{name}"
        );
        scratch
            .run("undelete disk.img /old/ledger.txt")
            .exits(2)
            .says("not a deleted file");
    }
}

#[test]
fn a_removed_folder_is_undeleted_whole() {
    for name in ["cfs2", "cfs-spec"] {
        let scratch = Scratch::with_image(name);
        let inode = scratch.run("stat disk.img /home --json").rows()[0]["inode"].clone();
        scratch.run("rm disk.img -r /home --write").exits(0);
        scratch
            .run(&format!(
                "undelete disk.img --inode {inode} --to /home --write"
            ))
            .exits(1)
            .says("may have held more entries");
        scratch.run("extract disk.img -o out").exits(0);
        let deleted: Vec<_> = expected(name)
            .into_iter()
            .filter(|entry| entry.fate != "live")
            .collect();
        for entry in &deleted {
            let _ = std::fs::remove_file(scratch.path(format!("out{}", entry.path)));
        }
        scratch.assert_holds("out", name);
    }
}
