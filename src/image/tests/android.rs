//! Android's sparse images, as img2simg and simg2simg wrote them.

use super::*;

const PARTS: [&str; 3] = ["chunk.0", "chunk.1", "chunk.2"];
const HEADER_LEN: usize = 28;

/// An image of blocks of 4096 bytes. Each chunk is a type, a count of blocks and a body.
fn sparse(blocks: u32, chunks: &[(u16, u32, &[u8])]) -> Vec<u8> {
    let mut file = fixture("sparse.simg")[..HEADER_LEN].to_vec();
    put(&mut file, 16, &blocks.to_le_bytes());
    put(&mut file, 20, &(chunks.len() as u32).to_le_bytes());
    for &(kind, blocks, body) in chunks {
        let words = [kind.into(), blocks, 12 + body.len() as u32];
        file.extend(words.map(u32::to_le_bytes).as_flattened());
        file.extend(body);
    }
    file
}

#[test]
fn one_file_or_any_part_of_a_set_gives_the_disk() {
    assert_gives(&open_fixtures(&["sparse.simg"]), &DISK);
    let set = open_fixtures(&["chunk.1", "chunk.0", "chunk.2"]);
    assert_gives(&set, &DISK);
    assert_eq!(set.files.len(), 3);
}

#[test]
fn what_a_missing_or_cut_part_holds_is_lost() {
    for missing in PARTS {
        let others: Vec<_> = PARTS.into_iter().filter(|&name| name != missing).collect();
        let container = open_fixtures(&others);
        assert!(!losses(&container, missing).is_empty());
        assert!(container.problems[0].contains("missing"), "{missing}");
    }
    let [first, second, third] = PARTS.map(fixture);
    let files = [
        (PARTS[0], &first[..200_000]),
        (PARTS[1], &second),
        (PARTS[2], &third),
    ];
    let lost = losses(&open(&files).unwrap(), "cut").count();
    assert!((290_000..400_000).contains(&lost), "{lost}");
}

#[test]
fn whole_images_with_numbered_names_are_not_joined() {
    let whole = fixture("sparse.simg");
    let container = open(&[("system.002", &whole), ("system.001", &whole)]).unwrap();
    assert_gives(&container, &DISK);
    assert_eq!(container.files.len(), 1);
}

#[test]
fn fills_repeat_from_any_offset_and_skips_are_zeros() {
    let chunks = [
        (0xcac2, 1, &b"abcd"[..]),
        (0xcac4, 0, b"...."),
        (0xcac3, 2, b""),
    ];
    let container = open(&[("a", &sparse(3, &chunks))]).unwrap();
    assert_gives(&container, &[b"abcd".repeat(1024), vec![0; 8192]].concat());
    assert_eq!(container.image.read(4091, 7).unwrap(), b"dabcd\0\0");
}

#[test]
fn a_wrong_count_shifts_nothing_unnoticed() {
    let data = [7; 4096];
    for skipped in [1, 3] {
        let file = sparse(3, &[(0xcac3, skipped, b""), (0xcac1, 1, &data)]);
        assert!(open(&[("a", &file)]).unwrap().image.doubt().is_some());
    }
    let file = sparse(3, &[(0xcac1, 1, &data), (0xcac1, 2, &data)]);
    let image = open(&[("a", &file)]).unwrap().image;
    assert_eq!(as_runs(&image.known_gaps()), Runs::of(4096..12288));
}

#[test]
fn a_fill_counts_as_unpacked() {
    let bomb = sparse(u32::MAX, &[(0xcac2, u32::MAX, b"bomb")]);
    assert_eq!(
        open(&[("a", &bomb)]).err().unwrap().kind(),
        ErrorKind::Limit
    );
}

#[test]
fn tiny_blocks_are_refused() {
    let mut file = sparse(1, &[(0xcac1, 1, b"tiny")]);
    put(&mut file, 12, &4u32.to_le_bytes());
    let error = open(&[("a", &file)]).err().unwrap();
    assert_eq!(error.kind(), ErrorKind::Damaged);
}
