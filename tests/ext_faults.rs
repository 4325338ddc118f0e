//! Single faults in ext volumes that mke2fs makes and debugfs then changes. e2fsck says what is
//! sound.
#![cfg(unix)]

mod common;

use common::Scratch;
use std::os::unix::fs::{FileExt, symlink};

const BLOCK: u64 = 1024;

fn numbers(count: u32) -> Vec<u8> {
    (0..count)
        .flat_map(|number| format!("{number}\n").into_bytes())
        .collect()
}

/// A scratch folder whose `source` holds the files to put in a volume.
fn with_source() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("source/file", numbers(3000));
    scratch.write("source/folder/inner", numbers(900));
    let scattered = std::fs::File::create(scratch.path("source/scattered")).unwrap();
    for piece in 1..12 {
        scattered
            .write_all_at(&numbers(100), piece * 8 * BLOCK)
            .unwrap();
    }
    symlink("/etc/passwd.bak", scratch.path("source/short")).unwrap();
    symlink("m".repeat(80), scratch.path("source/medium")).unwrap();
    symlink("l".repeat(400), scratch.path("source/long")).unwrap();
    scratch
}

/// Formats `disk.img` over whatever it holds.
fn format(scratch: &Scratch, options: &str, size: &str) {
    let line = format!("-qF -t ext4 -b 1024 {options} disk.img {size}");
    scratch.tool("mke2fs", &line.split_whitespace().collect::<Vec<_>>());
}

fn make(scratch: &Scratch, options: &str) {
    scratch.write("disk.img", "");
    format(scratch, &format!("-d source {options}"), "12M");
}

fn debugfs(scratch: &Scratch, commands: &str) {
    scratch.write("commands", format!("{commands}\n"));
    scratch.tool("debugfs", &["-w", "-f", "commands", "disk.img"]);
}

fn ask_debugfs(scratch: &Scratch, request: &str) -> String {
    scratch.tool("debugfs", &["-R", request, "disk.img"])
}

/// The number that follows `words` in `text`.
fn number_after(text: &str, words: &str) -> u64 {
    let Some((_, rest)) = text.split_once(words) else {
        panic!("no {words:?} in {text}");
    };
    let digits: String = rest
        .trim_start()
        .chars()
        .take_while(char::is_ascii_digit)
        .collect();
    digits.parse().unwrap()
}

fn e2fsck_accepts(scratch: &Scratch, flags: &str) -> bool {
    let mut command = std::process::Command::new("e2fsck");
    command
        .args(flags.split(' '))
        .arg("disk.img")
        .current_dir(scratch.path(""));
    command.output().expect("e2fsck").status.success()
}

#[track_caller]
fn assert_sound(scratch: &Scratch) {
    assert!(e2fsck_accepts(scratch, "-fn"));
    scratch.run("check disk.img").exits(0);
}

#[track_caller]
fn assert_unsound(scratch: &Scratch, words: &str) {
    assert!(
        !e2fsck_accepts(scratch, "-fn"),
        "e2fsck accepts it: {words}"
    );
    scratch.run("check disk.img --verbose").exits(1).says(words);
}

