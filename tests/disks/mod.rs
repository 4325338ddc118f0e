//! The fixtures that `tests/images/containers/make.sh` wrote.
#![allow(dead_code, reason = "each test file uses a part of this")]

use crate::common::{Run, Scratch, in_repository, short_hash};

pub fn fixture(name: &str) -> Vec<u8> {
    let file = std::fs::File::open(in_repository(&format!(
        "tests/images/containers/{name}.zst"
    )))
    .expect(name);
    zstd::decode_all(file).unwrap()
}

/// A folder that holds these fixtures under their own names.
pub fn with_fixtures(names: &[&str]) -> Scratch {
    let scratch = Scratch::new();
    for name in names {
        scratch.write(name, fixture(name));
    }
    scratch
}

/// The ext2 volume in every container.
pub fn volume() -> Vec<u8> {
    fixture("disk.raw")[..2 << 20].to_vec()
}

/// The volume's file `/large`.
pub fn large() -> Vec<u8> {
    (1..=2400)
        .map(|line| format!("a{line:0510}\n"))
        .collect::<String>()
        .into()
}

/// Extracts with `words`, and asserts that both files of the volume come out whole.
#[track_caller]
pub fn extracts_whole(scratch: &Scratch, words: &str) -> Run {
    let run = scratch.run(&format!("extract {words} -o out"));
    assert!(run.code < 2, "{words}: {}", run.stderr);
    let files = [
        ("/large".into(), short_hash(&large())),
        ("/small".into(), short_hash(b"small\n")),
    ];
    assert_eq!(
        scratch.files_under("out"),
        files.into(),
        "{words}: {}",
        run.stderr
    );
    std::fs::remove_dir_all(scratch.path("out")).unwrap();
    run
}

/// A ddrescue map which says that one sector of `disk.raw` was not rescued, and that sector's
/// position in `/large`.
pub fn map_with_a_bad_sector() -> (String, usize) {
    let disk = fixture("disk.raw");
    let large = large();
    let position = 1001 * 512;
    let bad_sector = disk
        .chunks(512)
        .position(|sector| sector == &large[position..][..512])
        .unwrap();
    let bad = bad_sector * 512;
    let after = bad + 512;
    let rest = disk.len() - bad - 512;
    let map = format!(
        "# Mapfile\n\
         0x0  +  1\n\
         0x0  {bad:#x}  +\n\
         {bad:#x}  0x200  -\n\
         {after:#x}  {rest:#x}  +\n"
    );
    (map, position)
}
