//! Images in numbered parts.

use super::*;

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
