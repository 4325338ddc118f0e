//! Compares inodium with e2fsprogs, on volumes that mke2fs makes with many options and debugfs then
//! damages.
#![cfg(unix)]

mod common;

use common::Scratch;
use std::os::unix::fs::FileExt;

const OPTIONS: [&str; 24] = [
    "-t ext2 -r 0 -b 1024",
    "-t ext2 -b 1024 -I 128 -O ^sparse_super,^resize_inode,^filetype",
    "-t ext2 -b 4096 -I 256 -g 1000",
    "-t ext3 -b 1024",
    "-t ext3 -b 2048 -I 512 -g 3016",
    "-t ext4 -b 1024",
    "-t ext4 -b 4096 -g 2048",
    "-t ext4 -b 8192 -I 1024 -g 520",
    "-t ext4 -b 16384 -O ^has_journal",
    "-t ext4 -b 65536 -O ^has_journal",
    "-t ext4 -b 65536 -O ^has_journal,^metadata_csum",
    "-t ext4 -b 1024 -I 128 -O ^64bit,^flex_bg",
    "-t ext4 -b 1024 -O ^metadata_csum,uninit_bg",
    "-t ext4 -b 1024 -O ^metadata_csum,^64bit,^extent,uninit_bg",
    "-t ext4 -b 1024 -g 256 -O meta_bg,^resize_inode",
    "-t ext4 -b 1024 -g 264 -O meta_bg,^resize_inode,^flex_bg,^64bit",
    "-t ext4 -b 1024 -E desc_size=256",
    "-t ext4 -b 1024 -C 4096 -O bigalloc",
    "-t ext4 -b 1024 -C 2048 -g 512 -O bigalloc,meta_bg,^resize_inode",
    "-t ext4 -b 4096 -C 16384 -O bigalloc",
    "-t ext4 -b 1024 -I 512 -O inline_data,ea_inode",
    "-t ext4 -b 1024 -O sparse_super2,large_dir,metadata_csum_seed",
    "-t ext4 -b 1024 -O quota,project,mmp,orphan_file,fast_commit -E lazy_itable_init=0",
    "-t ext4 -b 1024 -O casefold,encrypt,verity,stable_inodes -E packed_meta_blocks=1",
];

/// Commands for debugfs, which keeps checksums right. Most leave the volume unsound, and e2fsck
/// says which.
const CHANGES: [&str; 30] = [
    "sif /docs/medium links_count 2",
    "sif /docs links_count 7",
    "sif /docs links_count 1",
    "sif /docs/medium blocks 2",
    "sif /docs/large size 10",
    "sif /docs/large size 900000",
    "sif /docs size 70000",
    "sif /docs/medium dtime 20200101",
    "sif /docs/medium mode 0170644",
    "sif /docs/medium mode 0100600",
    "sif /docs/medium file_acl 99999999",
    "sif /docs/medium extra_isize 3",
    "sif /docs/large block[5] 99999999",
    "sif /short-link size 3",
    "clri /docs/medium",
    "clri /docs",
    "unlink /docs/medium",
    "unlink /docs",
    "ln /docs /many/again",
    "copy_inode /docs/large /docs/medium",
    "freei /docs/medium",
    "seti <2000>",
    "freeb 1500 20",
    "setb 7000 3",
    "zap_block -f /docs 0",
    "zap_block -f /many 0",
    "zap_block -f /many -o 40 -l 4 -p 255 0",
    "set_bg 0 used_dirs_count 77\nset_bg 0 checksum calc",
    "ssv free_blocks_count 5",
    "rm /docs/medium",
];

/// A scratch folder whose `source` holds the files to put in a volume.
fn with_source() -> Scratch {
    let scratch = Scratch::new();
    let text = |len: usize| {
        (0..)
            .flat_map(|line| format!("{len} {line}\n").into_bytes())
            .take(len)
            .collect::<Vec<_>>()
    };
    for (name, len) in [
        ("empty", 0),
        ("three", 3),
        ("hundred", 100),
        ("medium", 5000),
        ("large", 400_000),
    ] {
        scratch.write(&format!("source/docs/{name}"), text(len));
    }
    for index in 0..400 {
        scratch.write(
            &format!("source/many/é-{index}-{}", "n".repeat(index / 2)),
            text(index % 3),
        )
    }
    let sparse = std::fs::File::create(scratch.path("source/scattered")).unwrap();
    for piece in 0..40 {
        sparse.write_all_at(&text(100), piece << 17).unwrap();
    }
    std::fs::hard_link(
        scratch.path("source/docs/three"),
        scratch.path("source/also-three"),
    )
    .unwrap();
    std::os::unix::fs::symlink("docs/three", scratch.path("source/short-link")).unwrap();
    std::os::unix::fs::symlink("long/".repeat(40), scratch.path("source/long-link")).unwrap();
    scratch
}

