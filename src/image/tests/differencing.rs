//! Differencing VHD, VHDX and VDI disks. `tests/images/containers/differencing.py` made them.

use super::*;
use std::ops::Range;

const CHANGED: Range<usize> = 1027 * 512..1040 * 512;
const PAIRS: [(&str, &str); 3] = [
    ("child.vhd", "dynamic.vhd"),
    ("child.vhdx", "dynamic.vhdx"),
    ("child.vdi", "dynamic.vdi"),
];

fn changed_disk() -> Vec<u8> {
    let mut disk = DISK.clone();
    disk[CHANGED].fill(b'x');
    disk
}

#[test]
fn each_lies_over_its_parent() {
    for (child, parent) in PAIRS {
        let container = open_fixtures(&[child, parent]);
        assert!(read(&container.image).0 == changed_disk(), "{child}");
        assert_gives(&container, &changed_disk());
    }
}

#[test]
fn without_the_parent_just_what_it_inherits_is_lost() {
    for (child, _) in PAIRS {
        let own = match child {
            "child.vdi" => 0..1 << 20,
            _ => CHANGED.start as u64..CHANGED.end as u64,
        };
        let container = open_fixtures(&[child]);
        let inherited = Runs::of(0..DISK.len() as u64).without(&Runs::of(own));
        assert_eq!(read(&container.image).1, inherited, "{child}");
        assert_eq!(container.problems.len(), 1, "{child}");
    }
}

#[test]
fn a_clear_bit_after_a_set_one_is_inherited() {
    let mut child = fixture("child.vhd");
    let bits = position(&child, b"\0\0\x1f\xff\0\0") + 3;
    child[bits] = 0xfd;
    let mut expected = changed_disk();
    put(&mut expected, 1038 * 512, &DISK[1038 * 512..][..512]);
    let files = [
        ("a.vhd", &child[..]),
        ("dynamic.vhd", &fixture("dynamic.vhd")),
    ];
    assert_gives(&open(&files).unwrap(), &expected);
}

#[test]
fn a_moved_parent_is_found_by_its_name_in_any_case() {
    for ((child, parent), name) in PAIRS.into_iter().zip(["BASE.VHD", "base.vhdx", "any.vdi"]) {
        let files = [(child, &fixture(child)[..]), (name, &fixture(parent))];
        assert_gives(&open(&files).unwrap(), &changed_disk());
    }
}

#[test]
fn a_parent_that_is_not_as_it_was_left_doubts_the_disk() {
    let mut revised = fixture("dynamic.vdi");
    revised[408] ^= 1;
    let others = [fixture("fixed.vhd"), fixture("crashed.vhdx"), revised];
    for ((child, parent), other) in PAIRS.into_iter().zip(others) {
        let container = open(&[(child, &fixture(child)), (parent, &other)]).unwrap();
        assert!(container.image.doubt().is_some(), "{child}");
        assert!(container.problems[0].contains("has changed"), "{child}");
    }
}

#[test]
fn a_lost_bitmap_loses_its_blocks() {
    let child = fixture("child.vhdx");
    let cut = &child[..child.len() - (1 << 20)];
    let container = open(&[("a", cut), ("dynamic.vhdx", &fixture("dynamic.vhdx"))]).unwrap();
    assert_eq!(losses(&container, "a"), Runs::of(0..1 << 20));
}