#[test]
#[ignore = "needs e2fsprogs"]
fn faults_that_e2fsck_rejects_are_named() {
    let faults = [
        (
            "",
            "sif /short size 11",
            "its size is 11, and its target has 15 bytes",
        ),
        (
            "",
            "sif /short size 20",
            "its size is 20, and its target has 15 bytes",
        ),
        (
            "",
            "sif /long size 399",
            "its size is 399, and its target has 400 bytes",
        ),
        (
            "",
            "sif /long size 401",
            "its size is 401, and its target has 400 bytes",
        ),
        ("", "sif /long size 11", "has the extents flag"),
        ("", "zap_block -f /long 0", "its target has 0 bytes"),
        ("", "sif /short flags 0x80000", "has the extents flag"),
        ("", "sif /file flags 0x80800", "has no encryption context"),
        (
            "",
            "sif <8> flags 0x80800",
            "it is the journal, and is flagged",
        ),
        (
            "",
            "sif <8> mode 040600",
            "it is the journal, and is not a regular file",
        ),
        (
            "",
            "feature -has_journal\nssv journal_inum 0",
            "a journal that the superblock does not name",
        ),
        (
            "",
            "sif <6> mode 0100600",
            "a type that its purpose rules out",
        ),
        ("", "sif <1> mode 0100600", "it lists bad blocks"),
        (
            "",
            "mknod pipe p\nsif pipe size 5",
            "a size, which its type rules out",
        ),
        (
            "",
            "mknod pipe p\nsif pipe flags 0x80000",
            "stored in a way that it cannot be",
        ),
        (
            "",
            "sif /scattered block[3] 2",
            "starts at block 2, and it starts at 8",
        ),
        (
            "",
            "sif /scattered block[3] 9",
            "starts at block 9, and it starts at 8",
        ),
        (
            "-O ^extent,^64bit",
            "sif /long size 300",
            "its size is 300, and its target has 400 bytes",
        ),
        ("-O ^extent,^64bit", "sif /long size 11", "its size is 11"),
        (
            "-O ^extent,^64bit",
            "sif /file file_acl 0x200000000",
            "file_acl_high",
        ),
        (
            "-O inline_data",
            "sif /medium size 70",
            "it holds 80 bytes inline",
        ),
        (
            "-O inline_data",
            "sif /medium flags 0x10080000",
            "stored in a way that it cannot be",
        ),
        (
            "-O inline_data",
            "sif /folder size 64",
            "not that of its inline entries",
        ),
        (
            "-O quota",
            "ssv usr_quota_inum 9999999",
            "which does not exist",
        ),
        (
            "-O quota",
            "ssv grp_quota_inum 7",
            "reserved for another purpose",
        ),
        (
            "-O quota",
            "sif <3> mode 040600",
            "not a regular file in use",
        ),
        (
            "-O quota",
            "zap_block -f <4> 0",
            "does not start as such a quota file",
        ),
        (
            "-O quota",
            "ssv usr_quota_inum 0",
            "quotas that the superblock does not name",
        ),
    ];
    let scratch = with_source();
    for faults in faults.chunk_by(|one, next| one.0 == next.0) {
        make(&scratch, faults[0].0);
        e2fsck_accepts(&scratch, "-fy");
        assert_sound(&scratch);
        let sound = scratch.read("disk.img");
        for (_, commands, words) in faults {
            scratch.write("disk.img", &sound);
            debugfs(&scratch, commands);
            assert_unsound(&scratch, words);
        }
    }
}

#[test]
#[ignore = "needs e2fsprogs"]
fn a_wrong_start_in_an_extent_index_loses_no_bytes() {
    let scratch = with_source();
    for start in [2, 20] {
        make(&scratch, "");
        debugfs(&scratch, &format!("sif /scattered block[3] {start}"));
        assert!(
            scratch.run("cat disk.img /scattered").exits(1).bytes
                == scratch.read("source/scattered")
        );
    }
}

#[test]
#[ignore = "needs e2fsprogs"]
fn an_extent_tree_deeper_than_any_file_needs_is_read() {
    let scratch = with_source();
    make(&scratch, "");
    let splits = "root\nsplit_node\n".repeat(7);
    debugfs(
        &scratch,
        &format!("extent_open /scattered\n{splits}extent_close"),
    );
    assert!(number_after(&ask_debugfs(&scratch, "dump_extents /scattered"), "0/") > 5);
    assert!(
        scratch.run("cat disk.img /scattered").exits(0).bytes == scratch.read("source/scattered")
    );
    scratch
        .run("check disk.img --verbose")
        .says("more than any file needs");
}

#[test]
#[ignore = "needs e2fsprogs"]
fn encryption_contexts_are_checked_against_their_directory() {
    let scratch = Scratch::new();
    let name = "/vault/sixteen-or-more-bytes";
    scratch.write(&format!("source{name}"), "");
    scratch.write("policy", [1; 28]);
    scratch.write("other", [[1; 4], [2; 4]].concat().repeat(4).split_at(28).0);
    scratch.write("cut", [1; 20]);
    let encrypt = |path: &str, context: &str| {
        format!("sif {path} flags 0x80800\nea_set -f {context} {path} c\n")
    };
    let cases = [
        (encrypt(name, "policy"), None),
        (
            encrypt(name, "other"),
            Some("has another encryption policy"),
        ),
        (
            encrypt(name, "cut"),
            Some("encryption context is malformed"),
        ),
        (String::new(), Some("is not encrypted")),
        (
            encrypt(name, "policy") + "cd /vault\nmknod tiny p",
            Some("too short to be encrypted"),
        ),
    ];
    for (commands, fault) in cases {
        make(&scratch, "-O encrypt");
        debugfs(&scratch, &(encrypt("/vault", "policy") + &commands));
        match fault {
            Some(words) => assert_unsound(&scratch, words),
            None => assert_sound(&scratch),
        }
    }
}

