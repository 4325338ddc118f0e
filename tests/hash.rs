//! `hash`, the MD5s of a body file, and `info --hash`.

mod common;

use common::{EACH_FORMAT, Scratch, expected, image_bytes, in_repository};
use sha2::Digest;
use std::collections::BTreeMap;

/// Those of "abc", from RFC 1321 and FIPS 180.
const ABC_MD5: &str = "900150983cd24fb0d6963f7d28e17f72";
const ABC_SHA1: &str = "a9993e364706816aba3e25717850c26c9cd0d89d";
const ABC_SHA256: &str = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn two_files() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("tree/abc", "abc");
    scratch.write("tree/=other,\"x\"", "other");
    scratch
        .run("mkfs disk.img --format cfs2 --size 2MiB --from tree")
        .exits(0);
    scratch
}

fn damaged() -> Scratch {
    Scratch::with_bytes(&std::fs::read(in_repository("samples/cfs-damaged.img.gz")).unwrap())
}

#[test]
fn every_format_gives_the_hashes_of_its_list() {
    for name in EACH_FORMAT {
        let live = expected(name)
            .into_iter()
            .filter(|entry| entry.fate == "live" && entry.kind == "file");
        let listed: BTreeMap<_, _> = live.map(|entry| (entry.path, entry.content)).collect();
        let rows = Scratch::with_image(name)
            .run("hash disk.img --json")
            .exits(0)
            .rows();
        let path_and_hash = |row: &serde_json::Value| {
            let text = |key: &str| row[key].as_str().unwrap().to_owned();
            (text("path"), text("sha256")[..12].to_owned())
        };
        assert_eq!(listed, rows.iter().map(path_and_hash).collect(), "{name}");
    }
}

#[test]
fn each_form_has_the_published_hashes() {
    let scratch = two_files();
    let text = |words: &str| {
        scratch
            .run(&format!("hash disk.img /abc {words}"))
            .exits(0)
            .stdout
    };
    assert_eq!(text(""), format!("{ABC_SHA256}  abc\n"));
    assert_eq!(text("-a md5"), format!("{ABC_MD5}  abc\n"));
    assert_eq!(
        text("-a sha1,md5"),
        format!("MD5 (abc) = {ABC_MD5}\nSHA1 (abc) = {ABC_SHA1}\n")
    );

    let run = scratch.run("hash disk.img --csv").exits(0);
    let mut table = csv::Reader::from_reader(run.bytes.as_slice());
    let rows: Vec<BTreeMap<String, String>> = table.deserialize().map(Result::unwrap).collect();
    assert_eq!(rows[0]["path"], "/=other,\"x\"");
    let cells = ["md5", "sha1", "sha256", "size", "status"].map(|column| rows[1][column].as_str());
    assert_eq!(cells, [ABC_MD5, ABC_SHA1, ABC_SHA256, "3", "complete"]);
    scratch
        .run("timeline disk.img --body --md5")
        .exits(0)
        .says(&format!("{ABC_MD5}|/abc|"));
}

#[test]
fn a_file_that_is_not_complete_has_no_true_hash() {
    let scratch = damaged();
    let log = "/var/log/reactor.log";
    let as_read = scratch.run(&format!("cat disk.img {log}")).bytes;
    let sha256 = hex(&sha2::Sha256::digest(&as_read));
    let md5 = hex(&md5::Md5::digest(&as_read));

    let text = scratch
        .run(&format!("hash disk.img {log}"))
        .exits(1)
        .says("no true hash for 1 file");
    assert!(text.stdout.starts_with(&format!("# partial  {log}  (")));
    assert!(!text.stdout.contains(&sha256));
    let row = scratch.run("hash disk.img --json").exits(1).row(log);
    assert!(row["md5"].is_null() && row["sha1"].is_null() && row["sha256"].is_null());
    assert_eq!(row["as_read"]["sha256"], sha256);
    let table = scratch.run(&format!("hash disk.img {log} --csv")).stdout;
    assert!(table.lines().nth(1).unwrap().starts_with(",,,"));
    let body = scratch
        .run("timeline disk.img --body --md5")
        .says(&format!("\n0|{log}|"));
    assert!(!body.stdout.contains(&md5));

    // Being in a list does not clear it, and our own lists never vouch for it.
    scratch.write("list", &md5);
    scratch
        .run("hash disk.img --unknown list")
        .says(&format!("# partial  {log}"));
    for form in ["", "--csv", "--json"] {
        scratch.write("own", scratch.run(&format!("hash disk.img {form}")).bytes);
        let known = scratch.run("hash disk.img --known own").says("init.lua");
        assert!(!known.stdout.contains(log), "{form}");
    }
}

