//! `inodium carve` on volumes from which the original tools and the kernel deleted files.

mod common;

use common::{Scratch, expected, in_repository, short_hash};

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(in_repository(&format!("tests/images/files/{name}"))).unwrap()
}

#[test]
fn each_deleted_file_comes_out_once_and_nothing_else_is_complete() {
    for image in [
        "cfs-driver",
        "cfs2",
        "simplefs",
        "simplefs-64",
        "ext2",
        "ext4",
        "ext4-inline",
    ] {
        let scratch = Scratch::with_image(image);
        let rows = scratch.run("carve disk.img -o out --json").rows();
        let known = expected(image);
        let found = scratch.files_under("out");
        for file in known
            .iter()
            .filter(|file| file.kind == "file" && file.fate.starts_with("recovered"))
        {
            let copies: Vec<_> = found
                .iter()
                .filter(|(_, hash)| **hash == file.content)
                .map(|(path, _)| path)
                .collect();
            let [copy] = copies[..] else {
                panic!("{image}: {} came out as {copies:?}", file.path)
            };
            let name = file.path.rsplit('/').next().unwrap();
            let ending = if file.fate == "recovered" {
                name
            } else {
                name.rsplit('.').next().unwrap()
            };
            assert!(copy.ends_with(ending), "{image}: {copy}");
        }
        for hash in rows
            .iter()
            .filter(|row| row["status"] == "complete")
            .filter_map(|row| row["sha256"].as_str())
        {
            assert!(
                known.iter().any(|file| file.content == hash[..12]),
                "{image}: {hash}"
            );
        }
    }
}

#[test]
fn simplefs_names_are_matched_to_chains_by_size_and_stay_uncertain() {
    for image in ["simplefs", "simplefs-64"] {
        let run = Scratch::with_image(image)
            .run("carve disk.img -o out --json")
            .exits(1);
        for file in expected(image)
            .iter()
            .filter(|file| file.kind == "file" && file.fate != "live")
        {
            let name = file.path.rsplit('/').next().unwrap();
            let row = run.rows().into_iter().find(|row| {
                row["path"]
                    .as_str()
                    .is_some_and(|path| path.ends_with(name))
            });
            let row = row.expect(name);
            assert_eq!(
                row["sha256"].as_str().unwrap()[..12],
                file.content,
                "{image}: {name}"
            );
            assert_eq!(row["status"], "uncertain");
            assert!(
                row["reasons"][0]
                    .as_str()
                    .unwrap()
                    .contains("by size alone")
            );
        }
    }
}

#[test]
fn an_image_without_a_filesystem_is_carved() {
    let picture = fixture("baseline.jpg");
    let scratch = Scratch::with_bytes(&[&[0; 1536][..], &picture].concat());
    let rows = scratch.run("carve disk.img -o out --json").exits(0).rows();
    assert_eq!(
        scratch.files_under("out"),
        [("/carved/sector-3.jpg".into(), short_hash(&picture))].into()
    );
    let [row] = &rows[..] else { panic!("{rows:?}") };
    assert!(
        row["path"].is_null() && row["origin"] == "content" && row["status"] == "complete",
        "{row}"
    );
}

#[test]
fn a_large_sparse_image_is_not_read_whole() {
    let scratch = Scratch::with_bytes(&[]);
    let picture = fixture("picture.png");
    // Other hosts fill the gap with real zeros.
    let offset = if cfg!(target_os = "linux") {
        1 << 40
    } else {
        1 << 24
    };
    scratch.damage(offset, &picture);
    scratch.run("carve disk.img --format RAW -o out").exits(0);
    assert_eq!(
        scratch.read(&format!("out/carved/sector-{}.png", offset / 512)),
        picture
    );
}

#[test]
fn text_and_limits_follow_their_options() {
    let scratch =
        Scratch::with_bytes(b"\0a first line of text that is long enough\0and a short one\0");
    scratch.run("carve disk.img -o none").exits(0);
    assert!(scratch.files_under("none").is_empty());
    scratch
        .run("carve disk.img -o long --text")
        .exits(1)
        .says("uncertain  /carved/sector-0+1.txt");
    assert_eq!(scratch.files_under("long").len(), 1);
    scratch
        .run("carve disk.img -o both --text --min-text 8")
        .exits(1);
    assert_eq!(
        scratch.read("both/carved/sector-0+42.txt"),
        b"and a short one"
    );
    scratch
        .run("carve disk.img -o few --text --min-text 8 --max-files 1")
        .exits(2)
        .says("--max-files");
}

#[test]
#[ignore = "needs e2fsprogs"]
fn an_ext2_file_without_an_inode_is_followed_through_its_indirect_blocks() {
    use std::io::Write;
    // Large enough for doubly indirect blocks.
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    packer
        .write_all(&fixture("baseline.jpg").repeat(80))
        .unwrap();
    let scratch = Scratch::new();
    let packed = packer.finish().unwrap();
    scratch.write("files/large.gz", &packed);
    scratch.tool(
        "mke2fs",
        &[
            "-q", "-t", "ext2", "-b", "1024", "-d", "files", "disk.img", "4M",
        ],
    );
    for request in ["rm /large.gz", "clri <12>"] {
        scratch.tool("debugfs", &["-w", "-R", request, "disk.img"]);
    }
    let rows = scratch.run("carve disk.img -o out --json").rows();
    assert_eq!(
        scratch
            .files_under("out/carved")
            .into_values()
            .collect::<Vec<_>>(),
        [short_hash(&packed)]
    );
    assert!(
        rows.iter()
            .any(|row| row["origin"] == "content" && row["status"] == "complete")
    );
}
