//! Images that were made to do harm. Each command must end with a true answer or a clear refusal.

mod common;
mod forge;

use common::{READING, Run, Scratch, in_repository};
use forge::{DIRECTORY, FILE, Forge, ROOT, SYMLINK, entry};
use std::collections::BTreeSet;
use std::fs::File;

fn resize(scratch: &Scratch, len: u64) {
    File::options()
        .write(true)
        .open(scratch.path("disk.img"))
        .unwrap()
        .set_len(len)
        .unwrap();
}

fn saved(forge: Forge) -> Scratch {
    let scratch = Scratch::with_bytes(&forge.bytes);
    resize(&scratch, forge.len);
    scratch
}

fn seed(name: &str) -> Vec<u8> {
    zstd::decode_all(
        File::open(in_repository(&format!(
            "tests/images/fuzz/seeds/{name}.zst"
        )))
        .unwrap(),
    )
    .unwrap()
}

/// Directories 1 to `depth`, each inside the last under every one of `names`.
fn nested(forge: &mut Forge, depth: u64, names: &[&str], links: u16) {
    for id in 0..depth {
        let entries: Vec<_> = names
            .iter()
            .flat_map(|name| entry(name, id + 1, DIRECTORY))
            .collect();
        forge.directory(id, if id == ROOT { 3 } else { links }, &entries);
    }
    forge.directory(depth, links.min(2), &entry(".", depth, DIRECTORY));
}

/// `count` inodes on the same blocks. The root lists them unless they are deleted.
fn inodes_on_same_blocks(count: u64, mode: u16, links: u16, data: &[u8], blocks: usize) -> Scratch {
    let mut forge = Forge::new(count as usize + 1, blocks);
    let mut root = entry(".", ROOT, DIRECTORY);
    if links > 0 {
        for id in 1..=count {
            root.extend(entry(id.to_string(), id, mode));
        }
    }
    forge.directory(ROOT, 2, &root);
    let chain = forge.chain(data);
    for id in 1..=count {
        forge.inode(id, mode, links, chain);
    }
    saved(forge)
}