#[test]
fn a_list_of_any_algorithm_chooses_the_files() {
    let scratch = two_files();
    for hash in [ABC_MD5, ABC_SHA1, ABC_SHA256] {
        scratch.write(
            "list",
            format!("Name;Hash\r\nx;{}\r\n", hash.to_uppercase()),
        );
        let known = scratch.run("hash disk.img --known list").exits(0);
        assert_eq!(known.stdout, format!("{ABC_SHA256}  abc\n"));
        let unknown = scratch
            .run("hash disk.img --unknown list")
            .exits(0)
            .says("other");
        assert_eq!(unknown.stdout.lines().count(), 1);
    }
    scratch
        .run_with_input("hash disk.img --known -", &[b'0'; 32])
        .exits(1)
        .says("nothing matches");
    scratch
        .run("hash disk.img --known disk.img")
        .exits(2)
        .says("not text");
    scratch.write("list", format!("{ABC_MD5}\n{}\n", &ABC_MD5[1..]));
    scratch
        .run("hash disk.img --unknown list")
        .exits(2)
        .says("list: line 2");
}

#[test]
#[ignore = "needs coreutils and hashdeep"]
fn other_tools_read_our_lists_and_we_read_theirs() {
    for name in ["ext4-edges", "ntfs-special", "fat32"] {
        let scratch = Scratch::with_image(name);
        let choice = "disk.img --streams --max-size 10M --status complete";
        scratch.run(&format!("extract {choice} -o out"));
        let count = scratch.files_under("out").len();
        for (algorithms, checker, lines) in [
            ("sha256", "sha256sum", count),
            ("md5", "md5sum", count),
            ("md5,sha1", "cksum", 2 * count),
        ] {
            scratch.write(
                "sums",
                scratch.run(&format!("hash {choice} -a {algorithms}")).bytes,
            );
            let checked = scratch.tool(
                "sh",
                &["-c", &format!("cd out && {checker} --strict -c ../sums")],
            );
            assert_eq!(checked.matches(": OK\n").count(), lines, "{name} {checker}");
        }
        for lister in [
            "hashdeep -r out",
            "find out -type f -exec sha1sum --tag {} +",
        ] {
            scratch.write("theirs", scratch.tool("sh", &["-c", lister]));
            let known = scratch.run(&format!("hash {choice} --known theirs --json"));
            assert_eq!(known.rows().len(), count, "{name} {lister}");
        }
    }
}

#[test]
fn info_says_which_bytes_it_hashed_and_checks_an_expected_hash() {
    let scratch = Scratch::with_bytes(b"abc");
    scratch
        .run("info disk.img --hash")
        .says("all 3 bytes of the file as it is stored")
        .says(ABC_MD5)
        .says(ABC_SHA1)
        .says(ABC_SHA256);
    scratch
        .run(&format!(
            "info disk.img --expect sha1:{}",
            ABC_SHA1.to_uppercase()
        ))
        .exits(0)
        .says("matches the SHA-1 of the disk");
    scratch
        .run("info disk.img --expect 9001")
        .exits(2)
        .says("32 hex digits");

    let packed = std::fs::read(in_repository("tests/images/cfs2.img.gz")).unwrap();
    let scratch = Scratch::with_bytes(&packed);
    let of_disk = hex(&md5::Md5::digest(image_bytes("cfs2")));
    let of_file = hex(&md5::Md5::digest(&packed));
    let info = |words: String| scratch.run(&format!("info disk.img {words}"));
    info(format!("--expect {of_disk}"))
        .exits(0)
        .says("inside the file (gzip)");
    info(format!("--expect {of_disk} --expect {of_file}"))
        .exits(1)
        .says("DIFFERS")
        .says("--unwrap 0");
    info(format!("--expect {of_file} --unwrap 0")).exits(0);

    let row = info("--hash --offset 1024 --json".into()).rows().remove(0);
    assert_eq!(row["md5"], of_disk);
    let of_rest = hex(&md5::Md5::digest(&image_bytes("cfs2")[1024..]));
    assert_eq!(row["volume_hashes"]["md5"], of_rest);
}
