//! Damaged volumes: what comes out, what is said of it, and what `repair` makes of them.

mod common;

use common::{Scratch, expected, image_bytes};
use serde_json::json;
use std::collections::BTreeSet;

fn set(scratch: &Scratch, words: &str) {
    assert_ne!(
        scratch.run(&format!("set disk.img {words} --write")).code,
        2,
        "{words}"
    );
}

/// The number of the file's block `nth`, in the order in which `stat` lists them.
fn block_of(scratch: &Scratch, path: &str, nth: u64) -> u64 {
    let stat = scratch
        .run(&format!("stat disk.img {path} --json"))
        .rows()
        .remove(0);
    let mut blocks = Vec::new();
    for run in stat["blocks"].as_array().unwrap() {
        let first = run["first"].as_u64().unwrap();
        let count = run["count"].as_u64().unwrap();
        blocks.extend(first..first + count);
    }
    blocks[nth as usize]
}

/// Checks that exactly `codes` are found, and that one repair leaves nothing for a second.
#[track_caller]
fn finds_and_repairs(scratch: &Scratch, codes: &[&str]) {
    assert_eq!(scratch.run("check disk.img --json").exits(1).codes(), codes);
    scratch
        .run("repair disk.img -o repaired.img --force")
        .exits(0);
    scratch.run("check repaired.img").exits(0);
    scratch
        .run("repair repaired.img -o again.img --force")
        .exits(0);
    assert!(scratch.read("again.img") == scratch.read("repaired.img"));
}

#[test]
fn without_a_header_the_geometry_is_inferred() {
    let headers = [
        ("cfs-driver", 512),
        ("cfs-spec-large", 512),
        ("cfs2-big-endian", 512),
        ("cfsdrive", 512),
        ("sfs-early", 0),
        ("simplefs-64", 0),
    ];
    for (name, header) in headers {
        let scratch = Scratch::with_image(name);
        scratch.damage(header, &[0; 256]);
        scratch
            .run("extract disk.img -o out")
            .exits(1)
            .says("the header is gone; inferred");
        scratch.assert_holds("out", name);
        finds_and_repairs(&scratch, &["header-missing"]);
        scratch.run("extract repaired.img -o repaired").exits(0);
        scratch.assert_holds("repaired", name);
    }
}

#[test]
fn a_count_of_inodes_that_puts_every_block_past_the_end_is_overruled() {
    let scratch = Scratch::with_image("cfs-driver");
    scratch.damage(512 + 32, &48_000u16.to_le_bytes());
    scratch
        .run("extract disk.img -o out")
        .exits(1)
        .says("the header does not fit the volume");
    scratch.assert_holds("out", "cfs-driver");
}

/// The test image after a repair that finds no problem. That clears the start of free blocks for
/// the CFS driver.
fn repaired_bytes(name: &str) -> Vec<u8> {
    let scratch = Scratch::with_image(name);
    scratch.run("repair disk.img --write").exits(0);
    scratch.read("disk.img")
}

#[test]
fn wiped_bitmaps_hide_nothing() {
    for (name, len) in [
        ("cfs-driver", 1024),
        ("cfs2", 1024),
        ("cfsdrive", 1024),
        ("simplefs", 1024),
    ] {
        let scratch = Scratch::with_image(name);
        scratch.damage(1024, &vec![0; len]);
        scratch.run("extract disk.img -o out").exits(1);
        scratch.assert_holds("out", name);
        scratch.run("repair disk.img --write").exits(0);
        assert!(scratch.read("disk.img") == repaired_bytes(name), "{name}");
    }
}

