//! `find`, and the same filter on `extract`, `carve`, `search` and `timeline`. Sorting, links in
//! paths and `--timezone` are here too.

mod common;

use common::{EACH_FORMAT, Run, Scratch, expected, in_repository};
use std::collections::BTreeSet;

/// `find` lists NTFS's own files, which no test image's list has and `extract` leaves out.
const NO_SYSTEM_FILES: &str =
    "--exclude /${AttrDef,BadClus,Bitmap,Boot,Extend,LogFile,MFT,MFTMirr,Secure,UpCase,Volume}";

fn lines(run: &Run) -> Vec<&str> {
    run.stdout.lines().collect()
}

#[track_caller]
fn assert_finds(scratch: &Scratch, words: &str, paths: &[&str]) {
    let run = scratch.run(&format!("find disk.img {words}"));
    assert_eq!(lines(&run), paths, "{words}: {}", run.stderr);
    run.exits(i32::from(paths.is_empty()));
}

fn files_under(scratch: &Scratch, folder: &str) -> Vec<String> {
    scratch.files_under(folder).into_keys().collect()
}

/// A volume with a disguised photo, a false one, and links of each kind.
#[cfg(unix)]
fn album() -> Scratch {
    let scratch = Scratch::new();
    let photo = std::fs::read(in_repository("tests/images/files/baseline.jpg")).unwrap();
    scratch.write("tree/usr/photos/IMG_1.JPG", &photo);
    scratch.write("tree/usr/photos/false.jpg", "no photo");
    scratch.write("tree/usr/notes.txt", &photo);
    scratch.write("tree/top.txt", "top");
    for (link, target) in [
        ("relative", "usr/photos"),
        ("usr/absolute", "/relative"),
        ("usr/up", "../../../.."),
        ("host", "/etc"),
        ("loop", "loop"),
    ] {
        std::os::unix::fs::symlink(target, scratch.path("tree").join(link)).unwrap();
    }
    scratch
        .run("mkfs disk.img --format cfs2 --size 2MiB --from tree")
        .exits(0);
    scratch
}

#[test]
fn every_format_gives_the_files_of_its_list() {
    for name in EACH_FORMAT {
        let scratch = Scratch::with_image(name);
        let live = expected(name)
            .into_iter()
            .filter(|entry| entry.fate == "live" && entry.kind == "file");
        let live: BTreeSet<_> = live.map(|entry| entry.path).collect();
        let found = |words: &str| -> BTreeSet<String> {
            let run = scratch.run(&format!("find disk.img --json {NO_SYSTEM_FILES} {words}"));
            let rows = run.rows().into_iter();
            rows.map(|row| row["path"].as_str().unwrap().into())
                .collect()
        };
        assert_eq!(found("--kind file --status complete"), live, "{name}");
        let pictures = live
            .iter()
            .filter(|path| path.to_lowercase().ends_with(".png"));
        let pictures: BTreeSet<_> = pictures.cloned().collect();
        assert_eq!(found("--name *.PNG"), pictures, "{name}");
        assert!(found("--type png").is_superset(&pictures), "{name}");
    }
}

#[test]
fn each_condition_narrows_the_list() {
    let scratch = Scratch::with_image("ext4");
    let finds = |words, paths: &[&str]| assert_finds(&scratch, words, paths);
    finds("--name motd --name keys", &["/etc/keys", "/etc/motd"]);
    finds("--name MOTD --case-sensitive", &[]);
    finds(
        "--path robot --name *.log",
        &["/home/robot/socket/kernel/deep.log"],
    );
    finds("--name *.log --exclude robot", &["/home/big.log"]);
    finds(r"--path-regex size-\d+5$", &["/edge/size-1025"]);
    finds(
        "/edge --min-size 1K --max-size 1025",
        &["/edge/size-1024", "/edge/size-1025"],
    );
    finds("--time modified --after 2100-01-01", &["/edge/far-future"]);
    finds(
        "--time modified --after 2099-01-01 --before 2100-01-01",
        &[],
    );
    finds("--time created --after 2099-01-01", &[]);
    finds("--name motd --owner 0:0", &["/etc/motd"]);
    finds("--name motd --owner :7", &[]);
    finds("--kind symlink", &["/etc/far", "/etc/issue"]);
    finds("--type image", &["/home/robot/map.png"]);
    finds(
        "--type image --deleted",
        &["/home/robot/map.png", "/home/robot/photo.png"],
    );
    finds(
        "--type gz,zip --only-deleted",
        &["/bin/bundle.zip", "/etc/backup.gz"],
    );
    finds(
        "--type image --deleted --only-live",
        &["/home/robot/map.png"],
    );
    finds("/etc/motd /etc /etc/motd --name m*", &["/etc/motd"]);
}

