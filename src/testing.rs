//! Support for the unit tests: repeatable property tests, and the images in `tests/images/`.

use crate::base::{Progress, Result};
use crate::open::{DeviceTree, Opened, Settings};
use flate2::read::GzDecoder;
use proptest::test_runner::{Config, RngSeed};
use std::io::Read;

/// Settings under which a property test runs the same `cases` every time. The variables
/// `PROPTEST_CASES` and `PROPTEST_RNG_SEED` ask for more cases, or for others.
pub fn seeded(cases: u32) -> Config {
    let mut config = Config {
        failure_persistence: None,
        ..Config::default()
    };
    if std::env::var_os("PROPTEST_CASES").is_none() {
        config.cases = cases;
    }
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    config
}

/// The bytes of `tests/images/NAME.img.gz`.
pub fn image_bytes(name: &str) -> Vec<u8> {
    let path = format!("{}/tests/images/{name}.img.gz", env!("CARGO_MANIFEST_DIR"));
    let mut bytes = Vec::new();
    let file = std::fs::File::open(&path).expect(&path);
    GzDecoder::new(file).read_to_end(&mut bytes).expect(&path);
    bytes
}

/// Opens bytes as a file that holds them would be opened.
pub fn open_bytes(bytes: Vec<u8>) -> Result<Opened> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    DeviceTree::open(file.path(), &Settings::default(), &Progress::default())?.open_default()
}
