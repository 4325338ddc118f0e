//! Previews files that Pillow, zip, gzip and the encoders of `image` wrote: whole, cut and forged.

use super::guard::guarded;
use super::*;
use crate::base::{ErrorKind, Progress, Result, Span};
use image::{DynamicImage, ImageFormat, Rgb, RgbImage};
use std::io::{Cursor, Write};
use std::time::Duration;

const RED: [u8; 3] = [255, 0, 0];
const BLUE: [u8; 3] = [0, 0, 255];
const GREY: [u8; 3] = [0x80; 3];

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(format!("tests/images/files/{name}")).unwrap()
}

fn decode(bytes: &[u8], side: u32) -> Result<Picture> {
    let file = Image::new(bytes.to_vec());
    Picture::decode(&file, (side, side), &Progress::default())
}

/// The file, with `lost` of its bytes lost.
fn losing(bytes: &[u8], lost: Span) -> Image {
    let mut content = Content::of_spans([Span::new(0, bytes.len() as u64)]);
    content.lose(&[lost], "reused");
    file_image(&Image::new(bytes.to_vec()), &content)
}

/// 128 by 64 pixels: red at the left, and blue at the right.
fn flag() -> RgbImage {
    RgbImage::from_fn(128, 64, |x, _| Rgb(if x < 64 { RED } else { BLUE }))
}

fn encoded(pixels: DynamicImage, format: ImageFormat) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    pixels.write_to(&mut file, format).unwrap();
    file.into_inner()
}

#[track_caller]
fn assert_near(pixel: Rgb<u8>, expected: [u8; 3]) {
    let mut pairs = pixel.0.into_iter().zip(expected);
    assert!(pairs.all(|(a, b)| a.abs_diff(b) < 16), "{pixel:?}");
}

/// The flag as a JPEG, with Exif data of these fields and that thumbnail.
fn photo(fields: &[(exif::Tag, exif::Value)], thumbnail: Option<&[u8]>) -> Vec<u8> {
    let field = |(tag, value): &(exif::Tag, exif::Value)| exif::Field {
        tag: *tag,
        ifd_num: exif::In::PRIMARY,
        value: value.clone(),
    };
    let fields: Vec<_> = fields.iter().map(field).collect();
    let mut writer = exif::experimental::Writer::new();
    fields.iter().for_each(|field| writer.push_field(field));
    if let Some(thumbnail) = thumbnail {
        writer.set_jpeg(thumbnail, exif::In::THUMBNAIL);
    }
    let mut tiff = Cursor::new(Vec::new());
    writer.write(&mut tiff, true).unwrap();
    let mut file = Vec::new();
    let mut encoder = jpeg_encoder::Encoder::new(&mut file, 90);
    let segment = [b"Exif\0\0", tiff.get_ref().as_slice()].concat();
    encoder.add_app_segment(1, segment).unwrap();
    let colours = jpeg_encoder::ColorType::Rgb;
    encoder.encode(&flag(), 128, 64, colours).unwrap();
    file
}

fn ascii(text: &str) -> exif::Value {
    exif::Value::Ascii(vec![text.into()])
}

#[test]
fn every_format_keeps_its_colours_and_its_shape() {
    use ImageFormat::{Bmp, Gif, Jpeg, Png, Tiff, WebP};
    let mut files =
        Vec::from([Jpeg, Png, Gif, Bmp, WebP, Tiff].map(|it| encoded(flag().into(), it)));
    files.push(encoded(DynamicImage::from(flag()).into_rgb16().into(), Png));
    for file in files {
        assert!(is_picture(&file));
        let picture = decode(&file, 16).unwrap();
        assert_eq!((picture.width, picture.height), (128, 64));
        assert_eq!(picture.pixels.dimensions(), (16, 8));
        assert_eq!(picture.damage, None);
        assert_near(picture.pixels[(1, 4)], RED);
        assert_near(picture.pixels[(14, 4)], BLUE);
        let thumbnail = decode(&picture.to_jpeg().unwrap(), 99).unwrap();
        assert_near(thumbnail.pixels[(1, 4)], RED);
    }
    assert!(!is_picture(b"BMW drivers should read this note first."));
}