#[test]
fn a_filter_that_cannot_be_meant_is_refused() {
    let scratch = Scratch::with_image("cfs2");
    for (words, why) in [
        ("--after 17/05/2024", "is not a date"),
        ("--after 2024-05-17 --before 2024-05-17", "give the next"),
        ("--min-size 2 --max-size 1", "nothing could match"),
        ("*.jpg", "goes after --name"),
        ("--type jepg", "image: jpeg"),
        ("--owner root", "give numbers"),
        ("--timezone Mars/Olympus", "no time zone"),
    ] {
        scratch
            .run(&format!("find disk.img {words}"))
            .exits(2)
            .says(why);
    }
}

#[test]
fn damage_is_found_by_its_status_and_ntfs_owners_by_their_sid() {
    let scratch = Scratch::new();
    let image = in_repository("samples/cfs-damaged.img.gz");
    let run = scratch.run(&format!(
        "find {} --status partial --kind file",
        image.display()
    ));
    assert_eq!(lines(&run), ["/etc/motd", "/var/log/reactor.log"]);
    run.exits(1).says("the volume has");

    let scratch = Scratch::with_image("ntfs");
    let stat = scratch
        .run("stat disk.img /etc/motd --json")
        .rows()
        .remove(0);
    let owner = stat["remarks"]["owner"].as_str().unwrap();
    let sid = owner.split([' ', ',']).next().unwrap();
    assert_finds(
        &scratch,
        &format!("--name motd --owner {sid}"),
        &["/etc/motd"],
    );
    assert_finds(&scratch, &format!("--name motd --owner {sid}0"), &[]);
}

#[test]
#[cfg(unix)]
fn content_tells_what_a_name_hides() {
    let scratch = album();
    assert_finds(
        &scratch,
        "--type jpeg",
        &["/usr/notes.txt", "/usr/photos/IMG_1.JPG"],
    );
    assert_finds(
        &scratch,
        "--mismatch",
        &["/usr/notes.txt", "/usr/photos/false.jpg"],
    );
    assert_finds(&scratch, "--mismatch --type image", &["/usr/notes.txt"]);
}

#[test]
#[cfg(unix)]
fn links_in_a_path_are_followed_inside_the_volume_only() {
    let scratch = album();
    for path in [
        "/relative/false.jpg",
        "/usr/absolute/../photos/false.jpg",
        "/usr/up/relative/false.jpg",
    ] {
        let run = scratch.run(&format!("cat disk.img {path}")).exits(0);
        assert_eq!(run.stdout, "no photo", "{path}");
    }
    assert_eq!(scratch.run("cat disk.img /relative").stdout, "usr/photos");
    assert_eq!(
        lines(&scratch.run("ls disk.img /relative/")),
        ["IMG_1.JPG", "false.jpg"]
    );
    scratch
        .run("cat disk.img /host/passwd")
        .exits(2)
        .says("inside the volume only");
    scratch
        .run("cat disk.img /loop/x")
        .exits(2)
        .says("more than 40 links");
    scratch
        .run("rm disk.img /relative/false.jpg")
        .exits(2)
        .says("follows no link");
    Scratch::with_image("ntfs-special")
        .run("ls disk.img /links/junction/")
        .exits(2)
        .says("may be another volume");
}

#[test]
fn lists_are_sorted_by_size_time_or_status() {
    let scratch = Scratch::with_image("ext4");
    let column = |words: &str, key: &str| -> Vec<String> {
        let rows = scratch.run(&format!("{words} --json")).rows().into_iter();
        rows.map(|row| format!("{:0>30}", row[key].to_string()))
            .collect()
    };
    assert!(column("ls disk.img -R --sort size --reverse", "size").is_sorted());
    assert!(!column("ls disk.img -R", "size").is_sorted());
    assert!(
        column(
            "find disk.img /spool --kind file --sort time -r",
            "modified"
        )
        .is_sorted()
    );
    assert_eq!(
        lines(&scratch.run("ls disk.img /edge --sort time"))[0],
        "far-future"
    );
    scratch
        .run("ls disk.img /home/robot --deleted")
        .says("photo.png  [deleted, complete]  6.");

    let image = in_repository("samples/cfs-damaged.img.gz");
    let run = scratch.run(&format!(
        "find {} --kind file --sort status --json",
        image.display()
    ));
    let rows = run.rows();
    assert_ne!(rows[0]["status"], "complete");
    assert_eq!(rows[rows.len() - 1]["status"], "complete");
}

