//! Runs each recipe of `docs/recipes.md` as it is written, and looks at what it promises.

mod common;
mod disks;

use common::{Run, Scratch, in_repository, short_hash};
use disks::{fixture, large, map_with_a_bad_sector};
use std::io::Read;

/// Runs the recipe's `inodium` lines beside `inputs`, which must not change. Each must end with its
/// code in `codes`.
#[track_caller]
fn follow(title: &str, inputs: &[(&str, Vec<u8>)], codes: &[i32]) -> (Scratch, Vec<Run>) {
    let page = std::fs::read_to_string(in_repository("docs/recipes.md")).unwrap();
    let recipe = page.split("\n## ").find(|it| it.starts_with(title));
    let block = recipe.expect(title).split("```").nth(1).unwrap();
    let lines: Vec<_> = (block.lines())
        .filter_map(|line| line.strip_prefix("inodium ")?.split(['#', '>']).next())
        .collect();
    assert_eq!(lines.len(), codes.len());
    let scratch = Scratch::new();
    for (name, bytes) in inputs {
        scratch.write(name, bytes);
    }
    let steps = lines.iter().zip(codes);
    let runs = steps.map(|(line, &code)| scratch.run(line.trim()).exits(code));
    let runs = runs.collect();
    for (name, bytes) in inputs {
        assert!(scratch.read(name) == *bytes, "{name}");
    }
    (scratch, runs)
}

fn packed_sample(name: &str) -> Vec<u8> {
    std::fs::read(in_repository(&format!("samples/{name}.img.gz"))).unwrap()
}

fn sample(name: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    let packed = packed_sample(name);
    let mut decoder = flate2::read::GzDecoder::new(&packed[..]);
    decoder.read_to_end(&mut bytes).unwrap();
    bytes
}

#[test]
fn a_formatted_card() {
    let mut card = sample("card");
    let before = Scratch::with_bytes(&card);
    before.run("extract disk.img -o out");
    // A quick format leaves the boot sector, and clears the rest of FAT12's tables and the root.
    let number = |at: usize| usize::from(u16::from_le_bytes([card[at], card[at + 1]]));
    let (first_fat, fat_len) = (512 * number(14), 512 * number(22));
    let clusters = first_fat + 2 * fat_len + 32 * number(17);
    card[first_fat + 3..first_fat + fat_len].fill(0);
    card[first_fat + fat_len + 3..clusters].fill(0);

    let (scratch, _) = follow("A formatted card", &[("card.img", card)], &[0, 1]);
    let recovered: Vec<_> = scratch.files_under("photos").into_values().collect();
    let mut photos = before.files_under("out");
    photos.retain(|path, _| path.ends_with(".jpg"));
    assert!(!photos.is_empty());
    for (path, hash) in photos {
        assert!(recovered.contains(&hash), "{path}");
    }
}

#[test]
fn the_wrong_disk() {
    let inputs = [("disk.img", sample("partitioned"))];
    let (scratch, runs) = follow("The wrong disk", &inputs, &[0, 1, 0]);
    assert!(runs[0].stdout.contains("ext@0x300000"));
    let motd = scratch
        .run("cat mended.img --partition 2 /etc/motd")
        .exits(0);
    assert!(motd.stdout.starts_with("Reactor control"));
    assert_eq!(scratch.read("saved/etc/motd"), motd.bytes);
}

#[test]
fn a_dying_disk() {
    let (map, position) = map_with_a_bad_sector();
    let inputs = [
        ("rescued.img", fixture("disk.raw")),
        ("rescued.map", map.into()),
    ];
    let (scratch, runs) = follow("A dying disk", &inputs, &[1, 1]);
    assert!(runs[0].stdout.contains("/large"));
    let mut expected = large();
    expected[position..][..512].fill(0);
    assert!(scratch.read("saved/large") == expected);
    let again = "extract rescued.img -o saved --resume --overwrite";
    scratch.run(again).exits(0).says("1 file there already");
    assert!(scratch.read("saved/large") == large());
}

#[test]
fn a_wsl_disk() {
    let inputs = [("ext4.vhdx", fixture("crashed.vhdx"))];
    let (scratch, _) = follow("A WSL disk", &inputs, &[0, 0, 0]);
    let archive = scratch.read("distribution.tar");
    assert!(memchr::memmem::find(&archive, &large()).is_some());
}

#[test]
fn an_e01_to_report_on() {
    let inputs = [("case.E01", fixture("packed.E01"))];
    let (scratch, runs) = follow("An E01", &inputs, &[0, 0, 0, 0]);
    assert!(runs[0].stdout.contains("matches the stored hash"));
    assert!(runs[1].stdout.contains(&short_hash(&large())));
    assert!(runs[2].stdout.contains("/large"));
    let report = String::from_utf8(scratch.read("case.html")).unwrap();
    assert!(report.contains("Exhibit-3") && report.contains(&short_hash(&fixture("disk.raw"))));
}

#[test]
fn an_opencomputers_drive() {
    let inputs = [("drive.bin", packed_sample("cfs2-damaged"))];
    let (scratch, _) = follow("An OpenComputers drive", &inputs, &[1, 1, 1, 0]);
    assert!(
        scratch
            .read("saved/etc/motd")
            .starts_with(b"Reactor control")
    );
    let code = scratch.read("deleted/home/operator/door-code.txt");
    assert!(code.ends_with(b"4471\n"));
    scratch.run("check mended.img").exits(0);
}