#[test]
fn orphans_keep_their_trees_and_deleted_files_survive_the_repair() {
    let scratch = Scratch::with_image("cfs-driver");
    scratch.damage(0x60600, &[0; 1024]);
    scratch.run("extract disk.img -o out").exits(1);
    scratch.assert_holds("out/lost+found", "cfs-driver");
    finds_and_repairs(&scratch, &["orphan-inode"]);
    assert!(
        !scratch
            .run("check repaired.img")
            .stdout
            .contains("overwrite-ahead")
    );
    scratch.run("carve disk.img -o whole");
    scratch.run("carve repaired.img -o cleared");
    let whole = scratch.files_under("whole");
    let deleted = expected("cfs-driver")
        .into_iter()
        .filter(|entry| entry.fate == "recovered");
    assert_eq!(
        whole.values().cloned().collect::<BTreeSet<_>>(),
        deleted.map(|entry| entry.content).collect()
    );
    for path in whole.keys() {
        // The driver needs two zeros at the start of each free block.
        let mut bytes = scratch.read(&format!("whole{path}"));
        for byte in bytes
            .chunks_mut(1020)
            .flat_map(|block| block.iter_mut().take(2))
        {
            *byte = 0;
        }
        assert!(scratch.read(&format!("cleared{path}")) == bytes, "{path}");
    }
}

#[test]
fn parent_pointers_put_orphans_back_in_place() {
    for (name, damage) in [
        ("sfs", "/home pointer_count=0"),
        ("simplefs", "/home datablock=none"),
    ] {
        let scratch = Scratch::with_image(name);
        set(&scratch, damage);
        finds_and_repairs(&scratch, &["orphan-inode"]);
        for image in ["disk", "repaired"] {
            scratch.run(&format!("extract {image}.img -o {image}"));
            scratch.assert_holds(image, name);
        }
    }
}

#[test]
fn a_lost_block_is_zeros_and_the_rest_follows() {
    let scratch = Scratch::with_image("cfs-spec");
    let mut wanted = scratch.run("cat disk.img /home/big.log").bytes;
    wanted[2048..3072].fill(0);
    set(
        &scratch,
        &format!(
            "block:{} pointer[2]=65000",
            block_of(&scratch, "/home/big.log", 0)
        ),
    );
    let row = scratch
        .run("extract disk.img -o out --json")
        .exits(1)
        .row("/home/big.log");
    assert_eq!(
        (&row["status"], &row["lost"]),
        (
            &json!("partial"),
            &json!([{"offset": 2048, "length": 1024}])
        )
    );
    assert!(scratch.read("out/home/big.log") == wanted);
    scratch
        .run("repair disk.img")
        .says("lost, and now zeros: bytes 2048-3071");
    finds_and_repairs(&scratch, &["orphan-block", "pointer-out-of-range"]);
}

#[test]
fn a_broken_chain_is_joined_to_its_rest_as_a_guess() {
    let scratch = Scratch::with_image("cfs2");
    let wanted = scratch.run("cat disk.img /home/big.log").bytes;
    set(
        &scratch,
        &format!(
            "block:{} next={}",
            block_of(&scratch, "/home/big.log", 9),
            block_of(&scratch, "/home/big.log", 2)
        ),
    );
    assert!(
        scratch
            .run("cat disk.img /home/big.log")
            .exits(1)
            .says("uncertain")
            .bytes
            == wanted
    );
    finds_and_repairs(&scratch, &["chain-loop", "orphan-block"]);
    assert!(scratch.run("cat repaired.img /home/big.log").exits(0).bytes == wanted);
}

#[test]
fn an_absurd_size_gives_the_bytes_that_exist() {
    for (name, path, len) in [
        ("cfs2", "/init.lua", 3 * 1016),
        ("cfsdrive", "/inode-6", 4096),
    ] {
        let scratch = Scratch::with_image(name);
        set(&scratch, &format!("{path} size=1P"));
        assert_eq!(
            scratch
                .run(&format!("cat disk.img {path}"))
                .exits(1)
                .says("it claims 1 PiB")
                .bytes
                .len(),
            len
        );
        finds_and_repairs(&scratch, &["size-mismatch"]);
    }
}

#[test]
fn a_text_file_gets_its_true_size_back() {
    let scratch = Scratch::with_image("cfs-driver");
    set(&scratch, "/init.lua size=4000000000");
    scratch.run("repair disk.img --write").exits(0);
    assert!(scratch.read("disk.img") == repaired_bytes("cfs-driver"));
}

#[test]
fn a_size_that_is_too_small_grows_to_keep_the_data() {
    let scratch = Scratch::with_image("cfs-spec");
    let wanted = scratch.run("cat disk.img /init.lua").bytes;
    set(&scratch, "/init.lua size=10");
    scratch
        .run("cat disk.img /init.lua")
        .exits(1)
        .says("uncertain");
    finds_and_repairs(&scratch, &["size-mismatch"]);
    assert_eq!(scratch.run("cat repaired.img /init.lua").bytes, wanted);
}

