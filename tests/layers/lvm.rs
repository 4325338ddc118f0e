//! LVM2 volume groups.

use crate::forge::{HEADER_AT, MIB, lvm_text_place, put, set_lvm_text};
use crate::support::{Stack, lines, status};

/// Replaces `old` with `new` in the current text of a member, with the checksums right.
pub fn edit_text(stack: &Stack, number: usize, old: &str, new: &str) {
    stack.edit(number, |bytes| {
        let place = lvm_text_place(bytes);
        let text = String::from_utf8(bytes[place.clone()].to_vec()).unwrap();
        assert!(text.contains(old), "{text}");
        set_lvm_text(
            bytes,
            place.start - HEADER_AT,
            text.replacen(old, new, 1).as_bytes(),
        );
    });
}

#[test]
fn linear_and_striped_volumes_span_physical_ones() {
    for name in ["lvm-linear", "lvm-striped", "lvm-raid0"] {
        let stack = Stack::new(name);
        stack
            .gives(
                &format!("{} --volume vg0/data", stack.all()),
                "before",
                2048,
            )
            .exits(0);
    }
}

#[test]
fn a_missing_physical_volume_loses_only_its_own_extents() {
    let stack = Stack::new("lvm-linear");
    let run = stack
        .extract("0.img --volume vg0/data")
        .exits(1)
        .says("last seen as /dev/loop1");
    assert!((500..1500).contains(&stack.count_lost_lines(&run)));
    stack
        .gives("0.img --volume vg0/other", "before", 16)
        .exits(0);
}

#[test]
fn redundant_volumes_do_without_any_physical_one() {
    for name in ["lvm-raid1", "lvm-raid4", "lvm-raid5", "lvm-raid10"] {
        let stack = Stack::new(name);
        stack.gives(&stack.all(), "before", 2048).exits(0);
        for missing in 0..stack.count {
            stack
                .gives(&stack.without(&[missing]), "before", 2048)
                .exits(0);
        }
    }
    let stack = Stack::new("lvm-mirror");
    for members in ["0.img --with 1.img", "0.img", "1.img"] {
        stack.gives(members, "before", 2048).exits(0);
    }
}

#[test]
fn raid6_does_without_any_two_physical_volumes() {
    let stack = Stack::new("lvm-raid6");
    for first in 0..stack.count {
        for second in 0..first {
            stack
                .gives(&stack.without(&[first, second]), "before", 2048)
                .exits(0);
        }
    }
}

#[test]
fn a_stale_leg_is_named_and_left_out() {
    let stack = Stack::new("lvm-raid1-stale");
    let run = stack.gives("0.img --with 1.img", "after", 2048);
    run.says("data_rimage_0 is stale").says("is not used");
}

#[test]
fn a_snapshot_shows_its_origin_as_it_was() {
    for (name, after_count) in [("lvm-snapshot", 2560), ("lvm-thin", 2048)] {
        let stack = Stack::new(name);
        stack
            .gives("0.img --volume vg0/data", "after", after_count)
            .exits(0);
        stack
            .gives("0.img --volume vg0/monday", "before", 2048)
            .exits(0);
        assert!(!stack.path("out/after.txt").exists(), "{name}");
    }
    let stack = Stack::new("lvm-external");
    stack
        .gives("0.img --volume vg0/clone", "before", 2048)
        .exits(0);
    assert!(stack.extracted("after") == lines("after", 2048));
}

#[test]
fn a_snapshot_that_overflowed_is_in_doubt_and_its_origin_is_not() {
    let stack = Stack::new("lvm-overflow");
    stack.doubts("0.img --volume vg0/monday", "its snapshot is invalid");
    stack
        .gives("0.img --volume vg0/data", "after", 2560)
        .exits(0);
}

#[test]
fn a_thin_volume_with_a_damaged_map_gives_no_zeros_for_data() {
    let stack = Stack::new("lvm-thin");
    stack.edit(0, |bytes| {
        // A leaf of a device's own tree has 8-byte values, and more entries than there are devices.
        let is_leaf = |block: &[u8]| block[4..8] == [2, 0, 0, 0] && block[24] == 8 && block[16] > 2;
        for block in bytes.chunks_mut(4096).filter(|block| is_leaf(block)) {
            block[100] ^= 1;
        }
    });
    let run = stack.run("cat 0.img --volume vg0/data --at 0").exits(1);
    run.says("the thin pool's map of them is damaged");
}

