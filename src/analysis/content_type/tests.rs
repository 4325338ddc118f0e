//! Types are tested on files that other programs wrote, and on the headers of the rarer ones.

use super::*;
use proptest::prelude::*;

fn name_of(bytes: &[u8]) -> Option<&'static str> {
    ContentType::of(bytes).map(ContentType::name)
}

#[test]
fn files_of_other_programs_are_what_their_extensions_say() {
    let files_in = |folder| {
        let path = format!("{}/tests/images/{folder}", env!("CARGO_MANIFEST_DIR"));
        std::fs::read_dir(path).unwrap().map(Result::unwrap)
    };
    let mut count = 0;
    for file in files_in("files").chain(files_in("media")) {
        let name = file.file_name().into_encoded_bytes();
        let Some(expected) = extension_of(&name).as_deref().and_then(ContentType::named) else {
            continue;
        };
        let found = ContentType::of(&std::fs::read(file.path()).unwrap());
        assert_eq!(found, Some(expected), "{file:?}");
        assert!(!ContentType::is_mismatch(found, &name), "{file:?}");
        count += 1;
    }
    assert!(count >= 60);
}

#[test]
fn families_are_told_apart() {
    for (bytes, expected) in [
        (&b"\0\0\0\x14ftypqt  \0\0\0\0qt  "[..], "mov"),
        (b"\0\0\0\x18ftypmif1\0\0\0\0mif1avif", "avif"),
        (b"\0\0\0\x14ftypmif1\0\0\0\0heicavif", "heic"),
        (b"\0\0\0\x10ftypisom\0\0\0\0", "mp4"),
        (b"RIFF\0\0\0\0WEBPVP8 ", "webp"),
        (b"II*\0\x10\0\0\0CR\x02\0", "cr2"),
        (
            b"II*\0\x08\0\0\0\x01\0\x12\xc6\x01\0\x04\0\0\0\x01\x04\0\0",
            "dng",
        ),
        (b"II*\0\xff\xff\xff\xff", "tiff"),
    ] {
        assert_eq!(name_of(bytes), Some(expected));
    }
}

#[test]
fn text_that_starts_like_a_signature_is_text() {
    for text in [
        "BMW and MZ",
        "MZ 1000",
        "ID3 tags",
        "BZh",
        "the wide moov",
        "日本語\n",
    ] {
        assert_eq!(name_of(text.as_bytes()), Some("text"), "{text}");
    }
    assert_eq!(name_of(b"\xff\xfe\xe5\x65\x2c\x67"), Some("text"));
    assert_eq!(name_of(b"\0n\0o\0t\0e"), Some("text"));
    assert_eq!(name_of(b"caf\xe9 au lait"), Some("text"));
    for bytes in [&b""[..], &[0; 600], &[0xff; 600], b"\x01\x02binary"] {
        assert_eq!(name_of(bytes), None);
    }
}

#[test]
fn an_extension_is_wrong_only_where_it_misleads() {
    for (content, name, expected) in [
        ("jpeg", "a.JPG", false),
        ("jpeg", "a.png", true),
        ("jpeg", "a.dat", true),
        ("jpeg", "a", false),
        ("zip", "a.apk", false),
        ("zip", "a.dll", true),
        ("gzip", "log.2", false),
        ("text", "a.ts", false),
        ("text", "a.pdf", true),
        ("elf", "libc.so", false),
        ("exe", "invoice.pdf", true),
        ("unknown", "a.jpg", true),
        ("unknown", "a.bin", false),
    ] {
        let found = ContentType::is_mismatch(ContentType::named(content), name.as_bytes());
        assert_eq!(found, expected, "{content} {name}");
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(300))]
    #[test]
    fn a_damaged_header_keeps_its_family(
        family in 0..4usize,
        rest in prop::collection::vec(prop::sample::select(&[0u8, 1, 8, 9, 12, 255][..]), 0..80),
    ) {
        let starts: [&[u8]; 4] =
            [b"PK\x03\x04", b"MM\0*", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", b"\0\0\x01\x04ftyp"];
        let expected = ["zip", "tiff", "ole", "mp4"][family];
        prop_assert_eq!(name_of(&[starts[family], &rest].concat()), Some(expected));
    }
}
