//! `--all`, on a disk with two volumes and a partition of unknown bytes.

mod common;

use common::{Scratch, image_bytes, in_repository};

const MIB: usize = 1 << 20;

/// An MBR disk: `p1` and `p3` hold the test images of these names, and `p2` holds a picture and no
/// filesystem.
fn disk(first: &str, third: &str) -> Scratch {
    let picture = std::fs::read(in_repository("tests/images/files/picture.png")).unwrap();
    let mut disk = vec![0; MIB];
    for (index, contents) in [image_bytes(first), picture, image_bytes(third)]
        .into_iter()
        .enumerate()
    {
        let start = disk.len();
        disk.extend(contents);
        disk.resize(disk.len().next_multiple_of(MIB), 0);
        let sectors = (disk.len() - start) as u32 / 512;
        let entry = &mut disk[446 + 16 * index..][..16];
        entry[4] = 0x83;
        entry[8..12].copy_from_slice(&(start as u32 / 512).to_le_bytes());
        entry[12..].copy_from_slice(&sectors.to_le_bytes());
    }
    disk[510..512].copy_from_slice(&[0x55, 0xaa]);
    Scratch::with_bytes(&disk)
}

#[test]
fn extract_gives_each_volume_a_folder_and_names_what_it_left_out() {
    let scratch = disk("cfs2", "ext2");
    scratch.run("extract disk.img -o out").exits(2);
    scratch
        .run("extract disk.img --all -o out")
        .exits(0)
        .says("left out p2")
        .says("carve --volume p2");
    scratch.assert_holds("out/p1", "cfs2");
    scratch.assert_holds("out/p3", "ext2");

    let row = scratch
        .run("extract disk.img --all /etc --tar all.tar --json")
        .exits(0)
        .row("/p3/etc/motd");
    assert_eq!(
        (&row["volume"], &row["output"]),
        (&"p3".into(), &"p3/etc/motd".into())
    );
    tar::Archive::new(scratch.read("all.tar").as_slice())
        .unpack(scratch.path("unpacked"))
        .unwrap();
    for path in ["p1/etc/motd", "p3/etc/motd"] {
        assert_eq!(
            scratch.read(&format!("unpacked/{path}")),
            scratch.read(&format!("out/{path}"))
        );
    }
}

#[test]
fn listings_searches_and_timelines_show_paths_under_the_volume() {
    let scratch = disk("cfs2", "ext2");
    scratch
        .run("ls disk.img --all")
        .exits(0)
        .says("/p1/etc/\n")
        .says("/p3/etc/\n");
    assert_eq!(
        scratch
            .run("ls disk.img --all -R --json")
            .row("/p1/etc/motd")["volume"],
        "p1"
    );

    let hits = scratch
        .run("search disk.img --all --hex 89504e47 --json")
        .exits(0)
        .rows();
    assert!(
        hits.iter()
            .any(|hit| hit["volume"] == "p2" && hit["offset"] == 0)
    );
    assert!(
        hits.iter()
            .any(|hit| hit["path"] == "/p3/home/sector/map.png")
    );
    assert_eq!(
        scratch
            .run("search disk.img --all --hex 89504e47 -m 2 --json")
            .exits(0)
            .rows()
            .len(),
        2
    );
    scratch
        .run("search disk.img --all no-such-words")
        .exits(1)
        .says("nothing matches");

    let events = scratch
        .run("timeline disk.img --all --json")
        .exits(0)
        .rows();
    assert!(events.iter().any(|event| event["path"] == "/p1/etc/motd"));
    assert!(events.iter().any(|event| event["path"] == "/p3/etc/motd"));
    let times: Vec<_> = events
        .iter()
        .map(|event| &event["time"].as_str().unwrap()[..19])
        .collect();
    assert!(times.is_sorted());
}

#[test]
fn carve_reads_partitions_without_a_filesystem_too() {
    let scratch = disk("cfs2", "ext2");
    scratch.run("carve disk.img --all -o out");
    let picture = std::fs::read(in_repository("tests/images/files/picture.png")).unwrap();
    assert_eq!(
        scratch
            .files_under("out/p2")
            .into_values()
            .collect::<Vec<_>>(),
        [common::short_hash(&picture)]
    );
}

#[test]
fn the_worst_volume_decides_the_exit_code() {
    disk("cfs2", "ext2")
        .run("check disk.img --all")
        .exits(0)
        .says("== p1: cfs2")
        .says("== p3: ext");
    let scratch = disk("cfs-driver--reused", "ext2");
    let findings = scratch.run("check disk.img --all --json").exits(1).rows();
    assert!(
        findings
            .iter()
            .filter(|row| row["severity"] == "problem")
            .all(|row| row["volume"] == "p1")
    );
}

#[test]
fn a_path_needs_to_be_on_one_volume_only() {
    let scratch = disk("cfs2", "ext2");
    scratch
        .run("ls disk.img --all /lost+found")
        .exits(0)
        .says("p1: there is no");
    scratch.run("ls disk.img --all /nowhere").exits(2);
    scratch.run("ls disk.img --all --inode 2").exits(2);
}

#[test]
fn find_hash_and_report_go_through_every_volume() {
    let scratch = disk("cfs2", "ext2");
    let list = scratch.run("find disk.img --all --name motd").exits(0);
    assert_eq!(list.stdout, "/p1/etc/motd\n/p3/etc/motd\n");
    scratch
        .run_with_input(
            "extract disk.img --all --files-from - -o out",
            b"/p3/etc/motd",
        )
        .exits(0);
    let files = scratch.files_under("out");
    assert_eq!(files.keys().collect::<Vec<_>>(), ["/p3/etc/motd"]);

    let hashes = scratch
        .run("hash disk.img --all --name motd")
        .exits(0)
        .stdout;
    let last = hashes.lines().nth(1).unwrap();
    assert!(last.starts_with(&files["/p3/etc/motd"]) && last.ends_with("  p3/etc/motd"));

    let page = scratch.run("report disk.img --all --carve --type png -o -");
    page.says("Volume p1: cfs2")
        .says("Volume p3: ext")
        .says("Volume p2: raw");
    scratch
        .run("report disk.img --volume p1 -o -")
        .says("This report leaves out p3.");
}
