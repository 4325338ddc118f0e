//! Support for the unit tests.

use proptest::test_runner::{Config, RngSeed};
use std::io::Read;

/// Property tests run the same cases every time. `PROPTEST_CASES` and `PROPTEST_RNG_SEED` ask for more or others.
pub fn seeded(cases: u32) -> Config {
    let asked = Config::default();
    Config {
        cases: if std::env::var_os("PROPTEST_CASES").is_some() {
            asked.cases
        } else {
            cases
        },
        rng_seed: if asked.rng_seed == RngSeed::Random {
            RngSeed::Fixed(1)
        } else {
            asked.rng_seed
        },
        failure_persistence: None,
        ..asked
    }
}

/// The bytes of `tests/images/NAME.img.gz`.
pub fn image_bytes(name: &str) -> Vec<u8> {
    let path = format!("{}/tests/images/{name}.img.gz", env!("CARGO_MANIFEST_DIR"));
    let mut bytes = Vec::new();
    flate2::read::GzDecoder::new(std::fs::File::open(&path).expect(&path))
        .read_to_end(&mut bytes)
        .expect(&path);
    bytes
}

/// Opens bytes as a file that holds them would be opened.
pub fn open_bytes(bytes: Vec<u8>) -> crate::base::Result<crate::open::Opened> {
    use crate::open::{DeviceTree, Settings};
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    DeviceTree::open(
        file.path(),
        &Settings::default(),
        &crate::base::Progress::default(),
    )?
    .open_default()
}
