//! The device tree as commands and the browser show it, when layers lie on each other.

use crate::common::{Scratch, image_bytes};
use crate::forge::{MIB, member, put};
use crate::hostile::CASES;
use crate::support::{Stack, lines};
use crate::terminal::{ENTER, Terminal};
use std::path::Path;

/// A disk with a plain volume in `p1`, a volume group in `p2`, and LUKS in `p3`.
fn server() -> Scratch {
    let mut disk = vec![0; MIB as usize];
    let group = member("lvm-snapshot", 0).unwrap();
    let parts = [image_bytes("ext2"), group, member("luks2", 0).unwrap()];
    for (index, part) in parts.iter().enumerate() {
        let entry = 446 + 16 * index;
        let first_sector = disk.len() as u32 / 512;
        put(&mut disk, entry + 4, [0x83]);
        put(&mut disk, entry + 8, first_sector.to_le_bytes());
        put(
            &mut disk,
            entry + 12,
            (part.len() as u32 / 512).to_le_bytes(),
        );
        disk.extend(part);
    }
    put(&mut disk, 510, [0x55, 0xaa]);
    let scratch = Scratch::with_bytes(&disk);
    scratch.write("key", "open sesame");
    scratch
}

#[test]
fn info_draws_every_level() {
    let run = Stack::new("nested")
        .run("info 0.img --with 1.img --key-file key")
        .exits(0);
    let from_tree = run
        .stdout
        .lines()
        .skip_while(|it| !it.starts_with("Devices"));
    let tree = from_tree.take_while(|line| !line.starts_with("Headers"));
    let names: Vec<_> = (tree.map(|line| &line["Devices    ".len()..]))
        .map(|line| {
            let name = line.trim_start().split("  ").next().unwrap();
            &line[..line.find(name).unwrap() + name.len()]
        })
        .collect();
    let expected = [
        "0.img › mbr",
        "  gap1",
        "  p1 › md \"data\"",
        "    md/data › luks2 › lvm \"vg0\"",
        "      vg0/data",
        "disk2: 1.img › mbr",
        "  disk2/gap1",
        "  disk2/p1 › md \"data\"",
    ];
    assert_eq!(names, expected);
}

#[test]
fn each_layers_header_is_a_record() {
    let stack = Stack::new("nested");
    let fields = [
        ("p1:md", "raid_disks"),
        ("md/data:luks2", "checksum_algorithm"),
        ("md/data:lvm", "data.segment1.extent_count"),
    ];
    for (name, field) in fields {
        let words = format!("0.img --key-file key --volume {name}");
        stack.run(&format!("info {words}")).exits(0).says(field);
        stack.run(&format!("check {words}")).exits(0);
        stack
            .run(&format!("ls {words}"))
            .exits(2)
            .says("`inodium info` lists the devices");
    }
    stack
        .run("hex 0.img --volume p1:md --at 4096")
        .says("set_uuid");
    Stack::new("luks1")
        .run("info 0.img")
        .says("slot[0].stripes");
    Stack::new("raid1-0.90")
        .run("info 0.img --volume disk:md")
        .says("this_disk.raid_disk");
}

#[test]
fn with_no_flag_the_plain_volume_opens_and_the_others_are_named() {
    let scratch = server();
    let run = scratch.run("extract disk.img -o out").exits(0);
    scratch.assert_holds("out", "ext2");
    run.says("`--volume vg0/data` opens it")
        .says("`--volume vg0/monday` opens it")
        .says("left out p3 (2 MiB), which is encrypted");
}

#[test]
fn all_covers_every_volume_and_fails_on_one_that_stays_locked() {
    let scratch = server();
    scratch
        .run("extract disk.img --all -o some")
        .exits(1)
        .says("left out p3");
    scratch
        .run("extract disk.img --all --key-file key -o out")
        .exits(0);
    scratch.assert_holds("out/p1", "ext2");
    assert!(scratch.read("out/vg0-data/after.txt") == lines("after", 2560));
    assert!(scratch.read("out/vg0-monday/before.txt") == lines("before", 2048));
    assert!(scratch.read("out/p3/before.txt") == lines("before", 16));

    let timeline = scratch.run("timeline disk.img --all --key-file key");
    let search = [
        "search",
        "disk.img",
        "--all",
        "--key-file",
        "key",
        "before 15 ",
    ];
    for run in [timeline, scratch.run_args(search)] {
        let run = run.exits(0).says("/p3/before.txt");
        run.says("/vg0-data/before.txt")
            .says("/vg0-monday/before.txt");
    }
}

#[test]
fn a_table_on_a_mirror_of_disks_keeps_its_numbers() {
    let stack = Stack::new("raid1-partitioned");
    for words in ["--partition 1", "--volume p1", "--volume md/data/p1"] {
        stack
            .gives(&format!("0.img {words}"), "before", 2048)
            .exits(0);
    }
    stack.run("info 0.img --volume md/data").says("entry[1]");
}

#[test]
fn no_output_replaces_a_further_member() {
    let stack = Stack::new("lvm-linear");
    let before = stack.read("1.img");
    let members = "0.img --with 1.img --volume vg0/other";
    stack
        .run(&format!("set {members} @0 text=x -o 1.img --force"))
        .exits(2)
        .says("is a part of the image");
    stack
        .run(&format!("extract {members} --tar 1.img --overwrite"))
        .exits(2);
    stack
        .run("diff 0.img 0.img --with 1.img")
        .exits(2)
        .says("same members");
    assert!(stack.read("1.img") == before);
}

#[test]
fn a_hostile_header_meets_a_limit() {
    for case in CASES {
        println!("{}", case.name);
        let scratch = Scratch::with_bytes(&(case.make)());
        scratch.write("key", "open sesame");
        scratch.run("info disk.img --key-file key").says(case.says);
    }
}

#[test]
fn the_browser_starts_at_the_device_tree() {
    let scratch = server();
    let program = Path::new(env!("CARGO_BIN_EXE_inodium"));
    let line = "disk.img --key-file key";
    let mut terminal = Terminal::start(program, &scratch.path(""), line, (120, 30));
    terminal
        .sees("Choose a volume")
        .sees("p2 › lvm \"vg0\"")
        .sees("the header p3:luks2");
    // The selection starts on the first volume, which is p1.
    terminal.press("jj").press(ENTER).sees("after.txt");
    terminal
        .press("pjjj")
        .press(ENTER)
        .press("2")
        .sees("backup LUKS2 header");
}
