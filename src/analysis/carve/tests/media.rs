//! Pictures, videos, sounds and documents in one piece: their ends, names, dates and statuses.

use super::{SECTOR, carve_raw, in_sectors, noise, only, recover_all, tree_of};
use crate::analysis::carve::CarveOptions;
use crate::analysis::carve::cursor::Cursor;
use crate::analysis::carve::file_types::jpeg;
use crate::analysis::{ContentType, Status};
use crate::base::Progress;
use crate::image::Image;
use crate::model::Geometry;
use proptest::prelude::*;

/// Each file, and whether its structure can prove it in blocks of 512 bytes.
pub const MEDIA: [(&str, bool); 43] = [
    ("rows.jpg", true),
    ("camera.jpg", false),
    ("pair.jpg", true),
    ("motion.jpg", false),
    ("samsung.jpg", false),
    ("strips.tif", false),
    ("tiles.tif", false),
    ("canon.cr2", false),
    ("nikon.nef", false),
    ("sony.arw", false),
    ("pentax.pef", false),
    ("leica.dng", false),
    ("olympus.orf", false),
    ("panasonic.rw2", false),
    ("fuji.raf", false),
    ("canon.cr3", false),
    ("still.heic", false),
    ("still.avif", false),
    ("still.webp", false),
    ("clip.mp4", false),
    ("fast.mov", false),
    ("parts.mp4", false),
    ("wide.mp4", false),
    ("phone.3gp", false),
    ("sound.m4a", false),
    ("frames.avi", false),
    ("clip.mkv", true),
    ("live.mkv", false),
    ("clip.webm", false),
    ("stream.ts", false),
    ("stream.mts", false),
    ("tone.wav", false),
    ("large.wav", false),
    ("tone.flac", true),
    ("tagged.mp3", true),
    ("bare.mp3", false),
    ("tone.opus", true),
    ("letter.odt", true),
    ("letter.doc", false),
    ("table.xls", false),
    ("words.7z", false),
    ("old.rar", true),
    ("new.rar", true),
];

pub fn media(name: &str) -> Vec<u8> {
    let path = format!("{}/tests/images/media/{name}", env!("CARGO_MANIFEST_DIR"));
    std::fs::read(path).expect(name)
}

/// With zeros up to a multiple of `len`, as a driver writes it.
pub fn padded(data: &[u8], len: usize) -> Vec<u8> {
    let mut bytes = data.to_vec();
    bytes.resize(data.len().next_multiple_of(len), 0);
    bytes
}

#[test]
fn every_type_ends_exactly_and_has_its_extension() {
    for (name, is_provable) in MEDIA {
        let data = media(name);
        let (_, extension) = name.rsplit_once('.').unwrap();
        for after in [noise(1, 3000), vec![0; 3000], Vec::new()] {
            let found = only(carve_raw([noise(2, SECTOR), data.clone(), after].concat()));
            assert_eq!(found.bytes.len(), data.len(), "{name}: {}", found.why);
            assert!(found.bytes == data, "{name}");
            let status = [Status::Uncertain, Status::Complete][usize::from(is_provable)];
            assert_eq!(found.status, status, "{name}: {}", found.why);
            let ending = format!("sector-1.{extension}");
            assert!(found.name.ends_with(&ending), "{name}: {}", found.name);
        }
    }
}

#[test]
fn neighbours_stay_apart_and_no_part_is_a_file_of_its_own() {
    let files = MEDIA.map(|(name, _)| media(name));
    let twice = files.iter().flat_map(|data| [data, data]);
    let carved = carve_raw(twice.clone().flat_map(|it| padded(it, SECTOR)).collect());
    assert_eq!(carved.len(), 2 * MEDIA.len());
    for (found, data) in carved.iter().zip(twice) {
        assert!(found.bytes == *data, "{}: {}", found.name, found.why);
    }
}

#[test]
fn each_type_is_found_when_only_it_is_wanted_and_photos_are_then_not_decoded() {
    for (name, _) in MEDIA {
        let data = media(name);
        let wanted = ContentType::of(&data).expect(name);
        let options = CarveOptions {
            types: vec![wanted],
            ..CarveOptions::default()
        };
        let image = [padded(&data, SECTOR), media("pair.jpg")].concat();
        let carved = recover_all(&tree_of(image, Some("raw")), &options);
        assert!(carved[0].bytes == data, "{name}");
        assert_eq!(
            carved.len(),
            1 + usize::from(wanted.name() == "jpeg"),
            "{name}"
        );
    }
}