#[test]
#[ignore = "needs e2fsprogs"]
fn a_strict_casefolded_directory_holds_only_utf8() {
    let scratch = with_source();
    for (flags, is_strict) in [("", false), (",encoding_flags=strict", true)] {
        make(
            &scratch,
            &format!("-O ^metadata_csum -E encoding=utf8{flags}"),
        );
        debugfs(&scratch, "sif /folder flags 0x40080000");
        assert_sound(&scratch);
        let name = scratch
            .read("disk.img")
            .windows(5)
            .position(|bytes| bytes == b"inner")
            .unwrap();
        scratch.damage(name as u64 + 1, &[0xff]);
        if is_strict {
            assert_unsound(&scratch, "not UTF-8")
        } else {
            assert_sound(&scratch)
        }
    }
}

#[test]
#[ignore = "needs e2fsprogs"]
fn attributes_that_overlap_or_lack_a_namespace_are_faults() {
    const FIRST_ENTRY: u64 = 32;
    const SECOND_ENTRY: u64 = 52;
    let scratch = with_source();
    make(&scratch, "-O ^metadata_csum");
    let value = "v".repeat(200);
    debugfs(
        &scratch,
        &format!("ea_set /file user.a {value}\nea_set /file user.b {value}"),
    );
    assert_sound(&scratch);
    let sound = scratch.read("disk.img");
    let block = number_after(&ask_debugfs(&scratch, "stat /file"), "File ACL:") * BLOCK;

    let first_value_offset = &sound[(block + FIRST_ENTRY + 2) as usize..][..2];
    scratch.damage(block + SECOND_ENTRY + 2, first_value_offset);
    assert_unsound(&scratch, "its attributes overlap");

    scratch.write("disk.img", &sound);
    scratch.damage(block + FIRST_ENTRY + 1, &[0]);
    assert_unsound(&scratch, "is in no namespace");
}

#[test]
#[ignore = "needs e2fsprogs"]
fn listed_bad_blocks_are_sound_unless_something_needs_them() {
    let scratch = with_source();
    for options in ["", "-O ^metadata_csum,^uninit_bg"] {
        make(&scratch, options);
        let table = number_after(&scratch.tool("dumpe2fs", &["disk.img"]), "Inode table at");
        let backup_superblock = 8193;
        let free_block = 12_000;
        scratch.write(
            "list",
            format!("{}\n{backup_superblock}\n{free_block}\n", table + 100),
        );
        e2fsck_accepts(&scratch, "-fy -l list");
        e2fsck_accepts(&scratch, "-fy");
        scratch.damage((table + 100) * BLOCK, &[0xa5; BLOCK as usize]);
        assert_sound(&scratch);
        scratch
            .run("check disk.img --verbose")
            .says("the list of bad blocks names block 8193");
        scratch.run("extract disk.img -o out --overwrite").exits(0);

        let in_use = number_after(&ask_debugfs(&scratch, "imap /file"), "located at block");
        debugfs(&scratch, &format!("sif <1> block[0] {in_use}"));
        assert_unsound(&scratch, "its inode lies in a block that is listed as bad");
    }
}

#[test]
#[ignore = "needs e2fsprogs"]
fn inodes_that_a_descriptor_calls_unused_are_found() {
    let scratch = with_source();
    // The last has tables that are too long to be read whole.
    for (options, size) in [
        ("", "12M"),
        ("-O ^metadata_csum,uninit_bg", "12M"),
        ("-N 100000", "200M"),
    ] {
        scratch.write("disk.img", "");
        format(&scratch, &format!("-d source {options}"), size);
        debugfs(&scratch, "write source/file newest\nrm newest");
        e2fsck_accepts(&scratch, "-fy");
        assert_sound(&scratch);
        scratch.run("carve disk.img -o found --overwrite");
        let wanted = common::short_hash(&numbers(3000));
        assert!(
            scratch
                .files_under("found")
                .values()
                .any(|hash| *hash == wanted),
            "{options}"
        );
        std::fs::remove_dir_all(scratch.path("found")).unwrap();

        let unused = number_after(&ask_debugfs(&scratch, "stats"), "Inodes per group:") - 11;
        debugfs(
            &scratch,
            &format!(
                "freei /folder/inner\nset_bg 0 itable_unused {unused}\nset_bg 0 checksum calc"
            ),
        );
        scratch
            .run("check disk.img --verbose")
            .exits(1)
            .says("counts inode 12 as never used");
        scratch.run("extract disk.img -o out");
        assert_eq!(
            scratch.files_under("out"),
            scratch.files_under("source"),
            "{options}"
        );
        std::fs::remove_dir_all(scratch.path("out")).unwrap();
    }
}

