//! Fast commits that Linux would never write. Their checksum keeps a fuzzer from making such ones.

use super::{Piece, apply_fast_commits};
use crate::analysis::{SurveyDepth, Tree};
use crate::base::Progress;
use crate::formats::ext::fields::SUPERBLOCK;
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::journal::{Change, Entry};
use crate::formats::ext::volume::Ext;
use crate::image::{Image, Staging};
use crate::model::NodeId;
use crate::testing::image_bytes;
use fastrand::Rng;
use std::sync::Arc;

fn open(image: Image) -> Ext {
    let geometry = ExtGeometry::read(&image, SUPERBLOCK.start).unwrap();
    Ext::new(image, geometry)
}

fn random_change(ext: &Ext, random: &mut Rng) -> Change {
    let id = |random: &mut Rng| NodeId([2, 11, 12, 12, 12, 20, 21, 22][random.usize(..8)]);
    let number = |random: &mut Rng| match random.u8(..8) {
        0 => u64::from(u32::MAX) - random.u64(..4),
        _ => random.u64(..900),
    };
    let entry = Entry {
        directory: NodeId([2, 2, 11, 20][random.usize(..4)]),
        node: id(random),
        name: [&b"plain"[..], b"a", b"b", &[b'n'; 255]][random.usize(..4)].to_vec(),
    };
    let (id, start, len) = (id(random), number(random), random.u64(1..9));
    match random.u8(..5) {
        0 => {
            let mut raw = ext.inodes().stored(NodeId(random.u64(11..13))).unwrap().raw;
            for _ in 0..random.usize(..4) {
                raw[random.usize(..160)] = random.u8(..);
            }
            Change::Inode { id, raw }
        }
        1 => {
            let piece = Piece {
                logical: number(random),
                start,
                len,
                is_unwritten: random.bool(),
            };
            Change::Map { id, piece }
        }
        2 => Change::Unmap {
            id,
            blocks: start..start + len,
        },
        3 => Change::Link {
            entry,
            is_new: random.bool(),
        },
        _ => Change::Unlink { entry },
    }
}

#[test]
fn arbitrary_fast_commits_are_applied_inside_the_volume_or_refused() {
    let ext = open(Image::new(image_bytes("ext4-encrypted")));
    let mut applied = 0;
    for seed in 0..300 {
        let mut random = Rng::with_seed(seed);
        let changes: Vec<_> = (0..seed % 12)
            .map(|_| random_change(&ext, &mut random))
            .collect();
        let mut staging = Staging::new(ext.image.clone());
        if apply_fast_commits(&ext, &changes, &mut staging).is_ok() {
            assert_eq!(staging.image().len(), ext.image.len(), "{seed}");
            let tree = Tree::new(Arc::new(open(staging.image())));
            tree.surveyed(SurveyDepth::Full, &Progress::default())
                .unwrap();
            applied += 1;
        }
    }
    assert!((100..300).contains(&applied), "{applied}");
}