#[test]
fn the_pictures_of_another_program_are_whole() {
    for (name, facts) in [
        ("baseline.jpg", "JPEG 131×93"),
        ("progressive.jpg", "JPEG 131×93"),
        ("restarts.jpg", "JPEG 99×70"),
        ("picture.png", "PNG 50×35"),
        ("moving.gif", "GIF 70×50"),
    ] {
        for side in [10, 500] {
            let picture = decode(&sample(name), side).unwrap();
            assert_eq!(picture.facts(), [facts]);
            assert_eq!(picture.damage, None, "{name}");
        }
    }
}

#[test]
fn a_photo_stands_upright_and_names_its_camera_inertly() {
    let fields = [
        (exif::Tag::Make, ascii("NIKON CORPORATION")),
        (exif::Tag::Model, ascii("NIKON \x1b[2J")),
        (exif::Tag::Orientation, exif::Value::Short(vec![6])),
        (exif::Tag::DateTimeOriginal, ascii("2024:05:01 12:30:59")),
        (exif::Tag::OffsetTimeOriginal, ascii("+02:00")),
    ];
    let picture = decode(&photo(&fields, None), 16).unwrap();
    let facts = ["JPEG 64×128", r"NIKON \x1b[2J", "2024-05-01 12:30 +02:00"];
    assert_eq!(picture.facts(), facts);
    assert_eq!(picture.pixels.dimensions(), (8, 16));
    assert_near(picture.pixels[(4, 1)], RED);
}

#[test]
fn a_picture_that_is_cut_short_shows_its_top() {
    for name in ["baseline.jpg", "picture.png", "still.gif"] {
        for side in [30, 500] {
            let file = sample(name);
            let whole = decode(&file, side).unwrap().pixels;
            let cut = decode(&file[..file.len() * 2 / 3], side).unwrap();
            assert!(cut.damage.is_some(), "{name}");
            let bottom = cut.pixels.height() - 1;
            assert_near(cut.pixels[(3, 3)], whole[(3, 3)].0);
            // That GIF is interlaced, so it lacks rows all over.
            if name != "still.gif" {
                assert_eq!(cut.pixels[(3, bottom)].0, GREY, "{name}");
            }
        }
    }
    let mut erased = sample("baseline.jpg");
    erased[4000..].fill(0);
    assert_eq!(decode(&erased, 500).unwrap().pixels[(3, 92)].0, GREY);
    let file = sample("progressive.jpg");
    assert!(
        decode(&file[..file.len() / 2], 30)
            .unwrap()
            .damage
            .is_some()
    );
}

#[test]
fn lost_bytes_are_told_even_where_the_decoder_misses_nothing() {
    let file = losing(
        &encoded(flag().into(), ImageFormat::Bmp),
        Span::new(2048, 512),
    );
    let picture = Picture::decode(&file, (16, 16), &Progress::default()).unwrap();
    let expected = "bytes are lost after 2 KiB, so the rest may look wrong";
    assert_eq!(picture.damage.unwrap(), expected);
}

#[test]
fn a_photo_of_which_only_the_start_is_left_shows_its_thumbnail() {
    let small = encoded(flag().into(), ImageFormat::Jpeg);
    let file = photo(&[(exif::Tag::Model, ascii("P1"))], Some(&small));
    let end = memchr::memmem::find(&file, &small).unwrap() + small.len();
    let picture = decode(&file[..end + 20], 16).unwrap();
    assert!(picture.damage.unwrap().contains("only its thumbnail"));
    assert_near(picture.pixels[(1, 4)], RED);
}

#[test]
fn a_picture_that_claims_to_be_huge_is_refused() {
    let mut gif = sample("still.gif");
    gif[6..10].fill(0xff);
    let mut files = vec![gif];
    for (name, frame) in [("baseline.jpg", 0xc0), ("progressive.jpg", 0xc2)] {
        let mut jpeg = sample(name);
        let header = memchr::memmem::find(&jpeg, &[0xff, frame]).unwrap();
        jpeg[header + 5..header + 9].fill(0xff);
        files.push(jpeg);
    }
    for file in files {
        let error = decode(&file, 16).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Limit);
        assert!(error.message().contains("65535×65535"), "{error}");
    }
}

