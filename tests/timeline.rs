//! `inodium timeline`, in each of its forms.

mod common;

use common::{Scratch, expected};
use std::collections::BTreeSet;

fn seconds(row: &serde_json::Value) -> i64 {
    row["time"]
        .as_str()
        .unwrap()
        .parse::<jiff::Timestamp>()
        .unwrap()
        .as_second()
}

#[test]
fn gives_every_modification_in_order() {
    for image in ["cfs-driver", "cobalt-spec", "ext4-edges"] {
        let rows = Scratch::with_image(image)
            .run("timeline disk.img --json")
            .exits(0)
            .rows();
        assert!(rows.iter().map(seconds).is_sorted(), "{image}");
        let modified = rows.iter().filter(|row| row["actions"][0] == "modified");
        let modified: BTreeSet<_> = modified
            .map(|row| (row["path"].as_str().unwrap(), seconds(row)))
            .collect();
        let dated: Vec<_> = expected(image)
            .into_iter()
            .filter(|file| file.fate == "live" && file.modified.is_some())
            .collect();
        assert!(dated.len() > 5, "{image}");
        for file in &dated {
            assert!(
                modified.contains(&(file.path.as_str(), file.modified.unwrap())),
                "{image}: {file:?}"
            );
        }
    }
}

#[test]
fn has_deleted_files_orphans_and_the_journal() {
    let run = Scratch::with_image("ext4")
        .run("timeline disk.img --json")
        .exits(0);
    assert!(
        run.rows()
            .iter()
            .any(|row| row["state"] == "deleted" && row["path"] == "/etc/backup.gz")
    );
    assert!(
        run.rows()
            .iter()
            .any(|row| row["kind"] == "volume" && row["what"].is_string())
    );

    let scratch = Scratch::with_image("cfs-driver");
    scratch
        .run("timeline disk.img")
        .exits(0)
        .says("ma.b.      556        2623  /lost+found/backup.gz (deleted)");
    let root_list = scratch.run("owner disk.img --block 0 --json").rows()[0]["offset"]
        .as_u64()
        .unwrap();
    scratch.damage(root_list, &[0; 1024]);
    scratch
        .run("timeline disk.img")
        .says("/etc/motd")
        .says("(orphan)");
}

#[test]
fn awkward_names_stay_in_their_cells() {
    let scratch = Scratch::with_image("ext4-edges");
    let table = scratch.run("timeline disk.img --csv").exits(0).stdout;
    let records: Vec<_> = csv::Reader::from_reader(table.as_bytes())
        .into_records()
        .map(Result::unwrap)
        .collect();
    assert_eq!(records.len(), table.lines().count() - 1);
    assert!(
        records
            .iter()
            .flatten()
            .all(|cell| !cell.starts_with(['=', '+', '-', '@']))
    );
    for path in ["/=1+1,\"x\"", r"/line\x0abreak", r"/\x1b[31mred"] {
        assert!(records.iter().any(|record| &record[9] == path), "{path}");
    }
    let body = scratch
        .run("timeline disk.img --body")
        .exits(0)
        .says("|/a%7Cb|")
        .stdout;
    assert!(body.lines().all(|line| line.split('|').count() == 11));
    assert!(!scratch.run("timeline disk.img").stdout.contains('\x1b'));
}

#[test]
fn says_when_there_is_nothing_to_tell() {
    assert_eq!(
        Scratch::with_image("sfs-early")
            .run("timeline disk.img")
            .says("keeps no times")
            .stdout,
        ""
    );
    Scratch::with_bytes(&[0; 4096])
        .run("timeline disk.img")
        .exits(2)
        .says("no known filesystem");
}

#[test]
#[ignore = "needs sleuthkit"]
fn mactime_reads_the_body_file_as_it_reads_that_of_fls() {
    let events = |scratch: &Scratch, body: String| -> BTreeSet<String> {
        scratch.write("body", body);
        let lines = scratch.tool("mactime", &["-b", "body", "-y", "-d"]);
        let files = lines.lines().filter(|line| {
            line.contains(",r/r") && !line.contains("(delet") && !line.contains('$')
        });
        files.map(String::from).collect()
    };
    let scratch = Scratch::with_image("ext4");
    let ours = events(&scratch, scratch.run("timeline disk.img --body").stdout);
    assert!(ours.len() > 300);
    assert_eq!(
        ours,
        events(
            &scratch,
            scratch.tool("fls", &["-r", "-m", "/", "disk.img"])
        )
    );

    let scratch = Scratch::with_image("ext4-edges");
    let ours = events(&scratch, scratch.run("timeline disk.img --body").stdout);
    for name in ["\"/a|b\"", r#""/line\x0abreak""#] {
        assert!(ours.iter().any(|line| line.ends_with(name)), "{name}");
    }
}
