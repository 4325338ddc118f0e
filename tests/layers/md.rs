//! Linux md arrays.

use crate::common::{Scratch, image_bytes};
use crate::forge::{Array, HEADER_AT, MIB, edit_md, put};
use crate::support::{Stack, map_without, place_of_line};

/// Each way to leave out `count` of `width` members, for a count of up to 2.
fn ways_to_lose(count: usize, width: usize) -> Vec<Vec<usize>> {
    let mut ways = vec![vec![]];
    for first in (0..width).filter(|_| count > 0) {
        ways.push(vec![first]);
        ways.extend(
            (0..first)
                .filter(|_| count > 1)
                .map(|other| vec![first, other]),
        );
    }
    ways
}

fn survives_losing(count: usize, names: &[&'static str]) {
    for name in names {
        let stack = Stack::new(name);
        for missing in ways_to_lose(count, stack.count) {
            let run = stack
                .gives(&stack.without(&missing), "before", 2048)
                .exits(0);
            let says_so = run
                .stderr
                .contains(&format!("of its {} members", stack.count));
            assert_eq!(says_so, !missing.is_empty(), "{name}: {}", run.stderr);
        }
    }
}

#[test]
fn linear_arrays_and_stripes_use_members_of_every_size() {
    let cases = [
        ("linear-0.90", 4096),
        ("linear-1.2", 4096),
        ("raid0", 2048),
        ("raid0-original", 14000),
        ("raid0-alternate", 14000),
    ];
    for (name, line_count) in cases {
        let stack = Stack::new(name);
        stack.gives(&stack.all(), "before", line_count).exits(0);
    }
}

#[test]
fn either_half_of_a_mirror_opens_alone_with_any_metadata() {
    let names = [
        "raid1-0.90",
        "raid1-1.0",
        "raid1-1.1",
        "raid1-1.2",
        "raid1-partitioned",
    ];
    survives_losing(1, &names);
}

#[test]
fn parity_stands_in_for_any_one_member() {
    let names = [
        "raid4",
        "raid5-ls",
        "raid5-la",
        "raid5-rs",
        "raid5-ra",
        "raid5-0.90",
    ];
    survives_losing(1, &names);
}

#[test]
fn raid6_does_without_any_two_members() {
    survives_losing(2, &["raid6-ls", "raid6-ra"]);
}

#[test]
fn raid10_finds_near_far_and_offset_copies() {
    survives_losing(1, &["raid10-n2", "raid10-f2", "raid10-o2"]);
}

#[test]
fn a_bad_sector_is_rebuilt_while_there_is_redundancy_and_lost_without() {
    for name in ["raid1-1.2", "raid5-ls", "raid10-n2"] {
        let stack = Stack::new(name);
        let first = stack.read("0.img");
        let bad = (1000..)
            .find_map(|line| place_of_line(&first, line))
            .unwrap();
        stack.write("map", map_without(bad, first.len()));
        stack.edit(0, |bytes| put(bytes, bad, "unreadable"));
        let others = stack.without(&[0]);
        stack.gives(&format!("0.img --map map --with {others}"), "before", 2048);
    }
    let stack = Stack::new("raid1-1.2");
    let half = stack.read("0.img");
    stack.write(
        "map",
        map_without(place_of_line(&half, 9).unwrap(), half.len()),
    );
    assert_eq!(
        stack.count_lost_lines(&stack.extract("0.img --map map").exits(1)),
        1
    );
}

#[test]
fn what_too_few_members_cannot_give_is_lost() {
    for (name, missing) in [
        ("raid5-ls", &[1, 2][..]),
        ("raid10-n2", &[1, 2]),
        ("raid0", &[1]),
    ] {
        let stack = Stack::new(name);
        let members = stack.without(missing);
        let read = stack
            .run(&format!("cat {members} --at 0"))
            .exits(1)
            .says("data is missing");
        let whole = stack.run(&format!("cat {} --at 0", stack.all())).exits(0);
        let chunks = read
            .bytes
            .chunks(16 << 10)
            .zip(whole.bytes.chunks(16 << 10));
        let wrong: Vec<_> = chunks.filter(|(found, right)| found != right).collect();
        assert!(!wrong.is_empty(), "{name}");
        assert!(
            wrong.iter().all(|(found, _)| *found == [0; 16 << 10]),
            "{name}"
        );
        stack
            .run(&format!("check {members} --verbose"))
            .exits(1)
            .says("that is missing");
    }
}

#[test]
fn a_stale_member_is_named_and_left_out() {
    for name in ["raid1-stale", "raid5-stale"] {
        let stack = Stack::new(name);
        let stale_first = format!("0.img --with {}", stack.without(&[0]));
        let run = stack.gives(&stale_first, "after", 2048).exits(0);
        run.says("disk (0.img) is stale (event count")
            .says("is not used");
    }
}

#[test]
fn a_stale_member_that_is_needed_puts_every_file_in_doubt() {
    let stack = Stack::new("raid5-stale");
    let run = stack
        .extract("0.img --with 1.img")
        .exits(1)
        .says("but is used");
    assert!(run.stdout.contains("dropped out before the last writes"));
    assert!(
        !run.stdout.contains(r#""status":"complete""#),
        "{}",
        run.stdout
    );
}

#[test]
fn a_member_that_was_being_rebuilt_gives_only_what_it_has() {
    let stack = Stack::new("raid1-rebuilding");
    stack
        .gives(&stack.all(), "before", 2048)
        .says("was being rebuilt");
    assert!(stack.count_lost_lines(&stack.extract("0.img").exits(1)) > 1000);
}

#[test]
fn parity_is_doubted_after_a_crash() {
    let stack = Stack::new("raid5-dirty");
    stack
        .gives(&stack.all(), "before", 2048)
        .exits(0)
        .says("out of sync");
    stack.doubts(&stack.without(&[1]), "rebuilt bytes may be wrong");
}

#[test]
fn a_reshape_is_refused_by_name() {
    let stack = Stack::new("raid5-reshape");
    stack
        .extract(&stack.all())
        .exits(2)
        .says("a reshape is in progress");
    stack.run("info 0.img").exits(1).says("reshape_active");
}

#[test]
fn a_damaged_superblock_is_used_only_if_it_must_be_and_then_with_doubt() {
    let stack = Stack::new("raid1-1.2");
    // The data would seem to start a sector late.
    stack.edit(0, |bytes| bytes[HEADER_AT + 128] ^= 1);
    stack
        .gives(&stack.all(), "before", 2048)
        .exits(1)
        .says("fails its checksum");
    stack.edit(1, |bytes| bytes[HEADER_AT + 164] ^= 1);
    stack.doubts("1.img", "fails its checksum");
}

#[test]
fn blocks_on_a_members_list_of_bad_ones_are_not_read_from_it() {
    let stack = Stack::new("raid1-1.2");
    stack.edit(0, |bytes| {
        let bad = place_of_line(bytes, 7).unwrap();
        put(bytes, bad, "never written");
        put(
            bytes,
            HEADER_AT + 4096,
            ((bad as u64 / 512) << 10 | 1).to_le_bytes(),
        );
        put(bytes, HEADER_AT + 4104, [0xff; 8]);
        edit_md(bytes, 8, [8]);
        edit_md(bytes, 186, [8, 0, 8, 0, 0, 0]);
    });
    stack.gives(&stack.all(), "before", 2048);
    assert_eq!(stack.count_lost_lines(&stack.extract("0.img")), 1);
}

#[test]
fn a_superblock_from_a_disks_earlier_life_does_not_hide_its_table() {
    let volume = image_bytes("ext2");
    let old = Array {
        level: 5,
        width: 3,
        data_offset: 2 * MIB,
        member_len: MIB,
    };
    let mut disk = old.member_start(0);
    disk.resize(MIB as usize, 0);
    put(&mut disk, 450, [0x83, 0, 0, 0, 0, 8, 0, 0]);
    put(&mut disk, 458, (volume.len() as u32 / 512).to_le_bytes());
    put(&mut disk, 510, [0x55, 0xaa]);
    let scratch = Scratch::with_bytes(&[disk, volume].concat());
    scratch
        .run("extract disk.img -o out")
        .exits(0)
        .says("left over from an earlier use");
    scratch.assert_holds("out", "ext2");
    scratch
        .run("info disk.img --volume md/data")
        .says("1 of its 3 members");
}

#[test]
fn the_last_partitions_superblock_is_not_taken_for_the_disks() {
    let member = Stack::new("raid1-0.90").read("0.img");
    let mut start = vec![0; MIB as usize];
    put(&mut start, 450, [0xfd, 0, 0, 0, 0, 8, 0, 0]);
    put(&mut start, 458, (member.len() as u32 / 512).to_le_bytes());
    put(&mut start, 510, [0x55, 0xaa]);
    let scratch = Scratch::with_bytes(&[start, member].concat());
    let info = scratch.run("info disk.img").exits(0).says("p1 › md");
    assert!(!info.stdout.contains("left over"));
    for words in ["", "--partition 1", "--volume p1", "--volume md/0"] {
        scratch
            .run(&format!("ls disk.img {words}"))
            .exits(0)
            .says("before.txt");
    }
}