#[test]
fn a_write_back_cache_puts_its_volume_in_doubt() {
    let stack = Stack::new("lvm-cache");
    stack.doubts("0.img", "has a cache");
    edit_text(&stack, 0, "\"writeback\"", "\"writethrough\"");
    stack.gives("0.img", "before", 2048).exits(0);
}

#[test]
fn a_removed_volume_is_found_and_never_opened_unasked() {
    let stack = Stack::new("lvm-removed");
    stack
        .gives("0.img", "before", 2048)
        .exits(0)
        .says("left out vg0/old");
    stack.doubts("0.img --volume vg0/old", "was removed");
    assert!(stack.extracted("before") == lines("before", 2048));
}

#[test]
fn the_extents_of_a_removed_volume_that_another_took_are_lost() {
    let stack = Stack::new("lvm-reused");
    let run = stack.extract("0.img --volume vg0/old").exits(1);
    assert_eq!(stack.count_lost_lines(&run), 512);
    run.says("given to another logical volume since");
}

#[test]
fn damaged_metadata_yields_to_another_copy_or_else_casts_doubt() {
    let stack = Stack::new("lvm-striped");
    let damage = |bytes: &mut Vec<u8>| {
        let in_last_comment = lvm_text_place(bytes).end - 10;
        bytes[in_last_comment] ^= 1;
    };
    stack.edit(0, damage);
    stack
        .gives(&stack.all(), "before", 2048)
        .exits(1)
        .says("metadata is damaged");
    stack.edit(1, damage);
    stack.doubts(&stack.all(), "older or damaged metadata");
    stack.edit(1, |bytes| put(bytes, HEADER_AT, [0; 512]));
    stack.doubts(&stack.all(), "older or damaged metadata");
}

#[test]
fn a_text_may_wrap_round_its_ring_buffer() {
    let stack = Stack::new("lvm-raid1");
    stack.edit(0, |bytes| {
        let text = bytes[lvm_text_place(bytes)].to_vec();
        bytes[HEADER_AT + 512..MIB as usize].fill(0);
        set_lvm_text(bytes, MIB as usize - HEADER_AT - 512, &text);
    });
    stack.gives("0.img", "before", 2048).exits(0);
}

#[test]
fn volumes_that_share_extents_are_both_in_doubt() {
    let stack = Stack::new("lvm-linear");
    edit_text(&stack, 0, "\"pv0\", 4", "\"pv0\", 3");
    stack.doubts("0.img --with 1.img --volume vg0/other", "shares extents");
    let run = stack
        .extract("0.img --with 1.img --volume vg0/data")
        .exits(1);
    assert_eq!(status(&run, "before"), "uncertain");
}

#[test]
fn a_volume_of_an_unknown_type_is_named_and_fails_the_whole() {
    let stack = Stack::new("lvm-linear");
    edit_text(&stack, 0, "\"striped\"", "\"vdo\"");
    let run = stack
        .extract("0.img --all")
        .exits(1)
        .says("left out vg0/data")
        .says("`vdo`");
    assert_eq!(run.row("/vg0-other/before.txt")["status"], "complete");
    stack
        .run("ls 0.img --volume vg0/data")
        .exits(2)
        .says("`vdo`");
    edit_text(
        &stack,
        0,
        "\"striped\"\nstripe_count = 1\n\nstripes = [\n\"pv0\", 2",
        "\"vdo\" s = [2",
    );
    stack
        .extract("0.img --all")
        .exits(2)
        .says("left out vg0/other");
}

#[test]
fn a_physical_volume_from_another_time_is_named() {
    let stack = Stack::new("lvm-linear");
    stack.write("old.img", stack.read("0.img"));
    edit_text(&stack, 0, "seqno = ", "seqno = 1");
    let members = "old.img --with 0.img --with 1.img";
    let run = stack.gives(&format!("{members} --volume vg0/data"), "before", 2048);
    run.says("disk3 (1.img) has version");
    let run = stack.gives(&format!("{members} --volume vg0~2/other"), "before", 16);
    run.says("another copy of a group");
}