#[test]
#[ignore = "needs e2fsprogs"]
fn an_earlier_formats_inodes_are_not_taken_for_live_files() {
    let scratch = with_source();
    let same_uuid = "-U 0b5e2f0c-7a41-4d0e-9c55-3f1f6a2d9b77";
    for options in ["", "-O ^metadata_csum,uninit_bg", same_uuid] {
        make(&scratch, options);
        debugfs(&scratch, "rm /short");
        // Whether mke2fs clears the table depends on the host, so the earlier inodes are put back
        // afterwards.
        let table = number_after(&scratch.tool("dumpe2fs", &["disk.img"]), "Inode table at");
        let past_used = (table + 3) * BLOCK;
        let earlier_inodes =
            scratch.read("disk.img")[past_used as usize..][..2 * BLOCK as usize].to_vec();
        format(
            &scratch,
            &format!("{options} -E nodiscard,lazy_itable_init=1"),
            "12M",
        );
        scratch.damage(past_used, &earlier_inodes);
        debugfs(
            &scratch,
            "ssv mkfs_time 20370101\nset_bg 0 flags 0\nset_bg 0 checksum calc",
        );
        assert!(earlier_inodes.iter().any(|&byte| byte != 0));
        assert_sound(&scratch);
        assert_eq!(
            scratch.run("ls -R disk.img --json").rows().len(),
            1,
            "{options}"
        );

        // They may come back as what they are: files from before the format.
        let originals = scratch.files_under("source");
        let run = scratch.run("extract disk.img --deleted --tar out.tar --overwrite --json");
        for file in run.rows().iter().filter(|row| row["kind"] == "file") {
            assert!(
                file["source"]
                    .as_str()
                    .unwrap()
                    .contains("an earlier ext volume")
            );
            let hash = file["sha256"].as_str().unwrap_or_default();
            let is_right = originals.values().any(|it| hash.starts_with(it));
            assert!(
                is_right || file["status"] != "complete",
                "{options}: {file}"
            );
        }
    }
}

#[test]
#[ignore = "needs e2fsprogs"]
fn a_backup_that_says_group_0_is_used() {
    let scratch = with_source();
    make(&scratch, "");
    scratch.damage(8193 * BLOCK, &scratch.read("disk.img")[1024..2048]);
    scratch.damage(0, &[0; 3072]);
    scratch
        .run("extract disk.img -o out")
        .says("reading the backup in block 8193");
    assert_eq!(scratch.files_under("out"), scratch.files_under("source"));
}

#[test]
#[ignore = "needs e2fsprogs"]
fn an_earlier_formats_backup_loses() {
    let scratch = with_source();
    for (options, wiped) in [
        ("", 2048),
        ("", 8192),
        ("-O ^metadata_csum", 2048),
        ("-O ^metadata_csum", 8192),
    ] {
        scratch.write("disk.img", "");
        format(&scratch, &format!("{options} -L earlier"), "40M");
        format(
            &scratch,
            &format!("{options} -L current -d source -b 4096 -g 4096 -E nodiscard"),
            "40M",
        );
        let earlier_backups = scratch
            .read("disk.img")
            .chunks(1024)
            .filter(|sb| sb[0x78..].starts_with(b"earlier"))
            .count();
        assert!(earlier_backups > 0);
        scratch.damage(0, &vec![0; wiped]);
        scratch.run("info disk.img").says("current");
        scratch.run("extract disk.img -o out --overwrite");
        assert_eq!(scratch.files_under("out"), scratch.files_under("source"));
    }
}

#[test]
#[ignore = "needs e2fsprogs"]
fn an_attribute_value_in_its_own_inode_is_exported_unless_it_is_damaged() {
    let scratch = with_source();
    make(&scratch, "-O ea_inode");
    let value = "0123456789abcdef".repeat(64);
    scratch.write("value", &value);
    debugfs(&scratch, "ea_set -f value /file user.long");
    let archive_has_value = || {
        scratch.run("extract disk.img /file --tar out.tar --overwrite");
        String::from_utf8_lossy(&scratch.read("out.tar")).contains(&value[16..])
    };
    assert!(archive_has_value());
    let start = scratch
        .read("disk.img")
        .chunks(BLOCK as usize)
        .position(|block| block == value.as_bytes())
        .unwrap();
    scratch.damage(start as u64 * BLOCK, b"x");
    assert!(!archive_has_value());
}