#[test]
fn a_cut_image_gives_what_it_has_and_is_not_repaired() {
    let scratch = Scratch::with_bytes(&image_bytes("cfs-driver")[..731_748]);
    let run = scratch
        .run("extract disk.img -o out --json")
        .exits(1)
        .says("cut short");
    assert_eq!(
        (
            &run.row("/etc/motd")["status"],
            &run.row("/home/big.log")["status"]
        ),
        (&json!("complete"), &json!("partial"))
    );
    scratch
        .run("repair disk.img -o repaired.img")
        .exits(2)
        .says("mkfs --from");
}

#[test]
fn each_kind_of_damage_has_its_code_and_its_fix() {
    let cases: [(&str, &str, &[&str]); 12] = [
        ("cfs-spec", "/etc/motd references=3", &["link-count"]),
        ("cfs-spec", "/etc/motd filename=keys", &["name-duplicate"]),
        ("cfs-spec", "/etc/motd filename=a/b", &["name-invalid"]),
        ("cfs-spec", "/etc/motd mode=0x31a4", &["inode-invalid"]),
        ("cfs-spec", "block:1598 pointer[1]=4", &["directory-loop"]),
        (
            "cfs-spec",
            "block:1598 pointer[1]=1000",
            &["entry-dangling"],
        ),
        ("cfs-spec", "inode:1000 marked=yes", &["inode-marked-used"]),
        ("cfs-spec", "header used_inodes=1", &["count-wrong"]),
        ("cfs2", "@0x1081b file_type=file", &["entry-type"]),
        ("sfs", "/etc/motd parent=1", &["parent-link"]),
        ("simplefs", "/etc previous=9", &["sibling-link"]),
        (
            "simplefs",
            "inode:0 mode=0x0000",
            &["orphan-inode", "root-missing"],
        ),
    ];
    for (name, damage, codes) in cases {
        let scratch = Scratch::with_image(name);
        set(&scratch, damage);
        finds_and_repairs(&scratch, codes);
    }
}

#[test]
fn damage_that_the_original_tools_cause_is_found_and_repaired() {
    let scratch = Scratch::with_image("cfs-driver--reused");
    scratch
        .run("check disk.img")
        .says("hands out block 1648 next")
        .says("/spool/job-519");
    assert_eq!(
        scratch
            .run("extract disk.img -o out --json")
            .row("/spool/job-519")["status"],
        "uncertain"
    );
    finds_and_repairs(&scratch, &["block-shared", "count-wrong"]);
    finds_and_repairs(
        &Scratch::with_image("sfs--stale-free-list"),
        &["free-list-broken"],
    );
}

#[test]
fn a_repair_by_code_leaves_the_rest() {
    let scratch = Scratch::with_image("cfs-spec");
    for damage in ["/etc/motd references=3", "/etc/keys filename=a/b"] {
        set(&scratch, damage);
    }
    scratch
        .run("repair disk.img --only link-count --write")
        .exits(1);
    assert_eq!(
        scratch.run("check disk.img --json").codes(),
        ["name-invalid"]
    );
}

#[test]
fn a_deleted_file_says_who_has_its_blocks_now() {
    let scratch = Scratch::with_image("cfs-spec");
    set(&scratch, "block:696 pointer[0]=1425");
    let row = scratch
        .run("carve disk.img -o out --json")
        .exits(1)
        .row("/lost+found/ledger.txt");
    assert_eq!(
        (&row["status"], &row["reused"]),
        (
            &json!("partial"),
            &json!([{"offset": 1024, "length": 1024, "inode": 17, "by": "/etc/motd"}])
        )
    );
}

#[test]
fn many_findings_of_a_kind_are_one_line() {
    let scratch = Scratch::with_image("cfs-spec");
    set(&scratch, "/spool datablock=none");
    assert!(
        scratch
            .run("check disk.img")
            .says("orphan-inode ×520")
            .stdout
            .lines()
            .count()
            < 16
    );
    assert!(
        scratch
            .run("check disk.img --only orphan-inode")
            .stdout
            .lines()
            .count()
            > 520
    );
}