fn make(scratch: &Scratch, options: &str) {
    // Old bytes under the volume show whether uninitialised tables are left alone.
    scratch.write("disk.img", vec![0xa5; 32 << 20]);
    let lazy = if options.contains("-E") {
        ""
    } else {
        "-E lazy_itable_init=1,nodiscard"
    };
    let line = format!("-qF -N 2048 {options} {lazy} -d source disk.img");
    scratch.tool("mke2fs", &line.split_whitespace().collect::<Vec<_>>());
    // This gives large directories their index.
    e2fsck(scratch, "-fyD");
}

/// Returns whether e2fsck accepts `disk.img`, and what it printed.
fn e2fsck(scratch: &Scratch, flags: &str) -> (bool, String) {
    let output = std::process::Command::new("e2fsck")
        .arg(flags)
        .arg(scratch.path("disk.img"))
        .output()
        .expect("e2fsck");
    (
        output.status.success(),
        String::from_utf8_lossy(&output.stdout).into(),
    )
}

fn debugfs(scratch: &Scratch, commands: &str) {
    scratch.write("commands", format!("{commands}\n"));
    scratch.tool("debugfs", &["-w", "-f", "commands", "disk.img"]);
}

#[test]
#[ignore = "needs e2fsprogs"]
fn reads_whatever_mke2fs_makes_with_and_without_its_superblock() {
    let scratch = with_source();
    let source = scratch.files_under("source");
    for (index, options) in OPTIONS.into_iter().enumerate() {
        make(&scratch, options);
        let (is_sound, complaints) = e2fsck(&scratch, "-fn");
        let check = scratch.run("check disk.img");
        assert!(
            is_sound && check.code == 0,
            "{options}: {complaints}{}{}",
            check.stdout,
            check.stderr
        );
        scratch
            .run(&format!("extract disk.img -o out{index}"))
            .exits(0);
        assert!(
            scratch.files_under(&format!("out{index}")) == source,
            "{options}"
        );
        assert_eq!(
            scratch
                .path(format!("out{index}/long-link"))
                .read_link()
                .unwrap()
                .as_os_str()
                .len(),
            200,
            "{options}"
        );

        if scratch
            .tool("dumpe2fs", &["disk.img"])
            .contains("Backup superblock")
        {
            let block_size: usize = options
                .split(' ')
                .skip_while(|word| *word != "-b")
                .nth(1)
                .unwrap()
                .parse()
                .unwrap();
            scratch.damage(0, &vec![0; block_size.max(2048) + block_size]);
            let run = scratch.run(&format!("extract disk.img -o saved{index}"));
            assert!(
                run.code == 1 && scratch.files_under(&format!("saved{index}")) == source,
                "{options}: {}",
                run.stderr
            );
        }
    }
}

#[test]
#[ignore = "needs e2fsprogs"]
fn agrees_with_e2fsck_on_what_is_sound() {
    let scratch = with_source();
    let mut disagreements = Vec::new();
    let mut unsound = 0;
    let matrix = [
        "-t ext2 -b 1024",
        "-t ext4 -b 1024",
        "-t ext4 -b 4096 -O inline_data,^metadata_csum",
    ];
    for options in matrix {
        make(&scratch, options);
        let sound = scratch.read("disk.img");
        for change in CHANGES {
            scratch.write("disk.img", &sound);
            debugfs(&scratch, change);
            let (is_sound, complaints) = e2fsck(&scratch, "-fn");
            let check = scratch.run("check disk.img");
            unsound += usize::from(!is_sound);
            if check.code != i32::from(!is_sound) {
                disagreements.push(format!("{options}: {change}\n{complaints}{}", check.stdout));
            }
        }
    }
    assert!(disagreements.is_empty(), "{}", disagreements.join("\n"));
    assert!(
        unsound > matrix.len() * 20,
        "only {unsound} changes did damage"
    );
}

#[test]
#[ignore = "needs e2fsprogs"]
fn checks_an_index_of_two_levels_under_every_hash() {
    let scratch = Scratch::new();
    for index in 0..700 {
        scratch.write(&format!("source/many/é{index}{}", "n".repeat(240)), "");
    }
    for (hash, flags) in [
        ("legacy", 1),
        ("half_md4", 1),
        ("tea", 1),
        ("legacy", 2),
        ("half_md4", 2),
        ("tea", 2),
    ] {
        scratch.tool(
            "mke2fs",
            &[
                "-qF", "-t", "ext4", "-b", "1024", "-d", "source", "disk.img", "8M",
            ],
        );
        debugfs(
            &scratch,
            &format!("ssv def_hash_version {hash}\nssv flags {flags}"),
        );
        e2fsck(&scratch, "-fyD");
        assert!(
            scratch
                .tool("debugfs", &["-R", "htree /many", "disk.img"])
                .contains("Indirect levels: 1")
        );
        scratch.run("check disk.img").exits(0);
        debugfs(&scratch, &format!("ssv flags {}", 3 - flags));
        assert!(!e2fsck(&scratch, "-fn").0);
        assert_eq!(
            scratch.run("check disk.img --json").codes(),
            ["btree-broken"],
            "{hash} {flags}"
        );
    }
}