#[test]
fn a_file_is_named_and_dated_by_what_it_says() {
    const NIKON: &str = "2024-05-01_123000_NIKON-D750_";
    for (name, prefix, time) in [
        ("camera.jpg", NIKON, "10:30"),
        ("strips.tif", NIKON, "10:30"),
        ("fuji.raf", NIKON, "10:30"),
        ("still.heic", NIKON, "10:30"),
        ("still.webp", NIKON, "10:30"),
        ("sony.arw", "2024-05-01_123000_SONY_", "12:30"),
        ("canon.cr3", "2024-05-01_123000_Canon_", "12:30"),
        ("clip.mp4", "2024-05-01_123000_", "12:30"),
        ("clip.mkv", "2024-05-01_123000_", "12:30"),
        ("large.wav", "2024-05-01_123000_", "12:30"),
    ] {
        let found = only(carve_raw(media(name)));
        assert!(
            found.name.starts_with(&format!("{prefix}sector-0.")),
            "{}",
            found.name
        );
        assert_eq!(
            found.modified.unwrap().to_string(),
            format!("2024-05-01T{time}:00Z")
        );
    }
    let undated = only(carve_raw(media("rows.jpg")));
    assert_eq!(
        (&undated.name[..], undated.modified),
        ("sector-0.jpg", None)
    );
}

#[test]
fn a_camera_cannot_put_a_path_into_a_name() {
    let mut data = media("sony.arw");
    data[400..404].copy_from_slice(b"/.\x1b.");
    assert_eq!(only(carve_raw(data)).name, "2024-05-01_123000_sector-0.tif");
}

#[test]
fn a_photo_without_what_it_announces_is_partial() {
    for (name, start_of_rest) in [
        ("motion.jpg", &b"\0\0\0\x20ftyp"[..]),
        ("pair.jpg", b"\xff\xd8\xff"),
    ] {
        let data = media(name);
        let end = memchr::memmem::rfind(&data, start_of_rest).unwrap();
        let found = only(carve_raw([&data[..end], &noise(3, 9000)].concat()));
        assert_eq!(found.status, Status::Partial, "{name}");
        assert!(found.bytes == data[..end], "{name}");
    }
}

#[test]
fn a_file_that_breaks_off_is_its_valid_beginning() {
    let next = media("tone.opus");
    for name in [
        "photo.jpg",
        "fast.mov",
        "frames.avi",
        "tone.flac",
        "tone.wav",
        "clip.webm",
    ] {
        let data = media(name);
        let len = data.len() * 2 / 3 / SECTOR * SECTOR;
        let carved = carve_raw([&data[..len], &padded(&next, SECTOR), &noise(4, 1 << 15)].concat());
        let statuses: Vec<_> = carved.iter().map(|it| it.status).collect();
        // Nothing tells noise from the sound of a WAV file.
        if name != "tone.wav" {
            assert_eq!(statuses, [Status::Partial, Status::Complete], "{name}");
            assert!(carved[0].bytes == data[..len], "{name}");
            let found = only(carve_raw([&data[..len], &noise(4, 1 << 15)].concat()));
            assert_eq!(found.status, Status::Partial, "{name}");
            assert!(
                data.starts_with(&found.bytes) && found.bytes.len() >= SECTOR,
                "{name}"
            );
        }
        assert!(carved[1].bytes == next, "{name}");
    }
}

/// Whether a walk finds nothing against it. Unlike carving, that searches for no pieces.
fn is_proven_jpeg(bytes: Vec<u8>) -> bool {
    let sectors = 0..bytes.len().div_ceil(SECTOR) as u64;
    let geometry = Geometry::plain(0, SECTOR as u64, sectors.clone());
    let image = Image::new(bytes);
    let progress = Progress::default();
    let blocks = Box::new(std::iter::once(sectors));
    let mut cursor = Cursor::new(&image, &geometry, blocks, u64::MAX, &progress);
    (jpeg::TYPE.walk)(&mut cursor).is_ok() && cursor.notes.doubt.or(cursor.notes.damage).is_none()
}

