//! Images in zip and tar archives, where those are damaged or odd.

use super::*;

#[test]
fn a_changed_byte_in_a_zip_archive_doubts_the_disk() {
    for name in ["deflate.zip", "deflate64.zip", "stored.zip", "streamed.zip"] {
        let mut bytes = fixture(name);
        let middle = bytes.len() / 2;
        bytes[middle] ^= 0x10;
        let container = open(&[(name, &bytes)]).unwrap();
        assert!(container.image.doubt().is_some(), "{name}");
    }
}

#[test]
fn a_zip_archive_without_its_directory_is_still_compared_with_its_checksum() {
    for name in ["deflate.zip", "stored.zip", "streamed.zip"] {
        let mut bytes = fixture(name);
        bytes.truncate(position(&bytes, b"PK\x01\x02"));
        let container = open(&[(name, &bytes)]).unwrap();
        assert!(losses(&container, name).is_empty() && container.image.doubt().is_none());

        let middle = bytes.len() / 2;
        bytes[middle] ^= 0x10;
        assert!(
            open(&[(name, &bytes)]).unwrap().image.doubt().is_some(),
            "{name}"
        );
    }
}

#[test]
fn zeros_in_place_of_a_zip_archives_end_are_not_taken_for_the_disk() {
    for name in ["deflate.zip", "stored.zip"] {
        let mut bytes = fixture(name);
        let cut = bytes.len() / 3;
        bytes[cut..].fill(0);
        let container = open(&[(name, &bytes)]).unwrap();
        if container.image.doubt().is_none() {
            assert!(!losses(&container, name).is_empty());
        }
        assert!(!container.problems.is_empty(), "{name}");
    }
}

#[test]
fn an_encrypted_member_is_named_and_left_alone() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/images/files/locked.zip");
    let container = open(&[("a", &std::fs::read(path).unwrap())]).unwrap();
    assert_eq!(container.layers.len(), 1);
    assert!(container.notes[0].contains("is encrypted"));
}

#[test]
fn a_sparse_map_that_does_not_fit_its_data_is_refused() {
    let mut bytes = fixture("pax-sparse.tar");
    let first_len = position(&bytes, b"\n0\n") + 3;
    bytes[first_len] ^= 1;
    assert_eq!(
        open(&[("a", &bytes)]).err().unwrap().kind(),
        ErrorKind::Damaged
    );
}

#[test]
fn a_long_name_is_read_and_a_later_copy_wins() {
    let name = format!("{}.img", "long".repeat(40));
    let mut builder = tar::Builder::new(Vec::new());
    for data in [&b"the older and longer copy"[..], b"the newer copy"] {
        let mut header = tar::Header::new_gnu();
        header.set_size(data.len() as u64);
        builder.append_data(&mut header, &name, data).unwrap();
    }
    let container = open(&[("a", &builder.into_inner().unwrap())]).unwrap();
    assert_gives(&container, b"the newer copy");
    assert_eq!(container.layers[1].facts, [("member", name)]);
}