#[test]
#[ignore = "needs e2fsprogs"]
fn replays_every_kind_of_journal_as_e2fsck_does() {
    let scratch = with_source();
    let kinds = [
        ("-t ext3", ""),
        ("-t ext4 -O ^metadata_csum", ""),
        ("-t ext4 -O ^metadata_csum", "-c"),
        ("-t ext4", "-c -v 2"),
        ("-t ext4 -O ^64bit", "-c -v 2"),
        ("-t ext4", "-c -v 3"),
        ("-t ext4 -O ^64bit", "-c -v 3"),
    ];
    for (options, checksums) in kinds {
        make(&scratch, &format!("{options} -b 1024"));
        let before = scratch.run("cat disk.img /docs/medium").bytes;
        let blocks = scratch.tool("debugfs", &["-R", "blocks /docs/medium", "disk.img"]);
        let blocks: Vec<_> = blocks.split_whitespace().collect();
        // Each block starts with the journal's own signature, so that its copy must be escaped.
        scratch.write("new", [0xc0, 0x3b, 0x39, 0x98].repeat(3 * 256));
        // debugfs gives a revoke block a version 1 checksum that e2fsck itself refuses.
        let revoke = if checksums == "-c" {
            String::new()
        } else {
            format!("jw -r {} new\n", blocks[1])
        };
        let written = blocks[..3].join(",");
        let uncommitted = blocks[4];
        debugfs(
            &scratch,
            &format!("jo {checksums}\njw -b {written} new\n{revoke}jw -c -b {uncommitted} new\njc"),
        );
        let check = scratch.run("check disk.img");
        assert!(
            check.code == 0 && check.stderr.contains("replayed in memory"),
            "{options} {checksums}: {}",
            check.stdout
        );
        let ours = scratch.run("cat disk.img /docs/medium").bytes;
        assert!(scratch.run("cat disk.img /docs/medium --no-replay").bytes == before);
        e2fsck(&scratch, "-fy");
        scratch.tool("debugfs", &["-R", "dump /docs/medium theirs", "disk.img"]);
        assert!(
            ours == scratch.read("theirs") && ours != before,
            "{options} {checksums}"
        );
    }
}

#[test]
#[ignore = "needs e2fsprogs"]
fn e2fsck_accepts_edits() {
    let scratch = with_source();
    for options in [
        "-t ext2",
        "-t ext4",
        "-t ext4 -I 128 -O ^64bit",
        "-t ext4 -O ^metadata_csum,uninit_bg",
        "-t ext4 -O inline_data,mmp",
    ] {
        make(&scratch, &format!("{options} -b 1024"));
        debugfs(
            &scratch,
            &format!(
                "ea_set /docs/medium user.short abc\nea_set /docs/large user.long {}",
                "x".repeat(500)
            ),
        );
        let place_of = |text: &str| {
            scratch
                .read("disk.img")
                .windows(text.len())
                .position(|bytes| bytes == text.as_bytes())
                .unwrap()
        };
        let mut edits = vec![
            "header volume_name=edited".to_owned(),
            "header uuid=0b5e2f0c-7a41-4d0e-9c55-3f1f6a2d9b77".into(),
            "/docs/medium mode=0600 uid=7 mtime=2001-02-03".into(),
            "/docs/medium value=abd".into(),
            "/docs/large value=changed".into(),
            "/scattered generation=7".into(),
            "/many generation=7".into(),
            format!("@{} text=HUNDRED", place_of("hundred")),
            "group-descriptors-0 exclude_bitmap=1".into(),
            // Each of these is wrong until the next undoes it.
            "block:7000 marked=yes\nblock:7000 marked=no".into(),
            "/docs/medium marked=no\n/docs/medium marked=yes".into(),
        ];
        edits.extend(
            options
                .contains("mmp")
                .then(|| "mount-guard nodename=elsewhere".into()),
        );
        for edit in edits {
            for line in edit.lines() {
                let run = scratch.run(&format!("set disk.img {line} --write"));
                let complaints = e2fsck(&scratch, "-fn").1;
                assert!(
                    run.code < 2 && !complaints.contains("checksum"),
                    "{options}: {line}: {complaints}{}",
                    run.stderr
                );
            }
            let (is_sound, complaints) = e2fsck(&scratch, "-fn");
            assert!(is_sound, "{options}: {edit}: {complaints}");
        }
        assert!(
            scratch
                .tool("debugfs", &["-R", "ls /docs", "disk.img"])
                .contains("HUNDRED"),
            "{options}"
        );
        scratch.run("check disk.img").exits(0);
        scratch
            .run("set disk.img /docs/large refcount=2 --write")
            .exits(1)
            .says("refcount is 2, and should be 1");
        assert!(!e2fsck(&scratch, "-fn").0, "{options}");
    }
}
