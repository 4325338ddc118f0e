//! The promise behind `complete`: after any damage that `check` reports, a complete file has its
//! original bytes.

use super::Status;
use crate::analysis::{Handle, Locator, Step, SurveyDepth, Tree};
use crate::base::{Progress, Result};
use crate::formats::{Choice, detect};
use crate::image::Image;
use crate::model::{ContentReader, NodeKind};
use crate::testing::{image_bytes, seeded};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::TestRunner;
use std::cell::Cell;
use std::collections::{HashMap, HashSet};

const SECTOR: usize = 512;
/// Damage can make a file claim any size. Such a file differs from every original well before this.
const LONGEST_READ: usize = 8 << 20;

/// What is done to the metadata. The number is the bit to flip, or the seed of the noise.
#[derive(Clone, Debug)]
enum Damage {
    FlipBit(u8),
    ZeroSector,
    NoiseInSector(u64),
}

/// A sound image, and what is known to be true of it.
struct Original {
    bytes: Vec<u8>,
    tree: Tree,
    /// The bytes of each file, by its path.
    files: HashMap<Vec<u8>, Vec<u8>>,
    /// The offsets of the sectors that hold anything but zeros.
    written_sectors: Vec<usize>,
}

/// A file or a link, as `extract` would give it.
struct Extracted {
    path: Vec<u8>,
    bytes: Vec<u8>,
    status: Status,
}

fn surveyed(bytes: Vec<u8>) -> Result<Tree> {
    let volume = detect(&Image::new(bytes), &Choice::default())?.volume;
    Tree::new(volume).surveyed(SurveyDepth::Full, &Progress::default())
}

fn extracted(tree: &Tree) -> Vec<Extracted> {
    let mut files = Vec::new();
    let Ok(root) = tree.root() else { return files };
    let walked: Result<()> = tree.walk(tree.list(root), b"/", |step| {
        if let Step::Row(at) = step
            && matches!(at.row.kind, NodeKind::File | NodeKind::Symlink)
            && let Handle::Node(id) = at.row.handle
            // The bytes of a file such as NTFS's `$MFT` are the very metadata that is damaged.
            && !tree.volume().summary().system_nodes.contains(id.0)
            && tree
                .survey()
                .is_some_and(|survey| survey.graph.is_in_use(id))
            && let Some(node) = tree.node(at.row.handle)
        {
            let content = tree.content(at.row.handle, &node);
            let status = tree.integrity(at.row.handle, &node, &content).status;
            let bytes = ContentReader::new(tree.volume().image(), &content).read(0, LONGEST_READ);
            files.push(Extracted {
                path: at.path.to_vec(),
                bytes,
                status,
            });
        }
        Ok(())
    });
    walked.unwrap();
    files
}

impl Original {
    fn of(name: &str) -> Self {
        let bytes = image_bytes(name);
        let tree = surveyed(bytes.clone()).unwrap();
        let files = extracted(&tree)
            .into_iter()
            .map(|file| (file.path, file.bytes))
            .collect();
        let mut written_sectors = Vec::new();
        for (number, sector) in bytes.chunks(SECTOR).enumerate() {
            if sector.iter().any(|&byte| byte != 0) {
                written_sectors.push(number * SECTOR);
            }
        }
        Self {
            bytes,
            tree,
            files,
            written_sectors,
        }
    }

    /// Whether the byte belongs to a record. No format here has a checksum on file data, so only
    /// metadata is damaged.
    fn is_metadata(&self, offset: usize) -> bool {
        let place = Locator::default().locate(&self.tree, offset as u64);
        let is_file_data = place.holders.iter().any(|holder| {
            holder.position.is_some()
                && self
                    .tree
                    .node(holder.handle)
                    .is_some_and(|node| !node.is_directory())
        });
        place.record.is_some() && !is_file_data
    }