#[test]
fn a_decoder_that_panics_or_hangs_becomes_an_error() {
    let progress = Progress::default();
    let panicked = guarded::<()>(Duration::from_secs(100), &progress, |_| {
        panic!("on purpose")
    });
    assert_eq!(panicked.unwrap_err().kind(), ErrorKind::Damaged);
    let (_release, held) = std::sync::mpsc::channel::<()>();
    let hung = guarded(
        Duration::from_millis(1),
        &progress,
        move |_| Ok(held.recv()),
    );
    assert_eq!(hung.unwrap_err().kind(), ErrorKind::Limit);
}

fn names_in(bytes: &[u8]) -> (Vec<String>, Option<String>) {
    let listing = list_archive(&Image::new(bytes.to_vec()), &Progress::default()).unwrap();
    let names = listing.members.into_iter().map(|(name, _)| name);
    let names = names.map(|name| String::from_utf8(name).unwrap());
    (names.collect(), listing.damage)
}

#[test]
fn an_archive_lists_what_is_left_of_it() {
    let long_name = "long/".repeat(40) + "two.txt";
    let mut builder = tar::Builder::new(Vec::new());
    for name in ["one.txt", &long_name] {
        let mut header = tar::Header::new_gnu();
        header.set_size(600);
        builder
            .append_data(&mut header, name, &[1; 600][..])
            .unwrap();
    }
    let tar = builder.into_inner().unwrap();
    assert_eq!(names_in(&tar), (vec!["one.txt".into(), long_name], None));
    for name in ["plain.zip", "wide.zip", "locked.zip"] {
        assert_eq!(names_in(&sample(name)).0, ["one.txt", "two.txt"]);
        assert_eq!(names_in(&sample(name)).1, None);
    }
    for file in [tar, sample("plain.zip")] {
        let (names, damage) = names_in(&file[..1000]);
        assert_eq!(names, ["one.txt"]);
        assert!(damage.unwrap().contains("cut short"));
    }
}

#[test]
fn gzip_gives_its_start_and_says_why_no_more() {
    let text: String = (0..9000).map(|number| format!("{number} ")).collect();
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    let mut packed = encoder.finish().unwrap();
    let unpack = |file: Image, limit| unpack_gzip(&file, limit, &Progress::default()).unwrap();

    let whole = unpack(Image::new(packed.clone()), text.len());
    assert_eq!(whole.bytes, text.as_bytes());
    assert!(!whole.has_more && whole.damage.is_none());
    let start = unpack(Image::new(packed.clone()), 10);
    assert!(start.has_more && start.bytes == b"0 1 2 3 4 ");
    let cut = unpack(losing(&packed, Span::new(4096, 512)), 1 << 20);
    assert!(cut.bytes.len() > 4096 && text.as_bytes().starts_with(&cut.bytes));
    assert!(cut.damage.unwrap().contains("cut short"));
    let checksum = packed.len() - 8;
    packed[checksum] ^= 1;
    let wrong = unpack(Image::new(packed), 1 << 20);
    assert!(wrong.damage.unwrap().contains("may be wrong"));
}

/// A little fuzzing without a fuzzer. `PREVIEW_CHANGES=20000` makes it more.
#[test]
fn damaged_files_give_inert_text() {
    let count = std::env::var("PREVIEW_CHANGES").map_or(120, |count| count.parse().unwrap());
    let samples = ["restarts.jpg", "picture.png", "streamed.zip", "members.gz"];
    let mut files = Vec::from(samples.map(sample));
    files.push(photo(&[(exif::Tag::Model, ascii("P1"))], None));
    files.push(encoded(flag().into(), ImageFormat::WebP));
    for case in 0..count {
        let mut random = fastrand::Rng::with_seed(case);
        let mut file = files[case as usize % files.len()].clone();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..file.len());
            file[at] = random.u8(..);
        }
        crate::fuzzing::run("preview", &file);
    }
}
