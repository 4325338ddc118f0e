//! `inodium search`: each hit once, with its owner.

mod common;

use common::Scratch;
use serde_json::Value;

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[track_caller]
fn only_hit(scratch: &Scratch, words: &str) -> Value {
    let mut rows = scratch
        .run(&format!("search disk.img --json {words}"))
        .rows();
    assert_eq!(rows.len(), 1, "{words}: {rows:?}");
    rows.remove(0)
}

fn offsets(scratch: &Scratch, words: &str) -> Vec<u64> {
    let rows = scratch
        .run(&format!("search disk.img --json {words}"))
        .rows();
    rows.iter()
        .map(|row| row["offset"].as_u64().unwrap())
        .collect()
}

#[test]
fn finds_bytes_across_the_borders_and_framing_of_a_files_blocks() {
    for (image, payload) in [
        ("cfs-driver", 1020),
        ("cfs2", 1016),
        ("simplefs", 1021),
        ("ext2", 1024),
    ] {
        let scratch = Scratch::with_image(image);
        let position = 12 * payload - 40;
        let bytes = scratch.run("cat disk.img /home/big.log").exits(0).bytes;
        let hit = only_hit(
            &scratch,
            &format!("--hex {}", hex(&bytes[position..][..80])),
        );
        assert!(
            hit["area"] == "file" && hit["path"] == "/home/big.log",
            "{image}: {hit}"
        );
        assert!(
            hit["position"] == position && hit["length"] == 80,
            "{image}: {hit}"
        );
        let offset = hit["offset"].as_u64().unwrap() as usize;
        assert_eq!(
            scratch.read("disk.img")[offset..][..40],
            bytes[position..][..40]
        );
    }
}

#[test]
fn names_the_owner_in_each_kind_of_place() {
    let scratch = Scratch::with_image("cfs-driver");
    let secret = scratch.run("cat disk.img /lost+found/secret.txt").bytes;
    let hit = only_hit(&scratch, &format!("--hex {}", hex(&secret[100..200])));
    assert!(
        hit["area"] == "deleted"
            && hit["path"] == "/lost+found/secret.txt"
            && hit["position"] == 100,
        "{hit}"
    );

    let hit = only_hit(&scratch, "secret.txt");
    assert!(
        hit["area"] == "metadata" && hit["structure"] == "inode table › inode 554 › filename",
        "{hit}"
    );

    let motd = scratch.run("cat disk.img /etc/motd").bytes;
    let last = only_hit(
        &scratch,
        &format!("--hex {}", hex(&motd[motd.len() - 30..])),
    );
    scratch.damage(last["offset"].as_u64().unwrap() + 30, b"in-the-slack");
    let hit = only_hit(&scratch, "in-the-slack");
    assert!(
        hit["area"] == "slack" && hit["path"] == "/etc/motd" && hit["position"].is_null(),
        "{hit}"
    );

    // The last 4 bytes of a block are no part of the data.
    let block = scratch.run("owner disk.img --block 3000 --json").rows()[0]["offset"]
        .as_u64()
        .unwrap();
    scratch.damage(block + 1016, b"left\0\0\0\0over");
    let hit = only_hit(&scratch, "leftover");
    assert!(
        hit["area"] == "free" && hit["block"] == 3000 && hit["path"].is_null(),
        "{hit}"
    );
}

#[test]
fn blocks_with_two_owners_give_each_hit_once() {
    let scratch = Scratch::with_image("cfs-driver--reused");
    let bytes = scratch.read("disk.img");
    let mut found = offsets(&scratch, "--hex 7a");
    found.sort_unstable();
    assert!(
        found
            .into_iter()
            .eq((0..bytes.len() as u64).filter(|&at| bytes[at as usize] == b'z'))
    );
}

#[test]
fn carving_first_names_a_file_that_has_no_inode() {
    let scratch = Scratch::with_image("ext4-inline");
    let is_carved = |row: &Value| {
        row["area"] == "deleted" && row["path"].as_str().unwrap().starts_with("/carved/")
    };
    assert!(
        scratch
            .run("search disk.img IEND --json")
            .rows()
            .iter()
            .any(|row| row["area"] == "free")
    );
    assert!(
        scratch
            .run("search disk.img IEND --json --carve")
            .rows()
            .iter()
            .any(is_carved)
    );
}

#[test]
fn finds_text_in_each_encoding_and_case() {
    let wide = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let scratch = Scratch::with_bytes(&[0; 4096]);
    scratch.damage(100, "the Café \x1b[2J".as_bytes());
    scratch.damage(200, &wide("a café here", u16::to_le_bytes));
    scratch.damage(300, &wide("a CAFÉ there", u16::to_be_bytes));
    let rows = scratch
        .run("search disk.img -i café --json")
        .exits(0)
        .rows();
    let seen: Vec<_> = rows
        .iter()
        .map(|row| format!("{} {} {}", row["offset"], row["encoding"], row["snippet"]))
        .collect();
    assert_eq!(
        seen,
        [
            r#"104 "bytes" "the Café ""#,
            r#"204 "utf-16le" "a café here""#,
            r#"304 "utf-16be" "a CAFÉ there""#
        ]
    );
    assert_eq!(offsets(&scratch, "café"), [204]);
    assert_eq!(offsets(&scratch, "-i café --max-hits 2"), [104, 204]);
    assert_eq!(offsets(&scratch, "--hex 43??66"), [104]);
    assert!(
        !scratch
            .run(r"search disk.img --regex \x1b\[\d")
            .exits(0)
            .says(r"\x1b[2J")
            .stdout
            .contains('\x1b')
    );
    scratch
        .run("search disk.img absent")
        .exits(1)
        .says("nothing matches");
}

