//! What is particular to bzip2 and lz4.

use super::*;

#[test]
fn members_and_skippable_frames_may_follow_one_another() {
    let twice = DISK.repeat(2);
    let [frame, legacy, bzip2] = ["disk.lz4", "legacy.lz4", "disk.bz2"].map(fixture);
    let skippable = b"\x50\x2a\x4d\x18\x03\0\0\0abc".as_slice();
    let files = [
        bzip2.repeat(2),
        legacy.repeat(2),
        [&legacy[..], &frame].concat(),
        [skippable, &frame, skippable, &frame, skippable].concat(),
    ];
    for file in files {
        assert_gives(&open(&[("a", &file)]).unwrap(), &twice);
    }
}

#[test]
fn the_blocks_before_a_cut_are_kept() {
    for name in ["disk.bz2", "legacy.lz4"] {
        let twice = fixture(name).repeat(2);
        let container = open(&[(name, &twice[..twice.len() - 100])]).unwrap();
        assert!(container.problems[0].contains("cut short"), "{name}");
        assert_eq!(container.image.len(), DISK.len() as u64);
        assert!(losses(&container, name).is_empty() && container.image.doubt().is_none());
    }
}

#[test]
fn an_lz4_frame_that_ends_between_two_blocks_is_cut_short() {
    const END_MARK_AND_CHECKSUM: usize = 8;
    let frame = fixture("disk.lz4");
    let container = open(&[("a", &frame[..frame.len() - END_MARK_AND_CHECKSUM])]).unwrap();
    assert!(container.problems[0].contains("cut short"));
}

#[test]
fn zeros_after_a_cut_lz4_frame_are_no_data() {
    use lz4_flex::frame::{BlockSize, FrameEncoder, FrameInfo};
    // Noise is stored as it is, and this frame has no checksum.
    let mut noise = vec![0; 200_000];
    fastrand::Rng::with_seed(1).fill(&mut noise);
    let info = FrameInfo::new().block_size(BlockSize::Max64KB);
    let mut encoder = FrameEncoder::with_frame_info(info, Vec::new());
    std::io::copy(&mut &noise[..], &mut encoder).unwrap();
    let mut file = encoder.finish().unwrap();
    file[100_000..].fill(0);

    let container = open(&[("a", &file)]).unwrap();
    assert!(container.problems[0].contains("cut short"));
    assert_eq!(container.image.len(), 64 << 10);
}