    /// Damages the first metadata in or after the chosen sector. Gives the image, and the offset of
    /// the damage.
    fn damaged(&self, sector: Index, byte: Index, damage: &Damage) -> (Vec<u8>, usize) {
        let sectors = self
            .written_sectors
            .iter()
            .cycle()
            .skip(sector.index(self.written_sectors.len()));
        let mut places = sectors.map(|&start| {
            let end = self.bytes.len().min(start + SECTOR);
            let written: Vec<_> = (start..end)
                .filter(|&offset| self.bytes[offset] != 0)
                .collect();
            (start..end, *byte.get(&written))
        });
        let is_one_bit = matches!(damage, Damage::FlipBit(_));
        let (sector, offset) = places
            .find(|(sector, offset)| {
                self.is_metadata(*offset) && (is_one_bit || self.is_metadata(sector.start))
            })
            .unwrap();
        let mut bytes = self.bytes.clone();
        match *damage {
            Damage::FlipBit(bit) => bytes[offset] ^= 1 << bit,
            Damage::ZeroSector => bytes[sector].fill(0),
            Damage::NoiseInSector(seed) => fastrand::Rng::with_seed(seed).fill(&mut bytes[sector]),
        }
        (bytes, offset)
    }
}

/// Damages the image at random, and compares each file that is still called complete.
fn complete_files_have_their_bytes(name: &str) {
    let original = Original::of(name);
    let contents: HashSet<_> = original.files.values().collect();
    let damage = prop_oneof![
        2 => (0..8u8).prop_map(Damage::FlipBit),
        1 => Just(Damage::ZeroSector),
        1 => any::<u64>().prop_map(Damage::NoiseInSector),
    ];
    let still_complete = Cell::new(0);
    let mut runner = TestRunner::new(ProptestConfig {
        max_shrink_iters: 0,
        ..seeded(24)
    });
    let outcome = runner.run(
        &(any::<Index>(), any::<Index>(), damage),
        |(sector, byte, damage)| {
            let (bytes, offset) = original.damaged(sector, byte, &damage);
            let Ok(tree) = surveyed(bytes) else {
                return Ok(());
            };
            if tree
                .survey()
                .is_some_and(|survey| survey.report.problems() == 0)
            {
                return Ok(());
            }
            for file in extracted(&tree) {
                if file.status != Status::Complete {
                    continue;
                }
                // A salvaged file, or one whose name was hit, has a new path. It must still be one
                // of the originals.
                let is_right = match original.files.get(&file.path) {
                    Some(bytes) => *bytes == file.bytes,
                    None => contents.contains(&file.bytes),
                };
                prop_assert!(
                    is_right,
                    "{damage:?} at {offset:#x}: {} is false",
                    String::from_utf8_lossy(&file.path)
                );
                still_complete.set(still_complete.get() + 1);
            }
            Ok(())
        },
    );
    outcome.unwrap_or_else(|failure| panic!("{name}: {failure}"));
    assert!(
        still_complete.get() > 0,
        "{name}: no damage was noticed, or it left no file complete"
    );
}

macro_rules! for_images {
    ($($test:ident $image:literal,)*) => {
        $(
            #[test]
            fn $test() {
                complete_files_have_their_bytes($image)
            }
        )*
    };
}

for_images! {
    cfs_driver "cfs-driver",
    cfs_spec "cfs-spec",
    cfs2 "cfs2",
    cfsdrive "cfsdrive-512",
    sfs "sfs",
    sfs_early "sfs-early",
    cobalt_tool "cobalt",
    cobalt_spec "cobalt-spec",
    simplefs "simplefs",
    simplefs_64 "simplefs-64",
    ext2 "ext2",
    ext4 "ext4",
    ext4_inline "ext4-inline",
    fat12 "fat12",
    fat16 "fat16",
    fat32 "fat32",
    fat32_4k "fat32-4k",
    exfat "exfat",
    ntfs "ntfs",
    ntfs_512 "ntfs-512",
    xfs_1k "xfs-1k",
    xfs_v4 "xfs-v4",
    xfs_crashed "xfs-crashed",
}