#[test]
fn a_hit_on_the_border_of_a_read_or_of_a_hole_is_found_once() {
    let scratch = Scratch::with_bytes(&[]);
    let far = if cfg!(target_os = "linux") {
        1 << 40
    } else {
        1 << 24
    };
    let places: Vec<u64> = (1..12)
        .map(|read| read * (256 << 10) - read + 1)
        .chain([far])
        .collect();
    scratch.damage(0, &vec![1; 3 << 20]);
    for &place in &places {
        scratch.damage(place, b"needleneedle");
    }
    assert_eq!(
        offsets(&scratch, "--format raw --regex (?:needle)+"),
        places
    );
    assert_eq!(offsets(&scratch, "--format raw --hex 00006e"), [far - 2]);
}

#[cfg(target_os = "linux")]
#[test]
fn the_free_blocks_of_a_huge_volume_are_searched_with_their_links() {
    let scratch = Scratch::new();
    scratch
        .run("mkfs disk.img --format cfs2 --size 256GiB --inodes 8")
        .exits(0);
    let block = scratch
        .run("owner disk.img --block 200000000 --json")
        .rows()[0]["offset"]
        .as_u64()
        .unwrap();
    scratch.damage(block + 1012, b"left-a-link-over");
    let hit = only_hit(&scratch, "leftover");
    assert!(
        hit["area"] == "free" && hit["offset"] == block + 1012,
        "{hit}"
    );
    let hit = only_hit(&scratch, "a-link");
    assert!(
        hit["area"] == "metadata" && hit["offset"] == block + 1017,
        "{hit}"
    );
}

#[test]
fn a_bad_pattern_is_explained() {
    let scratch = Scratch::with_bytes(&[0; 512]);
    scratch
        .run("search disk.img --hex 8g")
        .exits(2)
        .says("\"8g\" is not a byte");
    scratch
        .run("search disk.img --hex 895")
        .exits(2)
        .says("pairs of digits");
    scratch
        .run("search disk.img --regex (a")
        .exits(2)
        .says("unclosed group");
    scratch
        .run("search disk.img --regex a*")
        .exits(2)
        .says("where there is nothing");
    scratch
        .run_args(["search", "disk.img", ""])
        .exits(2)
        .says("empty");
}

#[test]
fn a_list_finds_each_of_its_words_and_the_longest_at_one_place() {
    let utf16: Vec<u8> = "Пароль".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let text = b"pass. PASSWORD, passing key-0042 key-9999!";
    let scratch = Scratch::with_bytes(&[&text[..], &utf16, &[b'.'; 600]].concat());
    let numbered = (0..5000).map(|number| format!("key-{number:04}\r\n"));
    let list =
        "\u{feff}password\r\n\r\n pass \r\nпароль\r\n".to_owned() + &String::from_iter(numbered);
    scratch.write("list.txt", list);
    let rows = scratch
        .run("search disk.img -i -f list.txt --json")
        .exits(0)
        .rows();
    let found: Vec<_> = rows
        .iter()
        .map(|it| it["match"].as_str().unwrap())
        .collect();
    assert_eq!(found, ["pass", "PASSWORD", "pass", "key-0042", "Пароль"]);

    scratch.write("list.txt", "(?i)password\nKEY-.{4}\n9+!");
    assert_eq!(offsets(&scratch, "--regex -f list.txt"), [6, 37]);
    scratch.write("list.txt", "50 41 ?? 53\n21");
    assert_eq!(offsets(&scratch, "--hex -f list.txt"), [6, 41]);
    for (list, why) in [(&b" \n"[..], "is blank"), (b"a\ncaf\xe9", "line 2 is not")] {
        scratch.write("list.txt", list);
        scratch
            .run("search disk.img -f list.txt")
            .exits(2)
            .says(why);
    }
}

#[test]
fn hits_that_fill_many_reads_never_overlap() {
    let count = 40_000;
    let scratch = Scratch::with_bytes(&vec![b'a'; 21 * count]);
    let expected = Vec::from_iter((0..count as u64).map(|index| 21 * index));
    assert!(offsets(&scratch, &"a".repeat(21)) == expected);
}

#[test]
fn all_volumes_of_a_disk_give_a_hit_once() {
    let volume = common::image_bytes("fat16");
    let mut disk = vec![0; 1 << 20];
    disk[446 + 4] = 0x0e;
    disk[446 + 8..][..4].copy_from_slice(&2048u32.to_le_bytes());
    disk[446 + 12..][..4].copy_from_slice(&(volume.len() as u32 / 512).to_le_bytes());
    disk[510..][..10].copy_from_slice(b"\x55\xaaFAT16   ");
    let scratch = Scratch::with_bytes(&[disk, volume].concat());
    assert_eq!(offsets(&scratch, "--all FAT16")[..2], [512, 54]);
    let in_volume = offsets(&scratch, "FAT16").len();
    assert_eq!(offsets(&scratch, "--all FAT16").len(), in_volume + 1);
}