#[test]
fn huge_counts_in_a_header_make_no_wrong_file_complete() {
    for name in [
        "cfs/a-spec",
        "cfs2/a-little",
        "cfsdrive/a-512",
        "sfs/a-posix",
        "simplefs/a-128",
        "cobalt/a-spec",
        "ext/b-ext4",
    ] {
        let sound = seed(name);
        let scratch = Scratch::with_bytes(&seed(name));
        let complete = || -> BTreeSet<_> {
            let rows = scratch
                .run("extract disk.img --json --tar out.tar --overwrite")
                .rows();
            rows.iter()
                .filter(|row| row["status"] == "complete")
                .map(|row| row["sha256"].to_string())
                .collect()
        };
        let true_files = complete();
        let info = scratch
            .run("info disk.img --json")
            .exits(0)
            .rows()
            .remove(0);
        let counts = forge::header::largest_counts(&info);
        assert!(!counts.is_empty() && true_files.len() > 2, "{name}");
        for (offset, largest) in &counts {
            scratch.write("disk.img", &sound);
            scratch.damage(*offset, largest);
            assert!(complete().is_subset(&true_files), "{name} at {offset}");
        }
        for (offset, largest) in &counts {
            scratch.damage(*offset, largest);
        }
        assert_ne!(scratch.run("check disk.img").code, 0, "{name}");
        scratch.run_every_command();
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_holes_of_a_huge_image_are_not_searched_for_inodes() {
    let scratch = Scratch::with_bytes(&seed("sfs/a-posix"));
    scratch.damage(0, &[0; 12]);
    resize(&scratch, 1 << 40);
    scratch
        .run("ls disk.img -R")
        .says("1073741824 pages")
        .says("/d/large");
    scratch
        .run("repair disk.img")
        .exits(2)
        .says("limit of 1048576 new marks")
        .says("cut a copy to size");
}

#[cfg(target_os = "linux")]
#[test]
fn a_cobalt_volume_that_is_mostly_a_hole_is_not_formatted_by_a_repair() {
    let scratch = Scratch::new();
    scratch
        .run("mkfs disk.img --format cobalt --size 1GiB")
        .exits(0);
    let counts = forge::header::largest_counts(&scratch.run("info disk.img --json").rows()[0]);
    for (offset, largest) in &counts {
        scratch.damage(*offset, largest);
    }
    resize(&scratch, 1 << 40);
    scratch
        .run("repair disk.img")
        .exits(2)
        .says("limit of 65536 new headers");
}

#[test]
fn a_walk_stops_in_folders_100_000_deep_and_says_how_to_go_on() {
    let mut forge = Forge::new(100_001, 100_001);
    nested(&mut forge, 100_000, &["d"], 3);
    let scratch = saved(forge);
    let listing = scratch
        .run("ls disk.img -R")
        .exits(1)
        .says("past the limit of 500 folders")
        .says("--inode 501");
    assert_eq!(listing.stdout.lines().count(), 501);
}

#[test]
fn a_damaged_folder_is_partial_even_if_its_finding_was_only_counted() {
    let mut forge = Forge::new(10_051, 10_400);
    let entries: Vec<_> = (1..=10_050)
        .flat_map(|id| entry(id.to_string(), id, DIRECTORY))
        .collect();
    forge.directory(ROOT, 10_052, &entries);
    for id in 1..=10_050 {
        forge.directory(id, 2, &[0xff; 40]);
    }
    let scratch = saved(forge);
    for id in [1, 10_050] {
        assert_eq!(
            scratch.run(&format!("stat disk.img /{id} --json")).rows()[0]["status"],
            "partial",
            "{id}"
        );
    }
}

/// Repairing only the 10,000 findings that are kept would leave some after the last of 16 rounds.
#[test]
fn a_repair_mends_more_findings_than_are_kept() {
    const FILES: u64 = 161_000;
    let mut forge = Forge::new(FILES as usize + 1, 3000);
    forge.directory(
        ROOT,
        2,
        &(1..=FILES)
            .flat_map(|id| entry(id.to_string(), id, FILE))
            .collect::<Vec<_>>(),
    );
    for id in 1..=FILES {
        forge.inode(id, FILE, 7, Default::default());
    }
    let run = saved(forge).run("repair disk.img").exits(0);
    run.says(" before, 0 after")
        .says("the changes are too many to list");
}

#[test]
fn a_path_in_a_message_is_cut_to_its_end() {
    let mut forge = Forge::new(601, 601);
    nested(&mut forge, 600, &[&"d".repeat(255)], 3);
    forge.directory(600, 9, &entry(".", 600, DIRECTORY));
    let scratch = saved(forge);
    let row = scratch
        .run("stat disk.img --inode 600 --json")
        .rows()
        .remove(0);
    let path = row["path"].as_str().unwrap();
    assert!(
        path.starts_with("/…/ddd") && path.len() < 17_000,
        "{}",
        path.len()
    );
    let findings = scratch.run("check disk.img --only link-count").stdout;
    assert!(
        findings.contains("  /…/ddd") && findings.len() < 1000,
        "{findings}"
    );
    scratch
        .run("extract disk.img --tar out.tar")
        .exits(1)
        .says("16384 bytes of path");
    scratch.run_every_command();
}

#[test]
fn very_many_long_paths_are_refused_by_carve() {
    let mut forge = Forge::new(5000, 1000);
    nested(&mut forge, 60, &[&"d".repeat(255)], 0);
    forge.directory(
        60,
        0,
        &(61..5000)
            .flat_map(|id| entry(id.to_string(), id, FILE))
            .collect::<Vec<_>>(),
    );
    forge.directory(ROOT, 3, &entry("first", 1, DIRECTORY));
    let data = forge.chain(b"x");
    for id in 61..5000 {
        forge.inode(id, FILE, 0, data);
    }
    saved(forge)
        .run("carve disk.img -o out")
        .exits(2)
        .says("paths add up to more than the limit of 64 MiB");
}

#[test]
fn a_graph_that_doubles_at_each_level_is_walked_once() {
    let mut forge = Forge::new(101, 101);
    nested(&mut forge, 100, &["a", "b"], 3);
    let scratch = saved(forge);
    let listing = scratch.run("ls disk.img -R").stdout;
    assert_eq!(
        (listing.lines().count(), listing.matches("loop").count()),
        (200, 100)
    );
    let rows = scratch
        .run("extract disk.img -o out --json")
        .exits(1)
        .rows();
    assert_eq!(
        rows.iter().filter(|row| row["status"] == "failed").count(),
        100
    );
    scratch.run_every_command();
}

#[test]
fn files_on_the_same_blocks_are_uncertain_and_are_refused_past_the_limit_on_output() {
    let scratch = inodes_on_same_blocks(20, FILE, 1, &[b'x'; 5000], 200);
    let rows = scratch
        .run("extract disk.img -o out --json")
        .exits(1)
        .rows();
    assert_eq!(
        rows.iter()
            .filter(|row| row["status"] == "uncertain")
            .count(),
        20
    );
    scratch
        .run("extract disk.img -o less --max-output 50000")
        .exits(2)
        .says("nothing was written")
        .says("--max-output");
    assert!(!scratch.path("less").exists());
    scratch.run_every_command();
}

#[test]
fn deleted_files_past_the_limit_on_output_are_refused_before_any_is_written() {
    let scratch = inodes_on_same_blocks(20, FILE, 0, &[b'x'; 5000], 200);
    scratch
        .run("carve disk.img -o out --max-output 99999")
        .exits(2)
        .says("nothing was written")
        .says("--max-output");
    assert!(!scratch.path("out").exists());
    scratch.write("old.tar", "kept");
    scratch
        .run("carve disk.img --tar old.tar --overwrite --max-output 99999")
        .exits(2)
        .says("nothing was written");
    assert_eq!(scratch.read("old.tar"), b"kept");
    let rows = scratch
        .run("carve disk.img -o out --max-output 100000 --json")
        .rows();
    assert_eq!(rows.iter().filter(|row| row["size"] == 5000).count(), 20);
}

#[test]
fn directories_on_the_same_blocks_are_refused_however_large_the_volume() {
    let entries = entry("n".repeat(255), 1, DIRECTORY).repeat(4000);
    for (links, line) in [(2, "check disk.img"), (0, "ls disk.img --deleted")] {
        let scratch = inodes_on_same_blocks(5000, DIRECTORY, links, &entries, 1_000_000);
        scratch
            .run(line)
            .exits(2)
            .says("claim the same blocks many times over");
    }
}

/// Each file has one byte, so all but the first block of its chain are spare, and make one run.
#[test]
fn short_files_on_one_long_chain_are_refused() {
    let mut forge = Forge::new(1001, 3100);
    forge.directory(
        ROOT,
        2,
        &(1..=1000)
            .flat_map(|id| entry(id.to_string(), id, FILE))
            .collect::<Vec<_>>(),
    );
    let chain = forge.chain(&[b'x'; 3000 * 1016]);
    for id in 1..=1000 {
        forge.inode(id, FILE, 1, chain.with_len(1));
    }
    saved(forge)
        .run("check disk.img")
        .exits(2)
        .says("claim the same blocks many times over");
}

#[test]
fn a_deleted_file_under_a_pile_names_one_of_its_new_owners() {
    let mut forge = Forge::new(4001, 100);
    forge.directory(
        ROOT,
        2,
        &(1..=2000)
            .flat_map(|id| entry(id.to_string(), id, FILE))
            .collect::<Vec<_>>(),
    );
    let data = forge.chain(b"x");
    for id in 1..=4000 {
        forge.inode(id, FILE, u16::from(id <= 2000), data);
    }
    let run = saved(forge).run("stat disk.img --inode 4000");
    assert_eq!(run.stdout.matches("went to /").count(), 1, "{}", run.stdout);
}

#[test]
fn a_repair_that_would_copy_without_end_is_refused() {
    let scratch = inodes_on_same_blocks(80, FILE, 1, &vec![b'x'; 1 << 20], 100_000);
    scratch
        .run("repair disk.img")
        .exits(2)
        .says("would copy more than the limit of 64 MiB")
        .says("mkfs --from");
}

#[test]
fn each_entry_of_a_large_directory_is_found_by_its_offset() {
    let mut forge = Forge::new(2, 100);
    forge.directory(
        ROOT,
        2,
        &(0..3000)
            .flat_map(|number| entry(format!("{number:05}"), 1, FILE))
            .collect::<Vec<_>>(),
    );
    forge.file(1, FILE, b"x");
    let start = forge.len - 100 * 1024;
    let scratch = saved(forge);
    // An entry has 17 bytes, and a block holds 1016 of the stream.
    for position in [0, 1015, 1016, 30_000, 50_999] {
        let offset = start + position / 1016 * 1024 + position % 1016;
        scratch
            .run(&format!("owner disk.img {offset}"))
            .says(&format!("entry \"{:05}\"", position / 17));
    }
}

#[test]
fn a_decompression_bomb_is_refused() {
    let scratch = Scratch::with_bytes(
        &zstd::encode_all(&[0; 1 << 20][..], 1)
            .unwrap()
            .repeat(100_000),
    );
    scratch
        .run("info disk.img --max-unpacked 8MiB")
        .exits(2)
        .says("unpacks to more than 8 MiB")
        .says("--max-unpacked");
    let wrapped = (0..17).fold(seed("cfs/a-spec"), |inner, _| {
        zstd::encode_all(&inner[..], 1).unwrap()
    });
    scratch.write("disk.img", wrapped);
    scratch
        .run("info disk.img")
        .exits(2)
        .says("more than 16 containers");
}

#[cfg(target_os = "linux")]
#[test]
fn a_file_of_two_tebibytes_of_holes_is_never_spelt_out() {
    let scratch = Scratch::with_bytes(&seed("ext/b-ext4"));
    scratch
        .run("set disk.img /sparse size_high=500 --write")
        .exits(0);
    scratch
        .run("cat disk.img /sparse")
        .exits(2)
        .says("past the limit of 64 GiB")
        .says("--max-output");
    scratch
        .run("extract disk.img --tar out.tar")
        .exits(2)
        .says("--max-output raises the limit");
    let row = scratch.run("extract disk.img -o out --json").row("/sparse");
    assert!(
        row["sha256"].is_null() && row["notes"][0].as_str().unwrap().starts_with("not hashed"),
        "{row}"
    );
    assert_eq!(
        scratch.path("out/sparse").metadata().unwrap().len() >> 32,
        500
    );
    scratch.run("search disk.img aaaa").exits(0).says("/sparse");
}

const NAMES: [&[u8]; 10] = [
    b"\x1b]0;pwned\x07\x1b[2J",
    b"line\npwned\rline",
    b"\xc2\x9b31m\x7f\x9b",
    "\u{202e}gpj.exe".as_bytes(),
    b"../pwned",
    b"/pwned",
    b"link/pwned",
    b"=cmd|' /C calc'!A0",
    b"a,=1+1;=2\",=3",
    b"nul\0pwned",
];

/// A file for each of [`NAMES`], in a directory that has the same name as a link which leads
/// outside.
fn with_hostile_names() -> Forge {
    let mut forge = Forge::new(20, 40);
    let files = (3..)
        .zip(NAMES)
        .flat_map(|(id, name)| entry(name, id, FILE))
        .collect::<Vec<_>>();
    let root = [
        entry("link", 13, SYMLINK),
        entry("link", 1, DIRECTORY),
        entry(NAMES[0], 2, SYMLINK),
        files.clone(),
    ];
    forge.directory(ROOT, 3, &root.concat());
    forge.directory(1, 2, &files);
    forge.file(2, SYMLINK, NAMES[0]);
    forge.file(13, SYMLINK, b"..");
    for id in 3..13 {
        forge.file(id, FILE, b"pwned");
    }
    forge.bytes[512 + 60..][..NAMES[0].len()].copy_from_slice(NAMES[0]);
    forge
}

/// Asserts that the output holds nothing that a terminal would act on, and no forged line.
fn assert_inert(line: &str, run: &Run) {
    let output = [std::str::from_utf8(&run.bytes).expect(line), &run.stderr].concat();
    let is_active = |c: char| c.is_control() && c != '\n' || c == '\u{202e}';
    assert!(
        !output.contains(is_active) && !output.contains("\npwned"),
        "{line}: {output:?}"
    );
}

#[test]
fn names_never_reach_a_terminal_as_they_are() {
    let scratch = saved(with_hostile_names());
    scratch.write("other.img", seed("cfs2/a-little"));
    let more = [
        "diff other.img disk.img",
        "owner disk.img --block 0",
        "hex disk.img /",
        "rm disk.img -r /link",
    ];
    for line in READING
        .into_iter()
        .filter(|line| !line.starts_with("cat"))
        .chain(more)
    {
        assert_inert(line, &scratch.run(line));
        if !line.starts_with("hex") {
            let json = scratch.run(&format!("{line} --json"));
            assert_inert(line, &json);
            assert!(
                json.rows().iter().all(serde_json::Value::is_object),
                "{line}"
            );
        }
    }
    scratch
        .run("ls disk.img")
        .says(r"\x1b]0;pwned\x07\x1b[2J")
        .says(r"line\x0apwned\x0dline");
    scratch.run("ls disk.img --json").row("/line\npwned\rline");
}

#[test]
fn names_never_become_formulas() {
    let run = saved(with_hostile_names()).run("timeline disk.img --csv");
    assert_inert("csv", &run);
    let rows: Vec<_> = csv::Reader::from_reader(&run.bytes[..])
        .into_records()
        .map(Result::unwrap)
        .collect();
    assert!(
        rows.iter()
            .any(|row| row.iter().any(|cell| cell == "/=cmd|' /C calc'!A0"))
    );
    for cell in rows.iter().flatten() {
        assert!(
            !cell.starts_with(['=', '+', '-', '@']) && !cell.contains(';'),
            "{cell}"
        );
    }
}

#[cfg(unix)]
#[test]
fn names_never_lead_outside_the_output() {
    use std::path::Component;
    let scratch = saved(with_hostile_names());
    scratch.run("extract disk.img -o deep/out");
    assert_eq!(scratch.files_under("deep/out").len(), 2 * NAMES.len());
    assert_eq!(scratch.files_under("").len(), 2 * NAMES.len() + 1);

    let archive = scratch.run("extract disk.img --tar -").bytes;
    let mut members = BTreeSet::new();
    for member in tar::Archive::new(&archive[..])
        .entries()
        .unwrap()
        .map(Result::unwrap)
    {
        let path = member.path().unwrap().into_owned();
        assert!(
            path.components()
                .all(|part| matches!(part, Component::Normal(_))),
            "{path:?}"
        );
        // A name that comes twice could be a link the first time, and a folder the second.
        assert!(members.insert(path));
    }
    assert_eq!(members.len(), 2 * NAMES.len() + 3);
}
