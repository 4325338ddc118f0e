//! ddrescue maps.

use super::*;

#[test]
fn a_map_tells_which_files_are_hit() {
    let scratch = with_fixtures(&["disk.raw"]);
    let (map, position) = map_with_a_bad_sector();
    scratch.write("map", map);
    let run = scratch
        .run("extract disk.raw --map map -o out --json")
        .exits(1)
        .says("did not rescue 512 B");
    assert_eq!(
        (&run.row("/large")["status"], &run.row("/small")["status"]),
        (&json!("partial"), &json!("complete"))
    );
    let mut expected = large();
    expected[position..][..512].fill(0);
    assert!(scratch.read("out/large") == expected);
    scratch
        .run("check disk.raw --map map")
        .exits(1)
        .says("/large");
    scratch
        .run("ls disk.raw --map disk.raw")
        .exits(2)
        .says("is not a ddrescue map: line 1");
}

#[test]
fn a_map_is_applied_to_what_it_is_of() {
    let map = |bad: usize, end: usize| {
        format!(
            "0 + 1\n0 {bad} +\n{bad} 512 -\n{} {} +\n",
            bad + 512,
            end - bad - 512
        )
    };
    let scratch = with_fixtures(&["plain.qcow2", "disk.raw"]);
    let file = fixture("plain.qcow2");
    let disk = fixture("disk.raw");
    let of_file = map(sector_of_large(&file).0, file.len());
    let of_disk = map(sector_of_large(&disk).0, disk.len());
    scratch.write("packed", gzip(&file));
    for text in [
        &of_file,
        &of_disk,
        &format!("{of_file}{} 4096 -\n", file.len()),
    ] {
        scratch.write("map", text);
        loses_one_sector(&scratch, "plain.qcow2 --map map");
        loses_one_sector(&scratch, "packed --map map");
    }
    scratch.write("map", format!("0 + 1\n0 {} +\n", file.len() - 512));
    let run = scratch
        .run("extract plain.qcow2 /small --map map -o unsure --json")
        .exits(1)
        .says("does not tell");
    assert_ne!(run.row("/small")["status"], "complete");

    scratch.write("map", format!("0 + 1\n0 {0} +\n{0} 1024 ?\n", disk.len()));
    assert_eq!(
        status(
            &scratch,
            "disk.raw --map map",
            "1 KiB in 1 range past the end"
        ),
        "complete"
    );
    scratch.write("map", map(disk.len() + 512, 2 * disk.len()));
    assert_eq!(
        status(&scratch, "disk.raw --map map", "the image ends at"),
        "uncertain"
    );
}
