//! Makes new volumes.

use super::{FORMAT, survey};
use crate::base::{Result, Time};
use crate::image::{Gap, Image, Source, Staging};
use crate::model::Blueprint;
use crate::testing::image_bytes;

/// This many zeros, which take no memory.
struct Zeros(u64);

impl Source for Zeros {
    fn len(&self) -> u64 {
        self.0
    }

    fn read_at(&self, _offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        buffer.fill(0);
        Vec::new()
    }
}

/// A new volume with the label "fresh".
pub fn made(size: u64, layout: &'static str, cluster_size: Option<u64>) -> Result<Image> {
    let blueprint = Blueprint {
        size,
        layout,
        label: b"fresh".to_vec(),
        inodes: None,
        block_size: cluster_size,
        uuid: [0; 16],
        now: Time::from_seconds(1_700_000_000),
    };
    let mut staging = Staging::new(Image::new(Zeros(size)));
    FORMAT.make.unwrap()(&blueprint, &mut staging)?;
    Ok(staging.image())
}

#[track_caller]
fn assert_makes_sound_volume(size: u64, layout: &'static str, cluster_size: Option<u64>) {
    let tree = survey(made(size, layout, cluster_size).unwrap());
    let counts = tree.survey().unwrap().report.counts();
    let found: Vec<_> = counts.map(|(problem, _)| problem.code()).collect();
    let is_too_small_for_tool = layout == "tool" && size < 5 << 20;
    let expected = Vec::from_iter(is_too_small_for_tool.then_some("driver-limit"));
    assert_eq!(found, expected, "{size} {layout} {cluster_size:?}");
    assert_eq!(tree.volume().summary().layout, layout);
    assert_eq!(tree.volume().summary().label, b"fresh");
}

#[test]
fn makes_sound_volumes_from_64_kib_up() {
    for size in [
        64 << 10,
        100_000,
        512 << 10,
        1 << 20,
        5 << 20,
        16 << 20,
        8 << 30,
    ] {
        assert_makes_sound_volume(size, "spec", None);
        assert_makes_sound_volume(size, "tool", None);
    }
    for cluster_size in [512, 8192, 65536] {
        assert_makes_sound_volume(1 << 20, "spec", Some(cluster_size));
    }
}

#[test]
fn refuses_sizes_that_cannot_work() {
    assert!(made(60 << 10, "spec", None).is_err());
    assert!(made(64 << 10, "spec", Some(65536)).is_err());
    assert!(made(1 << 20, "tool", Some(1024)).is_err());
}

#[test]
fn formats_as_the_tool_did() {
    let ours = made(16 << 20, "tool", None).unwrap();
    let tools = Image::new(image_bytes("cobalt"));
    // The header, two blocks that the tool has not touched since, and the mirror.
    for (start, len) in [(0, 512), (0x40_0200, 4096), (0x80_0200, 8192)] {
        assert_eq!(ours.read(start, len), tools.read(start, len), "{start:#x}");
    }
}