#[test]
fn a_cluster_of_a_similar_photo_is_noticed() {
    let photo = media("photo.jpg");
    let twin = media("twin.jpg");
    assert!(is_proven_jpeg(photo.clone()) && is_proven_jpeg(twin.clone()));
    let foreign = twin[SECTOR * 2..].chunks_exact(SECTOR * 2);
    for (number, cluster) in foreign.enumerate() {
        // The first and the last rows have too few neighbours to show a seam.
        for place in (2 + number % 2..photo.len() / cluster.len() - 1).step_by(2) {
            let mut image = photo.clone();
            image[place * cluster.len()..][..cluster.len()].copy_from_slice(cluster);
            assert!(!is_proven_jpeg(image), "{number} at {place}");
        }
    }
}

#[test]
fn a_picture_from_inside_a_lost_file_is_not_complete() {
    let whole = padded(&media("tone.opus"), SECTOR).repeat(4);
    let carved = carve_raw([&whole[..], &media("nikon.nef")[SECTOR..]].concat());
    let preview = carved.last().unwrap();
    assert!(preview.name.ends_with(".jpg") && preview.why.contains("part of a larger file"));
}

#[test]
fn files_are_found_within_the_clusters_of_a_newer_format() {
    let mut volume = super::Planted::new("exfat");
    assert!(volume.geometry.block_size > SECTOR as u64);
    let files = ["rows.jpg", "tone.opus", "wide.mp4"].map(media);
    let mut data = vec![0; SECTOR];
    data.extend(
        files
            .iter()
            .flat_map(|it| padded(it, volume.geometry.block_size as usize)),
    );
    volume.write(&data, 0..);
    let carved = volume.carve();
    for file in files {
        assert!(
            carved
                .iter()
                .any(|it| it.bytes == file && it.name.contains("+512."))
        );
    }
}

#[test]
fn noise_gives_no_file_whatever_signature_precedes_it() {
    let starts = MEDIA.map(|(name, _)| media(name)[..4].to_vec());
    let sectors = (0..20).flat_map(|round| starts.iter().zip(round * 100..));
    let image = sectors.flat_map(|(start, seed)| [&start[..], &noise(seed, SECTOR - 4)].concat());
    let carved = carve_raw(image.collect());
    assert!(carved.iter().all(|it| it.status == Status::Partial));
    assert!(carved.len() < starts.len(), "{}", carved.len());
}

proptest! {
    #![proptest_config(crate::testing::seeded(200))]

    #[test]
    fn an_overwritten_sector_is_never_complete(which in 0..MEDIA.len(), place: usize, from: usize) {
        let (name, _) = MEDIA[which];
        let data = media(name);
        let mut image = in_sectors(&[&data]);
        let sectors = image.len() / SECTOR;
        // A sector of the same file is the most like it that there is.
        let other = [&image[SECTOR..], &[0; SECTOR], &noise(from as u64, SECTOR)].concat();
        let other = &other[from % (sectors + 1) * SECTOR..][..SECTOR];
        image[place % sectors * SECTOR..][..SECTOR].copy_from_slice(other);
        for found in carve_raw(image) {
            // A preview whose file has lost its start is a whole picture still.
            let is_true = memchr::memmem::find(&data, &found.bytes).is_some_and(|at| at > 0)
                || found.bytes == data;
            prop_assert!(found.status != Status::Complete || is_true, "{name}");
        }
    }

    #[test]
    fn any_damage_leaves_the_next_file_whole(
        which in 0..MEDIA.len(),
        hits in prop::collection::vec(any::<(usize, u8, bool)>(), 1..6),
    ) {
        let (name, _) = MEDIA[which];
        let mut data = media(name);
        let next = media("tone.opus");
        for (place, byte, is_in_header) in hits {
            let place = place % if is_in_header { 256 } else { data.len() };
            data[place] = byte;
        }
        let carved = carve_raw(in_sectors(&[&data, &next]));
        prop_assert!(carved.iter().any(|it| it.bytes == next), "{name}");
    }
}
