//! What `repair` makes of blocks that are marked used and have no owner.

mod common;

use common::{Scratch, in_repository, short_hash};

/// A volume that holds `bytes` as `/lost`, which is its first file, and some more.
fn volume_with(options: &str, bytes: &[u8]) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("in/lost", bytes);
    (0..5).for_each(|number| scratch.write(&format!("in/other-{number}"), format!("other {number}").repeat(300)));
    scratch.run(&format!("mkfs disk.img --size 1MiB --from in {options}")).exits(0);
    scratch
}

fn wipe_the_inode_that_holds(scratch: &Scratch, bytes: &[u8]) {
    let rows = scratch.run("extract disk.img --tar out.tar --json").rows();
    let row = rows.iter().find(|row| row["size"] == bytes.len()).unwrap();
    let stat = scratch.run(&format!("stat disk.img {} --json", row["path"].as_str().unwrap())).rows().remove(0);
    for field in stat["records"][0]["fields"].as_array().unwrap() {
        let [offset, length] = ["offset", "length"].map(|key| field[key].as_u64().unwrap());
        scratch.damage(offset, &vec![0; length as usize]);
    }
}

/// The files of the repaired volume, after anything that was left free is as good as overwritten.
fn repaired_files(scratch: &Scratch) -> Vec<Vec<u8>> {
    scratch.run("repair disk.img --write").exits(0).says("made of what nothing owned");
    assert!(!scratch.run("check disk.img").exits(0).stdout.contains("overwrite-ahead"));
    scratch.run("extract disk.img -o out").exits(0);
    scratch.files_under("out").keys().map(|path| scratch.read(&format!("out{path}"))).collect()
}

const FORMATS: [&str; 5] =
    ["--format cfs", "--format cfs --layout driver", "--format cfs2", "--format cfsdrive", "--format sfs"];

#[test]
fn a_short_text_that_lost_its_inode_is_kept_from_its_first_byte() {
    let text = b"the only copy";
    for options in FORMATS {
        let scratch = volume_with(options, text);
        wipe_the_inode_that_holds(&scratch, text);
        let holds_it = |file: &Vec<u8>| file.windows(text.len()).any(|part| part == text);
        assert!(repaired_files(&scratch).iter().any(holds_it), "{options}");
    }
}

#[test]
fn a_picture_that_lost_its_inode_is_kept_exactly() {
    let picture = std::fs::read(in_repository("tests/images/files/picture.png")).unwrap();
    for options in &FORMATS[..4] {
        let scratch = volume_with(options, &picture);
        wipe_the_inode_that_holds(&scratch, &picture);
        assert!(repaired_files(&scratch).contains(&picture), "{options}");
    }
}

#[test]
fn a_new_free_list_costs_an_orphaned_page_nothing() {
    let text = b"the only copy";
    let scratch = volume_with("--format sfs", text);
    wipe_the_inode_that_holds(&scratch, text);
    scratch.run("set disk.img header first_free_page=1 --write").exits(1).says("free-list-broken");
    assert!(repaired_files(&scratch).iter().any(|file| file.windows(text.len()).any(|part| part == text)));
}

#[test]
fn free_pages_that_a_list_fails_to_reach_are_no_data() {
    let scratch = volume_with("--format sfs", b"text");
    scratch.run("set disk.img header first_free_page=none --write").exits(1).says("orphan-block");
    assert!(!scratch.run("repair disk.img --write").exits(0).stdout.contains("Note:"));
    scratch.run("extract disk.img -o out").exits(0);
    assert_eq!(scratch.files_under("out"), scratch.files_under("in"));
}

#[test]
fn a_bitmap_of_ones_over_old_noise_does_not_fill_the_volume() {
    let scratch = volume_with("--format cfs2", b"text");
    let start = scratch.run("owner disk.img --block 100 --json").rows()[0]["offset"].as_u64().unwrap();
    scratch.damage(start, &[b'n'; 800 << 10]);
    let regions = scratch.run("info disk.img --json").rows().remove(0)["regions"].take();
    let bitmap = regions.as_array().unwrap().iter().find(|region| region["name"] == "block bitmap").unwrap();
    scratch.damage(bitmap["offset"].as_u64().unwrap(), &[0xff; 115]);
    scratch.run("repair disk.img --write").exits(0).says("were freed and not kept").says("carve --text");
    scratch.run("extract disk.img -o out").exits(0);
    assert_eq!(scratch.files_under("out")["/lost"], short_hash(b"text"));
    assert_eq!(scratch.files_under("out").len(), 6);
}
