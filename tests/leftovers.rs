//! `cat --unallocated` and `cat --all-slack`, on every format and beside The Sleuth Kit's `blkls`.

mod common;

use common::{EACH_FORMAT, Scratch};
use memchr::memmem;

const MARK: &[u8] = b"~left over~";

/// The position, the length and the offset in the volume of each extent that `cat` would print.
fn extents(scratch: &Scratch, words: &str) -> Vec<[u64; 3]> {
    let run = scratch
        .run(&format!("cat disk.img {words} --extents"))
        .exits(0);
    let parse = |line: &str| {
        let columns: Vec<_> = line.split_whitespace().collect();
        let offset = u64::from_str_radix(&columns[2][2..], 16).unwrap();
        [
            columns[0].parse().unwrap(),
            columns[1].parse().unwrap(),
            offset,
        ]
    };
    run.stdout.lines().map(parse).collect()
}

fn blkls(scratch: &Scratch, options: &str) -> Vec<u8> {
    scratch.tool("sh", &["-c", &format!("blkls {options} disk.img > theirs")]);
    scratch.read("theirs")
}

/// A mark is put at the end of each dump's longest extent. `search` then tells, by its own
/// reckoning, what kind of place that is.
#[test]
fn each_dump_has_the_bytes_of_its_kind_of_place() {
    for name in EACH_FORMAT {
        for (flag, area) in [("--unallocated", "free"), ("--all-slack", "slack")] {
            let scratch = Scratch::with_image(name);
            let extents = extents(&scratch, flag).into_iter();
            let [position, len, offset] = extents.max_by_key(|extent| extent[1]).expect(name);
            // Some formats end each block with a link, so the mark keeps clear of that.
            let within = len - 40;
            scratch.damage(offset + within, MARK);
            let dump = scratch.run(&format!("cat disk.img {flag}")).exits(0).bytes;
            let marks: Vec<_> = memmem::find_iter(&dump, MARK).collect();
            assert_eq!(marks, [(position + within) as usize], "{name} {flag}");
            let hit = scratch
                .run_args(["search", "disk.img", "--json", "~left over~"])
                .rows()
                .remove(0);
            assert_eq!(hit["area"], area, "{name} {flag}");
        }
    }
}

#[test]
fn the_rest_of_a_half_written_cluster_is_slack() {
    let scratch = Scratch::with_image("ntfs");
    let own = extents(&scratch, "/edge/preallocated.db");
    let [_, written_len, start] = own[0];
    assert_ne!(written_len % 4096, 0);
    let slack = extents(&scratch, "--all-slack");
    assert!(slack.iter().any(|extent| extent[2] == start + written_len));
}

#[test]
#[ignore = "needs blkls"]
fn blkls_dumps_the_same() {
    for name in [
        "ext2",
        "ext4",
        "ext4-busy",
        "fat12",
        "fat16",
        "fat32",
        "exfat",
        "ntfs",
    ] {
        let scratch = Scratch::with_image(name);
        let ours = scratch.run("cat disk.img --unallocated").exits(0).bytes;
        assert!(ours == blkls(&scratch, "-A"), "{name}");
    }
    for name in ["ext4", "ext4-busy", "fat12", "fat16", "fat32"] {
        let scratch = Scratch::with_image(name);
        // Zeros would agree wherever they came from, so each piece of slack gets its own number.
        for (number, [_, len, offset]) in extents(&scratch, "--all-slack").into_iter().enumerate() {
            let digits = format!("<{number}>").repeat(len as usize);
            scratch.damage(offset, &digits.as_bytes()[..len as usize]);
        }
        let mut ours = scratch.run("cat disk.img --all-slack").bytes;
        let mut theirs = blkls(&scratch, "-s");
        // On FAT it pads to a sector, and we do to a cluster.
        if name.contains("fat") {
            ours.retain(|&byte| byte != 0);
            theirs.retain(|&byte| byte != 0);
        }
        assert!(!ours.is_empty() && ours == theirs, "{name}");
    }
}
