//! Images and undo files that a release wrote open in every later one. `released/make.sh` wrote the
//! fixtures.

mod common;

use common::{Scratch, in_repository, short_hash};
use std::collections::BTreeMap;
use std::io::Read;

const TREE: &[&str] = &["/hello.txt", "/long.txt", "/folder/inner.txt"];

/// Each format that `mkfs` makes, its layouts, and the paths of its files. Some formats have no
/// folders or no names.
const FORMATS: [(&str, &[&str], &[&str]); 6] = [
    ("cfs", &["spec", "driver"], TREE),
    ("cfs2", &["spec", "big-endian"], TREE),
    ("cfsdrive", &["spec"], &["/inode-2", "/inode-3"]),
    ("sfs", &["posix", "early"], TREE),
    ("cobalt", &["spec", "tool"], TREE),
    ("simplefs", &["128", "64"], &["/hello.txt", "/long.txt"]),
];

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(in_repository(&format!("tests/released/0.1.0/{name}"))).expect(name)
}

fn unpacked(name: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    flate2::read::GzDecoder::new(&fixture(name)[..])
        .read_to_end(&mut bytes)
        .unwrap();
    bytes
}

fn expected_files(paths: &[&str], layout: &str) -> BTreeMap<String, String> {
    // The early layout of SFS stores no sizes, so its files are whole pages.
    let unit = if layout == "early" { 1024 } else { 1 };
    let contents = [
        "hello\n".into(),
        "one of many lines\n".repeat(1000),
        "inner\n".into(),
    ];
    let mut files = BTreeMap::new();
    for (path, content) in paths.iter().zip(contents) {
        let mut bytes = content.into_bytes();
        bytes.resize(bytes.len().next_multiple_of(unit), 0);
        files.insert(path.to_string(), short_hash(&bytes));
    }
    files
}

#[test]
fn every_format_and_layout_is_recognised_sound_and_whole() {
    for (format, layouts, paths) in FORMATS {
        for layout in layouts {
            let scratch = Scratch::with_bytes(&unpacked(&format!("{format}.{layout}.gz")));
            let info = scratch
                .run("info disk.img --json")
                .exits(0)
                .rows()
                .remove(0);
            assert_eq!(info["format"], format);
            assert_eq!(info["layout"], *layout, "{format}");
            scratch.run("check disk.img").exits(0);
            scratch.run("extract disk.img -o out").exits(0);
            assert_eq!(
                scratch.files_under("out"),
                expected_files(paths, layout),
                "{format} {layout}"
            );
        }
    }
}

#[test]
fn a_save_to_a_raw_image_is_undone_under_a_newer_save() {
    let scratch = Scratch::with_bytes(&unpacked("saved-raw.gz"));
    scratch.write("disk.img.undo/000001.undo", fixture("saved-raw.undo"));
    scratch.run("mkdir disk.img /added/later --write").exits(0);
    scratch.run("undo disk.img").exits(0).says("Undid save 2");
    scratch.run("undo disk.img").exits(0).says("mkdir /added");
    assert!(scratch.read("disk.img") == unpacked("cfs.spec.gz"));
}

#[test]
fn a_save_to_a_gzip_image_is_undone_to_the_byte_whether_it_finished_or_not() {
    for state in ["undo", "pending"] {
        let scratch = Scratch::with_bytes(&fixture("saved-gzip.gz"));
        scratch.write(
            &format!("disk.img.undo/000001.{state}"),
            fixture("saved-gzip.undo"),
        );
        scratch.run("undo disk.img").exits(0).says("mkdir /added");
        assert!(scratch.read("disk.img") == fixture("cfs.spec.gz"));
    }
}