#[test]
fn extract_takes_a_filter_and_makes_no_empty_folders() {
    let scratch = Scratch::with_image("ext4");
    scratch
        .run("extract disk.img --deleted --type png -o all")
        .exits(0)
        .says("2 files and 2 folders");
    assert_eq!(
        files_under(&scratch, "all"),
        ["/home/robot/map.png", "/home/robot/photo.png"]
    );
    scratch
        .run("extract disk.img /home/robot --name *.png -o one")
        .exits(0);
    assert_eq!(files_under(&scratch, "one"), ["/robot/map.png"]);
    scratch
        .run("extract disk.img --name *.jpg -o none")
        .exits(1)
        .says("nothing matches");
}

#[test]
fn several_paths_go_out_at_their_whole_paths() {
    let scratch = Scratch::with_image("ext4");
    // One of them is deleted, which must not bring the deleted files of the others.
    scratch
        .run("extract disk.img /etc /etc/motd /home/robot/secret.txt /nowhere -o out")
        .exits(1)
        .says("left out /nowhere");
    assert_eq!(
        files_under(&scratch, "out"),
        ["/etc/keys", "/etc/motd", "/home/robot/secret.txt"]
    );
    scratch.run("extract disk.img /no /where -o none").exits(2);

    scratch.write("list", "\u{feff}/home/robot/field notes.txt  \r\n\r\n");
    scratch
        .run("extract disk.img --files-from list -o listed")
        .exits(0);
    assert_eq!(
        files_under(&scratch, "listed"),
        ["/home/robot/field notes.txt"]
    );
    scratch
        .run_with_input("extract disk.img --files-from - -o none", b"")
        .exits(2)
        .says("has no path");
}

#[test]
fn what_find_prints_extract_reads() {
    // These have odd names, streams, and deleted files that share a path with one in use.
    for (name, words) in [
        ("ext4-edges", ""),
        ("ntfs-special", "--streams"),
        ("ext4-busy", "--deleted"),
    ] {
        let scratch = Scratch::with_image(name);
        let filter = format!("{words} --kind file --max-size 1M");
        let list = scratch
            .run(&format!("find disk.img {filter} {NO_SYSTEM_FILES}"))
            .bytes;
        scratch.run_with_input(
            &format!("extract disk.img {words} --files-from - -o listed"),
            &list,
        );
        scratch.run(&format!("extract disk.img {filter} -o filtered"));
        let files = scratch.files_under("filtered");
        assert!(files.len() > 5, "{name}");
        assert_eq!(scratch.files_under("listed"), files, "{name}");
    }
}

#[test]
fn carve_search_and_timeline_take_the_filter() {
    let scratch = Scratch::with_image("ext4");
    scratch.run("carve disk.img --type archive -o named");
    assert_eq!(
        files_under(&scratch, "named"),
        ["/bin/bundle.zip", "/etc/backup.gz"]
    );
    scratch.run("carve disk.img --format raw --type png -o unnamed");
    let unnamed = files_under(&scratch, "unnamed");
    assert!(unnamed.len() >= 2 && unnamed.iter().all(|path| path.ends_with(".png")));
    let found = scratch.run("find disk.img --format raw --carve --type png");
    assert_eq!(lines(&found).len(), unnamed.len());

    let paths = |line: &str| -> BTreeSet<String> {
        let rows = scratch.run(line).exits(0).rows().into_iter();
        rows.map(|row| row["path"].as_str().unwrap().into())
            .collect()
    };
    let photo = BTreeSet::from(["/home/robot/photo.png".into()]);
    assert_eq!(paths("search disk.img IEND --json --only-deleted"), photo);
    assert_eq!(
        paths("timeline disk.img --json --only-deleted --type image"),
        photo
    );
    scratch.run("search disk.img IEND --type text").exits(1);

    let late = scratch.run("timeline disk.img --after 2099-01-01 --time modified");
    assert_eq!(lines(&late).len(), 1);
    late.says("2100-01-01T00:00:00Z  m....");
    let body = scratch.run("timeline disk.img --body --name motd");
    assert_eq!(lines(&body).len(), 1);
}

#[test]
fn a_zone_moves_text_and_typed_dates_and_leaves_json_in_utc() {
    let scratch = Scratch::with_image("ext4");
    let run = |line: &str| scratch.run(&format!("{line} --timezone -05:30")).exits(0);
    run("ls disk.img /edge/far-future -l").says("2099-12-31 18:30");
    run("stat disk.img /edge/far-future").says("2099-12-31T18:30:00-05:30");
    run("timeline disk.img --csv").says("2099-12-31T18:30:00-05:30");
    run("find disk.img --after 2099-12-31T18:30 --before 2099-12-31T18:31").says("far-future");
    run("set disk.img /etc/motd mtime=2024-05-17T09:30 -o later.img");
    let changed = run("ls later.img /etc/motd --json");
    assert_eq!(changed.rows()[0]["modified"], "2024-05-17T15:00:00Z");
}
