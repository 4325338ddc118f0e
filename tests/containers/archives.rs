//! Images in zip and tar archives.

use super::*;

fn tar_of(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for &(name, bytes) in files {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        builder.append_data(&mut header, name, bytes).unwrap();
    }
    builder.into_inner().unwrap()
}

#[test]
fn an_archive_opens_at_its_largest_file_and_names_the_others() {
    let scratch = with_fixtures(&["deflate.zip"]);
    extracts_whole(&scratch, "deflate.zip")
        .exits(0)
        .says("the image is disk.raw in the zip archive")
        .says("README (20 B)");
    scratch.write("cloud.tar.gz", gzip(&fixture("gnu-sparse.tar")));
    let info = scratch.run("info cloud.tar.gz --json").exits(0).rows();
    assert_eq!(kinds(&info[0]), ["file", "gzip", "tar"]);
}

#[test]
fn a_named_member_is_opened_at_any_depth() {
    let larger = vec![7; 100_000];
    let archive = tar_of(&[
        ("radio.img", &larger),
        ("phone/image.zip", &fixture("deflate.zip")),
    ]);
    let scratch = Scratch::with_bytes(&archive);
    let outer = "disk.img --archive-member phone/image.zip";
    extracts_whole(&scratch, outer).exits(0);
    let readme = scratch.run(&format!("cat {outer} --archive-member README --at 0"));
    assert_eq!(readme.stdout, "Write it to a card.\n");
    scratch
        .run("info disk.img --archive-member boot.img")
        .exits(2)
        .says("has no file `boot.img`")
        .says("radio.img (97.66 KiB), phone/image.zip");

    scratch.write("raw", fixture("disk.raw"));
    extracts_whole(&scratch, "raw --archive-member a").says("has no archive to take `a` from");
}

#[test]
fn an_archive_without_an_image_is_raw_bytes() {
    let filler = [7; 30_000];
    let archive = tar_of(&[("a", &filler), ("b", &filler), ("c\x1b", b"needle")]);
    let scratch = Scratch::with_bytes(&archive);
    scratch
        .run("search disk.img needle")
        .exits(0)
        .says("read as raw bytes");

    // So a disk that starts with one still gives its volume.
    scratch.damage(1 << 20, &fixture("disk.raw"));
    extracts_whole(&scratch, "disk.img").exits(0);
}
